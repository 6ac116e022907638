//! The likelihood of a pair as a differentiable function of weights that the caller supplies.
//!
//! The transitions are any matrix, with null states if need be, and each position has emission scores of its own. So the
//! sum over alignments can be one layer of a neural or a Bayesian model.
//!
//! ```
//! use branchhmm::layer::{Emissions, Kind, Topology};
//! use branchhmm::ndarray::{Array2, Array3, array};
//!
//! // START, END and one match state, which matches two residues with a score of −1 each.
//! let topology = Topology::new(&[Kind::Match], &array![[0.0, 0.0, 1.0], [0.0, 0.0, 0.0], [0.0, 0.5, 0.5]])?;
//! let none = Array2::zeros((0, 2));
//! let emissions = Emissions::new(Array3::from_elem((1, 2, 2), -1.0), none.clone(), none);
//! let result = &topology.differentiate(&[emissions])?[0];
//! assert!((result.log_likelihood - (0.25f64.ln() - 2.0)).abs() < 1e-12);
//! assert!((result.emissions.matches[[0, 1, 1]] - 1.0).abs() < 1e-12);
//! assert!((result.transitions[[2, 2]] - 2.0).abs() < 1e-12);
//! # Ok::<(), branchhmm::Error>(())
//! ```

use ndarray::{Array2, Array3};

use crate::dp::ScoredPair;
use crate::machine::{END, Elimination, START};
use crate::{Error, MEMORY_LIMIT, Result, parallel};

/// A larger score has no digits left after its point.
const LARGEST_SCORE: f64 = 1e9;

/// What a state does.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// It takes a residue of each sequence.
    Match,
    /// It takes one of the ancestor.
    Delete,
    /// It takes one of the descendant.
    Insert,
    /// It takes none, as a wait state or a silent one.
    Null,
}

/// A number for each emitting state at each place in one pair. The states of each kind are in their order in the topology.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Emissions {
    /// Indexed `[state, ancestor, descendant]`.
    pub matches: Array3<f64>,
    /// Indexed `[state, ancestor]`.
    pub deletes: Array2<f64>,
    /// Indexed `[state, descendant]`.
    pub inserts: Array2<f64>,
}

impl Emissions {
    /// As input, the numbers are logarithms of weights. They may be −∞.
    pub fn new(matches: Array3<f64>, deletes: Array2<f64>, inserts: Array2<f64>) -> Self {
        Self { matches, deletes, inserts }
    }
}

/// One pair's result.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Derivatives {
    /// The logarithm of the sum over all paths from START to END.
    pub log_likelihood: f64,
    /// Its derivative by each weight of the matrix. Times the weight, that is the expected count.
    pub transitions: Array2<f64>,
    /// Its derivative by each score, which is the posterior probability of that emission.
    pub emissions: Emissions,
}

/// States, and the weights of the transitions between them.
#[derive(Debug, Clone)]
pub struct Topology {
    elimination: Elimination,
    /// The numbers of match, delete and insert states.
    sizes: [usize; 3],
}

impl Topology {
    /// `transitions` is indexed `[from, to]`, over START, END and then the states, as in [`Matrices`](crate::model::Matrices).
    /// Its rows need not sum to 1, but paths must leave any cycle of null states.
    pub fn new(kinds: &[Kind], transitions: &Array2<f64>) -> Result<Self> {
        let (size, (rows, columns)) = (kinds.len() + 2, transitions.dim());
        if (rows, columns) != (size, size) {
            let cause =
                format!("the transitions are {rows} by {columns}, but START, END and the states make {size}");
            return Err(Error::model(cause));
        }
        for ((from, to), &weight) in transitions.indexed_iter() {
            let problem = match weight {
                _ if !(0.0..1e100).contains(&weight) => "a weight must be from 0 to 1e100",
                _ if weight > 0.0 && (to == START || from == END) => "nothing may enter START or leave END",
                _ => continue,
            };
            return Err(Error::model(format!("transition [{from}, {to}] is {weight}, but {problem}")));
        }
        let of_kind = |kind| Vec::from_iter((2..size).filter(|state| kinds[state - 2] == kind));
        let groups = [Kind::Match, Kind::Delete, Kind::Insert].map(of_kind);
        let kept = [groups.concat(), vec![START, END]].concat();
        Ok(Self {
            elimination: Elimination::new(transitions, &kept)?,
            sizes: groups.map(|group| group.len()),
        })
    }

    /// Runs Forward and Backward on each pair. A pair that has no path is an error.
    pub fn differentiate(&self, pairs: &[Emissions]) -> Result<Vec<Derivatives>> {
        parallel::try_map(pairs.iter().enumerate(), |(index, scores)| {
            self.differentiate_one(scores).map_err(|error| error.about(&format!("in pair {index}")))
        })
    }

    fn differentiate_one(&self, Emissions { matches, deletes, inserts }: &Emissions) -> Result<Derivatives> {
        let (_, rows, columns) = matches.dim();
        let found = [matches.shape(), deletes.shape(), inserts.shape()];
        let wanted: [&[usize]; 3] =
            [&[self.sizes[0], rows, columns], &[self.sizes[1], rows], &[self.sizes[2], columns]];
        if found != wanted {
            return Err(Error::data(format!(
                "the scores of matches, deletions and insertions have the shapes {found:?}, not {wanted:?}"
            )));
        }
        let is_score = |score: f64| score == f64::NEG_INFINITY || score.abs() <= LARGEST_SCORE;
        if let Some(score) = matches.iter().chain(deletes).chain(inserts).find(|&&score| !is_score(score)) {
            return Err(Error::data(format!("a score is {score}, but must be -inf or at most 1e9 in size")));
        }
        let pair = ScoredPair { matches: matches.view(), deletes: deletes.view(), inserts: inserts.view() };
        if pair.memory() > MEMORY_LIMIT {
            return Err(Error::over_memory_limit("the table", pair.memory(), MEMORY_LIMIT));
        }
        let result = pair.differentiate(self.elimination.effective());
        let result = result.ok_or_else(|| Error::impossible("no path from START to END has any weight"))?;
        Ok(Derivatives {
            log_likelihood: result.log_likelihood,
            transitions: self.elimination.pull_back(&result.transitions),
            emissions: Emissions::new(result.matches, result.deletes, result.inserts),
        })
    }
}
