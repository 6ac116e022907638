//! Each built-in model against something independent of its file.

use branchhmm::compare::{self, compare};
use branchhmm::counts::AlignmentMode::Ignore;
use branchhmm::counts::{counts, score as score_with};
use branchhmm::fit::Errors;
use branchhmm::simulate::Scenario;
use branchhmm::{Alphabet, Model};

use crate::common::*;

fn unaligned(model: &Model, ancestor: &str, descendant: &str) -> f64 {
    score_with(model, &fasta(&format!(">a\n{ancestor}\n>b t=0.5\n{descendant}\n")), &mode(Ignore))
        .unwrap()
        .log_likelihood
}

#[test]
fn probabilities_of_all_descendants_sum_to_one() {
    for name in normalised_branch_models() {
        let model = Model::load(name).unwrap();
        // A wildcard sums over every residue, so each length is one pair.
        let text: String = (if name == "gapless" { 3..4 } else { 0..2500 })
            .map(|length| format!(">{length}/ancestor\nACG\n>d t=0.7\n{}\n", "?".repeat(length)))
            .collect();
        let scores = score_with(&model, &read_for(&model, &text).unwrap(), &Default::default()).unwrap();
        assert_near(scores.records.iter().map(|record| record.log_likelihood.exp()).sum(), 1.0, 1e-9);
    }
}

#[test]
fn the_matrices_of_tkf91_and_jukes_cantor_match_their_closed_forms() {
    let (lambda, mu, time) = (0.4, 0.7, 0.9f64);
    let (alpha, growth) = ((-mu * time).exp(), ((lambda - mu) * time).exp());
    let beta = lambda * (1.0 - growth) / (mu - lambda * growth);
    let gamma = 1.0 - mu * beta / (lambda * (1.0 - alpha));
    let mut model = model("tkf91", &[("lambda", lambda), ("mu", mu)]).with_alphabet(&Alphabet::Dna).unwrap();
    model.set_substitution("JC69").unwrap();
    let matrices = model.matrices(&Alphabet::Dna, time).unwrap();
    assert_eq!(matrices.states, ["START", "END", "W", "M", "D", "I"]);
    assert_eq!(matrices.effective_states, ["START", "END", "M", "D", "I"]);

    let row = |insert: f64| [0.0, 0.0, 1.0 - insert, 0.0, 0.0, insert];
    let written =
        [row(beta), [0.0; 6], [0.0, 1.0, 0.0, alpha, 1.0 - alpha, 0.0], row(beta), row(gamma), row(beta)];
    let row =
        |insert: f64| [0.0, 1.0 - insert, (1.0 - insert) * alpha, (1.0 - insert) * (1.0 - alpha), insert];
    let effective = [row(beta), [0.0; 5], row(beta), row(gamma), row(beta)];
    matrices.transitions.indexed_iter().for_each(|((i, j), &entry)| assert_near(entry, written[i][j], 1e-14));
    matrices.effective.indexed_iter().for_each(|((i, j), &entry)| assert_near(entry, effective[i][j], 1e-14));
    let kept = (-4.0 / 3.0 * time).exp();
    for ((i, j), &entry) in matrices.tables["M"].indexed_iter() {
        assert_near(entry, (1.0 - kept) / 4.0 + kept * f64::from(i == j), 1e-14);
    }
    assert_eq!(matrices.frequencies["I"].to_vec(), [0.25; 4]);
}

#[test]
fn matrices_cover_classes_of_residue_and_generators() {
    let hydrophobic = model("hydrophobic", &[]).matrices(&Alphabet::Protein, 0.5).unwrap();
    assert!(hydrophobic.effective_states.iter().any(|name| name == "D | hydrophobic"));
    let casino = model("casino", &[]);
    let matrices = casino.matrices(casino.alphabet().unwrap(), 0.0).unwrap();
    // The casino has no END, so each state goes on with probability 1 and may also stop.
    assert_near(matrices.effective.row(2).sum(), 2.0, 1e-14);
    assert_eq!(matrices.frequencies.len(), 2);
    assert!(casino.matrices(&Alphabet::Dna, 0.0).is_err());
}

#[test]
fn every_listed_substitution_survives_a_rewrite() {
    for name in Model::substitutions() {
        let chosen = [Alphabet::Dna, Alphabet::Protein].iter().find_map(|alphabet| {
            let mut model = model("tkf91", &[]).with_alphabet(alphabet).unwrap();
            model.set_substitution(name).is_ok().then(|| model.to_string())
        });
        let text = chosen.unwrap_or_else(|| panic!("`{name}` is listed, but `set_substitution` refuses it"));
        assert!(text.contains(&format!("Match({name}(rate: ")), "{text}");
        assert_eq!(Model::from_ron(&text).unwrap().to_string(), text);
    }
}

#[test]
fn richer_models_reduce_to_tkf91() {
    let rates = [("lambda", 0.3), ("mu", 0.4)];
    let expected = unaligned(&model("tkf91", &rates), "ACGTTGCA", "AGTTCCGA");
    assert_near(
        unaligned(&model("tkf92", &[rates[0], rates[1], ("r", 0.0)]), "ACGTTGCA", "AGTTCCGA"),
        expected,
        1e-12,
    );
    let one_domain = [rates[0], rates[1], ("q", 1.0 - 1e-12), ("lambda_domain", 0.0), ("mu_domain", 0.0)];
    assert_near(unaligned(&model("nested", &one_domain), "ACGTTGCA", "AGTTCCGA"), expected, 1e-9);
}

