//! Data sets: pairs of an ancestor and a descendant, whole families, or single sequences.
//!
//! ```
//! use branchhmm::data::{Dataset, ReadOptions};
//!
//! let data = Dataset::from_text(">a\nAC-GT\n>b t=0.2\nACTG-\n", &ReadOptions::default())?;
//! assert!(data.is_aligned());
//! assert_eq!(data.len(), 1);
//! # Ok::<(), branchhmm::Error>(())
//! ```

mod dataset;
mod digest;
mod file_names;
mod genes;
mod holes;
mod insertions;
mod kinship;
mod labels;
mod missing;
mod options;
mod pair;
mod pairing;
mod read;
mod record;
mod rooting;
mod spill;
mod tree_building;
mod tree_units;

pub use self::dataset::{Dataset, RecordKind};
pub(crate) use self::dataset::{Labels, Records, Simulation};
pub(crate) use self::digest::Contents;
pub use self::file_names::may_be_data;
pub(crate) use self::file_names::must_be_data;
pub(crate) use self::missing::covers;
pub use self::options::{Grouping, ReadOptions, Times, Weighting};
pub(crate) use self::pair::{PARTS, Pair};
pub use self::pairing::Pairing;
pub(crate) use self::read::{Chunk, Reader, detect_start, read_whole};
pub(crate) use self::record::{Family, Placement, Rows, Sequence, SingleSequence};
pub use self::rooting::Rooting;
pub use crate::io::alignment::mapped::Strand;
