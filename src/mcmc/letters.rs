//! A Gibbs move that draws the letters of a whole column, with the states that emit them.
//!
//! Each branch is first given a path. With the states on either side of it fixed, a column is a small tree-shaped
//! model, which Felsenstein's pruning sums. So even a branch of length 0 does not hold the letters still.

use std::iter::repeat_n;

use super::family::UP;
use super::linked::{HEAD, NONE};
use super::metropolis::Metropolis;
use super::paths::Step;
use super::weights::FamilyWeights;
use crate::compose::felsenstein::{add_to_child, dot, multiply, over_classes};
use crate::random::choose;
use crate::seq::Column;

/// Is told a node, a column and the posterior of its letter there.
pub(super) type Observer<'a> = &'a mut dyn FnMut(usize, u32, &[f64]);

/// A branch that a column enters.
#[derive(Clone, Copy)]
struct Member {
    node: usize,
    /// The step of the branch's path. The root has none.
    step: Option<usize>,
    /// The residue, or [`NONE`] if the branch deletes the column.
    residue: u32,
    /// The parent's place among the members.
    parent: usize,
}

/// The paths of all branches, and room to work in.
#[derive(Default)]
pub(super) struct Letters {
    /// By node.
    pub paths: Vec<Vec<Step>>,
    /// By node: the step that reads each of the parent's residues, and the one that writes each of its own.
    steps_of: Vec<[Vec<u32>; 2]>,
    members: Vec<Member>,
    /// For each member: the likelihood of the leaves below it, given its letter and given its parent's.
    inside: Vec<f64>,
    messages: Vec<f64>,
    letters: Vec<usize>,
    choices: Vec<f64>,
}

fn normalise(weights: &mut [f64]) {
    let scale = weights.iter().sum::<f64>().max(f64::MIN_POSITIVE).recip();
    weights.iter_mut().for_each(|weight| *weight *= scale);
}

impl Letters {
    /// Draws a path for each branch. Returns the first that has none, if any.
    pub fn draw_paths(&mut self, chain: &mut Metropolis<'_>) -> Option<usize> {
        self.paths.resize(chain.target.family.nodes.len(), Vec::new());
        self.paths.iter_mut().enumerate().skip(1).find_map(|(branch, path)| {
            path.clear();
            (!chain.draw_path(branch, path)).then_some(branch)
        })
    }

    /// Draws every column afresh, given the paths, whose states change too.
    pub fn draw(&mut self, chain: &mut Metropolis<'_>, mut observer: Option<Observer<'_>>) {
        self.index_paths(chain);
        let mut arisen = Vec::new();
        for node in 0..self.paths.len() {
            let sequence = &chain.history.sequences[node];
            arisen.clear();
            arisen.extend(sequence.after(HEAD).filter(|&residue| sequence.link(residue, UP) == NONE));
            for &residue in &arisen {
                self.gather(chain, node, residue);
                self.prune(chain);
                self.draw_members(chain);
                if let Some(observer) = &mut observer {
                    self.observe(chain, observer);
                }
                self.keep_states(chain);
            }
        }
    }

    fn index_paths(&mut self, chain: &Metropolis<'_>) {
        self.steps_of.resize(self.paths.len(), Default::default());
        for (branch, (path, steps_of)) in self.paths.iter().zip(&mut self.steps_of).enumerate().skip(1) {
            let (parent, _, child) = chain.history.ends_of(branch);
            for (steps, sequence) in steps_of.iter_mut().zip([parent, child]) {
                steps.clear();
                steps.resize(sequence.residues.len(), NONE);
            }
            for (index, step) in path.iter().enumerate() {
                let (reads, writes) =
                    chain.weights.states.columns[step.state].map_or((0, 0), Column::advance);
                for side in
                    [reads, writes].iter().zip(0..).filter(|(uses, _)| **uses > 0).map(|(_, side)| side)
                {
                    steps_of[side][step.residues[side] as usize] = index as u32;
                }
            }
        }
    }

    /// Lists the members of the column that arises at this residue, each after its parent.
    fn gather(&mut self, chain: &Metropolis<'_>, node: usize, residue: u32) {
        let (family, step) =
            (chain.target.family, (node > 0).then(|| self.steps_of[node][1][residue as usize]));
        self.members.clear();
        self.members.push(Member { node, step: step.map(|step| step as usize), residue, parent: 0 });
        let mut parent = 0;
        while let Some(&Member { node, residue, .. }) = self.members.get(parent) {
            let children = family.nodes[node].neighbours.iter().enumerate().skip(1);
            for (port, child) in children.filter(|_| residue != NONE) {
                // No step reads a residue that the child is missing.
                let step = Some(self.steps_of[child.node][0][residue as usize]).filter(|&step| step != NONE);
                let residue = chain.history.sequences[node].link(residue, port);
                let member = |step| Member { node: child.node, step: Some(step as usize), residue, parent };
                self.members.extend(step.map(member));
            }
            parent += 1;
        }
    }

