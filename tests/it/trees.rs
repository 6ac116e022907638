//! Likelihoods, counts and fits under the Evolutionary HMM.

use branchhmm::counts::{self, AlignmentMode, CornerCutting, Engine, Options, Recursion, Scores};
use branchhmm::data::{Grouping, ReadOptions, Times};
use branchhmm::simulate::Ancestor;
use branchhmm::{Dataset, Model};

use crate::common::*;

const TRIPLE: &str = ">a\nACG\n>b\nAG\n>c\nACT\n";
const FOUR: &str = ">a\nACGTTA-GC\n>b\nAC--TACGC\n>c\nATGTTA-G-\n>d\n-CGTCA-GC\n";
const STAR: &str = "(a:0.2,b:0.3,c:0.4);";
const BINARY: &str = "((a:0.2,b:0.3):0.1,(c:0.4,d:0.15):0.25);";

fn read_on(
    newick: &str,
    times: Times,
    read: impl FnOnce(&ReadOptions) -> branchhmm::Result<Dataset>,
) -> Dataset {
    let (folder, mut options) = (Folder::new(), ReadOptions::default());
    folder.write("tree.nwk", newick);
    (options.tree, options.grouping, options.times) =
        (Some(folder.path("tree.nwk")), Grouping::Families, times);
    read(&options).unwrap()
}

fn on_tree(newick: &str, text: &str) -> Dataset {
    read_on(newick, Times::Recorded, |options| Dataset::from_text(text, options))
}

/// Families from TKF91 with these rates, on a tree.
fn simulated(
    newick: &str,
    rates: &[(&str, f64)],
    (families, ancestor): (usize, Ancestor),
    times: Times,
) -> Dataset {
    read_on(newick, times, |options| {
        let mut scenario = process("tkf91", rates, families, 1);
        scenario.set_tree(options.tree.as_ref().unwrap())?;
        scenario.set_count(families);
        scenario.set_ancestor(ancestor);
        Dataset::simulate(&scenario, options)
    })
}

fn unaligned(change: impl FnOnce(&mut Options)) -> Options {
    let mut options = mode(AlignmentMode::Ignore);
    change(&mut options);
    options
}

fn scores(model: &Model, data: &Dataset, options: &Options) -> Scores {
    counts::score(model, data, options).unwrap()
}

fn by_recursion(model: &Model, data: &Dataset, recursion: Recursion) -> f64 {
    let options = unaligned(|options| {
        (options.recursion, options.corner_cutting) = (Some(recursion), Some(CornerCutting::None))
    });
    scores(model, data, &options).log_likelihood
}

#[test]
fn reference_likelihoods() {
    let tkf91 = Model::load(fixture("models/tkf91.ron")).unwrap();
    let pairs =
        ["(a:0.2,b:0.3);", "(a:0.5,b:0);", "((a:0.1):0.15,b:0.25);"].map(|tree| (tree, PAIR, -55.9463768996));
    for (tree, text, expected) in pairs.into_iter().chain([(STAR, TRIPLE, -14.4950412192)]) {
        let data = on_tree(tree, text);
        for recursion in [Recursion::Full, Recursion::Reduced] {
            assert_near(by_recursion(&tkf91, &data, recursion), expected, 1e-10);
        }
        let plain =
            unaligned(|options| (options.engine, options.recursion) = (Engine::Plain, Some(Recursion::Full)));
        assert_near(scores(&tkf91, &data, &plain).log_likelihood, expected, 1e-10);
    }
}

#[test]
fn under_tkf91_the_root_may_be_anywhere() {
    let trees = [
        BINARY,
        "((a:0.2,b:0.3):0.35,c:0.4,d:0.15);",
        "(a:0.05,(b:0.3,(d:0.15,c:0.4):0.35):0.15);",
        "(((b:0.3,a:0.2):0.35,c:0.4):0.15,d:0);",
        "(((a:0.2,b:0.3):0.35,c:0.4):0,(d:0.15):0);",
    ];
    let tkf91 = model("tkf91", &[("lambda", 0.3), ("mu", 0.35), ("s", 1.3)]);
    for alignment in [AlignmentMode::Ignore, AlignmentMode::Homology] {
        let totals = trees.map(|tree| scores(&tkf91, &on_tree(tree, FOUR), &mode(alignment)).log_likelihood);
        totals.iter().for_each(|&total| assert_near(total, totals[0], 1e-10));
    }
}

