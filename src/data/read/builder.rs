//! Turns blocks of rows into records: it encodes the residues, forms pairs, and places families on their trees.

use std::collections::HashSet;
use std::mem::take;
use std::sync::Arc;

use indexmap::IndexSet;

use super::Chunk;
use super::screen::Screen;
use super::trees::Trees;
use crate::data::genes::{require_codons, split_codon};
use crate::data::pairing::are_plainly_pairs;
use crate::data::spill::SpillWriter;
use crate::data::{
    Dataset, Family, Grouping, Pair, Pairing, Placement, ReadOptions, Records, Rows, Sequence,
    SingleSequence, Times,
};
use crate::io::alignment::{Block, InputFormat, Record};
use crate::seq::{Alphabet, Codes, is_gap};
use crate::text::{counted, size};
use crate::{Error, Result};

/// Pairs go to the spill file once those in memory take this many bytes, or a quarter of the memory limit.
const MOST_RESIDENT_BYTES: usize = 128 << 20;

/// About what a pair in memory takes beside its residues. A spilled pair takes less, even with its results.
const PAIR_BYTES: usize = 500;

pub(super) struct Builder<'a> {
    options: &'a ReadOptions,
    codes: Codes,
    trees: Trees<'a>,
    pub data: Dataset,
    screen: Screen,
    unpaired: usize,
    /// The rows whose leaf an earlier row of their block had taken.
    paralogues: usize,
    /// About how many bytes the pairs in memory take.
    resident_bytes: usize,
    spill_writer: Option<SpillWriter>,
    /// The error to give if the data turn out to hold just one sequence.
    lone_row: Option<Error>,
}

impl<'a> Builder<'a> {
    pub fn new(options: &'a ReadOptions, data: Dataset) -> Result<Self> {
        Ok(Self {
            options,
            codes: Codes::new(data.alphabet()),
            trees: Trees::new(options)?,
            data,
            screen: Screen::default(),
            unpaired: 0,
            paralogues: 0,
            resident_bytes: 0,
            spill_writer: None,
            lone_row: None,
        })
    }

    pub fn add(&mut self, chunk: &Chunk) -> Result<()> {
        self.data.aligned =
            self.data.aligned || chunk.blocks.iter().any(|block| block.aligned || block.has_gaps());
        self.check_protein(chunk)?;
        let (file, least_rows) = (chunk.text.name.as_str().into(), 1 + usize::from(self.data.holds_pairs()));
        // The records are taken out, so that the builder can be borrowed while they grow.
        let mut records = std::mem::replace(&mut self.data.records, Records::Pairs(Vec::new()));
        for block in &chunk.blocks {
            if block.records.len() < least_rows {
                self.unpaired += block.records.len();
                if let (None, [only]) = (&self.lone_row, &block.records[..]) {
                    let cause = format!("`{}` is the only sequence here, and a pair needs two", only.name);
                    self.lone_row = Some(chunk.text.at_line(only.line, Error::data(cause)));
                }
                continue;
            }
            let encode = |record| self.encode(record, chunk, &file).map(Arc::new);
            let sequences = block.records.iter().map(encode).collect::<Result<Vec<_>>>()?;
            match (&mut records, self.options.grouping) {
                (Records::Pairs(pairs), _) => self.add_pairs(pairs, block, chunk, &sequences)?,
                (Records::Families(all), Grouping::Sets(size)) => {
                    all.extend(self.sets(block, chunk, &sequences, size)?)
                }
                (Records::Families(all), _) => {
                    let is_missing = self.screened(chunk, &sequences, &block.records);
                    all.extend(self.family(block, chunk, &sequences, &is_missing)?)
                }
                (Records::Sequences(all), _) => {
                    let keeps_all = chunk.is_simulated || self.options.keep_empty;
                    let present = sequences
                        .into_iter()
                        .filter(|sequence| keeps_all || !self.screen.is_all_gaps(sequence));
                    all.extend(present.map(SingleSequence::unlabelled))
                }
            }
        }
        self.data.records = records;
        Ok(())
    }

