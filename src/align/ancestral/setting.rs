//! What stays fixed while a family is aligned: the machines of the neighbourhoods, and the branches' weights.

use std::sync::OnceLock;

use ndarray::Array2;

use crate::compose::{BranchWeights, Composition, Form, RootWeights, Subtree, Symbols, Transducer};
use crate::counts::Options;
use crate::data::{Family, Placement};
use crate::io::Text;
use crate::likelihood::TimeSearch;
use crate::machine::{END, Elimination, EliminationPlan, Extent};
use crate::model::Evaluator;
use crate::seq::Column;
use crate::tree::Tree;
use crate::{Error, Result};

/// The least length of a branch, as a share of a typical one. On a shorter one, next to nothing could change.
const SHORTEST: f64 = 0.01;

/// How far a move may stray from the present matches: on two sequences, and on three, where cells cost more.
const MARGINS: [usize; 2] = [30, 3];

/// The part of the tree that a move redraws.
#[derive(Clone, Copy)]
pub(super) enum Shape {
    Branch,
    /// Two siblings, with one branch between them that is as long as both of theirs.
    Across,
    Siblings,
    /// A node with its three neighbours, of which the second child is free.
    FreeChild,
    /// The same, with the parent free.
    FreeParent,
}

/// The Evolutionary HMM of a [`Shape`].
pub(super) struct LocalMachine {
    pub composition: Composition,
    pub plan: EliminationPlan,
    /// The node on each tape. The last has the free sequence.
    pub observed: &'static [usize],
}

/// What all families share. Each machine is built when it is first needed.
pub(crate) struct Machines<'a> {
    pub evaluator: &'a Evaluator<'a>,
    pub options: &'a Options,
    pub root: RootWeights,
    /// The kind of column that each state of the model's machine writes.
    pub kinds: Vec<Option<Column>>,
    pub symbols: Symbols,
    pub margins: [usize; 2],
    shortest: f64,
    by_shape: [OnceLock<Result<LocalMachine>>; 5],
}

impl<'a> Machines<'a> {
    /// The root's length is the model's, if that is finite, and otherwise has this mean.
    pub fn new(evaluator: &'a Evaluator<'a>, mean_length: f64, options: &'a Options) -> Self {
        let model = evaluator.model;
        let extend = evaluator.root_extend().and_then(Result::ok).filter(|&extend| extend > 0.0);
        let extend = extend.unwrap_or((1.0 + mean_length) / (2.0 + mean_length));
        Self {
            evaluator,
            options,
            root: RootWeights::new(extend, &evaluator.frequencies()),
            kinds: model.machine(&vec![0.0; model.slots]).states.iter().map(|state| state.column).collect(),
            symbols: model.symbols(),
            margins: MARGINS,
            shortest: SHORTEST * TimeSearch::by_mean_rate(evaluator).typical,
            by_shape: Default::default(),
        }
    }

    pub(super) fn get(&self, shape: Shape) -> Result<&LocalMachine> {
        let (newick, observed): (_, &[usize]) = match shape {
            Shape::Branch | Shape::Across => ("(child);", &[0, 1]),
            Shape::Siblings => ("(first,second);", &[1, 2]),
            Shape::FreeChild => ("((first,second));", &[0, 2, 3]),
            Shape::FreeParent => ("((first,second));", &[2, 3, 0]),
        };
        let help = "use [`strategy = consistency`], or a model with fewer states, or raise [`memory_limit`]";
        let (advise, limit) = (|error: Error| error.with_help(help), self.options.memory_limit);
        let build = || {
            let subtree = Subtree::whole(&Tree::from_newick(&Text::new("tree", newick))?, observed);
            let branch = Transducer::of_model(self.evaluator.model)?;
            let branches = vec![&branch; subtree.nodes.len() - 1];
            let composition = Composition::new(subtree, &branches, Form::Inflated, limit).map_err(advise)?;
            let plan = composition.plan_elimination(Extent::Cycles, limit).map_err(advise)?;
            Ok(LocalMachine { composition, plan, observed })
        };
        self.by_shape[shape as usize].get_or_init(build).as_ref().map_err(Clone::clone)
    }
}

pub(super) struct Branch {
    pub time: f64,
    pub weights: BranchWeights,
    /// The log-weight from each state of a path to the next, with the null states between them summed.
    pub log_transitions: Array2<f64>,
}

impl Branch {
    fn new(evaluator: &Evaluator<'_>, time: f64) -> Result<Self> {
        let weights = evaluator.weights(time)?;
        let machine = evaluator.model.machine(&weights);
        let is_kept = |&state: &usize| state <= END || machine.states[state].column.is_some();
        let kept: Vec<usize> = (0..machine.states.len()).filter(is_kept).collect();
        let mut log_transitions = Array2::zeros(machine.transitions.raw_dim());
        for ((from, to), weight) in Elimination::new(&machine.transitions, &kept)?.effective().indexed_iter()
        {
            log_transitions[[kept[from], kept[to]]] = weight.ln();
        }
        Ok(Self { time, weights: BranchWeights::new(evaluator.model, &weights)?, log_transitions })
    }
}

/// One family on its guide tree.
pub(crate) struct Setting<'a> {
    pub machines: &'a Machines<'a>,
    pub family: &'a Family,
    pub tree: &'a Tree,
    /// The whole tree, with each sequence on the tape of its number.
    pub subtree: Subtree,
    /// By the node below. The root has one that is never used.
    pub(super) branches: Vec<Branch>,
    /// Whether ancestral residues are drawn, instead of being summed over.
    pub draws_residues: bool,
}

impl<'a> Setting<'a> {
    /// The guide tree must be binary, with a length on every branch.
    pub fn new(
        machines: &'a Machines<'a>,
        family: &'a Family,
        Placement { tree, leaves }: &'a Placement,
        draws_residues: bool,
    ) -> Result<Self> {
        let times = tree.nodes.iter().map(|node| node.length.unwrap_or(0.0).max(machines.shortest));
        let branches = times.map(|time| Branch::new(machines.evaluator, time)).collect::<Result<_>>()?;
        Ok(Self { machines, family, tree, subtree: Subtree::whole(tree, leaves), branches, draws_residues })
    }

    pub fn inner_nodes(&self) -> impl DoubleEndedIterator<Item = usize> {
        (0..self.tree.nodes.len()).filter(|&node| !self.tree.nodes[node].is_leaf)
    }

    pub fn parent(&self, node: usize) -> usize {
        self.subtree.nodes[node].parent
    }

    pub fn children(&self, inner_node: usize) -> [usize; 2] {
        [inner_node + 1, self.subtree.nodes[inner_node + 1].end]
    }

    pub fn sibling(&self, node: usize) -> usize {
        self.children(self.parent(node)).iter().sum::<usize>() - node
    }
}
