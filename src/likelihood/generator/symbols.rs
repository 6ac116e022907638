//! Labels as part of the symbols: a residue with a label is a symbol that only the label's states can write.

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use crate::Result;
use crate::data::{Labels, SingleSequence};
use crate::dp::{Emissions, Symbol};
use crate::model::{Compiled, Generator, Writer};

/// The symbols are the codes, and then each code and label that the data have together.
#[derive(Default)]
pub(super) struct SymbolTable {
    codes: usize,
    labelled: IndexSet<(u8, usize), FxBuildHasher>,
    /// Each label's states, in order.
    states: Vec<Vec<usize>>,
    /// For each record, if there are labels.
    pub tapes: Vec<Vec<Symbol>>,
}

impl SymbolTable {
    pub fn new(
        model: &Compiled,
        generator: &Generator,
        records: &[SingleSequence],
        labels: Option<&Labels>,
    ) -> Result<Self> {
        let mut symbols = Self { codes: model.codes.len(), ..Self::default() };
        let Some(labels) = labels else { return Ok(symbols) };
        for (name, line) in &labels.names {
            let mut states = generator.states_called(model, name).map_err(|error| match line {
                Some(line) => error.at(&labels.file, *line),
                None => error,
            })?;
            states.sort_unstable();
            symbols.states.push(states);
        }
        symbols.tapes = records.iter().map(|record| symbols.tape(record, labels.rest)).collect();
        Ok(symbols)
    }

    /// `rest` is the label outside the record's intervals.
    fn tape(&mut self, record: &SingleSequence, rest: Option<usize>) -> Vec<Symbol> {
        let mut intervals = record.intervals.iter().peekable();
        let symbol = |(position, &code): (usize, &u8)| {
            intervals.next_if(|(range, _)| range.end == position);
            let interval = intervals.peek().filter(|(range, _)| range.contains(&position));
            match interval.map(|(_, label)| *label).or(rest) {
                Some(label) => (self.codes + self.labelled.insert_full((code, label)).0) as Symbol,
                None => code.into(),
            }
        };
        record.sequence.codes.iter().enumerate().map(symbol).collect()
    }

    pub fn len(&self) -> usize {
        self.codes + self.labelled.len()
    }
}

/// A Generator's emission probabilities, for columns of these symbols.
pub(super) struct LabelledEmissions<'a> {
    pub symbols: &'a SymbolTable,
    pub writer: Writer<'a>,
}

impl LabelledEmissions<'_> {
    /// The code and the states of a column that has a label.
    fn meaning(&self, column: &[Symbol]) -> Option<([Symbol; 1], &[usize])> {
        let (code, label) = self.symbols.labelled[(column[0] as usize).checked_sub(self.symbols.codes)?];
        Some(([code.into()], &self.symbols.states[label]))
    }

    pub fn add_counts(&self, state: u32, column: &[Symbol], count: f64, counts: &mut [f64]) {
        let code = self.meaning(column).map(|(code, _)| code);
        self.writer.add_counts(state as usize, code.as_ref().map_or(column, |code| code), count, counts);
    }
}

impl Emissions for LabelledEmissions<'_> {
    fn fill(&self, states: &[u32], column: &[Symbol], weights: &mut [f64]) {
        let meaning = self.meaning(column);
        for (state, weight) in states.iter().map(|&state| state as usize).zip(weights) {
            *weight = match &meaning {
                None => self.writer.probability(state, column),
                Some((code, allowed)) if allowed.binary_search(&state).is_ok() => {
                    self.writer.probability(state, code)
                }
                Some(_) => 0.0,
            };
        }
    }
}
