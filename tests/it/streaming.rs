//! Data that are read in pieces, and kept on disk. A low memory limit makes small files do both.

use std::io::Write;

use crate::common::*;

const LOW: &str = "--memory-limit 0.0003";

fn simulated(folder: &Folder, flags: &str) -> String {
    folder.expect(0, &format!("simulate --process long-indel --pairs 200 --length 200 {flags}")).0
}

#[test]
fn every_format_gives_the_same_results_in_pieces() {
    let folder = Folder::new();
    let fasta = simulated(&folder, "--time 0.2,0.5");
    let lines: Vec<&str> = fasta.lines().collect();
    let each = |write: &dyn Fn(usize, &str, &str) -> String| {
        lines.chunks(4).enumerate().map(|(number, pair)| write(number, pair[1], pair[3])).collect::<String>()
    };
    let bare = |row: &str| row.replace('-', "");
    let line = |name, row: &str| format!("s {name}.chr1 1 {} + 999 {row}\n", bare(row).len());
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packed.write_all(fasta.replace('\n', "\r\n").as_bytes()).unwrap();
    folder.write("reference.fa", each(&|number, above, _| format!(">r{number}\n{}\n", bare(above))));
    let read = |number, above: &str, below: &str| {
        let kind = |(a, b)| {
            if a == b'-' {
                "1I"
            } else if b == b'-' {
                "1D"
            } else {
                "1M"
            }
        };
        let cigar: String = above.bytes().zip(below.bytes()).map(kind).collect();
        format!(
            "q\t{}\tr{number}\t1\t9\t{cigar}\t*\t0\t0\t{}\t*\n",
            if number % 50 == 0 { 4 } else { 0 },
            bare(below)
        )
    };
    let files: [(&str, Vec<u8>, &str); 7] = [
        ("pairs.fa", fasta.clone().into(), "--joint"),
        ("pairs.fa.gz", packed.finish().unwrap(), ""),
        ("unmarked.fa", each(&|_, a, b| format!(">a\n{a}\n>b\n{b}\n")).into(), "--time 0.3"),
        (
            "blocks.maf",
            format!("##maf\n{}", each(&|_, a, b| format!("a\n{}{}\n", line("x", a), line("y", b)))).into(),
            "--time 0.3 --species y,x",
        ),
        (
            "pairs.axt",
            each(&|number, a, b| format!("{number} x 1 9 y 1 9 + 5\n{a}\n{b}\n\n")).into(),
            "--time 0.3",
        ),
        ("pairs.sto", each(&|_, a, b| format!("# STOCKHOLM 1.0\na {a}\nb {b}\n//\n")).into(), "--time 0.3"),
        (
            "reads.sam",
            format!("@HD\tVN:1.6\n{}", each(&read)).into(),
            "--time 0.3 --reference reference.fa --min-mapping-quality 1 --alignment homology",
        ),
    ];
    for (name, content, flags) in files {
        folder.write(name, content);
        let command = format!("score --model affine --data {name} {flags}");
        assert_eq!(folder.expect(0, &format!("{command} {LOW}")), folder.expect(0, &command), "{name}");
    }
    for command in [
        "train --model affine --data pairs.fa",
        "train --model tkf91 --data pairs.fa --band 3 --iterations 2",
    ] {
        assert_eq!(folder.json(&format!("{command} {LOW}")), folder.json(command));
    }
    let piped = folder.run_with_input(&format!("score --model affine --data - {LOW}"), fasta);
    assert_eq!(piped.stdout, folder.expect(0, "score --model affine --data pairs.fa").0.into_bytes());
}

#[test]
fn faults_in_late_pieces_are_placed_and_one_family_is_never_cut() {
    let folder = Folder::new();
    let fasta = simulated(&folder, "");
    for (ending, words) in [
        (">x\nACGT\n>y\nAC\nGJ\n", ["bad.fa:805:", "line 805 | GJ"]),
        (">x\nACGT\n", ["bad.fa:801:", "no partner"]),
        (">x\nAC-GT\n>y t=0\nACTGT\n", ["bad.fa:801:", "cannot produce the pair `x` and `y`"]),
    ] {
        folder.write("bad.fa", format!("{fasta}{ending}"));
        folder.refuses(&format!("train --model tkf91 --data bad.fa {LOW}"), &words);
    }
    let row =
        |number: usize| format!(">s{number}\n{}{}\n", ["ACG-", "A-GT", "TCGT"][number % 3].repeat(100), "A");
    folder.write("family.fa", (0..60).map(row).collect::<String>());
    let command = "score --model affine --data family.fa --time 0.5";
    let (out, said) = folder.expect(0, &format!("{command} {LOW}"));
    assert!(said.contains("cherries") && out == folder.expect(0, command).0);
}

#[test]
fn detection_gives_the_same_result_in_pieces_as_on_the_whole_file() {
    let folder = Folder::new();
    let (fasta, protein) = (simulated(&folder, ""), simulated(&folder, "--alphabet protein"));
    let inserting = |number: usize| format!(">s{number}\n{}{}\n", "MKV".repeat(50), "w".repeat(number % 3));
    let block = "a\ns x.1 0 4 + 9 ACGT\ns y.1 0 3 + 9 AC-T\n";
    for (name, content) in [
        ("repeats.fa", protein + &format!(">a\n{0}\n>b\n{0}\n", "GA".repeat(100)).repeat(30)),
        ("annotated.fa", format!("{fasta}>ss_pred\nCCHH\n{fasta}")),
        (
            "query.txt",
            (0..60).map(inserting).collect::<String>() + &format!(">last\n{}MK-\n", "MKV".repeat(49)),
        ),
        ("sparse.maf", format!("##maf\n{block}{}{block}", "a score=0\n\n".repeat(2000))),
    ] {
        folder.write(name, content);
        let command = format!("score --model affine --data {name} --time 0.5");
        assert_eq!(folder.expect(0, &format!("{command} {LOW}")), folder.expect(0, &command), "{name}");
    }
    folder.write("data/pairs.fa", PAIR);
    folder.write("data/reads.fastq", "@read\nACGT\n+\nIIII\n".repeat(10_000));
    assert!(folder.expect(0, &format!("score --model affine --data data {LOW}")).1.contains("skipped"));
}

#[test]
fn a_bam_file_that_is_cut_between_two_blocks_is_refused() {
    let (folder, bam) = (Folder::new(), std::fs::read(fixture("formats/reads.bam")).unwrap());
    folder.write("reference.fa", fixture_text("formats/reference.fa"));
    folder.write("whole.bam", &bam);
    folder.write("cut.bam", &bam[..bam.len() - 28]);
    let command = "score --model affine --alignment homology --reference reference.fa --data";
    let whole = folder.expect(0, &format!("{command} whole.bam"));
    assert_eq!(folder.expect(0, &format!("{command} whole.bam --memory-limit 0.00002")), whole);
    folder.refuses(&format!("{command} cut.bam"), &["cut.bam", "cut short"]);
}
