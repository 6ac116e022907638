//! Results do not depend on how the same data are presented, or on how they are computed.

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use serde_json::Value;

use crate::common::{Folder, assert_near, process, rows};
use crate::missing_data::edited;

type Random = chacha20::ChaCha8Rng;

/// An unrooted tree, as each node's neighbours and the lengths to them. The leaves come first.
struct Unrooted(Vec<Vec<(usize, f64)>>);

impl Unrooted {
    fn random(leaves: usize, random: &mut Random) -> Self {
        let mut neighbours = vec![Vec::new(); leaves];
        let mut free = Vec::from_iter(0..leaves);
        while free.len() > 1 {
            let parent = neighbours.len();
            neighbours.push(Vec::new());
            for _ in 0..if free.len() == 3 { 3 } else { 2 } {
                let child = free.swap_remove(random.random_range(0..free.len()));
                let length = f64::from(random.random_range(3..20)) / 100.0;
                neighbours[child].push((parent, length));
                neighbours[parent].push((child, length));
            }
            free.push(parent);
        }
        Self(neighbours)
    }

    fn below(&self, node: usize, from: usize, random: &mut Random) -> String {
        let mut onward = Vec::from_iter(self.0[node].iter().filter(|&&(next, _)| next != from));
        onward.shuffle(random);
        let written = Vec::from_iter(
            onward.iter().map(|(next, length)| format!("{}:{length}", self.below(*next, node, random))),
        );
        if written.is_empty() { format!("s{node}") } else { format!("({})", written.join(",")) }
    }

    /// From any inner node, with the branches in any order.
    fn newick(&self, random: &mut Random) -> String {
        let top = random.random_range(self.0.len() / 2 + 1..self.0.len());
        self.below(top, top, random) + ";"
    }
}

/// Writes `name.nwk`, and the `families` into the folder `name`, all in a random order.
fn present(folder: &Folder, name: &str, tree: &Unrooted, families: &[String], random: &mut Random) {
    folder.write(&format!("{name}.nwk"), tree.newick(random));
    let mut families = families.to_vec();
    families.shuffle(random);
    for (number, fasta) in families.iter().enumerate() {
        let mut records = Vec::from_iter(fasta.split('>').skip(1).map(|record| format!(">{record}")));
        records.shuffle(random);
        folder.write(&format!("{name}/{number}.fa"), records.concat());
    }
}

/// The fields must agree within their Monte Carlo errors, and the tolerance of a fit.
#[track_caller]
fn assert_same(a: &Value, b: &Value, field: &str, what: &str) {
    let noise = |value: &Value| value["monte_carlo_error"].as_f64().unwrap_or(0.0);
    let slack = a["std_error"].as_f64().map_or(0.15, |error| 0.05 * error) + 4.0 * noise(a).hypot(noise(b));
    let [a, b] = [a, b].map(|value| value[field].as_f64().unwrap());
    assert!((a - b).abs() <= slack, "{what}: {a} and {b} differ by more than {slack}");
}

#[test]
fn results_do_not_depend_on_order_writing_engine_or_memory() {
    for seed in 0..3 {
        let random = &mut Random::seed_from_u64(seed);
        let folder = Folder::new();
        let leaves = 4 + seed as usize;
        let tree = Unrooted::random(leaves, random);
        folder.write("true.nwk", tree.newick(random));
        let simulate = |family: u64| {
            let command = format!(
                "simulate --process tkf91 --set mu=0.1 --tree true.nwk --families 1 --length 150 --seed {}",
                2 * seed + family
            );
            let cut = family as usize;
            edited(&folder.expect(0, &command).0, |row, letters| match row {
                _ if row == cut => letters[..40].fill(b'-'),
                2 => letters[70..100].fill(b'N'),
                _ => {}
            })
        };
        let families = [simulate(0), simulate(1)];
        for name in ["one", "two"] {
            present(&folder, name, &tree, &families, random);
        }

        let on_tree = |command: &str, name: &str, flags: &str| {
            folder.json(&format!("{command} --model tkf91 --data {name} --tree {name}.nwk {flags}"))
        };
        let [score, fit] = ["score", "train"].map(|command| on_tree(command, "one", ""));
        assert_eq!(score["records"][0]["inference"], "exact");
        for flags in ["", "--inference sampled --sweeps 800", "--memory-limit 0.002 --sweeps 800"] {
            let what = format!("seed {seed}, `{flags}`");
            assert_same(&score, &on_tree("score", "two", flags), "log_likelihood", &what);
            let other = on_tree("train", "two", flags);
            for name in ["lambda", "mu", "s"] {
                assert_same(
                    &fit["parameters"][name],
                    &other["parameters"][name],
                    "estimate",
                    &format!("{what}, {name}"),
                );
            }
        }
        for flags in
            ["--pairing cherries", "--pairing all", "--pairing all --memory-limit 0.0001", "--tree estimate"]
        {
            let [one, two] =
                ["one", "two"].map(|name| folder.json(&format!("train --model tkf91 --data {name} {flags}")));
            for name in ["indel_rate", "deletion_rate"] {
                let [one, two] = [&one, &two].map(|fit| fit["derived"][name]["estimate"].as_f64().unwrap());
                assert_near(one / two, 1.0, 1e-3);
            }
        }
    }
}

#[test]
fn the_engine_is_chosen_by_its_time() {
    let folder = crate::common::with_family(6, 100);
    let engine = |model: &str| {
        folder.json(&format!("score --model {model} --data family.fa --tree tree.nwk --sweeps 20"))["records"]
            [0]["inference"]
            .clone()
    };
    assert_eq!([engine("tkf91"), engine("long-indel")], ["exact", "sampled"]);
}

