//! Newick, with quoted names, comments, inner labels, and the branch labels of PAML and HyPhy. It does not recurse.

use std::collections::HashSet;

use crate::io::Text;
use crate::text::{counted, rounded, shorten};
use crate::tree::{Node, Tree};
use crate::{Error, Result};

/// More than the largest published trees have, and few enough to hold in a few hundred MiB.
const MOST_NODES: usize = 5_000_000;

/// A negative length is read as 0 if it is within this much of 0, or within this share of the longest branch.
const SLIGHT_LENGTH: f64 = 0.01;
const SLIGHT_SHARE: f64 = 0.25;

pub(super) struct Parser<'a> {
    text: &'a Text,
    offset: usize,
    /// The most negative length so far, and its offset.
    most_negative: (f64, usize),
    /// The leaves whose names end in a branch label, each with the length of its name without that.
    labelled: Vec<(usize, usize)>,
    /// Whether the tree was written where `0,07` is a number.
    has_decimal_commas: bool,
}

/// The length of a number with a decimal comma at the start of `text`, and the mark that follows it.
fn comma_number(text: &str) -> Option<(usize, char)> {
    let length = text.find(|letter: char| !letter.is_ascii_digit() && !"-+Ee".contains(letter))?;
    let fraction = text[length..]
        .strip_prefix(',')
        .filter(|rest| rest.starts_with(|letter: char| letter.is_ascii_digit()))?;
    let length =
        length + 1 + fraction.find(|letter: char| !letter.is_ascii_digit() && !"-+Ee".contains(letter))?;
    text[..length].replace(',', ".").parse::<f64>().ok()?;
    Some((length, text[length..].trim_start().chars().next()?))
}

/// Whether some length is followed by a comma and digits that have no length of their own. They could be a leaf's name
/// only in a tree that lacks some of its lengths.
fn has_decimal_commas(newick: &str) -> bool {
    let is_length = |after: &str| comma_number(after).is_some_and(|(_, next)| ",);[".contains(next));
    newick.match_indices(':').any(|(at, _)| is_length(newick[at + 1..].trim_start()))
}

/// Whether the lines above one that opens a bracket are no part of a tree.
fn is_title(lines: &str) -> bool {
    !lines.starts_with('(')
        && lines.matches('(').count() == lines.matches(')').count()
        && !lines.contains(';')
}

/// Strips HyPhy's `{label}` and PAML's `#1`, `$1` and `@0.5` from the end of a word. Real names such as
/// `lane#1` end like that too, so PAML's must follow a space unless they `may_touch` the word.
pub(crate) fn without_labels(word: &str, may_touch: bool) -> &str {
    fn without_one(word: &str, may_touch: bool) -> Option<&str> {
        if let Some(inside) = word.strip_suffix('}') {
            return Some(&word[..inside.rfind('{')?]);
        }
        let unquoted = word.strip_suffix('\'').unwrap_or(word);
        let (before, number) = unquoted.rsplit_once(['#', '$', '@'])?;
        let is_number =
            number.contains(|letter: char| letter.is_ascii_digit()) && number.trim().parse::<f64>().is_ok();
        let before = Some(before).filter(|_| is_number)?;
        let before = before.strip_suffix('\'').unwrap_or(before);
        (may_touch || before.is_empty() || before.ends_with(char::is_whitespace)).then_some(before)
    }
    let shorter = |word: &&str| without_one(word, may_touch).map(|rest| rest.trim_end().len());
    let mut word = word.trim_end();
    while let Some(length) = shorter(&word) {
        word = &word[..length];
    }
    word
}

impl<'a> Parser<'a> {
    pub fn new(text: &'a Text, offset: usize) -> Self {
        Self { text, offset, most_negative: (0.0, 0), labelled: Vec::new(), has_decimal_commas: false }
    }

