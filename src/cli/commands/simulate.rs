use std::path::PathBuf;

use branchhmm::simulate::{Ancestor, Scenario};
use branchhmm::{Alphabet, Model, OutputFile, Result};
use clap::{ArgGroup, Args};

use crate::cli::flags::{Setting, choice, non_negative, setting, substitution_help};
use crate::cli::{ALPHABETS, Context, outputs};

/// Simulate alignments from a process, a scenario file or a model
#[derive(Args)]
#[command(group = ArgGroup::new("source").required(true).args(["scenario", "process", "model"]))]
#[command(after_help = "Examples:\n  branchhmm simulate --scenario long-indel.ron --out sims/\n  \
    branchhmm simulate --process tkf91 --set lambda=0.05 --set mu=0.06 --time 0.5 --pairs 1000 --out sims/")]
pub struct Flags {
    /// A scenario file, or the name of a built-in one
    #[arg(long, value_name = "FILE")]
    scenario: Option<PathBuf>,
    /// A process, with the settings of its built-in scenario
    #[arg(long, value_name = "NAME", value_parser = ["tkf91", "long-indel", "long-indel-mixed", "long-indel-power-law"])]
    process: Option<String>,
    /// Sample from this model instead
    #[arg(long, short, value_name = "M")]
    model: Option<PathBuf>,
    /// A folder, or a file that ends in .fa or .fasta, or for reads in .fq or .fastq [default: standard output]
    #[arg(long, short, value_name = "PATH")]
    out: Option<PathBuf>,
    /// Give a parameter a value. Repeats
    #[arg(long, value_name = "NAME=VALUE", value_parser = setting)]
    set: Vec<Setting>,
    /// The branch length, or a list such as 0.1,0.3,0.9, which the pairs take in turn
    #[arg(long, short, value_name = "T", value_delimiter = ',', value_parser = non_negative, allow_negative_numbers = true)]
    time: Vec<f64>,
    /// Simulate the leaves of this Newick tree instead of pairs
    #[arg(long, value_name = "FILE", conflicts_with = "time")]
    tree: Option<PathBuf>,
    /// Simulate reads of this FASTA file instead of pairs, as FASTQ. The default time is then 1
    #[arg(long, value_name = "FILE", conflicts_with = "tree")]
    reference: Option<PathBuf>,
    /// The number of pairs, of families on a tree, of reads, or of a Generator's sequences
    #[arg(long, visible_aliases = ["families", "reads", "sequences"], value_name = "N")]
    pairs: Option<usize>,
    /// The length of the ancestor, or of a sequence from a Generator with no END; or `equilibrium`
    #[arg(long, value_name = "N", value_parser = ancestor)]
    length: Option<Ancestor>,
    /// The residues
    #[arg(long, value_name = "NAME", value_parser = choice(ALPHABETS))]
    alphabet: Option<Alphabet>,
    /// For codons: the number of NCBI's genetic code [default: 1, the standard one]
    #[arg(long, value_name = "N")]
    genetic_code: Option<u8>,
    #[arg(long, value_name = "NAME", help = substitution_help())]
    substitution: Option<String>,
}

fn ancestor(text: &str) -> std::result::Result<Ancestor, &'static str> {
    match text {
        "equilibrium" => Ok(Ancestor::Equilibrium),
        _ => text.parse().map(Ancestor::Length).map_err(|_| "expected a whole number, or `equilibrium`"),
    }
}

fn scenario(flags: &Flags, context: &Context) -> Result<Scenario> {
    let mut scenario = match (&flags.model, &flags.process) {
        (Some(model), _) => Scenario::from_model(Model::load(model)?),
        (None, Some(name)) => Scenario::named(name)?,
        (None, None) => Scenario::load(flags.scenario.clone().unwrap_or_default())?,
    };
    flags.alphabet.iter().for_each(|alphabet| scenario.set_alphabet(alphabet.clone()));
    flags.genetic_code.iter().try_for_each(|&number| scenario.set_genetic_code(number))?;
    flags.substitution.iter().try_for_each(|choice| scenario.set_substitution(choice))?;
    flags.set.iter().try_for_each(|(name, values)| scenario.set(name, values))?;
    if !flags.time.is_empty() {
        scenario.set_times(&flags.time)?;
    } else if flags.reference.is_some() {
        scenario.set_times(&[1.0])?;
    }
    flags.tree.iter().try_for_each(|tree| scenario.set_tree(tree))?;
    flags.reference.iter().try_for_each(|reference| scenario.set_reference(reference))?;
    flags.pairs.into_iter().for_each(|count| scenario.set_count(count));
    flags.length.into_iter().for_each(|ancestor| scenario.set_ancestor(ancestor));
    context.seed.into_iter().for_each(|seed| scenario.set_seed(seed));
    Ok(scenario)
}

pub fn run(flags: Flags, context: &Context) -> Result<()> {
    let scenario = scenario(&flags, context)?;
    let out = outputs::file(&flags.out);
    let summary = scenario.summary()?;
    let mut json =
        serde_json::json!({ "summary": summary, "out": out.map(|out| out.to_string_lossy()), "fasta": null });
    context.warn(scenario.warning());
    let ends_in = |endings: [&str; 2]| {
        out.is_some_and(|path| {
            !path.is_dir() && path.extension().is_some_and(|own| endings.iter().any(|ending| own == *ending))
        })
    };
    let (is_fasta, is_fastq) =
        (ends_in(["fa", "fasta"]), ends_in(["fq", "fastq"]) && flags.reference.is_some());
    if is_fasta && flags.reference.is_some() {
        return Err(
            context.misuse("reads are written as FASTQ, so --out must end in .fq or .fastq, or be a folder")
        );
    }
    match out {
        Some(path) if is_fasta || is_fastq || OutputFile::is_stream(path) => {
            outputs::check([path], [])?;
            let mut file = OutputFile::create(path)?;
            scenario.run(|fasta| file.append(fasta))?;
            file.commit()?;
        }
        Some(folder) => scenario.write_folder(folder)?,
        None if context.json => json["fasta"] = scenario.to_fasta()?.into(),
        None => scenario.run(|fasta| context.print(fasta))?,
    }
    context.say(format!("simulated {summary}"));
    context.report(&json, String::new)
}
