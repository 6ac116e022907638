//! Odd but ordinary files give what their clean twins give, or a warning, or an early error.

use branchhmm::counts::{self, AlignmentMode};
use branchhmm::data::{Grouping, Pairing, ReadOptions};
use branchhmm::ehmm::Phylogeny;
use branchhmm::{Alphabet, Dataset};

use crate::common::*;
use crate::formats::{all_pairs, encodings, exact, read, sample};

const GENE: &str = "GGAACGATACCATAACGTACAACGTTGGCACAAACTTACACTATGGCTACGACAAGATCTAAGATCCTACGTACCGTCGC";

fn warnings(text: &str, change: impl FnOnce(&mut ReadOptions)) -> String {
    read(text, change).unwrap().warnings().join("\n")
}

fn names(text: &str) -> Vec<String> {
    read(text, |options| options.grouping = Grouping::Families).unwrap().names(0).unwrap()
}

fn read_for_generator(text: &str) -> Dataset {
    read(text, |options| options.grouping = Grouping::Sequences).unwrap()
}

/// A family's likelihood on a tree, and the warnings from reading them.
fn on_tree(family: &str, tree: impl AsRef<[u8]>) -> branchhmm::Result<(f64, String)> {
    let folder = Folder::new();
    folder.write("tree", tree);
    let data = read(family, |options| {
        (options.tree, options.grouping) = (Some(folder.path("tree")), Grouping::Families)
    })?;
    let scores = counts::score(&model("tkf91", &[]), &data, &Default::default())?;
    Ok((scores.log_likelihood, data.warnings().join("\n")))
}

#[test]
fn pamls_dialect_is_read() {
    let clean = all_pairs(">a\nACGTTGCAAGGT\n>b\nACG-TGCTAGGT\n");
    for (text, expected) in [
        ("2 12 * two apes\na ACGTTGCAAGGT\nb ACG-TGCTAGGT\n", ["a", "b"]),
        ("2 12 I\na\nb\n1\nACGTTG\nACG-TG\n7\nCAAGGT\nCTAGGT\n", ["a", "b"]),
        ("2 12\n       1    6\na ACGTTG\nb ACG-TG\n       7   12\nCAAGGT\nCTAGGT\n", ["a", "b"]),
        (
            "2 12 G C\nMus musculus  ACG TTG CAA GGT\nPan t. verus\tACG -TG CTA GGT\n",
            ["Mus_musculus", "Pan_t._verus"],
        ),
        (
            "2 12\nwild strain 1  ACGTTGCAAGGT\nwild strain 2  ACG-TGCTAGGT\n",
            ["wild_strain_1", "wild_strain_2"],
        ),
        (
            "2 12\nisolate 10001  ACGTTGCAAGGT\nisolate 10002  ACG-TGCTAGGT\n",
            ["isolate_10001", "isolate_10002"],
        ),
        ("2 12 G\nG2\n111222\n111222\n1\nACGTTGCAAGGT\n2\nACG-TGCTAGGT\n", ["1", "2"]),
        (
            "2 12\n>\ncommon chimp\nACGTTGCAAGGT 12\n>\nb\nACG-TGCTAGGT\nNotes: née Smith\n2 12 G\nG 2\n",
            ["common_chimp", "b"],
        ),
    ] {
        assert_eq!(all_pairs(text), clean, "{text}");
        assert_eq!(names(text), expected);
    }
    let long = GENE.repeat(5);
    let with_stop = format!("2 400\na\n{long}\nb\n{long}TAG\n");
    assert!(
        warnings(&with_stop, |_| {}).contains("1 row ran past the 400 columns promised, first on line 5")
    );
    assert_eq!(all_pairs(&with_stop), all_pairs(with_stop.replace("TAG\n", "\n")));
}

#[test]
fn rows_that_a_phylip_header_leaves_out_are_never_taken_for_notes() {
    let third = "2 12\na ACGTTGCAAGGT\nb ACG-TGCTAGGT\nc ACGTTGCTAGGT\n";
    let wider = format!("2 40\na {0}\nb {0}\n\n{1}\n{1}\n", &GENE[..40], &GENE[40..]);
    for text in [third, &wider, &third.replace("c ", "c\n")] {
        assert!(read(text, |_| {}).unwrap_err().message().contains("but more follows"), "{text}");
    }
    assert!(warnings(&format!("{third}// end of file\n"), |_| {}).contains("line 4 on, and was left out"));
    assert!(read("2 3 P\na ACG\nb ACT\n5 1 1\n", |_| {}).unwrap_err().message().contains("site patterns"));
}

