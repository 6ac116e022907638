//! Chooses the order of elimination: always the state whose removal adds the fewest edges.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::mem::take;

use indexmap::IndexMap;
use petgraph::algo::kosaraju_scc;
use petgraph::graph::DiGraph;
use rustc_hash::FxBuildHasher;

use super::{CellGraph, EliminationPlan, Extent, Step, UNIT};
use crate::machine::{END, START, StateGraph};

/// About what an edge takes while planning, and what each route through an eliminated state takes.
const EDGE_BYTES: usize = 80;
const ROUTE_BYTES: usize = 4;

/// The edge to, or from, each neighbour.
type Neighbours = IndexMap<u32, u32, FxBuildHasher>;

struct Graph {
    outs: Vec<Neighbours>,
    ins: Vec<Neighbours>,
    /// Whether each state is silent, still there, and neither START nor END.
    removable: Vec<bool>,
    edges: u32,
    steps: Vec<Step>,
    bytes_left: usize,
}

pub(super) fn plan(state_graph: &StateGraph, extent: Extent, bytes: usize) -> Option<EliminationPlan> {
    let states = state_graph.tape_sets.len();
    let mut graph = Graph {
        outs: vec![Neighbours::default(); states],
        ins: vec![Neighbours::default(); states],
        removable: (0..states).map(|state| state > END && state_graph.tape_sets[state] == 0).collect(),
        edges: UNIT + 1,
        steps: Vec::new(),
        // Edges are numbered in 32 bits.
        bytes_left: bytes.min((u32::MAX as usize).saturating_mul(ROUTE_BYTES)),
    };
    let written = state_graph.edges.iter().map(|&(from, to)| graph.edge(from, to)).collect::<Option<_>>()?;
    if extent == Extent::All {
        graph.eliminate_cheapest(graph.silent(), i64::MAX)?;
    } else {
        graph.eliminate_cheapest(graph.silent(), 0)?;
        for component in graph.components() {
            graph.break_cycles(component)?;
        }
        graph.eliminate_cheapest(graph.silent(), 0)?;
    }
    let cell_graph = graph.cell_graph(state_graph);
    Some(EliminationPlan {
        cell_graph,
        written,
        steps: graph.steps,
        edges: graph.edges as usize,
        origins: Default::default(),
    })
}

impl Graph {
    fn silent(&self) -> Vec<u32> {
        (0..self.removable.len() as u32).filter(|&state| self.removable[state as usize]).collect()
    }

    fn connect(&mut self, from: u32, to: u32, edge: u32) {
        self.outs[from as usize].insert(to, edge);
        self.ins[to as usize].insert(from, edge);
    }

    /// The edge between two states, made if there is none.
    fn edge(&mut self, from: u32, to: u32) -> Option<u32> {
        if let Some(&edge) = self.outs[from as usize].get(&to) {
            return Some(edge);
        }
        self.bytes_left = self.bytes_left.checked_sub(EDGE_BYTES)?;
        self.connect(from, to, self.edges);
        self.edges += 1;
        Some(self.edges - 1)
    }

    /// The most edges that removing a state adds, less those that it takes away.
    fn cost(&self, state: u32) -> i64 {
        let own_loop = i64::from(self.outs[state as usize].contains_key(&state));
        let [ins, outs] = [&self.ins, &self.outs].map(|side| side[state as usize].len() as i64 - own_loop);
        ins * outs - ins - outs - own_loop
    }

    fn eliminate_cheapest(&mut self, states: Vec<u32>, dearest: i64) -> Option<()> {
        let mut queue: BinaryHeap<_> =
            states.into_iter().map(|state| Reverse((self.cost(state), state))).collect();
        while let Some(Reverse((was, state))) = queue.pop() {
            match self.cost(state) {
                cost if cost > was => queue.push(Reverse((cost, state))),
                cost if cost <= dearest => self.eliminate(state)?,
                _ => {}
            }
        }
        Some(())
    }

    /// Takes all of a state's edges away, and returns its loop, its ways in and its ways out.
    fn detach(&mut self, state: u32) -> (Option<u32>, Neighbours, Neighbours) {
        let (mut ins, mut outs) = (take(&mut self.ins[state as usize]), take(&mut self.outs[state as usize]));
        let own_loop = ins.swap_remove(&state).and(outs.swap_remove(&state));
        for &from in ins.keys() {
            self.outs[from as usize].swap_remove(&state);
        }
        for &to in outs.keys() {
            self.ins[to as usize].swap_remove(&state);
        }
        (own_loop, ins, outs)
    }

