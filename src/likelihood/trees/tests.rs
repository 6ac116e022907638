use super::*;
use crate::Model;
use crate::data::{Grouping, ReadOptions};
use crate::likelihood::EStep;
use crate::model::Domain;
use crate::testing::{assert_close, random_model, slope};

/// The whole chain, from the values and the lengths through the composition and back, against finite differences.
fn check_gradient(model: &Model, alignment: AlignmentMode) {
    let text = "# STOCKHOLM 1.0\n#=GF NH ((a:0.2,b:0.5):0.3,c:0.4);\nc AC-G\na -C?-\nb GCAG\n//\n";
    let alphabet = model.alphabet().cloned();
    let reading = ReadOptions { grouping: Grouping::Families, alphabet, ..Default::default() };
    let data = Dataset::from_text(text, &reading).unwrap();
    let options = Options { alignment: Some(alignment), ..Default::default() };
    let model = options.compile(model, &data).unwrap();
    let e_step = TreeEStep::new(&model, &data, &options).unwrap();
    let groups = e_step.layout();
    let times = times_of(&groups);
    let expect =
        |values: &[f64], times: &[f64]| e_step.expect(&model.at(values).unwrap(), &groups, times).unwrap();

    let (evaluator, mut gradient) = (model.at(&model.values).unwrap(), vec![0.0; model.values.len()]);
    for (branch, counts) in expect(&model.values, &times).counts.iter().enumerate() {
        let weights = evaluator.weights(times[branch]).unwrap();
        let by_time = evaluator.pull_back(times[branch], &weights, counts, Some(&mut gradient));
        let at = |time| {
            expect(&model.values, &[&times[..branch], &[time], &times[branch + 1..]].concat()).log_likelihood
        };
        assert_close(by_time, slope(times[branch], at), 1e-7);
    }
    for block in &model.blocks {
        // In a distribution, the first entry falls by as much as another rises.
        let first = (block.domain == Domain::Simplex).then_some(block.range.start);
        for index in block.range.clone().filter(|&index| Some(index) != first) {
            let at = |value: f64| {
                let mut values = model.values.clone();
                first.into_iter().for_each(|first| values[first] -= value - model.values[index]);
                values[index] = value;
                expect(&values, &times).log_likelihood
            };
            let by_value = gradient[index] - first.map_or(0.0, |first| gradient[first]);
            assert_close(by_value, slope(model.values[index], at), 1e-6);
        }
    }
}

#[test]
fn gradients_on_a_tree_match_finite_differences() {
    for model in [Model::load("tkf91").unwrap(), Model::load("affine").unwrap(), random_model(2, "ACG")] {
        for alignment in [AlignmentMode::Ignore, AlignmentMode::Homology] {
            check_gradient(&model, alignment);
        }
    }
}
