//! Forward-backward on a group of pieces, one in each lane of the vector loops.
//!
//! Lanes that end early go on over missing frames. In the backward pass their w is zero until their
//! own last step, so the padding adds nothing. A group too long for the cache keeps p at the start of
//! each block, and computes that block's α again on the way back.

mod path;

use std::f64::consts::LN_2;
use std::ops::Range;

use super::decoding::Recorder;
use super::sampling::Chooser;
use super::vector::{Aligned, Backward, Forward, Kernel, LEAST_TRUSTED, MOST_LANES, Recycled, Rescaling};
use super::{Goal, Pass, Piece, Statistics, logspace};
use crate::data::Run;
use crate::error::Result;
use crate::outputs::{Emitter, Rows};

const STEPS_FETCHED_AHEAD: usize = 256;

#[derive(Clone, Copy, Default)]
struct Lane {
    /// The last step. A piece that ends at a cut, or has matrices, has one more, which only meets its exit.
    tail: usize,
    /// False once underflow may have mattered. The lane then adds nothing.
    trusted: bool,
    exponent: i64,
    log_likelihood: f64,
    /// α · exit at the tail.
    overlap: f64,
}

pub(super) struct Lockstep<'a> {
    pass: &'a Pass<'a>,
    goal: Goal,
    kernel: Kernel,
    span: usize,
    emitter: Box<dyn Emitter + 'a>,
    statistics: Statistics,
    runs: Vec<Run<'a>>,
    lanes: Vec<Lane>,
    choosers: Vec<Chooser>,
    /// The states chosen in a span and the step after it, by step and lane.
    path: Vec<u32>,
    /// [`Kernel::entries`], with matrices.
    entries: Vec<usize>,
    recorder: Recorder,
    exits: Vec<f64>,
    predicted: Aligned,
    future: Aligned,
    pairs: Aligned,
    scratch: Aligned,
    checkpoints: Recycled<Vec<f64>>,
    /// What was done to p after each span, by lane.
    rescalings: Recycled<Vec<Rescaling>>,
}

impl<'a> Lockstep<'a> {
    pub fn new(pass: &'a Pass<'a>, goal: Goal) -> Self {
        let (kernel, span) = (pass.chain.kernel, pass.outputs.span());
        Self {
            span,
            pass,
            goal,
            kernel,
            emitter: pass.outputs.emitter(),
            statistics: pass.no_statistics(goal),
            runs: vec![],
            lanes: vec![],
            choosers: vec![],
            path: vec![0; (span + 1) * kernel.lanes],
            entries: if kernel.matrices { kernel.entries() } else { vec![] },
            recorder: Recorder::new(kernel),
            exits: vec![0.0; kernel.step_size()],
            predicted: Aligned::zeros(kernel.step_size()),
            future: Aligned::zeros(kernel.step_size()),
            pairs: Aligned::zeros(kernel.width * kernel.width),
            scratch: Aligned::zeros((span + 1) * kernel.step_size()),
            checkpoints: Recycled::take(),
            rescalings: Recycled::take(),
        }
    }

