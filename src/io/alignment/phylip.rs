//! PHYLIP: strict or relaxed, and sequential or interleaved.
//!
//! A file does not say which it is. Each reading is tried, and kept if every row has the stated length.

use super::{Block, Record};
use crate::Result;
use crate::io::Text;
use crate::sort::StableSort;

/// The characters that a strict name takes.
const NAME_WIDTH: usize = 10;

type Line<'a> = (usize, &'a str);

/// The numbers of sequences and of columns, if this is the first line of an alignment.
fn dimensions(line: &str) -> Option<(usize, usize)> {
    let mut words = line.split_whitespace();
    let size = (words.next()?.parse().ok()?, words.next()?.parse().ok()?);
    words.all(|option| ["I", "S", "i", "s"].contains(&option)).then_some(size)
}

pub(super) fn detect(line: &str, _: &str) -> bool {
    dimensions(line).is_some()
}

pub(super) fn parse(text: &Text, letters: &str) -> Result<Vec<Block>> {
    let lines: Vec<Line<'_>> = text
        .lines()
        .filter(|(_, line)| !line.trim().is_empty() && !is_tree(line))
        .skip_while(|(_, line)| dimensions(line).is_none())
        .collect();
    // In an alphabet of digits a row can look like a first line, so such a file holds one alignment.
    let may_start =
        |line: &str| dimensions(line).is_some() && !letters.contains(|letter: char| letter.is_ascii_digit());
    lines.chunk_by(|_, next| !may_start(next.1)).map(|lines| read_block(text, letters, lines)).collect()
}

/// PHYLIP's programs take trees from the end of the same file.
fn is_tree(line: &str) -> bool {
    line.trim_start().starts_with('(') && line.trim_end().ends_with(';')
}

/// Reads one alignment, from its first line on.
fn read_block(text: &Text, letters: &str, lines: &[Line<'_>]) -> Result<Block> {
    let (header, size, lines) = (lines[0].0, dimensions(lines[0].1).unwrap_or_default(), &lines[1..]);
    let (sequences, columns) = size;
    // A final `*` may or may not be counted.
    let fits = |Record { row, .. }: &Record| {
        row.len() == columns || (row.ends_with(b"*") && row.len() - 1 == columns)
    };
    let promise = format!("the first line promises {sequences} sequences");
    if sequences == 0 || sequences > lines.len() {
        return Err(text.error_at(header, format!("{promise}, but {} lines follow", lines.len())));
    }
    let readings = [(false, true), (true, true), (false, false), (true, false)]
        .map(|(strict, interleaved)| read_rows(text, letters, lines, size, strict, interleaved));
    let (readings, errors): (Vec<_>, Vec<_>) = readings.into_iter().partition(Result::is_ok);
    let mut readings: Vec<Vec<Record>> = readings.into_iter().flatten().collect();
    // Lines that continue a row are often indented, and then names are not.
    let indent = |record: &Record| {
        let line = lines.binary_search_by_key(&record.line, |line| line.0).map_or("", |at| lines[at].1);
        line.len() - line.trim_start().len()
    };
    let flaws = |records: &[Record]| {
        let misfits = records.iter().filter(|record| !fits(record)).count();
        let is_ragged = records.iter().any(|record| indent(record) != indent(&records[0]));
        (misfits + sequences.abs_diff(records.len()), is_ragged)
    };
    readings.order_by_key(|records| flaws(records));
    let Some(best) = readings.first() else {
        return Err(errors.into_iter().find_map(Result::err).expect("every reading failed"));
    };
    if let Some(Record { name, row, line, .. }) = best.iter().find(|record| !fits(record)) {
        let cause = format!("`{name}` has {} columns, but the first line promises {columns}", row.len());
        let help = "mend the row or the number; a name takes ten characters, or ends at a space";
        return Err(text.error_at(*line, cause).with_help(help));
    }
    if best.len() != sequences {
        return Err(text.error_at(header, format!("{promise}, but {} follow", best.len())));
    }
    let differs = |rival: &[Record]| rival.iter().zip(best).any(|(a, b)| a.row != b.row);
    if readings.iter().any(|rival| flaws(rival) == flaws(best) && differs(rival)) {
        let cause = "the file can be read as sequential or as interleaved, with different rows";
        return Err(text.error_at(header, cause).with_help("put each sequence on one line"));
    }
    let mut records = readings.swap_remove(0);
    let warning = expand_dots(&mut records)
        .then_some("dots were read as \"the same as in the first row\"; if they are gaps, write them as `-`");
    Ok(Block { warning, ..Block::aligned(records) })
}

fn read_rows(
    text: &Text,
    letters: &str,
    lines: &[Line<'_>],
    (sequences, columns): (usize, usize),
    strict: bool,
    interleaved: bool,
) -> Result<Vec<Record>> {
    let mut records: Vec<Record> = Vec::new();
    for (index, &(number, line)) in lines.iter().enumerate() {
        let is_named = if interleaved {
            index < sequences
        } else {
            records.last().is_none_or(|last| last.row.len() >= columns)
        };
        let (name, piece) = match (is_named, strict) {
            (false, _) => ("", line),
            (true, true) => line.split_at(line.chars().take(NAME_WIDTH).map(char::len_utf8).sum()),
            (true, false) => line.trim_start().split_once(char::is_whitespace).unwrap_or((line, "")),
        };
        records.extend(is_named.then(|| Record::new(name, number)));
        let row = if interleaved { index % sequences } else { records.len() - 1 };
        // Some programs repeat the names in every paragraph.
        let repeated = piece
            .strip_prefix(&records[row].name)
            .filter(|rest| !is_named && interleaved && rest.starts_with("  "));
        let piece = repeated.unwrap_or(piece);
        records[row].extend(piece, letters, text, number)?;
    }
    Ok(records)
}

/// In old files a dot means "as in the first row". Dots are taken so only where they cannot well be gaps:
/// the first row has none, and the file has `-` for gaps or is mostly dots.
fn expand_dots(records: &mut [Record]) -> bool {
    let Some((first, rest)) = records.split_first_mut() else { return false };
    let count =
        |mark: u8| rest.iter().flat_map(|record| &record.row).filter(|&&letter| letter == mark).count();
    let has_other_gaps = first.row.contains(&b'-') || count(b'-') > 0;
    let dots = if first.row.contains(&b'.') { 0 } else { count(b'.') };
    let mean_same = dots > 0 && (has_other_gaps || 2 * dots > rest.len() * first.row.len());
    if mean_same {
        for (letter, &above) in rest.iter_mut().flat_map(|record| record.row.iter_mut().zip(&first.row)) {
            *letter = if *letter == b'.' { above } else { *letter };
        }
    }
    mean_same
}
