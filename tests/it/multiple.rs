//! Multiple alignment, against the true alignments of simulated families.

use branchhmm::align::{
    AncestralResidues, FamilyAlignment, Format, Options, Strategy, align_families, align_pairs, default_model,
};
use branchhmm::data::{Grouping, Pairing, ReadOptions};
use branchhmm::ehmm::Phylogeny;
use branchhmm::simulate::Scenario;
use branchhmm::{Alphabet, Dataset, Model};

use crate::common::*;

pub fn families(text: &str) -> Dataset {
    let mut options = ReadOptions::default();
    options.grouping = Grouping::Families;
    Dataset::from_text(text, &options).unwrap()
}

fn align_with(model: &Model, text: &str) -> FamilyAlignment {
    align_families(model, &families(text), &Options::default()).unwrap().remove(0)
}

fn align(text: &str) -> FamilyAlignment {
    align_with(&default_model(families(text).alphabet(), Strategy::Consistency).unwrap(), text)
}

fn by_history(strategy: Strategy, residues: AncestralResidues) -> Options {
    let mut options = Options::default();
    (options.strategy, options.ancestral_residues, options.sweeps) = (strategy, residues, 3);
    options
}

/// A balanced tree, with `a` and `b` in a leaf's name for the way down to it.
pub fn balanced(depth: usize, length: f64, name: &str) -> String {
    let side = |side| format!("{}:{length}", balanced(depth - 1, length, &format!("{name}{side}")));
    if depth == 0 { name.to_owned() } else { format!("({},{})", side('a'), side('b')) }
}

/// A family's true alignment.
pub fn evolve(tree: &str, alphabet: Alphabet, length: usize) -> String {
    let folder = Folder::new();
    folder.write("tree.nwk", format!("{tree};"));
    let mut scenario = sized(Scenario::load("tree").unwrap(), 1, length);
    scenario.set_tree(folder.path("tree.nwk")).unwrap();
    scenario.set_alphabet(alphabet);
    scenario.set_count(1);
    scenario.to_fasta().unwrap()
}

/// The partner of each residue of `above`.
fn partners(above: &[u8], below: &[u8]) -> Vec<Option<usize>> {
    let mut places = 0..;
    let below = below.iter().map(|&letter| if letter == b'-' { None } else { places.next() });
    above.iter().zip(below).filter(|(letter, _)| **letter != b'-').map(|(_, place)| place).collect()
}

pub fn every_pair(count: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..count).flat_map(move |a| (a + 1..count).map(move |b| (a, b)))
}

/// The share of the true matches that the alignments of `every_pair` hold.
pub fn share_recovered<'a>(truth: &str, pairs: impl Iterator<Item = [&'a String; 2]>) -> f64 {
    let (truth, mut shared, mut all) = (rows(truth), 0.0, 0.0);
    for ((a, b), [above, below]) in every_pair(truth.len()).zip(pairs) {
        for (right, partner) in
            partners(truth[a], truth[b]).into_iter().zip(partners(above.as_bytes(), below.as_bytes()))
        {
            all += f64::from(right.is_some());
            shared += f64::from(right.is_some() && right == partner);
        }
    }
    shared / all
}

fn accuracy(truth: &str, aligned: &FamilyAlignment) -> f64 {
    share_recovered(truth, every_pair(aligned.rows.len()).map(|(a, b)| [&aligned.rows[a], &aligned.rows[b]]))
}

/// The leaves under each inner node of a Newick tree, sorted.
fn clades(newick: &str) -> Vec<Vec<String>> {
    let tree = Phylogeny::from_newick(&format!("{};", newick.trim_end_matches([';', '\n']))).unwrap();
    let mut below = vec![Vec::new(); tree.nodes().len()];
    for leaf in tree.leaves() {
        let ancestors = std::iter::successors(Some(leaf), |&node| tree.nodes()[node].parent).skip(1);
        ancestors.for_each(|node| below[node].push(tree.label(leaf)));
    }
    below.retain(|names| !names.is_empty());
    below.iter_mut().for_each(|names| names.sort());
    below.sort();
    below
}

