//! The checks that protein-coding sequences must pass.

use super::Dataset;
use crate::io::Text;
use crate::io::alignment::Record;
use crate::seq::{Codes, GeneticCode, is_gap};
use crate::text::shorten;
use crate::{Error, Result};

/// The first column, counted from 1, of a codon that has both bases and gaps.
pub(super) fn split_codon(record: &Record) -> Option<usize> {
    let is_split = |columns: &[u8]| columns.iter().any(|&letter| is_gap(letter) != is_gap(columns[0]));
    record.row.chunks(3).position(is_split).map(|codon| 3 * codon + 1)
}

/// Fails unless a row is a whole gene. If its gaps are used, each must be of whole codons.
pub(super) fn require_codons(
    (record, letters): (&Record, &[u8]),
    codes: &Codes,
    uses_gaps: bool,
    text: &Text,
) -> Result<()> {
    let (fault, help) = match (codes.fault_in_gene(letters), split_codon(record).filter(|_| uses_gaps)) {
        (Some(fault), _) => (
            fault,
            "trim it to its reading frame, or check [`genetic_code`]; the model `codon` allows frameshifts",
        ),
        (None, Some(column)) => (
            format!("has a gap inside the codon at columns {column} to {}", column + 2),
            "align the genes afresh in this alphabet; the model `codon` allows such gaps",
        ),
        (None, None) => return Ok(()),
    };
    Err(text.at_line(record.line, Error::data(format!("`{}` {fault}", record.name))).with_help(help))
}

impl Dataset {
    /// Fails unless the ancestor of each pair of DNA is an intact gene.
    pub(crate) fn require_genes(&self, code: &GeneticCode) -> Result<()> {
        for ancestor in self.ancestors() {
            let ancestor = ancestor?;
            if let Some(fault) = code.fault_in(&ancestor.codes) {
                let help = "only the descendant may be broken: put the intact gene first, trim it to its reading frame, or check [`genetic_code`]";
                let error = Error::data(format!("the ancestor `{}` {fault}", ancestor.name));
                return Err(error.at(&ancestor.file, ancestor.line).with_help(help));
            }
        }
        Ok(())
    }

    /// A warning that names the sequences of DNA in the families that are not intact genes, if there are any.
    pub(crate) fn broken_genes(&self, code: &GeneticCode) -> Option<String> {
        let faults = self
            .ancestors()
            .flatten()
            .filter_map(|own| Some(format!("`{}` {}", own.name, code.fault_in(&own.codes)?)));
        let faults = Vec::from_iter(faults);
        let consequence = "a broken gene takes its reading frame from the intact ones, if there are any";
        (!faults.is_empty()).then(|| format!("{}; {consequence}", shorten(&faults.join("; "), 400)))
    }
}
