//! Takes in the rows of file after file, and decides what must hold for all of them.
//!
//! Rows wait until there are enough to tell the alphabet by. After that, pairs are built as their rows arrive.

use indexmap::IndexSet;

use super::build::Builder;
use super::names::Species;
use super::pairing::are_plainly_pairs;
use super::{Dataset, Grouping, Pairing, ReadOptions, Times};
use crate::Result;
use crate::io::Text;
use crate::io::alignment::{Block, Kind};
use crate::seq::Alphabet;

/// The most bytes in a piece of a file, and how many pieces' worth the alphabet is told by.
const PIECE: usize = 2 << 20;
const PIECES_THAT_WAIT: usize = 8;

/// The rows of a file, or of a piece of one.
pub(crate) struct Source {
    /// Empty for BAM, but for its name.
    pub text: Text,
    pub kind: Kind,
    pub blocks: Vec<Block>,
    /// Set for the pieces of a file that can be cut only because it has this pairing.
    pub pairing: Option<Pairing>,
}

impl Source {
    fn format(&self) -> String {
        if self.blocks.iter().any(|block| block.loose_insertions) {
            "A3M".to_owned()
        } else {
            self.kind.to_string()
        }
    }
}

pub(crate) struct Intake<'a> {
    options: &'a ReadOptions,
    species: Species<'a>,
    waiting: Vec<Source>,
    waiting_bytes: usize,
    builder: Option<Builder<'a>>,
    /// Each file's name.
    pub files: Vec<String>,
    formats: IndexSet<String>,
    pub warnings: IndexSet<String>,
}

impl<'a> Intake<'a> {
    pub fn new(options: &'a ReadOptions) -> Result<Self> {
        options.alphabet.iter().try_for_each(Alphabet::validate)?;
        if let Times::Fixed(time) = options.times {
            crate::tree::check_time(time)?;
        }
        Ok(Self {
            options,
            species: Species::new(&options.species),
            waiting: Vec::new(),
            waiting_bytes: 0,
            builder: None,
            files: Vec::new(),
            formats: IndexSet::new(),
            warnings: IndexSet::new(),
        })
    }

    /// The bytes to read at once. Only pairs are built as they arrive, so other data come whole.
    pub fn piece(&self) -> Option<usize> {
        (self.options.grouping == Grouping::Pairs).then(|| (self.options.memory_limit / 100).clamp(64, PIECE))
    }

    /// The most bytes that may come at once. They take several times that: as text, rows, codes and columns.
    pub fn room(&self) -> usize {
        (self.options.memory_limit / 5).saturating_sub(self.waiting_bytes)
    }

    /// Takes rows that were read from so many `bytes`.
    pub fn add(&mut self, mut source: Source, bytes: usize) -> Result<()> {
        let warnings = source.blocks.iter().filter_map(|block| block.warning);
        self.warnings.extend(warnings.map(|warning| format!("{}: {warning}", source.text.name)));
        self.formats.insert(source.format());
        self.species.choose(&mut source);
        if let Some(builder) = &mut self.builder {
            return builder.add(&source);
        }
        self.waiting_bytes += bytes;
        self.waiting.push(source);
        let has_rows =
            || self.waiting.iter().flat_map(|own| &own.blocks).any(|block| !block.records.is_empty());
        if self.piece().is_some_and(|piece| self.waiting_bytes > PIECES_THAT_WAIT * piece) {
            // Rows of other species tell nothing.
            self.builder = has_rows().then(|| self.build_waiting()).transpose()?;
            (self.waiting, self.waiting_bytes) = (Vec::new(), 0);
        }
        Ok(())
    }

    fn build_waiting(&self) -> Result<Builder<'a>> {
        let (options, blocks) = (self.options, || self.waiting.iter().flat_map(|source| &source.blocks));
        let alphabet = options.alphabet.clone().unwrap_or_else(|| super::build::detect(blocks()));
        let makes_pairs = match options.grouping {
            Grouping::Pairs => true,
            Grouping::PairsOrFamilies => {
                options.pairing.is_some() || blocks().all(|block| are_plainly_pairs(&block.records))
            }
            Grouping::Families | Grouping::Sequences | Grouping::Sets(_) => false,
        };
        let mut builder = Builder::new(options, alphabet, makes_pairs)?;
        self.waiting.iter().try_for_each(|source| builder.add(source))?;
        Ok(builder)
    }

    /// `inputs` are as the user named them.
    pub fn finish(mut self, inputs: Vec<String>) -> Result<Dataset> {
        self.species
            .require_all_found()
            .map_err(|error| if let [only] = &self.files[..] { error.in_file(only) } else { error })?;
        let mut builder = self.builder.take().map_or_else(|| self.build_waiting(), Ok)?;
        let data = &mut builder.data;
        (data.inputs, data.files, data.formats) = (inputs, self.files.len(), self.formats);
        self.warnings.extend(data.warnings.drain(..));
        data.warnings.extend(self.warnings);
        builder.finish()
    }
}
