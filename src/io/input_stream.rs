//! Reads a file or standard input, whole or a little at a time, unpacking it if it is compressed.

use std::cell::Cell;
use std::io::{self, Cursor, Read};
use std::path::Path;
use std::rc::Rc;

use bzip2::bufread::BzDecoder;
use flate2::bufread::GzDecoder;
use lzma_rust2::XzReader;

use super::file_system;
use super::members::{Member, Members, Packed};
use super::zstd::Frames;
use crate::text::size;
use crate::{Error, Result};

/// Enough bytes to tell any compression by.
const MAGIC_BYTES: u64 = 6;

/// Unpacked content, and the name to use for it in messages.
pub(crate) struct Bytes {
    pub name: String,
    pub content: Vec<u8>,
}

impl Bytes {
    /// Reads a file, or standard input for `-`. Fails if it unpacks to more than `limit` bytes.
    pub fn read(path: &Path, limit: usize) -> Result<Self> {
        let mut stream = Stream::open(path)?;
        stream.rest(limit)?.ok_or_else(|| stream.too_large(limit))
    }
}

pub(crate) struct Stream {
    pub name: String,
    pub is_standard_input: bool,
    reader: Box<dyn Read>,
    compression: Option<&'static str>,
    lacks_bgzf_end: Rc<Cell<bool>>,
    pending: Vec<u8>,
    has_ended: bool,
}

impl Stream {
    /// Opens a file, or standard input for `-`.
    pub fn open(path: &Path) -> Result<Self> {
        let is_standard_input = path == Path::new("-");
        let stream = match is_standard_input {
            true => Self::new("standard input", file_system::open_standard_input()?)?,
            false => Self::new(&path.display().to_string(), file_system::open(path)?)?,
        };
        Ok(Self { is_standard_input, ..stream })
    }

    /// `name` is what messages call it.
    pub fn new(name: &str, reader: Box<dyn Read>) -> Result<Self> {
        let stream = Self {
            name: name.to_owned(),
            is_standard_input: false,
            reader,
            compression: None,
            lacks_bgzf_end: Rc::default(),
            pending: Vec::new(),
            has_ended: false,
        };
        // Twice, since a compressed file is sometimes compressed again.
        stream.unpacked()?.unpacked()
    }

    fn unpacked(mut self) -> Result<Self> {
        let mut magic = Vec::new();
        self.reader
            .by_ref()
            .take(MAGIC_BYTES)
            .read_to_end(&mut magic)
            .map_err(|cause| self.failure(cause))?;
        let packed: Packed = Box::new(io::BufReader::new(Cursor::new(magic.clone()).chain(self.reader)));
        let members = |first| Box::new(Members::new(first, Rc::clone(&self.lacks_bgzf_end)));
        let (format, reader): (_, Box<dyn Read>) = match magic[..] {
            [0x1f, 0x8b, ..] => ("gzip", members(Member::Gzip(GzDecoder::new(packed).into()))),
            [b'B', b'Z', b'h', b'1'..=b'9', ..] => ("bzip2", members(Member::Bzip2(BzDecoder::new(packed)))),
            [0xfd, b'7', b'z', b'X', b'Z', ..] => {
                ("xz", Box::new(XzReader::new_mem_limit(packed, true, 1 << 20)))
            }
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                ("zstd", Box::new(Frames::new(packed)))
            }
            _ => return Ok(Self { reader: Box::new(packed), ..self }),
        };
        Ok(Self { reader, compression: Some(format), ..self })
    }

    fn failure(&self, cause: io::Error) -> Error {
        match self.compression.filter(|_| cause.raw_os_error().is_none()) {
            Some(format) => Error::format(format!("this {format} file is damaged or cut short: {cause}"))
                .in_file(&self.name)
                .with_source(cause),
            None => Error::io("read", Path::new(&self.name), cause),
        }
    }

    pub fn too_large(&self, limit: usize) -> Error {
        Error::limit(format!("the file holds more than the limit of {}", size(limit))).in_file(&self.name)
    }

    /// Reads on until more than so many bytes are pending, or the file ends.
    pub fn fill(&mut self, bytes: usize) -> Result<()> {
        if !self.has_ended {
            let wanted = bytes.saturating_add(1).saturating_sub(self.pending.len());
            let read = self.reader.by_ref().take(wanted as u64).read_to_end(&mut self.pending);
            self.has_ended = read.map_err(|cause| self.failure(cause))? < wanted;
        }
        Ok(())
    }

    /// What has been read, and not yet discarded.
    pub fn pending(&self) -> &[u8] {
        &self.pending
    }

    /// Whether nothing follows what is pending.
    pub fn has_ended(&self) -> bool {
        self.has_ended
    }

    /// Whether the file, once read, is BGZF without its last block. Nothing else shows a cut between two blocks.
    pub fn lacks_bgzf_end(&self) -> bool {
        self.lacks_bgzf_end.get()
    }

    pub fn discard(&mut self, bytes: usize) {
        self.pending.drain(..bytes);
    }

    /// All that is left, unless that is more than `limit` bytes.
    pub fn rest(&mut self, limit: usize) -> Result<Option<Bytes>> {
        self.fill(limit)?;
        let fits = self.pending.len() <= limit;
        Ok(fits.then(|| Bytes { name: self.name.clone(), content: std::mem::take(&mut self.pending) }))
    }
}
