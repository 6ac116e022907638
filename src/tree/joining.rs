//! Neighbour joining (Saitou and Nei 1987), in O(n³), and rooting at the midpoint.

use ndarray::Array2;

use super::{Node, Tree};

/// A binary tree, built from its leaves up. The `n` leaves are numbered from 0, join `k` makes node
/// `n + k`, and the last join is the root.
pub(crate) struct Joins(Vec<Join>);

struct Join {
    children: [usize; 2],
    lengths: [f64; 2],
    name: String,
}

/// A branch of an unrooted tree, taken in one direction.
#[derive(Clone, Copy)]
struct Step {
    from: usize,
    to: usize,
    length: f64,
}

/// The nodes that are still to be joined, packed into the first rows and columns of a matrix.
struct Clusters {
    nodes: Vec<usize>,
    distances: Array2<f64>,
    sums: Vec<f64>,
}

impl Clusters {
    fn new(distances: Array2<f64>) -> Self {
        let sums = distances.rows().into_iter().map(|row| row.sum()).collect();
        Self { nodes: (0..distances.nrows()).collect(), distances, sums }
    }

    /// The places of the two nodes whose joining makes the tree shortest.
    fn neighbours(&self) -> [usize; 2] {
        let (scale, mut best) = (self.nodes.len() as f64 - 2.0, (f64::INFINITY, [0, 1]));
        for a in 1..self.nodes.len() {
            for (b, (distance, sum)) in self.distances.row(a).iter().zip(&self.sums[..a]).enumerate() {
                let length = scale * distance - sum - self.sums[a];
                if length < best.0 {
                    best = (length, [b, a]);
                }
            }
        }
        best.1
    }

    /// Replaces the nodes at two places by `parent`, and returns the lengths of the branches to them.
    fn join(&mut self, [a, b]: [usize; 2], parent: usize) -> [f64; 2] {
        let (last, apart) = (self.nodes.len() - 1, self.distances[[a, b]]);
        let skew = if last > 1 { (self.sums[a] - self.sums[b]) / (last - 1) as f64 } else { 0.0 };
        (self.nodes[a], self.sums[a]) = (parent, 0.0);
        for third in (0..=last).filter(|&third| third != a && third != b) {
            let both = self.distances[[a, third]] + self.distances[[b, third]];
            let distance = (both - apart) / 2.0;
            (self.distances[[a, third]], self.distances[[third, a]]) = (distance, distance);
            self.sums[third] += distance - both;
            self.sums[a] += distance;
        }
        for third in 0..last {
            let moved = if third == b { 0.0 } else { self.distances[[last, third]] };
            (self.distances[[b, third]], self.distances[[third, b]]) = (moved, moved);
        }
        self.nodes.swap_remove(b);
        self.sums.swap_remove(b);
        // Distances that fit no tree can ask for a negative length.
        let first = ((apart + skew) / 2.0).min(apart).max(0.0);
        [first, (apart - first).max(0.0)]
    }
}

impl Joins {
    /// The tree for a symmetric matrix, rooted halfway along its longest path.
    pub fn of_neighbours(distances: Array2<f64>) -> Self {
        let (leaves, mut clusters) = (distances.nrows(), Clusters::new(distances));
        let join = |parent| {
            let places = clusters.neighbours();
            let children = places.map(|place| clusters.nodes[place]);
            Join { children, lengths: clusters.join(places, parent), name: String::new() }
        };
        Self((leaves..2 * leaves - 1).map(join).collect()).rooted_at_midpoint()
    }

    /// The part of `tree` above some of its `leaves`, which are numbered in that order. A node with many
    /// children becomes several, with no length between them. A missing length counts as 0.
    pub fn of_tree(tree: &Tree, leaves: &[usize]) -> Self {
        // For each node of `tree`: the node that replaces it, and how far below it that one is.
        let (mut below, mut joins) = (vec![None; tree.nodes.len()], Vec::new());
        leaves.iter().enumerate().for_each(|(number, &leaf)| below[leaf] = Some((number, 0.0)));
        for (index, children) in tree.children().iter().enumerate().rev() {
            let reach = |&child: &usize| {
                below[child].map(|(node, length)| (node, length + tree.nodes[child].length.unwrap_or(0.0)))
            };
            let before = joins.len();
            let top = children.iter().filter_map(reach).reduce(|a, b| {
                joins.push(Join { children: [a.0, b.0], lengths: [a.1, b.1], name: String::new() });
                (leaves.len() + joins.len() - 1, 0.0)
            });
            below[index] = top.or(below[index]);
            if let Some(join) = joins[before..].last_mut() {
                join.name.clone_from(&tree.nodes[index].name);
            }
        }
        Self(joins)
    }

