//! Codon models beside their peers: estimates beside `codeml`'s, and alignments beside MAFFT's and PRANK's.
//!
//! It needs Debian's `paml`, `mafft` and `prank`.

#[expect(dead_code, reason = "the scenarios here are on codons")]
mod common;

use std::path::Path;

use branchhmm::simulate::{Ancestor, Scenario};
use branchhmm::{Alphabet, Model};
use common::{Result, run};
use rand::{RngExt, SeedableRng};

const PROGRAM: &str = env!("CARGO_BIN_EXE_branchhmm");
const LYSOZYME: &str = "/usr/lib/paml/data/lysozymeSmall.nuc";
const CODONS: usize = 200;

/// Each tree, with lengths in substitutions for each codon, and how many sets of genes are simulated on it.
const CASES: [(&str, usize); 3] = [
    ("(s1:0.15,s2:0.15);", 40),
    ("(s1:0.5,s2:0.5);", 40),
    ("(((s1:0.2,s2:0.3):0.1,s3:0.4):0.1,((s4:0.2,s5:0.2):0.2,s6:0.3):0.1);", 10),
];

type Rows = Vec<Vec<u8>>;

fn number_after(text: &str, start: &str, mark: &str) -> Result<f64> {
    let line =
        text.lines().find(|line| line.starts_with(start)).ok_or(format!("codeml gave no `{start}`"))?;
    Ok(line
        .rsplit(mark)
        .next()
        .and_then(|rest| rest.split_whitespace().next())
        .unwrap_or_default()
        .parse()?)
}

fn estimates(folder: &Path) -> Result<()> {
    let text = std::fs::read_to_string(LYSOZYME)?;
    let names = Vec::from_iter(text.lines().map(str::trim).filter(|line| line.contains('_')).take(7));
    let [a, b, c, d, e, f, g] = names[..] else { return Err("the lysozyme file has other names".into()) };
    std::fs::write(folder.join("tree.nwk"), format!("(({a},{b}),(({c},{d}),{e}),({f},{g}));\n"))?;
    println!("{:<12}{:<11}{:>15}{:>9}{:>9}", "process", "program", "log-likelihood", "kappa", "omega");
    for (process, frequencies) in [("GY94+F3X4", 2), ("GY94+F1X4", 1), ("MG94+F3X4", 5)] {
        let settings = "outfile = out\nseqtype = 1\nestFreq = 1\nmodel = 0\nNSsites = 0\nfix_kappa = 0\nkappa = 2\nfix_omega = 0\nomega = 0.4\nfix_alpha = 1\nalpha = 0";
        let control =
            format!("seqfile = {LYSOZYME}\ntreefile = tree.nwk\nCodonFreq = {frequencies}\n{settings}\n");
        std::fs::write(folder.join("codeml.ctl"), control)?;
        run("codeml", &[], folder)?;
        let out = std::fs::read_to_string(folder.join("out"))?;
        let theirs = [
            number_after(&out, "lnL", "):")?,
            number_after(&out, "kappa", "=")?,
            number_after(&out, "omega", "=")?,
        ];

        let flags = format!(
            "train -m gapless --alphabet codon --substitution {process} -d {LYSOZYME} --tree tree.nwk --no-prior --no-std-errors -o fit.ron"
        );
        run(PROGRAM, &Vec::from_iter(flags.split(' ')), folder)?;
        let (model, text) =
            (Model::load(folder.join("fit.ron"))?, std::fs::read_to_string(folder.join("fit.ron"))?);
        let value = |name| model.parameter(name).unwrap_or_default()[0];
        let ours = [
            number_after(&text.replace(',', " "), "        log_likelihood", ":")?,
            value("kappa"),
            value("omega"),
        ];
        for (program, [log_likelihood, kappa, omega]) in [("codeml", theirs), ("branchhmm", ours)] {
            println!("{process:<12}{program:<11}{log_likelihood:>15.4}{kappa:>9.4}{omega:>9.4}");
        }
    }
    Ok(())
}

/// The rows in the order of their names.
fn parse(fasta: &str) -> Rows {
    let mut records = Vec::from_iter(fasta.split('>').skip(1).filter_map(|record| record.split_once('\n')));
    records.sort_unstable();
    records.iter().map(|(_, row)| row.replace('\n', "").to_uppercase().into_bytes()).collect()
}

