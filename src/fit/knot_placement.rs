//! Decides whether free rows should vary with time, and where their knots go.

use super::Knots;
use super::objective::is_trainable;
use crate::likelihood::{Group, TimeSource};
use crate::model::format::{ModelFile, Weight};
use crate::model::{Compiled, Owner};
use crate::sort::StableSort;

/// Knots are at least this far apart, as a ratio. Closer ones would give slopes that are mostly noise.
const LEAST_RATIO: f64 = 1.5;

/// Estimated times scatter even when the true ones are equal, so they must differ more, in enough pairs.
const LEAST_ESTIMATED_RATIO: f64 = 2.0;
const LEAST_ESTIMATED_PAIRS: usize = 30;

const USUAL_KNOTS: usize = 3;

/// Times that span the bulk of the pairs, or none if the times are much alike. Each group comes with its size.
pub(super) fn place<'a>(groups: impl Iterator<Item = (&'a Group, usize)> + Clone, knots: Knots) -> Vec<f64> {
    let usable = groups.clone().filter(|(group, _)| {
        group.time > 0.0 && matches!(group.source, TimeSource::Given | TimeSource::Estimated)
    });
    let mut times: Vec<(f64, usize)> = usable.map(|(group, size)| (group.time, size)).collect();
    times.order_by(|a, b| a.0.total_cmp(&b.0));
    let mut pairs = 0;
    for (_, up_to_here) in &mut times {
        pairs += *up_to_here;
        *up_to_here = pairs;
    }
    let count = match knots {
        Knots::Automatic => USUAL_KNOTS,
        Knots::AtMost(count) => count.min(pairs),
    };
    if count < 2 || pairs == 0 {
        return Vec::new();
    }
    let quantile = |knot: usize| {
        let rank = ((0.1 + 0.8 * knot as f64 / (count - 1) as f64) * pairs as f64) as usize;
        times[times.partition_point(|&(_, up_to_here)| up_to_here <= rank)].0
    };
    let mut placed: Vec<f64> = (0..count).map(quantile).collect();
    let last = placed[count - 1];
    placed.retain(|&knot| knot == last || knot * LEAST_RATIO <= last);
    placed.dedup_by(|next, kept| *next < *kept * LEAST_RATIO);
    let too_noisy = groups.clone().any(|(group, _)| group.source.is_estimated())
        && (pairs < LEAST_ESTIMATED_PAIRS || last < placed[0] * LEAST_ESTIMATED_RATIO);
    if placed.len() < 2 || (too_noisy && knots == Knots::Automatic) { Vec::new() } else { placed }
}

/// The names of the rows that are curves, and that training would change.
pub(super) fn free_curves(model: &Compiled) -> Vec<String> {
    let firsts = model.blocks.iter().filter(|block| matches!(block.owner, Owner::Row { knot: Some(0), .. }));
    firsts
        .filter(|block| is_trainable(block, &model.values))
        .map(|block| model.owner_name(block).to_owned())
        .collect()
}

/// The model with those rows fixed, if it has any.
pub(super) fn with_curves_fixed(model: &Compiled) -> Option<ModelFile> {
    let curves = Some(free_curves(model)).filter(|curves| !curves.is_empty())?;
    Some(ModelFile { fixed: [model.file.fixed.clone(), curves].concat(), ..model.file.clone() })
}

/// The model with each free row made a flat curve, if it has any such row. A model that has knots keeps them.
pub(super) fn with_curves(model: &Compiled, knots: Vec<f64>) -> Option<ModelFile> {
    let mut file = model.file.clone();
    if !model.has_curves() {
        file.knots = knots;
    } else if knots.is_empty() {
        return None;
    }
    let mut changed = false;
    let has_knots = !file.knots.is_empty();
    for block in model.blocks.iter().filter(|block| has_knots && is_trainable(block, &model.values)) {
        let Owner::Row { row, knot: None } = block.owner else { continue };
        let entries = file.transitions[row].iter_mut().filter(|(target, _)| model.file.kind.weighs(target));
        entries
            .zip(&model.values[block.range.clone()])
            .for_each(|((_, weight), &value)| *weight = Weight::Curve(vec![value; file.knots.len()]));
        changed = true;
    }
    changed.then_some(file)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn knots(times: &[f64], source: TimeSource) -> Vec<f64> {
        let groups: Vec<_> = times.iter().map(|&time| Group::new(time, source, 1.0, Vec::new())).collect();
        place(groups.iter().map(|group| (group, 5)), Knots::Automatic)
    }

    #[test]
    fn knots_go_where_the_times_differ() {
        assert_eq!(knots(&[0.9, 0.1, 0.3], TimeSource::Given), [0.1, 0.3, 0.9]);
        assert_eq!(knots(&[0.2, 0.0, 0.8], TimeSource::Given), [0.2, 0.8]);
        assert_eq!(knots(&[0.1, 0.8, 0.9], TimeSource::Given), [0.1, 0.9]);
        assert!(knots(&[0.5, 0.55, 0.6], TimeSource::Given).is_empty());
        assert!(knots(&[0.9, 0.1, 0.3], TimeSource::Estimated).is_empty());
    }
}