    /// Checks the strands of some relatives, and returns which of them are missing data.
    fn screened(&mut self, chunk: &Chunk, relatives: &[Arc<Sequence>], records: &[Record]) -> Vec<bool> {
        if !chunk.is_simulated && !chunk.format.gives_strands() && self.data.alphabet().is_nucleotide() {
            self.screen.check_strands(relatives, records);
        }
        match chunk.is_simulated || self.options.keep_empty {
            true => vec![false; relatives.len()],
            false => self.screen.missing_rows(relatives, &self.codes),
        }
    }

    /// Nucleotides are all letters of the protein alphabet, so a file of them would be misread in silence.
    fn check_protein(&mut self, chunk: &Chunk) -> Result<()> {
        let is_long = || chunk.rows().flatten().filter(|&&letter| !is_gap(letter)).nth(40).is_some();
        if *self.data.alphabet() != Alphabet::Protein || chunk.text.lines_above > 0 || !is_long() {
            return Ok(());
        }
        let (file, apparent) = (&chunk.text.name, Alphabet::detect(chunk.rows()));
        if apparent.is_nucleotide() && self.options.alphabet.is_none() && !chunk.is_said_to_be_protein() {
            let cause = format!("this file is {apparent}, but the rest of the data are protein");
            let help = "read them apart, or use [`alphabet = protein`] if it is protein";
            return Err(Error::data(cause).in_file(file).with_help(help));
        } else if apparent.is_nucleotide() {
            self.data.warnings.push(format!("{file} looks like {apparent}, but is read as protein"));
        }
        Ok(())
    }

    fn sets(
        &mut self,
        block: &Block,
        chunk: &Chunk,
        sequences: &[Arc<Sequence>],
        size: usize,
    ) -> Result<Vec<Family>> {
        if !sequences.len().is_multiple_of(size) {
            let count = counted(sequences.len(), "sequence");
            let cause = format!("here are {count}, which do not make sets of {size}");
            return Err(chunk.text.at_line(block.records[0].line, Error::data(cause)));
        }
        let set = |(records, sequences): (&[Record], _)| {
            if self.options.times == Times::Recorded {
                records[size - 1].time(&chunk.text)?;
            }
            self.family(&block.with_records(records.to_vec()), chunk, sequences, &vec![false; size])
        };
        block
            .records
            .chunks(size)
            .zip(sequences.chunks(size))
            .map(set)
            .filter_map(Result::transpose)
            .collect()
    }

    /// The rows that are not missing, unless there are none.
    fn family(
        &mut self,
        block: &Block,
        chunk: &Chunk,
        sequences: &[Arc<Sequence>],
        is_missing: &[bool],
    ) -> Result<Option<Family>> {
        let mut rows = Vec::from_iter((0..sequences.len()).filter(|&row| !is_missing[row]));
        let (present, mut placement) = (rows.len(), None);
        if let Some(matcher) = self.trees.of_block(block, chunk)? {
            let (leaves, mut taken) = (matcher.leaves(block, chunk)?, HashSet::new());
            rows.retain(|&row| taken.insert(leaves[row]));
            let leaves = rows.iter().map(|&row| leaves[row]).collect();
            placement = Some(Placement { tree: matcher.tree.clone(), leaves });
        }
        self.paralogues += present - rows.len();
        let span = self.data.alphabet().span();
        let of_residues = |places: Vec<usize>| match span {
            1 => places,
            _ => places.iter().step_by(span).map(|place| place / span).collect(),
        };
        Ok((present > 0).then(|| Family {
            sequences: rows.iter().map(|&row| sequences[row].clone()).collect(),
            columns: block
                .places()
                .filter(|_| !block.records.iter().any(|record| self.splits_codon(record)))
                .map(|mut all| rows.iter().map(|&row| of_residues(take(&mut all[row]))).collect()),
            placement,
        }))
    }

