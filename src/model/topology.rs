//! Which states a model has and which transitions join them, checked against the rules of a transducer.
//!
//! A row such as `"W | hydrophobic"` applies when the ancestor's next residue is in that class. The
//! machine gets a copy of each match and delete state for each class, which reads only that class.

use rustc_hash::FxHashMap;

use super::format::{Kind, ModelFile, State, Weight};
use crate::io::ron_file::{Entries, Source};
use crate::machine::{END, START};
use crate::seq::{Alphabet, Codes};
use crate::{Error, Result};

/// The most states in a Branch model's machine, which is dense, with the copies for classes of residue.
const MOST_STATES: usize = 500;

/// The most in a Generator, which is sparse.
const MOST_GENERATOR_STATES: usize = 100_000;

/// START and END come before the written states.
pub(crate) const FIRST_WRITTEN: usize = 2;

/// One row of `transitions`. States are numbered START, END, and then as written.
#[derive(Debug, Clone)]
pub(crate) struct RowShape {
    pub name: String,
    pub from: usize,
    /// The class of residue that the row is for, by its place in `classes`.
    class: Option<usize>,
    /// The targets, other than a Branch model's END.
    pub targets: Vec<usize>,
    pub ends: bool,
    /// Where the row's weights start. END's comes last.
    pub slot: usize,
}

impl RowShape {
    /// The targets in the order of their weights, END included.
    pub fn all_targets(&self) -> impl Iterator<Item = usize> {
        self.targets.iter().copied().chain(self.ends.then_some(END))
    }
}

