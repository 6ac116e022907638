//! Generators: likelihoods, counts, training, labels and decoding.

use branchhmm::counts::{self, AlignmentMode, Engine};
use branchhmm::data::ReadOptions;
use branchhmm::decode::{Decoded, Decoder};
use branchhmm::fit::Method;
use branchhmm::simulate::Scenario;
use branchhmm::{Dataset, Model};

use crate::common::*;

/// The example of the Viterbi algorithm in the lecture "Hidden Markov Chains".
const THREE_STATES: &str = r#"Model(format: 1, name: "three", kind: Generator, alphabet: Custom("ABC"),
    parameters: {"e1": Distribution([0.25, 0.35, 0.4]), "e2": Distribution([0.1, 0.25, 0.65]), "e3": Distribution([0.5, 0.45, 0.05])},
    states: {"1": Emit("e1"), "2": Emit("e2"), "3": Emit("e3")},
    transitions: {"START": {"1": 0.2, "2": 0.3, "3": 0.5}, "1": {"1": 0.3, "2": 0.3, "3": 0.4},
        "2": {"1": 0.4, "2": 0.4, "3": 0.2}, "3": {"1": 0.1, "2": 0.6, "3": 0.3}})"#;

/// It has an END and a silent cycle.
const LOOPED: &str = r#"Model(format: 1, name: "looped", kind: Generator, alphabet: Dna,
    parameters: {"e": Distribution([0.1, 0.2, 0.3, 0.4])},
    states: {"any": Emit("e"), "g": Letter("G"), "x": Silent, "y": Silent},
    transitions: {"START": {"x": 1}, "x": {"y": 0.5, "any": 0.5}, "y": {"x": 0.3, "g": 0.6, "END": 0.1},
        "any": {"any": 0.7, "x": 0.3}, "g": {"y": 0.8, "END": 0.2}})"#;

pub fn records(model: &Model, text: &str) -> Dataset {
    Dataset::from_text(text, &ReadOptions::for_model(model)).unwrap()
}

pub fn decode(model: &Model, sequence: &str) -> Decoded {
    let data = records(model, &format!(">x\n{sequence}\n"));
    Decoder::new(model, &data, &Default::default()).unwrap().decode().unwrap().remove(0)
}

fn simulated(model: &Model, count: usize) -> Dataset {
    let mut scenario = Scenario::from_model(model.clone());
    scenario.set_count(count);
    Dataset::simulate(&scenario, &ReadOptions::for_model(model)).unwrap()
}

#[test]
fn the_lectures_viterbi_example() {
    let found = decode(&Model::from_ron(THREE_STATES).unwrap(), "ABC");
    assert_eq!(found.path, ["3", "3", "2"]);
    assert_near(found.path_log_probability.exp(), 0.0131625, 1e-14);
    // With the last state known, the best path's probability is that state's entry in the last column.
    let folder = Folder::new();
    folder.write("three.ron", THREE_STATES);
    folder.write("x.fa", ">x\nABC\n");
    for (state, expected) in [(1, 0.006), (2, 0.0131625), (3, 0.00050625)] {
        folder.write("last.bed", format!("x\t2\t3\t{state}\n"));
        let found = folder.json("decode --model three.ron --data x.fa --labels last.bed");
        assert_near(found["records"][0]["path_log_probability"].as_f64().unwrap().exp(), expected, 1e-14);
    }
}

