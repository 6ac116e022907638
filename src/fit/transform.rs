//! Coordinates without constraints: logarithms of rates, and log-odds of probabilities.

use crate::model::{Block, Domain, softmax};

/// The coordinates of one block.
#[derive(Debug, Clone)]
struct Patch {
    domain: Domain,
    /// The values that have a coordinate.
    moving: Vec<usize>,
    /// In a distribution, the value that the others' odds are against.
    reference: Option<usize>,
}

/// Coordinates near some values. A value on the edge of its range, such as a zero, has none and stays there.
#[derive(Debug, Clone)]
pub(super) struct Transform {
    patches: Vec<Patch>,
    base: Vec<f64>,
}

/// A scalar's coordinate.
pub(super) fn link(domain: Domain, value: f64) -> f64 {
    match domain {
        Domain::Rate | Domain::Positive => value.ln(),
        Domain::Probability | Domain::Simplex => (value / (1.0 - value)).ln(),
        Domain::Real => value,
    }
}

pub(super) fn unlink(domain: Domain, coordinate: f64) -> f64 {
    match domain {
        Domain::Rate | Domain::Positive => coordinate.exp(),
        Domain::Probability | Domain::Simplex => (1.0 + (-coordinate).exp()).recip(),
        Domain::Real => coordinate,
    }
}

/// The derivative of a scalar by its coordinate.
pub(super) fn stretch(domain: Domain, value: f64) -> f64 {
    match domain {
        Domain::Rate | Domain::Positive => value,
        Domain::Probability | Domain::Simplex => value * (1.0 - value),
        Domain::Real => 1.0,
    }
}

impl Transform {
    pub fn new<'a>(blocks: impl Iterator<Item = &'a Block>, values: &[f64]) -> Self {
        let patch = |block: &Block| {
            let (domain, range) = (block.domain, block.range.clone());
            let reference = range
                .clone()
                .max_by(|&a, &b| values[a].total_cmp(&values[b]))
                .filter(|_| domain == Domain::Simplex);
            let moves = |&index: &usize| Some(index) != reference && link(domain, values[index]).is_finite();
            Patch { domain, moving: range.filter(moves).collect(), reference }
        };
        Self {
            patches: blocks.map(patch).filter(|patch| !patch.moving.is_empty()).collect(),
            base: values.to_vec(),
        }
    }

    pub fn dimensions(&self) -> usize {
        self.patches.iter().map(|patch| patch.moving.len()).sum()
    }

    /// The value that each coordinate moves.
    pub fn moving(&self) -> impl Iterator<Item = usize> {
        self.patches.iter().flat_map(|patch| patch.moving.iter().copied())
    }

    /// Each patch with its part of some coordinates.
    fn split<'a>(&'a self, mut coordinates: &'a [f64]) -> impl Iterator<Item = (&'a Patch, &'a [f64])> {
        self.patches
            .iter()
            .map(move |patch| (patch, coordinates.split_off(..patch.moving.len()).unwrap_or_default()))
    }

    pub fn encode(&self, values: &[f64]) -> Vec<f64> {
        let own = |patch: &Patch, index: usize| match patch.reference {
            Some(reference) => (values[index] / values[reference]).ln(),
            None => link(patch.domain, values[index]),
        };
        self.patches
            .iter()
            .flat_map(|patch| patch.moving.iter().map(move |&index| own(patch, index)))
            .collect()
    }

    pub fn decode(&self, coordinates: &[f64]) -> Vec<f64> {
        let mut values = self.base.clone();
        for (patch, own) in self.split(coordinates) {
            let Some(reference) = patch.reference else {
                values[patch.moving[0]] = unlink(patch.domain, own[0]);
                continue;
            };
            let mut shares = [own, &[0.0]].concat();
            softmax(&mut shares);
            patch
                .moving
                .iter()
                .chain([&reference])
                .zip(shares)
                .for_each(|(&index, share)| values[index] = share);
        }
        values
    }

    /// Turns derivatives by the values into derivatives by the coordinates.
    pub fn pull_back(&self, values: &[f64], gradient: &[f64]) -> Vec<f64> {
        let mut pulled = Vec::new();
        for patch in &self.patches {
            let members = patch.moving.iter().chain(&patch.reference);
            let mean: f64 = members.map(|&index| values[index] * gradient[index]).sum();
            pulled.extend(patch.moving.iter().map(|&index| match patch.reference {
                Some(_) => values[index] * (gradient[index] - mean),
                None => stretch(patch.domain, values[index]) * gradient[index],
            }));
        }
        pulled
    }
}
