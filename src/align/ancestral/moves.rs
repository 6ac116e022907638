//! Draws the paths in one neighbourhood: for the first time, by Viterbi, or from their posterior.
//!
//! A move sets one sequence free, and the others keep their columns. The new paths come from an envelope around
//! the present ones. Since that envelope depends on where the sampler is, a draw is accepted by the rule of
//! Metropolis and Hastings: with the ratio of the total weights of the old envelope and the new.

use rand::RngExt;

use super::setting::{LocalMachine, Setting, Shape};
use super::state::{AncestralAlignment, Change, Path};
use crate::align::heaviest_chain::{Gain, heaviest_chain};
use crate::align::masked::{Side, across_masks};
use crate::compose::felsenstein::multiply;
use crate::compose::{BranchWeights, Pruning, RootWeights, Symbols, WeightedComposition};
use crate::dp::{Envelope, Lattice, LatticeTask, Symbol};
use crate::machine::{EliminatedMachine, Routes, TapeSet};
use crate::random::{Random, choose_or_best};
use crate::seq::{Column, columns_of_places};
use crate::{Error, Result};

/// A gain in log-probability below this is rounding.
const LEAST_GAIN: f64 = 1e-6;

/// A match of two siblings gains its posterior less this, so that hopeless ones are left unmade.
const LEAST_POSTERIOR: f64 = 0.002;

pub(super) struct Neighbourhood {
    pub shape: Shape,
    /// The guide tree's node for each node of the shape.
    pub nodes: Vec<usize>,
}

/// A neighbourhood with its weights and sequences, ready for dynamic programming.
struct LocalTask<'a> {
    alignment: &'a AncestralAlignment<'a>,
    nodes: &'a [usize],
    emissions: &'a Pruning<'a>,
    machine: &'a EliminatedMachine<'a>,
    tapes: Vec<Vec<Symbol>>,
}

/// Some paths, as the fixed sequences' columns, the free sequence's alignment to them, and an envelope around that.
struct Split {
    fixed: Vec<TapeSet>,
    free: Vec<Column>,
    envelope: Envelope,
}

impl AncestralAlignment<'_> {
    /// Finds a parent for two siblings, with nothing known of what lies above.
    ///
    /// The most probable history of two distant sequences leaves much of them unaligned, since an alignment's
    /// weight is spread over many paths. So they are first matched for maximum expected accuracy, and Viterbi
    /// then finds the parent that goes with those matches.
    pub fn join(&self, node: usize) -> Result<Change> {
        let (family, [left, right]) = (self.setting.family, self.setting.children(node));
        let (fixed, whole) =
            (vec![1; self.length(left)], Envelope::full(self.length(left), self.length(right)));
        let across = Neighbourhood { shape: Shape::Across, nodes: vec![left, right] };
        let matched = self.with_task(&across, Routes::Summed, |local| local.most_accurate(&fixed, &whole))?;
        let sides = [left, right].map(|node| self.side(node));
        let matched = matched.map(|columns| Envelope::homology(&across_masks(columns, sides.each_ref())));
        let around = Neighbourhood { shape: Shape::Siblings, nodes: vec![node, left, right] };
        self.with_task(&around, Routes::Best, |local| {
            for envelope in matched.iter().chain([&whole]) {
                if let Some((_, path)) = local.within(&fixed, envelope, |task| task.viterbi())? {
                    return Ok(local.change(&path, None));
                }
            }
            let cause = format!("the model cannot produce {} on their guide tree", family.quoted());
            let help = "look for a zero among the model's probabilities, or a transition that it lacks";
            Err(family.at(Error::impossible(cause)).with_help(help))
        })
    }

    /// A position of a node is unknown if the leaves below it favour no residue.
    fn side(&self, node: usize) -> Side {
        let is_unknown = |weights: &[f64]| weights.iter().all(|weight| (weight - weights[0]).abs() < 1e-9);
        let unknown = self.nodes[node].inside.chunks(self.residues()).map(is_unknown).collect();
        Side::new(vec![1; self.length(node)], unknown)
    }

    /// Takes the most probable paths, if they are better than the present ones.
    pub fn improve(&mut self, around: &Neighbourhood) -> Result<()> {
        let (old, before) = (self.present(around)?, self.log_probability());
        let best = self.with_task(around, Routes::Best, |local| {
            let best = local.within(&old.fixed, &old.envelope, |task| task.viterbi())?;
            Ok(best.map(|(_, path)| local.change(&path, None)))
        })?;
        // Viterbi takes the best of the null paths and sums over residues, so its choice can be a little worse.
        if let Some(undo) = best.map(|change| self.apply(change))
            && self.log_probability() < before + LEAST_GAIN
        {
            self.apply(undo);
        }
        Ok(())
    }

    /// Draws paths from the posterior, given all the others.
    pub fn draw(&mut self, around: &Neighbourhood, random: &mut Random) -> Result<()> {
        let (old, chance) = (self.present(around)?, random.random::<f64>());
        let accepted = self.with_task(around, Routes::Summed, |local| {
            let sample = local.within(&old.fixed, &old.envelope, |task| task.sample(1, random))?;
            let Some((old_total, paths)) = sample else { return Ok(None) };
            let change = local.change(&paths[0], Some(random));
            let new = self.split(around.shape, change.paths.iter().map(|(_, path)| path))?.envelope;
            // The reverse move must be possible.
            let old_path = Envelope::exact(&old.free);
            let mut rows = old_path.spans().iter().zip(new.spans());
            if !rows.all(|(used, allowed)| allowed.contains(used.first) && allowed.contains(used.last)) {
                return Ok(None);
            }
            let new_total = match new == old.envelope {
                true => Some(old_total),
                false => local.within(&old.fixed, &new, |task| task.log_likelihood())?,
            };
            Ok(new_total.filter(|new_total| chance.ln() < old_total - new_total).map(|_| change))
        })?;
        if let Some(change) = accepted {
            self.apply(change);
        }
        Ok(())
    }

    fn present(&self, around: &Neighbourhood) -> Result<Split> {
        self.split(around.shape, around.nodes[1..].iter().map(|&node| &self.nodes[node].path))
    }

    fn split<'p>(&self, shape: Shape, paths: impl Iterator<Item = &'p Path>) -> Result<Split> {
        let LocalMachine { composition, observed, .. } = self.setting.machines.get(shape)?;
        let by_node = self.columns(&composition.subtree, paths);
        let (fixed, free) = (&observed[..observed.len() - 1], observed[observed.len() - 1]);
        let mut columns: Vec<usize> = fixed.iter().flat_map(|&node| &by_node[node]).copied().collect();
        columns.sort_unstable();
        columns.dedup();
        let tapes = |column: &usize| {
            let has_residue = fixed.iter().map(|&node| by_node[node].binary_search(column).is_ok());
            has_residue.enumerate().map(|(tape, has_residue)| TapeSet::from(has_residue) << tape).sum()
        };
        let free = columns_of_places(&columns, &by_node[free]);
        let envelope = Envelope::homology(&free).widened(self.setting.machines.margins[fixed.len() - 1]);
        Ok(Split { fixed: columns.iter().map(tapes).collect(), free, envelope })
    }

    /// Runs `work` on a neighbourhood, with the rest of the tree as evidence.
    fn with_task<T>(
        &self,
        Neighbourhood { shape, nodes }: &Neighbourhood,
        routes: Routes,
        work: impl FnOnce(LocalTask<'_>) -> Result<T>,
    ) -> Result<T> {
        let (Setting { machines, branches, .. }, size) = (self.setting, self.residues());
        let weights = || nodes[1..].iter().map(|&node| &branches[node].weights).collect();
        let across;
        // `above` weighs the residues of the first node, unless that is taken as a root.
        let (above, branches) = match shape {
            Shape::Siblings => (None, weights()),
            Shape::Across => {
                let mut above = machines.root.frequencies().repeat(self.length(nodes[0]));
                multiply(&mut above, &self.nodes[nodes[0]].inside);
                let weights =
                    machines.evaluator.weights(branches[nodes[0]].time + branches[nodes[1]].time)?;
                across = BranchWeights::new(machines.evaluator.model, &weights)?;
                (Some(above), vec![&across])
            }
            _ => (Some(self.above(nodes[1])), weights()),
        };
        let (local, above) = (machines.get(*shape)?, above.as_ref());
        let evidence = |&node: &usize| above.filter(|_| node == 0).unwrap_or(&self.nodes[nodes[node]].inside);
        let symbols: Vec<&Symbols> = local.observed.iter().map(evidence).collect();
        // Each position is a different symbol.
        let tapes = symbols.iter().map(|tape| (0..(tape.len() / size) as Symbol).collect()).collect();
        let root = if above.is_some() { &RootWeights::given(size) } else { &machines.root };
        let weighted = WeightedComposition { composition: &local.composition, root, branches };
        let emissions = &Pruning::new(&weighted, symbols);
        let machine = &local.plan.with_weights(emissions.edge_weights(), routes)?;
        work(LocalTask { alignment: self, nodes, emissions, machine, tapes })
    }
}

