//! Large buffers that a thread keeps from pair to pair. Fresh memory would cost a page fault for every 4 kB.

use std::any::Any;
use std::cell::RefCell;
use std::ops::{Deref, DerefMut};

/// The most buffers that a thread keeps, and the most bytes that one of them may have in use.
const MOST_SPARES: usize = 6;
const LARGEST_SPARE: usize = 32 << 20;

thread_local! {
    /// The last to be dropped comes last.
    static SPARES: RefCell<Vec<Box<dyn Any>>> = const { RefCell::new(Vec::new()) };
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
                .filter_map(|(index, spare)| Some((spare.downcast_ref::<Vec<T>>()?.capacity(), index)));
            let smallest = rooms.filter(|&(room, _)| room >= length).min();
            let spare = smallest.and_then(|(_, index)| spares.remove(index).downcast().ok());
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
        if size_of_val(&self.0[..]) <= LARGEST_SPARE {
            SPARES.with_borrow_mut(|spares| {
                spares.push(Box::new(std::mem::take(&mut self.0)));
                spares.drain(..spares.len().saturating_sub(MOST_SPARES));
            });
        }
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
