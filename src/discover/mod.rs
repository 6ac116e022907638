//! Learns a model's topology from pairs.
//!
//! The search splits states and unties parameters for as long as that helps. Then it merges states, ties rows and prunes
//! transitions wherever that does no harm. Expected counts say which changes to try. Each is fitted to two thirds of the
//! families, and judged on the rest. `docs/discovery.md` gives the rules.
//!
//! ```
//! use branchhmm::discover::{Options, discover};
//! use branchhmm::simulate::Scenario;
//! use branchhmm::{Dataset, Model};
//!
//! let mut scenario = Scenario::from_model(Model::load("mixture")?);
//! scenario.set_count(600);
//! let data = Dataset::simulate(&scenario, &Default::default())?;
//! let mut options = Options::default();
//! options.most_states = 5;
//! let found = discover(&Model::load("affine")?, &data, &options, &|_| {})?;
//! assert_eq!(found.states["insert_long"], "Insert");
//! # Ok::<(), branchhmm::Error>(())
//! ```

// A `draft` is a model in the one form that the search edits. A `change` edits it, `proposals` chooses the changes from
// the counts, and `trial` fits and scores the result. `search` runs the stages, and `names` names the states.
mod change;
mod checkpoint;
mod draft;
mod names;
mod options;
mod proposals;
mod result;
mod search;
mod trial;

use self::draft::Draft;
pub use self::options::{Options, Progress};
pub use self::result::{Discovery, Step};
use self::search::Search;
use self::trial::Trials;
use crate::fit::{self, Fit, Knots};
use crate::text::significant;
use crate::{Dataset, Error, Model, Result, counts};

/// Searches from `start`, and trains the model that it finds on all the data.
pub fn discover(
    start: &Model,
    data: &Dataset,
    options: &Options,
    progress: &dyn Fn(Progress),
) -> Result<Discovery> {
    if !data.holds_pairs() {
        let error = Error::options("a topology is learnt from pairs, and these data are read as families");
        return Err(error
            .with_help("add [`pairing = cherries`]; the tree then chooses the pairs and gives their times"));
    }
    let first = Draft::from_any(&start.with_alphabet(data.alphabet())?, data)?;
    let mut options = options.clone();
    options.training.likelihood.read_ends_alike(std::slice::from_ref(start), data)?;
    let options = &options;
    let trials = Trials::new(&first.to_model()?, data, options, progress)?;
    let mut search = Search::open((start, first), data, &trials, options, progress)?;
    let is_finished = search.run()?;
    let (mut draft, steps) = search.into_result()?;

    let from =
        format!("from {}, in {} steps", start.name(), steps.iter().skip(1).filter(|step| step.kept).count());
    (draft.file.name, draft.file.description) = (options.name.clone(), format!("Discovered {from}"));
    let training = fit::Options { knots: Knots::AtMost(0), checkpoint: None, ..options.training.clone() };
    let mut fit = fit::train(&draft.to_model()?, data, &training, &|step| progress(Progress::Fit(step)))?;
    let mut notes = trials.notes.clone();
    if start
        .file
        .fixed
        .iter()
        .chain(start.file.priors.keys())
        .any(|name| start.file.transitions.contains_key(name))
    {
        notes.push("the search changes every row, so none stays fixed or keeps its prior".to_owned());
    }
    if !is_finished {
        notes.push("the time ran out before the search had ended".to_owned());
    }
    if fit.model.knots().is_empty() {
        notes.extend(vary_with_time(&mut fit, data, &training.likelihood)?);
    }
    fit.notes.extend(notes);
    if let Some(record) = &mut fit.model.file.training {
        let kept = steps.iter().skip(1).filter(|step| step.kept).map(ToString::to_string);
        (record.log_likelihood, record.notes) =
            (fit.log_likelihood, fit.notes.iter().cloned().chain(kept).collect());
        record
            .settings
            .extend(options.settings(start).iter().map(|(name, value)| (name.clone(), value.clone())));
    }
    let states =
        fit.model.file.states.iter().map(|(name, state)| (name.clone(), state.kind_name().to_owned()));
    Ok(Discovery { states: states.collect(), fit, steps, is_finished })
}

/// Data at one branch length cannot show how the rows vary with it. So gaps are taken to open in proportion to time,
/// which leaves the model as it is at that length. Returns a note that says so.
fn vary_with_time(fit: &mut Fit, data: &Dataset, options: &counts::Options) -> Result<Option<String>> {
    let range = crate::text::range(fit.times().map(|(time, _)| time).filter(|&time| time > 0.0));
    let Some((least, most)) = range else { return Ok(None) };
    let mut draft = Draft::of(&fit.model);
    draft.open_gaps_in_proportion(if least == most { least } else { (least * most).sqrt() });
    let model = draft.to_model()?;
    let scores = counts::score(&model, data, options)?;
    let training = fit.model.file.training.take();
    (fit.model, fit.log_likelihood, fit.records) = (model, scores.log_likelihood, scores.records);
    fit.model.file.training = training;
    let time = significant(fit.model.knots()[0], 3);
    Ok(Some(format!(
        "the rows were fitted at t = {time} alone, and gaps are assumed to open in proportion to t"
    )))
}
