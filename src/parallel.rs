//! Spreads work over rayon's current thread pool, with results that do not depend on its size.

use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

use crate::{Result, task};

/// The result of `work` on each item, in order.
pub(crate) fn map<I: Send, T: Send>(
    items: impl IntoIterator<Item = I>,
    work: impl Fn(I) -> T + Sync,
) -> Vec<T> {
    let slots: Vec<_> = items.into_iter().map(|item| Mutex::new((Some(item), None))).collect();
    for_each(slots.len(), &|index| {
        let (item, result) = &mut *slots[index].lock().unwrap_or_else(PoisonError::into_inner);
        *result = item.take().map(&work);
    });
    slots.into_iter().filter_map(|slot| slot.into_inner().ok()?.1).collect()
}

/// Of several errors it gives the first in order, whichever thread met one first. An interrupted task fails.
pub(crate) fn try_map<I: Send, T: Send>(
    items: impl IntoIterator<Item = I>,
    work: impl Fn(I) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    map(items, |item| task::check().and_then(|()| work(item))).into_iter().collect()
}

/// This is not generic, so that rayon's iterators are compiled once and not for every caller.
fn for_each(count: usize, work: &(dyn Fn(usize) + Sync)) {
    (0..count).into_par_iter().for_each(work);
}
