//! Likelihoods and counts on trees, threaded over the families.

use std::sync::Arc;

use indexmap::IndexMap;
use rayon::prelude::*;

use super::{PlacedFamily, TreeEStep, TreeMachine, TreeWeights};
use crate::compose::Reducibility;
use crate::dp::{LatticeTask, reduced_log_likelihood};
use crate::likelihood::e_step::add_scaled;
use crate::likelihood::{
    AlignmentMode, CornerCutting, EStep, Expectation, FamilyScore, Group, OnTree, Recursion, Scores,
    TimeSource, in_order,
};
use crate::machine::Routes;
use crate::model::{Compiled, Evaluator};
use crate::text::counted;
use crate::{Error, Result};

/// The families whose counts are held at once.
const BATCH: usize = 64;

/// Families with the same leaves, and how much each counts.
type Alike<'a> = (&'a [usize], Vec<(usize, f64)>);

/// The counts on the branch above each of some nodes.
type ByNode = Vec<(usize, Vec<f64>)>;

impl TreeEStep<'_> {
    /// Runs `work` on each set of like families that the groups list, once all their cells are chosen. Returns
    /// the results for each tree.
    fn for_alike<T: Send>(
        &self,
        (evaluator, groups, times): (&Evaluator<'_>, &[Group], &[f64]),
        back: bool,
        work: impl Fn(&TreeWeights, TreeMachine<'_>, &[(usize, f64)]) -> Result<T> + Sync,
    ) -> Result<Vec<Vec<T>>> {
        let mut times = times;
        let trees: Vec<(&Group, &[f64])> = groups
            .chunk_by(Group::is_coupled_to)
            .map(|tree| (&tree[0], times.split_off(..tree.len()).unwrap_or_default()))
            .collect();
        let prepared = in_order(trees.into_par_iter().map(|(group, times)| {
            let weights = self.weigh(evaluator, group.tree.unwrap_or(0), times)?;
            let families: Vec<(usize, f64)> = group
                .records
                .chunk_by(|a, b| a == b)
                .map(|copies| (copies[0], group.weight * copies.len() as f64))
                .collect();
            in_order(
                families.par_iter().map(|&(family, _)| self.prepare(&self.members[family], &weights, back)),
            )?;
            let mut alike: IndexMap<&[usize], Vec<_>> = IndexMap::new();
            families
                .into_iter()
                .for_each(|own| alike.entry(&self.members[own.0].leaves).or_default().push(own));
            Ok((weights, alike.into_iter().collect::<Vec<Alike<'_>>>()))
        }))?;
        in_order(prepared.par_iter().map(|(weights, alike)| {
            in_order(alike.par_iter().map(|(leaves, families)| {
                self.with_machine((weights, leaves), Routes::Summed, |ready| work(weights, ready, families))
            }))
        }))
    }

    /// Whether likelihoods are to use the reduced recursion. Fails if they must and cannot.
    fn reduces(&self, ready: TreeMachine<'_>) -> Result<bool> {
        if self.mode != AlignmentMode::Ignore || self.options.recursion == Some(Recursion::Full) {
            return Ok(false);
        }
        let tree = &self.stands[ready.stand].tree;
        let Reducibility { holds, reason, .. } =
            Reducibility::test(self.model, tree, ready.emissions, ready.machine);
        if holds != Some(true) && self.options.recursion == Some(Recursion::Reduced) {
            let cause =
                format!("the reduced recursion cannot be used for `{}`: {reason}", self.model.file.name);
            return Err(Error::options(cause).with_help("use [`recursion = full`]"));
        }
        Ok(holds == Some(true))
    }

    /// The log-likelihood of some like families, and the counts for each node's branch.
    fn count(
        &self,
        weights: &TreeWeights,
        ready: TreeMachine<'_>,
        families: &[(usize, f64)],
    ) -> Result<(f64, ByNode)> {
        if self.options.recursion == Some(Recursion::Reduced) {
            self.reduces(ready)?;
        }
        let weighted = ready.emissions.machine;
        let nodes = || weighted.composition.subtree.nodes[1..].iter().map(|joint| joint.node);
        let (mut total, mut arcs) = (0.0, vec![0.0; ready.machine.weights.len()]);
        let mut by_branch = vec![vec![0.0; self.model.slots]; weighted.branches.len()];
        let mut add = |counts: Vec<Vec<f64>>, factor: f64| {
            by_branch.iter_mut().zip(counts).for_each(|(total, own)| add_scaled(total, &own, factor));
        };
        for batch in families.chunks(BATCH) {
            let found = in_order(batch.par_iter().map(|&(family, _)| {
                let found = self.run((&self.members[family], weights, ready), true, |job| job.counts())?;
                let mut emitted = weighted.zero_counts();
                ready.emissions.add_columns(&found.columns, &mut emitted);
                Ok((found.log_likelihood, found.arcs, emitted.by_branch(self.model, weighted)))
            }))?;
            for (&(_, factor), (log_likelihood, own, emitted)) in batch.iter().zip(found) {
                total += factor * log_likelihood;
                add_scaled(&mut arcs, &own, factor);
                add(emitted, factor);
            }
        }
        let mut crossed = weighted.zero_counts();
        ready.emissions.add_edges(&ready.machine.restore_counts(&arcs), &mut crossed);
        add(crossed.by_branch(self.model, weighted), 1.0);
        Ok((total, nodes().zip(by_branch).collect()))
    }

    fn score_one(
        &self,
        task: (&PlacedFamily<'_>, &TreeWeights, TreeMachine<'_>),
        reduces: bool,
        tree: &str,
    ) -> Result<FamilyScore> {
        let (member, ..) = task;
        let (log_likelihood, recursion, cells) = self.run(task, false, |job: LatticeTask<'_>| {
            let reduced =
                reduces.then(|| reduced_log_likelihood(job)).flatten().map(|own| (own, Recursion::Reduced));
            let (found, recursion) = reduced.or_else(|| Some((job.log_likelihood()?, Recursion::Full)))?;
            Some((found, recursion, job.lattice.cells()))
        })?;
        if self.options.recursion.is_some_and(|wanted| wanted != recursion) {
            let cause =
                format!("the terms of the reduced recursion cancel too far for {}", member.family.quoted());
            return Err(member.family.at(Error::options(cause)).with_help("use [`recursion = full`]"));
        }
        let on_tree = Some(OnTree {
            file: member.family.sequences[0].file.to_string(),
            tree: tree.to_owned(),
            cells,
            table_cells: member.table_cells(),
            recursion,
        });
        Ok(FamilyScore { names: member.family.names(), log_likelihood, on_tree })
    }

    /// Each tree that the groups list, with their lengths.
    pub fn trees(&self, groups: &[Group]) -> Vec<crate::tree::Tree> {
        let with_lengths = |groups: &[Group]| {
            let stand = &self.stands[groups[0].tree.unwrap_or(0)];
            let mut tree = (*stand.tree).clone();
            for (&node, group) in
                stand.branches.iter().zip(groups).filter(|(_, group)| group.source != TimeSource::Unused)
            {
                tree.nodes[node].length = Some(group.time);
            }
            tree
        };
        groups.chunk_by(Group::is_coupled_to).map(with_lengths).collect()
    }
}

impl EStep for TreeEStep<'_> {
    fn model(&self) -> &Compiled {
        self.model
    }

    fn layout(&self) -> Vec<Group> {
        let mut groups = Vec::new();
        for (index, stand) in self.stands.iter().enumerate() {
            for &node in &stand.branches {
                let (time, source) = match self.given_length(&stand.tree, node) {
                    Some(length) => (length, TimeSource::Given),
                    None if self.model.depends_on_time() => {
                        (stand.tree.nodes[node].length.unwrap_or(0.0), TimeSource::Estimated)
                    }
                    None => (1.0, TimeSource::Unused),
                };
                groups.push(Group {
                    time,
                    source,
                    weight: 1.0,
                    records: stand.families.clone(),
                    tree: Some(index),
                    tallied: None,
                });
            }
        }
        groups
    }

    fn groups(&self, evaluator: &Evaluator<'_>, tolerance: f64) -> Result<Vec<Group>> {
        let layout = self.layout();
        let trees: Vec<&[Group]> = layout.chunk_by(Group::is_coupled_to).collect();
        Ok(in_order(
            trees.into_par_iter().map(|tree| self.estimate_lengths(evaluator, tree.to_vec(), tolerance)),
        )?
        .concat())
    }

    fn expect(&self, evaluator: &Evaluator<'_>, groups: &[Group], times: &[f64]) -> Result<Expectation> {
        let found = self.for_alike((evaluator, groups, times), true, |weights, ready, families| {
            self.count(weights, ready, families)
        })?;
        let mut expectation = Expectation { log_likelihood: 0.0, counts: Vec::with_capacity(groups.len()) };
        for (tree, found) in groups.chunk_by(Group::is_coupled_to).zip(found) {
            let branches = &self.stands[tree[0].tree.unwrap_or(0)].branches;
            let mut counts = vec![vec![0.0; self.model.slots]; branches.len()];
            for (log_likelihood, by_node) in found {
                expectation.log_likelihood += log_likelihood;
                for (node, own) in by_node {
                    add_scaled(&mut counts[branches.partition_point(|&other| other < node)], &own, 1.0);
                }
            }
            expectation.counts.extend(counts);
        }
        Ok(expectation)
    }

    fn score(&self, evaluator: &Evaluator<'_>, groups: &[Group]) -> Result<Scores> {
        let times: Vec<f64> = groups.iter().map(|group| group.time).collect();
        let trees: Vec<String> = self.trees(groups).iter().map(ToString::to_string).collect();
        let found = self.for_alike((evaluator, groups, &times), false, |weights, ready, families| {
            let reduces = self.reduces(ready)?;
            in_order(families.par_iter().map(|&(family, _)| {
                Ok((
                    family,
                    self.score_one((&self.members[family], weights, ready), reduces, &trees[weights.stand])?,
                ))
            }))
        })?;
        let mut found: Vec<(usize, FamilyScore)> = found.into_iter().flatten().flatten().collect();
        found.sort_by_key(|&(family, _)| family);
        let branches = groups.iter().map(|group| (group.time, group.source)).collect();
        Ok(Scores { branches, ..Scores::of_families(found.into_iter().map(|(_, score)| score).collect()) })
    }

    fn refresh(&self, evaluator: &Evaluator<'_>, groups: &[Group], times: &[f64]) -> Result<bool> {
        let follows_weights = |member: &PlacedFamily<'_>| {
            !matches!(self.strategy(member), CornerCutting::None | CornerCutting::Band)
        };
        if !self.members.iter().any(follows_weights) {
            return Ok(false);
        }
        let gains = self.for_alike((evaluator, groups, times), true, |weights, ready, families| {
            in_order(families.par_iter().map(|&(family, _)| {
                let member = &self.members[family];
                let [old, new] =
                    [self.prepare(member, weights, true)?, Arc::new(self.choose(member, weights, true)?)];
                let [before, after] =
                    [&old, &new].map(|cells| self.job(ready, &cells.lattice).log_likelihood());
                if after > before { self.keep(member, new).map(|()| true) } else { Ok(false) }
            }))
        })?;
        Ok(gains.into_iter().flatten().flatten().any(|gained| gained))
    }

    fn branch_names(&self) -> Vec<String> {
        self.stands
            .iter()
            .flat_map(|stand| stand.branches.iter().map(|&node| stand.tree.label(node)))
            .collect()
    }

    fn warnings(&self) -> Vec<String> {
        let widened = self.members.iter().filter_map(|member| Some((member, member.cells().clone()?.cut)));
        let widened: Vec<_> = widened.filter(|&(member, cut)| cut != self.first_cut(member)).collect();
        let Some((member, cut)) = widened.first() else { return Vec::new() };
        let others = if widened.len() > 1 {
            format!(", and likewise for {}", counted(widened.len() - 1, "other family"))
        } else {
            String::new()
        };
        let (first, quoted) = (self.first_cut(member).describe(), member.family.quoted());
        vec![format!("{first} left no path for {quoted}, so it was widened to {}{others}", cut.describe())]
    }
}
