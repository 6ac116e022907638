//! Aligned pairs that each have a branch length of their own, without evaluating the model at each length.
//!
//! A pair's log-likelihood is a sum of its uses of a few factors times their logarithms, and each of those is
//! smooth in log t between the knots of the model's curves. So the axis of log t is cut into *intervals*, and
//! the model is evaluated only at the Chebyshev nodes of each. A pair costs one short vector sum for each factor.
//! Its error is checked, and where that is too large the interval is halved, or the pair is left to the kernel.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::chebyshev::{self, Interpolant, NODES, Row, add_scaled};
use crate::data::Pair;
use crate::dp::{FactorTable, Factors, Histogram, PairMachine, Uses, WeighedFactors};
use crate::likelihood::Probe;
use crate::likelihood::interface::{Interpolation, TimeSlope};
use crate::model::Compiled;
use crate::{Result, parallel};

/// The widest interval, in log t, and how often one may be halved.
const WIDTH: f64 = 0.7;
const MOST_HALVINGS: u32 = 4;

/// The most that [`Interpolant::relative_error`] may be for a pair's log-likelihood.
const TOLERANCE: f64 = 1e-10;

/// A node costs about as much as a pair does in the kernel, so fewer pairs than these gain nothing.
const LEAST_IN_INTERVAL: usize = NODES + 4;
const LEAST_PAIRS: usize = 256;

/// Pairs gain nothing either if their gaps have so many shapes, or take so many cells for each pair.
const MOST_FACTORS: usize = 10_000;
const MOST_CELLS_PER_PAIR: usize = 20;

/// The machine at a branch length, unless the model is undefined there.
pub(super) type MachineAt<'a> = &'a (dyn Fn(f64) -> Option<PairMachine> + Sync);

/// A stretch of log t.
#[derive(Clone, Copy)]
struct Interval {
    start: f64,
    width: f64,
}

impl Interval {
    /// The one that holds a time, after so many halvings. None crosses a knot, where the slope jumps.
    fn around(time: f64, knots: &[f64], halvings: u32) -> Self {
        let next = knots.partition_point(|&knot| knot <= time);
        let (origin, width) = match (knots[..next].last(), knots.get(next)) {
            (Some(low), Some(high)) => (low.ln(), (high / low).ln() / ((high / low).ln() / WIDTH).ceil()),
            (low, high) => (low.or(high).map_or(0.0, |knot| knot.ln()), WIDTH),
        };
        let width = width / f64::from(1 << halvings);
        let mut steps = ((time.ln() - origin) / width).floor();
        // Rounding must not put a time that is next to a knot on its other side.
        steps = if next > 0 { steps.max(0.0) } else { steps };
        if let Some(high) = knots.get(next) {
            steps = steps.min(((high.ln() - origin) / width).round() - 1.0);
        }
        Self { start: origin + steps * width, width }
    }

    fn key(self) -> [u64; 2] {
        [self.start, self.width].map(f64::to_bits)
    }

    fn node_time(self, node: usize) -> f64 {
        (self.start + self.width * (chebyshev::node(node) + 1.0) / 2.0).exp()
    }

    fn machines(self, machine_at: MachineAt<'_>) -> Option<Vec<PairMachine>> {
        (0..NODES).map(|node| machine_at(self.node_time(node))).collect()
    }

    /// A time's place in it, from −1 to 1.
    fn place(self, time: f64) -> f64 {
        2.0 * (time.ln() - self.start) / self.width - 1.0
    }
}

/// The logarithms of the factors at the nodes of an interval, by their numbers.
struct NodeTable {
    interval: Interval,
    rows: Vec<Row>,
}

impl NodeTable {
    fn new<'a>(
        interval: Interval,
        factors: &Factors,
        nodes: impl Iterator<Item = &'a WeighedFactors<'a>>,
    ) -> Self {
        let mut rows = vec![[0.0; NODES]; factors.numbers.last().map_or(0, |last| last + 1)];
        for (node, weighed) in nodes.enumerate() {
            factors
                .numbers
                .iter()
                .zip(weighed.log_weights())
                .for_each(|(&factor, log)| rows[factor][node] = log);
        }
        Self { interval, rows }
    }

    /// A pair's log-likelihood and its two derivatives by log t, unless they cannot be trusted.
    fn evaluate(&self, uses: &Uses, time: f64) -> Option<[f64; 3]> {
        let mut values = [0.0; NODES];
        uses.iter().for_each(|&(factor, count)| add_scaled(&mut values, &self.rows[factor], count));
        let (interpolant, stretch) = (Interpolant::through(&values), 2.0 / self.interval.width);
        let [value, slope, curvature] = interpolant.at(self.interval.place(time));
        // An impossible factor makes the error NaN, which fails this test too.
        (interpolant.relative_error() <= TOLERANCE).then_some([
            value,
            slope * stretch,
            curvature * stretch * stretch,
        ])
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
    uses: rustc_hash::FxHashMap<usize, Uses>,
}

