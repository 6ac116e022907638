use std::path::PathBuf;

use branchhmm::compare::{Options, Ranking, Standing, compare};
use branchhmm::fit::Errors;
use branchhmm::{Error, Model, OutputFile, Result, report};

use crate::cli::flags::{DataFlags, TrainingFlags};
use crate::cli::{Context, outputs, table};

/// Rank several models on the same data
#[derive(clap::Args)]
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
    training: TrainingFlags,
}

pub fn run(flags: Flags, context: &Context) -> Result<()> {
    let mut options = Options::default();
    options.training = flags.training.options(flags.data.likelihood(context), context);
    (options.train, options.folds) = (!flags.no_training, flags.folds);
    options.training.errors = if flags.report.is_some() { Errors::Information } else { Errors::None };
    outputs::check(&flags.report, flags.data.paths().chain(&flags.model))?;
    let models = flags.model.iter().map(Model::load).collect::<Result<Vec<_>>>()?;
    let (mut data, changes) = (flags.data.read(&models, Default::default(), context)?, &flags.data.changes);
    let models = models.iter().map(|model| changes.with_substitution(model, data.alphabet()));
    let mut models = models.collect::<Result<Vec<_>>>()?;
    for (name, values) in &changes.set {
        change_any(&mut models, &|model| model.set(name, values))?;
    }
    for name in &changes.fix {
        change_any(&mut models, &|model| model.fix(name))?;
    }
    flags.data.prepare_trees(&models, &mut data, &options.training.likelihood, context)?;

    let ranking = compare(&models, &data, &options, &|model, fold, step| match fold {
        0 => context.progress(format_args!("{}: {step}", model.name())),
        _ => context.progress(format_args!("{}, fold {fold}: {step}", model.name())),
    })?;
    context.name_inference(&data, ranking.models[0].monte_carlo_error);
    if let Some(path) = &flags.report {
        OutputFile::write(path, &report::comparison_page(&ranking, &data, &options.training.likelihood)?)?;
    }
    let mut warnings = Vec::from_iter(ranking.models.iter().flat_map(|standing| &standing.fit.warnings));
    warnings.sort_unstable();
    warnings.dedup();
    context.warn(warnings);
    for standing in ranking.models.iter().filter(|standing| !standing.converged) {
        context.warn([format!("a fit of `{}` has not converged: raise --iterations", standing.name)]);
    }
    if options.train && options.folds > 1 && ranking.folds == 0 {
        context.warn(["the data are one family, so none can be held out"]);
    }
    ranking.models.iter().for_each(|standing| context.offer(&standing.fit.model));
    context.report(&ranking, || text(&ranking, &flags.model))
}

/// Models have different parameters, so a change need only suit one of them.
fn change_any(models: &mut [Model], change: &dyn Fn(&mut Model) -> Result<()>) -> Result<()> {
    let refusals: Vec<Error> = models.iter_mut().filter_map(|model| change(model).err()).collect();
    if refusals.len() == models.len() { refusals.into_iter().next().map_or(Ok(()), Err) } else { Ok(()) }
}

fn text(ranking: &Ranking, paths: &[PathBuf]) -> String {
    let least = |loss: fn(&Standing) -> f64| ranking.models.iter().map(loss).fold(f64::INFINITY, f64::min);
    let (aic, bic) = (least(|standing| standing.aic), least(|standing| standing.bic));
    let row = |standing: &Standing| {
        let shares_name = ranking.models.iter().filter(|rival| rival.name == standing.name).count() > 1;
        let (held_out, best) = (standing.held_out_log_likelihood, ranking.models[0].held_out_log_likelihood);
        let shown = |value: Option<f64>| value.map_or(String::new(), |value| format!("{value:.1}"));
        vec![
            if shares_name { paths[standing.index].display().to_string() } else { standing.name.clone() },
            standing.free_parameters.to_string(),
            shown(Some(standing.log_likelihood)),
            shown(standing.monte_carlo_error),
            shown(held_out),
            shown(best.zip(held_out).map(|(best, held_out)| best - held_out)),
            shown(standing.held_out_std_error),
            shown(Some(standing.aic - aic)),
            shown(Some(standing.bic - bic)),
        ]
    };
    let header =
        "model,parameters,log-likelihood,Monte Carlo,held out,behind,std error,AIC - best,BIC - best";
    table(&Vec::from_iter(header.split(',')), &Vec::from_iter(ranking.models.iter().map(row)))
}
