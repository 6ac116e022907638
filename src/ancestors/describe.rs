//! Turns the means over the sampled histories into rows and events over the input's columns.

use super::result::{Ancestor, Event, FamilyAncestors};
use super::rootings::Mean;
use crate::data::{Family, Placement, covers};
use crate::io::alignment::distinct_names;
use crate::mcmc::{AlignedFamily, FamilyNode};
use crate::seq::{Alphabet, Spelling};
use crate::tree::{Node, Tree};

/// Rarer events are not listed.
const LEAST_PROBABILITY: f64 = 0.01;

/// `means` has one for each node of the family's tree.
pub(super) fn describe(
    family: &Family,
    means: &[Mean],
    alphabet: &Alphabet,
    keeps_ends: bool,
) -> FamilyAncestors {
    let Placement { tree, leaves } = family.placement.as_ref().expect("a family that was sampled has a tree");
    let missing = family.missing(alphabet, keeps_ends);
    let aligned = AlignedFamily::new(family, tree, leaves, &missing);
    let spelling = family.spelling(alphabet);

    let names = distinct_names(&family.names());
    let mut named = (**tree).clone();
    let mut row_of = vec![None; tree.nodes.len()];
    for (node, label) in named.nodes.iter_mut().zip(tree.labels()) {
        node.name = label;
    }
    for (row, &leaf) in leaves.iter().enumerate() {
        named.nodes[leaf].name.clone_from(&names[row]);
        row_of[leaf] = Some(row);
    }
    let mut nodes = Vec::from_iter(aligned.nodes.iter().map(|kept| named.nodes[kept.node].clone()));
    for (node, kept) in nodes.iter_mut().zip(&aligned.nodes).skip(1) {
        node.parent = Some(kept.parent());
    }

    let places = family.columns.as_deref().unwrap_or_default();
    let lasts = places.iter().filter_map(|row| row.last());
    let width = lasts.fold(family.sequences[0].width, |width, last| width.max(last + 1));
    let row = |row: usize| spelling.row_of_places(&family.sequences[row].letters, &places[row], width);
    let rows = Vec::from_iter((0..names.len()).map(row));
    let is_of_stops =
        |place: usize| rows.iter().all(|row| b"*-".contains(&row.as_bytes()[place * spelling.span]));
    let is_unseen = |&place: &usize| missing.iter().all(|row| covers(row, place)) || is_of_stops(place);
    let unseen = Vec::from_iter((0..width).filter(is_unseen));

    let ancestor = |index: usize| {
        let below =
            aligned.nodes[index + 1..].iter().take_while(|later| later.depth > aligned.nodes[index].depth);
        let below = Vec::from_iter(below.filter_map(|later| row_of[later.node]));
        let mut ancestor = sequence(&means[aligned.nodes[index].node], &aligned, &spelling, width);
        ancestor.name.clone_from(&nodes[index].name);
        ancestor.leaves = below.iter().map(|&row| names[row].clone()).collect();
        let below = || below.iter().map(|&row| &rows[row]);
        if let Some((column, shares)) = spelling.end_with_stop(&mut ancestor.row, below()) {
            let shares = shares.map(|shares| shares.map(|share| share as f32).into());
            ancestor.posteriors[column..][..3].clone_from_slice(&shares);
        }
        for column in unseen.iter().flat_map(|place| place * spelling.span..(place + 1) * spelling.span) {
            copy_unknown(&mut ancestor, column, below());
        }
        ancestor
    };
    let events =
        |(kept, node): (&FamilyNode, &Node)| events(&means[kept.node], &aligned, &node.name, spelling.span);
    FamilyAncestors {
        source: family.sequences[0].file.to_string(),
        tree: named.to_string(),
        ancestors: aligned.inner_nodes().map(ancestor).collect(),
        events: aligned.nodes.iter().zip(&nodes).skip(1).flat_map(events).collect(),
        rows,
        names,
        nodes: Tree { nodes },
    }
}

/// An ancestor with no name yet, over an input of this `width`.
fn sequence(mean: &Mean, family: &AlignedFamily, spelling: &Spelling, width: usize) -> Ancestor {
    let span = spelling.span;
    let mut row = vec!['-'; span * width];
    let mut present = vec![0.0; width];
    let mut posteriors = vec![Vec::new(); span * width];
    for (number, (column, sum)) in (0..).zip(family.columns.iter().zip(&mean.sums.present)) {
        present[column.place] = (sum / mean.rootings).min(1.0);
        if present[column.place] <= 0.5 {
            continue;
        }
        let weights = match mean.sums.letters.get(&number) {
            Some(sums) => sums.iter().copied().map(f64::from).collect(),
            None => vec![1.0; spelling.residues()],
        };
        let total: f64 = weights.iter().sum();
        let letters = spelling.best(&weights).zip(spelling.by_letter(&weights));
        for (place, (best, weights)) in (span * column.place..).zip(letters) {
            row[place] = best.into();
            posteriors[place] =
                weights.iter().map(|weight| ((1e5 * weight / total).round() / 1e5) as f32).collect();
        }
    }
    let (name, leaves) = Default::default();
    Ancestor {
        name,
        leaves,
        row: row.into_iter().collect(),
        present: spelling.repeated(&present),
        posteriors,
    }
}

/// In a column that every row is missing, an ancestor has what most of the rows `below` it show, such as `N` or `*`.
fn copy_unknown<'a>(ancestor: &mut Ancestor, column: usize, below: impl Iterator<Item = &'a String>) {
    let mut letters = Vec::from_iter(below.map(|row| &row[column..=column]));
    let rows = letters.len() as f64;
    letters.retain(|&letter| letter != "-");
    letters.sort_unstable();
    ancestor.present[column] = letters.len() as f64 / rows;
    if ancestor.present[column] > 0.5 {
        ancestor.row.replace_range(column..=column, letters[letters.len() / 2]);
    }
}

/// Those on one `branch`. A residue takes `span` of the input's columns.
fn events(mean: &Mean, family: &AlignedFamily, branch: &str, span: usize) -> Vec<Event> {
    let place = |column: u32| family.columns[column as usize].place * span;
    let likely = mean.sums.events.iter().filter(|(_, probability)| **probability >= LEAST_PROBABILITY);
    let mut events = Vec::from_iter(likely.map(|(&(kind, first, last), &probability)| Event {
        branch: branch.to_owned(),
        kind,
        start: place(first) + 1,
        end: place(last) + span,
        probability: probability.min(1.0),
    }));
    events.sort_unstable_by_key(|event| (event.start, event.end, event.kind));
    events
}
