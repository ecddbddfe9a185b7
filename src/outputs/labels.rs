//! A table with a row for each label. The loops read it and add to its twin directly, so a frame is only an offset.

use std::f64::consts::LN_2;
use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd::u32x16;

use super::{Emitter, Rows};
use crate::data::{Codebook, Run, interleave_labels};
use crate::error::{Result, ensure};
use crate::inference::vector::{Aligned, MOST_LANES, Recycled, with_simd};
use crate::inference::{Goal, Kernel, Statistics};

/// Lanes mostly see the same label at once, and would wait on each other's additions to its counts.
/// So a table has a copy for each lane, as far as the copies stay within this many entries.
const LARGEST_COPIED_TABLE: usize = 512;
const STEPS_ENCODED_AT_ONCE: usize = 128;

pub(super) struct LabelTable<'a> {
    pub kernel: Kernel,
    pub codebook: &'a Codebook,
    /// The power of two that each row was divided by, if any was.
    pub exponents: Vec<i32>,
    /// Where the copy of each lane starts, repeated to fill a vector.
    copy_starts: [u32; MOST_LANES],
    pub copies: Aligned,
}

impl<'a> LabelTable<'a> {
    /// `fill` gets rows of zeros: one for each label, and a last one for missing frames.
    pub fn new(kernel: Kernel, codebook: &'a Codebook, fill: impl FnOnce(&mut [f64])) -> Result<Self> {
        let size = (codebook.labels() + 1) * kernel.row_size();
        ensure(u32::try_from(size).is_ok(), "the model has too many labels and states")?;
        let count = 1 << (LARGEST_COPIED_TABLE / size).clamp(1, kernel.lanes).ilog2();
        let mut copies = Aligned::zeros(count * size);
        fill(&mut copies[..size]);
        (1..count).for_each(|copy| copies.copy_within(..size, copy * size));
        let copy_starts = std::array::from_fn(|lane| (lane % count * size) as u32);
        Ok(Self { kernel, codebook, exponents: vec![], copy_starts, copies })
    }

    pub fn rows(&self) -> &[f64] {
        &self.copies[..(self.codebook.labels() + 1) * self.kernel.row_size()]
    }

    /// The more labels, the less likely each is.
    pub fn span(&self) -> usize {
        match self.codebook.labels() {
            0..=64 => 128,
            65..=1024 => 64,
            _ => 32,
        }
    }

    /// Out of line, so that the readers of all number types are compiled once for the slow paths.
    #[inline(never)]
    pub fn codes(&self, run: Run) -> impl Iterator<Item = usize> + use<> {
        let mut codes = vec![];
        self.codebook.encode(run, &mut codes);
        codes.into_iter().map(|code| code as usize)
    }

    /// `add_weights` adds a table of the loops' weights to the statistics.
    pub fn emitter<'b>(
        &'b self,
        add_weights: impl Fn(Goal, &[f64], &mut Statistics) + 'b,
    ) -> Box<dyn Emitter + 'b> {
        Box::new(LabelEmitter {
            table: self,
            add_weights: Box::new(add_weights),
            offsets: Recycled::take(),
            encoded: 0,
            steps: 0,
            current: 0..0,
            weights: Aligned::default(),
        })
    }
}

type AddWeights<'a> = Box<dyn Fn(Goal, &[f64], &mut Statistics) + 'a>;

struct LabelEmitter<'a> {
    table: &'a LabelTable<'a>,
    add_weights: AddWeights<'a>,
    /// For the `encoded` steps of the group so far.
    offsets: Recycled<Vec<u32>>,
    encoded: usize,
    steps: usize,
    current: Range<usize>,
    weights: Aligned,
}

