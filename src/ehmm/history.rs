//! Paths through the Evolutionary HMM, as alignments with their ancestors.

use rayon::prelude::*;
use serde::Serialize;

use crate::counts::{EStep, Forest, Member, Options, Ready, TimeSearch, in_order};
use crate::hmm::{Routes, tapes_of};
use crate::io::alignment::Format;
use crate::random::{choose_or_best, stream};
use crate::tree::Tree;
use crate::{Dataset, Error, Model, Result};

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
    /// That of the sequences alone.
    pub log_likelihood: f64,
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
    /// The alignment as a file's text, with the ancestors after the sequences or without them.
    pub fn to_text(&self, format: Format, with_ancestors: bool) -> String {
        let ancestors = self.ancestors.iter().filter(|_| with_ancestors);
        let headers: Vec<String> =
            self.headers.iter().chain(ancestors.clone().map(|own| &own.name)).cloned().collect();
        let rows: Vec<&[u8]> =
            self.rows.iter().chain(ancestors.map(|own| &own.row)).map(String::as_bytes).collect();
        let used: Vec<usize> =
            (0..rows[0].len()).filter(|&column| rows.iter().any(|row| row[column] != b'-')).collect();
        let trimmed = |row: &&[u8]| used.iter().map(|&column| char::from(row[column])).collect();
        format.write(&headers, &rows.iter().map(trimmed).collect::<Vec<String>>())
    }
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
        return Err(Error::new(format!(
            "{samples} samples would exceed the limit of {MOST_SAMPLED_RESIDUES} residues in all"
        )));
    }
    let model = options.compile(model, data)?;
    let (forest, evaluator) = (Forest::new(&model, data, options)?, model.at(&model.values)?);
    let groups = forest.groups(&evaluator, TimeSearch::PRECISE)?;
    let (weights, trees) = (forest.weigh_all(&evaluator, &groups)?, forest.trees(&groups));
    in_order(forest.members.par_iter().map(|member| forest.prepare(member, &weights[member.stand], true)))?;

    let of_member = |(index, member): (usize, &Member<'_>)| {
        let (weights, tree, letters) =
            (&weights[member.stand], &trees[member.stand], model.alphabet.letters());
        let traced = |routes, trace: &(dyn Fn(Ready<'_>) -> Result<(f64, Vec<Vec<usize>>)> + Sync)| {
            forest.with_machine((weights, &member.leaves), routes, |ready| {
                let (log_likelihood, paths) = trace(ready)?;
                let edges = ready.emissions.edge_weights();
                let history = |path: &Vec<usize>| History {
                    log_likelihood,
                    ..lay_out((member, tree, letters), ready, &edges, path)
                };
                Ok(paths.iter().map(history).collect::<Vec<_>>())
            })
        };
        match traceback {
            Traceback::Samples { samples, seed } => traced(Routes::Summed, &|ready| {
                forest
                    .run((member, weights, ready), true, |job| job.sample(samples, &mut stream(seed, index)))
            }),
            Traceback::Viterbi => {
                let log_likelihood =
                    forest.with_machine((weights, &member.leaves), Routes::Summed, |ready| {
                        forest.run((member, weights, ready), true, |job| job.log_likelihood())
                    })?;
                traced(Routes::Best, &|ready| {
                    forest.run((member, weights, ready), true, |job| {
                        Some((log_likelihood, vec![job.viterbi()?.1]))
                    })
                })
            }
        }
    };
    let histories = in_order(forest.members.par_iter().enumerate().map(of_member))?.concat();
    Ok(Histories { alphabet: model.alphabet.letters().to_owned(), histories, warnings: forest.warnings() })
}

fn lay_out(
    (member, tree, letters): (&Member<'_>, &Tree, &str),
    ready: Ready<'_>,
    edges: &[f64],
    path: &[usize],
) -> History {
    let (product, sequences) = (ready.emissions.machine.product, &member.family.sequences);
    let joints = &product.skeleton.joints;
    let (mut rows, mut posteriors) = (vec![String::new(); joints.len()], vec![Vec::new(); joints.len()]);
    let (mut written, mut symbols) = (vec![0; member.tapes.len()], vec![0; member.tapes.len()]);
    let (mut log_probability, mut width) = (0.0, 0);
    for &edge in path {
        let state = product.network.edges[edge].1 as usize;
        let pattern = product.network.patterns[state];
        for tape in tapes_of(pattern) {
            symbols[tape] = member.tapes[tape][written[tape]];
            written[tape] += 1;
        }
        log_probability +=
            edges[edge].ln() + if pattern == 0 { 0.0 } else { ready.emissions.weight(state, &symbols).ln() };
        let column = ready.emissions.posteriors(state, &symbols);
        width += usize::from(!column.is_empty());
        for (joint, posterior) in column {
            rows[joint].push(char::from(match joints[joint].tape {
                Some(tape) => sequences[member.rows[tape]].letters[written[tape] - 1],
                None => letters.as_bytes()[choose_or_best(posterior.iter().copied(), None)],
            }));
            posteriors[joint].extend(joints[joint].tape.is_none().then_some(posterior));
        }
        rows.iter_mut().filter(|row| row.len() < width).for_each(|row| row.push('-'));
    }

    let (mut leaf_rows, mut ancestors, mut named) =
        (vec![String::new(); sequences.len()], Vec::new(), tree.clone());
    for ((joint, row), posteriors) in joints.iter().zip(rows).zip(posteriors) {
        match joint.tape {
            Some(tape) => leaf_rows[member.rows[tape]] = row,
            None => {
                named.nodes[joint.node].name = tree.label(joint.node);
                ancestors.push(Ancestor { name: tree.label(joint.node), row, posteriors });
            }
        }
    }
    History {
        names: member.family.names(),
        rows: leaf_rows,
        ancestors,
        log_probability,
        log_likelihood: log_probability,
        tree: named.to_string(),
        headers: sequences.iter().map(|sequence| sequence.header.clone()).collect(),
    }
}
