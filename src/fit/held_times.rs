//! Curves on data whose branch lengths are estimated.
//!
//! If the two were fitted together, each pair would move its time to wherever the curves suit its gaps, and the curves
//! would bend to invite that. So the times and the parameters are fitted first, with no curve free. The rows are then
//! fitted again with those held.

use statrs::distribution::{ChiSquared, ContinuousCDF};

use super::optimum::{Optimum, Trainer};
use super::{Estimate, Knots, Options, knot_placement};
use crate::Result;
use crate::likelihood::{Group, TimeSource};
use crate::model::Owner;
use crate::model::format::ModelFile;

/// Curves that nobody asked for are kept if chance would gain as much less often than this.
const SIGNIFICANCE: f64 = 0.001;

/// The fit with its rows as curves, if they are wanted and the data show them; otherwise `first` as it is.
pub(super) fn add_curves(first: Optimum, trainer: &Trainer<'_>) -> Result<Optimum> {
    let options = trainer.options;
    let iterations = options.iterations.saturating_sub(first.fit.trace.len());
    if iterations == 0 || !first.groups.iter().any(|group| group.source.is_estimated()) {
        return Ok(first);
    }
    let sizes = first.groups.iter().map(|group| (group, group.records.len()));
    let knots = knot_placement::place(sizes, options.knots);
    let had_curves = !knot_placement::free_curves(&first.fitted).is_empty();
    let file = knot_placement::with_curves(&first.fitted, knots);
    let Some(mut file) = file.or_else(|| had_curves.then(|| first.fitted.file.clone())) else {
        return Ok(first);
    };
    file.fixed.extend(first.fitted.file.parameters.keys().cloned());

    let hold = |group: &Group| {
        // A saturated time would count as one of a very long branch.
        let source = if group.source == TimeSource::Saturated { group.source } else { TimeSource::Given };
        Group { source, tallied: None, ..group.clone() }
    };
    let held = Options { iterations, restarts: 0, ..options.clone() };
    let mut second = trainer.with_held_times(file, first.groups.iter().map(hold).collect(), &held)?;
    let rows = |optimum: &Optimum| {
        optimum
            .fitted
            .blocks
            .iter()
            .filter(|block| matches!(block.owner, Owner::Row { .. }))
            .map(|block| block.range.len() - 1)
            .sum::<usize>()
    };
    let added = rows(&second) - rows(&first);
    let by_chance =
        ChiSquared::new(added as f64).map_or(0.0, |chi| chi.inverse_cdf(1.0 - SIGNIFICANCE) / 2.0);
    if !had_curves && options.knots == Knots::Automatic && second.gain < by_chance {
        return Ok(first);
    }

    second.fitted =
        trainer.compile(ModelFile { fixed: first.fitted.file.fixed.clone(), ..second.fitted.file })?;
    second.fit.model = first.fit.model.with_file(second.fitted.file.clone());
    let of_parameters = first
        .fit
        .estimates
        .iter()
        .take_while(|estimate| matches!(estimate.place, Some((Owner::Parameter(_), _))));
    for (later, earlier) in second.fit.estimates.iter_mut().zip(of_parameters) {
        later.clone_from(earlier);
    }
    for (later, earlier) in second.fit.derived.estimates.iter_mut().zip(&first.fit.derived.estimates) {
        keep_wider_error(later, earlier);
    }
    // The second objective began where the first had ended, but without its prior.
    let before =
        if second.is_sampled { first.fit.trace.last().copied().unwrap_or(0.0) } else { first.log_prior };
    second.fit.trace =
        [first.fit.trace, second.fit.trace.iter().map(|value| before + value).collect()].concat();
    second.fit.free_parameters = trainer.free_parameters(&second.fitted, first.scale_rate)?;
    second.fit.converged &= first.fit.converged;
    second.log_prior += first.log_prior;
    second.decisions = first.decisions;
    second
        .decisions
        .push("the branch lengths and the parameters were held while the curves were fitted".to_owned());
    Ok(second)
}

/// The `later` error leaves out the parameters, which the `earlier` one has.
fn keep_wider_error(later: &mut Estimate, earlier: &Estimate) {
    let scale = later.estimate / earlier.estimate;
    if earlier.std_error.map(|error| scale * error) > later.std_error {
        later.std_error = earlier.std_error.map(|error| scale * error);
        later.interval = earlier.interval.map(|ends| ends.map(|end| scale * end));
        later.status = earlier.status;
    }
}
