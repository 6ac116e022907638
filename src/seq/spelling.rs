//! Writes residues as letters. A codon takes three, so everything that is written out has three columns for it.

use std::collections::BTreeMap;
use std::iter::repeat_n;

use super::{Alphabet, Column, UNSEEN_BASE};
use crate::random::choose_or_best;

fn written(letter: u8) -> char {
    if letter == UNSEEN_BASE { '-' } else { letter.into() }
}

pub(crate) struct Spelling {
    letters: Vec<u8>,
    /// For each residue, the places of its letters.
    residues: Vec<Vec<usize>>,
    /// The letters in each residue.
    pub span: usize,
}

impl Spelling {
    pub fn new(alphabet: &Alphabet) -> Self {
        Self { letters: alphabet.letters().into(), residues: alphabet.spellings(), span: alphabet.span() }
    }

    /// With `U` for `T`.
    pub fn with_uracil(self) -> Self {
        Self { letters: Alphabet::Rna.letters().into(), ..self }
    }

    pub fn residues(&self) -> usize {
        self.residues.len()
    }

    pub fn letters_of(&self, residue: usize) -> impl Iterator<Item = u8> {
        self.residues[residue].iter().map(|&place| self.letters[place])
    }

    /// The letters of the residue with the greatest weight.
    pub fn best(&self, weights: &[f64]) -> impl Iterator<Item = u8> + use<'_> {
        self.letters_of(choose_or_best(weights.iter().copied(), None))
    }

    /// From a weight for each residue, one for each letter at each of its places.
    pub fn by_letter(&self, weights: &[f64]) -> Vec<Vec<f64>> {
        let mut sums = vec![vec![0.0; self.letters.len()]; self.span];
        for (places, weight) in self.residues.iter().zip(weights) {
            sums.iter_mut().zip(places).for_each(|(sums, &place)| sums[place] += weight);
        }
        sums
    }

    /// A stop is no residue, so a model can only guess a sense codon in its place. If most of the rows `below` an
    /// ancestor have a stop where its `row` ends, this writes their commonest there. It returns that column, and each
    /// letter's share of those stops at each of the three places.
    pub fn end_with_stop<'a>(
        &self,
        row: &mut String,
        below: impl Iterator<Item = &'a String>,
    ) -> Option<(usize, [[f64; 4]; 3])> {
        let column = row.trim_end_matches('-').len().checked_sub(3).filter(|_| self.span == 3)?;
        let codons = below.map(|row| &row.as_bytes()[column..][..3]).filter(|codon| codon[0] != b'-');
        let base = |letter: &u8| b"ACGTU".iter().position(|base| base.eq_ignore_ascii_case(letter));
        let (mut stops, mut present) = (BTreeMap::new(), 0);
        for codon in codons {
            let bases: Option<Vec<usize>> = codon.iter().map(|letter| Some(base(letter)?.min(3))).collect();
            if let Some(stop) = bases.filter(|bases| !self.residues.contains(bases)) {
                *stops.entry(stop).or_insert(0) += 1;
            }
            present += 1;
        }
        let total = Some(stops.values().sum::<u32>()).filter(|total| 2 * total > present)?;
        let (commonest, _) = stops.iter().rev().max_by_key(|&(_, count)| count)?;
        let letters = String::from_iter(commonest.iter().map(|&base| char::from(self.letters[base])));
        row.replace_range(column..column + 3, &letters);
        let mut shares = [[0.0; 4]; 3];
        for (stop, &count) in &stops {
            (0..3).for_each(|place| shares[place][stop[place]] += f64::from(count) / f64::from(total));
        }
        Some((column, shares))
    }

    /// From a value for each residue or column, one for each letter.
    pub fn repeated<T: Clone>(&self, values: &[T]) -> Vec<T> {
        values.iter().flat_map(|value| repeat_n(value.clone(), self.span)).collect()
    }

    /// Lays out the letters of two ungapped sequences along `columns`.
    pub fn gapped_rows(&self, columns: &[Column], ancestor: &[u8], descendant: &[u8]) -> [String; 2] {
        [(ancestor, Column::Insert), (descendant, Column::Delete)].map(|(letters, absent)| {
            let mut letters = letters.iter().copied().map(written);
            let columns = columns.iter().flat_map(|&column| repeat_n(column, self.span));
            columns.filter_map(|column| if column == absent { Some('-') } else { letters.next() }).collect()
        })
    }

    /// A gapped row of so many columns, given the column of each residue.
    pub fn row_of_places(&self, letters: &[u8], places: &[usize], width: usize) -> String {
        let mut row = vec![b'-'; width * self.span];
        for (&place, letters) in places.iter().zip(letters.chunks(self.span)) {
            row[place * self.span..][..self.span].copy_from_slice(letters);
        }
        row.into_iter().map(written).collect()
    }
}
