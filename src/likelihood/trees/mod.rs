//! A Branch model set against families on trees, under the Evolutionary HMM.
//!
//! Each branch of each tree is a group, so the fitter treats it as it treats a pair's branch length.
//! Families that share a tree and have the same leaves share one machine.

mod cells;
mod e_step;
mod family;
mod pieces;

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use indexmap::IndexMap;

pub(crate) use self::family::PlacedFamily;
use super::forest::Forest;
use super::{AlignmentMode, Group, Options, Recursion, times_of};
use crate::compose::{
    BranchWeights, Composition, Form, Pruning, RootWeights, Subtree, Symbols, Transducer, WeightedComposition,
};
use crate::data::{Dataset, Placement};
use crate::dp::{CornerCutting, Engine, Lattice, LatticeTask};
use crate::machine::{EliminatedMachine, EliminationPlan, Extent, Routes};
use crate::model::{Compiled, Evaluator};
use crate::{Error, Result};

// Roughly the seconds that a fit to aligned families takes on one core, which only have to be right to a factor of three.

/// The exact engine's, for each byte of its machine and each column.
const EXACT_SECONDS: f64 = 4e-11;

/// Building a machine, and weighing it in each E-step, costs as much as so many columns.
const BUILDING_COLUMNS: f64 = 500.0;

/// The sampler's: the least, and those for each residue.
const SAMPLED_SECONDS: [f64; 2] = [5.0, 2e-4];

/// An exact result is worth this many times the wait.
const WORTH_OF_EXACTNESS: f64 = 3.0;

/// The machine for some leaves of a tree.
struct PrunedMachine {
    composition: Composition,
    plan: EliminationPlan,
}

pub(crate) struct TreeEStep<'a> {
    model: &'a Compiled,
    data: &'a Dataset,
    options: Options,
    mode: AlignmentMode,
    pub forest: Forest<'a>,
    pub families: Vec<PlacedFamily<'a>>,
    /// For each record, the families that are its pieces.
    pieces: Vec<Range<usize>>,
    /// By tree and leaves: those of each family, and the pairs that guide its corner cutting.
    machines: IndexMap<(usize, Vec<usize>), PrunedMachine>,
    symbols: Symbols,
    /// The bytes that all the families' cells take.
    cell_bytes: AtomicUsize,
}

/// The model on each branch of one tree.
pub(crate) struct TreeWeights {
    tree_index: usize,
    root: RootWeights,
    /// By node.
    branches: IndexMap<usize, BranchWeights>,
}

/// A machine with its weights, ready to run.
#[derive(Clone, Copy)]
pub(crate) struct TreeMachine<'a> {
    weights: &'a TreeWeights,
    pub emissions: &'a Pruning<'a>,
    pub machine: &'a EliminatedMachine<'a>,
}

impl<'a> TreeMachine<'a> {
    fn task(self, lattice: &'a Lattice, engine: Engine) -> LatticeTask<'a> {
        LatticeTask { machine: self.machine, emissions: self.emissions, lattice, engine }
    }
}

impl<'a> TreeEStep<'a> {
    pub fn new(model: &'a Compiled, data: &'a Dataset, options: &Options) -> Result<Self> {
        let mode = options.alignment_for(data);
        Self::check_options(options, mode)?;
        let is_banded = data.is_aligned() && options.band.is_some();
        let forest = Forest::new(model, data, mode != AlignmentMode::Ignore || is_banded)?;
        let mut families = Vec::new();
        let mut pieces = Vec::new();
        for &(family, tree, _) in &forest.families {
            let missing = match data.is_aligned() || mode != AlignmentMode::Ignore {
                true => family.missing(&model.alphabet, options.keep_ends),
                false => Vec::new(),
            };
            let first = families.len();
            let own = pieces::pieces(family, &missing).into_iter();
            families.extend(own.map(|piece| PlacedFamily::new(piece, tree, options, mode)));
            pieces.push(first..families.len());
        }
        let mut e_step = Self {
            model,
            data,
            options: options.clone(),
            mode,
            families,
            pieces,
            forest,
            machines: IndexMap::new(),
            symbols: model.symbols(),
            cell_bytes: AtomicUsize::new(0),
        };
        e_step.build_machines()?;
        Ok(e_step)
    }

    /// Whether the families have any missing data, and so are in pieces.
    pub fn has_pieces(&self) -> bool {
        self.families.iter().any(|placed| matches!(placed.family, std::borrow::Cow::Owned(_)))
    }

    /// Whether sampling aligned families would be much quicker. It does not depend on the memory or the threads.
    pub fn is_slow(model: &Compiled, data: &Dataset) -> Result<bool> {
        let transducer = Transducer::of_model(model)?;
        let mut machines = IndexMap::new();
        let mut seconds = 0.0;
        for family in data.families()? {
            let Some(Placement { tree, leaves }) = &family.placement else { continue };
            let mut columns =
                family.sequences.iter().map(|sequence| sequence.codes.len()).max().unwrap_or(0) as f64;
            let mut sorted = leaves.clone();
            sorted.sort_unstable();
            let bytes = machines.entry((Arc::as_ptr(tree), sorted)).or_insert_with(|| {
                columns += BUILDING_COLUMNS;
                let subtree = Subtree::pruned(tree, leaves);
                Composition::expected_bytes(&subtree, &vec![&transducer; subtree.nodes.len() - 1])
            });
            seconds += EXACT_SECONDS * *bytes * columns;
        }
        let sampled = SAMPLED_SECONDS[0].max(SAMPLED_SECONDS[1] * data.ancestor_residues() as f64);
        // A machine that is too large to count gives NaN.
        Ok(seconds.is_nan() || seconds > WORTH_OF_EXACTNESS * sampled)
    }

