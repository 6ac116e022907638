//! The commands. Each is a module with a `Flags` struct, and a `run` function that calls the library and prints.

mod align;
mod check;
mod compare;
mod completions;
mod counts;
mod decode;
mod ehmm;
mod export;
mod models;
mod profile;
mod score;
mod simulate;
mod train;

/// Defines the subcommands and runs them, from one list of variants and their modules.
macro_rules! commands {
    ($($(#[$help:meta])* $variant:ident: $module:ident,)*) => {
        #[derive(clap::Subcommand)]
        pub enum Command {
            $($(#[$help])* $variant($module::Flags),)*
        }

        impl Command {
            pub fn run(self, context: &super::Context) -> branchhmm::Result<()> {
                match self {
                    $(Self::$variant(flags) => $module::run(flags, context),)*
                }
            }
        }
    };
}

commands! {
    /// Simulate alignments from a process, a scenario file or a model
    Simulate: simulate,
    /// Fit a model and save it
    Train: train,
    /// Print the log-likelihood of the data
    Score: score,
    /// Print the expected counts of every transition and emission
    Counts: counts,
    /// Rank several models on the same data
    Compare: compare,
    /// Align pairs or families, or sequences to a profile
    Align: align,
    /// Find which states wrote single sequences: paths, intervals and posteriors
    Decode: decode,
    /// Make a profile HMM from an alignment, or at a given length
    Profile: profile,
    /// Build the Evolutionary HMM of a model on a tree, and find histories with it
    Ehmm: ehmm,
    /// Validate and describe a model
    Check: check,
    /// List the built-in models and scenarios, or print one
    Models: models,
    /// Write a model for another tool
    Export: export,
    /// Print a script that completes commands and flags in a shell
    Completions: completions,
}
