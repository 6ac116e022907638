//! The one error type: what went wrong, where, and what to do about it.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::path::Path;
use std::sync::Arc;

use crate::text::{shorten, size};

/// The result of anything in this crate that can fail.
pub type Result<T> = std::result::Result<T, Error>;

/// The sort of thing that went wrong.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A file could not be read or written.
    Io,
    /// A file is damaged, or does not follow its format.
    Format,
    /// A model or a scenario is not valid, or does not suit the task.
    Model,
    /// The data are well formed, but do not suit the task or each other.
    Data,
    /// An option is out of range, or conflicts with another.
    Options,
    /// The model gives the data a probability of zero.
    Impossible,
    /// The work would exceed the memory limit, or another stated limit.
    Limit,
    /// A computation did not give a usable number.
    Numerical,
    /// The error was made by [`Error::new`].
    #[default]
    Other,
    /// The work was stopped by [`Task::interrupt`](crate::Task::interrupt).
    Interrupted,
}

/// A failure, with its kind, and with its place in a file when it has one.
///
/// It displays as `file:line: cause`, followed by the line itself and a suggestion when there are any.
///
/// ```
/// use std::error::Error as _;
/// use branchhmm::{Dataset, ErrorKind};
///
/// let error = Dataset::read(&["missing.fa"], &Default::default()).unwrap_err();
/// assert_eq!((error.kind(), error.file()), (ErrorKind::Io, Some("missing.fa")));
/// assert!(error.source().is_some_and(|source| source.is::<std::io::Error>()));
/// ```
#[derive(Debug, Clone)]
pub struct Error(Box<Details>);

#[derive(Debug, Clone, Default)]
struct Details {
    kind: ErrorKind,
    message: String,
    file: Option<String>,
    line: Option<usize>,
    excerpt: Option<String>,
    /// The library's options and functions are marked as ``[`memory_limit`]`` or ``[`alignment = ignore`]``.
    help: Option<String>,
    /// It is never changed, so it is safe across a panic.
    source: Option<Arc<AssertUnwindSafe<Box<dyn std::error::Error + Send + Sync>>>>,
}

/// Defines a constructor for each kind.
macro_rules! constructors {
    ($($name:ident: $kind:ident),*) => {
        $(pub(crate) fn $name(message: impl Into<String>) -> Self {
            Self::new(message).with_kind(ErrorKind::$kind)
        })*
    };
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

    /// Rewrites the library's options and functions that the suggestion names, for a front end that calls them
    /// something else. `rename` is given an item such as `memory_limit`, `alignment = ignore` or `Model::load`.
    #[must_use]
    pub fn rename_in_help(mut self, rename: impl Fn(&str) -> String) -> Self {
        self.0.help = self.0.help.map(|help| rename_marked(&help, &rename));
        self
    }

    /// The sort of thing that went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The suggestion, if there is one.
    pub fn help(&self) -> Option<String> {
        self.0.help.as_deref().map(|help| rename_marked(help, &str::to_owned))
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

    constructors!(format: Format, model: Model, data: Data, options: Options, impossible: Impossible, limit: Limit, numerical: Numerical, interrupted: Interrupted);

    pub(crate) fn over_memory_limit(subject: &str, bytes: usize, limit: usize) -> Self {
        Self::limit(format!("{subject} would take {}, and the limit is {}", size(bytes), size(limit)))
    }

    pub(crate) fn io(action: &str, path: &Path, source: std::io::Error) -> Self {
        // These words omit temporary names and error numbers, which only confuse.
        let cause = match source.kind() {
            std::io::ErrorKind::NotFound => "no such file or folder".to_owned(),
            std::io::ErrorKind::PermissionDenied => "permission denied".to_owned(),
            _ => source.to_string(),
        };
        let error = Self::new(format!("cannot {action}: {cause}")).with_kind(ErrorKind::Io);
        error.in_file(&path.display().to_string()).with_source(source)
    }

    pub(crate) fn with_kind(mut self, kind: ErrorKind) -> Self {
        self.0.kind = kind;
        self
    }

    /// Keeps the error that led to this one.
    pub(crate) fn with_source(mut self, source: impl std::error::Error + Send + Sync + 'static) -> Self {
        self.0.source = Some(Arc::new(AssertUnwindSafe(Box::new(source))));
        self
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

/// The text with each marked item renamed, and left in plain backticks.
fn rename_marked(text: &str, rename: &dyn Fn(&str) -> String) -> String {
    match text.split_once("[`").and_then(|(before, rest)| Some((before, rest.split_once("`]")?))) {
        Some((before, (item, after))) => {
            format!("{before}`{}`{}", rename(item), rename_marked(after, rename))
        }
        None => text.to_owned(),
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Details { message, file, line, excerpt, .. } = &*self.0;
        match (file, line) {
            (Some(file), Some(line)) => write!(f, "{file}:{line}: {message}")?,
            (Some(file), None) => write!(f, "{file}: {message}")?,
            _ => write!(f, "{message}")?,
        }
        if let (Some(line), Some(excerpt)) = (line, excerpt) {
            write!(f, "\n  line {line} | {excerpt}")?;
        }
        if let Some(help) = self.help() {
            write!(f, "\n  help: {help}")?;
        }
        Ok(())
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(&*self.0.source.as_ref()?.0)
    }
}
