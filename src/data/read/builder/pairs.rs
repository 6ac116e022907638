//! Forms the pairs of a block.

use std::sync::Arc;

use super::{Builder, told_apart};
use crate::data::missing::{self, Missing};
use crate::data::pair::Hole;
use crate::data::pairing::are_plainly_pairs;
use crate::data::read::Chunk;
use crate::data::spill::SpillWriter;
use crate::data::{Pair, Pairing, Rows, Sequence, Times, holes, kinship};
use crate::io::alignment::{Block, InputFormat, Record};
use crate::seq::is_gap;
use crate::text::size;
use crate::{Error, Result};

/// Pairs go to the spill file once those in memory take this many bytes, or a quarter of the memory limit.
const MOST_RESIDENT_BYTES: usize = 128 << 20;

/// About what a pair in memory takes beside its residues. A spilled pair takes less, even with its results.
const PAIR_BYTES: usize = 500;

/// The column of each residue of some relatives, and the stretches that each is missing.
type Observed = (Vec<Vec<usize>>, Vec<Vec<Missing>>);

/// Whether the data say that the first of two rows is the ancestor of the second.
fn is_directed(pairing: Pairing, format: InputFormat, [above, below]: [&Record; 2]) -> bool {
    let is_of_genomes = matches!(format, InputFormat::Maf | InputFormat::Axt);
    (pairing == Pairing::Consecutive && !is_of_genomes)
        || above.name.ends_with("ancestor")
        || (pairing == Pairing::Reference && below.written_time().is_some())
}

