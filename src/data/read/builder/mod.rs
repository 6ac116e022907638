//! Turns blocks of rows into records: it encodes the residues, forms pairs, and places families on their trees.

mod pairs;

use std::collections::HashSet;
use std::mem::take;
use std::ops::Range;
use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};

use super::Chunk;
use super::screen::Screen;
use super::trees::Trees;
use crate::data::genes::{require_codons, split_codon, with_partial_codons};
use crate::data::holes::PairEnds;
use crate::data::kinship::are_out_of_step;
use crate::data::spill::SpillWriter;
use crate::data::{
    Dataset, Family, Grouping, Pairing, Placement, ReadOptions, Records, Sequence, SingleSequence, Times,
    insertions,
};
use crate::io::alignment::{Block, Record};
use crate::seq::{Alphabet, RoughAligner, is_gap};
use crate::text::counted;
use crate::{Error, Result};

/// So many records of a file without gaps show whether it is aligned.
const SAMPLED_RECORDS: usize = 100;

/// Relatives under names that tell them apart. A name is the first word of a header, unless that is only a genus or the
/// like: several rows share it, or the row's `leaf` has the whole header.
fn told_apart<'a>(
    relatives: &[Arc<Sequence>],
    leaf: impl Fn(usize) -> Option<&'a str>,
) -> Vec<Arc<Sequence>> {
    let joined = |header: &str| header.split_whitespace().collect::<Vec<_>>().join("_");
    let count =
        |name: fn(&Sequence) -> &str| HashSet::<_>::from_iter(relatives.iter().map(|row| name(row))).len();
    let needs_headers = count(|row| &row.name) < count(|row| &row.header);
    let named = |(row, sequence): (usize, &Arc<Sequence>)| {
        let name = joined(&sequence.header);
        let is_whole = needs_headers || leaf(row).is_some_and(|leaf| joined(leaf) == name);
        match is_whole && name != sequence.name {
            true => Arc::new(Sequence { name, ..(**sequence).clone() }),
            false => sequence.clone(),
        }
    };
    relatives.iter().enumerate().map(named).collect()
}

