//! Following one path back through the forward vectors: a drawn one, or the likeliest.

use std::ops::Range;

use super::Lockstep;
use crate::inference::Goal;
use crate::inference::sampling::highest;
use crate::inference::vector::Kernel;

impl Lockstep<'_> {
    /// Chooses the states of a span, and writes them out or counts them as posteriors that are certain.
    pub(super) fn trace(&mut self, span: &Range<usize>, alphas: &[f64]) {
        let Kernel { states, width, lanes, matrices, .. } = self.kernel;
        // The first states of the span that was traced before follow this span's last.
        self.path.copy_within(..lanes, span.len() * lanes);
        let mut end = span.end;
        while end > span.start {
            let start = self.last_tail_in(span.start..end).unwrap_or(span.start);
            let steps = start - span.start..end - span.start;
            match (states, width) {
                _ if matrices => self.follow_matrices(steps, alphas),
                (3, _) => self.follow::<3, 4>(steps, alphas),
                (_, 2) => self.follow::<2, 2>(steps, alphas),
                (_, 4) => self.follow::<4, 4>(steps, alphas),
                (..=6, 8) => self.follow::<6, 8>(steps, alphas),
                _ => self.follow::<0, 0>(steps, alphas),
            }
            for (index, _) in self.lanes.iter().enumerate().filter(|(_, lane)| lane.tail == start) {
                let row = (start - span.start) * lanes + index;
                let weights = alphas[row * width..][..states].iter().zip(&self.exits[index * width..]);
                self.path[row] = self.choosers[index].among(weights.map(|(a, b)| a * b)) as u32;
            }
            end = start;
        }
        if self.goal == Goal::BestPath {
            for (index, run) in self.runs.iter().enumerate() {
                self.pass.write_path(run.part(span.clone()), &self.path[index..], lanes);
            }
        } else {
            self.count(span);
        }
    }

    /// Sizes are known unless they are zero. The padding of a row weighs nothing, so it is never chosen.
    fn follow<const STATES: usize, const WIDTH: usize>(&mut self, steps: Range<usize>, alphas: &[f64]) {
        let Kernel { states, width, lanes, .. } = self.kernel;
        let (states, width) = if STATES == 0 { (states, width) } else { (STATES, WIDTH) };
        let transposed = &self.pass.chain.backward.padded[..];
        for step in steps.rev() {
            let (chosen, next) = self.path[step * lanes..][..2 * lanes].split_at_mut(lanes);
            let weights =
                alphas[step * lanes * width..].chunks_exact(width).zip(&*next).map(|(alpha, &next)| {
                    alpha.iter().zip(&transposed[next as usize * width..][..states]).map(|(a, b)| a * b)
                });
            if self.goal == Goal::BestPath {
                chosen
                    .iter_mut()
                    .zip(weights)
                    .for_each(|(chosen, weights)| *chosen = highest(weights) as u32);
            } else {
                for ((chosen, weights), chooser) in chosen.iter_mut().zip(weights).zip(&mut self.choosers) {
                    *chosen = chooser.among(weights) as u32;
                }
            }
        }
    }

    fn follow_matrices(&mut self, steps: Range<usize>, alphas: &[f64]) {
        let (Kernel { states, width, lanes, .. }, (offsets, emissions)) =
            (self.kernel, self.emitter.emissions());
        for step in steps.rev() {
            for (row, chooser) in (step * lanes..).zip(&mut self.choosers) {
                let (matrix, next) = (&emissions[offsets[row] as usize..], self.path[row + lanes] as usize);
                let weight =
                    |from: usize| alphas[row * width + from] * matrix[self.entries[from * states + next]];
                self.path[row] = chooser.among((0..states).map(weight)) as u32;
            }
        }
    }

    fn count(&mut self, span: &Range<usize>) {
        let (Kernel { states, lanes, matrices, .. }, rows) = (self.kernel, self.emitter.rows());
        for (index, lane) in self.lanes.iter().enumerate().filter(|(_, lane)| lane.trusted) {
            let (moves, mut stays) = (lane.tail.clamp(span.start, span.end) - span.start, 0.0);
            for step in 0..moves {
                let row = step * lanes + index;
                let (state, next) = (self.path[row] as usize, self.path[row + lanes] as usize);
                if matrices {
                    rows.weights[rows.offsets[row] as usize + self.entries[state * states + next]] += 1.0;
                    continue;
                }
                rows.weights[rows.offsets[row] as usize + state] += 1.0;
                // A dwell is booked at its end, as additions to one count would wait on each other.
                if state == next && step + 1 < moves {
                    stays += 1.0;
                } else {
                    self.statistics.transitions[state * states + state] += std::mem::take(&mut stays);
                    self.statistics.transitions[state * states + next] += 1.0;
                }
            }
            if !matrices && span.contains(&lane.tail) {
                let row = moves * lanes + index;
                rows.weights[(rows.offsets[row] + self.path[row]) as usize] += 1.0;
            }
        }
    }
}
