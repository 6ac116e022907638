//! Between the iterations of a fit, fills only the cells that each unaligned pair's posterior has reached.
//!
//! The first E-step fills the whole table and keeps the envelope. Before the fit is called converged, the whole
//! table is filled again, and the envelope takes in whatever the posterior has moved to.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::data::{Dataset, Pair};
use crate::dp::Envelope;
use crate::likelihood::options::{Options, WIDE_BAND};

/// On a smaller table there is too little to gain, unless it is a read's, whose posterior is narrow.
const LEAST_CELLS: usize = 40_000;

/// What an envelope takes for each residue of the ancestor.
const ROW_BYTES: usize = 24;

/// For each record, its envelope once it has one. Clones share them. By default there is room for none.
#[derive(Clone, Default)]
pub(crate) struct PosteriorEnvelopes(pub(super) Arc<[Mutex<Option<Envelope>>]>);

impl PosteriorEnvelopes {
    /// Room for the envelopes, if whole tables or the wide bands of reads would otherwise be filled, and the envelopes would fit.
    pub fn new(data: &Dataset, options: &Options) -> Self {
        let is_of_reads = data.is_placed && options.band_for(data).is_some_and(|band| band >= WIDE_BAND);
        let has_room = (is_of_reads || options.allows_whole_table(data))
            && data.ancestor_residues().saturating_mul(ROW_BYTES) <= options.memory_limit;
        Self((0..data.len()).filter(|_| has_room).map(|_| Mutex::new(None)).collect())
    }

    /// The envelope of the pair with this index, if the pair is large enough to have one.
    pub(super) fn lock(&self, index: usize, pair: &Pair) -> Option<MutexGuard<'_, Option<Envelope>>> {
        let cells = pair.lengths[0].saturating_mul(pair.lengths[1]);
        Some(
            self.0
                .get(index)
                .filter(|_| cells >= LEAST_CELLS || pair.flanks.is_some())?
                .lock()
                .unwrap_or_else(PoisonError::into_inner),
        )
    }
}
