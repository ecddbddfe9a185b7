//! Each state emits labels from a table of probabilities. The sums are the m × n output counts.

use std::ops::Range;
use std::sync::OnceLock;

use ndarray::ArrayView2;

use super::{Emitter, Outputs, Rows};
use crate::data::{Codebook, Run};
use crate::error::{Result, ensure};
use crate::inference::Kernel;
use crate::inference::vector::{Aligned, MOST_LANES};

/// Lanes mostly see the same label at once, and would wait on each other's additions to its counts.
/// So a table has a copy for each lane, as far as the copies stay within this many entries.
const LARGEST_COPIED_TABLE: usize = 2048;
const STEPS_ENCODED_AT_ONCE: usize = 256;

pub struct Discrete<'a> {
    kernel: Kernel,
    codebook: &'a Codebook,
    copies: usize,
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
        Ok(Self { kernel, codebook, copies, emissions, logs: OnceLock::new() })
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
        Box::new(LabelEmitter { outputs: self, offsets: vec![], current: 0..0, counts: Aligned::default() })
    }
}

/// The loops read the shared table and add to the counts directly, so a frame is only an offset.
struct LabelEmitter<'a> {
    outputs: &'a Discrete<'a>,
    /// For all steps of the group so far.
    offsets: Vec<u32>,
    current: Range<usize>,
    counts: Aligned,
}

impl LabelEmitter<'_> {
    fn encode(&mut self, runs: &[Run], steps: Range<usize>) {
        let Discrete { kernel: Kernel { lanes, width, .. }, codebook, copies, .. } = *self.outputs;
        let size = self.outputs.table_size();
        self.offsets.resize(steps.end * lanes, (size - width) as u32);
        for (lane, run) in runs.iter().enumerate() {
            let (run, copy, width) =
                (run.part(steps.clone()), ((lane & (copies - 1)) * size) as u32, width as u32);
            let first = self.offsets[steps.start * lanes + lane..].as_mut_ptr();
            codebook.for_each_code(run, |step, code| {
                // SAFETY: the run has at most `steps.len()` frames, and `offsets` has that many more steps.
                unsafe { first.add(step * lanes).write(code * width + copy) };
            });
        }
    }
}

impl Emitter for LabelEmitter<'_> {
    fn start_group(&mut self) {
        self.offsets.clear();
    }

    fn load(&mut self, runs: &[Run], steps: Range<usize>) -> [f64; MOST_LANES] {
        let lanes = self.outputs.kernel.lanes;
        self.current = steps.start * lanes..steps.end * lanes;
        while self.offsets.len() < self.current.end {
            let done = self.offsets.len() / lanes;
            let longest = runs.iter().map(Run::len).fold(steps.end, usize::max);
            self.encode(runs, done..longest.min(done + STEPS_ENCODED_AT_ONCE));
        }
        [0.0; MOST_LANES]
    }

    fn emissions(&self) -> (&[u32], &[f64]) {
        (&self.offsets[self.current.clone()], &self.outputs.emissions)
    }

    fn rows(&mut self) -> Rows<'_> {
        let emissions = &self.outputs.emissions;
        Rows {
            offsets: &self.offsets[self.current.clone()],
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
