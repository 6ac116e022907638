//! Lists the states that can be reached, and the branch transitions that make up each edge.
//!
//! The *active* node is the last in preorder that is not waiting. It alone moves. If it inserts, the
//! residue passes down as a *wave*, in which each child of a node that has it matches or deletes it. When all
//! wait, the root sends a wave or ends.

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::subtree::{Subtree, SubtreeNode, TOO_LARGE_HELP};
use super::transducer::{ResidueSet, Transducer, TransducerState};
use crate::machine::{END, EliminationPlan, Extent, START, StateGraph, TapeSet, tapes_of};
use crate::model::Compiled;
use crate::seq::Column;
use crate::text::{counted, rough_size, size};
use crate::tree::Tree;
use crate::{Error, Result, significant};

/// Which of Holmes's two forms of the Evolutionary HMM to build. They give the same probabilities.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Form {
    /// Each transition is one event on one branch.
    Inflated,
    /// Only START, END, the states that emit, and those in which every branch waits.
    Collapsed,
}

/// The root's label, beside START and END: it has just sent a residue, or it has not.
const SENDING: u16 = 2;
const QUIET: u16 = 3;

/// A transition of one node's branch. The root goes from `QUIET` to `SENDING` or to END.
#[derive(Clone, Copy)]
pub(super) struct Factor {
    pub node: u32,
    pub from: u16,
    pub to: u16,
}

/// A node that a wave reaches. The first is where the wave begins.
#[derive(PartialEq, Eq, Hash)]
pub(crate) struct WaveNode {
    pub node: usize,
    /// Its state in the model's machine. The root has none.
    pub state: usize,
    /// Its parent's place in the wave.
    pub parent: usize,
    pub deletes: bool,
}

pub(crate) struct Composition {
    pub subtree: Subtree,
    pub graph: StateGraph,
    /// Each state's label for each node.
    labels: IndexSet<Vec<u16>, FxBuildHasher>,
    /// The machine's state for each label of a branch.
    machine_states: Vec<usize>,
    factors: Vec<Factor>,
    /// Where each edge's factors begin, and where the last one's end.
    first_factor: Vec<usize>,
    waves: IndexSet<Vec<WaveNode>, FxBuildHasher>,
    /// The wave that enters each state, if any does, and the first state that each wave enters.
    pub(super) wave_of: Vec<Option<u32>>,
    pub(super) first_state: Vec<u32>,
}

impl Composition {
    /// About how many bytes [`Self::new`] would take.
    pub fn expected_bytes(subtree: &Subtree, branches: &[&Transducer]) -> f64 {
        super::size::estimate(subtree, branches).1
    }

    /// `branches` has a transducer for each node but the root. Fails if it would take more than `limit` bytes.
    pub fn new(subtree: Subtree, branches: &[&Transducer], form: Form, limit: usize) -> Result<Self> {
        subtree.check_size()?;
        let (nodes, (states, bytes)) = (subtree.nodes.len(), super::size::estimate(&subtree, branches));
        if bytes > limit as f64 {
            let (states, need, limit) = (significant(states, 2), rough_size(bytes), rough_size(limit as f64));
            return Err(subtree.too_large(&format!(
                "has up to {states} states and would take about {need}, and the limit is {limit}"
            )));
        }
        let states = branches.first().into_iter().flat_map(|branch| &branch.states);
        let composition = Self {
            subtree,
            graph: StateGraph { tape_sets: vec![0; 2], edges: Vec::new() },
            labels: [START, END].into_iter().map(|label| vec![label as u16; nodes]).collect(),
            machine_states: states.map(|state| state.state).collect(),
            factors: Vec::new(),
            first_factor: vec![0],
            waves: IndexSet::default(),
            wave_of: vec![None; 2],
            first_state: Vec::new(),
        };
        let (label, factors, reads) = (Vec::new(), Vec::new(), vec![ResidueSet::MAX; nodes]);
        let mut builder = Builder { composition, branches, form, from: START, label, factors, reads };
        while builder.from < builder.composition.labels.len() {
            builder.leave_state();
            builder.from += 1;
            if size_of_val(&builder.composition.factors[..]).saturating_mul(3) > limit {
                let fault = format!("has too many transitions for {}", rough_size(limit as f64));
                return Err(builder.composition.subtree.too_large(&fault));
            }
        }
        Ok(builder.composition)
    }

    /// Plans the elimination of silent states, within `limit` bytes.
    pub fn plan_elimination(&self, extent: Extent, limit: usize) -> Result<EliminationPlan> {
        EliminationPlan::new(&self.graph, extent, limit).ok_or_else(|| {
            let task = format!("eliminating the silent states among {}", counted(self.labels.len(), "state"));
            Error::limit(format!("{task} would take more than the limit of {}", size(limit)))
                .with_help(TOO_LARGE_HELP)
        })
    }

    pub(super) fn factors(&self, edge: usize) -> &[Factor] {
        &self.factors[self.first_factor[edge]..self.first_factor[edge + 1]]
    }

    /// The state of its transducer that each branch is in.
    pub(super) fn labels(&self, state: usize) -> impl Iterator<Item = usize> {
        self.labels[state][1..].iter().map(|&label| usize::from(label))
    }

    /// The name of each branch's state, in preorder.
    pub fn state_name(&self, model: &Compiled, state: usize) -> String {
        let name = |label: usize| model.state_name(self.machine_states[label]);
        match state {
            START => "START".to_owned(),
            END => "END".to_owned(),
            _ => self.labels(state).map(name).collect::<Vec<_>>().join(" "),
        }
    }

