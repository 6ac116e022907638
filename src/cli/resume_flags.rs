//! The checkpoint of `train`.

use std::path::{Path, PathBuf};
use std::time::Duration;

use branchhmm::fit::Checkpoint;
use branchhmm::{Error, Result};
use clap::Args;

use super::Context;
use super::flags::non_negative;

#[derive(Args)]
#[command(next_help_heading = "Long fits")]
pub struct ResumeFlags {
    /// Go on from the checkpoint of the same command, if it left one
    #[arg(long)]
    resume: bool,
    /// Where to keep the fit's progress until it ends [default: the --out file, with .checkpoint added]
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<PathBuf>,
    /// The least time between checkpoints [default: 1]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    checkpoint_every: Option<Duration>,
}

fn seconds(text: &str) -> std::result::Result<Duration, String> {
    non_negative(text).map(|seconds| Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}

fn with_ending(path: &Path, ending: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(ending);
    name.into()
}

/// Whether a path names a device or a pipe, or leads to a file only by way of one.
fn is_stream(path: &Path) -> bool {
    path.starts_with("/dev/fd")
        || path.starts_with("/proc")
        || path.parent() == Some(Path::new("/dev"))
        || path.metadata().is_ok_and(|existing| !existing.is_file())
}

impl ResumeFlags {
    /// `None` if the model goes to a stream, and no file was named.
    pub fn checkpoint(&self, out: &Path) -> Result<Option<Checkpoint>> {
        let path = self.checkpoint.clone().unwrap_or_else(|| with_ending(out, ".checkpoint"));
        if is_stream(self.checkpoint.as_deref().unwrap_or(out)) {
            let is_wanted = self.resume || self.checkpoint.is_some() || self.checkpoint_every.is_some();
            let error =
                Error::new("a checkpoint needs an ordinary file").with_help("name one with `--checkpoint`");
            return if is_wanted { Err(error) } else { Ok(None) };
        }
        let mut checkpoint = Checkpoint::new(path);
        (checkpoint.resume, checkpoint.interval) =
            (self.resume, self.checkpoint_every.unwrap_or(checkpoint.interval));
        Ok(Some(checkpoint))
    }
}

/// Says where the fit begins. A checkpoint that is not to be resumed is put aside, since it may hold days of work.
pub fn begin(Checkpoint { path, resume, .. }: &Checkpoint, context: &Context) -> Result<()> {
    let name = path.display();
    match (resume, path.exists()) {
        (true, true) => context.console.say(format_args!("resuming from {name}")),
        (true, false) => {
            context.console.say(format_args!("note: there is no {name}, so the fit begins at its start"))
        }
        (false, true) => {
            let endings =
                std::iter::once(".bak".to_owned()).chain((2..).map(|number| format!(".{number}.bak")));
            let aside = endings
                .map(|ending| with_ending(path, &ending))
                .find(|aside| !aside.exists())
                .unwrap_or_default();
            std::fs::rename(path, &aside)
                .map_err(|cause| Error::new(format!("{name}: cannot move it aside: {cause}")))?;
            let aside = aside.display();
            context.console.warn([format!(
                "{name} was moved aside; to go on with that fit, use `--resume --checkpoint {aside}`"
            )]);
        }
        (false, false) => {}
    }
    Ok(())
}

/// Removes the checkpoint of a fit whose results are all saved.
pub fn end(Checkpoint { path, .. }: &Checkpoint, context: &Context) {
    let failure = std::fs::remove_file(path).err().filter(|_| path.exists());
    context.console.warn(failure.map(|cause| format!("{}: cannot remove: {cause}", path.display())));
}
