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

mod block;
mod choose_substitution;
mod compile;
mod curve;
mod describe;
mod evaluate;
mod expression;
mod expression_graph;
pub(crate) mod format;
mod generator;
mod library;
pub(crate) mod scope;
pub(crate) mod substitution;
#[cfg(test)]
mod tests;
mod topology;
mod validate;
mod write;

use std::fmt;
use std::path::Path;
use std::sync::Arc;

pub(crate) use self::block::{Block, Domain, Owner};
pub(crate) use self::choose_substitution::choose_process;
pub(crate) use self::compile::Compiled;
pub(crate) use self::curve::softmax;
pub use self::describe::{ByTransition, Description, Shaped};
pub(crate) use self::evaluate::{Evaluator, log_weight_of};
use self::format::{FORMAT, Kind, ModelFile, Parameter, State};
pub(crate) use self::generator::{Generator, Writer};
use crate::io::ron_file::{Source, file_or_built_in};
use crate::io::{OutputFile, Text};
use crate::seq::Alphabet;
use crate::{Error, Result};

/// A valid Branch HMM or Generator. It displays as its RON file.
#[derive(Debug, Clone)]
pub struct Model {
    pub(crate) file: ModelFile,
    source: Arc<Source>,
}

impl Model {
    /// Reads the file at `name`, or else the built-in model called that, with or without `.ron`.
    pub fn load(name: impl AsRef<Path>) -> Result<Self> {
        Self::parse(file_or_built_in(name.as_ref(), "model", library::BUILT_IN)?)
    }

    /// Reads a model from the text of its file.
    pub fn from_ron(text: &str) -> Result<Self> {
        Self::parse(Text::new("model", text))
    }

    /// The name and the file of each built-in model.
    pub fn built_in() -> impl Iterator<Item = (&'static str, &'static str)> {
        library::BUILT_IN.iter().copied()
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
        scope::set_parameter(&mut self.file.parameters, name, values)
    }

    /// Keeps a parameter or a free row out of training.
    pub fn fix(&mut self, name: &str) -> Result<()> {
        let known = || self.file.parameters.names().chain(self.file.transitions.names());
        if !known().any(|own| own == name) {
            return Err(Error::model(format!("there is no parameter or row `{name}` to fix"))
                .suggesting(name, known()));
        }
        if !self.file.fixed.iter().any(|own| own == name) {
            self.file.fixed.push(name.to_owned());
        }
        Ok(())
    }

    /// The model with `alphabet` filled in, if it named none. Fails if it named another.
    pub fn with_alphabet(&self, alphabet: &Alphabet) -> Result<Self> {
        let mut file = self.file.clone();
        let own = file.alphabet.get_or_insert_with(|| alphabet.clone());
        if own != alphabet && !(own.is_nucleotide() && alphabet.is_nucleotide()) {
            return Err(self
                .source
                .error(&["alphabet"], format!("the model is for {own}, but the data are {alphabet}")));
        }
        scope::fill_frequencies(&mut file.parameters, alphabet);
        for substitution in file.states.values_mut().filter_map(State::substitution_mut) {
            *substitution = substitution.resolved(alphabet);
        }
        Ok(self.with_file(file))
    }

    /// The model with a root of this mean length and these residue frequencies, if it has none.
    pub(crate) fn with_root(&self, mean_length: f64, distribution: Vec<f64>) -> Self {
        let mut file = self.file.clone();
        if file.root.is_none() {
            let (extend, frequencies) = ("root_extend", "root_frequencies");
            file.parameters
                .insert(extend.to_owned(), Parameter::Probability(mean_length / (1.0 + mean_length)));
            file.parameters.insert(frequencies.to_owned(), Parameter::Distribution(distribution));
            file.root = Some(format::Root { extend: extend.into(), frequencies: frequencies.to_owned() });
        }
        self.with_file(file)
    }

    /// A branch length to show the model at: its middle knot, or else the middle of the times that it was
    /// trained at, or else 0.5.
    pub fn typical_time(&self) -> f64 {
        let trained = self.file.training.as_ref().and_then(|training| training.times);
        let middle =
            trained.map(|(least, most)| if least > 0.0 { least * (most / least).sqrt() } else { most / 2.0 });
        self.knots()
            .get(self.knots().len() / 2)
            .copied()
            .or(middle)
            .filter(|time| time.is_normal() && *time > 0.0)
            .unwrap_or(0.5)
    }

    /// A warning, if the model's free rows were trained at branch lengths far from some of these.
    pub fn time_warning(&self, times: impl IntoIterator<Item = f64>) -> Option<String> {
        let (shortest, longest) = self.file.training.as_ref()?.times?;
        let compiled = self.compile_for_any().ok()?;
        // Curves extend in a reasoned way, so they are trusted further than rows that ignore time.
        let margin = if compiled.has_curves() { 5.0 } else { 2.0 };
        compiled.blocks.iter().find(|block| {
            block.domain == Domain::Simplex && block.range.len() > 1 && compiled.is_tied_to_times(block)
        })?;
        let far: Vec<f64> =
            times.into_iter().filter(|&time| time * margin < shortest || time > longest * margin).collect();
        let (least, most) = crate::text::range(far.into_iter())?;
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

    /// The file without what is only said about the model. Two models that give the same text train alike.
    pub(crate) fn definition(&self) -> String {
        let (name, description) = (String::new(), String::new());
        ModelFile { format: FORMAT, name, description, training: None, ..self.file.clone() }.to_string()
    }

    pub(crate) fn with_file(&self, file: ModelFile) -> Self {
        Self { file, source: self.source.clone() }
    }

    /// A Branch model, for pairs or trees. With `joint`, the weights include the root's, if the model has one.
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
        Compiled::new(file, alphabet, self.source.clone(), joint)
    }

    /// The model's alphabet, or else one that it would accept.
    pub(crate) fn likely_alphabet(&self) -> Alphabet {
        let suits = |alphabet: &Alphabet| self.compile_any_kind(alphabet, false).is_ok();
        let guess = || {
            if !suits(&Alphabet::Dna) && suits(&Alphabet::Protein) {
                Alphabet::Protein
            } else {
                Alphabet::Dna
            }
        };
        self.alphabet().cloned().unwrap_or_else(guess)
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
