//! A score matrix and affine gap costs, for aligners that know nothing else.
//!
//! A match scores log(P(y | x) · P(no gap) / q(y)), where q is the composition of the residues that descend from
//! a typical ancestor's. A gap of length k costs log(P(no gap) / P(that gap)),
//! with the model's gaps replaced by geometric ones of the same total probability and mean length.

use ndarray::{Array1, Array2};

use super::Exported;
use super::last_statistics::are_log_odds;
use crate::dp::{Gaps, PairMachine, StateChain};
use crate::model::Evaluator;
use crate::seq::Alphabet;
use crate::{Error, Result};

/// Scores are whole thirds of a bit.
const PER_NAT: f64 = 3.0 / std::f64::consts::LN_2;

/// For LAST, a third of a bit may be cut into as many as this, which keeps the scores within a byte.
const FINEST: usize = 8;

/// The least score of an alignment, in bits, where LAST cannot set one from E-values.
const THRESHOLD_BITS: usize = 40;

/// minimap2's score for a match, and a cost that keeps the sum of its four gap costs within a byte.
const MINIMAP2_MATCH: f64 = 2.0;
const MINIMAP2_MOST: f64 = 31.0;

/// A million branches in a row reach the equilibrium.
const SQUARINGS: usize = 20;

/// What stands for an impossible event.
const WORST: f64 = -100.0;

/// A gap of length k costs `existence + k · extension`.
struct GapCost {
    existence: f64,
    extension: f64,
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

impl GapCost {
    fn new(Gaps { probability, extend }: Gaps, no_gap: f64) -> Self {
        let first = -score(probability * (1.0 - extend) / no_gap);
        // Aligners need a cost for each residue, and none that is negative.
        let extension = (-score(extend)).min(first).max(1.0);
        Self { existence: (first - extension).max(0.0), extension }
    }
}

fn score(odds: f64) -> f64 {
    (odds.ln() * PER_NAT).max(WORST)
}

fn whole(score: f64, fineness: usize) -> f64 {
    (score * fineness as f64).round().max(WORST)
}

/// The composition of a typical ancestor, given the probability of each change. That of insertions says nothing of it.
fn ancestors(evaluator: &Evaluator<'_>, changes: &Array2<f64>) -> Array1<f64> {
    let (model, size) = (evaluator.model, changes.nrows());
    if model.root.is_some() {
        return evaluator.frequencies().into();
    }
    let settings = model.file.training.as_ref().map(|training| &training.settings);
    if let Some(recorded) = settings.and_then(|settings| settings.get("composition")) {
        let numbers = recorded.split_whitespace().filter_map(|number| number.parse::<f64>().ok());
        let shares = Array1::from_iter(numbers.filter(|share| share.is_normal() && *share > 0.0));
        if shares.len() == size {
            return &shares / shares.sum();
        }
    }
    let mut composition = Array1::from_elem(size, 1.0 / size as f64);
    if !evaluator.processes().is_empty() {
        composition = evaluator.frequencies().into();
    } else if model.alphabet.is_nucleotide() {
        // A table of errors has no equilibrium that means anything.
        return composition;
    }
    // Otherwise it is the equilibrium of all the match states together.
    let mut later = changes.clone();
    for _ in 0..SQUARINGS {
        later = later.dot(&later);
    }
    let equilibrium = later.t().dot(&composition);
    &equilibrium / equilibrium.sum()
}

impl Scores {
    pub fn new(evaluator: &Evaluator<'_>, machine: &PairMachine) -> Result<Self> {
        let (model, frequencies) = (evaluator.model, &evaluator.frequencies());
        let chain = StateChain::new(machine, frequencies);
        let shares = chain.match_shares();
        let no_gap = chain.next_match(&shares);
        if model.file.subnormalised || !no_gap.is_normal() {
            let cause = "scores need a normalised model in which one match can follow another";
            return Err(model.source.error(&[], cause));
        }
        let ambiguous = match model.alphabet {
            Alphabet::Dna => "URYSWKMBDHVN",
            Alphabet::Rna => "TRYSWKMBDHVN",
            Alphabet::Protein => "BZX",
            _ => return Err(Error::model("other aligners take scores only for DNA, RNA and protein")),
        };
        let letters: Vec<char> = model.alphabet.letters().chars().chain(ambiguous.chars()).collect();
        let codes: Vec<usize> =
            letters.iter().filter_map(|&letter| model.codes.code(letter as u8)).map(usize::from).collect();
        let matched = |above: usize, below: usize| -> f64 {
            let emission = |state| machine.emission(state)[above * machine.codes() + below];
            let used = machine.matches().filter(|&state| shares[state] > 0.0);
            used.map(|state| shares[state] / chain.reads[state] * emission(state)).sum()
        };
        let changed = |above: usize, below: usize| {
            matched(above, below) / (0..frequencies.len()).map(|residue| matched(above, residue)).sum::<f64>()
        };
        let changes = Array2::from_shape_fn([frequencies.len(); 2], |(above, below)| changed(above, below));
        let descended = changes.t().dot(&ancestors(evaluator, &changes));
        let entry = |above: usize, below: usize| {
            let background: f64 = model.codes.members(below).iter().map(|&residue| descended[residue]).sum();
            score(changed(above, below) * no_gap / background).min(-WORST)
        };
        if !(0..frequencies.len()).any(|residue| entry(residue, residue) >= 0.5) {
            let cause = "at this branch length no match scores above zero, so nothing would align";
            return Err(Error::options(cause).with_help("choose a shorter [`time`]"));
        }
        let row = |&above: &usize| codes.iter().map(|&below| entry(above, below)).collect();
        Ok(Self {
            matrix: codes.iter().map(row).collect(),
            letters,
            deletion: GapCost::new(chain.gaps(&shares, machine.deletes()), no_gap),
            insertion: GapCost::new(chain.gaps(&shares, machine.inserts()), no_gap),
            residues: frequencies.len(),
            is_protein: model.alphabet == Alphabet::Protein,
        })
    }

