//! Builds each stage of the machine, and reports on it.

use serde::Serialize;

use super::stage::{Format, Listing, Size, Stage, list_composed, list_eliminated};
use super::{Phylogeny, Reducibility};
use crate::compose::{
    BranchWeights, Composition, Form, Pruning, RootWeights, Subtree, Transducer, WeightedComposition,
};
use crate::machine::{Extent, Routes};
use crate::model::Compiled;
use crate::text::rounded;
use crate::tree::{Tree, check_time};
use crate::{Error, Model, Result};

/// The root's mean length, for a model that has no root and was never trained.
const USUAL_LENGTH: f64 = 100.0;

/// The memory limit for a stage that is only measured, and not written.
const MEASURING_BYTES: usize = 1 << 30;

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
        Self {
            conditional: false,
            observed: Vec::new(),
            summed_out: Vec::new(),
            time: None,
            output: None,
            memory_limit: crate::MEMORY_LIMIT,
        }
    }
}

/// The result of [`build`].
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Ehmm {
    /// The observed nodes, in preorder.
    pub sequences: Vec<String>,
    /// Whether the root's sequence is an input.
    pub conditional: bool,
    /// The size of each stage. One that is large and is not needed may be left out, with a note.
    pub stages: Vec<Size>,
    /// Whether the reduced recursion applies.
    pub song: Reducibility,
    /// What was decided on the user's behalf.
    pub notes: Vec<String>,
    /// The stage that [`Options::output`] asked for.
    #[serde(skip)]
    pub text: Option<String>,
}

fn nodes_named(tree: &Tree, names: &[String], is_leaf: bool) -> Result<Vec<usize>> {
    let mut labels = Vec::from_iter(tree.labels().into_iter().enumerate());
    labels.retain(|&(node, _)| tree.nodes[node].is_leaf == is_leaf);
    let kind = if is_leaf { "leaf" } else { "inner node" };
    let find = |name: &String| {
        let mut matches = labels.iter().filter(|(_, label)| *label == name.replace(' ', "_"));
        match (matches.next(), matches.next()) {
            (Some((node, _)), None) => Ok(*node),
            (Some(_), _) => Err(Error::options(format!("several nodes of the tree are called `{name}`"))),
            (None, _) => Err(Error::options(format!("the tree has no {kind} `{name}`"))
                .suggesting(name, labels.iter().map(|(_, label)| &**label))),
        }
    };
    names.iter().map(find).collect()
}

fn observed_nodes(tree: &Tree, options: &Options) -> Result<Vec<usize>> {
    let inner = nodes_named(tree, &options.observed, false)?;
    let hidden = nodes_named(tree, &options.summed_out, true)?;
    let is_observed = |node: &usize| match tree.nodes[*node].is_leaf {
        true => !hidden.contains(node),
        false => inner.contains(node) || (*node == 0 && options.conditional),
    };
    let observed: Vec<usize> = (0..tree.nodes.len()).filter(is_observed).collect();
    if tree.nodes.len() < 2 {
        return Err(Error::data("the tree has no branch").with_help("write a single branch as `(a:0.5);`"));
    }
    if observed.is_empty() {
        return Err(Error::options("every sequence is summed out, so the machine would write nothing"));
    }
    Ok(observed)
}

fn with_lengths(phylogeny: &Phylogeny, time: Option<f64>) -> Result<Tree> {
    time.into_iter().try_for_each(check_time)?;
    let mut tree = phylogeny.tree.clone();
    for (index, node) in tree.nodes.iter_mut().enumerate().skip(1) {
        node.length = time.or(node.length);
        if node.length.is_none() {
            let error = Error::data(format!("the branch above `{}` has no length", phylogeny.label(index)));
            let help = "give it one, or give every branch the same with [`time`]";
            return Err(error.in_file(&phylogeny.file).with_help(help));
        }
    }
    Ok(tree)
}

