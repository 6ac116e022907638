//! Chooses the cells to fill for each family, refuses those that would not fit, and widens those that hold no path.

use std::sync::atomic::Ordering;
use std::sync::{Arc, MutexGuard, PoisonError};

use super::{PlacedFamily, TreeEStep, TreeMachine, TreeWeights};
use crate::compose::SMALLER;
use crate::dp::Envelope;
use crate::dp::{CellFilter, CellPosteriors, LEAST_VISIT, Lattice, LatticeTask, Order};
use crate::likelihood::{AlignmentMode, CornerCutting};
use crate::machine::{CellGraph, Routes};
use crate::seq::columns_of_places;
use crate::text::{rough_size, size};
use crate::text::{rounded, significant};
use crate::{Error, Result};

/// By default, a table with no more cells than this is filled whole.
const SMALL_TABLE: f64 = 50_000.0;

/// The band's half-width, unless one is given.
const USUAL_BAND: usize = 20;

/// Each widening multiplies epsilon by this, or doubles the band.
const WIDENING: f64 = 1e-3;

/// How cells are chosen among all alignments.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Cut {
    pub strategy: CornerCutting,
    epsilon: f64,
    band: usize,
}

pub(crate) struct Cells {
    pub lattice: Lattice,
    pub cut: Cut,
}

impl Cut {
    fn wider(self, longest: usize) -> Option<Self> {
        match self.strategy {
            CornerCutting::None => None,
            CornerCutting::Band if self.band < longest => Some(Self { band: (2 * self.band).max(1), ..self }),
            CornerCutting::Band => None,
            _ if self.epsilon * WIDENING < LEAST_VISIT => {
                Some(Self { strategy: CornerCutting::None, ..self })
            }
            _ => Some(Self { epsilon: self.epsilon * WIDENING, ..self }),
        }
    }

    pub fn describe(self) -> String {
        match self.strategy {
            CornerCutting::None => "the whole table".to_owned(),
            CornerCutting::Band => format!("a band of {}", self.band),
            strategy => format!("`{strategy}` at epsilon = {}", rounded(self.epsilon)),
        }
    }
}

impl PlacedFamily<'_> {
    /// The cells of the whole table.
    pub fn table_cells(&self) -> f64 {
        self.tapes.iter().map(|tape| tape.len() as f64 + 1.0).product()
    }

    pub fn cells(&self) -> MutexGuard<'_, Option<Arc<Cells>>> {
        self.cells.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The given column of each residue of each tape.
    fn columns(&self) -> Vec<Vec<usize>> {
        self.family.columns.iter().flat_map(|all| self.rows.iter().map(|&row| all[row].clone())).collect()
    }
}

