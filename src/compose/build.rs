//! Lists the states that can be reached, and the branch transitions that make up each edge.
//!
//! The *active* node is the last in preorder that is not waiting. It alone moves. If it inserts, the
//! residue passes down as a *wave*, in which each child of a node that has it matches or deletes it. When all
//! wait, the root sends a wave or ends.

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::subtree::SubtreeNode;
use super::transducer::{Residues, TransducerState};
use super::{Subtree, Transducer, size};
use crate::machine::{END, START, StateGraph, TapeSet};
use crate::seq::Column;
use crate::text::rough_size;
use crate::{Result, significant};

/// Which of Holmes's two forms of the Evolutionary HMM to build. They give the same probabilities.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Form {
    /// Each transition is one event on one branch.
    Inflated,
    /// Only START, END, the states that emit, and those in which every branch waits.
    Collapsed,
}

/// The root's label, beside START and END: it has just sent a residue, or it has not.
const SENDING: u16 = 2;
const QUIET: u16 = 3;

/// A transition of one joint's branch. The root goes from `QUIET` to `SENDING` or to END.
#[derive(Debug, Clone, Copy)]
pub(super) struct Factor {
    pub joint: u32,
    pub from: u16,
    pub to: u16,
}

/// A joint that a wave reaches. The first is where the wave begins.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Part {
    pub joint: usize,
    /// Its state in the model's machine. The root has none.
    pub state: usize,
    /// The part that its parent is.
    pub above: usize,
    pub deletes: bool,
}

#[derive(Debug, Clone)]
pub(crate) struct Composition {
    pub subtree: Subtree,
    pub graph: StateGraph,
    /// Each state's label for each joint.
    labels: IndexSet<Vec<u16>, FxBuildHasher>,
    /// The machine's state for each label of a branch.
    machine_states: Vec<usize>,
    factors: Vec<Factor>,
    /// Where each edge's factors begin, and where the last one's end.
    first_factor: Vec<usize>,
    pub(super) waves: IndexSet<Vec<Part>, FxBuildHasher>,
    /// The wave that enters each state, if any does, and the first state that each wave enters.
    pub(super) wave_of: Vec<Option<u32>>,
    pub(super) first_state: Vec<u32>,
}

impl Composition {
    /// `branches` has a transducer for each joint but the root. Fails if it would take more than `limit` bytes.
    pub fn new(subtree: Subtree, branches: &[&Transducer], form: Form, limit: usize) -> Result<Self> {
        subtree.admit()?;
        let (nodes, (states, bytes)) = (subtree.nodes.len(), size::estimate(&subtree, branches));
        if bytes > limit as f64 {
            let (states, need, limit) = (significant(states, 2), rough_size(bytes), rough_size(limit as f64));
            return Err(subtree.refusal(&format!(
                "has up to {states} states and would take about {need}, and the limit is {limit}"
            )));
        }
        let composition = Self {
            subtree,
            graph: StateGraph { tape_sets: vec![0; 2], edges: Vec::new() },
            labels: [START, END].into_iter().map(|label| vec![label as u16; nodes]).collect(),
            machine_states: branches
                .first()
                .map_or(Vec::new(), |branch| branch.stations.iter().map(|own| own.state).collect()),
            factors: Vec::new(),
            first_factor: vec![0],
            waves: IndexSet::default(),
            wave_of: vec![None; 2],
            first_state: Vec::new(),
        };
        let (label, factors, reads) = (Vec::new(), Vec::new(), vec![Residues::MAX; nodes]);
        let mut builder = Builder { composition, branches, form, from: START, label, factors, reads };
        while builder.from < builder.composition.labels.len() {
            builder.leave_state();
            builder.from += 1;
            if size_of_val(&builder.composition.factors[..]).saturating_mul(3) > limit {
                return Err(builder
                    .composition
                    .subtree
                    .refusal(&format!("has too many transitions for {}", rough_size(limit as f64))));
            }
        }
        Ok(builder.composition)
    }

    pub(super) fn factors(&self, edge: usize) -> &[Factor] {
        &self.factors[self.first_factor[edge]..self.first_factor[edge + 1]]
    }

    /// The station that each branch is at.
    pub(super) fn stations(&self, state: usize) -> impl Iterator<Item = usize> {
        self.labels[state][1..].iter().map(|&label| usize::from(label))
    }

    /// The state of the model's machine that each branch is in.
    pub fn branch_states(&self, state: usize) -> impl Iterator<Item = usize> {
        self.stations(state).map(|station| self.machine_states[station])
    }

    /// About what it takes, with its reduction.
    pub fn bytes(&self) -> usize {
        size::bytes(self.labels.len() as f64, self.graph.edges.len() as f64, self.subtree.nodes.len())
            as usize
    }

    pub fn wave(&self, state: usize) -> &[Part] {
        self.wave_of[state].map_or(&[], |wave| &self.waves[wave as usize])
    }

