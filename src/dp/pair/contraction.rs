//! Shortens an aligned pair before dynamic programming.
//!
//! With one match state, every path crosses a run of given matches in the same way. All but the last match
//! of each run can be taken out and counted directly, which leaves only the gaps to be filled.

use super::{Envelope, PairCounts, PairTask};
use crate::dp::envelope::Span;

/// The match state's number.
const MATCH: usize = 0;

pub(super) struct Contraction {
    ancestor: Vec<u8>,
    descendant: Vec<u8>,
    envelope: Envelope,
    /// Each match taken out, as an index into the match state's emissions.
    removed: Vec<usize>,
}

impl Contraction {
    /// The log-likelihood of `whole`, and the contraction if there was one. `rest` gives that of what is
    /// left, and is not called if the matches taken out are impossible.
    pub fn solve(
        whole: PairTask<'_>,
        rest: impl FnOnce(PairTask<'_>) -> Option<f64>,
    ) -> Option<(f64, Option<Self>)> {
        let Some(contraction) = Self::new(whole) else { return Some((rest(whole)?, None)) };
        let removed = Some(contraction.log_weight(whole)).filter(|&weight| weight > f64::NEG_INFINITY)?;
        Some((removed + rest(contraction.rest(whole))?, Some(contraction)))
    }

    /// `None` if nothing can be taken out.
    fn new(task: PairTask<'_>) -> Option<Self> {
        let spans = task.envelope.spans();
        let only_by_match = |row: usize| {
            spans.get(row).is_some_and(|span| span.may_match && span.first == spans[row - 1].last + 1)
        };
        let is_forced = |row: usize| spans[row].width() == 1 && only_by_match(row) && only_by_match(row + 1);
        if task.machine.matches().len() != 1 || !(0..spans.len()).any(is_forced) {
            return None;
        }
        let (mut ancestor, mut descendant, mut kept) = (Vec::new(), Vec::new(), Vec::new());
        let (mut removed, mut copied) = (Vec::with_capacity(spans.len()), 0);
        for (row, &span) in spans.iter().enumerate() {
            if is_forced(row) {
                removed.push(task.machine.emission_index(
                    MATCH,
                    (task.ancestor, task.descendant),
                    row,
                    span.first,
                ));
                if copied + 1 < span.first {
                    descendant.extend_from_slice(&task.descendant[copied..span.first - 1]);
                }
                copied = span.first;
            } else {
                ancestor.extend(row.checked_sub(1).map(|position| task.ancestor[position]));
                kept.push(Span {
                    first: span.first - removed.len(),
                    last: span.last - removed.len(),
                    ..span
                });
            }
        }
        descendant.extend_from_slice(&task.descendant[copied..]);
        Some(Self { ancestor, descendant, envelope: Envelope::from_spans(kept), removed })
    }

    /// What is left of `whole`.
    fn rest<'a>(&'a self, whole: PairTask<'a>) -> PairTask<'a> {
        PairTask { ancestor: &self.ancestor, descendant: &self.descendant, envelope: &self.envelope, ..whole }
    }

    /// The logarithm of the weight of the matches taken out.
    fn log_weight(&self, whole: PairTask<'_>) -> f64 {
        let emission = whole.machine.emission(MATCH);
        // One logarithm serves many factors, unless their product leaves the range of a double.
        let of_some = |some: &[usize]| match some.iter().map(|&index| emission[index]).product::<f64>() {
            product if product > 1e-200 && product < 1e200 => product.ln(),
            _ => some.iter().map(|&index| emission[index].ln()).sum(),
        };
        self.removed.chunks(32).map(of_some).sum::<f64>()
            + self.removed.len() as f64 * whole.machine.transition(MATCH, MATCH).ln()
    }

    pub fn add_counts(&self, counts: &mut PairCounts) {
        counts.transitions[[MATCH, MATCH]] += self.removed.len() as f64;
        self.removed.iter().for_each(|&index| counts.emissions[MATCH][index] += 1.0);
    }
}
