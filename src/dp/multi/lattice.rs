//! The cells that paths may visit, and the columns that lead from one to another.
//!
//! A cell is a count of the residues written to each tape. A *row* is a run of cells that differ only on
//! the last tape. Rows come in *layers*, and each is reached only from its own layer and the one before.

use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::machine::{TapeSet, tapes_of};

/// The content of one position of a tape. The emissions give it its meaning.
pub(crate) type Symbol = u32;

pub(super) struct Row {
    /// The counts on the last tape.
    pub span: Range<u32>,
    /// The number of its first cell.
    pub cell: usize,
    pub links: Range<usize>,
}

/// A step from another row, or the same one, into each cell of a row.
#[derive(Clone, Copy)]
pub(super) struct Link {
    pub row: u32,
    /// The number of the column, to which the last tape's symbol is added if it `advances`.
    pub column: u32,
    pub advances: bool,
}

/// Columns that differ only on the last tape.
struct ColumnGroup {
    first_column: u32,
    pattern: TapeSet,
    symbols: Vec<Symbol>,
}

/// Paths start at its first cell and end at its last.
pub(crate) struct Lattice {
    pub(super) rows: Vec<Row>,
    pub(super) links: Vec<Link>,
    /// The first row of each layer.
    layers: Vec<usize>,
    last_tape: Vec<Symbol>,
    groups: Vec<ColumnGroup>,
    columns: u32,
}

impl Lattice {
    pub fn cells(&self) -> usize {
        self.rows.last().map_or(0, |row| row.cell + row.span.len())
    }

    pub(super) fn layers(&self) -> usize {
        self.layers.len()
    }

    pub(super) fn rows_of(&self, layer: usize) -> Range<usize> {
        self.layers[layer]..self.layers.get(layer + 1).copied().unwrap_or(self.rows.len())
    }

    pub(super) fn cells_of(&self, layer: usize) -> Range<usize> {
        let first_cell = |row: usize| self.rows.get(row).map_or(self.cells(), |row| row.cell);
        first_cell(self.rows_of(layer).start)..first_cell(self.rows_of(layer).end)
    }

    /// The number of columns, some of which may never be used.
    pub(super) fn columns(&self) -> usize {
        self.columns as usize
    }

    /// A column's pattern, and a symbol for each tape. Those outside the pattern are 0.
    pub(super) fn column(&self, column: usize) -> (TapeSet, Vec<Symbol>) {
        let group =
            &self.groups[self.groups.partition_point(|group| group.first_column as usize <= column) - 1];
        let mut symbols = group.symbols.clone();
        symbols.push(column as u32 - group.first_column);
        (group.pattern, symbols)
    }

    /// Where `link` comes from, into the cell at `position` of its row: the cell, and the column between.
    #[inline]
    pub(super) fn follow(&self, link: Link, position: u32) -> Option<(usize, usize)> {
        let (row, before) = (&self.rows[link.row as usize], position.checked_sub(link.advances.into())?);
        row.span.contains(&before).then(|| {
            let symbol = if link.advances { self.last_tape[before as usize] } else { 0 };
            (row.cell + (before - row.span.start) as usize, (link.column + symbol) as usize)
        })
    }

    /// Estimates the size of the lattice itself.
    pub fn bytes(&self) -> usize {
        let columns = 80 * self.groups.len() + 4 * self.columns();
        size_of_val(&self.rows[..]) + size_of_val(&self.links[..]) + columns
    }
}

/// Makes a lattice row by row.
pub(super) struct Builder<'a> {
    tapes: &'a [Vec<Symbol>],
    pub lattice: Lattice,
    last_symbols: u32,
    /// Each group's first column, by its symbols followed by its pattern.
    numbered: FxHashMap<Vec<u32>, u32>,
    key: Vec<u32>,
}

impl<'a> Builder<'a> {
    /// There must be at least one tape.
    pub fn new(tapes: &'a [Vec<Symbol>]) -> Self {
        let last_tape = tapes[tapes.len() - 1].clone();
        let last_symbols = last_tape.iter().max().map_or(1, |most| most + 1);
        let (rows, links, layers, groups) = Default::default();
        let lattice = Lattice { rows, links, layers, last_tape, groups, columns: 0 };
        Self { tapes, lattice, last_symbols, numbered: FxHashMap::default(), key: Vec::new() }
    }

    /// Whether the lattice takes more than so many bytes, or can no longer be numbered in 32 bits.
    pub fn exceeds(&self, bytes: usize) -> bool {
        let Lattice { rows, columns, .. } = &self.lattice;
        self.lattice.bytes() > bytes || rows.len().max(*columns as usize) > (u32::MAX / 2) as usize
    }

    pub fn start_layer(&mut self) {
        self.lattice.layers.push(self.lattice.rows.len());
    }

    /// Returns the row's number.
    pub fn add_row(&mut self, span: Range<u32>) -> u32 {
        let links = self.lattice.links.len();
        self.lattice.rows.push(Row { span, cell: self.lattice.cells(), links: links..links });
        self.lattice.rows.len() as u32 - 1
    }

    /// Links the newest row, which is at these `counts` on the other tapes, to `row` by a column with this pattern.
    pub fn add_link(&mut self, row: u32, pattern: TapeSet, counts: &[u32]) {
        let (lattice, last) = (&mut self.lattice, self.tapes.len() - 1);
        self.key.clear();
        self.key.resize(last, 0);
        for tape in tapes_of(pattern).filter(|&tape| tape < last) {
            self.key[tape] = self.tapes[tape][counts[tape] as usize - 1];
        }
        self.key.push(pattern);
        let advances = pattern >> last == 1;
        let column = self.numbered.get(&self.key).copied().unwrap_or_else(|| {
            let first_column = lattice.columns;
            lattice.groups.push(ColumnGroup { first_column, pattern, symbols: self.key[..last].to_vec() });
            lattice.columns = first_column.saturating_add(if advances { self.last_symbols } else { 1 });
            self.numbered.insert(self.key.clone(), first_column);
            first_column
        });
        lattice.links.push(Link { row, column, advances });
        lattice.rows.last_mut().into_iter().for_each(|newest| newest.links.end += 1);
    }
}
