//! The flags of `align` for the strategies that reconstruct ancestors.

use std::fmt::Write;
use std::path::PathBuf;

use branchhmm::align::{AncestralResidues, FamilyAlignment, Format, Options, Strategy};
use branchhmm::{OutputFile, Result};
use clap::Args;

use super::Context;
use super::flags::{choice, misuse};
use super::outputs::alignment_format;

const RESIDUES: &[(&str, &str, AncestralResidues)] = &[
    ("marginalised", "sum over them", AncestralResidues::Marginalised),
    ("sampled", "give each one letter", AncestralResidues::Sampled),
];

#[derive(Args)]
#[command(next_help_heading = "Progressive, refined and resampled")]
pub struct HistoryFlags {
    /// How ancestral residues are treated [default: marginalised]
    #[arg(long, value_name = "HOW", value_parser = choice(RESIDUES))]
    ancestral_residues: Option<AncestralResidues>,
    /// Write the ancestors' rows too, and name them in --tree-out
    #[arg(long)]
    ancestors: bool,
    /// Write the log-probability after each sweep to a tab-separated table
    #[arg(long, value_name = "FILE")]
    trace_out: Option<PathBuf>,
    /// The sweeps of resampling [default: 20, or --samples if that is more]
    #[arg(long, value_name = "N")]
    iterations: Option<u32>,
    /// Write the samples here, one after another: one for each sweep, or --samples of them
    #[arg(long, value_name = "FILE")]
    samples_out: Option<PathBuf>,
}

impl HistoryFlags {
    /// `options` must have its strategy.
    pub fn apply(&self, options: &mut Options, samples: Option<u32>, context: &Context) {
        if samples.is_some() && self.samples_out.is_none() && !context.json {
            misuse("the samples need somewhere to go: --samples-out or --json");
        }
        if options.strategy != Strategy::Resampled
            && (self.iterations.is_some() || self.samples_out.is_some())
        {
            misuse("--iterations and --samples-out go only with `--strategy resampled`");
        }
        if options.strategy == Strategy::Consistency
            && (self.ancestral_residues.is_some() || self.ancestors || self.trace_out.is_some())
        {
            misuse("ancestors and traces need `--strategy progressive`, `refined` or `resampled`");
        }
        let [sweeps, samples] = [self.iterations, samples].map(|own| own.map(|own| own as usize));
        options.ancestral_residues = self.ancestral_residues.unwrap_or_default();
        options.sweeps = sweeps.unwrap_or(options.sweeps.max(samples.unwrap_or(0)));
        options.samples = samples.or(self.samples_out.as_ref().map(|_| options.sweeps)).unwrap_or(0);
    }

    pub fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        self.trace_out.iter().chain(&self.samples_out)
    }

    pub fn to_text(&self, alignment: &FamilyAlignment, format: Format) -> String {
        match alignment.history.as_ref().filter(|_| self.ancestors) {
            Some(history) => history.to_text(format, true),
            None => alignment.to_text(format),
        }
    }

    pub fn tree<'a>(&self, alignment: &'a FamilyAlignment) -> &'a str {
        alignment.history.as_ref().filter(|_| self.ancestors).map_or(&alignment.tree, |history| &history.tree)
    }

    /// Writes the trace and the samples.
    pub fn write(&self, alignments: &[FamilyAlignment], context: &Context) -> Result<()> {
        if let [FamilyAlignment { history: Some(history), rows, .. }] = alignments {
            context.console.say(format_args!(
                "{} columns, log-probability {:.4}",
                rows[0].len(),
                history.log_probability
            ));
        }
        if let Some(path) = &self.trace_out {
            let mut table = "family\tsweep\tlog_probability\n".to_owned();
            for (family, alignment) in alignments.iter().enumerate() {
                for (sweep, value) in alignment.trace.iter().enumerate() {
                    let _ = writeln!(table, "{}\t{sweep}\t{value}", family + 1);
                }
            }
            OutputFile::write(path, &table)?;
        }
        self.samples_out.iter().try_for_each(|path| {
            let format = alignment_format(path, context);
            let samples = alignments.iter().flat_map(|alignment| &alignment.samples);
            OutputFile::write(
                path,
                &samples.map(|own| own.to_text(format, self.ancestors)).collect::<String>(),
            )
        })
    }
}
