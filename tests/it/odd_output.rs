//! What is written can be read by the next program, and users' names stay plain text.

use branchhmm::Alphabet;
use branchhmm::ehmm::Phylogeny;
use branchhmm::export::{Format, export};

use crate::common::*;

const AWKWARD: &str = ">v copy one\nGGCATTGAC\n>v copy two\nGGCATGAC\n>#7\nGGCTTTGAC\n>a=b{c}\nGGCAttgaC\n";

fn leaves(newick: &str) -> Vec<String> {
    let tree = Phylogeny::from_newick(newick).unwrap();
    let mut names = Vec::from_iter(tree.leaves().map(|leaf| tree.label(leaf)));
    names.sort();
    names
}

#[test]
fn a_written_tree_matches_its_alignment() {
    let folder = Folder::new();
    folder.write("in.fa", AWKWARD);
    folder.write("given.nwk", "(('v copy one':0.1,v_copy_two:0.1):0.1,'#7':0.1,'a=b{c}':0.1);");
    for flags in ["", "--strategy refined", "--tree given.nwk"] {
        for out in ["out.fa", "out.sto", "out.aln", "out.phy", "out.a2m"] {
            let (_, log) =
                folder.expect(0, &format!("align -d in.fa --out {out} --tree-out out.nwk {flags}"));
            assert!(log.contains("`#7` is written as `_#7`"), "{log}");
            assert_eq!(leaves(&folder.read("out.nwk")), ["_#7", "a=b{c}", "v_copy_one", "v_copy_two"]);
            folder.expect(0, &format!("score -m affine --pairing all -d {out} --tree out.nwk"));
        }
    }
    assert!(folder.read("out.nwk").contains("'a=b{c}'") && folder.read("out.fa").contains(">v copy two\n"));
    assert!(
        folder.read("out.a2m").ends_with("GGCATTGAC\n") && folder.read("out.fa").ends_with("GGCAttgaC\n")
    );
    // Without a tree to match, the headers stay as they came.
    assert!(folder.expect(0, "align -d in.fa").0.contains(">v copy two\n"));
}

#[test]
fn a_simulated_family_matches_the_tree_beside_it() {
    let folder = Folder::new();
    folder.write("in.nex", "#NEXUS\nbegin trees; tree t = (('a b':0.1,:0.1) #1:0.1,c{x}:0.1,c:0.1); end;");
    folder.expect(0, "simulate -m tkf91 --tree in.nex --length 8 --families 2 --out sims/");
    assert_eq!(folder.read("sims/tree.nwk"), "((a_b:0.1,leaf2:0.1):0.1,c:0.1,c_copy2:0.1);\n");
    folder.expect(0, "score -m tkf91 -d sims --tree sims/tree.nwk");
}

#[test]
fn a2m_keeps_the_insertions_of_a_profile_in_lower_case() {
    let folder = Folder::new();
    folder.write("family.fa", ">a\nMKWVCHDEF\n>b\nMKWVCHDEF\n>c\nMKWVCHDE-\n");
    folder.write("new.fa", ">x\nmkwvPPPchdef\n>y\nMKWVCHDEF\n");
    folder.expect(0, "profile -d family.fa --out profile.ron");
    folder.expect(0, "align -m profile.ron -d new.fa --out out.a2m");
    assert_eq!(folder.read("out.a2m"), ">x\nMKWVpppCHDEF\n>y\nMKWV...CHDEF\n");
}

#[test]
fn phylip_names_are_distinct_and_set_off_from_what_follows() {
    let folder = Folder::new();
    folder.write("in.fa", ">x\nGGCATTGAC\n>x\nGGCATGAC\n>é:1(a)\nGGCTTTGAC\n>a_long_name\nGGCATTGAC\n");
    let (_, log) = folder.expect(0, "score -m tkf91 -d in.fa --distances-out out.dist");
    assert!(log.contains("`x` is `x_copy2`") && log.contains("`a_long_name` has more than ten"), "{log}");
    let matrix = folder.read("out.dist");
    let starts = Vec::from_iter(matrix.lines().skip(1).map(|line| &line[..12]));
    assert_eq!(starts, ["x          0", "x_copy2    0", "é_1_a_    0", "a_long_name "]);
    assert!(folder.expect(0, "align -d in.fa --format phylip").0.ends_with("\na_long_name  GGCATTGAC\n"));
}

#[test]
fn last_gets_finer_scores_or_a_threshold_where_thirds_of_a_bit_would_fail() {
    let affine = model("affine", &[]).with_alphabet(&Alphabet::Protein).unwrap();
    // lastal 1447 takes each of these files. In thirds of a bit and with no threshold, it takes only the first.
    for (time, is_finer, has_threshold) in [(1.0, false, false), (2.0, true, false), (5.0, false, true)] {
        let text = export(&affine, Format::Last, time).unwrap().text;
        assert_eq!(
            [!text.contains("whole thirds"), text.contains("#last -e 120\n")],
            [is_finer, has_threshold],
            "{text}"
        );
    }
}

#[test]
fn names_never_become_formulas_commands_or_terminal_codes() {
    let folder = Folder::new();
    folder.write("in.fa", ">=cmd()\nTCCG\n>\"open\nGTAG\n");
    for flags in ["decode -m cpg --posteriors -", "decode -m cpg --paths -", "score -m tkf91"] {
        let (table, _) = folder.expect(0, &format!("{flags} -d in.fa"));
        let cells = Vec::from_iter(table.split(['\t', '\n']));
        assert!(cells.contains(&"'=cmd()") && cells.contains(&"'\"open"), "{table}");
    }
    let (_, log) = folder.expect(0, "export -m affine -f last -t 0.3 --out=-a;$(b).mat");
    assert!(log.contains("lastal -p './-a;$(b).mat' db"), "{log}");
    folder.write("a;b", "an old checkpoint");
    assert!(
        folder
            .expect(0, "train -m tkf91 -d in.fa -t 1 --checkpoint a;b")
            .1
            .contains("--checkpoint 'a;b.bak'")
    );
    folder.write("bad.fa", ">\x1b[2Jname\nACGT\n");
    folder.refuses("score -m tkf91 -d bad.fa", &["`\u{fffd}[2Jname`"]);
}
