//! Following one path back through the forward vectors: a drawn one, or the likeliest.

use std::ops::Range;

use super::{Lockstep, scaled};
use crate::inference::Goal;
use crate::inference::sampling::highest;
use crate::inference::vector::Kernel;

impl Lockstep<'_> {
    /// Chooses the states of a span, and writes them out or counts them as posteriors that are certain.
    pub(super) fn trace(&mut self, span: Range<usize>, block_start: usize, alphas: &[f64]) {
        let Kernel { states, lanes, .. } = self.kernel;
        let alphas = &alphas[scaled(&span, block_start, self.kernel.step_size())];
        // The first states of the span before, in the order of work, follow this span's last.
        self.path.copy_within(..lanes, span.len() * lanes);
        let is_plain = self.goal == Goal::BestPath
            && !self.kernel.matrices
            && self.lanes.iter().all(|lane| !span.contains(&lane.tail));
        match states {
            2 if is_plain => self.follow_best::<2, 2>(alphas),
            3 if is_plain => self.follow_best::<3, 4>(alphas),
            4 if is_plain => self.follow_best::<4, 4>(alphas),
            _ if is_plain => self.follow_best::<0, 0>(alphas),
            _ => self.choose(&span, block_start, alphas),
        }
        if self.goal == Goal::BestPath {
            for (index, run) in self.runs.iter().enumerate() {
                self.pass.write_path(run.part(span.clone()), &self.path[index..], lanes);
            }
        } else {
            self.count(&span, block_start);
        }
    }

    /// What `choose` does where no lane ends, with sizes that are known unless they are zero.
    fn follow_best<const STATES: usize, const WIDTH: usize>(&mut self, alphas: &[f64]) {
        let Kernel { states, width, lanes, .. } = self.kernel;
        let (states, width) = if STATES == 0 { (states, width) } else { (STATES, WIDTH) };
        let transposed = &self.pass.chain.backward.padded[..];
        for (step, alphas) in alphas.chunks_exact(lanes * width).enumerate().rev() {
            let (chosen, next) = self.path[step * lanes..][..2 * lanes].split_at_mut(lanes);
            for ((chosen, next), alpha) in chosen.iter_mut().zip(next).zip(alphas.chunks_exact(width)) {
                let into = &transposed[*next as usize * width..][..states];
                *chosen = highest(alpha.iter().zip(into).map(|(a, b)| a * b)) as u32;
            }
        }
    }

    fn choose(&mut self, span: &Range<usize>, block_start: usize, alphas: &[f64]) {
        let Kernel { states, width, lanes, matrices, .. } = self.kernel;
        let ((offsets, emissions), transposed) =
            (self.emitter.emissions(), &self.pass.chain.backward.padded[..]);
        let offsets = &offsets[scaled(span, block_start, lanes)];
        for step in span.clone().rev() {
            for (index, (lane, chooser)) in self.lanes.iter().zip(&mut self.choosers).enumerate() {
                if step > lane.tail || !lane.trusted {
                    continue;
                }
                let row = (step - span.start) * lanes + index;
                let (alpha, next) = (alphas[row * width..][..states].iter(), self.path[row + lanes] as usize);
                self.path[row] = if matrices && step < lane.tail {
                    let (matrix, into) =
                        (&emissions[offsets[row] as usize..], self.entries[next..].iter().step_by(states));
                    chooser.among(alpha.zip(into).map(|(a, &entry)| a * matrix[entry]))
                } else {
                    let into = if step == lane.tail {
                        &self.exits[index * width..]
                    } else {
                        &transposed[next * width..]
                    };
                    chooser.among(alpha.zip(into).map(|(a, b)| a * b))
                } as u32;
            }
        }
    }

    fn count(&mut self, span: &Range<usize>, block_start: usize) {
        let Kernel { states, lanes, matrices, .. } = self.kernel;
        let rows = self.emitter.rows();
        let offsets = &rows.offsets[scaled(span, block_start, lanes)];
        for (index, lane) in self.lanes.iter().enumerate().filter(|(_, lane)| lane.trusted) {
            for step in span.start..span.end.min(lane.tail + 1) {
                let row = (step - span.start) * lanes + index;
                let (offset, state) = (offsets[row] as usize, self.path[row] as usize);
                let cell = state * states + self.path[row + lanes] as usize;
                if !matrices {
                    rows.weights[offset + state] += 1.0;
                    self.statistics.transitions[cell] += f64::from(step < lane.tail);
                } else if step < lane.tail {
                    rows.weights[offset + self.entries[cell]] += 1.0;
                }
            }
        }
    }
}
