//! Recovers rates from pairs made by another simulator: INDELible (Debian's `indelible`).

#[expect(dead_code, reason = "the data here do not come from a scenario")]
mod common;

use branchhmm::counts::AlignmentMode;
use branchhmm::data::{Pairing, ReadOptions, Times};
use branchhmm::{Alphabet, Dataset, Model, fit};
use common::{Result, run};

const TIME: f64 = 0.3;

struct Case {
    model: &'static str,
    /// INDELible's length distributions: a negative binomial with r = 1 is geometric.
    lengths: &'static str,
    truth: &'static [(&'static str, f64)],
}

const CASES: [Case; 2] = [
    Case { model: "tkf91", lengths: "[indelmodel] NB 0.0000001 1", truth: &[] },
    Case {
        model: "long-indel",
        lengths: "[insertmodel] NB 0.6 1 [deletemodel] NB 0.4 1",
        truth: &[("x", 0.6), ("y", 0.4)],
    },
];
const RATES: [(&str, f64); 4] = [("lambda", 0.05), ("mu", 0.08), ("s", 1.0), ("kappa", 3.0)];

/// The first leaf has a branch of length 0, so it is the ancestor.
fn control(lengths: &str) -> String {
    format!(
        "[TYPE] NUCLEOTIDE 1\n[SETTINGS] [output] FASTA [randomseed] 1\n\
         [MODEL] m [submodel] HKY 3.0 [statefreq] 0.4 0.3 0.2 0.1 {lengths} [insertrate] 0.05 [deleterate] 0.08\n\
         [TREE] t (a:0.0,b:{TIME});\n[PARTITIONS] p [t m 1000]\n[EVOLVE] p 200 out\n"
    )
}

fn main() -> Result<()> {
    println!(
        "| model | alignment | parameter | true | estimate | standard error |\n| --- | --- | --- | --- | --- | --- |"
    );
    for case in CASES {
        let folder = tempfile::tempdir()?;
        std::fs::write(folder.path().join("control.txt"), control(case.lengths))?;
        run("indelible", &[], folder.path())?;
        let mut reading = ReadOptions::default();
        (reading.pairing, reading.times) = (Some(Pairing::Consecutive), Times::Fixed(TIME));
        let data = Dataset::read(&[folder.path().join("out_TRUE.fas")], &reading)?;
        let mut model = Model::load(case.model)?.with_alphabet(&Alphabet::Dna)?;
        model.set_substitution("HKY85")?;
        for alignment in [AlignmentMode::Homology, AlignmentMode::Ignore] {
            let mut options = fit::Options::default();
            options.likelihood.alignment = Some(alignment);
            let fit = fit::train(&model, &data, &options, &|_| {})?;
            for (name, truth) in RATES.iter().chain(case.truth) {
                let found = fit.estimate(name).ok_or("a parameter is missing")?;
                let error = found.std_error.ok_or("a parameter has no standard error")?;
                println!(
                    "| `{}` | `{alignment}` | {name} | {truth} | {:.4} | {error:.4} |",
                    case.model, found.estimate
                );
            }
        }
    }
    Ok(())
}
