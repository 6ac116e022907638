//! Files that appear whole or not at all.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use crate::digest::Digest;
use crate::task::{self, Use, links};
use crate::{Error, Result};

/// A file under construction. Whatever was at its path is untouched until [`OutputFile::commit`].
///
/// ```
/// # let folder = tempfile::tempdir().unwrap();
/// # let path = folder.path().join("result.txt");
/// let mut file = branchhmm::OutputFile::create(&path)?;
/// file.append("finished\n")?;
/// assert!(!path.exists());
/// file.commit()?;
/// assert!(path.exists());
/// # Ok::<(), branchhmm::Error>(())
/// ```
#[derive(Debug)]
pub struct OutputFile {
    path: PathBuf,
    writer: BufWriter<File>,
    /// The draft and the path that it will take. A device or a pipe has none, since it cannot be replaced.
    draft: Option<(TempPath, PathBuf)>,
}

impl OutputFile {
    /// Starts the file. This fails at once if it could not be written.
    pub fn create(path: &Path) -> Result<Self> {
        Self::start(path, false)
    }

    /// Starts a file that is saved again and again. Its draft always has the same name, so that killed runs leave
    /// at most one behind.
    pub(crate) fn recreate(path: &Path) -> Result<Self> {
        Self::start(path, true)
    }

    fn start(path: &Path, reuses_draft: bool) -> Result<Self> {
        match task::with_ledger(|ledger| ledger.clash.clone()) {
            Some(clash) => Err(clash),
            None => Self::open(path, reuses_draft).map_err(|cause| Error::io("write", path, cause)),
        }
    }

    /// Fails if one of the `outputs` cannot be written, or is the same file as another or as one of the `inputs`.
    ///
    /// Within a [`Task`](crate::Task), every file that the run has read counts as an input too, and a later attempt to
    /// read one of the outputs fails.
    pub fn reserve(outputs: &[&Path], inputs: &[&Path]) -> Result<()> {
        task::with_ledger(|ledger| {
            for input in inputs {
                ledger.enter(input, Use::Read)?;
            }
            for output in outputs {
                ledger.enter(output, if Self::is_stream(output) { Use::Append } else { Use::Replace })?;
            }
            Ok(())
        })?;
        outputs.iter().try_for_each(|output| Self::probe(output))
    }

    /// Whether `path` names a device, a pipe or an open file such as `/dev/stdout`. These are added to, never replaced.
    pub fn is_stream(path: &Path) -> bool {
        descriptor(path).is_some()
            || path.metadata().is_ok_and(|existing| !existing.is_file() && !existing.is_dir())
    }

    /// Fails if a file could not be written at `path`, so that long work need not be lost. Changes nothing.
    pub fn probe(path: &Path) -> Result<()> {
        // Opening and closing a pipe would tell its reader that it had ended.
        if Self::is_stream(path) && path.exists() { Ok(()) } else { Self::create(path).map(drop) }
    }

    /// Writes a whole file.
    pub fn write(path: &Path, content: &str) -> Result<()> {
        let mut file = Self::create(path)?;
        file.append(content)?;
        file.commit()
    }

    fn open(path: &Path, reuses_draft: bool) -> io::Result<Self> {
        let new = |file, draft| Self { path: path.into(), writer: BufWriter::new(file), draft };
        if let Some(descriptor) = descriptor(path) {
            return Ok(new(share(&descriptor)?, None));
        }
        let existing = path.metadata().ok();
        if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
            return Ok(new(File::options().write(true).open(path)?, None));
        }
        if path.file_name().is_none() || path.to_string_lossy().ends_with(std::path::is_separator) {
            return Err(io::Error::other("this names a folder, not a file"));
        }
        // To replace a file takes no right to write to it, so its owner's protection has to be honoured here.
        if existing.as_ref().is_some_and(|existing| existing.permissions().readonly()) {
            return Err(io::Error::other("the file is read-only"));
        }
        // A link stays, and its target is replaced.
        let target = links(path).last().unwrap_or_default();
        let folder =
            target.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let create = |draft: &Path| File::options().write(true).create_new(true).open(draft);
        let (mut builder, mut prefix) = (tempfile::Builder::new(), ".branchhmm-".to_owned());
        if reuses_draft {
            prefix +=
                &Digest::default().bytes(target.file_name().unwrap_or_default().as_encoded_bytes()).text();
            builder.rand_bytes(0);
            // If a stale draft cannot be removed, creating the new one will say why.
            let _ = std::fs::remove_file(folder.join(&prefix));
        }
        let (file, draft) = builder.prefix(&prefix).make_in(folder, create)?.into_parts();
        if let Some(existing) = existing {
            file.set_permissions(existing.permissions())?;
        }
        Ok(new(file, Some((draft, target))))
    }

    /// Adds text at the end.
    pub fn append(&mut self, text: &str) -> Result<()> {
        let mut written = self.writer.write_all(text.as_bytes());
        // Other output may go to the same stream, and must come after this.
        if self.draft.is_none() {
            written = written.and_then(|()| self.writer.flush());
        }
        written.map_err(|cause| Error::io("write", &self.path, cause))
    }

    /// Puts the finished file in place.
    pub fn commit(self) -> Result<()> {
        self.commit_after(|| Ok(()))
    }

    /// The same, but once the file is safely written it first calls `prepare`, which may move an earlier one aside.
    pub fn commit_after(mut self, prepare: impl FnOnce() -> Result<()>) -> Result<()> {
        task::check()?;
        let fail = |cause| Error::io("write", &self.path, cause);
        self.writer.flush().map_err(fail)?;
        let Some((draft, target)) = self.draft else { return Ok(()) };
        self.writer.get_ref().sync_all().map_err(fail)?;
        prepare()?;
        draft.persist(target).map_err(|cause| fail(cause.error))
    }
}

/// The entry in a process's folder of open files that `path` leads to, as `/dev/stdout` leads to `/proc/7/fd/1`.
fn descriptor(path: &Path) -> Option<PathBuf> {
    let is_of_open_files =
        |folder: &Path| folder == "/dev/fd" || (folder.starts_with("/proc") && folder.ends_with("fd"));
    links(path).find(|link| link.parent().is_some_and(is_of_open_files))
}

/// Opens a file that a process has open already, so that nothing in it is overwritten.
fn share(descriptor: &Path) -> io::Result<File> {
    descriptor.metadata()?;
    // A file that is opened afresh has its own position, and what the shell's copy wrote next would cover our text.
    #[cfg(unix)]
    if (descriptor.starts_with("/dev") || descriptor.starts_with(Path::new("/proc/self").canonicalize()?))
        && let Some(number) = descriptor.file_name().and_then(|name| name.to_str()?.parse().ok())
    {
        // SAFETY: the descriptor is open, as its metadata show, and is borrowed only to be duplicated.
        return Ok(unsafe { std::os::fd::BorrowedFd::borrow_raw(number) }.try_clone_to_owned()?.into());
    }
    File::options().append(true).open(descriptor)
}
