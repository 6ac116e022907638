//! Finds the keys of a RON document, so that a fault found after parsing can point at its line.

/// Each field name or map key, as its path from the top, with its byte offset.
#[derive(Debug, Clone)]
pub(super) struct KeyIndex {
    keys: Vec<(Vec<String>, usize)>,
}

impl KeyIndex {
    /// `document` must be valid RON.
    pub fn new(document: &str) -> Self {
        let mut keys = Vec::new();
        // The key being read in each open bracket.
        let mut open: Vec<Option<String>> = Vec::new();
        let mut word: Option<(String, usize)> = None;
        let mut offset = 0;
        while let Some(first) = document[offset..].chars().next() {
            let rest = &document[offset..];
            let token = &rest[..token_length(rest, first)];
            match first {
                '(' | '{' | '[' => open.push(None),
                ')' | '}' | ']' => drop(open.pop()),
                ',' => open.last_mut().into_iter().for_each(|key| *key = None),
                ':' => {
                    if let (Some((name, start)), Some(key)) = (word.take(), open.last_mut()) {
                        *key = Some(name);
                        keys.push((open.iter().flatten().cloned().collect(), start));
                    }
                }
                '/' => {}
                _ if first.is_whitespace() => {}
                _ => word = Some((ron::from_str(token).unwrap_or_else(|_| token.to_owned()), offset)),
            }
            offset += token.len();
        }
        Self { keys }
    }

    /// The offset of the key at `path`, or else of the nearest key that encloses it.
    pub fn find(&self, path: &[&str]) -> Option<usize> {
        let exactly =
            |path: &[&str]| self.keys.iter().find(|(keys, _)| keys == path).map(|&(_, offset)| offset);
        (1..=path.len()).rev().find_map(|depth| exactly(&path[..depth]))
    }
}

fn token_length(rest: &str, first: char) -> usize {
    let until =
        |from: usize, end: &str| rest[from..].find(end).map_or(rest.len(), |at| from + at + end.len());
    let hashes = rest.strip_prefix('r').map_or(0, |raw| raw.len() - raw.trim_start_matches('#').len());
    if rest.starts_with("//") {
        until(2, "\n")
    } else if rest.starts_with("/*") {
        until(2, "*/")
    } else if first == 'r' && rest[1 + hashes..].starts_with('"') {
        until(2 + hashes, &format!("\"{}", "#".repeat(hashes)))
    } else if first == '"' {
        let mut escaped = false;
        let closes = |letter| {
            let closing = letter == '"' && !escaped;
            escaped = letter == '\\' && !escaped;
            closing
        };
        rest[1..].find(closes).map_or(rest.len(), |at| at + 2)
    } else if first.is_alphanumeric() || first == '_' {
        rest.find(|letter: char| !letter.is_alphanumeric() && letter != '_').unwrap_or(rest.len())
    } else {
        first.len_utf8()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_keys_past_comments_and_strings() {
        let document = r##"A(// "x": (
            name: "a \" ( b:", /* y: { */ other: r#"} " :"#,
            map: {"x": B(C(rate: 1)), "y": {"x": [1, 2], "é": 3}})"##;
        let keys = KeyIndex::new(document);
        let at = |path: &[&str]| &document[keys.find(path).unwrap()..];
        assert!(at(&["map", "x", "rate"]).starts_with("rate: 1"));
        assert!(at(&["map", "y", "é"]).starts_with("\"é\": 3"));
        assert!(at(&["map", "y", "missing"]).starts_with("\"y\": {"));
        assert_eq!(keys.find(&["x"]), None);
    }
}
