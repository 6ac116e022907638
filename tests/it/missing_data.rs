//! What was not sequenced is not evolution.

use serde_json::Value;

use crate::common::{Folder, assert_near, with_family};

/// The FASTA with `change` made to each row, which is told its number.
pub fn edited(fasta: &str, change: impl Fn(usize, &mut [u8])) -> String {
    let edit = |(number, lines): (usize, &[&str])| {
        let mut row = lines[1].as_bytes().to_vec();
        change(number, &mut row);
        format!("{}\n{}\n", lines[0], String::from_utf8(row).unwrap())
    };
    Vec::from_iter(fasta.lines()).chunks(2).enumerate().map(edit).collect()
}

fn log_likelihood(folder: &Folder, arguments: &str) -> f64 {
    folder.json(&format!("score {arguments}"))["log_likelihood"].as_f64().unwrap()
}

const ANCESTOR: &str = "CATTCAGTACCGTAGTCTTATCGGATGTTGGGCGTGTTGCGAGCTGCATAGTTACGCCAATCACTAATC";
const DESCENDANT: &str = "CATTCAGTACCTTAGTCTTATCGGATGTTGGGCGTGTT---AGCTGCATAGTAACGCCAATCACTAATC";

#[test]
fn a_pair_is_scored_as_if_its_missing_columns_were_not_there() {
    let folder = Folder::new();
    let score = |above: &str, below: &str, flags: &str| {
        folder.write("pair.fa", format!(">a\n{above}\n>b\n{below}\n"));
        log_likelihood(&folder, &format!("--model long-indel --time 0.1 --data pair.fa {flags}"))
    };
    let fragment = "-".repeat(20) + &DESCENDANT[20..];
    let rest = score(&ANCESTOR[20..], &DESCENDANT[20..], "");
    assert_eq!(score(ANCESTOR, &fragment, ""), rest);
    assert_eq!(score(ANCESTOR, &fragment.replacen('-', "N", 20), "--keep-ends"), rest);
    assert!(score(ANCESTOR, &fragment, "--keep-ends") < rest - 15.0);
    // Without an alignment, the fragment is found first.
    let bare = fragment.replace('-', "");
    assert_eq!(score(ANCESTOR, &bare, ""), score(&ANCESTOR[20..], &bare, ""));

    // The run hides the deletion, and its length says nothing.
    let masked = [&DESCENDANT[..35], "??????????", &DESCENDANT[45..]].concat();
    let [above, below] = [ANCESTOR, DESCENDANT].map(|row| [&row[..35], &row[45..]].concat());
    assert_eq!(
        score(ANCESTOR, &masked, "--alignment homology"),
        score(&above, &below, "--alignment homology")
    );
    let longer = masked.replace('?', "NNN");
    assert_eq!(score(ANCESTOR, &longer, ""), score(&above, &below, ""));
}

#[test]
fn a_short_gap_at_an_end_is_missing_in_a_file_of_fragments() {
    let folder = Folder::new();
    let pair =
        |lost: usize| format!(">a\n{ANCESTOR}\n>b t=0.1\n{}{}\n", "-".repeat(lost), &DESCENDANT[lost..]);
    let first = |fasta: String| {
        folder.write("pairs.fa", fasta);
        folder.json("score --model long-indel --data pairs.fa")["records"][0]["log_likelihood"]
            .as_f64()
            .unwrap()
    };
    let without = first(format!(">a\n{}\n>b t=0.1\n{}\n", &ANCESTOR[4..], &DESCENDANT[4..]));
    assert_eq!(first(pair(4) + &pair(20).repeat(3)), without);
    assert!(first(pair(4) + &pair(0).repeat(3)) < without - 5.0);
}

