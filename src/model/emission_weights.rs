//! The emissions of a model at given values, and their derivatives.

use std::ops::Range;

use super::compiled::Compiled;
use super::emitter::Emitter;
use super::substitution::{Emission, Mixture, RateMatrix, base_by_base};
use crate::Result;
use crate::seq::bases_of;

/// Where derivatives are summed: by each node of the expressions, and by each value if those are wanted.
pub(super) struct Derivatives<'a> {
    pub by_node: &'a mut [f64],
    pub by_value: Option<&'a mut [f64]>,
    pub by_time: f64,
}

/// An emitter whose substitution has a rate.
pub(crate) struct Processes<'a> {
    pub(super) emitter: &'a Emitter,
    mixture: &'a Mixture,
    /// For each class of site: its share, and its process.
    pub shares: &'a [f64],
    pub matrices: Vec<RateMatrix<'a>>,
}

pub(super) struct EmissionWeights<'a> {
    model: &'a Compiled,
    values: &'a [f64],
    pub processes: Vec<Processes<'a>>,
    /// The place of the first mixture among those.
    first_mixture: Option<usize>,
    /// Under that, the probability of each class given each residue, class by class.
    class_given_residue: Vec<f64>,
}

impl Processes<'_> {
    /// The residues that the processes act on.
    fn size(&self) -> usize {
        self.matrices[0].frequencies.len()
    }

    /// The mean over sites of a value for each class.
    pub fn mean(&self, values: &[f64]) -> f64 {
        values.iter().zip(self.shares).map(|(value, share)| value * share).sum()
    }

    /// Each class's share of each residue's frequency.
    fn joint(&self) -> impl Iterator<Item = f64> {
        let classes = self.shares.iter().zip(&self.matrices);
        classes.flat_map(|(share, matrix)| matrix.frequencies.iter().map(move |frequency| share * frequency))
    }

    /// The frequencies of the processes' residues over all classes.
    pub fn equilibrium(&self) -> Vec<f64> {
        let mut total = vec![0.0; self.size()];
        self.joint().enumerate().for_each(|(entry, weight)| total[entry % self.size()] += weight);
        total
    }

    /// The same over the model's residues.
    pub(super) fn composition(&self) -> Vec<f64> {
        let Some(code) = self.emitter.emission.frame() else { return self.equilibrium() };
        let mut bases = vec![0.0; 4];
        for (&triplet, frequency) in code.triplets.iter().zip(self.equilibrium()) {
            bases_of(triplet).into_iter().for_each(|base| bases[base] += frequency / 3.0);
        }
        bases
    }

    /// Passes on the derivatives by [`Self::joint`], which are given for each class and residue.
    fn pull_back_joint(&self, by_joint: &dyn Fn(usize, usize) -> f64, sums: &mut Derivatives<'_>) {
        let Some(by_value) = sums.by_value.as_deref_mut() else { return };
        for (class, (share, matrix)) in self.shares.iter().zip(&self.matrices).enumerate() {
            for (residue, (input, frequency)) in
                matrix.process.frequencies.iter().zip(&matrix.frequencies).enumerate()
            {
                let by = by_joint(class, residue);
                input.add_derivative(by * share, sums.by_node, by_value);
                self.mixture
                    .weights
                    .iter()
                    .for_each(|weights| by_value[weights.start + class] += by * frequency);
            }
        }
    }
}

impl<'a> EmissionWeights<'a> {
    /// `results` are those of the model's expressions at any time.
    pub fn new(model: &'a Compiled, values: &'a [f64], results: &[f64]) -> Result<Self> {
        let (mut processes, mut first_mixture) = (Vec::<Processes<'a>>::new(), None);
        for (index, emitter) in model.emitters.iter().enumerate() {
            let Some(mixture) = emitter.emission.mixture() else { continue };
            let mut matrices = Vec::new();
            for process in &mixture.processes {
                let mut earlier = processes.iter().flat_map(|earlier| &earlier.matrices).chain(&matrices);
                let matrix = RateMatrix::new(process, values, results, &mut earlier);
                drop(earlier);
                matrices.push(matrix.map_err(|error| model.at_emitter(emitter, error))?);
            }
            first_mixture = (model.site_classes.first_mixture == Some(index))
                .then_some(processes.len())
                .or(first_mixture);
            processes.push(Processes { emitter, mixture, shares: mixture.shares(values), matrices });
        }
        let posterior = |first: &Processes<'_>| {
            let totals = first.equilibrium();
            // F81 allows a frequency of 0, and then the letter says nothing of the class.
            let of_entry = |(entry, joint): (usize, f64)| match totals[entry % totals.len()] {
                0.0 => first.shares[entry / totals.len()],
                total => joint / total,
            };
            first.joint().enumerate().map(of_entry).collect()
        };
        let class_given_residue = first_mixture.map_or(Vec::new(), |first| posterior(&processes[first]));
        Ok(Self { model, values, processes, first_mixture, class_given_residue })
    }

