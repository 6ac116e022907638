//! The inner loops for any topology, each of which runs along the planes of a row.
//!
//! A row takes one or two loops for each state. So a topology costs in proportion to its transitions, and
//! each loop is small enough to keep its weights in registers.

use std::ops::Range;

use fearless_simd::Simd;

use super::block::Block;
use crate::dp::pair::graph::Edge;

/// The most planes that one loop reads.
const WIDEST: usize = 5;

/// Some blocks of each plane of a row.
#[derive(Clone, Copy)]
pub struct Planes<'a, B> {
    /// The planes before and after one that is being written, each from its first block of interest.
    halves: [&'a [B]; 2],
    /// The first state in the second half.
    split: usize,
    /// The distance from one plane to the next.
    stride: usize,
    pub blocks: usize,
}

impl<'a, B> Planes<'a, B> {
    /// `blocks` of each plane in `values`, where planes lie `stride` apart.
    #[inline(always)]
    pub fn new(values: &'a [B], stride: usize, blocks: Range<usize>) -> Self {
        let start = if blocks.is_empty() { 0 } else { blocks.start.min(values.len()) };
        Self { halves: [&[], &values[start..]], split: 0, stride, blocks: blocks.len() }
    }

    /// The first `blocks` of the plane of `state`, to be written, and of the others, to be read.
    #[inline(always)]
    pub fn around(row: &'a mut [B], state: usize, stride: usize, blocks: usize) -> (&'a mut [B], Self) {
        let (before, rest) = row.split_at_mut(state * stride);
        let (plane, after) = rest.split_at_mut(stride);
        (&mut plane[..blocks], Self { halves: [before, after], split: state + 1, stride, blocks })
    }

    #[inline(always)]
    pub fn plane(self, state: usize) -> &'a [B] {
        let (half, index) =
            if state < self.split { (self.halves[0], state) } else { (self.halves[1], state - self.split) };
        &half[index * self.stride..][..self.blocks]
    }
}

/// Runs `$body` with `$count` bound to the number of `$edges` as a constant, from 1 to [`WIDEST`].
macro_rules! with_count {
    ($edges:expr, $count:ident => $body:expr) => {
        with_count!($edges, $count => $body; 1 2 3 4)
    };
    ($edges:expr, $count:ident => $body:expr; $($small:literal)*) => {
        match $edges.len() {
            $($small => {
                const $count: usize = $small;
                $body
            })*
            _ => {
                const $count: usize = WIDEST;
                $body
            }
        }
    };
}

#[inline(always)]
fn gather<'a, B: Block, const K: usize>(
    planes: Planes<'a, B>,
    edges: &[Edge],
    table: &[B],
) -> ([&'a [B]; K], [B; K]) {
    let (mut sources, mut weights) = ([planes.plane(edges[0].state); K], [B::ZERO; K]);
    for k in 0..K {
        sources[k] = planes.plane(edges[k].state);
        weights[k] = table[edges[k].weight];
    }
    (sources, weights)
}

/// The other planes that a loop reads and writes, beside those that it sums.
type Streams<'a, B, const READ: usize, const WRITE: usize> = ([&'a [B]; READ], [&'a mut [B]; WRITE]);

/// Hands `step` each block of the `sources` and the other planes, with a `state` to carry along.
#[inline(always)]
fn run<B: Block, T, const K: usize, const READ: usize, const WRITE: usize>(
    blocks: usize,
    sources: [&[B]; K],
    (read, mut write): Streams<'_, B, READ, WRITE>,
    mut state: T,
    step: impl Fn(&mut T, [&B; K], [&B; READ], [&mut B; WRITE]),
) -> T {
    assert!(sources.iter().all(|plane| blocks <= plane.len()));
    assert!(read.iter().all(|plane| blocks <= plane.len()));
    assert!(write.iter().all(|plane| blocks <= plane.len()));
    for block in 0..blocks {
        // SAFETY: `block` is below `blocks`, and every slice was just checked to be that long. The
        // compiler does not see this through the arrays, and its checks would slow the loop.
        let (sources, read, write) = unsafe {
            (
                sources.map(|plane| plane.get_unchecked(block)),
                read.map(|plane| plane.get_unchecked(block)),
                write.each_mut().map(|plane| plane.get_unchecked_mut(block)),
            )
        };
        step(&mut state, sources, read, write);
    }
    state
}

/// The planes at the ends of some edges, to be summed with those edges' weights.
pub struct Sum<'a, B> {
    pub planes: Planes<'a, B>,
    pub edges: &'a [Edge],
    pub transitions: &'a [B],
    /// Working space for long lists of edges.
    pub partial: &'a mut [B],
}

