//! From blocks of rows to a data set: one alphabet, coded residues, and pairs or families.

use std::collections::HashSet;
use std::mem::take;
use std::sync::Arc;

use super::intake::Source;
use super::names::NamedTree;
use super::pair::{Pair, Rows, Sequence};
use super::pairing::are_plainly_pairs;
use super::spill::SpillWriter;
use super::{Dataset, Family, Grouping, Pairing, Placement, ReadOptions, Records, Times};
use crate::io::Text;
use crate::io::alignment::{Block, Kind, Record};
use crate::seq::{Alphabet, Codes, is_gap};
use crate::text::{counted, size};
use crate::{Error, Result};

/// Pairs go on the shelf once those in memory take this many bytes, or a quarter of the memory limit.
const MOST_HELD: usize = 128 << 20;

/// About what a pair takes beside its residues, if it is held. On the shelf it takes less, even with its results.
const PAIR_BYTES: usize = 500;

pub(super) fn detect<'a>(blocks: impl Iterator<Item = &'a Block>) -> Alphabet {
    Alphabet::detect(blocks.flat_map(|block| &block.records).map(|record| &record.row[..]))
}

pub(super) struct Builder<'a> {
    options: &'a ReadOptions,
    makes_pairs: bool,
    codes: Codes,
    /// The tree that the user gave.
    guide: Option<NamedTree>,
    pub data: Dataset,
    pairs: Vec<Pair>,
    families: Vec<Family>,
    /// The rows that are in no pair.
    unpaired: usize,
    /// The rows whose leaf an earlier row of their block had taken.
    paralogues: usize,
    /// About how many bytes the pairs in memory take.
    held: usize,
    spill_writer: Option<SpillWriter>,
    has_maf: bool,
    /// The error to give if the first row that was left alone stays the only one.
    lone_row: Option<Error>,
}

impl<'a> Builder<'a> {
    pub fn new(options: &'a ReadOptions, alphabet: Alphabet, makes_pairs: bool) -> Result<Self> {
        Ok(Self {
            options,
            makes_pairs,
            codes: Codes::new(&alphabet),
            guide: options.tree.as_ref().map(|path| NamedTree::new(&Text::read(path)?)).transpose()?,
            data: Dataset::empty(alphabet, options.times),
            pairs: Vec::new(),
            families: Vec::new(),
            unpaired: 0,
            paralogues: 0,
            held: 0,
            spill_writer: None,
            has_maf: false,
            lone_row: None,
        })
    }

    pub fn add(&mut self, source: &Source) -> Result<()> {
        self.data.aligned =
            self.data.aligned || source.blocks.iter().any(|block| block.aligned || block.has_gaps());
        self.has_maf |= source.kind == Kind::Maf;
        let looks_like = detect(source.blocks.iter());
        // Nucleotides are all letters of the protein alphabet, so they would be misread in silence.
        let rows = source.blocks.iter().flat_map(|block| &block.records).flat_map(|record| &record.row);
        if self.data.alphabet == Alphabet::Protein
            && looks_like.is_nucleotide()
            && source.text.lines_above == 0
            && rows.filter(|&&letter| !is_gap(letter)).nth(40).is_some()
        {
            if self.options.alphabet.is_none() {
                let error =
                    Error::data(format!("this file is {looks_like}, but the rest of the data are protein"))
                        .in_file(&source.text.name);
                return Err(
                    error.with_help("read them apart, or use [`alphabet = protein`] if it is protein")
                );
            }
            self.data
                .warnings
                .push(format!("{} looks like {looks_like}, but is read as protein", source.text.name));
        }
        let file: Arc<str> = source.text.name.as_str().into();
        for block in &source.blocks {
            if block.records.len() < if self.makes_pairs { 2 } else { 1 } {
                self.unpaired += block.records.len();
                if let (None, [only]) = (&self.lone_row, &block.records[..]) {
                    let cause = format!("`{}` is the only sequence here, and a pair needs two", only.name);
                    self.lone_row = Some(source.text.at_line(only.line, Error::data(cause)));
                }
                continue;
            }
            let encode = |record| self.encode(record, &source.text, &file, &looks_like).map(Arc::new);
            let sequences = block.records.iter().map(encode).collect::<Result<Vec<_>>>()?;
            if self.makes_pairs {
                self.add_pairs(block, source, &sequences)?;
            } else if self.options.grouping == Grouping::Sequences {
                let alone = |sequence| Family { sequences: vec![sequence], columns: None, placement: None };
                self.families.extend(sequences.into_iter().map(alone));
            } else if let Grouping::Sets(size) = self.options.grouping {
                self.add_sets(block, source, &sequences, size)?;
            } else {
                self.add_family(block, source, &sequences)?;
            }
        }
        Ok(())
    }

