//! Branch HMMs and Generators as RON files: reading, checking, changing and writing them.
//!
//! A model is a topology whose weights are free numbers, or expressions in its parameters and the branch
//! length. `docs/models.md` describes the format.
//!
//! ```
//! use branchhmm::Model;
//!
//! let mut model = Model::load("tkf91")?;
//! model.set("mu", &[0.2])?;
//! let survives = model.describe(0.5)?.transitions["W"]["M"];
//! assert!((survives - (-0.2f64 * 0.5).exp()).abs() < 1e-15);
//! # Ok::<(), branchhmm::Error>(())
//! ```

// The groups are the file as written, its compiled form, and what is computed from that.
mod edit;
mod expression;
mod expression_graph;
pub(crate) mod format;
mod write;

mod classes;
mod compile;
mod compiled;
mod emitter;
mod generator;
pub(crate) mod parameters;
mod site_classes;
pub(crate) mod substitution;
mod topology;
mod value_block;

mod choose_process;
mod curve;
mod describe;
mod emission_weights;
mod machine_layout;
mod matrices;
mod set_substitution;
#[cfg(test)]
mod tests;
mod validate;
mod weights;

use std::fmt;
use std::path::Path;
use std::sync::Arc;

pub(crate) use self::choose_process::{choose_process, resolve};
pub(crate) use self::compiled::Compiled;
pub(crate) use self::curve::softmax;
pub use self::describe::{ByTransition, Description, Shaped};
pub(crate) use self::emission_weights::Processes;
use self::format::{FORMAT, Kind, ModelFile, Parameter, Root, State};
pub(crate) use self::generator::{Generator, Writer};
pub use self::matrices::Matrices;
pub(crate) use self::value_block::{Block, Domain, Owner, parameter_blocks};
pub(crate) use self::weights::{Evaluator, log_weight_of};
use crate::io::ron_checksum::stored_model;
use crate::io::ron_file::{Source, file_or_built_in};
use crate::io::{OutputFile, Text};
use crate::seq::Alphabet;
use crate::{Error, Result};

/// The name and the text of each of these RON files in a folder of the repository.
macro_rules! embed {
    ($folder:literal: $($name:literal),*) => {
        &[$(($name, include_str!(concat!("../../", $folder, "/", $name, ".ron")))),*]
    };
}
pub(crate) use embed;

const BUILT_IN: &[(&str, &str)] = embed!("models":
    "tkf91", "tkf92", "long-indel", "affine", "local", "mixture", "mixture-local", "blocks", "hydrophobic",
    "nested", "pfam", "gapless", "codon", "cpg-decay", "reads", "homopolymer", "single-event", "casino", "cpg", "pair", "protein", "protein-global", "nucleotide"
);

/// A valid Branch HMM or Generator. It displays as its RON file.
#[derive(Debug, Clone)]
pub struct Model {
    pub(crate) file: ModelFile,
    source: Arc<Source>,
}

impl Model {
    /// Reads the file at `name`, or else the built-in model called that, with or without `.ron`. A shard or a checkpoint
    /// gives the model that it was made with.
    pub fn load(name: impl AsRef<Path>) -> Result<Self> {
        Self::parse(stored_model(file_or_built_in(name.as_ref(), "model", BUILT_IN)?)?)
    }

    /// Reads a model from the text of its file.
    pub fn from_ron(text: &str) -> Result<Self> {
        Self::parse(Text::new("model", text))
    }

    /// The name and the file of each built-in model.
    pub fn built_in() -> impl Iterator<Item = (&'static str, &'static str)> {
        BUILT_IN.iter().copied()
    }

    /// A built-in model, whatever files the working folder holds.
    pub(crate) fn load_built_in(name: &str) -> Result<Self> {
        let (_, text) = BUILT_IN.iter().find(|entry| entry.0 == name).expect("the model is built in");
        Self::parse(Text::new(&format!("built-in model {name}"), text))
    }

    fn parse(text: Text) -> Result<Self> {
        let (file, source): (ModelFile, _) = Source::parse(text, "Model", FORMAT)?;
        if file.name.trim().is_empty() {
            return Err(source.error(&["name"], "the model needs a name"));
        }
        let model = Self { file, source: Arc::new(source) };
        model.compile_for_any()?.validate()?;
        Ok(model)
    }