#[test]
fn a_family_is_aligned_better_than_its_pairs_and_knows_where_it_is_right() {
    let truth = evolve(&balanced(3, 0.35, "s"), Alphabet::Protein, 200);
    let (aligned, mut reading) = (align(&truth), ReadOptions::default());
    reading.pairing = Some(Pairing::All);
    let model = default_model(&Alphabet::Protein, Strategy::Consistency).unwrap();
    let pairs =
        align_pairs(&model, &Dataset::from_text(&truth, &reading).unwrap(), &Options::default()).unwrap();
    let (together, apart) =
        (accuracy(&truth, &aligned), share_recovered(&truth, pairs.iter().map(|pair| pair.rows.each_ref())));
    assert!(together > 0.85 && together > apart + 0.02, "{together} against {apart}");

    // For doubted and for trusted residues: the matches made, and those that are right.
    let (truth, confidence, mut tallies) = (rows(&truth), aligned.confidence.unwrap(), [[0.0; 2]; 2]);
    for (a, b) in every_pair(truth.len()) {
        let partner = partners(aligned.rows[a].as_bytes(), aligned.rows[b].as_bytes());
        for ((partner, right), &trust) in
            partner.into_iter().zip(partners(truth[a], truth[b])).zip(&confidence.residues[a])
        {
            tallies[usize::from(trust > 0.8)][0] += f64::from(partner.is_some());
            tallies[usize::from(trust > 0.8)][1] += f64::from(partner.is_some() && partner == right);
        }
    }
    let [doubted, trusted] = tallies.map(|[made, right]| right / made);
    assert!(trusted > 0.95 && doubted < trusted - 0.1, "{doubted} and {trusted}");
}

#[test]
fn the_guide_tree_is_the_true_one_with_its_lengths() {
    let tree = balanced(3, 0.08, "s");
    let aligned = align_with(
        &model("long-indel", &[("lambda", 0.02), ("mu", 0.02)]),
        &evolve(&tree, Alphabet::Dna, 600),
    );
    assert_eq!(clades(&aligned.tree.replace("family1/", "")), clades(&tree));
    let guide = Phylogeny::from_newick(&aligned.tree).unwrap();
    let lengths = guide.nodes().iter().filter_map(|node| node.length);
    assert_near(lengths.sum::<f64>() / 14.0, 0.08, 0.01);
}

#[test]
fn a_large_family_is_aligned_through_its_hubs() {
    let truth = evolve(&balanced(6, 0.05, "s"), Alphabet::Protein, 60);
    let aligned = align_with(&model("long-indel", &[("lambda", 0.02), ("mu", 0.02)]), &truth);
    assert!(accuracy(&truth, &aligned) > 0.95, "{}", accuracy(&truth, &aligned));
    let cherries = clades(&aligned.tree).into_iter().filter(|clade| clade.len() == 2);
    assert!(
        cherries.filter(|pair| pair[0][..pair[0].len() - 1] == pair[1][..pair[1].len() - 1]).count() >= 26
    );
}

#[test]
fn names_order_and_letters_are_kept_whatever_the_family() {
    for text in [
        ">only one\nacgtNNuACG\n",
        ">empty\n",
        ">a\n>b\n>c\n",
        ">x note\nMKWVchdEFXBZ\n>x note\nMKWVCHDEF\n>none\n>#y\nW\n>z\nXXXX\n",
        ">a\nAC-GT--\n>b\n-ACGTTT\n>c\nA-C\n",
    ] {
        for model in ["tkf91", "hydrophobic", "mixture-local"].map(|name| model(name, &[])) {
            let mut reading = ReadOptions::default();
            (reading.grouping, reading.alphabet) = (Grouping::Families, model.alphabet().cloned());
            let data = Dataset::from_text(text, &reading).unwrap();
            let aligned = align_families(&model, &data, &Options::default()).unwrap().remove(0);
            let plain = |text: &str| text.replace('-', "").replace("\n\n", "\n");
            assert_eq!(plain(&aligned.to_text(Format::Fasta)), plain(text));
            for residues in [AncestralResidues::Marginalised, AncestralResidues::Sampled] {
                let resampled = align_families(&model, &data, &by_history(Strategy::Resampled, residues))
                    .unwrap()
                    .remove(0);
                assert_eq!(plain(&resampled.to_text(Format::Fasta)), plain(text));
                assert!(resampled.rows.iter().all(|row| row.len() == resampled.rows[0].len()));
                assert!(resampled.trace.iter().all(|value| value.is_finite()), "{text}");
            }
            let confidence = aligned.confidence.unwrap();
            assert!(aligned.rows.iter().all(|row| row.len() == confidence.columns.len()));
            assert!(
                confidence
                    .residues
                    .iter()
                    .flatten()
                    .chain(&confidence.columns)
                    .all(|value| (0.0..=1.0).contains(value))
            );
            assert!(!aligned.tree.contains("NaN") && !aligned.tree.contains(":-"), "{}", aligned.tree);
        }
    }
}

