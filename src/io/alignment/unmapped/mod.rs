//! Reads that come without a place: `rammap`, a port of minimap2 (Li 2018), finds it, and they are then taken as mapped reads
//! are. Its alignment only says where a model should look.

use noodles_sam::alignment::record::Flags;
use rammap::api::{Aligner, CigarOp, Mapping, Preset, Strand};

use super::mapped::{Kind, MappedRead, Op, ReadPairer};
use super::{Block, InputFormat, Record};
use crate::seq::reverse_complement;
use crate::sort::StableSort;
use crate::{Result, parallel};

/// A read is split where it leaves the diagonal by more bases than this. So long a gap is no error of sequencing.
const LONGEST_GAP: i32 = 100;

/// The score for reaching the end of a read. Without it, errors near an end would be clipped, and never counted.
const END_BONUS: i32 = 20;

/// Two parts continue each other if the distances between them in the read and in the reference differ by no more than
/// this many bases, or than half of the first.
const LONGEST_JUMP: usize = 1000;

/// Whether a file that comes with a reference holds reads, and not pairs or an alignment.
pub(crate) fn holds_reads(format: InputFormat, blocks: &[Block]) -> bool {
    let is_of_pair = |record: &Record| {
        record.has_gaps() || record.name.ends_with("/ancestor") || record.written_time().is_some()
    };
    format == InputFormat::Fastq
        || (format == InputFormat::Fasta && !blocks.iter().flat_map(|block| &block.records).any(is_of_pair))
}

impl ReadPairer {
    /// A block for each part of each read.
    pub fn place(&mut self, reads: &[Block]) -> Result<Vec<Block>> {
        let (reads, mut blocks) = (Vec::from_iter(reads.iter().flat_map(|block| &block.records)), Vec::new());
        let mapper = self.mapper.get_or_insert_with(|| {
            let targets = self.reference.iter().filter(|(_, bases)| !bases.is_empty());
            let mut mapper = Aligner::from_seqs(
                targets.map(|(name, bases)| (name.to_owned(), as_dna(bases))).collect(),
                Preset::MapOnt,
            );
            let options = mapper.options_mut();
            (options.chaining.bandwidth, options.chaining.bandwidth_long) = (LONGEST_GAP, LONGEST_GAP);
            options.alignment.end_bonus = END_BONUS;
            mapper
        });
        let placed = parallel::try_map(&reads, |read| Ok(parts(mapper, read)))?;
        for (read, parts) in reads.into_iter().zip(placed) {
            let is_chimeric = parts
                .windows(2)
                .any(|two| !continues(&two[0], &two[1], self.is_circular(&two[0].target_name)));
            let counts = self.tally.placing.get_or_insert_default();
            counts.reads += 1;
            counts.unplaced += usize::from(parts.is_empty());
            counts.chimeric += usize::from(is_chimeric);
            for part in &parts {
                let mapped = mapped(read, part);
                if self.admits(mapped.flags, part.mapq as u8) {
                    self.add(&mapped, &mut blocks)?;
                }
            }
        }
        self.tally.placing.iter_mut().for_each(|counts| counts.pairs += blocks.len());
        // All reads share one process of error, so they share one time.
        blocks.iter_mut().for_each(|block| block.records[1].header += " t=1");
        Ok(blocks)
    }
}

fn as_dna(letters: &[u8]) -> Vec<u8> {
    letters
        .iter()
        .map(u8::to_ascii_uppercase)
        .map(|letter| if letter == b'U' { b'T' } else { letter })
        .collect()
}

/// The best alignment of each stretch of the read, in their order along it.
fn parts(mapper: &Aligner, read: &Record) -> Vec<Mapping> {
    let mut parts = if read.row.is_empty() {
        Vec::new()
    } else {
        mapper.map_seq(&read.name, &as_dna(&read.row)).mappings
    };
    parts.retain(|part| part.is_primary && part.cigar_ops.is_some());
    parts.order_by_key(|part| part.query_start);
    parts
}

/// Whether the `next` part of a read goes on from the `first`, as it does after a stretch of poor bases.
fn continues(first: &Mapping, next: &Mapping, is_circular: bool) -> bool {
    let (before, after) = if first.strand == Strand::Reverse { (next, first) } else { (first, next) };
    let skipped = next.query_start.saturating_sub(first.query_end);
    let is_near = |turn: usize| {
        (after.target_start + turn).abs_diff(before.target_end + skipped) <= LONGEST_JUMP.max(skipped / 2)
    };
    (first.target_id, first.strand) == (next.target_id, next.strand)
        && (is_near(0) || (is_circular && is_near(first.target_len)))
}

fn mapped(read: &Record, part: &Mapping) -> MappedRead {
    let (mut bases, mut flags) = (read.row[part.query_start..part.query_end].to_vec(), Flags::empty());
    flags.set(Flags::SUPPLEMENTARY, part.is_supplementary);
    if part.strand == Strand::Reverse {
        flags.insert(Flags::REVERSE_COMPLEMENTED);
        reverse_complement(&mut bases);
    }
    let operation = |step: &CigarOp| {
        let kind = match step.op_char() {
            'I' => Kind::Insertion,
            'D' => Kind::Deletion,
            _ => Kind::Match,
        };
        Op::new(kind, step.len as usize)
    };
    let cigar = part.cigar_ops.iter().flatten().map(operation).collect();
    let (name, line, target) = (read.name.clone(), read.line, part.target_name.to_string());
    MappedRead { name, line, flags, target, start: part.target_start, cigar, bases }
}
