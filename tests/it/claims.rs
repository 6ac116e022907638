//! A result claims what the data show, in plain terms, and nothing more.

use branchhmm::fit::{Errors, Knots, Status};
use branchhmm::simulate::Scenario;
use branchhmm::{Dataset, Model};
use serde_json::Value;

use crate::common::{Folder, assert_near, model, process, simulate, sized, train, with_family};

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

#[track_caller]
fn assert_covers(estimate: &Value, truth: f64) {
    assert_near(number(&estimate["estimate"]), truth, 3.0 * number(&estimate["std_error"]));
    assert!(number(&estimate["std_error"]) < 0.25 * truth, "{estimate}");
}

#[test]
fn derived_rates_have_their_closed_forms_and_errors() {
    let data =
        simulate(&process("long-indel", &[("lambda", 0.03), ("mu", 0.06), ("x", 0.7), ("y", 0.4)], 200, 200));
    let fit = train(&model("long-indel", &[]), &data, |_| {});
    let [lambda, mu, x, y, s] = ["lambda", "mu", "x", "y", "s"].map(|name| fit.estimate(name).unwrap());
    let alike: f64 = fit.model.parameter("pi").unwrap().iter().map(|share| share * share).sum();
    let substitutions = s.estimate * (1.0 - alike);
    let expected = [
        ("indel_rate", (lambda.estimate + mu.estimate) / substitutions),
        ("insertion_rate", lambda.estimate / substitutions),
        ("deletion_rate", mu.estimate / substitutions),
        ("deletions_per_insertion", mu.estimate / lambda.estimate),
        ("mean_insertion_length", 1.0 / (1.0 - x.estimate)),
        ("mean_deletion_length", 1.0 / (1.0 - y.estimate)),
    ];
    for (name, value) in expected {
        assert_near(fit.derived.get(name).unwrap().estimate, value, 1e-4 * value);
    }
    let ends = fit.derived.get("mean_deletion_length").unwrap().interval.unwrap();
    for (end, of_y) in ends.into_iter().zip(y.interval.unwrap()) {
        assert_near(end, 1.0 / (1.0 - of_y), 1e-3);
    }

    // Free rows give much the same, and single residues have no length to estimate.
    let free = train(&model("affine", &[]), &data, |_| {});
    for (name, value) in expected {
        assert_near(free.derived.get(name).unwrap().estimate, value, 0.12 * value);
        assert!(free.derived.get(name).unwrap().std_error.is_some());
    }
    let single = train(&model("tkf91", &[]), &data, |_| {});
    let length = single.derived.get("mean_insertion_length").unwrap();
    assert_eq!((length.estimate, length.status), (1.0, Status::Fixed));
}

#[test]
fn cherries_give_the_sum_of_the_rates_and_a_tree_gives_each() {
    let folder = with_family(24, 600);
    let pairs = folder.json("train --model long-indel --data family.fa");
    for name in ["lambda", "mu", "x", "y"] {
        assert_eq!(
            (&pairs["parameters"][name]["std_error"], &pairs["parameters"][name]["status"]),
            (&Value::Null, &"unidentifiable".into())
        );
    }
    assert_eq!(pairs["derived"]["deletions_per_insertion"]["std_error"], Value::Null);
    assert_covers(&pairs["derived"]["indel_rate"], 0.12 / 0.75);
    // A length that both kinds of gap share is known.
    assert!(folder.json("train --model tkf92 --data family.fa")["parameters"]["r"]["std_error"].is_f64());

    let tree = folder.json("ancestors --data family.fa --tree tree.nwk --sweeps 100");
    assert_covers(&tree["derived"]["deletions_per_insertion"], 2.0);
}

#[test]
fn pairs_that_share_branches_do_not_count_as_independent() {
    // Eight copies of each of two sequences hold no more than those two do.
    let folder = Folder::new();
    let fasta = process("tkf91", &[], 1, 3000).to_fasta().unwrap();
    let rows = crate::common::rows(&fasta);
    let family = |copies: usize| {
        String::from_iter(
            (0..2 * copies).map(|row| format!(">s{row}\n{}\n", str::from_utf8(rows[row % 2]).unwrap())),
        )
    };
    folder.write("two.fa", family(1));
    folder.write("many.fa", family(8));
    let error = |data: &str| {
        let rate = &folder.json(&format!("train --model tkf91 --pairing all --data {data}"))["derived"]["indel_rate"];
        number(&rate["std_error"]) / number(&rate["estimate"])
    };
    assert_near(error("many.fa") / error("two.fa"), 1.0, 0.3);
}

#[test]
fn cherries_of_distant_unaligned_sequences_have_the_errors_of_separate_pairs() {
    let folder = Folder::new();
    folder.write("tree.nwk", "(((a:.3,b:.3):.6,(c:.3,d:.3):.6):.3,((e:.3,f:.3):.6,(g:.3,h:.3):.6):.3);");
    let command =
        "simulate --process long-indel --alphabet protein --tree tree.nwk --families 1 --length 250";
    let fasta = folder.expect(0, command).0;
    folder.write("bare.fa", fasta.replace('-', ""));
    let error = |pairing: &str| {
        let fit =
            folder.json(&format!("train --model long-indel --fix pi --data bare.fa --pairing {pairing}"));
        number(&fit["derived"]["mean_indel_length"]["std_error"])
    };
    assert_near(error("cherries") / error("consecutive"), 1.15, 0.35);
}

