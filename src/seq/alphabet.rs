//! Alphabets, their ambiguity codes, and their detection from data.

use std::fmt;

use serde::{Deserialize, Serialize};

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
}

/// Each word is an ambiguity code, followed by the residues that it stands for.
const NUCLEOTIDE_AMBIGUITIES: &str = "RAG YCT SCG WAT KGT MAC BCGT DAGT HACT VACG";
const PROTEIN_AMBIGUITIES: &str = "BND ZQE JIL";

impl Alphabet {
    /// The residues, in order.
    pub fn letters(&self) -> &str {
        match self {
            Self::Dna => "ACGT",
            Self::Rna => "ACGU",
            Self::Protein => "ARNDCQEGHILKMFPSTWYV",
            Self::Custom(letters) => letters,
        }
    }

    /// The number of residues.
    pub fn size(&self) -> usize {
        self.letters().len()
    }

    pub(crate) fn is_nucleotide(&self) -> bool {
        matches!(self, Self::Dna | Self::Rna)
    }

    pub(crate) fn validate(&self) -> Result<()> {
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

    /// DNA, RNA or protein, whichever these rows look like.
    pub(crate) fn detect<'a>(rows: impl IntoIterator<Item = &'a [u8]>) -> Self {
        let mut seen = [0usize; 256];
        for &letter in rows.into_iter().flatten() {
            seen[usize::from(letter.to_ascii_uppercase())] += 1;
        }
        let count = |letters: &[u8]| letters.iter().map(|&letter| seen[usize::from(letter)]).sum::<usize>();
        let plain = count(b"ACGTUN");
        let ambiguous = count(b"RYSWKMBDHV");
        let protein_only = count(b"EFIJLOPQZ");
        // A stray letter in DNA should be reported as such, not turn the data into protein.
        let nucleotide = plain >= 9 * (ambiguous + protein_only) || (protein_only == 0 && plain >= ambiguous);
        match nucleotide {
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
            Self::Custom(letters) => write!(f, "\"{letters}\""),
        }
    }
}

/// Numbers for the letters of an alphabet. The residues come first, then the ambiguity codes.
#[derive(Debug, Clone)]
pub(crate) struct Codes {
    residues: usize,
    by_letter: [Option<u8>; 256],
    members: Vec<Vec<usize>>,
}

impl Codes {
    pub fn new(alphabet: &Alphabet) -> Self {
        let residues = alphabet.size();
        let mut codes = Self { residues, by_letter: [None; 256], members: Vec::new() };
        for (residue, letter) in alphabet.letters().bytes().enumerate() {
            codes.add(&[letter], vec![residue]);
        }
        let (aliases, ambiguities, wildcards): (&[(u8, u8)], _, &[u8]) = match alphabet {
            Alphabet::Dna => (&[(b'U', b'T')], NUCLEOTIDE_AMBIGUITIES, b"NX?"),
            Alphabet::Rna => (&[(b'T', b'U')], NUCLEOTIDE_AMBIGUITIES, b"NX?"),
            // Selenocysteine and pyrrolysine read as the residues they derive from.
            Alphabet::Protein => (&[(b'U', b'C'), (b'O', b'K')], PROTEIN_AMBIGUITIES, b"X?"),
            Alphabet::Custom(_) => (&[], "", b"?"),
        };
        for &(alias, letter) in aliases {
            codes.by_letter[usize::from(alias)] = codes.code(letter);
        }
        for (letter, members) in ambiguities.split_terminator(' ').map(|word| word.split_at(1)) {
            let members = members.bytes().filter_map(|member| codes.code(member)).map(usize::from).collect();
            codes.add(letter.as_bytes(), members);
        }
        codes.add(wildcards, (0..residues).collect());
        for upper in b'A'..=b'Z' {
            let cases = [usize::from(upper), usize::from(upper.to_ascii_lowercase())];
            let either = codes.by_letter[cases[0]].or(codes.by_letter[cases[1]]);
            for case in cases {
                codes.by_letter[case] = codes.by_letter[case].or(either);
            }
        }
        codes
    }

    fn add(&mut self, letters: &[u8], members: Vec<usize>) {
        for &letter in letters {
            self.by_letter[usize::from(letter)] = Some(self.members.len() as u8);
        }
        self.members.push(members);
    }

    pub fn code(&self, letter: u8) -> Option<u8> {
        self.by_letter[usize::from(letter)]
    }

    /// The number of codes, ambiguous ones included.
    pub fn len(&self) -> usize {
        self.members.len()
    }

    pub fn residues(&self) -> usize {
        self.residues
    }

    /// The residues that a code stands for.
    pub fn members(&self, code: usize) -> &[usize] {
        &self.members[code]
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

    #[test]
    fn codes_cover_case_aliases_and_ambiguity() {
        let rna = Codes::new(&Alphabet::Rna);
        assert_eq!(rna.code(b't'), Some(3));
        assert_eq!(rna.members(usize::from(rna.code(b'y').unwrap())), [1, 3]);
        assert_eq!(rna.code(b'E'), None);
        let custom = Codes::new(&Alphabet::Custom("aAb".into()));
        assert_eq!([b'a', b'A', b'B'].map(|letter| custom.code(letter)), [Some(0), Some(1), Some(2)]);
    }
}
