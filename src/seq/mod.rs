//! Alphabets, and the columns of a pairwise alignment.

mod alphabet;
mod column;
mod strand;

pub use alphabet::Alphabet;
pub(crate) use alphabet::Codes;
pub(crate) use column::{Column, columns_of_places, columns_of_rows, gapped_rows, is_gap, row_of_places};
pub(crate) use strand::{StrandTest, reverse_complement};
