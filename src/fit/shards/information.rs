//! The observed information: each shard's part of it, and the sum with the prior's.

use indexmap::IndexMap;
use ndarray::{Array1, Array2};

use super::replay::Elsewhere;
use crate::counts::{Counting, Information, ShardSum};
use crate::data::Weighting;
use crate::digest::Digest;
use crate::fit::checkpoint::Journal;
use crate::fit::clusters::{self, Clusters, Sample};
use crate::fit::coordinates::Coordinates;
use crate::fit::curvature::{Curvature, Profile};
use crate::fit::louis::{self, NewtonStep};
use crate::fit::objective::{Evaluation, Objective};
use crate::likelihood::{Expectation, PosteriorEnvelopes, Spread, add_scaled, e_step};
use crate::{Error, Result};

/// One shard's part. `scale_rate` is the index of the rate that the fit holds.
pub(super) fn measure(counting: Counting<'_>, scale_rate: Option<usize>) -> Result<Information> {
    let Counting { model, records, options, groups, whole: (digest, families), .. } = counting;
    let objective = Objective::new(model, groups.to_vec(), scale_rate, 0.0)?.without_prior();
    if let Some(sampler) = counting.e_step.sampler() {
        return louis::measure(&objective.with_e_step(counting.e_step)?, sampler, records.len());
    }
    // This E-step may condense the data, which would spoil the counts of the shard's own.
    let e_step =
        e_step(model, records, options, Weighting::Sequences, PosteriorEnvelopes::new(records, options))?;
    let objective = objective.with_e_step(&*e_step)?;
    let (space, profile) = profile_at_start(&objective)?;
    let gradients = clusters::gradients(
        Sample { data: records, options, families },
        &space,
        &objective.start(),
        &profile.regression,
    )?;
    let key = |cluster: [usize; 2]| Digest::default().bytes(digest.as_bytes()).places(&cluster).value();
    let clusters = gradients.into_iter().map(|(cluster, gradient)| (key(cluster), gradient)).collect();
    Ok(Information {
        curvature: profile.information.iter().copied().collect(),
        clusters,
        ..Information::default()
    })
}

fn profile_at_start<'a>(objective: &'a Objective<'a>) -> Result<(Coordinates<'a>, Profile)> {
    let here = objective.evaluate(objective.start())?;
    let space = Coordinates::new(objective, &here.point);
    let profile = Profile::new(&space, &here, &Journal::default(), &|_, _| {}, usize::MAX)?;
    Ok((space, profile))
}

/// The information of all the shards, and of the priors that the model declares.
pub(super) struct Total {
    auxiliary: Array2<f64>,
    /// The gradient in each cluster of pairs that depend on each other.
    clusters: Vec<Vec<f64>>,
    /// If the counts were sampled: the log-likelihood's gradient, its spread, and the families and their single histories.
    sample: Option<(Array1<f64>, Spread, [usize; 2])>,
}

impl Total {
    pub fn new(sum: &ShardSum, scale_rate: Option<usize>) -> Result<Self> {
        let no_data = Elsewhere(&|_| Ok(Expectation::new(0.0, Vec::new())));
        let prior = Objective::new(&sum.model, Vec::new(), scale_rate, 0.0)?.with_e_step(&no_data)?;
        let size = prior.transform(&sum.model.values).dimensions();
        let mut curvature = Vec::from_iter(profile_at_start(&prior)?.1.information.iter().copied());
        let mut gradient = vec![0.0; size];
        let mut clusters = IndexMap::new();
        let (mut of_histories, mut of_mean, mut singles) =
            (vec![0.0; size * size], vec![0.0; size * size], usize::MAX);
        for (name, part) in &sum.information {
            let part = part.as_ref().filter(|part| part.curvature.len() == size * size).ok_or_else(|| {
                Error::data("this shard lacks the information that its model asks for")
                    .in_file(name)
                    .with_help("count it again with [`fit::count_shard`], in this release")
            })?;
            add_scaled(&mut curvature, &part.curvature, 1.0);
            add_scaled(&mut gradient, &part.gradient, 1.0);
            add_scaled(&mut of_histories, &part.of_histories, 1.0);
            add_scaled(&mut of_mean, &part.of_mean, 1.0);
            singles = singles.min(part.singles);
            for (key, gradient) in &part.clusters {
                add_scaled(clusters.entry(key).or_insert_with(|| vec![0.0; size]), gradient, 1.0);
            }
        }
        let square = |entries: Vec<f64>| {
            Array2::from_shape_fn((size, size), |(row, column)| entries[row * size + column])
        };
        let spread = Spread { of_histories: square(of_histories), of_mean: square(of_mean) };
        let sample = sum.monte_carlo_error.map(|_| (gradient.into(), spread, [sum.records, singles]));
        Ok(Self { auxiliary: square(curvature), clusters: clusters.into_values().collect(), sample })
    }

    pub fn curvature(&self, space: &Coordinates<'_>, at: &Evaluation) -> Result<Curvature> {
        match &self.sample {
            Some((_, spread, histories)) => louis::observed(space, at, &self.auxiliary, spread, *histories),
            None => Ok(Curvature {
                clusters: Clusters::new(&self.clusters),
                ..Curvature::new(space, at, &self.auxiliary)?
            }),
        }
    }

    /// For the objective of `space`, with its prior.
    pub fn newton_step(&self, space: &Coordinates<'_>, at: &Evaluation) -> Result<NewtonStep> {
        let (gradient, spread, _) = self
            .sample
            .as_ref()
            .ok_or_else(|| Error::data("the fit began with sampled counts, but these are exact"))?;
        let prior = space.objective.with_prior(at.point.clone(), Expectation::new(0.0, Vec::new()))?;
        let gradient = gradient + Array1::from(space.sample(prior)?.gradient);
        Ok(NewtonStep::new(&self.curvature(space, at)?, &self.auxiliary, &gradient, &spread.of_mean))
    }
}
