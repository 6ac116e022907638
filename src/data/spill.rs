//! A temporary file for the pairs that memory does not hold.
//!
//! Training reads the data many times, and they may have come through a pipe or from a slow format. The file has
//! no name, so it goes when the program does, however that ends.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::record::{Rows, Sequence};
use crate::seq::{Codes, Column};
use crate::{Error, Result};

#[derive(Serialize, Deserialize)]
struct Packed<'a> {
    file: &'a str,
    #[serde(borrow)]
    sequences: [PackedSequence<'a>; 2],
    runs: Option<Vec<(Column, usize)>>,
}

#[derive(Serialize, Deserialize)]
struct PackedSequence<'a> {
    name: &'a str,
    header: &'a str,
    letters: &'a str,
    line: usize,
    width: usize,
    time: Option<f64>,
    is_from_profile: bool,
}

#[derive(Debug)]
pub(super) struct SpillFile {
    file: File,
    codes: Codes,
}

/// Fills a spill file, which can be read once the writer has finished.
pub(super) struct SpillWriter {
    file: Arc<SpillFile>,
    writer: BufWriter<File>,
    end: u64,
}

fn failure(action: &str, cause: io::Error) -> Error {
    Error::io(&format!("{action} the pairs that do not fit in memory"), &std::env::temp_dir(), cause)
        .with_help("set TMPDIR to a folder with about as much room as the data take unpacked")
}

impl SpillWriter {
    pub fn new(codes: Codes) -> Result<Self> {
        let both = tempfile::tempfile().and_then(|file| Ok((file.try_clone()?, file)));
        let (writer, file) = both.map_err(|cause| failure("store", cause))?;
        Ok(Self {
            file: Arc::new(SpillFile { file, codes }),
            writer: BufWriter::with_capacity(1 << 16, writer),
            end: 0,
        })
    }

    pub fn write(&mut self, rows: &Rows) -> Result<(Arc<SpillFile>, Range<u64>)> {
        let sequences = [&rows.ancestor, &rows.descendant].map(|sequence| PackedSequence {
            name: &sequence.name,
            header: &sequence.header,
            letters: str::from_utf8(&sequence.letters).expect("every alphabet is ASCII"),
            line: sequence.line,
            width: sequence.width,
            time: sequence.time,
            is_from_profile: sequence.is_from_profile,
        });
        let runs =
            rows.columns.as_ref().map(|all| all.chunk_by(|a, b| a == b).map(|run| (run[0], run.len())));
        let packed = Packed { file: &rows.ancestor.file, sequences, runs: runs.map(Iterator::collect) };
        let bytes = postcard::to_allocvec(&packed).expect("these fields can all be packed");
        self.writer.write_all(&bytes).map_err(|cause| failure("store", cause))?;
        self.end += bytes.len() as u64;
        Ok((self.file.clone(), self.end - bytes.len() as u64..self.end))
    }

    pub fn finish(mut self) -> Result<()> {
        self.writer.flush().map_err(|cause| failure("store", cause))
    }
}

impl SpillFile {
    pub fn read(&self, range: &Range<u64>) -> Result<Rows> {
        let mut bytes = vec![0; (range.end - range.start) as usize];
        read_at(&self.file, &mut bytes, range.start).map_err(|cause| failure("read back", cause))?;
        let Packed { file, sequences, runs } = postcard::from_bytes(&bytes)
            .map_err(|cause| failure("read back", io::ErrorKind::InvalidData.into()).with_source(cause))?;
        let file: Arc<str> = file.into();
        let [ancestor, descendant] = sequences.map(|packed| {
            Arc::new(Sequence {
                name: packed.name.to_owned(),
                header: packed.header.to_owned(),
                letters: packed.letters.into(),
                codes: self.codes.encode(packed.letters.as_bytes()).unwrap_or_default(),
                file: file.clone(),
                line: packed.line,
                width: packed.width,
                time: packed.time,
                is_from_profile: packed.is_from_profile,
            })
        });
        let columns = runs.map(|runs| {
            let mut columns = Vec::with_capacity(ancestor.codes.len() + descendant.codes.len());
            runs.into_iter().for_each(|(column, length)| columns.resize(columns.len() + length, column));
            columns
        });
        Ok(Rows { ancestor, descendant, columns })
    }
}

#[cfg(unix)]
fn read_at(file: &File, bytes: &mut [u8], offset: u64) -> io::Result<()> {
    std::os::unix::fs::FileExt::read_exact_at(file, bytes, offset)
}

/// Threads share the file's position, so they take turns.
#[cfg(not(unix))]
fn read_at(mut file: &File, bytes: &mut [u8], offset: u64) -> io::Result<()> {
    static TURN: std::sync::Mutex<()> = std::sync::Mutex::new(());
    let _turn = TURN.lock();
    io::Seek::seek(&mut file, io::SeekFrom::Start(offset))?;
    io::Read::read_exact(&mut file, bytes)
}