#[test]
fn the_lectures_casino() {
    let folder = Folder::new();
    folder.write("x.fa", ">x\nTTTHHTTHTT\n");
    folder.write("path.bed", "track name=coins\nx\t0\t6\tloaded\n");
    let score = |flags: &str| {
        folder.json(&format!("score --model casino --data x.fa {flags}"))["log_likelihood"].as_f64().unwrap()
    };
    let path = 0.5f64.powi(5) * 0.9f64.powi(8) * 0.7f64.powi(4) * 0.3f64.powi(2) * 0.1;
    for engine in ["vector", "plain"] {
        assert_near(score(&format!("--engine {engine}")), -6.4247665279, 1e-10);
        assert_near(
            score(&format!("--engine {engine} --labels path.bed --label-rest fair")),
            path.ln(),
            1e-12,
        );
    }
    let counts = folder.json("counts --model casino --data x.fa --labels path.bed --label-rest fair");
    assert_near(counts["transitions"]["loaded"]["loaded"].as_f64().unwrap(), 5.0, 1e-12);
    assert_near(counts["emissions"]["fair"][1].as_f64().unwrap(), 3.0, 1e-12);
    assert_eq!(counts["transitions"]["fair"]["loaded"], 0.0);

    // A chromosome without islands has an empty file.
    for nothing in ["", "track name=coins\n"] {
        folder.write("none.bed", nothing);
        assert_near(
            score("--labels none.bed --label-rest fair"),
            (0.5f64.powi(11) * 0.9f64.powi(9)).ln(),
            1e-12,
        );
        let command = "score --model casino --data x.fa --labels none.bed";
        assert!(
            folder.expect(0, &format!("{command} --label-rest fair")).1.contains("every residue is `fair`")
        );
        folder.refuses(command, &["none.bed", "no intervals"]);
    }

    // A posterior is the share of the likelihood that knowing one state leaves.
    let posteriors = &decode(&model("casino", &[]), "TTTHHTTHTT").posteriors["loaded"];
    for position in [0, 4, 9] {
        folder.write("one.bed", format!("x {position} {} loaded", position + 1));
        assert_near(posteriors[position].ln(), score("--labels one.bed") - score(""), 1e-12);
    }
}

#[test]
fn likelihoods_sum_to_one_and_ambiguity_sums_over_residues() {
    let cpg = model("cpg", &[("delta", 0.2), ("tau", 0.1)]);
    assert_near(score(&cpg, &records(&cpg, ">x\nNNNNNNN\n")), 0.0, 1e-12);
    let looped = Model::from_ron(LOOPED).unwrap();
    let probability = |sequence: &str| score(&looped, &records(&looped, &format!(">x\n{sequence}\n"))).exp();
    assert_near((0..400).map(|length| probability(&"N".repeat(length))).sum(), 1.0, 1e-8);
    assert_near(probability("ARG"), probability("AAG") + probability("AGG"), 1e-15);
}

#[test]
fn counts_are_derivatives_of_the_likelihood() {
    let stored = Model::load(fixture("stored/format-1/generator.ron")).unwrap();
    let data = records(&stored, ">a\nHT?H\n>b\nTH\n>c t=0.5\nH?T\n");
    let found = counts::counts(&stored, &data, &Default::default()).unwrap();
    let moved = |name: &str, values: &[f64]| {
        let mut model = stored.clone();
        model.set(name, values).unwrap();
        score(&model, &data)
    };
    let slope = (moved("stop", &[0.100001]) - moved("stop", &[0.099999])) / 2e-6;
    let count = |to: &str| found.transitions["together"][to] + found.transitions["related"][to];
    assert_near(count("END") / 0.1 - count("hub") / 0.9, slope, 1e-6);
    let slope = (moved("both", &[0.4, 0.100001, 0.199999, 0.3])
        - moved("both", &[0.4, 0.099999, 0.200001, 0.3]))
        / 2e-6;
    let both = found.emissions["together"].flattened();
    assert_near(both[1] / 0.1 - both[2] / 0.2, slope, 1e-6);
}

#[test]
fn the_kernel_agrees_with_the_plain_recursions() {
    let mut plain = counts::Options::default();
    plain.engine = Engine::Plain;
    for model in [Model::from_ron(LOOPED).unwrap(), model("cpg", &[("tau", 0.01)])] {
        let data = simulated(&model, 5);
        let [fast, plain] =
            [&Default::default(), &plain].map(|options| counts::counts(&model, &data, options).unwrap());
        assert_near(fast.log_likelihood, plain.log_likelihood, 1e-9);
        for (from, row) in &plain.transitions {
            row.iter().for_each(|(to, &count)| assert_near(fast.transitions[from][to], count, 1e-8));
        }
    }
}

