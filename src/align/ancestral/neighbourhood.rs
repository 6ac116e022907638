//! Runs the Evolutionary HMM of a few neighbouring nodes, with the rest of the tree as evidence.

use super::setting::Shape;
use super::state::{AncestralAlignment, Change, Path};
use crate::compose::{BranchWeights, Pruning, RootWeights, Symbols, WeightedComposition};
use crate::dp::{Envelope, Lattice, LatticeTask, Symbol};
use crate::machine::{EliminatedMachine, Routes, TapeSet};
use crate::random::{Random, choose_or_best};
use crate::{Error, Result};

pub(super) struct Neighbourhood {
    pub shape: Shape,
    /// The guide tree's node for each node of the shape.
    pub nodes: Vec<usize>,
}

/// A neighbourhood with its weights and sequences, ready for dynamic programming.
pub(super) struct LocalTask<'a> {
    alignment: &'a AncestralAlignment<'a>,
    nodes: &'a [usize],
    emissions: &'a Pruning<'a>,
    machine: &'a EliminatedMachine<'a>,
    tapes: Vec<Vec<Symbol>>,
}

impl AncestralAlignment<'_> {
    /// Runs `work` with the branches of the guide tree.
    pub fn with_task<T>(
        &self,
        around: &Neighbourhood,
        routes: Routes,
        work: impl FnOnce(LocalTask<'_>) -> Result<T>,
    ) -> Result<T> {
        let above = (!matches!(around.shape, Shape::Siblings)).then(|| self.above(around.nodes[1]));
        let branches = around.nodes[1..].iter().map(|&node| &self.setting.branches[node].weights).collect();
        self.with_branches(around, (above.as_ref(), branches), routes, work)
    }

    /// Runs `work` with these branches. `above` weighs the residues of the first node, unless that is a root.
    pub fn with_branches<T>(
        &self,
        Neighbourhood { shape, nodes }: &Neighbourhood,
        (above, branches): (Option<&Symbols>, Vec<&BranchWeights>),
        routes: Routes,
        work: impl FnOnce(LocalTask<'_>) -> Result<T>,
    ) -> Result<T> {
        let (local, size) = (self.setting.machines.get(*shape)?, self.residues());
        let evidence = |&node: &usize| above.filter(|_| node == 0).unwrap_or(&self.nodes[nodes[node]].inside);
        let symbols: Vec<&Symbols> = local.observed.iter().map(evidence).collect();
        // Each position is a different symbol.
        let tapes = symbols.iter().map(|tape| (0..(tape.len() / size) as Symbol).collect()).collect();
        let root = if above.is_some() { &RootWeights::given(size) } else { &self.setting.machines.root };
        let weighted = WeightedComposition { composition: &local.composition, root, branches };
        let emissions = &Pruning::new(&weighted, symbols);
        let machine = &local.plan.with_weights(emissions.edge_weights(), routes)?;
        work(LocalTask { alignment: self, nodes, emissions, machine, tapes })
    }
}

impl LocalTask<'_> {
    /// Runs `work` on the paths that keep the `fixed` columns and stay within the envelope.
    pub fn within<T>(
        &self,
        fixed: &[TapeSet],
        envelope: &Envelope,
        work: impl FnOnce(LatticeTask<'_>) -> Option<T>,
    ) -> Result<Option<T>> {
        let (family, options) = (self.alignment.setting.family, self.alignment.setting.machines.options);
        let (lattice, graph) = (&Lattice::beside(&self.tapes, fixed, envelope), self.machine.cell_graph());
        let bytes = lattice.bytes() + lattice.table_bytes(graph, true) + lattice.distinct_column_bytes(graph);
        if bytes > options.memory_limit {
            let subject = format!("a table for {}", family.quoted());
            let error = family.at(Error::over_memory_limit(&subject, bytes, options.memory_limit));
            return Err(error.with_help("use [`strategy = consistency`], or raise [`memory_limit`]"));
        }
        let Self { machine, emissions, .. } = *self;
        Ok(work(LatticeTask { machine, emissions, lattice, engine: options.engine }))
    }

    /// Each branch's part of a path. If the hidden node needs residues, they are drawn with `random`, or else
    /// are the most probable.
    pub fn change(&self, edges: &[usize], mut random: Option<&mut Random>) -> Change {
        let (setting, composition) = (self.alignment.setting, self.emissions.machine.composition);
        let mut paths: Vec<_> = self.nodes[1..].iter().map(|&node| (node, Path::new())).collect();
        for (node, state) in edges.iter().flat_map(|&edge| composition.entered(edge)) {
            paths[node - 1].1.extend(setting.machines.kinds[state].map(|_| state));
        }
        let hidden = composition.subtree.nodes.iter().position(|node| node.tape.is_none());
        let codes = hidden.filter(|_| setting.draws_residues).map(|node| {
            let posteriors = &self.emissions.reconstruct(edges, &self.tapes, 0.0).posteriors[node];
            let code =
                |posterior: &[f64]| choose_or_best(posterior.iter().copied(), random.as_deref_mut()) as u8;
            (self.nodes[node], Some(posteriors.chunks(self.alignment.residues()).map(code).collect()))
        });
        Change { paths, codes }
    }
}
