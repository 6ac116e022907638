//! The model on each branch of a family's tree, with its null states eliminated.

use std::sync::Arc;

use crate::compose::{RootWeights, Symbols};
use crate::machine::{END, Elimination, START};
use crate::model::{Compiled, Evaluator};
use crate::seq::Column;
use crate::{Result, parallel};

/// The branches that one task weighs.
const BRANCHES_PER_TASK: usize = 32;

/// START, END and the states that emit. A state is known by its place in this list.
pub(super) struct States {
    /// Their numbers in the model's machine.
    pub kept: Vec<usize>,
    pub columns: Vec<Option<Column>>,
    /// Those that write each kind of column, in the order of [`Column`].
    by_column: [Vec<usize>; 3],
}

impl States {
    fn new(model: &Compiled) -> Self {
        let column = |state: usize| model.written_state(state)?.column();
        let emitting = (0..model.topology.copies.len()).filter(|&state| column(state).is_some());
        let kept: Vec<usize> = [START, END].into_iter().chain(emitting).collect();
        let columns: Vec<Option<Column>> = kept.iter().map(|&state| column(state)).collect();
        let writing = |wanted| (0..kept.len()).filter(|&state| columns[state] == Some(wanted)).collect();
        Self { by_column: [Column::Match, Column::Delete, Column::Insert].map(writing), kept, columns }
    }

    pub fn len(&self) -> usize {
        self.kept.len()
    }

    /// The state that a residue has until one is drawn for it. With one match state, none ever is.
    pub fn first_match(&self) -> u16 {
        self.writing(Column::Match).first().map_or(0, |&state| state as u16)
    }

    pub fn writing(&self, column: Column) -> &[usize] {
        &self.by_column[column as usize]
    }
}

pub(super) struct Branch {
    pub elimination: Elimination,
    /// Indexed by the state entered, and then by the one left.
    pub transitions: Vec<f64>,
    /// The mean of the match states' tables, and of the insert states' distributions. Under these *mean emissions*
    /// the letters do not depend on the path.
    pub substitution: Vec<f64>,
    pub inserted: Vec<f64>,
}

/// Each state's emissions on each branch.
pub(super) type Emissions = Vec<Vec<Vec<f64>>>;

#[derive(Clone)]
pub(crate) struct FamilyWeights {
    pub(super) states: Arc<States>,
    pub(super) root: Arc<RootWeights>,
    branches: Arc<Vec<Branch>>,
    emissions: Arc<Emissions>,
    /// The residues that each code stands for.
    pub(super) symbols: Arc<Symbols>,
    /// Whether the mean emissions are the model's own, so that a gap's weight depends only on its shape.
    pub by_shape: bool,
}

impl FamilyWeights {
    /// `times` has the length of the branch above each node but the root.
    pub fn new(evaluator: &Evaluator<'_>, times: &[f64]) -> Result<Self> {
        let (model, states) = (evaluator.model, States::new(evaluator.model));
        let weigh = |times: &[f64]| times.iter().map(|&time| Branch::new(evaluator, &states, time)).collect();
        let parts: Vec<Vec<_>> = parallel::try_map(times.chunks(BRANCHES_PER_TASK), weigh)?;
        let (branches, emissions) = parts.into_iter().flatten().unzip();
        Ok(Self {
            states: Arc::new(states),
            root: Arc::new(RootWeights::joint(model, &evaluator.weights(times[0])?)),
            branches: Arc::new(branches),
            emissions: Arc::new(emissions),
            symbols: Arc::new(model.symbols()),
            by_shape: Self::weighs_by_shape(model),
        })
    }

    /// Residues that reach no leaf sum to 1 only if the model is normalised.
    pub fn weighs_by_shape(model: &Compiled) -> bool {
        model.match_states() == 1 && model.gaps_weigh_by_shape() && !model.file.subnormalised
    }

    pub(super) fn residues(&self) -> usize {
        self.root.frequencies().len()
    }

    /// The residues in each class of site, which is the width of a match state's table.
    pub(super) fn letters(&self) -> usize {
        self.root.letters
    }

    /// Where a table has the change from one residue to another, unless their classes of site differ.
    #[inline]
    pub(super) fn entry(&self, above: usize, below: usize) -> Option<usize> {
        let width = self.letters();
        let of_class = if above < width { 0 } else { above - above % width };
        below.checked_sub(of_class).filter(|&letter| letter < width).map(|letter| above * width + letter)
    }

    pub(super) fn branch(&self, node: usize) -> &Branch {
        &self.branches[node - 1]
    }

