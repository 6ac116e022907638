//! From values and a branch length to weights and a machine, and from counts back to a gradient.

use ndarray::Array2;

use super::compile::{Compiled, RowSource};
use super::curve::Curve;
use super::format::State;
use super::scope::SUM_TOLERANCE;
use super::substitution::{MatchEmission, Process, Spectrum};
use super::topology::{RowShape, written};
use crate::Result;
use crate::machine::{self, Machine, MachineCounts};
use crate::seq::Column;
use crate::text::rounded;

/// An expression such as `1 - x` may fall this far below zero by rounding alone.
const ROUNDING: f64 = 1e-12;

/// A model at given values.
pub(crate) struct Evaluator<'a> {
    pub model: &'a Compiled,
    pub values: &'a [f64],
    /// For each emitter that has a process.
    spectra: Vec<Option<(&'a Process, Spectrum<'a>)>>,
}

impl Compiled {
    pub fn at<'a>(&'a self, values: &'a [f64]) -> Result<Evaluator<'a>> {
        let results = self.tape.evaluate(values, 1.0);
        let mut spectra = Vec::new();
        for emitter in &self.emitters {
            spectra.push(match &emitter.source {
                MatchEmission::Table(_) | MatchEmission::Identity => None,
                MatchEmission::Process(process) => {
                    let at = |error| self.source.at(&["states", &self.topology.names[emitter.state]], error);
                    Some((process, Spectrum::new(process, values, &results).map_err(at)?))
                }
            });
        }
        Ok(Evaluator { model: self, values, spectra })
    }

    /// The numeric machine with these weights.
    pub fn machine(&self, weights: &[f64]) -> Machine {
        let size = self.alphabet.size();
        let states = self.topology.copies.iter().map(|copy| {
            let own = self.emitters.iter().find(|emitter| emitter.state == copy.state);
            let mut emission = own.map_or(vec![1.0; size], |emitter| weights[emitter.slots.clone()].to_vec());
            let per_residue = emission.len() / size;
            for (row, _) in emission
                .chunks_mut(per_residue)
                .zip(copy.reads.iter().flatten())
                .filter(|(_, reads)| !**reads)
            {
                row.fill(0.0);
            }
            match written(&self.file, copy.state) {
                Some(State::Match(_)) => machine::State { column: Some(Column::Match), emission },
                Some(State::Insert(_)) => machine::State { column: Some(Column::Insert), emission },
                Some(State::Delete) => machine::State { column: Some(Column::Delete), emission },
                _ => machine::State::NULL,
            }
        });
        let mut transitions = Array2::zeros([self.topology.copies.len(); 2]);
        for &(from, to, slot) in &self.topology.edges {
            transitions[[from, to]] = weights[slot];
        }
        Machine { states: states.collect(), transitions }
    }

    /// A machine's counts, laid out as the weights.
    pub fn gather(&self, machine: &MachineCounts) -> Vec<f64> {
        let mut counts = vec![0.0; self.slots];
        for &(from, to, slot) in &self.topology.edges {
            counts[slot] += machine.transitions[[from, to]];
        }
        for (copy, own) in self.topology.copies.iter().zip(&machine.emissions) {
            if let Some(emitter) = self.emitters.iter().find(|emitter| emitter.state == copy.state) {
                counts[emitter.slots.clone()].iter_mut().zip(own).for_each(|(total, count)| *total += count);
            }
        }
        counts
    }

    /// The error for a row of expressions whose weights do not sum to 1, if they do not.
    pub(super) fn check_sum(&self, row: &RowShape, sum: f64, when: impl Fn() -> String) -> Result<()> {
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
        let (model, values) = (self.model, self.values);
        let results = model.tape.evaluate(values, time);
        let checked = |value: f64, path: &[&str], what: &dyn Fn() -> String| {
            if value.is_finite() && value >= -ROUNDING {
                return Ok(value.max(0.0));
            }
            let cause = format!(
                "{} is {} at t = {}, but must be finite and not negative",
                what(),
                rounded(value),
                rounded(time)
            );
            Err(model.source.error(path, cause))
        };
        let mut weights = vec![1.0; model.slots];
        for (row, source) in model.topology.rows.iter().zip(&model.rows) {
            let own = &mut weights[row.slot..][..row.targets.len()];
            match source {
                RowSource::Free(range) => own.copy_from_slice(&values[range.clone()]),
                RowSource::Curve(start) => {
                    Curve::new(&model.file.knots, *start, own.len(), time).probabilities(values, own)
                }
                RowSource::Formula(nodes) => {
                    for ((weight, &node), &target) in own.iter_mut().zip(nodes).zip(&row.targets) {
                        let target = &model.topology.names[target];
                        *weight = checked(results[node], &["transitions", &row.name, target], &|| {
                            format!("`{}` -> `{target}`", row.name)
                        })?;
                    }
                    model.check_sum(row, own.iter().sum(), || format!("at t = {}", rounded(time)))?;
                }
            }
        }
        for (emitter, spectrum) in model.emitters.iter().zip(&self.spectra) {
            let own = &mut weights[emitter.slots.clone()];
            if let Some((process, spectrum)) = spectrum {
                let name = &model.topology.names[emitter.state];
                let distance =
                    checked(results[process.rate], &["states", name], &|| format!("the rate of `{name}`"))?
                        * process.duration(time).0;
                spectrum.probabilities(distance.min(1e100), own);
            } else if let MatchEmission::Table(range) = &emitter.source {
                own.copy_from_slice(&values[range.clone()]);
            } else {
                own.iter_mut()
                    .enumerate()
                    .for_each(|(at, weight)| *weight = f64::from(at % (model.alphabet.size() + 1) == 0));
            }
        }
        if let Some((root, slot)) = model.root.as_ref().and_then(|root| Some((root, root.slot?))) {
            let extend = self.root_extension(results[root.extend])?;
            weights[slot..slot + 2].copy_from_slice(&[extend, 1.0 - extend]);
            weights[slot + 2..].copy_from_slice(&values[root.frequencies.clone()]);
        }
        Ok(weights)
    }

