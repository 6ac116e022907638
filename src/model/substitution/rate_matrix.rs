//! A reversible rate matrix Q, its transition probabilities, and their exact derivatives.
//!
//! With Q = U Λ U⁻¹, the probabilities after a distance τ are P = 1 + U (g(Λτ) − 1) U⁻¹, where g is the
//! exponential averaged over the rate classes. The derivative of a function of P by Q is U⁻ᵀ (H ∘ Φ) Uᵀ:
//! H is its derivative by P in the eigenbasis, and Φ holds the divided differences of g. The cost is cubic
//! in the number of residues.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView2, ArrayViewMut2, Axis};

use super::gamma::{class_rate_slopes, class_rates};
use super::named::{residue_pairs, usual_process};
use super::process::Process;
use crate::model::expression_graph::exprel;
use crate::seq::Alphabet;
use crate::{Error, Result, linalg};

/// Symmetrising Q divides by the root of each frequency, so none may be zero.
const LEAST_FREQUENCY: f64 = 1e-12;

/// A process at given parameter values.
pub(crate) struct RateMatrix<'a> {
    pub process: &'a Process,
    pub frequencies: Vec<f64>,
    pub exchangeabilities: Vec<f64>,
    /// The rate of change with the exchangeabilities as given, which Q is divided by.
    flux: f64,
    /// The rate of each class of site, and its derivative by the gamma shape.
    classes: Vec<(f64, f64)>,
    pub shape: Option<f64>,
    /// F81 has a closed form, and needs none.
    basis: Option<Arc<Eigenbasis>>,
}

struct Eigenbasis {
    eigenvalues: Array1<f64>,
    right: Array2<f64>,
    left: Array2<f64>,
}

/// P(descendant | ancestor), row by row, after this distance under the [`usual_process`].
pub(crate) fn usual_probabilities(alphabet: &Alphabet, distance: f64) -> Vec<f64> {
    let process = Process::fixed(usual_process(alphabet), alphabet.size());
    let mut probabilities = vec![0.0; alphabet.size().pow(2)];
    let matrix = RateMatrix::new(&process, &[], &[], &mut [].iter()).expect("it is valid");
    matrix.probabilities(distance, 0..1, &mut probabilities);
    probabilities
}

