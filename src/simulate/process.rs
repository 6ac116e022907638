//! A process in continuous time: indels, and substitutions in the residues that survive them.

use ndarray::Array2;
use rand::RngExt;
use rand_distr::Exp1;

use super::format::{ProcessKind, ScenarioFile};
use super::indels::Indels;
use super::lengths::Lengths;
use super::{Branch, Site};
use crate::io::ron_file::{Entries, Source};
use crate::model::format::Weight;
use crate::model::parameter_blocks;
use crate::model::parameters::{Scope, fill_frequencies};
use crate::model::substitution::{Emission, RateMatrix};
use crate::random::{Random, choose};
use crate::seq::{Alphabet, Column};
use crate::{Error, Result};

pub(super) struct Process {
    pub indels: Indels,
    frequencies: Vec<f64>,
    /// The rates of substitution, `[from, to]`, with each diagonal entry balancing its row.
    rates: Array2<f64>,
    class_rates: Vec<f64>,
    /// Each number among the parameters, by its label.
    pub truth: Entries<f64>,
    pub f81: bool,
}

impl Process {
    pub fn new(file: &ScenarioFile, source: &Source, alphabet: &Alphabet) -> Result<Self> {
        let (mut parameters, mut substitution) = (file.parameters.clone(), file.substitution.clone());
        fill_frequencies(&mut parameters, alphabet);
        substitution.resolve(alphabet);
        let mut scope = Scope::new(source, &parameters, &file.definitions)?;
        let at_process = |error| source.at(&["process"], error);
        let fail = |cause| at_process(Error::model(cause));
        let mut value = |weight: &Weight| {
            let node = scope.timeless(weight, &["process"], "the process")?;
            Ok(scope.expressions.evaluate(&scope.values, 1.0)[node])
        };
        let [lambda, mu] = ["lambda", "mu"].map(|name| match value(&name.into())? {
            rate if f64::is_finite(rate) && rate >= 0.0 => Ok(rate),
            rate => Err(fail(format!("`{name}` is {rate}, but must be finite and not negative"))),
        });
        let (insertions, deletions) = match &file.process {
            ProcessKind::LongIndel { insertions, deletions } => (
                Lengths::new(insertions, &mut value, &at_process)?,
                Lengths::new(deletions, &mut value, &at_process)?,
            ),
            _ => (Lengths::single(), Lengths::single()),
        };
        let indels = Indels { lambda: lambda?, mu: mu?, insertions, deletions };

        let path = ["substitution"];
        let emission = Emission::new(&substitution, alphabet, &mut scope, &path)?;
        let rateless = || source.error(&path, "a process needs a substitution with a rate");
        let substitution = emission.process().ok_or_else(rateless)?;
        let results = scope.expressions.evaluate(&scope.values, 1.0);
        let rate = results[substitution.rate];
        if scope.expressions.uses_time(substitution.rate) || !rate.is_finite() || rate < 0.0 {
            let cause = "the rate of substitution must be finite, not negative, and the same at all times";
            return Err(source.error(&path, cause));
        }
        let matrix = RateMatrix::new(substitution, &scope.values, &results);
        let matrix = matrix.map_err(|error| source.at(&path, error))?;
        let labels = parameter_blocks(&parameters, alphabet).into_iter().flat_map(|block| block.labels);
        Ok(Self {
            indels,
            f81: substitution.is_f81(),
            rates: matrix.rates() * rate,
            class_rates: matrix.class_rates().collect(),
            frequencies: matrix.frequencies,
            truth: labels.zip(scope.values).collect(),
        })
    }

    /// The most events that one residue can expect in a unit of time.
    pub fn event_rate(&self) -> f64 {
        self.indels.lambda + self.indels.mu - self.rates.diag().fold(0.0, |least: f64, &rate| least.min(rate))
    }

    /// A residue at equilibrium. An inserted one stays there, so its substitutions need no simulating.
    pub fn draw_site(&self, random: &mut Random) -> Site {
        let residue = choose(self.frequencies.iter().copied(), random) as u8;
        Site { residue, class: random.random_range(0..self.class_rates.len() as u8) }
    }

    fn substitute(&self, mut site: Site, time: f64, random: &mut Random) -> Site {
        let mut remaining = time * self.class_rates[usize::from(site.class)];
        loop {
            let rates = self.rates.row(usize::from(site.residue));
            remaining -= random.sample::<f64, _>(Exp1) / rates[usize::from(site.residue)].abs();
            if remaining.is_nan() || remaining <= 0.0 {
                return site;
            }
            site.residue = choose(rates.iter().map(|rate| rate.max(0.0)), random) as u8;
        }
    }

    pub fn evolve(&self, ancestor: &[Site], time: f64, random: &mut Random) -> Result<Branch> {
        let columns = self.indels.evolve(ancestor.len(), time, random)?;
        let (mut descendant, mut position) = (Vec::with_capacity(columns.len()), 0);
        for &column in &columns {
            match column {
                Column::Match => descendant.push(self.substitute(ancestor[position], time, random)),
                Column::Insert => descendant.push(self.draw_site(random)),
                Column::Delete => {}
            }
            position += column.advance().0;
        }
        Ok(Branch { descendant, columns })
    }
}
