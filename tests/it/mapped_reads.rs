//! SAM, BAM and PAF give the pairs that the instrument made.

use branchhmm::align::{self, Decoding, align_pairs};
use branchhmm::counts::AlignmentMode;
use branchhmm::data::{ReadOptions, Strand};

use crate::common::*;
use crate::formats::{encodings, read, sample};

/// Each pair's two rows, with a slash between them.
fn pairs(content: impl AsRef<[u8]>, change: impl FnOnce(&mut ReadOptions)) -> Vec<String> {
    let mut options = align::Options::default();
    (options.likelihood, options.decoding) = (mode(AlignmentMode::Exact), Decoding::Viterbi);
    let aligned = align_pairs(&model("affine", &[]), &read(content, change).unwrap(), &options).unwrap();
    aligned.iter().map(|pair| pair.rows.join("/")).collect()
}

fn sam_line(flags: u16, start: usize, quality: u8, cigar: &str, bases: &str) -> String {
    format!("r\t{flags}\tchr1\t{start}\t{quality}\t{cigar}\t*\t0\t0\t{bases}\t*\n")
}

fn with_reads(options: &mut ReadOptions) {
    options.reads = Some(fixture("formats/reads.fq"));
}

#[test]
fn reads_are_taken_on_the_strand_that_was_sequenced() {
    // The reference has GGCTGT here. The instrument read its complement, ACAGCC, and took the last C for T.
    let reverse = sam_line(16, 6, 60, "3M1D2M", "AGCGT");
    assert_eq!(pairs(&reverse, |_| {}), ["ACAGCC/AC-GCT"]);
    assert_eq!(pairs(&reverse, |options| options.strand = Strand::Reference), ["GGCTGT/AGC-GT"]);
    assert_eq!(pairs(sam_line(0, 6, 60, "3M1D2M", "AGCGT"), |_| {}), ["GGCTGT/AGC-GT"]);
}

#[test]
fn long_cigars_come_from_their_tag_and_may_go_round_a_circle() {
    let (sam, expected) = (sample("long-cigar.sam"), ["ACGTTTTTT/ACGTT-NTT"]);
    assert_eq!(pairs(&sam, |_| {}), expected);

    let (header, name) = (b"@SQ\tSN:chr1\tLN:38\tTP:circular\n", b"long\0");
    let numbers =
        |numbers: &[u32]| numbers.iter().flat_map(|number| number.to_le_bytes()).collect::<Vec<u8>>();
    let record = [
        &numbers(&[0, 34, 5 | 60 << 8, 2, 8, u32::MAX, u32::MAX, 0])[..],
        name,
        &numbers(&[8 << 4 | 4, 9 << 4 | 3]),
        &[0x12, 0x48, 0x8f, 0x88],
        &[0xff; 8],
        b"CGBI",
        &numbers(&[3, 80, 18, 48]),
    ]
    .concat();
    let [header_size, record_size] = [header.len(), record.len()].map(|size| numbers(&[size as u32]));
    let bam = [
        &b"BAM\x01"[..],
        &header_size,
        header,
        &numbers(&[1, 5]),
        b"chr1\0",
        &numbers(&[38]),
        &record_size,
        &record,
    ];
    assert_eq!(pairs(bam.concat(), |_| {}), expected);

    let linear = sam.replace("\tTP:circular", "");
    assert!(read(&linear, |_| {}).unwrap_err().to_string().contains("`circular=true`"));
    let folder = Folder::new();
    folder.write("circle.fa", sample("reference.fa").replace("the reference", "circular=true"));
    assert_eq!(pairs(&linear, |options| options.reference = Some(folder.path("circle.fa"))), expected);
    // Without the tag there is no alignment, and the read is counted as left out.
    let data = read(sam.replace("\tCG:B:I,80,18,48", "") + &sam_line(0, 1, 60, "2M", "TT"), |_| {}).unwrap();
    assert!(data.len() == 1 && data.warnings()[0].contains("left out 1 read"));
}

#[test]
fn paf_gives_what_sam_gives() {
    let (expected, paf) = (pairs(sample("reads.sam"), |_| {}), sample("reads.paf"));
    assert_eq!(expected.len(), 3);
    let mut spellings = encodings(&paf);
    spellings.push(format!("Mapped on 3 May\n\n{paf}").into());
    for spelling in spellings {
        assert_eq!(pairs(spelling, with_reads), expected);
    }
    for cs in [":4-gt:4+gt-cc:5*cg:1-t:1", "=GGCT-gt=TTAC+gt-cc=AATAG*cg=A-t=T"] {
        assert_eq!(pairs(paf.replace("cg:Z:4M2D4M2I2D7M1D1M", &format!("cs:Z:{cs}")), |_| {}), expected);
    }
    assert!(read(&paf, |_| {}).unwrap_err().to_string().contains("`reads`"));
    for (from, to, words) in [
        ("*gc", "*ac", "the reference that the reads"),
        ("7M1D", "7M2D", "`cg` tag of `read1` does not fit"),
        ("\tcg:Z:", "\txx:Z:", "neither a `cs` nor a `cg` tag"),
        ("read1\t22", "read1\t23", "no read `read1` of 23 bases"),
        ("38\t5", "39\t5", "39 bases, but it has 38"),
    ] {
        let error = read(paf.replace(from, to), with_reads).unwrap_err();
        assert!(error.line().is_some() && error.to_string().contains(words), "{error}");
    }
}

