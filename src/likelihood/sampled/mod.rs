//! A Branch model set against aligned families on trees of any size, by sampling their histories.
//!
//! Each family keeps several [`mcmc`](crate::mcmc) chains. A [draw](super::Sampler::draw) runs them, and keeps the mean counts
//! of their histories. Until the next draw, [`expect`](super::EStep::expect) is then a smooth function of the values and the
//! times: EM's auxiliary function for that sample. By Fisher's identity, its gradient at the point of the draw is an
//! unbiased estimate of the likelihood's.

mod chains;
mod draw;
mod e_step;
mod log_likelihood;
#[cfg(test)]
mod tests;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub(crate) use self::chains::FamilyRun;
use super::forest::Forest;
use super::{AlignmentMode, Options};
use crate::data::{Dataset, Family};
use crate::mcmc::{AlignedFamily, History, Realign, Tally};
use crate::model::Compiled;
use crate::text::{rough_size, size};
use crate::{Error, Result, parallel};

/// The Monte Carlo errors come from the spread between chains. They get this many degrees of freedom in all, or fewer
/// if the alignment is sampled. That changes slowly, so its chains must be long.
const DEGREES_OF_FREEDOM: [usize; 2] = [16, 6];

/// By default a family has the fewest of these sweeps, or up to the most while those of all the families pass over
/// no more than `QUICK_WORK` residues.
const USUAL_SWEEPS: [usize; 2] = [400, 6400];
const QUICK_WORK: usize = 20_000_000;

/// About the bytes that a residue of a node takes: in a family, in a stored history, and in a running chain.
const RESIDUE_BYTES: [usize; 3] = [16, 5, 100];

/// About how many copies of the counts or the weights of a branch a fit holds at once.
const COPIES_OF_COUNTS: usize = 6;

/// What the last draw left.
#[derive(Clone, Default)]
struct Drawn {
    /// One for each chain, or none before the first draw.
    histories: Vec<History>,
    /// It numbers the streams of random numbers.
    draws: u64,
    tally: Option<Arc<Tally>>,
    /// Whether the chains from the two kinds of start were far apart.
    disagrees: bool,
}

pub(crate) struct SampledFamily<'a> {
    pub family: &'a Family,
    pub aligned: AlignedFamily,
    pub tree_index: usize,
    pub realigns: Realign,
    /// For each node but the root, the place of its branch among the tree's groups.
    branches: Vec<usize>,
    drawn: Mutex<Drawn>,
}

impl SampledFamily<'_> {
    fn drawn(&self) -> MutexGuard<'_, Drawn> {
        self.drawn.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(crate) struct SampledEStep<'a> {
    model: &'a Compiled,
    pub forest: Forest<'a>,
    pub families: Vec<SampledFamily<'a>>,

    seed: u64,
    mean_length: f64,
    /// For each family.
    pub chains: usize,
    /// For each family, over all its chains, in a draw that gives a result.
    pub sweeps: usize,
}

impl<'a> SampledEStep<'a> {
    pub fn new(model: &'a Compiled, data: &'a Dataset, options: &Options) -> Result<Self> {
        options.check_sampling(data)?;
        let forest = Forest::new(model, data, true)?;
        let realigns = options.alignment_for(data) == AlignmentMode::Ignore;
        let freedom = DEGREES_OF_FREEDOM[usize::from(realigns)];
        let chains = (freedom.div_ceil(data.len().max(1)) + 1).min(freedom);
        let residues = check_memory(model, &forest, chains, options.memory_limit)?;
        let families = parallel::map(&forest.families, |&(family, tree_index, leaves)| {
            let shared = &forest.trees[tree_index];
            let aligned = AlignedFamily::new(
                family,
                &shared.tree,
                leaves,
                &family.missing(&model.alphabet, options.keep_ends),
            );
            let branches = aligned.nodes[1..].iter().map(|below| shared.place_of(below.node)).collect();
            let realigns = match realigns {
                true => Realign::All,
                false if family.has_unaligned_insertions() => Realign::Insertions,
                false => Realign::Nothing,
            };
            SampledFamily { family, aligned, tree_index, realigns, branches, drawn: Mutex::default() }
        });
        let usual = (QUICK_WORK / residues.max(1)).clamp(USUAL_SWEEPS[0], USUAL_SWEEPS[1]);
        Ok(Self {
            model,
            forest,
            families,
            seed: options.seed,
            mean_length: data.mean_length(),
            chains,
            sweeps: options.sweeps.unwrap_or(usual),
        })
    }
}

/// Fails if the families will not fit. Otherwise returns about how many residues all their nodes have.
fn check_memory(model: &Compiled, forest: &Forest<'_>, chains: usize, limit: usize) -> Result<usize> {
    let residues_of =
        |family: &Family| 2 * family.sequences.iter().map(|sequence| sequence.codes.len()).sum::<usize>();
    let families = forest.families.iter().map(|&(family, ..)| family);
    let Some(largest) = families.clone().max_by_key(|family| residues_of(family)) else { return Ok(0) };
    let residues: usize = families.clone().map(residues_of).sum();
    let branches: usize = forest.trees.iter().map(|shared| shared.branches.len()).sum();
    let [fixed, stored, running] = RESIDUE_BYTES;
    // The limit must not depend on the threads, so it allows for two running chains.
    let bytes = residues * (fixed + chains * stored)
        + 2 * residues_of(largest) * running
        + branches * model.slots * size_of::<f64>() * COPIES_OF_COUNTS;
    if bytes <= limit {
        return Ok(residues);
    }
    let (bytes, limit, leaves) = (rough_size(bytes as f64), size(limit), largest.sequences.len());
    let cause = format!(
        "sampling would take about {bytes}, and the limit is {limit}; the largest family has {leaves} sequences"
    );
    let help = "use fewer families or sequences, or [`pairing = cherries`], or raise [`memory_limit`]";
    Err(largest.at(Error::limit(cause)).with_help(help))
}
