use std::path::PathBuf;

use super::outputs::claim;
use branchhmm::compare::{Options, Ranking, Standing, compare};
use branchhmm::data::ReadOptions;
use branchhmm::fit::Errors;
use branchhmm::{Error, Model, OutputFile, Result, report};
use clap::Args;

use super::Context;
use super::flags::{DataFlags, ModelFlags};
use super::table::aligned;
use super::training_flags::TrainingFlags;

#[derive(Args)]
#[command(after_help = "Example:\n  branchhmm compare --model tkf91 tkf92 affine --data families/")]
pub struct Flags {
    /// Model files or built-in names; list them, or repeat the flag
    #[arg(long, short, value_name = "M", num_args = 1.., required = true)]
    model: Vec<PathBuf>,
    /// The folds of the cross-validation; 1 skips it
    #[arg(long, value_name = "N", default_value_t = Options::default().folds)]
    folds: usize,
    /// Score the models as they are
    #[arg(long)]
    no_training: bool,
    /// Also write the ranking and every fit as one HTML page
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    #[command(flatten)]
    data: DataFlags,
    #[command(flatten)]
    changes: ModelFlags,
    #[command(flatten)]
    training: TrainingFlags,
}

pub fn run(flags: Flags, context: &Context) -> Result<()> {
    let mut options = Options::default();
    options.training = flags.training.options(flags.data.likelihood(), context);
    (options.train, options.folds) = (!flags.no_training, flags.folds);
    options.training.errors = if flags.report.is_some() { Errors::Information } else { Errors::None };
    claim(&flags.report, flags.data.paths().chain(&flags.model))?;
    let models = flags.model.iter().map(Model::load).collect::<Result<Vec<_>>>()?;
    let mut reading = ReadOptions::default();
    reading.alphabet = flags.changes.alphabet.clone().or(models.iter().find_map(Model::alphabet).cloned());
    let data = flags.data.read(models.first(), reading, &options.training.likelihood, context)?;
    let mut models =
        models.iter().map(|model| flags.changes.bind(model, data.alphabet())).collect::<Result<Vec<_>>>()?;
    for setting in &flags.changes.set {
        where_possible(&mut models, |model| model.set(&setting.name, &setting.values))?;
    }
    for name in &flags.changes.fix {
        where_possible(&mut models, |model| model.fix(name))?;
    }

    let ranking = compare(&models, &data, &options, &|model, fold, step| match fold {
        0 => context.console.progress(format_args!("{}: {step}", model.name())),
        _ => context.console.progress(format_args!("{}, fold {fold}: {step}", model.name())),
    })?;
    if let Some(path) = &flags.report {
        OutputFile::write(path, &report::comparison_page(&ranking, &data, &options.training.likelihood)?)?;
    }
    let unconverged = ranking.models.iter().filter(|standing| !standing.converged);
    context.console.warn(
        unconverged
            .map(|standing| format!("a fit of `{}` has not converged: raise --iterations", standing.name)),
    );
    context.console.warn(
        (options.train && options.folds > 1 && ranking.folds == 0)
            .then_some("the data are one family, so none can be held out"),
    );
    context.report(&ranking, || text(&ranking, &flags.model))
}

/// Models have different parameters, so a change need only suit one of them.
fn where_possible(models: &mut [Model], change: impl Fn(&mut Model) -> Result<()>) -> Result<()> {
    let refusals: Vec<Error> = models.iter_mut().filter_map(|model| change(model).err()).collect();
    if refusals.len() == models.len() { refusals.into_iter().next().map_or(Ok(()), Err) } else { Ok(()) }
}

fn text(ranking: &Ranking, paths: &[PathBuf]) -> String {
    let least = |loss: fn(&Standing) -> f64| ranking.models.iter().map(loss).fold(f64::INFINITY, f64::min);
    let (aic, bic) = (least(|standing| standing.aic), least(|standing| standing.bic));
    let row = |standing: &Standing| {
        let shares_name = ranking.models.iter().filter(|other| other.name == standing.name).count() > 1;
        let behind = standing
            .held_out_log_likelihood
            .zip(ranking.models[0].held_out_log_likelihood)
            .map(|(own, best)| best - own);
        let shown = |value: Option<f64>| value.map_or(String::new(), |value| format!("{value:.1}"));
        vec![
            if shares_name { paths[standing.index].display().to_string() } else { standing.name.clone() },
            standing.free_parameters.to_string(),
            shown(Some(standing.log_likelihood)),
            shown(standing.held_out_log_likelihood),
            shown(behind),
            shown(standing.held_out_std_error),
            shown(Some(standing.aic - aic)),
            shown(Some(standing.bic - bic)),
        ]
    };
    let header = [
        "model",
        "parameters",
        "log-likelihood",
        "held out",
        "behind",
        "std error",
        "AIC - best",
        "BIC - best",
    ];
    aligned(&header, &ranking.models.iter().map(row).collect::<Vec<_>>())
}
