use branchhmm::simulate::Scenario;
use branchhmm::{Alphabet, Model};

use crate::common::*;

const GENES: &str = ">a\nATGGCTAAACTGTTCGATCGTTGGTATCAGTAA\n>b t=0.2\nATGGCGAGATTATTTGAACGTTGCTACCAGTGA\n";

fn uneven(mut model: Model) -> Model {
    model.set("pi_first", &[0.3, 0.2, 0.4, 0.1]).unwrap();
    model.set("pi_third", &[0.1, 0.4, 0.3, 0.2]).unwrap();
    model.set("omega", &[0.2]).unwrap();
    model
}

fn of_whole_codons(name: &str, process: &str) -> Model {
    let mut model = model(name, &[]).with_alphabet(&Alphabet::Codon(1)).unwrap();
    model.set_substitution(process).unwrap();
    uneven(model)
}

#[test]
fn the_two_processes_have_the_rates_of_their_definitions() {
    let names = Alphabet::Codon(1).residues();
    let at = |name: &str| names.iter().position(|codon| codon == name).unwrap();
    // From GCA: a silent transition, a silent transversion, and a transition that changes the amino acid.
    for (process, expected) in [
        ("MG94", [2.0 * 0.3, 0.4, 2.0 * 0.2 * 0.3]),
        ("GY94", [2.0 * 0.4 * 0.3, 0.4 * 0.4, 2.0 * 0.2 * 0.3 * 0.1]),
    ] {
        let table =
            &of_whole_codons("gapless", process).matrices(&Alphabet::Codon(1), 1e-6).unwrap().tables["M"];
        let rates = ["GCG", "GCC", "ACA"].map(|to| table[[at("GCA"), at(to)]]);
        (0..3).for_each(|index| assert_near(rates[index] / rates[1], expected[index] / expected[1], 1e-5));
        assert!(table[[at("GCA"), at("ACG")]] < 1e-12);
    }
}

#[test]
fn without_gaps_the_bases_multiply_to_the_probability_of_the_codons() {
    let mut by_base = uneven(model("codon", &[("lambda", 0.0), ("mu", 0.0), ("frameshift", 1e-300)]));
    // A rate is for each base in one model, and for each codon in the other.
    by_base.set("s", &[1.0 / 3.0]).unwrap();
    let (whole, genes) =
        (of_whole_codons("gapless", "GY94"), GENES.replace("TAA\n", "\n").replace("TGA\n", "\n"));
    let [of_bases, of_codons] =
        [&by_base, &whole].map(|model| score(model, &read_for(model, &genes).unwrap()));
    // Stops take a little of the probability.
    assert_near(of_bases, of_codons, 1e-4);
    assert!(of_codons < -15.0);
}

#[test]
fn the_model_of_bases_sums_to_one_over_all_descendants() {
    let model = uneven(model("codon", &[("lambda", 0.02), ("x", 0.0), ("mu", 0.3), ("frameshift", 0.02)]));
    let mut text = String::new();
    for length in 0..=6 {
        for word in 0..4usize.pow(length) {
            let bases = String::from_iter((0..length).map(|place| b"ACGT"[word >> (2 * place) & 3] as char));
            text += &format!(">p/ancestor\nTGG\n>p/descendant t=0.3\n{bases}\n");
        }
    }
    let scores = branchhmm::counts::score(&model, &fasta(&text), &Default::default()).unwrap();
    let total: f64 = scores.records.iter().map(|pair| pair.log_likelihood.exp()).sum();
    // The rest is in longer descendants, which take two insertions.
    assert!((0.998..1.0).contains(&total), "{total}");
}

