//! Runs work on another thread, so that this one can let go of the GIL, pass on messages and notice Ctrl-C.

use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::time::{Duration, Instant};

use branchhmm::Task;
use pyo3::prelude::*;

use crate::errors::exception;

/// How often signals are looked for.
const POLL: Duration = Duration::from_millis(50);

/// After Ctrl-C, work that has not stopped by then is left to finish its present record alone.
const PATIENCE: Duration = Duration::from_secs(1);

/// A topic and a line.
pub type Message = (&'static str, String);

/// `hear` is given each message that the `work` sends. If it fails, or a signal's handler does, the task is interrupted.
pub fn wait_for<T: Send + 'static>(
    py: Python<'_>,
    task: Task,
    work: impl FnOnce(&Task, Sender<Message>) -> T + Send + 'static,
    hear: &dyn Fn(Message) -> PyResult<()>,
) -> PyResult<T> {
    let ((sender, mut messages), handle) = (channel(), task.clone());
    // The channel closes when the work ends, so the thread keeps a sender of its own until then.
    let worker = std::thread::Builder::new().spawn(move || work(&task, sender.clone()))?;
    let mut receive = |limit| {
        let messages = &mut messages;
        py.detach(move || messages.recv_timeout(limit))
    };
    loop {
        let heard = match receive(POLL) {
            Ok(message) => hear(message),
            Err(RecvTimeoutError::Timeout) => Ok(()),
            Err(RecvTimeoutError::Disconnected) => break,
        };
        if let Err(error) = heard.and_then(|()| py.check_signals()) {
            handle.interrupt();
            let deadline = Instant::now() + PATIENCE;
            while Instant::now() < deadline && receive(POLL) != Err(RecvTimeoutError::Disconnected) {}
            return Err(error);
        }
    }
    let fault =
        |_| exception("Fault", "branchhmm has met a fault of its own; please report it".into(), (None, None));
    py.detach(|| worker.join()).map_err(fault)
}
