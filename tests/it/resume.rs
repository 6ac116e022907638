//! Fits that are stopped, and go on from their checkpoints.

use std::cell::RefCell;
use std::process::{Command, Stdio};
use std::time::Duration;

use branchhmm::counts::{AlignmentMode, Inference};
use branchhmm::data::{Grouping, ReadOptions, Times};
use branchhmm::fit::{self, Checkpoint, Errors, Method};
use branchhmm::{Dataset, Model};

use crate::common::*;

/// Resumes from checkpoints spread over a whole fit, and returns how many.
fn resumes_alike(model: &Model, data: &Dataset, change: impl FnOnce(&mut fit::Options)) -> usize {
    let (folder, mut options) = (Folder::new(), fit::Options::default());
    change(&mut options);
    let plain = fit::train(model, data, &options, &|_| {}).unwrap();
    let mut checkpoint = Checkpoint::new(folder.path("fit"));
    (checkpoint.interval, checkpoint.resume) = (Duration::ZERO, true);
    options.checkpoint = Some(checkpoint.clone());
    let saved = RefCell::new(Vec::new());
    let keep = || saved.borrow_mut().extend(std::fs::read(folder.path("fit")).ok());
    fit::train(model, data, &options, &|_| keep()).unwrap();
    keep();
    let mut saved = saved.into_inner();
    saved.dedup();
    checkpoint.interval = Duration::MAX;
    options.checkpoint = Some(checkpoint);
    let resume = |bytes: &&Vec<u8>| {
        folder.write("fit", bytes);
        let resumed = fit::train(model, data, &options, &|_| {}).unwrap();
        assert_eq!(serde_json::to_value(&resumed).unwrap(), serde_json::to_value(&plain).unwrap());
        assert_eq!(resumed.model.to_string(), plain.model.to_string());
    };
    saved.iter().rev().step_by(saved.len().div_ceil(6)).inspect(resume).count()
}

#[test]
fn every_stage_of_a_fit_resumes_to_the_last_digit() {
    let mut reading = ReadOptions::default();
    reading.times = Times::Estimated;
    let data = Dataset::simulate(&process("long-indel", &[], 12, 60), &reading).unwrap();
    for method in [Method::Lbfgs, Method::Em] {
        let resumed = resumes_alike(&model("tkf92", &[]), &data, |options| {
            (options.method, options.restarts, options.errors) = (method, 1, Errors::Bootstrap(4));
        });
        assert!(resumed >= 5);
    }
}

#[test]
fn a_fit_on_a_grid_of_times_resumes_to_the_last_digit() {
    let mut reading = ReadOptions::default();
    reading.times = Times::Estimated;
    let data = Dataset::simulate(&process("long-indel", &[], 300, 60), &reading).unwrap();
    assert!(resumes_alike(&model("tkf92", &[]), &data, |options| options.errors = Errors::Bootstrap(2)) >= 5);
}

#[test]
fn a_fit_within_envelopes_resumes_to_the_last_digit() {
    let data = simulate(&process("long-indel", &[], 2, 500));
    let resumed = resumes_alike(&model("tkf91", &[("mu", 0.002), ("lambda", 0.001)]), &data, |options| {
        (options.likelihood, options.restarts) = (mode(AlignmentMode::Ignore), 1);
    });
    assert!(resumed >= 5);
}

#[test]
fn a_fit_on_a_tree_resumes_to_the_last_digit() {
    let (folder, mut reading) = (Folder::new(), ReadOptions::default());
    folder.write("tree.nwk", "(a:0.2,b:0.1,c);");
    (reading.grouping, reading.tree) = (Grouping::Families, Some(folder.path("tree.nwk")));
    let data = Dataset::from_text(">a\nACGTTGCAAG\n>b\nACTTGCTAG\n>c\nAGGTTGCAG\n", &reading).unwrap();
    let resumed = resumes_alike(&model("tkf91", &[]), &data, |options| {
        options.likelihood.corner_cutting = Some(branchhmm::counts::CornerCutting::Sum);
    });
    assert!(resumed >= 4);
}