#[test]
fn rates_are_recovered_base_by_base_and_from_a_process_on_whole_codons() {
    let mut scenario =
        sized(Scenario::from_model(uneven(model("codon", &[("frameshift", 0.005)]))), 150, 450);
    scenario.set_times(&[0.1, 0.5]).unwrap();
    assert!(assert_recovered(&train(&model("codon", &[]), &simulate(&scenario), |_| {})) >= 20);

    let folder = Folder::new();
    let codons = "--alphabet codon --genetic-code 2 --substitution MG94";
    folder.expect(0, &format!("simulate --process long-indel {codons} --set omega=0.1 --set kappa=4 --pairs 100 --length 100 -o sims"));
    for flags in [
        format!("--model long-indel {codons}"),
        "--model codon --genetic-code 2 --substitution MG94".to_owned(),
    ] {
        let fit = folder.json(&format!("train {flags} --data sims"));
        for (name, truth) in [("omega", 0.1), ("kappa", 4.0)] {
            let [estimate, error] =
                ["estimate", "std_error"].map(|field| fit["parameters"][name][field].as_f64().unwrap());
            assert!(error < 0.1 * truth);
            assert_near(estimate, truth, 4.0 * error);
        }
    }
    folder
        .refuses("train --model codon --data sims", &["stop codon TGA", "genetic code 1", "--genetic-code"]);
}

#[test]
fn a_frameshift_is_placed_and_a_broken_gene_may_come_first_in_a_family() {
    let folder = Folder::new();
    let [intact, silent, shifted] = [
        "ATGGCTAAACTGTTCGATCGTTGGTATCAGGGTACCTAA",
        "ATGGCGAAGTTATTTGACAGATGGTACCAAGGCACGTAA",
        "ATGGCCAAGCTCTTTGACCGCTGTACCAAGGAACATAA",
    ];
    folder.write("pair.fa", format!(">a\n{intact}\n>b\n{shifted}\n"));
    let aligned = folder.expect(0, "align --model codon --data pair.fa").0;
    assert_eq!(
        (rows(&aligned)[0], rows(&aligned)[1].iter().filter(|&&letter| letter == b'-').count()),
        (intact.as_bytes(), 1)
    );
    folder.write("family.fa", format!(">b\n{shifted}\n>a\n{intact}\n>c\n{silent}\n"));
    let (aligned, said) = folder.expect(0, "align --model codon --data family.fa");
    assert_eq!(rows(&aligned)[1..], [intact.as_bytes(), silent.as_bytes()]);
    assert!(
        rows(&aligned)[0].ends_with(b"TACCAAGGAACATAA") && said.contains("`b` has 38 bases"),
        "{aligned}{said}"
    );
    folder.refuses("align --model codon --data family.fa --strategy refined", &["--strategy consistency"]);
}

#[test]
fn whole_codons_are_written_back_as_the_bases_that_came_in() {
    let folder = Folder::new();
    folder
        .write("family.fa", ">a\natgGCTAAACTNTTCGATTAA\n>b\nATGGCGCTGTTTGACTGA\n>c\nATGGCAAAGCTGTTTGATTAG\n");
    for strategy in ["consistency", "refined"] {
        folder.expect(
            0,
            &format!("align --alphabet codon --data family.fa --strategy {strategy} --out aligned.fa"),
        );
        assert_eq!(
            rows(&folder.read("aligned.fa"))[..2],
            [b"atgGCTAAACTNTTCGATTAA", b"ATGGCG---CTGTTTGACTGA"]
        );
    }
    folder.write("tree.nwk", "((a:0.1,b:0.1):0.1,c:0.2);");
    let found =
        folder.json("ancestors -m long-indel --alphabet codon -d aligned.fa --tree tree.nwk --report a.html");
    let (ancestor, event) = (&found["families"][0]["ancestors"][1], &found["families"][0]["events"][0]);
    assert!(
        ancestor["row"].as_str().unwrap().starts_with("ATGGC")
            && ancestor["present"].as_array().unwrap().len() == 21
    );
    assert_eq!((&event["start"], &event["end"]), (&7.into(), &9.into()));
    folder.expect(0, "train -m affine --alphabet codon -d aligned.fa --pairing all --iterations 2 --no-std-errors --report fit.html");
    assert!(
        folder.json("counts -m affine.trained.ron -d aligned.fa")["alphabet"]
            .as_str()
            .unwrap()
            .starts_with("AAA AAC")
    );
}

