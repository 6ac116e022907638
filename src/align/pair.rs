//! Pairwise alignment: by maximum expected accuracy, by Viterbi, or by sampling.

use serde::Serialize;

use super::accuracy::Posteriors;
use super::{Decoding, Format, Options};
use crate::counts::TimeSource;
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
    let (pair, branch) = (e_step.pairs[index].rows()?, e_step.branch(evaluator, group.time)?);
    let (engine, spelling) = (e_step.engine, Spelling::new(&e_step.model.alphabet));
    let (log_likelihood, matches) = e_step
        .run(&branch, index, |task| Some(engine.posteriors(task)).filter(|(total, _)| total.is_finite()))?;
    let posteriors = Posteriors::new(matches, pair.ancestor.codes.len(), pair.descendant.codes.len());
    let finish = |columns: &[Column], states: Vec<usize>| PairAlignment {
        names: pair.names(),
        rows: spelling.gapped_rows(columns, &pair.ancestor.letters, &pair.descendant.letters),
        time: group.time,
        time_source: group.source,
        log_likelihood,
        expected_accuracy: posteriors.accuracy(columns),
        states: states.into_iter().map(|state| e_step.model.state_name(state).to_owned()).collect(),
        headers: [pair.ancestor.header.clone(), pair.descendant.header.clone()],
    };
    let of_path = |path: &Path, random: Option<&mut Random>| {
        let columns: Vec<Column> = path.iter().map(|&state| branch.machine.column(state)).collect();
        finish(&columns, branch.machine.restore_path(path, random))
    };
    e_step.run(&branch, index, |task| match options.decoding {
        Decoding::Viterbi => Some(vec![of_path(&engine.viterbi(task)?, None)]),
        Decoding::Samples(samples) => {
            let random = &mut stream(options.seed, index);
            let paths = engine.sample(task, samples, random)?;
            Some(paths.iter().map(|path| of_path(path, Some(random))).collect())
        }
        Decoding::MaximumAccuracy => {
            // Accuracy fixes only the matches. The model orders the gaps between them.
            let columns = posteriors.most_accurate();
            let homology = Envelope::homology(&columns);
            let overlaps = homology.overlaps(task.envelope);
            let envelope = &if overlaps { homology.intersected(task.envelope) } else { homology };
            let path = engine.viterbi(PairTask { envelope, ..task });
            Some(vec![path.map_or_else(|| finish(&columns, Vec::new()), |path| of_path(&path, None))])
        }
    })
}