#[test]
fn a_killed_command_resumes_and_other_fits_are_refused() {
    let folder = Folder::new();
    folder.expect(0, "simulate --process long-indel --pairs 40 --length 150 --out sims");
    let command = "train --model mixture --data sims --alignment ignore --iterations 40";
    let whole = folder.json(&format!("{command} --out whole.ron"));

    let command = format!("{command} --out fit.ron");
    let mut program = Command::new(env!("CARGO_BIN_EXE_branchhmm"));
    program.args(command.split(' ')).args(["--checkpoint-every", "0"]).current_dir(folder.path(""));
    let mut running = program.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    while !folder.path("fit.ron.checkpoint").exists() {
        assert!(running.try_wait().unwrap().is_none(), "the fit ended without a checkpoint");
        std::thread::yield_now();
    }
    running.kill().unwrap();
    running.wait().unwrap();
    let saved = folder.read("fit.ron.checkpoint");

    for (change, message) in [
        ("--set s=2", "another model"),
        ("--time 0.3", "other data"),
        ("--method em", "method: lbfgs, not em"),
    ] {
        folder.refuses(&format!("{command} --resume {change}"), &["fit.ron.checkpoint", message]);
    }
    folder.write("cut", &saved[..saved.len() / 2]);
    folder.refuses(&format!("{command} --resume --checkpoint cut"), &["cut:", "cut short"]);
    folder.refuses(&format!("{command} --checkpoint sims/pairs.fa"), &["an input"]);

    assert_eq!(folder.json(&format!("{command} --resume --threads 1 --checkpoint-every 0")), whole);
    assert_eq!(folder.read("fit.ron"), folder.read("whole.ron"));
    assert!(!folder.path("fit.ron.checkpoint").exists());

    assert!(folder.list("").iter().all(|name| !name.starts_with('.')), "a draft is left");

    folder.write("fit.ron.checkpoint", &saved);
    assert!(folder.expect(0, "train --model tkf91 --data sims --out fit.ron").1.contains("moved aside"));
    assert_eq!(folder.read("fit.ron.checkpoint.bak"), saved);
}

/// A limit on the size of files fails a write part way through, as a full disk does.
#[cfg(unix)]
#[test]
fn a_write_that_fails_is_an_error_and_leaves_earlier_files_whole() {
    let folder = Folder::new();
    folder.expect(0, "simulate --process long-indel --pairs 300 --length 100 --out sims");
    let (model, checkpoint) = (
        fixture_text("models/affine.ron"),
        "train --model affine --data sims --out fit.ron --checkpoint-every 0",
    );
    folder.write("fit.ron", &model);
    folder.write("1.counts", "earlier");
    for (command, file) in [
        ("train --model affine --data sims --out fit.ron --checkpoint-every 1000", "fit.ron: cannot write"),
        (checkpoint, "fit.ron.checkpoint: cannot write"),
        ("counts --model affine --data sims --out 1.counts", "1.counts: cannot write"),
        ("score --model affine --data sims --memory-limit 0.0005", "cannot store the pairs"),
    ] {
        let script = format!("trap '' XFSZ; ulimit -f 1; exec \"$0\" {command}");
        let mut shell = Command::new("sh");
        let output = shell
            .args(["-c", &script, env!("CARGO_BIN_EXE_branchhmm")])
            .current_dir(folder.path(""))
            .output()
            .unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(1) && said.contains(file), "{command}: {said}");
        assert_eq!(folder.list(""), ["1.counts", "fit.ron", "sims"]);
        assert_eq!([folder.read("fit.ron"), folder.read("1.counts")], [&model, "earlier"]);
    }
}

#[test]
fn a_sampled_fit_resumes_to_the_last_digit() {
    let (folder, mut reading) = (with_family(6, 30), ReadOptions::default());
    (reading.tree, reading.grouping, reading.times) =
        (Some(folder.path("tree.nwk")), Grouping::Families, Times::Estimated);
    let data = Dataset::read(&[folder.path("family.fa")], &reading).unwrap();
    let resumed = resumes_alike(&model("long-indel", &[]), &data, |options| {
        (options.likelihood.inference, options.likelihood.sweeps) = (Some(Inference::Sampled), Some(64));
        options.restarts = 1;
    });
    assert!(resumed >= 4);
}
