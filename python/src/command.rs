//! Runs a command, and keeps its JSON and its trained models.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fmt::Display;
use std::path::PathBuf;
use std::sync::mpsc::Sender;
use std::sync::{Mutex, MutexGuard, PoisonError};

use branchhmm::Task;
use clap::Parser;
use clap::error::ErrorKind;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use serde_json::value::RawValue;

use crate::cli::Cli;
use crate::cli::console::{Console, Print};
use crate::errors::{exception, raised};
use crate::model::Model;
use crate::waiting::{Message, wait_for};

/// What a command gave.
#[pyclass(frozen, module = "branchhmm._native")]
#[derive(Default)]
pub struct Output {
    json: Vec<u8>,
    /// The models that it trained or used.
    #[pyo3(get)]
    models: Vec<Model>,
}

#[pymethods]
impl Output {
    /// The JSON of each field of the result, so that a long one is parsed only if it is wanted.
    fn fields(&self) -> BTreeMap<String, &str> {
        let fields: BTreeMap<String, &RawValue> = serde_json::from_slice(&self.json).unwrap_or_default();
        fields.into_iter().map(|(name, value)| (name, value.get())).collect()
    }
}

struct Caller {
    messages: Sender<Message>,
    output: Mutex<Output>,
}

impl Caller {
    fn send(&self, topic: &'static str, line: &dyn Display) {
        // After Ctrl-C, nobody listens.
        let _ = self.messages.send((topic, line.to_string()));
    }

    fn output(&self) -> MutexGuard<'_, Output> {
        self.output.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Console for Caller {
    fn print(&self, print: Print<'_>) -> std::io::Result<()> {
        print(&mut self.output().json)
    }

    fn say(&self, line: &dyn Display) {
        self.send("message", line);
    }

    fn warn(&self, warning: &dyn Display) {
        self.send("warning", warning);
    }

    fn progress(&self, step: &dyn Display) {
        self.send("progress", step);
    }

    fn is_for_program(&self) -> bool {
        true
    }

    fn take_model(&self, model: &branchhmm::Model) {
        self.output().models.push(Model(model.clone()));
    }
}

fn refused(error: &clap::Error) -> PyErr {
    let text = error.to_string();
    let reasons =
        text.split("\n\n").filter(|part| !part.starts_with("Usage:") && !part.starts_with("For more"));
    let message = Vec::from_iter(reasons).join("\n").trim_start_matches("error: ").to_owned();
    exception(
        if error.kind() == ErrorKind::UnknownArgument { "Keyword" } else { "Options" },
        message,
        (None, None),
    )
}

/// Runs the program's `arguments` with `files` in memory. `hear` is given the topic and the text of each message.
#[pyfunction]
pub fn run(
    arguments: Vec<OsString>,
    files: Vec<(PathBuf, PyBackedBytes)>,
    hear: &Bound<'_, PyAny>,
) -> PyResult<Output> {
    let program = ["branchhmm", "--json"].map(OsString::from).into_iter().chain(arguments);
    let cli = Cli::try_parse_from(program).map_err(|error| refused(&error))?;
    let task = Task::with_files(files);
    let work = |task: &Task, messages| {
        let caller = Caller { messages, output: Mutex::default() };
        cli.run(&caller, task).map(|()| std::mem::take(&mut *caller.output()))
    };
    wait_for(hear.py(), task, work, &|message| hear.call1(message).map(drop))?
        .map_err(|(error, _)| raised(error))
}
