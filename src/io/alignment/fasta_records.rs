//! The records of a FASTA file, without the titles, separators and placeholders that real files have among them.

use super::prose::{failed_download, is_nucleotide, is_prose, is_word, leave_out};
use super::record::{Block, Record, any_of, begins_with};
use crate::Result;
use crate::io::Text;
use crate::seq::is_gap;
use crate::text::shorten;

/// The records so far, and what is needed to tell their lines from other text.
struct Reader<'a> {
    text: &'a Text,
    letters: &'a str,
    block: Block,
    /// The records that have words in place of a sequence.
    placeholders: Vec<Record>,
    /// Whether the last record can take more lines.
    is_open: bool,
    /// Whether its last line had spaces, and whether that seemed to be cut at the width that the file is wrapped to.
    had_spaces: bool,
    was_full: bool,
    /// The lengths of the last line of the present record, and of the longest line of any.
    last_width: usize,
    longest_width: usize,
    /// Each record that ends in a line of dashes, their number, and the length of the line above them.
    dashes: Vec<(usize, usize, usize)>,
}

impl Reader<'_> {
    /// Takes a line below a header. `is_last` says whether a header or the end of the file comes next.
    fn add_line(&mut self, number: usize, line: &str, is_last: bool) -> Result<()> {
        let (text, index) = (self.text, self.block.records.len() - 1);
        let record = &mut self.block.records[index];
        let has_spaces = any_of(line.as_bytes(), |letter| letter == b' ');
        let is_plain = !any_of(line.as_bytes(), |letter| !letter.is_ascii_uppercase() && letter != b'-');
        if !is_plain || line == "END" {
            if let Some(error) = failed_download(text, number, line).filter(|_| !self.letters.contains('<')) {
                return Err(error);
            }
            let is_banner = line.starts_with("==> ") && line.ends_with(" <==");
            if line.contains('>') && !is_banner {
                let error = text.error_at(number, "a `>` must start its line");
                return Err(error.with_help("were files joined that lack a final newline?"));
            }
            let is_mark = |letter: char| "/=_+:|\\*".contains(letter) && !self.letters.contains(letter);
            if is_banner || (line != "*" && line.chars().all(is_mark) && (is_last || line.len() > 1)) {
                self.is_open = false;
                return Ok(());
            }
            // In an alphabet of the user's own, anything may be residues.
            let may_be_words = !self.letters.contains(char::is_lowercase);
            if may_be_words && is_prose(line) {
                return self.add_words(number, line, is_last);
            }
            if may_be_words && is_last && !record.row.is_empty() {
                let is_in_capitals = || !any_of(&record.row, |letter| letter.is_ascii_lowercase());
                let has_new_spaces = has_spaces
                    && !self.had_spaces
                    && line.split(' ').all(|word| word.contains(char::is_alphabetic));
                if is_word(line) && line.contains(['[', ':', '_']) {
                    return self.add_words(number, line, true);
                }
                let is_odd = (is_word(line) && is_in_capitals())
                    || (has_new_spaces
                        && !line.bytes().all(|letter| is_nucleotide(letter) || letter == b' '));
                if is_odd && !self.was_full {
                    let cause = format!(
                        "`{}` may be a title, or the end of the sequence `{}`",
                        shorten(line, 40),
                        record.name
                    );
                    let help = "begin a title with `;`, or join residues to the line above";
                    return Err(text.error_at(number, cause).with_help(help));
                }
            }
        }
        let before = record.row.len();
        record.extend(line, self.letters, text, number)?;
        if is_last && before > 0 && line.bytes().all(|letter| letter == b'-') {
            self.dashes.push((index, line.len(), self.last_width));
        } else {
            let width = record.row.len() - before;
            self.was_full = if before == 0 { width.is_multiple_of(10) } else { width == self.last_width };
            self.had_spaces = has_spaces;
            self.last_width = width;
            self.longest_width = self.longest_width.max(self.last_width);
        }
        Ok(())
    }

    /// Words are a placeholder if the record has nothing else, and the title of what follows if they come after it.
    fn add_words(&mut self, number: usize, line: &str, is_last: bool) -> Result<()> {
        let (words, records) = (shorten(line, 40), &mut self.block.records);
        if !is_last {
            let error = self.text.error_at(number, format!("`{words}` is text, not a sequence"));
            return Err(error.with_help("take it out, or begin its line with `;`"));
        }
        self.is_open = false;
        match records.pop_if(|record| record.row.is_empty()) {
            Some(record) => self.placeholders.push(record),
            None if self.block.warnings.is_empty() => {
                self.block
                    .warnings
                    .push(format!("text between records was skipped, first `{words}` on line {number}"));
            }
            None => {}
        }
        Ok(())
    }

    /// `grep -A` writes `--` between its matches, and people draw lines. Dashes are gaps only if they complete an alignment.
    fn drop_separators(&mut self) {
        if self.dashes.is_empty() {
            return;
        }
        let block = &mut self.block;
        let is_aligned = block.is_even() || block.is_even_in_twos();
        let all_dashes =
            block.records.iter().flat_map(|record| &record.row).filter(|&&letter| letter == b'-');
        let has_other_gaps = all_dashes.count() > self.dashes.iter().map(|&(_, dashes, _)| dashes).sum();
        let is_wrapped =
            self.dashes.iter().all(|&(_, dashes, above)| above == self.longest_width && dashes <= above);
        let is_a3m = has_other_gaps && block.is_even_without_insertions();
        if (is_aligned && (has_other_gaps || is_wrapped)) || is_a3m {
            return;
        }
        // Among other gaps, a row that is too short or too long may be the fault, and the message should name that row.
        let is_drawn = |dashes: usize| dashes == 2 || !has_other_gaps || !is_wrapped;
        for &(record, dashes, _) in self.dashes.iter().filter(|&&(_, dashes, _)| is_drawn(dashes)) {
            let row = &mut block.records[record].row;
            row.truncate(row.len() - dashes);
        }
    }

    /// A table that is turned into FASTA often keeps each sequence on the line of its name.
    fn take_rows_from_headers(&mut self) -> Result<()> {
        for record in self.block.records.iter_mut().filter(|record| record.row.is_empty()) {
            let (header, line) = (record.header.clone(), record.line);
            // Only bases can be told from a description if they have spaces among them.
            let of_bases = header
                .trim_end_matches(|letter| u8::try_from(letter).is_ok_and(is_nucleotide) || letter == ' ');
            let cuts = header.match_indices([' ', '\t', ',', ';', '|']).map(|(at, _)| at);
            let cut = cuts.clone().find(|&at| at + 1 >= of_bases.len()).or(cuts.max());
            let row = cut.map_or(String::new(), |cut| header[cut + 1..].replace(' ', ""));
            if let Some(cut) = cut.filter(|_| looks_like_sequence(row.trim_end_matches('*'))) {
                *record = Record::with_header(&header[..cut], line);
                record.extend(&row, self.letters, self.text, line)?;
            } else if header
                .bytes()
                .rev()
                .take_while(|&letter| letter.is_ascii_uppercase() || is_nucleotide(letter))
                .count()
                >= 30
            {
                let error = self.text.error_at(
                    line,
                    "this record has no residues, and its header seems to end in its sequence",
                );
                return Err(error.with_help("put the sequence on its own line"));
            }
        }
        Ok(())
    }
}

