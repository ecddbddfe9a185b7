//! Gaussian emissions and sums for the vector loops. Here a vector holds eight frames.

use std::ops::Range;

use fearless_simd::f64x8;
use fearless_simd::prelude::*;

use super::exp::exp;
use super::{Gaussian, LARGEST_SQUARE};
use crate::data::Run;
use crate::inference::Kernel;
use crate::inference::vector::{MOST_LANES, with_simd};
use crate::outputs::{Emitter, FrameRows, Rows};

const FRAMES: usize = 8;
type Batch = [f64; FRAMES];

pub(super) struct SignalEmitter<'a> {
    outputs: &'a Gaussian,
    rows: FrameRows,
    /// By column, then step and lane. Missing frames hold a harmless number.
    values: Vec<Batch>,
    /// 1 for a frame that is seen, else 0.
    seen: Vec<Batch>,
    /// By state, then step and lane: log-densities on the way forward, and posteriors on the way back.
    by_state: Vec<Batch>,
    sums: Vec<f64>,
}

/// Runs a method in a copy compiled for the instruction set.
macro_rules! vectorised {
    ($self:ident.$method:ident()) => {
        with_simd!($self.outputs.kernel.instruction_set, simd => simd.vectorize(#[inline(always)] || $self.$method(simd)))
    };
}

impl<'a> SignalEmitter<'a> {
    pub fn new(outputs: &'a Gaussian) -> Self {
        let (rows, sums) =
            (FrameRows::new(&outputs.kernel), vec![0.0; outputs.kernel.states * outputs.sums_per_state()]);
        Self { outputs, rows, values: vec![], seen: vec![], by_state: vec![], sums }
    }

    #[inline(always)]
    fn mark_missing<S: Simd>(&mut self, simd: S) {
        let (Gaussian { bounds, means, .. }, batches) = (self.outputs, self.seen.len());
        for ((column, &(low, high)), &mean) in self.values.chunks_exact_mut(batches).zip(bounds).zip(means) {
            for (values, seen) in column.iter_mut().zip(&mut self.seen) {
                let x = f64x8::load_array(simd, *values);
                let inside = x.simd_ge(low) & x.simd_le(high);
                *values = inside.select(x, f64x8::splat(simd, mean)).to_array();
                *seen = inside.select(f64x8::load_array(simd, *seen), f64x8::splat(simd, 0.0)).to_array();
            }
        }
    }

    #[inline(always)]
    fn log_densities<S: Simd>(&mut self, simd: S) {
        let (Gaussian { dimensions: d, means, whitening, log_peaks, .. }, batches) =
            (self.outputs, self.seen.len());
        for (state, logs) in self.by_state.chunks_exact_mut(batches).enumerate() {
            let (mean, matrix) = (&means[state * d..][..*d], &whitening[state * d * d..][..d * d]);
            for (batch, logs) in logs.iter_mut().enumerate() {
                let deviation = |column: usize| {
                    f64x8::load_array(simd, self.values[column * batches + batch]) - mean[column]
                };
                let first = deviation(0) * matrix[0];
                let mut square = first * first;
                for row in 1..*d {
                    let mut white = deviation(0) * matrix[row * d];
                    for column in 1..=row {
                        white = deviation(column).mul_add(matrix[row * d + column], white);
                    }
                    square = white.mul_add(white, square);
                }
                let square =
                    square.simd_lt(LARGEST_SQUARE).select(square, f64x8::splat(simd, LARGEST_SQUARE));
                *logs = (square.mul_add(-0.5, log_peaks[state]) * f64x8::load_array(simd, self.seen[batch]))
                    .to_array();
            }
        }
    }

    /// Divides each frame's densities by the largest, and returns the sum of its logarithms.
    #[inline(always)]
    fn exponentiate<S: Simd>(&mut self, simd: S) -> Batch {
        let batches = self.seen.len();
        let mut log_scales = f64x8::splat(simd, 0.0);
        for batch in 0..batches {
            let mut largest = f64x8::load_array(simd, self.by_state[batch]);
            for state in 1..self.outputs.kernel.states {
                largest = largest.max(f64x8::load_array(simd, self.by_state[state * batches + batch]));
            }
            for state in 0..self.outputs.kernel.states {
                let logs = &mut self.by_state[state * batches + batch];
                *logs = exp(simd, f64x8::load_array(simd, *logs) - largest).to_array();
            }
            log_scales += largest;
        }
        log_scales.to_array()
    }

    #[inline(always)]
    fn add_moments<S: Simd>(&mut self, simd: S) {
        let (Gaussian { dimensions: d, means, .. }, batches) = (self.outputs, self.seen.len());
        let total = |vector: f64x8<S>| vector.to_array().iter().sum::<f64>();
        let per_state = self.sums.chunks_exact_mut(self.outputs.sums_per_state());
        for ((sums, posteriors), mean) in
            per_state.zip(self.by_state.chunks_exact(batches)).zip(means.chunks_exact(*d))
        {
            for (row, left) in self.values.chunks_exact(batches).enumerate() {
                for (column, right) in self.values.chunks_exact(batches).enumerate().take(row + 1) {
                    let [mut weight, mut first, mut second] = [f64x8::splat(simd, 0.0); 3];
                    for (((&posterior, &seen), &left), &right) in
                        posteriors.iter().zip(&self.seen).zip(left).zip(right)
                    {
                        let posterior = f64x8::load_array(simd, posterior) * f64x8::load_array(simd, seen);
                        let weighted = posterior * (f64x8::load_array(simd, left) - mean[row]);
                        weight += posterior;
                        first += weighted;
                        second = weighted.mul_add(f64x8::load_array(simd, right) - mean[column], second);
                    }
                    sums[1 + d + row * d + column] += total(second);
                    if column < row {
                        sums[1 + d + column * d + row] += total(second);
                    } else {
                        sums[1 + row] += total(first);
                        sums[0] += if row == 0 { total(weight) } else { 0.0 };
                    }
                }
            }
        }
    }
}

impl Emitter for SignalEmitter<'_> {
    fn load(&mut self, runs: &[Run], steps: Range<usize>) -> [f64; MOST_LANES] {
        let Kernel { states, width, lanes, .. } = self.outputs.kernel;
        let batches = (steps.len() * lanes).div_ceil(FRAMES);
        self.values.clear();
        self.values.resize(batches * self.outputs.dimensions, [f64::NAN; FRAMES]);
        self.seen.clear();
        self.seen.resize(batches, [1.0; FRAMES]);
        self.by_state.resize(batches * states, [0.0; FRAMES]);
        for (column, values) in self.values.chunks_exact_mut(batches).enumerate() {
            for (lane, run) in runs.iter().enumerate() {
                let values = &mut values.as_flattened_mut()[lane..];
                run.part(steps.clone()).for_each_value(column, |step, value| values[step * lanes] = value);
            }
        }
        vectorised!(self.mark_missing());
        vectorised!(self.log_densities());
        let by_position = vectorised!(self.exponentiate());
        let emissions = self.rows.resize(steps.len());
        for (state, densities) in self.by_state.chunks_exact(batches).enumerate() {
            emissions
                .chunks_exact_mut(width)
                .zip(densities.as_flattened())
                .for_each(|(row, &e)| row[state] = e);
        }
        let mut log_scales = [0.0; MOST_LANES];
        by_position
            .iter()
            .enumerate()
            .for_each(|(position, scale)| log_scales[position & (lanes - 1)] += scale);
        log_scales
    }

    fn emissions(&self) -> (&[u32], &[f64]) {
        self.rows.emissions()
    }

    fn rows(&mut self) -> Rows<'_> {
        self.rows.rows()
    }

    fn collect(&mut self, _: &[Run], _: Range<usize>) {
        let (weights, width) = (self.rows.rows().weights, self.outputs.kernel.width);
        for (state, posteriors) in self.by_state.chunks_exact_mut(self.seen.len()).enumerate() {
            posteriors
                .as_flattened_mut()
                .iter_mut()
                .zip(weights.chunks_exact(width))
                .for_each(|(p, row)| *p = row[state]);
        }
        weights.fill(0.0);
        vectorised!(self.add_moments());
    }

    fn finish(&mut self, sums: &mut [f64]) {
        sums.iter_mut().zip(&self.sums).for_each(|(sum, own)| *sum += own);
    }
}
