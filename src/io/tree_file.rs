//! Files that hold a tree: Newick, PAML's list of trees, and the TREES block of NEXUS.

use std::collections::HashMap;

use super::Text;
use super::newick::Parser;
use super::nexus::{Command, Nexus, is_first_line, take_word};
use crate::tree::Tree;
use crate::{Error, Result};

pub(crate) struct TreeFile {
    pub tree: Tree,
    /// What was changed or left out.
    pub warnings: Vec<String>,
}

impl TreeFile {
    pub fn parse(text: &Text) -> Result<Self> {
        let is_nexus = text.content.lines().take_while(|line| !line.starts_with('(')).any(is_first_line);
        if is_nexus { Self::from_nexus(&Nexus::new(text)?) } else { Self::from_newick(text) }
    }

    fn first_of(trees: usize, parser: &mut Parser<'_>) -> Result<Self> {
        let (tree, warning) = parser.tree()?;
        let unused = (trees > 1).then(|| format!("the file has {trees} trees, and only the first was used"));
        Ok(Self { tree, warnings: warning.into_iter().chain(unused).collect() })
    }

    fn from_newick(text: &Text) -> Result<Self> {
        let mut parser = Parser::new(text, 0);
        let title = parser.skip_title()?;
        // PAML's first line gives the number of trees, after that of the leaves. Any more trees are notes.
        let counts: Option<Vec<usize>> = title.split_whitespace().map(|word| word.parse().ok()).collect();
        let trees = counts.filter(|counts| counts.len() <= 2).and_then(|counts| counts.last().copied());
        let file = Self::first_of(trees.unwrap_or(1), &mut parser)?;
        if trees.is_none() && parser.peek().ok() == Some(Some('(')) {
            return Err(parser.error("expected one tree, but more follows"));
        }
        Ok(file)
    }

    pub(super) fn is_tree_command(command: &Command<'_>) -> bool {
        command.block == "trees" && matches!(&*command.name, "tree" | "utree")
    }

    fn from_nexus(nexus: &Nexus) -> Result<Self> {
        let (text, mut trees) = (&nexus.text, nexus.commands().filter(Self::is_tree_command));
        let first = trees.next().ok_or_else(|| text.error("this NEXUS file has no tree"))?;
        let mut newick = first.body;
        if !std::iter::from_fn(|| take_word(&mut newick, "=")).any(|word| word == "=") {
            return Err(
                text.at_offset(first.offset, Error::format("expected the tree's name, `=` and the tree"))
            );
        }
        let offset = first.offset + first.body.len() - newick.len();
        let mut file = Self::first_of(1 + trees.count(), &mut Parser::new(text, offset))?;

        // A leaf may be a key of the translation table, or the number of a taxon.
        let mut names = HashMap::new();
        for command in nexus.commands().take_while(|command| command.offset < first.offset) {
            if command.name == "taxlabels" {
                let labels = command.words();
                names.extend((1usize..).map(|number| number.to_string()).zip(labels.clone()));
                names.extend(labels.into_iter().map(|label| (label.clone(), label)));
            } else if command.name == "translate" {
                let mut rest = command.body;
                let words = Vec::from_iter(std::iter::from_fn(|| take_word(&mut rest, ",")));
                let entries = words.split(|word| word == ",").filter(|entry| entry.len() > 1);
                names.extend(entries.map(|entry| (entry[0].clone(), entry[1..].join(" "))));
            }
        }
        for node in file.tree.nodes.iter_mut().filter(|node| node.is_leaf) {
            names.get(&node.name).into_iter().for_each(|name| node.name.clone_from(name));
        }
        Ok(file)
    }
}

impl Tree {
    /// Reads a tree, without the warnings.
    pub fn from_newick(text: &Text) -> Result<Self> {
        TreeFile::parse(text).map(|file| file.tree)
    }
}
