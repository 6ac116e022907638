//! Reads all the members of a gzip or bzip2 file. Zeros may follow a member, as tapes and some archivers leave them.

use std::cell::Cell;
use std::io::{self, BufRead, Read};
use std::rc::Rc;

use bzip2::bufread::BzDecoder;
use flate2::bufread::GzDecoder;

pub(super) type Packed = Box<dyn BufRead>;

pub(super) enum Member {
    Gzip(Box<GzDecoder<Packed>>),
    Bzip2(BzDecoder<Packed>),
}

pub(super) struct Members {
    /// `None` once the file has ended.
    member: Option<Member>,
    is_empty: bool,
    /// Whether the last member so far was a BGZF block with data. A whole BGZF file ends with an empty one.
    lacks_bgzf_end: Rc<Cell<bool>>,
}

impl Members {
    pub fn new(first: Member, lacks_bgzf_end: Rc<Cell<bool>>) -> Self {
        Self { member: Some(first), is_empty: true, lacks_bgzf_end }
    }
}

/// Skips zeros, and returns whether anything follows them.
pub(super) fn skip_padding(packed: &mut dyn BufRead) -> io::Result<bool> {
    loop {
        let buffer = packed.fill_buf()?;
        match buffer.iter().take_while(|&&byte| byte == 0).count() {
            0 => return Ok(!buffer.is_empty()),
            zeros => packed.consume(zeros),
        }
    }
}

impl Read for Members {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let read = match &mut self.member {
                Some(Member::Gzip(decoder)) => decoder.read(buffer)?,
                Some(Member::Bzip2(decoder)) => decoder.read(buffer)?,
                None => 0,
            };
            self.is_empty &= read == 0;
            self.member = match self.member.take_if(|_| read == 0 && !buffer.is_empty()) {
                None => return Ok(read),
                Some(Member::Gzip(decoder)) => {
                    let extra = decoder.header().and_then(|header| header.extra());
                    self.lacks_bgzf_end
                        .set(!self.is_empty && extra.is_some_and(|extra| extra.starts_with(b"BC")));
                    let mut packed = decoder.into_inner();
                    skip_padding(&mut packed)?.then(|| Member::Gzip(GzDecoder::new(packed).into()))
                }
                Some(Member::Bzip2(decoder)) => {
                    let mut packed = decoder.into_inner();
                    skip_padding(&mut packed)?.then(|| Member::Bzip2(BzDecoder::new(packed)))
                }
            };
            self.is_empty = true;
        }
    }
}
