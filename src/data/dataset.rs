//! A data set. Whatever depends on the kind of its records is decided here.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use indexmap::{IndexMap, IndexSet};
use serde::{Deserialize, Serialize};

use super::{Family, Pair, Pairing, Sequence, SingleSequence, Times, Weighting};
use crate::io::alignment::mapped::{PlacingTally, ReadTally};
use crate::io::ron_file::Entries;
use crate::seq::Alphabet;
use crate::text::{counted, range, rounded};
use crate::tree::RootDoubt;
use crate::{Error, Result};

/// What the records of a [`Dataset`] are.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum RecordKind {
    /// An ancestor and a descendant each.
    Pairs,
    /// Sequences that are scored together, on a tree or by a Generator.
    Families,
    /// Single sequences, which may have labels.
    Sequences,
}

#[derive(Debug, Clone)]
pub(crate) enum Records {
    Pairs(Vec<Pair>),
    Families(Vec<Family>),
    Sequences(Vec<SingleSequence>),
}

/// The labels that the intervals of single sequences refer to.
#[derive(Debug, Clone)]
pub(crate) struct Labels {
    pub file: String,
    /// Each label, with the first line that uses it.
    pub names: IndexMap<String, Option<usize>>,
    /// The label of every residue outside the intervals.
    pub rest: Option<usize>,
}

/// What a simulation records about the data that it made.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Simulation {
    pub format: u32,
    pub program: String,
    pub summary: String,
    /// The true value of each parameter and free transition, by its label.
    pub truth: Entries<f64>,
    /// Whether the substitution was F81, whose rate is not comparable with those of other processes.
    pub f81: bool,
    /// What the simulator wrote beside this record, and may replace.
    pub files: Vec<String>,
}

/// One or more *records* in one alphabet, all of one [`RecordKind`].
#[derive(Debug, Clone)]
pub struct Dataset {
    alphabet: Alphabet,
    pub(crate) records: Records,
    /// Single sequences as families of one, made only if a task for families is given them.
    singletons: OnceLock<Vec<Family>>,
    /// Where the branch lengths of the families' trees come from.
    pub(crate) times: Times,
    /// Whether some of those trees were built here.
    pub(super) estimated_trees: bool,
    pub(crate) aligned: bool,
    pub(crate) inputs: Vec<String>,
    /// How many files there were, their formats, and each way in which some became pairs.
    pub(super) files: usize,
    pub(super) formats: IndexSet<String>,
    pub(super) pairings: IndexSet<Pairing>,
    pub(super) warnings: Vec<String>,
    /// The mapped reads among the records, if there are any.
    pub(super) reads: Option<ReadTally>,
    /// Whether every record is a read, whose alignment is only a start.
    pub(crate) is_placed: bool,
    /// The simulation that made all the records, if one did.
    pub(crate) simulation: Option<Simulation>,
    pub(crate) labels: Option<Labels>,
}

impl Dataset {
    pub(super) fn new(alphabet: Alphabet, records: Records, times: Times) -> Self {
        Self {
            alphabet,
            records,
            singletons: OnceLock::new(),
            times,
            estimated_trees: false,
            aligned: false,
            inputs: Vec::new(),
            files: 0,
            formats: IndexSet::new(),
            pairings: IndexSet::new(),
            warnings: Vec::new(),
            reads: None,
            is_placed: false,
            simulation: None,
            labels: None,
        }
    }

    /// A data set of other records, read in the same way as this one.
    pub(crate) fn with_records(&self, records: Records) -> Self {
        let empty = Self::new(self.alphabet.clone(), records, self.times);
        Self { aligned: self.aligned, labels: self.labels.clone(), is_placed: self.is_placed, ..empty }
    }

    /// The number of records, which is at least 1.
    #[expect(clippy::len_without_is_empty, reason = "a data set is never empty")]
    pub fn len(&self) -> usize {
        match &self.records {
            Records::Pairs(pairs) => pairs.len(),
            Records::Families(families) => families.len(),
            Records::Sequences(sequences) => sequences.len(),
        }
    }

    /// What the records are.
    pub fn kind(&self) -> RecordKind {
        match self.records {
            Records::Pairs(_) => RecordKind::Pairs,
            Records::Families(_) => RecordKind::Families,
            Records::Sequences(_) => RecordKind::Sequences,
        }
    }