#[test]
fn sweeps_set_the_effort_of_a_score() {
    let folder = crate::common::with_family(12, 60);
    let error = |sweeps: usize| {
        folder.json(&format!("score --model long-indel --data family.fa --tree tree.nwk --sweeps {sweeps}"))["monte_carlo_error"].as_f64().unwrap()
    };
    assert!(error(4) > 2.0 * error(900));
}

#[test]
fn a_built_tree_keeps_identical_rows_together() {
    let folder = Folder::new();
    let row = |number: usize| {
        format!(
            ">s{number}\nATTCCCGTAATCTACGATTAAGTCACAACC{}CCATGGATTACGGTC\n",
            if number.is_multiple_of(3) { "---" } else { "AAA" }
        )
    };
    folder.write("nine.fa", String::from_iter((0..9).map(row)));
    let family = &folder.json("ancestors --model long-indel --data nine.fa --sweeps 200")["families"][0];
    let is_the_gapped = |ancestor: &Value| {
        let mut leaves =
            Vec::from_iter(ancestor["leaves"].as_array().unwrap().iter().map(|leaf| leaf.as_str().unwrap()));
        leaves.sort_unstable();
        leaves == ["s0", "s3", "s6"]
    };
    assert!(family["ancestors"].as_array().unwrap().iter().any(is_the_gapped), "{}", family["tree"]);
}

/// Pairs of 150 bases each, without their gaps and their marks.
fn equally_long_pairs() -> String {
    let mut scenario = process("long-indel", &[("lambda", 0.2), ("mu", 0.2)], 10, 220);
    scenario.set_times(&[0.1]).unwrap();
    let bare = |row: &[u8]| {
        String::from_iter(
            row.iter().filter(|&&letter| letter != b'-').take(150).map(|&letter| char::from(letter)),
        )
    };
    rows(&scenario.to_fasta().unwrap())
        .iter()
        .enumerate()
        .map(|(number, row)| format!(">s{number}\n{}\n", bare(row)))
        .collect()
}

#[test]
fn equal_lengths_make_neither_a_family_nor_an_alignment() {
    let folder = Folder::new();
    folder.write("bare.fa", equally_long_pairs());
    let (_, said) = folder.expect(0, "score --model affine --data bare.fa --time 0.1");
    assert!(said.contains("10 unaligned DNA pairs") && said.contains("consecutive"), "{said}");
    folder.write("gapped.fa", ">x\nACGTAC-GT\n>y\nACGTACCGT\n");
    folder.refuses(
        "score --model affine --data bare.fa gapped.fa --time 0.1",
        &["bare.fa", "not aligned", "gapped.fa"],
    );
    // An alignment that happens to have no gap is one all the same.
    folder.write("plain.fa", ">x\nACGTACCGTTTGACCATG\n>y\nACGTACCGTTAGACCATG\n");
    folder.expect(0, "score --model affine --data plain.fa gapped.fa --time 0.1");

    let whole = "CTTGTCTCCAAGTACCCATTTAGTAGACAAATCGTTCCATCACCAATTCGCTGGTTGTTGAACTATACGACCGGGGCACACTGCAC";
    let shifted = format!("{}{}GCGT", &whole[..30], &whole[34..]);
    folder.write("four.fa", format!(">a\n{whole}\n>b\n{whole}\n>c\n{shifted}\n>d\n{shifted}\n"));
    let rows = &folder.json("ancestors --model long-indel --data four.fa --sweeps 50")["families"][0]["rows"];
    assert!(rows[2].as_str().unwrap().trim_end_matches('-').contains("----"), "{rows}");
}

#[test]
fn an_unaligned_family_is_cut_into_cherries() {
    let folder = crate::common::with_family(8, 200);
    let mut records = Vec::from_iter(
        folder.read("family.fa").split('>').skip(1).map(|record| format!(">{}", record.replace('-', ""))),
    );
    let pairs = |records: &[String]| {
        folder.write("bare.fa", records.concat());
        let scores = folder.json("score --model long-indel --data bare.fa");
        let sorted = |record: &Value| {
            let mut names = [0, 1].map(|side| record["names"][side].to_string());
            names.sort();
            names
        };
        std::collections::BTreeSet::from_iter(scores["records"].as_array().unwrap().iter().map(sorted))
    };
    let first = pairs(&records);
    records.rotate_left(1);
    assert_eq!(first, pairs(&records));
}

#[test]
fn rows_keep_their_names_and_letters() {
    let folder = Folder::new();
    folder.write("four.fa", ">strain 4\nMKWVC---HDEF*\n>strain 3\nMKWVCPGGHDEF*\n>strain 2\nMK*VC---HDEF*\n>strain 1\nMKWVC---HDEF-\n");
    folder.write("four.nwk", "((strain_4:0.1,strain_3:0.1):0.1,(strain_2:0.1,strain_1:0.1):0.1);");
    let family = &folder.json("ancestors --model long-indel --data four.fa --tree four.nwk --sweeps 200")["families"]
        [0];
    let likely = family["events"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|event| event["probability"].as_f64().unwrap() > 0.1);
    assert_eq!(Vec::from_iter(likely.map(|event| &event["branch"])), ["strain_3"]);
    assert_eq!(
        (&family["rows"][2], &family["ancestors"][0]["row"]),
        (&"MK*VC---HDEF*".into(), &"MKWVC---HDEF*".into())
    );

    let input = folder.read("four.fa");
    assert_eq!(folder.expect(0, "align --data four.fa").0, input);
    folder.write("new.fa", ">new\nMKWVCHDEF*\n");
    assert_eq!(folder.expect(0, "align --data four.fa --add new.fa").0, input + ">new\nMKWVC---HDEF*\n");
}