/// A state of the machine.
#[derive(Debug, Clone)]
pub(crate) struct Copy {
    pub state: usize,
    /// Which residues it may read, unless it may read all.
    pub reads: Option<Vec<bool>>,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Topology {
    pub names: Vec<String>,
    pub rows: Vec<RowShape>,
    /// Each row's place, by its state and class.
    places: FxHashMap<(usize, Option<usize>), usize>,
    /// A Generator has neither copies nor edges here.
    pub copies: Vec<Copy>,
    /// The machine's transitions, as (from, to, slot of the weight).
    pub edges: Vec<(usize, usize, usize)>,
    /// The number of transition weights.
    pub slots: usize,
}

impl Topology {
    pub fn new(file: &ModelFile, alphabet: &Alphabet, source: &Source) -> Result<Self> {
        for (name, state) in file.states.iter() {
            let name = name.as_str();
            let generates = matches!(state, State::Emit(_) | State::Letter(_) | State::Column { .. });
            if *state != State::Silent && generates != (file.kind == Kind::Generator) {
                let cause = format!("a {:?} model has no {} states", file.kind, state.kind_name());
                let help = "a Generator's states are Emit, Letter, Column and Silent; a Branch model's are Match, Insert, Delete, Wait and Silent";
                return Err(source.error(&["states", name], cause).with_help(help));
            }
            if ["START", "END"].contains(&name) {
                return Err(
                    source.error(&["states", name], format!("{name} is implied, and must not be listed"))
                );
            }
            if name.trim() != name || name.is_empty() || name.contains('|') {
                return Err(source.error(
                    &["states", name],
                    "a state's name must not be empty, hold `|`, or start or end with a space",
                ));
            }
        }
        let names = ["START", "END"].into_iter().chain(file.states.names()).map(str::to_owned).collect();
        let mut topology = Self { names, ..Self::default() };
        limit_states(topology.names.len(), file.kind, source)?;
        for (name, entries) in file.transitions.iter() {
            let row = topology.read_row(file, name, entries, source)?;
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
        if file.kind == Kind::Branch {
            topology.connect(file, &topology.partition(file, alphabet, source)?);
            limit_states(topology.copies.len(), file.kind, source)?;
        }
        Ok(topology)
    }

    pub fn row(&self, from: usize, class: Option<usize>) -> Option<&RowShape> {
        self.places.get(&(from, class)).map(|&place| &self.rows[place])
    }

    /// The row that applies when the next residue is in `class`.
    fn row_for(&self, from: usize, class: Option<usize>) -> Option<&RowShape> {
        self.row(from, class).or(self.row(from, None))
    }

    pub fn state(&self, file: &ModelFile, name: &str) -> Result<usize> {
        let unknown = || {
            Error::model(format!("unknown state `{name}`"))
                .suggesting(name, self.names.iter().map(String::as_str))
        };
        let implied = self.names[..FIRST_WRITTEN].iter().position(|own| own == name);
        implied.or(file.states.get_index_of(name).map(|index| FIRST_WRITTEN + index)).ok_or_else(unknown)
    }

    fn read_row(
        &self,
        file: &ModelFile,
        name: &str,
        entries: &Entries<Weight>,
        source: &Source,
    ) -> Result<RowShape> {
        let fail = |cause: String| source.error(&["transitions", name], cause);
        let (state, class) =
            name.split_once('|').map_or((name, None), |(state, class)| (state.trim(), Some(class.trim())));
        let from = self.state(file, state).map_err(|error| source.at(&["transitions", name], error))?;
        let waits = written(file, from) == Some(&State::Wait);
        let class = match class {
            _ if from == END => return Err(fail("END leads nowhere, so it has no row".into())),
            Some(_) if !waits => {
                return Err(fail(format!(
                    "`{state}` is not a Wait state, so it cannot depend on the next residue"
                )));
            }
            Some(class) => Some(
                file.classes
                    .get_index_of(class)
                    .ok_or_else(|| fail(format!("`{class}` is not in `classes`")))?,
            ),
            None => None,
        };
        if self.row(from, class).is_some() {
            return Err(fail(format!("`{name}` is given twice")));
        }

        let mut row = RowShape {
            name: name.to_owned(),
            from,
            class,
            targets: Vec::new(),
            ends: false,
            slot: self.slots,
        };
        for (target, weight) in entries.iter() {
            let path = ["transitions", name, target];
            let to = self.state(file, target).map_err(|error| source.at(&path, error))?;
            let receives = !file.kind.weighs(target) || written(file, to).is_some_and(State::receives);
            let is_one = *weight == Weight::Number(1.0)
                || matches!(weight, Weight::Expression(text) if text.trim().parse() == Ok(1.0));
            let fault = match to {
                START => "nothing may lead to START".to_owned(),
                _ if waits && !receives => format!(
                    "`{state}` is a Wait state, so it leads only to Match, Delete and END, not to `{target}`"
                ),
                _ if receives && !waits => {
                    format!("only a Wait state may lead to `{target}`, and `{state}` is not one")
                }
                END if class.is_some() => {
                    format!("END follows no residue, so it belongs in the row \"{state}\"")
                }
                END if receives && !is_one => "the weight of END must be 1".to_owned(),
                END if receives => {
                    row.ends = true;
                    continue;
                }
                _ => {
                    row.targets.push(to);
                    continue;
                }
            };
            return Err(source.error(&path, fault));
        }
        if waits && class.is_none() && !row.ends && !file.subnormalised {
            return Err(fail(format!("the Wait state `{state}` needs \"END\": 1"))
                .with_help("or declare `subnormalised: true`"));
        }
        Ok(row)
    }

    /// For each residue, its class if any row names that class.
    fn partition(
        &self,
        file: &ModelFile,
        alphabet: &Alphabet,
        source: &Source,
    ) -> Result<Vec<Option<usize>>> {
        let codes = Codes::new(alphabet);
        let mut classes = vec![None; alphabet.size()];
        for (class, (name, letters)) in file.classes.iter().enumerate() {
            let fail = |cause: String| source.error(&["classes", name], cause);
            for letter in letters.chars() {
                let residue =
                    u8::try_from(letter).ok().and_then(|letter| codes.code(letter)).map(usize::from);
                let own = residue.and_then(|residue| classes.get_mut(residue));
                let own = own
                    .ok_or_else(|| fail(format!("`{letter}` is not a residue of the {alphabet} alphabet")))?;
                if own.replace(class).is_some() {
                    return Err(fail(format!(
                        "`{letter}` is listed twice, but a residue has only one class"
                    )));
                }
            }
        }
        Ok(classes
            .into_iter()
            .map(|class| class.filter(|_| self.rows.iter().any(|row| row.class == class)))
            .collect())
    }

    fn connect(&mut self, file: &ModelFile, classes: &[Option<usize>]) {
        let mut parts = classes.to_vec();
        parts.sort_unstable();
        parts.dedup();
        let mut copy_classes = Vec::new();
        for state in 0..self.names.len() {
            let receives = written(file, state).is_some_and(State::receives);
            let is_entered = |&part: &Option<usize>| {
                (0..self.names.len())
                    .filter_map(|from| self.row_for(from, part))
                    .any(|row| row.targets.contains(&state))
            };
            let own_parts =
                if receives { parts.iter().copied().filter(is_entered).collect() } else { vec![None] };
            for part in own_parts {
                let reads = (receives && parts.len() > 1)
                    .then(|| classes.iter().map(|&class| class == part).collect());
                self.copies.push(Copy { state, reads });
                copy_classes.push(part);
            }
        }
        for (from, source) in self.copies.iter().enumerate() {
            for (to, target) in self.copies.iter().enumerate() {
                let Some(row) = self.row_for(source.state, copy_classes[to]) else {
                    continue;
                };
                let ending = (row.ends && to == END).then_some(row.targets.len());
                if let Some(entry) = ending.or(row.targets.iter().position(|&own| own == target.state)) {
                    self.edges.push((from, to, row.slot + entry));
                }
            }
        }
    }
}

fn limit_states(states: usize, kind: Kind, source: &Source) -> Result<()> {
    let most = if kind == Kind::Branch { MOST_STATES } else { MOST_GENERATOR_STATES };
    if states > most {
        return Err(
            source.error(&["states"], format!("the model has {states} states, and the limit is {most}"))
        );
    }
    Ok(())
}

/// How a state was declared. START and END were not.
pub(crate) fn written(file: &ModelFile, state: usize) -> Option<&State> {
    file.states.get_index(state.checked_sub(FIRST_WRITTEN)?).map(|(_, state)| state)
}
