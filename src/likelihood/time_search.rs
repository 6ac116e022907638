//! Finds the branch length at which a function with a known derivative is greatest.

use crate::model::Evaluator;

/// A function's value at one time, and its derivative by the logarithm of time.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Probe {
    pub time: f64,
    pub value: f64,
    pub slope: f64,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct TimeSearch {
    pub shortest: f64,
    /// Where to start when nothing is known.
    pub typical: f64,
    pub longest: f64,
}

const MOST_PROBES: usize = 80;

impl TimeSearch {
    /// Gains in log-likelihood that are not worth seeking, for a result and for a starting point.
    pub const PRECISE: f64 = 1e-11;
    pub const ROUGH: f64 = 0.05;

    /// The range from 1e-8 to 10 substitutions for each site.
    pub fn new(evaluator: &Evaluator<'_>) -> Self {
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

    /// Climbs from `start` until less than `tolerance` is left to gain. The first step is `step` in log t.
    /// `probe` gives `None` where the function is undefined. The result is never below the start.
    pub fn climb(
        &self,
        start: Probe,
        mut step: f64,
        tolerance: f64,
        mut probe: impl FnMut(f64) -> Option<Probe>,
    ) -> Probe {
        let direction = start.slope.signum();
        // The maximum lies beyond `near`, and before `far` once a time has been found too far.
        let (mut near, mut far, mut best) = (start, None, start);
        // Slopes at the two ends, the staler of which is halved so that both ends close in (Illinois).
        let (mut pulls, mut last_was_near) = ([start.slope.abs(), f64::NAN], None);
        for _ in 0..MOST_PROBES {
            let width = far.map(|far: f64| (far / near.time).ln());
            let advance = match width {
                None => direction * step,
                Some(width) if pulls[1].is_nan() => width / 2.0,
                Some(width) => width * pulls[0] / (pulls[0] + pulls[1]),
            };
            let time = (near.time * advance.exp())
                .clamp(self.shortest.min(start.time), self.longest.max(start.time));
            let gain = far.map_or(f64::INFINITY, |far| {
                (best.slope * (time / best.time).ln()).abs().min((near.slope * (far / near.time).ln()).abs())
            });
            if time == near.time || near.slope == 0.0 || gain < tolerance {
                break;
            }
            let found = probe(time).filter(|found| found.value.is_finite() && found.slope.is_finite());
            let is_near = found.is_some_and(|found| {
                found.slope * direction > 0.0 && (far.is_some() || found.value >= near.value - 1e-9)
            });
            match found {
                Some(found) if is_near => (near, pulls[0]) = (found, found.slope.abs()),
                Some(found) if found.slope * direction <= 0.0 => {
                    (far, pulls[1]) = (Some(time), found.slope.abs())
                }
                _ => (far, pulls[1]) = (Some(time), f64::NAN),
            }
            if width.is_some() && last_was_near.replace(is_near) == Some(is_near) {
                pulls[usize::from(is_near)] /= 2.0;
            }
            best = found.filter(|found| found.value >= best.value).unwrap_or(best);
            step *= 2.5;
        }
        best
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    fn climb(start: f64, function: impl Fn(f64) -> Option<(f64, f64)>) -> (f64, usize) {
        let mut probes = 0;
        let mut probe = |time: f64| {
            probes += 1;
            function(time).map(|(value, slope)| Probe { time, value, slope: slope * time })
        };
        let start = probe(start).unwrap();
        let search = TimeSearch { shortest: 1e-8, typical: 0.4, longest: 10.0 };
        (search.climb(start, 0.5, TimeSearch::PRECISE, probe).time, probes)
    }

    #[test]
    fn finds_inner_maxima_quickly_and_stops_at_the_bounds() {
        for events in [0.3, 30.0, 41.0, 700.0] {
            let (time, probes) =
                climb(0.4, |time| Some((events * time.ln() - 100.0 * time, events / time - 100.0)));
            assert_close(time, events / 100.0, 1e-6);
            assert!(probes < 20, "{probes} probes");
        }
        assert_eq!(climb(0.4, |time| Some((-time, -1.0))).0, 1e-8);
        assert_eq!(climb(0.4, |time| Some((-1.0 / time, time.powi(-2)))).0, 10.0);
    }

    #[test]
    fn copes_with_corners_and_undefined_times() {
        assert_close(climb(0.4, |time| Some((-(time - 2.0).abs(), (2.0 - time).signum()))).0, 2.0, 1e-8);
        assert_close(climb(0.4, |time| (time < 3.0).then_some((time, 1.0))).0, 3.0, 1e-8);
    }
}