pub(super) fn read_records(text: &Text, letters: &str) -> Result<Block> {
    let mut reader = Reader {
        text,
        letters,
        block: Block::default(),
        placeholders: Vec::new(),
        is_open: false,
        had_spaces: false,
        was_full: false,
        last_width: 0,
        longest_width: 0,
        dashes: Vec::new(),
    };
    let is_comment = |line: &str| {
        line.starts_with(';') || (line.starts_with('#') && !letters.contains('#') && line != "#N/A")
    };
    let mut lines = text.lines().map(|(number, line)| (number, line.trim())).peekable();
    while let Some((number, line)) = lines.next() {
        if let Some(header) = line.strip_prefix('>') {
            reader.block.records.push(Record::with_header(header, number));
            reader.last_width = 0;
            reader.is_open = true;
            // In PIR, the line after the header is a description.
            if ["P1;", "F1;", "DL;", "DC;", "RL;", "RC;"].iter().any(|code| header.starts_with(code))
                && text.content.contains('*')
            {
                lines.next();
            }
        } else if line.is_empty() || is_comment(line) {
        } else if begins_tree(line) && !reader.block.records.is_empty() && !letters.contains('(') {
            // HyPhy and Datamonkey put a tree after the sequences.
            if lines.any(|(_, line)| line.starts_with('>')) {
                return Err(text.error_at(number, "a tree may stand only after the last sequence"));
            }
            reader.block.warnings.push(format!("the tree on line {number} was not read with the sequences"));
            break;
        } else if reader.is_open {
            while lines.next_if(|(_, next)| next.is_empty() || is_comment(next)).is_some() {}
            // More text, or a line that is drawn below it, may still stand before the next header.
            let is_residue = |letter: char| letter.is_alphanumeric() || letters.contains(letter);
            let is_last = match lines.peek() {
                None => true,
                Some((_, next)) if next.starts_with('>') => true,
                Some((_, next)) => {
                    let is_text = |line: &str| !line.contains(is_residue) || is_prose(line);
                    let is_row = line.len() > 2 && line.bytes().all(is_gap);
                    !is_row
                        && is_text(line)
                        && (is_text(next) || begins_tree(next))
                        && !next.bytes().all(is_gap)
                }
            };
            reader.add_line(number, line, is_last)?;
        } else if let Some(error) = failed_download(text, number, line) {
            return Err(error);
        } else if looks_like_sequence(line) {
            // A title may stand above the first record, but a sequence must not be lost as one.
            return Err(text.error_at(number, "this sequence has no `>` line above it"));
        }
    }
    reader.take_rows_from_headers()?;
    leave_out(&mut reader.block, std::mem::take(&mut reader.placeholders), text)?;
    reader.drop_separators();
    Ok(reader.block)
}

/// Whether a line is Newick, perhaps after a comment or `tree NAME =`.
fn begins_tree(line: &str) -> bool {
    line.starts_with('(') || ((line.starts_with('[') || begins_with(line, &["tree"])) && line.contains('('))
}

fn looks_like_sequence(line: &str) -> bool {
    let nucleotides = line.len() >= 4 && line.bytes().all(|letter| b"ACGTUNacgtun-".contains(&letter));
    let protein =
        line.len() >= 20 && line.bytes().all(|letter| letter.is_ascii_uppercase() || is_gap(letter));
    (nucleotides || protein) && !line.bytes().all(is_gap)
}