    fn of_state(&self, state: usize) -> &Processes<'a> {
        let found = self.processes.iter().find(|processes| processes.emitter.state == state);
        found.expect("only a state with a process is compiled as an equilibrium")
    }

    /// The distribution that an emission holds, unless it holds something else.
    pub fn distribution(&self, emission: &Emission) -> Option<Vec<f64>> {
        match emission {
            Emission::Values(range) if range.len() == self.model.alphabet.size() => {
                Some(self.values[range.clone()].to_vec())
            }
            Emission::Equilibrium(state) => Some(self.of_state(*state).composition()),
            _ => None,
        }
    }

    /// Fills the weights of an emission that does not depend on time.
    pub fn fill_timeless(&self, emission: &Emission, out: &mut [f64]) {
        let size = self.model.alphabet.size();
        match emission {
            Emission::Values(range) => out.copy_from_slice(&self.values[range.clone()]),
            Emission::AfterResidue(range) => {
                out[..size].fill(1.0 / size as f64);
                out[size..].copy_from_slice(&self.values[range.clone()]);
            }
            Emission::Equilibrium(state) => out.copy_from_slice(&self.of_state(*state).composition()),
            Emission::Identity => out.chunks_mut(size + 1).for_each(|to_diagonal| to_diagonal[1..].fill(0.0)),
            Emission::Mixture(_) => {}
        }
    }

    /// For each table of a state whose classes are kept: its process, and its part of that one's gamma rates.
    fn kept_tables(&self, processes: &Processes<'_>) -> impl Iterator<Item = (usize, Range<usize>)> {
        let (classes, matrices) = (&self.model.site_classes, &processes.matrices);
        (0..classes.len()).map(move |class| {
            let (component, rate) = (class / classes.rates % matrices.len(), class % classes.rates);
            let all = matrices[component].all_rates();
            (component, if all.len() == classes.rates { rate..rate + 1 } else { all })
        })
    }

    /// One table for all the classes of site, each at its distance.
    fn mixed_table(&self, processes: &Processes<'_>, distances: &[f64], out: &mut [f64]) {
        if let [matrix] = &processes.matrices[..] {
            return matrix.probabilities(distances[0], matrix.all_rates(), out);
        }
        let (size, mut table) = (processes.size(), vec![0.0; out.len()]);
        out.fill(0.0);
        for (class, matrix) in processes.matrices.iter().enumerate() {
            matrix.probabilities(distances[class], matrix.all_rates(), &mut table);
            let rows = out.chunks_mut(size).zip(table.chunks(size));
            for ((sums, row), share) in rows.zip(&self.class_given_residue[class * size..]) {
                sums.iter_mut().zip(row).for_each(|(sum, entry)| *sum += share * entry);
            }
        }
    }

    /// Fills the weights of some processes, given the distance of each.
    pub fn fill(&self, processes: &Processes<'_>, distances: &[f64], weights: &mut [f64]) {
        let (out, entries) = (&mut weights[processes.emitter.slots.clone()], processes.size().pow(2));
        if self.model.site_classes.kept.is_some() {
            for ((class, rates), table) in self.kept_tables(processes).zip(out.chunks_mut(entries)) {
                processes.matrices[class].probabilities(distances[class], rates, table);
            }
        } else if let Some(code) = processes.emitter.emission.frame() {
            let mut table = vec![0.0; entries];
            self.mixed_table(processes, distances, &mut table);
            base_by_base::fill(code, &table, out);
        } else {
            self.mixed_table(processes, distances, out);
        }
    }

    /// Fills the probability of each kept class of site, given each letter.
    pub fn fill_classes(&self, weights: &mut [f64]) {
        let (classes, size) = (&self.model.site_classes, self.model.alphabet.size());
        let Some(first) = classes.kept else { return };
        for (entry, weight) in weights[first..][..classes.len() * size].iter_mut().enumerate() {
            let component = self.class_given_residue.get(entry / size / classes.rates * size + entry % size);
            *weight = component.unwrap_or(&1.0) / classes.rates as f64;
        }
    }

    /// Passes on the derivatives by the weights of an emission, if it is an equilibrium.
    pub fn pull_back_equilibrium(&self, emission: &Emission, by_weight: &[f64], sums: &mut Derivatives<'_>) {
        let &Emission::Equilibrium(state) = emission else { return };
        let processes = self.of_state(state);
        let by_joint = |_, residue: usize| match processes.emitter.emission.frame() {
            Some(code) => bases_of(code.triplets[residue]).iter().map(|&base| by_weight[base] / 3.0).sum(),
            None => by_weight[residue],
        };
        processes.pull_back_joint(&by_joint, sums);
    }

    /// Passes on the derivatives by the weights of all the processes, and by those of the classes. `results` are
    /// the expressions' at this time.
    pub fn pull_back(&self, (time, results): (f64, &[f64]), by_weight: &[f64], sums: &mut Derivatives<'_>) {
        let (classes, mut by_class) = (&self.model.site_classes, vec![0.0; self.class_given_residue.len()]);
        for processes in &self.processes {
            let distance =
                |matrix: &RateMatrix<'_>| results[matrix.process.rate] * matrix.process.duration(time).0;
            let (size, distances) =
                (processes.size(), Vec::from_iter(processes.matrices.iter().map(distance)));
            let wants_values = sums.by_value.is_some();
            let mut through = |class: usize, rates: Range<usize>, by_table: &[f64]| {
                let (matrix, by_value) = (&processes.matrices[class], sums.by_value.as_deref_mut());
                let by_distance = matrix.pull_back(distances[class], rates, by_table, sums.by_node, by_value);
                let (node, (duration, duration_by_time)) =
                    (matrix.process.rate, matrix.process.duration(time));
                sums.by_node[node] += by_distance * duration;
                sums.by_time += by_distance * results[node] * duration_by_time;
            };
            let by_weight = &by_weight[processes.emitter.slots.clone()];
            if classes.kept.is_some() {
                let tables = self.kept_tables(processes).zip(by_weight.chunks(size * size));
                tables.for_each(|((class, rates), by_table)| through(class, rates, by_table));
                continue;
            }
            let by_codons = processes.emitter.emission.frame().map(|code| {
                let mut table = vec![0.0; size * size];
                self.mixed_table(processes, &distances, &mut table);
                base_by_base::pull_back(code, &table, by_weight)
            });
            let by_mixed = by_codons.as_deref().unwrap_or(by_weight);
            if let [matrix] = &processes.matrices[..] {
                through(0, matrix.all_rates(), by_mixed);
                continue;
            }
            let mut table = vec![0.0; size * size];
            for (class, matrix) in processes.matrices.iter().enumerate() {
                if wants_values {
                    matrix.probabilities(distances[class], matrix.all_rates(), &mut table);
                }
                for (residue, (row, by_row)) in table.chunks_mut(size).zip(by_mixed.chunks(size)).enumerate()
                {
                    let entry = class * size + residue;
                    by_class[entry] += row.iter().zip(by_row).map(|(entry, by)| entry * by).sum::<f64>();
                    row.iter_mut()
                        .zip(by_row)
                        .for_each(|(own, by)| *own = by * self.class_given_residue[entry]);
                }
                through(class, matrix.all_rates(), &table);
            }
        }

        let Some(first) = self.first_mixture.map(|first| &self.processes[first]) else { return };
        let (size, totals) = (first.size(), first.equilibrium());
        let by_kept = classes.kept.map_or(&[][..], |slot| &by_weight[slot..][..classes.len() * size]);
        for (entry, by) in by_kept.iter().enumerate() {
            by_class[entry / size / classes.rates * size + entry % size] += by / classes.rates as f64;
        }
        let mut means = vec![0.0; size];
        for (entry, (by, share)) in by_class.iter().zip(&self.class_given_residue).enumerate() {
            means[entry % size] += by * share;
        }
        let by_joint = |class: usize, residue: usize| match totals[residue] {
            0.0 => 0.0,
            total => (by_class[class * size + residue] - means[residue]) / total,
        };
        first.pull_back_joint(&by_joint, sums);
    }
}
