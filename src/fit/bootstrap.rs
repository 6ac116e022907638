//! Standard errors from refits to families that are drawn with replacement.

use rand::RngExt;

use super::clusters::t_quantile;
use super::derived::{Derivation, FLOORS};
use super::result::Estimates;
use super::transform::{link, unlink};
use super::{Estimate, Status};
use crate::likelihood::Group;
use crate::model::{Compiled, Domain};
use crate::random::stream;

/// With fewer families than this, the replicates would mostly repeat each other.
pub(super) const LEAST_FAMILIES: usize = 5;

/// Keeps the bootstrap's random numbers apart from those of restarts and simulations with the same seed.
const FIRST_STREAM: usize = 1 << 30;

/// The groups with their families drawn afresh, for the replicate with this number. `family_of` has each record's.
pub(super) fn resampled(groups: &[Group], family_of: &[usize], seed: u64, replicate: usize) -> Vec<Group> {
    let mut families = family_of.to_vec();
    families.dedup();
    let random = &mut stream(seed, FIRST_STREAM + replicate);
    let mut copies = vec![0; families.last().map_or(0, |last| last + 1)];
    for _ in &families {
        copies[families[random.random_range(0..families.len() as u64) as usize]] += 1;
    }
    let resample = |group: &Group| {
        let repeated = |&record: &usize| std::iter::repeat_n(record, copies[family_of[record]]);
        let records = Vec::from_iter(group.records.iter().flat_map(repeated));
        (!records.is_empty()).then_some(Group { records, tallied: None, ..*group })
    };
    groups.iter().filter_map(resample).collect()
}

/// Replaces the errors of the `estimates` that are identifiable. `fits` has each replicate's values, and there were so
/// many `families`.
pub(super) fn add_errors(model: &Compiled, fits: &[Vec<f64>], families: usize, estimates: &mut Estimates) {
    for block in &model.blocks {
        for index in block.range.clone() {
            let draws = Vec::from_iter(fits.iter().map(|values| values[index]));
            set_error(&draws, (block.domain, 0.0), families, &mut estimates.of_values[index]);
        }
    }
    let derivation = Derivation::new(model, &model.values, estimates.mean_time);
    let derived = Vec::from_iter(fits.iter().filter_map(|values| derivation.as_ref()?.at(values)));
    for (index, estimate) in estimates.derived.estimates.iter_mut().enumerate() {
        let draws = Vec::from_iter(derived.iter().map(|quantities| quantities[index]));
        set_error(&draws, (Domain::Positive, FLOORS[index]), families, estimate);
    }
}

/// The interval is Student's, on the logarithm or the log-odds of the excess over the `floor`. It covers however few the
/// draws are, which their percentiles do not.
fn set_error(draws: &[f64], (domain, floor): (Domain, f64), families: usize, estimate: &mut Estimate) {
    if estimate.status != Status::Estimated {
        return;
    }
    let (count, families) = (draws.len() as f64, families as f64);
    // Resampling understates a variance by the usual factor.
    let deviation = |scale: &dyn Fn(f64) -> f64| {
        let mean = draws.iter().map(|&draw| scale(draw)).sum::<f64>() / count;
        let squares: f64 = draws.iter().map(|&draw| (scale(draw) - mean).powi(2)).sum();
        (squares / (count - 1.0) * families / (families - 1.0)).sqrt()
    };
    let linked = |value: f64| link(domain, value - floor);
    let reach = t_quantile((1.0 / (count - 1.0) + 1.0 / (families - 1.0)).recip()) * deviation(&linked);
    if reach.is_finite() {
        estimate.std_error = Some(deviation(&|value| value));
        estimate.interval =
            Some([-reach, reach].map(|step| floor + unlink(domain, linked(estimate.estimate) + step)));
    }
}
