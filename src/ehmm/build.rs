//! Builds each stage of the machine, and reports on it.

use std::fmt;

use serde::Serialize;

use super::write::Listing;
use super::{Format, Phylogeny, Reducibility};
use crate::compose::{
    BranchWeights, Composition, Form, Pruning, RootWeights, Subtree, Transducer, WeightedComposition,
};
use crate::machine::{Extent, Routes};
use crate::model::Compiled;
use crate::text::rounded;
use crate::tree::Tree;
use crate::tree::check_time;
use crate::{Error, Model, Result};

/// The root's mean length, for a model that has no root and was never trained.
const USUAL_LENGTH: f64 = 100.0;

/// A stage that is only to be measured is given up beyond this.
const MEASURING_BYTES: usize = 1 << 30;

/// A stage in building the machine. All give the same probabilities.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Stage {
    /// Each transition is one event on one branch.
    Inflated,
    /// Only START, END, the states that emit, and those in which every branch waits.
    Collapsed,
    /// Only START, END and the states that write to an observed sequence.
    #[default]
    Eliminated,
}

impl fmt::Display for Stage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}

/// Which machine to build.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Options {
    /// Take the root's sequence as an input, instead of normalising over it too.
    pub conditional: bool,
    /// Inner nodes whose sequences are observed. Those without a name are `root`, `node1` and so on, in preorder.
    pub observed: Vec<String>,
    /// Leaves whose sequences are summed out.
    pub summed_out: Vec<String>,
    /// A length for every branch, instead of the tree's.
    pub time: Option<f64>,
    /// The stage to write out, and how.
    pub output: Option<(Stage, Format)>,
    /// The bytes that a stage may take.
    pub memory_limit: usize,
}

impl Default for Options {
    fn default() -> Self {
        let (observed, summed_out) = Default::default();
        Self {
            conditional: false,
            observed,
            summed_out,
            time: None,
            output: None,
            memory_limit: crate::MEMORY_LIMIT,
        }
    }
}

/// How large a stage is.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Size {
    /// Which stage.
    pub stage: Stage,
    /// With START and END.
    pub states: usize,
    /// The states that write to an observed sequence.
    pub emitting: usize,
    /// The pairs of states that are joined.
    pub transitions: usize,
}

/// The result of [`build`].
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Ehmm {
    /// The observed nodes, in preorder.
    pub sequences: Vec<String>,
    /// Whether the root's sequence is an input.
    pub conditional: bool,
    /// Each stage, but for any that was too large to build only for its size.
    pub stages: Vec<Size>,
    /// Whether the reduced recursion applies.
    pub song: Reducibility,
    /// What was decided on the user's behalf.
    pub notes: Vec<String>,
    /// The stage that [`Options::output`] asked for.
    #[serde(skip)]
    pub text: Option<String>,
}

impl Phylogeny {
    fn error(&self, cause: String) -> Error {
        Error::options(cause).in_file(&self.name)
    }

    fn nodes_named(&self, names: &[String], leaves: bool) -> Result<Vec<usize>> {
        let nodes = (0..self.tree.nodes.len()).filter(|&node| self.tree.nodes[node].is_leaf == leaves);
        let labels: Vec<(usize, String)> =
            nodes.filter(|_| !names.is_empty()).map(|node| (node, self.tree.label(node))).collect();
        let find = |name: &String| {
            let kind = if leaves { "leaf" } else { "inner node" };
            match labels.iter().filter(|(_, label)| *label == name.replace(' ', "_")).collect::<Vec<_>>()[..]
            {
                [(node, _)] => Ok(*node),
                [] => Err(self
                    .error(format!("the tree has no {kind} `{name}`"))
                    .suggesting(name, labels.iter().map(|own| &*own.1))),
                _ => Err(self.error(format!("several nodes of the tree are called `{name}`"))),
            }
        };
        names.iter().map(find).collect()
    }

    fn observed(&self, options: &Options) -> Result<Vec<usize>> {
        let (inner, hidden) =
            (self.nodes_named(&options.observed, false)?, self.nodes_named(&options.summed_out, true)?);
        let is_observed = |node: &usize| match self.tree.nodes[*node].is_leaf {
            true => !hidden.contains(node),
            false => inner.contains(node) || (*node == 0 && options.conditional),
        };
        let observed: Vec<usize> = (0..self.tree.nodes.len()).filter(is_observed).collect();
        if self.tree.nodes.len() < 2 {
            return Err(self
                .error("the tree has no branch".to_owned())
                .with_help("write a single branch as `(a:0.5);`"));
        }
        if observed.is_empty() {
            return Err(
                self.error("every sequence is summed out, so the machine would write nothing".to_owned())
            );
        }
        Ok(observed)
    }

