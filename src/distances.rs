//! Branch lengths as a table, or as a PHYLIP distance matrix.

use std::fmt::Write;

use indexmap::IndexSet;

use crate::counts::{FamilyScore, OnTree, PairScore};
use crate::io::alignment::distinct_names;
use crate::likelihood::substitutions_per_unit;
use crate::text::table_cell;
use crate::{Dataset, Error, Model, Result};

/// The bytes that PHYLIP's programs take for a name.
const NAME_WIDTH: usize = 10;

/// The substitutions for each site in one unit of a Branch model's time, if they have a rate. Under F81 that is less than
/// its `s`, which also counts the changes of a residue to itself.
pub fn unit(model: &Model) -> Option<f64> {
    let model = model.compile_for_any().ok().filter(|model| model.generator.is_none())?;
    substitutions_per_unit(&model.at(&model.values).ok()?)
}

/// A tab-separated table with a line for each pair: its names, its log-likelihood, and its branch length.
pub fn table(records: &[PairScore]) -> String {
    let mut table = "ancestor\tdescendant\tlog_likelihood\ttime\ttime_source\n".to_owned();
    for PairScore { names: [ancestor, descendant], log_likelihood, time, time_source, .. } in records {
        let [ancestor, descendant] = [ancestor, descendant].map(|name| table_cell(name));
        let _ = writeln!(table, "{ancestor}\t{descendant}\t{log_likelihood}\t{time}\t{time_source}");
    }
    table
}

/// The same for families: their names and their log-likelihood. On a tree there is also the file, and either the cells
/// filled and the recursion, or the Monte Carlo error.
pub fn family_table(families: &[FamilyScore]) -> String {
    let on_trees = families.iter().any(|family| family.on_tree.is_some());
    let more = match families.iter().any(|family| family.monte_carlo_error.is_some()) {
        true => "\tfile\tmonte_carlo_error",
        false if on_trees => "\tfile\tcells\ttable_cells\trecursion",
        false => "",
    };
    let mut table = format!("names\tlog_likelihood{more}\n");
    for FamilyScore { names, log_likelihood, monte_carlo_error, on_tree } in families {
        let details =
            on_tree.as_ref().map(
                |OnTree { file, cells, table_cells, recursion, .. }| match monte_carlo_error {
                    Some(error) => format!("\t{}\t{error}", table_cell(file)),
                    None => format!("\t{}\t{cells}\t{table_cells}\t{recursion}", table_cell(file)),
                },
            );
        let _ = writeln!(
            table,
            "{}\t{log_likelihood}{}",
            table_cell(&names.join(",")),
            details.unwrap_or_default()
        );
    }
    table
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

    /// The names in the file. They differ, and lack the marks that a tree built from the matrix could not hold.
    fn written_names(&self) -> Vec<String> {
        let is_mark = |letter| "()[]:;,'\"".contains(letter);
        distinct_names(&Vec::from_iter(self.names.iter().map(|name| name.replace(is_mark, "_"))))
    }

    /// What other programs will find in the names that [`Self::to_phylip`] writes.
    pub fn warnings(&self) -> Vec<String> {
        let written = self.written_names();
        let changed = self.names.iter().zip(&written).find(|(old, new)| old != new).map(|(old, new)| {
            format!("names in the distance matrix must differ and have no brackets or punctuation, so `{old}` is `{new}` there")
        });
        let long = written.iter().find(|name| name.len() > NAME_WIDTH).map(|name| {
            format!("`{name}` has more than ten characters, so the distance matrix is relaxed PHYLIP, which PHYLIP's own programs cannot read")
        });
        changed.into_iter().chain(long).collect()
    }

    /// The matrix of the distances in `records`, which must come from the same data. They are in substitutions for each
    /// site. Names are padded to ten bytes, and longer ones are kept whole.
    pub fn to_phylip(&self, records: &[PairScore]) -> String {
        let mut rows = vec![vec![0.0; self.names.len()]; self.names.len()];
        for (&[a, b], record) in self.cells.iter().zip(records) {
            rows[a][b] = record.distance.unwrap_or(record.time);
            rows[b][a] = rows[a][b];
        }
        let line = |(name, row): (&String, &Vec<f64>)| {
            let times: Vec<String> = row.iter().map(|time| format!("{time:.8}")).collect();
            format!("{name}{} {}\n", " ".repeat(NAME_WIDTH.saturating_sub(name.len())), times.join(" "))
        };
        format!(
            "{:>5}\n{}",
            self.names.len(),
            self.written_names().iter().zip(&rows).map(line).collect::<String>()
        )
    }
}
