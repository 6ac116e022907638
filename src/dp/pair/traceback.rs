//! Traceback through a pair's table.

use super::task::{Cells, PairTask};
use crate::dp::traceback::choose_by_logs;
use crate::random::Random;

/// The emitting states of one path from START to END.
pub(crate) type Path = Vec<usize>;

pub(super) fn best_path(task: PairTask<'_>, viterbi: &mut dyn Cells) -> Option<Path> {
    viterbi.log_total().is_finite().then(|| trace(task, viterbi, 1, None).remove(0))
}

/// Traces so many paths, drawn with `random`, or the best without it. The table must hold a path.
///
/// They go back a row at a time together, so that a checkpointed table is refilled only once.
pub(super) fn trace(
    task: PairTask<'_>,
    table: &mut dyn Cells,
    paths: usize,
    mut random: Option<&mut Random>,
) -> Vec<Path> {
    let (machine, mut logs) = (task.machine, vec![0.0; task.machine.states()]);
    let mut traces = vec![(task.ancestor.len(), task.descendant.len(), Path::new()); paths];
    for current_row in (0..=task.ancestor.len()).rev() {
        for (row, column, reversed) in &mut traces {
            while *row == current_row && (*row, *column) != (0, 0) {
                let next = reversed.last().copied().unwrap_or(machine.end());
                table.log_values(*row, *column, &mut logs);
                for (state, log) in logs.iter_mut().enumerate() {
                    let (up, left) = machine.column(state).advance();
                    let fits = up <= *row && left <= *column;
                    *log = if fits { *log + machine.transition(state, next).ln() } else { f64::NEG_INFINITY };
                }
                let state = choose_by_logs(&logs, random.as_deref_mut());
                let (up, left) = machine.column(state).advance();
                (*row, *column) = (*row - up, *column - left);
                reversed.push(state);
            }
        }
    }
    traces.into_iter().map(|(_, _, reversed)| reversed.into_iter().rev().collect()).collect()
}
