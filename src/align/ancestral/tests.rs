use std::collections::HashMap;

use super::*;
use crate::counts::{AlignmentMode, Options, score};
use crate::data::{Grouping, ReadOptions};
use crate::ehmm::{Traceback, histories};
use crate::random::stream;
use crate::testing::{assert_all_close, assert_close, random_model};
use crate::{Dataset, Model};

/// Rows on a tree, which a Stockholm file can bring with it.
fn on_tree(model: &Model, newick: &str, rows: &[String]) -> Dataset {
    let rows: String =
        ["a", "b", "c", "d"].iter().zip(rows).map(|(name, row)| format!("{name} {row}\n")).collect();
    let options = ReadOptions {
        grouping: Grouping::Families,
        alphabet: model.alphabet().cloned(),
        ..Default::default()
    };
    Dataset::from_text(&format!("# STOCKHOLM 1.0\n#=GF NH {newick}\n{rows}//\n"), &options).unwrap()
}

fn with_lineage(
    model: &Model,
    data: &Dataset,
    (keeps_residues, margin): (bool, usize),
    work: impl FnOnce(AncestralAlignment<'_>),
) {
    let compiled =
        crate::likelihood::with_root_from(model, &data).unwrap().compile(data.alphabet(), false).unwrap();
    let (evaluator, family) =
        (compiled.at(&compiled.values).unwrap(), &data.families().unwrap_or_default()[0]);
    let mut machines = Neighbourhoods::new(&evaluator, data.mean_length(), &Options::default());
    machines.margins = [margin; 2];
    let setting =
        Setting::new(&machines, family, family.placement.as_ref().unwrap(), keeps_residues).unwrap();
    work(AncestralAlignment::progressive(&setting).unwrap());
}

fn mode(alignment: AlignmentMode) -> Options {
    Options { alignment: Some(alignment), ..Default::default() }
}

/// Runs the sampler, and holds the frequency of each common alignment against its exact posterior.
fn check_frequencies(model: &Model, newick: &str, rows: &[&str], how: (bool, usize), sweeps: usize) {
    let data = on_tree(model, newick, &rows.iter().map(|&row| row.to_owned()).collect::<Vec<_>>());
    let total = score(model, &data, &mode(AlignmentMode::Ignore)).unwrap().log_likelihood;
    let mut seen: HashMap<Vec<String>, f64> = HashMap::new();
    with_lineage(model, &data, how, |mut lineage| {
        let random = &mut stream(11, 0);
        for _ in 0..sweeps {
            lineage.resample(random).unwrap();
            *seen.entry(lineage.history().alignment()).or_default() += 1.0;
        }
    });
    let (mut compared, mut covered) = (0, 0.0);
    for (rows, count) in seen.into_iter().filter(|&(_, count)| count > 0.005 * sweeps as f64) {
        let own =
            score(model, &on_tree(model, newick, &rows), &mode(AlignmentMode::Exact)).unwrap().log_likelihood;
        let expected = (own - total).exp() * sweeps as f64;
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
    for keeps_residues in [false, true] {
        check_frequencies(&fast_tkf91(), four, &["AC", "C-", "AG", "-G"], (keeps_residues, 9), 3000);
    }
    check_frequencies(
        &random_model(3, "AC"),
        "((a:0.3,b:0.4):0.2,c:0.3);",
        &["AC", "C-", "A-"],
        (false, 9),
        1500,
    );
}

#[test]
fn the_sampler_is_exact_where_its_envelopes_bind() {
    // With no margin to speak of, most moves are confined, and to envelopes of differing weight.
    check_frequencies(
        &fast_tkf91(),
        "((a:0.2,c:0.3):0.1,b:0.2);",
        &["ACGTA", "GTAC-", "CGA--"],
        (false, 1),
        4000,
    );
}

#[test]
fn refinement_climbs_and_resampling_reaches_the_best_history() {
    let (model, rows) = (fast_tkf91(), ["ACGTTAC-", "AGTTACC-", "CGTAGC--", "ACGGTAGC"].map(str::to_owned));
    let data = on_tree(&model, "((a:0.3,b:0.4):0.2,(c:0.3,d:0.2):0.3);", &rows);
    let best =
        &histories(&model, &data, &mode(AlignmentMode::Ignore), Traceback::Viterbi).unwrap().histories[0];
    with_lineage(&model, &data, (false, 9), |lineage| {
        let refined = align(lineage.setting, Effort::Refine).unwrap();
        assert!(refined.trace.is_sorted());
        assert_eq!(refined.trace.last(), Some(&refined.best.log_probability));
        assert!(refined.best.log_probability <= best.log_probability);
        let effort = Effort::Resample { sweeps: 200, samples: 7, random: Box::new(stream(1, 0)) };
        let resampled = align(lineage.setting, effort).unwrap();
        assert_close(resampled.best.log_probability, best.log_probability, 1e-12);
        assert_eq!(resampled.samples.len(), 7);
        for (found, expected) in resampled.best.ancestors.iter().zip(&best.ancestors) {
            assert_eq!(found.row, expected.row);
            assert_all_close(found.posteriors.iter().flatten(), expected.posteriors.iter().flatten(), 1e-12);
        }
    });
}