impl<'a> RateMatrix<'a> {
    /// `values` are the model's, and `results` are those of its expressions at any time. What one of the `earlier`
    /// matrices has computed already is taken from it.
    pub fn new(
        process: &'a Process,
        values: &[f64],
        results: &[f64],
        earlier: &mut dyn Iterator<Item = &RateMatrix<'_>>,
    ) -> Result<Self> {
        let earlier = Vec::from_iter(earlier);
        let least = if process.is_f81() { 0.0 } else { LEAST_FREQUENCY };
        let frequencies: Vec<f64> =
            process.frequencies.iter().map(|input| input.get(values, results).max(least)).collect();
        let exchangeabilities: Vec<f64> =
            process.exchangeabilities.iter().map(|input| input.get(values, results)).collect();
        if let Some(bad) = exchangeabilities.iter().find(|value| !(value.is_finite() && **value >= 0.0)) {
            let what = if frequencies.len() > 4 { "a rate between two codons" } else { "kappa" };
            return Err(Error::model(format!("{what} is {bad}, but must be finite and not negative")));
        }
        let shape = process.gamma.map(|(shape, _)| results[shape]);
        let classes = match process.gamma.map(|(shape, classes)| (results[shape], classes)) {
            None => vec![(1.0, 0.0)],
            Some((shape, classes)) if shape.is_finite() && shape > 0.0 => {
                match earlier.iter().find(|twin| twin.shape == Some(shape) && twin.classes.len() == classes) {
                    Some(twin) => twin.classes.clone(),
                    None => class_rates(shape, classes)
                        .into_iter()
                        .zip(class_rate_slopes(shape, classes))
                        .collect(),
                }
            }
            Some((bad, _)) => {
                return Err(Error::model(format!("the gamma shape is {bad}, but must be positive")));
            }
        };
        let pairs = residue_pairs(frequencies.len()).zip(&exchangeabilities);
        let flux = pairs.map(|((a, b), exchange)| 2.0 * exchange * frequencies[a] * frequencies[b]).sum();
        let mut matrix = Self { process, frequencies, exchangeabilities, flux, classes, shape, basis: None };
        if !process.is_f81() {
            let frozen = || Error::model("the substitution process allows no change");
            let is_twin = |twin: &&&RateMatrix<'_>| {
                twin.frequencies == matrix.frequencies && twin.exchangeabilities == matrix.exchangeabilities
            };
            let shared = earlier.iter().find(is_twin).and_then(|twin| twin.basis.clone());
            matrix.basis = Some(shared.or_else(|| matrix.diagonalise().map(Arc::new)).ok_or_else(frozen)?);
        }
        Ok(matrix)
    }

    fn pairs(&self) -> impl Iterator<Item = ((usize, usize), &f64)> {
        residue_pairs(self.frequencies.len()).zip(&self.exchangeabilities)
    }

    /// Q, for a rate of 1.
    pub fn rates(&self) -> Array2<f64> {
        let scale = if self.process.is_f81() { 1.0 } else { self.flux };
        let mut rates = Array2::zeros([self.frequencies.len(); 2]);
        for ((a, b), exchange) in self.pairs() {
            for (from, to) in [(a, b), (b, a)] {
                rates[[from, to]] = exchange * self.frequencies[to] / scale;
                rates[[from, from]] -= rates[[from, to]];
            }
        }
        rates
    }

    fn diagonalise(&self) -> Option<Eigenbasis> {
        let roots: Array1<f64> = self.frequencies.iter().map(|frequency| frequency.sqrt()).collect();
        let column = roots.view().insert_axis(Axis(1));
        let (eigenvalues, vectors) = linalg::symmetric_eigen(&(self.rates() * column / &roots))?;
        // The stationary eigenvalue must be exactly zero, or a long branch would gain or lose probability.
        let eigenvalues = eigenvalues.mapv(|value| if value > -1e-13 { 0.0 } else { value });
        Some(Eigenbasis { eigenvalues, right: &vectors / &column, left: &vectors.t() * &roots })
    }

    pub fn class_rates(&self) -> impl Iterator<Item = f64> {
        self.classes.iter().map(|&(rate, _)| rate)
    }

    /// The expected changes per site for a distance of 1.
    pub fn changes(&self) -> f64 {
        if self.process.is_f81() { self.flux } else { 1.0 }
    }

    /// All its classes of rate. The methods that take some of them give the mean over those.
    pub fn all_rates(&self) -> Range<usize> {
        0..self.classes.len()
    }

    fn class_mean(&self, rates: &Range<usize>, term: impl Fn(f64, f64) -> f64) -> f64 {
        self.classes[rates.clone()].iter().map(|&(rate, slope)| term(rate, slope)).sum::<f64>()
            / rates.len() as f64
    }

    /// g − 1 for one eigenvalue, which keeps its digits on short branches.
    fn decay(&self, eigenvalue: f64, distance: f64, rates: &Range<usize>) -> f64 {
        self.class_mean(rates, |rate, _| (eigenvalue * rate * distance).exp_m1())
    }

    /// Writes P(descendant | ancestor), row by row. The distance is the rate times the branch length.
    pub fn probabilities(&self, distance: f64, rates: Range<usize>, out: &mut [f64]) {
        if self.process.emits_rates {
            out.iter_mut().zip(self.rates()).for_each(|(weight, rate)| *weight = distance * rate.max(0.0));
        } else if let Some(basis) = &self.basis {
            let decays = basis.eigenvalues.mapv(|value| self.decay(value, distance, &rates));
            let mut change = (&basis.right * &decays).dot(&basis.left);
            change.diag_mut().mapv_inplace(|entry| entry + 1.0);
            let mut out = ArrayViewMut2::from_shape(change.raw_dim(), out).expect("a match table is square");
            out.zip_mut_with(&change, |probability, entry| *probability = entry.max(0.0));
        } else {
            let redrawn = -self.decay(-1.0, distance, &rates);
            for (from, row) in out.chunks_mut(self.frequencies.len()).enumerate() {
                row.iter_mut().zip(&self.frequencies).for_each(|(entry, pi)| *entry = redrawn * pi);
                row[from] += 1.0 - redrawn;
            }
        }
    }

    /// Given a quantity's derivatives by the probabilities, returns the one by the distance. Those by the
    /// other inputs are added to `by_node` and `gradient`, if it is given.
    pub fn pull_back(
        &self,
        distance: f64,
        rates: Range<usize>,
        by_weight: &[f64],
        by_node: &mut [f64],
        gradient: Option<&mut [f64]>,
    ) -> f64 {
        let size = self.frequencies.len();
        let by_weight = ArrayView2::from_shape((size, size), by_weight).expect("a match table is square");
        if self.process.emits_rates {
            let mut by_rate = by_weight.to_owned();
            by_rate.diag_mut().fill(0.0);
            if let Some(gradient) = gradient {
                self.pull_back_rates(&(&by_rate * distance), by_node, gradient);
            }
            return (by_rate * self.rates()).sum();
        }
        // Each eigenvalue, with the quantity's derivative by its decay.
        let in_basis = self.basis.as_ref().map(|basis| (basis, basis.right.t().dot(&by_weight)));
        let by_decay: Vec<(f64, f64)> = if let Some((basis, half)) = &in_basis {
            (0..size).map(|k| (basis.eigenvalues[k], half.row(k).dot(&basis.left.row(k)))).collect()
        } else {
            let by_column = by_weight.sum_axis(Axis(0));
            let fresh: f64 = by_column.iter().zip(&self.frequencies).map(|(by, pi)| by * pi).sum();
            vec![(-1.0, by_weight.diag().sum() - fresh)]
        };
        let through_decay = |factor: &dyn Fn(f64, f64) -> f64| -> f64 {
            let term = |&(value, by): &(f64, f64)| {
                by * value
                    * self.class_mean(&rates, |rate, slope| {
                        factor(rate, slope) * (value * rate * distance).exp()
                    })
            };
            by_decay.iter().map(term).sum()
        };
        if let Some(gradient) = gradient {
            if let Some((shape, _)) = self.process.gamma {
                by_node[shape] += through_decay(&|_, slope| slope * distance);
            }
            if let Some((basis, half)) = &in_basis {
                self.pull_back_rates(&self.by_rates(basis, distance, &rates, half), by_node, gradient);
            } else {
                let by_frequency = by_weight.sum_axis(Axis(0)) * -self.decay(-1.0, distance, &rates);
                self.pull_back_frequencies(&by_frequency, by_node, gradient);
            }
        }
        through_decay(&|rate, _| rate)
    }

    /// The derivatives by Q, from those by P with their rows in the eigenbasis.
    fn by_rates(
        &self,
        basis: &Eigenbasis,
        distance: f64,
        rates: &Range<usize>,
        half: &Array2<f64>,
    ) -> Array2<f64> {
        let inner = half.dot(&basis.left.t());
        let mut differences = Array2::<f64>::zeros(inner.raw_dim());
        for scaled in self.classes[rates.clone()].iter().map(|(rate, _)| rate * distance) {
            let g = basis.eigenvalues.mapv(|value| (value * scaled).exp());
            for ((k, l), total) in differences.indexed_iter_mut() {
                let gap = (basis.eigenvalues[k] - basis.eigenvalues[l]) * scaled;
                let quotient = if gap.abs() > 1e-3 { (g[k] - g[l]) / gap } else { g[l] * exprel(gap) };
                *total += scaled * quotient / rates.len() as f64;
            }
        }
        basis.left.t().dot(&(inner * &differences)).dot(&basis.right.t())
    }

    /// Passes derivatives through Q(a, b) = R(a, b) π(b) / flux, where the diagonal balances each row.
    fn pull_back_rates(&self, by_q: &Array2<f64>, by_node: &mut [f64], gradient: &mut [f64]) {
        if self.process.is_f81() {
            return self.pull_back_frequencies(&by_q.sum_axis(Axis(0)), by_node, gradient);
        }
        let pi = &self.frequencies;
        let by_rate = |from: usize, to: usize| (by_q[[from, to]] - by_q[[from, from]]) / self.flux;
        let direct = |a: usize, b: usize| by_rate(a, b) * pi[b] + by_rate(b, a) * pi[a];
        let by_flux =
            -self.pairs().map(|((a, b), exchange)| exchange * direct(a, b)).sum::<f64>() / self.flux;
        let mut by_frequency = Array1::zeros(pi.len());
        for (((a, b), exchange), input) in self.pairs().zip(&self.process.exchangeabilities) {
            by_frequency[a] += exchange * (by_rate(b, a) + 2.0 * by_flux * pi[b]);
            by_frequency[b] += exchange * (by_rate(a, b) + 2.0 * by_flux * pi[a]);
            input.add_derivative(direct(a, b) + 2.0 * by_flux * pi[a] * pi[b], by_node, gradient);
        }
        self.pull_back_frequencies(&by_frequency, by_node, gradient);
    }

    fn pull_back_frequencies(&self, by_frequency: &Array1<f64>, by_node: &mut [f64], gradient: &mut [f64]) {
        let inputs = self.process.frequencies.iter().zip(by_frequency);
        inputs.for_each(|(input, &by)| input.add_derivative(by, by_node, gradient));
    }
}
