//! How files become records, and which alignments of them are summed over.

use branchhmm::counts::{self, AlignmentMode};
use branchhmm::data::{Grouping, Pairing, ReadOptions, RecordKind};
use branchhmm::{Alphabet, Dataset, Model};

use crate::common::*;

fn names(data: &Dataset) -> Vec<String> {
    let scores = counts::score(&model("affine", &[]), data, &Default::default()).unwrap();
    scores.records.iter().map(|record| record.names.concat()).collect()
}

const FAMILY: &str =
    ">a\nACGTACGTAC-T\n>b\nTTGTACCCACGT\n>c\nACGTACGTACGA\n>d\nTTGTACCC--GT\n>e\nGGGGGGGGGGGG\n";

#[test]
fn ordinary_spellings_give_the_clean_likelihood() {
    let clean = score(&model("affine", &[]), &fasta(PAIR));
    let spellings = [
        PAIR.replace('\n', "\r\n"),
        PAIR.replace('\n', "\r"),
        format!("\u{feff}{PAIR}"),
        format!("My alignment\n; a comment\n\n{}", PAIR.trim_end()),
        PAIR.to_lowercase(),
        PAIR.replace('T', "U"),
        PAIR.replacen("--", "..", 1).replace("--", "~~"),
        PAIR.replace("GGCT", " 1 GGCT \n\n 5\t"),
        PAIR.replace("T\n", "T*\n"),
        PAIR.replace(">b", "> a"),
        PAIR.replace("GGCT", "GG-CT"),
    ];
    for text in spellings {
        assert_eq!(score(&model("affine", &[]), &fasta(&text)), clean, "{text}");
    }
}

#[test]
fn ambiguity_codes_are_summed_over_in_likelihoods_and_counts() {
    let model = Model::load(fixture("models/null-cycle.ron")).unwrap();
    let with = |above: char, below: char| {
        counts::counts(
            &model,
            &fasta(&format!(">a\nAC{above}TT\n>b t=0.5\nA{below}TG\n")),
            &Default::default(),
        )
        .unwrap()
    };
    let readings = [('A', 'C'), ('A', 'T'), ('G', 'C'), ('G', 'T')].map(|(above, below)| with(above, below));
    let (both, total) =
        (with('R', 'Y'), readings.iter().map(|reading| reading.log_likelihood.exp()).sum::<f64>());
    assert_near(both.log_likelihood, (total / 2.0).ln(), 1e-12);
    for state in ["M", "I"] {
        for (at, count) in both.emissions[state].flattened().into_iter().enumerate() {
            assert_near(
                count,
                readings
                    .iter()
                    .map(|reading| {
                        reading.log_likelihood.exp() / total * reading.emissions[state].flattened()[at]
                    })
                    .sum(),
                1e-12,
            );
        }
    }
}

#[test]
fn each_pairing_takes_the_pairs_it_names() {
    let with = |text: &str, pairing| {
        let mut options = ReadOptions::default();
        options.pairing = Some(pairing);
        names(&Dataset::from_text(text, &options).unwrap())
    };
    assert_eq!(names(&fasta(FAMILY)), ["ac", "bd"]);
    assert_eq!(with(FAMILY, Pairing::Reference), ["ab", "ac", "ad", "ae"]);
    assert_eq!(with(FAMILY, Pairing::All).len(), 10);
    assert_eq!(with(&FAMILY.replace('-', ""), Pairing::Cherries), ["ac", "bd"]);
    let four = &FAMILY[..FAMILY.find(">e").unwrap()];
    assert_eq!(with(four, Pairing::Consecutive), ["ab", "cd"]);
    assert_eq!(names(&fasta(&four.replace(">b", ">b t=0.3"))), ["ab", "cd"]);
    assert_eq!(names(&fasta(&four.replace('-', ""))), ["ab", "cd"]);
}

#[test]
fn a_data_set_says_what_its_records_are() {
    for (grouping, kind, records, first) in [
        (Grouping::Pairs, RecordKind::Pairs, 2, "ac"),
        (Grouping::Families, RecordKind::Families, 1, "abcde"),
        (Grouping::Sequences, RecordKind::Sequences, 5, "a"),
    ] {
        let mut options = ReadOptions::default();
        options.grouping = grouping;
        let data = Dataset::from_text(FAMILY, &options).unwrap();
        assert_eq!((data.kind(), data.len(), &*data.names(0).unwrap().concat()), (kind, records, first));
        assert!(data.names(records).is_err() && data.inputs() == ["text"]);
    }
}

