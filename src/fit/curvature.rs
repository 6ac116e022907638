//! The curvature of the objective in the values, with the estimated times profiled out.
//!
//! It is found by differences of the exact gradient, at the cost of one E-step for each coordinate. The times of
//! different pairs or trees are independent, so one more E-step serves one time of each.

use ndarray::{Array1, Array2, Axis, s};

use super::checkpoint::Journal;
use super::clusters::Clusters;
use super::complete_information::complete_information;
use super::coordinates::Coordinates;
use super::objective::Evaluation;
use crate::{Error, Result, linalg};

const STEP: f64 = 1e-6;

/// A direction is flat if its curvature is below this, which is a standard error of 2 in a logarithm...
pub(super) const FLAT: f64 = 0.25;
/// ...or below this share of what complete data would give its coordinates, which is the noise of the fit.
const FLAT_SHARE: f64 = 1e-4;

/// Below this, the curvature of a flat direction is noise.
pub(super) const LEAST_CURVATURE: f64 = 1e-3;

pub(super) struct Profile {
    pub information: Array2<f64>,
    /// How far the logarithm of each best time falls, for a unit step in each coordinate of the values.
    pub regression: Array2<f64>,
}

impl Profile {
    /// The times of a tree with more than `most_coupled` are moved all at once, and their block of the curvature is
    /// replaced by the sums of its rows. That is exact for a change of scale, which is most of what ties them to rates.
    pub fn new(
        space: &Coordinates<'_>,
        best: &Evaluation,
        journal: &Journal<'_>,
        report: &dyn Fn(usize, usize),
        most_coupled: usize,
    ) -> Result<Self> {
        let (objective, origin, size) =
            (space.objective, space.encode(&best.point), space.transform.dimensions());
        let gradient = space.sample(best.clone())?.gradient;
        // Minus the derivative of the gradient along some axes, stepping back where ahead is undefined.
        let information_row = |axes: &[usize]| -> Result<Array1<f64>> {
            let towards = |step: f64| -> Result<Array1<f64>> {
                let mut moved = origin.clone();
                axes.iter().for_each(|&axis| moved[axis] += step);
                let after = space.probe(&moved, journal)?.gradient;
                Ok(gradient.iter().zip(after).map(|(before, after)| (before - after) / step).collect())
            };
            towards(STEP).or_else(|_| towards(-STEP))
        };
        let mut rows = Array2::zeros((size, origin.len()));
        for axis in 0..size {
            report(axis + 1, size);
            rows.row_mut(axis).assign(&information_row(&[axis])?);
        }
        // A value on the brink of underflow has no finite gradient, and counts as flat.
        rows.mapv_inplace(|entry| if entry.is_finite() { entry } else { 0.0 });
        let of_values = rows.slice(s![.., ..size]);
        let mut information = (&of_values + &of_values.t()) / 2.0;
        let time_axes: Vec<usize> = (size..origin.len()).collect();
        let group = |axis: usize| &objective.groups[space.moving[axis - size]];
        let coupled = time_axes.chunk_by(|&a, &b| group(a).is_coupled_to(group(b)));
        let (lumped, coupled): (Vec<&[usize]>, Vec<_>) = coupled.partition(|axes| axes.len() > most_coupled);
        let of_rank = |rank: usize| {
            information_row(&coupled.iter().filter_map(|axes| axes.get(rank).copied()).collect::<Vec<_>>())
        };
        let most = coupled.iter().map(|axes| axes.len()).max().unwrap_or(0);
        let by_rank = (0..most).map(of_rank).collect::<Result<Vec<_>>>()?;
        let mut regression = Array2::zeros((size, time_axes.len()));
        let mut profile_out = |axes: &[usize], values: Array1<f64>, vectors: &Array2<f64>| {
            // A time at a bound, or on a plateau, is not free to absorb anything.
            let inverse = values.mapv(|value| if value > LEAST_CURVATURE { value.recip() } else { 0.0 });
            let cross = rows.select(Axis(1), axes).dot(vectors);
            let scaled = &cross * &inverse;
            information -= &scaled.dot(&cross.t());
            regression
                .slice_mut(s![.., axes[0] - size..axes[0] - size + axes.len()])
                .assign(&scaled.dot(&vectors.t()));
        };
        for axes in &coupled {
            let entry = |(a, b): (usize, usize)| (by_rank[a][axes[b]] + by_rank[b][axes[a]]) / 2.0;
            let block = Array2::from_shape_fn((axes.len(), axes.len()), entry);
            linalg::symmetric_eigen(&block)
                .into_iter()
                .for_each(|(values, vectors)| profile_out(axes, values, &vectors));
        }
        if !lumped.is_empty() {
            let sums = information_row(&lumped.concat())?;
            lumped
                .concat()
                .into_iter()
                .for_each(|axis| profile_out(&[axis], Array1::from_elem(1, sums[axis]), &Array2::eye(1)));
        }
        Ok(Self { information, regression })
    }
}

/// Eigenvalues and eigenvectors of the observed information.
pub(super) struct Curvature {
    pub values: Array1<f64>,
    pub vectors: Array2<f64>,
    pub flat: Vec<bool>,
    /// The directions that count as flat only because their curvature is lost in the noise of a sample.
    pub noisy: Vec<usize>,
    pub complete: Array2<f64>,
    /// The covariance of the gradient, if that was sampled.
    pub noise: Option<Array2<f64>>,
    /// Given if the records depend on each other.
    pub clusters: Option<Clusters>,
}

impl Curvature {
    pub fn new(space: &Coordinates<'_>, best: &Evaluation, information: &Array2<f64>) -> Result<Self> {
        let (values, vectors) = linalg::symmetric_eigen(information)
            .ok_or_else(|| Error::numerical("the curvature of the likelihood is not finite"))?;
        let complete =
            complete_information(space.objective.model, &space.transform, &best.point, &best.expectation)?;
        let if_complete = |k: usize| vectors.column(k).mapv(|entry| entry * entry).dot(&complete.diag());
        let is_flat = |k: usize| values[k] < FLAT.max(FLAT_SHARE * if_complete(k));
        Ok(Self {
            flat: (0..values.len()).map(is_flat).collect(),
            values,
            vectors,
            noisy: Vec::new(),
            complete,
            noise: None,
            clusters: None,
        })
    }
}
