//! Flags that change a model.

use std::path::Path;

use branchhmm::{Alphabet, Model, Result};

use super::{ALPHABETS, Setting, choice, setting};

#[derive(clap::Args)]
#[command(next_help_heading = "Model")]
pub struct ModelFlags {
    /// Give a parameter a value; a distribution takes a list, as in pi=0.3,0.2,0.2,0.3. Repeats
    #[arg(long, value_name = "NAME=VALUE", value_parser = setting)]
    pub set: Vec<Setting>,
    /// Keep a parameter or a row out of training. Repeats
    #[arg(long, value_name = "NAME")]
    pub fix: Vec<String>,
    #[arg(long, value_name = "NAME", help = substitution_help() + "; or TABLE")]
    pub substitution: Option<String>,
    /// For a model that names none [default: told from the data]
    #[arg(long, value_name = "NAME", value_parser = choice(ALPHABETS), hide_possible_values = true, long_help = "For a model that names none: dna, rna, protein or codon [default: told from the data]")]
    alphabet: Option<Alphabet>,
    /// For codons: the number of NCBI's genetic code [default: 1, the standard one]
    #[arg(long, value_name = "N")]
    genetic_code: Option<u8>,
}

pub fn substitution_help() -> String {
    let mut names = Vec::from_iter(Model::substitutions());
    let last = names.pop().unwrap_or_default();
    format!(
        "{} or {last}, with +G for rate classes, or +R4 or +C10 for classes of site that are learnt",
        names.join(", ")
    )
}

impl ModelFlags {
    pub fn alphabet(&self) -> Option<Alphabet> {
        match (&self.alphabet, self.genetic_code) {
            (Some(Alphabet::Codon(_)), Some(number)) => Some(Alphabet::Codon(number)),
            (alphabet, _) => alphabet.clone(),
        }
    }

    /// The model for `alphabet`, with its substitution process chosen.
    pub fn with_substitution(&self, model: &Model, alphabet: &Alphabet) -> Result<Model> {
        let mut model = model.with_alphabet(alphabet)?;
        self.genetic_code.iter().try_for_each(|&number| model.set_genetic_code(number))?;
        self.substitution.iter().try_for_each(|choice| model.set_substitution(choice))?;
        Ok(model)
    }

    /// The model for `alphabet`, with every change.
    pub fn apply(&self, model: &Model, alphabet: &Alphabet) -> Result<Model> {
        self.set_and_fix(self.with_substitution(model, alphabet)?)
    }

    /// Loads a model and makes every change, where there are no data to tell the alphabet.
    pub fn load(&self, path: &Path) -> Result<Model> {
        let model = Model::load(path)?;
        let is_needed = self.substitution.is_some() || self.genetic_code.is_some();
        let needed = is_needed.then(|| model.alphabet().unwrap_or(&Alphabet::Dna));
        match self.alphabet().as_ref().or(needed) {
            Some(alphabet) => self.apply(&model, alphabet),
            None => self.set_and_fix(model),
        }
    }

    fn set_and_fix(&self, mut model: Model) -> Result<Model> {
        self.set.iter().try_for_each(|(name, values)| model.set(name, values))?;
        self.fix.iter().try_for_each(|name| model.fix(name))?;
        Ok(model)
    }
}
