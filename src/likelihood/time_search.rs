//! Finds the branch length at which a function with a known derivative is greatest.
//!
//! A peak is bracketed in log t, and then closed in on by regula falsi on the slope (the Illinois variant).

use super::TimeSource;
use crate::Result;
use crate::model::{Compiled, Evaluator, Processes};

/// A function's value at one time, and its derivative by the logarithm of time.
#[derive(Clone, Copy)]
pub(crate) struct Probe {
    pub time: f64,
    pub value: f64,
    pub slope: f64,
}

/// The range of times that are searched.
pub(crate) struct TimeSearch {
    pub shortest: f64,
    /// Where to start when nothing is known.
    pub typical: f64,
    pub longest: f64,
}

const MOST_PROBES: usize = 80;

/// A class of site that is this many times slower than the mean counts as constant.
const MOST_SLOWNESS: f64 = 1000.0;

/// A search that ends on a steeper slope than this, in nats for each unit of log t, has not found a smooth peak.
const LEVEL: f64 = 0.5;

/// A start on a gentler slope than this gives the search no direction.
const PLATEAU: f64 = 1e-3;

impl TimeSearch {
    /// Gains in log-likelihood that are not worth seeking, for a result and for a starting point.
    pub const PRECISE: f64 = 1e-11;
    pub const ROUGH: f64 = 0.05;

