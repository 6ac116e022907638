//! What every command is given: the general flags, and the console.

use std::fmt::Display;
use std::io::{BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use branchhmm::counts::Inference;
use branchhmm::fit::Fit;
use branchhmm::{Dataset, Error, Model, Result};
use clap::{Args, value_parser};

use super::console::{Console, Print};

#[derive(Args)]
#[command(next_help_heading = "General")]
pub struct GeneralFlags {
    /// Print the results as one JSON object
    #[arg(long, global = true)]
    json: bool,
    /// Print only results and errors
    #[arg(long, short, global = true)]
    quiet: bool,
    /// Threads to use; results do not depend on it [default: one for each core]
    #[arg(long, global = true, hide_short_help = true, value_name = "N", value_parser = value_parser!(u16).range(0..=1024))]
    pub threads: Option<u16>,
    /// Seed of all random numbers, a scenario's included [default: 1, or the scenario's]
    #[arg(long, global = true, hide_short_help = true, value_name = "N")]
    seed: Option<u64>,
}

/// The failures that have an exit status of their own.
#[derive(Clone, Copy)]
pub enum Ending {
    /// The flags do not go together.
    Misuse,
    /// The reader of the results has gone, as `head` does. That is no failure.
    PipeClosed,
}

pub struct Context<'a> {
    pub json: bool,
    quiet: bool,
    pub seed: Option<u64>,
    /// Gives the whole command line, for `completions`.
    pub definition: fn() -> clap::Command,
    console: &'a dyn Console,
    pub ending: OnceLock<Ending>,
}

impl<'a> Context<'a> {
    pub fn new(flags: &GeneralFlags, definition: fn() -> clap::Command, console: &'a dyn Console) -> Self {
        Self {
            json: flags.json,
            quiet: flags.quiet,
            seed: flags.seed,
            definition,
            console,
            ending: OnceLock::new(),
        }
    }

    /// The error for flags that do not go together.
    pub fn misuse(&self, message: &str) -> Error {
        self.ending.get_or_init(|| Ending::Misuse);
        Error::new(message)
    }

    /// Prints `value` as JSON, or else the `text` for people.
    pub fn report(&self, value: &impl serde::Serialize, text: impl FnOnce() -> String) -> Result<()> {
        if !self.json {
            return self.print(&text());
        }
        // Many small writes are much quicker into a buffer whose type is known.
        self.print_with(&|out| {
            let mut out = BufWriter::new(out);
            match self.console.is_for_program() {
                true => serde_json::to_writer(&mut out, value)?,
                false => serde_json::to_writer_pretty(&mut out, value)?,
            }
            writeln!(out).and_then(|()| out.flush())
        })
    }

    pub fn print(&self, text: &str) -> Result<()> {
        self.print_with(&|out| out.write_all(text.as_bytes()))
    }

    fn print_with(&self, print: Print<'_>) -> Result<()> {
        self.console.print(print).map_err(|cause| {
            if cause.kind() == ErrorKind::BrokenPipe {
                self.ending.get_or_init(|| Ending::PipeClosed);
            }
            Error::new(format!("cannot write to standard output: {cause}"))
        })
    }

    pub fn say(&self, line: impl Display) {
        if !self.quiet {
            self.console.say(&line);
        }
    }

    pub fn warn(&self, warnings: impl IntoIterator<Item = impl Display>) {
        warnings.into_iter().filter(|_| !self.quiet).for_each(|warning| self.console.warn(&warning));
    }

    pub fn note(&self, notes: &[String]) {
        notes.iter().for_each(|note| self.say(format!("note: {note}")));
    }

    pub fn progress(&self, step: impl Display) {
        if !self.quiet {
            self.console.progress(&step);
        }
    }

    /// Says how the data were read.
    pub fn describe(&self, data: &Dataset, details: &str) {
        self.say(format!("read {}{details}", data.summary()));
        self.warn(data.warnings());
    }

    /// The file for a trained model of this name, unless the console takes it instead.
    pub fn model_path(&self, out: Option<PathBuf>, name: &str) -> Option<PathBuf> {
        out.or_else(|| (!self.console.is_for_program()).then(|| trained_path(name)))
    }

    /// Hands a trained model to a console that takes it.
    pub fn offer(&self, model: &Model) {
        self.console.take_model(model);
    }

    /// Gives a fit's notes and warnings, and says where its model is.
    pub fn conclude_fit(&self, fit: &Fit, saved: Option<&Path>) {
        self.note(&Vec::from_iter(fit.notes.iter().filter(|note| !fit.warnings.contains(note)).cloned()));
        self.warn(&fit.warnings);
        self.offer(&fit.model);
        saved.iter().for_each(|saved| self.say(format!("saved {}", saved.display())));
    }

    /// Says which engine gave a result on a tree. Only a sampled one has an error.
    pub fn name_inference(&self, data: &Dataset, monte_carlo_error: Option<f64>) {
        if data.is_on_tree() {
            self.say(format!(
                "inference: {}",
                if monte_carlo_error.is_some() { Inference::Sampled } else { Inference::Exact }
            ));
        }
    }
}

/// Where a trained model goes by default. Its name may come from a file, so it must not lead out of the working folder.
fn trained_path(name: &str) -> PathBuf {
    let name = name.replace(|letter: char| !letter.is_alphanumeric() && !"-_+.".contains(letter), "_");
    format!("{}.trained.ron", name.trim_start_matches(['.', '-'])).into()
}
