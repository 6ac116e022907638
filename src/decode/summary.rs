//! Whole decodings, held in memory.

use indexmap::IndexMap;
use serde::Serialize;

use super::Decoder;
use crate::{Error, Result};

/// About what one residue's state, or one of its posteriors, takes with its JSON.
const BYTES_PER_ITEM: usize = 100;

/// A run of residues that belongs to one group.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Interval {
    /// The first residue, counted from 0.
    pub start: usize,
    /// The residue after the last.
    pub end: usize,
    /// The group's name.
    pub group: String,
}

/// All that is found of one sequence.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct Decoded {
    /// The sequence's name.
    pub name: String,
    /// Summed over all paths.
    pub log_likelihood: f64,
    /// Of the sequence and its Viterbi path together.
    pub path_log_probability: f64,
    /// The Viterbi path's states between START and END, silent ones included. A residue in a gap has `?`.
    pub path: Vec<String>,
    /// By the chosen [`Rule`](super::Rule).
    pub intervals: Vec<Interval>,
    /// For each group, its posterior probability at each residue. In a gap it is NaN, which JSON writes as null.
    pub posteriors: IndexMap<String, Vec<f64>>,
}

impl Decoder<'_> {
    /// Every sequence's decoding. For long sequences, the methods that write text take far less memory.
    pub fn decode(&self) -> Result<Vec<Decoded>> {
        let bytes = self.data.ancestor_residues().saturating_mul((self.chosen.len() + 2) * BYTES_PER_ITEM);
        if bytes > self.options.memory_limit {
            return Err(Error::over_memory_limit("the whole decoding", bytes, self.options.memory_limit)
                .with_help("write it to files instead of JSON, or raise [`memory_limit`]"));
        }
        let no_track = |&group: &usize| (self.group_name(group).to_owned(), Vec::new());
        let mut all = Vec::new();
        self.each_called_path(&mut |path| {
            let mut states = Vec::new();
            path.each_state(&mut |state| {
                states.push(self.state_name(state).to_owned());
                Ok(())
            })?;
            all.push(Decoded {
                name: self.sequence(path.record).name.clone(),
                path_log_probability: path.log_probability,
                path: states,
                posteriors: self.chosen.iter().map(no_track).collect(),
                ..Decoded::default()
            });
            Ok(())
        })?;
        self.each_interval(&mut |record, range, group| {
            let group = self.group_name(group).to_owned();
            all[record].intervals.push(Interval { start: range.start, end: range.end, group });
            Ok(())
        })?;
        let log_likelihoods = self.each_group_posterior(&self.chosen, &mut |record, posteriors| {
            if let Some(posteriors) = posteriors {
                for (group, track) in all[record].posteriors.values_mut().enumerate() {
                    track.push(posteriors.get(group).copied().unwrap_or(f64::NAN));
                }
            }
            Ok(())
        })?;
        all.iter_mut().zip(log_likelihoods).for_each(|(decoded, value)| decoded.log_likelihood = value);
        Ok(all)
    }
}
