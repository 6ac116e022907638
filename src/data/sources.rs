//! Finds the FASTA texts behind what the user named.

use std::path::{Path, PathBuf};

use super::ReadOptions;
use crate::io::ron_file::kind_of;
use crate::io::{Text, fasta};
use crate::simulate::{Record, Scenario};
use crate::{Error, Result};

/// In a folder, a file with one of these endings must be FASTA. Others are read if they look like it.
const FASTA_ENDINGS: [&str; 10] = ["fa", "fasta", "fas", "fna", "faa", "afa", "mfa", "fsa", "tfa", "afasta"];

/// Files that are expected beside data, and are passed over without a word.
const COMPANION_ENDINGS: [&str; 9] = ["ron", "md", "nwk", "newick", "tre", "tree", "json", "tsv", "html"];

pub(super) struct Source {
    pub text: Text,
    /// Whether the user named it, rather than its folder.
    pub named: bool,
}

#[derive(Default)]
pub(super) struct Sources {
    pub files: Vec<Source>,
    pub inputs: Vec<String>,
    pub warnings: Vec<String>,
    /// For each input, the simulation that made all of it.
    simulations: Vec<Option<Record>>,
}

impl Sources {
    pub fn of_text(text: Text) -> Self {
        Self { inputs: vec![text.name.clone()], files: vec![Source { text, named: true }], ..Self::default() }
    }

    pub fn add_path(&mut self, path: &Path, options: &ReadOptions) -> Result<()> {
        let name = path.display().to_string();
        if path.is_dir() {
            self.inputs.push(name);
            return self.add_folder(path);
        }
        let bare = name.strip_suffix(".ron").unwrap_or(&name);
        if !path.exists() && Scenario::built_in().any(|(own, _)| own == bare) {
            return self.add_scenario(Scenario::load(path)?, &name, options);
        }
        let text = Text::read(path)?;
        match kind_of(&text) {
            Some("Scenario") => {
                self.add_scenario(Scenario::parse(text, path.parent().unwrap_or(path))?, &name, options)
            }
            Some("Model") => {
                Err(Error::new("this is a model, not data").in_file(&name).with_help("give it to `--model`"))
            }
            _ => {
                // A simulated file named by itself has its record beside it.
                let record = path.parent().and_then(|folder| Record::read(folder).ok().flatten());
                self.simulations.push(record.filter(|record| lists(record, path)));
                self.inputs.push(name);
                self.files.push(Source { text, named: true });
                Ok(())
            }
        }
    }

    pub fn add_scenario(&mut self, mut scenario: Scenario, name: &str, options: &ReadOptions) -> Result<()> {
        options.seed.into_iter().for_each(|seed| scenario.set_seed(seed));
        let (files, record) = scenario.to_files()?;
        let label = format!("simulation of {name}");
        self.files.extend(
            files
                .into_iter()
                .map(|content| Source { text: Text { name: label.clone(), content }, named: true }),
        );
        self.inputs.push(format!("simulated {}", record.summary));
        self.simulations.push(Some(record));
        Ok(())
    }

    fn add_folder(&mut self, folder: &Path) -> Result<()> {
        let entries =
            std::fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
        let mut paths: Vec<PathBuf> = entries.map_err(|cause| Error::io("read", folder, &cause))?;
        paths.sort();
        let mut record = Record::read(folder).unwrap_or_else(|error| {
            self.warnings.push(format!("the true values are not shown: {error}"));
            None
        });
        let (before, mut skipped) = (self.files.len(), Vec::new());
        for path in paths {
            let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
            let ending = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
            let is_readme = name.to_uppercase().starts_with("README");
            if name.starts_with('.')
                || name.ends_with('~')
                || is_readme
                || COMPANION_ENDINGS.contains(&&*ending)
            {
                continue;
            }
            let text = match FASTA_ENDINGS.contains(&&*ending) && !path.is_dir() {
                true => Some(Text::read(&path)?),
                false => {
                    path.is_file().then(|| Text::read(&path).ok()).flatten().filter(fasta::starts_with_record)
                }
            };
            match text {
                Some(text) => {
                    record = record.filter(|record| lists(record, &path));
                    self.files.push(Source { text, named: false });
                }
                None => skipped.push(name),
            }
        }
        let folder = folder.display().to_string();
        if self.files.len() == before {
            return Err(Error::new("the folder holds no FASTA file").in_file(&folder));
        }
        if !skipped.is_empty() {
            self.warnings.push(format!(
                "{folder}: skipped what is not a FASTA file: {}",
                crate::error::shorten(&skipped.join(", "), 200)
            ));
        }
        self.simulations.push(record);
        Ok(())
    }

    /// The record of the inputs' true values, if they all have the same ones.
    pub fn simulation(&self) -> Option<Record> {
        let first = self.simulations.first()?.as_ref()?;
        self.simulations
            .iter()
            .all(|record| record.as_ref().is_some_and(|record| record.truth == first.truth))
            .then(|| first.clone())
    }
}

fn lists(record: &Record, path: &Path) -> bool {
    record.files.iter().any(|name| path.file_name() == Some(name.as_ref()))
}