impl LocalTask<'_> {
    /// Runs `work` on the paths that keep the `fixed` columns and stay within the envelope.
    fn within<T>(
        &self,
        fixed: &[TapeSet],
        envelope: &Envelope,
        work: impl FnOnce(LatticeTask<'_>) -> Option<T>,
    ) -> Result<Option<T>> {
        let (family, options) = (self.alignment.setting.family, self.alignment.setting.machines.options);
        let (lattice, graph) =
            (&Lattice::beside_alignment(&self.tapes, fixed, envelope), self.machine.cell_graph());
        let bytes = lattice.bytes() + lattice.table_bytes(graph, true) + lattice.distinct_column_bytes(graph);
        if bytes > options.memory_limit {
            let subject = format!("a table for {}", family.quoted());
            let error = family.at(Error::over_memory_limit(&subject, bytes, options.memory_limit));
            return Err(error.with_help("use [`strategy = consistency`], or raise [`memory_limit`]"));
        }
        let Self { machine, emissions, .. } = *self;
        Ok(work(LatticeTask { machine, emissions, lattice, engine: options.engine }))
    }

    /// The envelope of the matches of maximum expected accuracy between two sequences.
    fn most_accurate(&self, fixed: &[TapeSet], whole: &Envelope) -> Result<Option<Vec<Column>>> {
        let Some(counts) = self.within(fixed, whole, |task| task.counts())? else { return Ok(None) };
        let tape_sets = &self.emissions.machine.composition.graph.tape_sets;
        let matches = counts.columns.iter().filter(|column| tape_sets[column.counts[0].0 as usize] == 0b11);
        let mut gains: Vec<Gain> = matches
            .map(|pair| (pair.symbols[0] as usize, pair.symbols[1] as usize, pair.total() - LEAST_POSTERIOR))
            .filter(|&(.., gain)| gain > 0.0)
            .collect();
        gains.sort_by_key(|&(row, column, _)| (row, column));
        Ok(Some(heaviest_chain(&gains, self.tapes[0].len(), self.tapes[1].len())))
    }

    /// Each branch's part of a path. If the hidden node needs residues, they are drawn with `random`, or else
    /// are the most probable.
    fn change(&self, edges: &[usize], mut random: Option<&mut Random>) -> Change {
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
