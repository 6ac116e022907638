//! Aligned pairs that each have a branch length of their own, without evaluating the model at each length.
//!
//! A pair's log-likelihood follows from the logarithms of a few factors, and each of those is
//! smooth in log t between the knots of the model's curves. So the axis of log t is cut into *intervals*, and
//! the model is evaluated only at the Chebyshev nodes of each. A pair costs one short vector sum for each factor.
//! Its error is checked, and where that is too large the interval is halved, or the pair is left to the kernel.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::rows::Fetch;
use crate::dp::{
    FactorTable, Factors, PairFactors, PairMachine, Posterior, WeighedFactors, best_level, dispatch,
};
use crate::likelihood::Probe;
use crate::likelihood::chebyshev::{self, Interpolant, NODES, Row, add_scaled};
use crate::likelihood::interface::{Interpolation, TimeSlope};
use crate::model::Compiled;
use crate::{Result, parallel};

/// The widest interval, in log t, and how often one may be halved.
const WIDTH: f64 = 1.4;
const MOST_HALVINGS: u32 = 5;

/// The most that [`Interpolant::relative_error`] may be for a pair's log-likelihood.
const TOLERANCE: f64 = 1e-10;

/// A node costs about as much as a pair does in the kernel, so fewer pairs than these gain nothing.
const LEAST_IN_INTERVAL: usize = NODES + 4;
const LEAST_PAIRS: usize = 256;

/// Pairs gain nothing either if their gaps have so many shapes, or take so many transitions for each pair.
const MOST_FACTORS: usize = 10_000;
const MOST_TRANSITIONS_PER_PAIR: usize = 200;

/// The most that the table of gaps may take. Each thread has one.
const MOST_BYTES: usize = 128 << 20;

/// The machine at a branch length, unless the model is undefined there.
pub(super) type MachineAt<'a> = &'a (dyn Fn(f64) -> Option<PairMachine> + Sync);

/// The times at which a model's curves bend.
struct Knots<'a> {
    times: &'a [f64],
    logs: Vec<f64>,
}

impl<'a> Knots<'a> {
    fn of(model: &'a Compiled) -> Self {
        Self { times: model.inner_knots(), logs: model.inner_knots().iter().map(|knot| knot.ln()).collect() }
    }
}

/// A stretch of log t.
#[derive(Clone, Copy)]
struct Interval {
    start: f64,
    width: f64,
}

impl Interval {
    /// The one that holds a time, after so many halvings. None crosses a knot, where the slope jumps.
    fn around(time: f64, knots: &Knots<'_>, halvings: u32) -> Self {
        let next = knots.times.partition_point(|&knot| knot <= time);
        let (low, high) = (knots.logs[..next].last(), knots.logs.get(next));
        let (origin, width) = match (low, high) {
            (Some(&low), Some(high)) => (low, (high - low) / ((high - low) / WIDTH).ceil()),
            _ => (low.or(high).copied().unwrap_or(0.0), WIDTH),
        };
        let width = width / f64::from(1 << halvings);
        let mut steps = ((time.ln() - origin) / width).floor();
        // Rounding must not put a time that is next to a knot on its other side.
        steps = if next > 0 { steps.max(0.0) } else { steps };
        if let Some(high) = high {
            steps = steps.min(((high - origin) / width).round() - 1.0);
        }
        Self { start: origin + steps * width, width }
    }

    fn key(self) -> [u64; 2] {
        [self.start, self.width].map(f64::to_bits)
    }

    fn node_time(self, node: usize) -> f64 {
        (self.start + self.width * (chebyshev::node(node) + 1.0) / 2.0).exp()
    }

    fn machines(self, machine_at: MachineAt<'_>) -> Option<[PairMachine; NODES]> {
        (0..NODES).map(|node| machine_at(self.node_time(node))).collect::<Option<Vec<_>>>()?.try_into().ok()
    }

    /// A time's place in it, from −1 to 1.
    fn place(self, time: f64) -> f64 {
        2.0 * (time.ln() - self.start) / self.width - 1.0
    }
}

/// A value at each node, on whole cache lines.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct AtNodes(Row);

/// The logarithms of the factors at the nodes of an interval, by their numbers.
struct NodeTable {
    interval: Interval,
    rows: Vec<AtNodes>,
}

impl NodeTable {
    fn new(interval: Interval, factors: &Factors, weighed: &WeighedFactors<'_, NODES>) -> Self {
        let mut rows = vec![AtNodes::default(); factors.numbers.last().map_or(0, |last| last + 1)];
        factors.numbers.iter().zip(weighed.log_weights()).for_each(|(&factor, logs)| rows[factor].0 = logs);
        Self { interval, rows }
    }

