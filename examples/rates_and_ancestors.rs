//! From unaligned sequences in memory to rates on a tree that is built for them, and to their ancestors.

use branchhmm::data::{Grouping, ReadOptions, Rooting};
use branchhmm::{Dataset, Model, ancestors, counts, fit, prepare};

fn main() -> branchhmm::Result<()> {
    let sequences = [
        ("a", "GCATCCAGGTTGACTTGACATTACGGATCCATGA"),
        ("b", "GCATCCAGGTTGACTAGACATTACGGATCCATGA"),
        ("c", "GCTTCCTTGACTTGACATTACGCATCCATGA"),
        ("d", "GCTTCCTTGACTTGTCATTGCATCCATGA"),
    ];
    let mut reading = ReadOptions::default();
    reading.grouping = Grouping::Families;
    let mut data = Dataset::from_sequences(sequences, None, &reading)?;

    // This aligns the family, builds its tree, and roots that.
    let model = Model::load("tkf92")?;
    let options = counts::Options::default();
    prepare::families(std::slice::from_ref(&model), &mut data, &options, &Rooting::Automatic, &|_| {})?;

    let fit = fit::train(&model, &data, &Default::default(), &|_| {})?;
    for rate in &fit.derived.estimates {
        println!("{} = {:.3}, within {:.3?}", rate.label, rate.estimate, rate.interval);
    }
    let reconstruction = ancestors::reconstruct(&fit.model, &data, &options)?;
    for ancestor in &reconstruction.families[0].ancestors {
        println!("{:<6} {}", ancestor.name, ancestor.row);
    }
    Ok(())
}
