//! What to simulate: a scenario file, and the changes that a caller makes to it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use indexmap::IndexMap;

use super::format::{Ancestor, FORMAT, ProcessKind, ScenarioFile};
use super::reads::Reference;
use crate::io::alignment::distinct_names;
use crate::io::ron_file::{Source, file_or_built_in};
use crate::io::{Text, TreeFile};
use crate::model::parameters::{fill_frequencies, set_parameter};
use crate::model::{Shaped, choose_process, embed, resolve};
use crate::seq::Alphabet;
use crate::tree::{Node, Tree, check_time};
use crate::{Error, Model, Result};

const BUILT_IN: &[(&str, &str)] =
    embed!("simulations": "tkf91", "long-indel", "long-indel-mixed", "long-indel-power-law", "tree");

/// A process or a model, and how much to draw from it.
#[derive(Debug, Clone)]
pub struct Scenario {
    pub(super) file: ScenarioFile,
    /// The files that the tree and the reference came from, which the output must not replace.
    pub(super) inputs: Vec<PathBuf>,
    pub(super) source: Arc<Source>,
    pub(super) model: Option<Model>,
    pub(super) tree: Option<Tree>,
    pub(super) reference: Option<Arc<Reference>>,
}

impl Scenario {
    /// Reads the file at `name`, or else the built-in scenario called that, with or without `.ron`.
    pub fn load(name: impl AsRef<Path>) -> Result<Self> {
        let name = name.as_ref();
        Self::parse(file_or_built_in(name, "scenario", BUILT_IN)?, name.parent().unwrap_or(Path::new("")))
    }

    /// The built-in scenario of that name, whatever files there are.
    pub fn named(name: &str) -> Result<Self> {
        let Some((_, text)) = BUILT_IN.iter().find(|entry| entry.0 == name) else {
            let error = Error::options(format!("there is no built-in scenario `{name}`"));
            return Err(error.suggesting(name, BUILT_IN.iter().map(|entry| entry.0)));
        };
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
        Self {
            file,
            source: Arc::new(source),
            model: Some(model),
            tree: None,
            reference: None,
            inputs: Vec::new(),
        }
    }

    /// The name and the file of each built-in scenario.
    pub fn built_in() -> impl Iterator<Item = (&'static str, &'static str)> {
        BUILT_IN.iter().copied()
    }