impl TimeGrid {
    /// `None` if the kernel would be as fast.
    pub fn new(pairs: &[Pair], records: &[usize], codes: usize, keeps_order: bool) -> Result<Option<Self>> {
        if records.len() < LEAST_PAIRS {
            return Ok(None);
        }
        let mut grid = Self { table: FactorTable::new(codes, keeps_order), uses: Default::default() };
        for &record in records {
            let (rows, mut histogram) = (pairs[record].rows()?, Histogram::new(codes, keeps_order));
            if histogram.add(
                &rows.ancestor.codes,
                &rows.descendant.codes,
                rows.columns.as_deref().unwrap_or_default(),
            ) {
                grid.uses.insert(record, grid.table.add(histogram));
            }
            if grid.table.len() > MOST_FACTORS || grid.table.cells() > MOST_CELLS_PER_PAIR * records.len() {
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
        uses.iter().copied().flatten().for_each(|&(factor, _)| is_used[factor] = true);
        let factors = self.table.select(|factor| is_used[factor]);
        let nodes = Vec::from_iter(machines.iter().map(|machine| factors.weigh(machine)));
        let table = NodeTable::new(interval, &factors, nodes.iter());

        let (mut served, mut left_out) = (Vec::new(), 0);
        let mut node_uses = vec![[0.0; NODES]; table.rows.len()];
        for (pair, uses) in pairs.iter().zip(uses) {
            if let Some(result) = table.evaluate(uses, pair.time) {
                let weights = chebyshev::weights_at(interval.place(pair.time));
                uses.iter().for_each(|&(factor, count)| {
                    add_scaled(&mut node_uses[factor], &weights, pair.weight * count)
                });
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
        let at_node = |(node, (weighed, machine)): (usize, (&WeighedFactors<'_>, &PairMachine))| {
            let mut effective = machine.zero_counts();
            weighed.add_counts(|factor| node_uses[factor][node], &mut effective);
            (
                interval.node_time(node),
                model.counts_by_slot(&machine.restore_counts(&effective, &model.codes)),
            )
        };
        vec![IntervalCounts {
            pairs: served,
            counts: nodes.iter().zip(&machines).enumerate().map(at_node).collect(),
        }]
    }

    /// For searching the times of these pairs under one model.
    pub fn likelihoods<'a>(&'a self, model: &'a Compiled, machine_at: MachineAt<'a>) -> TimeLikelihoods<'a> {
        TimeLikelihoods {
            grid: self,
            model,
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
    let mut intervals = BTreeMap::new();
    for pair in pairs {
        let interval = Interval::around(pair.time, model.inner_knots(), halvings);
        intervals.entry(interval.key()).or_insert((interval, Vec::new())).1.push(pair);
    }
    intervals.into_values().filter(|(_, pairs)| pairs.len() >= LEAST_IN_INTERVAL).collect()
}

/// Each pair's log-likelihood as a function of its time. An interval's table is made when it is first needed.
pub(super) struct TimeLikelihoods<'a> {
    grid: &'a TimeGrid,
    model: &'a Compiled,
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
            let interval = Interval::around(time, self.model.inner_knots(), halvings);
            let table = self
                .tables
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .entry(interval.key())
                .or_default()
                .clone();
            let make = || {
                let machines = interval.machines(self.machine_at)?;
                let nodes = Vec::from_iter(machines.iter().map(|machine| self.factors.weigh(machine)));
                Some(NodeTable::new(interval, &self.factors, nodes.iter()))
            };
            let [value, slope, _] = table.get_or_init(make).as_ref()?.evaluate(uses, time)?;
            Some(Probe { time, value, slope })
        })
    }
}
