use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use super::bootstrap::resampled;
use super::checkpoint::Journal;
use super::coordinates::Coordinates;
use super::knot_placement::with_curves;
use super::objective::Objective;
use super::rounds::{maximise, random_start};
use super::{Checkpoint, Method, Options};
use crate::counts::{self, AlignmentMode, Engine, Scores};
use crate::data::{Grouping, ReadOptions, Times, Weighting};
use crate::likelihood::{EStep, Expectation, Group, TimeSearch, e_step, times_of};
use crate::model::Evaluator;
use crate::simulate::{Ancestor, Scenario};
use crate::testing::{assert_all_close, assert_close, random_model};
use crate::{Alphabet, Dataset, Model, Result};

fn insertion_rich(pairs: usize, length: usize) -> Scenario {
    let mut scenario = Scenario::load("long-indel").unwrap();
    scenario.set_count(pairs);
    scenario.set_ancestor(Ancestor::Length(length));
    scenario.set("lambda", &[0.3]).unwrap();
    scenario
}

fn check_on_pairs(model: &Model, alignment: AlignmentMode, joint: bool) {
    let mut scenario = insertion_rich(3, 25);
    scenario.set_alphabet(model.likely_alphabet());
    let fasta = scenario.to_fasta().unwrap() + ">x\nACNRTG-\n>y\nANGY-GN\n";
    check_gradient(model, &fasta, Grouping::Pairs, alignment, joint);
}

/// The whole chain, from the values and the times through the recursions and back, against finite differences.
fn check_gradient(model: &Model, text: &str, grouping: Grouping, alignment: AlignmentMode, joint: bool) {
    let alphabet = model.alphabet().cloned();
    let reading = ReadOptions { grouping, alphabet, times: Times::Estimated, ..Default::default() };
    let data = Dataset::from_text(text, &reading).unwrap();
    let options = counts::Options { alignment: Some(alignment), joint, ..Default::default() };
    let model = options.compile_any_kind(model, &data).unwrap();
    let e_step = e_step(&model, &data, &options, Weighting::Pairs, Default::default()).unwrap();
    let groups = e_step.groups(&model.at(&model.values).unwrap(), TimeSearch::ROUGH).unwrap();
    let objective = Objective::new(&model, groups, None, 0.7).unwrap().with_e_step(&*e_step).unwrap();
    let mut point = random_start(&objective, 3, 1).unwrap();
    point.times = (0..point.times.len()).map(|group| 0.35 + 0.07 * group as f64).collect();
    let space = Coordinates::new(&objective, &point);
    let origin = space.encode(&point);
    let gradient = space.sample(objective.evaluate(point).unwrap()).unwrap().gradient;
    assert!(origin.len() > data.len());
    for axis in 0..origin.len() {
        let at = |step: f64| {
            let mut moved = origin.clone();
            moved[axis] += step;
            objective.evaluate(space.decode(&moved)).unwrap().objective
        };
        assert_close(
            gradient[axis],
            (at(1e-5) - at(-1e-5)) / 2e-5,
            if data.holds_pairs() { 1e-6 } else { 1e-7 },
        );
    }
}

#[test]
fn gradients_of_every_built_in_model_match_finite_differences() {
    for (name, _) in Model::built_in().filter(|(_, text)| !text.contains("subnormalised: true")) {
        let model = Model::load(name).unwrap();
        if ["gapless", "codon"].contains(&name) {
            let genes = ">a\nATGGCTAAACTGTAA\n>b\nATGGCCAAGTTGTAA\n>c\nTTCGATCGT\n>d\nTTTGACAGT\n";
            let frameshift = if name == "codon" { ">e\nTGGTATCAGGGT\n>f\nTGTACGGA\n" } else { "" };
            check_gradient(
                &model,
                &[genes, frameshift].concat(),
                Grouping::Pairs,
                AlignmentMode::Ignore,
                false,
            );
        } else if model.sequences() != Some(1) {
            check_on_pairs(&model, AlignmentMode::Ignore, false);
        }
    }
}