#[test]
fn ancestors_end_with_the_stop_of_the_genes_below_them() {
    let folder = Folder::new();
    let ends = [("a", "TAA"), ("b", "taa"), ("c", "TGA"), ("d", "TGA"), ("e", "TGA")];
    let genes = String::from_iter(ends.map(|(name, stop)| format!(">{name}\nATGGCTAAACTG{stop}\n")));
    folder.write("genes.fa", &genes);
    folder.write("tree.nwk", "((a:0.1,b:0.1):0.1,(c:0.1,(d:0.1,e:0.1):0.1):0.1);");
    let flags = "-m affine --alphabet codon -d genes.fa --tree tree.nwk";
    let sampled = &folder.json(&format!("ancestors {flags} --alignment homology"))["families"][0];
    let refined = &folder.json(&format!("align {flags} --strategy refined"))["alignments"][0]["history"];
    for found in [sampled, refined] {
        let ancestors = found["ancestors"].as_array().unwrap();
        let stops = Vec::from_iter(ancestors.iter().map(|one| &one["row"].as_str().unwrap()[12..]));
        assert_eq!(stops, ["TGA", "TAA", "TGA", "TGA"]);
        assert!((ancestors[0]["posteriors"][13][0].as_f64().unwrap() - 0.4).abs() < 1e-6);
    }
    // In the mitochondria of vertebrates, TGA is tryptophan.
    let found = folder.json(&format!("ancestors {flags} --alignment homology --genetic-code 2"));
    assert!(found["families"][0]["ancestors"][0]["posteriors"][13][0].as_f64().unwrap() < 0.3);
}

#[test]
fn a_gap_inside_a_codon_is_harmless_if_the_alignment_is_ignored() {
    let folder = Folder::new();
    let gapped = ">a\nATGGCTAAACTG\n>b\nATGG---AACTG\n>c\nATGGCTAAGCTG\n";
    folder.write("gapped.fa", gapped);
    folder.write("bare.fa", gapped.replace('-', ""));
    folder.write("old.fa", ">x\nATGGCTAAACTG\n>y\nATGGCC---CTG\n");
    for (command, field) in [
        ("align -d", "alignments"),
        ("align -d old.fa --alignment ignore --add", "alignments"),
        ("score --alignment ignore --pairing all -d", "log_likelihood"),
    ] {
        let result =
            |file| folder.json(&format!("{command} {file} -m affine --alphabet codon"))[field].clone();
        assert!(result("gapped.fa") == result("bare.fa") && !result("bare.fa").is_null(), "{command}");
    }
    for command in
        ["align --band 2", "align --alignment ignore --add bare.fa", "ancestors --alignment ignore"]
    {
        folder.refuses(&format!("{command} -m affine --alphabet codon -d gapped.fa"), &["columns 4 to 6"]);
    }
}

#[test]
fn what_is_not_a_gene_is_refused_with_its_place() {
    let folder = Folder::new();
    folder.write("genes.fa", GENES);
    folder.write("tree.nwk", "(a:0.1,b:0.1);");
    folder.write("short.fa", GENES.replace("CAGTAA", "CAGT"));
    folder.write("stop.fa", GENES.replace("GCTAAA", "GCTTAA"));
    folder.write("split.fa", ">a\nATGG---CTAAA\n>b\nATGGCAGCTAAA\n");
    for flags in ["train -m codon", "align -m codon", "score -m affine --alphabet codon"] {
        folder.refuses(
            &format!("{flags} -d short.fa"),
            &["short.fa:1", "`a` has 31 bases", "not a multiple of three"],
        );
        folder.refuses(&format!("{flags} -d stop.fa"), &["stop.fa:1", "stop codon TAA", "at base 7"]);
    }
    folder.expect(0, "score -m codon -d split.fa");
    folder.refuses("score -m affine --alphabet codon -d split.fa", &["columns 4 to 6", "`codon`"]);
    folder.refuses("score -m codon -d genes.fa --tree tree.nwk", &["on a tree", "--alphabet codon"]);
    folder.refuses("discover -m codon -d long-indel", &["base by base", "--alphabet codon"]);
    folder.refuses("simulate -m codon --length 100", &["multiple of three", "--length"]);
    for flags in ["-m codon", "-m affine --alphabet codon"] {
        folder.refuses(&format!("score {flags} --genetic-code 7 -d genes.fa"), &["no genetic code 7"]);
        folder.refuses(&format!("simulate {flags} --genetic-code 7"), &["no genetic code 7"]);
    }
    folder.refuses("profile --alphabet codon -d genes.fa", &["only for Branch models"]);
}
