//! Text tables for people.

/// Lines up `rows`, with the first column to the left and the rest to the right. Empty columns drop out.
pub fn aligned(header: &[&str], rows: &[Vec<String>]) -> String {
    let cell = |row: &[String], column: usize| row.get(column).cloned().unwrap_or_default();
    let used: Vec<usize> =
        (0..header.len()).filter(|&column| rows.iter().any(|row| !cell(row, column).is_empty())).collect();
    let header: Vec<String> = header.iter().map(|&title| title.to_owned()).collect();
    let all = || std::iter::once(&header).chain(rows);
    let widths: Vec<usize> = used
        .iter()
        .map(|&column| all().map(|row| cell(row, column).chars().count()).max().unwrap_or(0))
        .collect();
    let line = |row: &Vec<String>| {
        let pad = |(&column, &width): (&usize, &usize)| match column {
            0 => format!("{:<width$}", cell(row, column)),
            _ => format!("{:>width$}", cell(row, column)),
        };
        format!("{}\n", used.iter().zip(&widths).map(pad).collect::<Vec<_>>().join("  ").trim_end())
    };
    all().map(line).collect()
}
