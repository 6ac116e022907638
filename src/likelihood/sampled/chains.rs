//! Runs the chains of each family, on all the threads, and keeps their histories from one run to the next.

use std::io::{Read, Write};

use flate2::Compression;
use flate2::read::DeflateDecoder;
use flate2::write::DeflateEncoder;

use super::{Drawn, SampledEStep, SampledFamily};
use crate::digest::Digest;
use crate::likelihood::{Group, StoredChains};
use crate::mcmc::{Chain, Conflict, FamilyWeights, History, Target};
use crate::model::Evaluator;
use crate::random::{Random, stream};
use crate::text::significant;
use crate::{Error, Result, parallel};

/// Odd chains start with every column this many branches older than parsimony has it, so with more deletions.
const EARLIER: usize = 3;

/// The sweeps that a chain takes before its first sample.
const BURN_IN: usize = 60;

/// In substitutions for each site. On a longer branch, the residues that reach no leaf could outnumber all the rest.
const LONGEST_BRANCH: f64 = 1000.0;

/// Chains disagree if the means of those from the two starts are this many standard deviations of a single history
/// apart, and this many standard errors.
const DISAGREEMENT: [f64; 2] = [1.5, 4.0];

/// One family, with the model on its branches.
pub(crate) struct FamilyRun<'a> {
    pub index: usize,
    pub sampled: &'a SampledFamily<'a>,
    pub weights: FamilyWeights,
    /// The index of its tree's first group.
    pub first_group: usize,
    /// How much it counts.
    pub weight: f64,
}

