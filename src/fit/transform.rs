//! Coordinates without constraints: logarithms of rates, and log-odds of probabilities.

use crate::model::{Block, Domain, softmax};

#[derive(Clone)]
struct BlockTransform {
    domain: Domain,
    /// The values that have a coordinate.
    moving: Vec<usize>,
    /// In a distribution, the value that the others' odds are against.
    reference: Option<usize>,
}

/// Coordinates near some values. A value on the edge of its range, such as a zero, has none and stays there.
#[derive(Clone)]
pub(super) struct Transform {
    blocks: Vec<BlockTransform>,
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
pub(super) fn unlink_slope(domain: Domain, value: f64) -> f64 {
    match domain {
        Domain::Rate | Domain::Positive => value,
        Domain::Probability | Domain::Simplex => value * (1.0 - value),
        Domain::Real => 1.0,
    }
}

impl Transform {
    pub fn new<'a>(blocks: impl Iterator<Item = &'a Block>, values: &[f64]) -> Self {
        let of_block = |block: &Block| {
            let (domain, range) = (block.domain, block.range.clone());
            let largest = range.clone().max_by(|&a, &b| values[a].total_cmp(&values[b]));
            let reference = largest.filter(|_| domain == Domain::Simplex);
            let moves = |&index: &usize| Some(index) != reference && link(domain, values[index]).is_finite();
            BlockTransform { domain, moving: range.filter(moves).collect(), reference }
        };
        let blocks = blocks.map(of_block).filter(|block| !block.moving.is_empty()).collect();
        Self { blocks, base: values.to_vec() }
    }

    pub fn dimensions(&self) -> usize {
        self.blocks.iter().map(|block| block.moving.len()).sum()
    }

    /// The value that each coordinate moves.
    pub fn moving(&self) -> impl Iterator<Item = usize> {
        self.blocks.iter().flat_map(|block| block.moving.iter().copied())
    }

    pub fn encode<'a>(&'a self, values: &[f64]) -> Vec<f64> {
        let coordinate = |block: &BlockTransform, index: usize| match block.reference {
            Some(reference) => (values[index] / values[reference]).ln(),
            None => link(block.domain, values[index]),
        };
        let of_block =
            |block: &'a BlockTransform| block.moving.iter().map(move |&index| coordinate(block, index));
        self.blocks.iter().flat_map(of_block).collect()
    }

    pub fn decode(&self, mut coordinates: &[f64]) -> Vec<f64> {
        let mut values = self.base.clone();
        for block in &self.blocks {
            let part = coordinates.split_off(..block.moving.len()).unwrap_or_default();
            let Some(reference) = block.reference else {
                values[block.moving[0]] = unlink(block.domain, part[0]);
                continue;
            };
            let mut shares = [part, &[0.0]].concat();
            softmax(&mut shares);
            let indices = block.moving.iter().chain([&reference]);
            indices.zip(shares).for_each(|(&index, share)| values[index] = share);
        }
        values
    }

    /// Turns derivatives by the values into derivatives by the coordinates.
    pub fn pull_back(&self, values: &[f64], gradient: &[f64]) -> Vec<f64> {
        let mut pulled = Vec::new();
        for block in &self.blocks {
            let indices = block.moving.iter().chain(&block.reference);
            let mean: f64 = indices.map(|&index| values[index] * gradient[index]).sum();
            pulled.extend(block.moving.iter().map(|&index| match block.reference {
                Some(_) => values[index] * (gradient[index] - mean),
                None => unlink_slope(block.domain, values[index]) * gradient[index],
            }));
        }
        pulled
    }
}