    /// Each branch that moves along an edge, as its joint and the state of the model's machine that it enters.
    pub fn entered(&self, edge: usize) -> impl Iterator<Item = (usize, usize)> {
        let of_branches = self.factors(edge).iter().filter(|factor| factor.joint > 0);
        of_branches.map(|factor| (factor.joint as usize, self.machine_states[usize::from(factor.to)]))
    }
}

struct Builder<'a> {
    composition: Composition,
    branches: &'a [&'a Transducer],
    form: Form,
    /// The state whose edges are being listed, and the edge so far: where it has led, and by what.
    from: usize,
    label: Vec<u16>,
    factors: Vec<Factor>,
    /// For each joint in the wave, the residues that all its children so far can read.
    reads: Vec<Residues>,
}

impl<'a> Builder<'a> {
    fn station(&self, joint: usize) -> &'a TransducerState {
        &self.branches[joint - 1].stations[usize::from(self.label[joint])]
    }

    /// Moves one joint, goes on with `then`, and takes the move back.
    fn moving(&mut self, joint: usize, to: u16, then: impl FnOnce(&mut Self)) {
        let from = std::mem::replace(&mut self.label[joint], to);
        self.factors.push(Factor { joint: joint as u32, from, to });
        then(self);
        self.factors.pop();
        self.label[joint] = from;
    }

    fn active(&self) -> Option<usize> {
        (1..self.label.len()).rev().find(|&joint| !self.station(joint).waits)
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
        self.moving(0, SENDING, |this| this.pass_down(0, 1));
        // Ending has the weight 1 on every branch that can end.
        if (1..self.label.len()).all(|joint| self.station(joint).ends()) {
            self.moving(0, END as u16, |this| this.add_edge(END));
        }
    }

    fn move_active(&mut self, joint: usize) {
        for &to in &self.station(joint).next {
            self.moving(joint, to as u16, |this| match this.active() {
                _ if this.station(joint).outputs() => this.pass_down(joint, joint + 1),
                Some(active) if this.form == Form::Collapsed => this.move_active(active),
                _ => this.arrive(None),
            });
        }
    }

    /// Takes the wave from `emitter` on to `joint`, whose parent has the residue.
    fn pass_down(&mut self, emitter: usize, joint: usize) {
        let nodes = &self.composition.subtree.nodes;
        if joint == nodes[emitter].end {
            return self.arrive(Some(emitter));
        }
        let (parent, past) = (nodes[joint].parent, nodes[joint].end);
        let before = self.reads[parent];
        for &to in self.station(joint).next.iter().filter(|&&to| to != END) {
            self.moving(joint, to as u16, |this| {
                this.reads[parent] = before & this.station(joint).reads;
                if this.reads[parent].trailing_zeros() < this.residues() {
                    this.pass_down(emitter, if this.station(joint).outputs() { joint + 1 } else { past });
                }
            });
        }
        self.reads[parent] = before;
    }

    fn residues(&self) -> u32 {
        self.branches[0].residues
    }

    fn arrive(&mut self, emitter: Option<usize>) {
        let known = self.composition.labels.get_index_of(&self.label);
        let state = known.unwrap_or_else(|| self.add_state(emitter));
        self.add_edge(state);
    }

    fn add_state(&mut self, emitter: Option<usize>) -> usize {
        let parts = emitter.map(|emitter| self.parts(emitter));
        let composition = &mut self.composition;
        let (state, _) = composition.labels.insert_full(self.label.clone());
        let written = parts.iter().flatten().filter(|part| !part.deletes);
        let tapes = written.filter_map(|part| composition.subtree.nodes[part.joint].tape);
        composition.graph.tape_sets.push(tapes.fold(0, |pattern: TapeSet, tape| pattern | 1 << tape));
        composition.wave_of.push(parts.map(|parts| composition.waves.insert_full(parts).0 as u32));
        composition.first_state.resize(composition.waves.len(), state as u32);
        state
    }

    /// A deletion of any residue is left out, since it has no bearing on the emission.
    fn parts(&self, emitter: usize) -> Vec<Part> {
        let (nodes, mut parts) = (&self.composition.subtree.nodes, Vec::<Part>::new());
        for (joint, &SubtreeNode { parent, .. }) in (emitter..).zip(&nodes[emitter..nodes[emitter].end]) {
            let station = (joint > 0).then(|| self.station(joint));
            let deletes = station.is_some_and(|station| station.column == Some(Column::Delete));
            if station.is_none_or(|station| station.outputs() || (deletes && station.reads != Residues::MAX))
            {
                let above = parts.iter().position(|part| part.joint == parent).unwrap_or(0);
                parts.push(Part { joint, state: station.map_or(0, |station| station.state), above, deletes });
            }
        }
        parts
    }

    fn add_edge(&mut self, to: usize) {
        let composition = &mut self.composition;
        composition.graph.edges.push((self.from as u32, to as u32));
        composition.factors.extend(&self.factors);
        composition.first_factor.push(composition.factors.len());
    }
}
