//! Alphabets, their ambiguity codes, and their detection from data.

use std::collections::BTreeSet;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::genetic_code::{GeneticCode, bases_of, spell_triplet};
use super::is_gap;
use crate::{Error, Result};

/// The residues that a model emits. Distributions and tables list them in the order of [`Alphabet::letters`].
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Alphabet {
    /// `ACGT`. `U` reads as `T`.
    Dna,
    /// `ACGU`. `T` reads as `U`.
    Rna,
    /// `ARNDCQEGHILKMFPSTWYV`, the order of the published rate tables.
    Protein,
    /// Any printable ASCII characters.
    Custom(String),
    /// The codons of NCBI's genetic code with this number, from `AAA` to `TTT` without the stops. Files hold them as DNA.
    Codon(u8),
}

/// Each word is an ambiguity code, followed by the residues that it stands for.
pub(super) const NUCLEOTIDE_AMBIGUITIES: &str = "RAG YCT SCG WAT KGT MAC BCGT DAGT HACT VACG";
pub(super) const PROTEIN_AMBIGUITIES: &str = "BND ZQE JIL";

impl Alphabet {
    /// The residues, in order. For codons, these are the letters that spell them: see [`Alphabet::residues`].
    pub fn letters(&self) -> &str {
        match self {
            Self::Dna | Self::Codon(_) => "ACGT",
            Self::Rna => "ACGU",
            Self::Protein => "ARNDCQEGHILKMFPSTWYV",
            Self::Custom(letters) => letters,
        }
    }

    /// The number of residues.
    pub fn size(&self) -> usize {
        self.genetic_code().map_or(self.letters().len(), |code| code.triplets.len())
    }

    /// The residues in order, each as it is spelt.
    pub fn residues(&self) -> Vec<String> {
        match self.genetic_code() {
            Some(code) => code.triplets.iter().copied().map(spell_triplet).collect(),
            None => self.letters().chars().map(String::from).collect(),
        }
    }

    /// The residues as one text, with spaces between codons.
    pub(crate) fn listing(&self) -> String {
        self.residues().join(if self.span() > 1 { " " } else { "" })
    }

    /// The letters that spell one residue.
    pub(crate) fn span(&self) -> usize {
        if matches!(self, Self::Codon(_)) { 3 } else { 1 }
    }

    /// For each residue, the places of its letters among [`Alphabet::letters`].
    pub(crate) fn spellings(&self) -> Vec<Vec<usize>> {
        match self.genetic_code() {
            Some(code) => code.triplets.iter().copied().map(|triplet| bases_of(triplet).to_vec()).collect(),
            None => (0..self.size()).map(|residue| vec![residue]).collect(),
        }
    }

