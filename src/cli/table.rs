//! Text tables for people.

use branchhmm::fit::{Derived, Estimate, Status};
use branchhmm::significant;

/// Aligns the first column to the left and the rest to the right. Empty columns are left out.
pub fn table(header: &[&str], rows: &[Vec<String>]) -> String {
    let mut lines = vec![String::new(); rows.len() + 1];
    for (column, &title) in header.iter().enumerate() {
        let cells = rows.iter().map(|row| row.get(column).map_or("", String::as_str));
        if cells.clone().all(str::is_empty) {
            continue;
        }
        let cells = std::iter::once(title).chain(cells);
        let width = cells.clone().map(|cell| cell.chars().count()).max().unwrap_or(0);
        for (line, cell) in lines.iter_mut().zip(cells) {
            *line += &if column == 0 { format!("{cell:<width$}  ") } else { format!("{cell:>width$}  ") };
        }
    }
    lines.iter().map(|line| format!("{}\n", line.trim_end())).collect()
}

/// The header of a table of [`estimate_row`]s.
pub fn estimate_header(first: &str) -> [&str; 7] {
    [first, "estimate", "std error", "Monte Carlo", "95% interval", "true", ""]
}

pub fn estimate_row(estimate: &Estimate) -> Vec<String> {
    let shown = |value: Option<f64>, digits| value.map_or(String::new(), |value| significant(value, digits));
    let interval = estimate.interval.map(|ends| ends.map(|end| significant(end, 4)).join(" to "));
    vec![
        estimate.label.clone(),
        significant(estimate.estimate, 5),
        shown(estimate.std_error, 2),
        shown(estimate.monte_carlo_error, 2),
        interval.unwrap_or_default(),
        shown(estimate.truth, 5),
        if estimate.status == Status::Estimated { String::new() } else { estimate.status.to_string() },
    ]
}

/// A model's rates in plain terms, or nothing if it has none.
pub fn derived_table(derived: &Derived) -> String {
    let rows =
        Vec::from_iter(derived.estimates.iter().filter(|row| row.estimate.is_finite()).map(estimate_row));
    match rows.is_empty() {
        true => String::new(),
        false => {
            table(&estimate_header("in plain terms"), &rows)
                + "The rates count events for each substitution.\n"
        }
    }
}

/// What follows a log-likelihood that was sampled.
pub fn monte_carlo_note(error: Option<f64>) -> String {
    error.map_or(String::new(), |error| format!(" (Monte Carlo error {})", significant(error, 2)))
}
