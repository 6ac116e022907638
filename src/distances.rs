//! Branch lengths as a table, or as a PHYLIP distance matrix.

use std::fmt::Write;

use indexmap::IndexSet;

use crate::counts::{FamilyScore, OnTree, PairScore};
use crate::{Dataset, Error, Result};

/// A tab-separated table with a line for each pair: its names, its log-likelihood, and its branch length.
pub fn table(records: &[PairScore]) -> String {
    let mut table = "ancestor\tdescendant\tlog_likelihood\ttime\ttime_source\n".to_owned();
    for PairScore { names: [ancestor, descendant], log_likelihood, time, time_source } in records {
        let [ancestor, descendant] = [ancestor, descendant].map(|name| escaped(name));
        let _ = writeln!(table, "{ancestor}\t{descendant}\t{log_likelihood}\t{time}\t{time_source}");
    }
    table
}

/// The same for families: their names and their log-likelihood, and on a tree the file, the cells filled and the recursion.
pub fn family_table(families: &[FamilyScore]) -> String {
    let on_trees = families.iter().any(|family| family.on_tree.is_some());
    let more = if on_trees { "\tfile\tcells\ttable_cells\trecursion" } else { "" };
    let mut table = format!("names\tlog_likelihood{more}\n");
    for FamilyScore { names, log_likelihood, on_tree } in families {
        let details = on_tree.as_ref().map(|OnTree { file, cells, table_cells, recursion, .. }| {
            format!("\t{}\t{cells}\t{table_cells}\t{recursion}", escaped(file))
        });
        let _ =
            writeln!(table, "{}\t{log_likelihood}{}", escaped(&names.join(",")), details.unwrap_or_default());
    }
    table
}

/// A name that no spreadsheet takes for a formula or a quotation, and no reader for a comment.
fn escaped(name: &str) -> String {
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
        for pair in data.pairs()? {
            let rows = pair.rows()?;
            cells.push([&rows.ancestor, &rows.descendant].map(|sequence| {
                let place = (sequence.file.clone(), sequence.line, sequence.name.clone());
                let (index, is_new) = sequences.insert_full(place);
                names.extend(is_new.then(|| sequence.name.clone()));
                index
            }));
        }
        let (count, pairs) = (names.len(), cells.len());
        if pairs != count * (count - 1) / 2 {
            let cause = format!(
                "a distance matrix needs every pair of the {count} sequences, but the data hold only {pairs}"
            );
            return Err(Error::data(cause).with_help("give one file of sequences, with [`pairing = all`]"));
        }
        Ok(Self { names, cells })
    }

    /// The sequences' names, in the order of the rows.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// The matrix of the times in `records`, which must come from the same data. Names are padded to ten
    /// characters, and longer ones are kept whole.
    pub fn to_phylip(&self, records: &[PairScore]) -> String {
        let mut rows = vec![vec![0.0; self.names.len()]; self.names.len()];
        for (&[a, b], record) in self.cells.iter().zip(records) {
            (rows[a][b], rows[b][a]) = (record.time, record.time);
        }
        let line = |(name, row): (&String, &Vec<f64>)| {
            let times: Vec<String> = row.iter().map(|time| format!("{time:.8}")).collect();
            format!("{name:<10} {}\n", times.join(" "))
        };
        format!("{:>5}\n{}", self.names.len(), self.names.iter().zip(&rows).map(line).collect::<String>())
    }
}
