//! A Generator: a jointly normalised HMM that writes one or more sequences, as a sparse [`StateGraph`].
//!
//! END is an ordinary target. A model that never names it leaves the length open: a path may then stop after
//! any residue, with weight 1, and the likelihood is that of a sequence given its length.

mod output;

use indexmap::IndexMap;

use self::output::Output;
pub(crate) use self::output::Writer;
use super::emitter::Emitter;
use super::format::{FIRST_WRITTEN, ModelFile};
use super::topology::Topology;
use crate::io::ron_file::Source;
use crate::machine::{END, EliminatedMachine, EliminationPlan, Extent, Routes, START, StateGraph};
use crate::seq::{Alphabet, Codes};
use crate::{Error, Result};

pub(crate) struct Generator {
    pub sequences: usize,
    /// Its edges are the transitions in the order of their weights, and then any ways to stop.
    pub graph: StateGraph,
    /// For each state.
    pub(super) outputs: Vec<Output>,
    /// The file's groups, and then one for each emitting state that is in none.
    pub groups: IndexMap<String, Vec<usize>>,
    /// Each emitting state's group.
    pub group_of: Vec<Option<usize>>,
    transitions: usize,
}

impl Generator {
    pub(super) fn new(
        file: &ModelFile,
        topology: &Topology,
        emitters: &[Emitter],
        (alphabet, codes): (&Alphabet, &Codes),
        source: &Source,
    ) -> Result<Self> {
        let unsuited = [
            ("root", file.root.is_some()),
            ("subnormalised", file.subnormalised),
            ("classes", !file.classes.is_empty()),
        ];
        if let Some((field, _)) = unsuited.into_iter().find(|&(_, given)| given) {
            return Err(source.error(&[field], format!("`{field}` is only for Branch models")));
        }
        if alphabet.span() > 1 || emitters.iter().any(|emitter| emitter.emission.frame().is_some()) {
            return Err(source.error(&["kind"], "codons are only for Branch models"));
        }
        let (mut outputs, mut tape_sets) = (vec![Output::Silent; FIRST_WRITTEN], vec![0u32; FIRST_WRITTEN]);
        for (name, state) in file.states.iter() {
            let emitter = emitters.get(emitters.partition_point(|emitter| emitter.state < outputs.len()));
            let output = Output::new(state, emitter, codes);
            outputs.push(output.map_err(|error| source.at(&["states", name], error))?);
            tape_sets.push(state.sequences().iter().map(|number| 1 << (number - 1)).sum());
        }
        let written = tape_sets.iter().fold(0, |all, tapes| all | tapes);
        let sequences = written.trailing_ones() as usize;
        if sequences == 0 || written.count_ones() as usize > sequences {
            return Err(source.error(&["states"], format!("no state writes to sequence {}", sequences + 1)));
        }

        let transitions = topology.rows.iter().flat_map(|row| row.targets.iter().map(|&to| (row.from, to)));
        let mut edges: Vec<_> = transitions.map(|(from, to)| (from as u32, to as u32)).collect();
        if edges.iter().all(|&(_, to)| to as usize != END) {
            if sequences > 1 {
                return Err(source.error(&["transitions"], "a model of several sequences needs a way to END"));
            }
            let stops = (0..tape_sets.len()).filter(|&state| state == START || tape_sets[state] != 0);
            edges.extend(stops.map(|state| (state as u32, END as u32)));
        }
        let (group_of, groups) = (vec![None; tape_sets.len()], IndexMap::new());
        let graph = StateGraph { tape_sets, edges };
        let mut generator = Self { sequences, graph, outputs, groups, group_of, transitions: topology.slots };
        generator.read_groups(file, topology, source)?;
        Ok(generator)
    }

    fn read_groups(&mut self, file: &ModelFile, topology: &Topology, source: &Source) -> Result<()> {
        for (name, listed) in file.groups.iter() {
            let path = ["groups", name];
            let fail = |cause: &str| Err(source.error(&path, cause));
            if name.is_empty() || name.contains(char::is_whitespace) || file.states.contains_key(name) {
                return fail("a group's name must be one word, and not a state's");
            }
            if listed.is_empty() {
                return fail(&format!("the group `{name}` has no states"));
            }
            let mut states = Vec::new();
            for state_name in listed {
                let state = topology.state(file, state_name).map_err(|error| source.at(&path, error))?;
                if !self.emits(state) {
                    return fail(&format!("`{state_name}` writes nothing, so no group can hold it"));
                }
                if self.group_of[state].replace(self.groups.len()).is_some() {
                    return fail(&format!("`{state_name}` is listed twice, but a state has one group"));
                }
                states.push(state);
            }
            self.groups.insert(name.clone(), states);
        }
        for (state, name) in topology.names.iter().enumerate() {
            if self.emits(state) && self.group_of[state].is_none() {
                self.group_of[state] = Some(self.groups.insert_full(name.clone(), vec![state]).0);
            }
        }
        Ok(())
    }

    pub fn emits(&self, state: usize) -> bool {
        self.graph.tape_sets[state] != 0
    }

    /// Whether the model says where a sequence ends.
    pub fn ends(&self) -> bool {
        self.graph.edges.len() == self.transitions
    }

    /// The state that an edge leads to.
    pub fn target(&self, edge: usize) -> usize {
        self.graph.edges[edge].1 as usize
    }

    /// Plans the elimination of the silent states, within so many `bytes`.
    pub fn plan_elimination(&self, extent: Extent, bytes: usize) -> Result<EliminationPlan> {
        EliminationPlan::new(&self.graph, extent, bytes).ok_or_else(|| {
            Error::limit(format!("removing the silent states would take over {}", crate::text::size(bytes)))
                .with_help("raise [`memory_limit`]")
        })
    }

    /// The weight of each edge, given the model's `weights`.
    pub(super) fn edge_weights(&self, weights: &[f64]) -> Vec<f64> {
        let mut by_edge = weights[..self.transitions].to_vec();
        by_edge.resize(self.graph.edges.len(), 1.0);
        by_edge
    }

    pub fn machine<'a>(
        &self,
        plan: &'a EliminationPlan,
        weights: &[f64],
        routes: Routes,
    ) -> Result<EliminatedMachine<'a>> {
        plan.with_weights(self.edge_weights(weights), routes)
    }
}
