//! Likelihoods and counts under a Generator, threaded over batches.

use super::GeneratorEStep;
use super::symbols::LabelledEmissions;
use crate::Result;
use crate::dp::{LatticeTask, Symbol};
use crate::likelihood::batches::{
    BatchCounts, estimate_times, expect_in_batches, group_by_time, score_in_batches,
};
use crate::likelihood::{EStep, Expectation, FamilyScore, Group, PairScore, Scores, add_scaled};
use crate::machine::{EliminatedMachine, Routes};
use crate::model::{Compiled, Evaluator};

impl GeneratorEStep<'_> {
    fn task<'b>(
        &'b self,
        record: usize,
        machine: &'b EliminatedMachine<'b>,
        emissions: &'b LabelledEmissions<'b>,
    ) -> LatticeTask<'b> {
        LatticeTask { machine, emissions, lattice: &self.lattices[record], engine: self.options.engine }
    }

    fn count(&self, evaluator: &Evaluator<'_>, time: f64, records: &[usize]) -> Result<BatchCounts> {
        let weights = evaluator.weights(time)?;
        let (machine, emissions) = (&self.machine(&weights, Routes::Summed)?, &self.emissions(&weights));
        let (mut log_likelihood, mut arcs) = (0.0, vec![0.0; machine.weights.len()]);
        let mut counts = vec![0.0; self.model.slots];
        if self.lattices.is_empty() {
            let (kernel, states) = (self.kernel(machine, &weights), &machine.cell_graph().emitting);
            let mut emitted = vec![0.0; self.symbols.len() * states.len()];
            for &record in records {
                let sums = kernel.counts(self.tape(record)).ok_or_else(|| self.impossible(record))?;
                log_likelihood += sums.log_likelihood;
                add_scaled(&mut arcs, &sums.arcs, 1.0);
                add_scaled(&mut emitted, &sums.emitted, 1.0);
            }
            for (symbol, by_state) in (0 as Symbol..).zip(emitted.chunks(states.len())) {
                for (&state, &count) in states.iter().zip(by_state).filter(|(_, count)| **count > 0.0) {
                    emissions.add_counts(state, &[symbol], count, &mut counts);
                }
            }
        } else {
            for &record in records {
                let sums =
                    self.task(record, machine, emissions).counts().ok_or_else(|| self.impossible(record))?;
                log_likelihood += sums.log_likelihood;
                add_scaled(&mut arcs, &sums.arcs, 1.0);
                for column in &sums.columns {
                    for &(state, count) in &column.counts {
                        emissions.add_counts(state, &column.symbols, count, &mut counts);
                    }
                }
            }
        }
        add_scaled(&mut counts[..self.model.topology.slots], &machine.restore_counts(&arcs), 1.0);
        Ok(BatchCounts { log_likelihood, counts, weights })
    }

    fn log_likelihoods(&self, weights: &[f64], records: &[usize]) -> Result<Vec<f64>> {
        let (machine, emissions) = (&self.machine(weights, Routes::Summed)?, &self.emissions(weights));
        let kernel = self.lattices.is_empty().then(|| self.kernel(machine, weights));
        let score = |&record: &usize| {
            let log_likelihood = match &kernel {
                Some(kernel) => kernel.counts(self.tape(record)).map(|sums| sums.log_likelihood),
                None => self.task(record, machine, emissions).log_likelihood(),
            };
            log_likelihood.ok_or_else(|| self.impossible(record))
        };
        records.iter().map(score).collect()
    }
}

impl EStep for GeneratorEStep<'_> {
    fn model(&self) -> &Compiled {
        self.model
    }

    fn layout(&self) -> Vec<Group> {
        let times = (0..self.data.len()).map(|record| self.data.time(record, self.model.depends_on_time()));
        group_by_time(self.model, times, &self.weights)
    }

    fn groups(&self, evaluator: &Evaluator<'_>, tolerance: f64) -> Result<Vec<Group>> {
        estimate_times(self.layout(), evaluator, tolerance, &|time, batch| self.count(evaluator, time, batch))
    }

    fn expect(&self, evaluator: &Evaluator<'_>, groups: &[Group], times: &[f64]) -> Result<Expectation> {
        let count = |time, batch: &[usize]| self.count(evaluator, time, batch);
        expect_in_batches(self.model, groups, times, self.options.memory_limit, &count)
    }

    fn score(&self, evaluator: &Evaluator<'_>, groups: &[Group]) -> Result<Scores> {
        let scores = score_in_batches(groups, |group, batch| {
            let log_likelihoods = self.log_likelihoods(&evaluator.weights(group.time)?, batch)?;
            Ok(log_likelihoods.into_iter().map(|value| (value, group.time, group.source)).collect())
        })?;
        let (mut pairs, mut families) = (Vec::new(), Vec::new());
        for (record, (log_likelihood, time, time_source)) in scores.into_iter().enumerate() {
            let names = self.data.names(record)?;
            match names.first_chunk().filter(|_| self.data.holds_pairs()).cloned() {
                Some(names) => pairs.push(PairScore { names, log_likelihood, time, time_source }),
                None => families.push(FamilyScore { names, log_likelihood, on_tree: None }),
            }
        }
        let branches =
            groups.iter().filter(|_| pairs.is_empty()).map(|group| (group.time, group.source)).collect();
        Ok(Scores::new(pairs, families, branches))
    }
}
