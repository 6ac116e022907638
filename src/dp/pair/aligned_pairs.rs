//! Many aligned pairs at one branch length, ready to be scored under any machine with the same states.

use super::chain::{PairFactors, Posterior};
use super::factors::{FactorTable, Factors};
use super::histogram::Histogram;
use super::machine::{PairCounts, PairMachine};
use crate::parallel;

/// The chains that one task sums. It is fixed, so that the sums do not depend on the threads.
const CHAINS_PER_TASK: usize = 256;

pub(crate) struct AlignedPairs {
    factors: Factors,
    /// By factor: the uses by the pairs of a histogram.
    known: Vec<f64>,
    /// With several match states, each pair is kept, with the caller's number for it.
    chains: Vec<(usize, PairFactors)>,
}

impl AlignedPairs {
    pub fn new(histogram: Histogram) -> Self {
        let (factors, known) = FactorTable::of_histogram(histogram);
        Self { factors, known, chains: Vec::new() }
    }

    /// The `chains` must come from this table.
    pub fn of_chains(table: &FactorTable, chains: Vec<(usize, PairFactors)>) -> Self {
        Self { factors: table.select(|_| true), known: vec![0.0; table.len()], chains }
    }

    /// Adds the pairs' counts, and returns their log-likelihood, which is −∞ if any in a histogram is impossible. With it
    /// come the numbers of the chains that were left out, because they are impossible or beyond the range of doubles.
    pub fn add_counts(&self, machine: &PairMachine, counts: &mut PairCounts) -> (f64, Vec<usize>) {
        let (weighed, mut logs) =
            (self.factors.weigh(std::array::from_ref(machine)), vec![0.0; self.known.len()]);
        self.factors
            .numbers
            .iter()
            .zip(weighed.log_weights())
            .for_each(|(&factor, [log])| logs[factor] = log);
        let parts = parallel::map(self.chains.chunks(CHAINS_PER_TASK), |chains| {
            let (mut entropy, mut uses, mut left_out) = (0.0, vec![0.0; logs.len()], Vec::new());
            let mut posterior = Posterior::default();
            for (number, chain) in chains {
                let is_possible = chain.known.iter().all(|&(factor, _)| logs[factor as usize].is_finite());
                match chain.infer(|factor| logs[factor], &mut posterior).filter(|_| is_possible) {
                    Some(own) => {
                        entropy += own;
                        chain.for_each_use(&posterior, |factor, count| uses[factor] += count);
                    }
                    None => left_out.push(*number),
                }
            }
            (entropy, uses, left_out)
        });
        let (mut entropy, mut uses, mut left_out) = (0.0, self.known.clone(), Vec::new());
        for part in parts {
            entropy += part.0;
            uses.iter_mut().zip(part.1).for_each(|(total, count)| *total += count);
            left_out.extend(part.2);
        }
        weighed.add_counts(|factor| [uses[factor]], std::array::from_mut(counts));
        let used = self.factors.numbers.iter().filter(|&&factor| uses[factor] > 0.0);
        (entropy + used.map(|&factor| uses[factor] * logs[factor]).sum::<f64>(), left_out)
    }
}
