//! The checks that protein-coding sequences must pass.

use super::Dataset;
use crate::io::Text;
use crate::io::alignment::{Block, Record};
use crate::seq::{Codes, GeneticCode, UNSEEN_BASE, is_gap};
use crate::text::shorten;
use crate::{Error, Result};

/// Whether a codon's columns have both bases and gaps.
fn is_split(columns: &[u8]) -> bool {
    columns.iter().any(|&letter| is_gap(letter) != is_gap(columns[0]))
}

/// The first column, counted from 1, of a codon that is split.
pub(super) fn split_codon(record: &Record) -> Option<usize> {
    record.row.chunks(3).position(is_split).map(|codon| 3 * codon + 1)
}

/// The block with the codon completed in which each row begins or ends, unless there is none to complete. A fragment
/// of a gene is seldom cut between two codons.
pub(super) fn with_partial_codons(block: &Block) -> Option<Block> {
    let unseen = |record: &Record| {
        let first = record.row.iter().position(|&letter| !is_gap(letter))?;
        let end = record.row.iter().rposition(|&letter| !is_gap(letter))? + 1;
        let columns = [first - first % 3..first, end..end.next_multiple_of(3)];
        // If its other gaps are not of whole codons either, its columns do not give its frame.
        let mut inner = record.row.get(first.next_multiple_of(3)..end - end % 3)?.chunks(3);
        let is_in_frame = record.row.len().is_multiple_of(3) && !inner.any(is_split);
        (is_in_frame && columns.iter().any(|columns| !columns.is_empty())).then_some(columns)
    };
    if !block.records.iter().any(|record| unseen(record).is_some()) {
        return None;
    }
    let mut completed = block.clone();
    for record in &mut completed.records {
        for columns in unseen(record).into_iter().flatten() {
            record.row[columns].fill(UNSEEN_BASE);
        }
    }
    Some(completed)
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
