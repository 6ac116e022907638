use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::process::{Command, Stdio};

use crate::common::*;

#[path = "../../src/cli/advice.rs"]
mod advice;

#[test]
fn the_three_main_commands_run_in_an_empty_folder() {
    let folder = Folder::new();
    folder.expect(0, "simulate --scenario long-indel.ron --pairs 60 --out sims/");
    let (summary, log) = folder.expect(0, "train --model affine.ron --data sims/");
    assert!(
        log.contains("read 60 aligned DNA pairs")
            && log.contains("iteration 1:")
            && log.contains("saved affine.trained.ron"),
        "{log}"
    );
    assert!(
        summary.lines().any(|line| line.starts_with("s ") && line.ends_with(" 1.0000"))
            && summary.contains(" true\n"),
        "{summary}"
    );
    folder.write("two.fa", ">a\nGGCATCCTTGAC\n>b\nGGCATTTGAC\n");
    let aligned = folder.expect(0, "align --model affine.trained.ron --data two.fa").0;
    assert_eq!(aligned, ">a\nGGCATCCTTGAC\n>b\nGGCAT--TTGAC\n");
    assert_eq!(
        folder.expect(0, "align --model affine.trained.ron --data two.fa --out aligned.fa --quiet"),
        (String::new(), String::new())
    );
    assert_eq!(folder.read("aligned.fa"), aligned);
    assert_eq!(folder.list(""), ["affine.trained.ron", "aligned.fa", "sims", "two.fa"]);
}

#[test]
fn json_has_the_promised_fields() {
    let folder = Folder::new();
    folder.expect(0, "simulate --process tkf91 --set lambda=0.05 --set mu=0.06 --time 0.5 --pairs 30 --length 100 --seed 1 --out sims/");
    let trained = folder.json("train --model tkf91 --data sims --fix s --out fit.ron");
    assert_eq!(trained["converged"], true);
    assert_eq!(trained["iterations"], trained["trace"].as_array().unwrap().len());
    let parameters = &trained["parameters"];
    assert!(
        parameters["mu"]["estimate"].is_f64()
            && parameters["mu"]["std_error"].is_f64()
            && parameters["s"]["std_error"].is_null()
    );
    assert_eq!(
        (&parameters["mu"]["truth"], parameters["pi"]["estimate"].as_array().unwrap().len()),
        (&0.06.into(), 4)
    );

    let scored = folder.json("score --model fit.ron --data sims");
    assert_eq!(scored["log_likelihood"], trained["log_likelihood"]);
    assert_eq!(scored["records"][29]["names"], serde_json::json!(["pair30/ancestor", "pair30/descendant"]));
    assert!(scored["records"][0]["log_likelihood"].is_f64());
    assert_near(
        folder.json("counts --model fit.ron --data sims")["transitions"]["W"]["END"].as_f64().unwrap(),
        30.0,
        1e-9,
    );
    assert_eq!(
        folder.json("align --model fit.ron --data sims --samples 2")["alignments"].as_array().unwrap().len(),
        60
    );
    assert_eq!(folder.json("check fit.ron")["fixed"][0], "s");
    assert_eq!(
        folder.json("compare --model tkf91 --model affine --data sims --folds 2")["models"]
            .as_array()
            .unwrap()
            .len(),
        2
    );
}

#[test]
fn results_do_not_depend_on_the_threads() {
    let folder = Folder::new();
    folder.expect(0, "simulate --process long-indel --pairs 40 --length 60 --time 0.1,0.6 --out sims");
    for command in ["train --time estimate --iterations 12", "counts --alignment ignore", "align --samples 2"]
    {
        let run = |threads| {
            folder.expect(0, &format!("{command} --model affine --data sims --json --threads {threads}")).0
        };
        assert_eq!(run(1), run(3), "{command}");
    }
}

#[test]
fn built_in_files_print_and_load_and_a_file_of_the_same_name_wins() {
    let folder = Folder::new();
    let listing = folder.expect(0, "models").0;
    assert!(["tkf91", "affine", "local", "long-indel-power-law"].iter().all(|name| listing.contains(name)));
    folder.write("affine.ron", folder.expect(0, "models local").0);
    assert!(folder.expect(0, "check --model affine.ron").0.starts_with("local is a valid"));
    assert!(folder.expect(0, "check --model affine").0.starts_with("affine is a valid"));
    folder
        .write("mine.ron", folder.expect(0, "models --scenario tkf91").0.replace("pairs: 1000", "pairs: 3"));
    assert_eq!(folder.json("score --model tkf91 --data mine.ron")["records"].as_array().unwrap().len(), 3);
}

