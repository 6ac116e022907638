use branchhmm::Result;
use clap_complete::Shell;

use crate::cli::Context;

/// Print a script that completes commands and flags in a shell
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  branchhmm completions bash > ~/.local/share/bash-completion/completions/branchhmm"
)]
pub struct Flags {
    /// The shell
    shell: Shell,
}

pub fn run(flags: Flags, context: &Context) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(flags.shell, &mut (context.definition)(), "branchhmm", &mut script);
    let script = String::from_utf8_lossy(&script);
    context.report(&serde_json::json!({ "script": script }), || script.into_owned())
}
