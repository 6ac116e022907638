//! Writes Newick. The parser is in `io`.

use std::fmt::{self, Write};

use super::{Node, Tree};

fn write_name_and_length(node: &Node, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    if node.name.contains(|letter: char| letter.is_whitespace() || "()[]'\":;,".contains(letter)) {
        write!(f, "'{}'", node.name.replace('\'', "''"))?;
    } else {
        f.write_str(&node.name)?;
    }
    node.length.map_or(Ok(()), |length| write!(f, ":{length}"))
}

impl fmt::Display for Tree {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, node) in self.nodes.iter().enumerate() {
            if !node.is_leaf {
                f.write_char('(')?;
                continue;
            }
            write_name_and_length(node, f)?;
            // Every bracket closes up to the one that the next node is in.
            let (mut open, next) = (node.parent, self.nodes.get(index + 1).and_then(|next| next.parent));
            while let Some(inner) = open.filter(|_| open != next) {
                f.write_char(')')?;
                write_name_and_length(&self.nodes[inner], f)?;
                open = self.nodes[inner].parent;
            }
            f.write_char(if next.is_some() { ',' } else { ';' })?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::io::Text;

    #[test]
    fn what_is_read_is_written() {
        for newick in ["((a:0.1,'b ''x'', y':0.2)95:0.3,c:4,((d)));", "a;", "(a,(b,c)x)root:0;"] {
            assert_eq!(Tree::from_newick(&Text::new("tree", newick)).unwrap().to_string(), newick);
        }
    }
}
