//! Replaces the substitution process of a model's match states.

use super::choose_process::{Choice, choose_process, provide};
use super::format::Parameter;
use super::substitution::Substitution;
use super::substitution::named::PROCESSES;
use super::{Compiled, Model, Owner};
use crate::seq::{Alphabet, GeneticCode};
use crate::{Error, Result};

/// The branch length whose probabilities a free table starts from.
const TABLE_START_TIME: f64 = 0.5;

impl Model {
    /// The names of the substitution processes, such as `JC69`, `GTR` and `LG`.
    pub fn substitutions() -> impl Iterator<Item = &'static str> {
        PROCESSES.iter().map(|process| process.names[0])
    }

    /// Gives every match state another substitution process: one of [`Model::substitutions`], or `TABLE` for free
    /// probabilities. `+G` or `+G8` adds gamma rate classes, `+R4` classes with free rates, and `+C10` classes with free
    /// rates and frequencies. A process on codons takes `+F1X4`, `+F3X4` or `+F61`.
    ///
    /// Each state keeps its rate, and its frequencies if they suit. Parameters that the process needs (`kappa`,
    /// `exchangeabilities`, `shape`) are added, and those that only the old one used are dropped. The
    /// model must have an alphabet: see [`Model::with_alphabet`].
    pub fn set_substitution(&mut self, choice: &str) -> Result<()> {
        let is_table = Choice::parse(choice)?.is_table();
        let no_alphabet =
            || Error::model("the model needs an alphabet before its substitution can be chosen");
        let alphabet = self.alphabet().ok_or_else(no_alphabet)?;
        let before = self.compile_any_kind(alphabet, true)?;
        let mut tables = indexmap::IndexMap::new();
        if is_table {
            let conditional = self.compile_any_kind(alphabet, false)?;
            tables = conditional.by_emission(&conditional.weights(TABLE_START_TIME)?);
        }
        let mut file = before.file.clone();
        if file.substitutions().next().is_none() {
            return Err(Error::model(format!("`{}` has no substitution to replace", self.name())));
        }
        let (code, mut renamed) = (file.genetic_code, Vec::new());
        let in_states =
            file.states.iter_mut().filter_map(|(name, state)| Some((name, state.substitution_mut()?)));
        for (name, old) in in_states.chain(file.emissions.iter_mut()) {
            if *old == Substitution::Identity {
                continue;
            }
            let is_rates = matches!(old, Substitution::Rates(_));
            if let Some(table) = tables.get(name).filter(|_| !is_rates) {
                let rows = table.flattened().chunks(alphabet.size()).map(<[f64]>::to_vec).collect();
                let table = format!("table_{}", name.replace(|letter: char| !letter.is_alphanumeric(), ""));
                provide(&mut file.parameters, &table, Parameter::Table(rows));
                *old = Substitution::Table(table);
                // A table has no equilibrium to draw from.
                renamed
                    .extend((!file.parameters.contains_key(name)).then(|| (name.clone(), "pi".to_owned())));
            } else {
                let new =
                    choose_process(choice, old, (alphabet, code), &mut file.parameters, &mut file.fixed)?;
                // Whatever shared the state's frequencies goes on doing so, though no one parameter holds them now.
                let is_computed =
                    new.frequencies().is_none_or(|_| new.is_on_codons()) && new.has_frequencies();
                let shared =
                    old.frequencies().filter(|_| is_computed && before.file.states.contains_key(name));
                renamed.extend(shared.map(|shared| (shared.to_owned(), name.clone())));
                *old = if is_rates { Substitution::Rates(Box::new(new)) } else { new };
            }
        }
        let mut needs_pi = false;
        for from in file.drawn_from() {
            if let Some((_, new)) = renamed.iter().find(|(old, _)| old == from) {
                (*from, needs_pi) = (new.clone(), needs_pi || is_table);
            }
        }
        if needs_pi {
            provide(
                &mut file.parameters,
                "pi",
                Parameter::Distribution(before.at(&before.values)?.frequencies()),
            );
        }

        let after = before.recompile(file.clone()).map_err(|error| {
            let cause = format!("the substitution `{choice}` does not suit the model: {}", error.message());
            Error::model(cause).with_source(error)
        })?;
        let uses = |model: &Compiled, index: usize| {
            model.blocks.iter().any(|block| block.owner == Owner::Parameter(index) && block.is_used())
        };
        for (index, name) in before.file.parameters.names().enumerate() {
            if uses(&before, index) && !uses(&after, index) {
                let mut without = file.clone();
                without.remove_parameter(name);
                // A definition may still mention it.
                if before.recompile(without.clone()).is_ok() {
                    file = without;
                }
            }
        }
        self.file = file;
        Ok(())
    }

    /// Chooses NCBI's genetic code with this number, for a model that reads genes base by base. A model of whole
    /// codons has its code in its [`Alphabet`].
    pub fn set_genetic_code(&mut self, number: u8) -> Result<()> {
        GeneticCode::numbered(number)?;
        if let Some(alphabet) = self.alphabet().filter(|alphabet| !alphabet.is_nucleotide()) {
            let cause =
                format!("the model's alphabet is {alphabet}, so it cannot take genetic code {number}");
            return if *alphabet == Alphabet::Codon(number) { Ok(()) } else { Err(Error::model(cause)) };
        }
        self.file.genetic_code = Some(number);
        Ok(())
    }
}
