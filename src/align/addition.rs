//! Adds sequences, or a second alignment, to an alignment whose columns stay as they are.

use serde::Serialize;

use super::comparison::Comparer;
use super::heaviest_chain::{Gain, heaviest_chain};
use super::msa::Msa;
use super::placement::{Addition, place};
use super::{Format, Options, Progress};
use crate::counts::AlignmentMode;
use crate::data::Family;
use crate::seq::{Column, Spelling};
use crate::sort::StableSort;
use crate::text::counted;
use crate::{Dataset, Error, Model, Result};

/// An alignment with new rows.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct ExtendedAlignment {
    /// Of the old rows, and then of the new ones.
    pub names: Vec<String>,
    /// The input's letters, with `-` for gaps.
    pub rows: Vec<String>,
    /// Where each of the old alignment's columns now is, counted from 0.
    pub old_columns: Vec<usize>,
    /// Whether the new rows were an alignment, which was kept too.
    pub merged: bool,
    /// For each row: the positions of the letters that [`Options::keep_length`] dropped, counted from 0.
    pub dropped: Vec<Vec<usize>>,
    /// What the user should know.
    pub warnings: Vec<String>,
    /// The sequences' whole header lines.
    #[serde(skip)]
    pub headers: Vec<String>,
}

impl ExtendedAlignment {
    /// The alignment as a file's text.
    pub fn to_text(&self, format: Format) -> String {
        format.write(&self.headers, &self.rows)
    }
}

