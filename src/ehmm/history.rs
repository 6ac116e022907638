//! Paths through the Evolutionary HMM, as alignments with their ancestors.

use rayon::prelude::*;
use serde::Serialize;

use crate::compose::{Pruning, Reconstruction};
use crate::counts::Options;
use crate::data::Family;
use crate::io::alignment::Format;
use crate::likelihood::{EStep, PlacedFamily, TimeSearch, TreeEStep, TreeMachine, in_order};
use crate::machine::Routes;
use crate::random::{choose_or_best, stream};
use crate::seq::row_of_places;
use crate::tree::Tree;
use crate::{Alphabet, Dataset, Error, Model, Result};

/// The most residues in all the sampled histories together, leaves' and ancestors'.
const MOST_SAMPLED_RESIDUES: usize = 20_000_000;

/// How a history is chosen.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Traceback {
    /// The most probable one, with the ancestors' residues summed out.
    #[default]
    Viterbi,
    /// Draws from the posterior.
    Samples {
        /// How many for each family.
        samples: usize,
        /// The seed of the random numbers.
        seed: u64,
    },
}

/// The sequence at an inner node.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Ancestor {
    /// The node's name. One that has none is `root`, or is numbered in preorder, as in `node2`.
    pub name: String,
    /// Its most probable residue in each column where it has one, and otherwise `-`.
    pub row: String,
    /// For each of its residues, the posterior probability of each letter, given the history.
    pub posteriors: Vec<Vec<f64>>,
}

/// Which residue of which node descends from which.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct History {
    /// The sequences' names, in the order of the input.
    pub names: Vec<String>,
    /// Their rows. A column in which only ancestors have residues is all gaps here.
    pub rows: Vec<String>,
    /// The inner nodes, in preorder.
    pub ancestors: Vec<Ancestor>,
    /// The log-probability of the sequences together with this history.
    pub log_probability: f64,
    /// That of the sequences alone, if it is known.
    pub log_likelihood: Option<f64>,
    /// In Newick, with the lengths that were used and with the ancestors' names.
    pub tree: String,
    #[serde(skip)]
    headers: Vec<String>,
}

/// The result of [`histories`].
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Histories {
    /// The letters, in the order of the posteriors.
    pub alphabet: String,
    /// Family by family.
    pub histories: Vec<History>,
    /// What the user should know, such as where corner cutting had to be widened.
    #[serde(skip)]
    pub warnings: Vec<String>,
}

impl History {
    pub(crate) fn new(family: &Family, tree: &Tree, alphabet: &Alphabet, found: Reconstruction) -> Self {
        let all = found.sequences.iter().chain(found.ancestors.iter().map(|(_, places, _)| places));
        let width = all.filter_map(|places| places.last()).max().map_or(0, |last| last + 1);
        // A model for DNA serves RNA too, whose ancestors should be spelt as its sequences are.
        let spells = |letter: u8| {
            family.sequences.iter().flat_map(|own| &own.letters).any(|own| own.eq_ignore_ascii_case(&letter))
        };
        let is_rna = *alphabet == Alphabet::Dna && spells(b'U') && !spells(b'T');
        let (alphabet, mut named) =
            (if is_rna { Alphabet::Rna.letters() } else { alphabet.letters() }, tree.clone());
        let ancestor = |(node, places, posteriors): (usize, Vec<usize>, Vec<Vec<f64>>)| {
            let best =
                |posterior: &Vec<f64>| alphabet.as_bytes()[choose_or_best(posterior.iter().copied(), None)];
            named.nodes[node].name = tree.label(node);
            let row = row_of_places(&posteriors.iter().map(best).collect::<Vec<_>>(), &places, width);
            Ancestor { name: named.nodes[node].name.clone(), row, posteriors }
        };
        let rows = family.sequences.iter().zip(&found.sequences);
        Self {
            names: family.names(),
            rows: rows.map(|(sequence, places)| row_of_places(&sequence.letters, places, width)).collect(),
            ancestors: found.ancestors.into_iter().map(ancestor).collect(),
            log_probability: found.log_probability,
            log_likelihood: None,
            tree: named.to_string(),
            headers: family.sequences.iter().map(|sequence| sequence.header.clone()).collect(),
        }
    }

    /// The sequences' rows, without the columns that only ancestors have.
    pub(crate) fn alignment(&self) -> Vec<String> {
        without_empty_columns(self.rows.iter())
    }

    /// The alignment as a file's text, with the ancestors after the sequences or without them.
    pub fn to_text(&self, format: Format, with_ancestors: bool) -> String {
        let ancestors = self.ancestors.iter().filter(|_| with_ancestors);
        let headers: Vec<String> =
            self.headers.iter().chain(ancestors.clone().map(|own| &own.name)).cloned().collect();
        format.write(&headers, &without_empty_columns(self.rows.iter().chain(ancestors.map(|own| &own.row))))
    }
}

