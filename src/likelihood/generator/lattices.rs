//! The cells that each record's paths may visit.

use super::GeneratorEStep;
use crate::data::Sequence;
use crate::dp::Envelope;
use crate::dp::{CellFilter, CellPosteriors, CornerCutting, Lattice, Order, Symbol};
use crate::likelihood::AlignmentMode;
use crate::seq::Column;
use crate::text::size;
use crate::{Error, Result};

fn symbols(sequence: &Sequence) -> Vec<Symbol> {
    sequence.codes.iter().map(|&code| code.into()).collect()
}

impl GeneratorEStep<'_> {
    pub(super) fn make_lattices(&self) -> Result<Vec<Lattice>> {
        let mut left = self.options.memory_limit;
        let make = |record| {
            let lattice = self.lattice(record, left)?;
            let fits =
                |own: &Lattice| own.table_bytes(&self.plan.cell_graph, true) <= self.options.memory_limit;
            let lattice = lattice.filter(fits).ok_or_else(|| {
                let limit = size(self.options.memory_limit);
                self.error(record, |names| {
                    format!("the table for {names} would take more than the limit of {limit}")
                })
                .with_help("align the sequences, give pairs a [`band`], or raise [`memory_limit`]")
            })?;
            left = left.saturating_sub(lattice.bytes());
            Ok(lattice)
        };
        (0..self.data.len()).map(make).collect()
    }

    /// `None` if it would take more than so many `bytes`.
    fn lattice(&self, record: usize, bytes: usize) -> Result<Option<Lattice>> {
        let rows = self.data.pairs().unwrap_or_default().get(record).map(|pair| pair.rows()).transpose()?;
        let (pair, mode) = (rows.as_deref(), self.options.alignment_for(self.data));
        let (tapes, columns): (Vec<_>, _) = match pair {
            _ if self.generator.sequences == 1 => {
                let tape = self.tape(record);
                return Ok(Lattice::cut(&[tape.read(0..tape.len())], &CellFilter::WHOLE, bytes).flatten());
            }
            Some(pair) => {
                let places = |columns: &Vec<Column>| {
                    let without = |absent| (0..columns.len()).filter(|&at| columns[at] != absent).collect();
                    vec![without(Column::Insert), without(Column::Delete)]
                };
                (vec![symbols(&pair.ancestor), symbols(&pair.descendant)], pair.columns.as_ref().map(places))
            }
            None => {
                let family = &self.data.families().unwrap_or_default()[record];
                (family.sequences.iter().map(|own| symbols(own)).collect(), family.columns.clone())
            }
        };
        let unaligned = || {
            self.error(record, |names| format!("{names} are not aligned: their rows are not equally long"))
                .with_help("mend them, or use [`alignment = ignore`]")
        };
        let guide = match (mode, self.options.band, pair) {
            (AlignmentMode::Ignore, None, _) => CellFilter::WHOLE,
            (_, None, _) => {
                let order = if mode == AlignmentMode::Exact { Order::AsGiven } else { Order::Free };
                return Ok(Lattice::along(&tapes, &columns.ok_or_else(unaligned)?, order, bytes));
            }
            (AlignmentMode::Ignore, Some(band), Some(pair)) => {
                let envelope = match self.data.is_aligned() {
                    true => Envelope::exact(pair.columns.as_ref().ok_or_else(unaligned)?).widened(band),
                    false => Envelope::around_diagonal(tapes[0].len(), tapes[1].len(), band),
                };
                let visits = vec![Vec::new(), vec![CellPosteriors::of_envelope(&envelope)]];
                CellFilter { strategy: CornerCutting::Band, visits, ..CellFilter::WHOLE }
            }
            _ => {
                return Err(Error::options(
                    "a Generator takes a band only for pairs whose alignment is ignored",
                )
                .with_help("use [`alignment = ignore`], or leave out [`band`]"));
            }
        };
        Lattice::cut(&tapes, &guide, bytes).map(|own| own.ok_or_else(|| self.impossible(record))).transpose()
    }
}
