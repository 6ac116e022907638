//! Reads the known states of single sequences from a BED file.

use std::path::Path;

use indexmap::IndexMap;
use rustc_hash::FxHashMap;

use super::{Dataset, Labels, Records};
use crate::io::{Bytes, Text, bed};
use crate::sort::StableSort;
use crate::text::counted;
use crate::{Error, Result};

impl Dataset {
    /// Reads known states from a BED file, whose names are a Generator's groups or states. Likelihoods and counts
    /// are then over the paths that agree with it. A residue in no interval has the label `rest`, or else any state.
    ///
    /// Returns a warning if the file names sequences that the data lack, or leaves everything to `rest`.
    pub fn read_labels(&mut self, path: impl AsRef<Path>, rest: Option<&str>) -> Result<Option<String>> {
        let not_single = || Error::data("labels are only for a Generator of one sequence");
        let mut records = self.single_sequences().ok_or_else(not_single)?.into_owned();
        let text = Text::decode(Bytes::read(path.as_ref(), crate::MEMORY_LIMIT / 8)?)?;
        // A name that two sequences share identifies no record.
        let mut by_name = FxHashMap::default();
        for (index, record) in records.iter_mut().enumerate() {
            record.intervals.clear();
            by_name
                .entry(record.sequence.name.clone())
                .and_modify(|index| *index = None)
                .or_insert(Some(index));
        }
        let (mut rows, unknown): (Vec<_>, Vec<_>) =
            bed::parse(&text)?.into_iter().partition(|row| by_name.contains_key(row.sequence));
        let (file, is_empty) = (&text.name, rows.is_empty() && unknown.is_empty());
        if is_empty && rest.is_none() {
            return Err(Error::data("the file holds no intervals").in_file(file));
        }
        if let ([], [bed::Row { sequence, line, .. }, ..]) = (&rows[..], &unknown[..]) {
            let error =
                Error::data(format!("the data hold no sequence `{sequence}`, nor any other named here"));
            return Err(text.at_line(*line, error.suggesting(sequence, by_name.keys().map(String::as_str))));
        }

        let mut labels = Labels { file: file.clone(), names: IndexMap::new(), rest: None };
        rows.order_by_key(|row| row.range.start);
        for bed::Row { sequence, mut range, name, line } in rows {
            let fail = |cause: String| Err(text.at_line(line, Error::data(cause)));
            let Some(record) = by_name[sequence].map(|index| &mut records[index]) else {
                return fail(format!("several sequences are called `{sequence}`"));
            };
            let (end, length) = (range.end, record.sequence.codes.len());
            if end > length {
                return fail(format!("the interval ends at {end}, but `{sequence}` has {length} residues"));
            }
            let label = labels.index_of(name, Some(line));
            let previous = record.intervals.last().map(|(range, label)| (range.end, *label));
            if let Some((end, previous_label)) = previous.filter(|&(end, _)| end > range.start) {
                if previous_label != label && !range.is_empty() {
                    return fail(format!("the interval overlaps one with another name, which ends at {end}"));
                }
                range.start = end;
            }
            record.intervals.extend((!range.is_empty()).then_some((range, label)));
        }
        labels.rest = rest.map(|name| labels.index_of(name, None));
        (self.records, self.labels) = (Records::Sequences(records), Some(labels));
        if let Some(rest) = rest.filter(|_| is_empty) {
            return Ok(Some(format!("{file}: the file holds no intervals, so every residue is `{rest}`")));
        }
        let intervals = counted(unknown.len(), "interval");
        Ok(unknown.first().map(|bed::Row { sequence, .. }| {
            format!("{file}: left out {intervals} on sequences that the data lack, such as `{sequence}`")
        }))
    }
}

impl Labels {
    fn index_of(&mut self, name: &str, line: Option<usize>) -> usize {
        self.names.get_index_of(name).unwrap_or_else(|| self.names.insert_full(name.to_owned(), line).0)
    }
}
