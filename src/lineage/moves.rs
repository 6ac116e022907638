//! Redraws the paths in one neighbourhood.
//!
//! One sequence is set free, and the others keep their columns. The new paths come from an envelope around the
//! present ones. Since that envelope depends on where the sampler is, a draw is accepted by the rule of
//! Metropolis and Hastings: with the ratio of the total weights of the old envelope and the new.

use rand::RngExt;

use super::compose::compose;
use super::neighbourhood::{Machine, Shape};
use super::state::{Change, Path};
use super::{LEAST_GAIN, Lineage};
use crate::dp::Envelope;
use crate::error::rough_size;
use crate::hmm::{Pattern, Routes};
use crate::product::{Pruning, RootWeights, Symbols, Weighted};
use crate::random::{Random, choose_or_best};
use crate::seq::{Column, columns_of_places};
use crate::tapes::{Job, Lattice, Symbol};
use crate::{Error, Result};

#[derive(Debug, Clone, Copy)]
pub(super) enum Move {
    /// Realigns the sequences at the two ends of the branch above a node.
    Branch(usize),
    /// Realigns the root's children, and redraws the root.
    Root,
    /// Realigns a node to its parent's other neighbours, and redraws the parent.
    Below(usize),
    /// Realigns a node's parent to its children, and redraws the node.
    Above(usize),
}

/// A machine set on part of the tree.
struct Site<'a> {
    machine: &'a Machine,
    /// The node at each joint, and the joint whose sequence is redrawn.
    nodes: Vec<usize>,
    redrawn: Option<usize>,
    /// How far the envelope reaches beyond the present matches.
    margin: usize,
}

/// The columns that are kept, and the free sequence's alignment to them.
struct Standing {
    kept: Vec<Pattern>,
    alignment: Vec<Column>,
}

