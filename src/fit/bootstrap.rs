//! Standard errors from refitting records drawn with replacement.

use rand::RngExt;

use super::estimate::{Estimate, Status};
use crate::likelihood::Group;
use crate::random::stream;

/// Keeps these random numbers apart from those of restarts and simulations with the same seed.
const FIRST_STREAM: usize = 1 << 30;

/// The groups with their records drawn afresh, for the replicate with this number.
pub(super) fn resampled(groups: &[Group], seed: u64, replicate: usize) -> Vec<Group> {
    let records = groups.iter().flat_map(|group| &group.records).max().map_or(0, |last| last + 1);
    let (random, mut copies) = (&mut stream(seed, FIRST_STREAM + replicate), vec![0; records]);
    (0..records).for_each(|_| copies[random.random_range(0..records as u64) as usize] += 1);
    let resample = |group: &Group| {
        let records: Vec<usize> =
            group.records.iter().flat_map(|&record| std::iter::repeat_n(record, copies[record])).collect();
        (!records.is_empty()).then_some(Group { records, tallied: None, ..*group })
    };
    groups.iter().filter_map(resample).collect()
}

/// Replaces the errors of the `estimates` that are identifiable, with percentile intervals from each
/// replicate's values.
pub(super) fn add_errors(fits: &[Vec<f64>], estimates: &mut [Estimate]) {
    let replicates = fits.len();
    for (index, estimate) in estimates.iter_mut().enumerate() {
        if estimate.status != Status::Estimated {
            continue;
        }
        let mut draws: Vec<f64> = fits.iter().map(|values| values[index]).collect();
        draws.sort_by(f64::total_cmp);
        let mean = draws.iter().sum::<f64>() / replicates as f64;
        let squares: f64 = draws.iter().map(|draw| (draw - mean).powi(2)).sum();
        estimate.std_error = Some((squares / (replicates - 1) as f64).sqrt());
        let rank = |share: f64| ((share * (replicates + 1) as f64).round() as usize).clamp(1, replicates);
        estimate.interval = Some([0.025, 0.975].map(|share| draws[rank(share) - 1]));
    }
}
