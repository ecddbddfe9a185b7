//! The posteriors or the likeliest state of every frame, written straight into the user's arrays.

use super::vector::Kernel;
use super::{Goal, Pass};
use crate::data::{Run, Sink};
use crate::error::{Error, Result, ensure};
use crate::outputs::{FrameRows, Rows};

impl Pass<'_> {
    /// Fills a frames × states sink for each trajectory.
    pub fn posteriors(&self, sinks: &mut [Sink]) -> Result<()> {
        self.decode(Goal::Posteriors, sinks, self.chain.states())
    }

    /// Fills a sink with a state per frame for each trajectory.
    pub fn viterbi(&self, sinks: &mut [Sink]) -> Result<()> {
        self.decode(Goal::BestPath, sinks, 1)
    }

    fn decode(&self, goal: Goal, sinks: &mut [Sink], columns: usize) -> Result<()> {
        let fit = sinks.iter().zip(self.data).all(|(sink, series)| sink.fits(series.frames(), columns));
        ensure(fit && sinks.len() == self.data.len(), "the output arrays do not match the trajectories")?;
        let statistics = Pass { sinks, ..*self }.statistics(goal)?;
        if statistics.log_likelihood.is_finite() { Ok(()) } else { Err(Error::Impossible) }
    }

    /// `path` has the state before each frame of a piece's run and the one after the last, `stride` apart.
    pub(super) fn write_path(&self, run: Run, path: &[u32], stride: usize) {
        let Some(shown) = self.outputs.shown(run) else { return self.write(run, path, stride) };
        let cell = |frame: usize| {
            path[frame * stride] as usize * self.chain.states() + path[(frame + 1) * stride] as usize
        };
        let states: Vec<u32> =
            shown.iter().enumerate().map(|(frame, shown)| shown[cell(frame)].into()).collect();
        self.write(run, &states, 1);
    }

    /// `cells` has the posteriors of the cells of each frame of a piece's run, `stride` apart.
    pub(super) fn write_posteriors(&self, run: Run, cells: &[f64], stride: usize) {
        let Some(shown) = self.outputs.shown(run) else { return self.write(run, cells, stride) };
        let m = self.chain.states();
        let mut sums = vec![0.0; run.len() * m];
        for ((sums, shown), cells) in sums.chunks_exact_mut(m).zip(shown).zip(cells.chunks(stride)) {
            shown.iter().zip(cells).for_each(|(&state, cell)| sums[usize::from(state)] += cell);
        }
        self.write(run, &sums, m);
    }

    fn write<T: Copy + Into<f64>>(&self, run: Run, rows: &[T], stride: usize) {
        // SAFETY: every frame is in exactly one piece, and one thread runs that piece.
        unsafe { self.sinks[run.trajectory()].write(run, rows, stride) }
    }
}

/// Gives each step and lane a row of its own, so that the backward loops leave posteriors instead of sums.
pub(super) struct Recorder {
    kernel: Kernel,
    rows: FrameRows,
}

impl Recorder {
    pub fn new(kernel: Kernel) -> Self {
        Self { kernel, rows: FrameRows::new(&kernel) }
    }

    /// Copies of the emissions at `offsets`, with weights of zero.
    pub fn rows(&mut self, offsets: &[u32], emissions: &[f64]) -> Rows<'_> {
        fn gather<const SIZE: usize>(rows: &mut [f64], size: usize, offsets: &[u32], table: &[f64]) {
            let size = if SIZE == 0 { size } else { SIZE };
            for (row, &offset) in rows.chunks_exact_mut(size).zip(offsets) {
                row.copy_from_slice(&table[offset as usize..][..size]);
            }
        }
        let size = self.kernel.row_size();
        self.rows.resize(offsets.len() / self.kernel.lanes);
        // A copy of known size needs no call.
        let gather = match size {
            2 => gather::<2>,
            4 => gather::<4>,
            8 => gather::<8>,
            _ => gather::<0>,
        };
        gather(self.rows.emissions_mut(), size, offsets, emissions);
        let rows = self.rows.rows();
        rows.weights.fill(0.0);
        rows
    }

    /// Writes out what the backward loops left. `runs` are the lanes' frames in those rows.
    pub fn write<'a>(&mut self, pass: &Pass, runs: impl Iterator<Item = Run<'a>>) {
        let (Rows { emissions, weights, .. }, size) = (self.rows.rows(), self.kernel.row_size());
        if self.kernel.matrices {
            let (entries, mut cells) = (self.kernel.entries(), vec![0.0; self.kernel.cells()]);
            for (weights, matrix) in weights.chunks_exact_mut(size).zip(emissions.chunks_exact(size)) {
                cells
                    .iter_mut()
                    .zip(&entries)
                    .for_each(|(cell, &entry)| *cell = weights[entry] * matrix[entry]);
                weights[..cells.len()].copy_from_slice(&cells);
            }
        }
        for (lane, run) in runs.enumerate() {
            pass.write_posteriors(run, &weights[lane * size..], self.kernel.lanes * size);
        }
    }
}