    fn eliminate(&mut self, state: u32) -> Option<()> {
        let (own_loop, ins, outs) = self.detach(state);
        self.removable[state as usize] = false;
        self.bytes_left = self.bytes_left.checked_sub(ROUTE_BYTES * ins.len() * outs.len())?;
        let pairs = ins.keys().flat_map(|&from| outs.keys().map(move |&to| (from, to)));
        let joined = pairs.map(|(from, to)| self.edge(from, to)).collect::<Option<_>>()?;
        let [ins, outs] = [ins, outs].map(|side| side.into_values().collect());
        self.steps.push(Step { own_loop, ins, outs, joined });
        Some(())
    }

    /// The silent states in sets that can all reach each other, each set before those that it leads to.
    fn components(&self) -> Vec<Vec<u32>> {
        let (silent, mut among) = (self.silent(), DiGraph::<u32, ()>::default());
        let nodes: Vec<_> = silent.iter().map(|&state| among.add_node(state)).collect();
        for (&state, &node) in silent.iter().zip(&nodes) {
            for target in self.outs[state as usize].keys().filter_map(|to| silent.binary_search(to).ok()) {
                among.add_edge(node, nodes[target], ());
            }
        }
        let states = |nodes: Vec<_>| nodes.into_iter().map(|node| among[node]).collect();
        kosaraju_scc(&among).into_iter().rev().map(states).collect()
    }

    /// Gives each member a new state for its ways in from outside and one for its ways out, and then removes
    /// the members. Only the new states are joined, so the fill-in stays within the component.
    fn break_cycles(&mut self, mut members: Vec<u32>) -> Option<()> {
        if let [only] = members[..]
            && !self.outs[only as usize].contains_key(&only)
        {
            return Some(());
        }
        members.sort_unstable();
        for &member in &members {
            let (own_loop, ins, outs) = self.detach(member);
            let [entry, exit] = [0, 1].map(|offset| self.removable.len() as u32 + offset);
            self.removable.extend([true; 2]);
            self.ins.resize_with(self.removable.len(), Neighbours::default);
            self.outs.resize_with(self.removable.len(), Neighbours::default);
            let side =
                |other: u32, half: u32| if members.binary_search(&other).is_ok() { member } else { half };
            ins.into_iter().for_each(|(from, edge)| self.connect(from, side(from, entry), edge));
            outs.into_iter().for_each(|(to, edge)| self.connect(side(to, exit), to, edge));
            own_loop.into_iter().for_each(|edge| self.connect(member, member, edge));
            // These two may be added to, so they cannot be the unit itself.
            let joined = vec![self.edge(entry, member)?, self.edge(member, exit)?];
            self.steps.push(Step { own_loop: None, ins: vec![UNIT], outs: vec![UNIT; 2], joined });
        }
        self.eliminate_cheapest(members, i64::MAX)
    }

    fn cell_graph(&self, state_graph: &StateGraph) -> CellGraph {
        let pattern = |state: &u32| state_graph.tape_sets[*state as usize];
        let mut emitting: Vec<u32> =
            (0..state_graph.tape_sets.len() as u32).filter(|state| pattern(state) != 0).collect();
        emitting.sort_by_key(pattern);
        let sources = [&emitting[..], &[START as u32], &self.components().concat()].concat();
        // An emitting state is a source early, and a target late.
        let mut slot_of = vec![0; self.removable.len()];
        for (slot, &state) in sources.iter().chain(&emitting).chain(&[END as u32]).enumerate() {
            slot_of[state as usize] = slot as u32;
        }
        let mut cell_graph = CellGraph {
            tape_sets: emitting.iter().map(pattern).collect(),
            first_arc: vec![0],
            feeds: vec![Vec::new(); sources.len() + emitting.len() + 1],
            emitting,
            ..CellGraph::default()
        };
        for (source, &state) in sources.iter().enumerate() {
            let mut arcs: Vec<_> =
                self.outs[state as usize].iter().map(|(&to, &edge)| (slot_of[to as usize], edge)).collect();
            arcs.sort_unstable();
            for (target, edge) in arcs {
                cell_graph.feeds[target as usize].push((source as u32, cell_graph.targets.len() as u32));
                cell_graph.targets.push(target);
                cell_graph.edges.push(edge);
            }
            cell_graph.first_arc.push(cell_graph.targets.len() as u32);
        }
        cell_graph
    }
}
