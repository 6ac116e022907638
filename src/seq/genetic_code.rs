//! NCBI's genetic codes.
//!
//! A *triplet* is any three bases, numbered from AAA to TTT. A *codon* is a triplet that is not a stop, and the codons
//! of a code are numbered in the same order.

use std::sync::LazyLock;

use crate::{Error, Result};

pub(crate) const TRIPLETS: usize = 64;

/// The amino acid of each triplet in the standard code, with `*` for a stop.
const STANDARD: &[u8; TRIPLETS] = b"KNKNTTTTRSRSIIMIQHQHPPPPRRRRLLLLEDEDAAAAGGGGVVVV*Y*YSSSS*CWCLFLF";

/// Each code's number, and the triplets that it reads otherwise. One that is only sometimes a stop counts as a codon.
const CHANGES: &[(u8, &str)] = &[
    (1, ""),
    (2, "AGA* AGG* ATAM TGAW"),
    (3, "ATAM CTAT CTCT CTGT CTTT TGAW"),
    (4, "TGAW"),
    (5, "AGAS AGGS ATAM TGAW"),
    (6, "TAAQ TAGQ"),
    (9, "AAAN AGAS AGGS TGAW"),
    (10, "TGAC"),
    (11, ""),
    (12, "CTGS"),
    (13, "AGAG AGGG ATAM TGAW"),
    (14, "AAAN AGAS AGGS TAAY TGAW"),
    (15, "TAGQ"),
    (16, "TAGL"),
    (21, "AAAN AGAS AGGS ATAM TGAW"),
    (22, "TAGL TCA*"),
    (23, "TTA*"),
    (24, "AGAS AGGK TGAW"),
    (25, "TGAG"),
    (26, "CTGA"),
    (27, "TAAQ TAGQ TGAW"),
    (28, "TAAQ TAGQ TGAW"),
    (29, "TAAY TAGY"),
    (30, "TAAE TAGE"),
    (31, "TAAE TAGE TGAW"),
    (32, "TAGW"),
    (33, "AGAS AGGK TAAY TGAW"),
];

#[derive(Debug)]
pub(crate) struct GeneticCode {
    number: u8,
    amino_acids: [u8; TRIPLETS],
    /// The triplet of each codon.
    pub triplets: Vec<usize>,
    /// The codon of each triplet that is one.
    codons: [Option<u8>; TRIPLETS],
}

/// A triplet's three bases, each numbered in the order ACGT.
pub(crate) fn bases_of(triplet: usize) -> [usize; 3] {
    [triplet / 16, triplet / 4 % 4, triplet % 4]
}

/// The triplet that three codes of DNA spell, unless one is ambiguous.
fn triplet_of(bases: &[u8]) -> Option<usize> {
    bases.iter().try_fold(0, |triplet, &base| (base < 4).then(|| 4 * triplet + usize::from(base)))
}

pub(crate) fn spell_triplet(triplet: usize) -> String {
    bases_of(triplet).iter().map(|&base| char::from(b"ACGT"[base])).collect()
}

impl GeneticCode {
    pub fn numbered(number: u8) -> Result<&'static Self> {
        static ALL: LazyLock<Vec<GeneticCode>> =
            LazyLock::new(|| CHANGES.iter().map(GeneticCode::new).collect());
        ALL.iter().find(|code| code.number == number).ok_or_else(|| {
            Error::model(format!("there is no genetic code {number}"))
                .with_help("NCBI's codes are 1 to 6, 9 to 16, and 21 to 33; 1 is the standard one")
        })
    }

    fn new(&(number, changes): &(u8, &str)) -> Self {
        let mut amino_acids = *STANDARD;
        for change in changes.split_terminator(' ') {
            let triplet = (0..TRIPLETS).find(|&triplet| change.starts_with(&spell_triplet(triplet)));
            amino_acids[triplet.expect("each change begins with a triplet")] = change.as_bytes()[3];
        }
        let triplets = Vec::from_iter((0..TRIPLETS).filter(|&triplet| amino_acids[triplet] != b'*'));
        let mut codons = [None; TRIPLETS];
        (0..).zip(&triplets).for_each(|(codon, &triplet)| codons[triplet] = Some(codon));
        Self { number, amino_acids, triplets, codons }
    }

    pub fn amino_acid(&self, codon: usize) -> u8 {
        self.amino_acids[self.triplets[codon]]
    }

    /// The codon that three codes of DNA spell, unless they are a stop or one is ambiguous.
    pub fn codon(&self, bases: &[u8]) -> Option<u8> {
        self.codons[triplet_of(bases)?]
    }

    pub fn is_stop(&self, triplet: usize) -> bool {
        self.codons[triplet].is_none()
    }

    /// What keeps these codes of DNA from being a whole gene, as the end of a sentence. A gene may end with a stop.
    pub fn fault_in(&self, bases: &[u8]) -> Option<String> {
        if !bases.len().is_multiple_of(3) {
            return Some(format!("has {} bases, which is not a multiple of three", bases.len()));
        }
        let inner = bases[..bases.len().saturating_sub(3)].chunks(3).enumerate();
        let (place, stop) = inner
            .filter_map(|(place, bases)| Some((place, triplet_of(bases)?)))
            .find(|&(_, triplet)| self.is_stop(triplet))?;
        let (stop, first, number) = (spell_triplet(stop), 3 * place + 1, self.number);
        Some(format!("has the stop codon {stop} inside it, at base {first}, in genetic code {number}"))
    }
}

#[test]
fn codes_have_their_known_codons_and_find_broken_genes() {
    let [standard, mitochondrial] = [1, 2].map(|number| GeneticCode::numbered(number).unwrap());
    assert_eq!([standard.triplets.len(), mitochondrial.triplets.len()], [61, 60]);
    let [atg, tga] = [[0, 3, 2], [3, 2, 0]];
    assert_eq!(standard.amino_acid(standard.codon(&atg).unwrap().into()), b'M');
    assert_eq!(mitochondrial.amino_acid(mitochondrial.codon(&tga).unwrap().into()), b'W');
    assert_eq!(standard.fault_in(&[atg, tga].concat()), None);
    assert!(standard.fault_in(&[atg, tga, atg].concat()).unwrap().contains("TGA inside it, at base 4"));
    assert_eq!(mitochondrial.fault_in(&[atg, tga, atg].concat()), None);
    assert!(standard.fault_in(&[0; 7]).unwrap().contains("7 bases"));
    assert!(GeneticCode::numbered(7).is_err());
}
