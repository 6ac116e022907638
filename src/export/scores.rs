//! A score matrix and affine gap costs, for aligners that know nothing else.
//!
//! A match scores log(P(y | x) · P(no gap) / π(y)). A gap of length k costs log(P(no gap) / P(that gap)),
//! with the model's gaps replaced by geometric ones of the same total probability and mean length.

use std::ops::Range;

use super::{Exported, TIME_LOSS};
use crate::dp::PairMachine;
use crate::model::Compiled;
use crate::seq::{Alphabet, Column};
use crate::{Error, Result};

/// Scores are whole thirds of a bit.
const PER_NAT: f64 = 3.0 / std::f64::consts::LN_2;

/// What stands for an impossible event.
const WORST: f64 = -100.0;

/// Match states are weighed by their use in an alignment of this many columns.
const TYPICAL_COLUMNS: usize = 300;

/// Gaps are summed up to this length.
const LONGEST_GAP: usize = 10_000;

/// A gap of length k costs `exists + k · extends`.
#[derive(Clone, Copy)]
struct GapCost {
    exists: f64,
    extends: f64,
}

pub(super) struct Scores {
    letters: Vec<char>,
    /// `[ancestor][descendant]`.
    matrix: Vec<Vec<f64>>,
    deletion: GapCost,
    insertion: GapCost,
    /// The letters that are residues, which come before the ambiguity codes.
    residues: usize,
    is_protein: bool,
}

/// The machine with the residues summed out, for an ancestor of a given frequencies.
struct Chain<'a> {
    machine: &'a PairMachine,
    /// The probability that each state can read the next residue.
    reads: Vec<f64>,
}

impl<'a> Chain<'a> {
    fn new(machine: &'a PairMachine, frequencies: &[f64]) -> Self {
        let of_residue = |state: usize, residue: usize| match machine.column(state) {
            Column::Match => {
                machine.emission(state)[residue * machine.codes()..][..frequencies.len()].iter().sum()
            }
            Column::Delete => machine.emission(state)[residue],
            Column::Insert => 1.0,
        };
        let reads = |state| {
            frequencies.iter().enumerate().map(|(residue, share)| share * of_residue(state, residue)).sum()
        };
        Self { machine, reads: (0..machine.states()).map(reads).collect() }
    }

    /// One step from the weights `from`, keeping only what enters the states `into`.
    fn step(&self, from: &[f64], into: Range<usize>) -> Vec<f64> {
        let inflow = |to: usize| {
            from.iter()
                .enumerate()
                .map(|(state, weight)| weight * self.machine.transition(state, to))
                .sum::<f64>()
        };
        (0..self.machine.states())
            .map(|to| if into.contains(&to) { inflow(to) * self.reads[to] } else { 0.0 })
            .collect()
    }

    /// Each match state's share of the matches.
    fn match_shares(&self) -> Vec<f64> {
        let mut current: Vec<f64> =
            (0..=self.machine.start()).map(|state| f64::from(state == self.machine.start())).collect();
        let mut shares = vec![0.0; self.machine.matches().len()];
        for _ in 0..TYPICAL_COLUMNS {
            current = self.step(&current, 0..self.machine.states());
            shares.iter_mut().zip(&current).for_each(|(share, weight)| *share += weight);
        }
        let total: f64 = shares.iter().sum();
        shares.iter().map(|share| share / total).collect()
    }

    fn next_match(&self, from: &[f64]) -> f64 {
        self.step(from, self.machine.matches()).iter().sum()
    }

    /// The cost of the gaps that go from a match, through `states` alone, to a match.
    fn gap_cost(&self, shares: &[f64], states: Range<usize>) -> GapCost {
        let (mut current, mut mass, mut length) = (shares.to_vec(), 0.0, 0.0);
        for k in 1..=LONGEST_GAP {
            current = self.step(&current, states.clone());
            let closing = self.next_match(&current);
            (mass, length) = (mass + closing, length + closing * k as f64);
            if current.iter().sum::<f64>() < 1e-15 {
                break;
            }
        }
        let extend = if mass > 0.0 { (1.0 - mass / length).max(0.0) } else { 0.0 };
        let first = -score(mass * (1.0 - extend) / self.next_match(shares));
        // Aligners need a cost for each residue, and none that is negative.
        let extends = (-score(extend)).min(first).max(1.0);
        GapCost { exists: (first - extends).max(0.0), extends }
    }
}

fn score(odds: f64) -> f64 {
    (odds.ln() * PER_NAT).max(WORST)
}

