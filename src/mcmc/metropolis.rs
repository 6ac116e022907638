//! What all the moves share: the state of a chain, the weights of the windows that a move changes, and the verdict.

use rand::RngExt;
use rustc_hash::FxHashMap;

use super::history::History;
use super::linked::{Gap, HEAD, HIDDEN, Linked, TAIL, Window};
use super::paths::{PathWeights, Step, Table};
use super::target::Target;
use super::weights::FamilyWeights;
use crate::random::Random;
use crate::seq::Column;

/// Stands for the logarithm of zero, so that a chain which starts at an impossible history can find a way out.
pub(super) const IMPOSSIBLE: f64 = -1e5;

pub(super) fn finite(log: f64) -> f64 {
    if log.is_finite() { log } else { IMPOSSIBLE }
}

/// The weights of inner gaps with fewer deletions and insertions than this are kept in a dense table.
const SMALL_GAP: usize = 8;

/// Draws a chain towards histories that have the alignment's columns in its order, and no others.
#[derive(Clone, Copy)]
pub(super) struct Penalty<'a> {
    /// In nats, for each unit of distance.
    pub strength: f64,
    /// If given, it is the only history at distance 0. Its nodes' columns must be in order.
    pub reference: Option<&'a History>,
}

impl Penalty<'_> {
    /// What a residue adds to the distance. One that the reference has takes 1 off it.
    pub fn of_residue(&self, node: usize, column: u32) -> i64 {
        match self.reference {
            _ if column == HIDDEN => 1,
            Some(reference) if reference.columns[node].binary_search(&column).is_ok() => -1,
            Some(_) => 1,
            None => 0,
        }
    }

    /// What two residues side by side add to it.
    pub fn of_neighbours(left: u32, right: u32) -> i64 {
        i64::from(left != HIDDEN && left > right)
    }

    pub fn distance(&self, history: &Linked<'_>) -> i64 {
        let mut distance =
            self.reference.map_or(0, |history| history.columns.iter().map(Vec::len).sum()) as i64;
        for node in 0..history.sequences.len() {
            let mut previous = HIDDEN;
            for column in history.columns(node) {
                distance += self.of_residue(node, column) + Self::of_neighbours(previous, column);
                previous = column;
            }
        }
        distance
    }
}

pub(super) struct Metropolis<'a> {
    pub target: &'a Target<'a>,
    /// The target's, unless the emissions are being annealed.
    pub weights: FamilyWeights,
    pub history: Linked<'a>,
    pub random: Random,
    /// Whether the letters are part of the state. If not, they are summed out under the mean emissions.
    pub has_letters: bool,
    pub penalty: Option<Penalty<'a>>,
    /// The history's distance under the penalty.
    pub distance: i64,
    /// Whether only moves that raise the weight are taken.
    pub is_greedy: bool,
    /// Those that the present move changes.
    pub windows: Vec<Window>,
    pub table: Table,
    steps: Vec<Step>,
    /// The logarithms of the weights of gaps, by branch and shape. In the dense table, NaN marks an unknown one.
    small_gaps: Vec<f64>,
    other_gaps: FxHashMap<(u32, u32, u32, [bool; 2]), f64>,
}

impl<'a> Metropolis<'a> {
    pub fn new(target: &'a Target<'a>, history: &History, random: Random) -> Self {
        Self {
            target,
            weights: target.weights.clone(),
            history: Linked::new(target.family, history, target.weights),
            random,
            has_letters: !history.letters.is_empty(),
            penalty: None,
            distance: 0,
            is_greedy: false,
            windows: Vec::new(),
            table: Table::default(),
            steps: Vec::new(),
            small_gaps: vec![f64::NAN; target.family.nodes.len() * SMALL_GAP * SMALL_GAP],
            other_gaps: FxHashMap::default(),
        }
    }

    pub fn set_penalty(&mut self, penalty: Option<Penalty<'a>>) {
        self.penalty = penalty;
        self.distance = penalty.map_or(0, |penalty| penalty.distance(&self.history));
    }

