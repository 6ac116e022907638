//! Writes a stage of the machine as JSON or as a Graphviz graph.

use std::collections::BTreeMap;
use std::path::Path;

use indexmap::IndexMap;
use serde_json::{Value, json};

use super::{Size, Stage};
use crate::compose::{Composition, Pruning, WeightedComposition};
use crate::machine::{END, EliminatedMachine, START};
use crate::model::Compiled;
use crate::significant;
use crate::text::dot_quoted;
use crate::tree::Tree;

/// The version of the JSON.
const FORMAT: u32 = 1;

/// How to write a machine.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// Whole: states, transitions and emissions.
    #[default]
    Json,
    /// A Graphviz graph, without the emissions.
    Dot,
}

impl Format {
    /// The format that a file's ending names, if it names one.
    pub fn named_by(path: &Path) -> Option<Self> {
        match &*path.extension()?.to_string_lossy().to_lowercase() {
            "json" => Some(Self::Json),
            "dot" | "gv" => Some(Self::Dot),
            _ => None,
        }
    }
}

/// Some of a product's states, START and END first, and the weights between their places in that list.
pub(super) struct Listing {
    states: Vec<usize>,
    transitions: BTreeMap<(usize, usize), f64>,
}

impl Listing {
    pub fn of_network(emissions: &Pruning<'_>) -> Self {
        let (graph, mut transitions) = (&emissions.machine.composition.graph, BTreeMap::new());
        for (&(from, to), weight) in graph.edges.iter().zip(emissions.edge_weights()) {
            *transitions.entry((from as usize, to as usize)).or_default() += weight;
        }
        Self { states: (0..graph.tape_sets.len()).collect(), transitions }
    }

    /// The circuit must have no silent states.
    pub fn of_circuit(machine: &EliminatedMachine<'_>) -> Self {
        let cell_graph = machine.cell_graph();
        let place = |slot: usize| match slot {
            _ if slot == cell_graph.start() => START,
            _ if slot == cell_graph.end() => END,
            _ => 2 + slot.checked_sub(cell_graph.sources()).unwrap_or(slot),
        };
        let arcs = (0..cell_graph.sources())
            .flat_map(|source| cell_graph.arcs(source).map(move |arc| (source, arc)));
        Self {
            states: [START, END]
                .into_iter()
                .chain(cell_graph.emitting.iter().map(|&state| state as usize))
                .collect(),
            transitions: arcs
                .map(|(source, arc)| {
                    ((place(source), place(cell_graph.targets[arc] as usize)), machine.weights[arc])
                })
                .collect(),
        }
    }

    pub fn size(&self, composition: &Composition, stage: Stage) -> Size {
        let emitting = self.states.iter().filter(|&&state| composition.graph.tape_sets[state] != 0).count();
        Size { stage, states: self.states.len(), emitting, transitions: self.transitions.len() }
    }

    pub fn write(
        &self,
        format: Format,
        subject: (&Compiled, &Tree, &WeightedComposition<'_>),
        kind: (Stage, bool),
    ) -> String {
        match format {
            Format::Json => format!("{:#}\n", self.json(subject, kind)),
            Format::Dot => self.dot(subject, kind.0),
        }
    }

    fn json(
        &self,
        (model, tree, machine): (&Compiled, &Tree, &WeightedComposition<'_>),
        (stage, conditional): (Stage, bool),
    ) -> Value {
        let (composition, size) = (machine.composition, machine.residues());
        let labels: Vec<String> = (0..tree.nodes.len()).map(|node| tree.label(node)).collect();
        let shaped = |table: &[f64]| {
            if table.len() > size { json!(table.chunks(size).collect::<Vec<_>>()) } else { json!(table) }
        };
        // Each node's tables, by the machine's state, in the order in which waves use them.
        let mut tables = vec![IndexMap::new(); labels.len()];
        let mut state = |&state: &usize| {
            let wave = composition.wave(state).iter().map(|part| {
                let own = tables[part.joint].entry(part.state);
                let table = own.index();
                own.or_insert_with(|| shaped(machine.emission(part)));
                json!({ "node": part.joint, "table": table, "deletes": part.deletes })
            });
            let wave: Vec<Value> = wave.collect();
            let writes = composition.tape_names(tree, composition.graph.tape_sets[state]);
            json!({ "name": composition.state_name(model, state), "writes": writes, "wave": wave })
        };
        let states: Vec<Value> = self.states.iter().map(&mut state).collect();
        let node = |((node, name), tables): ((&crate::tree::Node, &String), IndexMap<_, Value>)| {
            let (length, tables) = (node.parent.and(node.length), tables.into_values().collect::<Vec<_>>());
            json!({ "name": name, "parent": node.parent, "length": length, "tables": tables })
        };
        let transitions = self
            .transitions
            .iter()
            .map(|(&(from, to), weight)| json!({ "from": from, "to": to, "weight": weight }));
        let observed = composition.subtree.nodes.iter().filter(|joint| joint.tape.is_some());
        json!({
            "format": FORMAT,
            "program": crate::PROGRAM,
            "model": model.file.name,
            "stage": stage,
            "conditional": conditional,
            "alphabet": model.alphabet.letters(),
            "sequences": observed.map(|joint| &labels[joint.node]).collect::<Vec<_>>(),
            "nodes": tree.nodes.iter().zip(&labels).zip(tables).map(node).collect::<Vec<_>>(),
            "states": states,
            "transitions": transitions.collect::<Vec<_>>(),
        })
    }

    fn dot(
        &self,
        (model, tree, machine): (&Compiled, &Tree, &WeightedComposition<'_>),
        stage: Stage,
    ) -> String {
        let composition = machine.composition;
        let order: Vec<String> = (1..tree.nodes.len()).map(|node| tree.label(node)).collect();
        let title =
            format!("{}, {stage}: the states of the branches to {}", model.file.name, order.join(", "));
        let mut lines = vec![format!("label = {};", dot_quoted(&title)), "rankdir = LR;".to_owned()];
        for (place, &state) in self.states.iter().enumerate() {
            let (name, writes) = (
                composition.state_name(model, state),
                composition.tape_names(tree, composition.graph.tape_sets[state]),
            );
            let (label, shape) = if writes.is_empty() {
                (name, "ellipse")
            } else {
                (format!("{name} ({})", writes.join(", ")), "box")
            };
            lines.push(format!("s{place} [label = {}, shape = {shape}];", dot_quoted(&label)));
        }
        for (&(from, to), &weight) in &self.transitions {
            lines.push(format!("s{from} -> s{to} [label = \"{}\"];", significant(weight, 3)));
        }
        format!("digraph ehmm {{\n    {}\n}}\n", lines.join("\n    "))
    }
}