impl Scores {
    pub fn new(model: &Compiled, machine: &PairMachine, frequencies: &[f64]) -> Result<Self> {
        let chain = Chain::new(machine, frequencies);
        let shares = chain.match_shares();
        let no_gap = chain.next_match(&shares);
        if model.file.subnormalised || !no_gap.is_normal() {
            return Err(model
                .source
                .error(&[], "scores need a normalised model in which one match can follow another"));
        }
        let extra = match model.alphabet {
            Alphabet::Dna => "URYSWKMBDHVN",
            Alphabet::Rna => "TRYSWKMBDHVN",
            Alphabet::Protein => "BZX",
            Alphabet::Custom(_) => {
                return Err(Error::model("other aligners take scores only for DNA, RNA and protein"));
            }
        };
        let letters: Vec<char> = model.alphabet.letters().chars().chain(extra.chars()).collect();
        let codes: Vec<usize> =
            letters.iter().filter_map(|&letter| model.codes.code(letter as u8)).map(usize::from).collect();
        let matched = |above: usize, below: usize| -> f64 {
            let each = |state: usize| {
                if shares[state] > 0.0 {
                    shares[state] / chain.reads[state]
                        * machine.emission(state)[above * machine.codes() + below]
                } else {
                    0.0
                }
            };
            machine.matches().map(each).sum()
        };
        let entry = |above: usize, below: usize| {
            let given = matched(above, below)
                / (0..frequencies.len()).map(|residue| matched(above, residue)).sum::<f64>();
            score(
                given * no_gap
                    / model.codes.members(below).iter().map(|&residue| frequencies[residue]).sum::<f64>(),
            )
            .min(-WORST)
        };
        if !(0..frequencies.len()).any(|residue| entry(residue, residue) >= 0.5) {
            return Err(Error::model(
                "at this branch length no match scores above zero, so nothing would align",
            )
            .with_help("choose a shorter [`time`]"));
        }
        Ok(Self {
            matrix: codes
                .iter()
                .map(|&above| codes.iter().map(|&below| entry(above, below)).collect())
                .collect(),
            letters,
            deletion: chain.gap_cost(&shares, machine.deletes()),
            insertion: chain.gap_cost(&shares, machine.inserts()),
            residues: frequencies.len(),
            is_protein: model.alphabet == Alphabet::Protein,
        })
    }

    fn table(&self, letters: &[char]) -> String {
        let row = |(letter, row): (&char, &Vec<f64>)| {
            format!(
                "{letter}{}\n",
                row[..letters.len()]
                    .iter()
                    .map(|score| format!("{:>5}", score.round() as i32))
                    .collect::<String>()
            )
        };
        format!(
            " {}\n{}",
            letters.iter().map(|letter| format!("{letter:>5}")).collect::<String>(),
            letters.iter().zip(&self.matrix).map(row).collect::<String>()
        )
    }

    fn exported(title: &str, settings: &str, table: String, usage: String, also_loses: &[&str]) -> Exported {
        let usual = [
            TIME_LOSS,
            "all structure beyond one kind of match and affine gaps",
            "precision: scores are whole thirds of a bit",
        ];
        let loses: Vec<String> = usual.iter().chain(also_loses).map(|&loss| loss.to_owned()).collect();
        let comments: String = loses.iter().map(|loss| format!("# Loses {loss}.\n")).collect();
        Exported {
            text: format!(
                "# {title}\n# Rows are the ancestor, and columns the descendant.\n{comments}# Use: {usage}\n{settings}{table}"
            ),
            loses,
            usage,
        }
    }

    pub fn to_last(&self, title: &str) -> Exported {
        let options = [
            ('a', self.deletion.exists),
            ('b', self.deletion.extends),
            ('A', self.insertion.exists),
            ('B', self.insertion.extends),
        ];
        let settings: String =
            options.iter().map(|(option, cost)| format!("#last -{option} {}\n", cost.round())).collect();
        // LAST reads U as T, and scores ambiguous letters by itself.
        let letters: Vec<char> = self.letters[..self.residues]
            .iter()
            .map(|&letter| if letter == 'U' { 'T' } else { letter })
            .collect();
        let usage = format!(
            "lastdb {}db ancestors.fa && lastal -p FILE db descendants.fa",
            if self.is_protein { "-p " } else { "" }
        );
        Self::exported(title, &settings, self.table(&letters), usage, &[])
    }

    pub fn to_emboss(&self, title: &str) -> Exported {
        let extends = (self.deletion.extends + self.insertion.extends) / 2.0;
        let opens = (self.deletion.exists + self.insertion.exists) / 2.0 + extends;
        // These are the largest costs that EMBOSS accepts.
        let usage = format!(
            "needle ancestor.fa descendant.fa -datafile FILE -gapopen {:.1} -gapextend {:.1} -outfile aligned.txt",
            opens.min(100.0),
            extends.min(10.0)
        );
        let mut also_loses =
            vec!["the difference between insertions and deletions, whose costs are averaged"];
        also_loses.extend(
            (opens > 100.0 || extends > 10.0)
                .then_some("in EMBOSS, the gap costs above its limits of 100 and 10"),
        );
        let settings = format!(
            "# For BLAST and FASTA, a gap of length k costs {} + {} k.\n",
            (opens - extends).round(),
            extends.round()
        );
        Self::exported(title, &settings, self.table(&self.letters), usage, &also_loses)
    }
}
