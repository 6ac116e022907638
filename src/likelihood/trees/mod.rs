//! A Branch model set against families on trees, under the Evolutionary HMM.
//!
//! Each branch of each tree is a group, so the fitter treats it as it treats a pair's branch length.
//! Families that share a tree and have the same leaves share one machine.

mod cells;
mod e_step;
mod lengths;
#[cfg(test)]
mod tests;

use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, Mutex};

use indexmap::IndexMap;

use self::cells::Cells;
use super::{AlignmentMode, CornerCutting, Group, Options, Recursion};
use crate::compose::{
    BranchWeights, Composition, Form, Pruning, RootWeights, Subtree, Symbols, Transducer, WeightedComposition,
};
use crate::data::{Dataset, Family, Times};
use crate::dp::Symbol;
use crate::machine::{EliminatedMachine, EliminationPlan, Extent, Routes};
use crate::model::{Compiled, Evaluator};
use crate::tree::Tree;
use crate::{Error, Result};

/// A tree, and the families on it.
pub(crate) struct SharedTree {
    pub tree: Arc<Tree>,
    /// The nodes at the foot of the branches that lead to any sequence, in order. Each has a group.
    branches: Vec<usize>,
    families: Vec<usize>,
}

/// The machine for some leaves of a tree.
pub(crate) struct Ehmm {
    pub composition: Composition,
    reduction: EliminationPlan,
}

pub(crate) struct PlacedFamily<'a> {
    pub family: &'a Family,
    pub stand: usize,
    /// The family's rows in the order of their leaves, which is the order of the tapes, and those leaves.
    pub rows: Vec<usize>,
    pub leaves: Vec<usize>,
    pub tapes: Vec<Vec<Symbol>>,
    /// Chosen when first needed.
    cells: Mutex<Option<Arc<Cells>>>,
}

pub(crate) struct TreeEStep<'a> {
    model: &'a Compiled,
    data: &'a Dataset,
    options: Options,
    mode: AlignmentMode,
    pub stands: Vec<SharedTree>,
    pub members: Vec<PlacedFamily<'a>>,
    /// By stand and leaves: those of each family, and the pairs that guide its corner cutting.
    machines: IndexMap<(usize, Vec<usize>), Ehmm>,
    symbols: Symbols,
    /// The bytes that all the members' cells take.
    held: AtomicUsize,
}

/// The model on each branch of one tree.
pub(crate) struct TreeWeights {
    pub stand: usize,
    root: RootWeights,
    /// By node.
    branches: IndexMap<usize, BranchWeights>,
}

/// A machine with its weights, ready to run.
#[derive(Clone, Copy)]
pub(crate) struct TreeMachine<'a> {
    pub stand: usize,
    pub emissions: &'a Pruning<'a>,
    pub machine: &'a EliminatedMachine<'a>,
}

impl<'a> TreeEStep<'a> {
    pub fn new(model: &'a Compiled, data: &'a Dataset, options: &Options) -> Result<Self> {
        let mut forest = Self {
            model,
            data,
            options: options.clone(),
            mode: options.alignment_for(data),
            stands: Vec::new(),
            members: Vec::new(),
            machines: IndexMap::new(),
            symbols: model.codes.symbols(),
            held: AtomicUsize::new(0),
        };
        forest.check_options()?;
        let mut stands = IndexMap::new();
        for (index, family) in data.families().unwrap_or_default().iter().enumerate() {
            let member = forest.member(family, |tree| {
                let stand = || SharedTree { tree: tree.clone(), branches: Vec::new(), families: Vec::new() };
                let entry = stands.entry(Arc::as_ptr(tree));
                let number = entry.index();
                entry.or_insert_with(stand).families.push(index);
                number
            })?;
            forest.members.push(member);
        }
        forest.stands = stands.into_values().collect();
        forest.build_machines()?;
        Ok(forest)
    }

    fn check_options(&self) -> Result<()> {
        let Options { epsilon, band, corner_cutting, recursion, .. } = self.options;
        let is_aligned = self.mode != AlignmentMode::Ignore;
        let (cause, help) = if !(0.0..1.0).contains(&epsilon) {
            (format!("epsilon is {epsilon}, but must be from 0 to below 1"), "the default is 1e-6")
        } else if self.options.adaptive_band {
            (
                "an adaptive band is only for pairs".to_owned(),
                "on a tree, corner cutting does its job: leave out [`band`]",
            )
        } else if band.is_some()
            && (is_aligned || corner_cutting.is_some_and(|own| own != CornerCutting::Band))
        {
            (
                "on a tree, a band is itself the way to cut corners".to_owned(),
                "leave out [`alignment`] and [`corner_cutting`], or else [`band`]",
            )
        } else if recursion == Some(Recursion::Reduced) && is_aligned {
            (
                "the reduced recursion sums over all alignments, so it cannot keep to the given one"
                    .to_owned(),
                "use [`alignment = ignore`], or [`recursion = full`]",
            )
        } else {
            return Ok(());
        };
        Err(Error::options(cause).with_help(help))
    }

