//! What makes any [`Family`] a set of outputs, with an emitter for the vector loops.

use std::f64::consts::LOG2_E;
use std::ops::Range;

use fearless_simd::f64x8;
use fearless_simd::prelude::*;
use ndarray::ArrayView2;

use super::{Family, Sizes};
use crate::data::Run;
use crate::error::{Result, ensure};
use crate::inference::vector::{Aligned, MOST_LANES, Recycled, with_simd};
use crate::inference::{Algebra, Goal, Kernel, Statistics};
use crate::outputs::exp::exp2;
use crate::outputs::{Emitter, FrameRows, Outputs, Rows};

pub(super) struct FamilyOutputs<F> {
    family: F,
    kernel: Kernel,
    parameters: Vec<f64>,
}

impl<F: Family> FamilyOutputs<F> {
    pub fn boxed(kernel: Kernel, parameters: ArrayView2<f64>, constants: &[f64]) -> Result<Box<dyn Outputs>> {
        let family = F::new(constants)?;
        let fits = parameters.dim() == (kernel.states, family.sizes().parameters) && !kernel.matrices;
        ensure(fits, "the outputs' parameters have the wrong shape")?;
        ensure(
            parameters.iter().all(|&value| value < f64::INFINITY),
            "the outputs' parameters must be numbers",
        )?;
        Ok(Box::new(Self { family, kernel, parameters: parameters.iter().copied().collect() }))
    }

    /// The length of a frame's terms in the sums: 1 and its statistics, or zeros if it is missing.
    fn terms(&self) -> usize {
        1 + self.family.sizes().statistics
    }

    /// Fills the terms of the frames of `run`, `stride` apart. Visits (index in the run, statistics, the term of
    /// the log-density that all states share) for those that are not missing.
    fn read(&self, run: Run, terms: &mut [f64], stride: usize, mut visit: impl FnMut(usize, &[f64], f64)) {
        let Sizes { columns, statistics, .. } = self.family.sizes();
        let mut frames = vec![0.0; (run.len() + 1) * columns];
        (0..columns).for_each(|column| run.copy_values(column, &mut frames[column..], columns));
        for (index, frame) in frames.chunks_exact(columns).take(run.len()).enumerate() {
            let terms = &mut terms[index * stride..][..1 + statistics];
            let is_finite = |values: &[f64]| values.iter().all(|value| value.is_finite());
            match is_finite(frame).then(|| self.family.statistics(frame, &mut terms[1..])).flatten() {
                Some(shared) if shared.is_finite() && is_finite(&terms[1..]) => {
                    terms[0] = 1.0;
                    visit(index, &terms[1..], shared);
                }
                _ => terms.fill(0.0),
            }
        }
    }

    fn log_densities(&self, statistics: &[f64], logs: &mut [f64]) {
        for (log, parameters) in
            logs.iter_mut().zip(self.parameters.chunks_exact(self.family.sizes().parameters))
        {
            *log = self.family.log_density(parameters, statistics);
        }
    }

    /// `weights` has a row for each frame, `stride` apart.
    fn add_terms(&self, terms: &[f64], weights: &[f64], stride: usize, sums: &mut [f64]) {
        for (terms, weights) in terms.chunks_exact(self.terms()).zip(weights.chunks_exact(stride)) {
            for (sums, weight) in sums.chunks_exact_mut(self.terms()).zip(weights) {
                sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += weight * term);
            }
        }
    }
}

impl<F: Family> Outputs for FamilyOutputs<F> {
    fn kernel(&self) -> &Kernel {
        &self.kernel
    }

    fn columns(&self) -> usize {
        self.family.sizes().columns
    }

    fn span(&self) -> usize {
        64
    }

    fn sums_len(&self) -> usize {
        self.kernel.states * self.terms()
    }

    fn log_emissions(&self, run: Run, logs: &mut [f64]) {
        let states = self.kernel.states;
        logs.fill(0.0);
        self.read(run, &mut vec![0.0; self.terms()], 0, |index, statistics, shared| {
            let logs = &mut logs[index * states..][..states];
            self.log_densities(statistics, logs);
            logs.iter_mut().for_each(|log| *log += shared);
        });
    }

