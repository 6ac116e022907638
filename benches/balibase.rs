//! Multiple alignment beside other programs, on a folder of references.
//!
//! A reference is gapped FASTA whose upper-case residues are its core. Q is the share of core pairs of
//! residues that a program aligns, and TC the share of core columns that it gets whole. Both are averaged over
//! the sets, and a missing or altered alignment scores 0. Every program runs on one thread.

use std::collections::HashMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use clap::Parser;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// Each is given its input last, and writes to standard output.
const PEERS: [(&str, &str); 7] = [
    ("muscle", "muscle -threads 1 -output /dev/stdout -align"),
    ("mafft", "mafft --thread 0 --localpair --maxiterate 1000 --quiet"),
    ("probcons", "probcons"),
    ("clustalo", "clustalo --threads 1 -i"),
    ("super5", "muscle -threads 1 -output /dev/stdout -super5"),
    ("mafft-auto", "mafft --thread 0 --auto --quiet"),
    ("famsa", "python3 benches/famsa.py"),
];

/// For `--add`, these stand for `mafft` and `mafft-auto`. Each is given the new sequences, and then the alignment.
const ADDING_PEERS: [(&str, &str); 2] = [
    ("mafft", "mafft --thread 0 --localpair --quiet --add"),
    ("mafft-auto", "mafft --thread 0 --quiet --add"),
];

#[derive(Parser)]
struct Flags {
    /// A folder of reference alignments, each NAME.fa
    references: PathBuf,
    /// A folder with the sequences of each set, if it has more than its reference
    #[arg(long, conflicts_with = "add")]
    inputs: Option<PathBuf>,
    /// Take every third row out of each reference, and add those back. The pairs among the other rows count too
    #[arg(long)]
    add: bool,
    /// Use only the sets whose names start so
    #[arg(long, default_value = "")]
    prefix: String,
    /// The peers to run; with no names, none
    #[arg(long, num_args = 0.., default_values = ["muscle", "mafft"], value_parser = PEERS.map(|(name, _)| name))]
    peers: Vec<String>,
    /// Flags for one run of `branchhmm align`, as in --align "--model affine". Repeats [default: one run, with none]
    #[arg(long, allow_hyphen_values = true, default_value = "", hide_default_value = true)]
    align: Vec<String>,
    /// Keep the alignments here, in a numbered folder for each row of the table
    #[arg(long)]
    keep: Option<PathBuf>,
    /// Cargo passes this.
    #[arg(long, hide = true)]
    bench: bool,
}

struct Program {
    label: String,
    command: Vec<String>,
    /// Q, TC and seconds, summed over the sets.
    totals: [f64; 3],
}

/// Each record's name and row.
type Rows = Vec<(String, String)>;

fn read_fasta(path: &Path) -> Result<Rows> {
    let record = |text: &str| {
        let (header, body) = text.split_once('\n').unwrap_or((text, ""));
        (header.split_whitespace().next().unwrap_or_default().to_owned(), body.split_whitespace().collect())
    };
    Ok(format!("\n{}", fs::read_to_string(path)?).split("\n>").skip(1).map(record).collect())
}

/// Each residue with its column.
fn placed(row: &str) -> impl Iterator<Item = (usize, char)> {
    row.chars().enumerate().filter(|(_, letter)| letter.is_alphabetic())
}

fn residues(row: &str) -> String {
    placed(row).map(|(_, letter)| letter.to_ascii_uppercase()).collect()
}

fn without_empty_columns(rows: &[&(String, String)]) -> String {
    let is_used = |&column: &usize| rows.iter().any(|(_, row)| row.as_bytes()[column].is_ascii_alphabetic());
    let columns = Vec::from_iter((0..rows[0].1.len()).filter(is_used));
    let cut = |row: &str| String::from_iter(columns.iter().map(|&column| &row[column..=column]));
    rows.iter()
        .map(|(name, row)| format!(">{name}\n{}\n", cut(row).to_uppercase().replace('.', "-")))
        .collect()
}

/// Q and TC, unless `test` does not hold the reference's sequences in rows of one length.
fn score(reference: &Rows, test: Rows) -> Option<[f64; 2]> {
    let test: HashMap<String, String> = test.into_iter().collect();
    let width = test.get(&reference.first()?.0)?.len();
    // For each column of the reference: how many of its core residues each column of the test has.
    let mut spread: HashMap<usize, HashMap<usize, usize>> = HashMap::new();
    for (name, row) in reference {
        let aligned =
            test.get(name).filter(|aligned| aligned.len() == width && residues(aligned) == residues(row))?;
        for ((column, _), (found, _)) in
            placed(row).zip(placed(aligned)).filter(|((_, letter), _)| letter.is_uppercase())
        {
            *spread.entry(column).or_default().entry(found).or_default() += 1;
        }
    }
    spread.retain(|_, parts| parts.values().sum::<usize>() > 1);
    let pairs = |count: usize| (count * (count - 1)) as f64;
    let wanted: f64 = spread.values().map(|parts| pairs(parts.values().sum())).sum();
    let found: f64 = spread.values().flat_map(HashMap::values).copied().map(pairs).sum();
    let whole = spread.values().filter(|parts| parts.len() == 1).count();
    Some([found / wanted, whole as f64 / spread.len() as f64])
}

