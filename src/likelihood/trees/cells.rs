//! Chooses the cells to fill for each family, refuses those that would not fit, and widens those that hold no path.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::family::{Cells, Cut};
use super::{PlacedFamily, TreeEStep, TreeMachine, TreeWeights};
use crate::compose::TOO_LARGE_HELP;
use crate::dp::{CellFilter, CellPosteriors, CornerCutting, Lattice, LatticeTask, Order, Symbol};
use crate::likelihood::AlignmentMode;
use crate::likelihood::interface::band_around;
use crate::machine::{CellGraph, Routes};
use crate::text::{rough_size, significant, size};
use crate::{Error, Result};

impl TreeEStep<'_> {
    fn too_large(&self, placed: &PlacedFamily<'_>, need: String) -> Error {
        let (quoted, limit) = (placed.family.quoted(), size(self.options.memory_limit));
        let first = match (self.mode, placed.first_cut.strategy) {
            (AlignmentMode::Homology, _) => "keep the order of the columns with [`alignment = exact`], or ",
            (AlignmentMode::Exact, _) => "",
            (_, CornerCutting::None) => "cut corners with [`corner_cutting = sum`], or ",
            (_, CornerCutting::Band) => "narrow the [`band`], or ",
            _ => "use a larger [`epsilon`], or ",
        };
        let error = Error::limit(format!("the table for {quoted} {need}, and the limit is {limit}"));
        placed.family.at(error).with_help(format!("{first}{TOO_LARGE_HELP}"))
    }

    fn check_memory(&self, placed: &PlacedFamily<'_>, cells: f64, bytes: f64) -> Result<()> {
        if bytes <= self.options.memory_limit as f64 {
            return Ok(());
        }
        let (cells, bytes) = (significant(cells, 2), rough_size(bytes));
        Err(self.too_large(placed, format!("has about {cells} cells and would take {bytes}")))
    }

    /// Two leaves that differ, although only branches of length 0 lie between them, and those branches.
    fn zero_length_conflict(&self, placed: &PlacedFamily<'_>) -> Option<String> {
        let tree = &self.forest.trees[placed.tree_index].tree;
        let is_instant = |&node: &usize| node > 0 && self.forest.given_length(tree, node) == Some(0.0);
        let climb =
            |tape: usize| Vec::from_iter(tree.path_to_root(placed.leaves[tape]).take_while(is_instant));
        let top = |tape: usize| tree.path_to_root(placed.leaves[tape]).find(|node| !is_instant(node));
        let (codes, columns) = (&self.model.codes, placed.columns());
        let can_be_same = |(&a, &b): (&Symbol, &Symbol)| {
            codes.members(a as usize).iter().any(|residue| codes.members(b as usize).contains(residue))
        };
        let differ = |a: usize, b: usize| {
            let [first, second] = [a, b].map(|tape| &placed.tapes[tape]);
            (self.mode != AlignmentMode::Ignore && columns.get(a) != columns.get(b))
                || first.len() != second.len()
                || !first.iter().zip(second).all(can_be_same)
        };
        let mut pairs = (0..placed.leaves.len()).flat_map(|b| (0..b).map(move |a| (a, b)));
        let (a, b) = pairs.find(|&(a, b)| top(a) == top(b) && differ(a, b))?;
        let (first, second) = (climb(a), climb(b));
        let between =
            first.iter().chain(&second).filter(|node| first.contains(node) != second.contains(node));
        let branches = Vec::from_iter(between.map(|&node| tree.label(node))).join("`, `");
        let [a, b] = [a, b].map(|tape| tree.label(placed.leaves[tape]));
        Some(format!(
            "`{a}` and `{b}` differ, but the branches between them have length 0: those above `{branches}`"
        ))
    }

    fn impossible(&self, placed: &PlacedFamily<'_>) -> Error {
        if let Some(conflict) = self.zero_length_conflict(placed) {
            let error =
                Error::impossible(format!("the model cannot produce this family, because {conflict}"));
            return placed.family.at(error).with_help("lengthen one of them, or use [`times = estimated`]");
        }
        let help = match self.mode {
            AlignmentMode::Exact => {
                "it may need these columns in another order: try [`alignment = homology`]"
            }
            _ => {
                "look for a branch of length 0 or of a vast length, or a zero among the model's probabilities"
            }
        };
        let (names, mode) = (placed.family.quoted(), self.mode);
        let cause = format!("the model cannot produce {names} on this tree (alignment: {mode})");
        placed.family.at(Error::impossible(cause)).with_help(help)
    }

    /// How likely the alignment of two tapes, with the others summed out, is to visit each cell.
    pub fn visits(
        &self,
        placed: &PlacedFamily<'_>,
        weights: &TreeWeights,
        pair: [usize; 2],
    ) -> Result<CellPosteriors> {
        let tapes = pair.map(|tape| placed.tapes[tape].clone());
        self.with_machine((weights, &pair.map(|tape| placed.leaves[tape])), Routes::Summed, |machine| {
            let (cell_graph, impossible) = (machine.machine.cell_graph(), || self.impossible(placed));
            let whole = self.cut(placed, &tapes, &CellFilter::WHOLE, cell_graph)?.ok_or_else(impossible)?;
            let bytes = whole.table_bytes(cell_graph, true) + size_of::<f32>() * whole.cells();
            self.check_memory(placed, whole.cells() as f64, bytes as f64)?;
            let (_, table) = machine.task(&whole, self.options.engine).visits().ok_or_else(impossible)?;
            Ok(CellPosteriors::of_table(&table, tapes[1].len() + 1))
        })
    }

    /// What decides which cells a cut keeps.
    pub fn guide(&self, placed: &PlacedFamily<'_>, weights: &TreeWeights, cut: Cut) -> Result<CellFilter> {
        let columns = self.data.is_aligned().then(|| placed.columns()).filter(|all| !all.is_empty());
        let band = |pair| band_around(&placed.tapes, columns.as_ref(), pair, cut.band);
        let table = |earlier, later| match cut.strategy {
            CornerCutting::Band => Ok(band([earlier, later])),
            _ => self.visits(placed, weights, [earlier, later]),
        };
        let tables = |later| cut.strategy.consults(later).map(|earlier| table(earlier, later)).collect();
        let visits = (0..placed.tapes.len()).map(tables).collect::<Result<_>>()?;
        Ok(CellFilter { strategy: cut.strategy, epsilon: cut.epsilon, visits })
    }

    /// `None` if the cells lack a corner of the table.
    fn cut(
        &self,
        placed: &PlacedFamily<'_>,
        tapes: &[Vec<Symbol>],
        guide: &CellFilter,
        cell_graph: &CellGraph,
    ) -> Result<Option<Lattice>> {
        // Only the size of the whole table is known exactly. Any other is an estimate, and gets a margin.
        let (cells, bytes) = guide.estimate(tapes, cell_graph);
        let margin = if guide.strategy == CornerCutting::None { 1.0 } else { 2.0 };
        if bytes > margin * self.options.memory_limit as f64 {
            self.check_memory(placed, cells, bytes)?;
        }
        Lattice::from_filter(tapes, guide, self.options.memory_limit).ok_or_else(|| {
            self.too_large(placed, format!("has about {} cells, too many to list", significant(cells, 2)))
        })
    }

    /// The cells of the `first` cut, or of the next wider one that has both corners of the table. With `backward`,
    /// there must be room for Backward too.
    pub(super) fn choose(
        &self,
        placed: &PlacedFamily<'_>,
        weights: &TreeWeights,
        first: Option<Cut>,
        backward: bool,
    ) -> Result<Arc<Cells>> {
        let cell_graph = &self.machines[&(placed.tree_index, placed.leaves.clone())].plan.cell_graph;
        let along = |order| {
            Lattice::along_alignment(&placed.tapes, &placed.columns(), order, self.options.memory_limit)
                .ok_or_else(|| self.too_large(placed, "has too many orders of its gaps to list".to_owned()))
        };
        for cut in std::iter::successors(first, |cut| cut.wider(&placed.tapes)) {
            let lattice = match self.mode {
                AlignmentMode::Exact => Some(along(Order::AsGiven)?),
                AlignmentMode::Homology => Some(along(Order::Free)?),
                AlignmentMode::Ignore => {
                    self.cut(placed, &placed.tapes, &self.guide(placed, weights, cut)?, cell_graph)?
                }
            };
            if let Some(lattice) = lattice {
                let bytes = lattice.bytes().saturating_add(lattice.table_bytes(cell_graph, backward));
                self.check_memory(placed, lattice.cells() as f64, bytes as f64)?;
                return Ok(Arc::new(Cells { lattice, cut }));
            }
        }
        Err(self.impossible(placed))
    }

    pub(super) fn keep(&self, placed: &PlacedFamily<'_>, cells: Arc<Cells>) -> Result<()> {
        let bytes = cells.lattice.bytes();
        let freed = placed.cells().replace(cells).map_or(0, |old| old.lattice.bytes());
        self.cell_bytes.fetch_sub(freed, Ordering::Relaxed);
        if self.cell_bytes.fetch_add(bytes, Ordering::Relaxed) + bytes > self.options.memory_limit {
            let limit = size(self.options.memory_limit);
            let error =
                Error::limit(format!("the lists of cells for all the families pass the limit of {limit}"));
            return Err(
                error.with_help(format!("use fewer families, or a larger [`epsilon`], or {TOO_LARGE_HELP}"))
            );
        }
        Ok(())
    }

    /// The family's cells, which are chosen on first use.
    pub fn prepare(
        &self,
        placed: &PlacedFamily<'_>,
        weights: &TreeWeights,
        backward: bool,
    ) -> Result<Arc<Cells>> {
        if let Some(cells) = placed.cells().clone() {
            return Ok(cells);
        }
        let cells = self.choose(placed, weights, Some(placed.first_cut), backward)?;
        self.keep(placed, cells.clone()).map(|()| cells)
    }

    /// Runs `recursion` on the family's cells, widening them until it finds a path. The wider cells are kept.
    pub fn run<T>(
        &self,
        (placed, weights, machine): (&PlacedFamily<'_>, &TreeWeights, TreeMachine<'_>),
        backward: bool,
        mut recursion: impl FnMut(LatticeTask<'_>) -> Option<T>,
    ) -> Result<T> {
        let mut cells = self.prepare(placed, weights, backward)?;
        loop {
            if let Some(result) = recursion(machine.task(&cells.lattice, self.options.engine)) {
                return self.keep(placed, cells).map(|()| result);
            }
            cells = self.choose(placed, weights, cells.cut.wider(&placed.tapes), backward)?;
        }
    }
}