    fn with_lengths(&self, time: Option<f64>) -> Result<Tree> {
        time.into_iter().try_for_each(check_time)?;
        let mut tree = self.tree.clone();
        for (index, node) in tree.nodes.iter_mut().enumerate().skip(1) {
            let missing = || {
                let error =
                    self.error(format!("the branch above `{}` has no length", self.tree.label(index)));
                error.with_help("give it one, or give every branch the same with [`time`]")
            };
            node.length = Some(time.or(node.length).ok_or_else(missing)?);
        }
        Ok(tree)
    }
}

/// The model with a root, if it needs one, and a note if that had to be made up.
fn compile(model: &Model, conditional: bool) -> Result<(Compiled, Vec<String>)> {
    let alphabet = model.likely_alphabet();
    let bare = model.compile(&alphabet, !conditional)?;
    if conditional || bare.root.is_some() {
        return Ok((bare, Vec::new()));
    }
    let length = bare.file.training.as_ref().map_or(USUAL_LENGTH, |training| training.mean_length);
    let rooted = model.with_root(length, bare.at(&bare.values)?.frequencies());
    let note = format!("the model has no `root`, so the root's mean length is taken as {}", rounded(length));
    Ok((rooted.compile(&alphabet, true)?, vec![note]))
}

/// Builds the machine in each stage. A model that names no alphabet is built for DNA.
pub fn build(model: &Model, phylogeny: &Phylogeny, options: &Options) -> Result<Ehmm> {
    let (observed, tree) = (phylogeny.observed(options)?, phylogeny.with_lengths(options.time)?);
    let (model, mut notes) = compile(model, options.conditional)?;
    let (evaluator, subtree) = (model.at(&model.values)?, Subtree::whole(&tree, &observed));
    subtree.admit()?;
    let weights = tree.nodes[1..]
        .iter()
        .map(|node| evaluator.weights(node.length.unwrap_or(0.0)))
        .collect::<Result<Vec<_>>>()?;
    let branches = weights.iter().map(|own| BranchWeights::new(&model, own)).collect::<Result<Vec<_>>>()?;
    let transducers: Vec<Transducer> =
        branches.iter().map(|own| Transducer::of_weights(&model, own)).collect();
    let root = if options.conditional {
        RootWeights::given(model.alphabet.size())
    } else {
        RootWeights::joint(&model, &weights[0])
    };
    let symbols = model.codes.symbols();

    let composition =
        |form, limit| Composition::new(subtree.clone(), &transducers.iter().collect::<Vec<_>>(), form, limit);
    let inflated = composition(Form::Inflated, options.memory_limit)?;
    let reduction = inflated.reduce(Extent::Cycles, options.memory_limit)?;
    let weighted =
        WeightedComposition { composition: &inflated, root: &root, branches: branches.iter().collect() };
    let emissions = Pruning::new(&weighted, vec![&symbols; observed.len()]);
    let at_rows = |error| model.source.at(&["transitions"], error);
    let machine = reduction.with_weights(emissions.edge_weights(), Routes::Summed).map_err(at_rows)?;
    let song = Reducibility::test(&model, &tree, &emissions, &machine);

    let (mut stages, mut text) = (Vec::new(), None);
    for stage in [Stage::Inflated, Stage::Collapsed, Stage::Eliminated] {
        let format = options.output.filter(|&(wanted, _)| wanted == stage).map(|(_, format)| format);
        let limit =
            if format.is_some() { options.memory_limit } else { options.memory_limit.min(MEASURING_BYTES) };
        let mut report = |weighted: &WeightedComposition<'_>, listing: Listing| {
            stages.push(listing.size(weighted.composition, stage));
            if let Some(format) = format {
                text = Some(listing.write(format, (&model, &tree, weighted), (stage, options.conditional)));
            }
        };
        let built = match stage {
            Stage::Inflated => {
                report(&weighted, Listing::of_network(&emissions));
                Ok(())
            }
            Stage::Collapsed => composition(Form::Collapsed, limit).map(|collapsed| {
                let weighted = WeightedComposition {
                    composition: &collapsed,
                    root: &root,
                    branches: branches.iter().collect(),
                };
                report(
                    &weighted,
                    Listing::of_network(&Pruning::new(&weighted, vec![&symbols; observed.len()])),
                );
            }),
            Stage::Eliminated => inflated.reduce(Extent::All, limit).and_then(|reduction| {
                let machine =
                    reduction.with_weights(emissions.edge_weights(), Routes::Summed).map_err(at_rows)?;
                report(&weighted, Listing::of_circuit(&machine));
                Ok(())
            }),
        };
        match built {
            Err(error) if format.is_some() => return Err(error),
            Err(_) => notes.push(format!(
                "the {stage} stage is too large to build only for its size, and no likelihood needs it"
            )),
            Ok(()) => {}
        }
    }
    let sequences = observed.iter().map(|&node| tree.label(node)).collect();
    Ok(Ehmm { sequences, conditional: options.conditional, stages, song, notes, text })
}