#[test]
fn one_branch_gives_the_pair_likelihoods_and_counts() {
    // With the ancestor on a branch of length 0, only the root's part is added.
    let (tkf91, on_branch) = (model("tkf91", &[]), on_tree("(a:0,b:0.5);", PAIR));
    for alignment in [AlignmentMode::Exact, AlignmentMode::Homology, AlignmentMode::Ignore] {
        let mut options = mode(alignment);
        options.joint = true;
        let [pair, tree] =
            [&fasta(PAIR), &on_branch].map(|data| counts::counts(&tkf91, data, &options).unwrap());
        assert_near(tree.log_likelihood, pair.log_likelihood, 1e-10);
        assert_eq!(tree.branches[1].node, "b");
        for (from, row) in &pair.transitions {
            row.iter()
                .for_each(|(to, &count)| assert_near(tree.branches[1].transitions[from][to], count, 1e-9));
        }
    }
}

#[test]
fn songs_condition_holds_for_tkf91_and_both_recursions_agree() {
    let tkf91 = model("tkf91", &[("lambda", 0.19), ("mu", 0.2)]);
    let trees = ["(a:0.2,b:0.3);", STAR, "((a:0.2,b:0.3):0.1,c:0.4);", "(a:0.2,b:0.3,c:0.4,d:0.1);", BINARY];
    for (tree, length) in trees.into_iter().zip([150, 25, 25, 9, 9]) {
        let data =
            simulated(tree, &[("lambda", 0.19), ("mu", 0.2)], (2, Ancestor::Length(length)), Times::Recorded);
        let [full, reduced] =
            [Recursion::Full, Recursion::Reduced].map(|recursion| by_recursion(&tkf91, &data, recursion));
        assert_near(reduced, full, 1e-9);
        let recursion = |model: &Model| {
            scores(model, &data, &unaligned(|_| {})).families[0].on_tree.as_ref().unwrap().recursion
        };
        assert_eq!(recursion(&tkf91), Recursion::Reduced);
        let forced = unaligned(|options| options.recursion = Some(Recursion::Reduced));
        let refusal = counts::score(&model("affine", &[]), &data, &forced).unwrap_err();
        assert!(refusal.message().contains("Song's condition fails"), "{refusal}");
    }
}

#[test]
fn cancellation_is_caught() {
    // For unrelated sequences the recursion is inclusion and exclusion, and every cell's rounding counts in full.
    let tkf91 = model("tkf91", &[]);
    let unrelated = |repeats| {
        on_tree(
            "(a:9e3,b:9e3,c:9e3);",
            &["a", "b", "c"].map(|name| format!(">{name}\n{}\n", "ACGTT".repeat(repeats))).concat(),
        )
    };
    let mut options = unaligned(|options| options.corner_cutting = Some(CornerCutting::None));
    for (repeats, recursion) in [(2, Recursion::Reduced), (18, Recursion::Full)] {
        let scored = scores(&tkf91, &unrelated(repeats), &options);
        assert_eq!(scored.families[0].on_tree.as_ref().unwrap().recursion, recursion);
        assert_near(
            scored.log_likelihood,
            3.0 * ((5 * repeats) as f64 * (5.0f64 / 24.0).ln() - 6f64.ln()),
            1e-9,
        );
    }
    options.recursion = Some(Recursion::Reduced);
    assert!(counts::score(&tkf91, &unrelated(18), &options).unwrap_err().message().contains("cancel"));
}

#[test]
fn every_strategy_cuts_corners_and_loses_little() {
    let rates = [("lambda", 0.0995), ("mu", 0.1)];
    let (tkf91, data) =
        (model("tkf91", &rates), simulated(STAR, &rates, (1, Ancestor::Length(70)), Times::Recorded));
    let with = |strategy, epsilon| {
        let options = unaligned(|options| {
            (options.corner_cutting, options.epsilon, options.recursion) =
                (strategy, epsilon, Some(Recursion::Full))
        });
        let scored = scores(&tkf91, &data, &options);
        (scored.log_likelihood, scored.families[0].on_tree.as_ref().unwrap().cells, scored.warnings)
    };
    let (exact, all, _) = with(Some(CornerCutting::None), 1e-6);
    use CornerCutting::{First, Max, Min, Previous, Product, Sum};
    let cells = [Max, Sum, Product, Min, First, Previous].map(|strategy| {
        let (total, cells, warnings) = with(Some(strategy), 1e-6);
        assert!(
            total <= exact && total > exact - 0.01 && cells < all / 10 && warnings.is_empty(),
            "{strategy}"
        );
        // No cell is this sure to be visited, but for the corners.
        let (total, _, warnings) = with(Some(strategy), 0.9999);
        assert!(total < exact && warnings[0].contains("widened"), "{strategy}: {warnings:?}");
        cells
    });
    assert!(cells[..4].is_sorted_by(|wider, narrower| wider > narrower), "{cells:?}");
    assert_eq!(with(None, 1e-6).1, cells[1]);
    assert_eq!(with(None, 0.0).1, all);

    let banded = |band| {
        scores(
            &tkf91,
            &data,
            &unaligned(|options| (options.band, options.recursion) = (Some(band), Some(Recursion::Full))),
        )
    };
    assert!(banded(1).log_likelihood < banded(8).log_likelihood && banded(8).log_likelihood > exact - 0.01);
    assert_near(banded(100).log_likelihood, exact, 1e-10);
}

