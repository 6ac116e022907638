//! Where an envelope's rows lie among the blocks of columns, and among the strips of match emissions.

use std::ops::Range;

use super::block::LANES;
use crate::dp::envelope::Span;
use crate::dp::pair::PairTask;

pub struct RowLayout {
    /// The blocks of the row's span and of one more column on each side, which shifts pass through.
    pub blocks: Range<usize>,
    /// The span's columns, counted from the start of the first block.
    pub span: Range<usize>,
    /// Where the match emissions of the first block are.
    pub strip_start: usize,
    /// The code of the row's residue; any code in row 0.
    pub residue: usize,
}

/// The match emissions of one residue of the ancestor against some blocks of the descendant.
pub struct Strip {
    /// `None` for rows that no match may enter.
    pub residue: Option<usize>,
    pub blocks: Range<usize>,
    pub start: usize,
}

pub struct Layout {
    pub rows: Vec<RowLayout>,
    pub strips: Vec<Strip>,
    /// The descendant's code in each column. Columns with no residue have a code past the last.
    pub columns: Vec<[u8; LANES]>,
}

impl Layout {
    /// Rows with the same residue share a strip over all columns, unless the envelope is so narrow that
    /// a strip for each row is smaller.
    pub fn new(task: PairTask<'_>) -> Self {
        let (spans, codes) = (task.envelope.spans(), task.machine.codes());
        let mut columns = vec![[codes as u8; LANES]; (task.descendant.len() + 1) / LANES + 1];
        columns.as_flattened_mut()[1..=task.descendant.len()].copy_from_slice(task.descendant);

        let key =
            |index: usize| if spans[index].may_match { usize::from(task.ancestor[index - 1]) } else { codes };
        let (mut used, mut row_blocks) = (vec![false; codes + 1], 0);
        let place = |(index, span): (usize, &Span)| {
            let blocks = span.first.saturating_sub(1) / LANES..(span.last + 1) / LANES + 1;
            let span = span.first - blocks.start * LANES..span.last + 1 - blocks.start * LANES;
            let residue = index.checked_sub(1).map_or(0, |position| usize::from(task.ancestor[position]));
            let strip_start = row_blocks;
            (used[key(index)], row_blocks) = (true, row_blocks + blocks.len());
            RowLayout { blocks, span, strip_start, residue }
        };
        let mut rows: Vec<RowLayout> = spans.iter().enumerate().map(place).collect();

        let strip =
            |key: usize, blocks, start| Strip { residue: (key < codes).then_some(key), blocks, start };
        let mut strips = Vec::new();
        if used.iter().filter(|&&used| used).count() * columns.len() < row_blocks {
            let mut starts = vec![0; used.len()];
            for key in (0..used.len()).filter(|&key| used[key]) {
                starts[key] = strips.len() * columns.len();
                strips.push(strip(key, 0..columns.len(), starts[key]));
            }
            for (index, row) in rows.iter_mut().enumerate() {
                row.strip_start = starts[key(index)] + row.blocks.start;
            }
        } else {
            for (index, row) in rows.iter().enumerate() {
                strips.push(strip(key(index), row.blocks.clone(), row.strip_start));
            }
        }
        Self { rows, strips, columns }
    }
}

/// The blocks that two rows share.
pub fn overlap(a: &Range<usize>, b: &Range<usize>) -> Range<usize> {
    let start = b.start.clamp(a.start, a.end);
    start..b.end.clamp(start, a.end)
}