/// The model with a root, if it needs one, and a note if that had to be made up.
fn compile(model: &Model, conditional: bool) -> Result<(Compiled, Vec<String>)> {
    let alphabet = model.likely_alphabet();
    let bare = model.compile(&alphabet, !conditional)?;
    bare.require_no_contexts("be put on a tree")?;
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
    let Options { conditional, memory_limit, .. } = *options;
    let observed =
        observed_nodes(&phylogeny.tree, options).map_err(|error| error.in_file(&phylogeny.file))?;
    let tree = &with_lengths(phylogeny, options.time)?;
    let (ref model, mut notes) = compile(model, conditional)?;
    if model.has_site_classes() {
        let note =
            "the tables here are summed over the classes of site, which a likelihood on a tree keeps apart";
        notes.push(note.to_owned());
    }
    let length_warning = phylogeny.tree.length_warning().filter(|_| options.time.is_none());
    notes.extend(phylogeny.warnings.iter().cloned().chain(length_warning));
    let (evaluator, subtree) = (model.at(&model.values)?, Subtree::whole(tree, &observed));
    subtree.check_size()?;
    let weights = tree.nodes[1..].iter().map(|node| evaluator.weights(node.length.unwrap_or(0.0)));
    let weights = weights.collect::<Result<Vec<_>>>()?;
    let branches =
        weights.iter().map(|branch| BranchWeights::new(model, branch)).collect::<Result<Vec<_>>>()?;
    let transducers: Vec<_> = branches.iter().map(|branch| Transducer::of_weights(model, branch)).collect();
    let root = &match conditional {
        true => RootWeights::given(model.alphabet.size()),
        false => RootWeights::joint(model, &weights[0]),
    };
    let symbols = model.symbols();
    let compose = |form, limit| Composition::new(subtree.clone(), &Vec::from_iter(&transducers), form, limit);
    let in_model = |error| model.source.at(&["transitions"], error);

    let inflated = compose(Form::Inflated, memory_limit)?;
    let plan = inflated.plan_elimination(Extent::Cycles, memory_limit)?;
    let weighted = WeightedComposition { composition: &inflated, root, branches: branches.iter().collect() };
    let emissions = Pruning::new(&weighted, vec![&symbols; observed.len()]);
    let machine = plan.with_weights(emissions.edge_weights(), Routes::Summed).map_err(in_model)?;
    let song = Reducibility::test(model, tree, &emissions, &machine);

    let mut text = None;
    let mut build_stage = |stage, format: Option<Format>| -> Result<Size> {
        let limit = if format.is_some() { memory_limit } else { memory_limit.min(MEASURING_BYTES) };
        let collapsed = (stage == Stage::Collapsed).then(|| compose(Form::Collapsed, limit)).transpose()?;
        let composition = collapsed.as_ref().unwrap_or(&inflated);
        let weighted = &WeightedComposition { composition, root, branches: branches.iter().collect() };
        let edge_weights = Pruning::new(weighted, vec![&symbols; observed.len()]).edge_weights();
        let (states, transitions) = if stage == Stage::Eliminated {
            let plan = composition.plan_elimination(Extent::All, limit)?;
            list_eliminated(&plan.with_weights(edge_weights, Routes::Summed).map_err(in_model)?)
        } else {
            list_composed(&composition.graph, edge_weights)
        };
        let listing = Listing { model, tree, weighted, stage, conditional, states, transitions };
        if let Some(format) = format {
            text = Some(listing.write(format));
        }
        Ok(listing.size())
    };
    let mut stages = Vec::new();
    for stage in [Stage::Inflated, Stage::Collapsed, Stage::Eliminated] {
        let format = options.output.filter(|&(wanted, _)| wanted == stage).map(|(_, format)| format);
        match build_stage(stage, format) {
            Ok(size) => stages.push(size),
            Err(error) if format.is_some() => return Err(error),
            Err(_) => notes.push(format!(
                "the {stage} stage is too large to build only for its size, and no likelihood needs it"
            )),
        }
    }
    let sequences = observed.iter().map(|&node| tree.label(node)).collect();
    Ok(Ehmm { sequences, conditional, stages, song, notes, text })
}