impl LabelEmitter<'_> {
    fn encode(&mut self, runs: &[Run], steps: Range<usize>, log_scales: &mut [f64; MOST_LANES]) {
        let LabelTable { kernel, codebook, copy_starts, exponents, .. } = self.table;
        let (start, end) = (steps.start * kernel.lanes, steps.end * kernel.lanes);
        let offsets = &mut self.offsets.0[start..start + (end - start).next_multiple_of(MOST_LANES)];
        let interleaved = codebook.shifted_codes_are_labels()
            && with_simd!(kernel.instruction_set, simd => simd.vectorize(#[inline(always)] || interleave_labels(simd, runs, steps.clone(), &mut offsets[..end - start])));
        if !interleaved {
            if runs.len() < kernel.lanes || runs.iter().any(|run| run.len() < steps.end) {
                offsets.fill(u32::MAX);
            }
            for (lane, run) in runs.iter().enumerate() {
                codebook.copy_shifted_codes(run.part(steps.clone()), &mut offsets[lane..], kernel.lanes);
            }
        }
        let (shift, missing, size) = (codebook.shift(), codebook.labels() as u32, kernel.row_size() as u32);
        if let Some(last) = exponents.len().checked_sub(1) {
            let mut sums = [0; MOST_LANES];
            offsets[end - start..].fill(u32::MAX);
            for codes in offsets.as_chunks::<MOST_LANES>().0 {
                sums.iter_mut()
                    .zip(codes)
                    .for_each(|(sum, code)| *sum += exponents[last.min(code.wrapping_sub(shift) as usize)]);
            }
            for (lane, run) in runs.iter().enumerate() {
                // The padding past a run's end reads as missing frames, which it is not.
                let padding =
                    (offsets.len() / kernel.lanes - run.part(steps.clone()).len()) as i32 * exponents[last];
                log_scales[lane] +=
                    f64::from(sums[lane..].iter().step_by(kernel.lanes).sum::<i32>() - padding) * LN_2;
            }
        }
        with_simd!(kernel.instruction_set, simd => simd.vectorize(#[inline(always)] || {
            let copy_starts = u32x16::load_array(simd, *copy_starts);
            let [shift, missing, size] = [shift, missing, size].map(|each| u32x16::splat(simd, each));
            for codes in offsets.as_chunks_mut().0 {
                *codes = ((u32x16::load_array(simd, *codes) - shift).min(missing) * size + copy_starts).to_array();
            }
        }));
        self.encoded = steps.end;
    }
}

// SAFETY: the current steps have been encoded, which clamps every code to the table's last row.
unsafe impl Emitter for LabelEmitter<'_> {
    fn start_group(&mut self, steps: usize) {
        (self.steps, self.encoded, self.current) = (steps, 0, 0..0);
        // Whole vectors are converted, so the buffer has room for one more.
        let size = steps * self.table.kernel.lanes + MOST_LANES;
        self.offsets.0.resize(size.max(self.offsets.0.len()), 0);
    }

    fn load(&mut self, runs: &[Run], steps: Range<usize>, log_scales: &mut [f64; MOST_LANES]) {
        assert!(steps.end <= self.steps);
        while self.encoded < steps.end {
            self.encode(runs, self.encoded..self.steps.min(self.encoded + STEPS_ENCODED_AT_ONCE), log_scales);
        }
        let lanes = self.table.kernel.lanes;
        self.current = steps.start * lanes..steps.end * lanes;
    }

    fn emissions(&self) -> (&[u32], &[f64]) {
        (&self.offsets.0[self.current.clone()], &self.table.copies)
    }

    fn rows(&mut self) -> Rows<'_> {
        let emissions = &self.table.copies;
        Rows {
            offsets: &self.offsets.0[self.current.clone()],
            emissions,
            weights: self.weights.at_least(emissions.len()),
        }
    }

    fn collect(&mut self, _: &[Run], _: Range<usize>) {}

    fn finish(&mut self, goal: Goal, statistics: &mut Statistics) {
        for copy in self.weights.chunks_exact(self.table.rows().len()) {
            (self.add_weights)(goal, copy, statistics);
        }
    }
}