#[test]
fn dots_are_copies_gaps_or_stops_as_the_rows_show() {
    let clean = all_pairs(">a\nACGTTGCAAGGT\n>b\nACG-TGCTAGGT\n>c\nTCGTTGCAAGGA\n");
    for text in [
        ">a\nACGTTGCAAGGT\n>b\n...-...T....\n>c\nT..........A\n",
        ">a\nacgttgcaaggt\n>b\n...-...t....\n>c\nt..........a\n",
        ">a\nACGTTGCAAGGT\n>b\n...-...T....\n>c\nTCGTTGCAAGGA\n",
        ">a\n...T...A....\n>b\nACG-TGCTAGGT\n>c\nT..T...A...A\n",
        "CLUSTAL W\n\na ACGTTG\nb ...-..\nc T.....\n\na CAAGGT\nb .T....\nc .....A\n",
    ] {
        assert_eq!(all_pairs(text), clean, "{text}");
        assert!(warnings(text, |_| {}).contains("the same as in the first row"));
    }
    let pairs = ">a\nACGTTG\n>b\n..-..A\n>c\nGGCATTAC\n>d\n.....C..\n";
    assert_eq!(exact(&fasta(pairs)), exact(&fasta(">a\nACGTTG\n>b\nAC-TTA\n>c\nGGCATTAC\n>d\nGGCATCAC\n")));
    let codons = ">a\nACGTTGCAAGGTNAT\n>b\nACC.........NAG\n";
    assert_eq!(all_pairs(codons), all_pairs(codons.replace(".........", "TTGCAAGGT")));
    let fragment = format!(">a\n{GENE}\n>b\n{0}{1}-{2}{0}\n", ".".repeat(30), &GENE[30..40], &GENE[41..50]);
    assert_eq!(all_pairs(&fragment), all_pairs(fragment.replace('.', "-")));
    // Here the rows spell out what they share, or the dots pad insertions, so the dots are gaps.
    for text in [">a\nACGTTGCAAGGT\n>b\n.......AAGGT\n", ">a\nAcgttgcaagGT\n>b\n-.........CA\n"] {
        assert_eq!(all_pairs(text), all_pairs(text.replace('.', "-")), "{text}");
    }
    for proteins in [">a\nMKVLEWQ.\n>b\nMKLEWQF.\n", ">a\nMKVLEWQ.\n>b\nMKLEW\n"] {
        let (dotted, clean) = (fasta(proteins), fasta(&proteins.replace('.', "")));
        assert!(!dotted.is_aligned());
        assert_eq!(score(&model("affine", &[]), &dotted), score(&model("affine", &[]), &clean));
    }
    assert!(fasta(">a\nMKVLEWQ\n>b\nMKVLEW.\n").is_aligned());
    assert!(warnings(">a\nMKV.EWQ.\n>b\nMKLEW.\n", |_| {}).contains("stop codons within proteins"));
}

#[test]
fn a2m_without_dots_is_read_as_with_them() {
    let folder = Folder::new();
    let equal = ">a\nMKwkVLEWQHDCF\n>b\nMKV-EWQHDgsCF\n>c\nMKVLEWQHDCFpn\n";
    let padded = [
        ">a\nMKwkVLEW...QHD\n>b\nMK..V-EWgseQHD\n>c\nMK..VLEW...QHD\n",
        ">a\nMKwkVLEWQHD..CF..\n>b\nMK..V-EWQHDgsCF..\n>c\nMK..VLEWQHD..CFpn\n",
    ];
    for (dotless, padded) in [&*sample("dotless.a2m"), equal].into_iter().zip(padded) {
        assert_eq!(all_pairs(dotless), all_pairs(padded));
        assert!(warnings(dotless, |_| {}).contains("A2M without dots"));
        folder.write("named.a2m", dotless);
        let (_, log) = folder.expect(0, "score -m affine -t 1 --pairing all -d named.a2m");
        assert!(log.contains("1 A2M file") && !log.contains("warning"), "{log}");
    }
    // Soft-masked in different places, but aligned as it stands.
    let masked =
        format!(">a\n{}\n>b\n{}\n", GENE.replacen("GGAAC", "ggaac", 1), GENE.replace("GTCGC", "gtcgc"));
    assert_eq!(all_pairs(&masked), all_pairs(masked.to_uppercase()));
}

