//! Finds the files behind what the user named.

use std::path::{Path, PathBuf};

use crate::data::{
    Dataset, Pairing, ReadOptions, Reader, Simulation, Source, begins_as_data, may_be_data, must_be_data,
    whole,
};
use crate::io::alignment::Kind;
use crate::io::ron_file::kind_of;
use crate::io::{Stream, Text};
use crate::simulate::Scenario;
use crate::text::shorten;
use crate::{Error, Result};

pub(super) struct Sources<'a> {
    options: &'a ReadOptions,
    reader: Reader<'a>,
    inputs: Vec<String>,
    /// For each input, the simulation that made all of it.
    simulations: Vec<Option<Simulation>>,
}

impl<'a> Sources<'a> {
    pub fn new(options: &'a ReadOptions) -> Result<Self> {
        Ok(Self { options, reader: Reader::new(options)?, inputs: Vec::new(), simulations: Vec::new() })
    }

    pub fn finish(self) -> Result<Dataset> {
        let simulation = self.simulation();
        let mut data = self.reader.intake.finish(self.inputs)?;
        data.simulation = simulation;
        Ok(data)
    }

    pub fn add_path(&mut self, path: &Path) -> Result<()> {
        let name = path.display().to_string();
        if path.is_dir() {
            self.inputs.push(name);
            return self.add_folder(path);
        }
        let bare = name.strip_suffix(".ron").unwrap_or(&name);
        if !path.exists() && Scenario::built_in().any(|(own, _)| own == bare) {
            return self.add_scenario(Scenario::load(path)?, &name);
        }
        let mut stream = Stream::open(path)?;
        if !self.reader.add_in_pieces(&mut stream, true)? {
            let text = Text::decode(whole(stream, self.reader.intake.room())?)?;
            match kind_of(&text) {
                Some("Scenario") => {
                    return self.add_scenario(Scenario::parse(text, path.parent().unwrap_or(path))?, &name);
                }
                Some("Model") => {
                    return Err(Error::data("this is a model, not data")
                        .in_file(&name)
                        .with_help("give it to [`Model::load`]"));
                }
                Some("Shard") => {
                    return Err(Error::data("these are counts, not data")
                        .in_file(&name)
                        .with_help("give them to [`fit::step`]"));
                }
                _ => self.reader.add_whole(text)?,
            }
        }
        // A simulated file named by itself has its record beside it.
        let record = path.parent().and_then(|folder| Simulation::read(folder).ok().flatten());
        self.simulations.push(record.filter(|record| lists(record, path)));
        self.inputs.push(name);
        Ok(())
    }

    pub fn add_text(&mut self, text: Text) -> Result<()> {
        self.inputs.push(text.name.clone());
        self.reader.add_whole(text)
    }

    pub fn add_scenario(&mut self, mut scenario: Scenario, name: &str) -> Result<()> {
        self.options.seed.into_iter().for_each(|seed| scenario.set_seed(seed));
        let (reader, mut lines_above) = (&mut self.reader, 0);
        let piece = reader.intake.piece().filter(|_| reader.may_cut_pairs()).unwrap_or(usize::MAX);
        let record = scenario.to_texts((piece, reader.intake.room()), |content, goes_on| {
            let pairing = (goes_on || lines_above > 0).then_some(Pairing::Consecutive);
            let text = Text { name: format!("simulation of {name}"), content, lines_above };
            lines_above = if goes_on { lines_above + text.content.lines().count() } else { 0 };
            let source = reader.parse(text, Kind::Fasta)?;
            reader.add(Source { pairing, ..source }, goes_on)
        })?;
        self.inputs.push(format!("simulated {}", record.summary));
        self.simulations.push(Some(record));
        Ok(())
    }

    fn add_folder(&mut self, folder: &Path) -> Result<()> {
        let entries =
            std::fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
        let mut paths: Vec<PathBuf> = entries.map_err(|cause| Error::io("read", folder, cause))?;
        paths.sort();
        let mut record = Simulation::read(folder).unwrap_or_else(|error| {
            self.reader.intake.warnings.insert(format!("the true values are not shown: {error}"));
            None
        });
        let reference = self.options.reference.as_ref().and_then(|path| path.canonicalize().ok());
        let (before, mut skipped) = (self.reader.intake.files.len(), Vec::new());
        for path in paths {
            let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
            if !may_be_data(&path) || (reference.is_some() && path.canonicalize().ok() == reference) {
                continue;
            }
            if self.add_if_data(&path, must_be_data(&name))? {
                record = record.filter(|record| lists(record, &path));
            } else {
                skipped.push(name);
            }
        }
        let folder = folder.display().to_string();
        if self.reader.intake.files.len() == before {
            return Err(Error::data("the folder holds no sequences or alignments").in_file(&folder));
        }
        if !skipped.is_empty() {
            self.reader.intake.warnings.insert(format!(
                "{folder}: skipped what is not a file of sequences: {}",
                shorten(&skipped.join(", "), 200)
            ));
        }
        self.simulations.push(record);
        Ok(())
    }

    /// Returns whether the file was data. Unless it `must_be`, it has to show that on its first line.
    fn add_if_data(&mut self, path: &Path, must_be: bool) -> Result<bool> {
        if path.is_dir() || !(must_be || path.is_file()) {
            return Ok(false);
        }
        let mut stream = Stream::open(path)?;
        if self.reader.add_in_pieces(&mut stream, must_be)? {
            return Ok(true);
        }
        if !must_be && !begins_as_data(&stream) {
            return Ok(false);
        }
        match Text::decode(whole(stream, self.reader.intake.room())?) {
            // Any table of numbers starts as PHYLIP does, so that is believed only if the rest fits.
            Ok(text) if !must_be && Kind::detect(&text) == Some((Kind::Phylip, false)) => {
                let source = self.reader.parse(text, Kind::Phylip);
                source.map_or(Ok(false), |source| self.reader.add(source, false).map(|()| true))
            }
            Ok(text) => self.reader.add_whole(text).map(|()| true),
            Err(error) if must_be => Err(error),
            Err(_) => Ok(false),
        }
    }

    /// The record of the inputs' true values, if they all have the same ones.
    fn simulation(&self) -> Option<Simulation> {
        let first = self.simulations.first()?.as_ref()?;
        self.simulations
            .iter()
            .all(|record| record.as_ref().is_some_and(|record| record.truth == first.truth))
            .then(|| first.clone())
    }
}

fn lists(record: &Simulation, path: &Path) -> bool {
    record.files.iter().any(|name| path.file_name() == Some(name.as_ref()))
}