#[test]
fn gradients_match_through_null_cycles_priors_and_the_root() {
    let cyclic = include_str!("../../tests/models/null-cycle.ron");
    let cyclic = cyclic.replace(
        "fixed: [\"pi\"]",
        r#"priors: {"s": LogNormal(median: 2, sigma: 0.5), "A": Dirichlet([2, 1, 3])}"#,
    );
    let links = include_str!("../../tests/models/tkf91.ron");
    let links = links.replace(
        "states:",
        r#"priors: {"mu": Gamma(shape: 2, rate: 3), "lambda": Normal(mean: 0.1, sigma: 1)}, states:"#,
    );
    let curved = include_str!("../../tests/models/affine.ron")
        .replace("transitions:", "knots: [0.1, 0.2, 0.9], transitions:");
    let curved = curved.replace(r#""I": 0.6, "WI": 0.4"#, r#""I": [0.2, 0.6, 0.5], "WI": [0.8, 0.4, 0.5]"#);
    for alignment in [AlignmentMode::Ignore, AlignmentMode::Homology, AlignmentMode::Exact] {
        for text in [&cyclic, &links, &curved] {
            check_on_pairs(&Model::from_ron(text).unwrap(), alignment, alignment != AlignmentMode::Exact);
        }
    }
}

#[test]
fn gradients_on_a_tree_match_finite_differences() {
    let text = "# STOCKHOLM 1.0\n#=GF NH ((a:0.2,b:0.5):0.3,c:0.4);\nc AC-G\na -C?-\nb GCAG\n//\n";
    for mut model in [Model::load("tkf91").unwrap(), Model::load("affine").unwrap(), random_model(2, "ACG")] {
        model.file.fixed.clear();
        for alignment in [AlignmentMode::Ignore, AlignmentMode::Homology] {
            check_gradient(&model, text, Grouping::Families, alignment, true);
        }
    }
}

fn gappy_pairs(pairs: usize) -> String {
    let mut scenario = insertion_rich(pairs, 30);
    scenario.set("mu", &[0.3]).unwrap();
    scenario.to_fasta().unwrap()
}

#[test]
fn a_tally_gives_the_objective_and_the_gradient_of_its_pairs() {
    let vast = format!(">v\nA{}{}C\n>w t=0.5\nA{1}{0}C\n", "G".repeat(130), "-".repeat(130));
    let odd =
        ">x\nACNRTG-\n>y t=0.5\nANGY-GN\n>x\n--\n>y t=0.5\nAC\n>x\nAC\n>y t=0.5\n--\n>x\n-\n>y t=0.5\n-\n";
    let data = Dataset::from_text(&[&gappy_pairs(40), odd, &vast].concat(), &Default::default()).unwrap();
    let cyclic = Model::from_ron(include_str!("../../tests/models/null-cycle.ron")).unwrap();
    let built_in = ["affine", "tkf91", "tkf92", "mixture", "local", "mixture-local"]
        .map(|name| Model::load(name).unwrap());
    let mut compared = 0;
    for model in built_in.iter().chain([&cyclic]) {
        for (alignment, joint) in [(AlignmentMode::Homology, true), (AlignmentMode::Exact, false)] {
            let [fast, plain] = [Engine::Vector, Engine::Plain].map(|engine| -> Result<_> {
                let options =
                    counts::Options { alignment: Some(alignment), joint, engine, ..Default::default() };
                let model = options.compile(model, &data)?;
                let e_step = e_step(&model, &data, &options, Weighting::Pairs, Default::default())?;
                let objective = Objective::new(&model, e_step.layout(), None, 0.1)?.with_e_step(&*e_step)?;
                let read_again = if engine == Engine::Vector { 1 } else { data.len() };
                assert_eq!(objective.groups[0].untallied().len(), read_again, "{}", model.file.name);
                let point = random_start(&objective, 5, 1).unwrap_or(objective.start());
                Coordinates::new(&objective, &point).sample(objective.evaluate(point.clone())?)
            });
            match (fast, plain) {
                (Ok(fast), Ok(plain)) => {
                    assert_close(fast.value, plain.value, 1e-11);
                    fast.gradient.iter().zip(&plain.gradient).for_each(|(a, b)| assert_close(*a, *b, 1e-8));
                    compared += 1;
                }
                (fast, plain) => assert_eq!(
                    [fast, plain].map(|result| result.err().unwrap().message().contains("cannot produce")),
                    [true; 2]
                ),
            }
        }
    }
    assert!(compared >= 10, "{compared}");
}

const THREE_MATCH_STATES: &str = r#"Model(
    format: 1, name: "three", kind: Branch,
    parameters: {"a": Rate(0.3), "b": Rate(1.0), "c": Rate(2.5), "pi": Frequencies},
    states: {
        "A": Match(Default(rate: "a", frequencies: "pi")), "B": Match(Default(rate: "b", frequencies: "pi")),
        "C": Match(Default(rate: "c", frequencies: "pi")), "I": Insert("pi"), "D": Delete, "V": Wait, "W": Wait,
    },
    transitions: {
        "START": {"I": 0.1, "V": 0.4, "W": 0.5}, "A": {"V": 1}, "B": {"I": 0.1, "V": 0.2, "W": 0.7},
        "C": {"I": 0.3, "W": 0.7}, "I": {"I": 0.6, "W": 0.4}, "D": {"I": 0.1, "W": 0.9},
        "V": {"A": 0.8, "B": 0.2, "END": 1}, "W": {"A": 0.1, "B": 0.3, "C": 0.4, "D": 0.2, "END": 1},
    },
)"#;

