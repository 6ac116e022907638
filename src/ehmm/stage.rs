//! A stage of the machine: its size, and its text as JSON or as a Graphviz graph.

use std::collections::BTreeMap;
use std::path::Path;

use indexmap::IndexMap;
use serde::Serialize;
use serde_json::{Value, json};

use crate::compose::WeightedComposition;
use crate::machine::{END, EliminatedMachine, START, StateGraph};
use crate::model::Compiled;
use crate::significant;
use crate::text::dot_quoted;
use crate::tree::{Node, Tree};

const JSON_VERSION: u32 = 1;

/// A stage in building the machine. All give the same probabilities.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Stage {
    /// Each transition is one event on one branch.
    Inflated,
    /// Only START, END, the states that emit, and those in which every branch waits.
    Collapsed,
    /// Only START, END and the states that write to an observed sequence.
    #[default]
    Eliminated,
}

crate::text::display_in_lower_case!(Stage);

/// How large a stage is.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Size {
    /// Which stage.
    pub stage: Stage,
    /// With START and END.
    pub states: usize,
    /// The states that write to an observed sequence.
    pub emitting: usize,
    /// The pairs of states that are joined.
    pub transitions: usize,
}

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

/// Some states of a composition, START and END first, and the weights between their places in that list.
type Graph = (Vec<usize>, BTreeMap<(usize, usize), f64>);

pub(super) fn list_composed(graph: &StateGraph, edge_weights: Vec<f64>) -> Graph {
    let mut weights = BTreeMap::new();
    for (&(from, to), weight) in graph.edges.iter().zip(edge_weights) {
        *weights.entry((from as usize, to as usize)).or_default() += weight;
    }
    ((0..graph.tape_sets.len()).collect(), weights)
}

/// The machine must have no silent states left.
pub(super) fn list_eliminated(machine: &EliminatedMachine<'_>) -> Graph {
    let graph = machine.cell_graph();
    let place = |slot: usize| match slot {
        _ if slot == graph.start() => START,
        _ if slot == graph.end() => END,
        _ => 2 + slot.checked_sub(graph.sources()).unwrap_or(slot),
    };
    let entry = |from, arc: usize| ((place(from), place(graph.targets[arc] as usize)), machine.weights[arc]);
    let weights = (0..graph.sources()).flat_map(|from| graph.arcs(from).map(move |arc| entry(from, arc)));
    let emitting = graph.emitting.iter().map(|&state| state as usize);
    ([START, END].into_iter().chain(emitting).collect(), weights.collect())
}

/// A stage, with all that is needed to write it.
pub(super) struct Listing<'a> {
    pub model: &'a Compiled,
    pub tree: &'a Tree,
    pub weighted: &'a WeightedComposition<'a>,
    pub stage: Stage,
    pub conditional: bool,
    pub states: Vec<usize>,
    pub transitions: BTreeMap<(usize, usize), f64>,
}

impl Listing<'_> {
    pub fn size(&self) -> Size {
        let tape_sets = &self.weighted.composition.graph.tape_sets;
        let emitting = self.states.iter().filter(|&&state| tape_sets[state] != 0).count();
        Size { stage: self.stage, states: self.states.len(), emitting, transitions: self.transitions.len() }
    }

    pub fn write(&self, format: Format) -> String {
        let labels = self.tree.labels();
        match format {
            Format::Json => format!("{:#}\n", self.json(&labels)),
            Format::Dot => self.dot(&labels),
        }
    }

    /// A state's name, and the names of the sequences that it writes to.
    fn names(&self, state: usize) -> (String, Vec<String>) {
        let composition = self.weighted.composition;
        let writes = composition.tape_names(self.tree, composition.graph.tape_sets[state]);
        (composition.state_name(self.model, state), writes)
    }

    fn json(&self, labels: &[String]) -> Value {
        let (composition, size) = (self.weighted.composition, self.weighted.residues());
        let shaped = |table: &[f64]| {
            if table.len() > size { json!(table.chunks(size).collect::<Vec<_>>()) } else { json!(table) }
        };
        // Each node's tables, by the machine's state, in the order in which waves use them.
        let mut tables = vec![IndexMap::new(); labels.len()];
        let state = |&state: &usize| {
            let wave = composition.wave(state).iter().map(|reached| {
                let entry = tables[reached.node].entry(reached.state);
                let table = entry.index();
                entry.or_insert_with(|| shaped(self.weighted.emission(reached)));
                json!({ "node": reached.node, "table": table, "deletes": reached.deletes })
            });
            let (name, writes) = self.names(state);
            json!({ "name": name, "writes": writes, "wave": wave.collect::<Value>() })
        };
        let states: Value = self.states.iter().map(state).collect();
        let node = |((node, name), tables): ((&Node, _), IndexMap<_, Value>)| {
            let (length, tables) = (node.parent.and(node.length), tables.into_values().collect::<Value>());
            json!({ "name": name, "parent": node.parent, "length": length, "tables": tables })
        };
        let transition = |(&(from, to), weight)| json!({ "from": from, "to": to, "weight": weight });
        let observed = composition.subtree.nodes.iter().filter(|node| node.tape.is_some());
        json!({
            "format": JSON_VERSION,
            "program": crate::PROGRAM,
            "model": self.model.file.name,
            "stage": self.stage,
            "conditional": self.conditional,
            "alphabet": self.model.alphabet.listing(),
            "sequences": observed.map(|observed| &*labels[observed.node]).collect::<Value>(),
            "nodes": self.tree.nodes.iter().zip(labels).zip(tables).map(node).collect::<Value>(),
            "states": states,
            "transitions": self.transitions.iter().map(transition).collect::<Value>(),
        })
    }

    fn dot(&self, labels: &[String]) -> String {
        let (name, stage) = (&self.model.file.name, self.stage);
        let title = format!("{name}, {stage}: the states of the branches to {}", labels[1..].join(", "));
        let mut lines = vec![format!("label = {};", dot_quoted(&title)), "rankdir = LR;".to_owned()];
        for (place, &state) in self.states.iter().enumerate() {
            let (label, shape) = match self.names(state) {
                (name, writes) if writes.is_empty() => (name, "ellipse"),
                (name, writes) => (format!("{name} ({})", writes.join(", ")), "box"),
            };
            lines.push(format!("s{place} [label = {}, shape = {shape}];", dot_quoted(&label)));
        }
        for (&(from, to), &weight) in &self.transitions {
            lines.push(format!("s{from} -> s{to} [label = \"{}\"];", significant(weight, 3)));
        }
        format!("digraph ehmm {{\n    {}\n}}\n", lines.join("\n    "))
    }
}
