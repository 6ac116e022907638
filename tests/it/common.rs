use std::path::{Path, PathBuf};
use std::process::Output;

use assert_cmd::cargo::cargo_bin_cmd;
use branchhmm::counts::{self, AlignmentMode};
use branchhmm::fit::{self, Fit};
use branchhmm::simulate::{Ancestor, Scenario};
use branchhmm::{Dataset, Model};
use serde_json::Value;
use tempfile::TempDir;

/// The pair that the reference values are for.
pub const PAIR: &str = ">a\nGGCTGTTTAC--CCAATAGCATT\n>b t=0.5\nGGCT--TTACGT--AATAGGA-T\n";

pub fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests").join(name)
}

pub fn fixture_text(name: &str) -> String {
    std::fs::read_to_string(fixture(name)).unwrap()
}

pub fn model(name: &str, settings: &[(&str, f64)]) -> Model {
    let mut model = Model::load(name).unwrap();
    settings.iter().for_each(|&(name, value)| model.set(name, &[value]).unwrap());
    model
}

pub fn normalised_branch_models() -> impl Iterator<Item = &'static str> {
    let suits = |text: &str| text.contains("kind: Branch") && !text.contains("subnormalised: true");
    Model::built_in().filter(move |(_, text)| suits(text)).map(|(name, _)| name)
}

pub fn fasta(text: &str) -> Dataset {
    Dataset::from_text(text, &Default::default()).unwrap()
}

/// Reads FASTA in the model's alphabet.
pub fn read_for(model: &Model, text: &str) -> branchhmm::Result<Dataset> {
    let mut options = branchhmm::data::ReadOptions::default();
    options.alphabet = model.alphabet().cloned();
    Dataset::from_text(text, &options)
}

/// `pairs` pairs with ancestors of `length`.
pub fn sized(mut scenario: Scenario, pairs: usize, length: usize) -> Scenario {
    scenario.set_count(pairs);
    scenario.set_ancestor(Ancestor::Length(length));
    scenario
}

pub fn process(name: &str, settings: &[(&str, f64)], pairs: usize, length: usize) -> Scenario {
    let mut scenario = sized(Scenario::load(name).unwrap(), pairs, length);
    settings.iter().for_each(|&(name, value)| scenario.set(name, &[value]).unwrap());
    scenario
}

pub fn simulate(scenario: &Scenario) -> Dataset {
    Dataset::simulate(scenario, &Default::default()).unwrap()
}

/// The gapped rows of a FASTA text with one line for each sequence.
pub fn rows(fasta: &str) -> Vec<&[u8]> {
    fasta.lines().skip(1).step_by(2).map(str::as_bytes).collect()
}

pub fn mode(alignment: AlignmentMode) -> counts::Options {
    let mut options = counts::Options::default();
    options.alignment = Some(alignment);
    options
}

pub fn score(model: &Model, data: &Dataset) -> f64 {
    counts::score(model, data, &Default::default()).unwrap().log_likelihood
}

/// Trains with the default options after `change`, and checks what every fit promises.
pub fn train(model: &Model, data: &Dataset, change: impl FnOnce(&mut fit::Options)) -> Fit {
    let mut options = fit::Options::default();
    change(&mut options);
    let fit = fit::train(model, data, &options, &|_| {}).unwrap();
    assert!(fit.trace.is_sorted(), "the objective fell: {:?}", fit.trace);
    assert!(fit.converged || fit.trace.len() == options.iterations);
    let reloaded = Model::from_ron(&fit.model.to_string()).unwrap();
    assert_eq!(
        counts::score(&reloaded, data, &options.likelihood).unwrap().log_likelihood,
        fit.log_likelihood
    );
    fit
}

/// Every estimate that has a true value is within four standard errors of it. Returns how many there are.
#[track_caller]
pub fn assert_recovered(fit: &Fit) -> usize {
    let judged = fit.estimates.iter().filter_map(|row| Some((row, row.truth?, row.std_error?)));
    judged
        .inspect(|(row, truth, error)| assert!((row.estimate - truth).abs() < 4.0 * error, "{row:?}"))
        .count()
}

#[track_caller]
pub fn assert_near(actual: f64, expected: f64, tolerance: f64) {
    assert!((actual - expected).abs() <= tolerance, "found {actual}, expected {expected} within {tolerance}");
}

/// An empty folder to run the program in.
pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn list(&self, name: &str) -> Vec<String> {
        let entries = std::fs::read_dir(self.path(name)).unwrap();
        let mut names: Vec<String> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    pub fn run_with_input(&self, arguments: &str, input: impl Into<Vec<u8>>) -> Output {
        cargo_bin_cmd!("branchhmm")
            .current_dir(&self.0)
            .args(arguments.split_whitespace())
            .write_stdin(input)
            .output()
            .unwrap()
    }

    /// Runs a command that must end with `status`, and returns its standard output and standard error.
    #[track_caller]
    pub fn expect(&self, status: i32, arguments: &str) -> (String, String) {
        let output = self.run_with_input(arguments, "");
        let [out, error] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert_eq!(output.status.code(), Some(status), "{arguments}: {error}");
        (out, error)
    }

    #[track_caller]
    pub fn json(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.expect(0, &format!("{arguments} --json")).0).unwrap()
    }

    /// Runs a command that must fail with one message holding all of `words`, and print no result.
    #[track_caller]
    pub fn refuses(&self, arguments: &str, words: &[&str]) {
        let (out, error) = self.expect(1, &format!("{arguments} --quiet"));
        assert!(out.is_empty() && error.matches("error:").count() == 1, "{arguments}: {out}{error}");
        assert!(words.iter().all(|word| error.contains(word)), "{arguments}: expected {words:?} in: {error}");
    }
}

/// A folder with `tree.nwk`, whose leaves are `s0` and so on, and `family.fa`, simulated on it with λ = 0.04 and μ = 0.08.
pub fn with_family(leaves: usize, length: usize) -> Folder {
    fn subtree(leaves: std::ops::Range<usize>) -> String {
        let (cut, length) = (leaves.start + leaves.len().div_ceil(3), 0.05 + 0.03 * (leaves.end % 7) as f64);
        match leaves.len() {
            1 => format!("s{}:{length:.2}", leaves.start),
            _ => format!("({},{}):{length:.2}", subtree(leaves.start..cut), subtree(cut..leaves.end)),
        }
    }
    let (folder, rates) = (Folder::new(), "--set lambda=0.04 --set mu=0.08 --set x=0.6 --set y=0.4");
    folder.write("tree.nwk", format!("({},{});", subtree(0..leaves / 2), subtree(leaves / 2..leaves)));
    folder.expect(0, &format!("simulate --process long-indel {rates} --tree tree.nwk --families 1 --length {length} -o family.fa"));
    folder
}
