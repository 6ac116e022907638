//! Sampled inference, from files to fits.

use serde_json::Value;

use crate::common::*;

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

/// A fit is within so many of its standard errors of the rates that `with_family` simulates.
#[track_caller]
fn assert_rates(fit: &Value, errors: f64) {
    for (name, truth) in [("lambda", 0.04), ("mu", 0.08), ("s", 1.0)] {
        let found = &fit["parameters"][name];
        assert_near(number(&found["estimate"]), truth, errors * number(&found["std_error"]));
    }
}

const TRAIN: &str = "train -m long-indel -d family.fa --tree tree.nwk --sweeps 64";

#[test]
fn a_large_family_is_sampled_and_tells_insertions_from_deletions() {
    let folder = with_family(40, 200);
    let (text, log) = folder.expect(0, &format!("{TRAIN} --json --threads 1"));
    let fit: Value = serde_json::from_str(&text).unwrap();
    assert!(log.contains("inference: sampled") && !log.contains("disagree"), "{log}");
    assert_rates(&fit, 3.0);
    let mu = &fit["parameters"]["mu"];
    assert!(
        number(&mu["std_error"]) < 0.01 && number(&mu["monte_carlo_error"]) < 0.2 * number(&mu["std_error"])
    );
    assert_eq!((&fit["converged"], &fit["records"][0]["inference"]), (&true.into(), &"sampled".into()));

    let scores =
        folder.json("score -m long-indel.trained.ron -d family.fa --tree tree.nwk --sweeps 64 --threads 3");
    assert_eq!(scores["log_likelihood"], fit["log_likelihood"]);
    assert_eq!(scores["monte_carlo_error"], fit["monte_carlo_error"]);
    folder.refuses(&format!("{TRAIN} --inference exact"), &["Evolutionary HMM", "--inference sampled"]);
    folder.refuses(&format!("{TRAIN} --memory-limit 0.001"), &["sampling would take", "40 sequences"]);
    folder.refuses(&format!("{TRAIN} --inference sampled --alignment exact"), &["--alignment homology"]);
}

#[test]
fn a_sampled_fit_has_the_estimates_and_the_errors_of_the_exact_one() {
    let folder = Folder::new();
    folder.write("known.nwk", "((a:0.5,b:0.7):0.4,(c:0.3,d:0.6):0.5);");
    folder.write("partly.nwk", "((a,b):0.4,(c,d:0.6):0.5);");
    folder.expect(0, "simulate --process long-indel --set lambda=0.08 --set mu=0.1 --length 40 --tree known.nwk --families 8 -o data");
    for tree in ["known", "partly"] {
        let train = format!("train -m long-indel -d data --tree {tree}.nwk --keep-ends --fix pi");
        let exact = folder.json(&train);
        let sampled = folder.json(&format!("{train} --inference sampled --sweeps 800"));
        assert!(exact.get("monte_carlo_error").is_none());
        for name in ["lambda", "mu", "x", "y", "s"] {
            let [exact, sampled] = [&exact, &sampled].map(|fit| &fit["parameters"][name]);
            let (error, noise) = (number(&exact["std_error"]), number(&sampled["monte_carlo_error"]));
            assert_near(number(&sampled["estimate"]), number(&exact["estimate"]), 4.0 * noise + 0.02 * error);
            assert_near(number(&sampled["std_error"]), error, 0.06 * error);
        }
        let noise = number(&sampled["monte_carlo_error"]);
        assert_near(number(&sampled["log_likelihood"]), number(&exact["log_likelihood"]), 4.0 * noise);
    }
}

#[test]
fn the_threads_change_nothing_and_the_seed_does() {
    let folder = with_family(20, 40);
    let counts = |flags: &str| {
        folder.json(&format!("counts -m affine -d family.fa --tree tree.nwk --sweeps 32 {flags}"))
    };
    assert_eq!(counts("--threads 1"), counts("--threads 3"));
    assert_ne!(counts("--seed 2")["transitions"], counts("")["transitions"]);
}

#[test]
fn the_missing_ends_of_fragments_are_not_deletions() {
    let folder = with_family(24, 120);
    let cut = |(number, record): (usize, &str)| {
        let (name, row) = record.split_once('\n').unwrap();
        let mut row = row.replace('\n', "");
        let (third, width) = (row.len() / 3, row.len());
        match number % 4 {
            0 => row.replace_range(..third, &"-".repeat(third)),
            1 => row.replace_range(width - third.., &"N".repeat(third)),
            _ => {}
        }
        format!(">{name}\n{row}\n")
    };
    let whole = folder.json(TRAIN);
    folder.write(
        "family.fa",
        String::from_iter(folder.read("family.fa").split('>').skip(1).enumerate().map(cut)),
    );
    // Twelve rows were cut. Ten more have a short gap at an end, which then counts as missing too.
    let [missing, deleted] = ["", "--keep-ends"].map(|flag| folder.json(&format!("{TRAIN} {flag}")));
    assert!(
        missing["notes"].to_string().contains("taken as missing data in 22 sequences"),
        "{}",
        missing["notes"]
    );
    let y = |fit: &Value| number(&fit["parameters"]["y"]["estimate"]);
    assert_near(y(&missing), y(&whole), 0.05);
    assert!(y(&deleted) > y(&whole) + 0.1);
    assert_rates(&missing, 3.0);
    let log =
        folder.expect(0, "compare -m tkf91 affine --no-training -d family.fa --tree tree.nwk --sweeps 16").1;
    assert_eq!(log.matches("taken as missing data in 22 sequences").count(), 1, "{log}");
}

