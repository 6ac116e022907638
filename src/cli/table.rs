//! Text tables for people.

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

/// What follows a log-likelihood that was sampled.
pub fn monte_carlo_note(error: Option<f64>) -> String {
    error.map_or(String::new(), |error| format!(" (Monte Carlo error {})", branchhmm::significant(error, 2)))
}