#[test]
fn the_casino_is_recovered_with_and_without_labels() {
    let folder = Folder::new();
    let sharper = "--set loaded_coin=0.1,0.9";
    for (truth, labels, start) in
        [("", "--labels sim/labels.bed", sharper), ("", "", sharper), (sharper, "", "")]
    {
        folder.expect(0, &format!("simulate --model casino {truth} --sequences 100 --length 2000 --out sim"));
        let fit = folder.json(&format!("train --model casino {start} --data sim {labels} --report fit.html"));
        assert_eq!(fit["converged"], true);
        let number = |value: &serde_json::Value, field: &str| {
            value[field].as_f64().or(value[field][0].as_f64()).unwrap()
        };
        let (parameters, transitions) = (&fit["parameters"], &fit["transitions"]);
        for estimate in [
            &parameters["fair_coin"],
            &parameters["loaded_coin"],
            &transitions["fair"]["loaded"],
            &transitions["loaded"]["fair"],
        ] {
            let error = number(estimate, "std_error");
            assert!(error < if labels.is_empty() { 0.05 } else { 0.002 }, "{estimate}");
            assert_near(number(estimate, "estimate"), number(estimate, "truth"), 4.0 * error);
        }
    }
}

#[test]
fn an_end_and_several_sequences_are_recovered() {
    let stored = Model::load(fixture("stored/format-1/generator.ron")).unwrap();
    let cases = [(Model::from_ron(LOOPED).unwrap(), 300, 4), (model("pair", &[]), 30, 12), (stored, 200, 6)];
    for (model, count, least) in cases {
        let data = simulated(&model, count);
        let fit = train(&model, &data, |options| options.likelihood.alignment = Some(AlignmentMode::Exact));
        assert!(assert_recovered(&fit) >= least, "{}", model.name());
        let by_em = train(&model, &data, |options| {
            (options.likelihood.alignment, options.method) = (Some(AlignmentMode::Exact), Method::Em);
            options.errors = branchhmm::fit::Errors::None;
        });
        assert_near(by_em.log_likelihood, fit.log_likelihood, 0.05);
    }
}

#[test]
fn a_pair_model_gives_the_joint_probability_of_each_kind_of_alignment() {
    let (pair, data) = (model("pair", &[]), fasta(">a\nAC-\n>b t=0.5\nA-G\n"));
    let score = |options: counts::Options| counts::score(&pair, &data, &options).unwrap().log_likelihood;
    let kept = (-0.5f64).exp();
    let exact = 0.895 * 0.25 * (kept + (1.0 - kept) / 4.0) * 0.05 * 0.25 * 0.02 * 0.25 * 0.005;
    assert_near(score(mode(AlignmentMode::Exact)), exact.ln(), 1e-12);
    assert_near(score(mode(AlignmentMode::Homology)), (2.0 * exact).ln(), 1e-12);
    let mut banded = counts::Options::default();
    banded.band = Some(5);
    assert_near(score(banded), score(mode(AlignmentMode::Ignore)), 1e-12);
    assert!(score(mode(AlignmentMode::Ignore)) > (2.0 * exact).ln());
}

