//! The emissions of a composition, by Felsenstein's pruning on each wave, with their posteriors and counts.

use super::composition::WaveNode;
use super::felsenstein::{Symbols, dot, multiply, over_classes, to_parent};
use super::subtree::{Subtree, SubtreeNode};
use super::weights::{CompositionCounts, WeightedComposition};
use crate::dp::{ColumnCounts, Emissions, Symbol};
use crate::machine::{END, tapes_of};

/// The emissions of a weighted composition, for given meanings of its tapes' symbols.
pub(crate) struct Pruning<'a> {
    pub machine: &'a WeightedComposition<'a>,
    symbols: Vec<&'a Symbols>,
    /// For each observed leaf and each match state, the message of each symbol to the parent.
    leaf_messages: Vec<Vec<Symbols>>,
}

/// For each node of a wave: the likelihood of its subtree given its residue, and given its parent's.
#[derive(Default)]
struct Partials {
    inside: Symbols,
    messages: Symbols,
}

/// One history, by the nodes of a subtree. Every column has a residue somewhere.
pub(crate) struct Reconstruction<'a> {
    pub subtree: &'a Subtree,
    /// The column of each residue.
    pub columns: Vec<Vec<usize>>,
    /// The posterior of each residue. Only the ancestors' are read.
    pub posteriors: Vec<Symbols>,
    pub log_probability: f64,
}

impl<'a> Pruning<'a> {
    pub fn new(machine: &'a WeightedComposition<'a>, symbols: Vec<&'a Symbols>) -> Self {
        let size = machine.residues();
        let of_node = |(node, &SubtreeNode { tape, end, .. }): (usize, _)| {
            let Some(tape) = tape.filter(|_| node > 0 && end == node + 1) else { return Vec::new() };
            let of_state = |table: &[f64]| {
                let messages = symbols[tape].chunks(size).flat_map(|leaf| to_parent(table, leaf));
                if table.len() == size * machine.root.letters { messages.collect() } else { Vec::new() }
            };
            machine.branches[node - 1].machine.states.iter().map(|state| of_state(&state.emission)).collect()
        };
        let leaf_messages = machine.composition.subtree.nodes.iter().enumerate().map(of_node).collect();
        Self { machine, symbols, leaf_messages }
    }

    /// The weight of a wave with these symbols on its tapes.
    fn prune(&self, wave: &[WaveNode], symbols: &[Symbol], partials: &mut Partials) -> f64 {
        let (size, nodes) = (self.machine.residues(), &self.machine.composition.subtree.nodes);
        let look_up = |by_symbol: &Symbols, tape: usize, into: &mut [f64]| {
            into.copy_from_slice(&by_symbol[symbols[tape] as usize * size..][..size]);
        };
        let Partials { inside, messages } = partials;
        inside.resize(wave.len() * size, 0.0);
        messages.resize(wave.len() * size, 0.0);
        for (reached, inside) in wave.iter().zip(inside.chunks_mut(size)) {
            match nodes[reached.node].tape.filter(|_| !reached.deletes) {
                Some(tape) => look_up(self.symbols[tape], tape, inside),
                None => inside.fill(1.0),
            }
        }
        for (index, child) in wave.iter().enumerate().skip(1).rev() {
            let (table, message) = (self.machine.emission(child), &mut messages[index * size..][..size]);
            match (nodes[child.node].tape, self.leaf_messages[child.node].get(child.state)) {
                _ if child.deletes => message.copy_from_slice(table),
                (Some(tape), Some(by_symbol)) => look_up(by_symbol, tape, message),
                _ => {
                    let weights = to_parent(table, &inside[index * size..][..size]);
                    message.iter_mut().zip(weights).for_each(|(entry, weight)| *entry = weight);
                }
            }
            multiply(&mut inside[child.parent * size..], message);
        }
        dot(self.machine.emission(&wave[0]), inside)
    }

    /// The weight of a state's wave, and the posterior of each of its residues times `uses`. `count` is given
    /// the expected uses of each entry of each node's emissions.
    fn posteriors(
        &self,
        state: usize,
        symbols: &[Symbol],
        uses: f64,
        mut count: impl FnMut(&WaveNode, usize, f64),
    ) -> (f64, Symbols) {
        let (wave, mut partials) = (self.machine.composition.wave(state), Partials::default());
        let (size, total) = (self.machine.residues(), self.prune(wave, symbols, &mut partials));
        let (mut posteriors, width) = (vec![0.0; wave.len() * size], self.machine.root.letters);
        for (index, child) in wave.iter().enumerate().filter(|(_, child)| !child.deletes) {
            let (table, first) = (self.machine.emission(child), index * size);
            let inside = partials.inside[first..][..size].iter().enumerate();
            for (residue, &inside) in inside.filter(|(_, inside)| **inside > 0.0) {
                let (letter, of_class) = (residue % width, residue - residue % width);
                for parent in of_class..of_class + if index == 0 { 1 } else { width } {
                    let (share, message, entry) = match index {
                        0 => (uses, total, residue),
                        _ => (
                            posteriors[child.parent * size + parent],
                            partials.messages[first + parent],
                            parent * width + letter,
                        ),
                    };
                    if share != 0.0 {
                        let expected = share * (table[entry] * inside / message);
                        posteriors[first + residue] += expected;
                        count(child, entry, expected);
                    }
                }
            }
        }
        (total, posteriors)
    }

