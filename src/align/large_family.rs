//! Aligns a family in linear time: some representatives by consistency, and the rest by placing them.

use std::collections::HashMap;

use super::comparison::Comparer;
use super::consistency::{self, Aligned};
use super::guide_tree::{guide_tree, with_additions};
use super::placement::{Addition, place, scattered};
use crate::Result;
use crate::data::Family;
use crate::sort::StableSort;

pub(super) fn align(comparer: &Comparer<'_>, family: &Family, wanted: usize) -> Result<Aligned> {
    let sequences = &family.sequences;
    let mut firsts = HashMap::new();
    let originals =
        Vec::from_iter((0..sequences.len()).map(|row| *firsts.entry(&sequences[row].codes).or_insert(row)));
    let (distinct, copies): (Vec<usize>, Vec<usize>) =
        (0..sequences.len()).partition(|&row| originals[row] == row);

    let chosen = representatives(family, distinct.clone(), wanted);
    let Aligned { mut msa, guide, confidence: known } = consistency::align(comparer, &family.only(&chosen))?;
    msa.rows.iter_mut().for_each(|(sequence, _)| *sequence = chosen[*sequence]);

    let rest = Vec::from_iter(distinct.into_iter().filter(|row| chosen.binary_search(row).is_err()));
    let grown = place(comparer, sequences, msa, &rest)?;
    let (mut msa, mut confidence) = (grown.msa, vec![Vec::new(); sequences.len()]);
    chosen.iter().zip(known).for_each(|(&row, known)| confidence[row] = known);
    let mut attachments = Vec::with_capacity(sequences.len());
    for Addition { sequence, confidence: own, nearest, .. } in grown.additions {
        confidence[sequence] = own;
        attachments.push((sequence, nearest));
    }
    let copied = |&row: &usize| Some((row, msa.columns(originals[row])?.to_vec()));
    let mut copied_rows = Vec::from_iter(copies.iter().filter_map(copied));
    msa.rows.append(&mut copied_rows);
    msa.sort();
    for row in copies {
        confidence[row] = confidence[originals[row]].clone();
        attachments.push((row, (originals[row], 0.0)));
    }
    let guide = match family.placement {
        Some(_) => guide_tree(comparer, family, None)?,
        None => with_additions(comparer, family, (&guide, &chosen), &attachments),
    };
    Ok(Aligned { msa, guide, confidence })
}

/// Some of the `rows`, in order, spread over those whose lengths are usual. The shortest may be fragments, and the longest may
/// have other domains.
fn representatives(family: &Family, mut rows: Vec<usize>, wanted: usize) -> Vec<usize> {
    rows.order_by_key(|&row| family.sequences[row].codes.len());
    let spare = rows.len().saturating_sub(wanted);
    let usual = &rows[spare * 2 / 5..rows.len() - spare / 20];
    let mut chosen = Vec::from_iter(scattered(usual.len()).take(wanted).map(|index| usual[index]));
    chosen.sort_unstable();
    chosen
}