#[test]
fn the_headers_of_an_alignment_and_its_history_can_be_read() {
    let options = by_history(Strategy::Progressive, AncestralResidues::Marginalised);
    let data = families(">a first\nACGT\n>b\nACT\n");
    let aligned = align_families(&model("tkf91", &[]), &data, &options).unwrap().remove(0);
    assert_eq!(aligned.headers, ["a first", "b"]);
    assert_eq!(aligned.history.unwrap().headers, aligned.headers);
}

#[test]
fn copies_get_one_row_and_given_gaps_are_ignored() {
    let same = align(&">s\nAAAAAAAACACACACA\n".repeat(45));
    assert!(same.rows.len() == 45 && same.rows.iter().all(|row| row == "AAAAAAAACACACACA"));
    let tied = align(">a\nGGCTAAAAAACGT\n>b\nGGCTAAAACGT\n>c\nGGCTAAAAACGT\n>d\nggctaaaacgt\n");
    assert_eq!(tied.rows[1], tied.rows[3].to_uppercase());

    let truth = evolve(&balanced(2, 0.3, "s"), Alphabet::Protein, 80);
    assert_eq!(align(&truth).rows, align(&truth.replace('-', "")).rows);
}

#[test]
fn fragments_find_their_places() {
    for alphabet in [Alphabet::Protein, Alphabet::Dna] {
        let truth = evolve(&balanced(3, 0.04, "s"), alphabet, 240);
        let mut cut = String::new();
        for (number, row) in rows(&truth).into_iter().enumerate() {
            let kept = [0..999, 0..50, 190..999, 0..999, 90..140, 0..999, 20..80, 150..210][number].clone();
            let letter =
                |(column, &letter): (usize, &u8)| if kept.contains(&column) { letter as char } else { '-' };
            cut += &format!(">s{number}\n{}\n", row.iter().enumerate().map(letter).collect::<String>());
        }
        assert!(accuracy(&cut, &align(&cut)) > 0.95, "{}", accuracy(&cut, &align(&cut)));
    }
}

#[test]
fn pairs_and_families_each_need_their_function() {
    let (model, options) = (model("affine", &[]), Options::default());
    assert!(align_families(&model, &fasta(PAIR), &options).is_err());
    assert!(align_pairs(&model, &families(PAIR), &options).is_err());
}

const FAMILY: &str = ">a x\nMKWVCHDEFGYRST\n>b\nMKWVCPHDEFGYRST\n>c\nKWICHDEFGYKS\n>d\nKWICHDEYGYKS\n";

#[test]
fn the_command_needs_only_data_and_reports_confidence() {
    let folder = Folder::new();
    folder.write("family.fa", FAMILY);
    folder.write("protein", "a file that must not be taken for the default model");
    let aligned = &folder.json("align --data family.fa --out family.sto --threads 1")["alignments"][0];
    assert_eq!(
        aligned,
        &folder.json("align --data family.fa --strategy consistency --threads 3")["alignments"][0]
    );
    assert_eq!((&aligned["names"][0], &aligned["rows"][0]), (&"a".into(), &"MKWVC-HDEFGYRST".into()));
    assert_eq!(aligned["column_confidence"].as_array().unwrap().len(), 15);
    assert_eq!(aligned["residue_confidence"][2].as_array().unwrap().len(), 12);

    let stockholm = folder.read("family.sto");
    let marks = |label: &str| stockholm.lines().find_map(|line| line.strip_prefix(label)).unwrap().trim();
    assert_eq!((marks("#=GR a PP").find('.'), marks("#=GC PP_cons").len()), (Some(5), 15));
    let tenths = (10.0 * aligned["residue_confidence"][0][6].as_f64().unwrap()).round() as usize;
    assert_eq!(marks("#=GR a PP").as_bytes()[7], b"0123456789*"[tenths]);
    assert_eq!(folder.json("align --data family.sto")["alignments"][0]["rows"], aligned["rows"]);

    folder.write("two.fa", PAIR);
    assert!(folder.json("align --data two.fa")["alignments"][0]["states"].is_array());
    assert!(folder.json("align --data two.fa --strategy consistency")["alignments"][0]["tree"].is_string());
    folder.refuses("align --data family.fa --samples 2", &["for pairs", "--pairing"]);
    folder.refuses("align --data family.fa --memory-limit 0.00001", &["4 sequences", "--memory-limit"]);
    folder.refuses("align --data family.fa --tree-out family.fa", &["would be lost"]);
    folder.expect(2, "align --data family.fa --strategy consistency --pairing all");
}