pub(super) struct Builder<'a> {
    options: &'a ReadOptions,
    aligner: RoughAligner,
    trees: Trees<'a>,
    pub data: Dataset,
    screen: Screen,
    unpaired: usize,
    /// The pairs whose rows are not known in any one column.
    disjoint: usize,
    /// For each file of separate pairs.
    ends: IndexMap<Arc<str>, PairEnds>,
    /// For each file: its first records, unless it has shown that it is an alignment.
    gapless: IndexMap<Arc<str>, Option<Range<usize>>>,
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
            aligner: RoughAligner::new(data.alphabet()),
            trees: Trees::new(options)?,
            data,
            screen: Screen::default(),
            unpaired: 0,
            disjoint: 0,
            ends: IndexMap::new(),
            gapless: IndexMap::new(),
            paralogues: 0,
            resident_bytes: 0,
            spill_writer: None,
            lone_row: None,
        })
    }

    pub fn add(&mut self, chunk: &Chunk) -> Result<()> {
        let is_alignment = chunk.blocks.iter().any(|block| block.aligned || block.has_gaps());
        self.data.aligned |= is_alignment;
        self.check_protein(chunk)?;
        let first_record = self.data.len();
        let (file, least_rows) = (chunk.text.name.as_str().into(), 1 + usize::from(self.data.holds_pairs()));
        // The records are taken out, so that the builder can be borrowed while they grow.
        let mut records = std::mem::replace(&mut self.data.records, Records::Pairs(Vec::new()));
        for block in &chunk.blocks {
            let completed = match self.data.alphabet() {
                Alphabet::Codon(_) => with_partial_codons(block),
                Alphabet::Protein if self.options.keep_stops => block.with_final_stops(),
                _ => None,
            };
            let block = completed.as_ref().unwrap_or(block);
            if block.records.len() < least_rows {
                self.unpaired += block.records.len();
                if let (None, [only]) = (&self.lone_row, &block.records[..]) {
                    let cause = format!("`{}` is the only sequence here, and a pair needs two", only.name);
                    self.lone_row = Some(chunk.text.at_line(only.line, Error::data(cause)));
                }
                continue;
            }
            let encode = |record| self.encode(record, block, chunk, &file).map(Arc::new);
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
        let first_records = self.gapless.entry(file).or_insert(Some(first_record..self.data.len()));
        first_records.take_if(|_| is_alignment);
        Ok(())
    }

    /// Checks the strands of some relatives, and returns which of them are missing data.
    fn screened(&mut self, chunk: &Chunk, relatives: &[Arc<Sequence>], records: &[Record]) -> Vec<bool> {
        if !chunk.is_simulated && !chunk.format.gives_strands() && self.data.alphabet().is_nucleotide() {
            self.screen.check_strands(relatives, records);
        }
        if relatives.len() > 2
            && !chunk.is_simulated
            && !chunk.format.gives_strands()
            && !self.options.keep_empty
        {
            self.screen.check_long_gaps(relatives, records);
        }
        match chunk.is_simulated || self.options.keep_empty {
            true => vec![false; relatives.len()],
            false => self.screen.missing_rows(relatives, &self.aligner.codes),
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
        let kept = Vec::from_iter(rows.iter().map(|&row| sequences[row].clone()));
        let leaf =
            |row: usize| placement.as_ref().map(|placed| placed.tree.nodes[placed.leaves[row]].name.as_str());
        let sequences = told_apart(&kept, leaf);
        Ok((present > 0).then(|| Family {
            sequences,
            root_doubt: Default::default(),

            columns: self.places(block).map(|mut all| rows.iter().map(|&row| take(&mut all[row])).collect()),
            placement,
        }))
    }

    /// The column of each residue of each row, if the rows are aligned.
    fn places(&self, block: &Block) -> Option<Vec<Vec<usize>>> {
        if block.records.iter().any(|record| self.splits_codon(record)) {
            return None;
        }
        let span = self.data.alphabet().span();
        let of_residues = |places: Vec<usize>| match span {
            1 => places,
            _ => places.iter().step_by(span).map(|place| place / span).collect(),
        };
        let places = if block.loose_insertions {
            block.is_even().then(|| insertions::places(&block.records))
        } else {
            block.places()
        };
        Some(places?.into_iter().map(of_residues).collect())
    }

    /// Whether a row has no columns of whole codons. Unless the alignment is ignored, `encode` has refused such a row.
    fn splits_codon(&self, record: &Record) -> bool {
        self.options.ignore_alignment && self.data.alphabet().span() > 1 && split_codon(record).is_some()
    }

    fn encode(&self, record: &Record, block: &Block, chunk: &Chunk, file: &Arc<str>) -> Result<Sequence> {
        let (alphabet, name, text) = (self.data.alphabet(), &record.name, &chunk.text);
        let mut letters = record.row.clone();
        if record.has_gaps() {
            letters.retain(|&letter| !is_gap(letter));
            letters.shrink_to_fit();
        }
        let codes = self.aligner.codes.encode(&letters).map_err(|place| {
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
            require_codons((record, &letters), &self.aligner.codes, !self.options.ignore_alignment, text)?;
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
            is_from_profile: block.loose_insertions,
        })
    }

    /// Gaps in one file make every record count as aligned. That must not befall sequences that are only equally long.
    fn refuse_mixture(&self) -> Result<()> {
        let aligned = self.gapless.iter().find(|(_, records)| records.is_none());
        let Some((aligned, _)) = aligned.filter(|_| !self.options.ignore_alignment) else { return Ok(()) };
        for records in self.gapless.values().flatten() {
            for record in records.clone().take(SAMPLED_RECORDS) {
                let family = self.data.as_family(record)?;
                let is_unaligned = match &family.sequences[..] {
                    _ if family.columns.is_none() => false,
                    [above, below] => are_out_of_step(&above.codes, &below.codes, &self.aligner),
                    _ => family.looks_unaligned(self.data.alphabet()),
                };
                if is_unaligned {
                    let cause = format!(
                        "{} are equally long but are not aligned, while {aligned} is an alignment",
                        family.quoted()
                    );
                    let help = "give aligned and unaligned files to separate runs, or use [`alignment = ignore`] for pairs";
                    return Err(family.at(Error::data(cause)).with_help(help));
                }
            }
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<Dataset> {
        self.spill_writer.take().map_or(Ok(()), SpillWriter::finish)?;
        if let Records::Pairs(pairs) = &mut self.data.records {
            for ends in take(&mut self.ends).into_values() {
                ends.settle(pairs);
            }
        }
        self.refuse_mixture()?;
        self.data.warnings.extend(self.screen.warnings());
        if self.disjoint > 0 {
            let pairs = counted(self.disjoint, "pair");
            self.data.warnings.push(format!("left out {pairs} whose sequences do not overlap"));
        }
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
