//! Which states a model has and which transitions join them, checked against the rules of a transducer.
//!
//! A row such as `"W | hydrophobic"` applies when the ancestor's next residue is in that class, and one
//! such as `"M | hydrophobic"` when the residue just read is. The machine gets a copy of each match and delete state for each class, which reads only that class.

use std::collections::BTreeSet;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::classes::{class_number, split_name};
use super::format::{Kind, ModelFile, State, Weight};
use crate::io::ron_file::Source;
use crate::machine::{END, START};
use crate::{Error, Result};

/// The most states in a Branch model's machine, which is dense, with the copies for classes of residue.
const MOST_STATES: usize = 500;

/// The most in a Generator, which is sparse.
const MOST_GENERATOR_STATES: usize = 100_000;

/// One row of `transitions`.
pub(crate) struct Row {
    pub name: String,
    pub from: usize,
    /// The class of residue that the row is for, by its place in `classes`.
    pub class: Option<usize>,
    /// The targets, other than a Branch model's END.
    pub targets: Vec<usize>,
    pub ends: bool,
    /// Where the row's weights start. END's comes last.
    pub slot: usize,
}

impl Row {
    /// The slots of the weights of `targets`.
    pub fn slots(&self) -> Range<usize> {
        self.slot..self.slot + self.targets.len()
    }

    /// The targets in the order of their weights, END included.
    pub fn all_targets(&self) -> impl Iterator<Item = usize> {
        self.targets.iter().copied().chain(self.ends.then_some(END))
    }
}

/// A state of the machine: a written state, or its copy for one class of residue.
pub(crate) struct StateCopy {
    pub state: usize,
    pub class: Option<usize>,
    /// Which residues it may read, unless it may read all.
    pub reads: Option<Vec<bool>>,
}

#[derive(Default)]
pub(crate) struct Topology {
    pub names: Vec<String>,
    pub rows: Vec<Row>,
    /// Each row's place, by its state and class.
    places: FxHashMap<(usize, Option<usize>), usize>,
    /// A Generator has neither copies nor edges here.
    pub copies: Vec<StateCopy>,
    /// The machine's transitions, as (from, to, slot of the weight).
    pub edges: Vec<(usize, usize, usize)>,
    /// The number of transition weights.
    pub slots: usize,
}

impl Topology {
    /// A Branch model's must then be [connected](Self::connect).
    pub fn new(file: &ModelFile, source: &Source) -> Result<Self> {
        for (name, state) in file.states.iter() {
            let fail = |cause: &str| source.error(&["states", name], cause);
            let generates = matches!(state, State::Emit(_) | State::Letter(_) | State::Column { .. });
            if *state != State::Silent && generates != (file.kind == Kind::Generator) {
                let help = "a Generator's states are Emit, Letter, Column and Silent; a Branch model's are Match, Insert, Delete, Wait and Silent";
                let cause = format!("a {:?} model has no {} states", file.kind, state.kind_name());
                return Err(fail(&cause).with_help(help));
            }
            if name == "START" || name == "END" {
                return Err(fail(&format!("{name} is implied, and must not be listed")));
            }
            if name.trim() != name || name.is_empty() || name.contains('|') {
                return Err(fail("a state's name must not be empty, hold `|`, or start or end with a space"));
            }
        }
        let names = ["START", "END"].into_iter().chain(file.states.names()).map(str::to_owned).collect();
        let mut topology = Self { names, ..Self::default() };
        limit_states(topology.names.len(), file.kind, source)?;
        for name in file.transitions.names() {
            let row = topology.read_row(file, name, source)?;
            topology.slots += row.targets.len() + usize::from(row.ends);
            topology.places.insert((row.from, row.class), topology.rows.len());
            topology.rows.push(row);
        }
        for (state, name) in topology.names.iter().enumerate().filter(|&(state, _)| state != END) {
            if topology.row(state, None).is_none() {
                let path: &[&str] = if state == START { &["transitions"] } else { &["states", name] };
                return Err(source.error(path, format!("`{name}` has no row in `transitions`")));
            }
        }
        Ok(topology)
    }

    fn row(&self, from: usize, class: Option<usize>) -> Option<&Row> {
        self.places.get(&(from, class)).map(|&place| &self.rows[place])
    }

    /// The row that applies to a residue of this `class`.
    fn row_for(&self, from: usize, class: Option<usize>) -> Option<&Row> {
        self.row(from, class).or(self.row(from, None))
    }

    pub fn state(&self, file: &ModelFile, name: &str) -> Result<usize> {
        let implied = [START, END].into_iter().find(|&state| self.names[state] == name);
        implied.or(file.state_number(name)).ok_or_else(|| {
            Error::model(format!("unknown state `{name}`"))
                .suggesting(name, self.names.iter().map(String::as_str))
        })
    }