#[test]
fn a_row_with_no_residues_is_missing_data() {
    let rows = [("a", GENE), ("b", &GENE.replace("TTGG", "----")), ("c", &GENE.replace("CCA", "CTA"))];
    let rows = rows.map(|(name, row)| format!(">{name}\n{row}\n"));
    let (clean, tree) = (rows.concat(), "((a:0.1,x:0.3):0.1,b:0.2,c:0.1);");
    for filler in ["-", "?", "N", "N-"] {
        let odd =
            format!("{}>x\n{}\n{}{}", rows[0], filler.repeat(GENE.len() / filler.len()), rows[1], rows[2]);
        for pairing in [Pairing::All, Pairing::Cherries, Pairing::Reference] {
            let [odd, clean] =
                [&odd, &clean].map(|text| read(text, |options| options.pairing = Some(pairing)).unwrap());
            assert_eq!(exact(&odd), exact(&clean));
            assert!(
                odd.warnings()[0].contains("as missing data, 1 sequence")
                    && odd.warnings()[0].contains("`x`")
            );
        }
        let consecutive = read(&odd, |options| options.pairing = Some(Pairing::Consecutive)).unwrap();
        assert_eq!(exact(&consecutive), all_pairs(rows[1..].concat()));
        assert_near(
            on_tree(&odd, tree).unwrap().0,
            on_tree(&clean, "((a:0.1):0.1,b:0.2,c:0.1);").unwrap().0,
            1e-9,
        );
        let kept =
            read(&odd, |options| (options.pairing, options.keep_empty) = (Some(Pairing::All), true)).unwrap();
        assert_eq!(kept.len(), 6);
    }
    // A short sequence can be lost whole, and so can one whose history is known.
    assert!(fasta(">a\nACGT\n>b\n----\n").warnings().is_empty());
    let mut scenario = process("tkf91", &[("mu", 20.0)], 5, 30);
    scenario.set_times(&[1.0]).unwrap();
    assert_eq!([simulate(&scenario).len(), fasta(&scenario.to_fasta().unwrap()).len()], [5, 5]);
    let folder = Folder::new();
    folder.write("family.fa", clean.replace('-', "") + ">empty\n");
    assert!(folder.expect(0, "align --data family.fa").0.contains(">empty\n---"));
    let with_gaps = format!("{clean}>x\n{}\n", "-".repeat(GENE.len()));
    assert_eq!(read_for_generator(&with_gaps).len(), 3);
}

#[test]
fn proteins_that_are_rich_in_the_letters_of_dna_are_still_proteins() {
    let alphabet = |row: &str| fasta(&format!(">a\n{row}\n>b\n{row}\n")).alphabet().clone();
    let silk = "GAGAGSGAGAGSGAGAGYGAGAGS".repeat(3);
    for row in [
        format!("KLIEF{}", "NNNNTNNG".repeat(12)),
        format!("KSD{}", "N".repeat(40)),
        silk,
        format!("M{GENE}"),
        format!("{GENE}EL"),
    ] {
        assert_eq!(alphabet(&row), Alphabet::Protein, "{row}");
    }
    for row in [
        format!("{GENE}{}", "N".repeat(900)),
        GENE.replace("AC", "RY"),
        "A".repeat(50),
        GENE.replace('C', "T"),
    ] {
        assert_eq!(alphabet(&row), Alphabet::Dna, "{row}");
    }
    let declared = "#NEXUS\nbegin data; format datatype=protein; matrix\na GATTACA\nb GATT-CA\n; end;";
    assert_eq!(*fasta(declared).alphabet(), Alphabet::Protein);
    assert!(
        Dataset::from_text(
            &format!(">a\n{GENE}\n>b\n{GENE}EF\n>c\n{GENE}\n>d\n{GENE}\n"),
            &Default::default()
        )
        .is_err()
    );
}

