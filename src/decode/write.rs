//! Decodings as text, a piece at a time.

use std::fmt::{self, Write};

use super::Decoder;
use crate::Result;
use crate::io::bed::{self, Runs};
use crate::text::table_cell;

/// Takes each piece of a file.
type Sink<'a> = &'a mut dyn FnMut(&str) -> Result<()>;

const PIECE_BYTES: usize = 1 << 16;

/// Runs `fill` with a buffer, and with a function that empties the buffer into `sink` once it is long.
fn in_pieces(
    sink: Sink<'_>,
    fill: impl FnOnce(&mut String, &mut dyn FnMut(&mut String) -> Result<()>) -> Result<()>,
) -> Result<()> {
    let mut text = String::new();
    fill(&mut text, &mut |text| {
        if text.len() < PIECE_BYTES { Ok(()) } else { sink(text).map(|()| text.clear()) }
    })?;
    sink(&text)
}

/// A probability to so many decimal places. Whole numbers compare and print far faster than doubles.
#[derive(PartialEq)]
struct Rounded {
    units: u64,
    digits: usize,
}

impl Rounded {
    fn to(digits: usize) -> impl Fn(f64) -> Self {
        let scale = 10u64.pow(digits as u32) as f64;
        move |probability| Self { units: (probability * scale + 0.5) as u64, digits }
    }
}

impl fmt::Display for Rounded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.units {
            0 => f.write_str("0"),
            units if units >= 10u64.pow(self.digits as u32) => f.write_str("1"),
            units => write!(f, "0.{units:0width$}", width = self.digits),
        }
    }
}

impl Decoder<'_> {
    /// BED: each run of residues that belongs to one group.
    pub fn write_bed(&self, sink: Sink<'_>) -> Result<()> {
        in_pieces(sink, |text, flush| {
            self.each_interval(&mut |record, range, group| {
                bed::write(text, &self.sequence(record).name, &range, self.group_name(group));
                flush(text)
            })
        })
    }

    /// bedGraph: a track for each group, of its posterior probability.
    pub fn write_bedgraph(&self, sink: Sink<'_>) -> Result<()> {
        let (round, mut runs) = (Rounded::to(self.options.digits), Runs::new());
        in_pieces(sink, |text, flush| {
            for &group in &self.chosen {
                let name = self.group_name(group).replace('"', "'");
                let _ = writeln!(text, "track type=bedGraph name=\"{name}\" viewLimits=0:1");
                self.each_group_posterior(&[group], &mut |record, posteriors| {
                    let rounded = posteriors.map(|posteriors| posteriors.first().copied().map(&round));
                    let ended = if let Some(value) = rounded { runs.push(value) } else { runs.finish() };
                    let Some((range, Some(value))) = ended else { return Ok(()) };
                    bed::write(text, &self.sequence(record).name, &range, value);
                    flush(text)
                })?;
            }
            Ok(())
        })
    }

    /// A tab-separated table, with a row for each residue, counted from 1, and a column for each group.
    pub fn write_posteriors(&self, sink: Sink<'_>) -> Result<()> {
        let (round, mut position) = (Rounded::to(self.options.digits), 0);
        in_pieces(sink, |text, flush| {
            let names = Vec::from_iter(self.chosen.iter().map(|&group| table_cell(self.group_name(group))));
            let letters =
                Vec::from_iter((0..=u8::MAX).map(|letter| table_cell(&char::from(letter).to_string())));
            let mut name = String::new();
            let _ = writeln!(text, "sequence\tposition\tresidue\t{}", names.join("\t"));
            let mut add_row = |record, posteriors: Option<&[f64]>| {
                let (sequence, Some(posteriors)) = (self.sequence(record), posteriors) else {
                    position = 0;
                    return Ok(());
                };
                if position == 0 {
                    name = table_cell(&sequence.name);
                }
                let letter = &letters[usize::from(sequence.letters[position])];
                position += 1;
                let _ = write!(text, "{name}\t{position}\t{letter}");
                let _ = posteriors.iter().try_for_each(|&posterior| write!(text, "\t{}", round(posterior)));
                if posteriors.is_empty() {
                    text.push_str(&"\tNA".repeat(self.chosen.len()));
                }
                text.push('\n');
                flush(text)
            };
            self.each_group_posterior(&self.chosen, &mut add_row).map(drop)
        })
    }

    /// A tab-separated table of each sequence's name, the log-probability of it and its Viterbi path, and that
    /// path's states with spaces between.
    pub fn write_paths(&self, sink: Sink<'_>) -> Result<()> {
        in_pieces(sink, |text, flush| {
            text.push_str("sequence\tlog_probability\tpath\n");
            self.each_called_path(&mut |path| {
                let _ = write!(
                    text,
                    "{}\t{}\t",
                    table_cell(&self.sequence(path.record).name),
                    path.log_probability
                );
                let mut is_first = true;
                path.each_state(&mut |state| {
                    match std::mem::take(&mut is_first) {
                        true => text.push_str(&table_cell(self.state_name(state))),
                        false => text.extend([" ", self.state_name(state)]),
                    }
                    flush(text)
                })?;
                text.push('\n');
                flush(text)
            })
        })
    }
}
