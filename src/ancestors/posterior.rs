//! Counts what the sampled histories of one family have at each node and on each branch.
//!
//! All the chains add to one set of sums. Those are whole numbers, so the order in which they come does not matter.

use std::sync::{Mutex, MutexGuard, PoisonError};

use rustc_hash::FxHashMap;

use super::result::{Ancestor, Event, EventKind};
use crate::Result;
use crate::likelihood::{FamilyRun, SampledEStep};
use crate::mcmc::{AlignedFamily, HIDDEN, Linked};
use crate::seq::{Column, Spelling};

/// Rarer events are not listed.
const LEAST_PROBABILITY: f64 = 0.01;

/// About how many histories give the posteriors of their letters. Those hardly vary from one to the next if the gaps
/// weigh by their shape, which is the first case.
const LETTER_DRAWS: [usize; 2] = [48, 400];

/// A probability of 1, in the sums.
const UNIT: f64 = (1 << 20) as f64;

/// The sums for one node and the branch above it.
#[derive(Default)]
struct Sums {
    /// By column.
    present: Vec<u32>,
    letters: FxHashMap<u32, Box<[u32]>>,
    /// By kind, first column and last.
    events: FxHashMap<(EventKind, u32, u32), u32>,
}

pub(super) struct Posterior<'a> {
    family: &'a AlignedFamily,
    histories: f64,
    nodes: Vec<Mutex<Sums>>,
}

impl<'a> Posterior<'a> {
    /// The alphabet has so many `residues`.
    pub fn sample(e_step: &SampledEStep<'_>, run: &FamilyRun<'a>, residues: usize) -> Result<Self> {
        let family = &run.sampled.aligned;
        let posterior =
            Self { family, histories: 0.0, nodes: family.nodes.iter().map(|_| Mutex::default()).collect() };
        let interval = e_step.sweeps.div_ceil(LETTER_DRAWS[usize::from(!run.weights.by_shape)]);
        let add_letters = |node: usize, column: u32, letters: &[f64]| {
            let mut sums = posterior.sums(node);
            let sums = sums.letters.entry(column).or_insert_with(|| vec![0; residues].into());
            sums.iter_mut()
                .zip(letters)
                .for_each(|(sum, letter)| *sum = sum.saturating_add((letter * UNIT).round() as u32));
        };
        let counts = e_step.run_chains(
            run,
            e_step.sweeps,
            || 0.0,
            |histories, chain, left| {
                *histories += 1.0;
                posterior.add(chain.history());
                if left % interval == 0 {
                    chain.draw_letters(Some(&mut |node, column, letters| {
                        if column != HIDDEN {
                            add_letters(node, column, letters);
                        }
                    }));
                }
                Ok(())
            },
        )?;
        Ok(Self { histories: counts.iter().sum(), ..posterior })
    }

    fn sums(&self, node: usize) -> MutexGuard<'_, Sums> {
        self.nodes[node].lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn add(&self, history: &Linked<'_>) {
        for (index, node) in self.family.nodes.iter().enumerate() {
            let Sums { present, events, .. } = &mut *self.sums(index);
            if node.leaf.is_none() {
                present.resize(self.family.columns.len(), 0);
                history
                    .columns(index)
                    .filter(|&column| column != HIDDEN)
                    .for_each(|column| present[column as usize] += 1);
            }
            let mut add_event = |kind, columns: &mut dyn Iterator<Item = u32>| {
                let kind = if kind == Column::Insert { EventKind::Insertion } else { EventKind::Deletion };
                let seen = columns.filter(|&column| column != HIDDEN).map(|column| (column, column));
                if let Some((first, last)) = seen.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))) {
                    *events.entry((kind, first, last)).or_default() += 1;
                }
            };
            if index > 0 {
                history.events(index, &mut add_event);
            }
        }
    }

    /// Over an input of this `width`.
    pub fn ancestor(
        &self,
        node: usize,
        name: String,
        leaves: Vec<String>,
        spelling: &Spelling,
        width: usize,
    ) -> Ancestor {
        let (sums, span) = (self.sums(node), spelling.span);
        let (mut row, mut present) = (vec!['-'; span * width], vec![0.0; width]);
        let mut posteriors = vec![Vec::new(); span * width];
        for (number, (column, &count)) in (0..).zip(self.family.columns.iter().zip(&sums.present)) {
            present[column.place] = f64::from(count) / self.histories;
            if present[column.place] > 0.5 {
                let unknown = vec![1; spelling.residues()].into();
                let weights = Vec::from_iter(
                    sums.letters.get(&number).unwrap_or(&unknown).iter().map(|&sum| f64::from(sum)),
                );
                let total: f64 = weights.iter().sum();
                let letters = spelling.best(&weights).zip(spelling.by_letter(&weights));
                for (place, (best, weights)) in (span * column.place..).zip(letters) {
                    row[place] = best.into();
                    posteriors[place] =
                        weights.iter().map(|weight| ((1e5 * weight / total).round() / 1e5) as f32).collect();
                }
            }
        }
        Ancestor {
            name,
            leaves,
            row: row.into_iter().collect(),
            present: spelling.repeated(&present),
            posteriors,
        }
    }

    /// A residue takes `span` of the input's columns.
    pub fn events(&self, name_of: &dyn Fn(usize) -> String, span: usize) -> Vec<Event> {
        let place = |column: u32| self.family.columns[column as usize].place * span;
        let of_branch = |branch: usize| {
            let mut all = Vec::from_iter(
                self.sums(branch)
                    .events
                    .iter()
                    .map(|(&(kind, first, last), &count)| (first, last, kind, count)),
            );
            all.sort_unstable();
            all.into_iter().filter_map(move |(first, last, kind, count)| {
                let (start, end, probability) =
                    (place(first) + 1, place(last) + span, f64::from(count) / self.histories);
                (probability >= LEAST_PROBABILITY).then(|| Event {
                    branch: name_of(branch),
                    kind,
                    start,
                    end,
                    probability,
                })
            })
        };
        (1..self.nodes.len()).flat_map(of_branch).collect()
    }
}
