//! The pair kernel beside its peers, as the tables of docs/results.md.
//!
//! It needs Debian's `probcons`. Machine Boss is run too if `boss` is on the path or is named by the first
//! argument, and Intel GKL with `--features gkl`. Programs are timed from start to exit.

mod common;

use std::hint::black_box;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use branchhmm::{Alphabet, Dataset, Model};
use chacha20::ChaCha8Rng;
use common::{Result, peak_memory, run, scenario};
use fearless_simd::Level;
use fearless_simd::prelude::*;
use rand::{RngExt, SeedableRng};
use serde_json::json;

const OURS: &str = env!("CARGO_BIN_EXE_branchhmm");
const ROUNDS: usize = 8;
/// Our runs are short, so each round has several.
const REPEATS: usize = 3;
const MODELS: [&str; 5] = ["affine", "blocks", "local", "mixture", "mixture-local"];

/// A model's emitting states, and the transitions between them once null states are eliminated.
fn size(model: &str) -> Result<(usize, usize)> {
    let model = Model::load(model)?;
    let effective = model.matrices(model.alphabet().unwrap_or(&Alphabet::Dna), 0.5)?.effective;
    // START and END come first.
    let emitting = effective.slice(ndarray::s![2.., 2..]);
    Ok((emitting.nrows(), emitting.iter().filter(|&&weight| weight > 0.0).count()))
}

/// Unaligned pairs, one to a file.
struct Pairs {
    folder: PathBuf,
    files: Vec<String>,
    sequences: Vec<[String; 2]>,
    fasta: String,
}

impl Pairs {
    fn new(folder: PathBuf, alphabet: Alphabet, times: &[f64], size: (usize, usize)) -> Result<Self> {
        let mut scenario = scenario("long-indel", &[], times, size, 1)?;
        scenario.set_alphabet(alphabet);
        let fasta = scenario.to_fasta()?.replace('-', "");
        std::fs::create_dir(&folder)?;
        let (mut files, mut sequences) = (Vec::new(), Vec::new());
        for (index, pair) in fasta.lines().collect::<Vec<_>>().chunks(4).enumerate() {
            files.push(format!("pair{index}.fa"));
            std::fs::write(folder.join(&files[index]), pair.join("\n") + "\n")?;
            sequences.push([pair[1].to_owned(), pair[3].to_owned()]);
        }
        Ok(Self { folder, files, sequences, fasta })
    }

    fn million_cells(&self) -> f64 {
        self.sequences.iter().map(|[a, b]| (a.len() * b.len()) as f64 / 1e6).sum()
    }

    fn arguments<'a>(&'a self, first: &[&'a str]) -> Vec<&'a str> {
        first.iter().copied().chain(self.files.iter().map(String::as_str)).collect()
    }

    /// Millions of cells a second, for a program that takes the files as its last arguments.
    fn speed(&self, program: &str, arguments: &[&str]) -> Result<f64> {
        Ok(self.million_cells() / run(program, &self.arguments(arguments), &self.folder)?)
    }

    fn our_speed(&self, model: &str, threads: &str) -> Result<f64> {
        best_of(REPEATS, || self.speed(OURS, &["counts", "--threads", threads, "--model", model, "--data"]))
    }

    /// The speed of `work` within this process.
    fn speed_of(&self, mut work: impl FnMut() -> Result<()>) -> Result<f64> {
        best_of(REPEATS, || {
            let start = Instant::now();
            work()?;
            Ok(self.million_cells() / start.elapsed().as_secs_f64())
        })
    }
}

fn best_of(turns: usize, mut speed: impl FnMut() -> Result<f64>) -> Result<f64> {
    (0..turns).try_fold(0.0, |best, _| Ok(speed()?.max(best)))
}

/// A row's first cells, and how to measure its speed.
type Entry<'a> = (String, Box<dyn Fn() -> Result<f64> + 'a>);

fn entry<'a>(label: impl Into<String>, speed: impl Fn() -> Result<f64> + 'a) -> Entry<'a> {
    (label.into(), Box::new(speed))
}