    fn read_row(&self, file: &ModelFile, name: &str, source: &Source) -> Result<Row> {
        let fail = |cause: String| source.error(&["transitions", name], cause);
        let (state, class) = split_name(name);
        let from = self.state(file, state).map_err(|error| source.at(&["transitions", name], error))?;
        let waits = file.state(from) == Some(&State::Wait);
        if from == END {
            return Err(fail("END leads nowhere, so it has no row".into()));
        }
        if class.is_some() && !waits && !reads_ancestor(file, from) {
            return Err(fail(format!(
                "`{state}` is not a Wait, Match or Delete state, so its row cannot depend on a residue"
            )));
        }
        let class = class.map(|class| class_number(file, class)).transpose();
        let class = class.map_err(|error| source.at(&["transitions", name], error))?;
        if self.row(from, class).is_some() {
            return Err(fail(format!("`{name}` is given twice")));
        }

        let (mut targets, mut ends) = (Vec::new(), false);
        for (target, weight) in file.transitions[name].iter() {
            let path = ["transitions", name, target];
            let to = self.state(file, target).map_err(|error| source.at(&path, error))?;
            let is_end = !file.kind.weighs(target);
            let needs_wait = is_end || reads_ancestor(file, to);
            let is_one = *weight == Weight::Number(1.0)
                || weight.text().is_some_and(|text| text.trim().parse() == Ok(1.0));
            let fault = match to {
                START => "nothing may lead to START".to_owned(),
                _ if waits && !needs_wait => format!(
                    "`{state}` is a Wait state, so it leads only to Match, Delete and END, not to `{target}`"
                ),
                _ if needs_wait && !waits => {
                    format!("only a Wait state may lead to `{target}`, and `{state}` is not one")
                }
                END if class.is_some() => {
                    format!("END follows no residue, so it belongs in the row \"{state}\"")
                }
                END if is_end && !is_one => "the weight of END must be 1".to_owned(),
                _ => {
                    ends |= is_end;
                    targets.extend((!is_end).then_some(to));
                    continue;
                }
            };
            return Err(source.error(&path, fault));
        }
        if waits && class.is_none() && !ends && !file.subnormalised {
            let error = fail(format!("the Wait state `{state}` needs \"END\": 1"));
            return Err(error.with_help("or declare `subnormalised: true`"));
        }
        Ok(Row { name: name.to_owned(), from, class, targets, ends, slot: self.slots })
    }

    /// Makes the machine's states and edges, given the class of each residue that it can read.
    pub fn connect(
        &mut self,
        file: &ModelFile,
        of_residues: &[Option<usize>],
        source: &Source,
    ) -> Result<()> {
        let is_named = |&class: &usize| self.rows.iter().any(|row| row.class == Some(class));
        let by_residue = Vec::from_iter(of_residues.iter().map(|class| class.filter(is_named)));
        let classes = BTreeSet::from_iter(by_residue.iter().copied());
        for state in 0..self.names.len() {
            if !reads_ancestor(file, state) {
                self.copies.push(StateCopy { state, class: None, reads: None });
                continue;
            }
            for &class in &classes {
                let leads_in =
                    |from| self.row_for(from, class).is_some_and(|row| row.targets.contains(&state));
                if (0..self.names.len()).any(leads_in) {
                    let reads =
                        (classes.len() > 1).then(|| by_residue.iter().map(|&of| of == class).collect());
                    self.copies.push(StateCopy { state, class, reads });
                }
            }
        }
        limit_states(self.copies.len(), file.kind, source)?;
        for (from, source) in self.copies.iter().enumerate() {
            for (to, target) in self.copies.iter().enumerate() {
                let row = self.row_for(source.state, source.class.or(target.class));
                let slot =
                    row.and_then(|row| Some(row.slot + row.all_targets().position(|to| to == target.state)?));
                self.edges.extend(slot.map(|slot| (from, to, slot)));
            }
        }
        Ok(())
    }
}

fn reads_ancestor(file: &ModelFile, state: usize) -> bool {
    matches!(file.state(state), Some(State::Match(_) | State::Delete))
}

fn limit_states(states: usize, kind: Kind, source: &Source) -> Result<()> {
    let most = if kind == Kind::Branch { MOST_STATES } else { MOST_GENERATOR_STATES };
    if states > most {
        let error = Error::limit(format!("the model has {states} states, and the limit is {most}"));
        return Err(source.at(&["states"], error));
    }
    Ok(())
}
