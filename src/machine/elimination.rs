//! Null-state elimination and its inverses (Holmes 2003, "Eliminating states").
//!
//! Split the transitions into a (kept to kept), b (kept to null), c (null to kept) and d (null to
//! null). With r = b(1 − d)⁻¹ and s = (1 − d)⁻¹c, the effective transitions are q = a + rc. The cost
//! is cubic in the number of null states.

use ndarray::{Array2, ArrayView2, s};

use crate::random::{Random, choose};
use crate::{Error, Result, linalg};

/// A silent state that paths would visit this often is in a cycle that they never leave.
pub(super) const MOST_VISITS: f64 = 1e14;

pub(super) fn endless_cycle() -> Error {
    Error::model("a cycle of silent states has a total weight of 1 or more, so paths never leave it")
}

/// A machine's transitions with all paths through its null states summed.
#[derive(Debug, Clone)]
pub(crate) struct Elimination {
    /// The machine's states: the kept ones in the caller's order, then the null ones.
    order: Vec<usize>,
    kept: usize,
    /// The transitions in that order, so that a, b, c and d are its four corners.
    sorted: Array2<f64>,
    r: Array2<f64>,
    s: Array2<f64>,
    q: Array2<f64>,
}

impl Elimination {
    /// Eliminates every state that is not in `kept`. Effective states are numbered by their place in it.
    pub fn new(transitions: &Array2<f64>, kept: &[usize]) -> Result<Self> {
        let mut order = kept.to_vec();
        order.extend((0..transitions.nrows()).filter(|state| !kept.contains(state)));
        let sorted =
            Array2::from_shape_fn(transitions.raw_dim(), |(from, to)| transitions[[order[from], order[to]]]);
        let [a, b, c, d] = corners(&sorted, kept.len());
        let visits = null_visits(d).ok_or_else(endless_cycle)?;
        let (r, s) = (b.dot(&visits), visits.dot(&c));
        let q = &a + &r.dot(&c);
        Ok(Self { order, kept: kept.len(), sorted, r, s, q })
    }

    /// The effective transitions q, indexed `[from, to]`.
    pub fn effective(&self) -> &Array2<f64> {
        &self.q
    }

    /// The machine's states that were kept.
    pub fn kept(&self) -> &[usize] {
        &self.order[..self.kept]
    }

    /// Expected uses of the transitions as written, given those of the effective ones.
    pub fn restore_counts(&self, effective: &Array2<f64>) -> Array2<f64> {
        let mut per_weight = effective.clone();
        per_weight.zip_mut_with(&self.q, |count, &q| *count = if q > 0.0 { *count / q } else { 0.0 });
        let mut counts = self.pull_back(&per_weight);
        for ((from, to), &weight) in self.sorted.indexed_iter() {
            let count = &mut counts[[self.order[from], self.order[to]]];
            *count = if weight > 0.0 { weight * *count } else { 0.0 };
        }
        counts
    }

    /// Turns derivatives by the effective transitions into derivatives by those as written.
    pub fn pull_back(&self, by_effective: &Array2<f64>) -> Array2<f64> {
        let (leaving, k) = (self.r.t().dot(by_effective), self.kept);
        // The factors on a, b, c and d are 1, s, r and r·s.
        let mut factors = Array2::zeros(self.sorted.raw_dim());
        factors.slice_mut(s![..k, ..k]).assign(by_effective);
        factors.slice_mut(s![..k, k..]).assign(&by_effective.dot(&self.s.t()));
        factors.slice_mut(s![k.., ..k]).assign(&leaving);
        factors.slice_mut(s![k.., k..]).assign(&leaving.dot(&self.s.t()));
        let mut as_written = Array2::zeros(self.sorted.raw_dim());
        factors
            .indexed_iter()
            .for_each(|((from, to), &factor)| as_written[[self.order[from], self.order[to]]] = factor);
        as_written
    }

    /// Draws the null states crossed by one use of an effective transition.
    pub fn sample_null_path(&self, from: usize, to: usize, random: &mut Random) -> Vec<usize> {
        let nulls = self.order.len() - self.kept;
        let mut path = Vec::new();
        let mut current = from;
        loop {
            // The step straight to `to` competes with each null state, weighted by its ways on to `to`.
            let onward = (0..nulls).map(|null| self.sorted[[current, self.kept + null]] * self.s[[null, to]]);
            match choose(std::iter::once(self.sorted[[current, to]]).chain(onward), random) {
                0 => return path,
                choice => current = self.kept + choice - 1,
            }
            path.push(self.order[current]);
        }
    }

    /// The most probable null states crossed by one use of an effective transition.
    pub fn best_null_path(&self, from: usize, to: usize) -> Vec<usize> {
        let nulls = self.kept..self.order.len();
        // For each state, the weight of its best route to `to`, and the next null state on that route.
        let mut best: Vec<(f64, Option<usize>)> = self.sorted.column(to).iter().map(|&w| (w, None)).collect();
        for _ in nulls.clone() {
            for state in nulls.clone().chain([from]) {
                for next in nulls.clone() {
                    let weight = self.sorted[[state, next]] * best[next].0;
                    if weight > best[state].0 {
                        best[state] = (weight, Some(next));
                    }
                }
            }
        }
        std::iter::successors(best[from].1, |&state| best[state].1).map(|state| self.order[state]).collect()
    }
}

