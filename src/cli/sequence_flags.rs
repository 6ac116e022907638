//! Flags for data that are single sequences.

use std::path::PathBuf;

use branchhmm::data::ReadOptions;
use branchhmm::{Alphabet, Dataset, Model, Result};
use clap::Args;

use super::Context;
use super::flags::{ALPHABETS, Setting, choice, gibibytes, setting};

/// What is known of the states.
#[derive(Args)]
pub struct LabelFlags {
    /// For a Generator of one sequence: known states, as BED intervals named by a group or a state
    #[arg(long, value_name = "FILE")]
    pub labels: Option<PathBuf>,
    /// The label of the residues in no interval [default: they may have any state]
    #[arg(long, value_name = "NAME", requires = "labels")]
    label_rest: Option<String>,
}

impl LabelFlags {
    pub fn apply(&self, data: &mut Dataset, context: &Context) -> Result<()> {
        if let Some(path) = &self.labels {
            context.console.warn(data.read_labels(path, self.label_rest.as_deref())?);
        }
        Ok(())
    }
}

#[derive(Args)]
#[command(next_help_heading = "Data")]
pub struct SequenceFlags {
    /// Files of sequences, folders of them, `-`, or a scenario, which is simulated on the spot
    #[arg(long, short, value_name = "D", num_args = 1.., required = true)]
    data: Vec<PathBuf>,
    #[command(flatten)]
    known: LabelFlags,
    /// Give a parameter a value; a distribution takes a list. Repeats
    #[arg(long, value_name = "NAME=VALUE", value_parser = setting)]
    set: Vec<Setting>,
    /// For a model that names none [default: told from the data]
    #[arg(long, value_name = "NAME", value_parser = choice(ALPHABETS))]
    alphabet: Option<Alphabet>,
    /// The memory that the data may take, in GiB [default: 8]
    #[arg(long, value_name = "GIB", value_parser = gibibytes)]
    memory_limit: Option<usize>,
}

impl SequenceFlags {
    pub fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        self.data.iter().chain(&self.known.labels)
    }

    pub fn memory_limit(&self) -> usize {
        self.memory_limit.unwrap_or(branchhmm::MEMORY_LIMIT)
    }

    /// Reads the data, and returns them with the model as the flags change it.
    pub fn load(&self, model: &Model, context: &Context) -> Result<(Model, Dataset)> {
        let mut reading = ReadOptions::for_model(model);
        reading.alphabet = self.alphabet.clone().or(reading.alphabet);
        (reading.seed, reading.memory_limit) = (context.seed, self.memory_limit());
        let mut data = Dataset::read(&self.data, &reading)?;
        context.console.say(format_args!("read {}", data.summary()));
        context.console.warn(data.warnings());
        self.known.apply(&mut data, context)?;
        let mut model = model.with_alphabet(data.alphabet())?;
        self.set.iter().try_for_each(|setting| model.set(&setting.name, &setting.values))?;
        Ok((model, data))
    }
}
