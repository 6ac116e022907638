//! Profile HMMs: making them, training them, and aligning to them.

use branchhmm::decode::{self, Rule};
use branchhmm::simulate::Scenario;
use branchhmm::{Alphabet, Dataset, Model, profile};

use crate::common::*;
use crate::generators::{decode, records};

/// The profile of the lecture "Hidden Markov Chains", for the ancestor AKW. The lecture gives no numbers, so these
/// follow its advice: a match state mostly keeps its residue, and insertions are background.
fn lecture_profile() -> Model {
    let column = |likely: &str| {
        let share = |letter| likely.matches(letter).count() as f64 / likely.len() as f64;
        Alphabet::Protein.letters().chars().map(|letter| 1e-5 + 0.9998 * share(letter)).collect::<Vec<_>>()
    };
    let [first, second, third] = ["A", "KFFG", "WK"].map(column);
    let text = format!(
        r#"Model(format: 1, name: "lecture", kind: Generator, alphabet: Protein,
        parameters: {{"background": Distribution({:?}), "column1": Distribution({first:?}),
            "column2": Distribution({second:?}), "column3": Distribution({third:?})}}, {LECTURE_MACHINE})"#,
        [0.05; 20]
    );
    Model::from_ron(&text).unwrap()
}

const LECTURE_MACHINE: &str = r#"
    states: {
        "I0": Emit("background"),
        "M1": Emit("column1"), "I1": Emit("background"), "D1": Silent,
        "M2": Emit("column2"), "I2": Emit("background"), "D2": Silent,
        "M3": Emit("column3"), "I3": Emit("background"), "D3": Silent,
    },
    groups: {"match": ["M1", "M2", "M3"], "insert": ["I0", "I1", "I2", "I3"]},
    transitions: {
        "START": {"M1": 0.8, "I0": 0.1, "D1": 0.1}, "I0": {"M1": 0.6, "I0": 0.39, "D1": 0.01},
        "M1": {"M2": 0.8, "I1": 0.1, "D2": 0.1}, "I1": {"M2": 0.6, "I1": 0.39, "D2": 0.01}, "D1": {"M2": 0.6, "I1": 0.2, "D2": 0.2},
        "M2": {"M3": 0.8, "I2": 0.1, "D3": 0.1}, "I2": {"M3": 0.6, "I2": 0.39, "D3": 0.01}, "D2": {"M3": 0.6, "I2": 0.2, "D3": 0.2},
        "M3": {"END": 0.9, "I3": 0.1}, "I3": {"END": 0.6, "I3": 0.4}, "D3": {"END": 0.8, "I3": 0.2},
    }"#;

#[test]
fn the_lectures_paths_and_their_alignment() {
    let model = lecture_profile();
    let weights = model.describe(1.0).unwrap().transitions;
    let cases = [
        ("AGR", "M1 M2 D3 I3"),
        ("APHKW", "M1 I1 I1 M2 M3"),
        ("KWR", "D1 M2 M3 I3"),
        ("AGFK", "M1 I1 M2 M3"),
        // The path of its figure 7.
        ("PWHHR", "D1 D2 I2 M3 I3 I3 I3"),
    ];
    for (sequence, path) in cases {
        let found = decode(&model, sequence);
        assert_eq!(found.path.join(" "), path);
        let (mut product, mut from, mut residues) = (1.0, "START", sequence.chars());
        for to in path.split(' ') {
            product *= weights[from][to];
            if !to.starts_with('D') {
                let source =
                    to.strip_prefix('M').map_or("background".to_owned(), |column| format!("column{column}"));
                product *= model.parameter(&source).unwrap()
                    [Alphabet::Protein.letters().find(residues.next().unwrap()).unwrap()];
            }
            from = to;
        }
        assert_near(found.path_log_probability, (product * weights[from]["END"]).ln(), 1e-9);
    }

    let folder = Folder::new();
    folder.write("lecture.ron", model.to_string());
    folder.write("four.fa", ">1 first\nAGR\n>2\naphkw\n>3\nKWR\n>4\nAGFK\n");
    for decoding in ["viterbi", "mea"] {
        let (found, _) =
            folder.expect(0, &format!("align --model lecture.ron --data four.fa --decoding {decoding}"));
        assert_eq!(found, ">1 first\nA..G-r\n>2\nAphKW.\n>3\n-..KWr\n>4\nAg.FK.\n");
    }
    folder.refuses("align --model cpg --data four.fa", &["not a profile"]);
    folder.refuses("align --model pair --data four.fa", &["not a profile"]);
}