    /// The states that a member could have: each with its weight between its neighbours on the path, and its emissions.
    fn alternatives<'a>(
        paths: &'a [Vec<Step>],
        weights: &'a FamilyWeights,
        Member { node, step, .. }: Member,
    ) -> impl Iterator<Item = (usize, f64, &'a [f64])> {
        let of_step = step.map(|step| {
            let [before, own, after] = [step - 1, step, step + 1].map(|step| paths[node][step].state);
            let states = weights.states.columns[own].map_or(&[][..], |column| weights.states.writing(column));
            states.iter().map(move |&state| {
                let weight = weights.transition(node, before, state) * weights.transition(node, state, after);
                (state, weight, &weights.emissions(node)[state][..])
            })
        });
        let of_root = step.is_none().then(|| (0, 1.0, weights.root.frequencies()));
        of_step.into_iter().flatten().chain(of_root).filter(|&(_, weight, _)| weight > 0.0)
    }

    fn prune(&mut self, chain: &Metropolis<'_>) {
        let (weights, size, width) = (&chain.weights, chain.weights.residues(), chain.weights.letters());
        for (values, value) in [(&mut self.inside, 1.0), (&mut self.messages, 0.0)] {
            values.clear();
            values.resize(self.members.len() * size, value);
        }
        for (index, &member) in self.members.iter().enumerate().rev() {
            let (above, own) = self.inside.split_at_mut(index * size);
            let is_seen = member.residue != NONE && chain.target.family.nodes[member.node].leaf.is_some();
            let code =
                is_seen.then(|| usize::from(chain.history.sequences[member.node][member.residue].code));
            code.into_iter()
                .for_each(|code| own[..size].copy_from_slice(&weights.symbols[code * size..][..size]));
            if index == 0 {
                break;
            }
            let message = &mut self.messages[index * size..][..size];
            for (_, weight, emissions) in Self::alternatives(&self.paths, weights, member) {
                let rows = message.iter_mut().zip(emissions.chunks_exact(emissions.len() / size));
                match code.filter(|&code| code < width) {
                    _ if member.residue == NONE => rows.for_each(|(sum, row)| *sum += weight * row[0]),
                    Some(letter) => rows.for_each(|(sum, row)| *sum += weight * row[letter]),
                    None => {
                        let below = own[..size].chunks(width).flat_map(|of_class| repeat_n(of_class, width));
                        rows.zip(below)
                            .for_each(|((sum, row), below)| *sum += weight * dot_in_lanes(row, below))
                    }
                }
            }
            let parent = &mut above[member.parent * size..][..size];
            multiply(parent, message);
            normalise(parent);
        }
    }

    /// Draws each member's letter, and its state. The states wait in `letters`, as multiples of the alphabet's size.
    fn draw_members(&mut self, chain: &mut Metropolis<'_>) {
        let size = chain.weights.residues();
        self.letters.clear();
        for (index, &member) in self.members.iter().enumerate() {
            let above = if index == 0 { 0 } else { self.letters[member.parent] % size };
            // A residue that descends stays in its parent's class of site.
            let (width, of_class) = match chain.weights.letters() {
                _ if member.residue == NONE => (1, 0),
                _ if index == 0 => (size, 0),
                letters => (letters, above - above % letters),
            };
            let alternatives = || Self::alternatives(&self.paths, &chain.weights, member);
            self.choices.clear();
            for (_, weight, emissions) in alternatives() {
                let row =
                    emissions[above * width..][..width].iter().zip(&self.inside[index * size + of_class..]);
                self.choices.extend(row.map(|(emission, inside)| weight * emission * inside));
            }
            let choice = if self.choices.len() > 1 {
                choose(self.choices.iter().copied(), &mut chain.random)
            } else {
                0
            };
            let state = alternatives().nth(choice / width).map_or(0, |(state, ..)| state);
            self.letters.push(state * size + of_class + choice % width);
        }
    }

    fn keep_states(&mut self, chain: &mut Metropolis<'_>) {
        let size = chain.weights.residues();
        for (index, (member, drawn)) in self.members.iter().zip(&self.letters).enumerate() {
            let (state, letter) = (drawn / size, drawn % size);
            if let Some(step) = member.step.filter(|_| state > 0) {
                self.paths[member.node][step].state = state;
            }
            if member.residue != NONE {
                let residue = &mut chain.history.sequences[member.node][member.residue];
                residue.letter = letter as u16;
                residue.state = if index > 0 && state > 0 { state as u16 } else { residue.state };
            }
        }
    }

    /// The pass down the tree, which replaces `inside` by the posteriors at the inner nodes.
    fn observe(&mut self, chain: &Metropolis<'_>, observer: Observer<'_>) {
        let size = chain.weights.residues();
        let (mut outside, mut ratios) = (vec![0.0; size], vec![0.0; size]);
        for (index, &member) in self.members.iter().enumerate() {
            if member.residue == NONE || chain.target.family.nodes[member.node].leaf.is_some() {
                continue;
            }
            outside.fill(0.0);
            for (_, weight, emissions) in Self::alternatives(&self.paths, &chain.weights, member) {
                // At the origin the emissions are a single row.
                if index == 0 {
                    outside.iter_mut().zip(emissions).for_each(|(sum, emission)| *sum += weight * emission);
                    continue;
                }
                let parent = self.inside[member.parent * size..].iter().zip(&self.messages[index * size..]);
                for (ratio, (posterior, &message)) in ratios.iter_mut().zip(parent) {
                    *ratio = if message > 0.0 { weight * posterior / message } else { 0.0 };
                }
                add_to_child(emissions, &ratios, &mut outside);
            }
            let posterior = &mut self.inside[index * size..][..size];
            multiply(posterior, &outside);
            normalise(posterior);
            let column = chain.history.sequences[member.node][member.residue].column;
            observer(member.node, column, &over_classes(posterior, chain.weights.letters()));
        }
    }
}

/// A dot product with four separate sums, which the compiler can keep in vectors.
fn dot_in_lanes(a: &[f64], b: &[f64]) -> f64 {
    let ((a, rest_of_a), (b, rest_of_b)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (a, b) in a.iter().zip(b) {
        sums = std::array::from_fn(|lane| sums[lane] + a[lane] * b[lane]);
    }
    (sums[0] + sums[2]) + (sums[1] + sums[3]) + dot(rest_of_a, rest_of_b)
}
