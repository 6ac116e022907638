//! The syntax that all NEXUS blocks share: comments, quoted words, and commands that end in `;`.

use super::Text;
use crate::{Error, Result};

/// A file whose comments have been turned into spaces, so that every offset and line is as it was.
pub(super) struct Nexus {
    pub text: Text,
    /// The offset of each `;`, and then the end.
    ends: Vec<usize>,
}

#[derive(Clone)]
pub(super) struct Command<'a> {
    /// The name of the block that it is in, and its first word, in lower case.
    pub block: String,
    pub name: String,
    /// The rest of it, and where that starts.
    pub body: &'a str,
    pub offset: usize,
}

pub(super) fn is_first_line(line: &str) -> bool {
    line.trim_start().get(..6).is_some_and(|start| start.eq_ignore_ascii_case("#nexus"))
}

impl Nexus {
    pub fn new(text: &Text) -> Result<Self> {
        let title = text.content.split_inclusive('\n').take_while(|line| !is_first_line(line));
        let start = title.map(str::len).sum();
        let (mut content, mut ends) = (String::with_capacity(text.content.len()), Vec::new());
        let (mut depth, mut quote, mut opened, mut before) = (0usize, None, 0, ' ');
        for (offset, letter) in text.content.char_indices() {
            let was_hidden = depth > 0 || offset < start;
            match (letter, quote) {
                _ if offset < start => {}
                // Programs' own blocks may hold a lone quote, so none reaches beyond its line.
                (_, Some(open)) => quote = quote.filter(|_| letter != open && letter != '\n'),
                ('[', _) => (opened, depth) = (if depth == 0 { offset } else { opened }, depth + 1),
                (']', _) => depth = depth.saturating_sub(1),
                _ if depth > 0 => {}
                // Within a word, as in `5'UTR`, a quote is only a letter.
                ('\'' | '"', _) if !before.is_alphanumeric() => quote = Some(letter),
                (';', _) => ends.push(offset),
                _ => {}
            }
            if (was_hidden || depth > 0 || letter == '\u{feff}') && letter != '\n' {
                content.extend(std::iter::repeat_n(' ', letter.len_utf8()));
            } else {
                content.push(letter);
            }
            before = letter;
        }
        if depth > 0 {
            return Err(text.at_offset(opened, Error::format("this comment is never closed")));
        }
        ends.push(content.len());
        Ok(Self { text: Text { content, name: text.name.clone(), lines_above: 0 }, ends })
    }

    pub fn commands(&self) -> impl Iterator<Item = Command<'_>> {
        let (mut start, mut block) = (0, String::new());
        self.ends.iter().filter_map(move |&end| {
            let mut body = self.text.content.get(std::mem::replace(&mut start, end + 1)..end)?;
            let mut name = take_word(&mut body, "")?.to_lowercase();
            if is_first_line(&name) {
                name = take_word(&mut body, "")?.to_lowercase();
            }
            if name == "begin" {
                block = body.trim().to_lowercase();
            }
            Some(Command { block: block.clone(), name, body, offset: end - body.len() })
        })
    }
}

impl Command<'_> {
    /// Its words, of which `=` and `,` are two.
    pub fn words(&self) -> Vec<String> {
        let mut rest = self.body;
        std::iter::from_fn(|| take_word(&mut rest, "=,")).collect()
    }

    /// The value of `key=value`, or `yes` for the key alone.
    pub fn setting(&self, key: &str) -> Option<String> {
        let words = self.words();
        match &words[words.iter().position(|word| word.eq_ignore_ascii_case(key))? + 1..] {
            [equals, value, ..] if equals == "=" => Some(value.clone()),
            _ => Some("yes".to_owned()),
        }
    }
}

/// Takes the next word, without its quotes. Each of the `marks` is a word by itself.
pub(super) fn take_word(rest: &mut &str, marks: &str) -> Option<String> {
    *rest = rest.trim_start();
    let first = rest.chars().next()?;
    if first == '\'' || first == '"' {
        // A doubled quote stands for itself.
        let mut pieces = Vec::new();
        while let Some(quoted) = rest.strip_prefix(first) {
            let piece;
            (piece, *rest) = quoted.split_once(first).unwrap_or((quoted, ""));
            pieces.push(piece);
        }
        return Some(pieces.join(&first.to_string()));
    }
    let end = rest.find(|letter: char| letter.is_whitespace() || marks.contains(letter));
    let word;
    (word, *rest) = rest.split_at(end.unwrap_or(rest.len()).max(first.len_utf8()));
    Some(word.to_owned())
}
