//! The flags for a checkpoint, which `train` and `discover` share.

use std::path::{Path, PathBuf};
use std::time::Duration;

use branchhmm::fit::Checkpoint;
use branchhmm::{Error, OutputFile, Result};
use clap::Args;

use super::non_negative;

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

pub fn seconds(text: &str) -> std::result::Result<Duration, &'static str> {
    non_negative(text).map(|seconds| Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}

impl ResumeFlags {
    /// There is no checkpoint if the model goes to no ordinary file, and none was named.
    pub fn checkpoint(&self, out: Option<&Path>) -> Result<Option<Checkpoint>> {
        let path = self.checkpoint.clone().or(out.map(|out| out.with_added_extension("checkpoint")));
        let Some(path) =
            path.filter(|_| !self.checkpoint.as_deref().or(out).is_some_and(OutputFile::is_stream))
        else {
            let is_wanted = self.resume || self.checkpoint.is_some() || self.checkpoint_every.is_some();
            let error =
                Error::new("a checkpoint needs an ordinary file").with_help("name one with `--checkpoint`");
            return if is_wanted { Err(error) } else { Ok(None) };
        };
        let mut checkpoint = Checkpoint::new(path);
        checkpoint.resume = self.resume;
        checkpoint.interval = self.checkpoint_every.unwrap_or(checkpoint.interval);
        Ok(Some(checkpoint))
    }
}
