//! What the sampled histories of one family have at each node and on each branch, for one place of the root.
//!
//! All the chains add to one set of sums. Those are whole numbers, so the order in which they come does not matter.

use std::sync::{Mutex, PoisonError};

use rustc_hash::FxHashMap;

use super::result::EventKind;
use crate::Result;
use crate::likelihood::{FamilyRun, SampledEStep};
use crate::mcmc::{AlignedFamily, HIDDEN, Linked};
use crate::seq::Column;

/// About how many histories give the posteriors of their letters. Those hardly vary from one to the next if the gaps
/// weigh by their shape, which is the first case.
const LETTER_DRAWS: [usize; 2] = [48, 400];

/// A probability of 1, in the sums.
const UNIT: f64 = (1 << 20) as f64;

/// An event's kind, first column and last.
pub(super) type EventKey = (EventKind, u32, u32);

/// The sums for one node and the branch above it.
#[derive(Default)]
struct Sums {
    /// By column.
    present: Vec<u32>,
    letters: FxHashMap<u32, Box<[u32]>>,
    events: FxHashMap<EventKey, u32>,
}

/// The probabilities for one node and the branch above it.
#[derive(Default)]
pub(super) struct NodePosterior {
    /// By column. A leaf has none.
    pub present: Vec<f64>,
    /// Of each letter, given that the node has the column.
    pub letters: FxHashMap<u32, Vec<f32>>,
    pub events: FxHashMap<EventKey, f64>,
}

impl Sums {
    fn add(&mut self, history: &Linked<'_>, family: &AlignedFamily, node: usize) {
        if family.nodes[node].leaf.is_none() {
            self.present.resize(family.columns.len(), 0);
            for column in history.columns(node).filter(|&column| column != HIDDEN) {
                self.present[column as usize] += 1;
            }
        }
        let mut add_event = |kind, columns: &mut dyn Iterator<Item = u32>| {
            let kind = if kind == Column::Insert { EventKind::Insertion } else { EventKind::Deletion };
            let seen = columns.filter(|&column| column != HIDDEN).map(|column| (column, column));
            if let Some((first, last)) = seen.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))) {
                *self.events.entry((kind, first, last)).or_default() += 1;
            }
        };
        if node > 0 {
            history.events(node, &mut add_event);
        }
    }

    fn add_letters(&mut self, column: u32, letters: &[f64]) {
        let sums = self.letters.entry(column).or_insert_with(|| vec![0; letters.len()].into());
        for (sum, letter) in sums.iter_mut().zip(letters) {
            *sum = sum.saturating_add((letter * UNIT).round() as u32);
        }
    }

    fn over(self, histories: f64) -> NodePosterior {
        let shares = |sums: Box<[u32]>| {
            let total: f64 = sums.iter().copied().map(f64::from).sum();
            sums.iter().map(|&sum| (f64::from(sum) / total) as f32).collect()
        };
        NodePosterior {
            present: self.present.into_iter().map(|count| f64::from(count) / histories).collect(),
            letters: self.letters.into_iter().map(|(column, sums)| (column, shares(sums))).collect(),
            events: self.events.into_iter().map(|(key, count)| (key, f64::from(count) / histories)).collect(),
        }
    }
}

/// For each node of the family. This run is one of so many `rootings`, which share the work.
pub(super) fn sample(
    e_step: &SampledEStep<'_>,
    run: &FamilyRun<'_>,
    rootings: usize,
) -> Result<Vec<NodePosterior>> {
    let family = &run.sampled.aligned;
    let nodes = Vec::from_iter(family.nodes.iter().map(|_| Mutex::new(Sums::default())));
    let sums = |node: usize| nodes[node].lock().unwrap_or_else(PoisonError::into_inner);
    let interval = e_step.sweeps.div_ceil(LETTER_DRAWS[usize::from(!run.weights.by_shape)]);
    let counts = e_step.run_chains(
        run,
        e_step.sweeps.div_ceil(rootings),
        || 0.0,
        |histories, chain, left| {
            *histories += 1.0;
            for node in 0..nodes.len() {
                sums(node).add(chain.history(), family, node);
            }
            if left % interval == 0 {
                chain.draw_letters(Some(&mut |node, column, letters| {
                    if column != HIDDEN {
                        sums(node).add_letters(column, letters);
                    }
                }));
            }
            Ok(())
        },
    )?;
    let over = |node: usize| std::mem::take(&mut *sums(node)).over(counts.iter().sum());
    let mut posteriors = Vec::from_iter((0..nodes.len()).map(over));
    fill_missing(&mut posteriors, run);
    Ok(posteriors)
}

/// Where all the leaves below a node are missing, no history gives it residues. It has what its parent would hand down.
fn fill_missing(posteriors: &mut [NodePosterior], run: &FamilyRun<'_>) {
    let family = &run.sampled.aligned;
    for node in family.inner_nodes().filter(|&node| node > 0 && !family.nodes[node].missing.is_empty()) {
        let (above, below) = posteriors.split_at_mut(node);
        let (parent, own) = (&above[family.nodes[node].parent()], &mut below[0]);
        let survival = run.weights.survival(node);
        for column in family.nodes[node].missing.iter().cloned().flatten() {
            own.present[column] = survival * parent.present[column];
            if let Some(letters) = parent.letters.get(&(column as u32)) {
                own.letters.insert(column as u32, run.weights.descended(node, letters));
            }
        }
    }
}
