//! The posteriors or the likeliest state of every frame, written straight into the user's arrays.

use super::{Goal, Pass};
use crate::data::{Run, Sink, Value};
use crate::error::{Error, Result, ensure};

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

    fn write<T: Value>(&self, run: Run, rows: &[T], stride: usize) {
        // SAFETY: every frame is in exactly one piece, and one thread runs that piece.
        unsafe { self.sinks[run.trajectory()].write(run, rows, stride) }
    }
}
