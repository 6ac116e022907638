//! Each format, in each ordinary spelling, gives exactly what clean FASTA gives.

use branchhmm::align::{Format, align_pairs};
use branchhmm::counts::{self, AlignmentMode, TimeSource};
use branchhmm::data::{Grouping, Pairing, ReadOptions, Strand, Times, Weighting};
use branchhmm::{Alphabet, Dataset, Model};

use crate::common::*;

/// The rows of `family.fa` in each format.
const FAMILIES: &[&str] = &[
    "family.fa",
    "family.sto",
    "family.aln",
    "relaxed-interleaved.phy",
    "strict-sequential.phy",
    "family.maf",
    "family.nex",
    "family.msf",
    "family.nuc",
    "family.meg",
    "family.xmfa",
];

pub fn sample(name: &str) -> String {
    fixture_text(&format!("formats/{name}"))
}

pub fn read(content: impl AsRef<[u8]>, change: impl FnOnce(&mut ReadOptions)) -> branchhmm::Result<Dataset> {
    let (folder, mut options) = (Folder::new(), ReadOptions::default());
    change(&mut options);
    folder.write("data", content);
    // Only mapped reads get the reference, since other sequences would be placed on it.
    match Dataset::read(&[folder.path("data")], &options) {
        Err(error) if error.message().starts_with("SAM, BAM and PAF") => {
            options.reference = Some(fixture("formats/reference.fa"));
            Dataset::read(&[folder.path("data")], &options)
        }
        result => result,
    }
}

fn read_without_reference(content: impl AsRef<[u8]>) -> branchhmm::Result<Dataset> {
    let folder = Folder::new();
    folder.write("data", content);
    Dataset::read(&[folder.path("data")], &Default::default())
}

/// Each pair's likelihood in the exact mode, which any change to a column would alter.
pub fn exact(data: &Dataset) -> Vec<f64> {
    let scores = counts::score(&model("affine", &[]), data, &mode(AlignmentMode::Exact)).unwrap();
    scores.records.iter().map(|record| record.log_likelihood).collect()
}

pub fn all_pairs(content: impl AsRef<[u8]>) -> Vec<f64> {
    exact(
        &read(content, |options| (options.pairing, options.times) = (Some(Pairing::All), Times::Estimated))
            .unwrap(),
    )
}