fn corners(matrix: &Array2<f64>, k: usize) -> [ArrayView2<'_, f64>; 4] {
    [s![..k, ..k], s![..k, k..], s![k.., ..k], s![k.., k..]].map(|corner| matrix.slice(corner))
}

/// (1 − d)⁻¹, exactly zero where no path leads. `None` if the series behind it diverges.
fn null_visits(d: ArrayView2<'_, f64>) -> Option<Array2<f64>> {
    let size = d.nrows();
    if d.iter().all(|&weight| weight == 0.0) {
        return Some(Array2::eye(size));
    }
    let mut visits = linalg::inverse(&(Array2::eye(size) - d))?;
    // Rounding must not turn an impossible path into an improbable one.
    let reaches = reachable(d);
    let converges = visits.diag().iter().all(|&count| count > 0.5 && count < MOST_VISITS);
    visits.zip_mut_with(&reaches, |visit, &reached| *visit = if reached { visit.max(0.0) } else { 0.0 });
    converges.then_some(visits)
}

/// Whether a path of positive weights, perhaps an empty one, leads from each state to each other.
pub(crate) fn reachable(weights: ArrayView2<'_, f64>) -> Array2<bool> {
    let size = weights.nrows();
    let mut reaches =
        Array2::from_shape_fn((size, size), |(from, to)| from == to || weights[[from, to]] > 0.0);
    for via in 0..size {
        for from in 0..size {
            if reaches[[from, via]] {
                for to in 0..size {
                    reaches[[from, to]] |= reaches[[via, to]];
                }
            }
        }
    }
    reaches
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;
    use crate::random::stream;
    use crate::testing::{assert_all_close, assert_close, slope};

    /// States 0 and 3 are kept; 1 and 2 form cycles.
    fn cyclic() -> Array2<f64> {
        array![[0.1, 0.5, 0.2, 0.2], [0.1, 0.2, 0.5, 0.2], [0.0, 0.4, 0.0, 0.6], [0.3, 0.0, 0.7, 0.0]]
    }

    fn counts_of_one_use(elimination: &Elimination) -> Array2<f64> {
        elimination.restore_counts(&array![[0.0, 1.0], [0.0, 0.0]])
    }

    #[test]
    fn effective_transitions_sum_the_series() {
        let transitions = cyclic();
        let through_nulls = &transitions * &array![0.0, 1.0, 1.0, 0.0];
        let mut total = transitions.clone();
        for _ in 0..200 {
            total = &transitions + &through_nulls.dot(&total);
        }
        let expected = total.select(ndarray::Axis(0), &[3, 0]).select(ndarray::Axis(1), &[3, 0]);
        assert_all_close(Elimination::new(&transitions, &[3, 0]).unwrap().effective(), &expected, 1e-14);
    }

    #[test]
    fn restored_counts_are_logarithmic_derivatives() {
        let counts = counts_of_one_use(&Elimination::new(&cyclic(), &[0, 3]).unwrap());
        for (index, &weight) in cyclic().indexed_iter() {
            let expected = slope(1.0, |factor| {
                let mut changed = cyclic();
                changed[index] = weight * factor;
                Elimination::new(&changed, &[0, 3]).unwrap().effective()[[0, 1]].ln()
            });
            assert_close(counts[index], expected, 1e-8);
        }
    }

    #[test]
    fn sampled_null_paths_average_to_the_restored_counts() {
        let elimination = Elimination::new(&cyclic(), &[0, 3]).unwrap();
        let (mut random, samples) = (stream(1, 0), 200_000);
        let mut mean = Array2::zeros((4, 4));
        for _ in 0..samples {
            let path = [vec![0], elimination.sample_null_path(0, 1, &mut random), vec![3]].concat();
            for step in path.windows(2) {
                mean[[step[0], step[1]]] += 1.0 / f64::from(samples);
            }
        }
        assert_all_close(&mean, &counts_of_one_use(&elimination), 0.006);
    }

    #[test]
    fn best_null_path_has_the_largest_product() {
        let mut transitions = cyclic();
        assert_eq!(Elimination::new(&transitions, &[0, 3]).unwrap().best_null_path(0, 1), [0; 0]);
        transitions[[0, 3]] = 0.14;
        assert_eq!(Elimination::new(&transitions, &[0, 3]).unwrap().best_null_path(0, 1), [1, 2]);
    }

    #[test]
    fn a_closed_cycle_is_an_error() {
        assert!(Elimination::new(&array![[0.0, 1.0, 0.0], [0.0, 0.0, 1.0], [0.0, 1.0, 0.0]], &[0]).is_err());
    }
}
