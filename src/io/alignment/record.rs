//! What every reader gives: named rows, in blocks that belong together.

use std::borrow::Cow;

use crate::io::Text;
use crate::seq::{Column, columns_of_places, columns_of_rows, is_gap};
use crate::sort::StableSort;
use crate::text::shorten;
use crate::{Error, Result};

#[derive(Debug, Clone)]
pub(crate) struct Record {
    pub name: String,
    /// The name and whatever follows it in a FASTA header.
    pub header: String,
    /// Where the record starts, counted from 1.
    pub line: usize,
    /// The residues and gaps.
    pub row: Vec<u8>,
    /// The place of a final `*` that was taken out of the row.
    pub final_stop: Option<usize>,
}

/// One alignment, or one file's unaligned sequences.
#[derive(Debug, Clone, Default)]
pub(crate) struct Block {
    pub records: Vec<Record>,
    /// Whether the format says that the rows are aligned, even if they have no gaps.
    pub aligned: bool,
    /// Whether a profile made the alignment. Lower case then marks insertions, which are aligned to nothing and are
    /// not padded, and the capitals and dashes of every row are the profile's columns.
    pub loose_insertions: bool,
    /// What the file says of a profile's columns, while its insertions are still padded.
    pub match_columns: Option<MatchColumns>,
    /// Rows that the file names, but that hold no sequence or that it asks to leave out. A tree may still have them.
    pub left_out: Vec<Record>,
    /// A tree that the file gives for these rows, and its first line.
    pub newick: Option<(usize, String)>,
    pub dots: Dots,
    /// Whether the file says so, whatever the letters suggest.
    pub is_protein: bool,
    /// Set if the rows are a piece of a reference and a read.
    pub flanks: Option<std::sync::Arc<super::mapped::Flanks>>,
    /// Guesses that the reader made, and signs of damage.
    pub warnings: Vec<String>,
}

/// How a file says which columns are those of a profile.
#[derive(Debug, Clone)]
pub(crate) enum MatchColumns {
    /// It is A2M, in which they are the ones in capitals.
    Capitals,
    /// Stockholm's `#=GC RF` line, which has a gap in every other column.
    Marked(Vec<u8>),
}

impl MatchColumns {
    /// Whether these columns, where they hold residues, are the insertions that the file declares.
    pub(super) fn agrees_with(&self, is_insert: &[Option<bool>]) -> bool {
        let Self::Marked(marks) = self else { return true };
        marks.len() == is_insert.len()
            && marks
                .iter()
                .zip(is_insert)
                .all(|(&mark, column)| column.is_none_or(|is_insert| is_insert == is_gap(mark)))
    }
}

/// What a dot usually means in a format.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) enum Dots {
    /// A gap, unless the rows show otherwise.
    #[default]
    Unknown,
    /// Always a gap.
    Gaps,
    /// The same as in the first row, where that can be so.
    Matches,
}

impl Record {
    /// A record with no residues yet. Spaces in the name become `_`, so that it is one word in any format.
    pub fn new(name: &str, line: usize) -> Self {
        let name = name.trim().replace(char::is_whitespace, "_");
        Self { header: name.clone(), name, line, row: Vec::new(), final_stop: None }
    }

    /// The same, named by the first word of a FASTA or FASTQ header.
    pub fn with_header(header: &str, line: usize) -> Self {
        let name = header.split_whitespace().next().unwrap_or_default().to_owned();
        Self { name, header: header.trim().to_owned(), line, row: Vec::new(), final_stop: None }
    }

    /// Adds a piece of line number `line`. Spaces are dropped, and so are digits unless they are among `letters`.
    pub fn extend(&mut self, piece: &str, letters: &str, text: &Text, line: usize) -> Result<()> {
        if !any_of(piece.as_bytes(), |letter| !letter.is_ascii_alphabetic() && letter != b'-') {
            self.row.extend_from_slice(piece.as_bytes());
            return Ok(());
        }
        for letter in piece.chars().filter(|letter| !letter.is_whitespace()) {
            if !letter.is_ascii_graphic() {
                let cause = format!("{letter:?} cannot be part of the sequence `{}`", self.name);
                return Err(text.error_at(line, cause));
            }
            if !letter.is_ascii_digit() || letters.contains(letter) {
                self.row.push(letter as u8);
            }
        }
        Ok(())
    }

    /// What follows `t=` in the header.
    pub fn written_time(&self) -> Option<&str> {
        self.header.split_whitespace().skip(1).find_map(|word| word.strip_prefix("t="))
    }

    /// The branch length in the header.
    pub fn time(&self, text: &Text) -> Result<Option<f64>> {
        let Some(written) = self.written_time() else { return Ok(None) };
        let number = written.trim_end_matches([',', ';']);
        // In `1,500` the comma may be one between thousands.
        let has_decimal_comma =
            number.split_once(',').is_some_and(|(whole, rest)| whole == "0" || rest.len() != 3);
        match number.replacen(',', ".", usize::from(has_decimal_comma)).parse::<f64>() {
            Ok(time) if time.is_finite() && time >= 0.0 => Ok(Some(time.abs())),
            _ => {
                let cause =
                    "is not a branch length: it must be a number, 0 or more, with a point for decimals";
                Err(text.error_at(self.line, format!("`t={}` {cause}", shorten(written, 40))))
            }
        }
    }

    pub fn has_gaps(&self) -> bool {
        any_of(&self.row, is_gap)
    }

    /// The length of the row if lower case marks insertions.
    pub fn match_columns(&self) -> usize {
        self.row.iter().filter(|&&letter| !is_insertion(letter)).count()
    }

