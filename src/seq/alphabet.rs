//! Alphabets, their ambiguity codes, and their detection from data.

use std::collections::BTreeSet;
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

    /// Whether a code is the one for a residue that is not known at all.
    pub fn is_wildcard(&self, code: u8) -> bool {
        usize::from(code) + 1 == self.members.len()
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
