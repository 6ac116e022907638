//! Each fault gives one message that names the file, the line and the cause.

use branchhmm::data::ReadOptions;
use branchhmm::{Dataset, ErrorKind, Model};

use crate::common::*;

/// Replaces `from` with `to` in a model, and expects an error with `words` on the line that holds `place`.
#[track_caller]
fn assert_fault(name: &str, from: &str, to: &str, place: &str, words: &str) {
    let original = fixture_text(&format!("models/{name}.ron"));
    assert!(original.contains(from), "{from}");
    let text = original.replacen(from, to, 1);
    let error = Model::from_ron(&text).unwrap_err();
    assert!(error.to_string().contains(words), "{error}");
    assert_eq!(
        error.line(),
        text.lines().position(|line| line.contains(place)).map(|index| index + 1),
        "{error}"
    );
}

#[test]
fn faults_in_a_model_point_at_their_line() {
    let row = r#""M": {"I": 0.05, "W": 0.95}"#;
    for (to, words) in [
        (r#""M": {"I": 0.05, "W": 0.85}"#, "sums to 0.9,"),
        (r#""M": {"I": -0.05, "W": 1.05}"#, "-0.05, which is not a probability"),
        (r#""M": {"I": NaN, "W": 1}"#, "NaN"),
        (r#""M": {"I": 0.05, "Wx": 0.95}"#, "unknown state `Wx`"),
        (r#""M": {"I": 0.05, "M": 0.95}"#, "only a Wait state may lead to `M`"),
        (r#""M": {"I": 0.05, "END": 0.95}"#, "only a Wait state may lead to `END`"),
        (r#""M": {"START": 0.05, "W": 0.95}"#, "nothing may lead to START"),
        (r#""M": {"W": 0.05, "W": 0.95}"#, "`W` is given twice"),
        (r#""M": {"I": 0.05 "W": 0.95}"#, "comma"),
        (r#""M": {"I": "s", "W": "1 - z"}"#, "unknown name `z`"),
        (r#""M": {"I": "pi", "W": "1"}"#, "holds several numbers"),
        (r#""M": {"I": "s *", "W": "1"}"#, "expected a number"),
        (r#""M": {"I": "s / 2", "W": "0.5"}"#, "once training moves the parameters"),
        (r#""M": {"I": "1 + s", "W": "-s"}"#, "must be finite and not negative"),
        (r#""M": {"I": [0.1, 0.2], "W": [0.9, 0.8]}"#, "`knots`"),
        (r#""M": {}"#, "sums to 0,"),
    ] {
        assert_fault("affine", row, to, to, words);
    }
    assert_fault(
        "affine",
        r#""D": 0.6, "END": 1"#,
        r#""I": 0.6, "END": 1"#,
        r#""WD": {"#,
        "leads only to Match, Delete and END",
    );
    assert_fault("affine", r#""D": 0.6, "END": 1"#, r#""D": 0.6, "END": 0.5"#, r#""WD": {"#, "END must be 1");
    assert_fault("affine", r#""D": 0.6, "END": 1"#, r#""D": 0.6"#, r#""WD": {"#, "subnormalised");
    assert_fault("affine", r#""I": 0.6, "WI": 0.4"#, r#""I": 1"#, r#""I": {"#, "no way out");
    assert_fault("affine", r#""D": Delete"#, r#""D": Delete, "X": Silent"#, r#""X""#, "no row");
    assert_fault("affine", "Delete", "Remove", "Remove", "Remove");
    assert_fault("affine", "Rate(1.0)", "Rate(-1)", "Rate(-1)", "not negative");
    assert_fault("affine", "0.25, 0.25, 0.25, 0.25", "0.5, 0.5", "Distribution", "needs 4");
    assert_fault("affine", r#"Insert("pi")"#, r#"Insert("s")"#, "Insert(", "must be a Distribution");
    assert_fault("affine", "F81(", "LG(", "LG(", "for proteins");
    assert_fault("affine", "format: 1,", "format: 2, novelty: true,", "format", "format 2 is unknown");
    assert_fault("affine", "kind: Branch,", r#"kind: Branch, fixed: ["z"],"#, "fixed", "`z` is neither");
    assert_fault("affine", "kind: Branch,", "kind: Branch, fixd: [],", "fixd", "fixd");
    assert_fault(
        "affine",
        "kind: Branch,",
        r#"kind: Branch, priors: {"s": Beta(2, 2)},"#,
        "priors",
        "does not suit",
    );
    assert_fault(
        "tkf91",
        "exprel((lambda - mu) * t)",
        "beta",
        r#""drift": "#,
        "drift -> beta -> growth -> drift",
    );
    assert_fault("tkf91", "exp(-mu * t)", "exp(-muu * t)", "muu", "did you mean `mu`?");
    assert_fault("tkf91", r#""1 - gamma""#, r#""1 - beta""#, r#""D": {"#, "sums to");
    let cycle =
        "\"A\": {\"A\": 0.2, \"B\": 0.5, \"W\": 0.3},\n        \"B\": {\"A\": 0.4, \"I\": 0.25, \"W\": 0.35}";
    assert_fault(
        "null-cycle",
        cycle,
        "\"A\": {\"B\": 1, \"W\": 0},\n\"B\": {\"A\": 1}",
        r#""A": {"#,
        "no way out",
    );
}

#[test]
fn faults_in_data_name_the_file_and_the_line() {
    let folder = Folder::new();
    for (content, words) in [
        ("", &["bad.fa: the file is empty"][..]),
        ("Dear reader,\n", &["bad.fa: the format is not recognised", "use FASTA, ", "Stockholm"]),
        ("ACGTACGT\n>a\nACGT\n>b\nACGT\n", &["bad.fa:1:", "no `>` line"]),
        (">a\nACGT\n", &["bad.fa:1:", "only sequence"]),
        (">a\nACGT\n>b\nACG\n>c\nAC\n", &["bad.fa:5:", "`c` has no partner"]),
        (">a\nACGTACGTACGT\nAC!T\n>b\nACGT\n", &["bad.fa:3:", "`!`", "DNA"]),
        (">a\nAC–GT\n>b\nACGT\n", &["bad.fa:2:", "'–'"]),
        (">a\nAC-GT\n>b\nACGT\n", &["bad.fa:1:", "5 and 4 columns"]),
        (">a\nAC-GT\n>b\nACGT\n>c\nACGTT\n", &["bad.fa:3:", "`b` has 4 columns"]),
        (">a\nACGT\n>b t=soon\nACGT\n", &["bad.fa:3:", "`t=soon`"]),
        (">a\nACGT\n>b t=-1\nACGT\n", &["bad.fa:3:", "`t=-1`"]),
        (
            ">a t=1\nAC\n>b t=1\nAC\n>c\nACGT\n>d t=0\nACGA\n",
            &["bad.fa:5:", "cannot produce the pair `c` and `d`"],
        ),
        ("\u{7f}ELF\0\0\u{2}", &["bad.fa:", "not a text file"]),
    ] {
        folder.write("bad.fa", content);
        for command in ["score", "counts", "train"] {
            folder.refuses(&format!("{command} --model tkf91 --data bad.fa"), words);
        }
    }
    folder.write("dna.ron", fixture_text("models/affine.ron"));
    folder.write("bad.fa", ">a\nMKVLEQ\n>b\nMKILE\n");
    folder.refuses("score --model dna.ron --data bad.fa", &["bad.fa:2:", "looks like protein"]);
    folder.refuses("score --model dna.ron --data dna.ron", &["a model, not data"]);
    folder.refuses("score --model bad.fa --data bad.fa", &["bad.fa:1:", "not a model file"]);
    folder.refuses("score --model afine --data bad.fa", &["did you mean `affine`?"]);
    folder.refuses("score --model affine --data missing.fa", &["missing.fa: cannot read"]);
    folder.refuses("score --model affine --data bad.fa --set lambda=1", &["no parameter `lambda`"]);
    folder.refuses("score --model affine --data bad.fa --set s=-1", &["not negative"]);
    folder.refuses("score --model affine --data bad.fa --substitution HKY85", &["nucleotides"]);
    folder.write("bad.fa", ">a\nACG\n>b\nAC\n>c\nACGG\n>d\nA\n");
    folder.refuses("align --model affine --data bad.fa --decoding viterbi", &["for pairs", "--pairing"]);
    assert_eq!(folder.list(""), ["bad.fa", "dna.ron"]);
}

#[test]
fn the_first_impossible_pair_is_named_whatever_its_length() {
    let folder = Folder::new();
    let pair = |number: usize| {
        let (start, time) = ("ACGT".repeat(40 - number), if number % 10 == 3 { 0.0 } else { 0.5 });
        format!(">a{number}\n{start}A\n>b{number} t={time}\n{start}C\n")
    };
    folder.write("many.fa", (0..32).map(pair).collect::<String>());
    folder.refuses("counts --model tkf92 --data many.fa --alignment ignore", &["the pair `a3` and `b3`"]);
}

#[test]
fn faults_in_files_have_their_kinds() {
    let read = |text: &str| Dataset::from_text(text, &ReadOptions::default()).unwrap_err();
    assert_eq!(read("2 3\na AC\n").kind(), ErrorKind::Format);
    assert_eq!(read(&fixture_text("formats/reads.sam")).kind(), ErrorKind::Options);
    assert_eq!(Model::load("afine").unwrap_err().kind(), ErrorKind::Io);

    let broken =
        |from, to| Model::from_ron(&fixture_text("models/affine.ron").replace(from, to)).unwrap_err();
    assert_eq!(broken(r#""I": 0.05"#, r#""I": 0.5"#).kind(), ErrorKind::Model);
    let syntax = broken("kind: Branch,", "kind: Branch");
    assert!(syntax.kind() == ErrorKind::Format && std::error::Error::source(&syntax).is_some());
}

#[test]
fn impossible_simulations_are_refused() {
    let folder = Folder::new();
    folder.write("bare.nwk", "(a,b:1);");
    folder.refuses("simulate --process tkf91 --tree bare.nwk", &["bare.nwk", "`a` has no length"]);
    folder.refuses("simulate --process tkf91 --set lambda=1 --length equilibrium", &["no equilibrium"]);
    folder.refuses("simulate --process tkf91 --set s=1e300", &["events"]);
    folder.refuses("simulate --process tkf91 --length 99999999999", &["limit"]);
    folder.refuses("simulate --process long-indel --set x=1", &["below 1"]);
    folder.refuses("simulate --model single-event", &["subnormalised"]);
    folder.refuses("simulate --model affine --length equilibrium", &["`root`"]);
}

#[test]
fn a_failed_run_leaves_earlier_output_whole() {
    let folder = Folder::new();
    folder.write("good.fa", PAIR);
    folder.write("bad.fa", PAIR.replace("0.5", "0"));
    for command in ["train", "align"] {
        folder.write("earlier", "precious");
        folder.refuses(&format!("{command} --model tkf91 --data bad.fa --out earlier"), &["cannot produce"]);
        folder.refuses(
            &format!("{command} --model affine --data good.fa --out nowhere/out"),
            &["nowhere/out: cannot write"],
        );
        folder.refuses(&format!("{command} --model affine --data good.fa --out ."), &["cannot write"]);
        assert_eq!(folder.read("earlier"), "precious");
    }
    assert_eq!(folder.list(""), ["bad.fa", "earlier", "good.fa"]);
}

#[test]
fn no_output_replaces_an_input_or_another_output() {
    let folder = Folder::new();
    folder.write("data.fa", PAIR);
    for command in [
        "train --out ./data.fa",
        "score --times-out data.fa",
        "align --out data.fa",
        "train --out a --report a",
    ] {
        folder.refuses(&format!("{command} --model affine --data data.fa"), &["would be lost"]);
    }
    assert_eq!((folder.list(""), folder.read("data.fa")), (vec!["data.fa".to_owned()], PAIR.to_owned()));
    folder.expect(0, "train --model affine --data data.fa");
    folder.expect(0, "train --model affine.trained.ron --data data.fa");
}
