//! A reversible process at given parameter values, in its eigenbasis.
//!
//! With Q = U Λ U⁻¹, the probabilities after a distance τ are P = 1 + U (g(Λτ) − 1) U⁻¹, where g is the
//! exponential averaged over the rate classes. The derivative of a function of P by Q is U⁻ᵀ (H ∘ Φ) Uᵀ:
//! H is its derivative by P in the eigenbasis, and Φ holds the divided differences of g.

use ndarray::{Array1, Array2, ArrayView2};

use super::gamma::{class_rate_slopes, class_rates};
use super::process::{Exchange, Frequencies, Process, is_transition};
use super::residue_pairs;
use crate::model::expression_graph::exprel;
use crate::{Error, Result, linalg};

/// Symmetrising Q divides by the root of each frequency, so none may be zero.
const LEAST_FREQUENCY: f64 = 1e-12;

pub(crate) struct Spectrum<'a> {
    process: &'a Process,
    frequencies: Vec<f64>,
    exchangeabilities: Vec<f64>,
    /// The rate of change with the exchangeabilities as given, which Q is divided by.
    flux: f64,
    /// The rate of each class of site, and its derivative by the gamma shape.
    classes: Vec<(f64, f64)>,
    /// F81 has a closed form, and needs none.
    basis: Option<Basis>,
}

struct Basis {
    eigenvalues: Array1<f64>,
    right: Array2<f64>,
    left: Array2<f64>,
}

impl<'a> Spectrum<'a> {
    /// `values` are the model's, and `results` are those of its tape at any time.
    pub fn new(process: &'a Process, values: &[f64], results: &[f64]) -> Result<Self> {
        let redraws = process.is_f81();
        let least = if redraws { 0.0 } else { LEAST_FREQUENCY };
        let frequencies: Vec<f64> =
            process.frequencies(values).iter().map(|frequency| frequency.max(least)).collect();
        let exchangeabilities = process.exchangeabilities(values, results);
        if let Some(bad) = exchangeabilities.iter().find(|value| !(value.is_finite() && **value >= 0.0)) {
            return Err(Error::model(format!("kappa is {bad}, but must be finite and not negative")));
        }
        let classes = match process.gamma.map(|(shape, classes)| (results[shape], classes)) {
            None => vec![(1.0, 0.0)],
            Some((shape, classes)) if shape.is_finite() && shape > 0.0 => {
                class_rates(shape, classes).into_iter().zip(class_rate_slopes(shape, classes)).collect()
            }
            Some((shape, _)) => {
                return Err(Error::model(format!("the gamma shape is {shape}, but must be positive")));
            }
        };
        let pairs = residue_pairs(process.size).zip(&exchangeabilities);
        let flux = pairs.map(|((a, b), exchange)| 2.0 * exchange * frequencies[a] * frequencies[b]).sum();
        let mut spectrum = Self { process, frequencies, exchangeabilities, flux, classes, basis: None };
        if !redraws {
            spectrum.basis = Some(
                spectrum
                    .diagonalise()
                    .ok_or_else(|| Error::model("the substitution process allows no change"))?,
            );
        }
        Ok(spectrum)
    }

    /// Q, for a rate of 1.
    pub fn generator(&self) -> Array2<f64> {
        let scale = if self.process.is_f81() { 1.0 } else { self.flux };
        let mut generator = Array2::zeros((self.process.size, self.process.size));
        for ((a, b), exchange) in residue_pairs(self.process.size).zip(&self.exchangeabilities) {
            for (from, to) in [(a, b), (b, a)] {
                let rate = exchange * self.frequencies[to] / scale;
                generator[[from, to]] = rate;
                generator[[from, from]] -= rate;
            }
        }
        generator
    }