    /// Whether the records are pairs.
    pub fn holds_pairs(&self) -> bool {
        self.kind() == RecordKind::Pairs
    }

    /// The alphabet that the residues were read in.
    pub fn alphabet(&self) -> &Alphabet {
        &self.alphabet
    }

    /// Whether any sequence had a gap, or came in a format for alignments. If so, every pair counts as aligned.
    pub fn is_aligned(&self) -> bool {
        self.aligned
    }

    /// What was left out or looked odd.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The inputs as the user named them.
    pub fn inputs(&self) -> &[String] {
        &self.inputs
    }

    /// The names of the sequences in a record, counted from 0. Fails if there is no such record.
    pub fn names(&self, record: usize) -> Result<Vec<String>> {
        if record >= self.len() {
            return Err(Error::options(format!("there is no record {record} among {}", self.len())));
        }
        Ok(self.as_family(record)?.names())
    }

    /// One line on how the input was read.
    pub fn summary(&self) -> String {
        let kind = format!("{} {}", if self.aligned { "aligned" } else { "unaligned" }, self.alphabet);
        let formats = self.formats.iter().cloned().collect::<Vec<_>>().join(" or ");
        let mut files = counted(self.files, &format!("{formats} file"));
        if let Some(placing) = self.placing() {
            files += &format!(" with {placing}");
        } else if let Some(ReadTally { used, duplicates, supplementary, .. }) = self.reads {
            let (reads, duplicates) = (counted(used, "read"), counted(duplicates, "duplicate"));
            files += &format!(" with {reads}, including {duplicates} and {supplementary} supplementary");
        }
        let Records::Pairs(pairs) = &self.records else {
            let sequences = self.ancestor_lengths().len();
            let families = (sequences > self.len()).then(|| format!(" in {}", counted(self.len(), "family")));
            let sequences = counted(sequences, &format!("{kind} sequence"));
            return format!("{sequences}{} from {files}", families.unwrap_or_default());
        };
        let mut times = match range(pairs.iter().filter_map(|pair| pair.time)) {
            Some((least, most)) if least == most => format!("t = {}", rounded(least)),
            Some((least, most)) => format!("t from {} to {}", rounded(least), rounded(most)),
            None => "t estimated for each pair".to_owned(),
        };
        let unknown = pairs.iter().filter(|pair| pair.time.is_none()).count();
        if (1..pairs.len()).contains(&unknown) {
            times += &format!(", and estimated for {}", counted(unknown, "pair"));
        }
        let pairs = counted(pairs.len(), &format!("{kind} pair"));
        format!("{pairs} from {files} (pairing: {}); {times}", self.pairings().unwrap_or_default())
    }

    /// What became of the reads that came without a place, if any did.
    pub(crate) fn placing(&self) -> Option<PlacingTally> {
        self.reads?.placing
    }

    /// The ways in which files became pairs, as a list, if they did.
    pub(crate) fn pairings(&self) -> Option<String> {
        let names: Vec<String> = self.pairings.iter().map(Pairing::to_string).collect();
        self.holds_pairs().then(|| names.join(", "))
    }

    pub(crate) fn pairs(&self) -> Result<&[Pair]> {
        match &self.records {
            Records::Pairs(pairs) => Ok(pairs),
            _ => Err(Error::data("the data are families, not pairs")),
        }
    }

    /// The records, for a task that needs families. A single sequence serves as a family of one.
    pub(crate) fn families(&self) -> Result<&[Family]> {
        match &self.records {
            Records::Pairs(_) => Err(Error::data("the data are pairs, not families")),
            Records::Families(families) => Ok(families),
            Records::Sequences(sequences) => {
                Ok(self.singletons.get_or_init(|| sequences.iter().map(SingleSequence::to_family).collect()))
            }
        }
    }

