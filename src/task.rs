//! What a program that embeds the library gives to one piece of work: threads, files in memory, and a way to stop it.

mod ledger;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

pub(crate) use self::ledger::{Ledger, Use, links};
use crate::{Error, Result};

thread_local! {
    /// Set on each thread of a task's pool.
    static CURRENT: RefCell<Option<Task>> = const { RefCell::new(None) };
}

/// Runs calls of the library on threads of their own. A clone can [interrupt](Task::interrupt) them from another thread.
///
/// ```
/// use branchhmm::{Dataset, ErrorKind, Model, Task, counts};
///
/// let task = Task::with_files([("<pair>".into(), b">a\nACGT\n>b t=0.2\nAGT\n")]);
/// let score = || counts::score(&Model::load("affine")?, &Dataset::read(&["<pair>"], &Default::default())?, &Default::default());
/// assert!(task.run(1, score)?.log_likelihood < 0.0);
/// task.interrupt();
/// assert_eq!(task.run(1, score).unwrap_err().kind(), ErrorKind::Interrupted);
/// # Ok::<(), branchhmm::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
pub struct Task {
    files: Arc<BTreeMap<PathBuf, Content>>,
    is_interrupted: Arc<AtomicBool>,
    /// Each run has its own.
    ledger: Arc<Mutex<Ledger>>,
}

/// The bytes of a file, which stay in whatever the caller held them in.
#[derive(Clone)]
pub(crate) struct Content(Arc<dyn AsRef<[u8]> + Send + Sync>);

impl AsRef<[u8]> for Content {
    fn as_ref(&self) -> &[u8] {
        (*self.0).as_ref()
    }
}

impl fmt::Debug for Content {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} bytes", self.as_ref().len())
    }
}

impl Task {
    /// A task in which these paths are read from memory, and not from the disk. A path's parent is then a folder.
    pub fn with_files<B: AsRef<[u8]> + Send + Sync + 'static>(
        files: impl IntoIterator<Item = (PathBuf, B)>,
    ) -> Self {
        let files = files.into_iter().map(|(path, content)| (path, Content(Arc::new(content))));
        Self { files: Arc::new(files.collect()), ..Self::default() }
    }

    /// Runs `work` on so many `threads`, or on one for each core if that is 0.
    pub fn run<T: Send>(&self, threads: usize, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        let task = Self { ledger: Arc::default(), ..self.clone() };
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .start_handler(move |_| CURRENT.set(Some(task.clone())));
        let pool = pool.build().map_err(|cause| Error::limit(format!("cannot start threads: {cause}")))?;
        // An optimiser takes any error for an undefined point, so interrupted work may still seem to succeed.
        pool.install(|| {
            let result = work();
            check().and(result)
        })
    }

    /// Makes the work fail with [`Interrupted`](crate::ErrorKind::Interrupted), once it has finished the records that it is on. It
    /// replaces no file after that.
    pub fn interrupt(&self) {
        self.is_interrupted.store(true, Ordering::Relaxed);
    }
}

/// Fails if this thread's task has been interrupted.
pub(crate) fn check() -> Result<()> {
    match CURRENT
        .with_borrow(|task| task.as_ref().is_some_and(|task| task.is_interrupted.load(Ordering::Relaxed)))
    {
        true => Err(Error::interrupted("interrupted")),
        false => Ok(()),
    }
}

/// Does `work` with the ledger of this thread's run, or outside a task with an empty one.
pub(crate) fn with_ledger<T>(work: impl FnOnce(&mut Ledger) -> T) -> T {
    let ledger =
        CURRENT.with_borrow(|task| task.as_ref().map(|task| task.ledger.clone())).unwrap_or_default();
    work(&mut ledger.lock().unwrap_or_else(PoisonError::into_inner))
}

/// The content of a file that this thread's task holds.
pub(crate) fn file(path: &Path) -> Option<Content> {
    CURRENT.with_borrow(|task| task.as_ref()?.files.get(path).cloned())
}

/// The files that this thread's task holds in a folder.
pub(crate) fn files_in(folder: &Path) -> Vec<PathBuf> {
    let is_inside = |path: &&PathBuf| !folder.as_os_str().is_empty() && path.parent() == Some(folder);
    CURRENT.with_borrow(|task| {
        task.iter().flat_map(|task| task.files.keys()).filter(is_inside).cloned().collect()
    })
}