#[test]
fn generators_are_compared_only_on_one_likelihood() {
    let folder = Folder::new();
    folder.expect(0, "simulate --model pair --pairs 8 --out pairs");
    folder.refuses("compare --model pair affine --data pairs", &["--joint"]);
    let ranking = folder
        .json("compare --model tkf91 pair --data pairs --joint --time estimate --folds 2 --report r.html");
    assert_eq!(ranking["models"][0]["name"], "pair");

    folder.expect(0, "simulate --model casino --set loaded_coin=0.05,0.95 --sequences 20 --out tosses");
    let coin = r#"Model(format: 1, name: "coin", kind: Generator, parameters: {"p": Frequencies},
        states: {"toss": Emit("p")}, transitions: {"START": {"toss": 1}, "toss": {"toss": 1}})"#;
    folder.write("coin.ron", coin);
    assert_eq!(folder.json("compare --model coin.ron casino --data tosses")["models"][0]["name"], "casino");
    folder.write("ends.ron", coin.replace(r#""toss": {"toss": 1}"#, r#""toss": {"toss": 0.9, "END": 0.1}"#));
    folder.refuses("compare --model ends.ron casino --data tosses", &["END"]);
    folder.refuses("compare --model casino pair --data tosses", &["`casino`", "`pair`"]);
}

#[test]
fn planted_islands_are_found_and_written_as_tracks() {
    let folder = Folder::new();
    // With no way in or out, the model stays on the side that it starts on.
    let stretch = |settings: &[(&str, f64)], length, seed| {
        let mut scenario = sized(Scenario::from_model(model("cpg", settings)), 1, length);
        scenario.set_seed(seed);
        scenario.to_fasta().unwrap().lines().nth(1).unwrap().to_owned()
    };
    let piece = |seed| stretch(&[("tau", 0.0)], 19_000, seed) + &stretch(&[("delta", 0.0)], 1000, seed + 10);
    folder.write("chr.fa", format!(">chr1\n{}\n", (0..4).map(piece).collect::<String>()));
    let table = |text: &str| -> Vec<Vec<f64>> {
        let numbers = |line: &str| line.split('\t').filter_map(|field| field.parse().ok()).collect();
        text.lines().filter(|line| line.starts_with("chr1\t")).map(numbers).collect()
    };
    for rule in ["viterbi", "posterior"] {
        let (bed, _) =
            folder.expect(0, &format!("decode --model cpg --data chr.fa --group island --decoding {rule}"));
        assert_eq!(table(&bed).len(), 4, "{bed}");
        for (island, end) in table(&bed).iter().zip([20e3, 40e3, 60e3, 80e3]) {
            assert_near(island[0], end - 1000.0, 120.0);
            assert_near(island[1], end, 120.0);
        }
    }

    folder.expect(
        0,
        "decode --model cpg --data chr.fa --bedgraph p.bedgraph --posteriors p.tsv --paths paths.tsv",
    );
    let (tracks, by_residue) = (folder.read("p.bedgraph"), table(&folder.read("p.tsv")));
    assert!(tracks.starts_with("track type=bedGraph name=\"island\""));
    for (group, track) in tracks.split("track ").skip(1).enumerate() {
        let values = table(track).into_iter().flat_map(|run| vec![run[2]; (run[1] - run[0]) as usize]);
        assert!(values.eq(by_residue.iter().map(|row| row[1 + group])));
    }
    assert_eq!((by_residue.len(), by_residue[19_500][1], by_residue[10_000][1]), (80_000, 1.0, 0.0));
    assert_eq!(folder.read("paths.tsv").matches(" enter ").count(), 4);
}

#[test]
fn faulty_generators_and_labels_are_refused() {
    for (old, new, cause) in [
        (r#""x": Silent"#, r#""x": Wait"#, "a Generator model has no Wait states"),
        ("Generator", "Branch", "a Branch model has no Emit states"),
        (r#"Letter("G")"#, r#"Letter("N")"#, "not one residue"),
        (r#"Letter("G")"#, r#"Column(of: [3], from: "e")"#, "no state writes to sequence 2"),
        (r#"Letter("G")"#, r#"Column(of: [1, 1], from: "e")"#, "different sequences"),
        (r#"Letter("G")"#, r#"Column(of: [1, 2], from: "e")"#, "needs 16"),
        (r#""any": 0.7, "x": 0.3"#, r#""any": 1"#, "paths that enter `any` have no way out"),
        (r#""y": 0.8, "END": 0.2"#, r#""y": 1, "END": 1"#, "sums to 2"),
        (r#""y": 0.8, "END": 0.2"#, r#""y": "exp(-t)", "END": "1 - exp(-t)""#, "no branch length"),
        ("transitions:", r#"groups: {"a": ["x"]}, transitions:"#, "writes nothing"),
        ("transitions:", r#"groups: {"a": ["g"], "b": ["g"]}, transitions:"#, "listed twice"),
        ("transitions:", "subnormalised: true, transitions:", "only for Branch models"),
    ] {
        let error = Model::from_ron(&LOOPED.replace(old, new)).unwrap_err();
        assert!(error.message().contains(cause) && error.line().is_some(), "{error}");
    }

    let folder = Folder::new();
    folder.write("x.fa", ">x\nACGT\n>y\nACT\n");
    folder.write("looped.ron", LOOPED);
    for (bed, words) in [
        ("x\t0\t5\tany", ["l.bed:1", "has 4 residues"]),
        ("x\t0\t2\tany\nx\t1\t3\tg", ["l.bed:2", "overlaps"]),
        ("# note\nx\t0\t2\tanny", ["l.bed:2", "`any`"]),
        ("x\t0\t2", ["l.bed:1", "four fields"]),
        ("x\t-1\t2\tany", ["l.bed:1", "`-1`"]),
        ("z\t0\t2\tany", ["l.bed:1", "no sequence `z`"]),
        ("x\t0\t1\tg", ["cannot produce `x`", "labels"]),
    ] {
        folder.write("l.bed", bed);
        folder.refuses("score --model looped.ron --data x.fa --labels l.bed", &words);
    }
    folder.write("tree.nwk", "(x:0.1,y:0.2);");
    folder.refuses("score --model affine --data x.fa --labels l.bed", &["only for a Generator"]);
    folder.refuses("score --model pair --data x.fa --tree tree.nwk", &["Generator", "tree"]);
    folder.refuses("score --model cpg --data x.fa --pairing all", &["one sequence", "--pairing"]);
    folder.refuses("ehmm --model pair --tree tree.nwk", &["needs a Branch model"]);
    assert!(folder.expect(0, "export --model cpg --format dot").0.contains("after_C+"));
    folder.refuses("export --model cpg --format last", &["needs a Branch model"]);
    folder.refuses("decode --model affine --data x.fa", &["not a Generator of one sequence"]);
    folder.refuses("decode --model cpg --data x.fa --group islands", &["no group", "`island`"]);
    folder.refuses("simulate --model looped.ron --length 10", &["its own lengths"]);
}

#[test]
fn nothing_is_called_in_a_run_of_unknown_residues() {
    let folder = Folder::new();
    let (island, rest, gap) = ("CGGCGCGGCC".repeat(20), "ATTATGCAAT".repeat(30), "N".repeat(300));
    let with_one_unknown = island.replacen("CCCGG", "CCNGG", 1);
    // The last piece begins with a few letters that an island would have.
    folder.write("in.fa", format!(">c\n{island}{gap}{with_one_unknown}{gap}CGCG{rest}\n>none\nNNNN\n"));
    for rule in ["viterbi", "posterior"] {
        let bed = folder.expect(0, &format!("decode -m cpg -d in.fa --decoding {rule}")).0;
        assert!(bed.starts_with("c\t0\t200\tisland\nc\t500\t700\tisland\nc\t1000\t"), "{bed}");
        assert!(rule == "posterior" || bed.ends_with("700\tisland\nc\t1000\t1304\tbackground\n"), "{bed}");
    }
    let is_unknown = |position: usize| (200..500).contains(&position) || (700..1000).contains(&position);
    let written = |flag: &str| folder.expect(0, &format!("decode -m cpg -d in.fa --group island {flag} -")).0;
    let mut covered = Vec::new();
    for line in written("--bedgraph").lines().skip(1) {
        let cells = Vec::from_iter(line.split('\t'));
        covered.extend(cells[1].parse::<usize>().unwrap()..cells[2].parse().unwrap());
    }
    assert!(covered.into_iter().eq((0..1304).filter(|&position| !is_unknown(position))));
    let table = written("--posteriors");
    assert!(
        table.lines().skip(1).take(1304).map(|line| line.ends_with("\tNA")).eq((0..1304).map(is_unknown))
    );
    assert!(written("--paths").ends_with("\t? ? ? ?\n"));
    let record = &folder.json("decode -m cpg -d in.fa")["records"][0];
    let track = record["posteriors"]["island"].as_array().unwrap();
    assert!(track.iter().map(|value| value.is_null()).eq((0..1304).map(is_unknown)));
    let states = record["path"].as_array().unwrap().iter().map(|state| state.as_str().unwrap());
    assert!(states.filter(|state| state.len() <= 2).map(|state| state == "?").eq((0..1304).map(is_unknown)));
}
