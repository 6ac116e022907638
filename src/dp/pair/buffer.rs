//! Large buffers that a thread keeps from pair to pair. Fresh memory would cost a page fault for every 4 kB.

use std::any::Any;
use std::cell::RefCell;
use std::ops::{Deref, DerefMut};

/// The most buffers that a thread keeps, and the most bytes that they may have in use together.
const MOST_SPARES: usize = 6;
const MOST_BYTES: usize = 48 << 20;

thread_local! {
    /// Each with its bytes. The last to be dropped comes last.
    static SPARES: RefCell<Vec<(Box<dyn Any>, usize)>> = const { RefCell::new(Vec::new()) };
}

/// A vector that may still hold what its last user left in it.
pub struct Buffer<T: Copy + 'static>(Vec<T>);

impl<T: Copy> Buffer<T> {
    /// One that can grow to this length without moving. Room that is never written costs no memory.
    pub fn with_room(length: usize) -> Self {
        SPARES.with_borrow_mut(|spares| {
            let rooms = spares
                .iter()
                .enumerate()
                .filter_map(|(index, (spare, _))| Some((spare.downcast_ref::<Vec<T>>()?.capacity(), index)));
            let smallest = rooms.filter(|&(room, _)| room >= length).min();
            let spare = smallest.and_then(|(_, index)| spares.remove(index).0.downcast().ok());
            Self(spare.map_or_else(|| Vec::with_capacity(length + length / 2), |spare| *spare))
        })
    }

    pub fn filled(value: T, length: usize) -> Self {
        let mut buffer = Self::with_room(length);
        buffer.clear();
        buffer.resize(length, value);
        buffer
    }

    /// Makes it at least this long.
    pub fn grow(&mut self, length: usize, value: T) {
        self.0.resize(length.max(self.0.len()), value);
    }
}

impl<T: Copy> Drop for Buffer<T> {
    fn drop(&mut self) {
        let bytes = size_of_val(&self.0[..]);
        SPARES.with_borrow_mut(|spares| {
            spares.extend((bytes <= MOST_BYTES).then(|| (Box::new(std::mem::take(&mut self.0)) as _, bytes)));
            while spares.len() > MOST_SPARES || spares.iter().map(|spare| spare.1).sum::<usize>() > MOST_BYTES
            {
                spares.remove(0);
            }
        });
    }
}

impl<T: Copy> Deref for Buffer<T> {
    type Target = Vec<T>;

    fn deref(&self) -> &Vec<T> {
        &self.0
    }
}

impl<T: Copy> DerefMut for Buffer<T> {
    fn deref_mut(&mut self) -> &mut Vec<T> {
        &mut self.0
    }
}
