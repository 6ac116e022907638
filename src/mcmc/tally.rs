//! The mean counts of some histories, and from them the counts of the model's weights as written.
//!
//! A tally leaves out what can be summed exactly: the null states, and if the model allows it the letters. Its
//! [`Tally::expect`] is EM's auxiliary function with those summed out, at any values of the parameters.

use ndarray::Array2;

use super::chain::Chain;
use super::family::AlignedFamily;
use super::linked::HEAD;
use super::pruning::Pruning;
use super::weights::FamilyWeights;
use crate::machine::MachineCounts;
use crate::model::{Compiled, log_weight_of};
use crate::parallel;
use crate::seq::Column;

/// The branches that one task restores.
const BRANCHES_PER_TASK: usize = 32;

#[derive(Clone)]
pub(crate) struct Tally {
    histories: f64,
    root_length: f64,
    /// For each node, the uses of each transition between START, END and the emitting states.
    transitions: Vec<f64>,
    letters: LetterTally,
}

#[derive(Clone)]
enum LetterTally {
    /// How often each column arose at each of its origins.
    Origins(Vec<f64>),
    /// For each node, the emissions of each state in turn. The root's letters come first in its own. A history has
    /// few of them on any branch, so single precision counts them exactly.
    Emissions(Vec<f32>),
}

/// Where each state's emissions begin among those of a branch, and where the last one's end.
fn emission_offsets(weights: &FamilyWeights) -> Vec<usize> {
    let ends = weights.emissions(1).iter().scan(0, |end, emissions| {
        *end += emissions.len();
        Some(*end)
    });
    std::iter::once(0).chain(ends).collect()
}

impl Tally {
    /// With `counts_letters`, it holds the letters of every residue, even of those that reach no leaf.
    pub fn new(family: &AlignedFamily, weights: &FamilyWeights, counts_letters: bool) -> Self {
        let (nodes, states) = (family.nodes.len(), weights.states.len());
        let letters = match counts_letters || !weights.by_shape {
            true => LetterTally::Emissions(vec![0.0; nodes * emission_offsets(weights)[states]]),
            false => LetterTally::Origins(vec![0.0; family.origins()]),
        };
        Self { histories: 0.0, root_length: 0.0, transitions: vec![0.0; nodes * states * states], letters }
    }

    /// Adds the chain's history, with a path drawn for each branch.
    pub fn add_history(&mut self, chain: &mut Chain<'_>) {
        let (family, weights) = (chain.state.target.family, chain.state.target.weights);
        if matches!(self.letters, LetterTally::Emissions(_)) && !chain.state.has_letters {
            chain.draw_letters(None);
        } else {
            chain.letters.draw_paths(&mut chain.state);
        }
        let (history, states, width) = (&chain.state.history, weights.states.len(), weights.letters());
        self.histories += 1.0;
        self.root_length += history.sequences[0].length as f64;
        for (path, counts) in chain.letters.paths.iter().zip(self.transitions.chunks_mut(states * states)) {
            path.windows(2).for_each(|steps| counts[steps[0].state * states + steps[1].state] += 1.0);
        }
        let emitted = match &mut self.letters {
            LetterTally::Emissions(emitted) => emitted,
            LetterTally::Origins(origins) => {
                return chain
                    .origins()
                    .for_each(|(node, column)| origins[family.origin(column, node)] += 1.0);
            }
        };
        let (offsets, root) = (emission_offsets(weights), &history.sequences[0]);
        root.after(HEAD).for_each(|residue| emitted[usize::from(root[residue].letter)] += 1.0);
        let branches = chain.letters.paths.iter().zip(emitted.chunks_mut(offsets[states])).enumerate();
        for (branch, (path, counts)) in branches.skip(1) {
            let (parent, _, child) = history.ends_of(branch);
            for step in path {
                let [above, below] = [(parent, 0), (child, 1)]
                    .map(|(sequence, side)| move || usize::from(sequence[step.residues[side]].letter));
                let entry = match weights.states.columns[step.state] {
                    Some(Column::Match) => above() * width + below() % width,
                    Some(Column::Delete) => above(),
                    Some(Column::Insert) => below(),
                    None => continue,
                };
                counts[offsets[step.state] + entry] += 1.0;
            }
        }
    }