    /// The names of the nodes on these tapes.
    pub fn tape_names(&self, tree: &Tree, tapes: TapeSet) -> Vec<String> {
        let on_tape = |tape| self.subtree.nodes.iter().find(|node| node.tape == Some(tape));
        tapes_of(tapes).filter_map(on_tape).map(|observed| tree.label(observed.node)).collect()
    }

    /// About what it takes, with its elimination plan.
    pub fn bytes(&self) -> usize {
        let (states, edges) = (self.labels.len() as f64, self.graph.edges.len() as f64);
        super::size::bytes(states, edges, self.subtree.nodes.len()) as usize
    }

    pub fn wave(&self, state: usize) -> &[WaveNode] {
        self.wave_of[state].map_or(&[], |wave| &self.waves[wave as usize])
    }

    /// Each branch that moves along an edge, as its node and the state of the model's machine that it enters.
    pub fn entered(&self, edge: usize) -> impl Iterator<Item = (usize, usize)> {
        let of_branches = self.factors(edge).iter().filter(|factor| factor.node > 0);
        of_branches.map(|factor| (factor.node as usize, self.machine_states[usize::from(factor.to)]))
    }
}

struct Builder<'a> {
    composition: Composition,
    branches: &'a [&'a Transducer],
    form: Form,
    /// The state whose edges are being listed, the labels that an edge has reached, and its factors.
    from: usize,
    label: Vec<u16>,
    factors: Vec<Factor>,
    /// For each node in the wave, the residues that all its children so far can read.
    reads: Vec<ResidueSet>,
}

impl<'a> Builder<'a> {
    fn state(&self, node: usize) -> &'a TransducerState {
        &self.branches[node - 1].states[usize::from(self.label[node])]
    }

    /// Moves one node, goes on with `then`, and takes the move back.
    fn with_move(&mut self, node: usize, to: u16, then: impl FnOnce(&mut Self)) {
        let from = std::mem::replace(&mut self.label[node], to);
        self.factors.push(Factor { node: node as u32, from, to });
        then(self);
        self.factors.pop();
        self.label[node] = from;
    }

    fn active(&self) -> Option<usize> {
        (1..self.label.len()).rev().find(|&node| !self.state(node).waits)
    }

    fn leave_state(&mut self) {
        self.label.clone_from(&self.composition.labels[self.from]);
        self.label[0] = QUIET;
        if self.from == END {
            return;
        }
        if let Some(active) = self.active() {
            return self.move_active(active);
        }
        self.with_move(0, SENDING, |this| this.pass_down(0, 1));
        // Ending has the weight 1 on every branch that can end.
        if (1..self.label.len()).all(|node| self.state(node).next.contains(&END)) {
            self.with_move(0, END as u16, |this| this.add_edge(END));
        }
    }

    fn move_active(&mut self, node: usize) {
        for &to in &self.state(node).next {
            self.with_move(node, to as u16, |this| match this.active() {
                _ if this.state(node).outputs() => this.pass_down(node, node + 1),
                Some(active) if this.form == Form::Collapsed => this.move_active(active),
                _ => this.arrive(None),
            });
        }
    }

    /// Takes the wave from `emitter` on to `node`, whose parent has the residue.
    fn pass_down(&mut self, emitter: usize, node: usize) {
        let nodes = &self.composition.subtree.nodes;
        if node == nodes[emitter].end {
            return self.arrive(Some(emitter));
        }
        let (parent, past) = (nodes[node].parent, nodes[node].end);
        let before = self.reads[parent];
        for &to in self.state(node).next.iter().filter(|&&to| to != END) {
            self.with_move(node, to as u16, |this| {
                this.reads[parent] = before & this.state(node).reads;
                if this.reads[parent].trailing_zeros() < this.branches[0].residues {
                    this.pass_down(emitter, if this.state(node).outputs() { node + 1 } else { past });
                }
            });
        }
        self.reads[parent] = before;
    }

    fn arrive(&mut self, emitter: Option<usize>) {
        let known = self.composition.labels.get_index_of(&self.label);
        let state = known.unwrap_or_else(|| self.add_state(emitter));
        self.add_edge(state);
    }

    fn add_state(&mut self, emitter: Option<usize>) -> usize {
        let wave = emitter.map(|emitter| self.wave(emitter));
        let composition = &mut self.composition;
        let (state, _) = composition.labels.insert_full(self.label.clone());
        let written = wave.iter().flatten().filter(|reached| !reached.deletes);
        let tapes = written.filter_map(|reached| composition.subtree.nodes[reached.node].tape);
        composition.graph.tape_sets.push(tapes.fold(0, |set, tape| set | 1 << tape));
        composition.wave_of.push(wave.map(|wave| composition.waves.insert_full(wave).0 as u32));
        composition.first_state.resize(composition.waves.len(), state as u32);
        state
    }

    /// A state that can delete any residue is left out, since it has no bearing on the emission.
    fn wave(&self, emitter: usize) -> Vec<WaveNode> {
        let (nodes, mut wave) = (&self.composition.subtree.nodes, Vec::<WaveNode>::new());
        for (node, &SubtreeNode { parent, .. }) in (emitter..).zip(&nodes[emitter..nodes[emitter].end]) {
            let state = (node > 0).then(|| self.state(node));
            let deletes = state.is_some_and(|state| state.column == Some(Column::Delete));
            if state.is_none_or(|state| state.outputs() || (deletes && state.reads != ResidueSet::MAX)) {
                let parent = wave.iter().position(|reached| reached.node == parent).unwrap_or(0);
                wave.push(WaveNode { node, state: state.map_or(0, |state| state.state), parent, deletes });
            }
        }
        wave
    }

    fn add_edge(&mut self, to: usize) {
        let composition = &mut self.composition;
        composition.graph.edges.push((self.from as u32, to as u32));
        composition.factors.extend(&self.factors);
        composition.first_factor.push(composition.factors.len());
    }
}
