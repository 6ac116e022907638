//! A model in the form that the search edits.
//!
//! It has no silent states and no expressions. START and each emitting state lead to some insert states and to one wait
//! state, which others may share. Every Branch model can be put in this form at given branch lengths.

use indexmap::IndexMap;

use crate::compose::BranchWeights;
use crate::io::ron_file::Entries;
use crate::machine::{END, START};
use crate::model::format::{ModelFile, State, Weight};
use crate::seq::Column;
use crate::sort::StableSort;
use crate::{Dataset, Error, Model, Result};

/// A curve must be zero at every knot or at none, so no probability is written below this.
const LEAST: f64 = 1e-12;

/// The weight of each target at each knot. It need not sum to 1, and a wait state's leaves out END.
pub(super) type Row = IndexMap<String, Vec<f64>>;

#[derive(Clone)]
pub(super) struct Draft {
    /// Its `transitions` are empty.
    pub file: ModelFile,
    pub rows: IndexMap<String, Row>,
}

/// Adds `factor` times some weights to a row's entry, which is made if it is new.
pub(super) fn add_to(row: &mut Row, target: &str, weights: &[f64], factor: f64) {
    let entry = row.entry(target.to_owned()).or_insert_with(|| vec![0.0; weights.len()]);
    entry.iter_mut().zip(weights).for_each(|(total, weight)| *total += factor * weight);
}

pub(super) fn normalised(row: &Row) -> Row {
    let total = |knot: usize| row.values().map(|weights| weights[knot].max(LEAST)).sum::<f64>();
    let scaled = |weights: &Vec<f64>| {
        Vec::from_iter(weights.iter().enumerate().map(|(knot, weight)| weight.max(LEAST) / total(knot)))
    };
    row.iter().map(|(target, weights)| (target.clone(), scaled(weights))).collect()
}

impl Draft {
    /// A model that is in this form already.
    pub fn of(model: &Model) -> Self {
        let mut file = ModelFile { training: None, ..model.file.clone() };
        let at_knots = |weight: &Weight| match weight {
            Weight::Curve(curve) => curve.clone(),
            Weight::Number(number) => vec![*number; model.knots().len().max(1)],
            Weight::Expression(_) => unreachable!("a draft has no expressions"),
        };
        let row = |row: &Entries<Weight>| {
            Row::from_iter(
                row.iter().filter(|(to, _)| *to != "END").map(|(to, weight)| (to.clone(), at_knots(weight))),
            )
        };
        let rows = std::mem::take(&mut file.transitions)
            .iter()
            .map(|(from, own)| (from.clone(), row(own)))
            .collect();
        Self { file, rows }
    }

    /// The same machine as any model has at its knots, or else at the middle of the branch lengths of the `data`.
    pub fn from_any(model: &Model, data: &Dataset) -> Result<Self> {
        let compiled = model.compile(data.alphabet(), false)?;
        let plain = "start from a model such as `affine`";
        let whole = "read whole codons, with [`alphabet = codon`] and a model such as `affine`";
        let unsuited = [
            (model.file.subnormalised, "is subnormalised", plain),
            (!model.file.classes.is_empty(), "has classes of residue", plain),
            (compiled.codes.reading_frame().is_some(), "reads codons base by base", whole),
        ];
        if let Some((_, fault, help)) = unsuited.into_iter().find(|&(holds, ..)| holds) {
            let error = Error::model(format!("`{}` {fault}, which a search cannot keep", model.name()));
            return Err(error.with_help(help));
        }
        let mut given =
            Vec::from_iter(data.pairs()?.iter().filter_map(|pair| pair.time).filter(|&time| time > 0.0));
        given.order_by(f64::total_cmp);
        let middle = [given.get(given.len() / 2).copied().unwrap_or(model.typical_time())];
        let knots = if compiled.has_curves() { model.knots() } else { &[] };
        let times = if knots.is_empty() { &middle } else { knots };

        let file = ModelFile {
            knots: knots.to_vec(),
            transitions: Entries::default(),
            root: None,
            training: None,
            ..compiled.file.clone()
        };
        let mut draft = Self { file, rows: IndexMap::new() };
        for (knot, &time) in times.iter().enumerate() {
            let branch = BranchWeights::new(&compiled, &compiled.weights(time)?)?;
            for (from, to, weight) in
                branch.transitions().filter(|&(_, to, weight)| weight > 0.0 && to != END && to != START)
            {
                let row = draft.rows.entry(compiled.state_name(from).to_owned()).or_default();
                row.entry(compiled.state_name(to).to_owned()).or_insert_with(|| vec![0.0; times.len()])
                    [knot] = weight;
            }
        }
        draft.file.states.retain(|_, state| *state != State::Silent);
        for source in draft.sources() {
            draft.join_waits(&source);
        }
        draft.file.fixed.retain(|name| model.file.parameters.contains_key(name));
        draft.file.priors.retain(|name, _| model.file.parameters.contains_key(name));
        draft.drop_unused();
        Ok(draft)
    }

    /// Replaces the wait states that `source` leads to by one, unless there is just one already.
    fn join_waits(&mut self, source: &str) {
        let (waits, mut row): (Row, Row) =
            self.rows[source].clone().into_iter().partition(|(to, _)| self.is_wait(to));
        if waits.len() < 2 {
            return;
        }
        let (name, mut joined) = (self.unused_name("wait"), Row::new());
        for (wait, shares) in &waits {
            add_to(&mut row, &name, shares, 1.0);
            for (to, weights) in &self.rows[wait] {
                add_to(&mut joined, to, &Vec::from_iter(weights.iter().zip(shares).map(|(a, b)| a * b)), 1.0);
            }
        }
        self.file.states.insert(name.clone(), State::Wait);
        self.rows.extend([(source.to_owned(), row), (name, normalised(&joined))]);
    }

