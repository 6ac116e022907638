//! Runs a neighbourhood's machine on part of the tree.

use super::AncestralAlignment;
use super::neighbourhood::Machine;
use super::state::{Change, Path};
use crate::compose::{BranchWeights, Pruning, RootWeights, Symbols, WeightedComposition};
use crate::dp::Envelope;
use crate::dp::{Lattice, LatticeTask, Symbol};
use crate::machine::{EliminatedMachine, Routes, TapeSet};
use crate::random::{Random, choose_or_best};
use crate::text::rough_size;
use crate::{Error, Result};

pub(super) struct Site<'a> {
    pub machine: &'a Machine,
    /// The node at each joint, and the joint whose sequence is redrawn.
    pub nodes: Vec<usize>,
    pub redrawn: Option<usize>,
}

impl AncestralAlignment<'_> {
    /// Runs `work` with the site's own branches, and the rest of the tree as evidence.
    pub(super) fn with_machine<T>(
        &self,
        site: &Site<'_>,
        routes: Routes,
        work: impl FnOnce(Run<'_>) -> Result<T>,
    ) -> Result<T> {
        let above = site.machine.observed.contains(&0).then(|| self.above(site.nodes[1]));
        let branches = site.nodes[1..].iter().map(|&node| &self.setting.branches[node].weights).collect();
        self.with_weights(site, (above.as_ref(), branches), routes, work)
    }

    /// The same with these branches. `above` weighs the residues of the first joint, unless that is a root.
    pub(super) fn with_weights<T>(
        &self,
        site: &Site<'_>,
        (above, branches): (Option<&Symbols>, Vec<&BranchWeights>),
        routes: Routes,
        work: impl FnOnce(Run<'_>) -> Result<T>,
    ) -> Result<T> {
        let (Machine { composition, reduction, observed }, given) =
            (site.machine, RootWeights::given(self.size()));
        let of_joint =
            |&joint: &usize| above.filter(|_| joint == 0).unwrap_or(self.inside(site.nodes[joint]));
        let symbols: Vec<&Symbols> = observed.iter().map(of_joint).collect();
        // Each residue is a symbol of its own.
        let tapes = symbols.iter().map(|own| (0..(own.len() / self.size()) as Symbol).collect()).collect();
        let weighted = WeightedComposition {
            composition,
            root: if above.is_some() { &given } else { &self.setting.machines.root },
            branches,
        };
        let emissions = &Pruning::new(&weighted, symbols);
        let machine = &reduction.with_weights(emissions.edge_weights(), routes)?;
        work(Run { lineage: self, site, emissions, machine, tapes })
    }
}

/// A site with its weights.
pub(super) struct Run<'a> {
    lineage: &'a AncestralAlignment<'a>,
    site: &'a Site<'a>,
    emissions: &'a Pruning<'a>,
    machine: &'a EliminatedMachine<'a>,
    tapes: Vec<Vec<Symbol>>,
}

impl Run<'_> {
    /// Runs `work` on the paths that keep these columns and stay within the envelope.
    pub fn within<T>(
        &self,
        kept: &[TapeSet],
        envelope: &Envelope,
        work: impl FnOnce(LatticeTask<'_>) -> Option<T>,
    ) -> Result<Option<T>> {
        let (setting, cell_graph) = (self.lineage.setting, self.machine.cell_graph());
        let (lattice, limit) = (&Lattice::beside(&self.tapes, kept, envelope), setting.machines.memory_limit);
        let bytes = lattice.bytes()
            + lattice.table_bytes(cell_graph, true)
            + lattice.distinct_column_bytes(cell_graph);
        if bytes > limit {
            let (quoted, need, limit) =
                (setting.family.quoted(), rough_size(bytes as f64), rough_size(limit as f64));
            let error =
                Error::options(format!("a table for {quoted} would take {need}, and the limit is {limit}"));
            return Err(setting
                .family
                .at(error)
                .with_help("use [`strategy = consistency`], or raise [`memory_limit`]"));
        }
        Ok(work(LatticeTask {
            machine: self.machine,
            emissions: self.emissions,
            lattice,
            engine: setting.machines.engine,
        }))
    }

    /// Each branch's part of a path. Residues that are kept are drawn with `random`, or are the most probable.
    pub fn change(&self, edges: &[usize], mut random: Option<&mut Random>) -> Change {
        let (setting, composition, nodes) =
            (self.lineage.setting, &self.site.machine.composition, &self.site.nodes);
        let redrawn = self.site.redrawn.filter(|_| setting.keeps_residues);
        let mut paths: Vec<(usize, Path)> = nodes[1..].iter().map(|&node| (node, Path::new())).collect();
        for (joint, state) in edges.iter().flat_map(|&edge| composition.entered(edge)) {
            paths[joint - 1].1.extend(setting.machines.columns[state].map(|_| state));
        }
        let codes = redrawn.map(|joint| {
            let all = composition
                .columns(edges, &self.tapes)
                .flat_map(|(state, symbols)| self.emissions.posteriors(state, &symbols));
            let code = |(_, posterior): (usize, Vec<f64>)| {
                choose_or_best(posterior.into_iter(), random.as_deref_mut()) as u8
            };
            (nodes[joint], Some(all.filter(|own| own.0 == joint).map(code).collect()))
        });
        Change { paths, codes }
    }
}