    /// A title, or a count of the leaves, may stand before the tree, on its own line or on the tree's.
    pub fn skip_title(&mut self) -> Result<&'a str> {
        if self.peek()?.is_none() {
            return Err(self.text.error("there is no tree here"));
        }
        let start = self.offset;
        if let Some((title, _)) = self.rest().split_once("\n(").filter(|(title, _)| is_title(title)) {
            self.offset += title.len();
        }
        if let Some((title, _)) =
            self.rest().split_once('(').filter(|(title, _)| !title.contains(['\'', '"', '[', ';']))
        {
            self.offset += title.len();
        }
        Ok(&self.text.content[start..self.offset])
    }

    /// Reads a tree and its `;`. The warning is for any negative lengths.
    pub fn tree(&mut self) -> Result<(Tree, Option<String>)> {
        self.has_decimal_commas =
            has_decimal_commas(self.rest().split_inclusive(';').next().unwrap_or_default());
        let mut nodes = self.nodes()?;
        if !self.take(';')? && self.peek()?.is_some() {
            return Err(self.error("expected `;`"));
        }
        self.drop_leaf_labels(&mut nodes);
        let warning = self.zero_negative_lengths(&mut nodes)?;
        Ok((Tree { nodes }, warning))
    }

    fn nodes(&mut self) -> Result<Vec<Node>> {
        let (mut nodes, mut parent) = (Vec::new(), None);
        while nodes.len() < MOST_NODES {
            let is_leaf = !self.take('(')?;
            nodes.push(Node { parent, is_leaf, ..Node::default() });
            let mut current = nodes.len() - 1;
            if !is_leaf {
                parent = Some(current);
                continue;
            }
            loop {
                self.read_label(current, &mut nodes[current])?;
                parent = nodes[current].parent;
                match parent {
                    Some(_) if self.take(',')? => break,
                    Some(parent) if self.take(')')? => current = parent,
                    Some(_) => return Err(self.error("expected `,` or `)`")),
                    None => return Ok(nodes),
                }
            }
        }
        let error = Error::limit(format!("the tree has more than the limit of {MOST_NODES} nodes"));
        Err(error.in_file(&self.text.name).with_help("check that its brackets are closed"))
    }

    /// In `(clone #1, clone #2)` the numbers are no labels, since they are all that tells the leaves apart.
    fn drop_leaf_labels(&self, nodes: &mut [Node]) {
        let mut names = HashSet::new();
        if self.labelled.iter().all(|&(leaf, length)| names.insert(&nodes[leaf].name[..length])) {
            self.labelled.iter().for_each(|&(leaf, length)| nodes[leaf].name.truncate(length));
        }
    }

    /// Neighbour joining and least squares can give lengths a little below 0.
    fn zero_negative_lengths(&mut self, nodes: &mut [Node]) -> Result<Option<String>> {
        let (lowest, offset) = self.most_negative;
        let longest = nodes.iter().filter_map(|node| node.length).fold(0.0, f64::max);
        if -lowest > SLIGHT_LENGTH.max(SLIGHT_SHARE * longest) {
            self.offset = offset;
            let help = "this is too far below 0 to be read as 0: mend it, or estimate the tree again";
            return Err(self.error("expected a branch length of 0 or more").with_help(help));
        }
        let negative =
            nodes.iter_mut().filter_map(|node| node.length.as_mut()).filter(|length| **length < 0.0);
        let branches = counted(negative.map(|length| *length = 0.0).count(), "negative branch length");
        Ok((lowest < 0.0).then(|| format!("read {branches} as 0; the lowest is {}", rounded(lowest))))
    }

    fn rest(&self) -> &'a str {
        &self.text.content[self.offset..]
    }

    pub fn error(&self, cause: &str) -> Error {
        let place = match self.rest().lines().next() {
            Some(rest) => format!("at `{}`", shorten(rest, 20)),
            None => "at the end of the tree".to_owned(),
        };
        let offset = self.offset.min(self.text.content.trim_end().len());
        self.text.at_offset(offset, Error::format(format!("{cause} {place}")))
    }

    /// The next character after spaces and comments.
    pub fn peek(&mut self) -> Result<Option<char>> {
        loop {
            self.offset = self.text.content.len() - self.rest().trim_start().len();
            if !self.rest().starts_with('[') {
                return Ok(self.rest().chars().next());
            }
            self.offset +=
                1 + self.rest().find(']').ok_or_else(|| self.error("a comment is never closed"))?;
        }
    }

    fn take(&mut self, mark: char) -> Result<bool> {
        let is_next = self.peek()? == Some(mark);
        self.offset += usize::from(is_next);
        Ok(is_next)
    }

    /// The next unquoted name or number, which may be wrapped over lines.
    fn word(&self) -> &'a str {
        self.rest().split(['(', ')', '[', ',', ':', ';']).next().unwrap_or_default().trim_end()
    }

    /// The next number, if it has a decimal comma and one of these marks follows it.
    fn comma_number(&self, marks: &str) -> Option<&'a str> {
        let (length, next) = comma_number(self.rest()).filter(|_| self.has_decimal_commas)?;
        marks.contains(next).then(|| &self.rest()[..length])
    }

    /// Reads the name and the branch length that follow a node.
    fn read_label(&mut self, index: usize, node: &mut Node) -> Result<()> {
        if let Some(quote @ ('\'' | '"')) = self.peek()? {
            // A doubled quote stands for itself.
            let mut pieces = Vec::new();
            while let Some(quoted) = self.rest().strip_prefix(quote) {
                let length = quoted.find(quote).ok_or_else(|| self.error("a quoted name is never closed"))?;
                pieces.push(&quoted[..length]);
                self.offset += length + 2;
            }
            node.name = pieces.join(&quote.to_string()).replace('\n', "");
        } else if let Some(support) = self.comma_number(":").filter(|_| !node.is_leaf) {
            node.name = support.replace(',', ".");
            self.offset += support.len();
        } else {
            node.name = self.word().replace('\n', "");
            self.offset += self.word().len();
            match without_labels(&node.name, false).len() {
                length if !node.is_leaf => node.name.truncate(length),
                length if 0 < length && length < node.name.len() => self.labelled.push((index, length)),
                _ => {}
            }
        }
        self.skip_labels()?;
        if self.take(':')? {
            self.peek()?;
            let word = self.comma_number(",);[{#$");
            let word = word.unwrap_or_else(|| self.word().split('\'').next().unwrap_or_default());
            let length = without_labels(&word.replace('\n', "").replace(',', "."), true).parse::<f64>().ok();
            let length = length.filter(|length| length.is_finite());
            let length = length.ok_or_else(|| self.error("expected a branch length"))?;
            if length < self.most_negative.0 {
                self.most_negative = (length, self.offset);
            }
            // Adding 0 turns -0 into 0.
            node.length = Some(length + 0.0);
            self.offset += word.len();
            // MCMCTree's calibrations are in quotes.
            if let Some((calibration, _)) =
                self.rest().strip_prefix('\'').and_then(|rest| rest.split_once('\''))
            {
                self.offset += calibration.len() + 2;
            }
            self.skip_labels()?;
        }
        Ok(())
    }

    /// Skips labels that stand by themselves, after a quoted name or a comment.
    fn skip_labels(&mut self) -> Result<()> {
        if self.peek()?.is_some() && without_labels(self.word(), true).is_empty() {
            self.offset += self.word().len();
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(newick: &str) -> Result<Tree> {
        Tree::from_newick(&Text::new("tree.nwk", newick))
    }

    #[test]
    fn reads_quotes_comments_labels_and_exponents() {
        let tree = parse("[rooted] ((a:1e-1,'b ''x'', y':0.2)95[note]:0.3,\n c : 4);").unwrap();
        let nodes: Vec<_> =
            tree.nodes.iter().map(|node| (node.parent, &*node.name, node.length, node.is_leaf)).collect();
        let expected = [
            (None, "", None, false),
            (Some(0), "95", Some(0.3), false),
            (Some(1), "a", Some(0.1), true),
            (Some(1), "b 'x', y", Some(0.2), true),
            (Some(0), "c", Some(4.0), true),
        ];
        assert_eq!(nodes, expected);
    }

    #[test]
    fn titles_and_wrapped_lines_change_nothing() {
        assert_eq!(
            parse("Jo's tree (NJ)\n(Gink\ngo:0.2\n5,'Bos \ntaurus'\n);").unwrap(),
            parse("(Ginkgo:0.25,'Bos taurus');").unwrap()
        );
    }

    #[test]
    fn faults_name_their_line() {
        let on_first = ["(a,(b,c);", "(a,b));", "(a,'b", "(a:-1,b);"].map(|newick| (newick, 1));
        for (newick, line) in on_first.into_iter().chain([("(a,\nb:x);", 2), ("(a,b);\n(c,d);", 2)]) {
            assert_eq!(parse(newick).unwrap_err().line(), Some(line), "{newick}");
        }
    }

    #[test]
    fn depth_is_no_limit() {
        let deep = format!("{}a{};", "(".repeat(200_000), ",b)".repeat(200_000));
        assert_eq!(parse(&deep).unwrap().leaves().count(), 200_001);
    }
}
