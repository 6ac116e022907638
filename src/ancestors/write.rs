//! A reconstruction as the text of files.

use std::fmt::Write;

use super::result::{Ancestor, Event, FamilyAncestors, Reconstruction};
use crate::io::alignment::Format;
use crate::text::table_cell;

impl Reconstruction {
    /// The ancestors' rows, after the sequences' own if `with_leaves`. Of several families, a FASTA header names the source.
    pub fn to_text(&self, format: Format, with_leaves: bool) -> String {
        let of_family = |FamilyAncestors { source, names, rows, ancestors, .. }: &FamilyAncestors| {
            let leaves = names.iter().zip(rows).filter(|_| with_leaves);
            let all = leaves.chain(ancestors.iter().map(|ancestor| (&ancestor.name, &ancestor.row)));
            let note = if self.families.len() > 1 {
                format!(" {}", source.replace(char::is_control, " "))
            } else {
                String::new()
            };
            let (headers, rows): (Vec<_>, Vec<_>) =
                all.map(|(name, row)| (format!("{name}{note}"), row.clone())).unzip();
            format.write(&headers, &rows)
        };
        self.families.iter().map(of_family).collect()
    }

    /// The named trees in Newick, with a line for each family.
    pub fn trees(&self) -> String {
        self.families.iter().map(|family| format!("{}\n", family.tree)).collect()
    }

    /// A tab-separated table with a line for each event.
    pub fn event_table(&self) -> String {
        let mut table = "family\tbranch\tkind\tstart\tend\tprobability\n".to_owned();
        for FamilyAncestors { source, events, .. } in &self.families {
            for Event { branch, kind, start, end, probability } in events {
                let _ = writeln!(
                    table,
                    "{}\t{}\t{kind}\t{start}\t{end}\t{probability:.4}",
                    table_cell(source),
                    table_cell(branch)
                );
            }
        }
        table
    }

    /// A tab-separated table with a line for each column of each ancestor: its letter, the probability that it is
    /// present, and then that of each letter.
    pub fn posterior_table(&self) -> String {
        let letters = String::from_iter(self.alphabet.chars().map(|letter| format!("\tp_{letter}")));
        let mut table = format!("family\tnode\tcolumn\tletter\tpresent{letters}\n");
        for FamilyAncestors { source, ancestors, .. } in &self.families {
            for Ancestor { name, row, present, posteriors, .. } in ancestors {
                let place = format!("{}\t{}", table_cell(source), table_cell(name));
                for (column, letter) in row.chars().enumerate() {
                    let _ = write!(table, "{place}\t{}\t{letter}\t{:.4}", column + 1, present[column]);
                    posteriors[column].iter().for_each(|probability| _ = write!(table, "\t{probability}"));
                    table.extend(
                        std::iter::repeat_n('\t', self.alphabet.len() - posteriors[column].len())
                            .chain(['\n']),
                    );
                }
            }
        }
        table
    }
}
