//! Coverage on data as people have them: with fragments, with missing genes, and cut into pairs.

use std::ops::Range;

use branchhmm::data::{Grouping, Pairing, ReadOptions, Times};
use branchhmm::fit::{self, Fit};
use branchhmm::{Dataset, Model};
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

use crate::SETS;
use crate::common::{Result, scenario};

const PROCESS: [(&str, f64); 4] = [("lambda", 0.03), ("mu", 0.06), ("x", 0.6), ("y", 0.4)];

/// Under F81 with s = 1, a site has 3/4 of a substitution in a unit of time.
const TRUTH: [(&str, f64); 7] = [
    ("s", 1.0),
    ("lambda", 0.03),
    ("mu", 0.06),
    ("x", 0.6),
    ("y", 0.4),
    ("indel_rate", 0.12),
    ("deletions_per_insertion", 2.0),
];

type Random = chacha20::ChaCha8Rng;

#[derive(Clone, Copy)]
enum Damage {
    None,
    /// Each row has an even chance of losing up to half of its columns at one end.
    Fragments,
    /// The alignment is three genes, and each row lacks each with a chance of a quarter. The first row is whole.
    MissingGenes,
}

struct Case {
    name: &'static str,
    /// With 2 the data are ancestors and their descendants.
    leaves: usize,
    families: usize,
    length: usize,
    damage: Damage,
    pairing: Option<Pairing>,
    times: Times,
    /// Whether the tree is given without its root.
    is_unrooted: bool,
}

const WHOLE: Case = Case {
    name: "",
    leaves: 16,
    families: 10,
    length: 300,
    damage: Damage::None,
    pairing: None,
    times: Times::Recorded,
    is_unrooted: false,
};

const CASES: [Case; 14] = [
    Case { name: "fragments, pairs", leaves: 2, families: 200, damage: Damage::Fragments, ..WHOLE },
    Case { name: "fragments, exact engine", leaves: 4, damage: Damage::Fragments, ..WHOLE },
    Case { name: "fragments, sampled", families: 3, damage: Damage::Fragments, ..WHOLE },
    Case { name: "missing genes, pairs", leaves: 2, families: 200, damage: Damage::MissingGenes, ..WHOLE },
    Case { name: "missing genes, exact engine", leaves: 4, damage: Damage::MissingGenes, ..WHOLE },
    Case { name: "missing genes, sampled", families: 1, length: 900, damage: Damage::MissingGenes, ..WHOLE },
    Case { name: "unrooted tree", leaves: 4, families: 1, length: 3000, is_unrooted: true, ..WHOLE },
    Case { name: "all pairs, ten families", pairing: Some(Pairing::All), ..WHOLE },
    Case { name: "all pairs, one family", families: 1, length: 1000, pairing: Some(Pairing::All), ..WHOLE },
    Case { name: "pairs with a reference", pairing: Some(Pairing::Reference), ..WHOLE },
    Case { name: "cherries", pairing: Some(Pairing::Cherries), ..WHOLE },
    Case {
        name: "estimated times, cherries",
        pairing: Some(Pairing::Cherries),
        times: Times::Estimated,
        ..WHOLE
    },
    Case {
        name: "estimated times, all pairs",
        pairing: Some(Pairing::All),
        times: Times::Estimated,
        ..WHOLE
    },
    Case {
        name: "estimated times, short pairs",
        leaves: 2,
        families: 600,
        length: 100,
        times: Times::Estimated,
        ..WHOLE
    },
];

/// A random tree whose branches are from 0.02 to 0.12 long.
fn subtree(leaves: Range<usize>, random: &mut Random) -> String {
    if leaves.len() == 1 {
        return format!("s{}", leaves.start);
    }
    let cut = random.random_range(leaves.start + 1..leaves.end);
    let [left, right] = [leaves.start..cut, cut..leaves.end]
        .map(|side| format!("{}:{:.3}", subtree(side, random), random.random_range(0.02..0.12)));
    format!("({left},{right})")
}

/// The tree with its two top branches joined into one. Each length has five characters.
fn without_root(tree: &str) -> Result<String> {
    let inside = &tree[1..tree.len() - 2];
    let is_at_top =
        |&(at, _): &(usize, &str)| inside[..at].matches('(').count() == inside[..at].matches(')').count();
    let (comma, _) = inside.match_indices(',').find(is_at_top).ok_or("a tree has two sides")?;
    let mut sides = [&inside[..comma], &inside[comma + 1..]].map(|side| side.split_at(side.len() - 6));
    sides.sort_by_key(|(clade, _)| !clade.starts_with('('));
    let [(clade, first), (other, second)] = sides;
    let length = first[1..].parse::<f64>()? + second[1..].parse::<f64>()?;
    Ok(format!("{},{other}:{length:.3});", &clade[..clade.len() - 1]))
}

