use std::path::PathBuf;

use branchhmm::data::{Grouping, ReadOptions};
use branchhmm::{Alphabet, Dataset, Result, profile};

use crate::cli::flags::{ALPHABETS, DataPaths, choice};
use crate::cli::{Context, outputs};

/// Make a profile HMM from an alignment, or at a given length
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  branchhmm profile --data family.sto --out family.ron\n  \
    branchhmm profile --data unaligned.fa --length 120 --out start.ron")]
#[command(mut_arg("named", |data| data.required_unless_present_all(["length", "alphabet"])))]
#[command(mut_arg("files", |data| data.help("An alignment, or unaligned sequences, of which one seeds the profile [default: none, and columns all alike]")))]
pub struct Flags {
    #[command(flatten)]
    data: DataPaths,
    /// The number of columns [default: those that are half full, or the median length of unaligned sequences]
    #[arg(long, short, value_name = "N")]
    length: Option<usize>,
    /// Take the data as an alignment, even if they have no gaps
    #[arg(long, requires = "data")]
    aligned: bool,
    /// Take the data as unaligned, even if they have gaps
    #[arg(long, requires = "data", conflicts_with = "aligned")]
    unaligned: bool,
    /// The residues [default: told from the data]
    #[arg(long, value_name = "NAME", value_parser = choice(ALPHABETS))]
    alphabet: Option<Alphabet>,
    /// The model's name [default: from --out, or else `profile`]
    #[arg(long, value_name = "NAME")]
    name: Option<String>,
    /// Write the model here [default: standard output]
    #[arg(long, short, value_name = "PATH")]
    out: Option<PathBuf>,
}

pub fn run(flags: Flags, context: &Context) -> Result<()> {
    let out = outputs::file(&flags.out);
    let paths = flags.data.all();
    outputs::check(out, paths.iter().copied())?;
    let stem = out.and_then(|out| out.file_stem()?.to_str());
    let name = flags.name.as_deref().or(stem).unwrap_or("profile");
    let model = match (&paths[..], &flags.alphabet, flags.length) {
        ([], Some(alphabet), Some(length)) => profile::flat(name, alphabet, length)?,
        _ => {
            let mut reading = ReadOptions::default();
            (reading.alphabet, reading.grouping, reading.seed) =
                (flags.alphabet, Grouping::Families, context.seed);
            reading.memory_limit = crate::cli::memory::default_limit();
            let data = Dataset::read(&paths, &reading)?;
            context.describe(&data, "");
            match flags.aligned || (data.is_aligned() && !flags.unaligned) {
                true => profile::from_alignment(name, &data, flags.length)?,
                false => profile::from_sequences(name, &data, flags.length)?,
            }
        }
    };
    out.iter().try_for_each(|out| model.save(out))?;
    context.say(format!("made `{name}`: {}", model.description()));
    let file = out.is_none().then(|| model.to_string());
    let json = serde_json::json!({ "name": name, "description": model.description(), "file": file });
    context.report(&json, || file.unwrap_or_default())
}