#[test]
fn duplicates_and_supplementary_reads_are_counted_and_can_be_left_out() {
    let folder = Folder::new();
    let lines = [(0, 60), (1024, 60), (1024, 5), (2048, 60), (0, 255), (0, 19), (256, 60)];
    folder
        .write("reads.sam", lines.map(|(flags, quality)| sam_line(flags, 1, quality, "4M", "TTTT")).concat());
    folder.write("reference.fa", sample("reference.fa"));
    for (flags, summary) in [
        ("", "6 reads, including 2 duplicates and 1 supplementary"),
        ("--skip-duplicates", "4 reads, including 0 duplicates and 1 supplementary"),
        ("--skip-supplementary", "5 reads, including 2 duplicates and 0 supplementary"),
        ("--min-mapping-quality 20", "4 reads, including 1 duplicate and 1 supplementary"),
    ] {
        let (_, log) =
            folder.expect(0, &format!("score -m affine -t 1 -d reads.sam --reference reference.fa {flags}"));
        assert!(log.contains(summary) && log.contains("filters") != flags.is_empty(), "{log}");
    }
    // The third line is the rest of a split read, and the fourth is a mate.
    let line = |(name, start): (&str, usize)| {
        format!("{name}\t8\t{start}\t{}\t+\tchr1\t38\t0\t4\t4\t4\t60\tcs:Z::4\n", start + 4)
    };
    let data = read([("a", 0), ("b", 0), ("a", 4), ("b", 1)].map(line).concat(), |_| {}).unwrap();
    assert!(data.summary().contains("4 reads, including 0 duplicates and 1 supplementary"));
}

#[test]
fn raw_reads_in_a_folder_are_not_mixed_with_their_alignments() {
    let folder = Folder::new();
    for name in ["reads.sam", "reads.fq", "reference.fa"] {
        folder.write(&format!("run/{name}"), sample(name));
    }
    let (_, log) = folder.expect(0, "score -m affine -t 1 -d run --reference run/reference.fa");
    assert!(log.contains("3 aligned DNA pairs from 1 SAM file"), "{log}");
    folder.write("raw/reads.fq", sample("reads.fq"));
    assert!(folder.expect(0, "align -d raw").1.contains("from 1 FASTQ file"));
}

#[test]
fn cram_is_refused_with_the_command_that_converts_it() {
    let folder = Folder::new();
    folder.write("a;b.cram", b"CRAM\x03\x00reads");
    folder.write("ref.fa", sample("reference.fa"));
    let command = "samtools view -b -T ref.fa -o 'a;b.cram.bam' 'a;b.cram'";
    folder.refuses("score -m affine -d a;b.cram --reference ref.fa", &["this is CRAM", command]);
}

#[test]
fn a_padded_bam_file_is_whole_and_one_without_its_last_block_is_not() {
    let mut bam = std::fs::read(fixture("formats/reads.bam")).unwrap();
    assert!(read(&bam[..bam.len() - 28], |_| {}).unwrap_err().message().contains("lacks its last block"));
    bam.extend([0; 100]);
    assert_eq!(pairs(bam, |_| {}), pairs(sample("reads.sam"), |_| {}));
}

#[test]
fn an_insertion_beside_a_deletion_is_realigned_unless_the_alignment_is_held() {
    let folder = Folder::new();
    folder.write("reference.fa", sample("reference.fa"));
    folder.write("touching.sam", sam_line(0, 6, 60, "4M1I1D8M", "GGCTATTTACCCA"));
    folder.write("plain.sam", sam_line(0, 6, 60, "13M", "GGCTATTTACCCA"));
    let score = |file: &str| {
        folder.json(&format!("score --reference reference.fa --data {file}"))["log_likelihood"].clone()
    };
    assert_near(score("touching.sam").as_f64().unwrap(), score("plain.sam").as_f64().unwrap(), 1e-9);
    folder.refuses(
        "score --reference reference.fa --data touching.sam --alignment homology",
        &["cannot produce"],
    );
}

#[test]
fn another_reference_of_the_same_length_is_refused() {
    let (folder, fasta) = (Folder::new(), process("tkf91", &[], 1, 400).to_fasta().unwrap());
    let genome = String::from_utf8_lossy(rows(&fasta)[0]).replace('-', "");
    let record = |start: usize| {
        sam_line(0, start + 1, 60, "60M", &genome[start..start + 60]).replace("\n", "\tNM:i:0\n")
    };
    folder.write("tagged.sam", [0, 100, 200].map(record).concat());
    folder.write("bare.sam", folder.read("tagged.sam").replace("\tNM:i:0", ""));
    let other_base = if &genome[130..131] == "A" { "C" } else { "A" };
    folder.write("right.fa", format!(">chr1\n{genome}\n"));
    folder.write("turned.fa", format!(">chr1\n{}{}\n", &genome[37..], &genome[..37]));
    folder.write("strain.fa", format!(">chr1\n{}{other_base}{}\n", &genome[..130], &genome[131..]));
    folder.expect(0, "score --data tagged.sam --reference right.fa");
    folder.refuses(
        "score --data bare.sam --reference turned.fa",
        &["a different reference", "3 of 3 on `chr1`"],
    );
    folder.refuses("score --data tagged.sam --reference strain.fa", &["a different reference", "NM tags"]);
}