    /// By state.
    pub(super) fn emissions(&self, node: usize) -> &[Vec<f64>] {
        &self.emissions[node - 1]
    }

    pub(super) fn transition(&self, node: usize, from: usize, to: usize) -> f64 {
        self.branch(node).transitions[to * self.states.len() + from]
    }

    /// The mean distribution of a residue that arises at a node.
    pub(super) fn arising(&self, node: usize) -> &[f64] {
        if node == 0 { self.root.frequencies() } else { &self.branch(node).inserted }
    }

    /// About the probability that a residue survives the branch above a node.
    pub fn survival(&self, node: usize) -> f64 {
        // The chain of states forgets its start well within so many columns.
        const COLUMNS: usize = 200;
        let count = self.states.len();
        let mut current = vec![0.0; count];
        current[usize::from(self.states.first_match())] = 1.0;
        let mut uses = vec![0.0; count];
        for _ in 0..COLUMNS {
            let entering =
                |to: usize| (0..count).map(|from| current[from] * self.transition(node, from, to)).sum();
            current = (0..count)
                .map(|to| if self.states.columns[to].is_some() { entering(to) } else { 0.0 })
                .collect();
            let total: f64 = current.iter().sum();
            for (uses, share) in uses.iter_mut().zip(&mut current) {
                *share /= total;
                *uses += *share;
            }
        }
        let total = |column| self.states.writing(column).iter().map(|&state| uses[state]).sum::<f64>();
        total(Column::Match) / (total(Column::Match) + total(Column::Delete))
    }

    /// The probability of each letter at a node, given those at its parent. Classes of site count as at the root.
    pub fn descended(&self, node: usize, parent: &[f32]) -> Vec<f32> {
        let width = self.letters();
        let frequencies = self.root.frequencies();
        let mut letters = vec![0.0; width];
        for (residue, row) in self.branch(node).substitution.chunks(width).enumerate() {
            let of_letter: f64 = frequencies[residue % width..].iter().step_by(width).sum();
            let share =
                f64::from(parent[residue % width]) * frequencies[residue] / of_letter.max(f64::MIN_POSITIVE);
            for (letter, change) in letters.iter_mut().zip(row) {
                *letter += (share * change) as f32;
            }
        }
        letters
    }

    /// With emissions that are this `share` of the way from the mean ones to the model's.
    pub(super) fn blended(&self, share: f64) -> Self {
        let of_branch = |(branch, emissions): (&Branch, &Vec<Vec<f64>>)| {
            let of_state = |(column, own): (&Option<Column>, &Vec<f64>)| {
                let mean = |entry: usize| match column {
                    Some(Column::Match) => branch.substitution[entry],
                    Some(Column::Insert) => branch.inserted[entry],
                    _ => 1.0,
                };
                own.iter().enumerate().map(|(entry, own)| (1.0 - share) * mean(entry) + share * own).collect()
            };
            self.states.columns.iter().zip(emissions).map(of_state).collect()
        };
        let emissions = self.branches.iter().zip(self.emissions.iter()).map(of_branch).collect();
        Self { emissions: Arc::new(emissions), ..self.clone() }
    }
}

impl Branch {
    fn new(evaluator: &Evaluator<'_>, states: &States, time: f64) -> Result<(Self, Vec<Vec<f64>>)> {
        let (model, size) = (evaluator.model, evaluator.model.residues());
        let mut machine = model.machine(&evaluator.weights(time)?);
        let elimination = Elimination::new(&machine.transitions, &states.kept);
        let elimination = elimination.map_err(|error| model.source.at(&["transitions"], error))?;
        let take = |&state: &usize| std::mem::take(&mut machine.states[state].emission);
        let emissions: Vec<Vec<f64>> = states.kept.iter().map(take).collect();
        let mean = |column, rows: usize, size: usize| {
            let mut mean = vec![0.0; rows * size];
            for &state in states.writing(column) {
                mean.iter_mut().zip(&emissions[state]).for_each(|(sum, weight)| *sum += weight);
            }
            for row in mean.chunks_mut(size) {
                let total: f64 = row.iter().sum();
                let (scale, floor) =
                    if total > 0.0 { (total.recip(), 0.0) } else { (0.0, 1.0 / size as f64) };
                row.iter_mut().for_each(|weight| *weight = *weight * scale + floor);
            }
            mean
        };
        let (substitution, inserted) =
            (mean(Column::Match, size, model.alphabet.size()), mean(Column::Insert, 1, size));
        let transitions = elimination.effective().t().iter().copied().collect();
        Ok((Self { elimination, transitions, substitution, inserted }, emissions))
    }
}
