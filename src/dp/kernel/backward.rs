//! One row of Backward, with the counts fused in.
//!
//! Backward values are derivatives of the log-likelihood by the scaled Forward values. They need no
//! scales of their own, and the product of the two is a posterior probability.

use fearless_simd::Simd;

use super::forward::among;
use super::fused::Fused;
use super::layout::overlap;
use super::number::{LANES, Number};
use super::passes::{Planes, Streams, Sum, correlate, run, shift_left};
use super::profile::Profile;
use super::scan::Links;

/// Sums of posterior weight, kept lane by lane until the pair is done.
pub struct Sums<N> {
    /// Laid out as the profile's, and still to be multiplied by them.
    pub transitions: Vec<N>,
    /// Laid out as the profile's.
    pub emissions: Vec<Vec<N>>,
    /// What the fused loops add to `transitions`, `[from][to]` over the emitting states.
    pub fused: Vec<N>,
}

pub struct Backward<N> {
    links: Vec<Option<Links<N>>>,
    fused: Option<Fused<N>>,
    /// For each state and for END, over all columns: the value of going on to it from the current row.
    onward: Vec<N>,
    /// The same for the row above, as far as the current row tells it.
    onward_above: Vec<N>,
    /// The Backward values of the insert states in the current row.
    inserts: Vec<N>,
    partial: Vec<N>,
    pub sums: Sums<N>,
}

impl<N: Number> Backward<N> {
    /// `per_total` is the reciprocal of the Forward sum. Emission sums are kept only with `count`.
    pub fn new(profile: &Profile<'_, N>, per_total: N, count: bool) -> Self {
        let (states, stride) = (profile.task.machine.states(), profile.layout.columns.len());
        let onward_above = vec![N::ZERO; (states + 1) * stride];
        let mut onward = onward_above.clone();
        let last = profile.task.descendant.len();
        onward[states * stride + last / LANES] =
            profile.mul_add(N::only(last % LANES, 1.0), per_total, N::ZERO);
        // Sums start at the floor so that they are never denormal, which is slow.
        let sums = Sums {
            fused: vec![N::ZERO; states * states],
            transitions: vec![N::FLOOR; profile.transitions.len()],
            emissions: profile
                .emissions
                .iter()
                .map(|own| vec![N::FLOOR; if count { own.len() } else { 0 }])
                .collect(),
        };
        let (inserts, partial) = (vec![N::ZERO; states * stride], vec![N::ZERO; stride]);
        Self {
            links: profile.links::<true>(),
            fused: Fused::new::<true>(profile),
            onward,
            onward_above,
            inserts,
            partial,
            sums,
        }
    }

    /// Takes in row `index`, which Forward multiplied by `scale` if by anything. With `COUNT`, and always
    /// in row 0, `forward` is that row of Forward.
    pub fn step<const COUNT: bool>(
        &mut self,
        profile: &Profile<'_, N>,
        index: usize,
        scale: Option<f64>,
        forward: &[N],
    ) {
        let (machine, rows) = (profile.task.machine, &profile.layout.rows);
        let (blocks, stride) = (&rows[index].blocks, profile.layout.columns.len());
        let receivers = machine.inserts().start;
        if let Some(shared) =
            rows.get(index + 1).map(|below| overlap(blocks, &below.blocks)).filter(|shared| shared != blocks)
        {
            for plane in self.onward.chunks_exact_mut(stride).take(receivers) {
                plane[blocks.start..shared.start].fill(N::ZERO);
                plane[shared.end..blocks.end].fill(N::ZERO);
            }
        }
        match &self.fused {
            Some(fused) if index > 0 && index + 1 < rows.len() => {
                fused.backward::<COUNT>(profile, index, forward, &mut self.onward, &mut self.sums)
            }
            _ => {
                dispatch!(profile.level, simd => {
                    self.insert::<_, COUNT>(simd, profile, index, forward);
                    self.receive::<_, COUNT>(simd, profile, index, forward);
                    self.add_transitions::<_, COUNT>(simd, profile, index, forward);
                });
                std::mem::swap(&mut self.onward, &mut self.onward_above);
            }
        }
        if let Some(scale) = scale {
            for plane in self.onward.chunks_exact_mut(stride).take(receivers) {
                profile.rescale(&mut plane[blocks.clone()], scale);
            }
        }
    }

    /// The insert states, last chain first. Values left of the span need no mask: only cells outside
    /// the span read them.
    #[inline(always)]
    fn insert<S: Simd, const COUNT: bool>(
        &mut self,
        simd: S,
        profile: &Profile<'_, N>,
        index: usize,
        forward: &[N],
    ) {
        let (machine, row) = (profile.task.machine, &profile.layout.rows[index]);
        let (length, stride) = (row.blocks.len(), profile.layout.columns.len());
        let is_last = index == profile.task.ancestor.len();
        for (chain, links) in machine.graph().chains.iter().zip(&self.links).rev() {
            for &state in &chain.members {
                let planes = Planes::new(&self.onward, stride, row.blocks.clone());
                let edges = among(&machine.graph().targets[state], machine.states(), is_last);
                let outflow =
                    Sum { planes, edges, weights: &profile.transitions, partial: &mut self.partial };
                let plane = &mut self.inserts[state * length..][..length];
                let streams = Streams { read: [], write: [plane] };
                outflow.pass::<S, _, false, 0, 1>(
                    simd,
                    streams,
                    (),
                    #[inline(always)]
                    move |(), sum, [], [cell]| *cell = sum.settle(simd),
                );
                profile.mask(simd, plane, &row.span);
            }
            if let Some(links) = links {
                links.scan::<S, true>(simd, &mut self.inserts, row.blocks.clone());
            }
            for &state in &chain.members {
                let values = [&self.inserts[state * length..]];
                let emissions = &profile.emissions[state][row.blocks.start..];
                let onward = &mut self.onward[state * stride + row.blocks.start..];
                if COUNT {
                    let sums = &mut self.sums.emissions[state][row.blocks.start..];
                    let streams =
                        Streams { read: [emissions, &forward[state * length..]], write: [onward, sums] };
                    run::<N, _, true, 1, 2, 2>(
                        length,
                        values,
                        streams,
                        N::ZERO,
                        #[inline(always)]
                        move |after, [value], read, write| retreat(simd, after, *value, read, write),
                    );
                } else {
                    let streams = Streams { read: [emissions], write: [onward] };
                    run::<N, _, true, 1, 1, 1>(
                        length,
                        values,
                        streams,
                        N::ZERO,
                        #[inline(always)]
                        move |after, [value], read, write| retreat(simd, after, *value, read, write),
                    );
                }
            }
        }
    }

