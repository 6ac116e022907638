//! The files that a command writes. They are checked before any work is done.

use std::path::{Path, PathBuf};

use branchhmm::align::Format;
use branchhmm::data::may_be_data;
use branchhmm::fit::Checkpoint;
use branchhmm::{Error, OutputFile, Result};
use serde::Serialize;

use super::Context;

/// One name for a file, whether or not it exists yet.
pub fn canonical(path: &Path) -> PathBuf {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    path.canonicalize()
        .or_else(|_| folder.canonicalize().map(|folder| folder.join(path.file_name().unwrap_or_default())))
        .unwrap_or(path.to_owned())
}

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

/// Fails if an output cannot be written, or would replace an input or another output.
pub fn check<'a>(
    outputs: impl IntoIterator<Item = &'a PathBuf>,
    inputs: impl IntoIterator<Item = &'a PathBuf>,
) -> Result<()> {
    check_paths(Vec::from_iter(outputs), Vec::from_iter(inputs))
}

fn check_paths(outputs: Vec<&PathBuf>, inputs: Vec<&PathBuf>) -> Result<()> {
    let mut taken = Vec::new();
    for input in inputs.into_iter().filter(|_| !outputs.is_empty()) {
        let in_folder = input.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
        let files = in_folder.filter(|path| may_be_data(path)).chain([input.clone()]);
        taken.extend(files.filter(|path| path.is_file()).map(|path| (canonical(&path), "an input")));
    }
    for output in outputs {
        OutputFile::probe(output)?;
        let path = canonical(output);
        let clash = taken.iter().find(|(earlier, _)| *earlier == path && (path.is_file() || !path.exists()));
        if let Some((_, role)) = clash {
            let cause = format!("{}: this is {role} of the same run, and would be lost", output.display());
            return Err(Error::new(cause).with_help("choose another name"));
        }
        taken.push((path, "another output"));
    }
    Ok(())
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
            let ending = |number| if number == 1 { "bak".to_owned() } else { format!("{number}.bak") };
            let mut backups = (1..).map(|number| path.with_added_extension(ending(number)));
            let backup = backups.find(|backup| !backup.exists()).unwrap_or_default();
            std::fs::rename(path, &backup)
                .map_err(|cause| Error::new(format!("{name}: cannot move it aside: {cause}")))?;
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