    fn member(
        &self,
        family: &'a Family,
        stand_of: impl FnOnce(&Arc<Tree>) -> usize,
    ) -> Result<PlacedFamily<'a>> {
        let fail = |cause: &str, help| {
            family.at(Error::options(format!("{} {cause}", family.quoted()))).with_help(help)
        };
        let Some(placement) = &family.placement else {
            return Err(fail(
                "have no tree to evolve on",
                "give one with [`tree`], or choose pairs with [`pairing`]",
            ));
        };
        if placement.tree.nodes.len() < 2 {
            return Err(fail("is on a tree with no branch", "write a single branch as `(a:0.5);`"));
        }
        let needs_columns =
            self.mode != AlignmentMode::Ignore || (self.data.is_aligned() && self.options.band.is_some());
        if needs_columns && family.columns.is_none() {
            return Err(fail(
                "are not aligned: their rows are not equally long",
                "mend them, or use [`alignment = ignore`]",
            ));
        }
        let mut rows: Vec<usize> = (0..family.sequences.len()).collect();
        rows.sort_by_key(|&row| placement.leaves[row]);
        let tape = |&row: &usize| family.sequences[row].codes.iter().map(|&code| code.into()).collect();
        Ok(PlacedFamily {
            family,
            stand: stand_of(&placement.tree),
            leaves: rows.iter().map(|&row| placement.leaves[row]).collect(),
            tapes: rows.iter().map(tape).collect(),
            rows,
            cells: Mutex::new(None),
        })
    }

    /// The length that the data or the options give the branch above a node.
    fn given_length(&self, tree: &Tree, node: usize) -> Option<f64> {
        match self.data.times {
            Times::Recorded => tree.nodes[node].length,
            Times::Estimated => None,
            Times::Fixed(time) => Some(time.abs()),
        }
    }

    fn build_machines(&mut self) -> Result<()> {
        let usual = Transducer::of_model(self.model)?;
        // On a branch of length 0, most transitions of a model of rates vanish, and their states with them.
        let at_zero = self
            .model
            .at(&self.model.values)?
            .weights(0.0)
            .and_then(|own| BranchWeights::new(self.model, &own));
        let instant = at_zero.map_or(usual.clone(), |weights| Transducer::of_weights(self.model, &weights));
        let mut left = self.options.memory_limit;
        for member in &self.members {
            let (tree, strategy) = (self.stands[member.stand].tree.clone(), self.strategy(member));
            let later = (0..member.leaves.len()).filter(|_| strategy != CornerCutting::Band);
            let pairs = later.flat_map(|later| strategy.consults(later).map(move |earlier| [earlier, later]));
            let pairs = pairs.map(|tapes| tapes.map(|tape| member.leaves[tape]).to_vec());
            for leaves in std::iter::once(member.leaves.clone()).chain(pairs) {
                let key = (member.stand, leaves);
                if self.machines.contains_key(&key) {
                    continue;
                }
                let subtree = Subtree::pruned(&tree, &key.1);
                let nodes = subtree.nodes[1..].iter().map(|joint| joint.node);
                self.stands[member.stand].branches.extend(nodes.clone());
                let branches: Vec<&Transducer> = nodes
                    .map(|node| if self.given_length(&tree, node) == Some(0.0) { &instant } else { &usual })
                    .collect();
                let at_family = |error| member.family.at(error);
                let composition =
                    Composition::new(subtree, &branches, Form::Inflated, left).map_err(at_family)?;
                let reduction = composition.reduce(Extent::Cycles, left).map_err(at_family)?;
                left = left.saturating_sub(composition.bytes());
                self.machines.insert(key, Ehmm { composition, reduction });
            }
        }
        for stand in &mut self.stands {
            stand.branches.sort_unstable();
            stand.branches.dedup();
        }
        Ok(())
    }

    /// `times` has one for each of the stand's branches.
    pub fn weigh(&self, evaluator: &Evaluator<'_>, stand: usize, times: &[f64]) -> Result<TreeWeights> {
        let weights = times.iter().map(|&time| evaluator.weights(time)).collect::<Result<Vec<_>>>()?;
        let branch = |(&node, own): (&usize, &Vec<f64>)| Ok((node, BranchWeights::new(self.model, own)?));
        let branches = self.stands[stand].branches.iter().zip(&weights).map(branch).collect::<Result<_>>()?;
        Ok(TreeWeights { stand, root: RootWeights::joint(self.model, &weights[0]), branches })
    }

    /// For each stand, from all the groups.
    pub fn weigh_all(&self, evaluator: &Evaluator<'_>, groups: &[Group]) -> Result<Vec<TreeWeights>> {
        let times = |tree: &[Group]| tree.iter().map(|group| group.time).collect::<Vec<_>>();
        groups
            .chunk_by(Group::is_coupled_to)
            .enumerate()
            .map(|(stand, tree)| self.weigh(evaluator, stand, &times(tree)))
            .collect()
    }

    /// Runs `work` with the machine for these leaves.
    pub fn with_machine<T>(
        &self,
        (weights, leaves): (&TreeWeights, &[usize]),
        routes: Routes,
        work: impl FnOnce(TreeMachine<'_>) -> Result<T>,
    ) -> Result<T> {
        let Ehmm { composition, reduction } = &self.machines[&(weights.stand, leaves.to_vec())];
        let branches =
            composition.subtree.nodes[1..].iter().map(|joint| &weights.branches[&joint.node]).collect();
        let weighted = WeightedComposition { composition, root: &weights.root, branches };
        let emissions = &Pruning::new(&weighted, vec![&self.symbols; leaves.len()]);
        let machine = reduction.with_weights(emissions.edge_weights(), routes);
        work(TreeMachine {
            stand: weights.stand,
            emissions,
            machine: &machine.map_err(|error| self.model.source.at(&["transitions"], error))?,
        })
    }
}
