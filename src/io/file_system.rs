//! Finds inputs among the files that a [`Task`](crate::Task) holds in memory, and otherwise on the disk.

use std::fs::File;
use std::io::{Cursor, Read};
use std::path::{Path, PathBuf};

use crate::task::Use;
use crate::{Error, Result, task};

pub(crate) fn is_file(path: &Path) -> bool {
    task::file(path).is_some() || path.is_file()
}

pub(crate) fn is_folder(path: &Path) -> bool {
    task::file(path).is_none() && (!task::files_in(path).is_empty() || path.is_dir())
}

pub(crate) fn exists(path: &Path) -> bool {
    task::file(path).is_some() || path.exists() || is_folder(path)
}

/// The paths in a folder, in no order.
pub(crate) fn list(folder: &Path) -> Result<Vec<PathBuf>> {
    let held = task::files_in(folder);
    if !held.is_empty() {
        return Ok(held);
    }
    let entries =
        std::fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    entries.map_err(|cause| Error::io("read", folder, cause))
}

pub(super) fn open(path: &Path) -> Result<Box<dyn Read>> {
    task::check()?;
    Ok(match task::file(path) {
        Some(content) => Box::new(Cursor::new(content)),
        None => {
            task::with_ledger(|ledger| ledger.enter(path, Use::Read))?;
            Box::new(File::open(path).map_err(|cause| Error::io("read", path, cause))?)
        }
    })
}

pub(super) fn open_standard_input() -> Result<Box<dyn Read>> {
    // The shell may have put a file behind it.
    task::with_ledger(|ledger| ledger.enter(Path::new("/dev/stdin"), Use::Read))?;
    Ok(Box::new(std::io::stdin()))
}