#[test]
fn a_reverse_complement_is_named_in_a_warning() {
    let complement = |base| b"TGCA"["ACGT".find(base).unwrap()] as char;
    let relative = GENE.replace("CATAA", "CGTA").replace("GATCT", "GACCT");
    let reversed: String = relative.chars().rev().map(complement).collect();
    for (rows, culprit) in [
        (vec![GENE, &reversed], "`s1`"),
        (vec![&format!("{reversed}AAAA"), GENE, &relative], "`s0`"),
        (vec![GENE, &relative, &reversed, GENE], "`s2`"),
        (vec![&"AC".repeat(60), GENE, &relative, &reversed], "`s3`"),
    ] {
        let text: String =
            rows.iter().enumerate().map(|(number, row)| format!(">s{number}\n{row}\n")).collect();
        let warning = warnings(&text, |options| options.grouping = Grouping::PairsOrFamilies);
        assert!(
            warning.starts_with("1 sequence may be reverse-complemented") && warning.contains(culprit),
            "{warning}"
        );
    }
    // Neither a hairpin, nor a repeat, nor an unrelated sequence is a sign of the wrong strand.
    let hairpin = format!("{GENE}{reversed}");
    let repeats = [format!("{GENE}{}", "A".repeat(60)), "T".repeat(60)];
    for [a, b] in
        [[hairpin.clone(), hairpin[3..].to_owned()], repeats, [GENE.to_owned(), GENE.chars().rev().collect()]]
    {
        assert_eq!(warnings(&format!(">a\n{a}\n>b\n{b}\n"), |_| {}), "");
    }
}

#[test]
fn a_tree_in_years_gets_a_warning_in_every_command() {
    let folder = Folder::new();
    folder.write("family.fa", ">a\nACGT\n>b\nACCT\n>c\nAC-T\n");
    folder.write("years.nwk", "((a:1,b:1):2,c:3);");
    folder.write("sites.nwk", "((a:0.6,b:1.6):1.9,c:2.1);");
    for command in [
        "score -d family.fa",
        "score -d family.fa --pairing all",
        "align -d family.fa",
        "ehmm",
        "simulate --length 5",
    ] {
        let warns = |flags: &str| {
            folder
                .expect(0, &format!("{command} -m tkf91 {flags}"))
                .1
                .contains("too long for substitutions per site")
        };
        assert!(warns("--tree years.nwk") && !warns("--tree sites.nwk"), "{command}");
    }
    assert!(
        !folder.expect(0, "score -m tkf91 -d family.fa --tree years.nwk --time 0.1").1.contains("too long")
    );
}

#[test]
fn trees_may_have_branch_labels_numbers_and_slightly_negative_lengths() {
    let family = sample("family.fa");
    let clean = on_tree(&family, "((human:0.01,chimp:0.02):0.1,(mouse:0.05,rat:0.07):0.2);").unwrap().0;
    let labelled = "((human #1:0.01,chimp#2:0.02) #1 :0.1,('mouse'{Test}:0.05,rat{A}:0.07{B}){C}:0.2#1e-4 'B(.1,.2)'); notes";
    for text in [
        labelled,
        &sample("family.trees"),
        &sample("family.nex"),
        &sample("family.nex").replace("translate", "skip"),
    ] {
        for spelling in encodings(text).into_iter().take(7).chain([format!("My tree\n\n{text}").into()]) {
            assert_eq!(on_tree(&family, spelling).unwrap().0, clean, "{text}");
        }
    }
    let (_, warning) = on_tree(&family, sample("family.trees")).unwrap();
    assert!(
        warning.contains("2 trees, and only the first") && warning.contains("numbers of the rows"),
        "{warning}"
    );

    // These ends belong to the names.
    for [a, b] in [["lane#1", "lane#2"], ["clone #1", "clone #2"], ["x{a}", "y{b}"]] {
        let renamed = family.replace("human", a).replace("chimp", b);
        assert_eq!(
            on_tree(&renamed, format!("(({a}:0.01,{b}:0.02):0.1,(mouse:0.05,rat:0.07):0.2);")).unwrap().0,
            clean
        );
    }
    let with_length =
        |length| on_tree(&family, format!("((human:0.1,chimp:0.2):{length},(mouse:0.1,rat:0.1):0.2);"));
    let (value, warning) = with_length(-0.0004).unwrap();
    assert_eq!(value, with_length(0.0).unwrap().0);
    assert!(warning.contains("1 negative branch length as 0"), "{warning}");
    assert!(with_length(-0.3).unwrap_err().message().contains("0 or more at `-0.3"));

    let block = sample("family.maf").split("\n\n").next().unwrap().to_owned();
    let dotted = block.replace("human", "GCA_01.1").replace("chimp", "GCA_01.2");
    assert_eq!(
        on_tree(&dotted, "((GCA_01.1:0.01,GCA_01.2:0.02):0.1,(mouse:0.05,rat:0.07):0.2);").unwrap().0,
        clean
    );
}

