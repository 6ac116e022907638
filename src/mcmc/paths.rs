//! Forward over the paths through a window of one branch, and a draw among them.
//!
//! The history fixes the matches. What is summed over is the states, and the order of the insertions and the
//! deletions in each gap. So the table is a chain of small boxes, one for each gap.

use super::family::UP;
use super::linked::{Linked, NONE, Window};
use super::weights::FamilyWeights;
use crate::compose::felsenstein::dot;
use crate::random::{Random, choose};
use crate::seq::Column;

/// A cell's values are kept within this factor of 1, and its exponent counts how many were taken out.
const RANGE: f64 = 1e60;

/// The exponent of a cell that no path reaches.
const EMPTY: i32 = i32::MIN / 2;

const COLUMNS: [Column; 3] = [Column::Match, Column::Delete, Column::Insert];

struct Cell {
    exponent: i32,
    /// The cell before a match, a deletion and an insertion that end here.
    from: [u32; 3],
    /// The parent's and the child's residue that those read.
    residues: [u32; 2],
}

/// One column of a path.
#[derive(Clone, Copy)]
pub(super) struct Step {
    pub state: usize,
    /// The parent's and the child's. Only those that the state reads or writes have a meaning.
    pub residues: [u32; 2],
}

/// One branch, as its paths are weighed.
#[derive(Clone, Copy)]
pub(super) struct PathWeights<'a> {
    pub history: &'a Linked<'a>,
    pub weights: &'a FamilyWeights,
    /// Otherwise every emission has the weight 1.
    pub reads_letters: bool,
}

#[derive(Default)]
pub(super) struct Table {
    cells: Vec<Cell>,
    /// A value for each state in each cell.
    values: Vec<f64>,
    branch: usize,
    /// The state of the match that closes the window.
    last_state: usize,
}

impl Table {
    fn start(&mut self, of: PathWeights<'_>, Window { branch, flanks }: Window) {
        let (parent, port, child) = of.history.ends_of(branch);
        let [first, last] = flanks.map(|flank| usize::from(child[parent.link(flank, port)].state));
        self.cells.clear();
        self.cells.push(Cell { exponent: 0, from: [NONE; 3], residues: [NONE; 2] });
        self.values.clear();
        self.values.resize(of.weights.states.len(), 0.0);
        (self.values[first], self.branch, self.last_state) = (1.0, branch, last);
    }

    fn add_cell(&mut self, of: PathWeights<'_>, from: [u32; 3], residues: [u32; 2]) {
        let states = &*of.weights.states;
        let (count, transitions) = (states.len(), &of.weights.branch(self.branch).transitions);
        let exponent_of = |cell: u32| self.cells.get(cell as usize).map_or(EMPTY, |cell| cell.exponent);
        let mut exponent = from.map(exponent_of).into_iter().fold(EMPTY, i32::max);
        let first = self.values.len();
        self.values.resize(first + count, 0.0);
        let (earlier, values) = self.values.split_at_mut(first);
        let mut peak: f64 = 0.0;
        for (column, cell) in COLUMNS.into_iter().zip(from).filter(|&(_, cell)| exponent_of(cell) != EMPTY) {
            let scale =
                if exponent_of(cell) == exponent { 1.0 } else { RANGE.powi(exponent_of(cell) - exponent) };
            let entry = of.reads_letters.then(|| {
                let (parent, _, child) = of.history.ends_of(self.branch);
                let [above, below] = residues;
                match column {
                    Column::Match => {
                        of.weights.entry(parent[above].letter.into(), child[below].letter.into())
                    }
                    Column::Delete => Some(parent[above].letter.into()),
                    Column::Insert => Some(child[below].letter.into()),
                }
            });
            let before = &earlier[cell as usize * count..][..count];
            for &state in states.writing(column) {
                let emission = entry.map_or(1.0, |entry| {
                    entry.map_or(0.0, |at| of.weights.emissions(self.branch)[state][at])
                });
                values[state] = scale * emission * dot(before, &transitions[state * count..][..count]);
                peak = peak.max(values[state]);
            }
        }
        while peak > 0.0 && peak.is_finite() && !(1.0 / RANGE..RANGE).contains(&peak) {
            let (factor, step) = if peak < 1.0 { (RANGE, -1) } else { (1.0 / RANGE, 1) };
            values.iter_mut().for_each(|value| *value *= factor);
            (peak, exponent) = (peak * factor, exponent + step);
        }
        self.cells.push(Cell { exponent: if peak > 0.0 { exponent } else { EMPTY }, from, residues });
    }