    /// `folder` is where a model's path starts from.
    pub(crate) fn parse(text: Text, folder: &Path) -> Result<Self> {
        let (file, source): (ScenarioFile, _) = Source::parse(text, "Scenario", FORMAT)?;
        let source = Arc::new(source);
        let mut scenario = Self {
            file: file.clone(),
            source: source.clone(),
            model: None,
            tree: None,
            reference: None,
            inputs: Vec::new(),
        };
        if let ProcessKind::Model(name) = &file.process {
            let beside = folder.join(name);
            let model = Model::load(if beside.is_file() { &beside } else { Path::new(name) });
            let locate = |error: Error| match error.line() {
                Some(_) => error,
                None => source.error(&["process"], error.to_string()).with_source(error),
            };
            scenario.model = Some(model.map_err(locate)?);
            for (name, parameter) in file.parameters.iter() {
                let at = |error| source.at(&["parameters", name], error);
                scenario.set(name, &parameter.values()).map_err(at)?;
            }
        }
        scenario.set_times(&file.times).map_err(|error| source.at(&["times"], error))?;
        if let Some(newick) = &file.tree {
            let locate = |error: Error| source.error(&["tree"], error.message()).with_source(error);
            scenario.set_newick(&Text::new("tree", newick)).map_err(locate)?;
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

    /// The parameters of the process or the model.
    pub fn parameters(&self) -> IndexMap<String, Shaped<f64>> {
        let mut parameters =
            self.model.as_ref().map_or(&self.file.parameters, |model| &model.file.parameters).clone();
        fill_frequencies(&mut parameters, &self.alphabet());
        Shaped::of_each(&parameters)
    }

    /// Gives a parameter of the process or the model new numbers.
    pub fn set(&mut self, name: &str, values: &[f64]) -> Result<()> {
        // On codons, the default process brings parameters of its own.
        if let Some(alphabet @ Alphabet::Codon(_)) = &self.file.alphabet {
            alphabet.validate()?;
            match &mut self.model {
                Some(model) => *model = model.with_alphabet(alphabet)?,
                None => {
                    resolve([&mut self.file.substitution].into_iter(), &mut self.file.parameters, alphabet)
                }
            }
        }
        match &mut self.model {
            Some(model) => model.set(name, values),
            None => set_parameter(&mut self.file.parameters, name, values),
        }
    }

    /// Chooses NCBI's genetic code with this number, for the alphabet of codons or else for the model.
    pub fn set_genetic_code(&mut self, number: u8) -> Result<()> {
        match (&mut self.file.alphabet, &mut self.model) {
            (Some(Alphabet::Codon(own)), _) => *own = number,
            (_, Some(model)) => model.set_genetic_code(number)?,
            _ => {
                return Err(
                    Error::options("a genetic code needs codons").with_help("add [`alphabet = codon`]")
                );
            }
        }
        Ok(())
    }

    /// Chooses the alphabet, where the parameters allow it.
    pub fn set_alphabet(&mut self, alphabet: Alphabet) {
        self.file.alphabet = Some(alphabet);
    }

    /// The alphabet that was chosen, or else the model's, or else DNA.
    pub fn alphabet(&self) -> Alphabet {
        let from_model = || self.model.as_ref().map_or(Alphabet::Dna, Model::likely_alphabet);
        self.file.alphabet.clone().unwrap_or_else(from_model)
    }

    /// Chooses the substitution process, by the names of [`Model::set_substitution`].
    pub fn set_substitution(&mut self, choice: &str) -> Result<()> {
        let (alphabet, file) = (self.alphabet(), &mut self.file);
        if let Some(model) = &mut self.model {
            *model = model.with_alphabet(&alphabet)?;
            return model.set_substitution(choice);
        }
        let mut ignored = Vec::new();
        file.substitution = choose_process(
            choice,
            &file.substitution,
            (&alphabet, None),
            &mut file.parameters,
            &mut ignored,
        )?;
        // Frequencies that the process ignores must not be set, or recorded as true.
        file.parameters.retain(|name, _| !ignored.contains(name));
        Ok(())
    }

    /// The branch lengths, which the pairs take in turn. This replaces a tree.
    pub fn set_times(&mut self, times: &[f64]) -> Result<()> {
        if times.is_empty() {
            return Err(Error::options("there must be at least one time"));
        }
        times.iter().copied().try_for_each(check_time)?;
        (self.file.times, self.tree) = (times.to_vec(), None);
        Ok(())
    }

    /// Simulates the leaves of the tree in this Newick file instead of pairs.
    pub fn set_tree(&mut self, path: impl AsRef<Path>) -> Result<()> {
        self.inputs.push(path.as_ref().to_owned());
        self.set_newick(&Text::read(path.as_ref())?)
    }

    /// Simulates reads instead of pairs, and writes them as FASTQ. Each descends from a random piece of this FASTA file, on
    /// either strand, which its header names.
    pub fn set_reference(&mut self, path: impl AsRef<Path>) -> Result<()> {
        self.inputs.push(path.as_ref().to_owned());
        self.reference = Some(Arc::new(Reference::read(path.as_ref())?));
        Ok(())
    }

    pub(crate) fn makes_reads(&self) -> bool {
        self.reference.is_some()
    }

    fn set_newick(&mut self, text: &Text) -> Result<()> {
        let mut tree = Tree::from_newick(text)?;
        if let Some(node) = tree.nodes.iter().skip(1).find(|node| node.length.is_none()) {
            let which =
                if node.name.is_empty() { "an inner node".to_owned() } else { format!("`{}`", node.name) };
            return Err(Error::data(format!("the branch above {which} has no length")).in_file(&text.name));
        }
        // The leaves get the names of their rows, so that the tree that is written matches them.
        let name = |(number, (_, leaf)): (usize, (_, &Node))| match leaf.name.trim() {
            "" => format!("leaf{number}"),
            name => name.replace(char::is_whitespace, "_"),
        };
        let names = distinct_names(&Vec::from_iter((1..).zip(tree.leaves()).map(name)));
        tree.nodes
            .iter_mut()
            .filter(|node| node.is_leaf)
            .zip(names)
            .for_each(|(leaf, name)| leaf.name = name);
        self.tree = Some(tree);
        self.file.tree = Some(text.content.trim().to_owned());
        Ok(())
    }

    /// Sets the number of pairs, of families on a tree, or of a Generator's records.
    pub fn set_count(&mut self, count: usize) {
        (self.file.pairs, self.file.families) = (count, count);
    }

    /// How many pairs, families or records will be drawn.
    pub fn count(&self) -> usize {
        if self.tree.is_some() { self.file.families } else { self.file.pairs }
    }

    /// How long the first sequence is.
    pub fn ancestor(&self) -> Ancestor {
        self.file.ancestor
    }

    /// Chooses how long the first sequence is.
    pub fn set_ancestor(&mut self, ancestor: Ancestor) {
        self.file.ancestor = ancestor;
    }

    /// The seed of the random numbers.
    pub fn seed(&self) -> u64 {
        self.file.seed
    }

    /// Chooses the seed.
    pub fn set_seed(&mut self, seed: u64) {
        self.file.seed = seed;
    }

    /// A warning, if the tree is suspect, or if the model is to be sampled far from the times that it was trained at.
    pub fn warning(&self) -> Option<String> {
        let of_tree = self.file.tree.iter().filter(|_| self.tree.is_some());
        let of_tree = of_tree.filter_map(|newick| TreeFile::parse(&Text::new("tree", newick)).ok());
        let of_tree = of_tree.flat_map(|file| file.warnings.into_iter().chain(file.tree.length_warning()));
        let of_model = self.model.iter().filter_map(|model| model.time_warning(self.branch_lengths()));
        of_tree.chain(of_model).reduce(|all, next| format!("{all}; and {next}"))
    }

    /// The pairs' times, or the lengths of the tree's branches.
    pub fn branch_lengths(&self) -> Vec<f64> {
        match &self.tree {
            Some(tree) => tree.nodes.iter().skip(1).filter_map(|node| node.length).collect(),
            None => self.file.times.clone(),
        }
    }
}
