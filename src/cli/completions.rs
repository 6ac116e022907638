use branchhmm::Result;
use clap::{Args, CommandFactory};
use clap_complete::Shell;

use super::{Cli, Context};

#[derive(Args)]
#[command(
    after_help = "Example:\n  branchhmm completions bash > ~/.local/share/bash-completion/completions/branchhmm"
)]
pub struct Flags {
    /// The shell
    shell: Shell,
}

pub fn run(flags: Flags, context: &Context) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(flags.shell, &mut Cli::command(), "branchhmm", &mut script);
    let script = String::from_utf8_lossy(&script).into_owned();
    context.report(&serde_json::json!({ "script": script }), || script.clone())
}
