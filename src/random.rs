//! Seeded random numbers that do not depend on how work is spread over threads.

use rand::{RngExt, SeedableRng};

/// A source of random numbers that are the same on every platform.
pub(crate) type Random = chacha20::ChaCha8Rng;

/// The stream for one numbered piece of work.
pub(crate) fn stream(seed: u64, piece: usize) -> Random {
    let mut random = Random::seed_from_u64(seed);
    random.set_stream(piece as u64);
    random
}

/// An index drawn in proportion to its weight. One with no weight is drawn only if all have none.
pub(crate) fn choose(weights: impl Iterator<Item = f64> + Clone, random: &mut Random) -> usize {
    let mut remaining = weights.clone().sum::<f64>() * random.random::<f64>();
    let mut chosen = 0;
    for (index, weight) in weights.enumerate().filter(|&(_, weight)| weight > 0.0) {
        chosen = index;
        remaining -= weight;
        if remaining < 0.0 {
            break;
        }
    }
    chosen
}

/// An index drawn as by [`choose`], or without `random` the first that has the greatest weight.
pub(crate) fn choose_or_best(
    weights: impl Iterator<Item = f64> + Clone,
    random: Option<&mut Random>,
) -> usize {
    if let Some(random) = random {
        return choose(weights, random);
    }
    let best = weights.enumerate().reduce(|best, next| if next.1 > best.1 { next } else { best });
    best.map_or(0, |(index, _)| index)
}
