//! What every command is given: the general flags, and the console.
//!
//! Results go to standard output; progress, warnings and errors go to standard error.

use std::fmt::Display;
use std::io::{BufWriter, ErrorKind, IsTerminal, Write};
use std::path::Path;
use std::process::ExitCode;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use branchhmm::counts::Inference;
use branchhmm::fit::Fit;
use branchhmm::{Dataset, Error, Result};
use clap::{Args, value_parser};
use indicatif::ProgressBar;

use super::advice::flag_for;

/// In a log, progress gets a line this often.
const LOG_INTERVAL: Duration = Duration::from_secs(2);

#[derive(Args)]
#[command(next_help_heading = "General")]
pub struct Context {
    /// Print the results as one JSON object
    #[arg(long, global = true)]
    pub json: bool,
    /// Print only results and errors
    #[arg(long, short, global = true)]
    quiet: bool,
    /// Threads to use; results do not depend on it [default: one for each core]
    #[arg(long, global = true, value_name = "N", value_parser = value_parser!(u16).range(0..=1024))]
    pub threads: Option<u16>,
    /// Seed of all random numbers, a scenario's included [default: 1, or the scenario's]
    #[arg(long, global = true, value_name = "N")]
    pub seed: Option<u64>,
    /// The whole command line, for `completions`.
    #[arg(skip)]
    pub definition: clap::Command,
    #[arg(skip)]
    console: Mutex<Console>,
}

#[derive(Default)]
struct Console {
    /// On a terminal, this line shows progress, from the first step on.
    spinner: Option<ProgressBar>,
    last_logged: Option<Instant>,
    /// Whether the reader of standard output has gone, as `head` does. That is no failure.
    pipe_closed: bool,
}

impl Context {
    /// Prints `value` as JSON, or else the `text` for people.
    pub fn report(&self, value: &impl serde::Serialize, text: impl FnOnce() -> String) -> Result<()> {
        if !self.json {
            return self.print(&text());
        }
        self.print_with(&|out| {
            serde_json::to_writer_pretty(&mut *out, value)?;
            writeln!(out)
        })
    }

    pub fn print(&self, text: &str) -> Result<()> {
        self.print_with(&|out| out.write_all(text.as_bytes()))
    }

    fn print_with(&self, write: &dyn Fn(&mut dyn Write) -> std::io::Result<()>) -> Result<()> {
        self.clear_progress();
        let mut out = BufWriter::new(std::io::stdout().lock());
        write(&mut out).and_then(|()| out.flush()).map_err(|cause| {
            self.console().pipe_closed = cause.kind() == ErrorKind::BrokenPipe;
            Error::new(format!("cannot write to standard output: {cause}"))
        })
    }

    pub fn say(&self, line: impl Display) {
        if !self.quiet {
            self.log(&line);
        }
    }

    pub fn warn(&self, warnings: impl IntoIterator<Item = impl Display>) {
        warnings.into_iter().for_each(|warning| self.say(format!("warning: {warning}")));
    }

    pub fn note(&self, notes: &[String]) {
        notes.iter().for_each(|note| self.say(format!("note: {note}")));
    }

    /// Says how the data were read.
    pub fn describe(&self, data: &Dataset, details: &str) {
        self.say(format!("read {}{details}", data.summary()));
        self.warn(data.warnings());
    }

    /// Gives a fit's notes and warnings, and says where its model is.
    pub fn conclude_fit(&self, fit: &Fit, saved: &Path) {
        self.note(&Vec::from_iter(fit.notes.iter().filter(|note| !fit.warnings.contains(note)).cloned()));
        self.warn(&fit.warnings);
        self.say(format!("saved {}", saved.display()));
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

    pub fn progress(&self, step: impl Display) {
        let mut console = self.console();
        if !self.quiet && std::io::stderr().is_terminal() {
            let spinner = console.spinner.get_or_insert_with(ProgressBar::new_spinner);
            spinner.enable_steady_tick(Duration::from_millis(120));
            spinner.set_message(step.to_string());
        } else if console.last_logged.is_none_or(|last| last.elapsed() >= LOG_INTERVAL) {
            console.last_logged = Some(Instant::now());
            drop(console);
            self.say(step);
        }
    }

    fn console(&self) -> MutexGuard<'_, Console> {
        self.console.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn clear_progress(&self) {
        self.console().spinner.take().inspect(ProgressBar::finish_and_clear);
    }

    fn log(&self, line: &dyn Display) {
        self.clear_progress();
        // Names from a file must not be able to drive the terminal.
        let line = line
            .to_string()
            .replace(|letter: char| letter.is_control() && !"\n\t".contains(letter), "\u{fffd}");
        // There is nowhere left to report a failure to write here.
        let _ = writeln!(std::io::stderr(), "{line}");
    }

    pub fn finish(&self, outcome: Result<()>) -> ExitCode {
        self.clear_progress();
        match outcome {
            Err(error) if !self.console().pipe_closed => {
                self.log(&format_args!("error: {}", error.rename_in_help(flag_for)));
                ExitCode::FAILURE
            }
            _ => ExitCode::SUCCESS,
        }
    }
}
