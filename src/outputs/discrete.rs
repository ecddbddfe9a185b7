//! Each state emits labels from a table of probabilities. The sums are the m × n output counts.

use std::sync::OnceLock;

use ndarray::ArrayView2;

use super::labels::LabelTable;
use super::{Emitter, Outputs};
use crate::data::{Codebook, Run};
use crate::error::{Result, ensure};
use crate::inference::Kernel;

pub struct Discrete<'a> {
    table: LabelTable<'a>,
    logs: OnceLock<Vec<f64>>,
}

impl<'a> Discrete<'a> {
    /// `probabilities` is states × labels.
    pub fn new(kernel: Kernel, probabilities: ArrayView2<f64>, codebook: &'a Codebook) -> Result<Self> {
        let Kernel { states, width, .. } = kernel;
        let fits = probabilities.dim() == (states, codebook.labels()) && !kernel.matrices;
        ensure(fits, "the output matrix has the wrong shape")?;
        let mut valid = true;
        let table = LabelTable::new(kernel, codebook, |rows| {
            for (row, column) in rows.chunks_exact_mut(width).zip(probabilities.columns()) {
                for (entry, &probability) in row.iter_mut().zip(column) {
                    *entry = probability;
                    valid &= (0.0..=1.0 + 1e-6).contains(&probability);
                }
            }
            rows[codebook.labels() * width..][..states].fill(1.0);
        })?;
        ensure(valid, "output probabilities must lie in [0, 1]")?;
        Ok(Self { table, logs: OnceLock::new() })
    }
}

impl Outputs for Discrete<'_> {
    fn kernel(&self) -> &Kernel {
        &self.table.kernel
    }

    fn columns(&self) -> usize {
        1
    }

    fn span(&self) -> usize {
        self.table.span()
    }

    fn sums_len(&self) -> usize {
        self.table.kernel.states * self.table.codebook.labels()
    }

    fn log_emissions(&self, run: Run, logs: &mut [f64]) {
        let (Kernel { states, width, .. }, table) = (self.table.kernel, self.table.rows());
        let rows = logs.chunks_exact_mut(states).zip(self.table.codes(run));
        // A few frames do not pay for the logarithm of the whole table.
        if run.len() == 1 && self.logs.get().is_none() {
            for (row, code) in rows {
                row.iter_mut().zip(&table[code * width..]).for_each(|(log, p)| *log = p.ln());
            }
            return;
        }
        let table = self.logs.get_or_init(|| table.iter().map(|p| p.ln()).collect());
        rows.for_each(|(row, code)| row.copy_from_slice(&table[code * width..][..states]));
    }

    fn add_posteriors(&self, run: Run, posteriors: &[f64], sums: &mut [f64]) {
        let labels = self.table.codebook.labels();
        let rows = posteriors.chunks_exact(self.table.kernel.states).zip(self.table.codes(run));
        for (row, code) in rows.filter(|&(_, code)| code < labels) {
            sums[code..].iter_mut().step_by(labels).zip(row).for_each(|(sum, weight)| *sum += weight);
        }
    }

    fn table(&self) -> Option<&[f64]> {
        Some(&self.table.copies)
    }

    fn emitter(&self) -> Box<dyn Emitter + '_> {
        let (labels, width) = (self.table.codebook.labels().max(1), self.table.kernel.width);
        self.table.emitter(move |_, counts, statistics| {
            for (state, sums) in statistics.outputs.chunks_exact_mut(labels).enumerate() {
                sums.iter_mut().zip(counts.chunks_exact(width)).for_each(|(sum, row)| *sum += row[state]);
            }
        })
    }
}