    fn add_posteriors(&self, run: Run, posteriors: &[f64], sums: &mut [f64]) {
        let mut terms = vec![0.0; run.len() * self.terms()];
        self.read(run, &mut terms, self.terms(), |_, _, _| {});
        self.add_terms(&terms, posteriors, self.kernel.states, sums);
    }

    fn emitter(&self) -> Box<dyn Emitter + '_> {
        Box::new(FamilyEmitter {
            outputs: self,
            rows: FrameRows::new(&self.kernel),
            computed: 0,
            terms: Recycled::take(),
            densities: Recycled::take(),
            sums: vec![0.0; self.sums_len()],
        })
    }
}

struct FamilyEmitter<'a, F> {
    outputs: &'a FamilyOutputs<F>,
    rows: FrameRows,
    /// The steps of the group that have their terms and densities, which are kept by step and lane.
    computed: usize,
    terms: Recycled<Aligned>,
    densities: Recycled<Aligned>,
    sums: Vec<f64>,
}

impl<F: Family> FamilyEmitter<'_, F> {
    fn compute(&mut self, runs: &[Run], steps: Range<usize>, log_scales: &mut [f64; MOST_LANES]) {
        let (outputs, size) = (self.outputs, self.outputs.terms());
        let Kernel { states, width, lanes, instruction_set, .. } = outputs.kernel;
        let terms = &mut self.terms.0[steps.start * lanes * size..steps.end * lanes * size];
        let logs = &mut self.densities.0[steps.start * lanes * width..steps.end * lanes * width];
        terms.fill(0.0);
        // The padding of a row gets densities of 1, which only ever meet zeros.
        logs.fill(0.0);
        for (lane, run) in runs.iter().enumerate() {
            outputs.read(
                run.part(steps.clone()),
                &mut terms[lane * size..],
                lanes * size,
                |step, statistics, shared| {
                    let logs = &mut logs[(step * lanes + lane) * width..][..states];
                    outputs.log_densities(statistics, logs);
                    log_scales[lane] += shared + Algebra::Best.normalise(logs);
                },
            );
        }
        with_simd!(instruction_set, simd => simd.vectorize(#[inline(always)] || {
            for logs in logs.as_chunks_mut().0 {
                *logs = exp2(simd, f64x8::load_array(simd, *logs) * LOG2_E).to_array();
            }
        }));
    }
}

// SAFETY: the offsets are those of `FrameRows`, which has a row for each.
unsafe impl<F: Family> Emitter for FamilyEmitter<'_, F> {
    fn start_group(&mut self, steps: usize) {
        self.computed = 0;
        self.terms.0.at_least(steps * self.outputs.kernel.lanes * self.outputs.terms());
        self.densities.0.at_least(steps * self.outputs.kernel.step_size());
    }

    fn load(&mut self, runs: &[Run], steps: Range<usize>, log_scales: &mut [f64; MOST_LANES]) {
        while self.computed < steps.end {
            let end = steps.end.min(self.computed + self.outputs.span());
            self.compute(runs, self.computed..end, log_scales);
            self.computed = end;
        }
        let size = self.outputs.kernel.step_size();
        self.rows.resize(steps.len());
        self.rows.emissions_mut()[..steps.len() * size]
            .copy_from_slice(&self.densities.0[steps.start * size..steps.end * size]);
    }

    fn emissions(&self) -> (&[u32], &[f64]) {
        self.rows.emissions()
    }

    fn rows(&mut self) -> Rows<'_> {
        self.rows.rows()
    }

    fn collect(&mut self, _: &[Run], steps: Range<usize>) {
        let (Kernel { lanes, width, .. }, weights) = (self.outputs.kernel, self.rows.rows().weights);
        let terms = &self.terms.0[steps.start * lanes * self.outputs.terms()..];
        self.outputs.add_terms(terms, weights, width, &mut self.sums);
        weights.fill(0.0);
    }

    fn finish(&mut self, _: Goal, statistics: &mut Statistics) {
        statistics.outputs.iter_mut().zip(&self.sums).for_each(|(sum, term)| *sum += term);
    }
}
