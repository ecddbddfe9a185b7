//! Outputs that belong to the step: M(y)ᵢⱼ = P(y, in j after the frame | in i before it), tabled for each label.
//!
//! The sums are the expected counts, [label, from, to], with the missing frames last.

use std::sync::OnceLock;

use ndarray::ArrayView3;

use super::labels::LabelTable;
use super::{Emitter, Outputs};
use crate::data::{Codebook, Run};
use crate::error::{Error, Result, ensure};
use crate::inference::{Goal, Kernel};

pub struct Steps<'a> {
    table: LabelTable<'a>,
    matrices: &'a [f64],
    shown: &'a [u8],
    logs: OnceLock<Vec<f64>>,
}

impl<'a> Steps<'a> {
    /// `matrices` and `shown` are laid out as the sums. `shown` is the state that decoding reports for a frame.
    pub fn new(
        kernel: Kernel,
        matrices: ArrayView3<'a, f64>,
        shown: ArrayView3<'a, u8>,
        codebook: &'a Codebook,
    ) -> Result<Self> {
        let (m, cells) = (kernel.states, kernel.cells());
        let fits = kernel.matrices && [matrices.dim(), shown.dim()] == [(codebook.labels() + 1, m, m); 2];
        ensure(fits, "each label, and the missing frame, needs a square matrix")?;
        let (Some(matrices), Some(shown)) = (matrices.to_slice(), shown.to_slice()) else {
            return Err(Error::Invalid("the matrices must lie by rows".into()));
        };
        ensure(
            shown.iter().fold(0, |most, &state| state.max(most)) < m as u8,
            "a shown state does not exist",
        )?;
        let valid = matrices.iter().fold(true, |valid, entry| valid & (0.0..1e300).contains(entry));
        ensure(valid, "the matrices' entries must be finite, and not negative")?;
        let (entries, mut exponents) = (kernel.entries(), vec![]);
        let mut table = LabelTable::new(kernel, codebook, |rows| {
            for (row, matrix) in rows.chunks_exact_mut(kernel.row_size()).zip(matrices.chunks_exact(cells)) {
                // The test for underflow needs rows that sum to at most 1. Near 1, rare labels cause none.
                let largest = matrix.chunks_exact(m).map(|row| row.iter().sum()).fold(1e-300, f64::max);
                let exponent = ((largest.to_bits() - 1) >> 52) as i32 - 1022;
                let factor = f64::from_bits(((1023 - exponent) as u64) << 52);
                entries.iter().zip(matrix).for_each(|(&entry, value)| row[entry] = value * factor);
                exponents.push(exponent);
            }
        })?;
        table.exponents = exponents;
        Ok(Self { table, matrices, shown, logs: OnceLock::new() })
    }
}

impl Outputs for Steps<'_> {
    fn kernel(&self) -> &Kernel {
        &self.table.kernel
    }

    fn columns(&self) -> usize {
        1
    }

    fn span(&self) -> usize {
        64
    }

    fn sums_len(&self) -> usize {
        self.matrices.len()
    }

    fn log_emissions(&self, run: Run, logs: &mut [f64]) {
        let cells = self.table.kernel.cells();
        let table = self.logs.get_or_init(|| self.matrices.iter().map(|entry| entry.ln()).collect());
        for (row, code) in logs.chunks_exact_mut(cells).zip(self.table.codes(run)) {
            row.copy_from_slice(&table[code * cells..][..cells]);
        }
    }

    fn add_posteriors(&self, run: Run, posteriors: &[f64], sums: &mut [f64]) {
        let cells = self.table.kernel.cells();
        for (row, code) in posteriors.chunks_exact(cells).zip(self.table.codes(run)) {
            sums[code * cells..].iter_mut().zip(row).for_each(|(sum, weight)| *sum += weight);
        }
    }

    fn shown(&self, run: Run) -> Option<Vec<&[u8]>> {
        let cells = self.table.kernel.cells();
        Some(self.table.codes(run).map(|code| &self.shown[code * cells..][..cells]).collect())
    }

    fn emitter(&self) -> Box<dyn Emitter + '_> {
        let kernel = self.table.kernel;
        self.table.emitter(move |goal, weights, statistics| {
            let (entries, size) = (kernel.entries(), kernel.row_size());
            let rows = weights.chunks_exact(size).zip(self.table.rows().chunks_exact(size));
            for (sums, (weights, matrix)) in statistics.outputs.chunks_exact_mut(entries.len()).zip(rows) {
                for ((sum, total), &entry) in sums.iter_mut().zip(&mut statistics.transitions).zip(&entries) {
                    // The loops leave the factor M out of their weights. A drawn path leaves whole counts.
                    let count = weights[entry] * if goal == Goal::Expectation { matrix[entry] } else { 1.0 };
                    *sum += count;
                    *total += count;
                }
            }
        })
    }
}
