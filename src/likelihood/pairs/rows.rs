//! A pair's rows as a model reads them.

use std::borrow::Cow;
use std::sync::Arc;

use crate::Result;
use crate::data::{Pair, Rows, Sequence};
use crate::seq::{Codes, Side};

/// The rows, with a code for each residue in its context if the model looks at any.
pub(super) fn in_context<'a>(pair: &'a Pair, codes: &Codes) -> Result<Cow<'a, Rows>> {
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