    /// The file: comments, then the tool's `settings`, then the matrix over these first `letters`. A third of a bit
    /// scores `fineness`.
    fn write(
        &self,
        title: &str,
        settings: &str,
        (letters, fineness): (&[char], usize),
        usage: &str,
        loses: &[&str],
    ) -> Exported {
        let unit = if fineness == 1 { "thirds".to_owned() } else { format!("units of 1/{}", 3 * fineness) };
        let precision = format!("precision: scores are whole {unit} of a bit");
        let always = ["all structure beyond one kind of match and affine gaps", &precision];
        let mut exported = Exported::new(format!("# {title}\n"), &[&always, loses].concat(), usage);
        let text = &mut exported.text;
        *text += "# Rows are the ancestor, and columns the descendant.\n";
        text.extend(exported.loses.iter().map(|loss| format!("# Loses {loss}.\n")));
        *text += &format!("# Use: {usage}\n{settings} ");
        text.extend(letters.iter().map(|letter| format!("{letter:>5}")));
        for (letter, row) in letters.iter().zip(&self.matrix) {
            text.extend(['\n', *letter]);
            text.extend(
                row[..letters.len()].iter().map(|score| format!("{:>5}", whole(*score, fineness) as i32)),
            );
        }
        text.push('\n');
        exported
    }

    fn is_alike_on_both_strands(&self) -> bool {
        let is_alike = |x: usize, y: usize| (self.matrix[x][y] - self.matrix[3 - x][3 - y]).abs() < 1e-6;
        (0..4).all(|x| (0..4).all(|y| is_alike(x, y)))
    }

