//! Writes alignments.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use indexmap::IndexSet;

use super::fasta;

const CLUSTAL_COLUMNS: usize = 60;

/// A format that alignments can be written in.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// Gapped FASTA. Only this one keeps what follows the name in a header.
    #[default]
    Fasta,
    /// Stockholm 1.0.
    Stockholm,
    /// Clustal.
    Clustal,
    /// Sequential PHYLIP, which is strict if the names fit in ten characters, and relaxed if not.
    Phylip,
    /// FASTA in which lower case marks insertions. Rows that have no insert columns are written in capitals.
    A2m,
}

impl Format {
    /// The format that a file's ending suggests, or else FASTA.
    ///
    /// ```
    /// use branchhmm::align::Format;
    ///
    /// assert_eq!(Format::for_path("family.sto".as_ref()), Format::Stockholm);
    /// assert_eq!(Format::for_path("family.txt".as_ref()), Format::Fasta);
    /// ```
    pub fn for_path(path: &Path) -> Self {
        Self::named_by(path).unwrap_or_default()
    }

    /// The format that a file's ending names, if it names one.
    pub fn named_by(path: &Path) -> Option<Self> {
        match &*path.extension()?.to_string_lossy().to_lowercase() {
            "fa" | "fas" | "fasta" | "fna" | "faa" | "afa" | "mfa" => Some(Self::Fasta),
            "a2m" => Some(Self::A2m),
            "sto" | "stk" | "sth" | "stockholm" => Some(Self::Stockholm),
            "aln" | "clw" | "clustal" => Some(Self::Clustal),
            "phy" | "phylip" => Some(Self::Phylip),
            _ => None,
        }
    }

    /// One alignment, from its headers and its rows, which are ASCII and equally long.
    pub(crate) fn write(self, headers: &[String], rows: &[String]) -> String {
        let names = distinct_names(headers);
        let longest = names.iter().map(|name| name.chars().count()).max().unwrap_or(0);
        let columns = rows.first().map_or(0, String::len);
        let paragraph = |range: std::ops::Range<usize>, width: usize| -> String {
            let line = |(name, row): (_, &String)| format!("{name:<width$} {}\n", &row[range.clone()]);
            names.iter().zip(rows).map(line).collect()
        };
        match self {
            Self::Fasta => {
                let mut out = String::new();
                headers.iter().zip(rows).for_each(|(header, row)| fasta::write(&mut out, header, row));
                out
            }
            Self::A2m => {
                Self::Fasta.write(headers, &Vec::from_iter(rows.iter().map(|row| row.to_uppercase())))
            }
            Self::Stockholm => stockholm(names.iter().zip(rows)),
            // PAML needs two spaces after a name.
            Self::Phylip => {
                format!("{} {columns}\n{}", rows.len(), paragraph(0..columns, (longest + 1).max(10)))
            }
            Self::Clustal => {
                let mark = |column: usize| {
                    let first = rows[0].as_bytes()[column];
                    let is_same = |row: &String| row.as_bytes()[column].eq_ignore_ascii_case(&first);
                    if first != b'-' && rows.iter().all(is_same) { '*' } else { ' ' }
                };
                let mut out = "CLUSTAL multiple sequence alignment by branchhmm\n\n".to_owned();
                for start in (0..columns).step_by(CLUSTAL_COLUMNS) {
                    let (range, width) = (start..columns.min(start + CLUSTAL_COLUMNS), longest.max(10) + 5);
                    let marks: String = range.clone().map(mark).collect();
                    out += &format!("\n{}{:width$} {marks}\n", paragraph(range, width), "");
                }
                out
            }
        }
    }
}

/// Stockholm with a probability for each residue and each column, as HMMER writes them: the nearest tenth,
/// with `*` for 1.
pub(crate) fn stockholm_with_confidence(
    headers: &[String],
    rows: &[String],
    residues: &[Vec<f32>],
    columns: &[f32],
) -> String {
    let tenth = |probability: &f32| char::from_digit((10.0 * probability).round() as u32, 10).unwrap_or('*');
    let mut lines = Vec::new();
    for ((name, row), probabilities) in distinct_names(headers).into_iter().zip(rows).zip(residues) {
        let mut tenths = probabilities.iter().map(tenth);
        let marks = row.chars().filter_map(|letter| if letter == '-' { Some('.') } else { tenths.next() });
        lines.extend([(name.clone(), row.clone()), (format!("#=GR {name} PP"), marks.collect())]);
    }
    lines.push(("#=GC PP_cons".to_owned(), columns.iter().map(tenth).collect()));
    stockholm(lines.iter().map(|(label, row)| (label, row)))
}

fn stockholm<'a>(lines: impl Iterator<Item = (&'a String, &'a String)> + Clone) -> String {
    let width = lines.clone().map(|(label, _)| label.chars().count()).max().unwrap_or(0);
    let body: String = lines.map(|(label, row)| format!("{label:<width$} {row}\n")).collect();
    format!("# STOCKHOLM 1.0\n\n{body}//\n")
}

/// Each header's first word, changed where other programs would merge two rows or take one for markup.
///
/// Where different headers share their first word, as `strain 3` and `strain 4` do, the name is the whole header.
pub(crate) fn distinct_names(headers: &[String]) -> Vec<String> {
    let first_word = |header: &'_ str| header.split_whitespace().next().unwrap_or("unnamed").to_owned();
    let whole = |header: &str| Vec::from_iter(header.split_whitespace()).join("_");
    let mut spellings: HashMap<String, HashSet<String>> = HashMap::new();
    for header in headers {
        spellings.entry(first_word(header)).or_default().insert(whole(header));
    }
    let wanted = |header: &String| {
        let word = first_word(header);
        let name = if spellings[&word].len() > 1 && !header.trim().is_empty() { whole(header) } else { word };
        if name.starts_with(['#', '/', '>']) { format!("_{name}") } else { name }
    };
    let wanted = Vec::from_iter(headers.iter().map(wanted));
    let given: HashSet<&String> = wanted.iter().chain(spellings.values().flatten()).collect();
    let (mut names, mut next_numbers) = (IndexSet::new(), HashMap::new());
    for name in &wanted {
        let numbers = next_numbers.entry(name).or_insert(2usize..);
        // A bare number could give one strain the name of another.
        let numbered =
            numbers.map(|number| format!("{name}_copy{number}")).filter(|name| !given.contains(name));
        names.extend(std::iter::once(name.clone()).chain(numbered).find(|name| !names.contains(name)));
    }
    names.into_iter().collect()
}

#[test]
fn no_row_gets_a_name_that_could_be_another_rows() {
    let headers = ["strain 4", "strain 3", "x", "x", "x copy2", "y a gene"].map(str::to_owned);
    assert_eq!(distinct_names(&headers), ["strain_4", "strain_3", "x", "x_copy3", "x_copy2", "y"]);
}
