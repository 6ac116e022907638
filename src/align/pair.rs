//! Pairwise alignment: by maximum expected accuracy, by Viterbi, or by sampling.

use std::ops::Range;

use serde::Serialize;

use super::accuracy::Posteriors;
use super::masked::{Side, across_masks};
use super::{Decoding, Format, Options};
use crate::counts::{AlignmentMode, TimeSource};
use crate::dp::{Envelope, PairTask, Path};
use crate::likelihood::{EStep, Group, PairEStep, TimeSearch};
use crate::model::Evaluator;
use crate::random::{Random, stream};
use crate::seq::{Column, Spelling};
use crate::sort::StableSort;
use crate::{Dataset, Error, Model, Result, parallel};

/// The most columns in all the sampled alignments together.
const MOST_SAMPLED_COLUMNS: usize = 200_000_000;

/// Two sequences, aligned.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct PairAlignment {
    /// The ancestor's and the descendant's.
    pub names: [String; 2],
    /// The input's letters, with `-` for gaps.
    pub rows: [String; 2],
    /// The branch length.
    pub time: f64,
    /// Where the branch length came from.
    pub time_source: TimeSource,
    /// Of the pair, over all allowed alignments.
    pub log_likelihood: f64,
    /// The share of residues expected to be right.
    pub expected_accuracy: f64,
    /// A path through the model that gives these rows, null states included. It is empty if the model
    /// has none, which maximum accuracy does not rule out.
    pub states: Vec<String>,
    /// The sequences' whole header lines.
    #[serde(skip)]
    pub headers: [String; 2],
}

impl PairAlignment {
    /// The alignment as a file's text. In any format, several can follow one another.
    pub fn to_text(&self, format: Format) -> String {
        format.write(&self.headers, &self.rows)
    }
}

/// Aligns each pair, at its given branch length or its most likely one. The samples of a pair come together.
pub fn align_pairs(model: &Model, data: &Dataset, options: &Options) -> Result<Vec<PairAlignment>> {
    data.pairs().map_err(|error| error.with_help("use `align_families`"))?;
    if let Decoding::Samples(samples) = options.decoding
        && samples.saturating_mul(data.ancestor_residues() + data.len()) > MOST_SAMPLED_COLUMNS
    {
        let cause =
            format!("{samples} samples would exceed the limit of {MOST_SAMPLED_COLUMNS} columns in all");
        return Err(Error::limit(cause));
    }
    let likelihood = options.likelihood_options();
    let model = likelihood.compile(model, data)?;
    let (e_step, evaluator) = (PairEStep::new(&model, data, &likelihood)?, model.at(&model.values)?);
    let groups = e_step.groups(&evaluator, TimeSearch::PRECISE)?;
    let mut pairs: Vec<(usize, &Group)> =
        groups.iter().flat_map(|group| group.records.iter().map(move |&index| (index, group))).collect();
    pairs.order_by_key(|&(index, _)| index);
    let aligned =
        parallel::try_map(pairs, |(index, group)| align_pair(&e_step, &evaluator, index, group, options));
    Ok(aligned?.into_iter().flatten().collect())
}

fn align_pair(
    e_step: &PairEStep<'_>,
    evaluator: &Evaluator<'_>,
    index: usize,
    group: &Group,
    options: &Options,
) -> Result<Vec<PairAlignment>> {
    let (pair, branch) = (e_step.rows(index)?, e_step.branch(evaluator, group.time)?);
    let (engine, spelling) = (e_step.engine, Spelling::new(&e_step.model.alphabet));
    let (log_likelihood, matches) = e_step
        .run(&branch, index, |task| Some(engine.posteriors(task)).filter(|(total, _)| total.is_finite()))?;
    let posteriors = Posteriors::new(matches, pair.ancestor.codes.len(), pair.descendant.codes.len());
    let flanks = e_step.pairs[index].flanks.as_ref().filter(|_| e_step.read_ends.is_some());
    // The columns that are not `own` skip the reference around a read.
    let finish = |columns: &[Column], own: Range<usize>, states: Vec<usize>| {
        let skipped = [own.start, columns.len() - own.end];
        let ancestor = &pair.ancestor.letters[skipped[0]..pair.ancestor.letters.len() - skipped[1]];
        let mut names = pair.names();
        let mut headers = [pair.ancestor.header.clone(), pair.descendant.header.clone()];
        if let Some(name) = flanks.and_then(|flanks| flanks.renamed(&names[0], skipped)) {
            headers[0].clone_from(&name);
            names[0] = name;
        }
        PairAlignment {
            names,
            rows: spelling.gapped_rows(&columns[own.clone()], ancestor, &pair.descendant.letters),
            time: group.time,
            time_source: group.source,
            log_likelihood,
            expected_accuracy: posteriors.accuracy(&columns[own.clone()], own.start),
            states: states.into_iter().map(|state| e_step.model.state_name(state).to_owned()).collect(),
            headers,
        }
    };
    let of_path = |path: &Path, random: Option<&mut Random>| {
        let columns: Vec<Column> = path.iter().map(|&state| branch.machine.column(state)).collect();
        let own = e_step.own_steps(&branch, path);
        finish(&columns, own.clone(), branch.machine.restore_path(&path[own], random))
    };
    let without_path = |columns: &[Column]| {
        let is_skipped = |column: &&Column| flanks.is_some() && **column == Column::Delete;
        let first = columns.iter().take_while(is_skipped).count();
        let last = columns.len() - columns[first..].iter().rev().take_while(is_skipped).count();
        finish(columns, first..last, Vec::new())
    };
    let sides =
        [&pair.ancestor, &pair.descendant].map(|one| Side::of_sequence(&one.codes, &e_step.model.codes));
    let is_free = options.likelihood.alignment.is_none_or(|mode| mode == AlignmentMode::Ignore);
    let unmasked =
        |columns: Vec<Column>| if is_free { across_masks(columns, sides.each_ref()) } else { columns };
    // Only the matches are kept. The model orders the gaps between them.
    let with_matches = |columns: &[Column], task: PairTask<'_>| {
        let homology = Envelope::homology(columns);
        let overlaps = homology.overlaps(task.envelope);
        let envelope = &if overlaps { homology.intersected(task.envelope) } else { homology };
        let path = engine.viterbi(PairTask { envelope, ..task });
        path.map_or_else(|| without_path(columns), |path| of_path(&path, None))
    };
    e_step.run(&branch, index, |task| match options.decoding {
        Decoding::Viterbi => {
            let path = engine.viterbi(task)?;
            let columns = Vec::from_iter(path.iter().map(|&state| branch.machine.column(state)));
            let filled = unmasked(columns.clone());
            Some(vec![if filled == columns { of_path(&path, None) } else { with_matches(&filled, task) }])
        }
        Decoding::Samples(samples) => {
            let random = &mut stream(options.seed, index);
            let paths = engine.sample(task, samples, random)?;
            Some(paths.iter().map(|path| of_path(path, Some(random))).collect())
        }
        Decoding::MaximumAccuracy => Some(vec![with_matches(&unmasked(posteriors.most_accurate()), task)]),
    })
}
