use std::path::PathBuf;

use branchhmm::Result;
use branchhmm::counts::Manifest;

use crate::cli::flags::Inputs;
use crate::cli::{Context, outputs};

/// List the data, so that `train --counts` can check its shards
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  branchhmm manifest --model affine --data part1.fa part2.fa --out data.manifest"
)]
pub struct Flags {
    #[command(flatten)]
    inputs: Inputs,
    /// Where to save the manifest
    #[arg(long, short, value_name = "PATH")]
    out: PathBuf,
}

pub fn run(Flags { inputs, out }: Flags, context: &Context) -> Result<()> {
    outputs::check([&out], inputs.paths())?;
    let manifest = Manifest::new(&inputs.load(Default::default(), context)?.1)?;
    manifest.save(&out)?;
    context.say(format!("saved {}, which lists {} records", out.display(), manifest.records()));
    context.report(&manifest, String::new)
}