#[test]
fn a_branch_of_length_zero_that_cannot_carry_its_changes_is_named() {
    let error =
        on_tree(&sample("family.fa"), "(((human:0)x:0,chimp:0):0,(mouse:0,rat:0.1):0.2);").unwrap_err();
    assert!(error.message().ends_with("`human` and `chimp` differ, but the branches between them have length 0: those above `human`, `x`, `chimp`"), "{error}");
}

#[test]
fn nexus_in_its_many_forms_is_read() {
    let nexus = |commands: &str| format!("#nexus begin data; {commands}; end;");
    let clean = all_pairs(">a\nACGTRN\n>b\nAC-TAC\n");
    for commands in [
        "dimensions ntax=2 nchar=6; matrix a ACG TRN b AC-TAC",
        "dimensions ntax=2 nchar=6; format gap=: missing=0; matrix\n'a b''s'\nACG\nT{A G}0\nb AC:T[x]AC\n",
        "dimensions ntax=2 nchar=6; format equate=\"1=(AG) Z=T\"; matrix\n5'utr ACGZ1?\nb AC-TAC",
        "dimensions ntax=2 nchar=6; matrix\na ACG\nb AC-\n\na TRN\nb TAC",
        "dimensions nchar=6; format interleave=yes; matrix\na ACG\nb AC-\nB TAC\nA TRN",
        "taxlabels a b; dimensions nchar=6; format nolabels; matrix\n ACGTRN\n AC-TAC\n; end; begin x; Jo's\n",
        "taxlabels a b; dimensions nchar=6; format labels=no interleave; matrix\n ACG\n AC-\n\n TRN\n TAC",
        "dimensions nchar=6; format datatype=mixed(dna:1-3,DNA:4-6) interleave; matrix\na\nACG\nb\nAC-\na\nTRN\nb\nTAC",
        "format datatype=standard; matrix a 01 b 11; end; begin characters; matrix\na ACGTRN\nb AC-TAC",
    ] {
        assert_eq!(all_pairs(nexus(commands)), clean, "{commands}");
    }
    let unaligned = fasta("#NEXUS\nbegin unaligned;\nmatrix\na ACG\nTT,\nb ACT;\nend;\n");
    assert_eq!(
        score(&model("affine", &[]), &unaligned),
        score(&model("affine", &[]), &fasta(">a\nACGTT\n>b\nACT\n"))
    );
    for (commands, words) in [
        ("dimensions ntax=3 nchar=2; matrix a AC b AC", "`ntax` is 3, but the matrix has 2 rows"),
        ("dimensions nchar=2; matrix a AC b ACG", "`b` has 3 columns, but `nchar` is 2"),
        ("format transpose; matrix 1 AC 2 AC", "a row for each sequence"),
        ("format datatype=continuous; matrix a 0.1 b 0.2", "`continuous` data"),
        ("matrix a AC [b AC", "comment is never closed"),
    ] {
        let error = read(nexus(commands), |_| {}).unwrap_err();
        assert!(error.line() == Some(1) && error.message().contains(words), "{error}");
    }
    assert!(fasta(&sample("family.nex")).summary().ends_with("t from 0.03 to 0.12"));
    assert!(
        warnings(&sample("family.nex").replace("1 human", "1 ape"), |_| {}).contains("tree was not used")
    );

    let folder = Folder::new();
    folder.write("data/family.nex", sample("family.nex"));
    folder.write("data/trees.nex", "#NEXUS\nbegin trees; tree t = (a,b); end;");
    assert!(folder.expect(0, "score -m affine -d data").1.contains("2 aligned DNA pairs from 1 NEXUS file"));
}

#[test]
fn msf_rows_may_end_early_only_if_the_header_says_so() {
    let msf = " x MSF: 6 Type: N ..\n Name: 1 Len: 6\n Name: 2 Len: 4\n//\n   1  6\n1 ACGTAC\n2 ~C.T\n";
    assert_eq!(all_pairs(msf), all_pairs(">a\nACGTAC\n>b\n-C-T--\n"));
    let error = read(msf.replace("Len: 4", "Len: 6"), |_| {}).unwrap_err();
    assert!(error.line() == Some(3) && error.message().contains("`2` has 4 columns"), "{error}");
}

