//! An adaptive band: an envelope that follows the alignment of a long pair.
//!
//! It starts around a chain of words that occur once in each sequence, which crosses gaps of any length. Where a better
//! alignment might leave that chain, it takes in every cell, or if they are too many, the likelier of two chains.
//! Wherever the posterior touches its edge it is widened, twice as far in each round. For related sequences
//! its width does not grow with their length.

mod anchors;

use self::anchors::{Anchors, Cell, Region};
use super::{PairMachine, PairTask};
use crate::dp::{Engine, Envelope};

/// The columns on each side of the anchors at first.
const MARGIN: usize = 32;
/// Two anchors are joined by a whole rectangle if it is at most this thick, and otherwise by a line.
const THICKEST: usize = 128;
/// The posterior probability of a cell on the edge that makes the band widen there.
const TOUCH: f64 = 1e-12;
/// A doubtful region of up to this many cells is filled whole.
const AFFORDABLE: usize = 16_000_000;

/// A table of this many cells takes long enough to be worth a band.
const LONG: usize = 4_000_000;
/// A band is trusted unasked if the shorter sequence has a shared word for each so many residues.
const RESIDUES_PER_WORD: usize = 50;

impl Envelope {
    /// The cells within `margin` of the words that two sequences share, if they are long and plainly related.
    pub(crate) fn around_shared_words(ancestor: &[u8], descendant: &[u8], margin: usize) -> Option<Self> {
        let corner = (ancestor.len(), descendant.len());
        let anchors =
            (corner.0.saturating_mul(corner.1) >= LONG).then(|| Anchors::new([ancestor, descendant]))?;
        if anchors.sure.len() * RESIDUES_PER_WORD < anchors.comparable() {
            return None;
        }
        let mut regions = anchors.doubtful_regions();
        regions.retain(|region| region.cells() <= AFFORDABLE || anchors.rival(region).is_some());
        Some(join(&anchors.sure, &regions, corner).widened(margin))
    }
}

impl Engine {
    /// A connected envelope whose edge the posterior does not touch. `None` if the machine cannot produce
    /// the pair, or if the envelope would need more than `most_cells`. Words are sought in the sequences' `plain` codes.
    pub(crate) fn adaptive_band(
        self,
        machine: &PairMachine,
        sequences: [&[u8]; 2],
        plain: [&[u8]; 2],
        most_cells: usize,
    ) -> Option<Envelope> {
        let anchors = Anchors::new(plain);
        let (mut chain, mut filled) = (anchors.chain.clone(), Vec::new());
        // Half of the cells are left for the band itself.
        let mut spare_cells = most_cells / 2;
        for region in anchors.doubtful_regions() {
            if region.cells() <= AFFORDABLE.min(spare_cells) {
                spare_cells -= region.cells();
                filled.push(region);
            } else if let Some(rival) = anchors.rival(&region) {
                let own = region.rows_of(&chain);
                let score = |chain: &[Cell]| self.score_along(machine, sequences, &region, chain, most_cells);
                if score(&rival) > score(&anchors.sure[region.rows_of(&anchors.sure)]) {
                    chain.splice(own, rival);
                }
            }
        }
        let start = join(&chain, &filled, anchors.corner());
        let (band, visited) = self.widen(machine, sequences, start, most_cells)?;
        Some(if filled.is_empty() { band } else { visited.widened(MARGIN) })
    }

    /// The log-likelihood of the residues in a `region`, within a band around a `chain` through it.
    fn score_along(
        self,
        machine: &PairMachine,
        [ancestor, descendant]: [&[u8]; 2],
        &Region { from, to }: &Region,
        chain: &[Cell],
        most_cells: usize,
    ) -> Option<f64> {
        let (ancestor, descendant) = (&ancestor[from.0..to.0], &descendant[from.1..to.1]);
        let chain = Vec::from_iter(chain.iter().map(|cell| (cell.0 - from.0, cell.1 - from.1)));
        let start = join(&chain, &[], (ancestor.len(), descendant.len()));
        let (band, _) = self.widen(machine, [ancestor, descendant], start, most_cells)?;
        Some(self.log_likelihood(PairTask { machine, ancestor, descendant, envelope: &band }))
    }

    /// A band around `start` whose edge the posterior does not touch, and the cells of it that the posterior visits.
    fn widen(
        self,
        machine: &PairMachine,
        [ancestor, descendant]: [&[u8]; 2],
        start: Envelope,
        most_cells: usize,
    ) -> Option<(Envelope, Envelope)> {
        let (mut band, mut reach) = (start.widened(MARGIN), MARGIN);
        while band.cells() <= most_cells {
            band = match self.visited(PairTask { machine, ancestor, descendant, envelope: &band }, TOUCH) {
                Some(visited) => match widened_where_touched(&band, &visited, reach) {
                    Some(wider) => wider,
                    None => return Some((band, visited)),
                },
                None if band == Envelope::full(ancestor.len(), descendant.len()) => break,
                None => band.widened(reach),
            };
            reach *= 2;
        }
        None
    }
}

/// An envelope from the first cell through `anchors` to `corner`. It is thin but for the regions that are `filled`.
fn join(anchors: &[Cell], filled: &[Region], corner: Cell) -> Envelope {
    let (mut rows, mut from) = (vec![(usize::MAX, 0); corner.0 + 1], (0, 0));
    for &to in anchors.iter().chain([&corner]) {
        let (down, across) = (to.0 - from.0, to.1 - from.1);
        for (step, (first, last)) in rows[from.0..=to.0].iter_mut().enumerate() {
            let on_line = || from.1 + (step as u128 * across as u128 / down as u128) as usize;
            let ends = if down.min(across) <= THICKEST { (from.1, to.1) } else { (on_line(), on_line()) };
            (*first, *last) = (ends.0.min(*first), ends.1.max(*last));
        }
        from = to;
    }
    for Region { from, to } in filled {
        for (first, last) in &mut rows[from.0..=to.0] {
            *first = from.1.min(*first);
            *last = to.1.max(*last);
        }
    }
    Envelope::covering(&rows, corner.1)
}

/// Widens `band` by `reach` rows and columns wherever `visited` touches its edge. `None` if it never does.
fn widened_where_touched(band: &Envelope, visited: &Envelope, reach: usize) -> Option<Envelope> {
    let spans = band.spans();
    let (bottom, right) = (spans.len() - 1, spans[spans.len() - 1].last);
    let mut rows: Vec<_> = spans.iter().map(|span| (span.first, span.last)).collect();
    let mut touched = false;
    for (row, span) in visited.spans().iter().enumerate() {
        // Edges never move left, so the rows below and above have the nearest ones.
        let (below, above) = (spans[(row + 1).min(bottom)].first, spans[row.saturating_sub(1)].last);
        if (below > 0 && span.first <= below) || (above < right && span.last >= above) {
            touched = true;
            // These two corners are enough, since covering them fills in the rest.
            let first = &mut rows[(row + reach).min(bottom)].0;
            *first = span.first.saturating_sub(reach).min(*first);
            let last = &mut rows[row.saturating_sub(reach)].1;
            *last = (span.last + reach).min(right).max(*last);
        }
    }
    touched.then(|| Envelope::covering(&rows, right))
}
