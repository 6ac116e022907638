use super::optimise::Atlas;
use super::problem::Problem;
use crate::counts::{self, AlignmentMode, TimeSearch};
use crate::data::{ReadOptions, Times, Weighting};
use crate::simulate::{Ancestor, Scenario};
use crate::testing::assert_close;
use crate::{Dataset, Model};

/// The whole chain, from the parameters through the kernel and back, against differences of the objective.
fn check_gradient(model: &Model, alignment: AlignmentMode, joint: bool) {
    let mut scenario = Scenario::load("long-indel").unwrap();
    scenario.set_count(3);
    scenario.set_ancestor(Ancestor::Length(25));
    scenario.set("lambda", &[0.3]).unwrap();
    scenario.set_alphabet(model.likely_alphabet());
    let fasta = scenario.to_fasta().unwrap() + ">x\nACNRTG-\n>y\nANGY-GN\n";
    let data =
        Dataset::from_text(&fasta, &ReadOptions { times: Times::Estimated, ..Default::default() }).unwrap();
    let options = counts::Options { alignment: Some(alignment), joint, ..Default::default() };
    let model = options.compile_any_kind(model, &data).unwrap();
    let work = options.e_step(&model, &data, Weighting::Pairs).unwrap();
    let groups = work.groups(&model.at(&model.values).unwrap(), TimeSearch::ROUGH).unwrap();
    let problem = Problem::new(&*work, groups, None, 0.7).unwrap();
    let mut point = problem.restart(3, 1).unwrap();
    point.times.fill(0.35);
    let atlas = Atlas::new(&problem, &point);
    let origin = atlas.encode(&point);
    let gradient = atlas.sample(problem.visit(point).unwrap()).unwrap().gradient;
    assert!(origin.len() > data.len());
    for axis in 0..origin.len() {
        let at = |step: f64| {
            let mut moved = origin.clone();
            moved[axis] += step;
            problem.visit(atlas.decode(&moved)).unwrap().objective
        };
        assert_close(gradient[axis], (at(1e-5) - at(-1e-5)) / 2e-5, 1e-6);
    }
}

#[test]
fn gradients_of_every_built_in_model_match_finite_differences() {
    for (name, _) in Model::built_in().filter(|(_, text)| !text.contains("subnormalised: true")) {
        let model = Model::load(name).unwrap();
        if model.sequences() != Some(1) {
            check_gradient(&model, AlignmentMode::Ignore, false);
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
            check_gradient(&Model::from_ron(text).unwrap(), alignment, alignment != AlignmentMode::Exact);
        }
    }
}