#[test]
fn trees_are_built_and_rooted_and_families_are_aligned() {
    let folder = with_family(16, 100);
    let quick = "-m long-indel --sweeps 32 --fix pi --no-std-errors --tree-out out.nwk";
    let log = folder.expect(0, &format!("train {quick} -d family.fa --tree estimate --outgroup s3")).1;
    assert!(log.contains("neighbour joining") && log.contains("rooted the tree by the outgroup"), "{log}");
    assert!(folder.read("out.nwk").starts_with("(s3:"));

    let rest = String::from_iter((2..15).map(|leaf| format!(",s{leaf}:0.3")));
    folder.write("unrooted.nwk", format!("(s0:0.3,s1:2.1,(s15:0.3{rest}):0.2);"));
    let score = "score -m tkf91 -d family.fa --tree unrooted.nwk --sweeps 16 --tree-out out.nwk";
    assert!(folder.expect(0, score).1.contains("rooted the tree at the midpoint"));
    assert!(folder.read("out.nwk").ends_with(",s1:1.3);\n"), "{}", folder.read("out.nwk"));
    folder.refuses(&format!("{score} --outgroup s0,s2"), &["no branch of the tree parts the outgroup"]);
    folder.refuses(&format!("{score} --outgroup s0,mouse"), &["the outgroup `mouse` is not in the data"]);

    folder.write("plain.fa", folder.read("family.fa").replace('-', ""));
    let log = folder.expect(0, &format!("train {quick} -d plain.fa --tree tree.nwk --alignment ignore")).1;
    assert!(
        log.contains("aligned the families first") && log.contains("the alignment was resampled"),
        "{log}"
    );
    folder
        .refuses("score -m affine -d family.fa --tree tree.nwk --alignment ignore", &["cannot sum over all"]);
}

#[test]
fn what_a_branch_cannot_carry_is_named() {
    let folder = Folder::new();
    folder.write("tree.nwk", "((a:0,b:0)ab:0.2,c:0.3);");
    for (b, words) in [("ACTTAC", "column 3"), ("ACG-AC", "column 4")] {
        folder.write("family.fa", format!(">a\nACGTAC\n>b\n{b}\n>c\nAC-TAC\n"));
        let score = "score -m long-indel -d family.fa --tree tree.nwk --inference sampled";
        folder.refuses(score, &["family.fa:1:", words, "on the branch above `", "has length 0"]);
    }
}

#[test]
fn models_are_ranked_by_their_sampled_likelihoods() {
    let ranking =
        with_family(20, 100).json("compare -m tkf91 long-indel -d family.fa --tree tree.nwk --sweeps 32");
    let [best, other] = [0, 1].map(|rank| &ranking["models"][rank]);
    assert_eq!(best["name"], "long-indel");
    assert!(
        number(&best["log_likelihood"]) - number(&other["log_likelihood"])
            > 10.0 * number(&other["monte_carlo_error"])
    );
}

#[test]
fn a_family_that_only_the_emissions_rule_out_has_no_likelihood() {
    let folder = Folder::new();
    folder.write("tree.nwk", "(a:0.1,b:0.1);");
    folder.write("family.fa", ">a\nACGTACGT-\n>b\nTCGAAGCAA\n");
    folder.refuses(
        "score -m single-event -d family.fa --tree tree.nwk --inference sampled",
        &["cannot produce"],
    );
}

#[test]
fn a_tree_in_years_is_trained_on_its_own_scale() {
    let folder = with_family(14, 80);
    folder.write("tree.nwk", folder.read("tree.nwk").replace(',', "e8,").replace(')', "e8)"));
    folder.refuses("score -m long-indel -d family.fa --tree tree.nwk", &["too long to sample", "years"]);
    // One family cannot be resampled, so the bootstrap must not give errors of 0.
    let s = &folder.json(&format!("{TRAIN} --bootstrap 3"))["parameters"]["s"];
    assert_near(number(&s["estimate"]), 1e-8, 3.0 * number(&s["std_error"]));
}