    /// Adds a box whose first cell is the last so far. After the two `before`, it reads these `rows` of the
    /// parent and so many `columns` of the child.
    /// A match is allowed between residues that `may_match`, where side 0 is the parent's.
    fn add_box(
        &mut self,
        of: PathWeights<'_>,
        before: [u32; 2],
        (rows, columns): (impl Iterator<Item = u32>, usize),
        may_match: impl Fn(usize, u32) -> bool,
    ) {
        let (_, _, child) = of.history.ends_of(self.branch);
        let width = columns as u32 + 1;
        for (row, above) in std::iter::once(before[0]).chain(rows).enumerate() {
            let matches = row > 0 && may_match(0, above);
            for (column, below) in child.run(before[1], columns + 1).enumerate().skip(usize::from(row == 0)) {
                let back =
                    |is_allowed, cells| if is_allowed { self.cells.len() as u32 - cells } else { NONE };
                let from = [
                    back(matches && column > 0 && may_match(1, below), width + 1),
                    back(row > 0, width),
                    back(column > 0, 1),
                ];
                self.add_cell(of, from, [above, below]);
            }
        }
    }

    /// The weight with which each state of a cell leads on to `next`.
    fn leading_to(
        &self,
        weights: &FamilyWeights,
        cell: usize,
        next: usize,
    ) -> impl Iterator<Item = f64> + Clone {
        let count = weights.states.len();
        let transitions = &weights.branch(self.branch).transitions[next * count..][..count];
        self.values[cell * count..][..count].iter().zip(transitions).map(|(value, weight)| value * weight)
    }

    fn log_total(&self, weights: &FamilyWeights) -> f64 {
        let last = self.cells.len() - 1;
        let total: f64 = self.leading_to(weights, last, self.last_state).sum();
        total.ln() + f64::from(self.cells[last].exponent) * RANGE.ln()
    }

    /// The logarithm of the weight of the paths with the history's matches. The two flanks keep their states, and
    /// their emissions are left out.
    pub fn fill(&mut self, of: PathWeights<'_>, window: Window) -> f64 {
        self.start(of, window);
        for gap in of.history.gaps(window) {
            if gap.deleted + gap.inserted > 0 {
                let residues = (of.history.deleted(window.branch, gap), gap.inserted);
                self.add_box(of, gap.before, residues, |_, _| false);
            }
            if gap.after[0] != window.flanks[1] {
                self.add_cell(of, [self.cells.len() as u32 - 1, NONE, NONE], gap.after);
            }
        }
        self.log_total(of.weights)
    }

    /// The same for all paths between the flanks, which have so many residues between them, whatever they match.
    pub fn fill_freely(
        &mut self,
        of: PathWeights<'_>,
        window: Window,
        lengths: [usize; 2],
        may_match: &dyn Fn(usize, u32) -> bool,
    ) -> f64 {
        self.start(of, window);
        let (parent, port, child) = of.history.ends_of(window.branch);
        let before = [window.flanks[0], parent.link(window.flanks[0], port)];
        debug_assert_eq!(child.link(before[1], UP), before[0]);
        self.add_box(of, before, (parent.after(before[0]).take(lengths[0]), lengths[1]), may_match);
        self.log_total(of.weights)
    }

    /// Adds a path between the flanks to `steps`. The table must hold one.
    pub fn draw(&self, weights: &FamilyWeights, random: &mut Random, steps: &mut Vec<Step>) {
        let (first, mut cell, mut state) = (steps.len(), self.cells.len() - 1, self.last_state);
        while cell > 0 {
            state = choose(self.leading_to(weights, cell, state), random);
            let Some(column) = weights.states.columns[state] else { break };
            steps.push(Step { state, residues: self.cells[cell].residues });
            cell = self.cells[cell].from[column as usize] as usize;
        }
        steps[first..].reverse();
    }
}

impl Linked<'_> {
    /// Gives the matches among these steps their states.
    pub(super) fn keep_states(&mut self, weights: &FamilyWeights, branch: usize, steps: &[Step]) {
        for step in steps.iter().filter(|step| weights.states.columns[step.state] == Some(Column::Match)) {
            self.sequences[branch][step.residues[1]].state = step.state as u16;
        }
    }
}
