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
use crate::model::parameters::Scope;
use crate::model::substitution::{Emission, RateMatrix};
use crate::model::{parameter_blocks, resolve};
use crate::random::{Random, choose};
use crate::seq::{Alphabet, Column, GeneticCode};
use crate::{Error, Result};

pub(super) struct Process {
    pub indels: Indels,
    /// The components of a mixture, or one process for all sites.
    components: Vec<Component>,
    /// The gamma rates. A site's class counts these within each component.
    class_rates: Vec<f64>,
    /// Each number among the parameters, by its label.
    pub truth: Entries<f64>,
    pub f81: bool,
}

struct Component {
    share: f64,
    frequencies: Vec<f64>,
    /// The rates of substitution, `[from, to]`, with each diagonal entry balancing its row.
    rates: Array2<f64>,
}

impl Process {
    pub fn new(file: &ScenarioFile, source: &Source, alphabet: &Alphabet) -> Result<Self> {
        let (mut parameters, mut substitution) = (file.parameters.clone(), file.substitution.clone());
        resolve([&mut substitution].into_iter(), &mut parameters, alphabet);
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
        let emission =
            Emission::new(&substitution, (alphabet, GeneticCode::numbered(1)?), &mut scope, &path)?;
        let rateless = || source.error(&path, "a process needs a substitution with a rate");
        let mixture = emission.mixture().ok_or_else(rateless)?;
        let results = scope.expressions.evaluate(&scope.values, 1.0);
        let (mut components, mut class_rates) = (Vec::new(), None);
        for (process, &share) in mixture.processes.iter().zip(mixture.shares(&scope.values)) {
            let rate = results[process.rate];
            if scope.expressions.uses_time(process.rate) || !rate.is_finite() || rate < 0.0 {
                let cause =
                    "the rate of substitution must be finite, not negative, and the same at all times";
                return Err(source.error(&path, cause));
            }
            if process.frame.is_some() {
                let error = source.error(&path, "a process on codons inserts and deletes whole codons");
                return Err(error.with_help("use [`alphabet = codon`], or sample from the model `codon`"));
            }
            let matrix = RateMatrix::new(process, &scope.values, &results, &mut [].iter());
            let matrix = matrix.map_err(|error| source.at(&path, error))?;
            let own = Vec::from_iter(matrix.class_rates());
            if own.len() * mixture.processes.len() > 1 << u8::BITS
                || *class_rates.get_or_insert(own.clone()) != own
            {
                return Err(source
                    .error(&path, "a process can have up to 256 classes of site, with one `Gamma` for all"));
            }
            components.push(Component {
                share,
                rates: matrix.rates() * rate,
                frequencies: matrix.frequencies,
            });
        }
        let blocks = parameter_blocks(&parameters, alphabet, substitution.class_weights());
        Ok(Self {
            indels,
            f81: mixture.processes[0].is_f81(),
            components,
            class_rates: class_rates.unwrap_or_default(),
            truth: blocks.into_iter().flat_map(|block| block.labels).zip(scope.values).collect(),
        })
    }

    /// The most events that one residue can expect in a unit of time.
    pub fn event_rate(&self) -> f64 {
        let leaving = self.components.iter().flat_map(|component| component.rates.diag());
        self.indels.lambda + self.indels.mu - leaving.fold(0.0, |least: f64, &rate| least.min(rate))
    }

    /// A residue at equilibrium. An inserted one stays there, so its substitutions need no simulating.
    pub fn draw_site(&self, random: &mut Random) -> Site {
        let shares = self.components.iter().map(|component| component.share);
        let component = if self.components.len() > 1 { choose(shares, random) } else { 0 };
        let residue = choose(self.components[component].frequencies.iter().copied(), random) as u8;
        let rate = random.random_range(0..self.class_rates.len() as u8);
        Site { residue, class: (component * self.class_rates.len()) as u8 + rate }
    }

    fn substitute(&self, mut site: Site, time: f64, random: &mut Random) -> Site {
        let (class, rates) = (usize::from(site.class), self.class_rates.len());
        let (component, mut remaining) =
            (&self.components[class / rates], time * self.class_rates[class % rates]);
        loop {
            let rates = component.rates.row(usize::from(site.residue));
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