    /// A pair's log-likelihood and its two derivatives by log t, unless they cannot be trusted. With several match
    /// states, the second is what it would be if they were known. The pair's uses of the factors, times its weight,
    /// are shared among the nodes and added to `node_uses`, unless that is empty.
    fn evaluate(
        &self,
        (pair, time, weight): (&PairFactors, f64, f64),
        posterior: &mut Posterior,
        node_uses: &mut [AtNodes],
    ) -> Option<[f64; 3]> {
        let (place, stretch) = (self.interval.place(time), 2.0 / self.interval.width);
        dispatch!(best_level(), _simd => {
            let shares = chebyshev::weights_at(place);
            let log_weight = std::convert::identity(#[inline(always)] |factor: usize| {
                let (logs, impossible) = (&self.rows[factor].0, [f64::NEG_INFINITY; NODES]);
                if logs[0] == impossible[0] && *logs == impossible { logs[0] } else { chebyshev::dot(logs, &shares) }
            });
            let (entropy, mut values) = (pair.infer(log_weight, posterior)?, [0.0; NODES]);
            pair.for_each_use(posterior, #[inline(always)] |factor, uses| add_scaled(&mut values, &self.rows[factor].0, uses));
            let interpolant = Interpolant::through(&values);
            // An impossible factor makes the error NaN, which fails this test too.
            (interpolant.relative_error() <= TOLERANCE).then_some(())?;
            if !node_uses.is_empty() {
                pair.for_each_use(posterior, #[inline(always)] |factor, uses| {
                    add_scaled(&mut node_uses[factor].0, &shares, weight * uses)
                });
            }
            let [value, slope, curvature] = interpolant.at(place);
            Some([value + entropy, slope * stretch, curvature * stretch * stretch])
        })
    }
}

/// One pair at its branch length.
#[derive(Clone, Copy)]
pub(super) struct TimedPair {
    pub group: usize,
    pub record: usize,
    pub time: f64,
    pub weight: f64,
}

/// Some pairs, each reduced to its uses of the factors.
pub(super) struct TimeGrid {
    table: FactorTable,
    /// By record. A pair with too large a gap has none.
    uses: rustc_hash::FxHashMap<usize, PairFactors>,
}

impl TimeGrid {
    /// `None` if the kernel would be as fast.
    pub fn new(
        fetch: Fetch<'_, '_>,
        records: &[usize],
        model: &Compiled,
        keeps_order: bool,
        memory_limit: usize,
    ) -> Result<Option<Self>> {
        if records.len() < LEAST_PAIRS {
            return Ok(None);
        }
        let matches = model.match_states();
        let mut grid = Self {
            table: FactorTable::new(model.codes.len(), matches, keeps_order),
            uses: Default::default(),
        };
        for &record in records {
            let rows = fetch(record)?;
            let sequences = [&rows.ancestor.codes[..], &rows.descendant.codes];
            let factors = grid.table.add(sequences, rows.columns.as_deref().unwrap_or_default());
            grid.uses.extend(factors.map(|factors| (record, factors)));
            let transitions = grid.table.cells() * model.emitting_states().pow(2);
            if grid.table.len() > MOST_FACTORS * matches
                || transitions > MOST_TRANSITIONS_PER_PAIR * matches * records.len()
                || 2 * transitions * size_of::<Row>() > MOST_BYTES.min(memory_limit)
            {
                return Ok(None);
            }
        }
        Ok(Some(grid))
    }

