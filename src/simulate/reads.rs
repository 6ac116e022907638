//! Draws pieces of a reference, for reads to descend from, and writes reads as FASTQ.

use std::path::Path;

use rand::RngExt;

use super::{Branch, Site};
use crate::io::Text;
use crate::io::alignment::mapped::NamedSequences;
use crate::random::Random;
use crate::seq::{Alphabet, Codes, Column, reverse_complement};
use crate::{Error, Result};

const BEST_QUALITY: f64 = 40.0;

#[derive(Debug)]
pub(super) struct Reference {
    pub file: String,
    sequences: Vec<(String, Vec<u8>)>,
    /// The bases up to the end of each sequence.
    ends: Vec<usize>,
    codes: Codes,
}

impl Reference {
    pub fn read(path: &Path) -> Result<Self> {
        let (named, codes) = (NamedSequences::new(&Text::read(path)?)?, Codes::new(&Alphabet::Dna));
        let fault = |cause: String| Err(Error::data(cause).in_file(&named.file));
        let (mut sequences, mut ends) = (Vec::new(), Vec::new());
        for (name, bases) in named.iter().filter(|(_, bases)| !bases.is_empty()) {
            if let Some(&letter) = bases.iter().find(|&&letter| codes.code(letter).is_none()) {
                return fault(format!("`{name}` has `{}`, which is not a nucleotide", char::from(letter)));
            }
            ends.push(ends.last().unwrap_or(&0) + bases.len());
            sequences.push((name.to_owned(), bases.to_vec()));
        }
        if sequences.is_empty() {
            return fault("the reference has no bases".to_owned());
        }
        Ok(Self { file: named.file.clone(), sequences, ends, codes })
    }

    /// The length of its shortest sequence.
    pub fn shortest(&self) -> usize {
        self.sequences.iter().map(|(_, bases)| bases.len()).min().unwrap_or(0)
    }

    /// Gives the `sites` the bases of a random piece, on either strand, and says which piece that is. The sites are cut to the
    /// length of its sequence, and keep their own bases where it has an ambiguous one.
    pub fn copy_piece(&self, sites: &mut Vec<Site>, random: &mut Random) -> String {
        let anywhere = random.random_range(0..self.ends[self.ends.len() - 1]);
        let (name, bases) = &self.sequences[self.ends.partition_point(|&end| end <= anywhere)];
        sites.truncate(bases.len());
        let (start, is_reversed) =
            (random.random_range(0..=bases.len() - sites.len()), random.random_bool(0.5));
        let mut piece = bases[start..][..sites.len()].to_vec();
        if is_reversed {
            reverse_complement(&mut piece);
        }
        for (site, letter) in sites.iter_mut().zip(piece) {
            site.residue = self.codes.code(letter).filter(|&code| code < 4).unwrap_or(site.residue);
        }
        format!("{name}:{}-{} strand={}", start + 1, start + sites.len(), if is_reversed { '-' } else { '+' })
    }
}

/// Every base gets the quality that stands for the whole read's rate of error.
pub(super) fn fastq(header: &str, ancestor: &[Site], branch: &Branch, letters: &[u8]) -> String {
    let (mut errors, mut row, mut position) = (0.0, 0, 0);
    for &column in &branch.columns {
        errors += f64::from(
            column != Column::Match || ancestor[row].residue != branch.descendant[position].residue,
        );
        (row, position) = (row + column.advance().0, position + column.advance().1);
    }
    let quality = (-10.0 * (errors / branch.columns.len() as f64).log10()).min(BEST_QUALITY).round() as u8;
    let qualities = char::from(b'!' + quality).to_string().repeat(letters.len());
    format!("@{header}\n{}\n+\n{qualities}\n", String::from_utf8_lossy(letters))
}