    pub(crate) fn genetic_code(&self) -> Option<&'static GeneticCode> {
        if let &Self::Codon(number) = self { GeneticCode::numbered(number).ok() } else { None }
    }

    pub(crate) fn is_nucleotide(&self) -> bool {
        matches!(self, Self::Dna | Self::Rna)
    }

    pub(crate) fn validate(&self) -> Result<()> {
        if let &Self::Codon(number) = self {
            return GeneticCode::numbered(number).map(drop);
        }
        let letters = self.letters().as_bytes();
        if letters.is_empty() {
            return Err(Error::model("the alphabet has no letters"));
        }
        for (position, &letter) in letters.iter().enumerate() {
            if !letter.is_ascii_graphic() || is_gap(letter) || b">;?".contains(&letter) {
                let cause = "an alphabet holds printable ASCII characters other than - . ~ > ; ?";
                return Err(Error::model(cause));
            }
            if letters[..position].contains(&letter) {
                return Err(Error::model(format!("the alphabet lists `{}` twice", char::from(letter))));
            }
        }
        Ok(())
    }

    /// The letter that stands for exactly the residues in `set`, or else `?`.
    pub(crate) fn code_for(&self, set: &str) -> char {
        let members = |text: &str| {
            let letters =
                text.chars().filter(char::is_ascii_alphabetic).map(|letter| letter.to_ascii_uppercase());
            BTreeSet::from_iter(
                letters.map(|letter| if letter == 'U' && self.is_nucleotide() { 'T' } else { letter }),
            )
        };
        let (wanted, codes) =
            (members(set), if self.is_nucleotide() { NUCLEOTIDE_AMBIGUITIES } else { PROTEIN_AMBIGUITIES });
        let code =
            codes.split(' ').find(|word| members(&word[1..]) == wanted).and_then(|word| word.chars().next());
        code.or(wanted.first().copied().filter(|_| wanted.len() == 1)).unwrap_or('?')
    }

    /// DNA, RNA or protein, whichever these rows look like.
    pub(crate) fn detect<'a>(rows: impl IntoIterator<Item = &'a [u8]>) -> Self {
        const PROTEIN_ONLY: &[u8] = b"EFIJLOPQZ";
        let count = |seen: &[usize; 256], letters: &[u8]| -> usize {
            letters.iter().map(|&letter| seen[usize::from(letter)]).sum()
        };
        let (mut seen, mut all_rows, mut protein_rows, mut methionine_rows) = ([0; 256], 0, 0, 0);
        for row in rows {
            let Some(first) = row.iter().find(|&&letter| !is_gap(letter)) else { continue };
            let before = count(&seen, PROTEIN_ONLY);
            row.iter().for_each(|letter| seen[usize::from(letter.to_ascii_uppercase())] += 1);
            all_rows += 1;
            protein_rows += usize::from(count(&seen, PROTEIN_ONLY) > before);
            methionine_rows += usize::from(first.eq_ignore_ascii_case(&b'M'));
        }
        let count = |letters: &[u8]| count(&seen, letters);
        let (bases, ambiguous, protein_only) = (count(b"ACGTU"), count(b"RYSWKMBDHV"), count(PROTEIN_ONLY));
        let (others, plain) = (ambiguous + protein_only, bases + count(b"N"));
        // A stray letter in DNA should be reported as such, not turn the data into protein.
        let is_mostly_bases = plain >= 9 * others || (protein_only == 0 && plain >= ambiguous);

        // Proteins can be rich in N, G, A, T and C too. These signs tell them from DNA, given enough letters.
        let by_base = [&b"A"[..], b"C", b"G", b"TU"].map(count);
        let is_skewed = by_base.iter().any(|&base| 50 * base < bases || 5 * base > 3 * bases);
        let kinds = PROTEIN_ONLY.iter().filter(|&&letter| count(&[letter]) > 0).count();
        let is_biased_protein = plain + others >= 30
            && (others > bases
                || (is_skewed && 50 * others > bases)
                || (kinds > 1 && 9 * protein_only > bases)
                || (all_rows > 1
                    && ((kinds > 1 && 2 * protein_rows > all_rows) || methionine_rows == all_rows)));
        match is_mostly_bases && !is_biased_protein {
            false => Self::Protein,
            true if count(b"U") > count(b"T") => Self::Rna,
            true => Self::Dna,
        }
    }
}

impl fmt::Display for Alphabet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Dna => f.write_str("DNA"),
            Self::Rna => f.write_str("RNA"),
            Self::Protein => f.write_str("protein"),
            Self::Codon(1) => f.write_str("codon"),
            Self::Codon(number) => write!(f, "codon (code {number})"),
            Self::Custom(letters) => write!(f, "\"{letters}\""),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn detects_each_alphabet() {
        let detect = |text: &str| Alphabet::detect([text.as_bytes()]);
        assert_eq!(detect("acgt--NNRYacgt"), Alphabet::Dna);
        assert_eq!(detect("ACGUUA"), Alphabet::Rna);
        assert_eq!(detect("MKVLAAGIE"), Alphabet::Protein);
        assert_eq!(detect("ACGTACGTACGTACGTACGTE"), Alphabet::Dna);
    }
}
