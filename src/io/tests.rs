//! Random alignments and trees with awkward names are read back as they were written.
//!
//! If `ROUND_TRIP_FOLDER` is set, the files are kept there for `tests/read_with_biopython.py`.

use rand::RngExt;
use rand::seq::IndexedRandom;
use serde_json::json;

use super::Text;
use super::alignment::{Format, InputFormat, distinct_names};
use crate::random::{Random, stream};
use crate::tree::{Node, Tree};

const PIECES: &str =
    "a Homo_sapiens 1 007 0.5 ACGT é 名 # #1 $2 @3 = {x} ( ) [ ] ' \" : ; , / // \\ | > * . - + ! s CLUSTAL";

fn awkward_names(random: &mut Random) -> Vec<String> {
    let pieces = Vec::from_iter(PIECES.split(' '));
    let name = |random: &mut Random| {
        (0..random.random_range(1..4)).map(|_| *pieces.choose(random).unwrap()).collect()
    };
    (0..random.random_range(2..8)).map(|_| name(random)).collect()
}

fn keep(name: &str, text: &str, expected: serde_json::Value) {
    let Some(folder) = std::env::var_os("ROUND_TRIP_FOLDER").map(std::path::PathBuf::from) else { return };
    std::fs::create_dir_all(&folder).unwrap();
    std::fs::write(folder.join(name), text).unwrap();
    std::fs::write(folder.join(format!("{name}.json")), expected.to_string()).unwrap();
}

#[test]
fn alignments_are_read_back_unchanged() {
    for seed in 0..400 {
        let random = &mut stream(seed, 0);
        let (headers, columns) = (awkward_names(random), random.random_range(1..150));
        let letters = *[&b"ACGT-"[..], b"ARNDCQEGHILKMFPSTWYV--"].choose(random).unwrap();
        let mut row =
            || (0..columns).map(|_| char::from(*letters.choose(random).unwrap())).collect::<String>();
        let rows = Vec::from_iter(headers.iter().map(|_| row()));
        for format in [Format::Fasta, Format::A2m, Format::Stockholm, Format::Clustal, Format::Phylip] {
            // Only FASTA can hold a name twice, or one that begins as markup does.
            let names = if matches!(format, Format::Fasta | Format::A2m) {
                headers.clone()
            } else {
                distinct_names(&headers)
            };
            let (file, written) =
                (format!("{seed}.{format:?}").to_lowercase(), format.write(&headers, &rows));
            let text = Text::new(&file, &written);
            let blocks = InputFormat::detect(&text).unwrap().0.read(&text, "", None);
            let blocks = blocks.unwrap_or_else(|error| panic!("{error}\n{written}"));
            let read =
                blocks.iter().flat_map(|block| &block.records).map(|record| (&*record.name, &record.row[..]));
            assert!(
                read.eq(names.iter().zip(&rows).map(|(name, row)| (&**name, row.as_bytes()))),
                "{written}"
            );
            keep(&file, &written, json!({ "names": names, "rows": rows }));
        }
    }
}

#[test]
fn trees_are_read_back_unchanged() {
    for seed in 0..400 {
        let random = &mut stream(seed, 1);
        let (mut nodes, mut open) = (vec![Node::default()], vec![0]);
        for name in awkward_names(random) {
            let name = if random.random_bool(0.2) { format!("{name} {name}") } else { name };
            open.truncate(random.random_range(1..=open.len()));
            for is_leaf in std::iter::repeat_n(false, random.random_range(0..3)).chain([true]) {
                let length = Some(10f64.powf(random.random_range(-9.0..2.0)));
                let name = if is_leaf { name.clone() } else { String::new() };
                nodes.push(Node { parent: open.last().copied(), name, length, is_leaf });
                open.extend((!is_leaf).then_some(nodes.len() - 1));
            }
        }
        let tree = Tree { nodes };
        let written = tree.to_string();
        assert_eq!(Tree::from_newick(&Text::new("tree", &written)).unwrap(), tree, "{written}");
        let (names, lengths): (Vec<_>, Vec<_>) =
            tree.leaves().map(|(_, leaf)| (&leaf.name, leaf.length)).unzip();
        keep(&format!("{seed}.newick"), &written, json!({ "names": names, "lengths": lengths }));
    }
}