    /// The range from 1e-8 substitutions for each site, to 10 in the slowest class of site. Training moves the classes
    /// apart, so a bound on their mean would cut off times that the fit had relied on.
    pub fn new(evaluator: &Evaluator<'_>) -> Self {
        let slowness = |processes: &Processes<'_>| {
            let rates = evaluator.rates(processes);
            let mean = processes.mean(&rates);
            rates.iter().filter(|&&rate| rate > 0.0).fold(1.0, |most: f64, rate| most.max(mean / rate))
        };
        let slowest = evaluator.processes().iter().map(slowness).fold(1.0, f64::max).min(MOST_SLOWNESS);
        let search = Self::by_mean_rate(evaluator);
        Self { longest: slowest * search.longest, ..search }
    }

    /// The range from 1e-8 to 10 substitutions for each site, over all classes.
    pub fn by_mean_rate(evaluator: &Evaluator<'_>) -> Self {
        let unit = evaluator.substitution_rate(None).map_or(1.0, f64::recip);
        Self { shortest: 1e-8 * unit, typical: 0.4 * unit, longest: 10.0 * unit }
    }

    pub fn bounded(&self, time: f64) -> f64 {
        time.clamp(self.shortest, self.longest)
    }

    /// Whether a time is at a bound, and its slope points beyond it.
    pub fn is_pushing(&self, time: f64, slope: f64) -> bool {
        self.bounded(time * (1.0 + 1e-9f64.copysign(slope))) == time
    }

    /// How to report a time that was estimated.
    pub fn source_of(&self, time: f64) -> TimeSource {
        if time >= self.longest { TimeSource::Saturated } else { TimeSource::Estimated }
    }

    /// The most likely time under `model`, found with no first guess. There may be several peaks.
    pub fn highest_peak(
        &self,
        model: &Compiled,
        tolerance: f64,
        probe: &dyn Fn(f64) -> Result<Probe>,
    ) -> Result<f64> {
        let try_at = |time: f64| probe(time).ok();
        // Some models hold only on short branches.
        let shorter = || try_at(0.1 * self.typical).or_else(|| try_at(1e-3 * self.typical));
        let start = probe(self.typical).or_else(|error| shorter().ok_or(error))?;
        let mut best = self.maximise(start, 0.5, tolerance, &try_at);
        // Curves can give a pair several peaks. Another shows where the slope points away from this one.
        let (peak, knots) = (best.time, model.inner_knots());
        let past_knots = knots.iter().map(|knot| knot * (1.0 + 1e-3f64.copysign(knot - peak)));
        let around = [0.125, 0.25, 0.5, 2.0].map(|share| self.bounded(share * peak));
        // Indels far faster than substitutions can make the start so long a time that the likelihood is flat.
        let is_stuck = best.slope.abs() > LEVEL || start.slope.abs() < PLATEAU || start.time < self.typical;
        let much_shorter =
            [1e-2, 1e-4, 1e-6].map(|share| share * self.typical).into_iter().filter(|_| is_stuck);
        for time in past_knots.chain(around).filter(|_| model.has_curves()).chain(much_shorter) {
            let is_promising = |probe: &Probe| probe.slope * (time - peak) > 0.0 || probe.value > best.value;
            let rival =
                try_at(time).filter(is_promising).map(|start| self.maximise(start, 0.1, tolerance, &try_at));
            best = rival.filter(|rival| rival.value > best.value).unwrap_or(best);
        }
        if best.time <= self.shortest {
            best = try_at(0.0).filter(|zero| zero.value >= best.value).unwrap_or(best);
        }
        Ok(best.time)
    }

    /// Goes uphill from `start` until less than `tolerance` is left to gain. The first step is `step` in log t.
    /// `probe` gives `None` where the function is undefined. The result is never below the start.
    pub fn maximise(
        &self,
        start: Probe,
        mut step: f64,
        tolerance: f64,
        probe: &dyn Fn(f64) -> Option<Probe>,
    ) -> Probe {
        let direction = start.slope.signum();
        // The maximum lies beyond `near`, and before `far` once a time has been found too far.
        let (mut near, mut far, mut best) = (start, None, start);
        // Slopes at the two ends, the staler of which is halved so that both ends close in (Illinois).
        let (mut slopes, mut last_was_near) = ([start.slope.abs(), f64::NAN], None);
        for _ in 0..MOST_PROBES {
            let width = far.map(|far: f64| (far / near.time).ln());
            let advance = match width {
                None => direction * step,
                Some(width) if slopes[1].is_nan() => width / 2.0,
                Some(width) => width * slopes[0] / (slopes[0] + slopes[1]),
            };
            let time = (near.time * advance.exp())
                .clamp(self.shortest.min(start.time), self.longest.max(start.time));
            let gain = far.map_or(f64::INFINITY, |far| {
                (best.slope * (time / best.time).ln()).abs().min((near.slope * (far / near.time).ln()).abs())
            });
            if time == near.time || near.slope == 0.0 || gain < tolerance {
                break;
            }
            let next = probe(time).filter(|next| next.value.is_finite() && next.slope.is_finite());
            let is_near = next.is_some_and(|next| {
                next.slope * direction > 0.0 && (far.is_some() || next.value >= near.value - 1e-9)
            });
            match next {
                Some(next) if is_near => (near, slopes[0]) = (next, next.slope.abs()),
                Some(next) if next.slope * direction <= 0.0 => {
                    (far, slopes[1]) = (Some(time), next.slope.abs())
                }
                _ => (far, slopes[1]) = (Some(time), f64::NAN),
            }
            if width.is_some() && last_was_near.replace(is_near) == Some(is_near) {
                slopes[usize::from(is_near)] /= 2.0;
            }
            best = next.filter(|next| next.value >= best.value).unwrap_or(best);
            step *= 2.5;
        }
        best
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    fn maximise(start: f64, function: impl Fn(f64) -> Option<(f64, f64)>) -> (f64, usize) {
        let probes = std::cell::Cell::new(0);
        let probe = |time: f64| {
            probes.set(probes.get() + 1);
            function(time).map(|(value, slope)| Probe { time, value, slope: slope * time })
        };
        let start = probe(start).unwrap();
        let search = TimeSearch { shortest: 1e-8, typical: 0.4, longest: 10.0 };
        (search.maximise(start, 0.5, TimeSearch::PRECISE, &probe).time, probes.get())
    }

    #[test]
    fn finds_inner_maxima_quickly_and_stops_at_the_bounds() {
        for events in [0.3, 30.0, 41.0, 700.0] {
            let (time, probes) =
                maximise(0.4, |time| Some((events * time.ln() - 100.0 * time, events / time - 100.0)));
            assert_close(time, events / 100.0, 1e-6);
            assert!(probes < 20, "{probes} probes");
        }
        assert_eq!(maximise(0.4, |time| Some((-time, -1.0))).0, 1e-8);
        assert_eq!(maximise(0.4, |time| Some((-1.0 / time, time.powi(-2)))).0, 10.0);
    }

    #[test]
    fn copes_with_corners_and_undefined_times() {
        assert_close(maximise(0.4, |time| Some((-(time - 2.0).abs(), (2.0 - time).signum()))).0, 2.0, 1e-8);
        assert_close(maximise(0.4, |time| (time < 3.0).then_some((time, 1.0))).0, 3.0, 1e-8);
    }
}
