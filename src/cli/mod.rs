//! The command line.

mod advice;
mod commands;
mod context;
mod flags;
mod memory;
mod outputs;
mod table;

use branchhmm::Error;
use clap::{CommandFactory, Parser};

use self::context::Context;
use self::table::{monte_carlo_note, table};

/// Train Branch HMMs: the transducers that model evolution along one branch of a tree
#[derive(Parser)]
#[command(version, arg_required_else_help = true, max_term_width = 110)]
#[command(after_help = "Example:\n  branchhmm train --model affine.ron --data long-indel.ron")]
struct Cli {
    #[command(subcommand)]
    command: commands::Command,
    #[command(flatten)]
    context: Context,
}

pub fn main() -> std::process::ExitCode {
    let Cli { command, mut context } = Cli::parse();
    context.definition = Cli::command();
    let pool = rayon::ThreadPoolBuilder::new().num_threads(context.threads.map_or(0, usize::from)).build();
    let pool = pool.map_err(|error| Error::new(format!("cannot start threads: {error}")));
    context.finish(pool.and_then(|pool| pool.install(|| command.run(&context))))
}
