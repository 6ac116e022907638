//! PHYLIP: strict or relaxed, and sequential or interleaved. PAML's dialect adds option letters, names with
//! spaces, lines of positions, and notes after the rows.
//!
//! A file does not say which it is. Each reading is tried, and kept if every row has the stated length.

use std::collections::HashSet;

use super::record::{Block, Dots, Record};
use crate::Result;
use crate::io::Text;
use crate::seq::Alphabet;
use crate::sort::StableSort;
use crate::text::counted;

/// The characters that a strict name takes.
const NAME_WIDTH: usize = 10;

type Line<'a> = (usize, &'a str);

/// The first line of an alignment.
struct Header {
    sequences: usize,
    columns: usize,
    /// PAML's letters: interleaved, sequential, genes, codons and patterns.
    options: String,
}

impl Header {
    fn parse(line: &str) -> Option<Self> {
        let mut words = line.split_whitespace();
        let (sequences, columns) = (words.next()?.parse().ok()?, words.next()?.parse().ok()?);
        let options = words
            .take_while(|word| !word.starts_with(['*', '#', '/', '[']))
            .collect::<String>()
            .to_uppercase();
        options.chars().all(|option| "ISGCP".contains(option)).then_some(Self { sequences, columns, options })
    }
}

/// Where a name ends.
#[derive(Clone, Copy, PartialEq)]
enum Naming {
    FirstSpace,
    TenCharacters,
    TwoSpaces,
}

impl Naming {
    fn split(self, line: &str) -> (&str, &str) {
        let trimmed = line.trim_start();
        match self {
            Self::FirstSpace => trimmed.split_once(char::is_whitespace).unwrap_or((line, "")),
            Self::TenCharacters => line.split_at(line.chars().take(NAME_WIDTH).map(char::len_utf8).sum()),
            Self::TwoSpaces => {
                let end = trimmed.find("  ").into_iter().chain(trimmed.find('\t')).min();
                trimmed.split_at(end.unwrap_or(trimmed.len()))
            }
        }
    }
}

/// One way to read an alignment.
struct Reading<'a> {
    naming: Naming,
    is_interleaved: bool,
    records: Vec<Record>,
    /// The lines at which a row was full before their end.
    cut_lines: Vec<usize>,
    /// The lines after its last.
    rest: &'a [Line<'a>],
}

struct Parser<'a> {
    text: &'a Text,
    letters: &'a str,
    /// In an alphabet of digits, a row can look like a first line or like a line of positions.
    has_digits: bool,
}

pub(super) fn detect(line: &str, _: &str) -> bool {
    Header::parse(line).is_some()
}

pub(super) fn parse(text: &Text, letters: &str) -> Result<Vec<Block>> {
    let parser =
        Parser { text, letters, has_digits: letters.contains(|letter: char| letter.is_ascii_digit()) };
    // PAML allows a `>` by itself above a name.
    let lines: Vec<Line<'_>> = text.lines().filter(|(_, line)| !matches!(line.trim(), "" | ">")).collect();
    let (mut rest, mut blocks, mut follows_rows): (_, Vec<Block>, _) = (&lines[..], Vec::new(), false);
    while let Some((&(number, line), body)) = rest.split_first() {
        rest = body;
        let read = |header: &Header| {
            // A line of positions may stand above the first name, which may itself be a number.
            parser.read_block(number, header, body).or_else(|error| match body {
                [(_, first), below @ ..] if is_numbers(first) && (follows_rows || blocks.is_empty()) => {
                    parser.read_block(number, header, below).or(Err(error))
                }
                _ => Err(error),
            })
        };
        match Header::parse(line).map(|header| (read(&header), header)) {
            Some((Ok((block, after)), _)) => {
                blocks.push(block);
                (rest, follows_rows) = (after, true);
            }
            // Notes often hold spare first lines, with no rows below them.
            Some((Err(error), header)) => {
                let has_rows = |last: &Block| holds_more_rows(body, &last.records, header.columns);
                if (follows_rows && !header.options.contains('G')) || blocks.last().is_none_or(has_rows) {
                    return Err(error);
                }
            }
            None => follows_rows = false,
        }
    }
    Ok(blocks)
}

fn is_numbers(line: &str) -> bool {
    line.bytes().all(|byte| byte.is_ascii_digit() || byte.is_ascii_whitespace())
}