    /// The history along a path of edges, whose emissions are added to the logarithm of the edges' weights.
    pub fn reconstruct(&self, path: &[usize], tapes: &[Vec<Symbol>], log_edges: f64) -> Reconstruction<'a> {
        let (composition, size) = (self.machine.composition, self.machine.residues());
        let nodes = composition.subtree.nodes.len();
        let (mut columns, mut posteriors) = (vec![Vec::new(); nodes], vec![Vec::new(); nodes]);
        let mut unread: Vec<_> = tapes.iter().map(|tape| tape.iter().copied()).collect();
        let (mut symbols, mut log_probability) = (vec![0; tapes.len()], log_edges);
        let states = path.iter().map(|&edge| composition.graph.edges[edge].1 as usize);
        for (column, state) in states.filter(|&state| !composition.wave(state).is_empty()).enumerate() {
            for tape in tapes_of(composition.graph.tape_sets[state]) {
                symbols[tape] = unread[tape].next().unwrap_or(0);
            }
            let (weight, of_wave) = self.posteriors(state, &symbols, 1.0, |_, _, _| {});
            if !self.is_hidden(state) {
                log_probability += weight.ln();
            }
            let wave = composition.wave(state).iter().zip(of_wave.chunks(size));
            for (reached, posterior) in wave.filter(|(reached, _)| !reached.deletes) {
                columns[reached.node].push(column);
                posteriors[reached.node].extend(over_classes(posterior, self.machine.root.letters));
            }
        }
        Reconstruction { subtree: &composition.subtree, columns, posteriors, log_probability }
    }

    /// Whether a state's wave reaches no tape, which leaves the state silent.
    fn is_hidden(&self, state: usize) -> bool {
        let composition = self.machine.composition;
        composition.graph.tape_sets[state] == 0 && !composition.wave(state).is_empty()
    }

    /// The weight of each edge. An edge into a hidden state includes that state's emission.
    pub fn edge_weights(&self) -> Vec<f64> {
        let (composition, mut partials) = (self.machine.composition, Partials::default());
        let of_state = |state| {
            if self.is_hidden(state) { self.prune(composition.wave(state), &[], &mut partials) } else { 1.0 }
        };
        let emitted: Vec<f64> = (0..composition.graph.tape_sets.len()).map(of_state).collect();
        let edges = composition.graph.edges.iter().enumerate();
        edges.map(|(edge, &(_, to))| emitted[to as usize] * self.machine.transition(edge)).collect()
    }

    /// Adds the expected uses of the edges, and the emissions of the hidden states that they enter.
    pub fn add_edges(&self, edges: &[f64], counts: &mut CompositionCounts) {
        let composition = self.machine.composition;
        let mut visits = vec![0.0; composition.graph.tape_sets.len()];
        for (edge, &uses) in edges.iter().enumerate().filter(|(_, uses)| **uses != 0.0) {
            let (from, to) = composition.graph.edges[edge];
            visits[to as usize] += uses;
            composition.factors(edge).iter().for_each(|factor| *counts.transition(factor) += uses);
            // Every branch ends when the root does, with the weight 1.
            if to as usize == END {
                for (branch, label) in counts.branches.iter_mut().zip(composition.labels(from as usize)) {
                    branch.transitions[[label, END]] += uses;
                }
            }
        }
        for state in (0..visits.len()).filter(|&state| visits[state] != 0.0 && self.is_hidden(state)) {
            self.add_wave(state, &[], visits[state], counts);
        }
    }

    pub fn add_columns(&self, columns: &[ColumnCounts], counts: &mut CompositionCounts) {
        let wave = |&(state, _): &(u32, f64)| self.machine.composition.wave_of[state as usize];
        for column in columns {
            let mut by_state = column.counts.clone();
            by_state.sort_by_key(wave);
            for same_wave in by_state.chunk_by(|a, b| wave(a) == wave(b)) {
                let uses = same_wave.iter().map(|(_, uses)| uses).sum();
                self.add_wave(same_wave[0].0 as usize, &column.symbols, uses, counts);
            }
        }
    }

    fn add_wave(&self, state: usize, symbols: &[Symbol], uses: f64, counts: &mut CompositionCounts) {
        self.posteriors(state, symbols, uses, |node, entry, count| counts.emission(node)[entry] += count);
    }
}

impl Emissions for Pruning<'_> {
    fn fill(&self, states: &[u32], symbols: &[Symbol], weights: &mut [f64]) {
        let (composition, mut partials) = (self.machine.composition, Partials::default());
        for (index, &state) in states.iter().enumerate() {
            // States that differ only outside their wave emit alike.
            let wave = composition.wave_of[state as usize];
            let first = wave.map_or(state, |wave| composition.first_state[wave as usize]);
            weights[index] = match states[..index].binary_search(&first) {
                Ok(earlier) => weights[earlier],
                Err(_) => self.prune(composition.wave(state as usize), symbols, &mut partials),
            };
        }
    }
}
