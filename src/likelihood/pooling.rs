//! Pools the counts at many branch lengths into counts at a few, which give the same gradient.

use super::chebyshev::{NODES, node, weights_at};
use super::interface::Interpolation;
use super::{Expectation, add_scaled};
use crate::sort::StableSort;

/// Over times that differ by up to this factor, a weight is interpolated to about ten digits.
const WIDEST: f64 = 4.0;

/// A branch length, and the counts there.
pub(crate) type TimedCounts = (f64, Vec<f64>);

/// The weights have a corner at each of the `knots`, so no interval of the result spans one.
pub(crate) fn pooled(mut all: Vec<TimedCounts>, knots: &[f64]) -> Vec<Vec<TimedCounts>> {
    all.order_by(|a, b| a.0.total_cmp(&b.0));
    let interval_of = |time: f64| (time.log(WIDEST).floor(), knots.partition_point(|&knot| knot < time));
    let pool = |interval: &[TimedCounts]| {
        let [first, last] = [0, interval.len() - 1].map(|place| interval[place].0.ln());
        if interval.len() <= NODES || first == last {
            return interval.to_vec();
        }
        let (middle, half) = ((first + last) / 2.0, (last - first) / 2.0);
        let empty = |index| ((middle + half * node(index)).exp(), vec![0.0; interval[0].1.len()]);
        let mut nodes = Vec::from_iter((0..NODES).map(empty));
        for (time, counts) in interval {
            let shares = weights_at((time.ln() - middle) / half);
            nodes.iter_mut().zip(shares).for_each(|((_, total), share)| add_scaled(total, counts, share));
        }
        nodes
    };
    all.chunk_by(|a, b| interval_of(a.0) == interval_of(b.0)).map(pool).collect()
}

impl Expectation {
    /// One that has no groups, but only counts at fixed times.
    pub fn at_times(log_likelihood: f64, intervals: Vec<Vec<TimedCounts>>) -> Self {
        Self {
            log_likelihood,
            counts: Vec::new(),
            interpolation: Interpolation { intervals, slopes: Vec::new() },
        }
    }
}

#[test]
fn pooled_counts_give_the_same_sum_of_a_function_with_a_corner() {
    let all =
        Vec::from_iter((0..2000).map(|step| (f64::from(step) / 200.0, vec![1.0 + f64::from(step % 7)])));
    let sum = |all: &[TimedCounts]| {
        let function = |time: f64| (1.0 - 0.99 * (-3.0 * time).exp()).ln() + (time - 1.3).abs();
        all.iter().map(|(time, counts)| counts[0] * function(*time)).sum::<f64>()
    };
    let few = pooled(all.clone(), &[1.3]).concat();
    assert!(few.len() < 120);
    crate::testing::assert_close(sum(&few), sum(&all), 1e-11);
}
