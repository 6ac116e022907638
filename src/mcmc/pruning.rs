//! Felsenstein's pruning on the columns of a family, under the mean emissions.
//!
//! The letters of a column then depend on the history only through the node at which the column arose, its
//! *origin*. One pass up the tree gives the column's weight for every origin, and one pass down gives the counts.

use super::family::{AlignedColumn, AlignedFamily};
use super::weights::FamilyWeights;
use crate::compose::felsenstein::{add_to_child, dot, multiply};
use crate::parallel;

/// Partial likelihoods are scaled up once their sum is below this.
const SMALL: f64 = 1e-60;

/// A family is cut into parts with about this many carriers, and into no more than `MOST_PARTS`.
const CARRIERS_PER_PART: usize = 16_000;
const MOST_PARTS: usize = 8;

/// The expected emissions of the residues that lead to a leaf.
pub(super) struct LetterCounts {
    /// For each node, a table of the substitutions on its branch.
    pub substituted: Vec<f64>,
    /// For each node, the residues that arose there.
    pub arisen: Vec<f64>,
}

/// The entries of a table with its rows and columns exchanged, within each class of site of this `width`.
fn transpose(table: &[f64], width: usize) -> impl Iterator<Item = f64> {
    let of_class = move |table: &[f64]| {
        Vec::from_iter((0..width).flat_map(|to| table[to..].iter().step_by(width).copied()))
    };
    table.chunks(width * width).flat_map(of_class)
}

pub(super) struct Pruning<'a> {
    family: &'a AlignedFamily,
    weights: &'a FamilyWeights,
    /// Each branch's substitutions, with a row for each residue of the child.
    transposed: Vec<f64>,
}

/// For each carrier of a column: the likelihood of the leaves below it, given its residue and given its parent's.
#[derive(Default)]
struct Partials {
    inside: Vec<f64>,
    messages: Vec<f64>,
}

impl<'a> Pruning<'a> {
    pub fn new(family: &'a AlignedFamily, weights: &'a FamilyWeights) -> Self {
        let mut transposed = vec![0.0; weights.residues() * weights.letters()];
        for node in 1..family.nodes.len() {
            transposed.extend(transpose(&weights.branch(node).substitution, weights.letters()));
        }
        Self { family, weights, transposed }
    }

    /// Adds the logarithm of the column's weight for each origin to `logs`. Returns a branch that cannot carry the
    /// column's letters, if there is one.
    fn prune(&self, column: &AlignedColumn, partials: &mut Partials, logs: &mut Vec<f64>) -> Option<usize> {
        let (size, Partials { inside, messages }) = (self.weights.residues(), partials);
        for (values, value) in [(&mut *inside, 1.0), (&mut *messages, 0.0)] {
            values.clear();
            values.resize(column.carriers.len() * size, value);
        }
        let (first, mut log_scale, mut conflict, entries) =
            (logs.len(), 0.0, None, size * self.weights.letters());
        logs.resize(first + column.origins, 0.0);
        for (index, carrier) in column.carriers.iter().enumerate().rev() {
            let (node, (above, own)) = (carrier.node as usize, inside.split_at_mut(index * size));
            let own = &mut own[..size];
            if let Some(code) = carrier.code {
                own.copy_from_slice(&self.weights.symbols[usize::from(code) * size..][..size]);
            }
            if index < column.origins {
                logs[first + index] = log_scale + dot(self.weights.arising(node), own).ln();
            }
            if index > 0 {
                let message = &mut messages[index * size..][..size];
                add_to_child(&self.transposed[node * entries..][..entries], own, message);
                let parent = &mut above[carrier.parent as usize * size..][..size];
                multiply(parent, message);
                let total: f64 = parent.iter().sum();
                if total == 0.0 {
                    conflict = conflict.or(Some(node));
                } else if total < SMALL {
                    parent.iter_mut().for_each(|weight| *weight /= total);
                    log_scale += total.ln();
                }
            }
        }
        conflict
    }