#[test]
fn fastq_gives_its_sequences_however_it_is_wrapped() {
    let likelihood = |content: &[u8]| score(&model("affine", &[]), &read(content, |_| {}).unwrap());
    let (fastq, clean) = (sample("reads.fq"), likelihood(b">a\nTTATCCTATTACGTAAAGCCTT\n>b\nTTTACCT\n"));
    let others = [format!("Run 7\n{fastq}"), fastq.to_lowercase(), fastq.replace('\n', "\n\n")];
    for spelling in encodings(&fastq).into_iter().chain(others.map(Into::into)) {
        assert_eq!(likelihood(&spelling), clean);
    }
    let error = read(fastq.replace("\nIIIIIII\n", "\nIIII"), |_| {}).unwrap_err();
    assert!(error.line() == Some(9) && error.message().contains("7 bases, but not as many"), "{error}");
    assert!(warnings(&fastq.repeat(2), |_| {}).contains("paired with each other"));
}

#[test]
fn what_other_programs_add_to_fasta_changes_nothing() {
    let (family, a3m) = (sample("family.fa"), sample("family.a3m"));
    assert_eq!(all_pairs(format!("{family}\n((human,chimp),\n(mouse,rat));\n")), all_pairs(&family));
    assert_eq!(all_pairs(format!("{family}tree t = [&R] (human,chimp,mouse,rat);")), all_pairs(&family));
    assert_eq!(all_pairs(family.replace("T--T", "T!!T")), all_pairs(&family));
    assert_eq!(all_pairs(">a\nMKVLEWQ\n>b\nM!V*-WQ\n"), all_pairs(">a\nMKVLEWQ\n>b\nMXVX-WQ\n"));
    assert_eq!(all_pairs(format!("{a3m}\0{a3m}\0")), all_pairs(a3m.repeat(2)));
    let searches = "#A3M\n>q\nMKVLE\n>h\nMKaV-E\n\0>r\nWQHD\n>i\n-QHD\n\0";
    assert_eq!(all_pairs(searches), exact(&fasta(">q\nMK-VLE\n>h\nMKAV-E\n>r\nWQHD\n>i\n-QHD\n")));
}

#[test]
fn compressed_files_may_be_padded_joined_or_have_a_long_window() {
    let packed = |ending: &str| std::fs::read(fixture(&format!("formats/family.fa.{ending}"))).unwrap();
    let twice = all_pairs(sample("family.fa").repeat(2));
    for ending in ["gz", "bz2", "xz", "zst"] {
        assert_eq!(all_pairs([packed(ending), vec![0; 512]].concat().repeat(2)), twice, "{ending}");
        assert!(read([&packed(ending)[..], b"\0\0\0\0damage"].concat(), |_| {}).is_err(), "{ending}");
    }
    // A frame with a window of 2 GiB, whose one block is not compressed.
    let size = (PAIR.len() as u32) << 3 | 1;
    let frame = [&[0x28, 0xb5, 0x2f, 0xfd, 0, 21 << 3], &size.to_le_bytes()[..3], PAIR.as_bytes()].concat();
    assert_eq!(all_pairs(frame), all_pairs(PAIR));
}

#[test]
fn limits_are_found_before_the_work() {
    let error = Phylogeny::from_newick(&"(".repeat(6_000_000)).unwrap_err();
    assert!(error.message().contains("limit of 5000000 nodes"), "{error}");

    let folder = Folder::new();
    folder.write("deep.nwk", format!("{}a:1,b:1{};", "(".repeat(200_000), "):0".repeat(200_000)));
    folder.refuses("ehmm -m tkf91 --tree deep.nwk --observe node7", &["past the limit"]);

    // The small family comes first and cannot be aligned, so only an early check gives this error.
    folder.write("a.fa", ">a\nAC\n>b\nGT\n>c\nGG\n");
    folder.write("b.fa", format!(">s\n{}\n", &GENE[..60]).repeat(20_000));
    folder.refuses(
        "align -m tkf91 --set s=0 --set lambda=0 --set mu=0 -d a.fa b.fa --representatives 20000",
        &["20000 sequences", "--memory-limit"],
    );
    folder.write("c.fa", ">s\nA-\n".repeat(100_001));
    folder.refuses("score -m tkf91 -d c.fa", &["limit for cherries"]);
    let rows = read(">s\nAC-T\n".repeat(3000), |options| options.memory_limit = 8 << 20).unwrap();
    assert_eq!(
        counts::score(&model("tkf91", &[]), &rows, &mode(AlignmentMode::Exact)).unwrap().records.len(),
        1500
    );
}

