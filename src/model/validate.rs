//! The checks that need numbers: that rows of expressions are distributions, and that paths can go on.

use petgraph::graph::DiGraph;
use petgraph::visit::{Dfs, Reversed, Walker};

use super::compiled::{Compiled, CompiledRoot};
use super::format::State;
use super::generator::Generator;
use super::substitution::Emission;
use super::value_block::{Domain, Owner};
use crate::dp::PairMachine;
use crate::machine::{END, START, reachable};
use crate::{Error, Result};

/// The branch lengths that expressions are tried at, the most ordinary first.
const PROBE_TIMES: [f64; 5] = [0.5, 0.1, 1.0, 0.001, 5.0];

impl Compiled {
    /// Fails on a fault, and returns warnings about what is odd but usable.
    pub(super) fn validate(&self) -> Result<Vec<String>> {
        self.check_sums()?;
        let evaluator = self.at(&self.values)?;
        // A model may hold only for some branch lengths, as `lambda * t` does, and a trained one
        // is judged first where it was trained.
        let trained = self.file.trained_times().into_iter().flat_map(|(least, most)| [most, least]);
        let times = trained.filter(|&time| time > 0.0).chain(PROBE_TIMES);
        let probes: Vec<_> = times.map(|time| evaluator.weights(time)).collect();
        let weights = probes.iter().find(|probe| probe.is_ok()).unwrap_or(&probes[0]).clone()?;
        let mut warnings =
            Vec::from_iter(probes.iter().find_map(|probe| Some(probe.as_ref().err()?.message().to_owned())));

        let reached = match &self.generator {
            Some(generator) => self.check_generator_paths(generator, &self.possible(weights))?,
            None => self.check_branch_paths(weights)?,
        };
        let unreached = self.topology.names.iter().zip(reached).filter(|(_, reached)| !reached);
        warnings.extend(unreached.map(|(name, _)| format!("no path reaches the state `{name}`")));
        let mut in_root = Vec::new();
        if let Some(CompiledRoot { extend, frequencies, .. }) = &self.root {
            in_root = self.expressions.values_behind(extend.as_slice());
            in_root.extend(if let Emission::Values(range) = frequencies { Some(range.start) } else { None });
        }
        for block in self.blocks.iter().filter(|block| matches!(block.owner, Owner::Parameter(_))) {
            if !block.is_used() && !in_root.contains(&block.range.start) {
                warnings.push(format!("nothing uses the parameter `{}`", self.owner_name(block)));
            }
        }
        warnings.dedup();
        Ok(warnings)
    }

    fn dead_end(&self, name: &str, goal: &str) -> Error {
        let cause = format!("paths that enter `{name}` have no way out: none leads on to {goal}");
        self.source.error(&["transitions", name], cause)
    }

    /// Fails if some path cannot go on. Returns whether each state is reached.
    fn check_branch_paths(&self, weights: Vec<f64>) -> Result<Vec<bool>> {
        let machine = self.machine(&weights);
        let reaches = reachable(self.machine(&self.possible(weights)).transitions.view());
        let copies = || 0..self.topology.copies.len();
        let of_kind = |kind| copies().filter(move |&copy| self.written_state(copy) == Some(kind));
        let can_wait = |copy| of_kind(&State::Wait).any(|wait| reaches[[copy, wait]]);
        // The state that reaches the fewest is in the trap, and the others only lead into it.
        let stuck = copies().filter(|&copy| copy != END && !can_wait(copy));
        if let Some(copy) = stuck.min_by_key(|&copy| copies().filter(|&to| reaches[[copy, to]]).count()) {
            return Err(self.dead_end(self.state_name(copy), "a Wait state"));
        }
        if !reaches[[START, END]] {
            return Err(self.source.error(&["transitions"], "no path leads from START to END"));
        }
        if let Err(error) = PairMachine::new(machine.clone(), &self.codes) {
            let silent = || of_kind(&State::Silent);
            let loops = |&from: &usize| {
                silent().any(|to| machine.transitions[[from, to]] > 0.0 && reaches[[to, from]])
            };
            let name = silent().find(loops).map_or("", |copy| self.state_name(copy));
            return Err(self.source.at(&["transitions", name], error));
        }
        let mut reached = vec![false; self.topology.names.len()];
        copies().for_each(|copy| reached[self.topology.copies[copy].state] |= reaches[[START, copy]]);
        Ok(reached)
    }

    /// The same for a Generator, which may be too large for dense matrices.
    fn check_generator_paths(&self, generator: &Generator, weights: &[f64]) -> Result<Vec<bool>> {
        if generator.sequences == 1 && self.uses_time {
            let cause = "a model of one sequence has no branch length, so it cannot depend on `t`";
            return Err(self.source.error(&["transitions"], cause));
        }
        let (names, mut graph) = (&self.topology.names, DiGraph::<(), ()>::new());
        let nodes: Vec<_> = names.iter().map(|_| graph.add_node(())).collect();
        let edges = generator.graph.edges.iter().zip(generator.edge_weights(weights));
        graph.extend_with_edges(edges.filter(|&(_, weight)| weight > 0.0).map(|(&ends, _)| ends));
        let [mut reached, mut goes_on] = [(); 2].map(|()| vec![false; names.len()]);
        Dfs::new(&graph, nodes[START]).iter(&graph).for_each(|node| reached[node.index()] = true);
        Dfs::new(&graph, nodes[END]).iter(Reversed(&graph)).for_each(|node| goes_on[node.index()] = true);
        // A state that loops is likelier to be the trap than one that only leads into it.
        let stuck = (0..names.len()).filter(|&state| !goes_on[state]);
        let trap = stuck.max_by_key(|&state| graph.contains_edge(nodes[state], nodes[state]));
        let goal = if generator.ends() { "END" } else { "a state that writes" };
        trap.map_or(Ok(reached), |state| Err(self.dead_end(&names[state], goal)))
    }

    /// The weights, with 1 for each zero that depends on a parameter. An extreme fit can round those to
    /// zero, which is no fault of the topology.
    fn possible(&self, mut weights: Vec<f64>) -> Vec<f64> {
        for (slot, &node) in self.formulas().flat_map(|(row, nodes)| row.slots().zip(nodes)) {
            if weights[slot] == 0.0 && !self.expressions.values_behind(&[node]).is_empty() {
                weights[slot] = 1.0;
            }
        }
        weights
    }

    /// A row that sums to 1 only at the starting values would let training make probability from nothing.
    fn check_sums(&self) -> Result<()> {
        let mut moved = self.values.clone();
        for (index, block) in self.blocks.iter().enumerate() {
            if !block.fixed && block.domain != Domain::Simplex {
                let value = &mut moved[block.range.start];
                *value = *value * (0.9 - 0.03 * (index % 7) as f64) + 0.01;
            }
        }
        for (values, note) in [(&self.values, ""), (&moved, " once training moves the parameters")] {
            for time in PROBE_TIMES {
                let results = self.expressions.evaluate(values, time);
                for (row, nodes) in self.formulas() {
                    let terms = nodes.iter().map(|&node| results[node]);
                    // Vast terms cancel too roughly to judge here. They are checked when they are used.
                    if terms.clone().all(|term| term.abs() < 1e9) {
                        self.check_sum(row, terms.sum(), &|| format!("at t = {time}{note}"))?;
                    }
                }
            }
        }
        Ok(())
    }
}