    fn check_options(options: &Options, mode: AlignmentMode) -> Result<()> {
        let Options { epsilon, band, corner_cutting, recursion, .. } = *options;
        let is_aligned = mode != AlignmentMode::Ignore;
        let cuts_otherwise = corner_cutting.is_some_and(|strategy| strategy != CornerCutting::Band);
        let (cause, help) = if !(0.0..1.0).contains(&epsilon) {
            (&*format!("epsilon is {epsilon}, but must be from 0 to below 1"), "the default is 1e-6")
        } else if options.adaptive_band {
            (
                "an adaptive band is only for pairs",
                "on a tree, corner cutting does its job: leave out [`band`]",
            )
        } else if band.is_some() && (is_aligned || cuts_otherwise) {
            let help = "leave out [`alignment`] and [`corner_cutting`], or else [`band`]";
            ("on a tree, a band is itself the way to cut corners", help)
        } else if recursion == Some(Recursion::Reduced) && is_aligned {
            let help = "use [`alignment = ignore`], or [`recursion = full`]";
            ("the reduced recursion sums over all alignments, so it cannot keep to the given one", help)
        } else {
            return Ok(());
        };
        Err(Error::options(cause).with_help(help))
    }

    fn build_machines(&mut self) -> Result<()> {
        let usual = Transducer::of_model(self.model)?;
        // On a branch of length 0, most transitions of a model of rates vanish, and their states with them.
        let at_zero = self.model.at(&self.model.values)?.weights(0.0);
        let at_zero = at_zero.and_then(|weights| BranchWeights::new(self.model, &weights));
        let instant = at_zero.map_or(usual.clone(), |weights| Transducer::of_weights(self.model, &weights));
        let mut spare_bytes = self.options.memory_limit;
        for placed in &self.families {
            let (tree, strategy) =
                (self.forest.trees[placed.tree_index].tree.clone(), placed.first_cut.strategy);
            let later = (0..placed.leaves.len()).filter(|_| strategy != CornerCutting::Band);
            let pairs = later.flat_map(|later| strategy.consults(later).map(move |earlier| [earlier, later]));
            let pairs = pairs.map(|tapes| tapes.map(|tape| placed.leaves[tape]).to_vec());
            for leaves in std::iter::once(placed.leaves.clone()).chain(pairs) {
                let key = (placed.tree_index, leaves);
                if self.machines.contains_key(&key) {
                    continue;
                }
                let subtree = Subtree::pruned(&tree, &key.1);
                let nodes = subtree.nodes[1..].iter().map(|below| below.node);
                let branches: Vec<&Transducer> =
                    nodes
                        .map(|node| {
                            if self.forest.given_length(&tree, node) == Some(0.0) { &instant } else { &usual }
                        })
                        .collect();
                let at_family = |error| placed.family.at(error);
                let composition =
                    Composition::new(subtree, &branches, Form::Inflated, spare_bytes).map_err(at_family)?;
                let plan = composition.plan_elimination(Extent::Cycles, spare_bytes).map_err(at_family)?;
                spare_bytes = spare_bytes.saturating_sub(composition.bytes());
                self.machines.insert(key, PrunedMachine { composition, plan });
            }
        }
        Ok(())
    }

    /// `times` has one for each of the tree's branches.
    fn weigh(&self, evaluator: &Evaluator<'_>, tree_index: usize, times: &[f64]) -> Result<TreeWeights> {
        let weights = times.iter().map(|&time| evaluator.weights(time)).collect::<Result<Vec<_>>>()?;
        let branch =
            |(&node, weights): (&usize, &Vec<f64>)| Ok((node, BranchWeights::new(self.model, weights)?));
        let branches =
            self.forest.trees[tree_index].branches.iter().zip(&weights).map(branch).collect::<Result<_>>()?;
        Ok(TreeWeights { tree_index, root: RootWeights::joint(self.model, &weights[0]), branches })
    }

    /// The weights on every tree, from all the groups.
    pub fn weigh_all(&self, evaluator: &Evaluator<'_>, groups: &[Group]) -> Result<Vec<TreeWeights>> {
        let by_tree = groups.chunk_by(Group::is_coupled_to).enumerate();
        by_tree.map(|(index, branches)| self.weigh(evaluator, index, &times_of(branches))).collect()
    }

    /// Runs `recursion` with the machine for these leaves.
    pub fn with_machine<T>(
        &self,
        (weights, leaves): (&TreeWeights, &[usize]),
        routes: Routes,
        recursion: impl FnOnce(TreeMachine<'_>) -> Result<T>,
    ) -> Result<T> {
        let PrunedMachine { composition, plan } = &self.machines[&(weights.tree_index, leaves.to_vec())];
        let branches =
            composition.subtree.nodes[1..].iter().map(|below| &weights.branches[&below.node]).collect();
        let weighted = WeightedComposition { composition, root: &weights.root, branches };
        let emissions = &Pruning::new(&weighted, vec![&self.symbols; leaves.len()]);
        let machine = plan.with_weights(emissions.edge_weights(), routes);
        let machine = &machine.map_err(|error| self.model.source.at(&["transitions"], error))?;
        recursion(TreeMachine { weights, emissions, machine })
    }
}
