//! Reads a file or standard input, whole or a little at a time, unpacking it if it is compressed.

use std::cell::RefCell;
use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;
use std::rc::Rc;

use bzip2::bufread::MultiBzDecoder;
use lzma_rust2::XzReader;

use super::zstd::Frames;
use crate::text::size;
use crate::{Error, Result};

/// Enough bytes to tell any compression by.
const MAGIC_BYTES: u64 = 6;

/// The empty block that ends a BGZF file. Like every block, it has `BC` at byte 12.
const BGZF_END: [u8; 28] =
    [0x1f, 0x8b, 8, 4, 0, 0, 0, 0, 0, 0xff, 6, 0, b'B', b'C', 2, 0, 0x1b, 0, 3, 0, 0, 0, 0, 0, 0, 0, 0, 0];

/// The first and the last few bytes of a file as it is stored.
#[derive(Default)]
struct Ends {
    first: Vec<u8>,
    last: Vec<u8>,
}

/// A reader that records the [`Ends`] of what passes through it.
struct EndRecorder<R>(R, Rc<RefCell<Ends>>);

impl<R: Read> Read for EndRecorder<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let (read, Ends { first, last }) = (self.0.read(buffer)?, &mut *self.1.borrow_mut());
        first.extend(&buffer[..read.min(BGZF_END.len() - first.len())]);
        last.extend(&buffer[read.saturating_sub(BGZF_END.len())..read]);
        last.drain(..last.len().saturating_sub(BGZF_END.len()));
        Ok(read)
    }
}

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
    reader: Box<dyn Read>,
    compression: Option<&'static str>,
    ends: Rc<RefCell<Ends>>,
    pending: Vec<u8>,
    has_ended: bool,
}

impl Stream {
    /// Opens a file, or standard input for `-`.
    pub fn open(path: &Path) -> Result<Self> {
        let (name, reader): (_, Box<dyn Read>) = if path == Path::new("-") {
            ("standard input".to_owned(), Box::new(io::stdin()))
        } else {
            let file = File::open(path).map_err(|cause| Error::io("read", path, cause))?;
            (path.display().to_string(), Box::new(file))
        };
        let ends = Rc::default();
        let reader = Box::new(EndRecorder(reader, Rc::clone(&ends)));
        let stream = Self { name, reader, compression: None, ends, pending: Vec::new(), has_ended: false };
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
        let packed = io::BufReader::new(Cursor::new(magic.clone()).chain(self.reader));
        let (format, reader): (_, Box<dyn Read>) = match magic[..] {
            [0x1f, 0x8b, ..] => ("gzip", Box::new(flate2::bufread::MultiGzDecoder::new(packed))),
            [b'B', b'Z', b'h', b'1'..=b'9', ..] => ("bzip2", Box::new(MultiBzDecoder::new(packed))),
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
        let Ends { first, last } = &*self.ends.borrow();
        first.starts_with(&BGZF_END[..4]) && first.get(12..14) == Some(b"BC") && *last != BGZF_END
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
