//! Many aligned pairs as one table of substitutions and one histogram of the shapes of their gaps.
//!
//! This is exact for a machine with one match state, whose gaps weigh the same whatever residues they hold.
//! Shapes that begin alike share their cells, so one small Forward and Backward pass serves them all, and its
//! cost does not grow with the number of pairs.

use rustc_hash::FxHashMap;

use super::machine::{MATCH, PairCounts, PairMachine};
use crate::dp::semiring::log_sum;
use crate::seq::Column;

/// A pair with a gap of more cells than this is left to the kernel, which needs less memory for it.
const MOST_GAP_CELLS: usize = 1 << 14;

/// The cells that gaps begin in.
const AFTER_START: usize = 0;
const AFTER_MATCH: usize = 1;

/// What ends a gap, as its place in [`Cell::gaps`].
const AT_MATCH: usize = 0;
const AT_END: usize = 1;

/// The substitutions, insertions and gaps of the pairs added so far.
pub(crate) struct Histogram {
    codes: usize,
    keeps_order: bool,
    /// By the ancestor's code, then the descendant's.
    matches: Vec<usize>,
    insertions: Vec<usize>,
    /// The matches that follow a match. They are too common to look up in `shapes`.
    adjacent: usize,
    /// A shape is its first cell, its end, and then the lengths of its runs of deletions and insertions in turn.
    shapes: FxHashMap<Vec<usize>, usize>,
}

impl Histogram {
    /// Without `keeps_order`, the deletions and insertions of a gap may come in any order.
    pub fn new(codes: usize, keeps_order: bool) -> Self {
        let (matches, insertions) = (vec![0; codes * codes], vec![0; codes]);
        Self { codes, keeps_order, matches, insertions, adjacent: 0, shapes: FxHashMap::default() }
    }

    /// Returns false, and adds nothing, if the pair has too large a gap.
    pub fn add(&mut self, ancestor: &[u8], descendant: &[u8], columns: &[Column]) -> bool {
        let gaps = || columns.split(|&column| column == Column::Match);
        let deleted = |gap: &[Column]| gap.iter().filter(|&&column| column == Column::Delete).count();
        let cells = |gap: &[Column]| (deleted(gap) + 1).saturating_mul(gap.len() - deleted(gap) + 1);
        if gaps().any(|gap| !gap.is_empty() && cells(gap) > MOST_GAP_CELLS) {
            return false;
        }
        let (mut row, mut column, mut shape) = (0, 0, Vec::new());
        for gap in gaps() {
            let first = if row + column == 0 { AFTER_START } else { AFTER_MATCH };
            let runs = [deleted(gap), gap.len() - deleted(gap)];
            descendant[column..][..runs[1]].iter().for_each(|&code| self.insertions[usize::from(code)] += 1);
            (row, column) = (row + runs[0], column + runs[1]);
            let end = if row < ancestor.len() { AT_MATCH } else { AT_END };
            if end == AT_MATCH {
                self.matches[usize::from(ancestor[row]) * self.codes + usize::from(descendant[column])] += 1;
                (row, column) = (row + 1, column + 1);
            }
            if gap.is_empty() && (first, end) == (AFTER_MATCH, AT_MATCH) {
                self.adjacent += 1;
                continue;
            }
            shape.clear();
            shape.extend([first, end]);
            if self.keeps_order {
                shape.extend((gap.first() == Some(&Column::Insert)).then_some(0));
                shape.extend(gap.chunk_by(|a, b| a == b).map(<[Column]>::len));
            } else {
                shape.extend(runs);
            }
            match self.shapes.get_mut(&shape) {
                Some(count) => *count += 1,
                None => drop(self.shapes.insert(shape.clone(), 1)),
            }
        }
        true
    }

    pub fn merge(&mut self, other: Self) {
        let totals = self.matches.iter_mut().chain(&mut self.insertions);
        totals.zip(other.matches.iter().chain(&other.insertions)).for_each(|(total, count)| *total += count);
        self.adjacent += other.adjacent;
        other.shapes.into_iter().for_each(|(shape, count)| *self.shapes.entry(shape).or_default() += count);
    }

    pub fn finish(self) -> AlignedPairs {
        let mut shapes: Vec<_> = self.shapes.into_iter().collect();
        shapes.sort_unstable();
        let cells = vec![Cell::default(); 2];
        let mut pairs = AlignedPairs { matches: self.matches, insertions: self.insertions, cells };
        pairs.cells[AFTER_MATCH].gaps[AT_MATCH] = self.adjacent;
        for (shape, count) in shapes {
            let (first, end, runs) = (shape[0], shape[1], &shape[2..]);
            let last = if self.keeps_order { pairs.path(first, runs) } else { pairs.rectangle(first, runs) };
            pairs.cells[last].gaps[end] += count;
        }
        pairs
    }
}

/// A cell of the table that all gaps share.
#[derive(Debug, Clone, Default)]
struct Cell {
    /// The cells that lead here by a deletion and by an insertion. They come earlier in the list.
    before: [Option<usize>; 2],
    /// The cells that a deletion and an insertion lead to.
    next: [Option<usize>; 2],
    /// How many gaps end here in a match, and how many at END.
    gaps: [usize; 2],
}