impl<B: Block> Sum<'_, B> {
    /// Hands `finish` each block of the sum, as [`run`] does.
    #[inline(always)]
    pub fn each_block<S: Simd, T, const READ: usize, const WRITE: usize>(
        self,
        simd: S,
        streams: Streams<'_, B, READ, WRITE>,
        state: T,
        finish: impl Fn(&mut T, B, [&B; READ], [&mut B; WRITE]),
    ) -> T {
        let Self { planes, edges, transitions: weights, partial } = self;
        // The slower semirings gain little from one loop for each count, which is costly to compile.
        if B::SCALED && (1..=WIDEST).contains(&edges.len()) {
            return with_count!(edges, K => {
                let (sources, weights) = gather::<B, K>(planes, edges, weights);
                run::<B, T, K, READ, WRITE>(planes.blocks, sources, streams, state,
                    #[inline(always)] move |state, terms, read, write|
                        finish(state, add_terms(simd, B::FLOOR, terms, &weights), read, write))
            });
        }
        sum_into(simd, planes, edges, weights, partial);
        run::<B, T, 1, READ, WRITE>(
            planes.blocks,
            [partial],
            streams,
            state,
            #[inline(always)]
            move |state, [sum], read, write| finish(state, *sum, read, write),
        )
    }
}

#[inline(never)]
fn sum_into<S: Simd, B: Block>(simd: S, planes: Planes<'_, B>, edges: &[Edge], table: &[B], sums: &mut [B]) {
    simd.vectorize(
        #[inline(always)]
        || {
            sums[..planes.blocks].fill(B::FLOOR);
            for edges in edges.chunks(WIDEST) {
                with_count!(edges, K => {
                    let (sources, weights) = gather::<B, K>(planes, edges, table);
                    run::<B, (), K, 0, 1>(planes.blocks, sources, ([], [sums]), (),
                        #[inline(always)] move |(), terms, [], [sum]|
                            *sum = add_terms(simd, *sum, terms, &weights));
                });
            }
        },
    );
}

#[inline(always)]
fn add_terms<S: Simd, B: Block, const K: usize>(simd: S, mut sum: B, terms: [&B; K], weights: &[B; K]) -> B {
    for k in 0..K {
        sum = terms[k].mul_add(simd, weights[k], sum);
    }
    sum
}

/// Adds the products of two planes to `sums`, block by block.
#[inline(always)]
pub fn add_products<S: Simd, B: Block>(simd: S, sums: &mut [B], left: &[B], right: &[B]) {
    for ((sum, left), right) in sums.iter_mut().zip(left).zip(right) {
        *sum = left.mul_add(simd, *right, *sum);
    }
}

/// Adds to each edge's entry of `sums` the products of `plane` with the plane at the edge's end.
#[inline(always)]
pub fn correlate<S: Simd, B: Block>(
    simd: S,
    plane: &[B],
    planes: Planes<'_, B>,
    edges: &[Edge],
    sums: &mut [B],
) {
    for edges in edges.chunks(WIDEST) {
        with_count!(edges, K => {
            let (targets, totals) = gather::<B, K>(planes, edges, sums);
            let totals = run::<B, _, K, 1, 0>(planes.blocks, targets, ([plane], []), totals,
                #[inline(always)] move |totals: &mut [B; K], targets, [value], []| {
                    for k in 0..K {
                        totals[k] = value.mul_add(simd, *targets[k], totals[k]);
                    }
                });
            for k in 0..K {
                sums[edges[k].weight] = totals[k];
            }
        });
    }
}

/// `block` with each value moved 2^`stage` columns on, and the end of the block `before` moved in.
#[inline(always)]
pub fn shift_right<S: Simd, B: Block>(simd: S, stage: usize, before: B, block: B) -> B {
    match stage {
        0 => before.slide::<S, 7>(simd, block),
        1 => before.slide::<S, 6>(simd, block),
        2 => before.slide::<S, 4>(simd, block),
        _ => before,
    }
}

/// `block` with each value moved 2^`stage` columns back, and the start of the block `after` moved in.
#[inline(always)]
pub fn shift_left<S: Simd, B: Block>(simd: S, stage: usize, block: B, after: B) -> B {
    match stage {
        0 => block.slide::<S, 1>(simd, after),
        1 => block.slide::<S, 2>(simd, after),
        2 => block.slide::<S, 4>(simd, after),
        _ => after,
    }
}