#[test]
fn a_model_with_flanks_learns_the_ends_for_itself() {
    let folder = Folder::new();
    folder.write("pair.fa", format!(">a\n{ANCESTOR}\n>b\n{}{}\n", "-".repeat(20), &DESCENDANT[20..]));
    let score =
        |flags: &str| log_likelihood(&folder, &format!("--model local --time 0.1 --data pair.fa {flags}"));
    assert_eq!(score(""), score("--keep-ends"));
    // Beside a model that has none, it reads only what that one does.
    let ranking = folder.json("compare --model local affine --no-training --time 0.1 --data pair.fa");
    let [first, second] = [0, 1].map(|rank| ranking["models"][rank]["log_likelihood"].as_f64().unwrap());
    assert!(first - second < 2.0 && second > score("") + 3.0, "{ranking}");
}

#[test]
fn both_tree_engines_sum_over_what_is_missing() {
    let folder = with_family(4, 120);
    let whole = folder.read("family.fa");
    // A cherry shares a hole, and the rest of the tree is missing another stretch.
    let damaged = edited(&whole, |row, letters| match row {
        0 => letters[30..70].fill(b'?'),
        1 => letters[40..80].fill(b'N'),
        2 => letters[95..].fill(b'-'),
        _ => letters[90..].fill(b'-'),
    });
    folder.write("damaged.fa", damaged);
    let counts = |engine: &str| {
        folder.json(&format!(
            "counts --model long-indel --data damaged.fa --tree tree.nwk --inference {engine}"
        ))
    };
    let [exact, sampled] = ["exact", "sampled"].map(counts);
    let number = |value: &Value| value.as_f64().unwrap();
    assert_near(number(&sampled["log_likelihood"]), number(&exact["log_likelihood"]), 0.5);
    // One deletion spans a cut, where the exact engine is approximate. That moves a residue or two, but no event.
    for (from, to, slack) in [("M", "I", 0.3), ("I", "I", 2.0), ("W", "D", 0.3), ("WD", "D", 2.0)] {
        assert_near(
            number(&sampled["transitions"][from][to]),
            number(&exact["transitions"][from][to]),
            slack,
        );
    }
    assert!(number(&exact["transitions"]["WD"]["D"]) < 10.0, "the missing ends were counted as deletions");
}

#[test]
fn rates_are_those_of_the_whole_data_when_most_rows_are_fragments() {
    let folder = with_family(12, 500);
    folder.write(
        "cut.fa",
        edited(&folder.read("family.fa"), |row, letters| match row % 3 {
            0 => letters[..300].fill(b'-'),
            1 => letters[100..250].fill(b'?'),
            _ => {}
        }),
    );
    let fit = folder.json("train --model long-indel --data cut.fa --tree tree.nwk --sweeps 100");
    for (name, truth) in [("lambda", 0.04), ("mu", 0.08), ("x", 0.6), ("y", 0.4)] {
        let [estimate, error] =
            ["estimate", "std_error"].map(|field| fit["parameters"][name][field].as_f64().unwrap());
        assert!(error < 0.2 * truth, "{name} has the error {error}");
        assert_near(estimate, truth, 3.0 * error);
    }
}

#[test]
fn a_gap_as_long_as_a_gene_is_named() {
    let folder = with_family(4, 400);
    let said = |rows: usize| {
        let blank =
            |row: usize, letters: &mut [u8]| letters[100..if row < rows { 300 } else { 100 }].fill(b'-');
        folder.write("genes.fa", edited(&folder.read("family.fa"), blank));
        folder.expect(0, "score --model affine --data genes.fa --time 0.2").1
    };
    assert!(said(1).contains("fill it with `?` in 1 sequence: `"), "{}", said(1));
    // What only one row has is an insertion.
    assert!(!said(3).contains("fill it"));
}

