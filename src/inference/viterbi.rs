//! The most likely hidden path of each lagged sequence.

use rayon::prelude::*;

use super::Pass;
use super::lockstep::intervals;
use crate::data::{Run, Sink};
use crate::error::{Error, Result, ensure};

/// Back-pointers are kept for this many states and steps; longer sequences are computed again by blocks.
const KEPT_POINTERS: usize = 1 << 24;
const CHUNK: usize = 256;

impl Pass<'_> {
    /// Fills a sink with a state per frame for each trajectory. Ties go to the lower state.
    pub fn viterbi(&self, sinks: &mut [Sink]) -> Result<()> {
        self.check_sinks(sinks, 1)?;
        ensure(self.chain.states() <= 256, "Viterbi paths take at most 256 states")?;
        let lag = self.plan.lag;
        sinks.par_iter().enumerate().try_for_each(|(trajectory, sink)| {
            let frames = self.data[trajectory].frames();
            (0..lag.min(frames))
                .into_par_iter()
                .try_for_each(|phase| self.decode(Run::new(self.data, trajectory, phase..frames, lag), sink))
        })
    }

    fn decode(&self, run: Run, sink: &Sink) -> Result<()> {
        let m = self.chain.states();
        let blocks: Vec<Run> =
            intervals(0..run.len(), KEPT_POINTERS / m).map(|steps| run.part(steps)).collect();
        let mut pointers = vec![0; blocks[0].len() * m];
        let mut scores = self.chain.log_initial.clone();
        let mut checkpoints = vec![];
        let mut state = 0;
        for &block in &blocks {
            checkpoints.push(scores.clone());
            state = self.advance(block, &mut scores, &mut pointers)?;
        }
        for (index, (block, mut scores)) in blocks.iter().zip(checkpoints).enumerate().rev() {
            let is_last = index + 1 == blocks.len();
            if !is_last {
                self.advance(*block, &mut scores, &mut pointers)?;
            }
            for step in (0..block.len()).rev() {
                if !is_last || step + 1 < block.len() {
                    state = pointers[step * m + state].into();
                }
                // SAFETY: every frame is in exactly one sequence, and one thread decodes that sequence.
                unsafe { sink.write(block.frame(step), &[state as f64]) };
            }
        }
        Ok(())
    }

    /// Moves `scores`, of the best paths into each state, across `run`. Row t of `pointers` gets the best
    /// state at t for each state at t + 1. Returns the best state at the last step.
    fn advance(&self, run: Run, scores: &mut [f64], pointers: &mut [u8]) -> Result<usize> {
        let m = self.chain.states();
        let into = self.chain.backward.logs.as_slice().unwrap_or_default();
        let mut rows = vec![0.0; CHUNK.min(run.len()) * m];
        let mut best_state = 0;
        for steps in intervals(0..run.len(), CHUNK) {
            self.cancel.check()?;
            let rows = &mut rows[..steps.len() * m];
            self.outputs.log_emissions(run.part(steps.clone()), rows);
            for (row, pointers) in
                rows.chunks_exact_mut(m).zip(pointers[steps.start * m..].chunks_exact_mut(m))
            {
                row.iter_mut().zip(&*scores).for_each(|(value, score)| *value += score);
                for ((score, pointer), logs) in scores.iter_mut().zip(pointers).zip(into.chunks_exact(m)) {
                    let (state, best) = highest(row.iter().zip(logs).map(|(a, b)| a + b));
                    (*score, *pointer) = (best, state as u8);
                }
            }
            let best;
            (best_state, best) = highest(rows[rows.len() - m..].iter().copied());
            if best == f64::NEG_INFINITY {
                return Err(Error::Impossible);
            }
            // Small scores keep their precision on long sequences.
            scores.iter_mut().for_each(|score| *score -= best);
        }
        Ok(best_state)
    }
}

#[inline(always)]
fn highest(values: impl Iterator<Item = f64>) -> (usize, f64) {
    let mut best = (0, f64::NEG_INFINITY);
    for (index, value) in values.enumerate() {
        best = (
            std::hint::select_unpredictable(value > best.1, index, best.0),
            if value > best.1 { value } else { best.1 },
        );
    }
    best
}
