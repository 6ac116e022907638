//! Likelihoods and counts on trees, threaded over the families.

use indexmap::IndexMap;

use super::{PlacedFamily, TreeEStep, TreeMachine};
use crate::compose::Reducibility;

use crate::dp::{CornerCutting, reduced_log_likelihood};
use crate::likelihood::tree_lengths::{improve_lengths, with_usable_lengths};
use crate::likelihood::{
    AlignmentMode, EStep, Expectation, FamilyScore, Group, Inference, OnTree, Recursion, Scores, TimeSearch,
    add_scaled, sourced_times, times_of,
};
use crate::machine::Routes;
use crate::model::Evaluator;
use crate::sort::StableSort;
use crate::text::counted;
use crate::{Error, Result, parallel};

/// The families whose counts are held at once.
const BATCH: usize = 64;

/// A branch that is this many times as long as a typical one is in another unit than the rates.
const MOST_EXCESS: f64 = 50.0;

/// Families by their indices, each with its weight.
type Weighted<'a> = &'a [(usize, f64)];

impl TreeEStep<'_> {
    /// Runs `work` on each set of listed families that share a machine, once all their cells are chosen. Returns
    /// the results for each tree.
    fn by_machine<T: Send>(
        &self,
        (evaluator, groups, mut times): (&Evaluator<'_>, &[Group], &[f64]),
        backward: bool,
        work: impl Fn(TreeMachine<'_>, Weighted<'_>) -> Result<T> + Sync,
    ) -> Result<Vec<Vec<T>>> {
        let trees: Vec<_> = groups
            .chunk_by(Group::is_coupled_to)
            .map(|tree| (&tree[0], times.split_off(..tree.len())))
            .collect();
        let prepared = parallel::try_map(trees, |(group, times)| {
            let weights = self.weigh(evaluator, group.tree.unwrap_or(0), times.unwrap_or_default())?;
            let copies = group.records.chunk_by(|a, b| a == b);
            let weighted = |copies: &[usize]| {
                let weight = group.weight * copies.len() as f64;
                self.pieces[copies[0]].clone().map(move |piece| (piece, weight * self.families[piece].power))
            };
            let families = Vec::from_iter(copies.flat_map(weighted));
            let prepare =
                |&(index, _): &(usize, f64)| self.prepare(&self.families[index], &weights, backward);
            parallel::try_map(&families, prepare)?;
            let mut by_leaves: IndexMap<&[usize], Vec<_>> = IndexMap::new();
            for (index, weight) in families {
                by_leaves.entry(&self.families[index].leaves).or_default().push((index, weight));
            }
            Ok((weights, Vec::from_iter(by_leaves)))
        })?;
        parallel::try_map(&prepared, |(weights, by_leaves)| {
            parallel::try_map(by_leaves, |(leaves, families)| {
                self.with_machine((weights, leaves), Routes::Summed, |machine| work(machine, families))
            })
        })
    }

    /// Whether likelihoods are to use the reduced recursion. Fails if they must and cannot.
    fn is_reduced(&self, machine: TreeMachine<'_>) -> Result<bool> {
        if self.mode != AlignmentMode::Ignore || self.options.recursion == Some(Recursion::Full) {
            return Ok(false);
        }
        let tree = &self.forest.trees[machine.weights.tree_index].tree;
        let Reducibility { holds, reason, .. } =
            Reducibility::test(self.model, tree, machine.emissions, machine.machine);
        if holds != Some(true) && self.options.recursion == Some(Recursion::Reduced) {
            let cause =
                format!("the reduced recursion cannot be used for `{}`: {reason}", self.model.file.name);
            return Err(Error::options(cause).with_help("use [`recursion = full`]"));
        }
        Ok(holds == Some(true))
    }

    /// The log-likelihood of families that share a machine, and the counts for each node's branch.
    fn count(
        &self,
        machine: TreeMachine<'_>,
        families: Weighted<'_>,
    ) -> Result<(f64, IndexMap<usize, Vec<f64>>)> {
        if self.options.recursion == Some(Recursion::Reduced) {
            self.is_reduced(machine)?;
        }
        let (weights, weighted) = (machine.weights, machine.emissions.machine);
        let nodes = weighted.composition.subtree.nodes[1..].iter().map(|below| below.node);
        let (mut total, mut arcs) = (0.0, vec![0.0; machine.machine.weights.len()]);
        let mut by_branch = vec![vec![0.0; self.model.slots]; weighted.branches.len()];
        let mut add = |counts: Vec<Vec<f64>>, factor: f64| {
            by_branch.iter_mut().zip(counts).for_each(|(total, part)| add_scaled(total, &part, factor));
        };
        for batch in families.chunks(BATCH) {
            let results = parallel::try_map(batch, |&(family, _)| {
                let sums =
                    self.run((&self.families[family], weights, machine), true, |task| task.counts())?;
                let mut emitted = weighted.zero_counts();
                machine.emissions.add_columns(&sums.columns, &mut emitted);
                Ok((sums.log_likelihood, sums.arcs, emitted.by_branch(self.model, weighted)))
            })?;
            for (&(_, factor), (log_likelihood, used, emitted)) in batch.iter().zip(results) {
                total += factor * log_likelihood;
                add_scaled(&mut arcs, &used, factor);
                add(emitted, factor);
            }
        }
        let mut transitions = weighted.zero_counts();
        machine.emissions.add_edges(&machine.machine.restore_counts(&arcs), &mut transitions);
        add(transitions.by_branch(self.model, weighted), 1.0);
        Ok((total, nodes.zip(by_branch).collect()))
    }

    fn score_family(
        &self,
        placed: &PlacedFamily<'_>,
        machine: TreeMachine<'_>,
        is_reduced: bool,
        tree: &str,
    ) -> Result<FamilyScore> {
        let (log_likelihood, recursion, cells) =
            self.run((placed, machine.weights, machine), false, |task| {
                Some(match is_reduced.then(|| reduced_log_likelihood(task)).flatten() {
                    Some(sum) => (sum, Recursion::Reduced, task.lattice.cells()),
                    None => (task.log_likelihood()?, Recursion::Full, task.lattice.cells()),
                })
            })?;
        if self.options.recursion.is_some_and(|wanted| wanted != recursion) {
            let cause =
                format!("the terms of the reduced recursion cancel too far for {}", placed.family.quoted());
            return Err(placed.family.at(Error::numerical(cause)).with_help("use [`recursion = full`]"));
        }
        let (file, table_cells) = (placed.family.sequences[0].file.to_string(), placed.table_cells());
        let (tree, inference) = (tree.to_owned(), Inference::Exact);
        let on_tree = Some(OnTree { file, tree, inference, cells, table_cells, recursion });
        Ok(FamilyScore { names: placed.family.names(), log_likelihood, monte_carlo_error: None, on_tree })
    }
}

