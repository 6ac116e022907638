//! From values and a branch length to weights, and from counts back to a gradient.

use super::compiled::{Compiled, CompiledRoot, RowSource};
use super::curve::Curve;
use super::emitter::Emitter;
use super::parameters::SUM_TOLERANCE;
use super::substitution::{Emission, RateMatrix, equal_frequencies};
use super::topology::Row;
use crate::Result;
use crate::text::rounded;

/// An expression such as `1 - x` may fall this far below zero by rounding alone.
const ROUNDING: f64 = 1e-12;

/// A model at given values.
pub(crate) struct Evaluator<'a> {
    pub model: &'a Compiled,
    pub values: &'a [f64],
    /// For each emitter that has a process.
    rate_matrices: Vec<(&'a Emitter, RateMatrix<'a>)>,
}

impl Compiled {
    pub fn at<'a>(&'a self, values: &'a [f64]) -> Result<Evaluator<'a>> {
        let (results, mut rate_matrices) = (self.expressions.evaluate(values, 1.0), Vec::new());
        for emitter in &self.emitters {
            let Some(process) = emitter.emission.process() else { continue };
            let at = |error| self.source.at(&["states", &self.topology.names[emitter.state]], error);
            rate_matrices.push((emitter, RateMatrix::new(process, values, &results).map_err(at)?));
        }
        Ok(Evaluator { model: self, values, rate_matrices })
    }

    /// The weights at the file's values.
    pub fn weights(&self, time: f64) -> Result<Vec<f64>> {
        self.at(&self.values)?.weights(time)
    }

    /// Fails unless a row of expressions sums to 1, or need not.
    pub(super) fn check_sum(&self, row: &Row, sum: f64, when: &dyn Fn() -> String) -> Result<()> {
        if self.file.subnormalised || (sum - 1.0).abs() <= SUM_TOLERANCE {
            return Ok(());
        }
        let cause = format!("the row `{}` sums to {}, not 1, {}", row.name, rounded(sum), when());
        Err(self.source.error(&["transitions", &row.name], cause))
    }
}