/// Genes from the long-indel process on whole codons, event by event, with three classes of omega. In every second
/// one, a single base is then deleted or inserted at each of one or two places.
fn genes(newick: &str, seed: u64, folder: &Path) -> Result<Rows> {
    let (mut scenario, mut random) =
        (Scenario::named("long-indel")?, chacha20::ChaCha8Rng::seed_from_u64(seed));
    std::fs::write(folder.join("tree.nwk"), newick)?;
    scenario.set_alphabet(Alphabet::Codon(1));
    scenario.set_substitution("MG94+C3")?;
    for (name, value) in
        [("lambda", 0.02), ("mu", 0.02), ("kappa", 3.0), ("omega", 0.2), ("omega_2", 0.8), ("omega_3", 0.03)]
    {
        scenario.set(name, &[value])?;
    }
    scenario.set_tree(folder.join("tree.nwk"))?;
    scenario.set_count(1);
    scenario.set_ancestor(Ancestor::Length(CODONS));
    scenario.set_seed(seed);
    let mut rows = parse(&scenario.to_fasta()?);
    for row in (1..rows.len()).step_by(2) {
        for _ in 0..random.random_range(1..=2) {
            let column = random.random_range(0..rows[row].len());
            if random.random_bool(0.5) && rows[row][column] != b'-' {
                rows[row][column] = b'-';
            } else {
                rows.iter_mut().for_each(|other| other.insert(column, b'-'));
                rows[row][column] = b"ACGT"[random.random_range(0..4)];
            }
        }
    }
    Ok(rows)
}

/// Over all ordered pairs of rows: for each base of the first, which of the second's faces it, if any.
fn partners(rows: &Rows, lengths: &[usize]) -> Vec<Option<usize>> {
    let places = |(row, length): (&Vec<u8>, &usize)| {
        Vec::from_iter((0..row.len()).filter(|&at| row[at] != b'-').take(*length))
    };
    let places = Vec::from_iter(rows.iter().zip(lengths).map(places));
    let pairs =
        places.iter().flat_map(|a| places.iter().filter(move |b| !std::ptr::eq(a, *b)).map(move |b| (a, b)));
    pairs.flat_map(|(a, b)| a.iter().map(|place| b.binary_search(place).ok())).collect()
}

/// PRANK takes only whole codons, and fails on stops. It drops a last codon that is unknown, so one more follows.
fn for_prank(gene: &str) -> String {
    let codons = gene.as_bytes().chunks(3).map(String::from_utf8_lossy);
    let is_known = |codon: &str| codon.len() == 3 && !["TAA", "TAG", "TGA"].contains(&codon);
    codons.map(|codon| if is_known(&codon) { codon } else { "NNN".into() }).collect::<String>() + "GGG"
}

fn alignments(folder: &Path) -> Result<()> {
    let aligners = [
        ("--model codon", format!("{PROGRAM} align -q --threads 1 --model codon -d in.fa -o out.fas")),
        ("default", format!("{PROGRAM} align -q --threads 1 -d in.fa -o out.fas")),
        ("MAFFT L-INS-i", "mafft --quiet --localpair --maxiterate 1000 in.fa > out.fas".to_owned()),
        ("MAFFT G-INS-i", "mafft --quiet --globalpair --maxiterate 1000 in.fa > out.fas".to_owned()),
        (
            "prank -codon",
            "prank -codon -d=padded.fa -o=prank -seed=1 && mv prank.best.fas out.fas".to_owned(),
        ),
    ];
    for (newick, sets) in CASES {
        let (mut wrong, mut seconds, mut bases) = ([0; 5], [0.0; 5], 0);
        for seed in 0..sets as u64 {
            let truth = genes(newick, seed, folder)?;
            let sequences =
                Vec::from_iter(truth.iter().map(|row| String::from_utf8_lossy(row).replace('-', "")));
            let masked = Vec::from_iter(sequences.iter().map(|gene| for_prank(gene)));
            for (file, genes) in [("in.fa", &sequences), ("padded.fa", &masked)] {
                let records = (1..).zip(genes).map(|(number, gene)| format!(">s{number}\n{gene}\n"));
                std::fs::write(folder.join(file), String::from_iter(records))?;
            }
            let lengths = Vec::from_iter(sequences.iter().map(String::len));
            let expected = partners(&truth, &lengths);
            bases += expected.len();
            for (index, (_, command)) in aligners.iter().enumerate() {
                seconds[index] += run("sh", &["-c", command], folder)?;
                let found = partners(&parse(&std::fs::read_to_string(folder.join("out.fas"))?), &lengths);
                if found.len() != expected.len() {
                    return Err(format!("`{command}` lost some bases").into());
                }
                wrong[index] +=
                    found.iter().zip(&expected).filter(|(found, expected)| found != expected).count();
            }
        }
        println!(
            "\n{sets} sets on {newick}\n{:<16}{:>22}{:>9}",
            "aligner", "bases wrongly matched", "seconds"
        );
        for (index, (name, _)) in aligners.iter().enumerate() {
            println!(
                "{name:<16}{:>21.2}%{:>9.1}",
                100.0 * wrong[index] as f64 / bases as f64,
                seconds[index]
            );
        }
    }
    Ok(())
}

fn main() -> Result<()> {
    let folder = tempfile::tempdir()?;
    estimates(folder.path())?;
    alignments(folder.path())
}
