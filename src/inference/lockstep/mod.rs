//! Forward-backward on a group of pieces, one in each lane of the vector loops.
//!
//! Lanes that end early go on over missing frames. In the backward pass their w is zero until their
//! own last step, so the padding adds nothing. A group with too many α keeps p at the start of
//! each span, and computes that span's α again on the way back.

mod backward;
mod path;

use std::f64::consts::LN_2;
use std::ops::Range;

use super::doubled::Doubled;
use super::sampling::Chooser;
use super::vector::{Aligned, Forward, Kernel, LEAST_TRUSTED, MOST_LANES, Recycled, Rescaling};
use super::{Goal, Pass, Piece, Statistics, logspace};
use crate::data::{Lookahead, Run};
use crate::error::Result;
use crate::outputs::Emitter;

const STEPS_FETCHED_AHEAD: usize = 256;
const SHORT_SPAN: usize = 16;
/// The entries of α that a thread keeps.
const MOST_KEPT: usize = (1 << 20) + (1 << 10);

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
    first_tail: usize,
    choosers: Vec<Chooser>,
    /// The states chosen in a span and the step after it, by step and lane.
    path: Vec<u32>,
    /// [`Kernel::entries`], with matrices.
    entries: Vec<usize>,
    /// What the backward loops record of a span, for its posteriors.
    recorded: Recycled<Aligned>,
    exits: Vec<f64>,
    predicted: Aligned,
    future: Aligned,
    pairs: Aligned,
    doubled_sums: Aligned,
    scratch: Recycled<Aligned>,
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
            first_tail: 0,
            choosers: vec![],
            path: vec![0; (span + 1) * kernel.lanes],
            entries: if kernel.matrices { kernel.entries() } else { vec![] },
            recorded: Recycled::take(),
            exits: vec![0.0; kernel.step_size()],
            predicted: Aligned::zeros(kernel.step_size()),
            future: Aligned::zeros(kernel.step_size()),
            pairs: Aligned::zeros(kernel.width * kernel.width),
            doubled_sums: Aligned::default(),
            scratch: Recycled::take(),
            checkpoints: Recycled::take(),
            rescalings: Recycled::take(),
        }
    }

    /// Adds up to one piece for each lane, and fetches the frames of the `next` ones meanwhile.
    pub fn run(&mut self, pieces: &[Piece<'a>], next: &[Piece<'a>]) -> Result<()> {
        let alphas = &mut Recycled::take().0;
        self.start(pieces);
        self.sweep_forward(alphas, next)?;
        if self.span > SHORT_SPAN && self.lanes.iter().any(|lane| !lane.trusted) {
            // A model that fits badly underflows in long spans, and mostly not in short ones.
            self.span = SHORT_SPAN;
            self.start(pieces);
            self.sweep_forward(alphas, next)?;
        }
        if self.goal != Goal::Likelihood && self.lanes.iter().any(|lane| lane.trusted) {
            self.sweep_back(alphas)?;
        }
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
        if !self.doubled_sums.is_empty() {
            Doubled::unfold(
                self.pass.chain,
                &self.doubled_sums,
                self.emitter.rows(),
                &mut self.statistics.transitions,
            );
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
        self.first_tail = self.lanes.iter().map(|lane| lane.tail).min().unwrap_or(0);
    }

    /// The steps of the group, and whether the α of all of them are kept.
    fn extent(&self) -> (usize, bool) {
        let steps = self.lanes.iter().map(|lane| lane.tail + 1).max().unwrap_or(0);
        (steps, self.goal != Goal::Likelihood && steps * self.kernel.step_size() <= MOST_KEPT)
    }

    fn sweep_forward(&mut self, alphas: &mut Aligned, next: &[Piece<'a>]) -> Result<()> {
        let ((steps, keep), step_size) = (self.extent(), self.kernel.step_size());
        let alphas = alphas.at_least(if keep { steps } else { self.span } * step_size);
        self.emitter.start_group(steps);
        self.checkpoints.0.clear();
        self.rescalings.0.resize(steps.div_ceil(self.span) * self.kernel.lanes, Rescaling::default());
        let mut log_scales = [0.0; MOST_LANES];
        for span in intervals(0..steps, self.span) {
            self.pass.cancel.check()?;
            if !keep && self.goal != Goal::Likelihood {
                self.checkpoints.0.extend_from_slice(&self.predicted);
            }
            self.emitter.load(&self.runs, span.clone(), &mut log_scales);
            let (ahead, alphas) = (
                span.start + STEPS_FETCHED_AHEAD.min(steps),
                &mut alphas[scaled(&span, if keep { 0 } else { span.start }, step_size)],
            );
            // Lanes are mostly neighbouring phases, so two share their cache lines with the rest.
            let upcoming = match ahead.checked_sub(steps) {
                Some(step) if !next.is_empty() => {
                    [next.len() / 3, next.len() - 1].map(|lane| next[lane].run.lookahead(step))
                }
                _ => [0, self.runs.len() - 1].map(|lane| self.runs[lane].lookahead(ahead)),
            };
            self.forward(&span, alphas, upcoming);
            self.account(&span, alphas);
        }
        self.lanes.iter_mut().zip(log_scales).for_each(|(lane, scale)| lane.log_likelihood += scale);
        Ok(())
    }

    fn sweep_back(&mut self, alphas: &mut [f64]) -> Result<()> {
        let ((steps, keep), step_size) = (self.extent(), self.kernel.step_size());
        for (index, span) in intervals(0..steps, self.span).enumerate().rev() {
            self.pass.cancel.check()?;
            let alphas = &mut alphas[scaled(&span, if keep { 0 } else { span.start }, step_size)];
            if span.end < steps {
                self.emitter.load(&self.runs, span.clone(), &mut [0.0; MOST_LANES]);
                if !keep {
                    self.predicted.copy_from_slice(&self.checkpoints.0[index * step_size..][..step_size]);
                    self.forward(&span, alphas, [self.runs[0].lookahead(span.start); 2]);
                }
            }
            if self.choosers.is_empty() {
                self.backward(&span, alphas);
            } else {
                self.trace(&span, alphas);
            }
            if self.goal.has_sums() {
                self.emitter.collect(&self.runs, span);
            }
        }
        Ok(())
    }

    /// The tables for two frames a step, if there are any and no lane ends in the span.
    fn doubled(&self, span: &Range<usize>) -> Option<&'a Doubled> {
        self.pass.doubled.filter(|_| self.last_tail_in(span.clone()).is_none())
    }

    fn last_tail_in(&self, steps: Range<usize>) -> Option<usize> {
        if steps.end <= self.first_tail {
            return None;
        }
        self.lanes.iter().map(|lane| lane.tail).filter(|tail| steps.contains(tail)).max()
    }

    /// Where the rescalings after the span that starts at `step` are. A span is a power of two.
    fn rescalings_after(&self, step: usize) -> Range<usize> {
        let first = (step >> self.span.trailing_zeros()) * self.kernel.lanes;
        first..first + self.kernel.lanes
    }

    fn forward(&mut self, span: &Range<usize>, alphas: &mut [f64], upcoming: [Lookahead; 2]) {
        let (doubled, rescalings) = (self.doubled(span), self.rescalings_after(span.start));
        let (offsets, emissions) = self.emitter.emissions();
        let arguments = Forward {
            algebra: self.goal.algebra(),
            reversed: false,
            transitions: doubled.map_or(&self.pass.chain.forward.padded, |doubled| &doubled.matrices),
            offsets: &offsets[..span.len() * self.kernel.lanes],
            emissions,
            predicted: &mut self.predicted,
            alphas,
            rescalings: &mut self.rescalings.0[rescalings],
            upcoming,
        };
        // SAFETY: an emitter's offsets start whole rows.
        unsafe {
            if doubled.is_some() {
                self.kernel.forward_doubled(arguments)
            } else {
                self.kernel.forward(arguments)
            }
        }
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
}

/// `range` in parts of `size`.
fn intervals(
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
