//! A family on its tree, and the cells of its table that are filled.

use std::borrow::Cow;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::data::Family;
use crate::dp::{CornerCutting, LEAST_VISIT, Lattice, Symbol};
use crate::likelihood::{AlignmentMode, Options};
use crate::sort::StableSort;
use crate::text::rounded;

/// By default, a table with no more cells than this is filled whole.
const SMALL_TABLE: f64 = 50_000.0;

/// The band's half-width, unless one is given.
const USUAL_BAND: usize = 20;

/// Each widening multiplies epsilon by this, or doubles the band.
const WIDENING: f64 = 1e-3;

/// How cells are chosen among all alignments.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Cut {
    pub strategy: CornerCutting,
    pub epsilon: f64,
    pub band: usize,
}

impl Cut {
    fn new(options: &Options, mode: AlignmentMode, tapes: &[Vec<Symbol>]) -> Self {
        // For two sequences, the table that would guide the cut is the whole one.
        let is_small = tapes.len() < 3 || table_cells(tapes) <= SMALL_TABLE;
        let can_cut = options.epsilon >= LEAST_VISIT;
        let strategy = match options.corner_cutting {
            _ if mode != AlignmentMode::Ignore => CornerCutting::None,
            None | Some(CornerCutting::Band) if options.band.is_some() => CornerCutting::Band,
            Some(strategy) if can_cut || strategy == CornerCutting::Band => strategy,
            None if can_cut && !is_small => CornerCutting::Sum,
            _ => CornerCutting::None,
        };
        Self { strategy, epsilon: options.epsilon, band: options.band.unwrap_or(USUAL_BAND) }
    }

    /// The next cut to try if this one leaves no path, for these tapes.
    pub(super) fn wider(self, tapes: &[Vec<Symbol>]) -> Option<Self> {
        let longest = tapes.iter().map(Vec::len).max().unwrap_or(0);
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

fn table_cells(tapes: &[Vec<Symbol>]) -> f64 {
    tapes.iter().map(|tape| tape.len() as f64 + 1.0).product()
}

pub(crate) struct Cells {
    pub lattice: Lattice,
    pub cut: Cut,
}

pub(crate) struct PlacedFamily<'a> {
    /// A family of the data, or a [piece](super::pieces) of one.
    pub family: Cow<'a, Family>,
    /// The power to which its likelihood is raised.
    pub power: f64,
    /// The index of its tree in the E-step.
    pub tree_index: usize,
    /// The family's rows in the order of their leaves, which is the order of the tapes, and those leaves.
    pub rows: Vec<usize>,
    pub leaves: Vec<usize>,
    pub tapes: Vec<Vec<Symbol>>,
    /// The cut that the options ask for, before any widening.
    pub first_cut: Cut,
    /// Chosen when first needed.
    cells: Mutex<Option<Arc<Cells>>>,
}

impl<'a> PlacedFamily<'a> {
    pub(super) fn new(
        (family, power): (Cow<'a, Family>, f64),
        tree_index: usize,
        options: &Options,
        mode: AlignmentMode,
    ) -> Self {
        let leaves = family.placement.as_ref().map_or(&[][..], |placement| &placement.leaves);
        let mut rows: Vec<usize> = (0..leaves.len()).collect();
        rows.order_by_key(|&row| leaves[row]);
        let tapes: Vec<_> = rows.iter().map(|&row| family.tape(row)).collect();
        let (leaves, first_cut) =
            (rows.iter().map(|&row| leaves[row]).collect(), Cut::new(options, mode, &tapes));
        Self { family, power, tree_index, rows, leaves, tapes, first_cut, cells: Mutex::new(None) }
    }

    /// The cells of the whole table.
    pub fn table_cells(&self) -> f64 {
        table_cells(&self.tapes)
    }

    pub fn cells(&self) -> MutexGuard<'_, Option<Arc<Cells>>> {
        self.cells.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The given column of each residue of each tape.
    pub(super) fn columns(&self) -> Vec<Vec<usize>> {
        self.family.columns.iter().flat_map(|all| self.rows.iter().map(|&row| all[row].clone())).collect()
    }
}