#[test]
fn an_ancestor_of_fragments_inherits_what_they_are_missing() {
    let folder = Folder::new();
    let fragment = "-".repeat(30) + &ANCESTOR[30..];
    folder.write("four.fa", format!(">a\n{ANCESTOR}\n>b\n{ANCESTOR}\n>c\n{fragment}\n>d\n{fragment}\n"));
    folder.write("four.nwk", "((a:0.1,b:0.1):0.1,(c:0.1,d:0.1):0.1);");
    let family = &folder.json("ancestors --model long-indel --data four.fa --tree four.nwk --sweeps 400")["families"]
        [0];
    let cherry = &family["ancestors"][2];
    assert_eq!((&cherry["leaves"][0], &cherry["row"]), (&"c".into(), &ANCESTOR.into()));
    // It is two branches further from the rows that have the letter than their own parent is.
    let certainty = |ancestor: &Value| ancestor["posteriors"][0][1].as_f64().unwrap();
    assert_near(
        certainty(cherry),
        0.25 + (certainty(&family["ancestors"][1]) - 0.25) * (-0.2f64).exp(),
        0.01,
    );
    assert!(
        family["events"].as_array().unwrap().iter().all(|event| event["probability"].as_f64().unwrap() < 0.1)
    );
}

#[test]
fn stops_and_partial_codons_are_not_events() {
    let folder = Folder::new();
    let gene = "ATGAGAGCAAGCTCCTGCACACAAACTCTTTACCTACTGGGCCGCTCAATCACG";
    let part = format!("----{}---", &gene[4..]);
    folder.write("genes.fa", format!(">a\n{gene}TAA\n>b\n{gene}TGA\n>c\n{gene}TAA\n>d\n{part}\n"));
    folder.write("four.nwk", "((a:0.1,b:0.1):0.1,(c:0.1,d:0.1):0.1);");
    let command =
        "ancestors --model long-indel --alphabet codon --data genes.fa --tree four.nwk --sweeps 200";
    let family = &folder.json(command)["families"][0];
    assert_eq!(family["rows"][3], part);
    assert_eq!(family["ancestors"][0]["row"], format!("{gene}TAA"));
    assert!(
        family["events"].as_array().unwrap().iter().all(|event| event["probability"].as_f64().unwrap() < 0.1)
    );

    // The same holds if the genes are read base by base.
    folder.write("some.fa", format!(">a\n{gene}TAA\n>b\n{gene}---\n"));
    folder.write("none.fa", format!(">a\n{gene}\n>b\n{gene}\n"));
    let score = |data: &str| {
        log_likelihood(&folder, &format!("--model affine --time 0.1 --alignment homology --data {data}"))
    };
    assert_eq!(score("some.fa"), score("none.fa"));
}

#[test]
fn a_single_history_is_refused_where_it_would_invent_events() {
    let folder = Folder::new();
    folder.write("two.fa", format!(">a\n{ANCESTOR}\n>b\n{}{}\n", "-".repeat(20), &DESCENDANT[20..]));
    folder.write("two.nwk", "(a:0.1,b:0.1);");
    folder.refuses(
        "ehmm --model tkf91 --tree two.nwk --data two.fa",
        &["fragments", "branchhmm ancestors", "--keep-ends"],
    );
    folder.expect(0, "ehmm --model tkf91 --tree two.nwk --data two.fa --keep-ends");
}

#[test]
fn a_profiles_insertions_are_summed_over() {
    let folder = Folder::new();
    let row = |insertion: &str| format!("{}{insertion}{}", &ANCESTOR[..30], &ANCESTOR[30..]);
    let [long, short, none] = ["ttggaaccta", "ttggaacct", ""].map(row);
    folder.write("four.a3m", format!(">a\n{none}\n>b\n{none}\n>c\n{long}\n>d\n{short}\n"));
    folder.write("four.nwk", "((a:0.1,b:0.1):0.3,(c:0.1,d:0.1):0.3);");
    // Apart, the two would be 19 inserted residues. Together they are at most ten.
    let counts = &folder.json("counts --model long-indel --data four.a3m --tree four.nwk")["transitions"];
    assert!(counts["I"]["I"].as_f64().unwrap() < 10.0, "{counts}");

    folder.write("two.a3m", format!(">c\n{long}\n>d\n{short}\n"));
    let counts = &folder.json("counts --model long-indel --data two.a3m --time 0.2")["transitions"];
    assert!(counts["I"]["I"].as_f64().unwrap() < 0.1, "{counts}");
}
