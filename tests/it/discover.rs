use branchhmm::discover::{Discovery, Options, discover};
use branchhmm::fit::Errors;
use branchhmm::simulate::Scenario;
use branchhmm::{Dataset, Model};

use crate::common::*;

fn drawn_from(name: &str, pairs: usize, seed: u64) -> Dataset {
    let mut scenario = sized(Scenario::from_model(model(name, &[])), pairs, 200);
    scenario.set_seed(seed);
    simulate(&scenario)
}

fn search(start: &str, data: &Dataset) -> Discovery {
    let mut options = Options::default();
    options.training.errors = Errors::None;
    discover(&model(start, &[]), data, &options, &|_| {}).unwrap()
}

fn emitting(found: &Discovery) -> Vec<&str> {
    found.states.iter().filter(|(_, kind)| *kind != "Wait").map(|(name, _)| &**name).collect()
}

#[test]
fn the_search_finds_the_states_that_made_the_data_and_no_others() {
    for (start, truth, pairs, states) in [
        ("affine", "affine", 1000, &["match", "insert", "delete"][..]),
        ("affine", "mixture", 1500, &["match", "insert_short", "insert_long", "delete_short", "delete_long"]),
        ("tkf92", "blocks", 200, &["match_slow", "match_fast", "insert", "delete"]),
        ("mixture", "affine", 1000, &["match", "insert", "delete"]),
    ] {
        let (data, fresh) = (drawn_from(truth, pairs, 1), drawn_from(truth, 500, 2));
        let found = search(start, &data);
        assert_eq!(emitting(&found), states, "{truth} from {start}");
        let reloaded = Model::from_ron(&found.fit.model.to_string()).unwrap();
        assert_eq!(score(&reloaded, &data), found.fit.log_likelihood);
        assert_near(score(&reloaded, &fresh), score(&model(truth, &[]), &fresh), 0.001 * 500.0 * 200.0);
        let inserts = |time| reloaded.describe(time).unwrap().transitions["START"][0];
        assert!(inserts(0.05) < 0.2 * inserts(0.5), "gaps must be rarer on a shorter branch");
    }
}

#[test]
fn a_search_resumes_to_the_same_model_on_any_threads_and_the_model_serves_every_command() {
    let folder = with_family(4, 30);
    folder.expect(0, "simulate --model mixture --pairs 900 --length 200 --time 0.2,0.8 --out sims");
    let command = "discover --data sims --states 4 --no-std-errors";
    let whole = folder.json(&format!("{command} --threads 1 --report search.html"));
    assert_eq!((&whole["finished"], &whole["states"]["match"]), (&true.into(), &"Match".into()));
    assert!(
        whole["steps"][1]["held_out_gain"].as_f64().unwrap()
            > 2.0 * whole["steps"][1]["std_error"].as_f64().unwrap()
    );
    assert!(
        ["log_likelihood", "converged", "iterations", "trace", "parameters"]
            .iter()
            .all(|field| !whole[field].is_null())
    );
    assert!(folder.read("search.html").contains("<td>split insert</td>"));
    assert!(!folder.path("discovered.trained.ron.checkpoint").exists());

    let stopped = folder.json(&format!("{command} --out part.ron --time-limit 0"));
    assert_eq!((&stopped["finished"], stopped["steps"].as_array().unwrap().len()), (&false.into(), 1));
    folder
        .refuses("discover --data sims --states 5 --out part.ron --resume", &["another fit", "most_states"]);
    // Wherever the limit stops it, the next run must go on from there.
    for limit in
        ["0.3", "0.6", "1000"].into_iter().take_while(|_| folder.path("part.ron.checkpoint").exists())
    {
        folder.expect(0, &format!("{command} --out part.ron --threads 3 --resume --time-limit {limit}"));
    }
    assert_eq!(folder.read("part.ron"), folder.read("discovered.trained.ron"));

    folder.write("pair.fa", PAIR);
    for command in [
        "check",
        "simulate --pairs 2 --time 0.05",
        "counts --data pair.fa --alignment exact",
        "align --data family.fa",
        "train --data sims --iterations 2 --no-std-errors",
        "score --data family.fa --tree tree.nwk --inference sampled --sweeps 20",
        "export --format last",
    ] {
        folder.expect(0, &format!("{command} --model part.ron"));
    }
}

#[test]
fn any_start_is_first_rewritten_as_the_same_machine() {
    let data = drawn_from("affine", 12, 1);
    for name in ["tkf91", "tkf92", "nested", "local", "nucleotide"] {
        let mut options = Options::default();
        (options.time_limit, options.training.errors) = (Some(Default::default()), Errors::None);
        let found = discover(&model(name, &[]), &data, &options, &|_| {}).unwrap();
        assert!(found.states.values().all(|kind| kind != "Silent") && !found.is_finished);
        // Its rows are free, so it fits at least as well as the start does.
        assert!(found.fit.log_likelihood > score(&model(name, &[]), &data), "{name}");
    }
}

#[test]
fn what_cannot_be_searched_is_refused() {
    let folder = with_family(4, 30);
    folder.expect(0, "simulate --model affine --pairs 20 --length 30 --out sims");
    folder.refuses("discover --data family.fa", &["at least 12 pairs"]);
    folder.refuses("discover --data family.fa --tree tree.nwk", &["--pairing cherries"]);
    folder.refuses("discover --data sims --model homopolymer", &["classes of residue", "`affine`"]);
    folder.refuses("discover --data sims --model pair", &["Generator"]);
}
