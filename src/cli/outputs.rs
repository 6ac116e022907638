//! Checks the files that a command will write, before it does any work.

use std::path::{Path, PathBuf};

use branchhmm::data::may_be_data;
use branchhmm::{Error, OutputFile, Result, align, ehmm};

use super::Context;

/// One name for a file, whether or not it exists yet.
pub fn identity(path: &Path) -> PathBuf {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    path.canonicalize()
        .or_else(|_| folder.canonicalize().map(|folder| folder.join(path.file_name().unwrap_or_default())))
        .unwrap_or(path.to_owned())
}

/// A file itself, or those in a folder that may be read as data.
fn files_of(input: &Path) -> Vec<PathBuf> {
    let within = input
        .read_dir()
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path())
        .filter(|path| may_be_data(path));
    within.chain([input.to_owned()]).filter(|path| path.is_file()).collect()
}

/// Fails if an output cannot be written, or would replace an input or another output.
pub fn claim<'a>(
    outputs: impl IntoIterator<Item = &'a PathBuf>,
    inputs: impl IntoIterator<Item = &'a PathBuf>,
) -> Result<()> {
    let mut outputs = outputs.into_iter().peekable();
    if outputs.peek().is_none() {
        return Ok(());
    }
    let mut taken: Vec<(PathBuf, &str)> = inputs
        .into_iter()
        .flat_map(|input| files_of(input))
        .map(|input| (identity(&input), "an input"))
        .collect();
    for output in outputs {
        OutputFile::probe(output)?;
        let own = identity(output);
        if let Some((_, role)) =
            taken.iter().find(|(other, _)| *other == own && (own.is_file() || !own.exists()))
        {
            return Err(Error::new(format!(
                "{}: this is {role} of the same run, and would be lost",
                output.display()
            ))
            .with_help("choose another name"));
        }
        taken.push((own, "another output"));
    }
    Ok(())
}

/// The format to write an alignment in at `path`.
pub fn alignment_format(path: &Path, context: &Context) -> align::Format {
    or_default(align::Format::named_by(path), path, "FASTA", context)
}

/// The format to write an Evolutionary HMM in at `path`.
pub fn machine_format(path: &Path, context: &Context) -> ehmm::Format {
    or_default(ehmm::Format::named_by(path), path, "JSON", context)
}

/// Warns of an ending such as `.nex` or `.gz`, which would promise what the file does not hold.
fn or_default<F: Default>(named: Option<F>, path: &Path, default: &str, context: &Context) -> F {
    context.console.warn(path.extension().filter(|_| named.is_none()).map(|ending| {
        let (path, ending) = (path.display(), ending.to_string_lossy());
        format!(
            "{path}: `.{ending}` is not a format that can be written, so the file will hold plain {default}"
        )
    }));
    named.unwrap_or_default()
}