#[test]
#[cfg(target_os = "linux")]
fn the_default_memory_limit_stays_below_that_of_the_process() {
    let folder = Folder::new();
    folder.write("long.fa", format!(">a\n{0}\n>b t=1\n{0}\n", "ACGT".repeat(40_000)));
    let script = "ulimit -v 1048576 && exec \"$0\" score -m affine --threads 1 -d \"$1\"";
    let mut shell = std::process::Command::new("sh");
    let output =
        shell.args(["-c", script, env!("CARGO_BIN_EXE_branchhmm")]).arg(folder.path("long.fa")).output();
    let log = String::from_utf8(output.unwrap().stderr).unwrap();
    assert!(log.contains("and the limit is 896.0 MiB"), "{log}");
}

const PROTEINS: [&str; 3] =
    [">a\nMKVLEWQHDCFPNSTRYAGIMK\n", ">b\nMKVEWQHDCFPNSTRYAGIMR\n", ">c\nMRVLEWQHDCFPNSYAGIMK\n"];

/// The likelihood of every pair, and whether the data count as aligned.
fn of_all_pairs(text: &str) -> (f64, bool) {
    let data = read(text, |options| options.pairing = Some(Pairing::All)).unwrap();
    (score(&model("affine", &[]), &data), data.is_aligned())
}

#[test]
fn text_between_records_is_not_taken_for_residues() {
    let clean = of_all_pairs(&PROTEINS.concat());
    for between in [
        "--\n",
        "----------\n",
        "//\n",
        "=\n",
        "*****\n",
        "\n==> next.fa <==\n",
        "Rodent sequences\n",
        "\nCluster 2\n",
        "Second file, from Jo\n========\n",
        ">x\nSequence unavailable\n",
        ">x\nSEQUENCEUNAVAILABLE\n",
        ">x\nNo coding sequence is annotated for this gene\n",
        ">x\nNone\n",
        ">x\nSEQUENCE COULD NOT BE FOUND\n",
        "MAMMAL SEQUENCES\n",
        "Mammals:\n",
        "[success]\n",
        "::::::::\nnext.fa\n::::::::\n",
    ] {
        assert_eq!(of_all_pairs(&PROTEINS.join(between)), clean, "{between}");
    }
    for separator in ["\t", " ", ",", " a kinase\t"] {
        let on_one_line = PROTEINS.map(|record| record.replacen('\n', separator, 1)).concat();
        assert_eq!(of_all_pairs(&on_one_line), clean, "{on_one_line}");
        assert_eq!(names(&on_one_line), ["a", "b", "c"]);
    }
    assert!(
        warnings(&PROTEINS.join(">x\nSequence unavailable\n"), |options| options.pairing =
            Some(Pairing::All))
        .contains("2 records with a placeholder")
    );
    let genes = format!(">a\n{GENE}\n>b\n{}\n", &GENE[3..]);
    assert_eq!(of_all_pairs(&format!("{genes}>x\nNA\n")), of_all_pairs(&genes));
    let stockholm = sample("family.sto");
    assert_eq!(
        all_pairs(format!("{stockholm}The next family\n{stockholm}end\n")),
        all_pairs(stockholm.repeat(2))
    );
}

#[test]
fn residues_and_gaps_that_look_like_text_are_kept() {
    let clean = all_pairs(">a\nMKVLEWQHDCFP\n>b\nMKVLEWQHDC--\n");
    for text in [
        ">a\nMKVLE\nWQHDC\nFP\n>b\nMKVLE\nWQHDC\n--\n",
        ">b\nmkv lew qhd cfp\n>a\n1 mkvlewqhdc --\n",
        ">a\nmkvlewqhdc fp 12\n>b\nMKVL EW QHDC --\n",
    ] {
        assert_eq!(all_pairs(text), clean, "{text}");
    }
    assert_eq!(all_pairs(">a\nACGT\n--\n>b\nAC-T\nGG\n"), all_pairs(">a\nACGT--\n>b\nAC-TGG\n"));
    assert_eq!(all_pairs(sample("family.fa").replace("\n>", "\n--\n>")), all_pairs(sample("family.fa")));
    assert_eq!(exact(&fasta(&PAIR.replace("0.5", "0,5"))), exact(&fasta(PAIR)));
}

