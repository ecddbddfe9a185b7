//! Gaussian emissions and sums for the vector loops. Here a vector holds eight frames.

#![allow(clippy::needless_range_loop)] // With constant sizes, indexed loops unroll into registers.

use std::f64::consts::LN_2;
use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd::{f64x8, mask64x8};

use super::Gaussian;
use super::batch::{Batch, FRAMES, from_rows, to_rows};
use crate::data::Run;
use crate::inference::vector::{Aligned, MOST_LANES, Recycled, with_simd};
use crate::inference::{Goal, Kernel, Statistics};
use crate::outputs::exp::exp2;
use crate::outputs::{Emitter, FrameRows, Rows};

pub(super) struct SignalEmitter<'a> {
    outputs: &'a Gaussian,
    rows: FrameRows,
    /// The batches of the whole group, how many of them are computed, and the current ones.
    batches: usize,
    computed: usize,
    current: Range<usize>,
    /// The group's frames, by column and then batch.
    values: Recycled<Aligned>,
    /// The group's densities, by batch and then state. They cost too much to compute again on the way back.
    densities: Recycled<Aligned>,
    /// Room for a batch for each state.
    by_state: Aligned,
    /// The sums, with a batch of partial sums for each.
    sums: Aligned,
}

/// The sizes that the loops run over.
#[derive(Clone, Copy)]
struct Sizes {
    dimensions: usize,
    states: usize,
    width: usize,
}

/// Runs a function in a copy compiled for the instruction set and, in the common cases, for the sizes.
macro_rules! specialised {
    ($self:ident.$method:ident()) => {{
        let (dimensions, Kernel { instruction_set, states, width, .. }) = ($self.outputs.dimensions, $self.outputs.kernel);
        with_simd!(instruction_set, simd => simd.vectorize(#[inline(always)] || match (dimensions, states) {
            (1, 2) => $self.$method(simd, Sizes { dimensions: 1, states: 2, width: 2 }, &mut [[0.0; FRAMES]; 2]),
            (1, 3) => $self.$method(simd, Sizes { dimensions: 1, states: 3, width: 4 }, &mut [[0.0; FRAMES]; 4]),
            (1, 4) => $self.$method(simd, Sizes { dimensions: 1, states: 4, width: 4 }, &mut [[0.0; FRAMES]; 4]),
            _ => {
                let mut by_state = std::mem::take(&mut $self.by_state);
                let result = match dimensions {
                    1 => $self.$method(simd, Sizes { dimensions: 1, states, width }, by_state.as_chunks_mut().0),
                    _ => $self.$method(simd, Sizes { dimensions, states, width }, by_state.as_chunks_mut().0),
                };
                $self.by_state = by_state;
                result
            }
        }))
    }};
}

/// Which frames of a batch are neither missing nor spikes.
#[inline(always)]
fn seen<S: Simd>(simd: S, values: &[Batch], batches: usize, bounds: &[(f64, f64)]) -> mask64x8<S> {
    let first = f64x8::load_array(simd, values[0]);
    let mut seen = first.simd_ge(bounds[0].0) & first.simd_le(bounds[0].1);
    for column in 1..bounds.len() {
        let x = f64x8::load_array(simd, values[column * batches]);
        seen = seen & x.simd_ge(bounds[column].0) & x.simd_le(bounds[column].1);
    }
    seen
}

impl<'a> SignalEmitter<'a> {
    pub fn new(outputs: &'a Gaussian) -> Self {
        let kernel = &outputs.kernel;
        let (by_state, sums) = (
            Aligned::zeros(kernel.width * FRAMES),
            Aligned::zeros(kernel.states * outputs.sums_per_state() * FRAMES),
        );
        Self {
            outputs,
            rows: FrameRows::new(kernel),
            batches: 0,
            computed: 0,
            current: 0..0,
            values: Recycled::take(),
            densities: Recycled::take(),
            by_state,
            sums,
        }
    }

