//! Stable sorting for code that is not hot.
//!
//! The standard library compiles its whole sort again for each caller, which slows the build. These
//! methods share one sort of indices.

use std::cmp::Ordering;

pub(crate) trait StableSort<T> {
    fn order_by(&mut self, compare: impl Fn(&T, &T) -> Ordering);

    fn order_by_key<K: Ord>(&mut self, key: impl Fn(&T) -> K) {
        self.order_by(|a, b| key(a).cmp(&key(b)));
    }
}

impl<T> StableSort<T> for [T] {
    fn order_by(&mut self, compare: impl Fn(&T, &T) -> Ordering) {
        let mut targets = ranks(self.len(), &|a, b| compare(&self[a], &self[b]));
        for index in 0..self.len() {
            while targets[index] != index {
                let target = targets[index];
                self.swap(index, target);
                targets.swap(index, target);
            }
        }
    }
}

fn ranks(count: usize, compare: &dyn Fn(usize, usize) -> Ordering) -> Vec<usize> {
    let (mut order, mut ranks) = (Vec::from_iter(0..count), vec![0; count]);
    order.sort_by(|&a, &b| compare(a, b));
    order.into_iter().enumerate().for_each(|(rank, index)| ranks[index] = rank);
    ranks
}

#[test]
fn agrees_with_the_standard_sort() {
    let mut ours = Vec::from_iter((0..200).map(|index| (index * 37 % 11, index)));
    let mut standard = ours.clone();
    ours.order_by_key(|item| item.0);
    standard.sort_by_key(|item| item.0);
    assert_eq!(ours, standard);
}
