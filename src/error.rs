//! The one error type: what went wrong, where, and what to do about it.

use std::fmt;
use std::path::Path;

/// The result of anything in this crate that can fail.
pub type Result<T> = std::result::Result<T, Error>;

/// A failure, with its place in a file when it has one.
///
/// It displays as `file:line: cause`, followed by the line itself and a suggestion when there are any.
#[derive(Debug, Clone)]
pub struct Error(Box<Details>);

#[derive(Debug, Clone, Default)]
struct Details {
    message: String,
    file: Option<String>,
    line: Option<usize>,
    excerpt: Option<String>,
    help: Option<String>,
}

impl Error {
    /// An error with no place.
    pub fn new(message: impl Into<String>) -> Self {
        Self(Box::new(Details { message: message.into(), ..Details::default() }))
    }

    /// Adds a suggestion.
    #[must_use]
    pub fn with_help(mut self, help: impl Into<String>) -> Self {
        self.0.help = Some(help.into());
        self
    }

    /// The cause, without the place or the suggestion.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// The file at fault.
    pub fn file(&self) -> Option<&str> {
        self.0.file.as_deref()
    }

    /// The line at fault, counted from 1.
    pub fn line(&self) -> Option<usize> {
        self.0.line
    }

    pub(crate) fn io(action: &str, path: &Path, cause: &std::io::Error) -> Self {
        // The wording of the kind omits the temporary names and error numbers that only confuse.
        let cause = match cause.kind() {
            std::io::ErrorKind::NotFound => "no such file or folder".to_owned(),
            std::io::ErrorKind::PermissionDenied => "permission denied".to_owned(),
            _ => cause.to_string(),
        };
        Self::new(format!("cannot {action}: {cause}")).in_file(&path.display().to_string())
    }

    /// Says which of several things the error is about.
    pub(crate) fn about(mut self, subject: &str) -> Self {
        self.0.message = format!("{subject}, {}", self.0.message);
        self
    }

    pub(crate) fn in_file(mut self, file: &str) -> Self {
        self.0.file = Some(file.to_owned());
        self
    }

    pub(crate) fn at(mut self, file: &str, line: usize) -> Self {
        self.0.line = Some(line);
        self.in_file(file)
    }

    pub(crate) fn with_excerpt(mut self, line: &str) -> Self {
        self.0.excerpt = Some(shorten(line.trim(), 120));
        self
    }

    /// Suggests the candidate nearest to a misspelt name, or else lists them.
    pub(crate) fn suggesting<'a>(self, name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Self {
        let candidates: Vec<&str> = candidates.into_iter().collect();
        let name = shorten(name, 80).to_lowercase();
        let likeness = |candidate: &&str| strsim::jaro_winkler(&name, &candidate.to_lowercase());
        match candidates.iter().copied().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
            Some(best) if likeness(&best) > 0.85 => self.with_help(format!("did you mean `{best}`?")),
            Some(_) => self.with_help(format!("choose from {}", shorten(&candidates.join(", "), 300))),
            None => self,
        }
    }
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

/// The same, for an estimate that may be vast.
pub(crate) fn rough_size(bytes: f64) -> String {
    if bytes < 1e15 { size(bytes as usize) } else { format!("{bytes:.0e} bytes") }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Details { message, file, line, excerpt, help } = &*self.0;
        match (file, line) {
            (Some(file), Some(line)) => write!(f, "{file}:{line}: {message}")?,
            (Some(file), None) => write!(f, "{file}: {message}")?,
            _ => write!(f, "{message}")?,
        }
        if let (Some(line), Some(excerpt)) = (line, excerpt) {
            write!(f, "\n  line {line} | {excerpt}")?;
        }
        if let Some(help) = help {
            write!(f, "\n  help: {help}")?;
        }
        Ok(())
    }
}

impl std::error::Error for Error {}
