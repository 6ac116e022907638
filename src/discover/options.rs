//! The options of a search, and the progress that it reports.

use std::fmt;
use std::time::Duration;

use super::result::Step;
use crate::Model;
use crate::fit::{self, Knots};
use crate::io::ron_file::Entries;

/// How to search.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Options {
    /// How the final model is trained. The search takes its likelihood, weighting, prior, knots, seed and checkpoint.
    /// By default a row that varies with time has two knots.
    pub training: fit::Options,
    /// No state is split once there are so many match, insert and delete states. The default is 12.
    pub most_states: usize,
    /// After this long, no more changes are tried. The final fit comes on top of it.
    pub time_limit: Option<Duration>,
    /// The name of the new model. The default is `discovered`.
    pub name: String,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            training: Default::default(),
            most_states: 12,
            time_limit: None,
            name: "discovered".to_owned(),
        }
    }
}

impl Options {
    /// More knots would let a model fit the noise in the branch lengths.
    pub(super) fn knots(&self) -> usize {
        if let Knots::AtMost(knots) = self.training.knots { knots } else { 2 }
    }

    /// What decides where a search ends, beside the settings of training.
    pub(super) fn settings(&self, start: &Model) -> Entries<String> {
        let settings = [
            ("start", start.name().to_owned()),
            ("most_states", self.most_states.to_string()),
            ("knots", self.knots().to_string()),
        ];
        settings.into_iter().map(|(name, value)| (name.to_owned(), value)).collect()
    }
}

/// What a search is doing. It displays as a line for the user.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Progress<'a> {
    /// Fitting the model that it starts from.
    Start,
    /// Fitting a change briefly, to see whether it is worth a full trial.
    #[non_exhaustive]
    Screening {
        /// Counted from 1.
        change: usize,
        /// How many there are in this round.
        changes: usize,
    },
    /// Fitting the change that this describes, and scoring it on the held-out families.
    Trying(&'a str),
    /// A change has been kept or rejected.
    Tried(&'a Step),
    /// Training the final model.
    Fit(fit::Progress),
}

impl fmt::Display for Progress<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Start => f.write_str("searching: fitting the start"),
            Self::Screening { change, changes } => {
                write!(f, "searching: screening change {change} of {changes}")
            }
            Self::Trying(change) => write!(f, "searching: trying to {change}"),
            Self::Tried(step) => step.fmt(f),
            Self::Fit(step) => step.fmt(f),
        }
    }
}