/// Whether `lines` begin like a row of the same kind as these, with or without its name, and not like notes.
fn holds_more_rows(lines: &[Line<'_>], records: &[Record], columns: usize) -> bool {
    if lines.is_empty() {
        return false;
    }
    let rows = || records.iter().map(|record| &record.row[..]);
    let mut is_residue = [false; 256];
    let alphabet = Alphabet::detect(rows());
    let known = rows().flatten().chain(alphabet.letters().as_bytes()).chain(b"-.?");
    known.for_each(|&letter| is_residue[usize::from(letter)] = true);
    let is_row = |piece: &str| {
        let letters = || piece.bytes().filter(|byte| !byte.is_ascii_digit() && !byte.is_ascii_whitespace());
        letters().count() >= columns.clamp(1, NAME_WIDTH)
            && letters().all(|letter| is_residue[usize::from(letter)])
            && letters().any(|letter| letter != b'-')
    };
    let namings = [Naming::FirstSpace, Naming::TenCharacters, Naming::TwoSpaces];
    let before_end = lines.iter().take(2).take_while(|(_, line)| !line.trim_start().starts_with("//"));
    let mut pieces = before_end
        .flat_map(|(_, line)| namings.map(|naming| naming.split(line).1).into_iter().chain([*line]));
    pieces.any(is_row)
}

/// Skips what follows PAML's option G: the number of genes, and then their lengths or a mark for each site.
fn after_gene_marks<'a>(lines: &'a [Line<'a>], columns: usize) -> &'a [Line<'a>] {
    let Some(((_, first), mut rest)) = lines.split_first() else { return lines };
    let Some(numbers) = first.trim().strip_prefix(['G', 'g']).filter(|numbers| is_numbers(numbers)) else {
        return lines;
    };
    let mut marks = if numbers.split_whitespace().count() > 1 { columns } else { 0 };
    while let Some(((_, line), after)) = rest.split_first().filter(|((_, line), _)| is_numbers(line)) {
        let more = line.bytes().filter(u8::is_ascii_digit).count();
        // Codons have one mark for three columns. A short number after those is a name.
        if marks + more > columns || (3 * marks == columns && more < NAME_WIDTH) {
            break;
        }
        (marks, rest) = (marks + more, after);
    }
    rest
}

impl<'a> Parser<'a> {
    /// Reads the alignment whose header is on line `first`, and returns the lines that follow it.
    fn read_block(
        &self,
        first: usize,
        header: &Header,
        lines: &'a [Line<'a>],
    ) -> Result<(Block, &'a [Line<'a>])> {
        let (text, &Header { sequences, columns, ref options }) = (self.text, header);
        if options.contains('P') {
            let cause = "option P means counts of site patterns, which have lost the order of the columns";
            return Err(text
                .error_at(first, cause)
                .with_help("use the alignment that they were counted from"));
        }
        let lines = if options.contains('G') { after_gene_marks(lines, columns) } else { lines };
        let promise = format!("the first line promises {sequences} sequences");
        if sequences == 0 || sequences > lines.len() {
            return Err(text.error_at(first, format!("{promise}, but {} lines follow", lines.len())));
        }
        let (mut readings, mut error) = (Vec::new(), None);
        for is_interleaved in [true, false] {
            for naming in [Naming::FirstSpace, Naming::TenCharacters, Naming::TwoSpaces] {
                match self.read_rows(header, lines, naming, is_interleaved) {
                    Ok(reading) => readings.push(reading),
                    Err(cause) => error = error.or(Some(cause)),
                }
            }
        }
        // A final `*` may or may not be counted.
        let fits = |Record { row, .. }: &Record| {
            row.len() == columns || (row.ends_with(b"*") && row.len() - 1 == columns)
        };
        // Lines that continue a row are often indented, and then names are not.
        let indent = |record: &Record| {
            let line = lines.binary_search_by_key(&record.line, |line| line.0).map_or("", |at| lines[at].1);
            line.len() - line.trim_start().len()
        };
        let flaws = |Reading { records, cut_lines, rest, naming, is_interleaved }: &Reading<'_>| {
            let misfits = records.iter().filter(|record| !fits(record)).count() + sequences - records.len();
            let is_ragged = records.iter().any(|record| indent(record) != indent(&records[0]));
            let defies_option = options.contains(if *is_interleaved { 'S' } else { 'I' });
            (
                misfits,
                cut_lines.len(),
                *naming == Naming::TwoSpaces,
                !self.is_end(rest),
                is_ragged,
                defies_option,
            )
        };
        readings.order_by_key(flaws);
        let Some(best) = readings.first() else { return Err(error.expect("every reading failed")) };
        if let Some(Record { name, row, line, .. }) = best.records.iter().find(|record| !fits(record)) {
            let cause = format!("`{name}` has {} columns, but the first line promises {columns}", row.len());
            let help = "mend the row or the number; a name takes ten characters, or ends at a space";
            return Err(text.error_at(*line, cause).with_help(help));
        }
        if best.records.len() != sequences {
            return Err(text.error_at(first, format!("{promise}, but {} follow", best.records.len())));
        }
        let agrees = |rival: &Reading<'_>| {
            rival.records.iter().map(|a| &a.row).eq(best.records.iter().map(|b| &b.row))
        };
        if readings[1..].iter().any(|rival| flaws(rival) == flaws(best) && !agrees(rival)) {
            let cause = "the file can be read as sequential or as interleaved, with different rows";
            return Err(text.error_at(first, cause).with_help("put each sequence on one line"));
        }
        let mut warnings = Vec::from_iter(self.check_rest(header, best)?);
        warnings.extend(best.cut_lines.first().map(|line| {
            let rows = counted(best.cut_lines.len(), "row");
            format!("{rows} ran past the {columns} columns promised, first on line {line}; the rest was left out, as PAML does")
        }));
        // Numbers in a row are dropped, so `strain 1` and `strain 2` fit whether or not the names hold them.
        let names: HashSet<&str> = best.records.iter().map(|record| &*record.name).collect();
        let has_whole_names = |rival: &Reading<'_>| rival.naming == Naming::TwoSpaces && agrees(rival);
        let chosen = readings.iter().position(has_whole_names).filter(|_| names.len() < sequences);
        let Reading { records, rest, .. } = readings.swap_remove(chosen.unwrap_or(0));
        Ok((Block { warnings, dots: Dots::Matches, ..Block::aligned(records) }, rest))
    }

    fn is_end(&self, rest: &[Line<'_>]) -> bool {
        rest.first().is_none_or(|(_, line)| !self.has_digits && detect(line, ""))
    }

    /// Fails if more rows follow than the header promises. PAML's end mark after them makes that a warning.
    fn check_rest(
        &self,
        header: &Header,
        Reading { records, rest, .. }: &Reading<'_>,
    ) -> Result<Option<String>> {
        let rest = &rest[rest
            .iter()
            .take_while(|(_, line)| !self.has_digits && is_numbers(line) && !detect(line, ""))
            .count()..];
        if self.is_end(rest) || !(self.has_digits || holds_more_rows(rest, records, header.columns)) {
            return Ok(None);
        }
        let Header { sequences, columns, .. } = header;
        let cause =
            format!("the first line promises {sequences} sequences of {columns} columns, but more follows");
        if rest.iter().any(|(_, line)| line.trim_start().starts_with("//")) {
            return Ok(Some(format!("{cause} from line {} on, and was left out", rest[0].0)));
        }
        Err(self.text.error_at(rest[0].0, cause).with_help("mend the numbers, or put `//` above any notes"))
    }

    /// Reads until every row is full.
    fn read_rows(
        &self,
        &Header { sequences, columns, .. }: &Header,
        mut rest: &'a [Line<'a>],
        naming: Naming,
        is_interleaved: bool,
    ) -> Result<Reading<'a>> {
        let (mut records, mut index): (Vec<Record>, usize) = (Vec::new(), 0);
        let (mut cut_lines, mut name_stands_alone) = (Vec::new(), false);
        let is_full = |record: &Record| record.row.len() >= columns;
        while let Some((&(number, line), after)) = rest.split_first() {
            let is_named =
                if is_interleaved { index < sequences } else { records.last().is_none_or(is_full) };
            let is_done = match is_interleaved {
                true => !is_named && index.is_multiple_of(sequences) && records.iter().all(is_full),
                false => is_named && records.len() == sequences,
            };
            if is_done {
                break;
            }
            rest = after;
            if !is_named && !self.has_digits && is_numbers(line) {
                continue;
            }
            let (name, piece) = if is_named { naming.split(line) } else { ("", line) };
            records.extend(is_named.then(|| Record::new(name, number)));
            let row = if is_interleaved { index % sequences } else { records.len() - 1 };
            // Some programs repeat the names in every paragraph.
            let repeated = piece
                .strip_prefix(&records[row].name)
                .filter(|rest| !is_named && is_interleaved && rest.starts_with("  "));
            records[row].extend(repeated.unwrap_or(piece), self.letters, self.text, number)?;
            index += 1;
            // PAML stops reading a row once it is full, and its files keep a few more letters, such as a stop codon.
            let letters = &mut records[row].row;
            name_stands_alone = if is_named { letters.is_empty() } else { name_stands_alone };
            let has_few_more = (1..=columns / 100).contains(&letters.len().saturating_sub(columns));
            if !is_interleaved && name_stands_alone && has_few_more && letters[columns..] != *b"*" {
                letters.truncate(columns);
                cut_lines.push(number);
            }
        }
        Ok(Reading { naming, is_interleaved, records, cut_lines, rest })
    }
}