#[test]
fn an_alignment_gives_its_columns_and_its_gaps() {
    let folder = Folder::new();
    let rows = ["MKV--LWCHE", "MRV--LWC-E", "MKIPGLWCHD", "-KV--LFCHE"];
    folder.write(
        "family.fa",
        rows.iter().enumerate().map(|(name, row)| format!(">{name}\n{row}\n")).collect::<String>(),
    );
    folder.expect(0, "profile --data family.fa --out family.ron");
    let found = folder.json("align --model family.ron --data family.fa");
    assert_eq!(
        found["alignments"][0]["rows"],
        serde_json::json!(["MKV..LWCHE", "MRV..LWC-E", "MKIpgLWCHD", "-KV..LFCHE"])
    );
    let moves = &folder.json("check family.ron")["transitions"];
    let weight = |from: &str, to: &str| moves[from][to].as_f64().unwrap();
    assert!(weight("M3", "I3") > 3.0 * weight("M4", "I4") && weight("M6", "D7") > 3.0 * weight("M5", "D6"));

    for (flags, columns) in
        [("--length 10", 10), ("--length 5", 5), ("--unaligned", 8), ("--unaligned --length 30", 30)]
    {
        let made = folder.json(&format!("profile --data family.fa {flags}"));
        assert!(made["description"].as_str().unwrap().contains(&format!("of {columns} columns")), "{made}");
    }
    folder.refuses("profile --data family.fa --length 11", &["cannot fill 11"]);
    folder.refuses("profile --alphabet dna --length 0", &["0 columns"]);
    folder.write("uneven.fa", ">a\nAC-T\n>b\nACT\n");
    folder.refuses("profile --data uneven.fa", &["not aligned", "--unaligned"]);
}

#[test]
fn baum_welch_on_unaligned_sequences_finds_the_columns() {
    let ancestor = "MKVLAAGIWCHEDFPYTRNQSGHWKCLMDEYFPNRT";
    let truth =
        profile::from_sequences("truth", &fasta(&format!(">a\n{ancestor}\n>b\n{ancestor}\n")), None).unwrap();
    let mut scenario = Scenario::from_model(truth.clone());
    scenario.set_count(60);
    let data = records(&truth, &scenario.to_fasta().unwrap());
    let start = profile::from_sequences("start", &data, Some(ancestor.len())).unwrap();
    let fit = train(&start, &data, |options| options.tolerance = 0.1);
    assert!(
        fit.log_likelihood > score(&truth, &data) && fit.notes.iter().any(|note| note.contains("Baum–Welch"))
    );

    let in_columns = |model: &Model, data: &Dataset| {
        let mut options = decode::Options::default();
        options.rule = Rule::Posterior;
        profile::align(model, data, &options).unwrap().rows
    };
    let row = &in_columns(&fit.model, &records(&truth, &format!(">a\n{ancestor}\n")))[0];
    assert!(row.chars().filter(char::is_ascii_uppercase).count() >= 30, "{row}");
    let conserved = |rows: Vec<String>| {
        let most = |column| {
            (b'A'..=b'Z')
                .map(|letter| rows.iter().filter(|row| row.as_bytes()[column] == letter).count())
                .max()
        };
        (0..rows[0].len()).filter_map(most).sum::<usize>() as f64
    };
    assert!(conserved(in_columns(&fit.model, &data)) > 0.95 * conserved(in_columns(&truth, &data)));
}

#[test]
fn a_long_profile_trains_and_deletes_nearly_all_its_columns() {
    let model = profile::flat("long", &Alphabet::Protein, 1500).unwrap();
    let data = records(&model, ">short\nMKW\n>empty\n\n");
    let fit = train(&model, &data, |options| options.iterations = 2);
    assert!(fit.free_parameters > 30_000 && fit.log_likelihood > score(&model, &data));
    assert_eq!(decode(&model, "MKW").path.iter().filter(|state| state.starts_with('D')).count(), 1497);
}