    fn add_sets(
        &mut self,
        block: &Block,
        source: &Source,
        sequences: &[Arc<Sequence>],
        size: usize,
    ) -> Result<()> {
        if !sequences.len().is_multiple_of(size) {
            let cause = format!(
                "here are {}, which do not make sets of {size}",
                counted(sequences.len(), "sequence")
            );
            return Err(source.text.at_line(block.records[0].line, Error::data(cause)));
        }
        for (records, sequences) in block.records.chunks(size).zip(sequences.chunks(size)) {
            if self.options.times == Times::Recorded {
                records[size - 1].time(&source.text)?;
            }
            self.add_family(&Block { records: records.to_vec(), newick: None, ..*block }, source, sequences)?;
        }
        Ok(())
    }

    fn add_family(&mut self, block: &Block, source: &Source, sequences: &[Arc<Sequence>]) -> Result<()> {
        let mut embedded =
            if self.guide.is_none() { NamedTree::embedded(block, &source.text)? } else { None };
        let (mut rows, mut placement) = ((0..sequences.len()).collect::<Vec<_>>(), None);
        if let Some(guide) = self.guide.as_mut().or(embedded.as_mut()) {
            let (leaves, mut taken) = (guide.leaves(block, source)?, HashSet::new());
            rows.retain(|&row| taken.insert(leaves[row]));
            let leaves = rows.iter().map(|&row| leaves[row]).collect();
            placement = Some(Placement { tree: guide.tree.clone(), leaves });
        }
        embedded
            .iter()
            .filter(|_| self.options.species.is_empty())
            .try_for_each(NamedTree::require_all_found)?;
        self.paralogues += sequences.len() - rows.len();
        self.families.push(Family {
            sequences: rows.iter().map(|&row| sequences[row].clone()).collect(),
            columns: block.places().map(|mut all| rows.iter().map(|&row| take(&mut all[row])).collect()),
            placement,
        });
        Ok(())
    }

    fn add_pairs(&mut self, block: &Block, source: &Source, sequences: &[Arc<Sequence>]) -> Result<()> {
        let (options, text, records) = (self.options, &source.text, &block.records);
        if options.refuse_families && options.pairing.is_none() && !are_plainly_pairs(records) {
            let error =
                Error::data(format!("here are {} sequences, and only pairs can be aligned", records.len()));
            return Err(text.at_line(records[0].line, error).with_help(
                "say which pairs with [`pairing = consecutive`], `cherries`, `all` or `reference`",
            ));
        }
        let is_partial = !options.species.is_empty();

        let mut embedded = if self.guide.is_none() { NamedTree::embedded(block, text)? } else { None };
        let tree = self
            .guide
            .as_mut()
            .or(embedded.as_mut())
            .map(|guide| guide.leaves(block, source).map(|leaves| (&*guide, leaves)))
            .transpose()?;
        let distance = tree
            .as_ref()
            .map(|(guide, leaves)| |a: usize, b: usize| guide.distances.between(leaves[a], leaves[b]));

        let pairing = options.pairing.or(source.pairing).unwrap_or_else(|| Pairing::detect(block));
        let earlier = self.held + self.pairs.len() * PAIR_BYTES;
        let memory = earlier.saturating_add(pairing.memory(records.len(), records[0].row.len()));
        if memory > options.memory_limit {
            let cause = format!(
                "pairing these {} sequences brings the data to {}, and the limit is {}",
                records.len(),
                size(memory),
                size(options.memory_limit)
            );
            return Err(text.at_line(records[0].line, Error::data(cause)).with_help(match pairing {
                Pairing::All | Pairing::Cherries => {
                    "use [`pairing = reference`] or fewer sequences, or raise [`memory_limit`]"
                }
                _ => "raise [`memory_limit`], or count the data in shards",
            }));
        }
        let indices = pairing.pairs(block, text, distance.as_ref().map(|distance| distance as _))?;
        let has_lengths = tree.as_ref().is_some_and(|(guide, _)| guide.distances.has_lengths);
        let first_family = self.pairs.last().map_or(0, |pair| pair.family + 1);
        for (number, &(above, below)) in indices.iter().enumerate() {
            let from_tree = distance.as_ref().filter(|_| has_lengths).map(|distance| distance(above, below));
            let time = match options.times {
                // Two rows of one species are paralogues, whose distance a species tree does not give.
                Times::Recorded => records[below]
                    .time(text)?
                    .or(from_tree.filter(|&time| time > 0.0 || source.kind != Kind::Maf)),
                Times::Estimated => None,
                Times::Fixed(time) => Some(time.abs()),
            };
            let (ancestor, descendant) = (sequences[above].clone(), sequences[below].clone());
            let columns = block.columns(&records[above], &records[below]);
            let mut pair = Pair::new(Rows { ancestor, descendant, columns }, time);
            pair.family = first_family + if pairing == Pairing::Consecutive { number } else { 0 };
            pair.share = pairing.share(records.len());
            if self.spill_writer.is_none() && self.held > MOST_HELD.min(options.memory_limit / 4) {
                self.spill_writer = Some(SpillWriter::new(self.codes.clone())?);
            }
            match &mut self.spill_writer {
                Some(spill_writer) => pair.spill(spill_writer)?,
                None => self.held += PAIR_BYTES + 3 * (pair.lengths[0] + pair.lengths[1]),
            }
            self.pairs.push(pair);
        }
        embedded.iter().filter(|_| !is_partial).try_for_each(NamedTree::require_all_found)?;
        // Two rows make the same pair by every rule, so the rule is worth naming only if it is the only one.
        self.data.pairings.extend((records.len() > 2 || options.pairing.is_some()).then_some(pairing));
        self.unpaired += if pairing == Pairing::Cherries { records.len() % 2 } else { 0 };
        Ok(())
    }

