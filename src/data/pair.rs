//! A pair of an ancestor and a descendant, whose rows are in memory or in a temporary file.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::record::Rows;
use super::spill::{SpillFile, SpillWriter};
use crate::Result;
use crate::digest::Digest;
use crate::io::alignment::mapped::Flanks;
use crate::seq::Column;

/// The parts of equal width into which [`Pair::landmarks`] cut a family.
pub(crate) const PARTS: usize = 20;

#[derive(Debug, Clone)]
enum Storage {
    Memory(Box<Rows>),
    SpillFile(Arc<SpillFile>, Range<u64>),
}

/// The residues of the ancestor and of the descendant in a stretch that either of them is missing.
#[derive(Debug, Clone)]
pub(crate) struct Hole {
    pub residues: [Range<usize>; 2],
    /// Whether it is only a gap at an end, which the user may declare to be real.
    pub is_end_gap: bool,
}

/// What is known of a pair without fetching its rows.
#[derive(Debug, Clone)]
pub(crate) struct Pair {
    storage: Storage,
    /// Whether the stored descendant serves as the ancestor.
    is_reversed: bool,
    /// The residues of the ancestor and of the descendant.
    pub lengths: [usize; 2],
    pub has_columns: bool,
    /// Whether the data say which of the two is the ancestor.
    pub is_directed: bool,
    /// Whether lower case marks insertions, which may be homologous although the columns keep them apart.
    pub is_from_profile: bool,
    /// `None` if it is to be estimated.
    pub time: Option<f64>,
    /// Pairs from one multiple alignment share a number, and so are never split between training and testing.
    pub family: usize,
    /// Its weight if each sequence is to count once, however many pairs it is in.
    pub share: f64,
    /// Set if the descendant is a read.
    pub flanks: Option<Arc<Flanks>>,
    /// Those that its columns show.
    pub holes: Box<[Hole]>,
    /// Those that a rough alignment shows, once that has been needed.
    pub(super) rough_holes: OnceLock<Box<[Hole]>>,
    /// If its family has other pairs: the residues that each row has before each of the family's parts, and in all.
    pub(super) landmarks: Option<[Arc<[u32; PARTS + 1]>; 2]>,
}

impl Pair {
    /// A pair that is held in memory, and counts once.
    pub fn new(rows: Rows, time: Option<f64>) -> Self {
        Self {
            lengths: [rows.ancestor.codes.len(), rows.descendant.codes.len()],
            has_columns: rows.columns.is_some(),
            is_from_profile: rows.ancestor.is_from_profile,
            storage: Storage::Memory(Box::new(rows)),
            is_reversed: false,
            is_directed: true,
            time,
            family: 0,
            share: 1.0,
            flanks: None,
            holes: Box::default(),
            rough_holes: OnceLock::new(),
            landmarks: None,
        }
    }

    pub(super) fn spill(&mut self, spill_writer: &mut SpillWriter) -> Result<()> {
        let (file, bytes) = spill_writer.write(&*self.rows()?)?;
        self.storage = Storage::SpillFile(file, bytes);
        Ok(())
    }

    pub fn rows(&self) -> Result<Cow<'_, Rows>> {
        let stored = match &self.storage {
            Storage::Memory(rows) => Cow::Borrowed(&**rows),
            Storage::SpillFile(file, bytes) => Cow::Owned(file.read(bytes)?),
        };
        Ok(if self.is_reversed { Cow::Owned(stored.reversed()) } else { stored })
    }

    /// If its direction is unknown, gives it one that depends on its residues alone. That is as good as a coin, so
    /// neither the order of the rows nor a species that always comes first can tilt a fit.
    pub(super) fn orient(&mut self) -> Result<()> {
        if self.is_directed {
            return Ok(());
        }
        let rows = self.rows()?;
        let toss = |first: &[u8], second: &[u8]| Digest::default().bytes(first).bytes(second).value();
        let [above, below] = [&rows.ancestor.codes, &rows.descendant.codes];
        if toss(above, below) <= toss(below, above) {
            return Ok(());
        }
        self.is_reversed = !self.is_reversed;
        self.lengths.reverse();
        for hole in self.holes.iter_mut().chain(self.rough_holes.get_mut().into_iter().flatten()) {
            hole.residues.reverse();
        }
        if let Some(landmarks) = &mut self.landmarks {
            landmarks.reverse();
        }
        Ok(())
    }

    /// The residues that each row has before each part of its family, and in all. Each cut is moved on until it is between
    /// two matches of these `columns`, since one elsewhere would make or split a gap.
    pub(crate) fn cuts(&self, columns: &[Column]) -> Vec<[usize; 2]> {
        let mut cuts = vec![[0, 0]];
        let mut before = [0, 0];
        if let Some([landmarks, _]) = &self.landmarks {
            for two in columns.windows(2) {
                before = [before[0] + two[0].advance().0, before[1] + two[0].advance().1];
                while two == [Column::Match; 2]
                    && cuts.len() < PARTS
                    && before[0] >= landmarks[cuts.len()] as usize
                {
                    cuts.push(before);
                }
            }
        }
        cuts.resize(PARTS + 1, self.lengths);
        cuts
    }

    /// Leaves out all but what lies between two [cuts](Self::cuts). Its rough holes must have been sought, if they are used.
    pub(crate) fn keep_between(&mut self, start: [usize; 2], end: [usize; 2]) {
        let outside = [[[0, 0], start], [end, self.lengths]]
            .map(|[from, to]| Hole { residues: [from[0]..to[0], from[1]..to[1]], is_end_gap: false });
        for holes in std::iter::once(&mut self.holes).chain(self.rough_holes.get_mut()) {
            *holes = [&holes[..], &outside].concat().into();
        }
    }

    /// Whether any have been found.
    pub(super) fn has_holes(&self, keeps_ends: bool) -> bool {
        let holes = self.rough_holes.get().unwrap_or(&self.holes);
        holes.iter().any(|hole| !(keeps_ends && hole.is_end_gap))
    }

    pub(crate) fn has_parts(&self) -> bool {
        self.landmarks.is_some()
    }
}