#[test]
fn tkf92_is_reversible_away_from_the_end() {
    let mut options = mode(Ignore);
    options.joint = true;
    let model = model("tkf92", &[("lambda", 0.1), ("mu", 0.11), ("s", 0.02), ("r", 0.6)]);
    let joint = |a: &str, b: &str| {
        score_with(&model, &fasta(&format!(">a\n{a}GATTCGCATGCTAG\n>b t=0.5\n{b}GATTCGCATGCTAG\n")), &options)
            .unwrap()
            .log_likelihood
    };
    assert_near(joint("ACCCCTGA", "ATGTTTTTTA"), joint("ATGTTTTTTA", "ACCCCTGA"), 1e-4);
}

#[test]
fn long_indel_recovers_the_parameters_of_the_process() {
    let data =
        simulate(&process("long-indel", &[("lambda", 0.1), ("mu", 0.2), ("x", 0.7), ("y", 0.4)], 60, 1000));
    assert_eq!(assert_recovered(&train(&model("long-indel", &[]), &data, |_| {})), 9);
}

#[test]
fn long_indel_is_valid_over_a_wide_range() {
    for (lambda, mu) in [(0.0, 0.0), (0.0, 3.0), (3.0, 0.0), (1.0, 1.0), (0.01, 2.0)] {
        for (x, y, time) in [(0.0, 0.0, 4.0), (0.9, 0.1, 0.0), (0.1, 0.9, 5.0), (0.9, 0.9, 1e-9)] {
            model("long-indel", &[("lambda", lambda), ("mu", mu), ("x", x), ("y", y)])
                .describe(time)
                .unwrap();
        }
    }
}

#[test]
fn single_event_gives_mutation_rates() {
    let model = model("single-event", &[("lambda", 0.2), ("mu", 0.3), ("x", 0.4), ("y", 0.6), ("s", 2.0)]);
    assert_near(unaligned(&model, "ACGT", "ACTT").exp(), 2.0 * 0.25, 1e-15);
    assert_near(unaligned(&model, "ACGT", "AT").exp(), 0.3 * 0.6 * 0.4, 1e-15);
    // The same insertion can be made at three links.
    assert_near(unaligned(&model, "ACCT", "ACCCT").exp(), 3.0 * 0.2 * 0.6 * 0.25, 1e-15);
    for two_events in ["ACGT", "TCGA"] {
        assert!(score_with(&model, &fasta(&format!(">a\nACGT\n>b\n{two_events}\n")), &mode(Ignore)).is_err());
    }
}

#[test]
fn hydrophobic_gaps_depend_on_the_ancestors_residues() {
    let model = model("hydrophobic", &[]);
    let deleting = |residue: char| score(&model, &fasta(&format!(">a\nEE{residue}\n>b t=0.5\nEE-\n")));
    assert_near(deleting('L') - deleting('K'), (0.02f64 / 0.04).ln(), 1e-12);
    assert_near((deleting('X') - deleting('K')).exp(), (9.0 * 0.5 + 11.0) / 20.0, 1e-12);
    let fit = train(&model, &simulate(&sized(Scenario::from_model(model.clone()), 150, 200)), |options| {
        options.likelihood = mode(branchhmm::counts::AlignmentMode::Exact)
    });
    assert!(assert_recovered(&fit) > 40);
}

#[test]
fn mixture_is_closer_to_the_long_indel_process_than_affine() {
    let mut scenario =
        process("long-indel", &[("lambda", 1.0), ("mu", 1.0), ("x", 0.5), ("y", 0.5)], 150, 300);
    let data = simulate(&scenario);
    scenario.set_seed(2);
    let fresh = simulate(&scenario);
    let [affine, mixture] = ["affine", "mixture"].map(|name| {
        train(&model(name, &[]), &data, |options| (options.errors, options.tolerance) = (Errors::None, 0.5))
            .model
    });
    let matched: f64 =
        counts(&affine, &fresh, &Default::default()).unwrap().emissions["M"].flattened().iter().sum();
    assert!((score(&mixture, &fresh) - score(&affine, &fresh)) / matched > 0.011);
}

#[test]
fn compare_ranks_the_true_model_first_and_holds_out_whole_families() {
    let mut scenario = process("tree", &[("lambda", 0.05), ("mu", 0.05)], 12, 150);
    scenario.set_alphabet(Alphabet::Dna);
    let data = simulate(&scenario);
    let models = ["tkf91", "long-indel"].map(|name| model(name, &[]));
    let mut options = compare::Options::default();
    options.folds = 50;
    let ranking = compare(&models, &data, &options, &|_, _, _| {}).unwrap();
    assert_eq!((data.len(), ranking.families, ranking.folds), (24, 12, 12));
    let [best, worst] = &ranking.models[..] else { panic!("two models went in") };
    assert_eq!((&*best.name, best.index, best.free_parameters), ("long-indel", 1, 7));
    assert_near(best.aic, 2.0 * (7.0 + 24.0) - 2.0 * best.log_likelihood, 1e-9);
    assert!(best.bic < worst.bic && best.held_out_log_likelihood.unwrap() < best.log_likelihood);
    assert!(
        best.held_out_log_likelihood.unwrap() - worst.held_out_log_likelihood.unwrap()
            > 3.0 * worst.held_out_std_error.unwrap()
    );

    options.train = false;
    let scored = compare(&models[..1], &data, &options, &|_, _, _| {}).unwrap();
    assert_near(scored.models[0].held_out_log_likelihood.unwrap(), score(&models[0], &data), 1e-8);
}
