//! The checks that need numbers: that rows of expressions are distributions, and that paths can go on.

use super::block::{Domain, Owner};
use super::compile::{Compiled, RowSource};
use super::format::State;
use super::topology::written;
use crate::Result;
use crate::machine::{END, START, reachable};

/// The branch lengths that expressions are tried at, the most ordinary first.
const PROBE_TIMES: [f64; 5] = [0.5, 0.1, 1.0, 0.001, 5.0];

impl Compiled {
    /// Fails on a fault, and returns warnings about what is odd but usable.
    pub(super) fn validate(&self) -> Result<Vec<String>> {
        self.check_sums()?;
        let evaluator = self.at(&self.values)?;
        // A model may hold only for some branch lengths, as `lambda * t` does, and a trained one
        // is judged first where it was trained.
        let trained = self
            .file
            .training
            .iter()
            .filter_map(|training| training.times)
            .flat_map(|(least, most)| [most, least]);
        let times = trained.filter(|&time| time > 0.0).chain(PROBE_TIMES);
        let (valid, invalid): (Vec<_>, Vec<_>) =
            times.map(|time| evaluator.weights(time)).partition(Result::is_ok);
        let mut faults = invalid.into_iter().filter_map(Result::err);
        let Some(weights) = valid.into_iter().flatten().next() else {
            return Err(faults.next().expect("every probe failed"));
        };
        let mut warnings: Vec<String> = faults.take(1).map(|fault| fault.message().to_owned()).collect();

        let reached = match &self.generator {
            Some(generator) => generator.check_paths(self, &self.possible(weights))?,
            None => self.check_paths(weights)?,
        };
        let unreached = self.topology.names.iter().zip(reached).filter(|(_, reached)| !reached);
        warnings.extend(unreached.map(|(name, _)| format!("no path reaches the state `{name}`")));
        let in_root = self.root.iter().flat_map(|root| {
            self.tape.values_behind([root.extend]).into_iter().chain([root.frequencies.start])
        });
        let in_root: Vec<usize> = in_root.collect();
        for block in self.blocks.iter().filter(|block| matches!(block.owner, Owner::Parameter(_))) {
            if !block.is_used() && !in_root.contains(&block.range.start) {
                warnings.push(format!("nothing uses the parameter `{}`", self.owner_name(block)));
            }
        }
        warnings.dedup();
        Ok(warnings)
    }

    /// Fails if a Branch model's paths cannot go on. Returns whether each state is reached.
    fn check_paths(&self, weights: Vec<f64>) -> Result<Vec<bool>> {
        let machine = self.machine(&weights);
        let reaches = reachable(self.machine(&self.possible(weights)).transitions.view());
        let copies = &self.topology.copies;
        let waits = |copy: &usize| written(&self.file, copies[*copy].state) == Some(&State::Wait);
        // Silent states are judged first, since the states that lead into their trap are not at fault.
        let mut stuck: Vec<usize> = (0..copies.len())
            .filter(|&copy| copy != END && !(0..copies.len()).filter(waits).any(|wait| reaches[[copy, wait]]))
            .collect();
        stuck.sort_by_key(|&copy| (0..copies.len()).filter(|&other| reaches[[copy, other]]).count());
        if let Some(name) = stuck.first().map(|&copy| &self.topology.names[copies[copy].state]) {
            let cause = format!("paths that enter `{name}` have no way out: none leads on to a Wait state");
            return Err(self.source.error(&["transitions", name], cause));
        }
        if !reaches[[START, END]] {
            return Err(self.source.error(&["transitions"], "no path leads from START to END"));
        }
        if let Err(error) = crate::dp::PairMachine::new(machine.clone(), &self.codes) {
            let is_silent = |copy: &usize| written(&self.file, copies[*copy].state) == Some(&State::Silent);
            let in_cycle = |copy: &usize| {
                (0..copies.len())
                    .filter(is_silent)
                    .any(|next| machine.transitions[[*copy, next]] > 0.0 && reaches[[next, *copy]])
            };
            let name =
                (0..copies.len()).filter(is_silent).find(in_cycle).map_or("", |copy| self.state_name(copy));
            return Err(self.source.at(&["transitions", name], error));
        }
        let is_reached =
            |state| (0..copies.len()).any(|copy| copies[copy].state == state && reaches[[START, copy]]);
        Ok((0..self.topology.names.len()).map(is_reached).collect())
    }

    /// The weights, with 1 for each that depends on a parameter. An extreme fit can round those to zero,
    /// which is no fault of the topology.
    fn possible(&self, mut weights: Vec<f64>) -> Vec<f64> {
        for (row, source) in self.topology.rows.iter().zip(&self.rows) {
            let RowSource::Formula(nodes) = source else { continue };
            for (weight, &node) in
                weights[row.slot..].iter_mut().zip(nodes).filter(|(weight, _)| **weight == 0.0)
            {
                *weight = f64::from(!self.tape.values_behind([node]).is_empty());
            }
        }
        weights
    }

    /// A row that sums to 1 only at the starting values would let training make probability from nothing.
    fn check_sums(&self) -> Result<()> {
        let mut moved = self.values.clone();
        for (index, block) in self
            .blocks
            .iter()
            .enumerate()
            .filter(|(_, block)| !block.fixed && block.domain != Domain::Simplex)
        {
            let value = &mut moved[block.range.start];
            *value = *value * (0.9 - 0.03 * (index % 7) as f64) + 0.01;
        }
        for (values, note) in [(&self.values, ""), (&moved, " once training moves the parameters")] {
            for time in PROBE_TIMES {
                let results = self.tape.evaluate(values, time);
                for (row, source) in self.topology.rows.iter().zip(&self.rows) {
                    let RowSource::Formula(nodes) = source else { continue };
                    // Vast terms cancel too roughly to judge, and are refused when they are used.
                    if nodes.iter().all(|&node| results[node].abs() < 1e9) {
                        self.check_sum(row, nodes.iter().map(|&node| results[node]).sum(), || {
                            format!("at t = {time}{note}")
                        })?;
                    }
                }
            }
        }
        Ok(())
    }
}
