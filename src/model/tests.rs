use ndarray::Array2;
use rand::RngExt;

use super::substitution::named::{Exchange, PROCESSES};
use super::*;
use crate::random::stream;
use crate::testing::{assert_all_close, assert_close, slope};

/// Each named process, with an alphabet that it suits, and whether it redraws.
fn processes() -> impl Iterator<Item = (&'static str, Alphabet, bool)> {
    PROCESSES.iter().map(|process| {
        let alphabet = match process.exchange {
            Exchange::Published(_) => Alphabet::Protein,
            Exchange::Codon(_) => Alphabet::Codon(2),
            _ => Alphabet::Dna,
        };
        (process.names[0], alphabet, process.exchange == Exchange::Redraw)
    })
}

fn with_substitution(choice: &str, alphabet: &Alphabet) -> Compiled {
    let mut model = Model::load("tkf91").unwrap().with_alphabet(alphabet).unwrap();
    model.set_substitution(choice).unwrap();
    if alphabet.is_nucleotide() && model.file.fixed.is_empty() {
        model.set("pi", &[0.1, 0.2, 0.3, 0.4]).unwrap();
    }
    if choice.starts_with("GTR") && alphabet.is_nucleotide() {
        model.set("exchangeabilities", &[0.1, 0.3, 0.05, 0.15, 0.35, 0.05]).unwrap();
    }
    model.compile(alphabet, true).unwrap()
}

fn match_table(model: &Compiled, time: f64) -> Array2<f64> {
    let weights = model.weights(time).unwrap();
    let size = model.alphabet.size();
    Array2::from_shape_vec((size, size), model.by_emission(&weights)["M"].flattened()).unwrap()
}

/// Compares the derivatives of Σ count · log(weight), for random counts, with finite differences.
fn check_gradient(model: &Compiled, time: f64) {
    let (random, evaluator) = (&mut stream(5, model.slots), model.at(&model.values).unwrap());
    let weights = evaluator.weights(time).unwrap();
    let counts: Vec<f64> = weights.iter().map(|weight| weight * random.random_range(0.0..10.0)).collect();
    // Ratios keep the sum small, so that rounding does not swamp the differences of a large model.
    let objective = |values: &[f64], time| {
        let moved = model.at(values).unwrap().weights(time).unwrap();
        log_weight_of(
            &counts,
            &Vec::from_iter(moved.iter().zip(&weights).map(|(moved, weight)| moved / weight)),
        )
    };
    let mut gradient = vec![0.0; model.values.len()];
    let by_time = evaluator.pull_back(time, &weights, &counts, Some(&mut gradient));
    assert_close(by_time, slope(time, |time| objective(&model.values, time)), 1e-6);
    assert_eq!(by_time, evaluator.pull_back(time, &weights, &counts, None));
    for index in (0..gradient.len()).filter(|&index| model.values[index] > 1e-4) {
        let mut values = model.values.clone();
        let mut moved = |share: f64| {
            values[index] = model.values[index] + share * model.values[index].max(1e-2);
            objective(&values, time)
        };
        let mut difference =
            |share: f64| (moved(share) - moved(-share)) / (2.0 * share * model.values[index].max(1e-2));
        // A base that follows an unlikely change in its codon has few digits, so it needs longer steps, extrapolated.
        let expected = match model.codes.reading_frame() {
            Some(_) => (4.0 * difference(1e-3) - difference(2e-3)) / 3.0,
            None => difference(1e-5),
        };
        assert_close(gradient[index], expected, 1e-5);
    }
}

#[test]
fn every_substitution_has_exact_gradients() {
    let others = [("TABLE", Alphabet::Dna), ("HKY85+G3", Alphabet::Dna), ("GTR", Alphabet::Protein)];
    others.iter().for_each(|(choice, alphabet)| check_gradient(&with_substitution(choice, alphabet), 0.7));
    for (name, alphabet, _) in processes() {
        check_gradient(&with_substitution(name, &alphabet), 0.7);
        check_gradient(&with_substitution(&format!("{name}+G"), &alphabet), 0.7);
    }
    for choice in ["F81", "GTR"] {
        let mut rates = Model::load("single-event").unwrap().with_alphabet(&Alphabet::Dna).unwrap();
        rates.set_substitution(choice).unwrap();
        check_gradient(&rates.compile_for_any().unwrap(), 0.7);
    }
}