#[test]
fn rates_are_recovered_from_unaligned_triples() {
    let rates = [("lambda", 0.29), ("mu", 0.3), ("s", 0.7)];
    let data = simulated(STAR, &rates, (40, Ancestor::Equilibrium), Times::Recorded);
    let fit = train(&model("tkf91", &[]), &data, |options| options.likelihood = unaligned(|_| {}));
    assert!(fit.converged && assert_recovered(&fit) >= 3);
    assert!(
        ["lambda", "mu", "s"].iter().all(|name| fit
            .estimate(name)
            .is_some_and(|rate| rate.std_error.unwrap() < 0.15 * rate.estimate))
    );
    assert!(
        fit.families
            .iter()
            .filter_map(|family| family.on_tree.as_ref())
            .any(|on_tree| (on_tree.cells as f64) < on_tree.table_cells)
    );
}

#[test]
fn branch_lengths_and_free_rows_are_learnt_from_alignments() {
    let rates = [("lambda", 0.099), ("mu", 0.1)];
    let data =
        simulated("((a:0.1,b:0.3):0.2,c:0.4,d:0.05);", &rates, (60, Ancestor::Equilibrium), Times::Estimated);
    let fit = train(&model("tkf91", &[]), &data, |_| {});
    // One unit of the fit's time is a substitution for each site, which takes 4/3 of the simulation's.
    for ((time, source), expected) in fit.times().zip([0.2, 0.1, 0.3, 0.4, 0.05]) {
        assert!(source.is_estimated());
        assert_near(time, 0.75 * expected, 0.025);
    }
    let mu = fit.estimate("mu").unwrap();
    assert_near(mu.estimate, 0.1 / 0.75, 4.0 * mu.std_error.unwrap());

    let data = simulated("(a:0.3,b:0.3,c:0.3);", &rates, (40, Ancestor::Equilibrium), Times::Recorded);
    let fit = train(&model("affine", &[]), &data, |options| options.tolerance = 1e-2);
    let (deletion, extension) = (fit.estimate("W->D").unwrap(), fit.estimate("I->I").unwrap());
    assert_near(deletion.estimate, 1.0 - (-0.1f64 * 0.3).exp(), 4.0 * deletion.std_error.unwrap());
    assert!(extension.estimate < 0.1);
}

#[test]
fn each_family_may_have_a_tree_of_its_own() {
    let folder = Folder::new();
    let families = [
        ("one.fa", "one.nwk", "a ACGT\nb AC-T\nc ACGA\n", "((a:0.1,b:0.2):0.1,c:0.3);"),
        ("two.v2.fa", "two.v2.fa.treefile", "a GG-TC\nx GGATC\n", "(x:0.5,a:0.05);"),
    ];
    let (mut stockholm, mut apart) = (String::new(), Vec::new());
    for (data, tree, rows, newick) in families {
        folder.write(
            &format!("data/{data}"),
            format!(">{}", rows.trim().replace('\n', "\n>").replace(' ', "\n")),
        );
        folder.write(&format!("data/{tree}"), newick);
        stockholm += &format!("# STOCKHOLM 1.0\n#=GF NH {newick}\n{rows}//\n");
        apart.push(
            folder.json(&format!("score -m tkf91 -d data/{data} --tree data/{tree}"))["log_likelihood"]
                .as_f64()
                .unwrap(),
        );
    }
    folder.write("both.sto", &stockholm);
    for source in ["-d data --tree data", "-d both.sto --tree embedded"] {
        let total = folder.json(&format!("score -m tkf91 {source} --tree-out out.nwk"))["log_likelihood"]
            .as_f64()
            .unwrap();
        assert_near(total, apart.iter().sum(), 1e-12);
        assert_eq!(folder.read("out.nwk"), format!("{}\n{}\n", families[0].3, families[1].3));
        assert!(
            folder
                .expect(0, &format!("train -m tkf91 {source} --pairing all"))
                .1
                .contains("t from 0.3 to 0.6")
        );
    }
    folder.refuses("score -m tkf91 -d data --tree embedded", &["one.fa:1:", "no tree of its own"]);
    folder.write("data/one.tre", "(a,b,c,d);");
    folder.refuses("score -m tkf91 -d data --tree data", &["one.nwk and data/one.tre could be"]);
    std::fs::remove_file(folder.path("data/one.nwk")).unwrap();
    folder.refuses("score -m tkf91 -d data --tree data", &["one.tre", "leaf `d` is not in the data"]);
    std::fs::remove_file(folder.path("data/one.tre")).unwrap();
    folder
        .refuses("score -m tkf91 -d data --tree data", &["one.fa", "has no tree for this file", "`one.nwk`"]);
}
