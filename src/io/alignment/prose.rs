//! Tells words from residues. Nearly every letter is an amino acid, so a title or a server's message would pass for one.

use super::record::{Block, Record, any_of};
use crate::io::Text;
use crate::seq::is_gap;
use crate::text::{counted, shorten};
use crate::{Error, Result};

/// What databases and scripts write in place of a sequence, in capitals and without spaces. Other tools may have
/// taken away the case and the spaces that would show these to be words.
const PLACEHOLDERS: &str = "SEQUENCEUNAVAILABLE SEQUENCENOTAVAILABLE SEQUENCENOTFOUND NOSEQUENCE NOSEQUENCEAVAILABLE \
    NOUTRISANNOTATEDFORTHISTRANSCRIPT UNAVAILABLE NOTAVAILABLE NOTFOUND UNKNOWN OBSOLETE NONE NULL N/A #N/A";

/// These could be residues, so they are placeholders only beside sequences of at least `LONG` residues.
const SHORT_PLACEHOLDERS: [&str; 4] = ["NA", "NaN", "missing", "deleted"];
const LONG: usize = 30;

/// How servers begin to say that a request has failed, in lower case.
const FAILURES: [&str; 7] =
    ["error", "query error", "failed to ", "bad request", "resource temporarily", "supplied id", "{\""];

pub(super) fn is_nucleotide(letter: u8) -> bool {
    b"ACGTUNacgtun".contains(&letter) || is_gap(letter)
}

/// Whether a row, aligned or not, spells one of the known placeholders.
fn is_placeholder(row: &[u8]) -> bool {
    let letters = || row.iter().filter(|&&letter| !is_gap(letter)).map(u8::to_ascii_uppercase);
    letters().next().is_some_and(|first| b"SNUO#".contains(&first))
        && PLACEHOLDERS.split(' ').any(|placeholder| placeholder.bytes().eq(letters()))
}

/// Moves the rows that have words in place of a sequence to those that are left out, and warns of all such rows.
pub(super) fn leave_out_placeholders(block: &mut Block, text: &Text) -> Result<()> {
    let long_rows = block.records.iter().filter(|record| record.row.len() >= LONG).count();
    let is_history = block.records.first().is_some_and(|first| first.name.ends_with("/ancestor"));
    let may_be_short = 2 * long_rows > block.records.len() && !is_history;
    let is_short =
        |row: &[u8]| SHORT_PLACEHOLDERS.iter().any(|word| word.as_bytes().eq_ignore_ascii_case(row));
    let is_words =
        |record: &mut Record| is_placeholder(&record.row) || (may_be_short && is_short(&record.row));
    let found = Vec::from_iter(block.records.extract_if(.., is_words));
    leave_out(block, found, text)
}

/// Notes rows that have been found to hold no sequence. A pair cannot do without one.
pub(super) fn leave_out(block: &mut Block, rows: Vec<Record>, text: &Text) -> Result<()> {
    let Some(Record { name, line, .. }) = rows.first() else { return Ok(()) };
    let is_of_pair = |record: &Record| record.name.ends_with("/ancestor") || record.written_time().is_some();
    if block.records.iter().chain(&rows).any(is_of_pair) {
        let error = text.error_at(*line, format!("`{name}` has a placeholder, not a sequence"));
        return Err(error.with_help("take it out, and its partner too"));
    }
    let count = counted(rows.len(), "record");
    block
        .warnings
        .push(format!("left out {count} with a placeholder and no sequence, first `{name}` on line {line}"));
    block.left_out.extend(rows);
    Ok(())
}

/// Whether a line is several words. Residues with spaces between them are bases, or amino acids in capitals, or come in equal groups.
pub(super) fn is_prose(line: &str) -> bool {
    if !any_of(line.as_bytes(), |letter| letter == b' ' || letter == b'\t') {
        return false;
    }
    let words = Vec::from_iter(line.split_whitespace().filter(|word| word.contains(char::is_alphabetic)));
    let is_code = |letter: u8| is_nucleotide(letter) || b"RYSWKMBDHVXryswkmbdhvx?*!".contains(&letter);
    let letters = || words.iter().flat_map(|word| word.bytes()).filter(|letter| !letter.is_ascii_digit());
    let bases = letters().filter(|&letter| is_nucleotide(letter)).count();
    // Proteins hardly ever have O or U, and words often do.
    let has_word_letters =
        line.contains(char::is_lowercase) || letters().any(|letter| b"OU".contains(&letter));
    if !has_word_letters || (letters().all(is_code) && 4 * bases >= 3 * letters().count()) {
        return false;
    }
    let lengths = Vec::from_iter(words.iter().map(|word| word.len()));
    match lengths[..] {
        [] => false,
        // `Cluster 2` is a title, and `mkvl 64` is a numbered row.
        [_] => is_capitalised(words[0]) && line.starts_with(words[0]) && lengths[0] < 10,
        [first, ref middle @ .., last] => {
            let is_grouped = last <= first && middle.iter().all(|&length| length == first);
            let is_usual_group = first == 1 || first == 3 || first.is_multiple_of(5) || middle.len() > 1;
            !(is_grouped && is_usual_group)
                && lengths.iter().all(|&length| length < 30)
                && !line.contains("--")
        }
    }
}

/// Whether a word is written as a name is, as in `Mammals`.
fn is_capitalised(word: &str) -> bool {
    let is_name = word.starts_with(char::is_uppercase) && word.chars().skip(1).all(char::is_lowercase);
    is_name && word.len() > 3 && !word.bytes().all(is_nucleotide)
}

/// Whether a line is one word in lower case, perhaps with a capital or marks, as `Mammals:` and `next.fa` are.
pub(super) fn is_word(line: &str) -> bool {
    let rest = line.get(1..).unwrap_or_default();
    let is_lower_case = rest.contains(char::is_lowercase) && !rest.contains(char::is_uppercase);
    let is_bases = line
        .bytes()
        .all(|letter| is_nucleotide(letter) || letter.is_ascii_digit() || b" *".contains(&letter));
    (is_lower_case && !is_bases && !line.contains(' ')) || line == "END"
}

/// The error for a line that a server sent in place of sequences, if it is one. Some records are then missing.
pub(super) fn failed_download(text: &Text, number: usize, line: &str) -> Option<Error> {
    let begins = |start: &str| line.get(..start.len()).is_some_and(|own| own.eq_ignore_ascii_case(start));
    let cause = if line.starts_with('<') && line.contains('>') {
        "this is part of a web page (HTML or XML), not a sequence".to_owned()
    } else if FAILURES.into_iter().any(begins) {
        format!("`{}` is a server's error message, not a sequence", shorten(line, 40))
    } else {
        return None;
    };
    Some(text.error_at(number, cause).with_help("download the sequences again, as plain text"))
}
