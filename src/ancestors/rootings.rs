//! Sums over the place of an unknown root.
//!
//! Histories are sampled with the root at each of a few equally likely places, and are shown on one tree. A node keeps its
//! name wherever the root is. An event counts only if its branch runs the way that it is shown.

use super::posterior::{self, NodePosterior};
use crate::Result;
use crate::counts::Options;
use crate::data::{Dataset, Family, Placement, Records, Times};
use crate::likelihood::{EStep, SampledEStep, times_of};
use crate::model::Evaluator;
use crate::tree::{RootDoubt, RootPlace, Tree};

const ROOTINGS: usize = 8;

/// The family on `tree` with its root at `place`, and the new number of each node.
fn rerooted(family: &Family, tree: &Tree, place: Option<RootPlace>) -> (Family, Vec<usize>) {
    let (tree, numbers) = match place {
        Some(place) => tree.rerooted(place),
        None => (tree.clone(), (0..tree.nodes.len()).collect()),
    };
    let leaves =
        family.placement.iter().flat_map(|placement| &placement.leaves).map(|&leaf| numbers[leaf]).collect();
    // Ancestors are given over one set of columns, so a profile's insertions keep theirs.
    (Family { placement: Some(Placement { tree: tree.into(), leaves }), ..family.clone() }, numbers)
}

fn placement(family: &Family) -> &Placement {
    family.placement.as_ref().expect("a family that was sampled has a tree")
}

/// The family on the tree that it is shown on. `tree` is its own, with every length.
pub(super) fn as_shown(data: &Dataset, family: &Family, tree: &Tree) -> Family {
    let doubt = data.root_of(family);
    let mut tree = tree.clone();
    let were_estimated = tree != *placement(family).tree;
    let top = Vec::from_iter((1..tree.nodes.len()).filter(|&node| tree.nodes[node].parent == Some(0)));
    // The data say little of where the root is on its branch, so an estimate of that is not shown.
    if let (RootDoubt::Branch, &[a, b], true) = (doubt, &top[..], were_estimated) {
        let half = tree.nodes[a].length.zip(tree.nodes[b].length).map(|(a, b)| (a + b) / 2.0);
        tree.nodes[a].length = half;
        tree.nodes[b].length = half;
    }
    let is_moved = doubt == RootDoubt::Anywhere && were_estimated;
    let place = is_moved.then(|| tree.midpoint(&placement(family).leaves)).flatten();
    Family { root_doubt: doubt, ..rerooted(family, &tree, place).0 }
}

/// The sums over the rootings, for one node of the tree that is shown.
#[derive(Default)]
pub(super) struct Mean {
    /// Its letters are weighted by the probability that they are present.
    pub sums: NodePosterior,
    /// The rootings in which the node led to some sequence.
    pub rootings: f64,
}

impl Mean {
    fn add_sequence(&mut self, posterior: &NodePosterior) {
        self.rootings += 1.0;
        self.sums.present.resize(posterior.present.len(), 0.0);
        for (sum, present) in self.sums.present.iter_mut().zip(&posterior.present) {
            *sum += present;
        }
        for (&column, letters) in &posterior.letters {
            let sums = self.sums.letters.entry(column).or_insert_with(|| vec![0.0; letters.len()]);
            for (sum, letter) in sums.iter_mut().zip(letters) {
                *sum += letter * posterior.present[column as usize] as f32;
            }
        }
    }
}

/// For each of the `shown` families, the means for each node of its tree; and any warnings.
pub(super) fn sample(
    evaluator: &Evaluator<'_>,
    data: &Dataset,
    shown: &[Family],
    options: &Options,
) -> Result<(Vec<Vec<Mean>>, Vec<String>)> {
    let places = Vec::from_iter(shown.iter().map(|family| {
        let Placement { tree, leaves } = placement(family);
        tree.root_places(family.root_doubt, leaves, ROOTINGS)
    }));
    let rootings = places.iter().map(Vec::len).max().unwrap_or(0).max(1);
    let empty =
        |family: &Family| Vec::from_iter(placement(family).tree.nodes.iter().map(|_| Mean::default()));
    let mut means = Vec::from_iter(shown.iter().map(empty));
    let mut warnings = Vec::new();
    for rooting in 0..rootings {
        let place = |index: usize| places[index].get(rooting).copied();
        let moved = shown
            .iter()
            .enumerate()
            .map(|(index, family)| rerooted(family, &placement(family).tree, place(index)));
        let (families, numbers): (Vec<_>, Vec<_>) = moved.unzip();
        let mut rooted = data.with_records(Records::Families(families));
        rooted.times = Times::Recorded;
        let options = Options { seed: options.seed.wrapping_add(rooting as u64), ..options.clone() };
        let mut e_step = SampledEStep::new(evaluator.model, &rooted, &options)?;
        e_step.chains = e_step.chains.div_ceil(rootings).max(2);
        let groups = e_step.layout();
        let posteriors = e_step.by_family((evaluator, &groups, &times_of(&groups)), |run| {
            posterior::sample(&e_step, run, rootings)
        })?;
        warnings.extend(e_step.warnings());

        for (index, posteriors) in posteriors.into_iter().enumerate() {
            let tree = &placement(&shown[index]).tree;
            let reversed =
                Vec::from_iter(place(index).iter().flat_map(|place| tree.path_to_root(place.node).skip(1)));
            let mut shown_as = vec![None; tree.nodes.len() + 1];
            for (node, &number) in numbers[index].iter().enumerate().skip(1) {
                shown_as[number] = Some(node);
            }
            shown_as[0] = Some(0);
            for (kept, posterior) in e_step.families[index].aligned.nodes.iter().zip(posteriors) {
                let Some(node) = shown_as[kept.node] else { continue };
                let mean = &mut means[index][node];
                mean.add_sequence(&posterior);
                for (event, probability) in posterior.events.into_iter().filter(|_| !reversed.contains(&node))
                {
                    *mean.sums.events.entry(event).or_default() += probability / rootings as f64;
                }
            }
        }
    }
    // Short runs disagree now and then by chance.
    warnings.truncate(usize::from(2 * warnings.len() > rootings));
    Ok((means, warnings))
}