    pub fn to_last(&self, title: &str) -> Exported {
        // Finer units round less, and so may keep the scores log-odds.
        let fineness = (1..=FINEST).find(|&fineness| {
            let scores =
                Array2::from_shape_fn([self.residues; 2], |(x, y)| whole(self.matrix[x][y], fineness));
            scores.iter().all(|&score| score <= -WORST)
                && are_log_odds(&scores, 1.0 / (PER_NAT * fineness as f64))
        });
        let costs = [&self.deletion, &self.insertion].map(|gap| [gap.existence, gap.extension]).concat();
        let setting = |(option, cost)| format!("#last -{option} {}\n", whole(cost, fineness.unwrap_or(1)));
        let mut settings: String = "abAB".chars().zip(costs).map(setting).collect();
        // By default LAST scores a reversed query as the reference's strand has it, where a read's C→T is G→A.
        if !self.is_protein && !self.is_alike_on_both_strands() {
            settings += "#last -S 1\n";
        }
        let mut loses = Vec::new();
        if fineness.is_none() {
            settings += &format!("#last -e {}\n", 3 * THRESHOLD_BITS);
            loses.push(
                "E-values, which LAST cannot calculate for these scores, so the file sets a least score",
            );
        }
        // LAST reads U as T, and scores ambiguous letters by itself.
        let as_dna = |&letter: &char| if letter == 'U' { 'T' } else { letter };
        let letters: Vec<char> = self.letters[..self.residues].iter().map(as_dna).collect();
        let protein = if self.is_protein { "-p " } else { "" };
        let usage = format!("lastdb {protein}db ancestors.fa && lastal -p FILE db descendants.fa");
        self.write(title, &settings, (&letters, fineness.unwrap_or(1)), &usage, &loses)
    }

    pub fn to_minimap2(&self) -> Result<Exported> {
        if self.is_protein {
            return Err(Error::model("minimap2 aligns only nucleotides"));
        }
        let cells = || (0..self.residues).flat_map(|x| (0..self.residues).map(move |y| (x, y)));
        // The mean is of the odds, so that one rare substitution does not set the cost of all.
        let mean = |same: bool| {
            let odds =
                cells().filter(|(x, y)| (x == y) == same).map(|(x, y)| (self.matrix[x][y] / PER_NAT).exp());
            score(odds.clone().sum::<f64>() / odds.count() as f64)
        };
        let cost = |score: f64| (score * MINIMAP2_MATCH / mean(true)).round().clamp(1.0, MINIMAP2_MOST);
        let open = cost(self.deletion.existence.midpoint(self.insertion.existence));
        let extend = cost(self.deletion.extension.midpoint(self.insertion.extension));
        // minimap2 cannot align if a mismatch costs more than an insertion and a deletion.
        let mismatch = cost(-mean(false)).min(2.0 * (open + extend));
        let loses = [
            "all structure beyond one score for a match, one for a mismatch, and affine gaps",
            "the difference between insertions and deletions, whose costs are averaged",
            "precision: a match scores 2, which minimap2's thresholds expect, and the costs are whole numbers",
        ];
        let flags = format!("-A {MINIMAP2_MATCH} -B {mismatch} -O {open} -E {extend}\n");
        Ok(Exported::new(flags, &loses, "minimap2 -a $(cat FILE) reference.fa reads.fastq"))
    }

    pub fn to_emboss(&self, title: &str) -> Exported {
        let extend = (self.deletion.extension + self.insertion.extension) / 2.0;
        let open = (self.deletion.existence + self.insertion.existence) / 2.0 + extend;
        let usage = format!(
            "needle ancestor.fa descendant.fa -datafile FILE -gapopen {:.1} -gapextend {:.1} -outfile aligned.txt",
            open.min(100.0),
            extend.min(10.0)
        );
        let mut loses = vec!["the difference between insertions and deletions, whose costs are averaged"];
        if open > 100.0 || extend > 10.0 {
            loses.push("in EMBOSS, the gap costs above its limits of 100 and 10");
        }
        let (exist, extend) = ((open - extend).round(), extend.round());
        let settings = format!("# For BLAST and FASTA, a gap of length k costs {exist} + {extend} k.\n");
        self.write(title, &settings, (&self.letters, 1), &usage, &loses)
    }
}
