//! Builds trees for the families that have none.

use std::ops::Range;

use indexmap::IndexMap;
use ndarray::Array2;

use super::{Dataset, Family, Placement, Records, Times};
use crate::io::alignment::distinct_names;
use crate::seq::Alphabet;
use crate::sort::StableSort;
use crate::tree::{Joins, Node, RootDoubt};
use crate::{Error, Result, parallel};

/// Neighbour joining takes cubic time: about five minutes for this many sequences.
const MOST_JOINED: usize = 10_000;

/// The distance of two rows that have no column in common or look unrelated, in substitutions for each site.
const LONGEST: f64 = 4.0;

/// What a row has in a column, if that is not a known residue.
const GAP: u8 = u8::MAX - 1;
const UNKNOWN: u8 = u8::MAX;

impl Dataset {
    /// Builds a tree for each aligned family that has none, by neighbour joining. Their
    /// branch lengths are then estimated with the model, unless one [time](super::ReadOptions::times) was given for all.
    pub fn estimate_trees(&mut self) -> Result<()> {
        let alphabet = self.alphabet().clone();
        let Records::Families(families) = &mut self.records else { return Ok(()) };
        let lacking = || families.iter().filter(|family| self.aligned && family.placement.is_none());
        if let Some(family) = lacking().find(|family| family.sequences.len() > MOST_JOINED) {
            let cause = format!(
                "a tree can be built for up to {MOST_JOINED} sequences, and here are {}",
                family.sequences.len()
            );
            return Err(family
                .at(Error::limit(cause))
                .with_help("build one with FastTree, and give it with [`tree`]"));
        }
        // The lengths of neighbour joining are kept as first guesses, unless that would put given ones in doubt.
        let has_given = families.iter().any(|family| family.placement.is_some());
        for family in families.iter_mut().filter(|family| self.aligned && family.placement.is_none()) {
            let (mut tree, mut leaves) = joins(family, &alphabet)?.to_tree(&distinct_names(&family.names()));
            if let [only] = &tree.nodes[..] {
                tree.nodes = vec![Node::default(), Node { parent: Some(0), ..only.clone() }];
                leaves = vec![1];
            }
            for node in tree.nodes.iter_mut().filter(|_| has_given) {
                node.length = None;
            }
            family.placement = Some(Placement { tree: tree.into(), leaves });
            family.root_doubt = RootDoubt::Anywhere;
            self.estimated_trees = true;
        }
        if self.estimated_trees && !has_given && self.times == Times::Recorded {
            self.times = Times::Estimated;
        }
        Ok(())
    }

    /// Whether [`Self::estimate_trees`] has built any.
    pub fn has_estimated_trees(&self) -> bool {
        self.estimated_trees
    }
}

/// Identical rows make a clade. The tree does not depend on the order of the rows.
fn joins(family: &Family, alphabet: &Alphabet) -> Result<Joins> {
    let rows = CodedRows::new(family, alphabet)?;
    let mut order = Vec::from_iter(0..rows.rows.len());
    order.order_by_key(|&row| (&rows.rows[row], &family.sequences[row].name));
    let mut firsts = IndexMap::new();
    let mut copies = Vec::new();
    for row in order {
        let first = *firsts.entry(&rows.rows[row]).or_insert(row);
        copies.extend((first != row).then_some((row, (first, 0.0))));
    }
    let distinct = Vec::from_iter(firsts.into_values());
    let lower = parallel::map(0..distinct.len(), |a| {
        Vec::from_iter(distinct[..a].iter().map(|&row| rows.distance(distinct[a], row).0 as f32))
    });
    let distances = Array2::from_shape_fn([distinct.len(); 2], |(a, b)| {
        lower[a.max(b)].get(a.min(b)).map_or(0.0, |&distance| distance.into())
    });
    Ok(Joins::of_neighbours(distances).with_leaves(&distinct, &copies))
}

/// The rows of an alignment, with a byte for each column.
pub(super) struct CodedRows {
    rows: Vec<Vec<u8>>,
    /// The share of columns in which unrelated rows would differ.
    unrelated: f64,
}

impl CodedRows {
    pub fn new(family: &Family, alphabet: &Alphabet) -> Result<Self> {
        let not_aligned =
            || Error::data(format!("{} are not aligned: their rows are not equally long", family.quoted()));
        let places = family.columns.as_ref().ok_or_else(|| family.at(not_aligned()))?;
        let width = places.iter().filter_map(|row| row.last()).max().map_or(0, |last| last + 1);
        let mut uses = vec![1.0; alphabet.size()];
        let mut coded = |row: usize, missing: Vec<Range<usize>>| {
            let mut coded = vec![GAP; width];
            for (&place, &code) in places[row].iter().zip(&family.sequences[row].codes) {
                coded[place] = UNKNOWN;
                if let Some(count) = uses.get_mut(usize::from(code)) {
                    coded[place] = code;
                    *count += 1.0;
                }
            }
            for columns in missing {
                coded[columns].fill(UNKNOWN);
            }
            coded
        };
        let missing = family.missing(alphabet, false).into_iter().enumerate();
        let rows = missing.map(|(row, missing)| coded(row, missing)).collect();
        let alike = uses.iter().map(|count| count * count).sum::<f64>() / uses.iter().sum::<f64>().powi(2);
        Ok(Self { rows, unrelated: 1.0 - alike })
    }

    /// From the share of differences between two rows, corrected as for F81; and the columns that it rests on. A gap
    /// counts as one difference.
    pub fn distance(&self, a: usize, b: usize) -> (f64, u32) {
        let [a, b] = [&self.rows[a], &self.rows[b]];
        let mut shared = 0;
        let mut different = 0;
        for (&a, &b) in a.iter().zip(b) {
            let is_shared = a.max(b) < GAP;
            shared += u32::from(is_shared);
            different += u32::from(is_shared & (a != b));
        }
        let mut gaps = 0;
        for (a, b) in a.windows(2).zip(b.windows(2)) {
            gaps += u32::from((a[0].max(b[0]) < GAP) & (a[1].max(b[1]) == GAP) & (a[1] != b[1]));
        }
        let share = f64::from(different + gaps) / f64::from(shared + gaps);
        // The minimum of a number and NaN is the number.
        ((-self.unrelated * (-share / self.unrelated).ln_1p()).min(LONGEST), shared)
    }
}
