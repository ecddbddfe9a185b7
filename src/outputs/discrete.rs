//! Each state emits labels from a table of probabilities. The sums are the m × n output counts.

use std::ops::Range;
use std::sync::OnceLock;

use fearless_simd::prelude::*;
use fearless_simd::u32x16;
use ndarray::ArrayView2;

use super::{Emitter, Outputs, Rows};
use crate::data::{Codebook, Run, interleave_labels};
use crate::error::{Result, ensure};
use crate::inference::Kernel;
use crate::inference::vector::{Aligned, MOST_LANES, Recycled, with_simd};

/// Lanes mostly see the same label at once, and would wait on each other's additions to its counts.
/// So a table has a copy for each lane, as far as the copies stay within this many entries.
const LARGEST_COPIED_TABLE: usize = 2048;
const STEPS_ENCODED_AT_ONCE: usize = 128;

pub struct Discrete<'a> {
    kernel: Kernel,
    codebook: &'a Codebook,
    /// Where the copy of each lane starts, repeated to fill a vector.
    copy_starts: [u32; MOST_LANES],
    /// Copies of a table with a row for each label, and a last one of ones for missing frames.
    emissions: Aligned,
    logs: OnceLock<Vec<f64>>,
}

impl<'a> Discrete<'a> {
    /// `probabilities` is states × labels.
    pub fn new(kernel: Kernel, probabilities: ArrayView2<f64>, codebook: &'a Codebook) -> Result<Self> {
        let Kernel { states, width, lanes, .. } = kernel;
        let size = (codebook.labels() + 1) * width;
        ensure(probabilities.dim() == (states, codebook.labels()), "the output matrix has the wrong shape")?;
        ensure(u32::try_from(size).is_ok(), "the output matrix is too large")?;
        let copies = 1 << (LARGEST_COPIED_TABLE / size).clamp(1, lanes).ilog2();
        let mut emissions = Aligned::zeros(copies * size);
        let mut valid = true;
        for (row, column) in emissions.chunks_exact_mut(width).zip(probabilities.columns()) {
            for (entry, &probability) in row.iter_mut().zip(column) {
                *entry = probability;
                valid &= (0.0..=1.0 + 1e-6).contains(&probability);
            }
        }
        ensure(valid, "output probabilities must lie in [0, 1]")?;
        emissions[size - width..][..states].fill(1.0);
        (1..copies).for_each(|copy| emissions.copy_within(..size, copy * size));
        let copy_starts = std::array::from_fn(|lane| (lane % copies * size) as u32);
        Ok(Self { kernel, codebook, copy_starts, emissions, logs: OnceLock::new() })
    }

    fn table_size(&self) -> usize {
        (self.codebook.labels() + 1) * self.kernel.width
    }

    /// Out of line, so that the readers of all number types are compiled once for the slow paths.
    #[inline(never)]
    fn codes(&self, run: Run) -> Vec<u32> {
        let mut codes = vec![];
        self.codebook.encode(run, &mut codes);
        codes
    }
}

impl Outputs for Discrete<'_> {
    fn kernel(&self) -> &Kernel {
        &self.kernel
    }

    fn columns(&self) -> usize {
        1
    }

    fn span(&self) -> usize {
        if self.codebook.labels() <= 1024 { 64 } else { 32 }
    }

    fn sums_len(&self) -> usize {
        self.kernel.states * self.codebook.labels()
    }

    fn log_emissions(&self, run: Run, logs: &mut [f64]) {
        let Kernel { states, width, .. } = self.kernel;
        let rows = logs.chunks_exact_mut(states).zip(self.codes(run));
        // A few frames do not pay for the logarithm of the whole table.
        if run.len() == 1 && self.logs.get().is_none() {
            for (row, code) in rows {
                row.iter_mut()
                    .zip(&self.emissions[code as usize * width..])
                    .for_each(|(log, p)| *log = p.ln());
            }
            return;
        }
        let table =
            self.logs.get_or_init(|| self.emissions[..self.table_size()].iter().map(|p| p.ln()).collect());
        rows.for_each(|(row, code)| row.copy_from_slice(&table[code as usize * width..][..states]));
    }

    fn add_posteriors(&self, run: Run, posteriors: &[f64], sums: &mut [f64]) {
        let labels = self.codebook.labels();
        for (row, code) in posteriors.chunks_exact(self.kernel.states).zip(self.codes(run)) {
            if (code as usize) < labels {
                sums[code as usize..]
                    .iter_mut()
                    .step_by(labels)
                    .zip(row)
                    .for_each(|(sum, weight)| *sum += weight);
            }
        }
    }

    fn emitter(&self) -> Box<dyn Emitter + '_> {
        Box::new(LabelEmitter {
            outputs: self,
            offsets: Recycled::take(),
            encoded: 0,
            steps: 0,
            current: 0..0,
            counts: Aligned::default(),
        })
    }
}