    /// Writes the model's file. An earlier file at `path` is replaced only once the new one is whole.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        OutputFile::write(path.as_ref(), &self.to_string())
    }

    /// The name in the file.
    pub fn name(&self) -> &str {
        &self.file.name
    }

    /// The file's one-line description, which may be empty.
    pub fn description(&self) -> &str {
        &self.file.description
    }

    /// `None` if the model takes its alphabet from the data.
    pub fn alphabet(&self) -> Option<&Alphabet> {
        self.file.alphabet.as_ref()
    }

    /// How many sequences it writes, if it is a Generator.
    pub fn sequences(&self) -> Option<usize> {
        self.file.states.values().flat_map(State::sequences).copied().max()
    }

    /// Whether any transition leads to END. A Generator with none leaves the length open.
    pub(crate) fn ends(&self) -> bool {
        self.file.transitions.values().any(|row| row.contains_key("END"))
    }

    /// The times at which its rows that vary with time are stored.
    pub fn knots(&self) -> &[f64] {
        &self.file.knots
    }

    /// A parameter's numbers, with a table's row by row.
    pub fn parameter(&self, name: &str) -> Option<Vec<f64>> {
        self.file.parameters.get(name).map(Parameter::values)
    }

    /// Gives a parameter new numbers.
    pub fn set(&mut self, name: &str, values: &[f64]) -> Result<()> {
        parameters::set_parameter(&mut self.file.parameters, name, values)
    }

    /// Keeps a parameter or a free row out of training.
    pub fn fix(&mut self, name: &str) -> Result<()> {
        if !self.file.fixable().any(|known| known == name) {
            let error = Error::options(format!("there is no parameter or row `{name}` to fix"));
            return Err(error.suggesting(name, self.file.fixable()));
        }
        if !self.file.fixed.iter().any(|fixed| fixed == name) {
            self.file.fixed.push(name.to_owned());
        }
        Ok(())
    }

    /// The model with `alphabet` filled in, if it named none. Fails if it named another.
    pub fn with_alphabet(&self, alphabet: &Alphabet) -> Result<Self> {
        let mut file = self.file.clone();
        let named = file.alphabet.get_or_insert_with(|| alphabet.clone());
        if named != alphabet && !(named.is_nucleotide() && alphabet.is_nucleotide()) {
            let cause = format!("the model is for {named}, but the data are {alphabet}");
            return Err(self.source.error(&["alphabet"], cause));
        }
        let substitutions = file.states.values_mut().filter_map(State::substitution_mut);
        resolve(substitutions.chain(file.emissions.values_mut()), &mut file.parameters, alphabet);
        Ok(self.with_file(file))
    }

    /// The model with a root of this mean length and these residue frequencies, if it has none.
    pub(crate) fn with_root(&self, mean_length: f64, distribution: Vec<f64>) -> Self {
        let mut file = self.file.clone();
        if file.root.is_none() {
            let (extend, frequencies) = ("root_extend", "root_frequencies");
            let probability = Parameter::Probability(mean_length / (1.0 + mean_length));
            file.parameters.insert(extend.to_owned(), probability);
            file.parameters.insert(frequencies.to_owned(), Parameter::Distribution(distribution));
            file.root = Some(Root { extend: Some(extend.into()), frequencies: frequencies.to_owned() });
        }
        self.with_file(file)
    }

    /// A branch length to show the model at: its middle knot, or else the middle of the times that it was
    /// trained at, or else 0.5.
    pub fn typical_time(&self) -> f64 {
        let middle =
            |(least, most): (f64, f64)| if least > 0.0 { least * (most / least).sqrt() } else { most / 2.0 };
        let time =
            self.knots().get(self.knots().len() / 2).copied().or(self.file.trained_times().map(middle));
        time.filter(|time| time.is_normal() && *time > 0.0).unwrap_or(0.5)
    }

    /// A warning, if the model's free rows were trained at branch lengths far from some of these.
    pub fn time_warning(&self, times: impl IntoIterator<Item = f64>) -> Option<String> {
        let (shortest, longest) = self.file.trained_times()?;
        let compiled = self.compile_for_any().ok()?;
        // Curves extrapolate, so they are trusted further than rows that ignore time.
        let margin = if compiled.has_curves() { 5.0 } else { 2.0 };
        compiled.blocks.iter().find(|block| {
            block.domain == Domain::Simplex && block.range.len() > 1 && compiled.is_tied_to_times(block)
        })?;
        let far = times.into_iter().filter(|&time| time * margin < shortest || time > longest * margin);
        let (least, most) = crate::text::range(far)?;
        let range = |least: f64, most: f64| match [least, most].map(|time| crate::significant(time, 3)) {
            [least, most] if least == most => format!("t = {least}"),
            [least, most] => format!("t = {least} to {most}"),
        };
        Some(format!(
            "the model was trained at {}, but is used at {}, where its free probabilities may not hold; train it on data at several times that span these",
            range(shortest, longest),
            range(least, most)
        ))
    }

    /// The file without its name, description and history. Two models that give the same text train alike.
    pub(crate) fn definition(&self) -> String {
        let (name, description) = (String::new(), String::new());
        ModelFile { format: FORMAT, name, description, training: None, ..self.file.clone() }.to_string()
    }

    pub(crate) fn with_file(&self, file: ModelFile) -> Self {
        Self { file, source: self.source.clone() }
    }

    /// A Branch model, for pairs or trees.
    pub(crate) fn compile(&self, alphabet: &Alphabet, joint: bool) -> Result<Compiled> {
        if self.file.kind != Kind::Branch {
            let cause = format!("`{}` is a Generator, and this needs a Branch model", self.name());
            return Err(self.source.error(&["kind"], cause));
        }
        self.compile_any_kind(alphabet, joint)
    }

    pub(crate) fn compile_any_kind(&self, alphabet: &Alphabet, joint: bool) -> Result<Compiled> {
        let file = self.with_alphabet(alphabet)?.file;
        let alphabet = file.alphabet.clone().unwrap_or_else(|| alphabet.clone());
        Compiled::new(file, alphabet, self.source.clone(), joint, false)
    }

    /// The model's alphabet, or else one that it would accept.
    pub(crate) fn likely_alphabet(&self) -> Alphabet {
        let suits = |alphabet: &Alphabet| self.compile_any_kind(alphabet, false).is_ok();
        match self.alphabet() {
            Some(alphabet) => alphabet.clone(),
            None if !suits(&Alphabet::Dna) && suits(&Alphabet::Protein) => Alphabet::Protein,
            None => Alphabet::Dna,
        }
    }

    pub(crate) fn compile_for_any(&self) -> Result<Compiled> {
        self.compile_any_kind(&self.likely_alphabet(), false)
    }
}

impl fmt::Display for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.file.fmt(f)
    }
}
