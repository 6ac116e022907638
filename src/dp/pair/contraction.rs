//! Shortens an aligned pair before dynamic programming.
//!
//! With one match state, every path crosses a run of given matches in the same way. All but the last match
//! of each run can be taken out and counted directly, which leaves only the gaps to be filled.

use super::machine::{MATCH, PairCounts};
use super::task::PairTask;
use crate::dp::envelope::{Envelope, Span};

pub(super) struct Contraction {
    ancestor: Vec<u8>,
    descendant: Vec<u8>,
    envelope: Envelope,
    /// Each match taken out, as an index into the match state's emissions.
    removed: Vec<usize>,
}

impl Contraction {
    /// `None` if nothing can be taken out.
    pub fn new(task: PairTask<'_>) -> Option<Self> {
        let spans = task.envelope.spans();
        let only_by_match = |row: usize| {
            spans.get(row).is_some_and(|span| span.may_match && span.first == spans[row - 1].last + 1)
        };
        let is_forced = |row: usize| spans[row].width() == 1 && only_by_match(row) && only_by_match(row + 1);
        if task.machine.matches().len() != 1 || !(0..spans.len()).any(is_forced) {
            return None;
        }
        let (mut ancestor, mut descendant, mut spans_left) = (Vec::new(), Vec::new(), Vec::new());
        let (mut removed, mut copied) = (Vec::with_capacity(spans.len()), 0);
        for (row, &span) in spans.iter().enumerate() {
            if is_forced(row) {
                removed.push(task.emission_index(MATCH, row, span.first));
                if copied + 1 < span.first {
                    descendant.extend_from_slice(&task.descendant[copied..span.first - 1]);
                }
                copied = span.first;
            } else {
                ancestor.extend(row.checked_sub(1).map(|position| task.ancestor[position]));
                let (first, last) = (span.first - removed.len(), span.last - removed.len());
                spans_left.push(Span { first, last, ..span });
            }
        }
        descendant.extend_from_slice(&task.descendant[copied..]);
        Some(Self { ancestor, descendant, envelope: Envelope { spans: spans_left }, removed })
    }

    /// The shortened pair.
    pub fn task<'a>(&'a self, pair: PairTask<'a>) -> PairTask<'a> {
        PairTask { ancestor: &self.ancestor, descendant: &self.descendant, envelope: &self.envelope, ..pair }
    }

    /// The logarithm of the weight of the matches taken out, or `None` if they are impossible.
    pub fn log_weight(&self, pair: PairTask<'_>) -> Option<f64> {
        let emission = pair.machine.emission(MATCH);
        // One logarithm serves many factors, unless their product leaves the range of a double.
        let log_product = |chunk: &[usize]| match chunk.iter().map(|&index| emission[index]).product::<f64>()
        {
            product if product > 1e-200 && product < 1e200 => product.ln(),
            _ => chunk.iter().map(|&index| emission[index].ln()).sum(),
        };
        let transitions = self.removed.len() as f64 * pair.machine.transition(MATCH, MATCH).ln();
        let log_weight = self.removed.chunks(32).map(log_product).sum::<f64>() + transitions;
        (log_weight > f64::NEG_INFINITY).then_some(log_weight)
    }

    pub fn add_counts(&self, counts: &mut PairCounts) {
        counts.transitions[[MATCH, MATCH]] += self.removed.len() as f64;
        self.removed.iter().for_each(|&index| counts.emissions[MATCH][index] += 1.0);
    }
}