    /// The match and delete states, whose values are passed on to the row above.
    #[inline(always)]
    fn receive<S: Simd, const COUNT: bool>(
        &mut self,
        simd: S,
        profile: &Profile<'_, N>,
        index: usize,
        forward: &[N],
    ) {
        let (machine, row) = (profile.task.machine, &profile.layout.rows[index]);
        let (length, stride) = (row.blocks.len(), profile.layout.columns.len());
        let planes = Planes::new(&self.onward, stride, row.blocks.clone());
        for state in 0..machine.inserts().start {
            let edges = among(
                &machine.graph().targets[state],
                machine.states(),
                index == profile.task.ancestor.len(),
            );
            let outflow = Sum { planes, edges, weights: &profile.transitions, partial: &mut self.partial };
            let onward = &mut self.onward_above[state * stride + row.blocks.start..][..length];
            if machine.matches().contains(&state) {
                let emissions = &profile.emissions[state][row.strip_start..];
                if COUNT {
                    let sums = &mut self.sums.emissions[state][row.strip_start..];
                    let streams =
                        Streams { read: [emissions, &forward[state * length..]], write: [onward, sums] };
                    outflow.pass::<S, _, true, 2, 2>(
                        simd,
                        streams,
                        N::ZERO,
                        #[inline(always)]
                        move |after, value, read, write| retreat(simd, after, value, read, write),
                    );
                } else {
                    let streams = Streams { read: [emissions], write: [onward] };
                    outflow.pass::<S, _, true, 1, 1>(
                        simd,
                        streams,
                        N::ZERO,
                        #[inline(always)]
                        move |after, value, read, write| retreat(simd, after, value, read, write),
                    );
                }
                profile.mask_diagonal(simd, onward, &row.span);
            } else {
                let emission = profile.emissions[state][row.residue];
                if COUNT {
                    let total = delete(
                        simd,
                        outflow,
                        emission,
                        Streams { read: [&forward[state * length..]], write: [onward] },
                    );
                    let sum = &mut self.sums.emissions[state][row.residue];
                    *sum = sum.add(simd, total);
                } else {
                    delete(simd, outflow, emission, Streams { read: [], write: [onward] });
                }
                profile.mask(simd, onward, &row.span);
            }
        }
    }

    /// The transitions from START are summed even without `COUNT`, since they verify the result.
    #[inline(always)]
    fn add_transitions<S: Simd, const COUNT: bool>(
        &mut self,
        simd: S,
        profile: &Profile<'_, N>,
        index: usize,
        forward: &[N],
    ) {
        let (machine, row) = (profile.task.machine, &profile.layout.rows[index]);
        let (states, length) = (machine.states(), row.blocks.len());
        let planes = Planes::new(&self.onward, profile.layout.columns.len(), row.blocks.clone());
        for state in if COUNT { 0 } else { states }..states + usize::from(index == 0) {
            let targets =
                among(&machine.graph().all_targets[state], states, index == profile.task.ancestor.len());
            correlate(simd, &forward[state * length..], planes, targets, &mut self.sums.transitions);
        }
    }
}

/// One block of a state that writes a residue. It reads the emission and writes the value of going on
/// to the state, a column back. Given a second of each, it adds Forward times Backward to the sum.
#[inline(always)]
fn retreat<S: Simd, N: Number, const STREAMS: usize>(
    simd: S,
    after: &mut N,
    value: N,
    read: [&N; STREAMS],
    write: [&mut N; STREAMS],
) {
    let emitted = value.mul_floored(simd, *read[0]).settle(simd);
    (*write[0], *after) = (shift_left(simd, 0, emitted, *after), emitted);
    for stream in 1..STREAMS {
        *write[stream] = read[stream].mul_add(simd, value, *write[stream]);
    }
}

/// Writes the value of going on to a delete state. Given its Forward plane, returns its posterior sum.
#[inline(always)]
fn delete<S: Simd, N: Number, const READ: usize>(
    simd: S,
    outflow: Sum<'_, N>,
    emission: N,
    streams: Streams<'_, N, READ, 1>,
) -> N {
    outflow.pass::<S, _, false, READ, 1>(
        simd,
        streams,
        N::FLOOR,
        #[inline(always)]
        move |total, value, forward, [onward]| {
            *onward = value.mul_floored(simd, emission).settle(simd);
            if let Some(forward) = forward.first() {
                *total = forward.mul_add(simd, value, *total);
            }
        },
    )
}