/// Prints each entry's speed and what `relative` makes of all speeds and its place. The entries take
/// turns, so that a busy spell slows all of them, and each keeps its best.
fn table(
    heading: [&str; 2],
    entries: &[Entry<'_>],
    relative: impl Fn(&[f64], usize) -> String,
) -> Result<()> {
    let mut speeds = vec![0.0; entries.len()];
    for _ in 0..ROUNDS {
        for (best, (_, speed)) in speeds.iter_mut().zip(entries) {
            *best = speed()?.max(*best);
        }
    }
    let heading = format!("| {} | million cells a second | {} |", heading[0], heading[1]);
    println!("{heading}\n|{}", " --- |".repeat(heading.matches('|').count() - 1));
    for (index, (label, _)) in entries.iter().enumerate() {
        println!("| {label} | {} | {} |", figure(speeds[index]), relative(&speeds, index));
    }
    println!();
    Ok(())
}

fn figure(value: f64) -> String {
    format!("{value:.0$}", usize::from(value < 20.0) + usize::from(value < 3.0))
}

fn times_the_first(speeds: &[f64], index: usize) -> String {
    figure(speeds[index] / speeds[0])
}

fn e_step(pairs: &Pairs, few: &Pairs, boss: Option<&str>) -> Result<()> {
    let mut entries = vec![entry("`probcons -t` | 5", || pairs.speed("probcons", &["-t", "out.par"]))];
    for model in MODELS {
        let label = format!("`branchhmm counts --model {model}` | {}", size(model)?.0);
        entries.push(entry(label, move || pairs.our_speed(model, "1")));
    }
    if let Some(boss) = boss {
        let tape = |text: &str| json!({"name": "x", "sequence": text.chars().collect::<Vec<_>>()});
        let data: Vec<_> =
            few.sequences.iter().map(|[a, b]| json!({"input": tape(a), "output": tape(b)})).collect();
        std::fs::write(few.folder.join("pairs.json"), serde_json::to_string(&data)?)?;
        let arguments = ["--preset", "dnapsw", "--use-defaults", "--counts", "--data", "pairs.json"];
        entries.push(entry("`boss --preset dnapsw --counts` | 3", move || {
            Ok(few.million_cells() / run(boss, &arguments, &few.folder)?)
        }));
    }
    table(["program | emitting states", "times ProbCons"], &entries, times_the_first)
}

/// Three states of each kind, fully connected, with arbitrary weights.
fn nine_states() -> String {
    let random = &mut ChaCha8Rng::seed_from_u64(1);
    let mut row = |from: &str, targets: [&str; 3], rest: &[String]| {
        let targets = Vec::from_iter(targets.map(String::from).into_iter().chain(rest.iter().cloned()));
        let weights = Vec::from_iter(targets.iter().map(|_| random.random_range(0.1..1.0)));
        let total: f64 = weights.iter().sum();
        let entries = targets.iter().zip(weights).map(|(to, weight)| format!("{to:?}: {},", weight / total));
        let end = if from.starts_with('W') { "\"END\": 1" } else { "" };
        format!("{from:?}: {{{}{end}}},", entries.collect::<String>())
    };
    let (mut states, mut rows) = (String::new(), row("START", ["I1", "I2", "I3"], &["WM1".into()]));
    for number in 1..=3 {
        let matching = format!("Match(JC69(rate: {}))", 0.5 * f64::from(number));
        for (letter, kind) in [("M", &matching[..]), ("D", "Delete"), ("I", "Insert(\"pi\")")] {
            let (name, wait) = (format!("{letter}{number}"), format!("W{letter}{number}"));
            states += &format!("{name:?}: {kind}, {wait:?}: Wait,");
            rows += &row(&wait, ["M1", "M2", "M3"], &["D1", "D2", "D3"].map(String::from));
            rows += &row(&name, ["I1", "I2", "I3"], &[wait]);
        }
    }
    format!(
        "Model(format: 1, name: \"nine\", kind: Branch, parameters: {{\"pi\": Frequencies}}, states: {{{states}}}, transitions: {{{rows}}})"
    )
}

/// Multiply-adds of doubles in a second, with twelve sums that never leave the registers.
#[inline(always)]
fn peak_rate<S: Simd>(simd: S) -> f64 {
    const TURNS: usize = 1_000_000;
    let (half, mut sums) = black_box((S::f64s::splat(simd, 0.5), [S::f64s::splat(simd, 1.0); 12]));
    let start = Instant::now();
    for _ in 0..TURNS {
        for sum in &mut sums {
            *sum = sum.mul_add(half, half);
        }
    }
    (TURNS * black_box(sums).len() * S::f64s::LEN) as f64 / start.elapsed().as_secs_f64()
}

/// Where the time of `counts` goes, and how near each kernel comes to the processor's peak.
fn arithmetic(dna: &Pairs, proteins: &Pairs) -> Result<()> {
    let nine = dna.folder.with_file_name("nine.ron");
    std::fs::write(&nine, nine_states())?;
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build()?;
    let peak = best_of(100, || Ok(fearless_simd::dispatch!(Level::new(), simd => peak_rate(simd))))?;
    println!("The peak is {:.0} billion multiply-adds a second.\n", peak / 1e9);
    println!(
        "| model | transitions | whole run, ms | E-step, ms | Forward at the peak, ms | share of the peak | the same, one pair at a time |"
    );
    println!("|{}", " --- |".repeat(7));
    let others = [("protein", proteins), (nine.to_str().ok_or("the path is not text")?, dna)];
    for (name, pairs) in MODELS.into_iter().map(|name| (name, dna)).chain(others) {
        let (model, data) = (Model::load(name)?, Dataset::from_text(&pairs.fasta, &Default::default())?);
        let in_memory = |band: Option<usize>| {
            let mut options = branchhmm::counts::Options::default();
            options.band = band;
            pairs.speed_of(|| {
                Ok(pool.install(|| branchhmm::counts::counts(&model, &data, &options)).map(drop)?)
            })
        };
        let mut speeds = [0.0; 3];
        for _ in 0..ROUNDS {
            // Pairs with a band go one at a time, and this one holds the whole table.
            let round = [pairs.our_speed(name, "1")?, in_memory(None)?, in_memory(Some(1 << 20))?];
            speeds = std::array::from_fn(|index| round[index].max(speeds[index]));
        }
        let [whole, e_step, alone] = speeds.map(|speed| 1e3 * pairs.million_cells() / speed);
        let transitions = size(name)?.1;
        let forward = 1e9 * pairs.million_cells() * transitions as f64 / peak;
        // Forward, Backward and the counts each take a multiply-add for every transition and cell.
        let [share, share_alone] = [e_step, alone].map(|time| 100.0 * 3.0 * forward / time);
        println!(
            "| `{}` | {transitions} | {whole:.0} | {e_step:.0} | {forward:.0} | {share:.0}% | {share_alone:.0}% |",
            model.name()
        );
    }
    println!();
    Ok(())
}

#[cfg(feature = "gkl")]
fn gkl(pairs: &Pairs) -> Option<Entry<'_>> {
    let forward = gkl::pairhmm::forward_f64()?;
    // Phred scores near the pairs' rates of substitution, and of opening and extending gaps.
    let scores = [5, 16, 2].map(|score| vec![score; 1000]);
    Some(entry("GKL, `forward_f64`", move || {
        pairs.speed_of(|| {
            let finite = pairs.sequences.iter().all(|[a, b]| {
                let [error, open, extend] = scores.each_ref().map(|scores| &scores[..b.len()]);
                forward(a.as_bytes(), b.as_bytes(), error, open, open, extend).is_finite()
            });
            finite.then_some(()).ok_or("GKL underflowed".into())
        })
    }))
}

