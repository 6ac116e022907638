//! Holds chunks back until there are enough rows to detect the alphabet, and then passes them to the builder.

use indexmap::IndexSet;

use super::Chunk;
use super::builder::Builder;
use super::row_names::SpeciesFilter;
use crate::Result;
use crate::data::pairing::are_plainly_pairs;
use crate::data::{Dataset, Grouping, ReadOptions, Records, Times};
use crate::seq::Alphabet;

/// The most bytes in a piece of a file, and how many pieces the alphabet is detected from.
const PIECE_BYTES: usize = 2 << 20;
const PIECES_THAT_WAIT: usize = 8;

pub(crate) struct Buffer<'a> {
    options: &'a ReadOptions,
    species: SpeciesFilter<'a>,
    waiting: Vec<Chunk>,
    waiting_bytes: usize,
    builder: Option<Builder<'a>>,

    pub files: Vec<String>,
    formats: IndexSet<String>,
    pub warnings: IndexSet<String>,
}

impl<'a> Buffer<'a> {
    pub fn new(options: &'a ReadOptions) -> Result<Self> {
        options.alphabet.iter().try_for_each(Alphabet::validate)?;
        if let Times::Fixed(time) = options.times {
            crate::tree::check_time(time)?;
        }
        Ok(Self {
            options,
            species: SpeciesFilter::new(&options.species),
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
        let bytes = (self.options.memory_limit / 100).clamp(64, PIECE_BYTES);
        (self.options.grouping == Grouping::Pairs).then_some(bytes)
    }

    /// The most bytes that may be read at once. They take several times that in memory: as text, rows, codes and columns.
    pub fn spare_bytes(&self) -> usize {
        (self.options.memory_limit / 5).saturating_sub(self.waiting_bytes)
    }

    /// Takes a chunk that was parsed from this many `bytes`.
    pub fn add(&mut self, mut chunk: Chunk, bytes: usize) -> Result<()> {
        let warnings = chunk.blocks.iter().flat_map(|block| &block.warnings);
        self.warnings.extend(warnings.map(|warning| format!("{}: {warning}", chunk.text.name)));
        self.formats.insert(chunk.format_name());
        self.species.apply(&mut chunk);
        if let Some(builder) = &mut self.builder {
            return builder.add(&chunk);
        }
        self.waiting_bytes += bytes;
        self.waiting.push(chunk);
        let has_rows = || self.waiting.iter().flat_map(Chunk::rows).next().is_some();
        if self.piece().is_some_and(|piece| self.waiting_bytes > PIECES_THAT_WAIT * piece) {
            // The species filter may have left no rows to detect the alphabet from.
            self.builder = has_rows().then(|| self.build_waiting()).transpose()?;
            (self.waiting, self.waiting_bytes) = (Vec::new(), 0);
        }
        Ok(())
    }

    fn build_waiting(&self) -> Result<Builder<'a>> {
        let (options, rows) = (self.options, self.waiting.iter().flat_map(Chunk::rows));
        let declared = self.waiting.iter().any(Chunk::is_said_to_be_protein).then_some(Alphabet::Protein);
        let alphabet = options.alphabet.clone().or(declared).unwrap_or_else(|| Alphabet::detect(rows));
        let mut blocks = self.waiting.iter().flat_map(|chunk| &chunk.blocks);
        let look_like_pairs =
            options.pairing.is_some() || blocks.all(|block| are_plainly_pairs(&block.records));
        let records = match options.grouping {
            Grouping::Pairs => Records::Pairs(Vec::new()),
            Grouping::PairsOrFamilies if look_like_pairs => Records::Pairs(Vec::new()),
            Grouping::Sequences => Records::Sequences(Vec::new()),
            _ => Records::Families(Vec::new()),
        };
        let mut builder = Builder::new(options, Dataset::new(alphabet, records, options.times))?;
        self.waiting.iter().try_for_each(|chunk| builder.add(chunk))?;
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