#[test]
fn a_grid_of_times_gives_the_objective_and_the_gradient_of_its_pairs() {
    let reading = ReadOptions { times: Times::Estimated, ..Default::default() };
    let (residues, gaps) = ("ACGT".repeat(10), "-".repeat(40));
    let with_large_gap = format!(">u\nA{residues}{gaps}C\n>v\nA{gaps}{residues}C\n").repeat(3);
    let fasta = insertion_rich(400, 30).to_fasta().unwrap() + ">x\nACNRTG-\n>y\nANGY-GN\n" + &with_large_gap;
    let data = Dataset::from_text(&fasta, &reading).unwrap();
    // Close knots make the curves so steep that intervals must be halved.
    for (name, knots, alignment) in [
        ("tkf92", vec![], AlignmentMode::Homology),
        ("mixture", vec![0.1, 0.35, 0.45, 2.0], AlignmentMode::Homology),
        ("affine", vec![0.3, 0.4, 0.55], AlignmentMode::Exact),
        ("blocks", vec![0.1, 0.4, 2.0], AlignmentMode::Homology),
        ("three match states", vec![], AlignmentMode::Exact),
    ] {
        let mut options = counts::Options { alignment: Some(alignment), ..Default::default() };
        let model = Model::load(name).or_else(|_| Model::from_ron(THREE_MATCH_STATES)).unwrap();
        let mut model = model.with_alphabet(&Alphabet::Dna).unwrap();
        model.set_substitution("HKY85+G").unwrap();
        let flat = options.compile_any_kind(&model, &data).unwrap();
        let model = flat.recompile(with_curves(&flat, knots).unwrap_or(flat.file.clone())).unwrap();
        let [(grid, fast), (_, plain)] = [Engine::Vector, Engine::Plain].map(|engine| {
            options.engine = engine;
            let e_step = e_step(&model, &data, &options, Weighting::Pairs, Default::default()).unwrap();
            let mut groups = resampled(&e_step.layout(), &Vec::from_iter(0..data.len()), 1, 0);
            groups.extend(groups.clone());
            for (index, group) in groups.iter_mut().enumerate() {
                (group.time, group.weight) = (0.3 + index as f64 / 2000.0, 1.0 + (index % 3) as f64);
            }
            (groups[0].time, groups[1].time) = (0.4, 7.0);
            let objective = Objective::new(&model, groups, None, 0.7).unwrap().with_e_step(&*e_step).unwrap();
            let evaluation = objective.evaluate(random_start(&objective, 3, 1).unwrap()).unwrap();
            let gradient = objective.gradient(&evaluation).unwrap();
            let total = evaluation.expectation.total();
            (evaluation.expectation, (evaluation.objective, total, gradient))
        });
        assert!((1..grid.counts.len() / 4).contains(&grid.counted_groups().count()), "{name}");
        assert_close(fast.0, plain.0, 1e-11);
        assert_all_close(&fast.2.by_value, &plain.2.by_value, 1e-7);
        assert_all_close(&fast.2.by_log_time, &plain.2.by_log_time, 1e-6);
        // The grid credits every inserted residue to one state, so only their sum must agree.
        assert_close(fast.1.iter().sum(), plain.1.iter().sum(), 1e-9);
    }
}