#[test]
fn data_come_from_standard_input_and_times_from_the_flag() {
    let folder = Folder::new();
    let output = folder.run_with_input(
        "score --model tkf91 --data - --time 0.5 --set mu=0.05 --alignment ignore",
        PAIR.replace("t=0.5", "t=9"),
    );
    assert!(String::from_utf8(output.stdout).unwrap().contains("total log-likelihood: -21.669814943"));
}

#[test]
fn branch_lengths_are_written_as_a_table_and_a_matrix() {
    let folder = Folder::new();
    folder.expect(0, "simulate --scenario tree --families 1 --length 3000 --out family.fa");
    folder.expect(
        0,
        "train --model long-indel --data family.fa --times-out times.tsv --distances-out matrix.phy",
    );
    let (matrix, table) = (folder.read("matrix.phy"), folder.read("times.tsv"));
    let lines: Vec<Vec<&str>> = matrix.lines().map(|line| line.split_whitespace().collect()).collect();
    assert_eq!((&lines[0][..], lines[4][0], lines[2][4]), (&["4"][..], "d", lines[4][2]));
    lines[1][1..]
        .iter()
        .zip([0.0, 0.3, 0.9, 1.0])
        .for_each(|(actual, expected)| assert_near(actual.parse().unwrap(), expected, 0.08));
    assert_near(
        table.lines().nth(1).unwrap().split('\t').nth(3).unwrap().parse().unwrap(),
        lines[1][2].parse().unwrap(),
        1e-8,
    );
    folder.refuses(
        "score --model tkf91 --data family.fa --pairing cherries --distances-out matrix.phy",
        &["every pair"],
    );
    assert_eq!(folder.read("matrix.phy"), matrix);
}

#[test]
fn bad_usage_has_status_two() {
    let folder = Folder::new();
    for arguments in [
        "",
        "train --model affine",
        "simulate",
        "score -m affine -d x --time -1",
        "score -m affine -d x --set s",
        "align -m affine -d x --alignment none",
    ] {
        assert!(folder.expect(2, arguments).0.is_empty());
    }
}

#[test]
fn a_closed_pipe_is_not_an_error() {
    let mut command = Command::new(env!("CARGO_BIN_EXE_branchhmm"));
    let mut child = command
        .args(["simulate", "--process", "tkf91"])
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty());
}

/// The help of each command that `branchhmm --help` lists.
fn help_by_command() -> BTreeMap<String, String> {
    let help = |command: &str| Folder::new().expect(0, &format!("{command} --help")).0;
    let overview = help("");
    let listing = overview.split_once("Commands:\n").unwrap().1.split_once("\n  help ").unwrap().0;
    let commands = listing.lines().map(|line| line.split_whitespace().next().unwrap());
    commands.map(|command| (command.to_owned(), help(command))).collect()
}

/// Collects the options that string literals mark for the command line to respell.
#[derive(Default)]
struct MarkedItems(BTreeSet<String>);

impl MarkedItems {
    fn scan(&mut self, path: &Path) {
        if path.is_dir() {
            path.read_dir().unwrap().for_each(|entry| self.scan(&entry.unwrap().path()));
        } else if path.extension().is_some_and(|ending| ending == "rs") {
            let source = std::fs::read_to_string(path).unwrap();
            for line in source.lines().filter(|line| !line.trim_start().starts_with("//")) {
                let items = line.split("[`").skip(1).filter_map(|rest| Some(rest.split_once("`]")?.0));
                // `Error` itself spells the two marks, each in a literal of its own.
                self.0.extend(items.filter(|item| !item.contains('"')).map(str::to_owned));
            }
        }
    }
}

