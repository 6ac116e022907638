use branchhmm::ndarray::{Array1, Array2};
use branchhmm::simulate::Scenario;
use branchhmm::{Alphabet, Model};

use crate::common::*;

/// Each class's share, rate and frequencies.
const CLASSES: [(f64, f64, [f64; 4]); 2] =
    [(0.3, 1.0, [0.6, 0.1, 0.2, 0.1]), (0.7, 5.0, [0.1, 0.3, 0.2, 0.4])];

fn with_classes(name: &str) -> Model {
    let mut model = model(name, &[]).with_alphabet(&Alphabet::Dna).unwrap();
    model.set_substitution("F81+C2").unwrap();
    model.set("s", &[1.0]).unwrap();
    model.set("class_weights", &CLASSES.map(|class| class.0)).unwrap();
    model.set("rate_2", &[CLASSES[1].1]).unwrap();
    model.set("pi_1", &CLASSES[0].2).unwrap();
    model.set("pi_2", &CLASSES[1].2).unwrap();
    model
}

fn f81(pi: &[f64; 4], distance: f64) -> Array2<f64> {
    let kept = (-distance).exp();
    Array2::from_shape_fn((4, 4), |(from, to)| kept * f64::from(from == to) + (1.0 - kept) * pi[to])
}

fn number(result: &serde_json::Value, field: &str) -> f64 {
    result[field].as_f64().unwrap()
}

#[test]
fn on_a_pair_the_ancestor_tells_its_class_by_bayes_rule() {
    let matrices = with_classes("affine").matrices(&Alphabet::Dna, 0.3).unwrap();
    for from in 0..4 {
        let total: f64 = CLASSES.iter().map(|(share, _, pi)| share * pi[from]).sum();
        assert_near(matrices.frequencies["I"][from], total, 1e-15);
        for to in 0..4 {
            let terms =
                CLASSES.iter().map(|(share, rate, pi)| share * pi[from] * f81(pi, 0.3 * rate)[[from, to]]);
            assert_near(matrices.tables["M"][[from, to]], terms.sum::<f64>() / total, 1e-15);
        }
    }
}

#[test]
fn on_a_tree_a_column_keeps_its_class_in_both_engines() {
    let (folder, rows) = (Folder::new(), ["AACGTTAN", "AACTTGAC", "AGCTCGAC"]);
    with_classes("gapless").save(folder.path("m.ron")).unwrap();
    folder.write("tree.nwk", "((a:0.1,b:0.2):0.15,c:0.3);");
    folder.write("family.phy", format!("3 8\na {}\nb {}\nc {}\n", rows[0], rows[1], rows[2]));
    let of_column = |column: usize| {
        let leaf = |row: usize| {
            Array1::from_iter(
                "ACGT".bytes().map(|base| f64::from([base, b'N'].contains(&rows[row].as_bytes()[column]))),
            )
        };
        let of_class = |(share, rate, pi): &(f64, f64, [f64; 4])| {
            let up = |time: f64, below: Array1<f64>| f81(pi, rate * time).dot(&below);
            share
                * (up(0.15, up(0.1, leaf(0)) * up(0.2, leaf(1))) * up(0.3, leaf(2)))
                    .dot(&Array1::from_vec(pi.to_vec()))
        };
        CLASSES.iter().map(of_class).sum::<f64>().ln()
    };
    for engine in ["exact", "sampled"] {
        let scored =
            folder.json(&format!("score -m m.ron -d family.phy --tree tree.nwk --inference {engine}"));
        assert_near(number(&scored, "log_likelihood"), (0..8).map(of_column).sum(), 1e-10);
    }
}

#[test]
fn with_gaps_a_single_branch_is_a_pair_and_the_sampler_agrees_with_the_exact_engine() {
    let folder = Folder::new();
    folder.write("pair.fa", PAIR);
    folder.write("branch.nwk", "(a:0,b:0.5);");
    folder.write("tree.nwk", "((a:0.2,b:0.3):0.2,c:0.4);");
    folder.write("family.fa", ">a\nGGCTAAAC--CCA\n>b\nGGTT--ACGTCTA\n>c\nGACTAAAC--C-A\n");
    let mut gamma = model("tkf91", &[]).with_alphabet(&Alphabet::Dna).unwrap();
    gamma.set_substitution("HKY85+G3").unwrap();
    for (name, model) in
        [("tkf91", with_classes("tkf91")), ("gamma", gamma), ("blocks", with_classes("blocks"))]
    {
        model.save(folder.path("m.ron")).unwrap();
        if name != "blocks" {
            let [pair, branch] = ["--joint", "--tree branch.nwk"]
                .map(|flags| folder.json(&format!("score -m m.ron -d pair.fa {flags}")));
            assert_near(number(&branch, "log_likelihood"), number(&pair, "log_likelihood"), 1e-9);
        }
        let [exact, sampled] = ["exact", "sampled"].map(|engine| {
            folder.json(&format!("counts -m m.ron -d family.fa --tree tree.nwk --inference {engine}"))
        });
        let error = number(&sampled, "monte_carlo_error");
        assert!(error < 0.2, "{name}");
        assert_near(number(&sampled, "log_likelihood"), number(&exact, "log_likelihood"), 4.0 * error);
        let state = if name == "blocks" { "L" } else { "M" };
        for (from, to) in [(0, 0), (2, 0), (1, 3)] {
            let count = |counts: &serde_json::Value| counts["emissions"][state][from][to].as_f64().unwrap();
            assert_near(count(&sampled), count(&exact), 0.1 + 0.05 * count(&exact));
        }
        for command in ["ancestors", "ehmm"] {
            folder.expect(0, &format!("{command} -m m.ron -d family.fa --tree tree.nwk"));
        }
    }
}

