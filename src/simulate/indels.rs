//! Insertions and deletions, event by event.
//!
//! Insertions start at rate λ at each of the n + 1 links, and deletions at rate μ at each of the n
//! residues. A deletion runs rightwards, and stops at the end. With lengths of 1 this is TKF91.

use rand::RngExt;
use rand_distr::Exp1;

use super::lengths::{Lengths, extensions};
use super::{LONGEST, too_long};
use crate::random::Random;
use crate::seq::Column;
use crate::{Error, Result};

/// Residues are kept in runs of about this many, so that an event moves few of them.
const RUN: usize = 1024;

/// How many relaxation times the length is run for, from zero, to reach its equilibrium.
const BURN_IN: f64 = 20.0;

pub(super) struct Indels {
    pub lambda: f64,
    pub mu: f64,
    pub insertions: Lengths,
    pub deletions: Lengths,
}

/// A living residue. An inserted one belongs with the ancestral residue, alive or dead, from whose link
/// it descends: that is where TKF91 puts it in the alignment.
#[derive(Clone, Copy)]
struct Residue {
    /// Counted from 1. The link at the start is 0.
    ancestor: u32,
    inserted: bool,
}

enum Event {
    Insert { link: usize, length: usize },
    Delete { start: usize, length: usize },
}

impl Indels {
    /// The rate at which a long sequence grows, for each residue.
    pub fn growth(&self) -> f64 {
        self.lambda * self.insertions.mean() - self.mu * self.deletions.mean()
    }

    /// The next event in a sequence of `length`, unless it would come after the time `left`.
    fn next_event(&self, length: usize, left: &mut f64, random: &mut Random) -> Option<Event> {
        let (inserting, deleting) = (self.lambda * (length + 1) as f64, self.mu * length as f64);
        *left -= random.sample::<f64, _>(Exp1) / (inserting + deleting);
        // Positions are drawn as u64, so that they do not depend on the platform's usize.
        (*left > 0.0).then(|| {
            if random.random::<f64>() * (inserting + deleting) < inserting {
                let link = random.random_range(0..=length as u64) as usize;
                Event::Insert { link, length: self.insertions.sample(random) }
            } else {
                let start = random.random_range(0..length as u64) as usize;
                Event::Delete { start, length: self.deletions.sample(random).min(length - start) }
            }
        })
    }

    /// The mean length at equilibrium, roughly, and the events needed to draw one. Fails if there is none.
    pub fn equilibrium_cost(&self) -> Result<(f64, f64)> {
        if self.growth() >= 0.0 {
            let cause = "there is no equilibrium length, since deletions do not outweigh insertions";
            return Err(Error::model(cause).with_help("give the ancestor a length, or raise mu"));
        }
        let (inserted, deleted) = (self.insertions.mean(), self.deletions.mean());
        let mean = self.lambda * inserted * inserted.max(deleted) / -self.growth();
        let events = (self.lambda + self.mu) * (mean + 1.0) * BURN_IN / -self.growth();
        Ok((mean, if self.is_single() { 1.0 } else { events }))
    }

    fn is_single(&self) -> bool {
        self.insertions.mean() == 1.0 && self.deletions.mean() == 1.0
    }

    /// Geometric for TKF91. Long indels have no closed form, so their length is run until it settles.
    pub fn equilibrium_length(&self, random: &mut Random) -> usize {
        if self.is_single() {
            return extensions(self.lambda / self.mu, random);
        }
        let (mut length, mut left) = (0, BURN_IN / -self.growth());
        while let Some(event) = self.next_event(length, &mut left, random).filter(|_| length <= LONGEST) {
            length = match event {
                Event::Insert { length: added, .. } => length.saturating_add(added).min(LONGEST + 1),
                Event::Delete { length: removed, .. } => length - removed,
            };
        }
        length
    }

    /// The true alignment of an ancestor of `length` with what it has become after `time`.
    pub fn evolve(&self, length: usize, time: f64, random: &mut Random) -> Result<Vec<Column>> {
        let start: Vec<Residue> =
            (1..=length as u32).map(|ancestor| Residue { ancestor, inserted: false }).collect();
        let mut runs: Vec<Vec<Residue>> =
            std::iter::once(Vec::new()).chain(start.chunks(RUN).map(<[Residue]>::to_vec)).collect();
        let (mut current, mut left) = (length, time);
        while let Some(event) = self.next_event(current, &mut left, random) {
            match event {
                Event::Insert { length, .. } if length > LONGEST - current => return Err(too_long()),
                Event::Insert { link, length } => {
                    insert(&mut runs, link, length);
                    current += length;
                }
                Event::Delete { start, length } => {
                    delete(&mut runs, start, length);
                    current -= length;
                }
            }
        }
        let (mut columns, mut passed) = (Vec::new(), 0);
        for residue in runs.iter().flatten() {
            let dead = residue.ancestor - passed - u32::from(!residue.inserted);
            columns.extend(std::iter::repeat_n(Column::Delete, dead as usize));
            columns.push(if residue.inserted { Column::Insert } else { Column::Match });
            passed = residue.ancestor;
        }
        columns.extend(std::iter::repeat_n(Column::Delete, length - passed as usize));
        Ok(columns)
    }
}

/// The run that holds the residue left of `link`, and the link's place in it.
fn locate(runs: &[Vec<Residue>], mut link: usize) -> (usize, usize) {
    let mut run = 0;
    while link > runs[run].len() {
        link -= runs[run].len();
        run += 1;
    }
    (run, link)
}

fn insert(runs: &mut Vec<Vec<Residue>>, link: usize, length: usize) {
    let (run, place) = locate(runs, link);
    let ancestor = place.checked_sub(1).map_or(0, |left| runs[run][left].ancestor);
    runs[run].splice(place..place, std::iter::repeat_n(Residue { ancestor, inserted: true }, length));
    if runs[run].len() > 2 * RUN {
        let pieces: Vec<_> = runs[run].chunks(RUN).map(<[Residue]>::to_vec).collect();
        runs.splice(run..=run, pieces);
    }
}

fn delete(runs: &mut [Vec<Residue>], start: usize, mut length: usize) {
    let (mut run, mut place) = locate(runs, start);
    while length > 0 {
        let end = runs[run].len().min(place + length);
        length -= runs[run].drain(place..end).len();
        (run, place) = (run + 1, 0);
    }
}
