//! A pair's rows as a model reads them.

use std::borrow::Cow;
use std::sync::Arc;

use crate::Result;
use crate::data::{Pair, Rows, Sequence};
use crate::model::Compiled;
use crate::seq::{Codes, RoughAligner, Side};

/// Gives the rows of the pair with an index.
pub(super) type Fetch<'f, 'a> = &'f (dyn Fn(usize) -> Result<Cow<'a, Rows>> + Sync);

/// How a model reads pairs, and what it leaves out of them.
pub(super) struct RowReader<'a> {
    codes: &'a Codes,
    omits: Option<Omits>,
}

struct Omits {
    keeps_ends: bool,
    /// It finds the holes, if the pairs' own columns do not.
    aligner: Option<RoughAligner>,
}

impl<'a> RowReader<'a> {
    /// One that reads every residue, as an aligner must.
    pub fn whole(codes: &'a Codes) -> Self {
        Self { codes, omits: None }
    }

    /// One that leaves out missing data.
    pub fn observed(model: &'a Compiled, is_aligned: bool, keeps_ends: bool) -> Self {
        let aligner = (!is_aligned).then(|| RoughAligner::new(&model.alphabet));
        Self { codes: &model.codes, omits: Some(Omits { keeps_ends, aligner }) }
    }

    pub fn rows<'p>(&self, pair: &'p Pair) -> Result<Cow<'p, Rows>> {
        // Contexts come first, since a hole need not be of whole codons.
        let rows = in_context(pair, self.codes)?;
        let Some(Omits { keeps_ends, aligner }) = &self.omits else { return Ok(rows) };
        let holes = match aligner {
            Some(aligner) => pair.unaligned_holes(aligner)?,
            None => &pair.holes,
        };
        Ok(Rows::without(rows, holes.iter().filter(|hole| !(*keeps_ends && hole.is_end_gap))))
    }
}

/// The rows, with a code for each residue in its context if the model looks at any.
fn in_context<'a>(pair: &'a Pair, codes: &Codes) -> Result<Cow<'a, Rows>> {
    let mut rows = pair.rows()?;
    if codes.has_contexts() {
        let Rows { ancestor, descendant, .. } = rows.to_mut();
        for (side, sequence) in [(Side::Ancestor, ancestor), (Side::Descendant, descendant)] {
            *sequence =
                Arc::new(Sequence { codes: codes.in_context(side, &sequence.codes), ..(**sequence).clone() });
        }
    }
    Ok(rows)
}
