//! The classes of site that a model's `Mixture` and `Gamma` substitutions share.
//!
//! A residue's class is drawn when it arises, by Bayes's rule from the model's first mixture. On one branch the class can
//! be summed out, which leaves one table for each match state. On a tree it is *kept*: the machine's residues are then
//! pairs of a class and a letter, class by class, and a match state has a table for each class.

use super::emitter::Emitter;
use super::format::ModelFile;
use crate::io::ron_file::Source;
use crate::{Error, Result};

/// A simulated site holds its class in a byte.
const MOST_KEPT: usize = 256;

pub(super) struct SiteClasses {
    /// The index of the first emitter that is a mixture.
    pub first_mixture: Option<usize>,
    /// The processes in each mixture, and the gamma rates that each of those is cut into.
    pub components: usize,
    pub rates: usize,
    /// If classes are kept, the slot of the first of the probabilities of each class given each letter.
    pub kept: Option<usize>,
}

impl SiteClasses {
    pub fn new(emitters: &[Emitter], file: &ModelFile, source: &Source) -> Result<Self> {
        let weights = |emitter: &Emitter| emitter.emission.mixture()?.weights.clone();
        let first_mixture = emitters.iter().position(|emitter| weights(emitter).is_some());
        if let Some(first) = first_mixture.map(|index| &emitters[index]) {
            let differs = |emitter: &&Emitter| {
                let is_on_codons = |process: &super::substitution::Process| process.frame.is_some();
                weights(emitter) != weights(first)
                    || emitter
                        .emission
                        .processes()
                        .iter()
                        .any(|own| is_on_codons(own) != first.emission.frame().is_some())
            };
            if let Some(odd) = emitters.iter().filter(|emitter| weights(emitter).is_some()).find(differs) {
                let cause = "a site has one class in every state, so all mixtures must name the same `weights`, and be all on codons or all on bases";
                return Err(source.error(&["states", file.state_name(odd.state)], cause));
            }
        }
        let mut processes = emitters.iter().flat_map(|emitter| emitter.emission.processes());
        Ok(Self {
            first_mixture,
            components: first_mixture.map_or(1, |index| emitters[index].emission.processes().len()),
            rates: processes.find_map(|process| process.gamma).map_or(1, |(_, classes)| classes),
            kept: None,
        })
    }

    pub fn len(&self) -> usize {
        self.components * self.rates
    }

    /// Keeps the classes, whose probabilities take the slots from `slots` on.
    pub fn keep(&mut self, size: usize, slots: &mut usize) -> Result<()> {
        if self.len() > MOST_KEPT {
            let cause = format!(
                "the model has {} classes of site, and on a tree the limit is {MOST_KEPT}",
                self.len()
            );
            return Err(Error::limit(cause));
        }
        self.kept = Some(*slots);
        *slots += self.len() * size;
        Ok(())
    }

    /// How many classes the machine's residues tell apart.
    pub fn in_machine(&self) -> usize {
        self.kept.map_or(1, |_| self.len())
    }
}
