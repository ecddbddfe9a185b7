//! The hidden chain, in the forms that the loops read.

use ndarray::{Array2, ArrayView1, ArrayView2};

use super::vector::{Aligned, Kernel};
use crate::error::{Result, ensure};

pub struct Chain {
    pub(super) kernel: Kernel,
    pub(super) initial: Vec<f64>,
    pub(super) log_initial: Vec<f64>,
    /// T, for running forward in time.
    pub(super) forward: Matrix,
    /// Tᵀ, for running backward.
    pub(super) backward: Matrix,
}

pub(super) struct Matrix {
    /// In rows of the kernel's width.
    pub padded: Aligned,
    pub logs: Array2<f64>,
}

impl Matrix {
    fn new(matrix: ArrayView2<f64>, width: usize) -> Self {
        let mut padded = Aligned::zeros(matrix.nrows() * width);
        matrix.indexed_iter().for_each(|((i, j), &value)| padded[i * width + j] = value);
        Self { padded, logs: Array2::from_shape_fn(matrix.raw_dim(), |index| matrix[index].ln()) }
    }
}

impl Chain {
    pub fn new(kernel: Kernel, transitions: ArrayView2<f64>, initial: ArrayView1<f64>) -> Result<Self> {
        let m = kernel.states;
        ensure(m > 0 && transitions.dim() == (m, m) && initial.len() == m, "the chain's shapes disagree")?;
        let is_distribution =
            |row: ArrayView1<f64>| row.iter().all(|&p| p >= 0.0) && (row.sum() - 1.0).abs() < 1e-6;
        ensure(
            transitions.rows().into_iter().all(is_distribution),
            "the transition matrix is not stochastic",
        )?;
        ensure(is_distribution(initial), "the initial distribution does not sum to 1")?;
        Ok(Self {
            kernel,
            initial: initial.to_vec(),
            log_initial: initial.iter().map(|p| p.ln()).collect(),
            forward: Matrix::new(transitions, kernel.width),
            backward: Matrix::new(transitions.t(), kernel.width),
        })
    }

    /// The chain for outputs that bring a matrix with each frame, and so make all the transitions.
    pub fn still(kernel: Kernel, initial: ArrayView1<f64>) -> Result<Self> {
        Self::new(kernel, Array2::eye(kernel.states).view(), initial)
    }

    /// The logarithms of a frame's matrix, by rows, from those of its cells and the `transitions` after it, if any.
    pub(super) fn log_step(&self, cells: &[f64], transitions: Option<&Matrix>, step: &mut [f64]) {
        if self.kernel.matrices {
            return step.copy_from_slice(cells);
        }
        let (m, logs) = (self.states(), transitions.and_then(|matrix| matrix.logs.as_slice()));
        for (from, row) in step.chunks_exact_mut(m).enumerate() {
            if let Some(logs) = logs {
                row.iter_mut().zip(&logs[from * m..]).for_each(|(entry, log)| *entry = cells[from] + log);
            } else {
                row.fill(f64::NEG_INFINITY);
                row[from] = cells[from];
            }
        }
    }

    pub(super) fn matrix(&self, reversed: bool) -> &Matrix {
        if reversed { &self.backward } else { &self.forward }
    }

    pub fn states(&self) -> usize {
        self.kernel.states
    }
}
