//! The backward steps of a span, which sum its posteriors or write them out.

use std::ops::Range;

use super::{Lockstep, scaled};
use crate::inference::Goal;
use crate::inference::vector::{Backward, Kernel};
use crate::outputs::Rows;

impl Lockstep<'_> {
    pub(super) fn backward(&mut self, span: &Range<usize>, alphas: &[f64]) {
        let mut end = span.end;
        while end > span.start {
            let tail = self.last_tail_in(span.start..end);
            self.step_back(span, tail.unwrap_or(span.start)..end, alphas, tail.is_some());
            end = tail.unwrap_or(span.start);
        }
        if self.goal == Goal::Posteriors {
            self.write_posteriors(span, alphas);
        }
        if span.start > 0 {
            let before = &self.rescalings.0[self.rescalings_after(span.start - 1)];
            for (row, rescaling) in self.future.chunks_exact_mut(self.kernel.width).zip(before) {
                row.as_chunks_mut::<2>()
                    .0
                    .iter_mut()
                    .for_each(|pair| *pair = pair.map(|w| w * rescaling.factor));
            }
        }
    }

    /// Lanes may have their tail at the first of the steps, and at no other.
    fn step_back(&mut self, span: &Range<usize>, steps: Range<usize>, alphas: &[f64], has_tails: bool) {
        let (Kernel { states, width, lanes, matrices, .. }, doubled) = (self.kernel, self.doubled(span));
        let (records, place) = (self.goal == Goal::Posteriors, scaled(&steps, span.start, lanes * width));
        let rows = if records {
            let (offsets, emissions) = self.emitter.emissions();
            Rows {
                offsets,
                emissions,
                weights: &mut self.recorded.0.at_least(self.span * lanes * width)[place.clone()],
            }
        } else {
            self.emitter.rows()
        };
        let (offsets, alphas) = (&rows.offsets[scaled(&steps, span.start, lanes)], &alphas[place]);
        let (transposed, pairs) = match doubled {
            Some(doubled) => (&doubled.matrices, self.doubled_sums.at_least(doubled.matrices.len())),
            None => (&self.pass.chain.backward.padded, &mut self.pairs[..]),
        };
        let arguments = Backward {
            records,
            transposed,
            offsets,
            emissions: rows.emissions,
            alphas,
            future: &mut self.future,
            weights: rows.weights,
            pairs,
            scratch: self.scratch.0.at_least((self.span + 1) * lanes * width),
        };
        // SAFETY: an emitter's offsets start whole rows.
        unsafe {
            if doubled.is_some() {
                self.kernel.backward_doubled(arguments)
            } else {
                self.kernel.backward(arguments)
            }
        };
        if !has_tails {
            return;
        }
        for (index, lane) in
            self.lanes.iter().enumerate().filter(|(_, lane)| lane.tail == steps.start && lane.trusted)
        {
            let (own, label, scale) = (index * width, offsets[index] as usize, lane.overlap.recip());
            let (future, exit) = (&mut self.future[own..own + states], &self.exits[own..own + states]);
            future.iter_mut().zip(exit).for_each(|(beta, exit)| *beta = exit * scale);
            if !matrices {
                let weights = &mut rows.weights[if records { own } else { label }..][..states];
                let (alpha, emissions) = (&alphas[own..own + states], &rows.emissions[label..label + states]);
                for state in 0..states {
                    weights[state] += alpha[state] * future[state];
                    future[state] *= emissions[state];
                }
            }
        }
    }

    fn write_posteriors(&self, span: &Range<usize>, alphas: &[f64]) {
        let (Kernel { states, width, lanes, matrices, .. }, recorded) = (self.kernel, &self.recorded.0[..]);
        let ((offsets, emissions), mut cells) = (self.emitter.emissions(), vec![]);
        for (lane, run) in self.runs.iter().map(|run| run.part(span.clone())).enumerate() {
            if !matrices {
                self.pass.write_posteriors(run, &recorded[lane * width..], lanes * width);
                continue;
            }
            cells.clear();
            for row in (0..run.len()).map(|step| step * lanes + lane) {
                let (matrix, after) =
                    (&emissions[offsets[row] as usize..], &recorded[row * width..][..states]);
                for (before, entries) in alphas[row * width..].iter().zip(self.entries.chunks_exact(states)) {
                    cells.extend(
                        entries.iter().zip(after).map(|(&entry, after)| before * (matrix[entry] * after)),
                    );
                }
            }
            self.pass.write_posteriors(run, &cells, states * states);
        }
    }
}
