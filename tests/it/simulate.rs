use branchhmm::counts::{AlignmentMode, counts};
use branchhmm::simulate::{Ancestor, Scenario};
use branchhmm::{Alphabet, Model};

use crate::common::*;

#[test]
fn tkf91_counts_agree_with_alpha_beta_and_gamma() {
    for (lambda, mu, time) in [(0.4, 0.7, 0.9), (0.9, 0.3, 1.2f64)] {
        let growth = ((lambda - mu) * time).exp();
        let alpha = (-mu * time).exp();
        let beta = lambda * (1.0 - growth) / (mu - lambda * growth);
        let gamma = 1.0 - mu * (1.0 - growth) / ((1.0 - alpha) * (mu - lambda * growth));

        let mut scenario = process("tkf91", &[("lambda", lambda), ("mu", mu)], 4000, 60);
        scenario.set_times(&[time]).unwrap();
        let observed =
            counts(&model("tkf91", &[]), &simulate(&scenario), &mode(AlignmentMode::Exact)).unwrap();
        for (from, to, alternative, expected) in [
            ("W", "M", "D", alpha),
            ("START", "I", "W", beta),
            ("M", "I", "W", beta),
            ("I", "I", "W", beta),
            ("D", "I", "W", gamma),
        ] {
            let (count, total) = (
                observed.transitions[from][to],
                observed.transitions[from][to] + observed.transitions[from][alternative],
            );
            assert_near(count / total, expected, 4.0 * (expected * (1.0 - expected) / total).sqrt());
        }
        let matches = observed.emissions["M"].flattened();
        let same = matches.iter().step_by(5).sum::<f64>() / matches.iter().sum::<f64>();
        assert_near(same, 0.25 + 0.75 * (-time).exp(), 0.006);
    }
}

fn mean_lengths(mut scenario: Scenario) -> [f64; 2] {
    scenario.set_ancestor(Ancestor::Equilibrium);
    scenario.set_count(20_000);
    scenario.set_times(&[5.0]).unwrap();
    let text = scenario.to_fasta().unwrap();
    [0, 1].map(|side| {
        rows(&text)
            .iter()
            .skip(side)
            .step_by(2)
            .flat_map(|row| row.iter())
            .filter(|&&letter| letter != b'-')
            .count() as f64
            / 20_000.0
    })
}

#[test]
fn equilibrium_lengths_are_stationary() {
    let rates = [("lambda", 0.4), ("mu", 0.5)];
    for scenario in [process("tkf91", &rates, 1, 1), Scenario::from_model(model("tkf91", &rates))] {
        mean_lengths(scenario).into_iter().for_each(|mean| assert_near(mean, 4.0, 0.13));
    }
    let [before, after] = mean_lengths(process("long-indel", &[("lambda", 0.3), ("mu", 0.5)], 1, 1));
    assert!(before > 3.0);
    assert_near(after, before, 0.25);
}

#[test]
fn sequences_grow_at_the_rate_that_their_length_distributions_give() {
    let power_law = (1..=100).map(|k| f64::from(k).powf(-0.7)).sum::<f64>()
        / (1..=100).map(|k| f64::from(k).powf(-1.7)).sum::<f64>();
    for (name, mean) in [
        ("long-indel", 2.5),
        ("long-indel-mixed", 0.8 / 0.7 + 0.2 / 0.1),
        ("long-indel-power-law", power_law),
    ] {
        for (lambda, mu) in [(0.3, 0.0), (0.0, 0.3)] {
            let text = process(name, &[("lambda", lambda), ("mu", mu)], 40, 20_000).to_fasta().unwrap();
            let left = rows(&text)
                .iter()
                .skip(1)
                .step_by(2)
                .flat_map(|row| row.iter())
                .filter(|&&letter| letter != b'-')
                .count();
            assert_near((left as f64 / 8e5).ln() / 0.5, (lambda - mu) * mean, 0.03 * 0.3 * mean);
        }
    }
}