    fn diagonalise(&self) -> Option<Basis> {
        let roots: Array1<f64> = self.frequencies.iter().map(|frequency| frequency.sqrt()).collect();
        let column = roots.view().insert_axis(ndarray::Axis(1));
        let (eigenvalues, vectors) = linalg::symmetric_eigen(&(self.generator() * column / &roots))?;
        // The stationary eigenvalue must be exactly zero, or a long branch would gain or lose probability.
        let eigenvalues = eigenvalues.mapv(|value| if value > -1e-13 { 0.0 } else { value });
        Some(Basis { eigenvalues, right: &vectors / &column, left: &vectors.t() * &roots })
    }

    pub fn frequencies(&self) -> &[f64] {
        &self.frequencies
    }

    pub fn class_rates(&self) -> impl Iterator<Item = f64> + Clone {
        self.classes.iter().map(|&(rate, _)| rate)
    }

    /// The expected changes per site for a distance of 1.
    pub fn changes(&self) -> f64 {
        if self.basis.is_some() { 1.0 } else { self.flux }
    }

    fn mean(&self, term: impl Fn(f64, f64) -> f64) -> f64 {
        self.classes.iter().map(|&(rate, slope)| term(rate, slope)).sum::<f64>() / self.classes.len() as f64
    }

    /// g − 1 for one eigenvalue, which keeps its digits on short branches.
    fn decay(&self, eigenvalue: f64, distance: f64) -> f64 {
        self.mean(|rate, _| (eigenvalue * rate * distance).exp_m1())
    }

    /// Writes P(descendant | ancestor), row by row. The distance is the rate times the branch length.
    pub fn probabilities(&self, distance: f64, out: &mut [f64]) {
        let size = self.process.size;
        if self.process.instant {
            out.iter_mut()
                .zip(self.generator())
                .for_each(|(weight, rate)| *weight = distance * rate.max(0.0));
            return;
        }
        let Some(basis) = &self.basis else {
            let redrawn = -self.decay(-1.0, distance);
            for (at, probability) in out.iter_mut().enumerate() {
                *probability = redrawn * self.frequencies[at % size]
                    + if at / size == at % size { 1.0 - redrawn } else { 0.0 };
            }
            return;
        };
        let change =
            (&basis.right * &basis.eigenvalues.mapv(|value| self.decay(value, distance))).dot(&basis.left);
        for (probability, ((from, to), change)) in out.iter_mut().zip(change.indexed_iter()) {
            *probability = (change + f64::from(from == to)).max(0.0);
        }
    }

    /// Given a quantity's derivatives by the probabilities, returns the one by the distance. Those by the
    /// other inputs are added to `by_node` and `gradient`, if it is given.
    pub fn pull_back(
        &self,
        distance: f64,
        by_probability: &[f64],
        by_node: &mut [f64],
        gradient: Option<&mut [f64]>,
    ) -> f64 {
        let size = self.process.size;
        let by_probability =
            ArrayView2::from_shape((size, size), by_probability).expect("a match table is square");
        if self.process.instant {
            return self.pull_back_rates(distance, by_probability, by_node, gradient);
        }
        let mut by_frequency = vec![0.0; size];
        // Each eigenvalue, with the quantity's derivative by its decay.
        let by_decay: Vec<(f64, f64)> = match &self.basis {
            None => {
                let by_column = by_probability.sum_axis(ndarray::Axis(0));
                let redrawn = -self.decay(-1.0, distance);
                by_frequency.iter_mut().zip(&by_column).for_each(|(total, column)| *total = redrawn * column);
                let fresh: f64 = by_column
                    .iter()
                    .zip(&self.frequencies)
                    .map(|(column, frequency)| column * frequency)
                    .sum();
                vec![(-1.0, by_probability.diag().sum() - fresh)]
            }
            Some(basis) => {
                let half = basis.right.t().dot(&by_probability);
                (0..size).map(|k| (basis.eigenvalues[k], half.row(k).dot(&basis.left.row(k)))).collect()
            }
        };
        let through_decay = |factor: &dyn Fn(f64, f64) -> f64| -> f64 {
            let each = |&(value, by): &(f64, f64)| {
                by * value * self.mean(|rate, slope| factor(rate, slope) * (value * rate * distance).exp())
            };
            by_decay.iter().map(each).sum()
        };
        if let Some(gradient) = gradient {
            if let Some((shape, _)) = self.process.gamma {
                by_node[shape] += through_decay(&|_, slope| slope * distance);
            }
            if let Some(basis) = &self.basis {
                let by_generator = self.by_generator(basis, distance, by_probability);
                self.pull_back_generator(&by_generator, &mut by_frequency, by_node, gradient);
            }
            self.add_to_frequencies(&by_frequency, gradient);
        }
        through_decay(&|rate, _| rate)
    }