#[test]
fn unaligned_pairs_side_by_side_give_what_each_gives_alone() {
    let mut scenario = insertion_rich(60, 40);
    scenario.set_times(&[0.1, 0.3, 0.9]).unwrap();
    let data =
        Dataset::from_text(&scenario.to_fasta().unwrap().replace('-', ""), &Default::default()).unwrap();
    for (model, joint) in [("mixture-local", false), ("tkf92", true), ("blocks", false)] {
        let mut options = counts::Options { joint, ..Default::default() };
        let model = options.compile_any_kind(&Model::load(model).unwrap(), &data).unwrap();
        let [fast, plain] = [Engine::Vector, Engine::Plain].map(|engine| {
            options.engine = engine;
            let e_step = e_step(&model, &data, &options, Weighting::Pairs, Default::default()).unwrap();
            let mut groups = resampled(&e_step.layout(), &Vec::from_iter(0..data.len()), 1, 0);
            groups[1].weight = 2.5;
            e_step.expect(&model.at(&model.values).unwrap(), &groups, &times_of(&groups)).unwrap()
        });
        assert_close(fast.log_likelihood, plain.log_likelihood, 1e-11);
        assert_all_close(fast.counts.iter().flatten(), plain.counts.iter().flatten(), 1e-9);
    }
}

/// Counts its E-steps.
struct Counting<'a>(&'a dyn EStep, AtomicUsize);

impl EStep for Counting<'_> {
    fn layout(&self) -> Vec<Group> {
        self.0.layout()
    }

    fn groups(&self, evaluator: &Evaluator<'_>, tolerance: f64) -> Result<Vec<Group>> {
        self.0.groups(evaluator, tolerance)
    }

    fn expect(&self, evaluator: &Evaluator<'_>, groups: &[Group], times: &[f64]) -> Result<Expectation> {
        self.1.fetch_add(1, Ordering::Relaxed);
        self.0.expect(evaluator, groups, times)
    }

    fn score(&self, evaluator: &Evaluator<'_>, groups: &[Group]) -> Result<Scores> {
        self.0.score(evaluator, groups)
    }
}

#[test]
fn a_resumed_fit_repeats_only_a_few_e_steps() {
    let (model, folder) = (Model::load("mixture").unwrap(), tempfile::tempdir().unwrap());
    let data = Dataset::from_text(&gappy_pairs(40), &Default::default()).unwrap();
    let [path, copy] = ["fit", "copy"].map(|name| folder.path().join(name));
    for method in [Method::Lbfgs, Method::Em] {
        let compiled = counts::Options::default().compile(&model, &data).unwrap();
        let e_step =
            e_step(&compiled, &data, &Default::default(), Weighting::Pairs, Default::default()).unwrap();
        let e_step = Counting(&*e_step, AtomicUsize::new(0));
        let objective =
            Objective::new(&compiled, e_step.layout(), None, 0.1).unwrap().with_e_step(&e_step).unwrap();
        let run = |path: &std::path::Path, resume, report: &dyn Fn(usize, f64)| {
            let checkpoint = Some(Checkpoint { path: path.to_owned(), resume, interval: Duration::ZERO });
            let options = Options { method, checkpoint, ..Options::default() };
            let journal = Journal::open(&model, &data, &options).unwrap();
            let progress = |step| {
                if let super::Progress::Iteration { iteration, objective, .. } = step {
                    report(iteration, objective);
                }
            };
            let trace = maximise(&objective, (0, objective.start()), &options, &journal, &progress)
                .unwrap()
                .round
                .trace;
            (trace, e_step.1.swap(0, Ordering::Relaxed))
        };
        let before = AtomicUsize::new(0);
        let (trace, all) = run(&path, false, &|iteration, _| {
            if iteration == 15 {
                before.store(e_step.1.load(Ordering::Relaxed), Ordering::Relaxed);
                std::fs::copy(&path, &copy).unwrap();
            }
        });
        let (resumed, after) = run(&copy, true, &|_, _| {});
        assert_eq!(resumed, trace);
        let repeated = before.into_inner() + after - all;
        assert!(repeated <= 5, "{method} repeated {repeated}");
    }
}
