//! Branch lengths as a table, or as a PHYLIP distance matrix.

use std::fmt::Write;

use indexmap::IndexSet;

use crate::counts::{FamilyScore, PairScore};
use crate::{Dataset, Error, Result};

/// A tab-separated table with a line for each pair: its names, its log-likelihood, and its branch length.
pub fn table(records: &[PairScore]) -> String {
    let mut table = "ancestor\tdescendant\tlog_likelihood\ttime\ttime_source\n".to_owned();
    for PairScore { names: [ancestor, descendant], log_likelihood, time, time_source } in records {
        let [ancestor, descendant] = [ancestor, descendant].map(|name| as_text(name));
        let _ = writeln!(table, "{ancestor}\t{descendant}\t{log_likelihood}\t{time}\t{time_source}");
    }
    table
}

/// The same for families: their names and their log-likelihood, and on a tree the file, the cells filled and the recursion.
pub fn family_table(families: &[FamilyScore]) -> String {
    let on_trees = families.iter().any(|family| family.on_tree.is_some());
    let mut table = format!(
        "names\tlog_likelihood{}\n",
        if on_trees { "\tfile\tcells\ttable_cells\trecursion" } else { "" }
    );
    for FamilyScore { names, log_likelihood, on_tree } in families {
        let work = on_tree.as_ref().map(|own| {
            format!("\t{}\t{}\t{}\t{}", as_text(&own.file), own.cells, own.table_cells, own.recursion)
        });
        let _ =
            writeln!(table, "{}\t{log_likelihood}{}", as_text(&names.join(",")), work.unwrap_or_default());
    }
    table
}

/// A name that no spreadsheet takes for a formula or a quotation, and no reader for a comment.
fn as_text(name: &str) -> String {
    let mark = if name.starts_with(['=', '+', '-', '@', '"', '#']) { "'" } else { "" };
    format!("{mark}{}", name.replace(char::is_control, "_"))
}

/// Where each pair of a data set goes in a square matrix over its sequences.
#[derive(Debug, Clone)]
pub struct Matrix {
    names: Vec<String>,
    cells: Vec<[usize; 2]>,
}

impl Matrix {
    /// Fails unless the data pair every sequence with every other.
    pub fn new(data: &Dataset) -> Result<Self> {
        let (mut sequences, mut names, mut cells) = (IndexSet::new(), Vec::new(), Vec::new());
        for pair in data.pairs().unwrap_or_default() {
            let rows = pair.rows()?;
            cells.push([&rows.ancestor, &rows.descendant].map(|sequence| {
                let place = (sequence.file.clone(), sequence.line, sequence.name.clone());
                let (index, is_new) = sequences.insert_full(place);
                names.extend(is_new.then(|| sequence.name.clone()));
                index
            }));
        }
        if cells.len() != names.len() * (names.len() - 1) / 2 {
            let cause = format!(
                "a distance matrix needs every pair of the {} sequences, but the data hold only {}",
                names.len(),
                cells.len()
            );
            return Err(Error::data(cause).with_help("give one file of sequences, with [`pairing = all`]"));
        }
        Ok(Self { names, cells })
    }

    /// The matrix of the times in `records`, which must come from the same data. Names are padded to ten
    /// characters, and longer ones are kept whole.
    pub fn to_phylip(&self, records: &[PairScore]) -> String {
        let mut rows = vec![vec![0.0; self.names.len()]; self.names.len()];
        for (&[a, b], record) in self.cells.iter().zip(records) {
            (rows[a][b], rows[b][a]) = (record.time, record.time);
        }
        let line = |(name, row): (&String, &Vec<f64>)| {
            format!(
                "{name:<10} {}\n",
                row.iter().map(|time| format!("{time:.8}")).collect::<Vec<_>>().join(" ")
            )
        };
        format!("{:>5}\n{}", self.names.len(), self.names.iter().zip(&rows).map(line).collect::<String>())
    }
}
