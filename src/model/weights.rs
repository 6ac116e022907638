//! From values and a branch length to weights, and from counts back to a gradient.

use super::compiled::{Compiled, CompiledRoot, RowSource};
use super::curve::Curve;
use super::emission_weights::{Derivatives, EmissionWeights, Processes};
use super::parameters::SUM_TOLERANCE;
use super::substitution::equal_frequencies;
use super::topology::Row;
use crate::text::rounded;
use crate::{Error, Result};

/// An expression such as `1 - x` may fall this far below zero by rounding alone.
const ROUNDING: f64 = 1e-12;

/// A model at given values.
pub(crate) struct Evaluator<'a> {
    pub model: &'a Compiled,
    pub values: &'a [f64],
    emissions: EmissionWeights<'a>,
}

impl Compiled {
    pub fn at<'a>(&'a self, values: &'a [f64]) -> Result<Evaluator<'a>> {
        let emissions = EmissionWeights::new(self, values, &self.expressions.evaluate(values, 1.0))?;
        Ok(Evaluator { model: self, values, emissions })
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
        let checked = |value: f64, what: &dyn Fn() -> String| {
            if value.is_finite() && value >= -ROUNDING {
                return Ok(value.max(0.0));
            }
            let cause =
                format!("{} is {} {}, but must be finite and not negative", what(), rounded(value), when());
            Err(Error::model(cause))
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
                        let at = |error| model.source.at(&["transitions", &row.name, &names[target]], error);
                        *weight = checked(results[node], &what).map_err(at)?;
                    }
                    model.check_sum(row, out.iter().sum(), &when)?;
                }
            }
        }
        for emitter in &model.emitters {
            self.emissions.fill_timeless(&emitter.emission, &mut weights[emitter.slots.clone()]);
        }
        let mut distances = Vec::new();
        for processes in self.processes() {
            distances.clear();
            for process in processes.emitter.emission.processes() {
                let what = || format!("the rate of `{}`", model.emitter_name(processes.emitter));
                let rate = checked(results[process.rate], &what);
                let rate = rate.map_err(|error| model.at_emitter(processes.emitter, error))?;
                distances.push((rate * process.duration(time).0).min(1e100));
            }
            self.emissions.fill(processes, &distances, &mut weights);
        }
        self.emissions.fill_classes(&mut weights);
        if let Some(CompiledRoot { extend, frequencies, slot: Some(slot) }) = &model.root {
            if let Some(extend) = extend.map(|node| self.checked_extend(results[node])).transpose()? {
                weights[*slot..slot + 2].copy_from_slice(&[extend, 1.0 - extend]);
            }
            self.emissions.fill_timeless(frequencies, &mut weights[slot + 2..]);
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
        let extend = self.model.root.as_ref()?.extend?;
        Some(self.checked_extend(self.model.expressions.evaluate(self.values, 1.0)[extend]))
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
        let by_value = is_wanted.then_some(&mut *gradient);
        let mut sums = Derivatives { by_node: &mut by_node, by_value, by_time };
        self.emissions.pull_back((time, &results), &by_weight, &mut sums);
        for emitter in model.emitters.iter().filter(|_| is_wanted) {
            self.emissions.pull_back_equilibrium(
                &emitter.emission,
                &by_weight[emitter.slots.clone()],
                &mut sums,
            );
        }
        if let Some(CompiledRoot { extend, frequencies, slot: Some(slot) }) = &model.root {
            extend.iter().for_each(|&node| sums.by_node[node] += by_weight[*slot] - by_weight[slot + 1]);
            self.emissions.pull_back_equilibrium(frequencies, &by_weight[slot + 2..], &mut sums);
        }
        sums.by_time + model.expressions.pull_back(&results, by_node, gradient)
    }

    /// Each substitution that has a rate, in the order of the states.
    pub fn processes(&self) -> &[Processes<'_>] {
        &self.emissions.processes
    }

    /// The rate of each class of site in some processes, in expected substitutions for each site and unit of time.
    pub fn rates(&self, processes: &Processes<'_>) -> Vec<f64> {
        let results = self.model.expressions.evaluate(self.values, 1.0);
        processes.matrices.iter().map(|matrix| results[matrix.process.rate] * matrix.changes()).collect()
    }

    /// The expected substitutions per matched site in a unit of time, if any match state has a rate.
    /// Match states weigh as their `counts`, or equally.
    pub fn substitution_rate(&self, counts: Option<&[f64]>) -> Option<f64> {
        let (mut changes, mut sites) = (0.0, 0.0);
        for processes in self.processes() {
            let share = counts.map_or(1.0, |counts| counts[processes.emitter.slots.clone()].iter().sum());
            changes += share * processes.mean(&self.rates(processes));
            sites += share;
        }
        Some(changes / sites).filter(|rate| rate.is_normal() && *rate > 0.0)
    }

    /// The frequencies of a typical ancestor: the root's, or else a match state's, or else an insert state's.
    pub fn frequencies(&self) -> Vec<f64> {
        let (model, distribution) = (self.model, |emission| self.emissions.distribution(emission));
        let root = model.root.as_ref().and_then(|root| distribution(&root.frequencies));
        root.or_else(|| self.processes().first().map(Processes::composition))
            .or_else(|| model.emitters.iter().find_map(|emitter| distribution(&emitter.emission)))
            .unwrap_or_else(|| equal_frequencies(model.alphabet.size()))
    }
}

/// Σ count · log(weight): the part of EM's auxiliary function that one set of counts gives.
pub(crate) fn log_weight_of(counts: &[f64], weights: &[f64]) -> f64 {
    let used = counts.iter().zip(weights).filter(|(count, _)| **count != 0.0);
    used.map(|(count, weight)| count * weight.ln()).sum()
}
