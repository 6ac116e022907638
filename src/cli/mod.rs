//! The command line. Each command parses its flags, calls the library, and prints.

mod advice;
mod align;
mod check;
mod compare;
mod completions;
mod console;
mod counts;
mod decode;
mod ehmm;
mod export;
mod flags;
mod history_flags;
mod models;
mod outputs;
mod profile;
mod resume_flags;
mod score;
mod sequence_flags;
mod simulate;
mod table;
mod time_files;
mod train;
mod training_flags;

use std::process::ExitCode;

use branchhmm::{Error, Result};
use clap::{Parser, Subcommand};

use self::console::Console;

/// Train Branch HMMs: the transducers that model evolution along one branch of a tree
#[derive(Parser)]
#[command(version, arg_required_else_help = true, max_term_width = 110)]
#[command(after_help = "Example:\n  branchhmm train --model affine.ron --data long-indel.ron")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print the results as one JSON object
    #[arg(long, global = true, help_heading = "General")]
    json: bool,
    /// Print only results and errors
    #[arg(long, short, global = true, help_heading = "General")]
    quiet: bool,
    /// Threads to use; results do not depend on it [default: one for each core]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(0..=1024), help_heading = "General")]
    threads: Option<u16>,
    /// Seed of all random numbers, a scenario's included [default: 1, or the scenario's]
    #[arg(long, global = true, value_name = "N", help_heading = "General")]
    seed: Option<u64>,
}

#[derive(Subcommand)]
enum Command {
    /// Simulate alignments from a process, a scenario file or a model
    Simulate(simulate::Flags),
    /// Fit a model and save it
    Train(train::Flags),
    /// Print the log-likelihood of the data
    Score(score::Flags),
    /// Print the expected counts of every transition and emission
    Counts(counts::Flags),
    /// Rank several models on the same data
    Compare(compare::Flags),
    /// Align pairs or families, or sequences to a profile
    Align(align::Flags),
    /// Find which states wrote single sequences: paths, intervals and posteriors
    Decode(decode::Flags),
    /// Make a profile HMM from an alignment, or at a given length
    Profile(profile::Flags),
    /// Build the Evolutionary HMM of a model on a tree, and find histories with it
    Ehmm(ehmm::Flags),
    /// Validate and describe a model
    Check(check::Flags),
    /// List the built-in models and scenarios, or print one
    Models(models::Flags),
    /// Write a model for another tool
    Export(export::Flags),
    /// Print a script that completes commands and flags in a shell
    Completions(completions::Flags),
}

/// What every command is given beside its own flags.
struct Context {
    console: Console,
    json: bool,
    seed: Option<u64>,
}

impl Context {
    /// Prints `value` as JSON, or else the `text` for people.
    fn report(&self, value: &impl serde::Serialize, text: impl FnOnce() -> String) -> Result<()> {
        if !self.json {
            return self.console.print(&text());
        }
        self.console.print_with(|out| {
            serde_json::to_writer_pretty(&mut *out, value)?;
            writeln!(out)
        })
    }
}

pub fn main() -> ExitCode {
    let cli = Cli::parse();
    let context = Context { console: Console::new(cli.quiet), json: cli.json, seed: cli.seed };
    let threads = rayon::ThreadPoolBuilder::new().num_threads(cli.threads.map_or(0, usize::from)).build();
    let threads = threads.map_err(|error| Error::new(format!("cannot start threads: {error}")));
    let outcome = threads.and_then(|threads| threads.install(|| run(cli.command, &context)));
    context.console.finish(outcome)
}

fn run(command: Command, context: &Context) -> Result<()> {
    match command {
        Command::Simulate(flags) => simulate::run(flags, context),
        Command::Train(flags) => train::run(flags, context),
        Command::Score(flags) => score::run(flags, context),
        Command::Counts(flags) => counts::run(flags, context),
        Command::Compare(flags) => compare::run(flags, context),
        Command::Align(flags) => align::run(flags, context),
        Command::Decode(flags) => decode::run(flags, context),
        Command::Profile(flags) => profile::run(flags, context),
        Command::Ehmm(flags) => ehmm::run(flags, context),
        Command::Check(flags) => check::run(flags, context),
        Command::Export(flags) => export::run(flags, context),
        Command::Completions(flags) => completions::run(flags, context),
        Command::Models(flags) => models::run(flags, context),
    }
}
