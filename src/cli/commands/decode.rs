use std::path::PathBuf;

use branchhmm::data::ReadOptions;
use branchhmm::decode::{Decoded, Decoder, Options, Rule};
use branchhmm::{Alphabet, Dataset, Model, OutputFile, Result};
use clap::{Args, value_parser};

use crate::cli::flags::{ALPHABETS, Choices, DataPaths, LabelFlags, Setting, choice, gibibytes, setting};
use crate::cli::{Context, outputs};

const RULES: Choices<Rule> = &[
    ("viterbi", "the most probable path", Rule::Viterbi),
    ("posterior", "each residue's most probable group", Rule::Posterior),
];

/// Find which states wrote single sequences: paths, intervals and posteriors
#[derive(Args)]
#[command(after_help = "Example:\n  \
    branchhmm decode --model cpg --data chromosome.fa --group island --bed islands.bed --bedgraph islands.bedgraph")]
pub struct Flags {
    /// A Generator of one sequence: a file, or the name of a built-in model
    #[arg(long, short, value_name = "M")]
    model: PathBuf,
    /// Report only this group, or this state if it is in none. Repeats [default: all]
    #[arg(long, short, value_name = "NAME")]
    group: Vec<String>,
    /// How intervals are chosen
    #[arg(long, value_name = "HOW", value_parser = choice(RULES), default_value = "viterbi")]
    decoding: Rule,
    /// Write each group's intervals as BED. Each FILE may be `-` [default: standard output, if no file is named]
    #[arg(long, short = 'o', visible_alias = "out", value_name = "FILE")]
    bed: Option<PathBuf>,
    /// Write each group's posterior probability as a bedGraph track
    #[arg(long, value_name = "FILE")]
    bedgraph: Option<PathBuf>,
    /// Write the posterior probabilities as a table, with a row for each residue
    #[arg(long, value_name = "FILE")]
    posteriors: Option<PathBuf>,
    /// Write each Viterbi path, state by state, with its log-probability
    #[arg(long, value_name = "FILE")]
    paths: Option<PathBuf>,
    /// The decimal places of probabilities in files
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = value_parser!(u8).range(1..=15))]
    digits: u8,
    #[command(flatten)]
    data: SequenceFlags,
}

#[derive(Args)]
#[command(next_help_heading = "Data")]
struct SequenceFlags {
    #[command(flatten)]
    data: DataPaths,
    #[command(flatten)]
    labels: LabelFlags,
    /// Give a parameter a value; a distribution takes a list. Repeats
    #[arg(long, value_name = "NAME=VALUE", value_parser = setting)]
    set: Vec<Setting>,
    /// For a model that names none [default: told from the data]
    #[arg(long, value_name = "NAME", value_parser = choice(ALPHABETS))]
    alphabet: Option<Alphabet>,
    /// The memory that the data may take, in GiB [default: 8, or less if the system allows less]
    #[arg(long, value_name = "GIB", value_parser = gibibytes)]
    memory_limit: Option<usize>,
}

#[derive(serde::Serialize)]
struct Report {
    log_likelihood: f64,
    records: Vec<Decoded>,
}

type Writer<'a> = fn(&Decoder<'a>, &mut dyn FnMut(&str) -> Result<()>) -> Result<()>;

pub fn run(flags: Flags, context: &Context) -> Result<()> {
    let named = [&flags.bed, &flags.bedgraph, &flags.posteriors, &flags.paths];
    let is_printed = |path: &PathBuf| path.as_os_str() == "-";
    let (printed, files): (Vec<_>, Vec<_>) = named.into_iter().flatten().partition(|path| is_printed(path));
    if printed.len() + usize::from(context.json) > 1 {
        return Err(context.misuse("only one result can go to standard output"));
    }
    let SequenceFlags { data: paths, labels, set, alphabet, memory_limit } = flags.data;
    let paths = paths.all();
    outputs::check(files, paths.iter().copied().chain(&labels.labels).chain([&flags.model]))?;
    let model = Model::load(&flags.model)?;
    Decoder::check(&model)?;

    let mut reading = ReadOptions::for_model(&model);
    (reading.alphabet, reading.seed) = (alphabet.or(reading.alphabet), context.seed);
    reading.memory_limit = memory_limit.unwrap_or_else(crate::cli::memory::default_limit);
    let mut data = Dataset::read(&paths, &reading)?;
    context.describe(&data, "");
    labels.apply(&mut data, context)?;
    let mut model = model.with_alphabet(data.alphabet())?;
    set.iter().try_for_each(|(name, values)| model.set(name, values))?;
    let mut options = Options::default();
    (options.groups, options.rule, options.digits) = (flags.group, flags.decoding, flags.digits.into());
    options.memory_limit = reading.memory_limit;
    let decoder = Decoder::new(&model, &data, &options)?;

    let records = context.json.then(|| decoder.decode()).transpose()?;
    let writers: [Writer<'_>; 4] =
        [Decoder::write_bed, Decoder::write_bedgraph, Decoder::write_posteriors, Decoder::write_paths];
    let mut drafts = Vec::new();
    for (path, write) in named.into_iter().zip(writers) {
        match path {
            Some(path) if is_printed(path) => write(&decoder, &mut |text| context.print(text))?,
            Some(path) => {
                let mut file = OutputFile::create(path)?;
                write(&decoder, &mut |text| file.append(text))?;
                drafts.push(file);
            }
            None => {}
        }
    }
    drafts.into_iter().try_for_each(OutputFile::commit)?;
    match records {
        Some(records) => {
            let log_likelihood = records.iter().map(|record| record.log_likelihood).sum();
            context.report(&Report { log_likelihood, records }, String::new)
        }
        None if named.iter().all(|path| path.is_none()) => decoder.write_bed(&mut |text| context.print(text)),
        None => Ok(()),
    }
}
