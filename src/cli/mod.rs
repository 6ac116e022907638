//! The command line. The Python package compiles this module too, and runs its commands with a console of its own.

mod advice;
mod commands;
pub mod console;
mod context;
mod flags;
mod help;
mod memory;
mod outputs;
mod table;

use std::ffi::OsString;

use branchhmm::{Error, Task};
use clap::{CommandFactory, FromArgMatches, Parser};

use self::console::{Console, Terminal};
use self::context::{Context, Ending, GeneralFlags};
pub use self::flags::ALPHABETS;
use self::table::{monte_carlo_note, table};

/// Train Branch HMMs: the transducers that model evolution along one branch of a tree
#[derive(Parser)]
#[command(name = "branchhmm", version, arg_required_else_help = true, max_term_width = 110)]
#[command(after_help = "Example:\n  branchhmm train --model affine.ron --data long-indel.ron")]
pub struct Cli {
    #[command(subcommand)]
    command: commands::Command,
    #[command(flatten)]
    general: GeneralFlags,
}

impl Cli {
    /// Runs the command. A failure comes with its exit status, and its advice names flags.
    pub fn run(self, console: &dyn Console, task: &Task) -> Result<(), (Error, u8)> {
        let context = Context::new(&self.general, definition, console);
        let outcome = task.run(self.general.threads.map_or(0, usize::from), || self.command.run(&context));
        match (outcome, context.ending.get()) {
            (Ok(()), _) | (_, Some(Ending::PipeClosed)) => Ok(()),
            (Err(error), Some(Ending::Misuse)) => Err((error, 2)),
            (Err(error), None) => Err((error.rename_in_help(advice::flag_for), 1)),
        }
    }
}

fn definition() -> clap::Command {
    help::arranged(Cli::command())
}

/// The program, given its name and arguments. Returns its exit status.
pub fn main(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    let terminal = Terminal::default();
    let cli =
        Cli::from_arg_matches(&definition().get_matches_from(arguments)).unwrap_or_else(|error| error.exit());
    let outcome = cli.run(&terminal, &Task::default());
    terminal.clear_progress();
    let Err((error, status)) = outcome else { return 0 };
    terminal.say(&format_args!("error: {error}"));
    status
}
