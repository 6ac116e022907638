//! Runs the two searches for the places of reads, within the limit on memory.

use super::minimizers::MinimizerIndex;
use super::part::Part;
use super::words::WordIndex;
use crate::io::alignment::Record;
use crate::io::alignment::mapped::NamedSequences;
use crate::{Error, Result, parallel};

/// The most that a base of the reference takes, with both of its indexes, while they are built.
const BYTES_PER_BASE: usize = 12;

/// A bound on the share of the placed reads that are placed by chance. The true share is far lower.
const FALSE_PLACES: f64 = 0.02;

/// Fails if reads cannot be placed on a reference of so many `bases`.
pub(crate) fn require_room(reference: &str, bases: usize, memory_limit: usize) -> Result<()> {
    let (subject, bytes) = (format!("the index of {reference}"), bases.saturating_mul(BYTES_PER_BASE));
    let mapping = "map the reads with a mapper, and give its SAM or BAM with [`min_mapping_quality = 1`]";
    if bases >= u32::MAX as usize {
        return Err(Error::limit(format!("{subject} is limited to 4 billion bases")).with_help(mapping));
    }
    if bytes > memory_limit {
        let error = Error::over_memory_limit(&subject, bytes, memory_limit);
        return Err(error.with_help(format!("raise [`memory_limit`], or {mapping}")));
    }
    Ok(())
}

/// The indexes of the reference, each built when some read first needs it.
pub(crate) struct Placer {
    pub memory_limit: usize,
    minimizers: Option<MinimizerIndex>,
    words: Option<WordIndex>,
}

impl Placer {
    pub fn new(memory_limit: usize) -> Self {
        Self { memory_limit, minimizers: None, words: None }
    }

    pub(super) fn search_quickly(
        &mut self,
        reference: &NamedSequences,
        reads: &[&Record],
    ) -> Result<Vec<Vec<Part>>> {
        let bases = reference.iter().map(|(_, bases)| bases.len() + 1).sum();
        require_room(&reference.file, bases, self.memory_limit)?;
        let index = &*self.minimizers.get_or_insert_with(|| MinimizerIndex::new(reference));
        parallel::try_map(reads, |read| Ok(index.parts(read)))
    }

    /// The parts of each read. So many others of their file came `mapped`.
    pub(super) fn search(
        &mut self,
        reference: &NamedSequences,
        reads: &[&Record],
        mapped: usize,
    ) -> Result<Vec<Vec<Part>>> {
        let mut parts = self.search_quickly(reference, reads)?;
        let missed = Vec::from_iter((0..reads.len()).filter(|&read| parts[read].is_empty()));
        if missed.is_empty() {
            return Ok(parts);
        }
        let index = &*self.words.get_or_insert_with(|| WordIndex::new(reference));
        let found = parallel::try_map(&missed, |&read| Ok(index.place(reads[read])))?;

        // By the rule of Benjamini and Hochberg, a weak place is believed only among many that are sure.
        let mut chances = Vec::from_iter(found.iter().flatten().map(|&(_, chance)| chance));
        chances.sort_unstable_by(f64::total_cmp);
        let all = mapped + reads.len();
        let allowed = |rank: usize| FALSE_PLACES * (all - missed.len() + rank + 1) as f64 / all as f64;
        let last = (0..chances.len()).rfind(|&rank| chances[rank] <= allowed(rank));
        for (read, found) in missed.iter().zip(found) {
            if let Some(((part, chance), last)) = found.zip(last)
                && chance <= chances[last]
            {
                parts[*read].push(part);
            }
        }
        Ok(parts)
    }
}