impl Evaluator<'_> {
    /// Fails where an expression gives no probability at this time.
    pub fn weights(&self, time: f64) -> Result<Vec<f64>> {
        let (model, values, names) = (self.model, self.values, &self.model.topology.names);
        let results = model.expressions.evaluate(values, time);
        let when = || format!("at t = {}", rounded(time));
        let checked = |value: f64, path: &[&str], what: &dyn Fn() -> String| {
            if value.is_finite() && value >= -ROUNDING {
                return Ok(value.max(0.0));
            }
            let cause =
                format!("{} is {} {}, but must be finite and not negative", what(), rounded(value), when());
            Err(model.source.error(path, cause))
        };
        let mut weights = vec![1.0; model.slots];
        for (row, source) in model.rows() {
            let out = &mut weights[row.slots()];
            match source {
                RowSource::Free(range) => out.copy_from_slice(&values[range.clone()]),
                RowSource::Curve(start) => {
                    Curve::new(&model.file.knots, *start, out.len(), time).probabilities(values, out)
                }
                RowSource::Formula(nodes) => {
                    for ((weight, &node), &target) in out.iter_mut().zip(nodes).zip(&row.targets) {
                        let what = || format!("`{}` -> `{}`", row.name, names[target]);
                        *weight = checked(results[node], &["transitions", &row.name, &names[target]], &what)?;
                    }
                    model.check_sum(row, out.iter().sum(), &when)?;
                }
            }
        }
        for emitter in &model.emitters {
            let out = &mut weights[emitter.slots.clone()];
            if let Emission::Values(range) = &emitter.emission {
                out.copy_from_slice(&values[range.clone()]);
            } else if let Emission::Identity = emitter.emission {
                out.chunks_mut(model.alphabet.size() + 1).for_each(|to_diagonal| to_diagonal[1..].fill(0.0));
            }
        }
        for (emitter, matrix) in &self.rate_matrices {
            let (name, process) = (&names[emitter.state], matrix.process);
            let rate =
                checked(results[process.rate], &["states", name], &|| format!("the rate of `{name}`"))?;
            let distance = (rate * process.duration(time).0).min(1e100);
            matrix.probabilities(distance, &mut weights[emitter.slots.clone()]);
        }
        if let Some(CompiledRoot { extend, frequencies, slot: Some(slot) }) = &model.root {
            let extend = self.checked_extend(results[*extend])?;
            weights[*slot..slot + 2].copy_from_slice(&[extend, 1.0 - extend]);
            weights[slot + 2..].copy_from_slice(&values[frequencies.clone()]);
        }
        Ok(weights)
    }

    fn checked_extend(&self, extend: f64) -> Result<f64> {
        if (0.0..1.0).contains(&extend) {
            return Ok(extend);
        }
        let rule = "sequences have a finite length only if it is from 0 to below 1";
        let cause = format!("the root's `extend` is {}, but {rule}", rounded(extend));
        Err(self.model.source.error(&["root", "extend"], cause))
    }

    /// The probability that the root sequence goes on, if the model gives one.
    pub fn root_extend(&self) -> Option<Result<f64>> {
        let root = self.model.root.as_ref()?;
        Some(self.checked_extend(self.model.expressions.evaluate(self.values, 1.0)[root.extend]))
    }

    /// The derivative by time of Σ count · log(weight). Those by the values are added to `gradient`, if it
    /// is given. With expected counts, these are the derivatives of the log-likelihood.
    pub fn pull_back(&self, time: f64, weights: &[f64], counts: &[f64], gradient: Option<&mut [f64]>) -> f64 {
        let (model, values, is_wanted) = (self.model, self.values, gradient.is_some());
        let mut discarded = vec![0.0; if is_wanted { 0 } else { values.len() }];
        let gradient = gradient.unwrap_or(&mut discarded);
        let ratio = |(count, &weight): (&f64, &f64)| if weight > 0.0 { count / weight } else { 0.0 };
        let by_weight: Vec<f64> = counts.iter().zip(weights).map(ratio).collect();
        let results = model.expressions.evaluate(values, time);
        let (mut by_node, mut by_time) = (vec![0.0; results.len()], 0.0);

        for block in model.blocks.iter().filter(|_| is_wanted) {
            for &slot in &block.copies {
                block.range.clone().zip(&by_weight[slot..]).for_each(|(value, by)| gradient[value] += by);
            }
        }
        for (row, source) in model.rows() {
            if let RowSource::Formula(nodes) = source {
                nodes.iter().zip(&by_weight[row.slots()]).for_each(|(&node, by)| by_node[node] += by);
            } else if let RowSource::Curve(start) = source {
                let curve = Curve::new(&model.file.knots, *start, row.targets.len(), time);
                by_time += curve.pull_back(values, &weights[row.slots()], &counts[row.slots()], gradient);
            }
        }
        for (emitter, matrix) in &self.rate_matrices {
            let (node, (duration, duration_by_time)) = (matrix.process.rate, matrix.process.duration(time));
            let (by_weight, gradient) =
                (&by_weight[emitter.slots.clone()], is_wanted.then_some(&mut *gradient));
            let by_distance = matrix.pull_back(results[node] * duration, by_weight, &mut by_node, gradient);
            by_node[node] += by_distance * duration;
            by_time += by_distance * results[node] * duration_by_time;
        }
        if let Some(CompiledRoot { extend, slot: Some(slot), .. }) = model.root {
            by_node[extend] += by_weight[slot] - by_weight[slot + 1];
        }
        by_time + model.expressions.pull_back(&results, by_node, gradient)
    }

    /// The expected substitutions per matched site in a unit of time, if any match state has a rate.
    /// Match states weigh as their `counts`, or equally.
    pub fn substitution_rate(&self, counts: Option<&[f64]>) -> Option<f64> {
        let results = self.model.expressions.evaluate(self.values, 1.0);
        let (mut changes, mut sites) = (0.0, 0.0);
        for (emitter, matrix) in &self.rate_matrices {
            let share = counts.map_or(1.0, |counts| counts[emitter.slots.clone()].iter().sum());
            changes += share * results[matrix.process.rate] * matrix.changes();
            sites += share;
        }
        Some(changes / sites).filter(|rate| rate.is_normal() && *rate > 0.0)
    }

    /// The frequencies of a typical ancestor: the root's, or else a match state's, or else an insert state's.
    pub fn frequencies(&self) -> Vec<f64> {
        let (model, size) = (self.model, self.model.alphabet.size());
        let root = model.root.as_ref().map(|root| &self.values[root.frequencies.clone()]);
        let matched = self.rate_matrices.first().map(|(_, matrix)| &matrix.frequencies[..]);
        let inserted = model.emitters.iter().find_map(|emitter| match &emitter.emission {
            Emission::Values(range) if range.len() == size => Some(&self.values[range.clone()]),
            _ => None,
        });
        root.or(matched).or(inserted).map_or(equal_frequencies(size), <[f64]>::to_vec)
    }
}

/// Σ count · log(weight): the part of EM's auxiliary function that one set of counts gives.
pub(crate) fn log_weight_of(counts: &[f64], weights: &[f64]) -> f64 {
    let used = counts.iter().zip(weights).filter(|(count, _)| **count != 0.0);
    used.map(|(count, weight)| count * weight.ln()).sum()
}
