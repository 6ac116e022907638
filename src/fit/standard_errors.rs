//! Standard errors from the observed information, which is the curvature of the log-likelihood.

use ndarray::{Array1, Array2};

use super::checkpoint::Journal;
use super::clusters::{self, Clusters, Sample};
use super::coordinates::Coordinates;
use super::curvature::{Curvature, LEAST_CURVATURE, Profile};
use super::derived::{Derivation, FLOORS};
use super::estimate::Z;
use super::objective::{Evaluation, Objective};
use super::result::Estimates;
use super::transform::{link, unlink, unlink_slope};
use super::{Estimate, Status};
use crate::Result;
use crate::model::{Block, Domain};

/// The drop in log-likelihood at the ends of a 95% interval.
const DROP: f64 = Z * Z / 2.0;

/// An estimate whose loading on flat directions exceeds this has no standard error.
const MOST_FLAT_LOADING: f64 = 0.05;

/// A derived quantity that moves less than this with every coordinate is fixed.
const LEAST_SLOPE: f64 = 1e-3;

/// Fills in the errors of the `estimates`. The objective should have no weak
/// prior, which would lend curvature where the data have none.
pub(super) fn add_information_errors(
    objective: &Objective<'_>,
    best: &Evaluation,
    sample: Sample<'_>,
    estimates: &mut Estimates,
    journal: &Journal<'_>,
    report: &dyn Fn(usize, usize),
) -> Result<()> {
    let space = Coordinates::new(objective, &best.point);
    let Profile { information, regression } = Profile::new(&space, best, journal, report, usize::MAX)?;
    let gradients = clusters::gradients(sample, &space, &best.point, &regression)?;
    let clusters = Clusters::new(&Vec::from_iter(gradients.into_iter().map(|(_, gradient)| gradient)));
    let curvature = Curvature { clusters, ..Curvature::new(&space, best, &information)? };
    add_errors_from(&curvature, &space, best, estimates.mean_time, estimates)
}

/// The same with a curvature that is known. `mean_time` is on the objective's scale.
pub(super) fn add_errors_from(
    curvature: &Curvature,
    space: &Coordinates<'_>,
    best: &Evaluation,
    mean_time: f64,
    Estimates { of_values: estimates, derived, .. }: &mut Estimates,
) -> Result<()> {
    let (objective, values) = (space.objective, &best.point.values);
    let by_value = objective.gradient(best)?.by_value;
    for block in &objective.blocks {
        for index in block.range.clone() {
            let mut unit = vec![0.0; values.len()];
            unit[index] = unlink_slope(block.domain, values[index]).recip();
            let direction = Array1::from(space.transform.pull_back(values, &unit));
            let slope = link_slope(block, index, values, &by_value);
            curvature.set_error(&direction, block.domain, slope, &mut estimates[index]);
        }
    }
    // Without a prior, a row can end with all its weight on one entry, and then has no coordinates.
    for estimate in estimates.iter_mut().filter(|estimate| estimate.status == Status::Estimated) {
        estimate.status = estimate.std_error.map_or(Status::Boundary, |_| Status::Estimated);
    }
    let Some(derivation) = Derivation::new(objective.model, values, mean_time) else { return Ok(()) };
    let slopes = derivation.slopes(&space.transform, values);
    let gradient = Array1::from(space.transform.pull_back(values, &by_value));
    for (index, (estimate, floor)) in derived.estimates.iter_mut().zip(FLOORS).enumerate() {
        let direction = Array1::from_iter(slopes.iter().map(|slopes| slopes[index]));
        if direction.iter().all(|slope| slope.abs() < LEAST_SLOPE) {
            estimate.status = Status::Fixed;
            continue;
        }
        let mut excess = Estimate { estimate: estimate.estimate - floor, ..estimate.clone() };
        curvature.set_error(
            &direction,
            Domain::Positive,
            direction.dot(&gradient) / direction.dot(&direction),
            &mut excess,
        );
        let interval = excess.interval.map(|ends| ends.map(|end| end + floor));
        *estimate = Estimate { estimate: estimate.estimate, interval, ..excess };
    }
    Ok(())
}

