//! What to simulate: a scenario file, and the changes that flags make to it.

use std::path::Path;
use std::sync::Arc;

use super::format::{Ancestor, FORMAT, ProcessKind, ScenarioFile};
use super::simulator::Simulator;
use crate::io::Text;
use crate::io::ron_file::{Source, file_or_built_in};
use crate::model::choose_process;
use crate::model::scope::set_parameter;
use crate::seq::Alphabet;
use crate::tree::Tree;
use crate::tree::check_time;
use crate::{Error, Model, Result};

macro_rules! files {
    ($($name:literal),*) => {
        &[$(($name, include_str!(concat!("../../simulations/", $name, ".ron")))),*]
    };
}

const BUILT_IN: &[(&str, &str)] =
    files!("tkf91", "long-indel", "long-indel-mixed", "long-indel-power-law", "tree");

/// A process or a model, and how much to draw from it.
#[derive(Debug, Clone)]
pub struct Scenario {
    pub(super) file: ScenarioFile,
    pub(super) source: Arc<Source>,
    pub(super) model: Option<Model>,
    pub(super) tree: Option<Tree>,
}

impl Scenario {
    /// Reads the file at `name`, or else the built-in scenario called that, with or without `.ron`.
    pub fn load(name: impl AsRef<Path>) -> Result<Self> {
        let name = name.as_ref();
        Self::parse(file_or_built_in(name, "scenario", BUILT_IN)?, name.parent().unwrap_or(Path::new("")))
    }

    /// The built-in scenario of that name, whatever files there are.
    pub fn named(name: &str) -> Result<Self> {
        let unknown = || {
            Error::model(format!("there is no built-in scenario `{name}`"))
                .suggesting(name, BUILT_IN.iter().map(|own| own.0))
        };
        let (_, text) = BUILT_IN.iter().find(|own| own.0 == name).ok_or_else(unknown)?;
        Self::parse(Text::new(&format!("built-in scenario {name}"), text), Path::new(""))
    }

    /// Reads a scenario from the text of its file.
    pub fn from_ron(text: &str) -> Result<Self> {
        Self::parse(Text::new("scenario", text), Path::new(""))
    }