    fn encode(
        &self,
        record: &Record,
        text: &Text,
        file: &Arc<str>,
        looks_like: &Alphabet,
    ) -> Result<Sequence> {
        let (alphabet, letters) = (
            &self.data.alphabet,
            record.row.iter().copied().filter(|&letter| !is_gap(letter)).collect::<Vec<u8>>(),
        );
        if let Some(position) = letters.iter().position(|&letter| self.codes.code(letter).is_none()) {
            let letter = letters[position];
            let cause = format!(
                "`{}` has `{}` as residue {}, which is not in the {alphabet} alphabet",
                record.name,
                char::from(letter),
                position + 1
            );
            let help = match looks_like {
                Alphabet::Protein if alphabet.is_nucleotide() => {
                    "the file looks like protein: use a model for proteins, or one that names no alphabet, and do not mix it with DNA"
                }
                _ => "write `?` for a residue that is not known",
            };
            return Err(record.at_letter(text, letter, Error::data(cause)).with_help(help));
        }
        Ok(Sequence {
            name: record.name.clone(),
            header: record.header.clone(),
            codes: letters.iter().map(|&letter| self.codes.code(letter).unwrap_or_default()).collect(),
            letters,
            file: file.clone(),
            line: record.line,
            width: record.row.len(),
            time: record.written_time().and_then(|_| record.time(text).ok()?),
        })
    }

    pub fn finish(mut self) -> Result<Dataset> {
        self.spill_writer.map_or(Ok(()), SpillWriter::finish)?;
        self.data.records =
            if self.makes_pairs { Records::Pairs(self.pairs) } else { Records::Families(self.families) };
        if self.data.len() == 0 {
            return Err(self.lone_row.filter(|_| self.unpaired == 1).unwrap_or_else(|| {
                let causes = [&["the data hold no pair of sequences".to_owned()][..], &self.data.warnings];
                Error::data(causes.concat().join("; ")).in_file(&self.data.inputs.join(", "))
            }));
        }
        // A species tree may well be larger than the alignments at hand.
        let is_partial = !self.options.species.is_empty() || self.has_maf;
        self.guide.iter().filter(|_| !is_partial).try_for_each(NamedTree::require_all_found)?;
        if self.makes_pairs && self.guide.as_ref().is_some_and(|guide| !guide.distances.has_lengths) {
            self.data.warnings.push("the tree lacks branch lengths, so it only chooses the pairs".to_owned());
        }
        if self.unpaired > 0 {
            self.data
                .warnings
                .push(format!("left out {} with no partner", counted(self.unpaired, "sequence")));
        }
        if self.paralogues > 0 {
            let rows = counted(self.paralogues, "row");
            self.data.warnings.push(format!("left out {rows} whose species was already in the block"));
        }
        if self.makes_pairs && self.data.pairings.is_empty() {
            self.data.pairings.insert(Pairing::Consecutive);
        }
        Ok(self.data)
    }
}
