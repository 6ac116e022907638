//! The panels that show one fit.

use std::collections::BTreeMap;

use super::chart::{Axis, Series, heat_map, line_chart};
use super::{diagram, gaps};
use crate::counts::{AlignmentMode, Options};
use crate::export::colour;
use crate::fit::{Estimate, Fit, Status};
use crate::machine::END;
use crate::model::format::State;
use crate::model::{Compiled, Evaluator, Matrices, Owner};
use crate::seq::Column;
use crate::sort::StableSort;
use crate::text::{escape, range, significant};
use crate::{Dataset, Error, Model, Result};

/// The most states, as written, of a model that is drawn.
const MOST_DRAWN: usize = 64;

struct Sections<'a> {
    fit: &'a Fit,
    data: &'a Dataset,
    options: &'a Options,
    model: Compiled,
    /// The machine is shown at the median branch length.
    time: f64,
}

fn section(title: &str, caption: &str, content: &str) -> String {
    format!("<section><h2>{}</h2><p>{}</p>{content}</section>\n", escape(title), escape(caption))
}

/// The cells must already be escaped.
pub(super) fn table(header: &[&str], rows: impl Iterator<Item = Vec<String>>) -> String {
    let rows: Vec<Vec<String>> = rows.collect();
    let used: Vec<usize> =
        (0..header.len()).filter(|&column| rows.iter().any(|row| !row[column].is_empty())).collect();
    let head: String = used.iter().map(|&column| format!("<th>{}</th>", header[column])).collect();
    let cells =
        |row: &[String]| String::from_iter(used.iter().map(|&column| format!("<td>{}</td>", row[column])));
    let body: String = rows.iter().map(|row| format!("<tr>{}</tr>", cells(row))).collect();
    format!(r#"<div class="scroll"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>"#)
}

pub(super) fn render(fit: &Fit, data: &Dataset, options: &Options) -> Result<String> {
    if fit.records.len() + fit.families.len() != data.len() {
        return Err(Error::data("the report needs the data that the model was fitted to"));
    }
    let mut times: Vec<f64> = fit.times().map(|(time, _)| time).collect();
    times.order_by(f64::total_cmp);
    // Nothing happens on a branch of length 0, so there would be nothing to see.
    let first = times.partition_point(|&time| time == 0.0);
    let time = times.get((first + times.len()) / 2).or(times.last()).copied().unwrap_or(1.0);
    // The root is not shown, and nor are the classes of site apart.
    let model = fit.model.compile_any_kind(data.alphabet(), false)?;
    Sections { fit, data, options, model, time }.all()
}

/// The panel that draws a model at a branch length.
pub(super) fn machine(model: &Model, compiled: &Compiled, time: f64) -> Result<String> {
    let (file, states) = (&compiled.file, compiled.topology.names.len());
    if states > MOST_DRAWN {
        return Ok(section("Machine", &format!("Its {states} states are too many to draw."), ""));
    }
    let Matrices { effective_states: names, effective, .. } = model.matrices(&compiled.alphabet, time)?;
    let written = |node: usize| file.states.get(names[node].split(" | ").next()?);
    // A Branch model ends when the ancestor does, so its END shows nothing.
    let has_end = model.sequences().is_some() && model.ends();
    let mut order = Vec::from_iter((0..names.len()).filter(|&node| node != END || has_end));
    order.order_by_key(|&node| match written(node).map(State::column) {
        None => 4 * node,
        Some(Some(Column::Insert)) => 1,
        Some(Some(Column::Delete)) => 3,
        Some(_) => 2,
    });
    let node = |&node: &usize| {
        let (kind, colour) =
            written(node).map_or(("implied", "#ffffff"), |state| (state.kind_name(), colour(state)));
        diagram::Node { name: &names[node], kind, colour }
    };
    let drawing = diagram::draw(&Vec::from_iter(order.iter().map(node)), &|from, to| {
        effective[[order[from], order[to]]]
    });

    let mut caption = match model.sequences() {
        Some(1) => String::new(),
        _ => format!("At t = {}. ", significant(time, 3)),
    };
    caption += "Paths through wait states and silent states are summed into the arrows.";
    if compiled.generator.is_none() {
        caption += " Matches are blue, insertions green and deletions orange.";
    }
    if !diagram::is_crowded(order.len()) {
        return Ok(section("Machine", &caption, &drawing));
    }
    let row = |&from: &usize| {
        let weights = order[1..].iter().map(|&to| effective[[from, to]]);
        let cells = weights.map(|weight| if weight > 0.0 { diagram::shown(weight) } else { String::new() });
        [escape(&names[from])].into_iter().chain(cells).collect()
    };
    let header = Vec::from_iter(order[1..].iter().map(|&to| escape(&names[to]).replace('_', "<br>")));
    let header = Vec::from_iter(["from"].into_iter().chain(header.iter().map(String::as_str)));
    let content = drawing + &table(&header, order.iter().filter(|&&from| from != END).map(row));
    caption += " Only each state's likeliest arrows are drawn, and the table has them all.";
    Ok(section("Machine", &caption, &content).replacen("<section>", r#"<section class="wide">"#, 1))
}

impl Sections<'_> {
    fn all(&self) -> Result<String> {
        let (fit, evaluator) = (self.fit, self.model.at(&self.model.values)?);
        let weights = evaluator.weights(self.time)?;
        let outcome = if fit.converged { "Converged" } else { "Not converged" };
        let notes: String = fit.notes.iter().map(|note| format!("<li>{}</li>", escape(note))).collect();
        let panels = [
            self.estimates(),
            machine(&fit.model, &self.model, self.time)?,
            self.gap_lengths(&evaluator)?,
            self.substitution(&evaluator, &weights),
            self.curves(&evaluator),
            self.trace(),
        ];
        Ok(format!(
            "<p>{outcome} after {} iterations, with {} free parameters. Log-likelihood {:.2} (alignment: {}).</p><ul>{notes}</ul><div class=\"panels\">\n{}</div>",
            fit.trace.len(),
            fit.free_parameters,
            fit.log_likelihood,
            self.options.alignment_for(self.data),
            panels.concat()
        ))
    }

    fn estimates(&self) -> String {
        let cells = |row: &Estimate| {
            let shown =
                |value: Option<f64>, digits| value.map_or(String::new(), |value| significant(value, digits));
            let interval = row.interval.map(|ends| ends.map(|end| significant(end, 3)).join(" to "));
            let remark = if row.status == Status::Estimated { String::new() } else { row.status.to_string() };
            let (label, estimate) = (escape(&row.label), significant(row.estimate, 4));
            vec![label, estimate, shown(row.std_error, 2), interval.unwrap_or(remark), shown(row.truth, 4)]
        };
        let mut header = ["parameter", "estimate", "std error", "95% interval", "true"];
        let estimates = section("Estimates", "", &table(&header, self.fit.estimates.iter().map(cells)));
        if self.fit.derived.estimates.is_empty() {
            return estimates;
        }
        header[0] = "quantity";
        let derived = self.fit.derived.estimates.iter().filter(|row| row.estimate.is_finite()).map(cells);
        section("In plain terms", "The rates count events for each substitution.", &table(&header, derived))
            + &estimates
    }

    fn trace(&self) -> String {
        if self.fit.trace.is_empty() {
            return String::new();
        }
        let dots: Vec<_> = (1..).map(f64::from).zip(self.fit.trace.iter().copied()).collect();
        let series = Series { label: String::new(), colour: 0, line: dots.clone(), dots };
        let chart = line_chart(Axis::Linear("iteration"), Axis::Linear(""), &[series]);
        section("Likelihood by iteration", "The objective: the log-likelihood plus the log-prior.", &chart)
    }

    fn gap_lengths(&self, evaluator: &Evaluator<'_>) -> Result<String> {
        if self.model.file.subnormalised || self.model.generator.is_some() || !self.data.holds_pairs() {
            return Ok(String::new());
        }
        let [observed, predicted] = gaps::observe_and_predict(self.fit, evaluator, self.data, self.options)?;
        let Some(&longest) = observed.0.iter().filter_map(|lengths| lengths.keys().last()).max() else {
            return Ok(section("Gap lengths", "The data have no gaps.", ""));
        };
        let series = [(0, "insertions"), (1, "deletions")].map(|(kind, label)| {
            let [line, dots] = [&predicted, &observed].map(|lengths| binned(&lengths.0[kind], longest));
            Series { label: label.to_owned(), colour: 2 - kind, line, dots }
        });
        let is_sampled = self.options.alignment_for(self.data) == AlignmentMode::Ignore;
        let source = if is_sampled { "in alignments drawn from the posterior" } else { "in the data" };
        let caption = format!("Dots are observed {source}. Lines are predicted from the same ancestors.");
        let [x, y] = ["residues between two matches", "gaps of each length"].map(Axis::Log);
        Ok(section("Gap lengths", &caption, &line_chart(x, y, &series)))
    }

    fn substitution(&self, evaluator: &Evaluator<'_>, weights: &[f64]) -> String {
        let (mut tables, background) = (Vec::<(String, Vec<f64>)>::new(), evaluator.frequencies());
        for (state, table) in self.model.by_emission(weights) {
            let substitutes =
                self.model.file.states.get(&state).is_some_and(|state| state.substitution().is_some());
            if substitutes || self.model.file.emissions.contains_key(&state) {
                match tables.iter_mut().find(|(_, known)| *known == table.flattened()) {
                    Some((names, _)) => *names += &format!(", {state}"),
                    None => tables.push((state, table.flattened())),
                }
            }
        }
        let time = significant(self.time, 3);
        let caption = format!(
            "From each row's residue to each column's, at t = {time}. Blue is more often than by chance."
        );
        let panel = |(names, table): &(String, Vec<f64>)| {
            let chart = heat_map(&self.model.alphabet.residues(), table, &background);
            section(&format!("Substitution in {names}"), &caption, &chart)
        };
        tables.iter().map(panel).collect()
    }

    fn curves(&self, evaluator: &Evaluator<'_>) -> String {
        let knots = &self.model.file.knots;
        let Some((first, last)) = range(knots.iter().copied()).filter(|_| self.model.has_curves()) else {
            return String::new();
        };
        let times = (0..=60).map(|step| first / 2.0 * (4.0 * last / first).powf(f64::from(step) / 60.0));
        let samples: Vec<(f64, Vec<f64>)> =
            times.filter_map(|time| Some((time, evaluator.weights(time).ok()?))).collect();
        let mut series = Vec::new();
        for block in &self.model.blocks {
            let Owner::Row { row, knot: Some(0) } = block.owner else { continue };
            let (row, values) = (&self.model.topology.rows[row], &self.model.values[block.range.start..]);
            let width = row.targets.len();
            // The likeliest entry is one minus the others, so it would show nothing new.
            let likeliest = (0..width).max_by(|&a, &b| values[a].total_cmp(&values[b]));
            for entry in (0..width).filter(|&entry| Some(entry) != likeliest && values[entry] > 0.0) {
                let label = format!("{} → {}", row.name, self.model.topology.names[row.targets[entry]]);
                let line = samples.iter().map(|(time, weights)| (*time, weights[row.slot + entry])).collect();
                let dots = (0..knots.len()).map(|knot| (knots[knot], values[knot * width + entry])).collect();
                series.push(Series { label, colour: series.len(), line, dots });
            }
        }
        let chart = line_chart(Axis::Log("branch length"), Axis::Log("probability"), &series);
        let caption = "Dots are the knots. Each row's likeliest entry is left out.";
        section("Rows that vary with time", caption, &chart)
    }
}

/// The mean count for each length up to `longest`, in bins that widen so that the tail is not all zeros.
fn binned(counts: &BTreeMap<usize, f64>, longest: usize) -> Vec<(f64, f64)> {
    let bins = std::iter::successors(Some(1..2), |bin| Some(bin.end..bin.end + 1 + bin.end / 6));
    let points = bins.take_while(|bin| bin.start <= longest).map(|bin| {
        let total: f64 = counts.range(bin.clone()).map(|(_, count)| count).sum();
        ((bin.start + bin.end - 1) as f64 / 2.0, total / bin.len() as f64)
    });
    points.collect()
}