impl TreeEStep<'_> {
    pub(super) fn strategy(&self, member: &PlacedFamily<'_>) -> CornerCutting {
        // For two sequences, the table that would guide the cut is the whole one.
        let is_small = member.tapes.len() < 3 || member.table_cells() <= SMALL_TABLE;
        match self.options.corner_cutting {
            _ if self.mode != AlignmentMode::Ignore => CornerCutting::None,
            None | Some(CornerCutting::Band) if self.options.band.is_some() => CornerCutting::Band,
            Some(strategy) if self.options.epsilon >= LEAST_VISIT || strategy == CornerCutting::Band => {
                strategy
            }
            None if self.options.epsilon >= LEAST_VISIT && !is_small => CornerCutting::Sum,
            _ => CornerCutting::None,
        }
    }

    pub fn job<'a>(&self, ready: TreeMachine<'a>, lattice: &'a Lattice) -> LatticeTask<'a> {
        LatticeTask {
            machine: ready.machine,
            emissions: ready.emissions,
            lattice,
            engine: self.options.engine,
        }
    }

    fn too_large(&self, member: &PlacedFamily<'_>, need: String) -> Error {
        let (quoted, limit) = (member.family.quoted(), size(self.options.memory_limit));
        let first = match (self.mode, self.strategy(member)) {
            (AlignmentMode::Homology, _) => "keep the order of the columns with [`alignment = exact`], or ",
            (AlignmentMode::Exact, _) => "",
            (_, CornerCutting::None) => "cut corners with [`corner_cutting = sum`], or ",
            (_, CornerCutting::Band) => "narrow the [`band`], or ",
            _ => "use a larger [`epsilon`], or ",
        };
        let error = Error::options(format!("the table for {quoted} {need}, and the limit is {limit}"));
        member.family.at(error).with_help(format!("{first}{SMALLER}"))
    }

    fn admit(&self, member: &PlacedFamily<'_>, cells: f64, bytes: f64) -> Result<()> {
        if bytes <= self.options.memory_limit as f64 {
            return Ok(());
        }
        let need = rough_size(bytes);
        Err(self
            .too_large(member, format!("has about {} cells and would take {need}", significant(cells, 2))))
    }

    pub fn impossible(&self, member: &PlacedFamily<'_>) -> Error {
        let help = match self.mode {
            AlignmentMode::Exact => {
                "it may need these columns in another order: try [`alignment = homology`]"
            }
            _ => {
                "look for a branch of length 0 or of a vast length, or a zero among the model's probabilities"
            }
        };
        let cause = format!(
            "the model cannot produce {} on this tree (alignment: {})",
            member.family.quoted(),
            self.mode
        );
        member.family.at(Error::impossible(cause)).with_help(help)
    }

    /// How likely the alignment of two tapes, with the others summed out, is to visit each cell.
    pub fn visits(
        &self,
        member: &PlacedFamily<'_>,
        weights: &TreeWeights,
        pair: [usize; 2],
    ) -> Result<CellPosteriors> {
        let tapes = pair.map(|tape| member.tapes[tape].clone());
        self.with_machine((weights, &pair.map(|tape| member.leaves[tape])), Routes::Summed, |ready| {
            let whole = self.cut(member, &tapes, &CellFilter::WHOLE, ready.machine.cell_graph())?;
            let whole = whole.ok_or_else(|| self.impossible(member))?;
            let bytes =
                whole.table_bytes(ready.machine.cell_graph(), true) + size_of::<f32>() * whole.cells();
            self.admit(member, whole.cells() as f64, bytes as f64)?;
            let (_, table) = self.job(ready, &whole).visits().ok_or_else(|| self.impossible(member))?;
            Ok(CellPosteriors::of_table(&table, tapes[1].len() + 1))
        })
    }

    pub fn guide(&self, member: &PlacedFamily<'_>, weights: &TreeWeights, cut: Cut) -> Result<CellFilter> {
        let columns = if self.data.is_aligned() { member.columns() } else { Vec::new() };
        let table = |earlier: usize, later: usize| match cut.strategy {
            CornerCutting::Band => Ok(CellPosteriors::of_envelope(&match columns.get(later) {
                Some(below) => {
                    Envelope::exact(&columns_of_places(&columns[earlier], below)).widened(cut.band)
                }
                None => Envelope::around_diagonal(
                    member.tapes[earlier].len(),
                    member.tapes[later].len(),
                    cut.band,
                ),
            })),
            _ => self.visits(member, weights, [earlier, later]),
        };
        let tables = |later| cut.strategy.consults(later).map(|earlier| table(earlier, later)).collect();
        let visits = (0..member.tapes.len()).map(tables).collect::<Result<_>>()?;
        Ok(CellFilter { strategy: cut.strategy, epsilon: cut.epsilon, visits })
    }

    /// `None` if the cells lack a corner of the table.
    fn cut(
        &self,
        member: &PlacedFamily<'_>,
        tapes: &[Vec<u32>],
        guide: &CellFilter,
        cell_graph: &CellGraph,
    ) -> Result<Option<Lattice>> {
        // Only the whole table's size is known exactly, so a guess is held against the limit with a margin.
        let (cells, bytes) = guide.estimate(tapes, cell_graph);
        let margin = if guide.strategy == CornerCutting::None { 1.0 } else { 2.0 };
        if bytes > margin * self.options.memory_limit as f64 {
            self.admit(member, cells, bytes)?;
        }
        Lattice::cut(tapes, guide, self.options.memory_limit).ok_or_else(|| {
            self.too_large(member, format!("has about {} cells, too many to list", significant(cells, 2)))
        })
    }

    /// The cells of `cut`, or of the first wider one that has both corners. `None` if there is no such cut.
    fn choose_from(
        &self,
        member: &PlacedFamily<'_>,
        weights: &TreeWeights,
        first: Option<Cut>,
        back: bool,
    ) -> Result<Option<Cells>> {
        let (cell_graph, longest) =
            (self.cell_graph(member), member.tapes.iter().map(Vec::len).max().unwrap_or(0));
        for cut in std::iter::successors(first, |cut| cut.wider(longest)) {
            let along = |order| {
                let lattice =
                    Lattice::along(&member.tapes, &member.columns(), order, self.options.memory_limit);
                lattice.ok_or_else(|| {
                    self.too_large(member, "has too many orders of its gaps to list".to_owned())
                })
            };
            let lattice = match self.mode {
                AlignmentMode::Exact => Some(along(Order::AsGiven)?),
                AlignmentMode::Homology => Some(along(Order::Free)?),
                AlignmentMode::Ignore => {
                    self.cut(member, &member.tapes, &self.guide(member, weights, cut)?, cell_graph)?
                }
            };
            if let Some(lattice) = lattice {
                let bytes = lattice.bytes().saturating_add(lattice.table_bytes(cell_graph, back));
                self.admit(member, lattice.cells() as f64, bytes as f64)?;
                return Ok(Some(Cells { lattice, cut }));
            }
        }
        Ok(None)
    }

    fn cell_graph(&self, member: &PlacedFamily<'_>) -> &CellGraph {
        &self.machines[&(member.stand, member.leaves.clone())].reduction.cell_graph
    }

    pub fn first_cut(&self, member: &PlacedFamily<'_>) -> Cut {
        Cut {
            strategy: self.strategy(member),
            epsilon: self.options.epsilon,
            band: self.options.band.unwrap_or(USUAL_BAND),
        }
    }

    /// Cells chosen afresh. With `back`, there must be room for counts and paths too.
    pub(super) fn choose(
        &self,
        member: &PlacedFamily<'_>,
        weights: &TreeWeights,
        back: bool,
    ) -> Result<Cells> {
        self.choose_from(member, weights, Some(self.first_cut(member)), back)?
            .ok_or_else(|| self.impossible(member))
    }

    pub(super) fn keep(&self, member: &PlacedFamily<'_>, cells: Arc<Cells>) -> Result<()> {
        let bytes = cells.lattice.bytes();
        let freed = member.cells().replace(cells).map_or(0, |old| old.lattice.bytes());
        self.held.fetch_sub(freed, Ordering::Relaxed);
        if self.held.fetch_add(bytes, Ordering::Relaxed) + bytes > self.options.memory_limit {
            let limit = size(self.options.memory_limit);
            let error =
                Error::options(format!("the lists of cells for all the families pass the limit of {limit}"));
            return Err(error.with_help(format!("use fewer families, or a larger [`epsilon`], or {SMALLER}")));
        }
        Ok(())
    }

    /// The member's cells, which are chosen now if they never were.
    pub fn prepare(
        &self,
        member: &PlacedFamily<'_>,
        weights: &TreeWeights,
        back: bool,
    ) -> Result<Arc<Cells>> {
        if let Some(cells) = member.cells().clone() {
            return Ok(cells);
        }
        let cells = Arc::new(self.choose(member, weights, back)?);
        self.keep(member, cells.clone()).map(|()| cells)
    }

    /// Runs `work` on the member's cells. While it finds no path they are widened, and they stay so if it then does.
    pub fn run<T>(
        &self,
        (member, weights, ready): (&PlacedFamily<'_>, &TreeWeights, TreeMachine<'_>),
        back: bool,
        mut work: impl FnMut(LatticeTask<'_>) -> Option<T>,
    ) -> Result<T> {
        let longest = member.tapes.iter().map(Vec::len).max().unwrap_or(0);
        let mut cells = self.prepare(member, weights, back)?;
        loop {
            if let Some(found) = work(self.job(ready, &cells.lattice)) {
                return self.keep(member, cells).map(|()| found);
            }
            let wider = self.choose_from(member, weights, cells.cut.wider(longest), back)?;
            cells = Arc::new(wider.ok_or_else(|| self.impossible(member))?);
        }
    }
}