impl EStep for TreeEStep<'_> {
    fn layout(&self) -> Vec<Group> {
        self.forest.layout()
    }

    fn check_limits(&self, evaluator: &Evaluator<'_>) -> Result<()> {
        let groups = with_usable_lengths(evaluator, self.layout());
        let mut times = times_of(&groups);
        // Training suits the rates to a tree in years, so such a tree is judged as it will be then.
        let excess = times.iter().copied().fold(0.0, f64::max) / TimeSearch::by_mean_rate(evaluator).typical;
        if excess > MOST_EXCESS {
            for time in &mut times {
                *time /= excess;
            }
        }
        self.by_machine((evaluator, &groups, &times), true, |_, _| Ok(())).map(drop)
    }

    fn groups(&self, evaluator: &Evaluator<'_>, tolerance: f64) -> Result<Vec<Group>> {
        let layout = self.layout();
        let trees: Vec<&[Group]> = layout.chunk_by(Group::is_coupled_to).collect();
        let estimate = |tree: &[Group]| {
            improve_lengths(self, evaluator, with_usable_lengths(evaluator, tree.to_vec()), tolerance)
        };
        Ok(parallel::try_map(trees, estimate)?.concat())
    }

    fn expect(&self, evaluator: &Evaluator<'_>, groups: &[Group], times: &[f64]) -> Result<Expectation> {
        let count = |machine: TreeMachine<'_>, families: Weighted<'_>| self.count(machine, families);
        let results = self.by_machine((evaluator, groups, times), true, count)?;
        let mut expectation = Expectation::new(0.0, Vec::with_capacity(groups.len()));
        for (tree, results) in groups.chunk_by(Group::is_coupled_to).zip(results) {
            let shared = &self.forest.trees[tree[0].tree.unwrap_or(0)];
            let mut counts = vec![vec![0.0; self.model.slots]; tree.len()];
            for (log_likelihood, by_node) in results {
                expectation.log_likelihood += log_likelihood;
                for (node, part) in by_node {
                    add_scaled(&mut counts[shared.place_of(node)], &part, 1.0);
                }
            }

            expectation.counts.extend(counts);
        }
        Ok(expectation)
    }

    fn score(&self, evaluator: &Evaluator<'_>, groups: &[Group]) -> Result<Scores> {
        let trees: Vec<String> = self.forest.with_lengths(groups).iter().map(ToString::to_string).collect();
        let results =
            self.by_machine((evaluator, groups, &times_of(groups)), false, |machine, families| {
                let (is_reduced, tree) = (self.is_reduced(machine)?, &trees[machine.weights.tree_index]);
                let score =
                    |index: usize| self.score_family(&self.families[index], machine, is_reduced, tree);
                parallel::try_map(families, |&(index, _)| Ok((index, score(index)?)))
            })?;
        let mut scores: Vec<(usize, FamilyScore)> = results.into_iter().flatten().flatten().collect();
        scores.order_by_key(|&(index, _)| index);

        let record_of = |piece: usize| self.pieces.partition_point(|pieces| pieces.end <= piece);
        let records = scores.chunk_by(|a, b| record_of(a.0) == record_of(b.0));
        let families = records.map(|pieces| self.joined(record_of(pieces[0].0), pieces)).collect();
        Ok(Scores::new(Vec::new(), families, sourced_times(groups)))
    }

    fn refresh(&self, evaluator: &Evaluator<'_>, groups: &[Group], times: &[f64]) -> Result<bool> {
        let follows_weights = |placed: &PlacedFamily<'_>| {
            !matches!(placed.first_cut.strategy, CornerCutting::None | CornerCutting::Band)
        };
        if !self.families.iter().any(follows_weights) {
            return Ok(false);
        }
        let gains = self.by_machine((evaluator, groups, times), true, |machine, families| {
            parallel::try_map(families, |&(family, _)| {
                let (placed, weights) = (&self.families[family], machine.weights);
                let old = self.prepare(placed, weights, true)?;
                let new = self.choose(placed, weights, Some(placed.first_cut), true)?;
                let score = |lattice| machine.task(lattice, self.options.engine).log_likelihood();
                if score(&new.lattice) > score(&old.lattice) {
                    self.keep(placed, new).map(|()| true)
                } else {
                    Ok(false)
                }
            })
        })?;
        Ok(gains.into_iter().flatten().flatten().any(|gained| gained))
    }

    fn branch_names(&self) -> Vec<String> {
        self.forest.branch_names()
    }

    fn warnings(&self) -> Vec<String> {
        self.widening_warning().into_iter().collect()
    }
}

impl TreeEStep<'_> {
    /// A record's score, from those of its pieces.
    fn joined(&self, record: usize, pieces: &[(usize, FamilyScore)]) -> FamilyScore {
        let mut whole = pieces[0].1.clone();
        whole.names = self.forest.families[record].0.names();
        for (piece, score) in &pieces[1..] {
            whole.log_likelihood += self.families[*piece].power * score.log_likelihood;
            if let (Some(whole), Some(part)) = (&mut whole.on_tree, &score.on_tree) {
                whole.cells += part.cells;
                whole.table_cells += part.table_cells;
            }
        }
        whole
    }

    fn widening_warning(&self) -> Option<String> {
        let widened = self.families.iter().filter_map(|placed| Some((placed, placed.cells().clone()?.cut)));
        let widened: Vec<_> = widened.filter(|&(placed, cut)| cut != placed.first_cut).collect();
        let (placed, cut) = widened.first()?;
        let others = match widened.len() - 1 {
            0 => String::new(),
            more => format!(", and likewise for {}", counted(more, "other family")),
        };
        let (first, quoted) = (placed.first_cut.describe(), placed.family.quoted());
        Some(format!("{first} left no path for {quoted}, so it was widened to {}{others}", cut.describe()))
    }
}
