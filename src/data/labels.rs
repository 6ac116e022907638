//! What is known of the states that wrote single sequences.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use indexmap::IndexMap;
use rustc_hash::FxHashMap;

use super::Dataset;
use crate::io::{Text, bed};
use crate::text::counted;
use crate::{Error, Result};

#[derive(Debug)]
pub(crate) struct Labels {
    pub file: String,
    /// Each label, with the first line that uses it.
    pub names: IndexMap<String, Option<usize>>,
    /// By the sequence's name: intervals that do not overlap, in order, each with its place in `names`.
    pub intervals: FxHashMap<String, Vec<(Range<usize>, usize)>>,
    /// The label of every other residue.
    pub rest: Option<usize>,
}

impl Dataset {
    /// Reads known states from a BED file, whose names are a Generator's groups or states. Likelihoods and counts
    /// are then over the paths that agree with it. A residue in no interval has the label `rest`, or else any state.
    ///
    /// Returns a warning if the file names sequences that the data lack, or leaves everything to `rest`.
    pub fn read_labels(&mut self, path: impl AsRef<Path>, rest: Option<&str>) -> Result<Option<String>> {
        if self.holds_pairs()
            || self.families().unwrap_or_default().iter().any(|family| family.sequences.len() > 1)
        {
            return Err(Error::data("labels are only for a Generator of one sequence"));
        }
        let text = Text::decode(crate::io::Bytes::read(path.as_ref(), crate::MEMORY_LIMIT / 8)?)?;
        // A name that two sequences share has no length.
        let mut lengths = FxHashMap::default();
        for sequence in self.families().unwrap_or_default().iter().flat_map(|family| &family.sequences) {
            lengths
                .entry(&*sequence.name)
                .and_modify(|own| *own = None)
                .or_insert(Some(sequence.codes.len()));
        }
        let (mut rows, unknown): (Vec<_>, Vec<_>) =
            bed::parse(&text)?.into_iter().partition(|row| lengths.contains_key(row.sequence));
        let is_empty = rows.is_empty() && unknown.is_empty();
        if is_empty && rest.is_none() {
            return Err(Error::data("the file holds no intervals").in_file(&text.name));
        }
        if let ([], [row, ..]) = (&rows[..], &unknown[..]) {
            let error = Error::data(format!(
                "the data hold no sequence `{}`, nor any other named here",
                row.sequence
            ));
            return Err(text.at_line(row.line, error.suggesting(row.sequence, lengths.into_keys())));
        }

        let mut labels = Labels {
            file: text.name.clone(),
            names: IndexMap::new(),
            intervals: FxHashMap::default(),
            rest: None,
        };
        rows.sort_by_key(|row| row.range.start);
        for bed::Row { sequence, mut range, name, line } in rows {
            let fail = |cause: String| Err(text.at_line(line, Error::data(cause)));
            match lengths[sequence] {
                None => return fail(format!("several sequences are called `{sequence}`")),
                Some(length) if range.end > length => {
                    return fail(format!(
                        "the interval ends at {}, but `{sequence}` has {length} residues",
                        range.end
                    ));
                }
                Some(_) => {}
            }
            let label = labels.number(name, Some(line));
            let intervals = labels.intervals.entry(sequence.to_owned()).or_default();
            if let Some((before, other)) = intervals.last().filter(|(before, _)| before.end > range.start) {
                if *other != label && !range.is_empty() {
                    return fail(format!(
                        "the interval overlaps one with another name, which ends at {}",
                        before.end
                    ));
                }
                range.start = before.end;
            }
            intervals.extend((!range.is_empty()).then_some((range, label)));
        }
        labels.rest = rest.map(|name| labels.number(name, None));
        self.labels = Some(Arc::new(labels));
        if let Some(rest) = rest.filter(|_| is_empty) {
            return Ok(Some(format!(
                "{}: the file holds no intervals, so every residue is `{rest}`",
                text.name
            )));
        }
        Ok(unknown.first().map(|row| {
            let intervals = counted(unknown.len(), "interval");
            format!(
                "{}: left out {intervals} on sequences that the data lack, such as `{}`",
                text.name, row.sequence
            )
        }))
    }
}

impl Labels {
    fn number(&mut self, name: &str, line: Option<usize>) -> usize {
        self.names.get_index_of(name).unwrap_or_else(|| self.names.insert_full(name.to_owned(), line).0)
    }
}
