//! Reads a file or standard input whole, unpacking it if it is compressed.

use std::io::{self, Read};
use std::path::Path;

use crate::{Error, Result};

/// A file's unpacked content, and the name to use for it in messages.
#[derive(Debug, Clone)]
pub(crate) struct Bytes {
    pub name: String,
    pub content: Vec<u8>,
}

impl Bytes {
    /// Reads a file, or standard input for `-`. One with more than `limit` bytes, once unpacked, is refused.
    pub fn read(path: &Path, limit: usize) -> Result<Self> {
        let is_input = path == Path::new("-");
        let name = if is_input { "standard input".to_owned() } else { path.display().to_string() };
        let too_large = || {
            Error::new(format!("the file holds more than the limit of {}", crate::error::size(limit)))
                .in_file(&name)
        };
        if !is_input && path.metadata().is_ok_and(|file| file.len() > limit as u64) {
            return Err(too_large());
        }
        let mut content = Vec::new();
        let read = match is_input {
            true => append(io::stdin(), limit, &mut content),
            false => std::fs::File::open(path).and_then(|file| append(file, limit, &mut content)),
        };
        read.map_err(|cause| Error::io("read", Path::new(&name), &cause))?;
        // Twice, since a compressed file is sometimes compressed again.
        for _ in 0..2 {
            if content.len() <= limit
                && let Some((format, unpacked)) = unpack(&content, limit)
            {
                content = unpacked.map_err(|cause| {
                    Error::new(format!("this {format} file is damaged or cut short: {cause}")).in_file(&name)
                })?;
            }
        }
        if content.len() > limit { Err(too_large()) } else { Ok(Self { name, content }) }
    }
}

/// Reads until the end, or until `out` is one byte over the limit.
fn append(reader: impl Read, limit: usize, out: &mut Vec<u8>) -> io::Result<()> {
    reader.take((limit as u64).saturating_add(1).saturating_sub(out.len() as u64)).read_to_end(out).map(drop)
}

/// `None` if the bytes are not compressed.
fn unpack(packed: &[u8], limit: usize) -> Option<(&'static str, io::Result<Vec<u8>>)> {
    let mut out = Vec::new();
    let (format, done) = match packed {
        [0x1f, 0x8b, ..] => ("gzip", append(flate2::read::MultiGzDecoder::new(packed), limit, &mut out)),
        [b'B', b'Z', b'h', b'1'..=b'9', ..] => {
            ("bzip2", append(bzip2::read::MultiBzDecoder::new(packed), limit, &mut out))
        }
        [0xfd, b'7', b'z', b'X', b'Z', ..] => {
            ("xz", append(lzma_rust2::XzReader::new_mem_limit(packed, true, 1 << 20), limit, &mut out))
        }
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            ("zstd", append_zstd(packed, limit, &mut out))
        }
        _ => return None,
    };
    Some((format, done.map(|()| out)))
}

/// The decoder reads one frame, and leaves skipping and checksums to its caller.
fn append_zstd(mut packed: &[u8], limit: usize, out: &mut Vec<u8>) -> io::Result<()> {
    while !packed.is_empty() && out.len() <= limit {
        if let [0x50..=0x5f, 0x2a, 0x4d, 0x18, a, b, c, d, ref rest @ ..] = *packed {
            packed =
                rest.get(u32::from_le_bytes([a, b, c, d]) as usize..).ok_or(io::ErrorKind::UnexpectedEof)?;
            continue;
        }
        let mut frame = ruzstd::decoding::StreamingDecoder::new(&mut packed).map_err(io::Error::other)?;
        append(&mut frame, limit, out)?;
        let written = frame.decoder.get_checksum_from_data();
        if out.len() <= limit && written.is_some() && written != frame.decoder.get_calculated_checksum() {
            return Err(io::Error::other("the checksum is wrong"));
        }
    }
    Ok(())
}