    /// The records, if they are single sequences. A family of one that is on no tree serves as one.
    pub(crate) fn single_sequences(&self) -> Option<Cow<'_, [SingleSequence]>> {
        let only_sequence = |family: &Family| match (&family.sequences[..], &family.placement) {
            ([sequence], None) => Some(SingleSequence::unlabelled(sequence.clone())),
            _ => None,
        };
        match &self.records {
            Records::Pairs(_) => None,
            Records::Families(families) => families.iter().map(only_sequence).collect(),
            Records::Sequences(sequences) => Some(sequences.into()),
        }
    }

    /// One record's sequences and columns, for a task that takes every kind.
    pub(crate) fn as_family(&self, record: usize) -> Result<Cow<'_, Family>> {
        Ok(match &self.records {
            Records::Pairs(pairs) => Cow::Owned(pairs[record].rows()?.to_family()),
            Records::Families(families) => Cow::Borrowed(&families[record]),
            Records::Sequences(sequences) => Cow::Owned(sequences[record].to_family()),
        })
    }

    /// Makes an `error` from a record's quoted names, and points it at the record.
    pub(crate) fn error_at(&self, record: usize, error: &dyn Fn(String) -> Error) -> Error {
        let placed = match &self.records {
            Records::Pairs(pairs) => pairs[record].rows().map(|rows| rows.at(error(rows.quoted()))),
            _ => self.as_family(record).map(|family| family.at(error(family.quoted()))),
        };
        placed.unwrap_or_else(|unreadable| unreadable)
    }

    /// A record's branch length, if it is known. A family's is in its last header, and counts only if `is_needed`.
    pub(crate) fn time(&self, record: usize, is_needed: bool) -> Option<f64> {
        match (&self.records, self.times) {
            (Records::Pairs(pairs), _) => pairs[record].time,
            (_, Times::Fixed(time)) if is_needed => Some(time),
            (_, Times::Recorded) if is_needed => self.as_family(record).ok()?.sequences.last()?.time,
            _ => None,
        }
    }

    /// Whether the records are families with trees.
    pub fn is_on_tree(&self) -> bool {
        matches!(&self.records, Records::Families(all) if all.iter().any(|family| family.placement.is_some()))
    }

    /// Whether two families are on one tree, or a lone family's tree might serve others elsewhere.
    pub(crate) fn may_share_trees(&self) -> bool {
        let Records::Families(all) = &self.records else { return false };
        let trees = all.iter().filter_map(|family| Some(Arc::as_ptr(&family.placement.as_ref()?.tree)));
        IndexSet::<_>::from_iter(trees).len() < all.len() || (all.len() == 1 && !self.estimated_trees)
    }

    pub(crate) fn is_identical_pair(&self, record: usize) -> Result<bool> {
        let Records::Pairs(pairs) = &self.records else { return Ok(false) };
        pairs[record].rows().map(|rows| rows.ancestor.codes == rows.descendant.codes)
    }

    /// Each record's weight. Only pairs can weigh other than 1.
    pub(crate) fn weights(&self, weighting: Weighting) -> Vec<f64> {
        match (&self.records, weighting) {
            (Records::Pairs(pairs), Weighting::Sequences) => pairs.iter().map(|pair| pair.share).collect(),
            (Records::Pairs(pairs), Weighting::Families) => {
                let families = pairs.chunk_by(|a, b| a.family == b.family);
                families.flat_map(|family| family.iter().map(|_| 1.0 / family.len() as f64)).collect()
            }
            _ => vec![1.0; self.len()],
        }
    }

    /// The number of each record's family. They start at 0 and never fall.
    pub(crate) fn family_numbers(&self) -> Vec<usize> {
        match &self.records {
            Records::Pairs(pairs) => pairs.iter().map(|pair| pair.family).collect(),
            _ => (0..self.len()).collect(),
        }
    }

    /// The number of families. A pair that is from none counts as one.
    pub(crate) fn family_count(&self) -> usize {
        self.family_numbers().chunk_by(|a, b| a == b).count()
    }

    /// Says how many pairs or rows have missing data. Those of unaligned pairs count once a likelihood has sought them.
    pub(crate) fn missing_warning(&self, keeps_ends: bool) -> Option<String> {
        let (count, noun) = match &self.records {
            Records::Pairs(pairs) => (pairs.iter().filter(|pair| pair.has_holes(keeps_ends)).count(), "pair"),
            Records::Families(families) if self.aligned => {
                let rows = families.iter().flat_map(|family| family.missing(self.alphabet(), keeps_ends));
                (rows.filter(|missing| !missing.is_empty()).count(), "sequence")
            }
            _ => return None,
        };
        (count > 0).then(|| {
            format!(
                "the ends of fragments or runs of unknown residues were taken as missing data in {}",
                counted(count, noun)
            )
        })
    }

    /// Whether nothing shows which end of some branches is the older, so that an insertion looks like a deletion.
    pub(crate) fn lacks_direction(&self) -> bool {
        match &self.records {
            Records::Pairs(pairs) => pairs.iter().any(|pair| !pair.is_directed),
            Records::Families(families) => families
                .iter()
                .all(|family| family.sequences.len() < 3 && self.root_of(family) != RootDoubt::None),
            Records::Sequences(_) => false,
        }
    }

    /// The data as they are trained on: pairs of unknown direction [get one](Pair::orient) from their residues.
    pub(crate) fn oriented(&self) -> Result<Cow<'_, Self>> {
        if !self.holds_pairs() || !self.lacks_direction() {
            return Ok(Cow::Borrowed(self));
        }
        let mut oriented = self.clone();
        if let Records::Pairs(pairs) = &mut oriented.records {
            pairs.iter_mut().try_for_each(Pair::orient)?;
        }
        Ok(Cow::Owned(oriented))
    }

    /// The records at these indices, which may be none.
    pub(crate) fn subset(&self, indices: &[usize]) -> Self {
        fn select<T: Clone>(records: &[T], indices: &[usize]) -> Vec<T> {
            indices.iter().map(|&index| records[index].clone()).collect()
        }
        self.with_records(match &self.records {
            Records::Pairs(pairs) => Records::Pairs(select(pairs, indices)),
            Records::Families(families) => Records::Families(select(families, indices)),
            Records::Sequences(sequences) => Records::Sequences(select(sequences, indices)),
        })
    }

    /// Every `parts`-th record from index `first` on. By [`Weighting::Sequences`], they have the weights that
    /// `weighting` gives them in the whole data set.
    pub(crate) fn shard(&self, first: usize, parts: usize, weighting: Weighting) -> Self {
        let indices: Vec<usize> = (first..self.len()).step_by(parts).collect();
        let (mut shard, weights) = (self.subset(&indices), self.weights(weighting));
        if let Records::Pairs(pairs) = &mut shard.records {
            pairs.iter_mut().zip(indices).for_each(|(pair, index)| pair.share = weights[index]);
        }
        shard
    }

    /// The sequences that show what a root is like: the ancestors of pairs, and otherwise every sequence.
    pub(crate) fn ancestors(&self) -> Box<dyn Iterator<Item = Result<Arc<Sequence>>> + '_> {
        match &self.records {
            Records::Pairs(pairs) => Box::new(pairs.iter().map(|pair| Ok(pair.rows()?.ancestor.clone()))),
            Records::Families(all) => {
                Box::new(all.iter().flat_map(|family| family.sequences.clone()).map(Ok))
            }
            Records::Sequences(all) => Box::new(all.iter().map(|single| Ok(single.sequence.clone()))),
        }
    }

    fn ancestor_lengths(&self) -> Vec<usize> {
        match &self.records {
            Records::Pairs(pairs) => pairs.iter().map(|pair| pair.lengths[0]).collect(),
            _ => self.ancestors().flatten().map(|sequence| sequence.codes.len()).collect(),
        }
    }

    pub(crate) fn ancestor_residues(&self) -> usize {
        self.ancestor_lengths().iter().sum()
    }

    pub(crate) fn mean_length(&self) -> f64 {
        self.ancestor_residues() as f64 / self.ancestor_lengths().len() as f64
    }

    /// The ancestors' frequencies, with a pseudocount of 1 so that none is impossible.
    pub(crate) fn frequencies(&self) -> Result<Vec<f64>> {
        let mut counts = vec![1.0; self.alphabet.size()];
        for ancestor in self.ancestors() {
            for &code in &ancestor?.codes {
                counts.get_mut(usize::from(code)).into_iter().for_each(|count| *count += 1.0);
            }
        }
        let total: f64 = counts.iter().sum();
        Ok(counts.iter().map(|count| count / total).collect())
    }
}