#[test]
fn leaves_of_a_tree_are_as_far_apart_as_their_branches() {
    let folder = Folder::new();
    folder.write("tree.nwk", "((a:0.1,'b b':0.2):0.3,c:0.15,d:0);");
    folder.expect(0, "simulate --process tkf91 --set lambda=0.3 --set mu=0.3 --tree tree.nwk --length 60000 --out leaves.fa");
    let text = folder.read("leaves.fa");
    assert_eq!(text.lines().step_by(2).collect::<Vec<_>>(), [">a", ">b_b", ">c", ">d"]);
    let rows = rows(&text);
    assert!((0..rows[0].len()).all(|column| rows.iter().any(|row| row[column] != b'-')));
    for (first, second, time) in [(0, 1, 0.3f64), (0, 2, 0.55), (1, 3, 0.5)] {
        let shared: Vec<bool> = rows[first]
            .iter()
            .zip(rows[second])
            .filter(|(a, b)| **a != b'-' && **b != b'-')
            .map(|(a, b)| a == b)
            .collect();
        assert_near(shared.len() as f64 / 60_000.0, (-0.3 * time).exp(), 0.012);
        assert_near(
            shared.iter().filter(|&&same| same).count() as f64 / shared.len() as f64,
            0.25 + 0.75 * (-time).exp(),
            0.009,
        );
    }
}

#[test]
fn a_seed_gives_the_same_bytes_on_any_number_of_threads() {
    let folder = Folder::new();
    for source in ["--process long-indel --time 0.1,0.9", "--model mixture"] {
        let run = |flags: &str| folder.expect(0, &format!("simulate {source} --pairs 40 {flags}")).0;
        assert_eq!(run("--threads 1"), run("--threads 5"));
        assert_ne!(run("--seed 1"), run("--seed 2"));
    }
    let headers = folder.expect(0, "simulate --process tkf91 --time 0.1,0.9 --pairs 3 --length 0").0;
    assert!(headers.contains(">pair2/descendant t=0.9\n") && headers.contains(">pair3/descendant t=0.1\n"));
}

#[test]
fn a_second_run_replaces_only_the_files_of_the_first() {
    let folder = Folder::new();
    folder.expect(0, "simulate --scenario tree --families 3 --out sims");
    folder.write("sims/mine.fa", PAIR);
    folder.write("sims/family7.fa", PAIR);
    folder.expect(0, "simulate --scenario tkf91.ron --pairs 2 --out sims");
    assert_eq!(folder.list("sims"), ["family7.fa", "mine.fa", "pairs.fa", "simulation.ron"]);

    let before = folder.read("sims/pairs.fa");
    folder.refuses("simulate --scenario tree --families 8 --out sims", &["family7.fa", "did not write"]);
    folder.refuses("simulate --process tkf91 --set lambda=900 --out sims", &["limit"]);
    assert_eq!((folder.read("sims/pairs.fa"), folder.read("sims/family7.fa")), (before, PAIR.to_owned()));

    folder.write("sims/simulation.ron", folder.read("sims/simulation.ron").replace("pairs.fa", "mine.fa"));
    folder.refuses("simulate --process tkf91 --out sims", &["simulation.ron:", "mine.fa"]);
    assert_eq!(folder.read("sims/mine.fa"), PAIR);
}

#[test]
fn a_scenario_can_name_a_model_beside_it() {
    let folder = Folder::new();
    folder.write("in/mine.ron", Model::load("tkf91").unwrap().to_string());
    folder.write("in/scenario.ron", r#"Scenario(format: 1, name: "x", process: Model("mine.ron"), parameters: {"mu": Rate(0)}, pairs: 20)"#);
    let text = folder.expect(0, "simulate --scenario in/scenario.ron").0;
    assert!(rows(&text).chunks(2).all(|pair| !pair[1].contains(&b'-')) && text.contains('-'));
}

#[test]
fn a_scenario_reads_back_what_was_set() {
    let mut scenario = process("tkf91", &[("mu", 0.3)], 7, 40);
    scenario.set_alphabet(Alphabet::Protein);
    scenario.set_times(&[0.1, 0.9]).unwrap();
    scenario.set_seed(5);
    assert_eq!((scenario.count(), scenario.ancestor(), scenario.seed()), (7, Ancestor::Length(40), 5));
    assert_eq!((scenario.alphabet(), scenario.branch_lengths()), (Alphabet::Protein, vec![0.1, 0.9]));
    assert_eq!(scenario.parameters()["mu"].flattened(), [0.3]);
    assert_eq!(Scenario::from_model(model("tkf91", &[])).parameters()["pi"].flattened(), [0.25; 4]);
}
