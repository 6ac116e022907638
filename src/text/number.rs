//! Numbers for people to read.

/// A number to so many significant digits, in plain notation unless it is very small or very large.
pub fn significant(value: f64, digits: usize) -> String {
    match value.abs() {
        0.0 => "0".to_owned(),
        size if !(1e-4..1e12).contains(&size) => format!("{value:.*e}", digits.saturating_sub(1)),
        size => format!("{value:.*}", (digits as f64 - 1.0 - size.log10().floor()).max(0.0) as usize),
    }
}

/// A number for a message: short, and without the noise in its last digits.
pub(crate) fn rounded(value: f64) -> String {
    let value = format!("{value:.7e}").parse::<f64>().unwrap_or(value) + 0.0;
    if value == 0.0 || (1e-6..1e12).contains(&value.abs()) { value.to_string() } else { format!("{value:e}") }
}

/// The least and the greatest of some numbers.
pub(crate) fn range(numbers: impl Iterator<Item = f64>) -> Option<(f64, f64)> {
    numbers
        .map(|number| (number, number))
        .reduce(|(least, most), (number, _)| (least.min(number), most.max(number)))
}
