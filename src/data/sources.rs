//! Finds the files behind what the user named, and reads each into blocks of rows.

use std::path::{Path, PathBuf};

use super::ReadOptions;
use crate::error::{counted, shorten};
use crate::io::alignment::sam::{self, Reference};
use crate::io::alignment::{Block, Kind};
use crate::io::ron_file::kind_of;
use crate::io::{Bytes, Text};
use crate::seq::Alphabet;
use crate::simulate::{Record, Scenario};
use crate::{Error, Result};

/// In a folder, a file with one of these endings must be data. Others are read if they look like it.
const DATA_ENDINGS: &str = "fa fasta fas fna faa afa mfa fsa tfa afasta a2m a3m sto stk sth stockholm aln clw phy phylip maf axt sam bam";

/// Files that are expected beside data, and are passed over without a word.
const COMPANION_ENDINGS: &str =
    "ron md nwk newick tre tree json tsv bed bedgraph html svg dot gv fai bai csi bak orig swp tmp";

const COMPRESSED_ENDINGS: &str = "gz bgz bz2 xz zst";

pub(super) struct Source {
    /// Empty for BAM, but for its name.
    pub text: Text,
    pub kind: Kind,
    pub blocks: Vec<Block>,
}

impl Source {
    pub fn format(&self) -> String {
        if self.blocks.iter().any(|block| block.loose_insertions) {
            "A3M".to_owned()
        } else {
            self.kind.to_string()
        }
    }
}

pub(super) struct Sources<'a> {
    pub options: &'a ReadOptions,
    pub files: Vec<Source>,
    pub inputs: Vec<String>,
    pub warnings: Vec<String>,
    /// For each input, the simulation that made all of it.
    simulations: Vec<Option<Record>>,
    reference: Option<Reference>,
    /// The bytes read so far.
    size: usize,
}

fn is_among(ending: &str, endings: &str) -> bool {
    endings.split(' ').any(|own| own == ending)
}

/// In lower case, and without that of any compression.
fn ending(name: &str) -> String {
    let lower = name.to_lowercase();
    let own = lower.rsplit('.').find(|ending| !is_among(ending, COMPRESSED_ENDINGS));
    own.filter(|_| name.contains('.')).unwrap_or_default().to_owned()
}

/// Whether a file of this name is looked into when its folder is read. Trees, models and reports are not.
pub fn may_be_data(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let is_aside =
        name.starts_with(['.', '#']) || name.ends_with('~') || name.to_lowercase().starts_with("readme");
    !is_aside && !is_among(&ending(&name), COMPANION_ENDINGS)
}

impl<'a> Sources<'a> {
    pub fn new(options: &'a ReadOptions) -> Result<Self> {
        options.alphabet.iter().try_for_each(Alphabet::validate)?;
        let mut sources = Self {
            options,
            files: Vec::new(),
            inputs: Vec::new(),
            warnings: Vec::new(),
            simulations: Vec::new(),
            reference: None,
            size: 0,
        };
        if let Some(path) = &options.reference {
            // A reference is held about twice over, which is less than data are.
            let bytes = Bytes::read(path, options.memory_limit / 2).map_err(advise_on_size)?;
            sources.reference = Some(Reference::new(&Text::decode(bytes)?)?);
        }
        Ok(sources)
    }

    /// Data take several times their size in memory: as text, as rows, as codes and as columns.
    fn read(&self, path: &Path) -> Result<Bytes> {
        Bytes::read(path, (self.options.memory_limit / 5).saturating_sub(self.size)).map_err(advise_on_size)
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
        let bytes = self.read(path)?;
        if sam::is_bam(&bytes) {
            self.add_bam(&bytes)?;
        } else {
            let text = Text::decode(bytes)?;
            match kind_of(&text) {
                Some("Scenario") => {
                    return self.add_scenario(Scenario::parse(text, path.parent().unwrap_or(path))?, &name);
                }
                Some("Model") => {
                    return Err(Error::new("this is a model, not data")
                        .in_file(&name)
                        .with_help("give it to `--model`"));
                }
                _ => self.add_text(text)?,
            }
        }
        // A simulated file named by itself has its record beside it.
        let record = path.parent().and_then(|folder| Record::read(folder).ok().flatten());
        self.simulations.push(record.filter(|record| lists(record, path)));
        self.inputs.push(name);
        Ok(())
    }