#[test]
fn every_built_in_model_is_valid_and_has_exact_gradients() {
    for (name, _) in Model::built_in() {
        let model = Model::load(name).unwrap();
        assert_eq!(model.name(), name);
        assert_eq!(model.describe(0.5).unwrap().warnings, [""; 0], "{name}");
        for time in [0.05, 1.3] {
            check_gradient(&model.compile_for_any().unwrap(), time);
        }
        assert_eq!(Model::from_ron(&model.to_string()).unwrap().to_string(), model.to_string());
    }
}

#[test]
fn k80_matches_its_closed_form() {
    let (kappa, time): (f64, f64) = (2.0, 0.3);
    let transversion = 1.0 / (kappa + 2.0);
    let (slow, fast) =
        ((-4.0 * transversion * time).exp(), (-2.0 * (kappa + 1.0) * transversion * time).exp());
    let (same_kind, other_kind) = (0.25 + 0.25 * slow, 0.25 - 0.25 * slow);
    let expected = [same_kind + 0.5 * fast, other_kind, same_kind - 0.5 * fast, other_kind];
    assert_all_close(match_table(&with_substitution("K80", &Alphabet::Dna), time).row(0), &expected, 1e-14);
}

#[test]
fn processes_are_reversible_semigroups_with_one_change_for_each_unit_of_time() {
    for (name, alphabet, _) in processes().filter(|(.., redraws)| !redraws) {
        let model = with_substitution(name, &alphabet);
        let table = |time| match_table(&model, time);
        let pi = ndarray::Array1::from(model.at(&model.values).unwrap().frequencies());
        assert_all_close(&table(0.2).dot(&table(0.5)), &table(0.7), 1e-13);
        let flow = table(0.4).reversed_axes() * &pi;
        assert_all_close(&flow, flow.t(), 1e-14);
        assert_close((1.0 - pi.dot(&table(1e-7).diag())) / 1e-7, 1.0, 1e-6);
        assert_all_close(table(1e9).row(1), &pi, 1e-12);
        assert_eq!(table(0.0), Array2::<f64>::eye(alphabet.size()));
    }
}

#[test]
fn curves_pass_through_their_knots_and_extend_as_powers() {
    let text = Model::load("affine").unwrap().to_string().replace(
        r#""M": {"I": 0.05, "W": 0.95}"#,
        r#""M": {"I": [0.001, 0.003, 0.2], "W": [0.999, 0.997, 0.8]}"#,
    );
    let model =
        Model::from_ron(&text.replace("transitions:", "knots: [0.1, 0.3, 0.9], transitions:")).unwrap();
    let from_match = |time, to: &str| model.describe(time).unwrap().transitions["M"][to];
    let odds = |time| from_match(time, "I") / from_match(time, "W");
    assert_close(odds(0.3), 0.003 / 0.997, 1e-14);
    assert_close(odds(0.1 / 3.0) / odds(0.1), odds(0.1) / odds(0.3), 1e-12);
    assert_close(odds(0.27f64.sqrt()), (odds(0.3) * odds(0.9)).sqrt(), 1e-14);
    for time in [0.01, 0.2, 0.5, 2.0] {
        check_gradient(&model.compile_for_any().unwrap(), time);
    }
}

#[test]
fn classes_of_site_have_exact_gradients_whether_they_are_kept_or_summed_out() {
    for (name, choice, alphabet) in [
        ("tkf91", "HKY85+C3", Alphabet::Dna),
        ("tkf91", "F81+C2+G2", Alphabet::Dna),
        ("blocks", "GTR+R2", Alphabet::Dna),
        ("gapless", "LG+C2", Alphabet::Protein),
        ("gapless", "MG94+C2+F1X4", Alphabet::Codon(1)),
        ("codon", "GY94+C2+F61", Alphabet::Dna),
    ] {
        let mut model = Model::load(name).unwrap().with_alphabet(&alphabet).unwrap();
        model.set_substitution(choice).unwrap();
        assert_eq!(model.describe(0.5).unwrap().warnings, [""; 0], "{choice}");
        assert_eq!(Model::from_ron(&model.to_string()).unwrap().to_string(), model.to_string());
        let compiled = model.compile(&alphabet, true).unwrap();
        check_gradient(&compiled, 0.7);
        check_gradient(&compiled.keeping_site_classes().unwrap(), 0.7);
    }
}
