//! Pairs with no band and no given alignment. Those of like lengths are counted or matched side by side,
//! whatever their branch lengths.

use std::borrow::Cow;

use indexmap::IndexMap;
use indexmap::map::Entry;

use super::{Branch, PairEStep};
use crate::Result;
use crate::dp::{Envelope, MOST_LANES, MatchPosterior, PairCounts};
use crate::likelihood::add_scaled;
use crate::likelihood::batches::{GroupCounts, batch_size};
use crate::model::Evaluator;
use crate::sort::StableSort;

/// A pair with a larger table is a batch by itself, so that a few long pairs are spread over the threads.
const MOST_CELLS: usize = 1 << 21;

/// A number, such as that of a pair's group, and the pair's record.
type Member = (usize, usize);

/// The counts so far of one group's pairs in a batch.
struct Total {
    log_likelihood: f64,
    effective: PairCounts,
    of_root: Vec<f64>,
}

impl PairEStep<'_> {
    /// Some records in batches, in which neighbours have like lengths. Each comes with a number of the caller's.
    pub fn batches_by_length(&self, members: &mut dyn Iterator<Item = Member>) -> Vec<Vec<Member>> {
        let lengths = |&(_, record): &Member| self.pairs[record].lengths;
        let (mut short, long): (Vec<_>, Vec<_>) =
            members.partition(|member| lengths(member)[0].saturating_mul(lengths(member)[1]) <= MOST_CELLS);
        // Runs of like ancestors are sorted by their descendants. At this size, both vary about equally.
        let run = MOST_LANES * (short.len() / (4 * MOST_LANES)).isqrt().max(1);
        short.order_by_key(lengths);
        short.chunks_mut(run).for_each(|run| run.order_by_key(|member| lengths(member)[1]));
        let size = match short.len() < 2 * MOST_LANES {
            true => 1,
            false => batch_size(short.len()).next_multiple_of(MOST_LANES),
        };
        long.chunks(1).chain(short.chunks(size)).map(<[Member]>::to_vec).collect()
    }

    /// The matches with at least this posterior probability, for up to [`MOST_LANES`] records, each on its branch and
    /// perhaps near an envelope. Those that get `None` must be [run](Self::run) one at a time.
    pub fn match_side_by_side(
        &self,
        records: &[(&Branch, usize, Option<&Envelope>)],
        least: f64,
    ) -> Result<Vec<Option<Vec<MatchPosterior>>>> {
        if !self.is_whole || records.len() < 2 {
            return Ok(vec![None; records.len()]);
        }
        let mut pairs = Vec::new();
        for &(branch, record, near) in records {
            let rows = self.rows(record)?;
            let envelope = near.map_or_else(|| Cow::Owned(self.envelope(&rows)), Cow::Borrowed);
            pairs.push((branch, rows, envelope));
        }
        let tasks = Vec::from_iter(pairs.iter().map(|(branch, rows, envelope)| branch.task(rows, envelope)));
        Ok(self.engine.match_together(&tasks, least, self.options.memory_limit))
    }

    pub(super) fn count_side_by_side(
        &self,
        evaluator: &Evaluator<'_>,
        times: &[f64],
        batch: &[Member],
    ) -> Result<Vec<GroupCounts>> {
        let mut branches: IndexMap<usize, Branch> = IndexMap::new();
        for &(group, _) in batch {
            if let Entry::Vacant(entry) = branches.entry(group) {
                entry.insert(self.branch(evaluator, times[group])?);
            }
        }
        let zero = |branch: &Branch| Total {
            log_likelihood: 0.0,
            effective: branch.machine.zero_counts(),
            of_root: vec![0.0; self.model.slots],
        };
        let mut totals: IndexMap<usize, Total> =
            branches.iter().map(|(&group, branch)| (group, zero(branch))).collect();
        for members in batch.chunks(MOST_LANES) {
            let mut pairs = Vec::new();
            for &(group, record) in members {
                let (branch, rows) = (&branches[&group], self.rows(record)?);
                let envelope = self.kept_envelope(branch, record)?.unwrap_or_else(|| self.envelope(&rows));
                pairs.push((branch, rows, envelope));
            }
            let tasks =
                Vec::from_iter(pairs.iter().map(|(branch, rows, envelope)| branch.task(rows, envelope)));
            let results = self.engine.count_together(&tasks, self.options.memory_limit);
            for ((&(group, record), (branch, rows, _)), result) in members.iter().zip(&pairs).zip(results) {
                let total = &mut totals[&group];
                total.log_likelihood += match result {
                    Some((log_likelihood, counts)) => {
                        total.effective.add(&counts);
                        log_likelihood
                    }
                    None => self.add_counts(branch, record, rows, &mut total.effective)?,
                };
                total.log_likelihood += self.add_root_counts(branch, rows, &mut total.of_root)?;
            }
        }
        let as_written = |(group, total): (usize, Total)| {
            let mut counts = self.as_written(&branches[&group], &total.effective);
            add_scaled(&mut counts, &total.of_root, 1.0);
            GroupCounts { group, log_likelihood: total.log_likelihood, counts }
        };
        Ok(totals.into_iter().map(as_written).collect())
    }
}
