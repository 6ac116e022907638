//! Flags that mean the same in several commands.

mod branch_lengths;
mod data;
mod model;
mod paths;
mod resume;
mod training;
mod trees;
mod values;

pub use self::trees::{FOR_ROOTING, FOR_SAMPLING, FOR_WHOLE_TREES};
pub use branch_lengths::{BranchLengthFlags, shared_tree, unit_of_time};
pub use data::{DataFlags, Inputs, LabelFlags};
pub use model::{ModelFlags, substitution_help};
pub use paths::DataPaths;
pub use resume::{ResumeFlags, seconds};
pub use training::{TrainingFlags, WEIGHTINGS};
pub use values::{ALPHABETS, Choices, Setting, choice, gibibytes, non_negative, setting};
