//! A Markov chain over the histories of one family, sweep by sweep.

use super::family::UP;
use super::history::History;
use super::letters::{Letters, Observer};
use super::linked::{HEAD, Linked, NONE, Window};
use super::metropolis::{IMPOSSIBLE, Metropolis};
use super::realignment::{Realign, realign};
use super::runs::Runs;
use super::swaps::Swaps;
use super::target::{Conflict, Target};
use crate::random::Random;

/// A chain that is still at an impossible history after so many sweeps gives up.
const MOST_REPAIRS: usize = 60;

/// The first letters are drawn under the mean emissions, and then under these shares of the model's own.
const FIRST_SHARES: [f64; 4] = [0.0, 0.5, 0.9, 0.99];

pub(crate) struct Chain<'a> {
    pub(super) state: Metropolis<'a>,
    pub(super) letters: Letters,
    runs: Runs,
    swaps: Swaps,
    realigns: Realign,
}

impl<'a> Chain<'a> {
    /// A chain whose history may be impossible, and has letters only if `history` has.
    pub(super) fn unchecked(target: &'a Target<'a>, history: &History, random: Random) -> Self {
        let state = Metropolis::new(target, history, random);
        let (letters, runs, swaps) = Default::default();
        let mut chain = Self { state, letters, runs, swaps, realigns: Realign::Nothing };
        chain.draw_states();
        chain
    }

    /// A chain at `history`, or at a possible one near it.
    pub fn new(
        target: &'a Target<'a>,
        history: &History,
        realigns: Realign,
        random: Random,
    ) -> Result<Self, Conflict> {
        let mut chain = Self::unchecked(target, history, random);
        chain.repair()?;
        if !chain.state.has_letters && (realigns != Realign::Nothing || !target.weights.by_shape) {
            for share in FIRST_SHARES {
                chain.state.weights = target.weights.blended(share);
                chain.draw_letters(None);
                chain.state.has_letters = true;
            }
            chain.state.weights = target.weights.clone();
            chain.repair()?;
        }
        Ok(Self { realigns, ..chain })
    }

    pub fn history(&self) -> &Linked<'a> {
        &self.state.history
    }

    pub fn to_history(&self) -> History {
        self.state.history.to_history(self.realigns == Realign::Nothing, self.state.has_letters)
    }

    fn draw_states(&mut self) {
        (1..self.state.target.family.nodes.len())
            .for_each(|branch| self.state.draw_states(Linked::whole(branch)));
    }

    /// Sweeps until the history is possible.
    pub(super) fn repair(&mut self) -> Result<(), Conflict> {
        for _ in 0..MOST_REPAIRS {
            if self.conflict().is_none() {
                return Ok(());
            }
            self.sweep();
        }
        self.conflict().map_or(Ok(()), Err)
    }

    /// The first place at which the history is impossible.
    fn conflict(&mut self) -> Option<Conflict> {
        let (target, family) = (self.state.target, self.state.target.family);
        let place = |column: u32| Some(family.columns.get(column as usize)?.place);
        let has_no_weight =
            |&(node, column): &_| !target.origin_logs[family.origin(column, node)].is_finite();
        if let Some((branch, column)) =
            self.origins().take_while(|_| !self.state.has_letters).find(has_no_weight)
        {
            return Some(Conflict { place: place(column), branch });
        }
        let mut is_impossible =
            |window| self.state.log_weight(window) <= IMPOSSIBLE && !self.state.fill(window).is_finite();
        let branch = (1..family.nodes.len()).find(|&branch| is_impossible(Linked::whole(branch)))?;
        let gaps = Vec::from_iter(self.state.history.gaps(Linked::whole(branch)));
        let gap = gaps.iter().find(|gap| {
            !self.state.fill(Window { branch, flanks: [gap.before[0], gap.after[0]] }).is_finite()
        });
        let (parent, _, child) = self.state.history.ends_of(branch);
        let column = gap.map(|gap| match gap.inserted {
            0 => parent[parent[gap.before[0]].next].column,
            _ => child[child[gap.before[1]].next].column,
        });
        Some(Conflict { place: column.and_then(place), branch })
    }

    /// The node at which each of the alignment's columns arose, and that column.
    pub(super) fn origins(&self) -> impl Iterator<Item = (usize, u32)> {
        self.state.history.sequences.iter().enumerate().flat_map(|(node, sequence)| {
            let arisen = sequence.after(HEAD).filter(|&residue| sequence.link(residue, UP) == NONE);
            let seen = arisen.map(|residue| sequence[residue]).filter(|residue| residue.has_leaf_below);
            seen.map(move |residue| (node, residue.column))
        })
    }

    /// Draws a path for each branch, and then all the letters. `observer` is told a node, a column and the posterior
    /// of its letter there, for every inner residue.
    pub fn draw_letters(&mut self, observer: Option<Observer<'_>>) {
        if self.letters.draw_paths(&mut self.state).is_none() {
            self.letters.draw(&mut self.state, observer);
        }
    }

    /// Tries every kind of move at every node.
    pub fn sweep(&mut self) {
        let family = self.state.target.family;
        if self.state.has_letters {
            self.draw_letters(None);
        } else if self.state.has_states() {
            self.draw_states();
        }
        if self.realigns != Realign::Nothing {
            let mut steps = Vec::new();
            (1..family.nodes.len())
                .for_each(|branch| realign(&mut self.state, branch, self.realigns, &mut steps));
            self.state.history.forget_columns();
        }
        for node in (0..family.nodes.len()).rev() {
            for port in family.ports(node) {
                if family.nodes[family.nodes[node].neighbours[port].node].leaf.is_none() {
                    self.runs.copy_or_remove(&mut self.state, node, port);
                }
            }
            if family.nodes[node].leaf.is_none() {
                self.runs.bear_or_remove(&mut self.state, node);
                self.swaps.sweep(&mut self.state, node);
            }
        }
    }
}
