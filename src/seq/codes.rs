//! Numbers for the letters of an alphabet, and for residues in a context.
//!
//! The *plain* codes are the residues and then the ambiguity codes. A model that looks at neighbours gives further
//! codes to the residues of a pair, one for each context that it tells apart. The recursions then need to know nothing
//! of contexts. A machine's emissions are listed by *reading*: the residues, and then the residues in a context.

use super::alphabet::{Alphabet, NUCLEOTIDE_AMBIGUITIES, PROTEIN_AMBIGUITIES};
use super::genetic_code::{GeneticCode, bases_of};
use super::pattern::Pattern;
use crate::{Error, Result};

/// The kernels keep one more byte value for a column with no residue.
const MOST_CODES: usize = u8::MAX as usize;

/// Stands for the bases that a codon at the end of a fragment lacks. No file can hold it, and it is written as a gap.
pub(crate) const UNSEEN_BASE: u8 = b' ';

/// One sequence of a pair.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Side {
    Ancestor,
    Descendant,
}

/// What a model sees of the ancestor around a residue.
#[derive(Debug, Clone, Default)]
pub(crate) enum Surroundings {
    #[default]
    Nothing,
    /// The class of the first of these patterns that holds.
    Patterns(Vec<(usize, Pattern)>),
    /// The codon that a base is in, and its place there.
    Codon(&'static GeneticCode),
}

/// A residue, with what is seen around it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Reading {
    pub residue: usize,
    pub context: Context,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Context {
    None,
    Class(usize),
    Codon {
        codon: usize,
        place: usize,
    },
    /// The descendant's last so many residues before it, as the digits of a number.
    After {
        length: u32,
        residues: usize,
    },
}

#[derive(Debug, Clone)]
pub(crate) struct Codes {
    residues: usize,
    by_letter: [Option<u8>; 256],
    /// By plain code.
    members: Vec<Vec<usize>>,
    /// If the residues are codons, the codes of their bases.
    codons: Option<Box<(Codes, &'static GeneticCode)>>,
    surroundings: Surroundings,
    /// How many of the descendant's earlier residues are seen.
    memory: u32,
    /// By side.
    readings: [Vec<Reading>; 2],
    /// Each number at its own index, so that a single reading can be lent as a list.
    numbers: Vec<usize>,
}

impl Codes {
    /// The alphabet must be valid.
    pub fn new(alphabet: &Alphabet) -> Self {
        let residues = alphabet.size();
        let plain = Vec::from_iter((0..residues).map(|residue| Reading { residue, context: Context::None }));
        let mut codes = Self {
            residues,
            by_letter: [None; 256],
            members: Vec::new(),
            codons: alphabet.genetic_code().map(|code| Box::new((Self::new(&Alphabet::Dna), code))),
            surroundings: Surroundings::Nothing,
            memory: 0,
            readings: [plain.clone(), plain],
            numbers: Vec::new(),
        };
        let letters = if codes.codons.is_some() { "" } else { alphabet.letters() }.as_bytes();
        for residue in 0..residues {
            codes.add(letters.get(residue..=residue).unwrap_or_default(), vec![residue]);
        }
        let (aliases, ambiguities, wildcards): (&[(u8, u8)], _, &[u8]) = match alphabet {
            Alphabet::Dna => (&[(b'U', b'T')], NUCLEOTIDE_AMBIGUITIES, &[b'N', b'X', b'?', UNSEEN_BASE]),
            Alphabet::Rna => (&[(b'T', b'U')], NUCLEOTIDE_AMBIGUITIES, b"NX?"),
            // Selenocysteine and pyrrolysine read as the residues they derive from.
            Alphabet::Protein => (&[(b'U', b'C'), (b'O', b'K')], PROTEIN_AMBIGUITIES, b"X?*"),
            Alphabet::Custom(_) => (&[], "", b"?"),
            Alphabet::Codon(_) => (&[], "", b""),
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

    /// With codes for these `surroundings` in the ancestor, and for this `memory` of the descendant.
    pub fn with_contexts(mut self, surroundings: Surroundings, memory: u32) -> Result<Self> {
        let (size, [above, below]) = (self.residues, &mut self.readings);
        match &surroundings {
            Surroundings::Nothing => {}
            Surroundings::Patterns(patterns) => {
                for (class, pattern) in patterns {
                    for residue in (0..size).filter(|&residue| pattern.allows(residue)) {
                        let reading = Reading { residue, context: Context::Class(*class) };
                        above.extend((!above.contains(&reading)).then_some(reading));
                    }
                }
            }
            Surroundings::Codon(code) => {
                for (codon, &triplet) in code.triplets.iter().enumerate() {
                    let reading =
                        |(place, residue)| Reading { residue, context: Context::Codon { codon, place } };
                    above.extend(bases_of(triplet).into_iter().enumerate().map(reading));
                }
            }
        }
        for length in 1..=memory {
            below.extend((0..size.pow(length + 1)).map(|word| Reading {
                residue: word % size,
                context: Context::After { length, residues: word / size },
            }));
        }
        if self.len() > MOST_CODES {
            let (needed, room) = (self.len() - self.members.len(), MOST_CODES - self.members.len());
            let cause =
                format!("the model tells {needed} residues in context apart, and the limit is {room}");
            return Err(Error::limit(cause));
        }
        Ok(Self { surroundings, memory, numbers: (0..self.len()).collect(), ..self })
    }

    /// The code of a letter, unless a residue takes three.
    pub fn code(&self, letter: u8) -> Option<u8> {
        self.by_letter[usize::from(letter)]
    }

    /// The plain codes of some letters, or else the place of the first that is not in the alphabet. A stop and a
    /// codon with an ambiguous base are not known at all.
    pub fn encode(&self, letters: &[u8]) -> std::result::Result<Vec<u8>, usize> {
        if let Some((of_bases, code)) = self.codons.as_deref() {
            let codon = |bases: &[u8; 3]| code.codon(bases).unwrap_or(self.residues as u8);
            return Ok(of_bases.encode(letters)?.as_chunks().0.iter().map(codon).collect());
        }
        let mut codes = Vec::with_capacity(letters.len());
        codes.extend(letters.iter().map_while(|&letter| self.code(letter)));
        if codes.len() == letters.len() { Ok(codes) } else { Err(codes.len()) }
    }

    /// If the residues are codons: what keeps these letters from being a whole gene.
    pub fn fault_in_gene(&self, letters: &[u8]) -> Option<String> {
        let (of_bases, code) = self.codons.as_deref()?;
        code.fault_in(&of_bases.encode(letters).ok()?)
    }

    /// The number of codes of every kind. The two sides use the same numbers for their contexts.
    pub fn len(&self) -> usize {
        self.members.len() + self.readings[0].len().max(self.readings[1].len()) - self.residues
    }

    /// The number of codes that are not in a context.
    pub fn plain(&self) -> usize {
        self.members.len()
    }

    pub fn residues(&self) -> usize {
        self.residues
    }

    /// The code of a residue that is not known at all.
    pub fn wildcard(&self) -> u8 {
        (self.members.len() - 1) as u8
    }

    pub fn is_wildcard(&self, code: u8) -> bool {
        code == self.wildcard()
    }

    /// The residues that a plain code stands for.
    pub fn members(&self, code: usize) -> &[usize] {
        &self.members[code]
    }

    pub fn has_contexts(&self) -> bool {
        self.len() > self.plain()
    }

    /// The genetic code, if the ancestor's bases are seen in their codons.
    pub fn reading_frame(&self) -> Option<&'static GeneticCode> {
        if let Surroundings::Codon(code) = self.surroundings { Some(code) } else { None }
    }

    pub fn readings(&self, side: Side) -> &[Reading] {
        &self.readings[side as usize]
    }

    /// The readings that a code stands for.
    pub fn readings_of(&self, side: Side, code: usize) -> &[usize] {
        let Some(reading) = code.checked_sub(self.plain()).map(|extra| self.residues + extra) else {
            return &self.members[code];
        };
        &self.numbers[reading..reading + usize::from(reading < self.readings(side).len())]
    }

    pub fn code_of_reading(&self, reading: usize) -> usize {
        if reading < self.residues { reading } else { reading - self.residues + self.plain() }
    }

    /// The residues that an ancestor's code of any kind stands for.
    pub fn residues_of(&self, code: usize) -> impl Iterator<Item = usize> + Clone {
        self.readings_of(Side::Ancestor, code).iter().map(|&reading| self.readings[0][reading].residue)
    }

    /// A sequence's plain codes, replaced by those that have their contexts.
    pub fn in_context(&self, side: Side, codes: &[u8]) -> Vec<u8> {
        let frame =
            self.reading_frame().filter(|code| side == Side::Ancestor && code.fault_in(codes).is_none());
        let reading = |position: usize, residue: usize| match (side, &self.surroundings) {
            (Side::Descendant, _) => {
                Some(self.reading_after(codes[..position].iter().rev().copied(), residue))
            }
            (_, Surroundings::Nothing) => None,
            (_, Surroundings::Patterns(patterns)) => {
                let &(class, _) =
                    patterns.iter().find(|entry| entry.1.holds(codes, position, self.residues))?;
                let wanted = Reading { residue, context: Context::Class(class) };
                self.readings[0].iter().position(|&reading| reading == wanted)
            }
            (_, Surroundings::Codon(_)) => {
                let codon = frame?.codon(&codes[position - position % 3..][..3])?;
                Some(self.residues + 3 * usize::from(codon) + position % 3)
            }
        };
        let recode = |(position, &code): (usize, &u8)| {
            let residue = Some(usize::from(code)).filter(|&code| code < self.residues);
            let reading = residue.and_then(|residue| reading(position, residue));
            reading.map_or(code, |reading| self.code_of_reading(reading) as u8)
        };
        codes.iter().enumerate().map(recode).collect()
    }

    /// The reading of a descendant's residue, given the codes before it from the nearest back.
    pub fn reading_after(&self, before: impl Iterator<Item = u8>, residue: usize) -> usize {
        let known =
            before.map(usize::from).take(self.memory as usize).take_while(|&code| code < self.residues);
        // The readings with a longer memory come after all those with a shorter one.
        let (reading, _) = known.fold((residue, self.residues), |(reading, words), code| {
            (reading + words * (1 + code), words * self.residues)
        });
        reading
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn codes_cover_case_aliases_and_ambiguity() {
        let rna = Codes::new(&Alphabet::Rna);
        assert_eq!(rna.code(b't'), Some(3));
        assert_eq!(rna.members(usize::from(rna.code(b'y').unwrap())), [1, 3]);
        assert_eq!(rna.code(b'E'), None);
        let custom = Codes::new(&Alphabet::Custom("aAb".into()));
        assert_eq!([b'a', b'A', b'B'].map(|letter| custom.code(letter)), [Some(0), Some(1), Some(2)]);
        assert_eq!(Codes::new(&Alphabet::Codon(1)).encode(b"aaaTTUTAAACN"), Ok(vec![0, 60, 61, 61]));
    }

    fn contexts(codes: &Codes, side: Side, text: &str) -> Vec<Context> {
        let recoded = codes.in_context(side, &codes.encode(text.as_bytes()).unwrap());
        recoded
            .iter()
            .map(|&code| codes.readings(side)[codes.readings_of(side, code.into())[0]].context)
            .collect()
    }

    #[test]
    fn the_first_pattern_that_holds_gives_the_class() {
        let dna = Codes::new(&Alphabet::Dna);
        let members = |letter: char| Some(dna.members(dna.code(letter as u8)?.into()));
        let patterns = ["(C)G", "!=(N)!", "[^T](R)"].map(|text| Pattern::parse(text, &members).unwrap());
        let surroundings = Surroundings::Patterns(patterns.into_iter().enumerate().collect());
        let codes = dna.clone().with_contexts(surroundings, 0).unwrap();
        let digit =
            |context| if let Context::Class(class) = context { class.to_string() } else { ".".into() };
        let classes =
            String::from_iter(contexts(&codes, Side::Ancestor, "ACCGTACNTTTCC").into_iter().map(digit));
        assert_eq!(classes, "2.02........1");
        for faulty in ["CG", "(CG)", "(=)", "(C)[AG", "(C)E", "()"] {
            assert!(Pattern::parse(faulty, &members).is_err(), "{faulty}");
        }
    }

    #[test]
    fn a_descendant_remembers_its_last_known_residues() {
        let codes = Codes::new(&Alphabet::Dna).with_contexts(Surroundings::Nothing, 2).unwrap();
        let after = |length, residues| Context::After { length, residues };
        let expected = [Context::None, after(1, 2), after(2, 9), Context::None, Context::None, after(1, 3)];
        assert_eq!(contexts(&codes, Side::Descendant, "GCANTA"), expected);
    }
}