    pub fn add_text(&mut self, text: Text) -> Result<()> {
        let (kind, _) = Kind::detect(&text).ok_or_else(|| Kind::unknown(&text))?;
        self.size += text.content.len();
        if let (Kind::Sam, Some(reference)) = (kind, &self.reference) {
            let reads = reference.read_sam(&text)?;
            self.add_reads(text, kind, reads);
        } else {
            let blocks = kind.parse(&text, self.options.alphabet.as_ref().map_or("", Alphabet::letters))?;
            let warnings: indexmap::IndexSet<&str> =
                blocks.iter().filter_map(|block| block.warning).collect();
            self.warnings.extend(warnings.iter().map(|warning| format!("{}: {warning}", text.name)));
            self.files.push(Source { text, kind, blocks });
        }
        Ok(())
    }

    fn add_bam(&mut self, bytes: &Bytes) -> Result<()> {
        let reads =
            self.reference.as_ref().ok_or_else(|| sam::needs_reference(&bytes.name))?.read_bam(bytes)?;
        self.size += bytes.content.len();
        self.add_reads(Text::new(&bytes.name, ""), Kind::Bam, reads);
        Ok(())
    }

    fn add_reads(&mut self, text: Text, kind: Kind, reads: sam::Reads) {
        if reads.skipped > 0 {
            self.warnings.push(format!(
                "{}: left out {}: unmapped, secondary, failed or without a sequence",
                text.name,
                counted(reads.skipped, "read")
            ));
        }
        self.files.push(Source { text, kind, blocks: reads.blocks });
    }

    pub fn add_scenario(&mut self, mut scenario: Scenario, name: &str) -> Result<()> {
        self.options.seed.into_iter().for_each(|seed| scenario.set_seed(seed));
        let (files, record) = scenario.to_files((self.options.memory_limit / 5).saturating_sub(self.size))?;
        for content in files {
            self.add_text(Text { name: format!("simulation of {name}"), content })?;
        }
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
        let reference = self.options.reference.as_ref().and_then(|path| path.canonicalize().ok());
        let (before, mut skipped) = (self.files.len(), Vec::new());
        for path in paths {
            let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
            if !may_be_data(&path) || (reference.is_some() && path.canonicalize().ok() == reference) {
                continue;
            }
            if self.add_if_data(&path, is_among(&ending(&name), DATA_ENDINGS))? {
                record = record.filter(|record| lists(record, &path));
            } else {
                skipped.push(name);
            }
        }
        let folder = folder.display().to_string();
        if self.files.len() == before {
            return Err(Error::new("the folder holds no sequences or alignments").in_file(&folder));
        }
        if !skipped.is_empty() {
            self.warnings.push(format!(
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
        let bytes = self.read(path)?;
        if sam::is_bam(&bytes) {
            return self.add_bam(&bytes).map(|()| true);
        }
        match Text::decode(bytes) {
            // Any table of numbers starts as PHYLIP does, so that is believed only if the rest fits.
            Ok(text) if !must_be && Kind::detect(&text) == Some((Kind::Phylip, false)) => {
                Ok(self.add_text(text).is_ok())
            }
            Ok(text) if must_be || Kind::detect(&text).is_some_and(|(_, titled)| !titled) => {
                self.add_text(text).map(|()| true)
            }
            Err(error) if must_be => Err(error),
            _ => Ok(false),
        }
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

fn advise_on_size(error: Error) -> Error {
    if error.message().contains("limit") {
        error.with_help("use part of the data, or raise `--memory-limit`")
    } else {
        error
    }
}

fn lists(record: &Record, path: &Path) -> bool {
    record.files.iter().any(|name| path.file_name() == Some(name.as_ref()))
}
