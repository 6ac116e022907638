use std::collections::HashMap;
use std::fmt::Display;

use super::*;
use crate::counts::{self, AlignmentMode, score};
use crate::data::{Grouping, ReadOptions};
use crate::ehmm::{Traceback, histories};
use crate::likelihood::with_root_from;
use crate::random::stream;
use crate::testing::{assert_all_close, assert_close, random_model};
use crate::{Dataset, Model};

/// Rows on a tree, which a Stockholm file can bring with it.
fn on_tree(model: &Model, newick: &str, rows: &[impl Display]) -> Dataset {
    let rows: String =
        ["a", "b", "c", "d"].iter().zip(rows).map(|(name, row)| format!("{name} {row}\n")).collect();
    let alphabet = model.alphabet().cloned();
    let options = ReadOptions { grouping: Grouping::Families, alphabet, ..Default::default() };
    Dataset::from_text(&format!("# STOCKHOLM 1.0\n#=GF NH {newick}\n{rows}//\n"), &options).unwrap()
}

fn with_setting(
    model: &Model,
    data: &Dataset,
    draws_residues: bool,
    margin: usize,
    work: impl FnOnce(&Setting<'_>),
) {
    let model = with_root_from(model, data).unwrap().compile(data.alphabet(), false).unwrap();
    let (evaluator, options) = (model.at(&model.values).unwrap(), Default::default());
    let (mut machines, family) =
        (Machines::new(&evaluator, data.mean_length(), &options), &data.families().unwrap()[0]);
    machines.margins = [margin; 2];
    work(&Setting::new(&machines, family, family.placement.as_ref().unwrap(), draws_residues).unwrap());
}

fn mode(alignment: AlignmentMode) -> counts::Options {
    counts::Options { alignment: Some(alignment), ..Default::default() }
}

/// Runs the sampler, and compares the frequency of each common alignment with its exact posterior.
fn check_frequencies(
    model: &Model,
    newick: &str,
    rows: &[&str],
    (draws, margin): (bool, usize),
    sweeps: usize,
) {
    let data = on_tree(model, newick, rows);
    let total = score(model, &data, &mode(AlignmentMode::Ignore)).unwrap().log_likelihood;
    let mut seen: HashMap<Vec<String>, f64> = HashMap::new();
    with_setting(model, &data, draws, margin, |setting| {
        let (mut chain, random) = (AncestralAlignment::progressive(setting).unwrap(), &mut stream(11, 0));
        for _ in 0..sweeps {
            chain.resample(random).unwrap();
            *seen.entry(chain.history().alignment()).or_default() += 1.0;
        }
    });
    let (mut compared, mut covered) = (0, 0.0);
    for (rows, count) in seen.into_iter().filter(|&(_, count)| count > 0.005 * sweeps as f64) {
        let exact = score(model, &on_tree(model, newick, &rows), &mode(AlignmentMode::Exact)).unwrap();
        let expected = (exact.log_likelihood - total).exp() * sweeps as f64;
        assert!((count - expected).abs() < 5.0 * expected.sqrt(), "{rows:?}: {count} against {expected}");
        (compared, covered) = (compared + 1, covered + expected / sweeps as f64);
    }
    assert!(compared >= 5 && covered > 0.6, "{compared} alignments hold {covered} of the posterior");
}

fn fast_tkf91() -> Model {
    let mut model = Model::load("tkf91").unwrap();
    [("lambda", 0.5), ("mu", 0.6)].into_iter().for_each(|(name, rate)| model.set(name, &[rate]).unwrap());
    model
}

#[test]
fn the_samplers_frequencies_are_the_exact_posterior() {
    let four = "((a:0.3,b:0.4):0.2,(c:0.3,d:0.2):0.3);";
    for draws_residues in [false, true] {
        check_frequencies(&fast_tkf91(), four, &["AC", "C-", "AG", "-G"], (draws_residues, 9), 3000);
    }
    let three = "((a:0.3,b:0.4):0.2,c:0.3);";
    check_frequencies(&random_model(3, "AC"), three, &["AC", "C-", "A-"], (false, 9), 1500);
}

#[test]
fn the_sampler_is_exact_where_its_envelopes_bind() {
    // With no margin to speak of, most moves are confined, and to envelopes of differing weight.
    let tree = "((a:0.2,c:0.3):0.1,b:0.2);";
    check_frequencies(&fast_tkf91(), tree, &["ACGTA", "GTAC-", "CGA--"], (false, 1), 4000);
}

#[test]
fn refinement_improves_and_resampling_reaches_the_best_history() {
    let (model, rows) = (fast_tkf91(), ["ACGTTAC-", "AGTTACC-", "CGTAGC--", "ACGGTAGC"]);
    let data = on_tree(&model, "((a:0.3,b:0.4):0.2,(c:0.3,d:0.2):0.3);", &rows);
    let best =
        &histories(&model, &data, &mode(AlignmentMode::Ignore), Traceback::Viterbi).unwrap().histories[0];
    with_setting(&model, &data, false, 9, |setting| {
        let [refined, resampled] = [Strategy::Refined, Strategy::Resampled].map(|strategy| {
            let options = Options { strategy, sweeps: 200, samples: 7, ..Default::default() };
            align(setting, &options, &mut stream(1, 0)).unwrap()
        });
        assert!(refined.trace.is_sorted());
        assert_eq!(refined.trace.last(), Some(&refined.best.log_probability));
        assert!(refined.best.log_probability <= best.log_probability);
        assert_close(resampled.best.log_probability, best.log_probability, 1e-12);
        assert_eq!(resampled.samples.len(), 7);
        for (actual, expected) in resampled.best.ancestors.iter().zip(&best.ancestors) {
            assert_eq!(actual.row, expected.row);
            assert_all_close(actual.posteriors.iter().flatten(), expected.posteriors.iter().flatten(), 1e-12);
        }
    });
}