#[test]
fn a_small_bootstrap_has_wide_intervals() {
    let data = simulate(&process("tkf91", &[], 50, 200));
    let fit = train(&model("tkf91", &[]), &data, |options| options.errors = Errors::Bootstrap(3));
    let mu = fit.estimate("mu").unwrap();
    let [low, high] = mu.interval.unwrap();
    // Student's quantile for two degrees of freedom is 4.3.
    assert_near((high - low) / 2.0 / mu.std_error.unwrap(), 4.4, 0.4);
}

#[test]
fn a_root_has_its_own_length_and_the_frequencies_of_the_process() {
    let folder = Folder::new();
    folder.write("tree.nwk", "((a:0.2,b:0.3):0.1,(c:0.1,d:0.4):0.2);");
    folder.expect(0, "simulate --process tkf91 --set lambda=0.02 --set mu=0.08 --length 300 --tree tree.nwk --families 10 --out sims/");
    let fit = folder.json("train --model tkf91 --data sims --tree tree.nwk");
    assert_covers(&fit["parameters"]["lambda"], 0.02);
    assert_covers(&fit["parameters"]["mu"], 0.08);
    let tied = folder.json("train --model tkf91 --data sims --tree tree.nwk --keep-root");
    assert_near(number(&tied["derived"]["deletions_per_insertion"]["estimate"]), 1.0, 0.02);

    // λ, μ, x, y, s, three frequencies, and the root's length.
    assert_eq!(
        folder.json("train --model long-indel --data sims --tree tree.nwk --no-std-errors")["free_parameters"],
        9
    );
}

#[test]
fn an_event_beside_an_unknown_root_is_as_likely_either_way() {
    let folder = Folder::new();
    folder.write("four.fa", ">a\nGCATCCAGGTTGACTTGACA\n>b\nGCATCCAGGTTGACTTGACA\n>c\nGCATCC---TTGACTTGACA\n>d\nGCATCC---TAGACTTGACA\n");
    let family = |newick: &str| {
        folder.write("tree.nwk", newick);
        folder.json("ancestors --model long-indel --data four.fa --tree tree.nwk")["families"][0].clone()
    };
    let first = family("(a:0.1,b:0.1,(c:0.1,d:0.1):0.3);");
    assert_eq!(first, family("(d:0.1,c:0.1,(b:0.1,a:0.1):0.3);"));
    let kinds = first["events"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|event| (0.35..0.65).contains(&number(&event["probability"])));
    assert_eq!(Vec::from_iter(kinds.map(|event| &event["kind"])), ["insertion", "deletion"]);
    for command in ["ehmm --model tkf91 --ancestors", "align --strategy refined --ancestors"] {
        let [one, other] =
            ["(a:0.1,b:0.1,(c:0.1,d:0.1):0.3);", "(d:0.1,c:0.1,(b:0.1,a:0.1):0.3);"].map(|newick| {
                folder.write("tree.nwk", newick);
                folder.expect(0, &format!("{command} --data four.fa --tree tree.nwk"))
            });
        assert_eq!(one, other);
    }
    // A root that is given settles it.
    let rooted = family("(a:0.1,(b:0.05,(c:0.1,d:0.1):0.3):0.05);");
    assert!(number(&rooted["events"][0]["probability"]) > 0.95 && rooted["events"][0]["kind"] == "deletion");
}

#[test]
fn the_errors_of_rates_allow_for_an_unknown_root() {
    // The true root is 0.1 from the midpoint, and on another branch.
    let folder = Folder::new();
    folder.write("true.nwk", "(a:0.15,(b:0.1,(c:0.1,d:0.1):0.2):0.05);");
    folder.write("unrooted.nwk", "(a:0.2,b:0.1,(c:0.1,d:0.1):0.2);");
    folder.expect(0, "simulate --process tkf91 --set lambda=0.02 --set mu=0.1 --length 3000 --tree true.nwk --families 30 --out sims/");
    let covers = |flags: &str| {
        let fit = folder.json(&format!("train --model tkf91 --data sims --tree unrooted.nwk {flags}"));
        [(&fit["parameters"]["lambda"], 0.02), (&fit["derived"]["deletions_per_insertion"], 5.0)].map(
            |(found, truth)| (number(&found["interval"][0])..number(&found["interval"][1])).contains(&truth),
        )
    };
    assert_eq!((covers(""), covers("--root midpoint")), ([true; 2], [false; 2]));
}