    /// Samples from a Branch model: 1,000 pairs with ancestors of 300 residues, at t = 0.5, until changed.
    /// A Generator gives 1,000 records too, of that length unless it has an END.
    pub fn from_model(model: Model) -> Self {
        let text = Text::new("scenario", r#"Scenario(format: 1, name: "", process: Model(""))"#);
        let (mut file, source): (ScenarioFile, _) =
            Source::parse(text, "Scenario", FORMAT).expect("the text above is valid");
        file.name = model.name().to_owned();
        if model.sequences().is_some() && model.ends() {
            file.ancestor = Ancestor::Equilibrium;
        }
        Self { file, source: Arc::new(source), model: Some(model), tree: None }
    }

    /// The name and the file of each built-in scenario.
    pub fn built_in() -> impl Iterator<Item = (&'static str, &'static str)> {
        BUILT_IN.iter().copied()
    }

    /// `folder` is where a model's path starts from.
    pub(crate) fn parse(text: Text, folder: &Path) -> Result<Self> {
        let (file, source): (ScenarioFile, _) = Source::parse(text, "Scenario", FORMAT)?;
        let mut scenario = Self { file: file.clone(), source: Arc::new(source), model: None, tree: None };
        let source = scenario.source.clone();
        if let ProcessKind::Model(name) = &file.process {
            let beside = folder.join(name);
            let model = Model::load(if beside.is_file() { &beside } else { Path::new(name) });
            scenario.model = Some(model.map_err(|error| {
                if error.line().is_some() { error } else { source.error(&["process"], error.to_string()) }
            })?);
            for (name, parameter) in file.parameters.iter() {
                scenario
                    .set(name, &parameter.values())
                    .map_err(|error| source.at(&["parameters", name], error))?;
            }
        }
        scenario.set_times(&file.times).map_err(|error| source.at(&["times"], error))?;
        if let Some(newick) = &file.tree {
            scenario
                .set_newick(&Text::new("tree", newick))
                .map_err(|error| source.error(&["tree"], error.message()))?;
        }
        Ok(scenario)
    }

    /// The name in the file.
    pub fn name(&self) -> &str {
        &self.file.name
    }

    /// The file's one-line description, which may be empty.
    pub fn description(&self) -> &str {
        &self.file.description
    }

    /// Gives a parameter of the process or the model new numbers.
    pub fn set(&mut self, name: &str, values: &[f64]) -> Result<()> {
        match &mut self.model {
            Some(model) => model.set(name, values),
            None => set_parameter(&mut self.file.parameters, name, values),
        }
    }

    /// Chooses the alphabet, where the parameters allow it.
    pub fn set_alphabet(&mut self, alphabet: Alphabet) {
        self.file.alphabet = Some(alphabet);
    }

    pub(super) fn alphabet(&self) -> Alphabet {
        let from_model = || self.model.as_ref().map_or(Alphabet::Dna, Model::likely_alphabet);
        self.file.alphabet.clone().unwrap_or_else(from_model)
    }

    /// Chooses the substitution process, by the names of [`Model::set_substitution`].
    pub fn set_substitution(&mut self, choice: &str) -> Result<()> {
        let (alphabet, file) = (self.alphabet(), &mut self.file);
        match &mut self.model {
            Some(model) => {
                *model = model.with_alphabet(&alphabet)?;
                model.set_substitution(choice)
            }
            None => {
                let mut equal = Vec::new();
                file.substitution =
                    choose_process(choice, &file.substitution, &alphabet, &mut file.parameters, &mut equal)?;
                // Frequencies that the process ignores must not be set, or recorded as true.
                file.parameters.retain(|name, _| !equal.contains(name));
                Ok(())
            }
        }
    }

    /// The branch lengths, which the pairs take in turn. This replaces a tree.
    pub fn set_times(&mut self, times: &[f64]) -> Result<()> {
        if times.is_empty() {
            return Err(Error::model("there must be at least one time"));
        }
        times.iter().copied().try_for_each(check_time)?;
        (self.file.times, self.tree) = (times.to_vec(), None);
        Ok(())
    }

    /// Simulates the leaves of the tree in this Newick file instead of pairs.
    pub fn set_tree(&mut self, path: impl AsRef<Path>) -> Result<()> {
        self.set_newick(&Text::read(path.as_ref())?)
    }

    fn set_newick(&mut self, text: &Text) -> Result<()> {
        let tree = Tree::from_newick(text)?;
        if let Some(node) = tree.nodes.iter().skip(1).find(|node| node.length.is_none()) {
            let which =
                if node.name.is_empty() { "an inner node".to_owned() } else { format!("`{}`", node.name) };
            return Err(Error::model(format!("the branch above {which} has no length")).in_file(&text.name));
        }
        self.tree = Some(tree);
        self.file.tree = Some(text.content.trim().to_owned());
        Ok(())
    }

    /// The number of pairs, of families on a tree, or of a Generator's records.
    pub fn set_count(&mut self, count: usize) {
        (self.file.pairs, self.file.families) = (count, count);
    }

    pub(super) fn count(&self) -> usize {
        if self.tree.is_some() { self.file.families } else { self.file.pairs }
    }

    /// How long the first sequence is.
    pub fn set_ancestor(&mut self, ancestor: Ancestor) {
        self.file.ancestor = ancestor;
    }

    /// The seed of the random numbers.
    pub fn set_seed(&mut self, seed: u64) {
        self.file.seed = seed;
    }

    /// Checks that the scenario can run, and says in one line what it would make.
    pub fn summary(&self) -> Result<String> {
        Ok(Simulator::new(self)?.summary())
    }

    /// A warning, if the model is to be sampled far from the times that it was trained at.
    pub fn warning(&self) -> Option<String> {
        self.model.as_ref()?.time_warning(self.branch_lengths())
    }

    pub(super) fn branch_lengths(&self) -> Vec<f64> {
        match &self.tree {
            Some(tree) => tree.nodes.iter().skip(1).filter_map(|node| node.length).collect(),
            None => self.file.times.clone(),
        }
    }

    /// Simulates, and hands `write` the gapped FASTA piece by piece. On a tree there must be one family.
    pub fn run(&self, mut write: impl FnMut(&str) -> Result<()>) -> Result<()> {
        if self.tree.is_some() && self.count() > 1 {
            return Err(Error::model("several families cannot share one FASTA file")
                .with_help("write them to a folder"));
        }
        Simulator::new(self)?.run(|_, drawn| write(&drawn.fasta))
    }

    /// What [`Scenario::run`] writes, as one string.
    pub fn to_fasta(&self) -> Result<String> {
        let mut all = String::new();
        self.run(|fasta| {
            all.push_str(fasta);
            Ok(())
        })?;
        Ok(all)
    }
}