fn without_empty_columns<'a>(rows: impl Iterator<Item = &'a String>) -> Vec<String> {
    let rows: Vec<&[u8]> = rows.map(String::as_bytes).collect();
    let used: Vec<usize> =
        (0..rows[0].len()).filter(|&column| rows.iter().any(|row| row[column] != b'-')).collect();
    rows.iter().map(|row| used.iter().map(|&column| char::from(row[column])).collect()).collect()
}

/// Aligns each family exactly, but for corner cutting, and reconstructs its ancestors. For aligned data,
/// `options` keeps the alignment by default, and only the ancestors are found.
pub fn histories(
    model: &Model,
    data: &Dataset,
    options: &Options,
    traceback: Traceback,
) -> Result<Histories> {
    if let Traceback::Samples { samples, .. } = traceback
        && samples.saturating_mul(2 * (data.ancestor_residues() + data.len())) > MOST_SAMPLED_RESIDUES
    {
        return Err(Error::options(format!(
            "{samples} samples would exceed the limit of {MOST_SAMPLED_RESIDUES} residues in all"
        )));
    }
    let model = options.compile(model, data)?;
    let (forest, evaluator) = (TreeEStep::new(&model, data, options)?, model.at(&model.values)?);
    let groups = forest.groups(&evaluator, TimeSearch::PRECISE)?;
    let (weights, trees) = (forest.weigh_all(&evaluator, &groups)?, forest.trees(&groups));
    in_order(forest.members.par_iter().map(|member| forest.prepare(member, &weights[member.stand], true)))?;

    let of_member = |(index, member): (usize, &PlacedFamily<'_>)| {
        let (weights, tree) = (&weights[member.stand], &trees[member.stand]);
        let machine = (weights, &member.leaves[..]);
        let laid_out = |ready: TreeMachine<'_>, log_likelihood: f64, paths: &[Vec<usize>]| {
            let edges = ready.emissions.edge_weights();
            let history = |path: &Vec<usize>| History {
                log_likelihood: Some(log_likelihood),
                ..History::new(
                    member.family,
                    tree,
                    &model.alphabet,
                    reconstruct(member, ready.emissions, &edges, path),
                )
            };
            Ok(paths.iter().map(history).collect::<Vec<_>>())
        };
        forest.with_machine(machine, Routes::Summed, |summed| match traceback {
            Traceback::Samples { samples, seed } => {
                let (total, paths) = forest.run((member, weights, summed), true, |job| {
                    job.sample(samples, &mut stream(seed, index))
                })?;
                laid_out(summed, total, &paths)
            }
            Traceback::Viterbi => {
                let total = forest.run((member, weights, summed), true, |job| job.log_likelihood())?;
                forest.with_machine(machine, Routes::Best, |best| {
                    laid_out(
                        best,
                        total,
                        &[forest.run((member, weights, best), true, |job| job.viterbi())?.1],
                    )
                })
            }
        })
    };
    let histories = in_order(forest.members.par_iter().enumerate().map(of_member))?.concat();
    Ok(Histories { alphabet: model.alphabet.letters().to_owned(), histories, warnings: forest.warnings() })
}

fn reconstruct(
    member: &PlacedFamily<'_>,
    emissions: &Pruning<'_>,
    edges: &[f64],
    path: &[usize],
) -> Reconstruction {
    let (composition, nodes) = (emissions.machine.composition, &emissions.machine.composition.subtree.nodes);
    let (mut places, mut posteriors) = (vec![Vec::new(); nodes.len()], vec![Vec::new(); nodes.len()]);
    let (mut log_probability, mut width) = (path.iter().map(|&edge| edges[edge].ln()).sum(), 0);
    for (state, symbols) in composition.columns(path, &member.tapes) {
        // A hidden state's emission is in the edge that enters it.
        if composition.graph.tape_sets[state] != 0 {
            log_probability += emissions.weight(state, &symbols).ln();
        }
        for (joint, posterior) in emissions.posteriors(state, &symbols) {
            places[joint].push(width);
            posteriors[joint].push(posterior);
        }
        width += 1;
    }
    let (mut sequences, mut ancestors) = (vec![Vec::new(); member.rows.len()], Vec::new());
    for ((joint, places), posteriors) in nodes.iter().zip(places).zip(posteriors) {
        match joint.tape {
            Some(tape) => sequences[member.rows[tape]] = places,
            None => ancestors.push((joint.node, places, posteriors)),
        }
    }
    Reconstruction { sequences, ancestors, log_probability }
}
