//! A process in continuous time: indels, and substitutions in the residues that survive them.

use ndarray::Array2;
use rand::RngExt;
use rand_distr::Exp1;

use super::format::ProcessKind;
use super::indels::Indels;
use super::lengths::Lengths;
use super::{Branch, Scenario, Site};
use crate::io::ron_file::Entries;
use crate::model::Block;
use crate::model::format::Weight;
use crate::model::scope::{Scope, fill_frequencies};
use crate::model::substitution::{MatchEmission, Spectrum};
use crate::random::{Random, choose};
use crate::seq::{Alphabet, Column};
use crate::{Error, Result};

pub(super) struct Process {
    pub indels: Indels,
    frequencies: Vec<f64>,
    /// The rates of substitution, `[from, to]`, with each diagonal entry balancing its row.
    generator: Array2<f64>,
    class_rates: Vec<f64>,
    /// Each number among the parameters, by its label.
    pub truth: Entries<f64>,
    pub f81: bool,
}

impl Process {
    pub fn new(scenario: &Scenario, alphabet: &Alphabet) -> Result<Self> {
        let (file, source) = (&scenario.file, &*scenario.source);
        let mut parameters = file.parameters.clone();
        fill_frequencies(&mut parameters, alphabet);
        let mut scope = Scope::new(source, &parameters, &file.definitions)?;
        let at_process = |error| source.at(&["process"], error);
        let mut value = |weight: &Weight| {
            let node = scope.timeless(weight, &["process"], "the process")?;
            Ok(scope.tape.evaluate(&scope.values, 1.0)[node])
        };
        let [lambda, mu] = ["lambda", "mu"].map(|name| match value(&name.into())? {
            rate if f64::is_finite(rate) && rate >= 0.0 => Ok(rate),
            rate => Err(at_process(Error::model(format!(
                "`{name}` is {rate}, but must be finite and not negative"
            )))),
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
        let emission = MatchEmission::new(&file.substitution, alphabet, &mut scope, &path)?;
        let substitution = emission
            .process()
            .ok_or_else(|| source.error(&path, "a process needs a substitution with a rate"))?;
        let results = scope.tape.evaluate(&scope.values, 1.0);
        let rate = results[substitution.rate];
        if scope.tape.uses_time(substitution.rate) || !rate.is_finite() || rate < 0.0 {
            return Err(source.error(
                &path,
                "the rate of substitution must be finite, not negative, and the same at all times",
            ));
        }
        let spectrum =
            Spectrum::new(substitution, &scope.values, &results).map_err(|error| source.at(&path, error))?;
        let blocks = parameters
            .iter()
            .enumerate()
            .flat_map(|(index, (name, parameter))| Block::of_parameter(index, name, parameter, 0, alphabet));
        Ok(Self {
            indels,
            f81: substitution.is_f81(),
            frequencies: spectrum.frequencies().to_vec(),
            generator: spectrum.generator() * rate,
            class_rates: spectrum.class_rates().collect(),
            truth: blocks.flat_map(|block| block.labels).zip(scope.values.iter().copied()).collect(),
        })
    }

    /// The most events that one residue can expect in a unit of time.
    pub fn event_rate(&self) -> f64 {
        self.indels.lambda + self.indels.mu
            - self.generator.diag().fold(0.0, |least: f64, &rate| least.min(rate))
    }

    /// A residue at equilibrium. An inserted one stays there, so its own substitutions need no simulating.
    pub fn fresh(&self, random: &mut Random) -> Site {
        let residue = choose(self.frequencies.iter().copied(), random) as u8;
        Site { residue, class: random.random_range(0..self.class_rates.len() as u8) }
    }

    fn substitute(&self, mut site: Site, time: f64, random: &mut Random) -> Site {
        let mut left = time * self.class_rates[usize::from(site.class)];
        loop {
            let rates = self.generator.row(usize::from(site.residue));
            left -= random.sample::<f64, _>(Exp1) / rates[usize::from(site.residue)].abs();
            if left.is_nan() || left <= 0.0 {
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
                Column::Insert => descendant.push(self.fresh(random)),
                Column::Delete => {}
            }
            position += column.advance().0;
        }
        Ok(Branch { descendant, columns })
    }
}