    fn copy_frames(&mut self, runs: &[Run], steps: Range<usize>) {
        for column in 0..self.outputs.dimensions {
            let values = &mut self.values.0[(column * self.batches + self.current.start) * FRAMES..]
                [..self.current.len() * FRAMES];
            if runs.len() * steps.len() < values.len() || runs.iter().any(|run| run.len() < steps.end) {
                values.fill(f64::NAN);
            }
            for (lane, run) in runs.iter().enumerate() {
                run.part(steps.clone()).copy_values(column, &mut values[lane..], self.outputs.kernel.lanes);
            }
        }
    }

    /// Divides each frame's densities by the largest, and returns the sums of its binary logarithm by position.
    #[inline(always)]
    fn emit<S: Simd>(&mut self, simd: S, sizes: Sizes, by_state: &mut [Batch]) -> [Batch; 2] {
        let (Sizes { dimensions: d, states, .. }, batches) = (sizes, self.batches);
        let Gaussian { means, binary_whitening, binary_peaks, bounds, .. } = self.outputs;
        let (means, whitening, peaks) =
            (&means[..states * d], &binary_whitening[..states * d * d], &binary_peaks[..states]);
        let (values, zero) = (self.values.0.as_chunks::<FRAMES>().0, f64x8::splat(simd, 0.0));
        let logs = &mut self.densities.0.as_chunks_mut::<FRAMES>().0
            [self.current.start * states..self.current.end * states];
        let mut log_scales = [zero; 2];
        // Two short loops, because one long chain of dependent steps leaves the processor waiting.
        for (batch, logs) in self.current.clone().zip(logs.chunks_exact_mut(states)) {
            let values = &values[batch..];
            let seen = seen(simd, values, batches, &bounds[..d]);
            let mut largest = zero;
            for state in 0..states {
                let mut log = f64x8::splat(simd, peaks[state]);
                for row in 0..d {
                    let mut white = zero;
                    for column in 0..=row {
                        let deviation =
                            f64x8::load_array(simd, values[column * batches]) - means[state * d + column];
                        let factor = whitening[(state * d + row) * d + column];
                        white =
                            if column == 0 { deviation * factor } else { deviation.mul_add(factor, white) };
                    }
                    log = (-white).mul_add(white, log);
                }
                log = seen.select(log, zero);
                largest = if state == 0 { log } else { largest.max(log) };
                by_state[state] = log.to_array();
            }
            for state in 0..states {
                logs[state] = (f64x8::load_array(simd, by_state[state]) - largest).to_array();
            }
            log_scales = [log_scales[1], log_scales[0] + largest];
        }
        for log in logs {
            *log = exp2(simd, f64x8::load_array(simd, *log)).to_array();
        }
        let last = self.current.len() % 2;
        [log_scales[last].to_array(), log_scales[1 - last].to_array()]
    }

    #[inline(always)]
    fn fill_rows<S: Simd>(&mut self, simd: S, Sizes { states, width, .. }: Sizes, by_state: &mut [Batch]) {
        let densities =
            &self.densities.0.as_chunks::<FRAMES>().0[self.current.start * states..self.current.end * states];
        for (densities, rows) in
            densities.chunks_exact(states).zip(self.rows.emissions_mut().chunks_exact_mut(FRAMES * width))
        {
            by_state[..states].copy_from_slice(densities);
            to_rows(simd, by_state, rows);
        }
    }

