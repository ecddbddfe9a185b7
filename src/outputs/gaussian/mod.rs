//! Each state emits a normal distribution in d dimensions.
//!
//! The sums of a state are its weight, the d weighted deviations from its current mean, and their
//! d × d products. Deviations keep the variance exact for a signal far from zero.

mod batch;
mod emitter;

use std::f64::consts::{LN_2, LOG2_E, TAU};

use ndarray::{ArrayView2, ArrayView3};

use super::{Emitter, Outputs};
use crate::data::Run;
use crate::error::{Result, ensure};
use crate::inference::Kernel;

/// Values more than this many widths from a mean are missing whatever the bounds, so that squares stay finite.
const FURTHEST: f64 = 1e100;

pub struct Gaussian {
    kernel: Kernel,
    dimensions: usize,
    means: Vec<f64>,
    /// Scaled so that log₂ density = peak − |whitening × deviation|².
    binary_whitening: Vec<f64>,
    binary_peaks: Vec<f64>,
    bounds: Vec<(f64, f64)>,
}

impl Gaussian {
    /// `whitening` holds the inverse of each covariance's lower Cholesky factor. A frame with NaN, or with
    /// a column outside its row (low, high) of `bounds`, is missing.
    pub fn new(
        kernel: Kernel,
        means: ArrayView2<f64>,
        whitening: ArrayView3<f64>,
        bounds: ArrayView2<f64>,
    ) -> Result<Self> {
        let (states, dimensions) = means.dim();
        let agree = whitening.dim() == (states, dimensions, dimensions) && bounds.dim() == (dimensions, 2);
        ensure(
            agree && states == kernel.states && !kernel.matrices && dimensions > 0,
            "the Gaussians' shapes disagree",
        )?;
        let log_peak = |matrix: ArrayView2<f64>| matrix.diag().iter().map(|w| w.ln() - 0.5 * TAU.ln()).sum();
        let log_peaks: Vec<f64> = whitening.outer_iter().map(log_peak).collect();
        let finite = means.iter().chain(whitening).chain(&log_peaks).all(|value| value.is_finite());
        ensure(finite, "the Gaussians need finite means and positive widths")?;
        let reach = FURTHEST / whitening.iter().fold(0.0, |most, w| w.abs().max(most));
        let bounds = bounds.outer_iter().zip(means.row(0));
        Ok(Self {
            kernel,
            dimensions,
            means: means.iter().copied().collect(),
            binary_whitening: whitening.iter().map(|w| w * (0.5 * LOG2_E).sqrt()).collect(),
            binary_peaks: log_peaks.iter().map(|peak| peak * LOG2_E).collect(),
            bounds: bounds
                .map(|(row, mean)| {
                    (row[0].max(mean - reach).max(f64::MIN), row[1].min(mean + reach).min(f64::MAX))
                })
                .collect(),
        })
    }

    fn sums_per_state(&self) -> usize {
        1 + self.dimensions + self.dimensions * self.dimensions
    }

    /// Visits (index in the run, state, deviations from its mean) for the frames that are not missing.
    fn for_each_deviation(&self, run: Run, mut visit: impl FnMut(usize, usize, &[f64])) {
        let d = self.dimensions;
        let mut values = vec![0.0; run.len() * d];
        (0..d)
            .for_each(|column| run.for_each_value(column, |index, value| values[index * d + column] = value));
        let mut deviations = vec![0.0; d];
        for (index, frame) in values.chunks_exact(d).enumerate() {
            if frame.iter().zip(&self.bounds).all(|(value, (low, high))| low <= value && value <= high) {
                for (state, mean) in self.means.chunks_exact(d).enumerate() {
                    (0..d).for_each(|column| deviations[column] = frame[column] - mean[column]);
                    visit(index, state, &deviations);
                }
            }
        }
    }
}

impl Outputs for Gaussian {
    fn kernel(&self) -> &Kernel {
        &self.kernel
    }

    fn columns(&self) -> usize {
        self.dimensions
    }

    fn span(&self) -> usize {
        64
    }

    fn sums_len(&self) -> usize {
        self.kernel.states * self.sums_per_state()
    }

    fn log_emissions(&self, run: Run, logs: &mut [f64]) {
        let d = self.dimensions;
        logs.fill(0.0);
        self.for_each_deviation(run, |index, state, deviations| {
            let whiten = |row: &[f64]| row.iter().zip(deviations).map(|(w, x)| w * x).sum::<f64>();
            let square: f64 = self.binary_whitening[state * d * d..][..d * d]
                .chunks_exact(d)
                .map(|row| whiten(row).powi(2))
                .sum();
            logs[index * self.kernel.states + state] = (self.binary_peaks[state] - square) * LN_2;
        });
    }

    fn add_posteriors(&self, run: Run, posteriors: &[f64], sums: &mut [f64]) {
        self.for_each_deviation(run, |index, state, deviations| {
            let weight = posteriors[index * self.kernel.states + state];
            let products = deviations.iter().flat_map(|a| deviations.iter().map(move |b| a * b));
            let terms = [1.0].into_iter().chain(deviations.iter().copied()).chain(products);
            sums[state * self.sums_per_state()..]
                .iter_mut()
                .zip(terms)
                .for_each(|(sum, term)| *sum += weight * term);
        });
    }

    fn emitter(&self) -> Box<dyn Emitter + '_> {
        Box::new(emitter::SignalEmitter::new(self))
    }
}