    /// Adds up to one piece for each lane.
    pub fn run(&mut self, pieces: &[Piece<'a>]) -> Result<()> {
        self.start(pieces);
        self.sweep(&mut Recycled::take().0)?;
        for (index, (lane, &piece)) in self.lanes.iter().zip(pieces).enumerate() {
            if !lane.trusted {
                logspace::run_piece(self.pass, self.goal, piece, &mut self.statistics)?;
                continue;
            }
            self.statistics.log_likelihood += lane.log_likelihood;
            match (piece.entry, self.goal) {
                (None, Goal::Expectation) => {
                    let terms = self.pass.chain.initial.iter().zip(&self.future[index * self.kernel.width..]);
                    self.statistics
                        .first_states
                        .iter_mut()
                        .zip(terms)
                        .for_each(|(sum, (p, w))| *sum += p * w);
                }
                (None, Goal::Sample { .. }) => self.statistics.first_states[self.path[index] as usize] += 1.0,
                _ => {}
            }
        }
        Ok(())
    }

    pub fn finish(mut self) -> Statistics {
        let Kernel { states, width, .. } = self.kernel;
        for (index, count) in self.statistics.transitions.iter_mut().enumerate() {
            let (i, j) = (index / states, index % states);
            *count += self.pass.chain.forward.padded[i * width + j] * self.pairs[j * width + i];
        }
        if self.goal.has_sums() {
            self.emitter.finish(self.goal, &mut self.statistics);
        }
        self.statistics
    }

    fn start(&mut self, pieces: &[Piece<'a>]) {
        let Kernel { states, width, .. } = self.kernel;
        self.runs.clear();
        self.lanes.clear();
        self.choosers.clear();
        self.predicted.fill(0.0);
        self.future.fill(0.0);
        let exponentiate =
            |row: &mut [f64], logs: &[f64]| row.iter_mut().zip(logs).for_each(|(p, l)| *p = l.exp());
        for (index, piece) in pieces.iter().enumerate() {
            let row = index * width..index * width + states;
            match piece.entry {
                Some(logs) => exponentiate(&mut self.predicted[row.clone()], logs),
                None => self.predicted[row.clone()].copy_from_slice(&self.pass.chain.initial),
            }
            match piece.exit {
                Some(logs) => exponentiate(&mut self.exits[row], logs),
                None => self.exits[row].fill(1.0),
            }
            let tail = piece.run.len() - usize::from(piece.exit.is_none() && !self.kernel.matrices);
            self.lanes.push(Lane { tail, trusted: true, ..Lane::default() });
            self.runs.push(piece.run);
            self.choosers.extend(Chooser::new(self.goal, piece.run));
        }
    }

    fn sweep(&mut self, alphas: &mut Aligned) -> Result<()> {
        let (step_size, width) = (self.kernel.step_size(), self.kernel.width);
        let steps = self.lanes.iter().map(|lane| lane.tail + 1).max().unwrap_or(0);
        // More states mean more arithmetic on each byte, which a slower cache can keep up with.
        let kept_whole = (4096 * width * width).clamp(1 << 16, 1 << 20);
        let keep = self.goal != Goal::Likelihood && steps * step_size <= kept_whole;
        let block_steps = if keep { steps } else { self.span };
        let alphas = alphas.at_least(block_steps * step_size);
        self.emitter.start_group(steps);
        self.checkpoints.0.clear();
        self.rescalings.0.resize(steps.div_ceil(self.span) * self.kernel.lanes, Rescaling::default());
        let mut log_scales = [0.0; MOST_LANES];
        for block in intervals(0..steps, block_steps) {
            self.pass.cancel.check()?;
            self.checkpoints.0.extend_from_slice(&self.predicted);
            self.emitter.load(&self.runs, block.clone(), &mut log_scales);
            for span in intervals(block.clone(), self.span) {
                let alphas = &mut alphas[scaled(&span, block.start, step_size)];
                self.forward(&span, block.start, alphas, STEPS_FETCHED_AHEAD);
                self.account(&span, alphas);
            }
        }
        self.lanes.iter_mut().zip(log_scales).for_each(|(lane, scale)| lane.log_likelihood += scale);
        if self.goal == Goal::Likelihood {
            return Ok(());
        }
        for (index, block) in intervals(0..steps, block_steps).enumerate().rev() {
            self.pass.cancel.check()?;
            if block.end < steps {
                self.predicted.copy_from_slice(&self.checkpoints.0[index * step_size..][..step_size]);
                self.emitter.load(&self.runs, block.clone(), &mut log_scales);
                for span in intervals(block.clone(), self.span) {
                    self.forward(&span, block.start, &mut alphas[scaled(&span, block.start, step_size)], 0);
                }
            }
            for span in intervals(block.clone(), self.span).rev() {
                if self.choosers.is_empty() {
                    self.backward(span, block.start, alphas);
                } else {
                    self.trace(span, block.start, alphas);
                }
            }
            if self.goal.has_sums() {
                self.emitter.collect(&self.runs, block);
            }
        }
        Ok(())
    }

    /// Where the rescalings after the span that starts at `step` are. A span is a power of two.
    fn rescalings_after(&self, step: usize) -> Range<usize> {
        let first = (step >> self.span.trailing_zeros()) * self.kernel.lanes;
        first..first + self.kernel.lanes
    }

    fn forward(&mut self, span: &Range<usize>, block_start: usize, alphas: &mut [f64], ahead: usize) {
        let ((offsets, emissions), rescalings) =
            (self.emitter.emissions(), self.rescalings_after(span.start));
        let arguments = Forward {
            algebra: self.goal.algebra(),
            reversed: false,
            transitions: &self.pass.chain.forward.padded,
            offsets: &offsets[scaled(span, block_start, self.kernel.lanes)],
            emissions,
            predicted: &mut self.predicted,
            alphas,
            rescalings: &mut self.rescalings.0[rescalings],
            // Lanes are mostly neighbouring phases, so the outer two share their cache lines with the rest.
            upcoming: [0, self.runs.len() - 1].map(|lane| self.runs[lane].lookahead(span.start + ahead)),
        };
        // SAFETY: an emitter's offsets start whole rows.
        unsafe { self.kernel.forward(arguments) }
    }

    /// Books a span's rescaling, or the log-likelihood of a lane that ends in it.
    fn account(&mut self, span: &Range<usize>, alphas: &[f64]) {
        let rescalings = &self.rescalings.0[self.rescalings_after(span.start)];
        let Kernel { states, width, lanes, .. } = self.kernel;
        for (index, (lane, rescaling)) in self.lanes.iter_mut().zip(rescalings).enumerate() {
            if lane.tail >= span.end {
                lane.trusted &= rescaling.is_trusted();
                lane.exponent += rescaling.exponent();
            } else if lane.tail >= span.start {
                let alpha = &alphas[((lane.tail - span.start) * lanes + index) * width..][..states];
                lane.overlap = alpha.iter().zip(&self.exits[index * width..]).map(|(a, b)| a * b).sum();
                lane.trusted &= lane.overlap >= LEAST_TRUSTED;
                lane.log_likelihood += alpha.iter().sum::<f64>().ln() + lane.exponent as f64 * LN_2;
            }
        }
    }

    fn backward(&mut self, span: Range<usize>, block_start: usize, alphas: &[f64]) {
        let Kernel { states, width, lanes, matrices, .. } = self.kernel;
        let in_block = scaled(&span, block_start, lanes);
        let rows = if self.goal == Goal::Posteriors {
            let (offsets, emissions) = self.emitter.emissions();
            self.recorder.rows(&offsets[in_block], emissions)
        } else {
            let rows = self.emitter.rows();
            Rows { offsets: &rows.offsets[in_block], ..rows }
        };
        let mut end = span.end;
        while end > span.start {
            let tails = self.lanes.iter().map(|lane| lane.tail).filter(|&tail| tail < end);
            let start = tails.fold(span.start, usize::max);
            let offsets = &rows.offsets[scaled(&(start..end), span.start, lanes)];
            let alphas = &alphas[scaled(&(start..end), block_start, lanes * width)];
            let arguments = Backward {
                transposed: &self.pass.chain.backward.padded,
                offsets,
                emissions: rows.emissions,
                alphas,
                future: &mut self.future,
                weights: rows.weights,
                pairs: &mut self.pairs,
                scratch: &mut self.scratch,
            };
            // SAFETY: an emitter's offsets start whole rows.
            unsafe { self.kernel.backward(arguments) };
            for (index, lane) in
                self.lanes.iter().enumerate().filter(|(_, lane)| lane.tail == start && lane.trusted)
            {
                for state in 0..states {
                    let (own, label) = (index * width + state, offsets[index] as usize + state);
                    let beta = self.exits[own] / lane.overlap;
                    self.future[own] = beta;
                    if !matrices {
                        self.future[own] *= rows.emissions[label];
                        rows.weights[label] += alphas[own] * beta;
                    }
                }
            }
            end = start;
        }
        if self.goal == Goal::Posteriors {
            self.recorder.write(self.pass, self.runs.iter().map(|run| run.part(span.clone())));
        }
        if span.start > 0 {
            let before = &self.rescalings.0[self.rescalings_after(span.start - 1)];
            for (row, rescaling) in self.future.chunks_exact_mut(width).zip(before) {
                row.as_chunks_mut::<2>()
                    .0
                    .iter_mut()
                    .for_each(|pair| *pair = pair.map(|w| w * rescaling.factor));
            }
        }
    }
}

/// `range` in parts of `size`.
pub(super) fn intervals(
    range: Range<usize>,
    size: usize,
) -> impl DoubleEndedIterator<Item = Range<usize>> + ExactSizeIterator {
    let end = range.end;
    range.step_by(size).map(move |start| start..end.min(start + size))
}

/// Where `steps` lie in a buffer that starts at step `origin` and has `size` entries for each.
fn scaled(steps: &Range<usize>, origin: usize, size: usize) -> Range<usize> {
    (steps.start - origin) * size..(steps.end - origin) * size
}