    /// The E-step for those of the `pairs` that it serves. Returns their log-likelihood too.
    pub fn expect(
        &self,
        (model, machine_at): (&Compiled, MachineAt<'_>),
        mut pairs: Vec<TimedPair>,
        groups: usize,
    ) -> (f64, Interpolation) {
        pairs.retain(|pair| pair.time > 0.0 && self.uses.contains_key(&pair.record));
        let (mut log_likelihood, mut all) =
            (0.0, Interpolation { intervals: Vec::new(), slopes: vec![None; groups] });
        let count = |(interval, pairs)| self.count((model, machine_at), interval, pairs, 0);
        for part in parallel::map(by_interval(pairs, model, 0), count).into_iter().flatten() {
            for (pair, [value, slope, curvature]) in part.pairs {
                log_likelihood += pair.weight * value;
                all.slopes[pair.group] =
                    Some(TimeSlope { slope: pair.weight * slope, curvature: pair.weight * curvature });
            }
            all.intervals.push(part.counts);
        }
        (log_likelihood, all)
    }

    /// The counts of the pairs in one interval, or in its halves.
    fn count(
        &self,
        (model, machine_at): (&Compiled, MachineAt<'_>),
        interval: Interval,
        pairs: Vec<TimedPair>,
        halvings: u32,
    ) -> Vec<IntervalCounts> {
        let Some(machines) = interval.machines(machine_at) else { return Vec::new() };
        let uses = Vec::from_iter(pairs.iter().map(|pair| &self.uses[&pair.record]));
        let mut is_used = vec![false; self.table.len()];
        uses.iter().flat_map(|uses| uses.gaps()).for_each(|factor| is_used[factor] = true);
        let factors = self.table.select(|factor| is_used[factor]);
        let weighed = factors.weigh(&machines);
        let table = NodeTable::new(interval, &factors, &weighed);

        let (mut served, mut left_out, mut posterior) = (Vec::new(), 0, Posterior::default());
        let mut node_uses = vec![AtNodes::default(); table.rows.len()];
        for (pair, uses) in pairs.iter().zip(uses) {
            if let Some(result) =
                table.evaluate((uses, pair.time, pair.weight), &mut posterior, &mut node_uses)
            {
                served.push((*pair, result));
                continue;
            }
            left_out += 1;
            if left_out > 2 * LEAST_IN_INTERVAL && halvings < MOST_HALVINGS {
                let halves = by_interval(pairs, model, halvings + 1).into_iter();
                return halves
                    .flat_map(|(half, pairs)| self.count((model, machine_at), half, pairs, halvings + 1))
                    .collect();
            }
        }
        let mut effective = machines.each_ref().map(PairMachine::zero_counts);
        weighed.add_counts(|factor| node_uses[factor].0, &mut effective);
        let at_node = |node: usize| {
            let counts = machines[node].restore_counts(&effective[node], &model.codes);
            (interval.node_time(node), model.counts_by_slot(&counts))
        };
        vec![IntervalCounts { pairs: served, counts: (0..NODES).map(at_node).collect() }]
    }

    /// For searching the times of these pairs under one model.
    pub fn likelihoods<'a>(&'a self, model: &'a Compiled, machine_at: MachineAt<'a>) -> TimeLikelihoods<'a> {
        TimeLikelihoods {
            grid: self,
            knots: Knots::of(model),
            machine_at,
            factors: self.table.select(|_| true),
            tables: Mutex::default(),
        }
    }
}

struct IntervalCounts {
    /// Each with what [`NodeTable::evaluate`] gave.
    pairs: Vec<(TimedPair, [f64; 3])>,
    counts: Vec<(f64, Vec<f64>)>,
}

/// The intervals that hold enough of the pairs, in an order that depends only on their times.
fn by_interval(pairs: Vec<TimedPair>, model: &Compiled, halvings: u32) -> Vec<(Interval, Vec<TimedPair>)> {
    let (mut intervals, knots) = (BTreeMap::new(), Knots::of(model));
    for pair in pairs {
        let interval = Interval::around(pair.time, &knots, halvings);
        intervals.entry(interval.key()).or_insert((interval, Vec::new())).1.push(pair);
    }
    intervals.into_values().filter(|(_, pairs)| pairs.len() >= LEAST_IN_INTERVAL).collect()
}

/// Each pair's log-likelihood as a function of its time. An interval's table is made when it is first needed.
pub(super) struct TimeLikelihoods<'a> {
    grid: &'a TimeGrid,
    knots: Knots<'a>,
    machine_at: MachineAt<'a>,
    factors: Factors,
    tables: Mutex<BTreeMap<[u64; 2], LazyTable>>,
}

type LazyTable = Arc<OnceLock<Option<NodeTable>>>;

impl TimeLikelihoods<'_> {
    /// `None` if the pair must go to the kernel at this time.
    pub fn probe(&self, record: usize, time: f64) -> Option<Probe> {
        let uses = self.grid.uses.get(&record).filter(|_| time > 0.0)?;
        (0..=MOST_HALVINGS).find_map(|halvings| {
            let interval = Interval::around(time, &self.knots, halvings);
            let table = self
                .tables
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .entry(interval.key())
                .or_default()
                .clone();
            let make = || {
                let machines = interval.machines(self.machine_at)?;
                Some(NodeTable::new(interval, &self.factors, &self.factors.weigh(&machines)))
            };
            let [value, slope, _] = table.get_or_init(make).as_ref()?.evaluate(
                (uses, time, 1.0),
                &mut Posterior::default(),
                &mut [],
            )?;
            Some(Probe { time, value, slope })
        })
    }
}