#[cfg(not(feature = "gkl"))]
fn gkl(_: &Pairs) -> Option<Entry<'_>> {
    eprintln!("GKL is left out: add `--features gkl`");
    None
}

fn forward(pairs: &Pairs) -> Result<()> {
    let (model, data) = (Model::load("affine")?, Dataset::from_text(&pairs.fasta, &Default::default())?);
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build()?;
    let score =
        || Ok(pool.install(|| branchhmm::counts::score(&model, &data, &Default::default())).map(drop)?);
    let ours = entry("`branchhmm::counts::score`, `affine`", || pairs.speed_of(score));
    let entries: Vec<_> = gkl(pairs).into_iter().chain([ours]).collect();
    table(["function", "times the first"], &entries, times_the_first)
}

/// Two programs side by side share nothing but the machine, so they show the most that two threads can give.
fn threads(pairs: &Pairs) -> Result<()> {
    let arguments = pairs.arguments(&["counts", "--threads", "1", "--model", "affine", "--data"]);
    let once = || run(OURS, &arguments, &pairs.folder).map_err(|error| error.to_string());
    let side_by_side = || {
        let seconds = std::thread::scope(|scope| {
            let other = scope.spawn(once);
            Ok::<_, String>(once()?.max(other.join().map_err(|_| "a thread failed")??))
        });
        Ok(2.0 * pairs.million_cells() / seconds?)
    };
    let entries = [
        entry("one thread", || pairs.our_speed("affine", "1")),
        entry("two threads", || pairs.our_speed("affine", "2")),
        entry("two programs of one thread", || best_of(REPEATS, side_by_side)),
    ];
    table(["work", "times one thread"], &entries, times_the_first)
}