/// The user and system time of all the finished children and their own, which Linux counts in hundredths.
fn children_seconds() -> Result<f64> {
    let status = fs::read_to_string("/proc/self/stat")?;
    let fields = status.rsplit(')').next().unwrap_or_default().split_whitespace();
    fields.skip(13).take(2).map(|ticks| Ok(ticks.parse::<f64>()? / 100.0)).sum()
}

impl Program {
    fn new(label: String, first: &[&str], rest: &str) -> Self {
        let command = first.iter().copied().chain(rest.split_whitespace()).map(str::to_owned).collect();
        Self { label, command, totals: [0.0; 3] }
    }

    fn run(&mut self, inputs: &[PathBuf], output: &Path, reference: &Rows) -> Result<()> {
        let (before, mut command) = (children_seconds()?, Command::new(&self.command[0]));
        // Only branchhmm has a flag before the alignment that is added to.
        let flag = (inputs.len() > 1 && self.command[1] == "align").then_some("--data");
        command
            .args(&self.command[1..])
            .arg(&inputs[0])
            .args(flag)
            .args(&inputs[1..])
            .stdin(Stdio::null())
            .stdout(File::create(output)?);
        let run = command
            .output()
            .map_err(|cause| format!("cannot run {}; is it installed? {cause}", self.label))?;
        let seconds = children_seconds()? - before;
        let [q, tc] = score(reference, read_fasta(output)?).unwrap_or_else(|| {
            let said = String::from_utf8_lossy(&run.stderr);
            eprintln!("{} gave no alignment of {}: {said}", self.label, inputs[0].display());
            [0.0; 2]
        });
        self.totals.iter_mut().zip([q, tc, seconds]).for_each(|(total, value)| *total += value);
        Ok(())
    }
}

fn main() -> Result<()> {
    let flags = Flags::parse();
    let ours = flags.align.iter().map(|arguments| {
        let first = [env!("CARGO_BIN_EXE_branchhmm"), "align", "--threads", "1"];
        Program::new(
            format!("`{}`", format!("branchhmm align {arguments}").trim()),
            &first,
            &format!("{arguments} {}", if flags.add { "--add" } else { "--data" }),
        )
    });
    let peers = if flags.add { &ADDING_PEERS[..] } else { &PEERS };
    let peers = peers.iter().filter(|(name, _)| flags.peers.iter().any(|peer| peer == name));
    let mut programs: Vec<Program> =
        ours.chain(peers.map(|(name, command)| Program::new(format!("`{name}`"), &[], command))).collect();

    let entries = fs::read_dir(&flags.references)
        .map_err(|cause| format!("{}: {cause}", flags.references.display()))?;
    let mut sets: Vec<String> =
        entries.filter_map(|entry| entry.ok()?.file_name().into_string().ok()).collect();
    sets.retain(|name| name.starts_with(&flags.prefix) && name.ends_with(".fa"));
    sets.sort();
    if sets.is_empty() {
        return Err(format!("{} holds no {}*.fa", flags.references.display(), flags.prefix).into());
    }

    let scratch = tempfile::tempdir()?;
    for set in &sets {
        let (reference, mut inputs) =
            (read_fasta(&flags.references.join(set))?, vec![scratch.path().join(set)]);
        let mut given =
            flags.inputs.as_ref().map_or(Ok(reference.clone()), |folder| read_fasta(&folder.join(set)))?;
        if flags.add {
            let old = (0..given.len()).filter(|row| row % 3 != 2).map(|row| &given[row]);
            inputs.push(scratch.path().join("old.fa"));
            fs::write(&inputs[1], without_empty_columns(&Vec::from_iter(old)))?;
            given = given.into_iter().skip(2).step_by(3).collect();
        }
        fs::write(
            &inputs[0],
            given.iter().map(|(name, row)| format!(">{name}\n{}\n", residues(row))).collect::<String>(),
        )?;
        // The programs take turns, so that a busy spell slows them all.
        for (number, program) in (1..).zip(&mut programs) {
            let folder = flags.keep.as_deref().unwrap_or(scratch.path()).join(format!("{number}"));
            fs::create_dir_all(&folder)?;
            program.run(&inputs, &folder.join(set), &reference)?;
        }
    }

    println!("{} sets\n\n| program | Q | TC | CPU seconds |\n| --- | --- | --- | --- |", sets.len());
    for Program { label, totals: [q, tc, seconds], .. } in programs {
        println!("| {label} | {:.4} | {:.4} | {seconds:.1} |", q / sets.len() as f64, tc / sets.len() as f64);
    }
    Ok(())
}