    fn root_extension(&self, extend: f64) -> Result<f64> {
        if (0.0..1.0).contains(&extend) {
            return Ok(extend);
        }
        let cause = format!(
            "the root's `extend` is {}, but sequences have a finite length only if it is from 0 to below 1",
            rounded(extend)
        );
        Err(self.model.source.error(&["root", "extend"], cause))
    }

    /// The probability that the root sequence goes on, if the model gives one.
    pub fn root_extend(&self) -> Option<Result<f64>> {
        let root = self.model.root.as_ref()?;
        Some(self.root_extension(self.model.tape.evaluate(self.values, 1.0)[root.extend]))
    }

    /// The derivative by time of Σ count · log(weight). Those by the values are added to `gradient`, if it
    /// is given. With expected counts, these are the derivatives of the log-likelihood.
    pub fn pull_back(&self, time: f64, weights: &[f64], counts: &[f64], gradient: Option<&mut [f64]>) -> f64 {
        let (model, values) = (self.model, self.values);
        let (wanted, mut unwanted) = (gradient.is_some(), Vec::new());
        let gradient = gradient.unwrap_or_else(|| {
            unwanted.resize(values.len(), 0.0);
            &mut unwanted
        });
        let by_weight: Vec<f64> = counts
            .iter()
            .zip(weights)
            .map(|(count, &weight)| if weight > 0.0 { count / weight } else { 0.0 })
            .collect();
        let results = model.tape.evaluate(values, time);
        let (mut by_node, mut by_time) = (vec![0.0; results.len()], 0.0);

        for block in model.blocks.iter().filter(|_| wanted) {
            for &slot in &block.copies {
                gradient[block.range.clone()]
                    .iter_mut()
                    .zip(&by_weight[slot..])
                    .for_each(|(total, by)| *total += by);
            }
        }
        for (row, source) in model.topology.rows.iter().zip(&model.rows) {
            let slots = row.slot..row.slot + row.targets.len();
            match source {
                RowSource::Free(_) => {}
                RowSource::Formula(nodes) => {
                    nodes.iter().zip(&by_weight[slots]).for_each(|(&node, by)| by_node[node] += by)
                }
                RowSource::Curve(start) => {
                    let curve = Curve::new(&model.file.knots, *start, slots.len(), time);
                    by_time += curve.pull_back(values, &weights[slots.clone()], &counts[slots], gradient);
                }
            }
        }
        for (emitter, (process, spectrum)) in model
            .emitters
            .iter()
            .zip(&self.spectra)
            .filter_map(|(emitter, own)| Some((emitter, own.as_ref()?)))
        {
            let (rate, (duration, duration_by_time)) = (results[process.rate], process.duration(time));
            let by_distance = spectrum.pull_back(
                rate * duration,
                &by_weight[emitter.slots.clone()],
                &mut by_node,
                wanted.then_some(&mut *gradient),
            );
            by_node[process.rate] += by_distance * duration;
            by_time += by_distance * rate * duration_by_time;
        }
        if let Some((root, slot)) = model.root.as_ref().and_then(|root| Some((root, root.slot?))) {
            by_node[root.extend] += by_weight[slot] - by_weight[slot + 1];
        }
        by_time + model.tape.pull_back(&results, by_node, gradient)
    }

    /// The expected substitutions per matched site in a unit of time, if any match state has a rate.
    /// Match states weigh as their `counts`, or equally.
    pub fn substitution_rate(&self, counts: Option<&[f64]>) -> Option<f64> {
        let results = self.model.tape.evaluate(self.values, 1.0);
        let (mut changes, mut sites) = (0.0, 0.0);
        for (emitter, spectrum) in self.model.emitters.iter().zip(&self.spectra) {
            if let Some((process, spectrum)) = spectrum {
                let share = counts.map_or(1.0, |counts| counts[emitter.slots.clone()].iter().sum());
                changes += share * results[process.rate] * spectrum.changes();
                sites += share;
            }
        }
        Some(changes / sites).filter(|rate| rate.is_normal() && *rate > 0.0)
    }

    /// The frequencies of a typical ancestor: the root's, or else a match state's, or else an insert state's.
    pub fn frequencies(&self) -> Vec<f64> {
        let (model, size) = (self.model, self.model.alphabet.size());
        let root = model.root.as_ref().map(|root| &self.values[root.frequencies.clone()]);
        let matched = self.spectra.iter().flatten().map(|(_, spectrum)| spectrum.frequencies());
        let inserted = model.emitters.iter().filter_map(|emitter| match &emitter.source {
            MatchEmission::Table(range) if range.len() == size => Some(&self.values[range.clone()]),
            _ => None,
        });
        root.into_iter()
            .chain(matched)
            .chain(inserted)
            .next()
            .map_or(super::substitution::equal_frequencies(size), <[f64]>::to_vec)
    }
}

/// Σ count · log(weight): the part of EM's auxiliary function that one set of counts gives.
pub(crate) fn log_weight_of(counts: &[f64], weights: &[f64]) -> f64 {
    counts
        .iter()
        .zip(weights)
        .filter(|(count, _)| **count > 0.0)
        .map(|(count, weight)| count * weight.ln())
        .sum()
}
