//! Checks the files that a command will write, before it does any work.

use std::path::{Path, PathBuf};

use branchhmm::{Error, OutputFile, Result};

/// One name for a file, whether or not it exists yet.
fn identity(path: &Path) -> PathBuf {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    path.canonicalize()
        .or_else(|_| folder.canonicalize().map(|folder| folder.join(path.file_name().unwrap_or_default())))
        .unwrap_or(path.to_owned())
}

/// Fails if an output cannot be written, or would replace an input or another output.
pub fn claim<'a>(
    outputs: impl IntoIterator<Item = &'a PathBuf>,
    inputs: impl IntoIterator<Item = &'a PathBuf>,
) -> Result<()> {
    let mut taken: Vec<(PathBuf, &str)> = inputs
        .into_iter()
        .filter(|input| input.is_file())
        .map(|input| (identity(input), "an input"))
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
