//! Flags that `train` and `compare` share.

use branchhmm::counts;
use branchhmm::data::Weighting;
use branchhmm::fit::{Knots, Method, Options};
use clap::{Args, value_parser};

use super::{Choices, choice, non_negative};
use crate::cli::Context;

const METHODS: Choices<Method> = &[
    ("lbfgs", "quasi-Newton, with exact gradients", Method::Lbfgs),
    ("em", "accelerated expectation-maximisation", Method::Em),
];

pub const WEIGHTINGS: Choices<Weighting> = &[
    ("sequences", "each sequence, however many pairs it is in", Weighting::Sequences),
    ("families", "each family, however large", Weighting::Families),
    ("pairs", "each pair", Weighting::Pairs),
];

#[derive(Args)]
#[command(next_help_heading = "Training")]
pub struct TrainingFlags {
    /// How to seek the optimum [default: lbfgs]
    #[arg(long, value_name = "M", value_parser = choice(METHODS))]
    pub method: Option<Method>,
    /// What counts once in the objective
    #[arg(long, value_name = "W", value_parser = choice(WEIGHTINGS), default_value_t = Options::default().weighting)]
    weights: Weighting,
    /// The most iterations
    #[arg(long, value_name = "N", default_value_t = Options::default().iterations)]
    iterations: usize,
    /// Stop when a round of iterations gains less than this, in nats
    #[arg(long, value_name = "X", value_parser = non_negative, default_value_t = Options::default().tolerance)]
    tolerance: f64,
    /// The weak prior's worth, in observations for each row or parameter
    #[arg(long, value_name = "X", value_parser = non_negative, default_value_t = Options::default().prior_weight)]
    prior_weight: f64,
    /// Switch the weak prior off
    #[arg(long, conflicts_with = "prior_weight")]
    no_prior: bool,
    /// Random starts to try beside the model's own
    #[arg(long, value_name = "N", default_value_t = Options::default().restarts)]
    restarts: usize,
    /// Let free rows vary with time at up to N knots; 1 adds no curves [default: 3 if the times differ]
    #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(0..=20))]
    knots: Option<u8>,
    /// Fill the whole table of a long unaligned pair in every iteration, not only the cells that matter
    #[arg(long)]
    full_matrix: bool,
    /// Keep a root whose length is the equilibrium of the rates, as in tkf91, instead of giving it a length of its own
    #[arg(long)]
    keep_root: bool,
}

impl TrainingFlags {
    pub fn options(&self, likelihood: counts::Options, context: &Context) -> Options {
        let mut options = Options::default();
        options.likelihood = likelihood;
        options.weighting = self.weights;
        options.method = self.method.unwrap_or_default();
        options.iterations = self.iterations;
        options.tolerance = self.tolerance;
        options.prior_weight = if self.no_prior { 0.0 } else { self.prior_weight };
        options.restarts = self.restarts;
        options.full_matrix = self.full_matrix;
        options.keep_root = self.keep_root;
        options.knots = self.knots.map_or(Knots::Automatic, |knots| Knots::AtMost(knots.into()));
        options.seed = context.seed.unwrap_or(options.seed);
        options
    }
}