#[test]
fn classes_are_recovered_from_a_process_on_a_tree_and_shards_give_the_same_step() {
    let folder = with_family(12, 10);
    let truth = "--substitution F81+C2 --set rate_2=5 --set class_weights=0.3,0.7 --set pi_1=0.6,0.1,0.2,0.1 --set pi_2=0.1,0.3,0.2,0.4";
    folder.expect(0, &format!("simulate --process tkf91 --set lambda=0 --set mu=0 {truth} --tree tree.nwk --families 1 --length 1500 -o sims"));
    let flags = "--model gapless --substitution F81+C2";
    let data = "--data sims --tree tree.nwk --alignment homology";
    let fit = folder.json(&format!("train {flags} {data}"));
    for (name, entry, truth) in [("class_weights", 0, 0.3), ("pi_1", 0, 0.6), ("pi_2", 3, 0.4)] {
        let [estimate, error] =
            ["estimate", "std_error"].map(|field| fit["parameters"][name][field][entry].as_f64().unwrap());
        assert!(error < 0.03);
        assert_near(estimate, truth, 4.0 * error);
    }
    folder.expect(0, &format!("counts {flags} {data} --out all.counts"));
    let step = folder.json(&format!("train {flags} --counts all.counts"));
    let local = folder.json(&format!("train {flags} {data} --method em --iterations 1 --no-std-errors"));
    assert_near(
        number(&step["parameters"]["rate_2"], "estimate"),
        number(&local["parameters"]["rate_2"], "estimate"),
        1e-6,
    );
}

#[test]
fn saturated_pairs_keep_the_likelihood_that_the_fit_reached_as_its_classes_part() {
    let folder = Folder::new();
    folder.expect(0, "simulate --model affine --pairs 300 --length 70 --time 0,0.05,0.3,1,20 --out pairs.fa");
    let train =
        "train -m affine -d pairs.fa --time estimate --knots 1 --no-std-errors --no-prior --substitution";
    let [plain, mixed] = ["F81", "F81+C2"].map(|process| folder.json(&format!("{train} {process}")));
    let reached = mixed["trace"].as_array().unwrap().last().unwrap().as_f64().unwrap();
    assert!(number(&mixed, "log_likelihood") > reached.max(number(&plain, "log_likelihood")) - 0.01);
}

#[test]
fn a_model_with_classes_simulates_what_it_scores() {
    let truth = with_classes("affine");
    let mut scenario = sized(Scenario::from_model(truth.clone()), 600, 200);
    scenario.set_times(&[0.05, 0.3, 1.5]).unwrap();
    let fit = train(&truth, &simulate(&scenario), |options| options.knots = branchhmm::fit::Knots::AtMost(1));
    assert!(assert_recovered(&fit) > 20);
}

#[test]
fn exchangeabilities_go_out_in_the_layout_that_lg_came_in() {
    let folder = Folder::new();
    let numbers =
        |text: &str| Vec::from_iter(text.split_whitespace().map_while(|word| word.parse::<f64>().ok()));
    let published = numbers(&fixture_text("../models/matrices/lg.dat"));
    let written =
        numbers(&folder.expect(0, "export -m affine --alphabet protein --substitution GTR --format paml").0);
    assert_eq!(written.len(), 210);
    for index in 0..210 {
        let scale = if index < 190 { published[0] / written[0] } else { 1.0 };
        assert_near(written[index] * scale, published[index], 1e-6);
    }
    let mixture =
        folder.expect(0, "export -m affine --alphabet protein --substitution LG+C3 --format iqtree").0;
    assert!(mixture.contains("MIX{CLASS1:1.000000000:0.333333333,CLASS2:"), "{mixture}");
    folder.refuses("export -m affine --format iqtree", &["only for proteins", "--format paml"]);
    folder.refuses("export -m codon --format paml", &["codons"]);
    for choice in ["JC69+C2", "LG+C", "F81+C2+R2", "F81+F3X4", "F81+C0", "F81+C65", "TABLE+C2"] {
        folder.refuses(&format!("check affine --substitution {choice}"), &[]);
    }
}