impl<'a> Lineage<'a> {
    fn site(&self, own: Move) -> Result<Site<'a>> {
        let (setting, children) = (self.setting, |node: usize| self.setting.children[node].iter().copied());
        let [wide, narrow] = setting.machines.margins;
        let (shape, nodes, redrawn, margin) = match own {
            Move::Branch(node) => (Shape::Branch, vec![setting.parent(node), node], None, wide),
            Move::Root => (Shape::Siblings, [0].into_iter().chain(children(0)).collect(), Some(0), wide),
            Move::Below(free) => {
                let node = setting.parent(free);
                (
                    Shape::FreeChild,
                    vec![setting.parent(node), node, setting.sibling(free), free],
                    Some(1),
                    narrow,
                )
            }
            Move::Above(node) => (
                Shape::FreeParent,
                [setting.parent(node), node].into_iter().chain(children(node)).collect(),
                Some(1),
                narrow,
            ),
        };
        Ok(Site { machine: setting.machines.machine(shape)?, nodes, redrawn, margin })
    }

    /// The most probable ancestor of a node's two children, with nothing known of what lies above.
    pub(super) fn join(&self, node: usize) -> Result<Change> {
        let nodes: Vec<usize> =
            [node].into_iter().chain(self.setting.children[node].iter().copied()).collect();
        let [first, second] = [nodes[1], nodes[2]].map(|child| self.inside(child).len() / self.size());
        let site = Site {
            machine: self.setting.machines.machine(Shape::Siblings)?,
            nodes,
            redrawn: Some(0),
            margin: 0,
        };
        let found = self.with_machine(&site, Routes::Best, |run| {
            let best = run.within(&vec![1; first], &Envelope::full(first, second), |job| job.viterbi())?;
            Ok(best.map(|(_, path)| run.change(&path, None)))
        })?;
        found.ok_or_else(|| {
            let cause =
                format!("the model cannot produce {} on their guide tree", self.setting.family.quoted());
            let help = "look for a zero among the model's probabilities, or a transition that it lacks";
            self.setting.family.at(Error::new(cause)).with_help(help)
        })
    }

    /// Takes the most probable paths, if they are better than the present ones.
    pub(super) fn improve(&mut self, own: Move) -> Result<()> {
        let (site, before) = (self.site(own)?, self.log_probability());
        let standing =
            self.standing(&site, &site.nodes[1..].iter().map(|&node| self.path(node)).collect::<Vec<_>>());
        let best = self.with_machine(&site, Routes::Best, |run| {
            let best = run.within(&standing.kept, &standing.envelope(site.margin), |job| job.viterbi())?;
            Ok(best.map(|(_, path)| run.change(&path, None)))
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
    pub(super) fn draw(&mut self, own: Move, random: &mut Random) -> Result<()> {
        let site = self.site(own)?;
        let old =
            self.standing(&site, &site.nodes[1..].iter().map(|&node| self.path(node)).collect::<Vec<_>>());
        let (around_old, chance) = (old.envelope(site.margin), random.random::<f64>());
        let accepted = self.with_machine(&site, Routes::Summed, |run| {
            let Some((old_total, paths)) = run.within(&old.kept, &around_old, |job| job.sample(1, random))?
            else {
                return Ok(None);
            };
            let change = run.change(&paths[0], Some(random));
            let around_new = self
                .standing(&site, &change.paths.iter().map(|own| &own.1).collect::<Vec<_>>())
                .envelope(site.margin);
            let mut back =
                Envelope::exact(&old.alignment).spans().to_vec().into_iter().zip(around_new.spans());
            if !back.all(|(own, allowed)| allowed.contains(own.first) && allowed.contains(own.last)) {
                return Ok(None);
            }
            let new_total = match around_new == around_old {
                true => Some(old_total),
                false => run.within(&old.kept, &around_new, |job| job.log_likelihood())?,
            };
            Ok(new_total.filter(|new_total| chance.ln() < old_total - new_total).map(|_| change))
        })?;
        accepted.into_iter().for_each(|change| drop(self.apply(change)));
        Ok(())
    }

    fn standing(&self, site: &Site<'_>, paths: &[&Path]) -> Standing {
        let Machine { product, observed, .. } = site.machine;
        let places = compose(&product.skeleton, paths, &self.setting.machines.columns);
        let (fixed, free) = (&observed[..observed.len() - 1], observed[observed.len() - 1]);
        let mut columns: Vec<usize> = fixed.iter().flat_map(|&joint| &places[joint]).copied().collect();
        columns.sort_unstable();
        columns.dedup();
        let pattern = |column: &usize| {
            fixed
                .iter()
                .enumerate()
                .map(|(tape, &joint)| Pattern::from(places[joint].binary_search(column).is_ok()) << tape)
                .sum()
        };
        Standing {
            kept: columns.iter().map(pattern).collect(),
            alignment: columns_of_places(&columns, &places[free]),
        }
    }

    fn with_machine<T>(
        &self,
        site: &Site<'_>,
        routes: Routes,
        work: impl FnOnce(Run<'_>) -> Result<T>,
    ) -> Result<T> {
        let (setting, Machine { product, reduction, observed }) = (self.setting, site.machine);
        let is_given = observed.contains(&0);
        let (above, given) = (
            if is_given { self.above(site.nodes[1]) } else { Symbols::new() },
            RootWeights::given(self.size()),
        );
        let symbols: Vec<&Symbols> = observed
            .iter()
            .map(|&joint| if joint == 0 { &above } else { self.inside(site.nodes[joint]) })
            .collect();
        // Each residue is a symbol of its own.
        let tapes = symbols.iter().map(|own| (0..(own.len() / self.size()) as Symbol).collect()).collect();
        let branches = site.nodes[1..].iter().map(|&node| &setting.branches[node].weights).collect();
        let weighted =
            Weighted { product, root: if is_given { &given } else { &setting.machines.root }, branches };
        let emissions = &Pruning::new(&weighted, symbols);
        let machine = &reduction.with_weights(emissions.edge_weights(), routes)?;
        work(Run { lineage: self, site, emissions, machine, tapes })
    }
}

impl Standing {
    fn envelope(&self, margin: usize) -> Envelope {
        Envelope::homology(&self.alignment).widened(margin)
    }
}

/// A site with its weights.
struct Run<'a> {
    lineage: &'a Lineage<'a>,
    site: &'a Site<'a>,
    emissions: &'a Pruning<'a>,
    machine: &'a crate::hmm::Reduced<'a>,
    tapes: Vec<Vec<Symbol>>,
}

impl Run<'_> {
    /// Runs `work` on the paths that keep these columns and stay within the envelope.
    fn within<T>(
        &self,
        kept: &[Pattern],
        envelope: &Envelope,
        work: impl FnOnce(Job<'_>) -> Option<T>,
    ) -> Result<Option<T>> {
        let (setting, circuit) = (self.lineage.setting, self.machine.circuit());
        let (lattice, limit) = (&Lattice::beside(&self.tapes, kept, envelope), setting.machines.memory_limit);
        let bytes =
            lattice.bytes() + lattice.table_bytes(circuit, true) + lattice.distinct_column_bytes(circuit);
        if bytes > limit {
            let (quoted, need, limit) =
                (setting.family.quoted(), rough_size(bytes as f64), rough_size(limit as f64));
            let error =
                Error::new(format!("a table for {quoted} would take {need}, and the limit is {limit}"));
            return Err(setting
                .family
                .at(error)
                .with_help("use `--strategy consistency`, or raise `--memory-limit`"));
        }
        Ok(work(Job {
            machine: self.machine,
            emissions: self.emissions,
            lattice,
            engine: setting.machines.engine,
        }))
    }

    /// Each branch's part of a path. Residues that are kept are drawn with `random`, or are the most probable.
    fn change(&self, edges: &[usize], mut random: Option<&mut Random>) -> Change {
        let (setting, product, nodes) = (self.lineage.setting, &self.site.machine.product, &self.site.nodes);
        let redrawn = self.site.redrawn.filter(|_| setting.keeps_residues);
        let mut paths: Vec<(usize, Path)> = nodes[1..].iter().map(|&node| (node, Path::new())).collect();
        for (joint, state) in edges.iter().flat_map(|&edge| product.entered(edge)) {
            paths[joint - 1].1.extend(setting.machines.columns[state].map(|_| state));
        }
        let codes = redrawn.map(|joint| {
            let all = product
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
