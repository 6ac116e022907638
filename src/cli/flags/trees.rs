//! Flags for the likelihood of whole families on trees.

use branchhmm::counts::{self, CornerCutting, Inference, Recursion};
use branchhmm::data::Rooting;
use clap::{Args, value_parser};

use super::{Choices, choice, non_negative};

const CORNER_CUTTINGS: Choices<CornerCutting> = &[
    ("none", "fill the whole table", CornerCutting::None),
    ("band", "stay within --band cells of the diagonal, or else 20", CornerCutting::Band),
    ("first", "judge each sequence by its pair with the first", CornerCutting::First),
    ("previous", "by its pair with the one before", CornerCutting::Previous),
    ("sum", "by the sum over its pairs with all before it", CornerCutting::Sum),
    ("product", "by their product", CornerCutting::Product),
    ("max", "by the greatest of them", CornerCutting::Max),
    ("min", "by the least of them", CornerCutting::Min),
];

const RECURSIONS: Choices<Recursion> = &[
    ("full", "a value for each state", Recursion::Full),
    ("reduced", "Song's, with one value for each cell", Recursion::Reduced),
];

const INFERENCES: Choices<Inference> = &[
    ("exact", "by the Evolutionary HMM, for a few sequences", Inference::Exact),
    ("sampled", "by Markov chain Monte Carlo, for any number", Inference::Sampled),
];

fn below_one(text: &str) -> std::result::Result<f64, &'static str> {
    non_negative(text).ok().filter(|&number| number < 1.0).ok_or("expected a number from 0 to below 1")
}

const ROOTS: Choices<bool> = &[
    ("midpoint", "halfway between the two furthest leaves", true),
    ("given", "where the file has it", false),
];

/// The flags that only sampling uses.
pub const FOR_SAMPLING: [&str; 2] = ["inference", "sweeps"];

/// The flags that place a root.
pub const FOR_ROOTING: [&str; 2] = ["root", "outgroup"];

#[derive(Args)]
#[command(next_help_heading = "Trees")]
#[group(conflicts_with = "pairing")]
pub struct TreeFlags {
    /// How to sum over the ancestors [default: exact, unless that is slow or past a limit]
    #[arg(long, requires = "tree", value_name = "I", value_parser = choice(INFERENCES))]
    inference: Option<Inference>,
    /// The sampler's sweeps for each family; four times as many halve its errors [default: 400, or more for small data]
    #[arg(long, requires = "tree", value_name = "N", value_parser = value_parser!(u32).range(1..))]
    sweeps: Option<u32>,

    /// Where the root goes [default: the midpoint of an unrooted tree, else as given]
    #[arg(long, requires = "tree", value_name = "WHERE", value_parser = choice(ROOTS))]
    root: Option<bool>,
    /// Put the root between these sequences and the rest
    #[arg(long, requires = "tree", value_name = "A,B", value_delimiter = ',', conflicts_with = "root")]
    outgroup: Vec<String>,
    /// Which cells of the table to fill [default: sum, or none for two sequences or a small table]
    #[arg(long, requires = "tree", value_name = "C", value_parser = choice(CORNER_CUTTINGS))]
    corner_cutting: Option<CornerCutting>,
    /// The posterior probability below which corners are cut [default: 1e-6]
    #[arg(long, requires = "tree", value_name = "E", value_parser = below_one)]
    epsilon: Option<f64>,
    /// The recursion for likelihoods [default: reduced where it holds]
    #[arg(long, requires = "tree", value_name = "R", value_parser = choice(RECURSIONS))]
    recursion: Option<Recursion>,
}

impl TreeFlags {
    pub fn apply(&self, options: &mut counts::Options) {
        (options.corner_cutting, options.recursion) = (self.corner_cutting, self.recursion);
        options.inference = self.inference;
        options.sweeps = self.sweeps.map(|sweeps| sweeps as usize);
        options.epsilon = self.epsilon.unwrap_or(options.epsilon);
    }

    pub fn rooting(&self) -> Rooting {
        match self.root {
            Some(true) => Rooting::Midpoint,
            Some(false) => Rooting::AsWritten,
            None if self.outgroup.is_empty() => Rooting::Automatic,
            None => Rooting::Outgroup(self.outgroup.clone()),
        }
    }
}

/// The flags that apply only where the table of a whole tree is filled.
pub const FOR_WHOLE_TREES: [&str; 3] = ["corner_cutting", "epsilon", "recursion"];
