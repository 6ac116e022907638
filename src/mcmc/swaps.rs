//! A move that exchanges two adjacent runs of residues, in every node that has some of both.
//!
//! An alignment does not say which of two columns comes first, unless a leaf has both.

use std::ops::Range;

use rand::RngExt;

use super::family::UP;
use super::linked::{HEAD, NONE};
use super::metropolis::{Metropolis, Penalty};

/// The probability that a run of random length goes on after each residue.
const EXTENSION: f64 = 0.5;

/// The two runs in one node.
#[derive(Clone, Copy)]
struct Site {
    node: usize,
    /// The port by which the search came.
    port: Option<usize>,
    /// The first and the last residue of each.
    runs: [[u32; 2]; 2],
}

/// Room to work in.
#[derive(Default)]
pub(super) struct Swaps {
    residues: Vec<u32>,
    sites: Vec<Site>,
    waiting: Vec<Site>,
}

impl Swaps {
    /// Tries a swap at each position of a node: of whole runs of columns with the same leaves, or of random lengths.
    pub fn sweep(&mut self, chain: &mut Metropolis<'_>, node: usize) {
        self.residues.clear();
        self.residues.extend(chain.history.sequences[node].after(HEAD));
        let random = &mut chain.random;
        let is_by_pattern: bool = random.random();
        let mut lengths =
            [(); 2].map(|()| 1 + (0..).take_while(|_| random.random::<f64>() < EXTENSION).count());
        let mut coins = 0u64;
        for start in 0..self.residues.len() {
            if is_by_pattern {
                let Some(found) = self.whole_runs(chain, node, start) else { continue };
                lengths = found;
            } else {
                // The reverse of a swap has the two lengths in the other order.
                coins = if start % 64 == 0 { chain.random.random() } else { coins >> 1 };
                lengths = if coins & 1 == 0 { lengths } else { [lengths[1], lengths[0]] };
            }
            let span = start..start + lengths[0] + lengths[1];
            if span.end <= self.residues.len() && self.try_swap(chain, node, span.clone(), lengths[0]) {
                self.residues[span].rotate_left(lengths[0]);
            }
        }
    }

    /// The lengths of the two runs that begin at `start`, if the same two would be found there after their swap.
    fn whole_runs(&self, chain: &Metropolis<'_>, node: usize, start: usize) -> Option<[usize; 2]> {
        let (sequence, columns) = (&chain.history.sequences[node], &chain.target.family.columns);
        let pattern = |at: usize| {
            let column = sequence[*self.residues.get(at)?].column;
            Some(columns.get(column as usize).map(|column| column.pattern))
        };
        let (before, first) = (pattern(start.wrapping_sub(1)), pattern(start));
        if before == first {
            return None;
        }
        let middle = (start..).find(|&at| pattern(at) != first)?;
        let second = Some(pattern(middle)?);
        let end = (middle..).find(|&at| pattern(at) != second)?;
        (before != second && pattern(end) != first).then_some([middle - start, end - middle])
    }

    /// The first run is the first `length` residues of the span.
    fn try_swap(
        &mut self,
        chain: &mut Metropolis<'_>,
        node: usize,
        span: Range<usize>,
        length: usize,
    ) -> bool {
        let (sequence, residues) = (&chain.history.sequences[node], &self.residues[span]);
        let runs = [[residues[0], residues[length - 1]], [residues[length], residues[residues.len() - 1]]];
        // The parent will try these itself.
        let is_in_parent = runs.iter().all(|&[first, _]| sequence.link(first, UP) != NONE);
        if is_in_parent || !self.gather(chain, Site { node, port: None, runs }) {
            return false;
        }
        chain.windows.clear();
        let family = chain.target.family;
        for &Site { node, port: source, runs } in &self.sites {
            // A branch between two sites is listed by the one that was found first.
            for port in family.ports(node).filter(|&port| Some(port) != source) {
                chain.windows.push(chain.history.window(node, port, [runs[0][0], runs[1][1]]));
            }
        }
        let before = chain.log_weight_of_windows();
        let further = self.exchange(chain);
        let gain = chain.log_weight_of_windows() - before;
        let is_accepted = chain.accepts(gain, further, 0.0);
        if is_accepted {
            chain.complete_move();
        } else {
            self.exchange(chain);
        }
        is_accepted
    }

    /// Finds every node that has some of both runs. Returns false if one is a leaf, or has other residues among them.
    fn gather(&mut self, chain: &Metropolis<'_>, first: Site) -> bool {
        let family = chain.target.family;
        self.sites.clear();
        self.waiting.clear();
        self.waiting.push(first);
        while let Some(site) = self.waiting.pop() {
            let own = &chain.history.sequences[site.node];
            for port in family.ports(site.node).filter(|&port| Some(port) != site.port) {
                let neighbour = family.nodes[site.node].neighbours[port];
                let other = &chain.history.sequences[neighbour.node];
                // The ends of a run's homologues, and whether those are adjacent.
                let copy = |[first, last]: [u32; 2]| {
                    let run = std::iter::successors(Some(first), |&at| (at != last).then(|| own[at].next));
                    let mut copies = run.map(|at| own.link(at, port)).filter(|&copy| copy != NONE);
                    let first = copies.next()?;
                    Some(copies.fold(([first; 2], true), |([_, last], is_whole), copy| {
                        ([first, copy], is_whole && other[last].next == copy)
                    }))
                };
                let [Some((left, left_is_whole)), Some((right, right_is_whole))] = site.runs.map(copy) else {
                    continue;
                };
                let is_whole = left_is_whole && right_is_whole && other[left[1]].next == right[0];
                if !is_whole || family.nodes[neighbour.node].leaf.is_some() {
                    return false;
                }
                self.waiting.push(Site {
                    node: neighbour.node,
                    port: Some(neighbour.back),
                    runs: [left, right],
                });
            }
            self.sites.push(site);
        }
        true
    }

    /// Swaps the runs at every site, and returns what that adds to the distance.
    fn exchange(&mut self, chain: &mut Metropolis<'_>) -> i64 {
        let mut further = 0;
        for site in &mut self.sites {
            let (sequence, [left, right]) = (&mut chain.history.sequences[site.node], site.runs);
            let (before, after) = (sequence[left[0]].previous, sequence[right[1]].next);
            let joins = |[a, b]: [[u32; 2]; 2]| [(before, a[0]), (a[1], b[0]), (b[1], after)];
            let distance =
                |(a, b): (u32, u32)| Penalty::of_neighbours(sequence[a].column, sequence[b].column);
            further += joins([right, left]).map(distance).iter().sum::<i64>();
            further -= joins([left, right]).map(distance).iter().sum::<i64>();
            joins([right, left]).into_iter().for_each(|(a, b)| sequence.join(a, b));
            site.runs = [right, left];
        }
        further
    }
}
