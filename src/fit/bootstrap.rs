//! Standard errors from refitting records drawn with replacement.

use rand::RngExt;

use super::Options;
use super::estimate::{Estimate, Status};
use super::problem::{Point, Problem};
use crate::Result;
use crate::counts::Group;
use crate::random::stream;

/// Keeps these random numbers apart from those of restarts and simulations with the same seed.
const FIRST_STREAM: usize = 1 << 30;

impl Problem<'_> {
    /// Replaces the errors of the `estimates` that are identifiable, with percentile intervals.
    pub fn add_bootstrap_errors(
        &self,
        (best, held): (&Point, Option<usize>),
        replicates: usize,
        options: &Options,
        estimates: &mut [Estimate],
        report: &dyn Fn(usize, usize),
    ) -> Result<()> {
        let records = self.groups.iter().flat_map(|group| &group.records).max().map_or(0, |last| last + 1);
        let mut fits = Vec::new();
        for replicate in 0..replicates {
            report(replicate + 1, replicates);
            let (random, mut copies) =
                (&mut stream(options.seed, FIRST_STREAM + replicate), vec![0; records]);
            (0..records).for_each(|_| copies[random.random_range(0..records as u64) as usize] += 1);
            let resample = |(group, &time): (&Group, &f64)| {
                let records: Vec<usize> = group
                    .records
                    .iter()
                    .flat_map(|&record| std::iter::repeat_n(record, copies[record]))
                    .collect();
                (!records.is_empty()).then_some(Group { time, records, ..*group })
            };
            let groups = self.groups.iter().zip(&best.times).filter_map(resample).collect();
            let problem = Problem::new(self.work, groups, held, options.prior_weight)?;
            fits.push(problem.optimise(problem.start(), options, &|_, _| {})?.best.point.values);
        }
        for (index, estimate) in
            estimates.iter_mut().enumerate().filter(|(_, estimate)| estimate.status == Status::Estimated)
        {
            let mut draws: Vec<f64> = fits.iter().map(|values| values[index]).collect();
            draws.sort_by(f64::total_cmp);
            let mean = draws.iter().sum::<f64>() / replicates as f64;
            estimate.std_error = Some(
                (draws.iter().map(|draw| (draw - mean).powi(2)).sum::<f64>() / (replicates - 1) as f64)
                    .sqrt(),
            );
            estimate.interval = Some([0.025, 0.975].map(|share| {
                draws[((share * (replicates + 1) as f64).round() as usize).clamp(1, replicates) - 1]
            }));
        }
        Ok(())
    }
}
