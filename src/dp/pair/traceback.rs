//! Traceback through a filled Forward or Viterbi table (Holmes 2003, "Dynamic programming").

use super::PairTask;
use crate::random::{Random, choose};

/// The emitting states of one path from START to END.
pub(crate) type Path = Vec<usize>;

/// A filled table. Cells are asked for in rows that never increase.
pub(super) trait Cells {
    /// The logarithm of each state's value in a cell, up to a constant for the cell.
    fn log_values(&mut self, row: usize, column: usize, values: &mut [f64]);
}

/// A path under construction, which has yet to choose its state in cell (`row`, `column`).
#[derive(Clone)]
struct Walker {
    row: usize,
    column: usize,
    reversed: Path,
}

/// Traces `paths` paths, drawn with `random`, or the best without it. The table must hold a path.
///
/// They go back a row at a time together, so that a checkpointed table is refilled only once.
pub(super) fn trace(
    task: PairTask<'_>,
    cells: &mut impl Cells,
    paths: usize,
    mut random: Option<&mut Random>,
) -> Vec<Path> {
    let machine = task.machine;
    let corner = Walker { row: task.ancestor.len(), column: task.descendant.len(), reversed: Vec::new() };
    let mut walkers = vec![corner; paths];
    let mut scores = vec![0.0; machine.states()];
    for row in (0..=task.ancestor.len()).rev() {
        for walker in &mut walkers {
            while walker.row == row && (row, walker.column) != (0, 0) {
                let next = walker.reversed.last().copied().unwrap_or(machine.end());
                cells.log_values(row, walker.column, &mut scores);
                for (state, score) in scores.iter_mut().enumerate() {
                    let (up, left) = machine.column(state).advance();
                    let fits = up <= row && left <= walker.column;
                    *score =
                        if fits { *score + machine.transition(state, next).ln() } else { f64::NEG_INFINITY };
                }
                let best =
                    (0..scores.len()).rev().max_by(|&a, &b| scores[a].total_cmp(&scores[b])).unwrap_or(0);
                let state = match &mut random {
                    Some(random) => choose(scores.iter().map(|score| (score - scores[best]).exp()), random),
                    None => best,
                };
                let (up, left) = machine.column(state).advance();
                walker.row -= up;
                walker.column -= left;
                walker.reversed.push(state);
            }
        }
    }
    walkers.into_iter().map(|walker| walker.reversed.into_iter().rev().collect()).collect()
}