#[test]
fn curves_are_not_invented_from_estimated_times_but_are_found_where_times_differ() {
    let mut reading = branchhmm::data::ReadOptions::default();
    reading.times = branchhmm::data::Times::Estimated;
    let affine = Model::load("affine").unwrap();
    let mut flat = sized(Scenario::from_model(affine.clone()), 600, 60);
    flat.set_times(&[0.15]).unwrap();
    let data = Dataset::simulate(&flat, &reading).unwrap();
    let without = train(&affine, &data, |options| options.knots = Knots::AtMost(1));
    assert_eq!(train(&affine, &data, |_| {}).log_likelihood, without.log_likelihood);
    assert!(
        train(&affine, &data, |options| options.knots = Knots::AtMost(3)).log_likelihood
            < without.log_likelihood + 30.0
    );

    let mut varied = process("long-indel", &[], 300, 400);
    varied.set_times(&[0.1, 0.3, 0.9]).unwrap();
    let fit = train(&affine, &Dataset::simulate(&varied, &reading).unwrap(), |_| {});
    let [short, long] = ["M->I@1", "M->I@3"].map(|label| fit.estimate(label).unwrap().estimate);
    let knots = fit.model.knots();
    assert_near((long / short).ln() / (knots[2] / knots[0]).ln(), 1.0, 0.2);
}

#[test]
fn unrelated_rows_give_no_rate_of_substitution() {
    let folder = Folder::new();
    let [first, second] = [1, 2].map(|seed| {
        let mut scenario = process("tkf91", &[], 1, 600);
        scenario.set_seed(seed);
        String::from_utf8(crate::common::rows(&scenario.to_fasta().unwrap())[0].to_vec())
            .unwrap()
            .replace('-', "")
    });
    folder.write("pair.fa", format!(">a\n{}-{}\n>b\n{}\n", &first[..300], &first[301..], second));
    let fit = folder.json("train --model tkf91 --data pair.fa --time 0.5");
    assert_eq!(
        (&fit["parameters"]["s"]["std_error"], &fit["derived"]["indel_rate"]["std_error"]),
        (&Value::Null, &Value::Null)
    );
    assert!(fit["notes"].to_string().contains("saturated"));
}

#[test]
fn distances_are_in_substitutions_for_each_site() {
    let folder = Folder::new();
    folder.write("pair.fa", ">a\nGGCATCCTTGACAGT\n>b\nGGAATCCATGACCGT\n");
    let (_, said) = folder.expect(0, "score --model gapless --data pair.fa --distances-out d.phy");
    // Jukes and Cantor's distance for 20% of differences.
    let distance: f64 = folder.read("d.phy").split_whitespace().nth(3).unwrap().parse().unwrap();
    assert_near(distance, -0.75 * (1.0f64 - 0.2 / 0.75).ln(), 1e-5);
    assert!(said.contains("0.750 substitutions for each site"), "{said}");
}

#[test]
fn a_tree_in_other_units_gives_the_same_ancestors() {
    let folder = with_family(6, 300);
    let tree = folder.read("tree.nwk");
    let root = |newick: &str| {
        folder.write("other.nwk", newick);
        let result =
            folder.json("ancestors --model long-indel --data family.fa --tree other.nwk --sweeps 200");
        result["families"][0]["ancestors"][1]["row"].as_str().unwrap().to_owned()
    };
    let with_lengths = |change: &dyn Fn(bool, f64) -> String| {
        let mut pieces = tree.split(':');
        let mut text = pieces.next().unwrap().to_owned();
        for piece in pieces {
            let is_leaf = !text.ends_with(')');
            text += &(change(is_leaf, piece[..4].parse().unwrap()) + &piece[4..]);
        }
        text
    };
    let in_years = with_lengths(&|_, length| format!(":{}", 3e8 * length));
    let coalescent =
        with_lengths(&|is_leaf, length| if is_leaf { String::new() } else { format!(":{}", 40.0 * length) });
    let cladogram = with_lengths(&|_, _| ":1".to_owned());
    let aligned = |newick: &str, flags: &str| {
        folder.write("guide.nwk", newick);
        folder.expect(0, &format!("align --data family.fa --tree guide.nwk {flags}")).0
    };
    assert_eq!(aligned(&in_years, ""), aligned(&tree, "--time estimate"));
    folder.write("four.fa", Vec::from_iter(folder.read("family.fa").lines().take(8)).join("\n"));
    let indel_rate = |length: f64| {
        folder.write("four.nwk", "((s0:T,s1:T):T,(s2:T,s3:T):T);".replace('T', &length.to_string()));
        number(
            &folder.json("train --model long-indel --data four.fa --tree four.nwk")["derived"]["indel_rate"]
                ["estimate"],
        )
    };
    assert_near(indel_rate(0.1) / indel_rate(1e7), 1.0, 0.01);
    for flags in ["", "--pairing all"] {
        folder.refuses(
            &format!("score --model long-indel --data four.fa --tree four.nwk {flags}"),
            &["substitutions for each site", "years"],
        );
    }
    let right = root(&tree);
    for other in [in_years, coalescent, cladogram] {
        let differences = root(&other).bytes().zip(right.bytes()).filter(|(a, b)| a != b).count();
        assert!(differences < 15, "{other}: {differences}");
    }
}