/// Adds `new` to the one alignment in `old`. Both must have been read as [families](crate::data::Grouping::Families).
///
/// If `new` is one alignment too, the two are merged, unless the options say to [ignore](AlignmentMode::Ignore) its gaps.
/// Otherwise each of its sequences is placed by itself, and may be a fragment.
///
/// ```
/// use branchhmm::align::{Options, add_to_alignment};
/// use branchhmm::data::{Grouping, ReadOptions};
/// use branchhmm::{Dataset, Model};
///
/// let mut reading = ReadOptions::default();
/// reading.grouping = Grouping::Families;
/// let old = Dataset::from_text(">a\nMKWVC-HDEF\n>b\nMKWVCPHDEF\n", &reading)?;
/// let new = Dataset::from_text(">c\nWICHDE\n", &reading)?;
/// let all = add_to_alignment(&Model::load("protein")?, &old, &new, &Options::default(), &|_| {})?;
/// assert_eq!(all.rows[2], "--WIC-HDE-");
/// # Ok::<(), branchhmm::Error>(())
/// ```
pub fn add_to_alignment(
    model: &Model,
    old: &Dataset,
    new: &Dataset,
    options: &Options,
    progress: &(dyn Fn(Progress) + Sync),
) -> Result<ExtendedAlignment> {
    let (first, others) = (only_family(old)?, new.families()?);
    if old.alphabet() != new.alphabet() {
        let cause =
            format!("the alignment is {}, but the new sequences are {}", old.alphabet(), new.alphabet());
        return Err(others[0].at(Error::data(cause)));
    }
    let msa = given_alignment(first, 0)?;
    let (old_rows, old_width) = (msa.rows.len(), msa.width);
    let sequences =
        Vec::from_iter([first].into_iter().chain(others).flat_map(|family| family.sequences.clone()));
    let likelihood = options.likelihood_options();
    let model = model.compile(old.alphabet(), false)?;
    let evaluator = model.at(&model.values)?;
    let comparer = Comparer::new(&evaluator, old, &likelihood, progress)?;

    let mut warnings = Vec::new();
    let has_gaps = new.is_aligned() && options.likelihood.alignment != Some(AlignmentMode::Ignore);
    let merged = has_gaps && matches!(others, [only] if only.sequences.len() > 1 && only.columns.is_some());
    let (msa, old_columns) = if merged {
        let groups = [msa, given_alignment(&others[0], old_rows)?];
        let [above, below] = comparer.profiler.of_groups(&groups, &sequences);
        let matches = comparer.profiler.compare(&above, &below).map_err(|error| first.at(error))?;
        let gains: Vec<Gain> =
            matches.iter().map(|pair| (pair.ancestor, pair.descendant, pair.probability)).collect();
        let columns = heaviest_chain(&gains, old_width, groups[1].width);
        let columns = comparer.across_masks(columns, &groups, &sequences);
        (
            Msa::joined(groups, &columns),
            (0..columns.len()).filter(|&at| columns[at] != Column::Insert).collect(),
        )
    } else {
        if has_gaps && sequences.len() > old_rows + 1 {
            warnings.push(
                "the new sequences have gaps but are not one alignment, so each is placed by itself"
                    .to_owned(),
            );
        }
        // Each is placed on those before it, so their order must not be the file's.
        let mut order = Vec::from_iter(old_rows..sequences.len());
        order.order_by_key(|&row| (&sequences[row].name, &sequences[row].codes));
        let grown = place(&comparer, &sequences, msa, &order)?;
        let is_doubtful = |added: &Addition| {
            let residues = sequences[added.sequence].codes.iter().zip(&added.confidence);
            let known = residues.filter(|(code, _)| !model.codes.is_wildcard(**code));
            known.map(|(_, confidence)| confidence - 0.5).sum::<f32>() < 0.0
        };
        let doubtful =
            Vec::from_iter(grown.additions.iter().filter(|added| is_doubtful(added) || added.is_unmatched));
        warnings.extend(doubtful.iter().map(|added| added.sequence).min().map(|first| {
            let (count, name) = (counted(doubtful.len(), "sequence"), &sequences[first].name);
            format!(
                "{count} fitted poorly, and may be unrelated or from the other strand: the first is `{name}`"
            )
        }));
        (grown.msa, grown.old_columns)
    };
    if model.codes.reading_frame().is_some() {
        warnings.push("genes are added base by base, so their gaps may split codons: an alphabet of codons keeps them whole".to_owned());
    }

    let spelling = Spelling::new(&model.alphabet);
    let letters_in = |places: &[usize]| -> Vec<usize> {
        places.iter().flat_map(|place| place * spelling.span..(place + 1) * spelling.span).collect()
    };
    let (mut rows, mut dropped) = (Vec::new(), vec![Vec::new(); sequences.len()]);
    if options.keep_length {
        for ((sequence, (_, columns)), dropped) in sequences.iter().zip(&msa.rows).zip(&mut dropped) {
            let places = Vec::from_iter(columns.iter().map(|column| old_columns.binary_search(column).ok()));
            let (kept, lost): (Vec<usize>, Vec<usize>) =
                (0..places.len()).partition(|&at| places[at].is_some());
            let letters = Vec::from_iter(letters_in(&kept).into_iter().map(|at| sequence.letters[at]));
            rows.push(spelling.row_of_places(
                &letters,
                &Vec::from_iter(places.into_iter().flatten()),
                old_width,
            ));
            *dropped = letters_in(&lost);
        }
    } else {
        rows = msa.spelt(&sequences, &spelling, likelihood.memory_limit).map_err(|error| first.at(error))?;
    }
    Ok(ExtendedAlignment {
        names: sequences.iter().map(|sequence| sequence.name.clone()).collect(),
        headers: sequences.iter().map(|sequence| sequence.header.clone()).collect(),
        old_columns: letters_in(&if options.keep_length { (0..old_width).collect() } else { old_columns }),
        rows,
        merged,
        dropped,
        warnings,
    })
}

fn only_family(data: &Dataset) -> Result<&Family> {
    match data.families()? {
        [family] => Ok(family),
        all => {
            let cause = format!("sequences can be added to one alignment, but the data hold {}", all.len());
            Err(all[1].at(Error::data(cause)))
        }
    }
}

/// The rows are numbered from `first`. Columns that hold only gaps are kept.
fn given_alignment(family: &Family, first: usize) -> Result<Msa> {
    let widths = family.sequences.iter().map(|sequence| sequence.width);
    let Some(columns) = &family.columns else {
        let (first, others) = (&family.sequences[0], &family.sequences[1..]);
        let odd = others.iter().find(|other| other.width != first.width).unwrap_or(first);
        let cause = format!(
            "these rows are not aligned: `{}` has {} columns, but `{}` has {}",
            odd.name, odd.width, first.name, first.width
        );
        return Err(Error::data(cause).at(&odd.file, odd.line).with_help("align them first"));
    };
    let ends = columns.iter().filter_map(|row| Some(row.last()? + 1));
    Ok(Msa { rows: (first..).zip(columns.clone()).collect(), width: ends.chain(widths).max().unwrap_or(0) })
}