    pub fn to_model(&self) -> Result<Model> {
        let written = |(from, row): (&String, &Row)| {
            let row = normalised(row);
            let is_flat = row.values().all(|weights| weights.iter().all(|&weight| weight == weights[0]));
            let weight =
                |weights: Vec<f64>| if is_flat { Weight::Number(weights[0]) } else { Weight::Curve(weights) };
            let end = self.is_wait(from).then(|| ("END".to_owned(), Weight::Number(1.0)));
            (from.clone(), row.into_iter().map(|(to, weights)| (to, weight(weights))).chain(end).collect())
        };
        let mut file =
            ModelFile { transitions: self.rows.iter().map(written).collect(), ..self.file.clone() };
        if !file
            .transitions
            .values()
            .flat_map(|row| row.values())
            .any(|weight| matches!(weight, Weight::Curve(_)))
        {
            file.knots.clear();
        }
        // It is read back, so that it is checked, and is the same as a checkpoint would give.
        Model::from_ron(&file.to_string())
    }

    pub fn is_wait(&self, name: &str) -> bool {
        self.file.states.get(name) == Some(&State::Wait)
    }

    pub fn column(&self, name: &str) -> Option<Column> {
        self.file.states.get(name)?.column()
    }

    pub fn is_gap(&self, name: &str) -> bool {
        self.column(name).is_some_and(|column| column != Column::Match)
    }

    pub fn emitting(&self) -> impl Iterator<Item = &str> {
        self.file.states.names().filter(|name| self.column(name).is_some())
    }

    pub fn of_kind(&self, column: Column) -> impl Iterator<Item = &str> {
        self.emitting().filter(move |name| self.column(name) == Some(column))
    }

    /// START and the emitting states.
    pub fn sources(&self) -> Vec<String> {
        ["START"].into_iter().chain(self.emitting()).map(str::to_owned).collect()
    }

    /// The wait state that one of the sources leads to, unless it always inserts.
    pub fn wait_of(&self, source: &str) -> Option<&str> {
        self.rows[source].keys().map(String::as_str).find(|to| self.is_wait(to))
    }

    /// The sources that lead to a wait state.
    pub fn waiting_in(&self, wait: &str) -> Vec<String> {
        self.sources().into_iter().filter(|source| self.wait_of(source) == Some(wait)).collect()
    }

    /// The probability that one emitting state follows a source, as a mean over the knots.
    pub fn effective(&self, source: &str, to: &str) -> f64 {
        let direct = |from: &str, to: &str| {
            normalised(&self.rows[from])
                .get(to)
                .map_or(0.0, |weights| weights.iter().sum::<f64>() / weights.len() as f64)
        };
        direct(source, to) + self.wait_of(source).map_or(0.0, |wait| direct(source, wait) * direct(wait, to))
    }

    /// A name like `base` that no state, parameter or definition has.
    pub fn unused_name(&self, base: &str) -> String {
        let ModelFile { states, parameters, definitions, .. } = &self.file;
        let mut names =
            (1..).map(|number| if number == 1 { base.to_owned() } else { format!("{base}_{number}") });
        let is_free = |name: &String| {
            !states.contains_key(name) && !parameters.contains_key(name) && !definitions.contains_key(name)
        };
        names.find(is_free).unwrap_or_default()
    }

    /// Gives a source a wait state that no other has.
    pub fn untie_wait(&mut self, source: &str) {
        let Some(old) =
            self.wait_of(source).filter(|wait| self.waiting_in(wait).len() > 1).map(str::to_owned)
        else {
            return;
        };
        let new = self.unused_name(&format!("after_{}", source.to_lowercase()));
        self.file.states.insert(new.clone(), State::Wait);
        self.rows.insert(new.clone(), self.rows[&old].clone());
        redirect(&mut self.rows[source], &old, &new);
    }

    /// Removes the states that no path reaches, and the parameters and definitions that nothing uses.
    pub fn drop_unused(&mut self) {
        let mut reached = indexmap::IndexSet::from(["START".to_owned()]);
        for index in 0.. {
            let Some(from) = reached.get_index(index) else { break };
            reached.extend(self.rows[from].keys().cloned());
        }
        self.rows.retain(|name, _| reached.contains(name));
        self.file.states.retain(|name, _| reached.contains(name));
        self.file.drop_unmentioned();
    }

    /// Gives a draft with no knots two: this `time`, and twice it. At the second, a gap is twice as likely to open.
    pub fn open_gaps_in_proportion(&mut self, time: f64) {
        let opens = |from: &str| match self.is_wait(from) {
            true => self.waiting_in(from).iter().any(|source| !self.is_gap(source)),
            false => !self.is_gap(from),
        };
        let extended = |(from, row): (&String, &Row)| {
            let grows = opens(from) && !row.keys().all(|to| self.is_gap(to));
            let entry = |(to, weights): (&String, &Vec<f64>)| {
                (to.clone(), vec![weights[0], weights[0] * if grows && self.is_gap(to) { 2.0 } else { 1.0 }])
            };
            (from.clone(), row.iter().map(entry).collect())
        };
        (self.rows, self.file.knots) = (self.rows.iter().map(extended).collect(), vec![time, 2.0 * time]);
    }
}

/// Moves a row's weight for one target to another.
pub(super) fn redirect(row: &mut Row, old: &str, new: &str) {
    if let Some(weights) = row.shift_remove(old) {
        add_to(row, new, &weights, 1.0);
    }
}