    fn add_pairs(
        &mut self,
        pairs: &mut Vec<Pair>,
        block: &Block,
        chunk: &Chunk,
        sequences: &[Arc<Sequence>],
    ) -> Result<()> {
        let (options, text, records) = (self.options, &chunk.text, &block.records);
        if options.refuse_families && options.pairing.is_none() && !are_plainly_pairs(records) {
            let cause = format!("here are {} sequences, and only pairs can be aligned", records.len());
            let help = "say which pairs with [`pairing = consecutive`], `cherries`, `all` or `reference`";
            return Err(text.at_line(records[0].line, Error::data(cause)).with_help(help));
        }
        let pairing = options.pairing.or(chunk.pairing).unwrap_or_else(|| Pairing::detect(block));
        let related = if pairing == Pairing::Consecutive { 2 } else { records.len() };
        let relatives = sequences.chunks(related).zip(records.chunks(related));
        let is_missing =
            Vec::from_iter(relatives.flat_map(|(some, records)| self.screened(chunk, some, records)));
        let present = is_missing.iter().filter(|&&is_missing| !is_missing).count();
        if chunk.format == InputFormat::Fastq && options.pairing.is_none() && records.len() > 2 {
            let advice = "to learn their errors, give the reference that they are from";
            self.data
                .warnings
                .push(format!("{}: the reads were paired with each other; {advice}", text.name));
        }

        let splits_codon = Vec::from_iter(records.iter().map(|record| self.splits_codon(record)));
        let tree = match self.trees.of_block(block, chunk)? {
            Some(tree) => Some((tree.leaves(block, chunk)?, &tree.distances)),
            None => None,
        };
        let distance =
            tree.as_ref().map(|(leaves, tree)| |a: usize, b: usize| tree.between(leaves[a], leaves[b]));
        let closeness = tree
            .as_ref()
            .map(|(leaves, tree)| |a: usize, b: usize| tree.roughly_between(leaves[a], leaves[b]));

        let earlier = self.resident_bytes + pairs.len() * PAIR_BYTES;
        let memory = earlier.saturating_add(pairing.memory(records.len(), records[0].row.len()));
        if memory > options.memory_limit {
            let (count, needed, limit) = (records.len(), size(memory), size(options.memory_limit));
            let cause = format!(
                "pairing these {count} sequences brings the data to {needed}, and the limit is {limit}"
            );
            return Err(text.at_line(records[0].line, Error::limit(cause)).with_help(match pairing {
                Pairing::All => "use [`pairing = reference`] or fewer sequences, or raise [`memory_limit`]",
                _ => "raise [`memory_limit`], or count the data in shards",
            }));
        }
        let indices =
            pairing.pairs(block, &is_missing, text, closeness.as_ref().map(|closeness| closeness as _))?;
        let has_lengths = tree.as_ref().is_some_and(|(_, tree)| tree.has_lengths);
        let most_resident = MOST_RESIDENT_BYTES.min(options.memory_limit / 4);
        let first_family = pairs.last().map_or(0, |pair| pair.family + 1);
        for (number, &(above, below)) in indices.iter().enumerate() {
            let from_tree = distance.as_ref().filter(|_| has_lengths).map(|distance| distance(above, below));
            // Two rows of one species are paralogues, whose distance a species tree does not give.
            let from_tree = from_tree.filter(|&time| time > 0.0 || chunk.format != InputFormat::Maf);
            let time = match options.times {
                Times::Recorded => records[below].time(text)?.or(from_tree),
                Times::Estimated => None,
                Times::Fixed(time) => Some(time.abs()),
            };
            let (ancestor, descendant) = (sequences[above].clone(), sequences[below].clone());
            let columns = match (block.columns(&records[above], &records[below]), self.data.alphabet().span())
            {
                _ if splits_codon[above] || splits_codon[below] => None,
                (Some(of_letters), span @ 2..) => Some(of_letters.into_iter().step_by(span).collect()),
                (columns, _) => columns,
            };
            let mut pair = Pair::new(Rows { ancestor, descendant, columns }, time);
            pair.family = first_family + if pairing == Pairing::Consecutive { number } else { 0 };
            pair.share = pairing.share(present);
            pair.flanks = block.flanks.clone();
            if self.spill_writer.is_none() && self.resident_bytes > most_resident {
                self.spill_writer = Some(SpillWriter::new(self.codes.clone())?);
            }
            match &mut self.spill_writer {
                Some(spill_writer) => pair.spill(spill_writer)?,
                None => self.resident_bytes += PAIR_BYTES + 3 * (pair.lengths[0] + pair.lengths[1]),
            }
            pairs.push(pair);
        }
        // Two rows make the same pair by every rule, so they name a rule only if the user chose it.
        self.data.pairings.extend((records.len() > 2 || options.pairing.is_some()).then_some(pairing));
        self.unpaired += if pairing == Pairing::Cherries { present % 2 } else { 0 };
        Ok(())
    }

