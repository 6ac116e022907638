//! The records that are held in memory: a pair's rows, a family, and a single sequence with its labels.

use std::ops::Range;
use std::sync::Arc;

use crate::Error;
use crate::dp::Symbol;
use crate::seq::{Alphabet, Column, Spelling};
use crate::text::shorten;
use crate::tree::{RootDoubt, Tree};

/// A sequence without its gaps.
#[derive(Debug, Clone)]
pub(crate) struct Sequence {
    pub name: String,
    pub header: String,
    /// As the file has them. A codon has three.
    pub letters: Vec<u8>,
    pub codes: Vec<u8>,
    pub file: Arc<str>,
    pub line: usize,
    /// The length with gaps.
    pub width: usize,
    /// The branch length in the header, if it holds one.
    pub time: Option<f64>,
    /// Whether lower case marks insertions, whose columns are only a [guess](super::insertions).
    pub is_from_profile: bool,
}

impl Sequence {
    /// With only these residues.
    pub fn only(&self, residues: impl Iterator<Item = usize>) -> Self {
        let span = self.letters.len() / self.codes.len().max(1);
        let mut letters = Vec::new();
        let mut codes = Vec::new();
        for residue in residues {
            letters.extend_from_slice(&self.letters[residue * span..][..span]);
            codes.push(self.codes[residue]);
        }
        let (name, header, file) = (self.name.clone(), self.header.clone(), self.file.clone());
        Self { name, header, letters, codes, file, ..*self }
    }
}

/// A pair's two sequences and their alignment.
#[derive(Debug, Clone)]
pub(crate) struct Rows {
    pub ancestor: Arc<Sequence>,
    pub descendant: Arc<Sequence>,
    /// The rows as an alignment, if they are equally long.
    pub columns: Option<Vec<Column>>,
}

impl Rows {
    pub fn names(&self) -> [String; 2] {
        [self.ancestor.name.clone(), self.descendant.name.clone()]
    }

    /// With the descendant as the ancestor.
    pub fn reversed(&self) -> Self {
        let reversed = |column: &Column| match column {
            Column::Match => Column::Match,
            Column::Delete => Column::Insert,
            Column::Insert => Column::Delete,
        };
        let columns = self.columns.as_ref().map(|columns| columns.iter().map(reversed).collect());
        Self { ancestor: self.descendant.clone(), descendant: self.ancestor.clone(), columns }
    }

    pub fn to_family(&self) -> Family {
        let positions = |columns: &Vec<Column>| {
            let without = |gap| (0..columns.len()).filter(|&at| columns[at] != gap).collect();
            vec![without(Column::Insert), without(Column::Delete)]
        };
        let sequences = vec![self.ancestor.clone(), self.descendant.clone()];
        Family { columns: self.columns.as_ref().map(positions), ..Family::unaligned(sequences) }
    }

    /// `` `a` and `b` ``.
    pub fn quoted(&self) -> String {
        format!("`{}` and `{}`", self.ancestor.name, self.descendant.name)
    }

    /// Points `error` at the ancestor's header.
    pub fn at(&self, error: Error) -> Error {
        error.at(&self.ancestor.file, self.ancestor.line)
    }
}

/// Where a family's sequences sit on a tree. The tree may have other leaves too.
#[derive(Debug, Clone)]
pub(crate) struct Placement {
    /// Shared by all the families that one tree file serves.
    pub tree: Arc<Tree>,
    /// Each sequence's node.
    pub leaves: Vec<usize>,
}

/// Sequences that are scored together.
#[derive(Debug, Clone)]
pub(crate) struct Family {
    /// At least one, in the order of the file.
    pub sequences: Vec<Arc<Sequence>>,
    /// The column of each residue of each sequence, if the rows are equally long.
    pub columns: Option<Vec<Vec<usize>>>,
    pub placement: Option<Placement>,
    pub root_doubt: RootDoubt,
}

impl Family {
    /// With no columns and no tree.
    pub fn unaligned(sequences: Vec<Arc<Sequence>>) -> Self {
        Self { sequences, columns: None, placement: None, root_doubt: RootDoubt::None }
    }
    pub fn names(&self) -> Vec<String> {
        self.sequences.iter().map(|sequence| sequence.name.clone()).collect()
    }

    /// The family of some of the rows.
    pub fn only(&self, rows: &[usize]) -> Self {
        fn select<T: Clone>(all: &[T], rows: &[usize]) -> Vec<T> {
            rows.iter().map(|&row| all[row].clone()).collect()
        }
        let placed =
            |all: &Placement| Placement { tree: all.tree.clone(), leaves: select(&all.leaves, rows) };
        Self {
            sequences: select(&self.sequences, rows),
            columns: self.columns.as_ref().map(|columns| select(columns, rows)),
            placement: self.placement.as_ref().map(placed),
            ..*self
        }
    }

    /// The codes of one row, as the symbols that a lattice reads.
    pub fn tape(&self, row: usize) -> Vec<Symbol> {
        self.sequences[row].codes.iter().map(|&code| code.into()).collect()
    }

    /// The letters in which to write ancestors. A model for DNA serves RNA too, which should keep its spelling.
    pub fn spelling(&self, alphabet: &Alphabet) -> Spelling {
        let letters = self.sequences.iter().flat_map(|sequence| &sequence.letters);
        let uses = |wanted: u8| letters.clone().any(|letter| letter.eq_ignore_ascii_case(&wanted));
        let is_rna = matches!(alphabet, Alphabet::Dna | Alphabet::Codon(_)) && uses(b'U') && !uses(b'T');
        if is_rna { Spelling::new(alphabet).with_uracil() } else { Spelling::new(alphabet) }
    }

    /// `` `a`, `b`, `c` ``, cut short if there are many.
    pub fn quoted(&self) -> String {
        shorten(&format!("`{}`", self.names().join("`, `")), 100)
    }

    /// Points `error` at the first header.
    pub fn at(&self, error: Error) -> Error {
        error.at(&self.sequences[0].file, self.sequences[0].line)
    }
}

/// A record of one sequence, with what is known of the states that emitted it.
#[derive(Debug, Clone)]
pub(crate) struct SingleSequence {
    pub sequence: Arc<Sequence>,
    /// Disjoint intervals in order, each with the index of its label in the data set's labels.
    pub intervals: Vec<(Range<usize>, usize)>,
}

impl SingleSequence {
    pub fn unlabelled(sequence: Arc<Sequence>) -> Self {
        Self { sequence, intervals: Vec::new() }
    }

    pub fn to_family(&self) -> Family {
        Family::unaligned(vec![self.sequence.clone()])
    }
}