impl Builder<'_> {
    pub(super) fn add_pairs(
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
        let detect = || Pairing::detect_by_kinship(block, sequences, &self.aligner);
        let pairing = options.pairing.or(chunk.pairing).unwrap_or_else(detect);
        // To drop a row would shift the pairs after it.
        if let (Pairing::Consecutive, InputFormat::Fasta, Some(row)) =
            (pairing, chunk.format, block.left_out.first())
        {
            let error = Error::data(format!(
                "`{}` has a placeholder, not a sequence, so the pairs cannot be told",
                row.name
            ));
            return Err(text
                .at_line(row.line, error)
                .with_help("take it out with its partner, or choose another [`pairing`]"));
        }
        let related = if pairing == Pairing::Consecutive { 2 } else { records.len() };
        let sequences = &if related > 2 { told_apart(sequences, |_| None) } else { sequences.to_vec() };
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
        self.check_memory(pairs.len(), pairing, block, chunk)?;
        let chosen = self.choose_pairs(pairing, block, chunk, &is_missing)?;

        let splits_codon = Vec::from_iter(records.iter().map(|record| self.splits_codon(record)));
        let is_family = related > 2 && chosen.len() > 1;
        let family = (related > 2).then(|| self.observed(block, sequences, false)).flatten();
        let places = family.as_ref().map(|(places, _)| &places[..]);
        let landmarks = is_family.then(|| kinship::landmarks(sequences, places, &self.aligner));
        let first_family = pairs.last().map_or(0, |pair| pair.family + 1);
        let first_pair = pairs.len();
        for ([above, below], time) in chosen {
            let (ancestor, descendant) = (sequences[above].clone(), sequences[below].clone());
            let columns = match (block.columns(&records[above], &records[below]), self.data.alphabet().span())
            {
                _ if splits_codon[above] || splits_codon[below] => None,
                (Some(of_letters), span @ 2..) => Some(of_letters.into_iter().step_by(span).collect()),
                (columns, _) => columns,
            };
            let mut pair = Pair::new(Rows { ancestor, descendant, columns }, time);
            pair.family = first_family + if related == 2 { pairs.len() - first_pair } else { 0 };
            pair.share = pairing.share(present);
            pair.flanks = block.flanks.clone();

            pair.is_directed = is_directed(pairing, chunk.format, [&records[above], &records[below]]);
            pair.landmarks = landmarks.as_ref().map(|all| [all[above].clone(), all[below].clone()]);
            let mut if_fragments = None;
            if let Some((places, missing)) = &family {
                pair.holes =
                    holes::between([&places[above], &places[below]], [&missing[above], &missing[below]]);
            } else if related == 2
                && pair.flanks.is_none()
                && let Some([holes, more]) = self.find_holes(block, above, sequences)
            {
                pair.holes = holes;
                if_fragments = Some(more);
            }
            if pair.is_all_holes() && !options.keep_empty {
                self.disjoint += 1;
                continue;
            }
            if related == 2 {
                let ends = self.ends.entry(sequences[above].file.clone()).or_default();
                ends.add(pairs.len(), &pair, if_fragments);
            }
            self.store(&mut pair)?;
            pairs.push(pair);
        }
        // Two rows make the same pair by every rule, so they name a rule only if the user chose it.
        self.data.pairings.extend((records.len() > 2 || options.pairing.is_some()).then_some(pairing));
        self.unpaired += if pairing == Pairing::Cherries { present % 2 } else { 0 };
        Ok(())
    }

    /// Fails if the pairs of this block would not fit beside so many `earlier` ones.
    fn check_memory(&self, earlier: usize, pairing: Pairing, block: &Block, chunk: &Chunk) -> Result<()> {
        let (count, first) = (block.records.len(), &block.records[0]);
        let memory = (self.resident_bytes + earlier * PAIR_BYTES)
            .saturating_add(pairing.memory(count, first.row.len()));
        if memory <= self.options.memory_limit {
            return Ok(());
        }
        let [needed, limit] = [memory, self.options.memory_limit].map(size);
        let cause =
            format!("pairing these {count} sequences brings the data to {needed}, and the limit is {limit}");
        Err(chunk.text.at_line(first.line, Error::limit(cause)).with_help(match pairing {
            Pairing::All => "use [`pairing = reference`] or fewer sequences, or raise [`memory_limit`]",
            _ => "raise [`memory_limit`], or count the data in shards",
        }))
    }

    /// The rows of each pair, and its branch length if that is known.
    fn choose_pairs(
        &mut self,
        pairing: Pairing,
        block: &Block,
        chunk: &Chunk,
        is_missing: &[bool],
    ) -> Result<Vec<([usize; 2], Option<f64>)>> {
        let tree = match self.trees.of_block(block, chunk)? {
            Some(tree) => Some((tree.leaves(block, chunk)?, &tree.distances)),
            None => None,
        };
        let closeness = tree
            .as_ref()
            .map(|(leaves, tree)| |a: usize, b: usize| tree.roughly_between(leaves[a], leaves[b]));
        let closeness = closeness.as_ref().map(|closeness| closeness as _);
        let indices = pairing.pairs(block, is_missing, &chunk.text, closeness)?;
        let with_time = |(above, below): (usize, usize)| {
            let timed = tree.as_ref().filter(|(_, tree)| tree.has_lengths);
            let from_tree = timed.map(|(leaves, tree)| tree.between(leaves[above], leaves[below]));
            // Two rows of one species are paralogues, whose distance a species tree does not give.
            let from_tree = from_tree.filter(|&time| time > 0.0 || chunk.format != InputFormat::Maf);
            let time = match self.options.times {
                Times::Recorded => block.records[below].time(&chunk.text)?.or(from_tree),
                Times::Estimated => None,
                Times::Fixed(time) => Some(time.abs()),
            };
            Ok(([above, below], time))
        };
        indices.into_iter().map(with_time).collect()
    }

    /// `None` unless the rows are aligned.
    fn observed(&self, block: &Block, sequences: &[Arc<Sequence>], are_fragments: bool) -> Option<Observed> {
        let places = self.places(block)?;
        let missing =
            missing::find(sequences, &places, self.data.alphabet(), &self.aligner.codes, are_fragments);
        Some((places, missing))
    }

    /// The holes of the row `first` and the next, which have no other relatives: as they show them, and if they are fragments.
    fn find_holes(
        &self,
        block: &Block,
        first: usize,
        sequences: &[Arc<Sequence>],
    ) -> Option<[Box<[Hole]>; 2]> {
        let (records, sequences) = (&block.records[first..first + 2], &sequences[first..first + 2]);
        // Nearly every pair is cleared by this, which is much quicker than listing its columns.
        let ends = records.iter().flat_map(|record| record.row.first().into_iter().chain(record.row.last()));
        let wildcard = self.aligner.codes.wildcard();
        let has_unknowns = || sequences.iter().any(|sequence| sequence.codes.contains(&wildcard));
        if !(block.loose_insertions || ends.copied().any(is_gap) || has_unknowns()) {
            return None;
        }
        let block = block.with_records(records.to_vec());
        let holes = |are_fragments| {
            let (places, missing) = self.observed(&block, sequences, are_fragments)?;
            Some(holes::between([&places[0], &places[1]], [&missing[0], &missing[1]]))
        };
        Some([holes(false)?, holes(true)?])
    }

    /// Counts a pair as held in memory, or moves its rows to the spill file.
    fn store(&mut self, pair: &mut Pair) -> Result<()> {
        let most_resident = MOST_RESIDENT_BYTES.min(self.options.memory_limit / 4);
        if self.spill_writer.is_none() && self.resident_bytes > most_resident {
            self.spill_writer = Some(SpillWriter::new(self.aligner.codes.clone())?);
        }
        match &mut self.spill_writer {
            Some(spill_writer) => pair.spill(spill_writer)?,
            None => self.resident_bytes += PAIR_BYTES + 3 * (pair.lengths[0] + pair.lengths[1]),
        }
        Ok(())
    }
}