    /// Whether a row has no columns of whole codons. Unless the alignment is ignored, `encode` has refused such a row.
    fn splits_codon(&self, record: &Record) -> bool {
        self.options.ignore_alignment && self.data.alphabet().span() > 1 && split_codon(record).is_some()
    }

    fn encode(&self, record: &Record, chunk: &Chunk, file: &Arc<str>) -> Result<Sequence> {
        let (alphabet, name, text) = (self.data.alphabet(), &record.name, &chunk.text);
        let mut letters = record.row.clone();
        if record.has_gaps() {
            letters.retain(|&letter| !is_gap(letter));
            letters.shrink_to_fit();
        }
        let codes = self.codes.encode(&letters).map_err(|place| {
            let letter = letters[place];
            let residue = format!("`{}` as residue {}", char::from(letter), place + 1);
            let cause = format!("`{name}` has {residue}, which is not in the {alphabet} alphabet");
            let help = if alphabet.is_nucleotide() && Alphabet::detect(chunk.rows()) == Alphabet::Protein {
                "the file looks like protein: use a model for proteins, or one that names no alphabet, and do not mix it with DNA"
            } else {
                "write `?` for a residue that is not known"
            };
            record.at_letter(text, letter, Error::data(cause)).with_help(help)
        })?;
        if alphabet.span() > 1 {
            require_codons((record, &letters), &self.codes, !self.options.ignore_alignment, text)?;
        }
        Ok(Sequence {
            name: record.name.clone(),
            header: record.header.clone(),
            codes,
            letters,
            file: file.clone(),
            line: record.line,
            width: record.row.len() / alphabet.span(),
            time: record.written_time().and_then(|_| record.time(text).ok()?),
        })
    }

    pub fn finish(mut self) -> Result<Dataset> {
        self.spill_writer.take().map_or(Ok(()), SpillWriter::finish)?;
        self.data.warnings.extend(self.screen.warnings());
        if self.data.len() == 0 {
            return Err(self.lone_row.filter(|_| self.unpaired == 1).unwrap_or_else(|| {
                let causes = [&["the data hold no pair of sequences".to_owned()][..], &self.data.warnings];
                Error::data(causes.concat().join("; ")).in_file(&self.data.inputs.join(", "))
            }));
        }
        self.trees.finish_tree()?;
        if self.trees.are_estimated() {
            self.data.estimate_trees()?;
        }
        self.data.warnings.append(&mut self.trees.warnings);
        let (makes_pairs, warnings) = (self.data.holds_pairs(), &mut self.data.warnings);
        *warnings = IndexSet::<String>::from_iter(take(warnings)).into_iter().collect();
        if makes_pairs && self.trees.lack_lengths {
            warnings.push("the tree lacks branch lengths, so it only chooses the pairs".to_owned());
        }
        if self.unpaired > 0 {
            warnings.push(format!("left out {} with no partner", counted(self.unpaired, "sequence")));
        }
        if self.paralogues > 0 {
            let rows = counted(self.paralogues, "row");
            warnings.push(format!("left out {rows} whose species was already in the block"));
        }
        if makes_pairs && self.data.pairings.is_empty() {
            self.data.pairings.insert(Pairing::Consecutive);
        }
        Ok(self.data)
    }
}
