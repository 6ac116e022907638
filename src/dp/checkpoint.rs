//! Checkpointing, which makes memory grow as the square root of a Forward table's length.
//!
//! The rows are cut into *segments*, and Forward keeps one row for each. Backward and traceback refill one
//! segment at a time from its checkpoint, which at most doubles the work of Forward.

use std::ops::Range;

/// The size of a segment, unless the square root calls for more. Up to the last-level cache, storing is
/// faster than refilling.
pub(super) const SEGMENT_BYTES: usize = 8 << 20;

/// The number of rows in a segment, for rows of one size.
pub(super) fn segment_rows(rows: usize, row_bytes: usize) -> usize {
    let bytes = if cfg!(test) { 1 << 9 } else { SEGMENT_BYTES };
    (bytes / row_bytes).max(rows.isqrt()).min(rows).max(1)
}

/// The same for a lattice, whose layers are costly to refill: it is kept whole unless it is very large.
pub(super) fn segment_layers(layers: usize, table_bytes: usize) -> usize {
    if table_bytes <= if cfg!(test) { 1 << 12 } else { 128 << 20 } { 1 } else { layers.isqrt() }
}

/// Cuts rows that lie between these `offsets` into segments of about this `size`. The last segment is never
/// refilled, so the cuts start from the end to make it a full one.
pub(super) fn segments(offsets: &[usize], size: usize) -> Vec<Range<usize>> {
    let (mut segments, mut end) = (Vec::new(), offsets.len() - 1);
    let size = size.max(offsets[end] / end.isqrt());
    while end > 0 {
        let start = offsets[..end].partition_point(|&offset| offsets[end] - offset > size).min(end - 1);
        segments.push(start..end);
        end = start;
    }
    segments.reverse();
    segments
}
