//! The posterior of every frame, written straight into the user's arrays.

use std::ops::Range;

use super::vector::{Kernel, MOST_LANES};
use super::{Goal, Pass};
use crate::data::{Run, Sink};
use crate::error::{Error, Result, ensure};
use crate::outputs::{Emitter, FrameRows, Outputs, Rows};

impl Pass<'_> {
    /// Fills a frames × states sink for each trajectory.
    pub fn posteriors(&self, sinks: &mut [Sink]) -> Result<()> {
        self.check_sinks(sinks, self.chain.states())?;
        let outputs = Recorded { outputs: self.outputs, sinks };
        let statistics = Pass { outputs: &outputs, ..*self }.statistics(Goal::Expectation)?;
        if statistics.log_likelihood.is_finite() { Ok(()) } else { Err(Error::Impossible) }
    }

    pub(super) fn check_sinks(&self, sinks: &[Sink], columns: usize) -> Result<()> {
        let fit = sinks.iter().zip(self.data).all(|(sink, series)| sink.fits(series.frames(), columns));
        ensure(fit && sinks.len() == self.data.len(), "the output arrays do not match the trajectories")
    }
}

/// An output model that writes the posteriors out instead of summing them.
struct Recorded<'a> {
    outputs: &'a dyn Outputs,
    sinks: &'a [Sink<'a>],
}

impl Recorded<'_> {
    /// The rows of `posteriors` start `stride` apart.
    fn record(&self, run: Run, posteriors: &[f64], stride: usize) {
        let (sink, states) = (&self.sinks[run.trajectory()], self.kernel().states);
        for index in 0..run.len() {
            // SAFETY: every frame is in exactly one piece, and one thread runs that piece.
            unsafe { sink.write(run.frame(index), &posteriors[index * stride..][..states]) };
        }
    }
}

impl Outputs for Recorded<'_> {
    fn kernel(&self) -> &Kernel {
        self.outputs.kernel()
    }

    fn columns(&self) -> usize {
        self.outputs.columns()
    }

    fn span(&self) -> usize {
        self.outputs.span()
    }

    fn sums_len(&self) -> usize {
        0
    }

    fn log_emissions(&self, run: Run, logs: &mut [f64]) {
        self.outputs.log_emissions(run, logs);
    }

    fn add_posteriors(&self, run: Run, posteriors: &[f64], _: &mut [f64]) {
        self.record(run, posteriors, self.kernel().states);
    }

    fn emitter(&self) -> Box<dyn Emitter + '_> {
        Box::new(Recorder {
            recorded: self,
            source: self.outputs.emitter(),
            rows: FrameRows::new(self.kernel()),
        })
    }
}

struct Recorder<'a> {
    recorded: &'a Recorded<'a>,
    source: Box<dyn Emitter + 'a>,
    rows: FrameRows,
}

impl Emitter for Recorder<'_> {
    fn start_group(&mut self, steps: usize) {
        self.source.start_group(steps);
    }

    fn load(&mut self, runs: &[Run], steps: Range<usize>, log_scales: &mut [f64; MOST_LANES]) {
        self.source.load(runs, steps.clone(), log_scales);
        let ((offsets, emissions), width) = (self.source.emissions(), self.recorded.kernel().width);
        self.rows.resize(steps.len());
        for (row, &offset) in self.rows.emissions_mut().chunks_exact_mut(width).zip(offsets) {
            row.copy_from_slice(&emissions[offset as usize..][..width]);
        }
    }

    fn emissions(&self) -> (&[u32], &[f64]) {
        self.rows.emissions()
    }

    fn rows(&mut self) -> Rows<'_> {
        self.rows.rows()
    }

    fn collect(&mut self, runs: &[Run], steps: Range<usize>) {
        let (kernel, weights) = (self.recorded.kernel(), self.rows.rows().weights);
        for (lane, run) in runs.iter().enumerate() {
            self.recorded.record(
                run.part(steps.clone()),
                &weights[lane * kernel.width..],
                kernel.step_size(),
            );
        }
        weights.fill(0.0);
    }

    fn finish(&mut self, _: &mut [f64]) {}
}
