//! The links between each sequence and its partners, and the consistency transformation through them.

use crate::align::comparison::Comparison;
use crate::align::msa::Msa;
use crate::align::sparse_matrix::Sparse;
use crate::parallel;

/// The link of a residue to itself, which weighs a pair's direct posteriors against indirect routes.
const SELF_LINK: f32 = 0.4;

/// A residue's mean link to a column is dropped below this.
const LEAST: f32 = 0.002;

pub(super) struct PartnerGraph {
    /// For each sequence: its partners, itself first, each with a matrix whose rows are its residues.
    links: Vec<Vec<(usize, Sparse)>>,
    /// How much each sequence counts.
    shares: Vec<f32>,
}

impl PartnerGraph {
    /// A link is the square root of a posterior, so that a route through two links is their geometric mean.
    /// That keeps a doubtful match alive for other sequences to confirm.
    pub fn new(lengths: &[usize], comparisons: &[Comparison], shares: Vec<f32>) -> Self {
        let itself = |(sequence, &length): (usize, &usize)| {
            vec![(sequence, Sparse::new(length, (0..length).map(|residue| (residue, residue, SELF_LINK))))]
        };
        let mut links: Vec<_> = lengths.iter().enumerate().map(itself).collect();
        for &Comparison { pair: [a, b], ref posteriors, .. } in comparisons {
            let link =
                Sparse::new(lengths[a], posteriors.entries().map(|(i, j, value)| (i, j, value.sqrt())));
            links[b].push((a, link.transposed(lengths[b])));
            links[a].push((b, link));
        }
        Self { links, shares }
    }

    /// For each pair of columns: the weighted mean of link(x, z)·link(z, y) over x and y in the groups, and every z.
    ///
    /// Summing over each group before multiplying takes one matrix product for each z, instead of one for each
    /// triple, and reaches the pairs that were never compared.
    pub fn weights(&self, groups: &[Msa; 2]) -> Sparse {
        let widths = groups.each_ref().map(|group| group.width);
        let through = |(links, &share): (&Vec<(usize, Sparse)>, &f32)| {
            let [first, second] = groups.each_ref().map(|group| {
                let linked = links.iter().filter_map(|(partner, link)| {
                    Some((link, group.columns(*partner)?, self.shares[*partner]))
                });
                linked.collect::<Vec<_>>()
            });
            (!first.is_empty() && !second.is_empty()).then(|| {
                let [(first, above), (second, below)] =
                    [onto_columns(&first, widths[0]), onto_columns(&second, widths[1])];
                (first.transposed(widths[0]), second, share, share * above * below)
            })
        };
        let routes = parallel::map(self.links.iter().zip(&self.shares), through);
        let total: f32 = routes.iter().flatten().map(|route| route.3).sum();
        Sparse::from_sums(widths, 0.0, |row, sum| {
            for (first, second, share, _) in routes.iter().flatten() {
                for (middle, weight) in first.row(row) {
                    let weight = weight * share / total;
                    second.row(middle).for_each(|(column, onward)| sum.add(column, weight * onward));
                }
            }
        })
    }
}

/// The weighted sum of one sequence's links to some rows of a group, and the sum of the weights. Each link comes with
/// the columns and the share of its row.
fn onto_columns(links: &[(&Sparse, &[usize], f32)], width: usize) -> (Sparse, f32) {
    let total: f32 = links.iter().map(|(.., share)| share).sum();
    let sum = Sparse::from_sums([links[0].0.rows(), width], LEAST * total, |residue, sum| {
        for (link, columns, share) in links {
            link.row(residue).for_each(|(linked, value)| sum.add(columns[linked], share * value));
        }
    });
    (sum, total)
}

#[cfg(test)]
mod tests {
    use ndarray::Array2;
    use rand::RngExt;

    use super::*;
    use crate::random::stream;
    use crate::testing::assert_close;

    #[test]
    fn weights_are_the_mean_over_all_triples() {
        let (random, lengths) = (&mut stream(8, 0), [3, 4, 2, 3, 4]);
        let mut dense = lengths.map(|rows| lengths.map(|columns| Array2::<f32>::zeros([rows, columns])));
        (0..5).for_each(|row| dense[row][row].diag_mut().fill(SELF_LINK));
        let comparisons = [[0, 1], [0, 2], [0, 3], [0, 4], [1, 2], [2, 4], [3, 4]].map(|[a, b]| {
            dense[a][b].mapv_inplace(|_| random.random_range(0.1..1.0) * f32::from(random.random_bool(0.6)));
            dense[b][a] = dense[a][b].t().to_owned();
            let entries = dense[a][b].indexed_iter().map(|((i, j), link)| (i, j, link * link));
            let posteriors = Sparse::new(lengths[a], entries.filter(|&(.., value)| value > 0.0));
            Comparison { pair: [a, b], posteriors, distance: 1.0 }
        });
        let groups = [
            Msa { rows: vec![(1, vec![0, 1, 3, 4]), (2, vec![1, 2])], width: 5 },
            Msa { rows: vec![(3, vec![0, 2, 3]), (4, vec![0, 1, 2, 3])], width: 4 },
        ];
        let (mut difference, mut total, shares) =
            (Array2::<f32>::zeros([5, 4]), 0.0, [0.5, 1.0, 2.0, 0.7, 1.3]);
        let is_linked =
            |a: usize, b: usize| a == b || comparisons.iter().any(|one| one.pair == [a.min(b), a.max(b)]);
        for ((x, above), (y, below)) in
            groups[0].rows.iter().flat_map(|x| groups[1].rows.iter().map(move |y| (x, y)))
        {
            for z in (0..5).filter(|&z| is_linked(*x, z) && is_linked(z, *y)) {
                let share = shares[*x] * shares[*y] * shares[z];
                total += share;
                for ((i, j), weight) in dense[*x][z].dot(&dense[z][*y]).indexed_iter() {
                    difference[[above[i], below[j]]] += share * weight;
                }
            }
        }
        difference /= total;
        assert!(difference.sum() > 0.5);
        let weights = PartnerGraph::new(&lengths, &comparisons, shares.to_vec()).weights(&groups);
        weights.entries().for_each(|(a, b, weight)| difference[[a, b]] -= weight);
        difference.iter().for_each(|&left| assert_close(left.into(), 0.0, 1e-5));
    }
}
