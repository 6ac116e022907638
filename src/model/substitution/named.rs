//! The named substitution processes. To add one, add a row to [`PROCESSES`]: reading and writing files,
//! `set_substitution`, the lists in messages and the tests all follow from it.

use self::Exchange::{Codon, Equal, Free, Nucleotide, Published, Redraw};
use crate::seq::Alphabet;

pub(crate) static PROCESSES: &[NamedProcess] = &[
    named(&["JC69", "JC"], &["rate"], Equal),
    named(&["F81"], &["rate", "frequencies"], Redraw),
    named(&["K80", "K2P"], &["rate", "kappa"], KAPPA),
    named(&["HKY85", "HKY"], &["rate", "kappa", "frequencies"], KAPPA),
    named(&["GTR", "REV", "REVERSIBLE"], &["rate", "exchangeabilities", "frequencies"], Free),
    named(&["LG"], &["rate", "frequencies"], Published(include_str!("../../../models/matrices/lg.dat"))),
    named(&["WAG"], &["rate", "frequencies"], Published(include_str!("../../../models/matrices/wag.dat"))),
    named(&["JTT"], &["rate", "frequencies"], Published(include_str!("../../../models/matrices/jtt.dat"))),
    named(&["GY94", "GY"], &["rate", "kappa", "omega", "frequencies"], Codon(CodonTarget::Codon)),
    named(&["MG94", "MG"], &["rate", "kappa", "omega", "frequencies"], Codon(CodonTarget::Base)),
];

/// Transitions are `kappa` times as exchangeable as transversions.
const KAPPA: Exchange = Nucleotide(["", "kappa", "", "", "kappa", ""]);

/// Stands for [`usual_process`] until the alphabet is known.
pub(super) static DEFAULT: NamedProcess = named(&["Default"], &["rate", "frequencies"], Redraw);

#[derive(Debug, PartialEq)]
pub(crate) struct NamedProcess {
    /// Its name in files, and then any aliases that `set_substitution` accepts in either case.
    pub names: Names,
    /// Its fields in files. `frequencies` and `exchangeabilities` name a `Distribution`, and the others hold
    /// expressions. Without `frequencies`, they are the published ones, or else equal.
    pub fields: Names,
    pub exchange: Exchange,
}

/// Where the exchangeabilities come from.
#[derive(Debug, PartialEq)]
pub(crate) enum Exchange {
    /// Each event draws the residue afresh, so it may stay the same. The others' rates count only changes.
    Redraw,
    Equal,
    /// The field that holds each of AC, AG, AT, CG, CT and GT, or `""` for 1.
    Nucleotide([&'static str; 6]),
    /// The field `exchangeabilities`.
    Free,
    /// A protein model in PAML's layout: the lower triangle row by row, then the frequencies, then any notes.
    Published(&'static str),
    /// The genetic code, with the fields `kappa` and `omega`.
    Codon(CodonTarget),
}

/// What a change of codon is in proportion to the frequency of.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum CodonTarget {
    Codon,
    Base,
}

type Names = &'static [&'static str];

const fn named(names: Names, fields: Names, exchange: Exchange) -> NamedProcess {
    NamedProcess { names, fields, exchange }
}

impl NamedProcess {
    pub fn find(name: &str) -> Option<&'static Self> {
        PROCESSES.iter().find(|process| process.names.iter().any(|known| known.eq_ignore_ascii_case(name)))
    }

    pub fn is_published(&self) -> bool {
        matches!(self.exchange, Published(_))
    }

    pub fn is_on_codons(&self) -> bool {
        matches!(self.exchange, Codon(_))
    }

    fn published_numbers(&self) -> Option<Vec<f64>> {
        let Published(text) = self.exchange else { return None };
        Some(text.split_whitespace().map_while(|word| word.parse().ok()).collect())
    }

    /// The frequencies when no parameter gives them. Published ones are rounded, so they are normalised.
    pub fn frequencies(&self, size: usize) -> Vec<f64> {
        let Some(numbers) = self.published_numbers() else { return equal_frequencies(size) };
        let frequencies = &numbers[190..210];
        let sum: f64 = frequencies.iter().sum();
        frequencies.iter().map(|frequency| frequency / sum).collect()
    }

    /// One for each of [`residue_pairs`]: the published ones, or else 1.
    pub fn exchangeabilities(&self, size: usize) -> impl Iterator<Item = f64> {
        let triangle = self.published_numbers();
        residue_pairs(size).map(move |(a, b)| triangle.as_ref().map_or(1.0, |rows| rows[b * (b - 1) / 2 + a]))
    }
}

/// LG for proteins, and otherwise F81.
pub(crate) fn usual_process(alphabet: &Alphabet) -> &'static NamedProcess {
    NamedProcess::find(if *alphabet == Alphabet::Protein { "LG" } else { "F81" }).expect("both are listed")
}

/// The frequencies to start from when nothing is known.
pub(crate) fn usual_frequencies(alphabet: &Alphabet) -> Vec<f64> {
    usual_process(alphabet).frequencies(alphabet.size())
}

pub(crate) fn equal_frequencies(size: usize) -> Vec<f64> {
    vec![1.0 / size as f64; size]
}

/// Each pair of different residues, in the order in which exchangeabilities are listed.
pub(crate) fn residue_pairs(size: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..size).flat_map(move |first| (first + 1..size).map(move |second| (first, second)))
}
