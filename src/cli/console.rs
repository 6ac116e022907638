//! Where a command's results and messages go: the terminal, or a program that has called the command.

use std::fmt::Display;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use branchhmm::Model;
use indicatif::ProgressBar;

/// In a log, progress gets a line this often.
const LOG_INTERVAL: Duration = Duration::from_secs(2);

pub type Print<'a> = &'a dyn Fn(&mut dyn Write) -> io::Result<()>;

pub trait Console: Sync {
    /// Takes results.
    fn print(&self, print: Print<'_>) -> io::Result<()>;

    fn say(&self, line: &dyn Display);

    fn warn(&self, warning: &dyn Display) {
        self.say(&format_args!("warning: {warning}"));
    }

    fn progress(&self, step: &dyn Display);

    /// Whether a program reads it. Its JSON is then compact, and a trained model is saved only if a file is named.
    fn is_for_program(&self) -> bool {
        false
    }

    fn take_model(&self, _model: &Model) {}
}

/// Results go to standard output; progress, warnings and errors go to standard error.
#[derive(Default)]
pub struct Terminal(Mutex<ProgressState>);

#[derive(Default)]
struct ProgressState {
    /// On a terminal, this line shows progress, from the first step on.
    spinner: Option<ProgressBar>,
    last_logged: Option<Instant>,
}

impl Terminal {
    fn state(&self) -> MutexGuard<'_, ProgressState> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn clear_progress(&self) {
        self.state().spinner.take().inspect(ProgressBar::finish_and_clear);
    }
}

impl Console for Terminal {
    fn print(&self, print: Print<'_>) -> io::Result<()> {
        self.clear_progress();
        let mut out = BufWriter::new(io::stdout().lock());
        print(&mut out).and_then(|()| out.flush())
    }

    fn say(&self, line: &dyn Display) {
        self.clear_progress();
        // Names from a file must not be able to drive the terminal.
        let line = line
            .to_string()
            .replace(|letter: char| letter.is_control() && !"\n\t".contains(letter), "\u{fffd}");
        // There is nowhere left to report a failure to write here.
        let _ = writeln!(io::stderr(), "{line}");
    }

    fn progress(&self, step: &dyn Display) {
        let mut state = self.state();
        if io::stderr().is_terminal() {
            let spinner = state.spinner.get_or_insert_with(ProgressBar::new_spinner);
            spinner.enable_steady_tick(Duration::from_millis(120));
            spinner.set_message(step.to_string());
        } else if state.last_logged.is_none_or(|last| last.elapsed() >= LOG_INTERVAL) {
            state.last_logged = Some(Instant::now());
            drop(state);
            self.say(step);
        }
    }
}