/// A finished [`Histogram`], ready to be scored under any machine.
#[derive(Debug)]
pub(crate) struct AlignedPairs {
    matches: Vec<usize>,
    insertions: Vec<usize>,
    cells: Vec<Cell>,
}

impl AlignedPairs {
    /// The cell that follows these, which is made if it is new.
    fn after(&mut self, before: [Option<usize>; 2]) -> usize {
        let new = self.cells.len();
        let steps = || (0..2).filter_map(|step| Some((before[step]?, step)));
        steps().find_map(|(cell, step)| self.cells[cell].next[step]).unwrap_or_else(|| {
            steps().for_each(|(cell, step)| self.cells[cell].next[step] = Some(new));
            self.cells.push(Cell { before, ..Cell::default() });
            new
        })
    }

    fn path(&mut self, first: usize, runs: &[usize]) -> usize {
        let deletes =
            runs.iter().enumerate().flat_map(|(run, &length)| std::iter::repeat_n(run % 2 == 0, length));
        deletes.fold(first, |cell, deletes| self.after([deletes.then_some(cell), (!deletes).then_some(cell)]))
    }

    fn rectangle(&mut self, first: usize, sides: &[usize]) -> usize {
        let (mut above, mut last) = (vec![None; sides[1] + 1], first);
        for _ in 0..=sides[0] {
            let mut left = None;
            for up in &mut above {
                last = if up.or(left).is_some() { self.after([*up, left]) } else { first };
                (*up, left) = (Some(last), Some(last));
            }
        }
        last
    }

    /// Adds the pairs' counts, and returns their log-likelihood, which is −∞ if any of them is impossible.
    /// All inserted residues are credited to the first insert state.
    pub fn add_counts(&self, machine: &PairMachine, counts: &mut PairCounts) -> f64 {
        let mut total = self.add_transitions(machine, counts);
        let inserted = machine.inserts().next().map(|state| (state, &self.insertions));
        for (state, uses) in inserted.into_iter().chain([(MATCH, &self.matches)]) {
            for (index, &uses) in uses.iter().enumerate().filter(|(_, uses)| **uses > 0) {
                total += uses as f64 * machine.emission(state)[index].ln();
                counts.emissions[state][index] += uses as f64;
            }
        }
        total
    }

    /// Forward is in logarithms. Backward sends the expected numbers of gaps back from where they end.
    fn add_transitions(&self, machine: &PairMachine, counts: &mut PairCounts) -> f64 {
        let width = machine.start() + 1;
        let into = |to: usize| {
            let weights = (0..width).map(|from| (from, machine.transition(from, to).ln()));
            weights.filter(|(_, weight)| weight.is_finite()).collect::<Vec<_>>()
        };
        let sources: Vec<_> = (0..=machine.end()).map(into).collect();
        let entries = |cell: usize| {
            let steps = self.cells[cell].before.into_iter().zip([machine.deletes(), machine.inserts()]);
            steps
                .filter_map(|(before, states)| Some((before?, states)))
                .flat_map(|(before, states)| states.map(move |to| (before, to)))
        };
        let inflow = |cell: &[f64], to: usize| log_sum(terms(cell, &sources[to]).map(|(_, term)| term));
        let mut forward = vec![f64::NEG_INFINITY; self.cells.len() * width];
        forward[AFTER_START * width + machine.start()] = 0.0;
        forward[AFTER_MATCH * width + MATCH] = 0.0;
        for cell in 0..self.cells.len() {
            for (before, to) in entries(cell) {
                forward[cell * width + to] = inflow(&forward[before * width..], to);
            }
        }

        let (mut total, mut flows) = (0.0, vec![0.0; forward.len()]);
        let mut send_back = |flows: &mut [f64], cell: usize, to: usize, gaps: f64, log_sum: f64| {
            for (from, term) in terms(&forward[cell * width..], &sources[to]) {
                let share = gaps * (term - log_sum).exp();
                flows[cell * width + from] += share;
                counts.transitions[[from, to]] += share;
            }
        };
        for (cell, Cell { gaps, .. }) in self.cells.iter().enumerate().rev() {
            for (&gaps, to) in gaps.iter().zip([MATCH, machine.end()]).filter(|(gaps, _)| **gaps > 0) {
                let log_sum = inflow(&forward[cell * width..], to);
                total += gaps as f64 * log_sum;
                send_back(&mut flows, cell, to, gaps as f64, log_sum);
            }
            for (before, to) in entries(cell) {
                let gaps = flows[cell * width + to];
                send_back(&mut flows, before, to, gaps, forward[cell * width + to]);
            }
        }
        total
    }
}

/// For each of these transitions that can leave a cell, its source and the logarithm of its term.
fn terms(cell: &[f64], sources: &[(usize, f64)]) -> impl Iterator<Item = (usize, f64)> + Clone {
    sources.iter().map(|&(from, weight)| (from, cell[from] + weight)).filter(|(_, term)| term.is_finite())
}