    /// Gives the branches the lengths that neighbour joining would, had it chosen these joins.
    pub fn fit_lengths(&mut self, distances: Array2<f64>) {
        let (leaves, mut clusters) = (distances.nrows(), Clusters::new(distances));
        for (parent, join) in (leaves..).zip(&mut self.0) {
            let place =
                |child| clusters.nodes.iter().position(|&node| node == child).expect("it is joined once");
            join.lengths = clusters.join(join.children.map(place), parent);
        }
    }

    /// The same tree with its leaves given these `numbers`, and with all the others added in turn. Each of those comes with
    /// an earlier leaf and their distance, and joins that leaf's branch.
    pub fn with_leaves(self, numbers: &[usize], additions: &[(usize, (usize, f64))]) -> Self {
        let leaves = numbers.len() + additions.len();
        // For each leaf: the node above all that has joined it so far, and how far above it that is.
        let (mut tops, mut joins) = (Vec::from_iter((0..leaves).map(|leaf| (leaf, 0.0))), Vec::new());
        // A later leaf joins lower down, so it is taken first.
        for &(leaf, (earlier, distance)) in additions.iter().rev() {
            let (below, height) = (tops[earlier], f64::max(tops[earlier].1, distance / 2.0));
            let lengths = [height - below.1, (distance - height - tops[leaf].1).max(0.0)];
            joins.push(Join { children: [below.0, tops[leaf].0], lengths, name: String::new() });
            tops[earlier] = (leaves + joins.len() - 1, height);
        }
        let first_inner = leaves + joins.len();
        for mut join in self.0 {
            for (child, length) in join.children.iter_mut().zip(&mut join.lengths) {
                let (node, height) = numbers
                    .get(*child)
                    .map_or_else(|| (first_inner + *child - numbers.len(), 0.0), |&leaf| tops[leaf]);
                (*child, *length) = (node, (*length - height).max(0.0));
            }
            joins.push(join);
        }
        Self(joins)
    }

    fn leaves(&self) -> usize {
        self.0.len() + 1
    }

    /// Each node's branches, with the root left out and its two branches made one.
    fn unrooted(&self) -> Vec<Vec<Step>> {
        let mut branches = vec![Vec::new(); 2 * self.0.len()];
        let mut connect = |from: usize, to: usize, length| {
            branches[from].push(Step { from, to, length });
            branches[to].push(Step { from: to, to: from, length });
        };
        for (parent, &Join { children: [a, b], lengths, .. }) in (self.leaves()..).zip(&self.0) {
            if parent == 2 * self.0.len() {
                connect(a, b, lengths[0] + lengths[1]);
            } else {
                connect(parent, a, lengths[0]);
                connect(parent, b, lengths[1]);
            }
        }
        branches
    }

    fn rooted_at_midpoint(self) -> Self {
        let leaves = self.leaves();
        if leaves < 3 {
            return self;
        }
        let branches = self.unrooted();
        let onward = |step: Step| branches[step.to].iter().copied().filter(move |next| next.to != step.from);
        // The leaf furthest from `start`, and the last step to each node, with the whole distance as its length.
        let furthest = |start: usize| {
            let first = Step { from: start, to: start, length: 0.0 };
            let (mut steps, mut pending) = (vec![first; branches.len()], vec![first]);
            while let Some(step) = pending.pop() {
                steps[step.to] = step;
                pending.extend(onward(step).map(|next| Step { length: step.length + next.length, ..next }));
            }
            let ends = (0..leaves).filter(|&leaf| leaf != start);
            (ends.max_by(|&a, &b| steps[a].length.total_cmp(&steps[b].length)).unwrap_or(start), steps)
        };
        let (mut far, steps) = furthest(furthest(0).0);
        let half = steps[far].length / 2.0;
        while steps[steps[far].from].length > half {
            far = steps[far].from;
        }
        let near = steps[far].from;
        let to_near = Step { from: far, to: near, length: half - steps[near].length };
        let to_far = Step { from: near, to: far, length: steps[far].length - half };

        // Parents come before their children here, and the joins are in the reverse order.
        let (mut forks, mut joins) = (vec![[to_near, to_far]], Vec::new());
        while let Some(&fork) = forks.get(joins.len()) {
            let children = fork.map(|step| {
                onward(step).collect::<Vec<_>>().try_into().map_or(step.to, |fork| {
                    forks.push(fork);
                    2 * leaves - 1 - forks.len()
                })
            });
            joins.push(Join { children, lengths: fork.map(|step| step.length), name: String::new() });
        }
        joins.reverse();
        Self(joins)
    }