    #[inline(always)]
    fn add_moments<S: Simd>(&mut self, simd: S, sizes: Sizes, by_state: &mut [Batch]) {
        let (Sizes { dimensions: d, states, width }, batches) = (sizes, self.batches);
        let (means, bounds, terms) =
            (&self.outputs.means[..states * d], &self.outputs.bounds[..d], 1 + d + d * d);
        let (values, zero) = (self.values.0.as_chunks::<FRAMES>().0, f64x8::splat(simd, 0.0));
        let stored = &mut self.sums.as_chunks_mut::<FRAMES>().0[..states * terms];
        // Few sums are copied to the stack, from where they can move into registers.
        let mut local = [[0.0; FRAMES]; 12];
        let is_local = stored.len() <= local.len();
        let sums = if is_local { &mut local[..stored.len()] } else { &mut *stored };
        for (batch, rows) in
            self.current.clone().zip(self.rows.rows().weights.chunks_exact_mut(FRAMES * width))
        {
            let values = &values[batch..];
            let seen = seen(simd, values, batches, bounds);
            from_rows(simd, rows, by_state);
            rows.fill(0.0);
            for state in 0..states {
                let sums = &mut sums[state * terms..][..terms];
                let weight = seen.select(f64x8::load_array(simd, by_state[state]), zero);
                sums[0] = (f64x8::load_array(simd, sums[0]) + weight).to_array();
                for row in 0..d {
                    let deviation = f64x8::load_array(simd, values[row * batches]) - means[state * d + row];
                    let weighted = weight * seen.select(deviation, zero);
                    sums[1 + row] = (f64x8::load_array(simd, sums[1 + row]) + weighted).to_array();
                    for column in 0..=row {
                        let deviation =
                            f64x8::load_array(simd, values[column * batches]) - means[state * d + column];
                        let sum = &mut sums[1 + d + row * d + column];
                        *sum = weighted
                            .mul_add(seen.select(deviation, zero), f64x8::load_array(simd, *sum))
                            .to_array();
                    }
                }
            }
        }
        if is_local {
            for index in 0..stored.len() {
                stored[index] = (f64x8::load_array(simd, stored[index])
                    + f64x8::load_array(simd, local[index]))
                .to_array();
            }
        }
    }
}

// SAFETY: the offsets are those of `FrameRows`, which has a row for each.
unsafe impl Emitter for SignalEmitter<'_> {
    fn start_group(&mut self, steps: usize) {
        (self.batches, self.computed) = ((steps * self.outputs.kernel.lanes).div_ceil(FRAMES), 0);
        self.values.0.at_least(self.batches * FRAMES * self.outputs.dimensions);
        self.densities.0.at_least(self.batches * FRAMES * self.outputs.kernel.states);
    }

    fn load(&mut self, runs: &[Run], steps: Range<usize>, log_scales: &mut [f64; MOST_LANES]) {
        let lanes = self.outputs.kernel.lanes;
        self.current = steps.start * lanes / FRAMES..(steps.end * lanes).div_ceil(FRAMES);
        if self.computed < self.current.end {
            self.computed = self.current.end;
            self.copy_frames(runs, steps);
            for (position, scale) in specialised!(self.emit()).as_flattened().iter().enumerate() {
                log_scales[position & (lanes - 1)] += scale * LN_2;
            }
        }
        self.rows.resize(self.current.len() * FRAMES / lanes);
        specialised!(self.fill_rows());
    }

    fn emissions(&self) -> (&[u32], &[f64]) {
        self.rows.emissions()
    }

    fn rows(&mut self) -> Rows<'_> {
        self.rows.rows()
    }

    fn collect(&mut self, _: &[Run], _: Range<usize>) {
        specialised!(self.add_moments());
    }

    fn finish(&mut self, _: Goal, statistics: &mut Statistics) {
        let (d, terms) = (self.outputs.dimensions, self.outputs.sums_per_state());
        let partial = self.sums.as_chunks::<FRAMES>().0;
        for (index, sum) in statistics.outputs.iter_mut().enumerate() {
            // Of the products, only the lower triangle was summed.
            let source = (index % terms).checked_sub(1 + d).map_or(index, |cell| {
                let (row, column) = (cell / d, cell % d);
                index - cell + row.max(column) * d + row.min(column)
            });
            *sum += partial[source].iter().sum::<f64>();
        }
    }
}
