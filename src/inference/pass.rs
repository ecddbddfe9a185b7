//! One pass of a model over the data, on all threads.

use std::collections::BTreeMap;
use std::hint::black_box;

use ndarray::{Array3, ArrayView2};
use rayon::prelude::*;

use super::boundaries::{Boundaries, sequence_transfers};
use super::doubled::Doubled;
use super::lockstep::Lockstep;
use super::plan::Task;
use super::{Algebra, Chain, OpenEnds, Piece, Plan, Statistics};
use crate::cancel::Cancel;
use crate::data::{Run, Series, Sink};
use crate::error::{Result, ensure};
use crate::outputs::Outputs;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Goal {
    /// The log-likelihood alone.
    Likelihood,
    /// The expected counts of the E-step.
    Expectation,
    /// The counts along one hidden path, drawn from its posterior.
    Sample { seed: u64 },
    /// Of [`Pass::posteriors`].
    Posteriors,
    /// Of [`Pass::viterbi`].
    BestPath,
}

impl Goal {
    pub(super) fn algebra(self) -> Algebra {
        if self == Self::BestPath { Algebra::Best } else { Algebra::Sum }
    }

    pub(super) fn has_sums(self) -> bool {
        matches!(self, Self::Expectation | Self::Sample { .. })
    }
}

#[derive(Clone, Copy)]
pub struct Pass<'a> {
    pub(super) data: &'a [Series<'a>],
    pub(super) plan: &'a Plan,
    pub(super) chain: &'a Chain,
    pub(super) outputs: &'a dyn Outputs,
    pub(super) cancel: &'a Cancel,
    /// Where decoding writes, by trajectory.
    pub(super) sinks: &'a [Sink<'a>],
    pub(super) doubled: Option<&'a Doubled>,
}

