//! Ancestors and events, against the exact engine's histories and as files.

use serde_json::Value;

use crate::common::*;

fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

#[test]
fn the_probabilities_are_those_of_exact_draws() {
    const DRAWS: f64 = 3000.0;
    let folder = Folder::new();
    // Some leaf has each two adjacent columns, so their order is certain.
    folder.write("family.fa", ">a\nACGTCAGTG\n>b\nA--TCA--G\n>c\nCC-T---T-\n>d\n-C-T---TA\n");
    folder.write("tree.nwk", "((a:0.5,b:0.8):0.6,(c:0.3,d:0.7):0.3);");
    let inputs = "-m long-indel --set lambda=0.3 --set mu=0.4 -d family.fa --tree tree.nwk";
    let (result, draws) = (
        folder.json(&format!("ancestors {inputs}")),
        folder.json(&format!("ehmm {inputs} --samples {DRAWS}")),
    );
    let mut doubtful = 0;
    for (node, ancestor) in list(&result["families"][0]["ancestors"]).iter().enumerate() {
        let (mut present, mut letters) = ([0.0; 9], [[0.0; 4]; 9]);
        for history in list(&draws["histories"]) {
            let (drawn, mut residue, mut column) = (&history["ancestors"][node], 0, 0);
            for (at, letter) in drawn["row"].as_str().unwrap().bytes().enumerate() {
                let is_seen =
                    list(&history["rows"]).iter().any(|row| row.as_str().unwrap().as_bytes()[at] != b'-');
                if is_seen && letter != b'-' {
                    present[column] += 1.0;
                    (0..4).for_each(|k| {
                        letters[column][k] += drawn["posteriors"][residue][k].as_f64().unwrap()
                    });
                }
                (residue, column) = (residue + usize::from(letter != b'-'), column + usize::from(is_seen));
            }
        }
        for column in 0..9 {
            assert_near(ancestor["present"][column].as_f64().unwrap(), present[column] / DRAWS, 0.05);
            doubtful += usize::from((0.1..0.9).contains(&(present[column] / DRAWS)));
            for (found, sum) in list(&ancestor["posteriors"][column]).iter().zip(letters[column]) {
                assert_near(found.as_f64().unwrap(), sum / present[column], 0.03);
            }
        }
    }
    assert!(doubtful >= 3);
}

#[test]
fn an_insertion_and_a_deletion_are_told_apart_and_written() {
    let folder = Folder::new();
    let rows = [
        ("a", "GCAUCC---UUGA-C"),
        ("b", "GCAUCCAGGUUGA-C"),
        ("=c", "G--UCC---UUGA-C"),
        ("d", "GCAUCC---UAGA-C"),
    ];
    folder.write("family.fa", String::from_iter(rows.map(|(name, row)| format!(">{name}\n{row}\n"))));
    folder.write("tree.nwk", "((a:0.1,b:0.1)ab:0.1,('=c':0.1,d:0.1):0.1);");
    let files =
        "-o out.fa --leaves --tree-out out.nwk --events-out events.tsv --posteriors-out posteriors.tsv";
    let family = &folder
        .json(&format!("ancestors -m long-indel -d family.fa --tree tree.nwk --sweeps 320 {files}"))["families"]
        [0];
    let ancestor = &family["ancestors"][1];
    assert_eq!((&ancestor["name"], &ancestor["leaves"]), (&"ab".into(), &["a", "b"].into()));
    assert_eq!((&ancestor["row"], &ancestor["present"][13]), (&"GCAUCC---UUGA-C".into(), &0.0.into()));
    assert_eq!(folder.read("out.nwk"), "((a:0.1,b:0.1)ab:0.1,('=c':0.1,d:0.1)node4:0.1)root;\n");
    assert_eq!(folder.read("out.fa").matches('>').count(), 7);
    let events = folder.read("events.tsv");
    let likely = events
        .lines()
        .filter_map(|line| line.rsplit_once('\t').filter(|(_, p)| p.parse().unwrap_or(0.0) > 0.9));
    assert_eq!(
        Vec::from_iter(likely.map(|(event, _)| event)),
        ["family.fa\tb\tinsertion\t7\t9", "family.fa\t'=c\tdeletion\t2\t3"]
    );
    assert!(folder.read("posteriors.tsv").lines().all(|line| line.split('\t').count() == 9));
    folder.refuses("ancestors -d family.fa --tree tree.nwk --inference exact", &["always sampled"]);
    folder.refuses("ancestors -d family.fa --tree tree.nwk -o family.fa", &["an input of the same run"]);
}

#[test]
fn sequences_alone_are_enough() {
    let folder = with_family(10, 60);
    folder.write("plain.fa", folder.read("family.fa").replace('-', "").replace(">s1\n", "><script>\n"));
    let (rows, log) =
        folder.expect(0, "ancestors -d plain.fa --sweeps 64 --report page.html --model-out model.ron");
    assert!(
        ["aligned the families first", "neighbour joining", "fitted"].iter().all(|step| log.contains(step)),
        "{log}"
    );
    assert_eq!(rows.matches('>').count(), 9);
    let page = folder.read("page.html");
    assert!(page.contains("&#60;script&#62;") && !page.contains("<script"));
    assert_eq!(page.matches("<div class=\"row").count(), 1 + 19);
    folder.expect(0, "check -m model.ron");
}

#[test]
fn the_families_of_one_file_keep_their_own_trees_and_names() {
    let folder = Folder::new();
    let blocks = ["#=GF NH (a:0.125,b:0.25);\na ACG-T\nb ACGGT", "a AC-T\nb ACGT\nc ACGA", "a ACGT"];
    folder.write("all.sto", blocks.map(|rows| format!("# STOCKHOLM 1.0\n{rows}\n//\n")).concat());
    let result = folder.json("ancestors -m long-indel -d all.sto --sweeps 32");
    assert_eq!(result["families"][0]["tree"], "(a:0.125,b:0.25)root;");
    let sources = Vec::from_iter(list(&result["families"]).iter().map(|family| &family["source"]));
    assert_eq!(sources, ["all.sto:3", "all.sto:7", "all.sto:12"]);
}
