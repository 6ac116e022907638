//! Makes a data set from whatever the user named: files, folders, standard input, or scenarios to simulate.

mod sources;

use std::path::Path;

use self::sources::Sources;
use crate::data::{Dataset, Grouping, ReadOptions};
use crate::io::Text;
use crate::simulate::Scenario;
use crate::{Model, Result};

impl Dataset {
    /// Reads files, folders of them, standard input (`-`) and scenarios, which are simulated.
    /// `docs/data.md` lists the formats.
    pub fn read(inputs: &[impl AsRef<Path>], options: &ReadOptions) -> Result<Self> {
        let mut sources = Sources::new(options)?;
        inputs.iter().try_for_each(|input| sources.add_path(input.as_ref()))?;
        sources.finish()
    }

    /// Reads the text of one file, in any of the text formats.
    pub fn from_text(text: &str, options: &ReadOptions) -> Result<Self> {
        let mut sources = Sources::new(options)?;
        sources.add_text(Text::new("text", text))?;
        sources.finish()
    }

    /// Simulates a scenario.
    pub fn simulate(scenario: &Scenario, options: &ReadOptions) -> Result<Self> {
        let mut sources = Sources::new(options)?;
        sources.add_scenario(scenario.clone(), scenario.name())?;
        sources.finish()
    }
}

impl ReadOptions {
    /// The defaults, with the model's alphabet and the records that it takes.
    pub fn for_model(model: &Model) -> Self {
        let grouping = match model.sequences() {
            None | Some(2) => Grouping::Pairs,
            Some(1) => Grouping::Sequences,
            Some(sequences) => Grouping::Sets(sequences),
        };
        Self { alphabet: model.alphabet().cloned(), grouping, ..Self::default() }
    }
}