#[test]
fn text_that_cannot_be_skipped_is_named_with_its_place() {
    let [a, b, _] = PROTEINS;
    for (text, line, words) in [
        (format!("{a}Error: F a i l e d  to fetch\n{b}"), Some(3), "server's error message"),
        (format!("{a}<html><body>502 Bad Gateway</body></html>\n{b}"), Some(3), "web page"),
        (format!("{a}Mammals\n{b}"), Some(3), "may be a title"),
        (format!("{a}next.fasta\n{b}"), Some(3), "may be a title"),
        (format!("{a}Set B\n{b}"), Some(3), "may be a title"),
        (format!("{a}{b}END\n"), Some(5), "may be a title"),
        (format!("name,sequence\na,{GENE}\nb,{GENE}\n"), None, "table of names"),
        (format!("{a}see the next line\nMKVL\n{b}"), Some(3), "is text, not a sequence"),
        (format!("{a}>b t=0.1\nSequence unavailable\n"), Some(3), "placeholder"),
        (format!(">a{GENE}\n>b{GENE}\n"), Some(1), "own line"),
        (format!("<!DOCTYPE html>\n<pre>\n{a}{b}</pre>\n"), None, "web page"),
        (format!("{{\\rtf1\\ansi\n{a}{b}}}"), None, "rich text"),
        ("Query ERROR: caught BioMart::Exception\n".to_owned(), Some(1), "server's error message"),
        ("one.fa:>a\none.fa-ACGT\n".to_owned(), None, "grep -h"),
        ("PK\x03\x04\x14\0\0\0names".to_owned(), None, "ZIP archive"),
    ] {
        let error = read(&text, |_| {}).unwrap_err();
        assert!(error.line() == line && error.to_string().contains(words), "{text}: {error}");
    }
}

#[test]
fn a_tree_may_have_decimal_commas() {
    let (family, clean) =
        (sample("family.fa"), "((human:0.01,chimp:1.5e-2)0.95:0.1,(mouse:1,rat:0.07)1:0.2);");
    assert_eq!(on_tree(&family, clean.replace('.', ",")).unwrap(), on_tree(&family, clean).unwrap());
    // Here the digits after each comma are the numbers of rows.
    let by_number = on_tree(&family, "((1:1,3:1):1,(2:1,4:1):1);").unwrap().0;
    assert_eq!(by_number, on_tree(&family, "((human:1,chimp:1):1,(mouse:1,rat:1):1);").unwrap().0);
}

#[test]
fn leaves_are_found_under_the_names_that_tree_programs_give_them() {
    let rows = ["ACGTTGCA", "ACG-TGCA", "TCGTTGGA"];
    let family = |names: [&str; 3]| {
        String::from_iter(names.iter().zip(rows).map(|(name, row)| format!(">{name}\n{row}\n")))
    };
    let tree = |[a, b, c]: [&str; 3]| format!("(({c}:0.1,{a}:0.2):0.1,{b}:0.3);");
    let clean = on_tree(&family(["a", "b", "c"]), tree(["a", "b", "c"])).unwrap().0;
    for (names, leaves) in [
        (["x:1-8(+)", "x:1-8(-)", "y"], ["x_1-8___", "x_1-8_-_", "y"]),
        (["sp|P1|A_HUMAN", "sp|P2|A_RAT", "c"], ["sp_P1_A_HUMAN", "A_RAT", "c"]),
        (["a [Mus musculus]", "b (rat)", "C"], ["a_Mus_musculus", "b__rat_", "c"]),
        (["x:1-8", "y:1-7", "z(2)"], ["x", "y", "z"]),
        (["Homo_sapiens", "Mus_musculus", "Rattus"], ["Homo_sapie", "Mus_muscul", "Rattus"]),
        (["a.1", "b.1", "c.1"], ["1_a_1", "2_b_1", "3_c_1"]),
    ] {
        assert_eq!(on_tree(&family(names), tree(leaves)).unwrap().0, clean, "{leaves:?}");
    }
    for (names, leaves) in
        [(["x(1)", "x[1]", "y"], ["x_1_", "x_1__", "y"]), (["x:1-8", "b", "c"], ["'x:2-9'", "b", "c"])]
    {
        assert!(
            on_tree(&family(names), tree(leaves)).unwrap_err().message().contains("is not a leaf"),
            "{leaves:?}"
        );
    }
    // Results have the rows' names.
    let folder = Folder::new();
    folder.write("in.fa", family(["x:1-8(+)", "x:1-8(-)", "y"]));
    folder.write("in.nwk", tree(["x_1-8___", "x_1-8_-_", "y"]));
    folder.expect(0, "score -m tkf91 -d in.fa --tree in.nwk --tree-out out.nwk");
    assert!(folder.read("out.nwk").contains("'x:1-8(+)':0.2"), "{}", folder.read("out.nwk"));
}