impl Damage {
    fn apply(self, row: &mut [u8], is_first: bool, random: &mut Random) {
        let width = row.len();
        match self {
            Self::Fragments if random.random() => {
                let lost = random.random_range(0..width / 2);
                row[if random.random() { 0..lost } else { width - lost..width }].fill(b'-');
            }
            Self::MissingGenes if !is_first => {
                for gene in row.chunks_mut(width.div_ceil(3)).filter(|_| random.random_bool(0.25)) {
                    gene.fill(b'?');
                }
            }
            _ => {}
        }
    }
}

impl Case {
    fn data(&self, seed: u64) -> Result<Dataset> {
        let random = &mut Random::seed_from_u64(seed);
        let mut scenario =
            scenario("long-indel", &PROCESS, &[0.1, 0.2, 0.3], (self.families, self.length), seed)?;
        let tree = subtree(0..self.leaves, random) + ";";
        if self.leaves > 2 {
            let file = tempfile::NamedTempFile::new()?;
            std::fs::write(&file, &tree)?;
            scenario.set_tree(file.path())?;
        }
        let tree = if self.is_unrooted { without_root(&tree)? } else { tree };
        let mut fasta = String::new();
        // One text holds any number of pairs, but only one family.
        let texts = if self.leaves > 2 { self.families } else { 1 };
        scenario.set_count(self.families / texts);
        for _ in 0..texts {
            scenario.set_seed(random.random());
            fasta += &scenario.to_fasta()?;
        }
        let mut text = String::new();
        for family in Vec::from_iter(fasta.lines()).chunks(2 * self.leaves) {
            let mut rows = String::new();
            for (number, lines) in family.chunks(2).enumerate() {
                let mut row = lines[1].as_bytes().to_vec();
                self.damage.apply(&mut row, number == 0, random);
                let row = String::from_utf8(row)?;
                rows += &match self.leaves {
                    2 => format!("{}\n{row}\n", lines[0]),
                    _ => format!("{} {row}\n", lines[0].rsplit(['>', '/']).next().unwrap_or_default()),
                };
            }
            // A row that has lost every gene would be kept as it stands in a pair that calls itself a history.
            let is_lost =
                self.leaves == 2 && rows.lines().any(|line| line.bytes().all(|letter| letter == b'?'));
            match self.leaves {
                2 if is_lost => {}
                2 => text += &rows,
                _ => text += &format!("# STOCKHOLM 1.0\n#=GF NH {tree}\n{rows}//\n"),
            }
        }
        let mut reading = ReadOptions::default();
        reading.pairing = self.pairing;
        reading.times = self.times;
        if self.leaves > 2 && self.pairing.is_none() {
            reading.grouping = Grouping::Families;
        }
        let mut data = Dataset::from_text(&text, &reading)?;
        data.root_trees(&Default::default())?;
        Ok(data)
    }

    fn fit(&self, seed: u64) -> Result<Fit> {
        let mut options = fit::Options::default();
        options.likelihood.sweeps = Some(400);
        Ok(fit::train(&Model::load("long-indel")?, &self.data(seed)?, &options, &|_| {})?)
    }
}

/// The share of the intervals that hold the truth, and the mean estimate's error. It is empty if no fit gives an interval.
fn cell(fits: &[Fit], (name, truth): (&str, f64)) -> String {
    let estimates =
        Vec::from_iter(fits.iter().filter_map(|fit| fit.estimate(name).or(fit.derived.get(name))));
    let intervals = Vec::from_iter(estimates.iter().filter_map(|estimate| estimate.interval));
    if intervals.is_empty() {
        return String::new();
    }
    let covered = intervals.iter().filter(|&&[low, high]| (low..=high).contains(&truth)).count();
    let mean = estimates.iter().map(|estimate| estimate.estimate).sum::<f64>() / estimates.len() as f64;
    format!("{:.1}% ({:+.1}%)", 100.0 * covered as f64 / fits.len() as f64, 100.0 * (mean / truth - 1.0))
}

pub fn run(wanted: &str) -> Result<()> {
    println!(
        "\n| data | {} |\n|{}",
        TRUTH.map(|(name, _)| name).join(" | "),
        " --- |".repeat(TRUTH.len() + 1)
    );
    for case in CASES.iter().filter(|case| case.name.contains(wanted)) {
        let fits = (1..=SETS).into_par_iter().map(|seed| case.fit(seed).map_err(|error| error.to_string()));
        let fits = fits.collect::<std::result::Result<Vec<_>, _>>()?;
        // Estimated times have a unit of their own, and so then have the rates.
        let has_truth = |name: &str| case.times != Times::Estimated || !["lambda", "mu"].contains(&name);
        let cells = TRUTH.map(|truth| if has_truth(truth.0) { cell(&fits, truth) } else { String::new() });
        println!("| {} | {} |", case.name, cells.join(" | "));
    }
    Ok(())
}