    /// Points `error` at the line that holds `letter` in a FASTA record, and otherwise at the record's first.
    pub fn at_letter(&self, text: &Text, letter: u8, error: Error) -> Error {
        let mut lines = text.lines_from(self.line).map(str::trim_start);
        let is_fasta = lines.next().is_some_and(|header| header.starts_with('>'));
        let below = lines.position(|line| !line.starts_with(';') && line.as_bytes().contains(&letter));
        text.at_line(self.line + below.filter(|_| is_fasta).map_or(0, |below| below + 1), error)
    }
}

impl Block {
    pub fn aligned(records: Vec<Record>) -> Self {
        Self { records, aligned: true, ..Self::default() }
    }

    /// Some of the rows, without the tree.
    pub fn with_records(&self, records: Vec<Record>) -> Self {
        Self {
            records,
            newick: None,
            match_columns: None,
            left_out: Vec::new(),
            flanks: None,
            warnings: Vec::new(),
            ..*self
        }
    }

    /// With the final stops put back, if it had any.
    pub fn with_final_stops(&self) -> Option<Self> {
        self.records.iter().find_map(|record| record.final_stop)?;
        let mut block = self.clone();
        for Record { row, final_stop, .. } in &mut block.records {
            match final_stop.take() {
                Some(place) if place < row.len() => row[place] = b'*',
                Some(_) => row.push(b'*'),
                None => {}
            }
        }
        Some(block)
    }

    pub fn has_gaps(&self) -> bool {
        self.records.iter().any(Record::has_gaps)
    }

    /// A row without the residues that have no column.
    pub fn in_columns<'a>(&self, record: &'a Record) -> Cow<'a, [u8]> {
        match self.loose_insertions {
            true => record.row.iter().copied().filter(|&letter| !is_insertion(letter)).collect(),
            false => Cow::Borrowed(&record.row),
        }
    }

    /// Whether all rows have the same number of columns.
    pub fn is_even(&self) -> bool {
        let mut widths = self.records.iter().map(|record| self.in_columns(record).len());
        widths.next().is_none_or(|first| widths.all(|width| width == first))
    }

    /// Whether the rows are pairs, each of one length.
    pub fn is_even_in_twos(&self) -> bool {
        self.records.chunks(2).all(|pair| pair.len() == 2 && pair[0].row.len() == pair[1].row.len())
    }

    /// Whether the rows would be equally long if lower case marked insertions, as in A3M.
    pub fn is_even_without_insertions(&self) -> bool {
        let mut widths = self.records.iter().map(Record::match_columns);
        widths.next().is_none_or(|first| widths.all(|width| width == first))
    }

    pub fn require_even(&self, text: &Text) -> Result<()> {
        if self.is_even() {
            return Ok(());
        }
        let mut by_length = Vec::from_iter(&self.records);
        by_length.order_by_key(|record| record.row.len());
        let usual = by_length[by_length.len() / 2];
        let odd = self.records.iter().find(|record| record.row.len() != usual.row.len()).unwrap_or(usual);
        let [actual, expected] =
            [odd, usual].map(|record| format!("`{}` has {}", record.name, record.row.len()));
        let help = if self.is_even_without_insertions() {
            "if lower case marks insertions, as in A2M and A3M, give the file the ending `.a3m`"
        } else {
            "the rows of an alignment must be equally long: is the file cut short, or is a gap missing?"
        };
        Err(text.error_at(odd.line, format!("{actual} columns, but {expected}")).with_help(help))
    }

    /// The column of each residue of each row, if the rows are equally long. An A3M insertion gets its own.
    pub fn places(&self) -> Option<Vec<Vec<usize>>> {
        (!self.records.is_empty() && self.is_even()).then(|| self.places_of(&Vec::from_iter(&self.records)))
    }

    fn places_of(&self, records: &[&Record]) -> Vec<Vec<usize>> {
        let width = records.iter().map(|record| self.in_columns(record).len()).min().unwrap_or(0);
        let mut rows: Vec<_> = records.iter().map(|record| record.row.iter().peekable()).collect();
        let (mut places, mut next) = (vec![Vec::new(); rows.len()], 0);
        for column in 0..=width {
            for (row, places) in rows.iter_mut().zip(&mut places).filter(|_| self.loose_insertions) {
                while let Some(&letter) = row.next_if(|&&letter| is_insertion(letter)) {
                    places.extend((!is_gap(letter)).then_some(next));
                    next += 1;
                }
            }
            for (row, places) in rows.iter_mut().zip(&mut places).filter(|_| column < width) {
                places.extend(row.next().filter(|&&letter| !is_gap(letter)).map(|_| next));
            }
            next += 1;
        }
        places
    }

    /// Two rows as an alignment, if they have the same number of columns.
    pub fn columns(&self, above: &Record, below: &Record) -> Option<Vec<Column>> {
        if !self.loose_insertions {
            return (above.row.len() == below.row.len()).then(|| columns_of_rows(&above.row, &below.row));
        }
        let places = self.places_of(&[above, below]);
        Some(columns_of_places(&places[0], &places[1]))
    }
}

/// The same as `any`, but it tests many letters at once.
pub(super) fn any_of(letters: &[u8], test: impl Fn(u8) -> bool) -> bool {
    letters.chunks(256).any(|chunk| chunk.iter().fold(false, |any, &letter| any | test(letter)))
}

pub(crate) fn is_insertion(letter: u8) -> bool {
    letter.is_ascii_lowercase() || letter == b'.' || letter == b'*'
}

/// Whether a line's first word is one of `words`, in either case.
pub(super) fn begins_with(line: &str, words: &[&str]) -> bool {
    line.split_whitespace()
        .next()
        .is_some_and(|first| words.iter().any(|word| word.eq_ignore_ascii_case(first)))
}
