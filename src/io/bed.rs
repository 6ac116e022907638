//! BED: named intervals of sequences, counted from 0, with the end left out.

use std::fmt::Write;
use std::ops::Range;

use super::Text;
use crate::Result;
use crate::text::shorten;

pub(crate) struct Row<'a> {
    pub sequence: &'a str,
    pub range: Range<usize>,
    pub name: &'a str,
    pub line: usize,
}

/// The first four fields of each line. Comments, UCSC's header lines and a row of column names are skipped.
pub(crate) fn parse(text: &Text) -> Result<Vec<Row<'_>>> {
    let mut rows = Vec::new();
    for (line, content) in (1..).zip(text.content.lines().map(str::trim)) {
        let fields: Vec<&str> = match content.contains('\t') {
            true => content.split('\t').map(|field| field.trim().trim_matches('"')).collect(),
            false => content.split_whitespace().collect(),
        };
        let is_header = |word| matches!(word, "track" | "browser");
        let is_start = |field: &&str| field.to_lowercase().ends_with("start");
        let has_start = fields.get(1).is_some_and(|start| start.parse::<usize>().is_ok());
        if content.starts_with('#')
            || (content.split_whitespace().next().is_none_or(is_header) && !has_start)
            || (rows.is_empty() && fields.get(1).is_some_and(is_start))
        {
            continue;
        }
        let fail = |cause: String| text.error_at(line, cause);
        let [sequence, start, end, name, ..] = fields[..] else {
            return Err(fail("this line needs four fields: a sequence, a start, an end and a name".into())
                .with_help("BED parts them with tabs or spaces"));
        };
        let [first, last] = [start, end].map(|field| field.parse().map_err(|_| shorten(field, 40)));
        let not_a_number = |field| fail(format!("`{field}` is not a whole number, 0 or more"));
        let range = first.map_err(not_a_number)?..last.map_err(not_a_number)?;
        if range.start > range.end {
            return Err(fail(format!("the interval ends at {end}, before its start at {start}")));
        }
        rows.push(Row { sequence, range, name, line });
    }
    Ok(rows)
}

/// Appends one line. With a number for its `value`, that is a line of bedGraph.
pub(crate) fn write(out: &mut String, sequence: &str, range: &Range<usize>, value: impl std::fmt::Display) {
    let _ = writeln!(out, "{sequence}\t{}\t{}\t{value}", range.start, range.end);
}

/// Joins the neighbouring positions that have the same value.
pub(crate) struct Runs<T> {
    open: Option<(Range<usize>, T)>,
}

impl<T: PartialEq> Runs<T> {
    pub fn new() -> Self {
        Self { open: None }
    }

    /// Takes the next position's value, and returns the run that this ends, if any.
    #[inline]
    pub fn push(&mut self, value: T) -> Option<(Range<usize>, T)> {
        match &mut self.open {
            Some((range, current)) if *current == value => {
                range.end += 1;
                None
            }
            open => {
                let start = open.as_ref().map_or(0, |(range, _)| range.end);
                open.replace((start..start + 1, value))
            }
        }
    }

    /// The last run. The next value is then at position 0.
    pub fn finish(&mut self) -> Option<(Range<usize>, T)> {
        self.open.take()
    }
}
