//! Which changes are worth trying, given a draft's expected counts.

use super::change::Change;
use super::draft::{Draft, normalised};
use crate::model::ByTransition;
use crate::seq::Column;
use crate::sort::StableSort;

/// A state or a row with fewer expected uses than this could not support more parameters.
const LEAST_USES: f64 = 30.0;

/// Rows are tied only if their counts say that it loses less than this for each parameter saved, in nats.
const LOSS_PER_PARAMETER: f64 = 4.0;

/// Transitions that are used less often than each of these are pruned together. The boldest set is tried first.
const RARE: [f64; 4] = [100.0, 10.0, 1.0, 0.1];

/// A transition that takes more than this share of its row is not rare, however seldom the row is used.
const RARE_SHARE: f64 = 0.01;

pub(super) struct Proposer<'a> {
    pub draft: &'a Draft,
    pub counts: &'a ByTransition<f64>,
}

fn pairs_of<T: Copy>(items: &[T]) -> impl Iterator<Item = [T; 2]> {
    items
        .iter()
        .enumerate()
        .flat_map(|(index, &first)| items[index + 1..].iter().map(move |&second| [first, second]))
}

/// The log-likelihood of some counts under their own frequencies.
fn best_log_likelihood(counts: &[f64]) -> f64 {
    let total: f64 = counts.iter().sum();
    counts.iter().filter(|&&count| count > 0.0).map(|count| count * (count / total).ln()).sum()
}