    /// Fills the table for a window, and returns the logarithm of its weight.
    pub fn fill(&mut self, window: Window) -> f64 {
        let of =
            PathWeights { history: &self.history, weights: &self.weights, reads_letters: self.has_letters };
        self.table.fill(of, window)
    }

    /// Whether the matches have a choice of states.
    pub fn has_states(&self) -> bool {
        self.weights.states.writing(Column::Match).len() > 1
    }

    /// The logarithm of a window's weight, or [`IMPOSSIBLE`] or less if it has none.
    pub fn log_weight(&mut self, window: Window) -> f64 {
        if self.has_letters || self.has_states() {
            return finite(self.fill(window));
        }
        let (branch, mut total) = (window.branch, 0.0);
        let of = PathWeights { history: &self.history, weights: &self.weights, reads_letters: false };
        for Gap { before, after, deleted, inserted, .. } in self.history.gaps(window) {
            let at_ends = [before[0] == HEAD, after[0] == TAIL];
            let known = if at_ends == [false; 2] && deleted < SMALL_GAP && inserted < SMALL_GAP {
                &mut self.small_gaps[(branch * SMALL_GAP + deleted) * SMALL_GAP + inserted]
            } else {
                self.other_gaps
                    .entry((branch as u32, deleted as u32, inserted as u32, at_ends))
                    .or_insert(f64::NAN)
            };
            if known.is_nan() {
                *known = finite(self.table.fill(of, Window { branch, flanks: [before[0], after[0]] }));
            }
            total += *known;
        }
        total
    }

    /// The same for all the windows of the present move.
    pub fn log_weight_of_windows(&mut self) -> f64 {
        (0..self.windows.len()).map(|index| self.log_weight(self.windows[index])).sum()
    }

    /// Whether to take a move that adds `gain` to the logarithm of the weight, and `further` to the distance.
    /// `log_hastings` compares the probability of proposing its reverse with its own.
    pub fn accepts(&mut self, gain: f64, further: i64, log_hastings: f64) -> bool {
        let gain = gain - self.penalty.map_or(0.0, |penalty| penalty.strength * further as f64);
        let log_ratio = gain + log_hastings;
        let is_accepted = match self.is_greedy {
            true => gain > 1e-9,
            false => log_ratio >= 0.0 || (log_ratio > -40.0 && self.random.random::<f64>() < log_ratio.exp()),
        };
        self.distance += if is_accepted { further } else { 0 };
        is_accepted
    }

    /// Draws the states of a window's matches. It leaves them alone if the window is impossible.
    pub fn draw_states(&mut self, window: Window) {
        if self.has_states() && self.fill(window).is_finite() {
            self.steps.clear();
            self.table.draw(&self.weights, &mut self.random, &mut self.steps);
            self.history.keep_states(&self.weights, window.branch, &self.steps);
        }
    }

    /// A move is judged with the states in its windows summed out, so those are drawn once it is taken.
    pub fn complete_move(&mut self) {
        (0..self.windows.len()).for_each(|index| self.draw_states(self.windows[index]));
    }

    /// Adds a whole path for a branch to `steps`, from START to END. Returns false if the branch has none.
    pub fn draw_path(&mut self, branch: usize, steps: &mut Vec<Step>) -> bool {
        let of =
            PathWeights { history: &self.history, weights: &self.weights, reads_letters: self.has_letters };
        let child = &self.history.sequences[branch];
        let step = |residues: [u32; 2]| Step { state: usize::from(child[residues[1]].state), residues };
        steps.push(step([HEAD; 2]));
        if self.has_states() {
            if !self.table.fill(of, Linked::whole(branch)).is_finite() {
                return false;
            }
            self.table.draw(&self.weights, &mut self.random, steps);
            steps.push(step([TAIL; 2]));
            return true;
        }
        for gap in self.history.gaps(Linked::whole(branch)) {
            if gap.deleted + gap.inserted > 0 {
                if !self.table.fill(of, Window { branch, flanks: [gap.before[0], gap.after[0]] }).is_finite()
                {
                    return false;
                }
                self.table.draw(&self.weights, &mut self.random, steps);
            }
            steps.push(step(gap.after));
        }
        true
    }
}