impl<'a> Pass<'a> {
    pub fn new(
        data: &'a [Series<'a>],
        plan: &'a Plan,
        chain: &'a Chain,
        outputs: &'a dyn Outputs,
        cancel: &'a Cancel,
    ) -> Result<Self> {
        let layout = |kernel: &super::Kernel| (kernel.states, kernel.width, kernel.lanes, kernel.matrices);
        ensure(
            layout(outputs.kernel()) == layout(&chain.kernel),
            "the chain and the outputs disagree on the states",
        )?;
        ensure(
            data.iter().map(Series::frames).eq(plan.lengths.iter().copied()),
            "the plan is for other data",
        )?;
        ensure(
            data.iter().all(|series| series.columns() == outputs.columns()),
            "the data has other columns than the model",
        )?;
        Ok(Self { data, plan, chain, outputs, cancel, sinks: &[], doubled: None })
    }

    /// The sum over all data. Where that is impossible, the log-likelihood is −∞ and the counts mean nothing.
    pub fn statistics(&self, goal: Goal) -> Result<Statistics> {
        self.weighted_statistics(goal, &BTreeMap::new(), None)
    }

    /// The sum with a weight for each of the plan's blocks, where the `open` trajectories go on elsewhere.
    pub fn weighted_statistics(
        &self,
        goal: Goal,
        open: &BTreeMap<usize, OpenEnds>,
        weights: Option<&[f64]>,
    ) -> Result<Statistics> {
        ensure(weights.is_none_or(|weights| weights.len() == self.plan.blocks), "each block needs a weight")?;
        let tasks: Vec<_> = self
            .plan
            .tasks
            .iter()
            .map(|task| (task, weights.map_or(1.0, |weights| weights[task.block])))
            .filter(|(_, w)| *w != 0.0)
            .collect();
        let doubled = Doubled::new(self, goal);
        Pass { doubled: doubled.as_ref(), ..*self }.sum(goal, &Boundaries::new(self, goal, open)?, &tasks)
    }

    /// The statistics of each of the plan's blocks, given all the data.
    ///
    /// With `onto`, a block keeps only the product of that matrix and its output sums, which may be far smaller.
    pub fn block_statistics(
        &self,
        open: &BTreeMap<usize, OpenEnds>,
        onto: Option<ArrayView2<f64>>,
    ) -> Result<Vec<Statistics>> {
        let (goal, fits) =
            (Goal::Expectation, onto.is_none_or(|onto| onto.ncols() == self.outputs.sums_len()));
        ensure(fits, "a projection needs a column for each of the output sums")?;
        let boundaries = Boundaries::new(self, goal, open)?;
        let mut by_block = vec![vec![]; self.plan.blocks];
        self.plan.tasks.iter().for_each(|task| by_block[task.block].push((task, 1.0)));
        let doubled = Doubled::new(self, goal);
        let block = |(): &mut (), tasks: Vec<_>| {
            let sums = Pass { doubled: doubled.as_ref(), ..*self }.sum(goal, &boundaries, &tasks)?;
            Ok(if let Some(onto) = onto { sums.projected(onto) } else { sums })
        };
        self.map(by_block, || (), block).into_iter().collect()
    }

    /// The logarithms of a trajectory's transfer matrices, [phase, from, to], each up to a constant.
    pub fn transfers(&self, trajectory: usize) -> Result<Array3<f64>> {
        sequence_transfers(self, trajectory)
    }

    /// `work` on each item, with a `workspace` that several share, on the threads unless the plan is small.
    pub(super) fn map<T: Send, W, U: Send>(
        &self,
        items: Vec<T>,
        workspace: impl Fn() -> W + Send + Sync,
        work: impl Fn(&mut W, T) -> U + Send + Sync,
    ) -> Vec<U> {
        if self.plan.is_small {
            let mut workspace = workspace();
            return items.into_iter().map(|item| work(&mut workspace, item)).collect();
        }
        let most = items.len().div_ceil(16 * rayon::current_num_threads()).max(4);
        items.into_par_iter().with_max_len(most).map_init(workspace, work).collect()
    }

    pub(super) fn run(&self, segment: usize, phase: usize) -> Run<'a> {
        let segment = &self.plan.segments[segment];
        Run::new(self.data, segment.trajectory, self.plan.frames(segment, phase), self.plan.lag)
    }

    pub(super) fn no_statistics(&self, goal: Goal) -> Statistics {
        Statistics::zeros(self.chain.states(), if goal.has_sums() { self.outputs.sums_len() } else { 0 })
    }

    fn sum(&self, goal: Goal, boundaries: &Boundaries, tasks: &[(&Task, f64)]) -> Result<Statistics> {
        match *tasks {
            [] => Ok(self.no_statistics(goal)),
            [(task, 1.0)] => self.run_task(goal, boundaries, task),
            [(task, weight)] => Ok(self.run_task(goal, boundaries, task)?.times(weight)),
            _ => {
                let (left, right) = tasks.split_at(tasks.len() / 2);
                let (left, right) =
                    rayon::join(|| self.sum(goal, boundaries, left), || self.sum(goal, boundaries, right));
                Ok(left?.plus(&right?))
            }
        }
    }

    fn run_task(&self, goal: Goal, boundaries: &Boundaries, task: &Task) -> Result<Statistics> {
        self.cancel.check()?;
        let mut lockstep = Lockstep::new(self, goal);
        // Touched together, the records of many short trajectories arrive together.
        black_box(
            task.pieces
                .iter()
                .map(|(segment, _)| self.data[self.plan.segments[*segment].trajectory].frames())
                .sum::<usize>(),
        );
        let mut pieces = task.pieces.iter().flat_map(|(segment, phases)| {
            phases.clone().map(|phase| {
                let [entry, exit] = boundaries.of(*segment, phase);
                Piece { run: self.run(*segment, phase), entry, exit }
            })
        });
        let lanes = self.chain.kernel.lanes;
        let (mut group, mut next): (Vec<_>, _) = (pieces.by_ref().take(lanes).collect(), vec![]);
        while !group.is_empty() {
            next.clear();
            next.extend(pieces.by_ref().take(lanes));
            lockstep.run(&group, &next)?;
            std::mem::swap(&mut group, &mut next);
        }
        Ok(lockstep.finish())
    }
}
