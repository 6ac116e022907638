//! Where an unknown root may be, as a few places that are equally likely.

use super::Tree;
use super::rooting::RootPlace;

/// Lineages seldom differ in rate so much that the root is further from the midpoint than this share of the tree's
/// height. It is the standard deviation of a normal density along the branches.
const SPREAD: f64 = 1.0 / 3.0;

/// The points of each branch at which that density is taken.
const POINTS: usize = 32;

/// What is not known of a tree's root.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum RootDoubt {
    #[default]
    None,
    /// It lies somewhere between the two nodes below it.
    Branch,
    /// It was put at the midpoint, for want of anything better.
    Anywhere,
}

impl Tree {
    /// So many places on the branches that lead to these `leaves`. There are none if the root cannot move.
    pub fn root_places(&self, doubt: RootDoubt, leaves: &[usize], count: usize) -> Vec<RootPlace> {
        let length = |node: usize| self.nodes[node].length.unwrap_or(1.0);
        let mut below = vec![0; self.nodes.len()];
        for &leaf in leaves {
            below[leaf] = 1;
        }
        for node in (1..self.nodes.len()).rev() {
            below[self.nodes[node].parent.unwrap_or(0)] += below[node];
        }
        let mut depths = vec![0.0; self.nodes.len()];
        for node in 1..self.nodes.len() {
            depths[node] = depths[self.nodes[node].parent.unwrap_or(0)] + length(node);
        }
        let spread = SPREAD * leaves.iter().map(|&leaf| depths[leaf]).fold(0.0, f64::max);

        let mut points = Vec::new();
        let mut total = 0.0;
        for node in (1..self.nodes.len()).filter(|&node| (1..leaves.len()).contains(&below[node])) {
            for share in (0..POINTS).map(|point| (point as f64 + 0.5) / POINTS as f64) {
                let density = match doubt {
                    RootDoubt::None => 0.0,
                    RootDoubt::Branch => f64::from(self.nodes[node].parent == Some(0)),
                    RootDoubt::Anywhere => {
                        (-((depths[node] - share * length(node)) / spread).powi(2) / 2.0).exp()
                    }
                };
                if density * length(node) > 0.0 {
                    total += density * length(node);
                    points.push((total, RootPlace { node, share }));
                }
            }
        }
        let quantile = |number: usize| {
            let wanted = total * (number as f64 + 0.5) / count as f64;
            Some(points.get(points.partition_point(|&(up_to_here, _)| up_to_here < wanted))?.1)
        };
        (0..count).filter_map(quantile).collect()
    }

    /// The share of the evidence on direction that is read the wrong way round, as a root mean square over the root's true
    /// places.
    ///
    /// A branch of length t shows the excess of deletions over insertions in proportion to its *signed length* s: the part
    /// that runs down, less the part that runs up. Its noise is in proportion to t. So if the true signed lengths are s',
    /// the excess is estimated as Σ(s·s'/t) / Σ(s²/t) times itself. The root's two branches are seen only as one.
    pub fn reversed_share(&self, doubt: RootDoubt, leaves: &[usize]) -> f64 {
        let mut lengths = vec![0.0; self.nodes.len()];
        for &leaf in leaves {
            for node in self.path_to_root(leaf).filter(|&node| node > 0) {
                lengths[node] = self.nodes[node].length.unwrap_or(1.0);
            }
        }
        let top = Vec::from_iter((1..self.nodes.len()).filter(|&node| self.nodes[node].parent == Some(0)));
        let agreement = |signed: &[f64]| match top[..] {
            [a, b] if lengths[a] + lengths[b] > 0.0 => {
                let joined = (lengths[a] - lengths[b]) * (signed[a] - signed[b]) / (lengths[a] + lengths[b]);
                signed.iter().sum::<f64>() - signed[a] - signed[b] + joined
            }
            _ => signed.iter().sum(),
        };
        let square = |RootPlace { node, share }| {
            let mut signed = lengths.clone();
            for above in self.path_to_root(node) {
                signed[above] *= if above == node { 2.0 * share - 1.0 } else { -1.0 };
            }
            ((1.0 - agreement(&signed) / agreement(&lengths)) / 2.0).powi(2)
        };
        (self.root_places(doubt, leaves, POINTS).into_iter().map(square).sum::<f64>() / POINTS as f64).sqrt()
    }
}

#[test]
fn places_spread_evenly_over_a_branch_and_thin_out_from_a_midpoint() {
    // ((a:3,b:3):1,(c:1,d:1):3)
    let branches = [(0, 1.0), (1, 3.0), (1, 3.0), (0, 3.0), (4, 1.0), (4, 1.0)];
    let mut tree = Tree { nodes: vec![super::Node::default()] };
    for (number, (parent, length)) in (1..).zip(branches) {
        let is_leaf = number != 1 && number != 4;
        tree.nodes.push(super::Node {
            parent: Some(parent),
            length: Some(length),
            is_leaf,
            ..Default::default()
        });
    }
    let nodes = |doubt, count| {
        Vec::from_iter(tree.root_places(doubt, &[2, 3, 5, 6], count).iter().map(|place| place.node))
    };
    assert_eq!(nodes(RootDoubt::None, 4), [0; 0]);
    assert_eq!(nodes(RootDoubt::Branch, 4), [1, 4, 4, 4]);
    // The normal integrals over these branches are 0.91, 0.75, 0.75, 1.63, 0.04 and 0.04.
    assert_eq!(nodes(RootDoubt::Anywhere, 10), [1, 1, 2, 2, 3, 3, 4, 4, 4, 4]);
    // The root's branch has s = 2, and s' is uniform from -4 to 4. So the share is (1 - s'/2) / 18.
    assert!(
        (tree.reversed_share(RootDoubt::Branch, &[2, 3, 5, 6]) - (7.0f64 / 3.0).sqrt() / 18.0).abs() < 0.003
    );
}