    /// The tree with its leaves so named, and each leaf's node in it.
    pub fn to_tree(&self, names: &[String]) -> (Tree, Vec<usize>) {
        let (mut nodes, mut leaves) = (Vec::new(), vec![0; self.leaves()]);
        let mut pending = vec![(2 * self.0.len(), None, None)];
        while let Some((node, parent, length)) = pending.pop() {
            let join = node.checked_sub(self.leaves()).map(|join| &self.0[join]);
            match join {
                Some(join) => pending.extend(
                    [1, 0].map(|side| (join.children[side], Some(nodes.len()), Some(join.lengths[side]))),
                ),
                None => leaves[node] = nodes.len(),
            }
            let name = join.map_or_else(|| names[node].clone(), |join| join.name.clone());
            nodes.push(Node { parent, name, length, is_leaf: join.is_none() });
        }
        (Tree { nodes }, leaves)
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::io::Text;
    use crate::random::stream;
    use crate::testing::{assert_all_close, assert_close};
    use crate::tree::Distances;

    /// The distances between leaves, and from the root to each.
    fn measure(joins: &Joins) -> (Array2<f64>, Vec<f64>) {
        let (tree, leaves) = joins.to_tree(&vec![String::new(); joins.leaves()]);
        let distances = Distances::new(&tree);
        let depths = leaves.iter().map(|&leaf| distances.between(0, leaf)).collect();
        (Array2::from_shape_fn([leaves.len(); 2], |(a, b)| distances.between(leaves[a], leaves[b])), depths)
    }

    #[test]
    fn a_tree_is_recovered_from_its_distances_and_rooted_in_the_middle() {
        for seed in 0..60 {
            let (random, leaves) = (&mut stream(7, seed), 1 + seed % 15);
            let (mut clusters, mut truth) = ((0..leaves).collect::<Vec<_>>(), Joins(Vec::new()));
            for parent in leaves..2 * leaves - 1 {
                let children = [(); 2].map(|()| clusters.swap_remove(random.random_range(0..clusters.len())));
                let lengths = [(); 2].map(|()| random.random_range(0.01..1.0));
                truth.0.push(Join { children, lengths, name: String::new() });
                clusters.push(parent);
            }
            let distances = measure(&truth).0;
            let (joined, depths) = measure(&Joins::of_neighbours(distances.clone()));
            let diameter = distances.iter().copied().fold(0.0, f64::max);
            assert_close(2.0 * depths.into_iter().fold(0.0, f64::max), diameter, 1e-12);

            truth.0.iter_mut().for_each(|join| join.lengths = [0.0; 2]);
            truth.fit_lengths(distances.clone());
            assert_all_close(&joined, &distances, 1e-12);
            assert_all_close(&measure(&truth).0, &distances, 1e-12);
        }
    }

    #[test]
    fn a_given_tree_is_pruned_and_made_binary() {
        let tree = Tree::from_newick(&Text::new("tree", "((a:1,b:2,c:3)x:4,((d:5,e:6):7)y:8)r;")).unwrap();
        let names = ["d", "a", "c", "b"].map(str::to_owned);
        let leaves = names.each_ref().map(|name| Distances::new(&tree).leaf(name).unwrap().unwrap());
        let (pruned, leaves) = Joins::of_tree(&tree, &leaves).to_tree(&names);
        assert_eq!(pruned.to_string(), "(((a:1,b:2):0,c:3)x:4,d:20)r;");
        assert_eq!(leaves, [6, 3, 5, 4]);
    }
}
