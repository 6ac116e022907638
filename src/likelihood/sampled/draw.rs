//! A draw: new histories for every family, their mean counts, and how far any function of the counts varies.

use std::sync::Arc;

use ndarray::{Array1, Array2, Axis};

use super::{FamilyRun, SampledEStep};
use crate::likelihood::{Draw, Group, Sampler, Spread, StoredChains};
use crate::mcmc::{Realign, Tally};
use crate::model::Evaluator;
use crate::{Result, parallel};

/// The sum of the outer products of some vectors' differences from a `centre`.
fn scatter<'a>(vectors: impl Iterator<Item = &'a Array1<f64>>, centre: &Array1<f64>) -> Array2<f64> {
    let mut rows = Array2::zeros((0, centre.len()));
    vectors.for_each(|vector| _ = rows.push(Axis(0), (vector - centre).view()));
    rows.t().dot(&rows)
}

impl Sampler for SampledEStep<'_> {
    fn size(&self) -> (usize, usize) {
        (self.chains, self.sweeps)
    }

    fn store(&self) -> StoredChains {
        self.stored_chains()
    }

    fn restore(&self, chains: &StoredChains) -> Option<()> {
        self.restore_chains(chains)
    }

    fn draw(&self, at: (&Evaluator<'_>, &[Group], &[f64]), draw: Draw<'_>) -> Result<Spread> {
        let spreads = self.by_family(at, |run| self.draw_family(run, draw))?;
        let add = |a: Spread, b: Spread| Spread {
            of_histories: a.of_histories + b.of_histories,
            of_mean: a.of_mean + b.of_mean,
        };
        Ok(spreads.into_iter().reduce(add).unwrap_or_default())
    }
}

impl SampledEStep<'_> {
    pub(super) fn draw_family(&self, run: &FamilyRun<'_>, draw: Draw<'_>) -> Result<Spread> {
        let (aligned, weights) = (&run.sampled.aligned, &run.weights);
        let empty =
            || Tally::new(aligned, weights, draw.counts_letters || run.sampled.realigns != Realign::Nothing);
        let summarise = |tally: &Tally| {
            let Some(summary) = draw.summary else { return Ok(Array1::zeros(0)) };
            let groups = run.sampled.branches.iter().map(|branch| run.first_group + branch);
            summary(&mut groups.zip(&tally.expect(self.model, aligned, weights).1))
        };
        let interval = draw.sweeps.checked_div(draw.singles).map(|interval| interval.max(1));
        let chains = self.run_chains(
            run,
            draw.sweeps,
            || (empty(), Vec::new()),
            |(tally, singles), chain, left| {
                if interval.is_some_and(|interval| left % interval == 0) {
                    let mut single = empty();
                    single.add_history(chain);
                    singles.push(summarise(&single)?);
                    tally.add(&single);
                } else {
                    tally.add_history(chain);
                }
                Ok(())
            },
        )?;
        let mut total = empty();
        chains.iter().for_each(|(tally, _)| total.add(tally));
        run.sampled.drawn().tally = Some(Arc::new(total));

        let (means, count) =
            (parallel::try_map(&chains, |(tally, _)| summarise(tally))?, chains.len() as f64);
        let mean = means.iter().fold(Array1::zeros(means[0].len()), |sum, mean| sum + mean) / count;
        let of_mean = scatter(means.iter(), &mean) / (count * (count - 1.0));
        let singles = chains.iter().flat_map(|(_, singles)| singles);
        // The histories lie closer to their own mean than to the true one, by the variance of that mean.
        let of_histories = scatter(singles.clone(), &mean) / singles.count().max(1) as f64 + &of_mean;
        Ok(Spread { of_histories: of_histories * run.weight, of_mean: of_mean * run.weight.powi(2) })
    }
}
