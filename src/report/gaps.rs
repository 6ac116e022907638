//! How long the gaps are in the data, and in what the model makes from the same ancestors.

use std::collections::BTreeMap;

use crate::counts::{AlignmentMode, Options};
use crate::fit::Fit;
use crate::likelihood::PairEStep;
use crate::model::Evaluator;
use crate::random::stream;
use crate::seq::Column;
use crate::simulate::sample_columns;
use crate::{Dataset, Result, parallel};

/// How many pairs have their gaps in memory at once.
const PAIRS_AT_ONCE: usize = 4096;

/// About how many ancestral residues the model is sampled on.
const SAMPLED_RESIDUES: usize = 3_000_000;
const MOST_ROUNDS: usize = 2000;

/// For insertions and for deletions: how often each total length lies between two matches, or at an end.
#[derive(Default)]
pub(super) struct Lengths(pub [BTreeMap<usize, f64>; 2]);

impl Lengths {
    fn add(&mut self, columns: &[Column], weight: f64) {
        for gap in columns.split(|&column| column == Column::Match) {
            for (lengths, kind) in self.0.iter_mut().zip([Column::Insert, Column::Delete]) {
                let length = gap.iter().filter(|&&column| column == kind).count();
                if length > 0 {
                    *lengths.entry(length).or_default() += weight;
                }
            }
        }
    }

    fn merge(&mut self, part: &Self) {
        for (totals, counts) in self.0.iter_mut().zip(&part.0) {
            counts.iter().for_each(|(&length, count)| *totals.entry(length).or_default() += count);
        }
    }
}

/// The observed and the predicted lengths. A posterior sample stands in for an alignment that is not given.
pub(super) fn observe_and_predict(
    fit: &Fit,
    evaluator: &Evaluator<'_>,
    data: &Dataset,
    options: &Options,
) -> Result<[Lengths; 2]> {
    let e_step = PairEStep::of_observed(evaluator.model, data, options)?;
    let rounds = SAMPLED_RESIDUES.div_ceil(data.ancestor_residues() + data.len()).min(MOST_ROUNDS);
    let of_pair = |index: usize| {
        let pair = match e_step.read_ends {
            Some(_) => e_step.pairs[index].rows()?,
            None => e_step.rows(index)?,
        };
        let (branch, random) = (e_step.branch(evaluator, fit.records[index].time)?, &mut stream(1, index));
        let [mut observed, mut predicted] = <[Lengths; 2]>::default();
        match pair.columns.as_ref().filter(|_| options.alignment_for(data) != AlignmentMode::Ignore) {
            Some(given) => observed.add(given, 1.0),
            None => {
                let path = e_step.run(&branch, index, |task| e_step.engine.sample(task, 1, random))?.concat();
                let path = &path[e_step.own_steps(&branch, &path)];
                let columns: Vec<_> = path.iter().map(|&state| branch.machine.column(state)).collect();
                observed.add(&columns, 1.0);
            }
        }
        let machine = evaluator.model.machine(&branch.weights);
        for _ in 0..rounds {
            let columns = sample_columns(&machine, &evaluator.model.codes, &pair.ancestor.codes, random)?;
            predicted.add(&columns, 1.0 / rounds as f64);
        }
        Ok([observed, predicted])
    };
    let mut totals = <[Lengths; 2]>::default();
    for first in (0..e_step.pairs.len()).step_by(PAIRS_AT_ONCE) {
        let batch = first..e_step.pairs.len().min(first + PAIRS_AT_ONCE);
        for pair in parallel::try_map(batch, of_pair)? {
            totals.iter_mut().zip(&pair).for_each(|(total, part)| total.merge(part));
        }
    }
    Ok(totals)
}