    /// The pass down, for a column whose origins have these probabilities. The substitutions are left divided by
    /// their weights.
    fn count(
        &self,
        column: &AlignedColumn,
        origins: &[f64],
        partials: &mut Partials,
        counts: &mut LetterCounts,
    ) {
        let (size, Partials { inside, messages }) = (self.weights.residues(), partials);
        let (mut outside, width) = (vec![0.0; size], self.weights.letters());
        for (index, carrier) in column.carriers.iter().enumerate() {
            // Each carrier's `inside` is replaced by its posterior.
            let (node, (posteriors, own)) = (carrier.node as usize, inside.split_at_mut(index * size));
            let own = &mut own[..size];
            outside.fill(0.0);
            if index > 0 {
                let ratios = &mut messages[index * size..][..size];
                for (ratio, posterior) in ratios.iter_mut().zip(&posteriors[carrier.parent as usize * size..])
                {
                    *ratio = if *ratio > 0.0 { posterior / *ratio } else { 0.0 };
                }
                let tables = counts.substituted[node * size * width..].chunks_exact_mut(width * width);
                for ((table, own), ratios) in tables.zip(own.chunks(width)).zip(ratios.chunks(width)) {
                    for (row, &weight) in
                        table.chunks_exact_mut(width).zip(own).filter(|(_, weight)| **weight != 0.0)
                    {
                        row.iter_mut().zip(ratios).for_each(|(count, ratio)| *count += weight * ratio);
                    }
                }
                if carrier.code.is_none() {
                    add_to_child(&self.weights.branch(node).substitution, ratios, &mut outside);
                }
            }
            if let Some(&probability) = origins.get(index).filter(|&&probability| probability > 0.0) {
                let arising = self.weights.arising(node);
                let share = probability / dot(arising, own);
                for (residue, count) in counts.arisen[node * size..][..size].iter_mut().enumerate() {
                    outside[residue] += share * arising[residue];
                    *count += share * arising[residue] * own[residue];
                }
            }
            multiply(own, &outside);
        }
    }

    /// The columns, in parts that depend on the family alone.
    fn parts(&self) -> impl Iterator<Item = &'a [AlignedColumn]> {
        let columns = &self.family.columns;
        let carriers: usize = columns.iter().map(|column| column.carriers.len()).sum();
        columns.chunks(columns.len().div_ceil((carriers / CARRIERS_PER_PART).clamp(1, MOST_PARTS)).max(1))
    }

    /// The logarithm of each column's weight at each of its origins, or else a column and a branch that cannot
    /// carry its letters.
    pub fn origin_logs(&self) -> Result<Vec<f64>, (usize, usize)> {
        let of_part = |columns: &[AlignedColumn]| {
            let (mut logs, mut partials) = (Vec::new(), Partials::default());
            for column in columns {
                let conflict = self.prune(column, &mut partials, &mut logs);
                let first = logs.len() - column.origins;
                if logs[first..].iter().all(|log| !log.is_finite()) {
                    return Err((
                        column.place,
                        conflict.unwrap_or(column.carriers[column.origins - 1].node as usize),
                    ));
                }
            }
            Ok(logs)
        };
        Ok(parallel::map(self.parts(), of_part).into_iter().collect::<Result<Vec<_>, _>>()?.concat())
    }

    /// The mean logarithm of the columns' weights, and their counts, if the `origins` have these probabilities.
    pub fn expect(&self, origins: &[f64]) -> (f64, LetterCounts) {
        let (size, nodes) = (self.weights.residues(), self.family.nodes.len());
        let width = self.weights.letters();
        let zero =
            || LetterCounts { substituted: vec![0.0; nodes * size * width], arisen: vec![0.0; nodes * size] };
        let of_part = |columns: &[AlignedColumn]| {
            let (mut total, mut counts, mut logs, mut partials) =
                (0.0, zero(), Vec::new(), Partials::default());
            for column in columns {
                let origins = &origins[column.first_origin..][..column.origins];
                logs.clear();
                self.prune(column, &mut partials, &mut logs);
                total +=
                    origins.iter().zip(&logs).filter(|(p, _)| **p > 0.0).map(|(p, log)| p * log).sum::<f64>();
                self.count(column, origins, &mut partials, &mut counts);
            }
            (total, counts)
        };
        let add = |(total, mut counts): (f64, LetterCounts), (more, part): (f64, LetterCounts)| {
            let sums = counts.substituted.iter_mut().chain(&mut counts.arisen);
            sums.zip(part.substituted.iter().chain(&part.arisen)).for_each(|(sum, count)| *sum += count);
            (total + more, counts)
        };
        let (total, mut counts) =
            parallel::map(self.parts(), of_part).into_iter().reduce(add).unwrap_or_else(|| (0.0, zero()));
        for (node, table) in counts.substituted.chunks_mut(size * width).enumerate().skip(1) {
            let (gathered, weights) = (table.to_vec(), &self.weights.branch(node).substitution);
            for ((count, ratio), weight) in table.iter_mut().zip(transpose(&gathered, width)).zip(weights) {
                *count = weight * ratio;
            }
        }
        (total, counts)
    }
}
