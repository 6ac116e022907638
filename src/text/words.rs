//! Pieces of messages: shortened names, plurals and sizes.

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