    /// Adds another of the same kind.
    pub fn add(&mut self, other: &Self) {
        fn add<T: Copy + std::ops::AddAssign>(sums: &mut [T], more: &[T]) {
            sums.iter_mut().zip(more).for_each(|(sum, &more)| *sum += more);
        }
        self.histories += other.histories;
        self.root_length += other.root_length;
        add(&mut self.transitions, &other.transitions);
        match (&mut self.letters, &other.letters) {
            (LetterTally::Origins(sums), LetterTally::Origins(more)) => add(sums, more),
            (LetterTally::Emissions(sums), LetterTally::Emissions(more)) => add(sums, more),
            _ => unreachable!("the tallies of a family are of one kind"),
        }
    }

    /// The mean logarithm of the histories' weights. With it, for each node but the root, the counts of its branch
    /// laid out as the model's weights. The root's go with the first.
    pub fn expect(
        &self,
        model: &Compiled,
        family: &AlignedFamily,
        weights: &FamilyWeights,
    ) -> (f64, Vec<Vec<f64>>) {
        let (states, size, offsets) = (&*weights.states, weights.residues(), emission_offsets(weights));
        let (count, share) = (states.len(), self.histories.recip());
        let pruned = match &self.letters {
            LetterTally::Origins(origins) => {
                let origins = Vec::from_iter(origins.iter().map(|uses| uses * share));
                Some(Pruning::new(family, weights).expect(&origins))
            }
            LetterTally::Emissions(_) => None,
        };
        // The emissions of a state on a branch. Insert states draw from one distribution if letters are summed out.
        let emitted = |node: usize, state: usize, length: usize| match (&self.letters, &pruned) {
            (LetterTally::Emissions(all), _) => {
                let counts = &all[node * offsets[count] + offsets[state]..][..length];
                counts.iter().map(|&uses| f64::from(uses) * share).collect()
            }
            (_, Some((_, letters))) if states.columns[state] == Some(Column::Match) => {
                letters.substituted[node * length..][..length].to_vec()
            }
            (_, Some((_, letters)))
                if node == 0 || states.writing(Column::Insert).first() == Some(&state) =>
            {
                letters.arisen[node * size..][..size].to_vec()
            }
            _ => Vec::new(),
        };
        let of_branch = |node: usize| {
            let (elimination, uses) =
                (&weights.branch(node).elimination, &self.transitions[node * count * count..]);
            let uses = Array2::from_shape_fn((count, count), |(from, to)| uses[from * count + to] * share);
            let used = uses.iter().zip(elimination.effective()).filter(|(uses, _)| **uses > 0.0);
            let mut log_weight: f64 = used.map(|(uses, weight)| uses * weight.ln()).sum();
            let mut emissions = vec![Vec::new(); model.topology.copies.len()];
            for (state, own) in weights.emissions(node).iter().enumerate() {
                emissions[states.kept[state]] = emitted(node, state, own.len());
                log_weight +=
                    if pruned.is_none() { log_weight_of(&emissions[states.kept[state]], own) } else { 0.0 };
            }
            let transitions = elimination.restore_counts(&uses);
            (log_weight, model.counts_by_slot(&MachineCounts { transitions, emissions }))
        };
        let nodes = Vec::from_iter(1..family.nodes.len());
        let parts = parallel::map(nodes.chunks(BRANCHES_PER_TASK), |nodes| {
            Vec::from_iter(nodes.iter().copied().map(of_branch))
        });
        let (logs, mut counts): (Vec<f64>, Vec<Vec<f64>>) = parts.into_iter().flatten().unzip();

        let (lengths, letters) = ([self.root_length * share, 1.0], emitted(0, 0, size));
        let of_letters =
            pruned.map_or_else(|| log_weight_of(&letters, weights.root.frequencies()), |(log, _)| log);
        model.add_root_counts(&[&lengths[..], &letters].concat(), &mut counts[0]);
        (logs.iter().sum::<f64>() + log_weight_of(&lengths, weights.root.of_length()) + of_letters, counts)
    }
}