fn main() -> Result<()> {
    let named = std::env::args().skip(1).find(|argument| !argument.starts_with('-'));
    let named = named.map(|path| Path::new(&path).canonicalize()).transpose()?;
    let on_path = || Command::new("boss").arg("--help").output().is_ok().then_some("boss");
    let boss = named.as_deref().and_then(Path::to_str).or_else(on_path);
    if boss.is_none() {
        eprintln!("Machine Boss is left out: name its `boss` program as an argument");
    }
    let folder = tempfile::tempdir()?;
    let simulate =
        |name, alphabet, times: &[f64], size| Pairs::new(folder.path().join(name), alphabet, times, size);

    let pairs = simulate("short", Alphabet::Dna, &[0.5], (400, 300))?;
    e_step(&pairs, &simulate("few", Alphabet::Dna, &[0.5], (4, 300))?, boss)?;
    let proteins = simulate("protein", Alphabet::Protein, &[0.5], (400, 300))?;
    arithmetic(&pairs, &proteins)?;
    forward(&pairs)?;

    let times: Vec<f64> = (0..400).map(|pair| 0.2 + 0.0015 * f64::from(pair)).collect();
    let others = [
        ("DNA, 3,000 residues", simulate("long", Alphabet::Dna, &[0.5], (8, 3000))?),
        ("proteins, 300 residues", proteins),
        ("proteins, 3,000 residues", simulate("long protein", Alphabet::Protein, &[0.5], (8, 3000))?),
        (
            "DNA, 300 residues, 400 times from 0.2 to 0.8",
            simulate("times", Alphabet::Dna, &times, (400, 300))?,
        ),
    ];
    let mut entries = vec![entry("DNA, 300 residues", || pairs.our_speed("affine", "1"))];
    entries.extend(others.iter().map(|(label, pairs)| entry(*label, || pairs.our_speed("affine", "1"))));
    table(["pairs", "time per cell"], &entries, |speeds, index| figure(speeds[0] / speeds[index]))?;

    let many = &simulate("many", Alphabet::Dna, &[0.5], (600, 1000))?;
    threads(many)?;

    let huge = simulate("huge", Alphabet::Dna, &[0.5], (1, 20_000))?;
    println!("| model | peak memory, MB |\n| --- | --- |");
    for model in ["affine", "mixture", "mixture-local"] {
        let bytes =
            peak_memory(OURS, &huge.arguments(&["counts", "--model", model, "--data"]), &huge.folder)?;
        println!("| `{model}` | {:.0} |", bytes / 1e6);
    }
    Ok(())
}
