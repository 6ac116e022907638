//! A Branch model made ready for sampling: its machine at each branch length, and its root.

use std::collections::HashMap;

use super::format::Ancestor;
use super::lengths::extensions;
use super::{Branch, Site, branch_model};
use crate::machine::Machine;
use crate::model::Compiled;
use crate::random::{Random, choose};
use crate::seq::{Codes, GeneticCode, bases_of};
use crate::{Error, Result};

pub(super) struct ModelSampler {
    machines: HashMap<u64, Machine>,
    codes: Codes,
    /// The root's frequencies: of the machine's residues, or of the codons of this code if it reads genes base by base.
    frequencies: Vec<f64>,
    frame: Option<&'static GeneticCode>,
    pub mean_length: f64,
}

impl ModelSampler {
    pub fn new(model: &Compiled, ancestor: Ancestor, times: &[f64]) -> Result<Self> {
        if model.file.subnormalised {
            let cause = "a subnormalised model is not a distribution, so it cannot be sampled";
            return Err(model.source.error(&["subnormalised"], cause));
        }
        let (evaluator, frame) = (model.at(&model.values)?, model.codes.reading_frame());
        let mean_length = match (ancestor, evaluator.root_extend(), &model.file.training) {
            (Ancestor::Length(length), ..) if frame.is_some() && !length.is_multiple_of(3) => {
                let cause = format!("a gene cannot have {length} bases, which is not a multiple of three");
                return Err(Error::options(cause).with_help("change [`Scenario::set_ancestor`]"));
            }
            (Ancestor::Length(length), ..) => length as f64,
            (_, Some(extend), _) => extend.map(|extend| extend / (1.0 - extend))?,
            (_, None, Some(training)) => training.mean_length,
            (_, None, None) => {
                let error =
                    model.source.error(&[], "the model has no `root`, so it has no equilibrium length");
                return Err(error.with_help("give the ancestor a length"));
            }
        };
        let machines =
            times.iter().map(|&time| Ok((time.to_bits(), model.machine(&evaluator.weights(time)?))));
        let machines = machines.collect::<Result<_>>()?;
        let frequencies =
            match evaluator.processes().iter().find(|own| own.matrices[0].process.frame.is_some()) {
                Some(on_codons) => on_codons.equilibrium(),
                None => model.with_site_classes(&evaluator.frequencies(), &evaluator.weights(times[0])?),
            };
        Ok(Self { machines, codes: model.codes.clone(), frequencies, frame, mean_length })
    }

    pub fn equilibrium_length(&self, random: &mut Random) -> usize {
        let span = if self.frame.is_some() { 3 } else { 1 };
        extensions(self.mean_length / (span as f64 + self.mean_length), random).saturating_mul(span)
    }

    pub fn root(&self, length: usize, random: &mut Random) -> Vec<Site> {
        let mut draw = || choose(self.frequencies.iter().copied(), random);
        let site = |number| Site::numbered(number, self.codes.residues());
        match self.frame {
            Some(code) => (0..length / 3).flat_map(|_| bases_of(code.triplets[draw()])).map(site).collect(),
            None => (0..length).map(|_| site(draw())).collect(),
        }
    }

    pub fn evolve(&self, ancestor: &[Site], time: f64, random: &mut Random) -> Result<Branch> {
        branch_model::sample(&self.machines[&time.to_bits()], &self.codes, ancestor, random)
    }
}
