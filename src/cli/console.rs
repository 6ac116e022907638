//! Results go to standard output; progress, warnings and errors go to standard error.

use std::fmt::Display;
use std::io::{BufWriter, ErrorKind, IsTerminal, Write};
use std::process::ExitCode;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use branchhmm::{Error, Result};
use indicatif::ProgressBar;

use super::advice::flag_for;

/// In a log, progress gets a line this often.
const LOG_INTERVAL: Duration = Duration::from_secs(2);

pub struct Console {
    quiet: bool,
    /// On a terminal, the line that shows progress. It starts with the first step.
    spinner: Mutex<Option<ProgressBar>>,
    last_logged: Mutex<Option<Instant>>,
    /// Whether the reader of standard output has gone, as `head` does. That is no failure.
    pipe_closed: AtomicBool,
}

impl Console {
    pub fn new(quiet: bool) -> Self {
        Self {
            quiet,
            spinner: Mutex::new(None),
            last_logged: Mutex::new(None),
            pipe_closed: AtomicBool::new(false),
        }
    }

    pub fn print(&self, text: &str) -> Result<()> {
        self.print_with(|out| out.write_all(text.as_bytes()))
    }

    /// Prints what may be too large to hold as text.
    pub fn print_with(&self, write: impl FnOnce(&mut dyn Write) -> std::io::Result<()>) -> Result<()> {
        self.clear_progress();
        let mut out = BufWriter::new(std::io::stdout().lock());
        write(&mut out).and_then(|()| out.flush()).map_err(|cause| {
            self.pipe_closed.store(cause.kind() == ErrorKind::BrokenPipe, Ordering::Relaxed);
            Error::new(format!("cannot write to standard output: {cause}"))
        })
    }

    pub fn say(&self, line: impl Display) {
        if !self.quiet {
            self.write_error(line);
        }
    }

    pub fn warn(&self, warnings: impl IntoIterator<Item = impl Display>) {
        warnings.into_iter().for_each(|warning| self.say(format_args!("warning: {warning}")));
    }

    pub fn progress(&self, step: impl Display) {
        if self.quiet {
            return;
        }
        if std::io::stderr().is_terminal() {
            if let Ok(mut spinner) = self.spinner.lock() {
                let spinner = spinner.get_or_insert_with(ProgressBar::new_spinner);
                spinner.enable_steady_tick(Duration::from_millis(120));
                spinner.set_message(step.to_string());
            }
        } else if let Ok(mut last) = self.last_logged.lock()
            && last.is_none_or(|last| last.elapsed() >= LOG_INTERVAL)
        {
            *last = Some(Instant::now());
            self.write_error(step);
        }
    }

    fn clear_progress(&self) {
        if let Some(spinner) = self.spinner.lock().ok().and_then(|mut spinner| spinner.take()) {
            spinner.finish_and_clear();
        }
    }

    fn write_error(&self, line: impl Display) {
        self.clear_progress();
        // There is nowhere left to report a failure to write here.
        let _ = writeln!(std::io::stderr(), "{line}");
    }

    pub fn finish(&self, outcome: Result<()>) -> ExitCode {
        self.clear_progress();
        match outcome {
            Err(error) if !self.pipe_closed.load(Ordering::Relaxed) => {
                self.write_error(format_args!("error: {}", error.rename_in_help(flag_for)));
                ExitCode::FAILURE
            }
            _ => ExitCode::SUCCESS,
        }
    }
}
