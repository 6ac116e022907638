//! Where a search is between two trials, and the file that keeps it. A search is deterministic, so it resumes to the
//! same result.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::change::Change;
use super::options::Options;
use super::result::Step;
use crate::fit::{Checkpoint, Header, REVISION};
use crate::io::ron_checksum;
use crate::{Dataset, Model, OutputFile, Result};

const KIND: &str = "Search";
const FORMAT: u32 = 1;

/// Each stage is repeated until a round of it changes nothing.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum Stage {
    Grow,
    Merge,
    Tie,
    Flatten,
    Prune,
    Ended,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Position {
    /// The file of the best model so far.
    pub model: String,
    pub steps: Vec<Step>,
    pub stage: Stage,
    /// The rest of this round's changes, each with its gain if it was screened.
    pub pending: VecDeque<(f64, Change)>,
    /// Whether the stage is due another round.
    pub has_changed: bool,
    /// The changes that need not be tried again.
    pub rejected: Vec<Change>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "Search")]
struct SearchFile {
    format: u32,
    #[serde(default)]
    revision: u32,
    search: Header,
    position: Position,
}

pub(super) struct Store<'a> {
    checkpoint: &'a Checkpoint,
    header: Header,
}

impl<'a> Store<'a> {
    pub fn open(start: &Model, data: &Dataset, options: &'a Options) -> Result<Option<Self>> {
        let Some(checkpoint) = &options.training.checkpoint else { return Ok(None) };
        let mut settings = options.training.settings(start, data);
        settings.append(&mut options.settings(start));
        Ok(Some(Self { checkpoint, header: Header::new(start, data.digest()?, settings) }))
    }

    /// `None` if the search is to begin at its start.
    pub fn load(&self) -> Result<Option<Position>> {
        if !(self.checkpoint.resume && self.checkpoint.path.exists()) {
            return Ok(None);
        }
        let file: SearchFile = ron_checksum::read(&self.checkpoint.path, KIND, FORMAT)?;
        // The best model is scored afresh, so a position serves however the data were read.
        self.header.admit(file.search, file.revision, self.checkpoint)?;
        Ok(Some(file.position))
    }

    pub fn save(&self, position: &Position) -> Result<()> {
        let file = SearchFile {
            format: FORMAT,
            revision: REVISION,
            search: self.header.clone(),
            position: position.clone(),
        };
        ron_checksum::write(OutputFile::recreate(&self.checkpoint.path)?, KIND, &file)
    }
}
