//! The Evolutionary HMMs of a branch, of two siblings, and of a node with its three neighbours.
//!
//! Their shapes are the same all over the tree, so each is built once. The sequence that a move sets free is
//! on the last tape.

use std::sync::OnceLock;

use crate::Result;
use crate::compose::{Composition, Form, RootWeights, Subtree, Symbols, Transducer};
use crate::counts::{Engine, Options};
use crate::io::Text;
use crate::likelihood::TimeSearch;
use crate::machine::{EliminationPlan, Extent};
use crate::model::{Compiled, Evaluator};
use crate::seq::Column;
use crate::tree::{Node, Tree};

/// On a branch much shorter than is typical, next to nothing could change, so none is taken as shorter than this share.
const SHORTEST: f64 = 0.01;

/// How far a move may stray from the present matches: on two sequences, and on three, where cells are dear.
const MARGINS: [usize; 2] = [30, 3];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Shape {
    Branch,
    Siblings,
    /// A node below its parent, with its second child free, or else its parent.
    FreeChild,
    FreeParent,
}

pub(super) struct Machine {
    pub composition: Composition,
    pub reduction: EliminationPlan,
    /// The joint on each tape.
    pub observed: &'static [usize],
}

pub(crate) struct Neighbourhoods<'a> {
    pub(super) evaluator: &'a Evaluator<'a>,
    pub(super) model: &'a Compiled,
    pub(super) root: RootWeights,
    /// What each state of the model's machine writes.
    pub(super) columns: Vec<Option<Column>>,
    /// The meanings of the codes.
    pub(super) symbols: Symbols,
    shortest: f64,
    pub(super) margins: [usize; 2],
    pub(super) engine: Engine,
    pub(super) memory_limit: usize,
    machines: [OnceLock<Result<Machine>>; 4],
}

impl<'a> Neighbourhoods<'a> {
    /// The root's length is the model's, if that is finite, and otherwise has this mean.
    pub fn new(evaluator: &'a Evaluator<'a>, mean_length: f64, options: &Options) -> Self {
        let model = evaluator.model;
        let own = evaluator.root_extend().and_then(Result::ok).filter(|&extend| extend > 0.0);
        let extend = own.unwrap_or((1.0 + mean_length) / (2.0 + mean_length));
        Self {
            evaluator,
            model,
            root: RootWeights::new(extend, &evaluator.frequencies()),
            columns: model.machine(&vec![0.0; model.slots]).states.iter().map(|state| state.column).collect(),
            symbols: model.codes.symbols(),
            shortest: SHORTEST * TimeSearch::new(evaluator).typical,
            margins: MARGINS,
            engine: options.engine,
            memory_limit: options.memory_limit,
            machines: Default::default(),
        }
    }

    pub(super) fn length(&self, node: &Node) -> f64 {
        node.length.unwrap_or(0.0).max(self.shortest)
    }

    pub(super) fn machine(&self, shape: Shape) -> Result<&Machine> {
        let (newick, observed): (_, &[usize]) = match shape {
            Shape::Branch => ("(child);", &[0, 1]),
            Shape::Siblings => ("(first,second);", &[1, 2]),
            Shape::FreeChild => ("((first,second));", &[0, 2, 3]),
            Shape::FreeParent => ("((first,second));", &[2, 3, 0]),
        };
        let build = || {
            let subtree = Subtree::whole(&Tree::from_newick(&Text::new("tree", newick))?, observed);
            let branch = Transducer::of_model(self.model)?;
            let branches = vec![&branch; subtree.nodes.len() - 1];
            let help =
                "use [`strategy = consistency`], or a model with fewer states, or raise [`memory_limit`]";
            let composition = Composition::new(subtree, &branches, Form::Inflated, self.memory_limit)
                .map_err(|error| error.with_help(help))?;
            let reduction = composition
                .reduce(Extent::Cycles, self.memory_limit)
                .map_err(|error| error.with_help(help))?;
            Ok(Machine { composition, reduction, observed })
        };
        self.machines[shape as usize].get_or_init(build).as_ref().map_err(Clone::clone)
    }
}