#[test]
fn a_pair_without_gaps_among_gapped_pairs_is_aligned() {
    let folder = Folder::new();
    let ungapped = ">c\nAACCGGTTAC\n>d t=0.5\nACCGGTTACG\n";
    folder.write("data/1.fa", PAIR);
    folder.write("data/2.txt", ungapped);
    folder.write("data/README", "> Some notes\n");
    folder.write("data/.hidden.fa", "junk");
    folder.write("data/photo.png", b"\x89PNG\0\0");
    let data = Dataset::read(&[folder.path("data")], &Default::default()).unwrap();
    let records = counts::score(&model("affine", &[]), &data, &Default::default()).unwrap().records;
    let exact = counts::score(&model("affine", &[]), &fasta(ungapped), &mode(AlignmentMode::Exact)).unwrap();
    assert_eq!((records.len(), records[1].log_likelihood), (2, exact.log_likelihood));
    assert!(data.warnings()[0].contains("photo.png") && !fasta(ungapped).is_aligned());
}

#[test]
fn the_alphabet_comes_from_the_data_unless_the_model_names_one() {
    assert_eq!(fasta(">a\nACGU\n>b\nACU\n").alphabet(), &Alphabet::Rna);
    let trained = train(&model("affine", &[]), &fasta(">a\nMKVLEQ\n>b t=1\nMKILE\n"), |_| {}).model;
    assert!(trained.alphabet() == Some(&Alphabet::Protein) && trained.to_string().contains("Match(LG("));

    let folder = Folder::new();
    folder.write(
        "coin.ron",
        fixture_text("models/affine.ron")
            .replace("Dna", "Custom(\"01\")")
            .replace("0.25, 0.25, 0.25, 0.25", "0.5, 0.5"),
    );
    folder.write("tosses.fa", ">a\n01\n>b t=1\n00\n");
    let found = folder.json("score --model coin.ron --data tosses.fa --alignment exact")["log_likelihood"]
        .as_f64()
        .unwrap();
    let changed = (1.0 - (-1.0f64).exp()) / 2.0;
    assert_near(found, (0.95f64.powi(5) * changed * (1.0 - changed)).ln(), 1e-12);
}

#[test]
fn a_band_lies_between_the_given_alignment_and_all_of_them() {
    let (model, data) = (model("affine", &[]), fasta(PAIR));
    let banded = |data: &Dataset, band| {
        let mut options = counts::Options::default();
        options.band = Some(band);
        counts::score(&model, data, &options).unwrap().log_likelihood
    };
    let all = counts::score(&model, &data, &mode(AlignmentMode::Ignore)).unwrap().log_likelihood;
    assert!([-29.1063, banded(&data, 0), banded(&data, 2), all].is_sorted_by(|a, b| a < b));
    let unaligned = fasta(&PAIR.replace('-', ""));
    assert!(banded(&unaligned, 1) < all);
    [&data, &unaligned].into_iter().for_each(|data| assert_near(banded(data, usize::MAX), all, 1e-12));
}

/// The full table would have 4e10 cells.
#[test]
fn constrained_modes_handle_very_long_pairs() {
    let data = simulate(&process("long-indel", &[], 1, 200_000));
    let mut banded = counts::Options::default();
    banded.band = Some(8);
    let totals = [mode(AlignmentMode::Exact), mode(AlignmentMode::Homology), banded].map(|options| {
        let found = counts::counts(&model("blocks", &[]), &data, &options).unwrap();
        let read = found
            .transitions
            .iter()
            .filter(|(from, _)| from.starts_with('W'))
            .flat_map(|(_, row)| row.values());
        assert_near(read.sum(), 200_001.0, 1e-4);
        found.log_likelihood
    });
    assert!(totals.is_sorted());
}

#[test]
fn values_in_memory_and_any_reader_give_what_a_file_gives() {
    let options = branchhmm::data::ReadOptions::default();
    let affine = branchhmm::Model::load("affine").unwrap();
    let total = |data: branchhmm::Result<branchhmm::Dataset>| {
        branchhmm::counts::score(&affine, &data.unwrap(), &Default::default()).unwrap().log_likelihood
    };
    let text = ">a\nGGCAT-CTTGAC\n>b t=0.5\nGGCATTT--GAC\n";
    let expected = total(branchhmm::Dataset::from_text(text, &options));
    assert_eq!(total(branchhmm::Dataset::from_reader("pair", text.as_bytes(), &options)), expected);
    let pairs = [("GGCAT-CTTGAC", "ggcattt..gac", Some(0.5))];
    assert_eq!(total(branchhmm::Dataset::from_pairs(pairs, &options)), expected);
    let rows = [("a", "GGCAT-CTTGAC"), ("b", "GGCATTT--GAC")];
    assert_eq!(total(branchhmm::Dataset::from_sequences(rows, Some("(a:0.2,b:0.3);"), &options)), expected);

    let error = branchhmm::Dataset::from_pairs([("ACGT", "ACGT", None), ("ACGT", "AC%T", None)], &options)
        .unwrap_err();
    assert!(error.to_string().contains("`pair2/descendant` has `%`"), "{error}");
}