#[test]
fn the_advice_of_the_library_is_respelt_as_real_flags() {
    let (help, mut items) = (help_by_command(), MarkedItems::default());
    items.scan(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"));
    assert!(items.0.len() > 30, "the marks were not understood");
    for item in &items.0 {
        let spelling = advice::flag_for(item);
        let words: Vec<&str> = spelling.trim_start_matches("branchhmm ").split(' ').collect();
        let (command, words) = words.split_at(usize::from(!words[0].starts_with("--")));
        let has_flag = |name: &String, flag: &str| {
            let mut definitions = help[name].lines().filter(|line| line.trim_start().starts_with('-'));
            definitions.any(|line| line.split_whitespace().take(2).any(|word| word == flag))
        };
        let is_accepted = |name: &String| match *words {
            [] => true,
            // A placeholder, such as `K` or `{name}`, stands for any value.
            [flag, value] if value.starts_with(|first: char| first.is_lowercase() || first.is_numeric()) => {
                // clap checks the value before it reaches `--help`.
                let output = Folder::new().run_with_input(&format!("{name} {flag} {value} --help"), "");
                has_flag(name, flag) && output.status.success()
            }
            [flag, ..] => has_flag(name, flag),
        };
        let mut candidates = help.keys().filter(|name| command.iter().all(|command| command == name));
        assert!(candidates.any(is_accepted), "`{item}` is spelt `{spelling}`, which no command takes");
    }
    Folder::new().expect(2, "score --alignment unheard-of --help");
}

#[test]
fn reads_without_a_reference_are_told_about_the_flag() {
    let folder = Folder::new();
    for name in ["reads.sam", "reads.bam"] {
        folder.write(name, std::fs::read(fixture(&format!("formats/{name}"))).unwrap());
        let advice = "help: give the reference's FASTA file to `--reference`";
        folder.refuses(&format!("score --model affine --data {name}"), &[name, advice]);
    }
}

#[test]
fn every_command_has_an_example_and_completions() {
    let folder = Folder::new();
    let script = folder.expect(0, "completions bash").0;
    for (command, help) in help_by_command() {
        assert!(help.contains(&format!("\n  branchhmm {command}")) && script.contains(&command), "{command}");
    }
    assert!(folder.expect(0, "completions zsh").0.contains("--substitution"));
}

#[test]
fn an_adaptive_band_gives_the_full_likelihood_in_little_memory() {
    let folder = Folder::new();
    folder.expect(0, "simulate --process long-indel --pairs 1 --length 5000 --time 0.1 --out long.fa");
    let command = "score --model affine --data long.fa";
    let [whole, banded] = ["--alignment ignore", "--band auto --memory-limit 0.05"]
        .map(|flags| folder.json(&format!("{command} {flags}"))["log_likelihood"].as_f64().unwrap());
    assert_near(banded, whole, 1e-8);
    folder.refuses(&format!("{command} --band auto --memory-limit 0.001"), &["long.fa:1", "no band"]);
    folder.refuses(&format!("{command} --band auto --alignment exact"), &["adaptive band"]);
    folder.expect(2, &format!("{command} --band wide"));
}

#[test]
fn an_ending_that_names_no_format_gets_the_default_and_a_warning() {
    let folder = Folder::new();
    folder.write("three.fa", ">a\nACGTAC\n>b\nACGAC\n>c\nAGTAC\n");
    folder.write("three.nwk", "(a:0.1,b:0.1,c:0.1);");
    let ehmm = "ehmm --model tkf91 --tree three.nwk";
    let sampler = "align --model tkf91 --data three.fa --strategy resampled --iterations 2";
    for (command, default, first, known) in [
        ("align --data three.fa --out".to_owned(), "FASTA", '>', "x.FA"),
        (format!("{sampler} --samples-out"), "FASTA", '>', "x.sto"),
        (format!("{ehmm} --data three.fa --out"), "FASTA", '>', "x.afa"),
        (format!("{ehmm} --out"), "JSON", '{', "x.json"),
    ] {
        let warnings = |name: &str| {
            folder.expect(0, &format!("{command} {name}")).1.matches(&format!("plain {default}")).count()
        };
        assert_eq!(["x.nex", "x.fa.gz", known, "bare"].map(warnings), [1, 1, 0, 0], "{command}");
        assert!(folder.read("x.nex").starts_with(first), "{command}");
    }
    let (_, log) = folder.expect(0, "align --data three.fa --format clustal --out x.nex");
    assert!(folder.read("x.nex").starts_with("CLUSTAL") && !log.contains("x.nex"), "{log}");
}

#[test]
fn data_need_no_flag() {
    let folder = Folder::new();
    folder.write("family.fa", ">a\nMKWVC-HDEF\n>b\nMKWVCPHDEF\n>c\n-KWIC-HDEF\n");
    folder.write("three.nwk", "(a:0.1,b:0.1,c:0.1);");
    for command in
        ["align", "score --model affine", "profile", "ehmm --model tkf91 --tree three.nwk --ancestors"]
    {
        let [bare, named] =
            ["", "--data"].map(|flag| folder.expect(0, &format!("{command} {flag} family.fa")));
        assert_eq!(bare, named, "{command}");
    }
    assert!(folder.expect(2, "score --model affine").1.contains("--data"));
    folder.expect(2, "train --model affine family.fa --counts 1.counts");
}

#[test]
fn short_help_fits_on_a_screen_and_long_help_has_the_rest() {
    let folder = Folder::new();
    for command in [
        "simulate",
        "train",
        "score",
        "counts",
        "compare",
        "discover",
        "align",
        "ancestors",
        "decode",
        "ehmm",
    ] {
        let short = folder.expect(0, &format!("{command} -h")).0;
        assert!(short.lines().count() <= 36, "{short}");
    }
    assert!(folder.expect(0, "train --help").0.contains("--skip-duplicates"));
    assert!(!folder.expect(0, "ancestors --help").0.contains("--skip-duplicates"));
}