/// The loops read the shared table and add to the counts directly, so a frame is only an offset.
struct LabelEmitter<'a> {
    outputs: &'a Discrete<'a>,
    /// For the `encoded` steps of the group so far.
    offsets: Recycled<Vec<u32>>,
    encoded: usize,
    steps: usize,
    current: Range<usize>,
    counts: Aligned,
}

impl LabelEmitter<'_> {
    fn encode(&mut self, runs: &[Run], steps: Range<usize>) {
        let Discrete { kernel, codebook, copy_starts, .. } = self.outputs;
        let (start, end) = (steps.start * kernel.lanes, steps.end * kernel.lanes);
        let offsets = &mut self.offsets.0[start..start + (end - start).next_multiple_of(MOST_LANES)];
        let interleaved = codebook.shifted_codes_are_labels()
            && runs.len() == kernel.lanes
            && with_simd!(kernel.instruction_set, simd => simd.vectorize(#[inline(always)] || interleave_labels(simd, runs, steps.start, &mut offsets[..end - start])));
        if !interleaved {
            if runs.len() < kernel.lanes || runs.iter().any(|run| run.len() < steps.end) {
                offsets.fill(u32::MAX);
            }
            for (lane, run) in runs.iter().enumerate() {
                codebook.copy_shifted_codes(run.part(steps.clone()), &mut offsets[lane..], kernel.lanes);
            }
        }
        let (shift, missing, width) = (codebook.shift(), codebook.labels() as u32, kernel.width as u32);
        with_simd!(kernel.instruction_set, simd => simd.vectorize(#[inline(always)] || {
            let copy_starts = u32x16::load_array(simd, *copy_starts);
            for codes in offsets.as_chunks_mut().0 {
                *codes = ((u32x16::load_array(simd, *codes) - shift).min(missing) * width + copy_starts).to_array();
            }
        }));
        self.encoded = steps.end;
    }
}

impl Emitter for LabelEmitter<'_> {
    fn start_group(&mut self, steps: usize) {
        (self.steps, self.encoded) = (steps, 0);
        // Whole vectors are converted, so the buffer has room for one more.
        let size = steps * self.outputs.kernel.lanes + MOST_LANES;
        self.offsets.0.resize(size.max(self.offsets.0.len()), 0);
    }

    fn load(&mut self, runs: &[Run], steps: Range<usize>, _: &mut [f64; MOST_LANES]) {
        let lanes = self.outputs.kernel.lanes;
        self.current = steps.start * lanes..steps.end * lanes;
        while self.encoded < steps.end {
            self.encode(runs, self.encoded..self.steps.min(self.encoded + STEPS_ENCODED_AT_ONCE));
        }
    }

    fn emissions(&self) -> (&[u32], &[f64]) {
        (&self.offsets.0[self.current.clone()], &self.outputs.emissions)
    }

    fn rows(&mut self) -> Rows<'_> {
        let emissions = &self.outputs.emissions;
        Rows {
            offsets: &self.offsets.0[self.current.clone()],
            emissions,
            weights: self.counts.at_least(emissions.len()),
        }
    }

    fn collect(&mut self, _: &[Run], _: Range<usize>) {}

    fn finish(&mut self, sums: &mut [f64]) {
        let labels = self.outputs.codebook.labels().max(1);
        for copy in self.counts.chunks_exact(self.outputs.table_size()) {
            for (state, sums) in sums.chunks_exact_mut(labels).enumerate() {
                let counts = copy[state..].iter().step_by(self.outputs.kernel.width);
                sums.iter_mut().zip(counts).for_each(|(sum, count)| *sum += count);
            }
        }
    }
}
