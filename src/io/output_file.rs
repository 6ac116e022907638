//! Files that appear whole or not at all.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use crate::digest::Digest;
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
        Self::open(path, false).map_err(|cause| Error::io("write", path, cause))
    }

    /// Starts a file that is saved again and again. Its draft always has the same name, so that killed runs leave
    /// at most one behind.
    pub(crate) fn recreate(path: &Path) -> Result<Self> {
        Self::open(path, true).map_err(|cause| Error::io("write", path, cause))
    }

    /// Fails if a file could not be written at `path`, so that long work need not be lost. Changes nothing.
    pub fn probe(path: &Path) -> Result<()> {
        // Opening and closing a pipe would tell its reader that it had ended.
        let is_stream = path.metadata().is_ok_and(|existing| !existing.is_file() && !existing.is_dir());
        if is_stream { Ok(()) } else { Self::create(path).map(drop) }
    }

    /// Writes a whole file.
    pub fn write(path: &Path, content: &str) -> Result<()> {
        let mut file = Self::create(path)?;
        file.append(content)?;
        file.commit()
    }

    fn open(path: &Path, reuses_draft: bool) -> io::Result<Self> {
        let new = |file, draft| Self { path: path.into(), writer: BufWriter::new(file), draft };
        let existing = path.metadata().ok();
        if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
            return Ok(new(File::options().write(true).open(path)?, None));
        }
        if path.file_name().is_none() || path.to_string_lossy().ends_with(std::path::is_separator) {
            return Err(io::Error::other("this names a folder, not a file"));
        }
        // A link stays, and its target is replaced.
        let target = path.canonicalize().unwrap_or_else(|_| path.to_owned());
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
        self.writer.write_all(text.as_bytes()).map_err(|cause| Error::io("write", &self.path, cause))
    }

    /// Puts the finished file in place.
    pub fn commit(mut self) -> Result<()> {
        crate::task::check()?;
        self.writer.flush().map_err(|cause| Error::io("write", &self.path, cause))?;
        let Some((draft, target)) = self.draft else { return Ok(()) };
        let result = self.writer.get_ref().sync_all().and_then(|()| Ok(draft.persist(target)?));
        result.map_err(|cause| Error::io("write", &self.path, cause))
    }
}
