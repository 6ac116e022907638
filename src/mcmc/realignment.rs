//! A Gibbs move that aligns a node afresh to its parent, given the letters of both. It changes the leaves' alignment.

use rand::RngExt;

use super::family::UP;
use super::linked::{HEAD, NONE, Sequence, TAIL, Window};
use super::metropolis::Metropolis;
use super::paths::{PathWeights, Step};
use crate::seq::Column;

/// A window ends at every so many of the parent's residues, where that one is matched.
const STRIDE: usize = 12;

/// A window with more cells than this is left as it is.
const MOST_CELLS: usize = 40_000;

/// Which of the given homologies a chain may change.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Realign {
    Nothing,
    /// Only those among a profile's insertions.
    Insertions,
    All,
}

/// The residues' columns and their flags are out of date afterwards.
pub(super) fn realign(chain: &mut Metropolis<'_>, branch: usize, scope: Realign, steps: &mut Vec<Step>) {
    let (parent, port, child) = chain.history.ends_of(branch);
    let columns = &chain.target.family.columns;
    let held = |sequence: &Sequence| {
        let is_held = |&residue: &u32| {
            columns.get(sequence[residue].place as usize).is_some_and(|column| !column.is_loose)
        };
        Vec::from_iter(sequence.after(HEAD).filter(is_held))
    };
    let (posts, mut unmatched_below) = match scope {
        Realign::Insertions => (held(parent), held(child)),
        _ => (
            parent.after(HEAD).skip(chain.random.random_range(0..STRIDE)).step_by(STRIDE).collect(),
            Vec::new(),
        ),
    };
    // The unmatched ones must stay so, or the reverse move would have other windows.
    let (matched, unmatched): (Vec<u32>, Vec<u32>) =
        posts.iter().partition(|&&post| parent.link(post, port) != NONE);
    unmatched_below.retain(|&residue| child.link(residue, UP) == NONE);
    for flanks in [&[HEAD], &matched[..], &[TAIL]].concat().windows(2) {
        realign_window(
            chain,
            Window { branch, flanks: [flanks[0], flanks[1]] },
            [&unmatched, &unmatched_below],
            steps,
        );
    }
}

/// The parent's and the child's residues that are `unmatched` stay so.
fn realign_window(chain: &mut Metropolis<'_>, window: Window, unmatched: [&[u32]; 2], steps: &mut Vec<Step>) {
    let (Window { branch, flanks }, up) = (window, chain.target.family.nodes[window.branch].neighbours[UP]);
    let (parent, port, child) = chain.history.ends_of(branch);
    let [left, right] = flanks.map(|flank| parent.link(flank, port));
    let rows = parent.after(flanks[0]).take_while(|&residue| residue != flanks[1]).count();
    let columns = child.after(left).take_while(|&residue| residue != right).count();
    let is_missing = |residue| chain.target.family.nodes[branch].is_missing(parent[residue].place);
    if rows == 0
        || columns == 0
        || rows * columns > MOST_CELLS
        || parent.after(flanks[0]).take(rows).any(is_missing)
    {
        return;
    }
    let of = PathWeights { history: &chain.history, weights: &chain.weights, reads_letters: true };
    if !chain
        .table
        .fill_freely(of, window, [rows, columns], &|side, residue| !unmatched[side].contains(&residue))
        .is_finite()
    {
        return;
    }
    steps.clear();
    chain.table.draw(&chain.weights, &mut chain.random, steps);
    for &Step { state, residues: [above, below] } in steps.iter() {
        let column = chain.weights.states.columns[state];
        let partner = |other| if column == Some(Column::Match) { other } else { NONE };
        if column != Some(Column::Insert) {
            chain.history.sequences[up.node].set_link(above, up.back, partner(below));
        }
        if column != Some(Column::Delete) {
            chain.history.sequences[branch].set_link(below, UP, partner(above));
        }
    }
    chain.history.keep_states(&chain.weights, branch, steps);
}
