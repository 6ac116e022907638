//! Numbers and names as text for people, and for HTML and Graphviz.

/// Displays an enum as the name of its variant in lower case, which is how the command line spells it.
macro_rules! display_in_lower_case {
    ($type:ty) => {
        impl std::fmt::Display for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(&format!("{self:?}").to_lowercase())
            }
        }
    };
}
pub(crate) use display_in_lower_case;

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

/// Cuts text from a user's file to a length that fits in a message.
pub(crate) fn shorten(text: &str, most: usize) -> String {
    match text.char_indices().nth(most) {
        Some((cut, _)) => format!("{}...", &text[..cut]),
        None => text.to_owned(),
    }
}

/// `3 pairs`, or `1 pair`.
pub(crate) fn counted(count: usize, noun: &str) -> String {
    match noun.strip_suffix('y') {
        _ if count == 1 => format!("1 {noun}"),
        Some(stem) => format!("{count} {stem}ies"),
        None => format!("{count} {noun}{}", if noun.ends_with("ch") { "es" } else { "s" }),
    }
}

/// A number of bytes, for people.
pub(crate) fn size(bytes: usize) -> String {
    let mebibytes = bytes as f64 / f64::from(1 << 20);
    if mebibytes < 1000.0 { format!("{mebibytes:.1} MiB") } else { format!("{:.1} GiB", mebibytes / 1024.0) }
}

/// Like [`size`], for an estimate that may not fit in a `usize`.
pub(crate) fn rough_size(bytes: f64) -> String {
    if bytes < 1e15 { size(bytes as usize) } else { format!("{bytes:.0e} bytes") }
}

/// Escapes text for HTML and SVG, between tags or in a quoted attribute.
pub(crate) fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for letter in text.chars() {
        match letter {
            '&' | '<' | '>' | '"' | '\'' => escaped += &format!("&#{};", u32::from(letter)),
            _ if letter.is_control() => escaped.push(' '),
            _ => escaped.push(letter),
        }
    }
    escaped
}

/// A name for a tab-separated table, which no spreadsheet takes for a formula or a quotation, and no reader for
/// a comment.
pub(crate) fn table_cell(name: &str) -> String {
    let mark = if name.trim_start().starts_with(['=', '+', '-', '@', '"', '#']) { "'" } else { "" };
    format!("{mark}{}", name.replace(char::is_control, "_"))
}

/// A file's name as one word of a POSIX shell command, which no program takes for a flag.
///
/// ```
/// assert_eq!(branchhmm::shell_quoted("my scores;2.mat".as_ref()), "'my scores;2.mat'");
/// assert_eq!(branchhmm::shell_quoted("-a.mat".as_ref()), "./-a.mat");
/// ```
pub fn shell_quoted(path: &std::path::Path) -> String {
    let name = path.to_string_lossy();
    let name = if name.starts_with('-') { format!("./{name}") } else { name.into_owned() };
    shlex::Quoter::new().allow_nul(true).quote(&name).map_or_else(|_| name.clone(), Into::into)
}

/// A string in quotes, which Graphviz shows as it is.
pub(crate) fn dot_quoted(text: &str) -> String {
    let escaped = text.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;");
    format!("\"{}\"", escaped.replace(char::is_control, " "))
}