#[test]
fn a_given_tree_keeps_its_shape_and_gains_the_lengths_that_it_lacks() {
    let folder = Folder::new();
    folder.write("family.fa", FAMILY);
    let saved = |tree: &str, flags: &str| {
        folder.write("given.nwk", tree);
        folder.expect(0, &format!("align --data family.fa --tree given.nwk --tree-out saved.nwk {flags}"));
        folder.read("saved.nwk")
    };
    let timed = "((a:0.5,c:0.25)x:0.1,(b:0.5,d:0.25):0.2);\n";
    assert_eq!(saved(timed, ""), timed);
    let fitted = saved("((a,c)x,(b,d));", "");
    assert_eq!((clades(&fitted), fitted.matches(':').count()), (clades(timed), 6));
    assert_eq!(saved(timed, "--time estimate"), fitted);

    folder.expect(0, "align --data family.fa --tree-out built.nwk --band 3");
    let built = folder.read("built.nwk");
    assert!(clades(&built).iter().any(|clade| *clade == ["c", "d"]));
    assert_eq!(saved(&built, ""), built);
}

#[test]
fn each_strategy_finds_a_more_probable_history_than_the_one_before() {
    let truth = evolve(&balanced(3, 0.25, "s"), Alphabet::Protein, 70);
    let (data, model) = (families(&truth), default_model(&Alphabet::Protein, Strategy::Refined).unwrap());
    for residues in [AncestralResidues::Marginalised, AncestralResidues::Sampled] {
        let aligned = [Strategy::Progressive, Strategy::Refined, Strategy::Resampled].map(|strategy| {
            let aligned = align_families(&model, &data, &by_history(strategy, residues)).unwrap().remove(0);
            assert!(accuracy(&truth, &aligned) > 0.85, "{strategy:?}: {}", accuracy(&truth, &aligned));
            aligned.history.unwrap()
        });
        assert!(
            aligned[0].log_probability < aligned[1].log_probability
                && aligned[1].log_probability <= aligned[2].log_probability
        );
        let certain = aligned[2]
            .ancestors
            .iter()
            .flat_map(|ancestor| &ancestor.posteriors)
            .all(|row| row.contains(&1.0));
        assert_eq!((aligned[2].ancestors.len(), certain), (7, residues == AncestralResidues::Sampled));
    }
}

#[test]
fn the_command_writes_ancestors_traces_and_samples() {
    let folder = Folder::new();
    folder.write("family.fa", ">a\nACGTTGCATTGAC\n>b\nACGTGCATTGAC\n>c\nACGTTGCTTGACC\n");
    let command = "align --data family.fa --strategy resampled --iterations 6 --samples 3 --ancestors --tree-out tree.nwk \
        --trace-out trace.tsv --samples-out samples.fa";
    let (aligned, _) = folder.expect(0, command);
    assert_eq!(aligned.matches('>').count(), 5);
    assert!(aligned.contains(">root\n") && folder.read("tree.nwk").ends_with(")root;\n"));
    assert_eq!(folder.read("samples.fa").matches(">root\n").count(), 3);
    let [one, two] = [1, 2].map(|threads| folder.json(&format!("{command} --threads {threads}")));
    assert_eq!(one, two);
    assert_eq!(
        one["alignments"][0]["trace"].as_array().unwrap().len() + 1,
        folder.read("trace.tsv").lines().count()
    );

    // With lambda above mu the model's root has no finite length, which an alignment can do without.
    folder.expect(0, "align --data family.fa --strategy refined --model tkf91 --set lambda=0.1");
    folder.refuses("align --data family.fa --strategy refined --band 3", &["band"]);
    folder.refuses(
        "align --data family.fa --strategy resampled --iterations 2 --samples 3 --json",
        &["--iterations"],
    );
    for usage in [
        "--ancestors",
        "--strategy refined --iterations 3",
        "--strategy refined --samples 2",
        "--strategy resampled --samples 2",
        "--tree tree.nwk --epsilon 0.1",
    ] {
        folder.expect(2, &format!("align --data family.fa {usage}"));
    }
}

#[test]
fn made_up_names_and_letters_fit_in_with_the_given_ones() {
    let folder = Folder::new();
    folder.write("data/rna.fa", ">root\nACGUUGCA\n>a\nACGUGCA\n>a\nACGUUGC\n>a_2\nACUUGCA\n");
    let (aligned, _) =
        folder.expect(0, "align --data data --strategy refined --ancestors --tree-out data/tree.nwk");
    assert!(!aligned.contains('T') && aligned.contains(">root_\n"), "{aligned}");
    let tree = folder.read("data/tree.nwk");
    assert!(["root:", "a:", "a_2:", "a_copy2:", ")root_;"].iter().all(|name| tree.contains(name)), "{tree}");
    folder.expect(0, "align --data data --tree-out data/tree.nwk");
    folder.refuses("align --data data --out data/rna.fa", &["rna.fa", "an input"]);
}
