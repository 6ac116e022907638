//! Where an envelope's rows lie among the blocks of columns, and among the strips of match emissions.

use std::ops::Range;

use super::super::Task;
use super::number::LANES;

pub struct RowLayout {
    /// The blocks of the row's span and of one more column on each side, which shifts pass through.
    pub blocks: Range<usize>,
    /// The span's columns, counted from the start of the first block.
    pub span: Range<usize>,
    /// Where the match emissions of the first block stand.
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
    pub fn new(task: Task<'_>) -> Self {
        let (spans, codes) = (task.envelope.spans(), task.machine.codes());
        let mut columns = vec![[codes as u8; LANES]; (task.descendant.len() + 1) / LANES + 1];
        columns.as_flattened_mut()[1..=task.descendant.len()].copy_from_slice(task.descendant);

        let mut rows = Vec::with_capacity(spans.len());
        let mut used = vec![false; codes + 1];
        let key =
            |index: usize| if spans[index].may_match { usize::from(task.ancestor[index - 1]) } else { codes };
        for (index, span) in spans.iter().enumerate() {
            let blocks = span.first.saturating_sub(1) / LANES..(span.last + 1) / LANES + 1;
            let span = span.first - blocks.start * LANES..span.last + 1 - blocks.start * LANES;
            let residue = index.checked_sub(1).map_or(0, |position| usize::from(task.ancestor[position]));
            rows.push(RowLayout { blocks, span, strip_start: 0, residue });
            used[key(index)] = true;
        }
        let own_blocks: usize = rows.iter().map(|row| row.blocks.len()).sum();
        let share = used.iter().filter(|&&used| used).count() * columns.len() < own_blocks;

        let mut strips: Vec<Strip> = Vec::new();
        let mut shared = vec![None; used.len()];
        for (index, row) in rows.iter_mut().enumerate() {
            let strip = shared[key(index)].unwrap_or_else(|| {
                let blocks = if share { 0..columns.len() } else { row.blocks.clone() };
                let start = strips.last().map_or(0, |last| last.start + last.blocks.len());
                strips.push(Strip { residue: spans[index].may_match.then_some(row.residue), blocks, start });
                strips.len() - 1
            });
            shared[key(index)] = share.then_some(strip);
            row.strip_start = strips[strip].start + row.blocks.start - strips[strip].blocks.start;
        }
        Self { rows, strips, columns }
    }

    /// The blocks in all strips.
    pub fn strip_blocks(&self) -> usize {
        self.strips.last().map_or(0, |last| last.start + last.blocks.len())
    }
}

/// The blocks that two rows share.
pub fn overlap(a: &Range<usize>, b: &Range<usize>) -> Range<usize> {
    let start = b.start.clamp(a.start, a.end);
    start..b.end.clamp(start, a.end)
}