impl Proposer<'_> {
    fn count(&self, from: &str, to: &str) -> f64 {
        self.counts[from].get(to).copied().unwrap_or(0.0)
    }

    fn uses(&self, state: &str) -> f64 {
        self.draft.rows[state].keys().map(|to| self.count(state, to)).sum()
    }

    /// Two states with their shares of their uses, the busier first.
    fn with_shares(&self, mut both: [&str; 2]) -> [(String, f64); 2] {
        both.order_by(|a, b| self.uses(b).total_cmp(&self.uses(a)));
        let total: f64 = both.iter().map(|state| self.uses(state) + 1.0).sum();
        both.map(|state| (state.to_owned(), (self.uses(state) + 1.0) / total))
    }

    /// The changes that add parameters. States are split only if there `is_room`.
    pub fn growth(&self, is_room: bool) -> Vec<Change> {
        let (draft, is_busy) = (self.draft, |state: &&str| self.uses(state) >= LEAST_USES);
        let splits =
            draft.emitting().filter(is_busy).filter(|_| is_room).map(|state| Change::Split(state.to_owned()));
        let sources = draft.sources();
        let shares_wait = |source: &&str| {
            draft
                .wait_of(source)
                .is_some_and(|wait| draft.waiting_in(wait).last().is_some_and(|last| last != source))
        };
        // The last of those that share a wait state keeps it.
        let untied = sources.iter().map(String::as_str).filter(is_busy).filter(shares_wait);
        let matches = Vec::from_iter(draft.of_kind(Column::Match));
        let sharing =
            |name: &str| matches.iter().filter(|state| draft.frequencies_of(state) == Some(name)).count();
        let shares_frequencies =
            |state: &&str| draft.frequencies_of(state).is_some_and(|name| sharing(name) > 1);
        let own_frequencies = matches.iter().copied().filter(is_busy).filter(shares_frequencies);
        let inserts_share = draft.inserted_frequencies().is_some_and(|name| sharing(name) > 0);
        splits
            .chain(untied.map(|source| Change::UntieWait(source.to_owned())))
            .chain(own_frequencies.map(|state| Change::UntieFrequencies(state.to_owned())))
            .chain(inserts_share.then_some(Change::UntieInsertions))
            .collect()
    }

    /// For each kind of state: the two that are most alike, by how far apart their `measure`s are and how often they are used.
    pub fn merges(&self, measure: &dyn Fn(&str) -> f64) -> Vec<Change> {
        let cost =
            |&[a, b]: &[&str; 2]| (measure(a) / measure(b)).ln().powi(2) * self.uses(a).min(self.uses(b));
        let of_kind = |column| {
            let states = Vec::from_iter(self.draft.of_kind(column));
            let closest = pairs_of(&states).min_by(|a, b| cost(a).total_cmp(&cost(b)))?;
            Some(Change::Merge(self.with_shares(closest)))
        };
        [Column::Match, Column::Insert, Column::Delete].into_iter().filter_map(of_kind).collect()
    }

    /// The pairs of wait states whose counts could have come from one row, the most alike first.
    pub fn ties(&self) -> Vec<Change> {
        let waits = Vec::from_iter(self.draft.file.states.names().filter(|name| self.draft.is_wait(name)));
        let targets = Vec::from_iter(
            self.draft.emitting().filter(|name| self.draft.column(name) != Some(Column::Insert)),
        );
        let fit = |rows: &[&str]| {
            best_log_likelihood(&Vec::from_iter(
                targets.iter().map(|to| rows.iter().map(|from| self.count(from, to)).sum()),
            ))
        };
        let mut losses =
            Vec::from_iter(pairs_of(&waits).map(|[a, b]| (fit(&[a]) + fit(&[b]) - fit(&[a, b]), [a, b])));
        losses.retain(|&(loss, _)| loss < LOSS_PER_PARAMETER * (targets.len() - 1) as f64);
        losses.order_by(|a, b| a.0.total_cmp(&b.0));
        losses.into_iter().map(|(_, both)| Change::Tie(self.with_shares(both))).collect()
    }

    /// The rows inside gaps that hardly vary with time. Those where a gap opens always vary.
    pub fn flattening(&self) -> Vec<Change> {
        let draft = self.draft;
        let is_inside = |name: &str| {
            draft.is_gap(name)
                || (draft.is_wait(name) && draft.waiting_in(name).iter().all(|source| draft.is_gap(source)))
        };
        let is_level = |name: &&String| {
            let row = normalised(&draft.rows[*name]);
            let steps = row.values().flat_map(|weights| weights.windows(2));
            let divergence: f64 = steps.map(|ends| (ends[1] - ends[0]) * (ends[1] / ends[0]).ln()).sum();
            // Times that are spread evenly between two knots have a twelfth of the square of their distance as variance.
            divergence > 0.0
                && self.uses(name) * divergence / 24.0 < LOSS_PER_PARAMETER * (row.len() - 1) as f64 / 4.0
        };
        let rows = Vec::from_iter(draft.rows.keys().filter(|name| is_inside(name)).filter(is_level).cloned());
        Vec::from_iter((!rows.is_empty()).then_some(Change::Flatten(rows)))
    }

    /// Sets of rare transitions. Each leaves every state its commonest way in, and the model able to produce what it could.
    pub fn prunings(&self) -> Vec<Change> {
        let (draft, core) = (self.draft, self.core());
        let is_spare = |from: &str, to: &str, rare: f64| {
            let count = self.count(from, to);
            count < rare.min(RARE_SHARE * self.uses(from))
                && !draft.is_wait(to)
                && !core.contains(&(from, to))
                && draft.rows.keys().any(|other| {
                    other != to && Some(&**other) != draft.wait_of(to) && self.count(other, to) > count
                })
        };
        let below = |rare| {
            let all = draft.rows.iter().flat_map(|(from, row)| row.keys().map(move |to| (from, to)));
            Vec::from_iter(
                all.filter(|(from, to)| is_spare(from, to, rare))
                    .map(|(from, to)| (from.clone(), to.clone())),
            )
        };
        RARE.into_iter().map(below).filter(|set| !set.is_empty()).map(Change::Prune).collect()
    }

    /// The transitions from START to one state of each kind, and among those three. With all of them, a model can produce
    /// any alignment. The three are those that have the most such transitions, and then whose rarest are used most.
    fn core(&self) -> Vec<(&str, &str)> {
        let draft = self.draft;
        let mut trios = vec![Vec::new()];
        for column in [Column::Match, Column::Insert, Column::Delete] {
            let extended = |trio: &Vec<_>| {
                Vec::from_iter(draft.of_kind(column).map(|state| [&trio[..], &[state]].concat()))
            };
            let longer = Vec::from_iter(trios.iter().flat_map(extended));
            trios = if longer.is_empty() { trios } else { longer };
        }
        let transitions = |trio: &Vec<_>| {
            let rows = ["START"]
                .iter()
                .chain(trio)
                .flat_map(|&source| [Some(source), draft.wait_of(source)])
                .flatten();
            let all = rows.flat_map(|from| trio.iter().map(move |&to| (from, to)));
            Vec::from_iter(all.filter(|&(from, to)| draft.rows[from].contains_key(to)))
        };
        let support =
            |core: &[(&str, &str)]| core.iter().map(|(from, to)| self.count(from, to).ln_1p()).sum::<f64>();
        let cores = trios.iter().map(transitions);
        cores.max_by(|a, b| a.len().cmp(&b.len()).then(support(a).total_cmp(&support(b)))).unwrap_or_default()
    }
}
