//! A Generator: a jointly normalised HMM that writes one or more sequences, as a sparse [`StateGraph`].
//!
//! END is an ordinary target. A model that never names it leaves the length open: a path may then stop after
//! any residue, with weight 1, and the likelihood is that of a sequence given its length.

mod output;

use indexmap::IndexMap;
use petgraph::graph::DiGraph;
use petgraph::visit::{Dfs, Reversed, Walker};

use self::output::Output;
pub(crate) use self::output::Writer;
use super::compile::{Compiled, Emitter};
use super::format::{ModelFile, State};
use super::topology::{FIRST_WRITTEN, Topology};
use crate::io::ron_file::Source;
use crate::machine::{
    END, EliminatedMachine, EliminationPlan, Extent, MOST_TAPES, Routes, START, StateGraph,
};
use crate::seq::{Alphabet, Codes};
use crate::{Error, Result};

#[derive(Debug, Clone)]
pub(crate) struct Generator {
    pub sequences: usize,
    /// Its edges are the transitions in the order of their weights, and then any ways to stop.
    pub graph: StateGraph,
    /// For each state.
    outputs: Vec<Output>,
    /// The file's groups, and then one for each emitting state that is in none.
    pub groups: IndexMap<String, Vec<usize>>,
    /// Each emitting state's group.
    pub group_of: Vec<Option<usize>>,
    transitions: usize,
}

/// Checks the sequences that a `Column` state lists.
pub(super) fn check_column(of: &[usize], substitutes: bool) -> Result<()> {
    let is_new = |(place, number)| (1..=MOST_TAPES).contains(number) && !of[..place].contains(number);
    if of.is_empty() || !of.iter().enumerate().all(is_new) {
        return Err(Error::model(format!(
            "`of` must list different sequences, numbered from 1 to {MOST_TAPES}"
        )));
    }
    if substitutes && of.len() == 1 {
        return Err(Error::model("a substitution needs a column of two or more sequences"));
    }
    Ok(())
}

impl Generator {
    pub(super) fn new(
        file: &ModelFile,
        topology: &Topology,
        emitters: &[Emitter],
        alphabet: &Alphabet,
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
        let (codes, mut outputs) = (Codes::new(alphabet), vec![Output::Silent; FIRST_WRITTEN]);
        for (name, state) in file.states.iter() {
            let own = &emitters[emitters.partition_point(|emitter| emitter.state < outputs.len())..];
            outputs
                .push(Output::new(state, own, &codes).map_err(|error| source.at(&["states", name], error))?);
        }
        let pattern = |state: &State| state.sequences().iter().map(|number| 1 << (number - 1)).sum();
        let tape_sets: Vec<u32> =
            [0; FIRST_WRITTEN].into_iter().chain(file.states.values().map(pattern)).collect();
        let written = tape_sets.iter().fold(0, |all, own| all | own);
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
        let mut generator = Self {
            sequences,
            group_of: vec![None; tape_sets.len()],
            graph: StateGraph { tape_sets, edges },
            outputs,
            groups: IndexMap::new(),
            transitions: topology.slots,
        };
        generator.read_groups(file, topology, source)?;
        Ok(generator)
    }

    fn read_groups(&mut self, file: &ModelFile, topology: &Topology, source: &Source) -> Result<()> {
        for (name, members) in file.groups.iter() {
            let at = |error| source.at(&["groups", name], error);
            if name.is_empty() || name.contains(char::is_whitespace) || file.states.contains_key(name) {
                return Err(at(Error::model("a group's name must be one word, and not a state's")));
            }
            if members.is_empty() {
                return Err(at(Error::model(format!("the group `{name}` has no states"))));
            }
            let mut states = Vec::new();
            for member in members {
                let state = topology.state(file, member).map_err(at)?;
                if !self.emits(state) {
                    return Err(at(Error::model(format!(
                        "`{member}` writes nothing, so no group can hold it"
                    ))));
                }
                if self.group_of[state].replace(self.groups.len()).is_some() {
                    return Err(at(Error::model(format!(
                        "`{member}` is listed twice, but a state has one group"
                    ))));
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

    /// The states that a label stands for: a group's, or one that emits.
    pub fn states_called(&self, model: &Compiled, name: &str) -> Result<Vec<usize>> {
        let state = model.file.states.get_index_of(name).map(|index| FIRST_WRITTEN + index);
        let alone = state.filter(|&state| self.emits(state)).map(|state| vec![state]);
        self.groups.get(name).cloned().or(alone).ok_or_else(|| {
            Error::model(format!(
                "`{name}` is neither a group nor an emitting state of `{}`",
                model.file.name
            ))
            .suggesting(name, self.groups.keys().map(String::as_str))
        })
    }

    pub fn writer<'a>(&'a self, model: &'a Compiled, weights: &'a [f64]) -> Writer<'a> {
        Writer { outputs: &self.outputs, codes: &model.codes, weights }
    }

    pub fn reduction(&self, extent: Extent, bytes: usize) -> Result<EliminationPlan> {
        EliminationPlan::new(&self.graph, extent, bytes).ok_or_else(|| {
            Error::model(format!("removing the silent states would take over {}", crate::text::size(bytes)))
                .with_help("raise [`memory_limit`]")
        })
    }

    /// The machine with the model's `weights`.
    pub fn machine<'a>(
        &self,
        plan: &'a EliminationPlan,
        weights: &[f64],
        routes: Routes,
    ) -> Result<EliminatedMachine<'a>> {
        let mut by_edge = weights[..self.transitions].to_vec();
        by_edge.resize(self.graph.edges.len(), 1.0);
        plan.with_weights(by_edge, routes)
    }

    /// Fails if some path cannot go on with these weights. Returns whether each state is reached.
    pub(super) fn check_paths(&self, model: &Compiled, weights: &[f64]) -> Result<Vec<bool>> {
        if self.sequences == 1 && model.depends_on_time() {
            let cause = "a model of one sequence has no branch length, so it cannot depend on `t`";
            return Err(model.source.error(&["transitions"], cause));
        }
        let (names, mut graph) = (&model.topology.names, DiGraph::<(), ()>::new());
        let nodes: Vec<_> = names.iter().map(|_| graph.add_node(())).collect();
        let edges = self.graph.edges.iter().enumerate();
        graph.extend_with_edges(
            edges.filter(|&(edge, _)| edge >= self.transitions || weights[edge] > 0.0).map(|(_, &ends)| ends),
        );
        let [mut reached, mut goes_on] = [(); 2].map(|()| vec![false; names.len()]);
        Dfs::new(&graph, nodes[START]).iter(&graph).for_each(|node| reached[node.index()] = true);
        Dfs::new(&graph, nodes[END]).iter(Reversed(&graph)).for_each(|node| goes_on[node.index()] = true);
        // A state that loops is likelier to be the trap than one that only leads into it.
        let stuck = (0..names.len()).filter(|&state| !goes_on[state]);
        match stuck.max_by_key(|&state| graph.contains_edge(nodes[state], nodes[state])) {
            None => Ok(reached),
            Some(state) => {
                let (name, goal) = (&names[state], if self.ends() { "END" } else { "a state that writes" });
                let cause = format!("paths that enter `{name}` have no way out: none leads on to {goal}");
                Err(model.source.error(&["transitions", name], cause))
            }
        }
    }
}
