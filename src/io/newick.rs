//! Newick, with quoted names, comments and inner labels. It does not recurse, so depth is no limit.

use crate::io::Text;
use crate::text::shorten;
use crate::tree::{Node, Tree};
use crate::{Error, Result};

struct Parser<'a> {
    text: &'a Text,
    offset: usize,
}

impl Tree {
    /// Reads a text that holds one tree.
    pub fn from_newick(text: &Text) -> Result<Self> {
        let mut parser = Parser { text, offset: 0 };
        let mut nodes: Vec<Node> = Vec::new();
        let mut parent = None;
        if parser.peek()?.is_none() {
            return Err(text.error("there is no tree here"));
        }
        if parser.rest().get(..6).is_some_and(|start| start.eq_ignore_ascii_case("#nexus")) {
            return Err(text.error("this is NEXUS, not Newick").with_help("save the tree as Newick"));
        }
        // A title, or a count of the leaves, may stand before the tree, on its own line or on the tree's.
        if let Some((title, _)) = parser.rest().split_once("\n(").filter(|(title, _)| is_title(title)) {
            parser.offset += title.len();
        }
        if let Some((title, _)) =
            parser.rest().split_once('(').filter(|(title, _)| !title.contains(['\'', '"', '[', ';']))
        {
            parser.offset += title.len();
        }
        loop {
            let is_leaf = !parser.take('(')?;
            nodes.push(Node { parent, is_leaf, ..Node::default() });
            let mut current = nodes.len() - 1;
            if !is_leaf {
                parent = Some(current);
                continue;
            }
            loop {
                parser.read_label(&mut nodes[current])?;
                parent = nodes[current].parent;
                match parent {
                    Some(_) if parser.take(',')? => break,
                    Some(parent) if parser.take(')')? => current = parent,
                    Some(_) => return Err(parser.error("expected `,` or `)`")),
                    None => return parser.finish().map(|()| Self { nodes }),
                }
            }
        }
    }
}

/// Whether the lines above one that opens a bracket are no part of a tree.
fn is_title(lines: &str) -> bool {
    !lines.starts_with('(')
        && lines.matches('(').count() == lines.matches(')').count()
        && !lines.contains(';')
}

impl<'a> Parser<'a> {
    fn rest(&self) -> &'a str {
        &self.text.content[self.offset..]
    }

    fn error(&self, cause: &str) -> Error {
        let place = match self.rest().lines().next() {
            Some(rest) => format!("at `{}`", shorten(rest, 20)),
            None => "at the end of the tree".to_owned(),
        };
        let offset = self.offset.min(self.text.content.trim_end().len());
        self.text.at_offset(offset, Error::format(format!("{cause} {place}")))
    }

    /// The next character after spaces and comments.
    fn peek(&mut self) -> Result<Option<char>> {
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

    /// Reads the name and the branch length that follow a node.
    fn read_label(&mut self, node: &mut Node) -> Result<()> {
        if let Some(quote @ ('\'' | '"')) = self.peek()? {
            // A doubled quote stands for itself.
            let mut pieces = Vec::new();
            while let Some(quoted) = self.rest().strip_prefix(quote) {
                let length = quoted.find(quote).ok_or_else(|| self.error("a quoted name is never closed"))?;
                pieces.push(&quoted[..length]);
                self.offset += length + 2;
            }
            node.name = pieces.join(&quote.to_string()).replace('\n', "");
        } else {
            node.name = self.word().replace('\n', "");
            self.offset += self.word().len();
        }
        if self.take(':')? {
            self.peek()?;
            let length = self.word().replace('\n', "").parse::<f64>().ok();
            node.length =
                Some(length.filter(|&length| length.is_finite() && length >= 0.0).ok_or_else(|| {
                    self.error("expected a branch length of 0 or more")
                        .with_help("set a negative length, as neighbour joining can give, to 0")
                })?);
            self.offset += self.word().len();
        }
        Ok(())
    }

    fn finish(&mut self) -> Result<()> {
        let closed = self.take(';')?;
        match self.peek()? {
            None => Ok(()),
            Some(_) if closed => Err(self.error("expected one tree, but more follows")),
            Some(_) => Err(self.error("expected `;`")),
        }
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