impl<'a> SampledEStep<'a> {
    /// Runs `work` on each family that the groups list.
    pub fn by_family<T: Send>(
        &self,
        (evaluator, groups, times): (&Evaluator<'_>, &[Group], &[f64]),
        work: impl Fn(&FamilyRun<'_>) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let (mut listed, mut first_group) = (Vec::new(), 0);
        for tree in groups.chunk_by(Group::is_coupled_to) {
            let copies = tree[0].records.chunk_by(|a, b| a == b);
            listed
                .extend(copies.map(|copies| (copies[0], first_group, tree[0].weight * copies.len() as f64)));
            first_group += tree.len();
        }
        listed.sort_unstable_by_key(|&(index, ..)| index);
        let rate = evaluator.substitution_rate(None).unwrap_or(0.0);
        parallel::try_map(listed, |(index, first_group, weight)| {
            let sampled = &self.families[index];
            let times = Vec::from_iter(sampled.branches.iter().map(|branch| times[first_group + branch]));
            if let Some(longest) =
                times.iter().map(|time| time * rate).find(|&distance| distance > LONGEST_BRANCH)
            {
                let cause = format!(
                    "a branch has {} substitutions for each site, which is too long to sample",
                    significant(longest, 2)
                );
                let help =
                    "if the tree is in years, train the model on it first, or use [`times = estimated`]";
                return Err(sampled.family.at(Error::data(cause)).with_help(help));
            }
            work(&FamilyRun {
                index,
                sampled,
                weights: FamilyWeights::new(evaluator, &times)?,
                first_group,
                weight,
            })
        })
    }

    /// The stream for one chain of a family, in the draw with this number.
    pub(super) fn random(&self, family: usize, draw: u64, chain: usize) -> Random {
        stream(Digest::default().count(self.seed).count(family as u64).count(draw).value(), chain)
    }

    pub(super) fn target<'r>(&self, run: &'r FamilyRun<'_>) -> Result<Target<'r>> {
        Target::new(&run.sampled.aligned, &run.weights).map_err(|conflict| self.impossible(run, conflict))
    }

    pub(super) fn impossible(&self, run: &FamilyRun<'_>, Conflict { place, branch }: Conflict) -> Error {
        let SampledFamily { family, aligned, tree_index, .. } = run.sampled;
        let (tree, node) = (&self.forest.trees[*tree_index].tree, aligned.nodes[branch].node);
        let column = place.map_or("the changes".to_owned(), |place| format!("column {}", place + 1));
        let cause = format!("the model cannot produce {column} on the branch above `{}`", tree.label(node));
        let error = match self.forest.given_length(tree, node) {
            Some(0.0) => Error::impossible(format!("{cause}, which has length 0"))
                .with_help("lengthen it, or use [`times = estimated`]"),
            _ => Error::impossible(cause).with_help(
                "look for a branch of length 0 near it, or a zero among the model's probabilities",
            ),
        };
        family.at(error)
    }

    /// Moves each chain of a family on by its share of so many `sweeps`. After each, `visit` is given the chain's own
    /// `start`ing value, the chain, and the sweeps that are left.
    pub fn run_chains<T: Send>(
        &self,
        run: &FamilyRun<'_>,
        sweeps: usize,
        start: impl Fn() -> T + Sync,
        visit: impl Fn(&mut T, &mut Chain<'_>, usize) -> Result<()> + Sync,
    ) -> Result<Vec<T>> {
        let (target, Drawn { histories, draws, .. }) = (self.target(run)?, run.sampled.drawn().clone());
        let sweeps = sweeps.div_ceil(self.chains);
        let results = parallel::try_map(0..self.chains, |number| {
            let first = || History::parsimonious(&run.sampled.aligned, EARLIER * (number % 2));
            let history = histories.get(number).cloned().unwrap_or_else(first);
            let chain =
                Chain::new(&target, &history, run.sampled.realigns, self.random(run.index, draws, number));
            let mut chain = chain.map_err(|conflict| self.impossible(run, conflict))?;
            // The values have moved since the last run, and the chain must catch up.
            let settling = sweeps.div_ceil(4);
            (0..if histories.is_empty() { settling.max(BURN_IN) } else { settling })
                .for_each(|_| chain.sweep());
            let (mut value, mut sizes) = (start(), Vec::with_capacity(sweeps));
            for left in (0..sweeps).rev() {
                crate::task::check()?;
                chain.sweep();
                sizes.push(chain.history().residues() as f64);
                visit(&mut value, &mut chain, left)?;
            }
            Ok((value, (chain.to_history(), sizes)))
        })?;
        let (values, (histories, sizes)): (_, (_, Vec<_>)) = results.into_iter().unzip();
        *run.sampled.drawn() =
            Drawn { histories, draws: draws + 1, tally: None, disagrees: disagree(&sizes) };
        Ok(values)
    }

    /// In postcard, deflated, in hexadecimal.
    pub(super) fn stored_chains(&self) -> StoredChains {
        let of_family = |sampled: &SampledFamily<'_>| {
            let Drawn { mut histories, draws, disagrees, .. } = sampled.drawn().clone();
            histories.iter_mut().for_each(|history| history.difference(false));
            (histories, draws, disagrees)
        };
        let bytes =
            postcard::to_allocvec(&Vec::from_iter(self.families.iter().map(of_family))).unwrap_or_default();
        let mut encoder = DeflateEncoder::new(Vec::new(), Compression::fast());
        let deflated = encoder.write_all(&bytes).and_then(|()| encoder.finish()).unwrap_or_default();
        let digits = deflated.iter().flat_map(|byte| [byte >> 4, byte & 15]);
        StoredChains(digits.filter_map(|digit| char::from_digit(digit.into(), 16)).collect())
    }

    pub(super) fn restore_chains(&self, StoredChains(text): &StoredChains) -> Option<()> {
        if text.is_empty() {
            self.families.iter().for_each(|sampled| *sampled.drawn() = Drawn::default());
            return Some(());
        }
        let byte = |at: usize| u8::from_str_radix(text.get(at..at + 2)?, 16).ok();
        let (deflated, mut bytes) =
            ((0..text.len()).step_by(2).map(byte).collect::<Option<Vec<u8>>>()?, Vec::new());
        DeflateDecoder::new(&deflated[..]).read_to_end(&mut bytes).ok()?;
        let stored: Vec<(Vec<History>, u64, bool)> = postcard::from_bytes(&bytes).ok()?;
        (stored.len() == self.families.len()).then_some(())?;
        for (sampled, (mut histories, draws, disagrees)) in self.families.iter().zip(stored) {
            histories.iter_mut().for_each(|history| history.difference(true));
            let suits = |history: &History| history.suits(&sampled.aligned, self.model.residues());
            histories.iter().all(suits).then_some(())?;
            *sampled.drawn() = Drawn { histories, draws, disagrees, tally: None };
        }
        Some(())
    }
}

/// The mean of some numbers, and their variance.
pub(super) fn moments(numbers: impl Iterator<Item = f64> + Clone) -> (f64, f64) {
    let count = numbers.clone().count() as f64;
    let mean = numbers.clone().sum::<f64>() / count;
    (mean, numbers.map(|number| (number - mean).powi(2)).sum::<f64>() / (count - 1.0).max(1.0))
}

/// Whether the even chains and the odd ones differ, given the number of residues in each history of each chain.
pub(super) fn disagree(sizes: &[Vec<f64>]) -> bool {
    let sides = [0, 1].map(|side| {
        let chains = sizes.iter().skip(side).step_by(2);
        let (mean, variance) = moments(chains.clone().flatten().copied());
        let between = moments(chains.clone().map(|sizes| moments(sizes.iter().copied()).0)).1;
        (mean, variance, between / chains.count() as f64)
    });
    let [(even, even_variance, even_error), (odd, odd_variance, odd_error)] = sides;
    let spreads = [(even_variance + odd_variance) / 2.0, even_error + odd_error].map(f64::sqrt);
    (even - odd).abs() > (DISAGREEMENT[0] * spreads[0]).max(DISAGREEMENT[1] * spreads[1]).max(1.0)
}
