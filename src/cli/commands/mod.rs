//! Each command has a `Flags` struct, whose comments are its help, and a `run` that calls the library and prints.

mod align;
mod ancestors;
mod check;
mod compare;
mod completions;
mod counts;
mod decode;
mod discover;
mod ehmm;
mod export;
mod manifest;
mod models;
mod profile;
mod score;
mod simulate;
mod train;

/// Defines the subcommands and runs them, from one list of variants and their modules.
macro_rules! commands {
    ($($variant:ident: $module:ident,)*) => {
        #[derive(clap::Subcommand)]
        pub enum Command {
            $($variant($module::Flags),)*
        }

        impl Command {
            pub fn run(self, context: &super::Context) -> branchhmm::Result<()> {
                match self {
                    $(Self::$variant(flags) => $module::run(flags, context),)*
                }
            }
        }
    };
}

commands! {
    Simulate: simulate,
    Train: train,
    Score: score,
    Counts: counts,
    Manifest: manifest,
    Compare: compare,
    Discover: discover,
    Align: align,
    Ancestors: ancestors,
    Decode: decode,
    Profile: profile,
    Ehmm: ehmm,
    Check: check,
    Models: models,
    Export: export,
    Completions: completions,
}
