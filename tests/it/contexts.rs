use branchhmm::counts::{self, AlignmentMode, Engine};
use branchhmm::{Alphabet, Model};
use rand::{RngExt, SeedableRng};

use crate::common::*;

/// Pairs at t = 0.1 from a simulator of the test's own. `evolve` writes the columns for one position of the ancestor.
fn planted(pairs: usize, evolve: impl Fn(&[u8], usize, &mut dyn FnMut() -> f64) -> Vec<[u8; 2]>) -> String {
    let mut random = chacha20::ChaCha8Rng::seed_from_u64(3);
    let mut pair = |_| {
        let ancestor = Vec::from_iter((0..400).map(|_| b"ACGT"[random.random_range(0..4)]));
        let columns = Vec::from_iter(
            (0..400).flat_map(|position| evolve(&ancestor, position, &mut || random.random())),
        );
        let [above, below] =
            [0, 1].map(|side| String::from_iter(columns.iter().map(|column| char::from(column[side]))));
        format!(">p/ancestor\n{above}\n>p/descendant t=0.1\n{below}\n")
    };
    (0..pairs).map(&mut pair).collect()
}

fn assert_found(fit: &branchhmm::fit::Fit, label: &str, truth: f64) {
    let estimate = fit.estimate(label).unwrap();
    assert!(estimate.std_error.unwrap() < 0.15 * truth, "{estimate:?}");
    assert_near(estimate.estimate, truth, 3.0 * estimate.std_error.unwrap());
}

#[test]
fn a_planted_cpg_rate_is_recovered() {
    // Event by event: transitions are as likely as both transversions together, or 10 times as likely at a CpG.
    let text = planted(300, |ancestor, position, uniform| {
        let is_cpg = ancestor[position.saturating_sub(1)..].starts_with(b"CG")
            || ancestor[position..].starts_with(b"CG");
        let (rate, transitions) = if is_cpg { (6.0, 10.0 / 11.0) } else { (1.0, 0.5) };
        let (mut base, mut time) =
            (b"ACGT".iter().position(|&base| base == ancestor[position]).unwrap(), 0.1);
        while {
            time += uniform().ln() / rate;
            time > 0.0
        } {
            base ^= if uniform() < transitions { 2 } else { 1 + 2 * usize::from(uniform() < 0.5) };
        }
        vec![[ancestor[position], b"ACGT"[base]]]
    });
    let fit = train(&model("cpg-decay", &[]), &fasta(&text), |options| {
        options.likelihood = mode(AlignmentMode::Homology)
    });
    for (label, truth) in [("cpg", 6.0), ("kappa_cpg", 20.0), ("s", 1.0), ("kappa", 2.0)] {
        assert_found(&fit, label, truth);
    }
}

#[test]
fn planted_homopolymer_errors_are_recovered() {
    let text = planted(120, |ancestor, position, uniform| {
        let (base, is_same) = (ancestor[position], |other: &&u8| **other == ancestor[position]);
        let run = ancestor[..position].iter().rev().take_while(is_same).count()
            + ancestor[position..].iter().take_while(is_same).count();
        let (deletes, repeats) =
            if run >= 3 { (if run >= 5 { 0.2 } else { 0.06 }, 0.05) } else { (0.01, 0.01) };
        match uniform() < deletes {
            true => vec![[base, b'-']],
            false => {
                [[base, base]].into_iter().chain((uniform() < repeats).then_some([b'-', base])).collect()
            }
        }
    });
    // Here a deletion is as likely after a gap as anywhere else.
    let written = model("homopolymer", &[]).to_string();
    let written = written.replace(r#""D": {"WD": 1}"#, r#""D": {"WD": 0.01, "W": 0.99}"#);
    let independent = Model::from_ron(&written.replace(r#""WI": 0.7"#, r#""WI": 0.01, "W": 0.69"#)).unwrap();
    let fit = train(&independent, &fasta(&text), |options| options.likelihood = mode(AlignmentMode::Exact));
    for (label, truth) in
        [("W | long run->D", 0.2), ("W | run->D", 0.06), ("W->D", 0.01), ("M | run->I", 0.05)]
    {
        assert_found(&fit, label, truth);
    }
    assert!(fit.estimate("inserted[GG]").unwrap().estimate > 0.99);
}

#[test]
fn every_engine_and_band_reads_the_same_contexts() {
    let text = ">a\nATGCGCGAAAAAACGNCGTTTCGA\n>b t=0.3\nATGTGCAAAAACGACGRTTTTCA\n".repeat(20);
    for name in ["cpg-decay", "homopolymer", "codon"] {
        let (model, data) = (model(name, &[]), fasta(&text));
        let counted = |change: fn(&mut counts::Options)| {
            let mut options = counts::Options::default();
            options.joint = true;
            change(&mut options);
            counts::counts(&model, &data, &options).unwrap()
        };
        let plain = counted(|options| options.engine = Engine::Plain);
        for fast in [counted(|_| {}), counted(|options| options.adaptive_band = true)] {
            assert_near(fast.log_likelihood, plain.log_likelihood, 1e-8);
            for (fast, plain) in fast.emissions.values().zip(plain.emissions.values()) {
                fast.flattened()
                    .into_iter()
                    .zip(plain.flattened())
                    .for_each(|(fast, plain)| assert_near(fast, plain, 1e-6));
            }
        }
    }
}

#[test]
fn faulty_contexts_are_refused_at_their_line() {
    let (folder, text) = (with_family(3, 30), model("cpg-decay", &[]).to_string());
    for (old, new, words) in [
        ("\"(C)G\"", "\"CG\"", "does not mark a residue"),
        ("\"(C)G\"", "\"(C)E\"", "`E`, which is not in the alphabet"),
        ("\"M | CpG\"", "\"D | CpG\"", "must be a Match state"),
        ("\"M | CpG\"", "\"M | CG\"", "`CG` is not in `classes`"),
        ("\"I\": {\"I\"", "\"I | CpG\": {\"I\": 1}, \"I\": {\"I\"", "not a Wait, Match or Delete state"),
        ("Insert(\"pi\")", "Insert(\"D\")", "no equilibrium"),
    ] {
        assert!(text.contains(old), "{old}");
        folder.write("m.ron", text.replace(old, new));
        folder.refuses("check m.ron", &["m.ron:", words]);
    }
    folder.refuses("score -m cpg-decay -d family.fa --tree tree.nwk", &["neighbours", "on a tree"]);
    folder.refuses("export -m homopolymer --format machine-boss", &["neighbours"]);
    folder.expect(0, "simulate -m cpg-decay --tree tree.nwk --families 1");
    let mut table = model("cpg-decay", &[]);
    table.set_substitution("TABLE").unwrap();
    assert_eq!(Vec::from_iter(table.matrices(&Alphabet::Dna, 0.5).unwrap().tables.keys()), ["M", "M | CpG"]);
}
