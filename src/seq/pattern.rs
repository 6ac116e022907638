//! A pattern of neighbours around one residue, such as `(C)G`. `docs/context.md` gives the notation.

use crate::{Error, Result};

/// A set of residues, with one bit for each.
type Set = u128;

/// What one position must hold. Beyond the ends of a sequence, or at an ambiguous residue, only a negative test passes.
#[derive(Debug, Clone, Copy)]
enum Test {
    In(Set),
    NotIn(Set),
    /// The same residue as the one that the pattern is for.
    Same,
    Differs,
}

#[derive(Debug, Clone)]
pub(crate) struct Pattern {
    tests: Vec<Test>,
    /// The place among them of the residue that it is for.
    centre: usize,
}

impl Test {
    fn passes(self, found: Option<usize>, centre: usize) -> bool {
        let is_in = |set: Set| found.is_some_and(|residue| set >> residue & 1 == 1);
        match self {
            Self::In(set) => is_in(set),
            Self::NotIn(set) => !is_in(set),
            Self::Same => found == Some(centre),
            Self::Differs => found != Some(centre),
        }
    }
}

impl Pattern {
    /// `members` gives the residues that a letter stands for, if it is in the alphabet.
    pub fn parse<'a>(text: &str, members: &dyn Fn(char) -> Option<&'a [usize]>) -> Result<Self> {
        let fail = |fault: &str| {
            let help = "put the residue itself in brackets, with its neighbours around it, as in `(C)G` or `[AG]=(N)`";
            Error::model(format!("the pattern `{text}` {fault}")).with_help(help)
        };
        let set_of = |letters: &str| {
            letters.chars().try_fold(0, |set: Set, letter| match members(letter) {
                Some(residues) => Ok(residues.iter().fold(set, |set, residue| set | 1 << residue)),
                None => Err(fail(&format!("has `{letter}`, which is not in the alphabet"))),
            })
        };
        let tests_of = |mut rest: &str| {
            let mut tests = Vec::new();
            while let Some(first) = rest.chars().next() {
                let (token, after) = rest.split_at(first.len_utf8());
                let (listed, after) = match first {
                    '[' => after.split_once(']').ok_or_else(|| fail("has a `[` that is not closed"))?,
                    _ => (token, after),
                };
                tests.push(match (first, listed.strip_prefix('^')) {
                    ('=', _) => Test::Same,
                    ('!', _) => Test::Differs,
                    ('[', Some(others)) => Test::NotIn(set_of(others)?),
                    _ => Test::In(set_of(listed)?),
                });
                rest = after;
            }
            Ok::<_, Error>(tests)
        };
        let parts = text.split_once('(').and_then(|(before, rest)| Some((before, rest.split_once(')')?)));
        let (before, (own, after)) = parts.ok_or_else(|| fail("does not mark a residue"))?;
        let [before, own, after] = [tests_of(before)?, tests_of(own)?, tests_of(after)?];
        if !matches!(own[..], [Test::In(_) | Test::NotIn(_)]) {
            return Err(fail("must have one letter, or one set of letters, between `(` and `)`"));
        }
        Ok(Self { centre: before.len(), tests: [before, own, after].concat() })
    }

    /// Whether it can hold for this residue, given the right neighbours.
    pub fn allows(&self, residue: usize) -> bool {
        self.tests[self.centre].passes(Some(residue), residue)
    }

    /// Whether it holds at a position of some `codes`, of which those below `residues` are not ambiguous.
    pub fn holds(&self, codes: &[u8], position: usize, residues: usize) -> bool {
        self.tests.iter().enumerate().all(|(place, test)| {
            let found = (position + place).checked_sub(self.centre).and_then(|at| codes.get(at));
            let found = found.map(|&code| usize::from(code)).filter(|&code| code < residues);
            test.passes(found, codes[position].into())
        })
    }
}
