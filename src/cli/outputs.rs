//! The files that a command writes. They are checked before any work is done.

use std::path::{Path, PathBuf};

use branchhmm::align::Format;
use branchhmm::fit::Checkpoint;
use branchhmm::{Error, Model, OutputFile, Result};
use serde::Serialize;

use super::Context;

/// The file that `--out` names, where `-` stands for standard output.
pub fn file(out: &Option<PathBuf>) -> Option<&PathBuf> {
    out.as_ref().filter(|out| out.as_os_str() != "-")
}

/// Writes the `text` to `path`, if the user named one.
pub fn save(path: Option<&PathBuf>, text: &dyn Fn() -> String) -> Result<()> {
    path.map_or(Ok(()), |path| OutputFile::write(path, &text()))
}

/// Saves the `text` in `out`, or else prints it. JSON is printed either way.
pub fn deliver(
    out: Option<&PathBuf>,
    text: &dyn Fn() -> String,
    json: &impl Serialize,
    context: &Context,
) -> Result<()> {
    save(out, text)?;
    context.report(json, || if out.is_some() { String::new() } else { text() })
}

/// Fails if an output cannot be written, or would replace an input or another output. Besides these `inputs`, every
/// file that the run opens, before or after this, is guarded.
pub fn check<'a>(
    outputs: impl IntoIterator<Item = &'a PathBuf>,
    inputs: impl IntoIterator<Item = &'a PathBuf>,
) -> Result<()> {
    OutputFile::reserve(
        &Vec::from_iter(outputs.into_iter().map(PathBuf::as_path)),
        &Vec::from_iter(inputs.into_iter().map(PathBuf::as_path)),
    )
}

/// The same for a checkpoint. One that is resumed is read first, and is replaced only if it proves to be this fit's.
fn check_checkpoint(checkpoint: Option<&Checkpoint>) -> Result<()> {
    match checkpoint {
        Some(Checkpoint { path, resume: true, .. }) if path.exists() => {
            check([], [path]).and_then(|()| OutputFile::probe(path))
        }
        _ => check(checkpoint.map(|checkpoint| &checkpoint.path), []),
    }
}

/// Where a trained model is saved.
pub struct ModelFile {
    pub path: PathBuf,
    /// Whether it holds the model that the fit starts from.
    pub is_start: bool,
    /// Whether what it holds is moved aside. Only a file that the user named, and that is not read, is replaced.
    is_kept: bool,
}

impl ModelFile {
    /// The file that `--out` names, or else the default for a model of this name, unless the console takes the model.
    /// `start` is the model that the fit starts from, and `others` are the run's other outputs.
    pub fn reserve<'a>(
        (out, name): (Option<PathBuf>, &str),
        start: &Path,
        others: impl IntoIterator<Item = &'a PathBuf>,
        checkpoint: Option<&'a Checkpoint>,
        context: &Context,
    ) -> Result<Option<Self>> {
        let (is_default, mut others) = (out.is_none(), Vec::from_iter(others));
        check(others.iter().copied(), [])?;
        others.extend(checkpoint.map(|checkpoint| &checkpoint.path));
        let Some(path) = context.model_path(out, name) else {
            return check_checkpoint(checkpoint).map(|()| None);
        };
        let is_file = path.is_file() && !OutputFile::is_stream(&path);
        let is_same = |other: &Path| is_file && other.canonicalize().ok() == path.canonicalize().ok();
        let is_start = is_same(start);
        let is_kept = (is_default || is_start) && !others.iter().any(|other| is_same(other));
        match is_kept && is_file {
            true => OutputFile::probe(&path)?,
            false => check([&path], [])?,
        }
        check_checkpoint(checkpoint)?;
        Ok(Some(Self { path, is_start, is_kept }))
    }

    pub fn save(&self, model: &Model, context: &Context) -> Result<()> {
        // The earlier file stays in place until the new one is whole.
        let mut file = OutputFile::create(&self.path)?;
        file.append(&model.to_string())?;
        file.commit_after(|| {
            if self.is_kept && self.path.is_file() {
                let backup = move_aside(&self.path)?;
                context.warn([format!(
                    "the earlier {} was moved to {}",
                    self.path.display(),
                    backup.display()
                )]);
            }
            Ok(())
        })
    }
}

/// Renames a file to end in `.bak`, or in `.2.bak` and so on, and returns that name. A link stays, and its target moves.
fn move_aside(path: &Path) -> Result<PathBuf> {
    let fail = |cause| Error::new(format!("{}: cannot move it aside: {cause}", path.display()));
    let path = if path.is_symlink() { path.canonicalize().map_err(fail)? } else { path.to_owned() };
    let ending = |number| if number == 1 { "bak".to_owned() } else { format!("{number}.bak") };
    let mut backups = (1..).map(|number| path.with_added_extension(ending(number)));
    let backup = backups.find(|backup| backup.symlink_metadata().is_err()).unwrap_or_default();
    check([&backup], [])?;
    std::fs::rename(&path, &backup).map_err(fail)?;
    Ok(backup)
}

pub fn alignment_format(path: &Path, context: &Context) -> Format {
    format_or_default(Format::named_by(path), path, "FASTA", context)
}

/// Warns of an ending such as `.nex` or `.gz`, which would promise what the file does not hold.
pub fn format_or_default<F: Default>(named: Option<F>, path: &Path, default: &str, context: &Context) -> F {
    if let (None, Some(ending)) = (&named, path.extension()) {
        let cause =
            format!("{}: `.{}` is not a format that can be written", path.display(), ending.display());
        context.warn([format!("{cause}, so the file will hold plain {default}")]);
    }
    named.unwrap_or_default()
}

/// Says where the fit begins. A checkpoint that is not resumed is kept, since it may hold days of work.
pub fn begin_checkpoint(Checkpoint { path, resume, .. }: &Checkpoint, context: &Context) -> Result<()> {
    let name = path.display();
    match (resume, path.exists()) {
        (true, true) => context.say(format!("resuming from {name}")),
        (true, false) => context.say(format!("note: there is no {name}, so the fit begins at its start")),
        (false, true) => {
            let backup = move_aside(path)?;
            let flags = format!("--resume --checkpoint {}", branchhmm::shell_quoted(&backup));
            context.warn([format!("{name} was moved aside; to go on with that fit, use `{flags}`")]);
        }
        (false, false) => {}
    }
    Ok(())
}

/// Removes the checkpoint of work that has ended.
pub fn end_checkpoint(Checkpoint { path, .. }: &Checkpoint, context: &Context) {
    if let Err(cause) = std::fs::remove_file(path)
        && path.exists()
    {
        context.warn([format!("{}: cannot remove: {cause}", path.display())]);
    }
}
