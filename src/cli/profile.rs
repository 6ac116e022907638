//! The `profile` command, and what `align` does with a profile.

use std::path::PathBuf;

use branchhmm::align::{Decoding, Format};
use branchhmm::data::{Grouping, ReadOptions};
use branchhmm::decode::{self, Rule};
use branchhmm::{Alphabet, Dataset, Error, Model, OutputFile, Result, profile};
use clap::Args;

use super::Context;
use super::flags::{ALPHABETS, Setup, choice};
use super::outputs::claim;

#[derive(Args)]
#[command(after_help = "Examples:\n  branchhmm profile --data family.sto --out family.ron\n  \
    branchhmm profile --data unaligned.fa --length 120 --out start.ron")]
pub struct Flags {
    /// An alignment, or unaligned sequences, of which one seeds the profile [default: none, and columns all alike]
    #[arg(long, short, value_name = "D", num_args = 1.., required_unless_present_all = ["length", "alphabet"])]
    data: Vec<PathBuf>,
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

#[derive(serde::Serialize)]
struct Report<'a> {
    name: &'a str,
    description: &'a str,
    /// The model's file, when there is no `out` to hold it.
    file: Option<String>,
}

pub fn run(flags: Flags, context: &Context) -> Result<()> {
    let out = flags.out.as_ref().filter(|out| out.as_os_str() != "-");
    claim(out, &flags.data)?;
    let stem = out.and_then(|out| out.file_stem()?.to_str());
    let name = flags.name.as_deref().or(stem).unwrap_or("profile");
    let model = match (&flags.data[..], &flags.alphabet, flags.length) {
        ([], Some(alphabet), Some(length)) => profile::flat(name, alphabet, length)?,
        _ => {
            let mut reading = ReadOptions::default();
            (reading.alphabet, reading.grouping, reading.seed) =
                (flags.alphabet.clone(), Grouping::Families, context.seed);
            let data = Dataset::read(&flags.data, &reading)?;
            context.console.say(format_args!("read {}", data.summary()));
            context.console.warn(data.warnings());
            match flags.aligned || (data.is_aligned() && !flags.unaligned) {
                true => profile::from_alignment(name, &data, flags.length)?,
                false => profile::from_sequences(name, &data, flags.length)?,
            }
        }
    };
    out.iter().try_for_each(|out| model.save(out))?;
    context.console.say(format_args!("made `{name}`: {}", model.description()));
    let report =
        Report { name, description: model.description(), file: out.is_none().then(|| model.to_string()) };
    context.report(&report, || report.file.clone().unwrap_or_default())
}

/// Aligns each sequence to the profile `model`, and writes them all as one alignment.
pub fn align(
    model: &Model,
    setup: &Setup,
    decoding: Decoding,
    (out, format): (Option<&PathBuf>, Format),
    context: &Context,
) -> Result<()> {
    profile::check(model)?;
    let (mut options, likelihood) = (decode::Options::default(), setup.data.likelihood());
    options.memory_limit = likelihood.memory_limit;
    options.rule = match decoding {
        Decoding::MaximumAccuracy => Rule::Posterior,
        Decoding::Viterbi => Rule::Viterbi,
        _ => {
            return Err(
                Error::new("alignments to a profile are not sampled").with_help("use `mea` or `viterbi`")
            );
        }
    };
    let data = setup.read(Some(model), ReadOptions::for_model(model), &likelihood, context)?;
    let alignments = [profile::align(&setup.bind(model, &data)?, &data, &options)?];
    let text = || alignments[0].to_text(format);
    out.iter().try_for_each(|out| OutputFile::write(out, &text()))?;
    context.report(&serde_json::json!({ "alignments": alignments }), || {
        if out.is_some() { String::new() } else { text() }
    })
}
