//! Alphabets, their codes, and the columns of a pairwise alignment.

mod alphabet;
mod codes;
mod column;
mod genetic_code;
mod overlap;
mod pattern;
mod spelling;
mod strand;

pub use alphabet::Alphabet;
pub(crate) use codes::{Codes, Context, Reading, Side, Surroundings, UNSEEN_BASE};
pub(crate) use column::{Column, columns_of_places, columns_of_rows, is_gap};
pub(crate) use genetic_code::{GeneticCode, TRIPLETS, bases_of};
pub(crate) use overlap::RoughAligner;
pub(crate) use pattern::Pattern;
pub(crate) use spelling::Spelling;
pub(crate) use strand::{StrandTest, reverse_complement};
