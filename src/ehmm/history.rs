//! Paths through the Evolutionary HMM, as alignments with their ancestors.

use serde::Serialize;

use crate::compose::Reconstruction;
use crate::counts::Options;
use crate::data::Family;
use crate::io::alignment::{Format, distinct_names};
use crate::likelihood::{EStep, PlacedFamily, TimeSearch, TreeEStep, TreeMachine};
use crate::machine::Routes;
use crate::random::stream;
use crate::tree::Tree;
use crate::{Alphabet, Dataset, Error, Model, Result, parallel};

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
    /// The log-probability of the sequences alone, if it is known.
    pub log_likelihood: Option<f64>,
    /// In Newick, with the lengths that were used and with the ancestors' names.
    pub tree: String,
    /// The sequences' whole header lines.
    #[serde(skip)]
    pub headers: Vec<String>,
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
    /// `order` gives the family's sequence on each tape of the subtree.
    pub(crate) fn new(
        family: &Family,
        order: &[usize],
        tree: &Tree,
        alphabet: &Alphabet,
        Reconstruction { subtree, columns, posteriors, log_probability }: Reconstruction<'_>,
    ) -> Self {
        let width = columns.iter().filter_map(|columns| columns.last()).max().map_or(0, |last| last + 1);
        let spelling = family.spelling(alphabet);

        let (mut rows, mut ancestors, mut named) =
            (vec![String::new(); order.len()], Vec::new(), tree.clone());
        let leaf_names = distinct_names(&family.names());
        for (node, columns) in subtree.nodes.iter().zip(&columns) {
            if let Some(tape) = node.tape {
                rows[order[tape]] =
                    spelling.row_of_places(&family.sequences[order[tape]].letters, columns, width);
                named.nodes[node.node].name.clone_from(&leaf_names[order[tape]]);
            }
        }
        let inner = subtree.nodes.iter().enumerate().filter(|(_, node)| node.tape.is_none());
        for (index, node) in inner {
            let (name, posteriors) = (tree.label(node.node), posteriors[index].chunks(spelling.residues()));
            let best = Vec::from_iter(posteriors.clone().flat_map(|posterior| spelling.best(posterior)));
            let mut row = spelling.row_of_places(&best, &columns[index], width);
            named.nodes[node.node].name.clone_from(&name);
            let mut posteriors =
                Vec::from_iter(posteriors.flat_map(|posterior| spelling.by_letter(posterior)));
            let below =
                subtree.nodes[index..node.end].iter().filter_map(|node| Some(&rows[order[node.tape?]]));
            if let Some((_, shares)) = spelling.end_with_stop(&mut row, below) {
                posteriors.splice(posteriors.len() - 3.., shares.map(Vec::from));
            }
            ancestors.push(Ancestor { name, row, posteriors });
        }
        let (names, tree) = (family.names(), named.to_string());
        let headers = family.sequences.iter().map(|sequence| sequence.header.clone()).collect();
        Self { names, rows, ancestors, log_probability, log_likelihood: None, tree, headers }
    }

    /// The sequences' rows, without the columns that only ancestors have.
    pub(crate) fn alignment(&self) -> Vec<String> {
        without_empty_columns(self.rows.iter())
    }

    /// The alignment as a file's text, with the ancestors after the sequences or without them.
    pub fn to_text(&self, format: Format, with_ancestors: bool) -> String {
        let ancestors = self.ancestors.iter().filter(|_| with_ancestors);
        let headers = self.headers.iter().chain(ancestors.clone().map(|ancestor| &ancestor.name));
        let rows = self.rows.iter().chain(ancestors.map(|ancestor| &ancestor.row));
        format.write(&headers.cloned().collect::<Vec<_>>(), &without_empty_columns(rows))
    }
}

fn without_empty_columns<'a>(rows: impl Iterator<Item = &'a String>) -> Vec<String> {
    let rows: Vec<&[u8]> = rows.map(String::as_bytes).collect();
    let used: Vec<usize> =
        (0..rows[0].len()).filter(|&column| rows.iter().any(|row| row[column] != b'-')).collect();
    rows.iter().map(|row| used.iter().map(|&column| char::from(row[column])).collect()).collect()
}

/// Aligns each family exactly, apart from corner cutting, and reconstructs its ancestors. For aligned data,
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
        let cause =
            format!("{samples} samples would exceed the limit of {MOST_SAMPLED_RESIDUES} residues in all");
        return Err(Error::limit(cause));
    }
    let model = options.compile(model, data)?;
    let (e_step, evaluator) = (TreeEStep::new(&model, data, options)?, model.at(&model.values)?);
    if e_step.has_pieces() {
        let cause = "some rows are fragments or have runs of unknown residues, and a single history would show those as events";
        let help = "use [`ancestors::reconstruct`], which sums over missing data, or [`keep_ends`] if gaps at the ends are real";
        return Err(Error::data(cause).in_file(&data.inputs().join(", ")).with_help(help));
    }
    let (families, groups) = (&e_step.families, e_step.groups(&evaluator, TimeSearch::PRECISE)?);
    let (weights, trees) = (e_step.weigh_all(&evaluator, &groups)?, e_step.forest.with_lengths(&groups));
    parallel::try_map(families, |placed| e_step.prepare(placed, &weights[placed.tree_index], true))?;

    let of_family = |(index, placed): (usize, &PlacedFamily<'_>)| {
        let (weights, tree) = (&weights[placed.tree_index], &trees[placed.tree_index]);
        let viterbi =
            |best: TreeMachine<'_>| e_step.run((placed, weights, best), true, |task| task.viterbi());
        e_step.with_machine((weights, &placed.leaves), Routes::Summed, |summed| {
            let (subject, emissions) = ((placed, weights, summed), summed.emissions);
            let (log_likelihood, paths) = match traceback {
                Traceback::Samples { samples, seed } => {
                    e_step.run(subject, true, |task| task.sample(samples, &mut stream(seed, index)))?
                }
                Traceback::Viterbi => (
                    e_step.run(subject, true, |task| task.log_likelihood())?,
                    vec![e_step.with_machine((weights, &placed.leaves), Routes::Best, viterbi)?.1],
                ),
            };
            let edge_weights = emissions.edge_weights();
            let history = |path: &Vec<usize>| {
                let log_edges = path.iter().map(|&edge| edge_weights[edge].ln()).sum();
                let nodes = emissions.reconstruct(path, &placed.tapes, log_edges);
                let history = History::new(&placed.family, &placed.rows, tree, &model.alphabet, nodes);
                History { log_likelihood: Some(log_likelihood), ..history }
            };
            Ok(paths.iter().map(history).collect::<Vec<_>>())
        })
    };
    let histories = parallel::try_map(families.iter().enumerate(), of_family)?.concat();
    Ok(Histories { alphabet: model.alphabet.letters().to_owned(), histories, warnings: e_step.warnings() })
}