/// The derivative of the objective by one value's logarithm or log-odds, with the rest of its
/// distribution kept in proportion.
fn link_slope(block: &Block, index: usize, values: &[f64], by_value: &[f64]) -> f64 {
    match block.domain {
        Domain::Simplex => {
            let mean: f64 = block.range.clone().map(|entry| values[entry] * by_value[entry]).sum();
            values[index] * (by_value[index] - mean)
        }
        domain => unlink_slope(domain, values[index]) * by_value[index],
    }
}

impl Curvature {
    /// `direction` is the gradient of the estimate's logarithm or log-odds, and `slope` the objective's by that.
    fn set_error(&self, direction: &Array1<f64>, domain: Domain, slope: f64, estimate: &mut Estimate) {
        let (value, centre) = (estimate.estimate, link(domain, estimate.estimate));
        if !centre.is_finite() {
            estimate.status = if estimate.status == Status::Fixed { Status::Fixed } else { Status::Boundary };
            return;
        }
        let loadings = direction.dot(&self.vectors);
        let part = |flat: bool| (0..loadings.len()).filter(move |&k| self.flat[k] == flat);
        if part(true).map(|k| loadings[k].powi(2)).sum::<f64>().sqrt() <= MOST_FLAT_LOADING {
            // Near an edge, the curvature in a logarithm is small and equals the slope. So that parameter could
            // grow by a factor of DROP / curvature, and move this estimate in proportion.
            let carried = |k: usize| loadings[k] * DROP / self.values[k].max(LEAST_CURVATURE) / Z;
            let variance = part(false)
                .map(|k| loadings[k].powi(2) / self.values[k])
                .chain(part(true).map(|k| carried(k).powi(2)));
            let mut spread = variance.sum::<f64>().sqrt();
            let mut reach = Z * spread;
            let mut response = Array1::zeros(loadings.len());
            for k in part(false) {
                response.scaled_add(loadings[k] / self.values[k], &self.vectors.column(k));
            }
            // Dependence only ever adds to the variance, and a few clusters can show too little by chance.
            if let Some([error, half_width]) =
                self.clusters.as_ref().map(|clusters| clusters.spread(&response))
            {
                spread = spread.max(error);
                reach = reach.max(half_width);
            }
            estimate.std_error = Some(spread * unlink_slope(domain, value));
            estimate.interval = Some([-reach, reach].map(|step| unlink(domain, centre + step)));
            let carried = |noise: &Array2<f64>| response.dot(&noise.dot(&response)).max(0.0).sqrt();
            estimate.monte_carlo_error =
                self.noise.as_ref().map(|noise| carried(noise) * unlink_slope(domain, value));
            return;
        }
        // Near an edge the events are expected less than once, and the log-likelihood falls in proportion
        // to the distance from it. That gives the other end of the interval.
        let events = direction.dot(&self.complete.dot(direction)) / direction.dot(direction).powi(2);
        let is_share = matches!(domain, Domain::Probability | Domain::Simplex);
        let interval = match domain {
            Domain::Real => None,
            _ if is_share && value > 0.5 => (slope > 0.0).then(|| [1.0 - (1.0 - value) * DROP / slope, 1.0]),
            _ => (slope < 0.0).then(|| [0.0, value * DROP / -slope]),
        };
        let is_tight = |[low, high]: &[f64; 2]| {
            (*low..=*high).contains(&value) && high - low < if is_share { 0.5 } else { 1e6 * value.max(1e-6) }
        };
        let from_edge = if is_share { value.min(1.0 - value) } else { f64::INFINITY };
        estimate.interval =
            interval.filter(|interval| (events < 1.0 || from_edge < 0.01) && is_tight(interval));
        let on_edge = estimate.interval.is_some() || from_edge < 1e-3;
        let is_noisy = self.noisy.iter().any(|&k| loadings[k].abs() > MOST_FLAT_LOADING);
        let unknown = if is_noisy { Status::TooNoisy } else { Status::Unidentifiable };
        estimate.status = if on_edge { Status::Boundary } else { unknown };
    }
}