    fn pull_back_rates(
        &self,
        distance: f64,
        by_rate: ArrayView2<'_, f64>,
        by_node: &mut [f64],
        gradient: Option<&mut [f64]>,
    ) -> f64 {
        let mut by_rate = by_rate.to_owned();
        by_rate.diag_mut().fill(0.0);
        if let Some(gradient) = gradient {
            let by_generator = &by_rate * distance;
            let mut by_frequency = vec![0.0; self.process.size];
            match self.basis {
                Some(_) => self.pull_back_generator(&by_generator, &mut by_frequency, by_node, gradient),
                None => by_frequency = by_generator.sum_axis(ndarray::Axis(0)).to_vec(),
            }
            self.add_to_frequencies(&by_frequency, gradient);
        }
        (by_rate * self.generator()).sum()
    }

    fn add_to_frequencies(&self, by_frequency: &[f64], gradient: &mut [f64]) {
        if let Frequencies::Free(range) = &self.process.frequencies {
            gradient[range.clone()].iter_mut().zip(by_frequency).for_each(|(total, by)| *total += by);
        }
    }

    fn by_generator(&self, basis: &Basis, distance: f64, by_probability: ArrayView2<'_, f64>) -> Array2<f64> {
        let mut inner = basis.right.t().dot(&by_probability).dot(&basis.left.t());
        let mut differences = Array2::<f64>::zeros(inner.raw_dim());
        for rate in self.class_rates() {
            let scaled = rate * distance;
            let remaining = basis.eigenvalues.mapv(|value| (value * scaled).exp());
            for ((k, l), total) in differences.indexed_iter_mut() {
                let gap = (basis.eigenvalues[k] - basis.eigenvalues[l]) * scaled;
                let quotient = if gap.abs() > 1e-3 {
                    (remaining[k] - remaining[l]) / gap
                } else {
                    remaining[l] * exprel(gap)
                };
                *total += scaled * quotient / self.classes.len() as f64;
            }
        }
        inner *= &differences;
        basis.left.t().dot(&inner).dot(&basis.right.t())
    }

    /// Through Q(a, b) = R(a, b) π(b) / flux, with each diagonal entry balancing its row.
    fn pull_back_generator(
        &self,
        by_generator: &Array2<f64>,
        by_frequency: &mut [f64],
        by_node: &mut [f64],
        gradient: &mut [f64],
    ) {
        let pi = &self.frequencies;
        let by_rate =
            |from: usize, to: usize| (by_generator[[from, to]] - by_generator[[from, from]]) / self.flux;
        let pairs = || residue_pairs(self.process.size).zip(&self.exchangeabilities);
        let direct = |a: usize, b: usize| by_rate(a, b) * pi[b] + by_rate(b, a) * pi[a];
        let by_flux = -pairs().map(|((a, b), exchange)| exchange * direct(a, b)).sum::<f64>() / self.flux;
        for (index, ((a, b), exchange)) in pairs().enumerate() {
            by_frequency[a] += exchange * (by_rate(b, a) + 2.0 * by_flux * pi[b]);
            by_frequency[b] += exchange * (by_rate(a, b) + 2.0 * by_flux * pi[a]);
            let by_exchange = direct(a, b) + 2.0 * by_flux * pi[a] * pi[b];
            match &self.process.exchange {
                Exchange::Kappa(kappa) if is_transition(a, b) => by_node[*kappa] += by_exchange,
                Exchange::Free(range) => gradient[range.start + index] += by_exchange,
                _ => {}
            }
        }
    }
}
