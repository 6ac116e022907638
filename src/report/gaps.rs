//! How long the gaps are in the data, and in what the model makes from the same ancestors.

use std::collections::BTreeMap;

use rayon::prelude::*;

use crate::counts::{AlignmentMode, Options};
use crate::fit::Fit;
use crate::likelihood::{PairEStep, in_order};
use crate::model::Evaluator;
use crate::random::stream;
use crate::seq::Column;
use crate::simulate::sample_columns;
use crate::{Dataset, Result};

/// The pairs whose gaps are held before they are added up.
const PAIRS_AT_ONCE: usize = 4096;

/// About how many ancestral residues the model is sampled on.
const SAMPLED_RESIDUES: usize = 3_000_000;
const MOST_ROUNDS: usize = 2000;

/// For insertions and for deletions: how often each total length lies between two matches, or at an end.
#[derive(Default, Clone)]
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

    fn merge(&mut self, other: &Self) {
        for (own, other) in self.0.iter_mut().zip(&other.0) {
            other.iter().for_each(|(&length, count)| *own.entry(length).or_default() += count);
        }
    }
}

/// The observed and the predicted lengths. Where the alignment is not given, a draw from the posterior is.
pub(super) fn observe_and_predict(
    fit: &Fit,
    evaluator: &Evaluator<'_>,
    data: &Dataset,
    options: &Options,
) -> Result<[Lengths; 2]> {
    let work = PairEStep::new(evaluator.model, data, options)?;
    let rounds = SAMPLED_RESIDUES.div_ceil(data.ancestor_residues() + data.len()).min(MOST_ROUNDS);
    let of_pair = |index: usize| {
        let pair = work.pairs[index].rows()?;
        let (branch, random) = (work.branch(evaluator, fit.records[index].time)?, &mut stream(1, index));
        let [mut observed, mut predicted] = [Lengths::default(), Lengths::default()];
        match pair.columns.as_ref().filter(|_| options.alignment_for(data) != AlignmentMode::Ignore) {
            Some(given) => observed.add(given, 1.0),
            None => {
                let path = work.run(&branch, index, |task| work.engine.sample(task, 1, random))?.concat();
                observed
                    .add(&path.iter().map(|&state| branch.machine.column(state)).collect::<Vec<_>>(), 1.0);
            }
        }
        let machine = evaluator.model.machine(&branch.weights);
        for _ in 0..rounds {
            predicted.add(
                &sample_columns(&machine, &evaluator.model.codes, &pair.ancestor.codes, random)?,
                1.0 / rounds as f64,
            );
        }
        Ok([observed, predicted])
    };
    let mut totals = [Lengths::default(), Lengths::default()];
    for first in (0..work.pairs.len()).step_by(PAIRS_AT_ONCE) {
        for own in
            in_order((first..work.pairs.len().min(first + PAIRS_AT_ONCE)).into_par_iter().map(of_pair))?
        {
            totals.iter_mut().zip(&own).for_each(|(total, own)| total.merge(own));
        }
    }
    Ok(totals)
}
