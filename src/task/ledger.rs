//! The one check that a run loses nothing that it reads. Every file that is opened, and every output that is reserved,
//! is entered here, so it does not matter which comes first, or how the run came by a name.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use crate::{Error, Result};

/// What a run does with a file.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Use {
    Read,
    /// It is behind a stream, such as standard output. Any number of outputs may add to it.
    Append,
    /// It is replaced or removed.
    Replace,
}

/// One value for all the names of a file, whether or not it exists yet.
#[derive(Debug, PartialEq, Eq, Hash)]
enum Identity {
    #[cfg(unix)]
    Inode(u64, u64),
    Name(PathBuf),
}

impl Identity {
    /// Devices, pipes and folders have none, since nothing in them is lost by writing.
    fn of(path: &Path) -> Option<Self> {
        match path.metadata() {
            Ok(existing) if !existing.is_file() => None,
            #[cfg(unix)]
            Ok(existing) => {
                use std::os::unix::fs::MetadataExt;
                Some(Self::Inode(existing.dev(), existing.ino()))
            }
            _ => Some(Self::Name(links(path).last()?)),
        }
    }
}

/// `path` in its real folder, and then each path that it leads to as a symbolic link. The last need not exist.
pub(crate) fn links(path: &Path) -> impl Iterator<Item = PathBuf> {
    fn in_real_folder(path: &Path) -> PathBuf {
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        match (folder.canonicalize(), path.file_name()) {
            (Ok(folder), Some(name)) => folder.join(name),
            _ => path.to_owned(),
        }
    }
    let next = |link: &PathBuf| Some(in_real_folder(&link.parent()?.join(link.read_link().ok()?)));
    // Links may form a circle.
    std::iter::successors(Some(in_real_folder(path)), next).take(40)
}

#[derive(Debug, Default)]
pub(crate) struct Ledger {
    entries: HashMap<Identity, (Use, PathBuf)>,
    /// Some readers go on without a file that they cannot open, so a clash is kept to stop the writing too.
    pub clash: Option<Error>,
}

impl Ledger {
    /// Fails if this use of the file and an earlier one would lose something.
    pub fn enter(&mut self, path: &Path, now: Use) -> Result<()> {
        let Some(identity) = Identity::of(path).filter(|_| now != Use::Read || path.exists()) else {
            return Ok(());
        };
        let Some((before, earlier)) = self.entries.get(&identity) else {
            self.entries.insert(identity, (now, path.to_owned()));
            return Ok(());
        };
        let (output, other, role) = match (*before, now) {
            (Use::Read, Use::Read) | (Use::Append, Use::Append) => return Ok(()),
            (Use::Read, _) => (path, &**earlier, "an input"),
            (_, Use::Read) => (&**earlier, path, "an input"),
            _ => (path, &**earlier, "another output"),
        };
        let alias = if output == other { String::new() } else { format!(", as {}", other.display()) };
        let error = Error::options(format!("this is {role} of the same run{alias}, and would be lost"));
        Err(self
            .clash
            .insert(error.in_file(&output.display().to_string()).with_help("write somewhere else"))
            .clone())
    }
}
