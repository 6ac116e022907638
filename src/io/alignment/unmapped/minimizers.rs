//! The quick search for a read's place, by `rammap`, a port of minimap2 (Li 2018).

use noodles_sam::alignment::record::cigar::{Op, op::Kind};
use rammap::api::{Aligner, CigarOp, Mapping, Preset, Strand};

use super::part::Part;
use crate::io::alignment::Record;
use crate::io::alignment::mapped::NamedSequences;
use crate::sort::StableSort;

/// A read is split where it leaves the diagonal by more bases than this. So long a gap is no error of sequencing.
const LONGEST_GAP: i32 = 100;

pub(super) struct MinimizerIndex(Aligner);

impl MinimizerIndex {
    pub fn new(reference: &NamedSequences) -> Self {
        let targets = reference.iter().filter(|(_, bases)| !bases.is_empty());
        let targets = targets.map(|(name, bases)| (name.to_owned(), as_dna(bases))).collect();
        let mut mapper = Aligner::from_seqs(targets, Preset::MapOnt);
        let chaining = &mut mapper.options_mut().chaining;
        chaining.bandwidth = LONGEST_GAP;
        chaining.bandwidth_long = LONGEST_GAP;
        Self(mapper)
    }

    /// The best alignment of each stretch of the read, in their order along it.
    pub fn parts(&self, read: &Record) -> Vec<Part> {
        if read.row.is_empty() {
            return Vec::new();
        }
        let mut parts =
            Vec::from_iter(self.0.map_seq(&read.name, &as_dna(&read.row)).mappings.iter().filter_map(part));
        parts.order_by_key(|part| part.in_read.start);
        parts
    }
}

fn as_dna(letters: &[u8]) -> Vec<u8> {
    letters
        .iter()
        .map(u8::to_ascii_uppercase)
        .map(|letter| if letter == b'U' { b'T' } else { letter })
        .collect()
}

fn part(mapping: &Mapping) -> Option<Part> {
    let operation = |step: &CigarOp| {
        let kind = match step.op_char() {
            'I' => Kind::Insertion,
            'D' => Kind::Deletion,
            _ => Kind::Match,
        };
        Op::new(kind, step.len as usize)
    };
    Some(Part {
        cigar: mapping.cigar_ops.as_ref().filter(|_| mapping.is_primary)?.iter().map(operation).collect(),
        in_read: mapping.query_start..mapping.query_end,
        target: mapping.target_name.to_string(),
        in_target: mapping.target_start..mapping.target_end,
        is_reversed: mapping.strand == Strand::Reverse,
        quality: mapping.mapq as u8,
        is_supplementary: mapping.is_supplementary,
    })
}
