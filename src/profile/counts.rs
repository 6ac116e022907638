//! Weighted counts of a profile's emissions and transitions, from an alignment or from one sequence.

use crate::data::Family;
use crate::sort::StableSort;
use crate::{Error, Result};

const MOST_COLUMNS: usize = 30_000;

pub(super) fn checked_length(length: usize) -> Result<usize> {
    if (1..=MOST_COLUMNS).contains(&length) {
        return Ok(length);
    }
    let cause = format!("the profile would have {length} columns, but must have from 1 to {MOST_COLUMNS}");
    Err(Error::limit(cause))
}

/// The kinds of state, as indices.
pub(super) const MATCHED: usize = 0;
pub(super) const INSERTED: usize = 1;
pub(super) const DELETED: usize = 2;

pub(super) struct ProfileCounts {
    /// For each column.
    pub residues: Vec<Vec<f64>>,
    /// From START and then from each column, indexed `[kind of source][kind of target]`. START and END
    /// count as matches.
    pub transitions: Vec<[[f64; 3]; 3]>,
}

impl ProfileCounts {
    fn zeros(size: usize, length: usize) -> Self {
        Self { residues: vec![vec![0.0; size]; length], transitions: vec![[[0.0; 3]; 3]; length + 1] }
    }

    /// Ambiguous residues are not counted.
    fn add_residue(&mut self, column: usize, code: u8, weight: f64) {
        self.residues[column].get_mut(usize::from(code)).into_iter().for_each(|count| *count += weight);
    }

    /// One sequence, with its middle at the profile's.
    pub fn of_seed(codes: &[u8], size: usize, length: usize) -> Self {
        let mut observed = Self::zeros(size, length);
        let columns = length.saturating_sub(codes.len()) / 2..length;
        for (column, &code) in columns.zip(&codes[codes.len().saturating_sub(length) / 2..]) {
            observed.add_residue(column, code, 1.0);
        }
        observed
    }

    pub fn of_alignment(family: &Family, size: usize, length: Option<usize>) -> Result<Self> {
        let places = family.columns.as_ref().ok_or_else(|| {
            let error =
                Error::data(format!("{} are not aligned: their rows are not equally long", family.quoted()));
            family.at(error).with_help("mend them, or use [`profile::from_sequences`]")
        })?;
        // For each of the alignment's columns, the rows that have a residue there, and its code.
        let mut columns = vec![Vec::new(); places.iter().flatten().max().map_or(0, |last| last + 1)];
        for (row, (places, sequence)) in places.iter().zip(&family.sequences).enumerate() {
            places.iter().zip(&sequence.codes).for_each(|(&place, &code)| columns[place].push((row, code)));
        }
        let weights = row_weights(&columns, places.len());
        let kept = fullest(&columns, &weights, length)?;

        let mut observed = Self::zeros(size, checked_length(kept.len())?);
        for ((places, sequence), &weight) in places.iter().zip(&family.sequences).zip(&weights) {
            let (mut residues, mut kind) = (places.iter().zip(&sequence.codes).peekable(), MATCHED);
            for (column, next) in kept.iter().copied().chain([usize::MAX]).enumerate() {
                let mut enter =
                    |to: usize| observed.transitions[column][std::mem::replace(&mut kind, to)][to] += weight;
                while residues.next_if(|&(&place, _)| place < next).is_some() {
                    enter(INSERTED);
                }
                let residue = residues.next_if(|&(&place, _)| place == next);
                enter(if residue.is_some() || column == kept.len() { MATCHED } else { DELETED });
                residue.into_iter().for_each(|(_, &code)| observed.add_residue(column, code, weight));
            }
        }
        Ok(observed)
    }
}

/// In each column, the different residues get equal shares, split among the rows that have them.
/// The weights sum
/// to the mean number of different residues in a column, as a measure of how many rows are independent.
fn row_weights(columns: &[Vec<(usize, u8)>], rows: usize) -> Vec<f64> {
    let (mut shares, mut lengths, mut variety) = (vec![0.0; rows], vec![0.0f64; rows], 0);
    for column in columns {
        let mut counts = [0.0; 256];
        column.iter().for_each(|&(_, code)| counts[usize::from(code)] += 1.0);
        let different = counts.iter().filter(|&&count| count > 0.0).count();
        for &(row, code) in column {
            shares[row] += column.len() as f64 / (different as f64 * counts[usize::from(code)]);
            lengths[row] += 1.0;
            variety += different;
        }
    }
    shares.iter_mut().zip(&lengths).for_each(|(share, length)| *share /= length.max(1.0));
    let scale = variety as f64 / lengths.iter().sum::<f64>() / shares.iter().sum::<f64>();
    shares.iter().map(|share| share * scale).collect()
}

/// The alignment's columns that become the profile's, in order.
fn fullest(columns: &[Vec<(usize, u8)>], weights: &[f64], length: Option<usize>) -> Result<Vec<usize>> {
    let fullness: Vec<f64> =
        columns.iter().map(|column| column.iter().map(|&(row, _)| weights[row]).sum()).collect();
    let mut kept: Vec<usize> = (0..columns.len()).filter(|&column| !columns[column].is_empty()).collect();
    let half = (0.5 - 1e-9) * weights.iter().sum::<f64>();
    let length = length.unwrap_or_else(|| kept.iter().filter(|&&column| fullness[column] >= half).count());
    if length > kept.len() {
        let cause = format!("the alignment has {} columns, so it cannot fill {length}", kept.len());
        return Err(Error::data(cause));
    }
    kept.order_by(|&a, &b| fullness[b].total_cmp(&fullness[a]));
    kept.truncate(length);
    kept.sort_unstable();
    Ok(kept)
}
