//! A fit, a comparison, a search or some ancestors, as one HTML page that needs no network and runs no script.
//! Every name from a user's file is escaped.

mod chart;
mod diagram;
mod family_view;
mod gaps;
mod sections;

use self::sections::{render, table};
use crate::ancestors::Reconstruction;
use crate::compare::Ranking;
use crate::counts::Options;
use crate::discover::Discovery;
use crate::fit::Fit;
use crate::text::{escape, shorten, significant};
use crate::{Dataset, Model, Result};

/// The page for a model trained on `data` under the likelihood `options`.
pub fn fit_page(fit: &Fit, data: &Dataset, options: &Options) -> Result<String> {
    Ok(page(&format!("Fit of {}", fit.model.name()), data, "", &render(fit, data, options)?))
}

/// A model's diagram at a branch length, as a piece of HTML that can go into any page, such as a notebook.
pub fn diagram(model: &Model, time: f64) -> Result<String> {
    let panel = sections::machine(model, &model.compile_for_any()?, time)?;
    Ok(format!("<div class=\"branchhmm\"><style>{}</style>{panel}</div>", include_str!("embedded.css")))
}

/// The page for models compared on `data`: the ranking, and then each model's fit.
pub fn comparison_page(ranking: &Ranking, data: &Dataset, options: &Options) -> Result<String> {
    let best = ranking.models.first().and_then(|best| best.held_out_log_likelihood);
    let shown = |value: Option<f64>| value.map_or(String::new(), |value| format!("{value:.1}"));
    let rows = ranking.models.iter().map(|standing| {
        vec![
            escape(&standing.name),
            standing.free_parameters.to_string(),
            shown(Some(standing.log_likelihood)),
            shown(standing.held_out_log_likelihood),
            shown(best.zip(standing.held_out_log_likelihood).map(|(best, held_out)| best - held_out)),
            standing.held_out_std_error.map_or(String::new(), |error| significant(error, 2)),
            shown(Some(standing.aic)),
            shown(Some(standing.bic)),
        ]
    });
    let header = ["model", "parameters", "log-likelihood", "held out", "behind", "std error", "AIC", "BIC"];
    let method = if ranking.folds > 0 {
        format!("{} folds over {} families", ranking.folds, ranking.families)
    } else {
        "no cross-validation".to_owned()
    };
    let mut body =
        format!("<section><h2>Ranking</h2><p>Best first; {method}.</p>{}</section>", table(&header, rows));
    for (rank, standing) in ranking.models.iter().enumerate() {
        let open = if rank == 0 { " open" } else { "" };
        let sections = render(&standing.fit, data, options)?;
        body += &format!("<details{open}><summary>{}</summary>{sections}</details>", escape(&standing.name));
    }
    Ok(page("Comparison of models", data, "", &body))
}

/// The page for a topology that was learnt from `data`: the steps of the search, and then the fit.
pub fn discovery_page(found: &Discovery, data: &Dataset, options: &Options) -> Result<String> {
    let rows = found.steps.iter().enumerate().map(|(index, step)| {
        let sizes = [escape(&step.change), step.states.to_string(), step.free_parameters.to_string()];
        let gains = [step.training_gain, step.held_out_gain, step.std_error].map(|gain| format!("{gain:.1}"));
        let rest =
            [format!("{:.5}", step.gain_per_residue), if step.kept { "kept" } else { "rejected" }.to_owned()];
        sizes
            .into_iter()
            .chain(gains.into_iter().chain(rest).map(|cell| if index > 0 { cell } else { String::new() }))
            .collect()
    });
    let header = [
        "step",
        "states",
        "parameters",
        "training gain",
        "held-out gain",
        "std error",
        "for each residue",
        "verdict",
    ];
    let caption =
        "Each change was fitted to two thirds of the families, and scored on the rest. Gains are in nats.";
    let steps = format!("<section><h2>Search</h2><p>{caption}</p>{}</section>", table(&header, rows));
    let title = format!("Discovery of {}", found.fit.model.name());
    Ok(page(&title, data, "", &(steps + &render(&found.fit, data, options)?)))
}

/// The page for the ancestors of the families in `data`: each tree beside its alignment, and its events.
pub fn ancestors_page(reconstruction: &Reconstruction, data: &Dataset) -> String {
    let mut body = family_view::LEGEND.to_owned();
    for (index, family) in reconstruction.families.iter().enumerate() {
        let (open, view) =
            (if index == 0 { " open" } else { "" }, family_view::render(family, &reconstruction.alphabet));
        body += &format!("<details{open}><summary>{}</summary>{view}</details>", escape(&family.source));
    }
    page(&format!("Ancestors under {}", reconstruction.model), data, include_str!("family_view.css"), &body)
}

fn page(title: &str, data: &Dataset, more_style: &str, body: &str) -> String {
    let (title, inputs) = (escape(title), escape(&shorten(&data.inputs.join(", "), 300)));
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\
         <title>{title}</title><style>\n{}{more_style}</style></head>\n<body><h1>{title}</h1><p>{inputs}: {}.</p>\n{body}\n<footer>{}</footer></body></html>\n",
        include_str!("style.css"),
        escape(&data.summary()),
        crate::PROGRAM
    )
}