/// The same text as other systems and editors save it.
pub fn encodings(text: &str) -> Vec<Vec<u8>> {
    let windows = text.replace('\n', "\r\n");
    let marked = format!("\u{feff}{windows}");
    vec![
        windows.into(),
        text.replace('\n', "\r").into(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        marked.into(),
        text.trim_end().into(),
        format!("\n\n{}\n\n", text.replace('\n', "  \n")).into(),
        text.replace("mouse", "m\u{f6}use").chars().map(|letter| letter as u8).collect(),
    ]
}

/// Changes the runs of residues and gaps, and nothing else.
fn in_rows(text: &str, change: impl Fn(&str) -> String) -> String {
    let is_row = |word: &str| word.len() > 1 && word.trim().bytes().all(|letter| b"ACGT-.".contains(&letter));
    text.split_inclusive([' ', '\n'])
        .map(|word| if is_row(word) && word.len() > 2 { change(word) } else { word.to_owned() })
        .collect()
}

#[test]
fn every_format_in_every_spelling_gives_the_clean_likelihood() {
    let clean = all_pairs(sample("family.fa"));
    assert_eq!(clean.len(), 6);
    for name in FAMILIES {
        let text = sample(name);
        let mut spellings = encodings(&text);
        spellings.push(format!("My alignment, second try\n\n{text}").into());
        spellings.push(text.replace("chimp", "human").into());
        let changes: [fn(&str) -> String; 5] = [
            str::to_lowercase,
            |row| row.replace("TTAC", "ttac"),
            |row| row.replace('T', "U"),
            |row| row.replace('-', "~"),
            |row| row.replace("TA", "T 10 A"),
        ];
        spellings.extend(changes.map(|change| in_rows(&text, change).into()));
        for (index, spelling) in spellings.iter().enumerate() {
            assert_eq!(all_pairs(spelling), clean, "{name}, spelling {index}");
        }
    }
    for name in ["family.fa", "family.maf"] {
        assert_eq!(
            all_pairs(in_rows(&sample(name), |row| row.replace('-', ".").replace("T\n", "T*\n"))),
            clean,
            "{name}"
        );
    }
}

#[test]
fn models_and_trees_may_be_saved_in_any_encoding() {
    let folder = Folder::new();
    let expected = score(&model("tkf91", &[]), &fasta(PAIR));
    for spelling in encodings(&format!("// mouse\n{}", fixture_text("models/tkf91.ron"))) {
        folder.write("model.ron", spelling);
        assert_eq!(score(&Model::load(folder.path("model.ron")).unwrap(), &fasta(PAIR)), expected);
    }
    for (tree, data) in encodings(&sample("family.nwk")).into_iter().zip(encodings(&sample("family.fa"))) {
        folder.write("tree", tree);
        assert!(
            read(data, |options| options.tree = Some(folder.path("tree")))
                .unwrap()
                .summary()
                .ends_with("t from 0.03 to 0.12")
        );
    }
}

#[test]
fn compressed_files_and_standard_input_are_read() {
    let (clean, folder) = (all_pairs(sample("family.fa")), Folder::new());
    for ending in ["gz", "bz2", "xz", "zst"] {
        let packed = std::fs::read(fixture(&format!("formats/family.fa.{ending}"))).unwrap();
        assert_eq!(all_pairs(&packed), clean, "{ending}");
        assert!(
            read(&packed[..packed.len() - 9], |_| {}).unwrap_err().message().contains("cut short"),
            "{ending}"
        );
        folder.write(&format!("data/family.fa.{ending}"), &packed);
        assert!(folder.run_with_input("score --model affine --data -", packed).status.success());
    }
    assert!(
        folder
            .expect(0, "score --model affine --data data")
            .1
            .contains("8 aligned DNA pairs from 4 FASTA files")
    );
}

#[test]
fn indented_lines_continue_a_phylip_row() {
    // Read as interleaved, with `G` for a name, these rows would have four columns too.
    assert_eq!(all_pairs("2 4\nA C\n  G GT\nC AT\n  G T\n"), all_pairs(">A\nCGGT-\n>C\nATGT-\n"));
}

#[test]
fn a_bam_header_that_promises_too_much_is_refused() {
    for content in [&b"BAM\x01\0\0\0\0\xff\xff\xff\x7f"[..], b"BAM\x01\0\0\0\0\0\0\0\0\xff\xff\xff\x7f"] {
        assert!(read(content, |_| {}).unwrap_err().message().contains("cut short"));
    }
}

#[test]
fn a3m_insertions_are_aligned_to_nothing() {
    let (a3m, clean) = (all_pairs(sample("family.a3m")), all_pairs(sample("family.fa")));
    assert_eq!([a3m[0], a3m[1], a3m[2], a3m[5]], [clean[0], clean[1], clean[2], clean[5]]);
    assert_eq!(a3m[4], all_pairs(">mouse\nGGCTTTACGT--AATAGGA-T\n>rat\nGGCATTAC--GTAATAGGACT\n")[0]);
    assert!(!fasta(">a\nACGT\n>b\nACggGT\n").is_aligned());
}

#[test]
fn axt_sam_and_bam_give_their_pairs() {
    let pair = all_pairs(PAIR.replace(" t=0.5", ""));
    for spelling in encodings(&sample("pair.axt")) {
        assert_eq!(all_pairs(spelling), pair);
    }
    let expected = [pair, all_pairs(">a\nTTT-\n>b\nTTT-\n"), all_pairs(">a\nACGT-\n>b\nACCT-\n")].concat();
    let headless: String = sample("reads.sam").lines().skip(2).flat_map(|line| [line, "\n"]).collect();
    for content in [
        sample("reads.sam").into_bytes(),
        headless.into(),
        std::fs::read(fixture("formats/reads.bam")).unwrap(),
    ] {
        let data = read(&content, |options| {
            options.strand = Strand::Reference;
            options.times = Times::Estimated;
        })
        .unwrap();
        assert_eq!(exact(&data), expected);
        assert!(data.warnings()[0].contains("left out 2 reads"));
        assert!(read_without_reference(&content).unwrap_err().to_string().contains("`reference`"));
    }
}

#[test]
fn a_file_may_hold_several_alignments() {
    let names = ["family.sto", "family.aln", "family.maf", "family.nex", "family.msf", "family.nuc"];
    for name in names.into_iter().chain([
        "family.meg",
        "family.xmfa",
        "relaxed-interleaved.phy",
        "strict-sequential.phy",
    ]) {
        assert_eq!(all_pairs(sample(name).repeat(2)), all_pairs(sample(name)).repeat(2), "{name}");
    }
}

#[test]
fn species_choose_the_rows_and_their_order() {
    let data =
        read(sample("family.maf"), |options| options.species = vec!["rat".into(), "mouse".into()]).unwrap();
    assert_eq!(exact(&data), all_pairs(">rat\nGGCATTACGTAATAGGACT\n>mouse\nGGCTTTACGTAATAGGA-T\n"));
    let error =
        read(sample("family.maf"), |options| options.species = vec!["rat".into(), "dog".into()]).unwrap_err();
    assert!(error.to_string().contains("`dog`\n  help: choose from human, mouse, chimp, rat"), "{error}");
}

#[test]
fn a_tree_chooses_the_cherries_and_gives_their_times() {
    let pairs = |data: Dataset| {
        let records = counts::score(&model("affine", &[]), &data, &Default::default()).unwrap().records;
        assert!(records.iter().all(|record| record.time_source == TimeSource::Given));
        records
            .iter()
            .map(|record| format!("{} {:.2}", record.names.join(" "), record.time))
            .collect::<Vec<_>>()
    };
    let embedded = sample("family.sto")
        .replace("#=GF ID family", "#=GF NH ((human:0.1,rat:0.2):1,\n#=GF NH ('mouse':0.3,chimp:0.4)[x]:1);");
    assert_eq!(pairs(read(&embedded, |_| {}).unwrap()), ["human rat 0.30", "mouse chimp 0.70"]);
    let with_tree = |content: String, pairing| {
        read(content, |options| {
            (options.tree, options.pairing) = (Some(fixture("formats/family.nwk")), Some(pairing))
        })
    };
    assert_eq!(
        pairs(with_tree(embedded, Pairing::Reference).unwrap()),
        ["human mouse 0.36", "human chimp 0.03", "human rat 0.38"]
    );
    assert_eq!(
        pairs(with_tree(sample("family.maf"), Pairing::Cherries).unwrap())[1],
        "mouse.chr4:200 rat.chr2:300 0.12"
    );

    let fault = |content: String| with_tree(content, Pairing::All).unwrap_err().to_string();
    assert!(fault(sample("family.fa").replace("mouse", "mousse")).contains("did you mean `mouse`?"));
    assert!(fault(sample("family.fa").replace("mouse", "rat")).contains("two rows are called `rat`"));
    assert!(
        fault(sample("family.fa").split(">rat").next().unwrap().to_owned())
            .contains("leaf `rat` is not in the data")
    );
}

#[test]
fn weights_keep_a_large_family_from_swamping_the_rest() {
    // In the large family, 5 of the 9 pairs delete one residue in two. In the three small ones, none is deleted.
    let large: String =
        (0..10).map(|row| format!("s{row} A{}\n", if row % 2 == 0 { 'C' } else { '-' })).collect();
    let text =
        format!("# STOCKHOLM 1.0\n{large}//\n{}", "s0 AC\nb AC\n//\n".repeat(3)).replace("s0", "ancestor");
    let data = read(text, |options| {
        (options.pairing, options.times) = (Some(Pairing::Reference), Times::Fixed(1.0))
    })
    .unwrap();
    for (weighting, each) in
        [(Weighting::Pairs, 1.0), (Weighting::Sequences, 5.0 / 9.0), (Weighting::Families, 1.0 / 9.0)]
    {
        let fit = train(&model("affine", &[]), &data, |options| {
            (options.weighting, options.prior_weight) = (weighting, 0.0)
        });
        assert_near(fit.estimate("W->D").unwrap().estimate, 5.0 * each / (18.0 * each + 6.0), 1e-9);
    }
    let all = read(sample("family.fa"), |options| options.pairing = Some(Pairing::All)).unwrap();
    assert!(
        train(&model("tkf91", &[]), &all, |_| {})
            .notes
            .iter()
            .any(|note| note.contains("6 pairs count as 2 "))
    );
}

#[test]
fn written_alignments_read_back() {
    let text = process("long-indel", &[], 2, 150)
        .to_fasta()
        .unwrap()
        .replace(" t=0.5", "")
        .replace("pair2/descendant", "pair2/ancestor");
    let aligned = align_pairs(&model("affine", &[]), &fasta(&text), &Default::default()).unwrap();
    let through =
        |format| exact(&fasta(&aligned.iter().map(|pair| pair.to_text(format)).collect::<String>()));
    for format in [Format::Stockholm, Format::Clustal, Format::Phylip] {
        assert_eq!(through(format), through(Format::Fasta), "{format:?}");
    }
    let folder = Folder::new();
    folder.write("two.fa", PAIR);
    folder.expect(0, "align --model affine --data two.fa --out two.phy");
    assert!(folder.read("two.phy").starts_with("2 21\na          GGCT"));
}

#[test]
fn faults_name_the_record_and_the_cause() {
    for (name, from, to, line, words) in [
        ("family.sto", "rat   ..AATAGGACT", "rat   ..AATAGGAC", 9, "`rat` has 22 columns"),
        ("family.aln", "--AATAGGA-T 18", "--AATAGGA- 18", 5, "`mouse` has 22 columns"),
        ("family.aln", "--AATAGGA-T 18", "", 11, "expected a name"),
        (
            "relaxed-interleaved.phy",
            "--AATAGGA- T",
            "--AATAGGA-",
            3,
            "`mouse` has 22 columns, but the first line promises 23",
        ),
        ("relaxed-interleaved.phy", "4 23", "40 23", 1, "promises 40 sequences"),
        ("family.maf", "18 - 5000", "18 5000", 4, "an `s` line needs"),
        ("pair.axt", "GGCT--TTACGT--AATAGGA-T", "", 2, "`chr4:201-218` is missing"),
        ("reads.sam", "2S4M", "3S4M", 3, "CIGAR of `read1`"),
        ("reads.sam", "27N", "99N", 6, "past the end of `chr1`"),
        ("reads.sam", "16\tchr1", "16\tchr2", 3, "`chr2`, which is not in"),
    ] {
        assert!(sample(name).contains(from));
        let error = read(sample(name).replace(from, to), |_| {}).unwrap_err();
        assert!(error.line() == Some(line) && error.message().contains(words), "{error}");
    }
    // Interleaved, the rows are CGH and FKL. Sequential, they are CEF and HKL.
    assert!(
        read("2 3\nA C\nE F\nG H\nK L\n", |_| {})
            .unwrap_err()
            .message()
            .contains("sequential or as interleaved")
    );
}

#[test]
fn work_past_the_memory_limit_is_refused_at_once() {
    let folder = Folder::new();
    folder.write("long.fa", format!(">a\n{0}\n>b t=1\n{0}\n", "ACGT".repeat(500_000)));
    folder.refuses(
        "score --model affine --data long.fa --memory-limit 8",
        &["long.fa:1:", "GiB, and the limit is 8.0 GiB", "--band"],
    );
    folder
        .refuses("score --model affine --data long.fa --memory-limit 0.001", &["long.fa", "--memory-limit"]);
    folder.write("wide.fa", ">s\nAC-T\n".repeat(50_000));
    folder.refuses(
        "score --model affine --data wide.fa --pairing all",
        &["50000 sequences", "--pairing reference"],
    );
    folder.write(
        "vast.ron",
        folder.expect(0, "models --scenario tkf91").0.replace("pairs: 1000", "pairs: 1000000000"),
    );
    folder.refuses("score --model affine --data vast.ron", &["vast.ron:", "limit"]);
}

#[test]
fn variants_that_real_programs_write_read_as_their_plain_forms() {
    let plain = ">a\nMKVLEWQ\n>b\nMKV-EWQ\n";
    for text in [
        ">P1;a\nkinase human\nMKVLEWQ*\n>P1;b\n\nMKV-EWQ*\n",
        "Multiple sequence alignment of globins\nmade by Jo\n>a\nMKVLEWQ\n# a note\n>b\nMKV-EWQ\n",
        "2024 10\nmy data\n>a\nMKVLEWQ\n>b\nMKV-EWQ\n",
        "CLUSTAL W\n\nMus musculus  MKVLEWQ\nPan paniscus  MKV-EWQ\n",
        "CLUSTAL W\n\nclustal_alignment MKVLEWQ\nb MKV-EWQ\n",
        "2 7\na         MKVLEWQ*\nb         MKV-EWQ*\n1\n(a,b);\n",
        "2 7\na         MKVL\nb         MKV-\n\na         EWQ\nb         EWQ\n",
        ">aa_dssp\nMKVLEWQ\n>Consensus\nMKVLEWQ\n>a\nMKVLEWQ*\n>b\nMKV-EWQ\n",
    ] {
        assert_eq!(all_pairs(text), all_pairs(plain), "{text}");
    }
}

#[test]
fn soft_masking_is_not_taken_for_a3m() {
    let masked = ">p/ancestor\nACGT\n>p/descendant\nAC-T\n>q/ancestor\nAC-Tacg\n>q/descendant\nACGTacg\n";
    assert_eq!(exact(&fasta(masked)), exact(&fasta(&masked.replace("acg", "ACG"))));
    assert!(!fasta(">a\nACGTAC\n>b\nACGTACgt\n>c\nacgACGTAC\n>d\nACGTAC\n").is_aligned());
    assert!(read(">a\nACGTacgt\n>b\nAC-Tacgt\n>c\nACGTacg\n", |_| {}).is_err());
    assert!(fasta(&sample("family.a3m")).summary().contains("1 A3M file"));
}

#[test]
fn guesses_and_signs_of_damage_are_reported() {
    for (text, words) in [
        (sample("strict-sequential.phy"), "dots were read as"),
        (sample("family.sto").replace("//", ""), "cut short"),
        (sample("family.maf").replace("200 18", "200 28"), "may be damaged"),
    ] {
        assert!(fasta(&text).warnings()[0].contains(words));
    }
    assert!(fasta(&sample("family.sto")).warnings().is_empty());
    assert!(
        read(sample("reads.sam").replace("LN:38", "LN:5000"), |_| {})
            .unwrap_err()
            .message()
            .contains("5000 bases, but it has 38")
    );
}

#[test]
fn a_time_does_not_change_the_pairs_that_a_tree_chooses() {
    let text = sample("family.sto")
        .replace("#=GF ID family", "#=GF NH ((human:0.1,rat:0.1):1,(mouse:0.1,chimp:0.1):1);");
    assert_eq!(
        exact(&fasta(&text)),
        exact(&read(&text, |options| options.times = Times::Fixed(0.2)).unwrap())
    );
}

fn names_in(text: &str) -> Vec<String> {
    read(text, |options| options.grouping = Grouping::Families).unwrap().names(0).unwrap()
}

#[test]
fn flat_files_give_their_sequences() {
    let scored = |content: &[u8]| score(&model("affine", &[]), &read(content, |_| {}).unwrap());
    let genes = scored(b">a\nGGCTGTTTACCCAATAGCATT\n>b\nGGCTTTACGTAATAGGAT\n");
    let proteins =
        read(">a\nGATTACAGATTA\n>b\nGATACAGATCA\n", |options| options.alphabet = Some(Alphabet::Protein));
    let proteins = score(&model("affine", &[]), &proteins.unwrap());
    for (name, expected, names) in [
        ("genes.gb", genes, ["X00001.2", "mouse"]),
        ("genes.embl", genes, ["X00001.2", "mouse"]),
        ("proteins.gp", proteins, ["AAA00001.1", "AAA00002"]),
        ("proteins.dat", proteins, ["MADE_HUMAN", "MADE_MOUSE"]),
    ] {
        let text = sample(name);
        for spelling in encodings(&text).into_iter().chain([format!("Release 260\n\n{text}").into()]) {
            assert_eq!(scored(&spelling), expected, "{name}");
        }
        assert_eq!(names_in(&text), names);
        let cut = &text[..text.rfind(char::is_alphabetic).unwrap()];
        assert!(read(cut, |_| {}).unwrap_err().to_string().contains("cut short"), "{name}");
    }
    let contig =
        sample("genes.gb").replace("ORIGIN\n        1 ggctttacgt aataggat", "CONTIG      join(X1.1:1..18)");
    let error = read(contig, |_| {}).unwrap_err();
    assert!(error.line() == Some(16) && error.message().contains("`mouse` has no sequence"), "{error}");
}

#[test]
fn mega_and_xmfa_name_their_rows_after_the_species() {
    let (species, clean) = (["human", "mouse", "chimp", "rat"], all_pairs(sample("family.fa")));
    let old_mega = format!("#MEGA\nTITLE: four genes\n\"a note\"\n{}", sample("family.fa").replace('>', "#"));
    let bare_xmfa = &sample("family.xmfa")[sample("family.xmfa").find('>').unwrap()..];
    let listed = species.map(|name| format!("##SequenceFile {name}.fna\n")).concat();
    let parsnp =
        format!("#FormatVersion Parsnp v1.1\n{listed}{}", bare_xmfa.replace("genomes/", "cluster1 "));
    for text in [&sample("family.meg"), &old_mega, &sample("family.xmfa"), bare_xmfa, &parsnp] {
        assert_eq!(names_in(text), species, "{text}");
        assert_eq!(all_pairs(text), clean, "{text}");
    }
    // A block may lack genomes that the tree has.
    let partial = "> 1:1-4 + human.fa\nACGT\n> 2:1-3 + mouse.fa\nA-GT\n> 3:0-0 + chimp.fa\n----\n=\n";
    let data = read(partial, |options| options.tree = Some(fixture("formats/family.nwk"))).unwrap();
    assert!(data.summary().ends_with("t = 0.36") && data.warnings().is_empty(), "{}", data.summary());
    assert!(
        read("#mega\n!Format DataType=Distance;\n#a\n#b\n0.1\n", |_| {})
            .unwrap_err()
            .message()
            .contains("distances")
    );
}

#[test]
fn nexus_leaves_out_the_columns_and_taxa_that_it_says_to() {
    let (text, clean) = (sample("excluded.nex"), all_pairs(sample("family.fa")));
    assert_eq!(all_pairs(&text), clean);
    let matrix = &text[..text.find("begin sets").unwrap()];
    for commands in [
        "begin mrbayes; charset end = 26-29; exclude end; delete 3; end;",
        "begin assumptions; exset *x (vector) = 0000000000 0000000000 000001111; end; begin paup; delete dog-1; end;",
        "begin paup; exclude all; include 1-25 / only; delete all; restore 1-2 chimp-rat; end;",
    ] {
        assert_eq!(all_pairs(format!("{matrix}{commands}")), clean, "{commands}");
    }
    // The tree may have the deleted taxon, or not.
    let folder = Folder::new();
    folder.write("data.nex", &text);
    folder.write("with.nwk", "((human:1,chimp:1):1,(mouse:1,rat:1):1,dog-1:1);");
    folder.write("without.nwk", "((human:1,chimp:1):1,(mouse:1,rat:1):1);");
    let scored = |tree| folder.json(&format!("score -m affine -d data.nex --pairing all --tree {tree}.nwk"));
    assert_eq!(scored("with"), scored("without"));
    let error = read(text.replace("27 29", "27 30"), |_| {}).unwrap_err();
    assert!(error.line() == Some(23) && error.message().contains("`30`"), "{error}");
}

#[test]
fn a_profiles_alignment_is_the_same_in_every_format() {
    let stockholm = sample("profile.sto");
    let rows = stockholm.lines().filter(|line| line.starts_with(['a', 'b', 'c', 'd']));
    let rows = Vec::from_iter(rows.map(|line| (&line[..1], &line[10..])));
    let a2m = String::from_iter(rows.iter().map(|(name, row)| format!(">{name}\n{row}\n")));
    let listed = String::from_iter(rows.iter().map(|(name, row)| format!("{name} {row}\n")));
    let dotless = all_pairs(a2m.replace('.', ""));
    for text in [
        &stockholm,
        &a2m,
        &a2m.replace('.', "-"),
        &format!("CLUSTAL W\n\n{listed}"),
        &format!("# STOCKHOLM 1.0\n{listed}//\n"),
    ] {
        assert_eq!(all_pairs(text), dotless, "{text}");
    }
    // The insertions of `a` and `c` are aligned to nothing, not to each other.
    let apart = ">a\ng---MKVlaag--EWQHD---CFPe--\n>c\n-mtsMRV----wkEWQHDaknCFP-ek\n";
    assert_eq!(dotless[1], all_pairs(apart.to_uppercase())[0]);
    assert!(fasta(&stockholm).warnings().is_empty() && fasta(&stockholm).summary().contains("Stockholm"));
}

#[test]
fn lower_case_for_repeats_or_doubtful_columns_stays_aligned() {
    for text in [
        // Gaps that an aligner placed among doubtful columns.
        ">a\nMKVla.agEWQHDcfp\n>b\nMKVl.sagEW-HDc.p\n>c\nMRV.aps.EWQHDcyp\n",
        // Every column with a gap is marked.
        ">a\nMKVlaEWQhDCF\n>b\nMKV..EWQhDCF\n>c\nMRVlsEWQ.DCF\n>d\nMRVlsEWQhDCF\n",
        // The ends are doubtful in every row.
        ">a\ntvdeCLDC...GSC\n>b\nvieaCSECvghPQC\n>c\nkiheCIEC...GFC\n",
        // A repeat that two of five rows have.
        ">a\nACGTttagggACGT\n>b\nACGTttcgggACGT\n>c\nACGT------ACGT\n>d\nACGA------ACGT\n>e\nACGT------AC-T\n",
    ] {
        assert_eq!(all_pairs(text), all_pairs(text.to_uppercase().replace('.', "-")), "{text}");
    }
}
