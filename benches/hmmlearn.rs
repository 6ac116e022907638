//! Baum–Welch on one thread, beside hmmlearn's faster implementation (`pip install hmmlearn`).
//!
//! Both start from the same fully connected model and the same sequence. Only the call that trains is timed.

use std::process::Command;
use std::time::Instant;

use branchhmm::data::ReadOptions;
use branchhmm::simulate::{Ancestor, Scenario};
use branchhmm::{Dataset, Model, counts, fit};
use chacha20::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const ITERATIONS: usize = 10;
const ROUNDS: usize = 3;

/// The states, and the length of the sequence.
const SIZES: [(usize, usize); 5] =
    [(2, 2_000_000), (4, 1_000_000), (8, 500_000), (32, 50_000), (100, 10_000)];

/// Prints the starting log-likelihood, and the seconds that training took.
const PEER: &str = "
import json, sys, time, numpy
from hmmlearn.hmm import CategoricalHMM
settings = json.load(open(sys.argv[1]))
data = numpy.array([['ACGT'.index(letter)] for letter in settings['sequence']])
hmm = CategoricalHMM(len(settings['start']), n_iter=settings['iterations'], tol=-1e300, init_params='', implementation='scaling')
hmm.startprob_, hmm.transmat_, hmm.emissionprob_ = (numpy.array(settings[key]) for key in ('start', 'moves', 'emissions'))
start = time.perf_counter()
hmm.fit(data)
print(hmm.monitor_.history[0], time.perf_counter() - start)
";

struct Hmm {
    start: Vec<f64>,
    moves: Vec<Vec<f64>>,
    emissions: Vec<Vec<f64>>,
}

impl Hmm {
    fn random(states: usize, seed: u64) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let mut distribution = |size: usize, favoured: usize| {
            let weight =
                |entry| if entry == favoured { 4.0 * size as f64 } else { random.random_range(0.1..1.0) };
            let weights: Vec<f64> = (0..size).map(weight).collect();
            weights.iter().map(|weight| weight / weights.iter().sum::<f64>()).collect::<Vec<_>>()
        };
        Self {
            start: distribution(states, usize::MAX),
            moves: (0..states).map(|state| distribution(states, state)).collect(),
            emissions: (0..states).map(|_| distribution(4, usize::MAX)).collect(),
        }
    }

    fn model(&self) -> Result<Model> {
        let each =
            |entry: &dyn Fn(usize) -> String| (0..self.start.len()).map(entry).collect::<Vec<_>>().join(", ");
        let row = |weights: &[f64]| each(&|to| format!(r#""S{to}": {}"#, weights[to]));
        Ok(Model::from_ron(&format!(
            r#"Model(format: 1, name: "dense", kind: Generator, alphabet: Dna,
                parameters: {{{}}}, states: {{{}}}, transitions: {{"START": {{{}}}, {}}})"#,
            each(&|state| format!(r#""e{state}": Distribution({:?})"#, self.emissions[state])),
            each(&|state| format!(r#""S{state}": Emit("e{state}")"#)),
            row(&self.start),
            each(&|state| format!(r#""S{state}": {{{}}}"#, row(&self.moves[state]))),
        ))?)
    }
}

fn main() -> Result<()> {
    rayon::ThreadPoolBuilder::new().num_threads(1).build_global()?;
    let settings = tempfile::NamedTempFile::new()?;
    let mut options = fit::Options::default();
    (options.method, options.errors) = (fit::Method::Em, fit::Errors::None);
    (options.iterations, options.tolerance, options.prior_weight) = (ITERATIONS, 0.0, 0.0);

    println!("| states | residues | hmmlearn | branchhmm | ratio |\n| --- | --- | --- | --- | --- |");
    for (states, length) in SIZES {
        let mut scenario = Scenario::from_model(Hmm::random(states, 1).model()?);
        scenario.set_count(1);
        scenario.set_ancestor(Ancestor::Length(length));
        let (fasta, hmm) = (scenario.to_fasta()?, Hmm::random(states, 2));
        let (model, sequence) = (hmm.model()?, fasta.lines().nth(1));
        let data = Dataset::from_text(&fasta, &ReadOptions::for_model(&model))?;
        let Hmm { start, moves, emissions } = hmm;
        let content = serde_json::json!({
            "start": start, "moves": moves, "emissions": emissions, "sequence": sequence, "iterations": ITERATIONS
        });
        std::fs::write(&settings, content.to_string())?;
        let expected = counts::score(&model, &data, &options.likelihood)?.log_likelihood;

        // The programs take turns, so that a busy spell slows both, and each keeps its best time.
        let (mut peer, mut ours) = (f64::INFINITY, f64::INFINITY);
        for _ in 0..ROUNDS {
            let output = Command::new("python3")
                .args(["-c", PEER])
                .arg(settings.path())
                .env("OMP_NUM_THREADS", "1")
                .output()?;
            let printed = String::from_utf8(output.stdout)?;
            let failed = || format!("hmmlearn failed: {}", String::from_utf8_lossy(&output.stderr));
            let (found, seconds) = printed.trim().split_once(' ').ok_or_else(failed)?;
            if (found.parse::<f64>()? / expected - 1.0).abs() > 1e-10 {
                return Err(format!("the log-likelihoods differ: {found} and {expected}").into());
            }
            peer = peer.min(seconds.parse()?);
            let start = Instant::now();
            assert_eq!(fit::train(&model, &data, &options, &|_| {})?.trace.len(), ITERATIONS);
            ours = ours.min(start.elapsed().as_secs_f64());
        }
        let speed = |seconds: f64| branchhmm::significant((length * ITERATIONS) as f64 / seconds / 1e6, 2);
        println!("| {states} | {length} | {} | {} | {:.1} |", speed(peer), speed(ours), peer / ours);
    }
    println!("\nSpeeds are millions of residues a second, for each iteration.");
    Ok(())
}
