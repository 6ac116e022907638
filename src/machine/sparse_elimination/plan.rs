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
use crate::sort::StableSort;

/// The rough sizes of an edge while planning, and of a route through an eliminated state.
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

impl EliminationPlan {
    /// `None` if the plan would take more than so many `bytes`.
    pub fn new(state_graph: &StateGraph, extent: Extent, bytes: usize) -> Option<Self> {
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
        let written =
            state_graph.edges.iter().map(|&(from, to)| graph.edge(from, to)).collect::<Option<_>>()?;
        if extent == Extent::All {
            graph.eliminate_cheapest(graph.silent(), i64::MAX)?;
        } else {
            graph.eliminate_cheapest(graph.silent(), 0)?;
            for component in graph.components() {
                graph.break_cycles(component)?;
            }
            graph.eliminate_cheapest(graph.silent(), 0)?;
        }
        let (cell_graph, edges) = (graph.cell_graph(state_graph), graph.edges as usize);
        Some(Self { cell_graph, written, steps: graph.steps, edges, origins: Default::default() })
    }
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
        let self_loop = i64::from(self.outs[state as usize].contains_key(&state));
        let [ins, outs] = [&self.ins, &self.outs].map(|side| side[state as usize].len() as i64 - self_loop);
        ins * outs - ins - outs - self_loop
    }

    fn eliminate_cheapest(&mut self, states: Vec<u32>, most_cost: i64) -> Option<()> {
        let mut queue: BinaryHeap<_> =
            states.into_iter().map(|state| Reverse((self.cost(state), state))).collect();
        while let Some(Reverse((old_cost, state))) = queue.pop() {
            match self.cost(state) {
                cost if cost > old_cost => queue.push(Reverse((cost, state))),
                cost if cost <= most_cost => self.eliminate(state)?,
                _ => {}
            }
        }
        Some(())
    }

    /// Takes all of a state's edges away, and returns its loop, its ways in and its ways out.
    fn detach(&mut self, state: u32) -> (Option<u32>, Neighbours, Neighbours) {
        let (mut ins, mut outs) = (take(&mut self.ins[state as usize]), take(&mut self.outs[state as usize]));
        let self_loop = ins.swap_remove(&state).and(outs.swap_remove(&state));
        for &from in ins.keys() {
            self.outs[from as usize].swap_remove(&state);
        }
        for &to in outs.keys() {
            self.ins[to as usize].swap_remove(&state);
        }
        (self_loop, ins, outs)
    }

    fn eliminate(&mut self, state: u32) -> Option<()> {
        let (self_loop, ins, outs) = self.detach(state);
        self.removable[state as usize] = false;
        self.bytes_left = self.bytes_left.checked_sub(ROUTE_BYTES * ins.len() * outs.len())?;
        let pairs = ins.keys().flat_map(|&from| outs.keys().map(move |&to| (from, to)));
        let joined = pairs.map(|(from, to)| self.edge(from, to)).collect::<Option<_>>()?;
        let [ins, outs] = [ins, outs].map(|side| side.into_values().collect());
        self.steps.push(Step { self_loop, ins, outs, joined });
        Some(())
    }

    /// The silent states in sets that can all reach each other, each set before those that it leads to.
    fn components(&self) -> Vec<Vec<u32>> {
        let (silent, mut subgraph) = (self.silent(), DiGraph::<u32, ()>::default());
        let nodes: Vec<_> = silent.iter().map(|&state| subgraph.add_node(state)).collect();
        for (&state, &node) in silent.iter().zip(&nodes) {
            for target in self.outs[state as usize].keys().filter_map(|to| silent.binary_search(to).ok()) {
                subgraph.add_edge(node, nodes[target], ());
            }
        }
        let states = |nodes: Vec<_>| nodes.into_iter().map(|node| subgraph[node]).collect();
        kosaraju_scc(&subgraph).into_iter().rev().map(states).collect()
    }

    /// Gives each state of a component a new state for its ways in from outside and one for its ways out, and
    /// then removes it. Only the new states are joined, so the fill-in stays within the component.
    fn break_cycles(&mut self, mut component: Vec<u32>) -> Option<()> {
        if let [only] = component[..]
            && !self.outs[only as usize].contains_key(&only)
        {
            return Some(());
        }
        component.sort_unstable();
        for &state in &component {
            let (self_loop, ins, outs) = self.detach(state);
            let [entry, exit] = [0, 1].map(|offset| self.removable.len() as u32 + offset);
            self.removable.extend([true; 2]);
            self.ins.resize_with(self.removable.len(), Neighbours::default);
            self.outs.resize_with(self.removable.len(), Neighbours::default);
            let side = |end: u32, half: u32| if component.binary_search(&end).is_ok() { state } else { half };
            ins.into_iter().for_each(|(from, edge)| self.connect(from, side(from, entry), edge));
            outs.into_iter().for_each(|(to, edge)| self.connect(side(to, exit), to, edge));
            self_loop.into_iter().for_each(|edge| self.connect(state, state, edge));
            // These two may be added to, so they cannot be the unit itself.
            let joined = vec![self.edge(entry, state)?, self.edge(state, exit)?];
            self.steps.push(Step { self_loop: None, ins: vec![UNIT], outs: vec![UNIT; 2], joined });
        }
        self.eliminate_cheapest(component, i64::MAX)
    }

    fn cell_graph(&self, state_graph: &StateGraph) -> CellGraph {
        let pattern = |state: &u32| state_graph.tape_sets[*state as usize];
        let mut emitting: Vec<u32> =
            (0..state_graph.tape_sets.len() as u32).filter(|state| pattern(state) != 0).collect();
        emitting.order_by_key(pattern);
        let sources = [&emitting[..], &[START as u32], &self.components().concat()].concat();
        // An emitting state is a source early, and a target late.
        let mut slot_of = vec![0; self.removable.len()];
        for (slot, &state) in sources.iter().chain(&emitting).chain(&[END as u32]).enumerate() {
            slot_of[state as usize] = slot as u32;
        }
        let mut cell_graph = CellGraph {
            tape_sets: emitting.iter().map(pattern).collect(),
            first_arc: vec![0],
            incoming: vec![Vec::new(); sources.len() + emitting.len() + 1],
            emitting,
            ..CellGraph::default()
        };
        for (source, &state) in sources.iter().enumerate() {
            let mut arcs: Vec<_> =
                self.outs[state as usize].iter().map(|(&to, &edge)| (slot_of[to as usize], edge)).collect();
            arcs.sort_unstable();
            for (target, edge) in arcs {
                cell_graph.incoming[target as usize].push((source as u32, cell_graph.targets.len() as u32));
                cell_graph.targets.push(target);
                cell_graph.edges.push(edge);
            }
            cell_graph.first_arc.push(cell_graph.targets.len() as u32);
        }
        cell_graph
    }
}
