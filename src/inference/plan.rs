//! How the data is cut into pieces and dealt into tasks.
//!
//! A plan depends on the data's lengths and the model's size, never on the number of threads. Tasks
//! are summed in a fixed tree, so results have the same bits on any number of threads.

use std::cmp::Reverse;
use std::ops::Range;

use super::Kernel;
use crate::error::{Result, ensure};

/// Small data is cut into about this many groups of lanes, so that threads finish together.
const GROUPS: usize = 32;
/// Or into this many, where the cuts would cost more than idle threads.
const FEWEST_GROUPS: usize = 4;
const MOST_TASKS: usize = 512;
/// In steps. It bounds what a thread keeps of its group of pieces.
const LONGEST_PIECE: usize = 1 << 14;
/// The segments that count as neighbours. Fewer would fill the lanes unevenly.
const NEIGHBOURS: usize = 256;

#[derive(Debug, Clone, Default)]
pub struct PlanOptions {
    pub lag: usize,
    /// Of the `lag` sequences of a trajectory, only every this many are used. Zero means all.
    pub phase_step: usize,
    /// Where blocks of time meet, in frames of all trajectories laid end to end. No task spans two blocks.
    pub block_edges: Vec<usize>,
    /// The size of a task's own table of output sums, in rows, which its work has to outweigh.
    pub table_rows: usize,
    /// The steps of a piece, in place of the length that suits the data.
    pub piece_steps: Option<usize>,
    /// Whether a task keeps to neighbours in time, so that it writes a large output to pages still in the cache.
    pub local: bool,
}

/// Frames of one trajectory that start at a multiple of the lag. Each phase in it is one piece.
#[derive(Debug, Clone)]
pub(super) struct Segment {
    pub trajectory: usize,
    pub frames: Range<usize>,
    /// The number of pieces.
    pub phases: usize,
    block: usize,
}

/// Pieces, as (segment, its phases), longest first so that neighbours fill the lanes evenly.
pub(super) struct Task {
    pub block: usize,
    pub pieces: Vec<(usize, Range<usize>)>,
}

pub struct Plan {
    pub(super) lag: usize,
    pub(super) phase_step: usize,
    /// In the order of time.
    pub(super) segments: Vec<Segment>,
    /// In the order of their blocks.
    pub(super) tasks: Vec<Task>,
    pub(super) blocks: usize,
    pub(super) has_cuts: bool,
    /// Whether waking threads would cost more than a pass. It then runs on the calling thread, and needs no pool.
    pub is_small: bool,
    /// The frames of a task, on average.
    pub(super) task_frames: usize,
    pub(super) lengths: Vec<usize>,
}

/// The length of a piece. A cut costs a few dozen steps for each state.
fn suitable_steps(frames: usize, blocks: usize, kernel: &Kernel) -> usize {
    let (m, in_groups) = (kernel.states, |groups: usize| frames.div_ceil(kernel.lanes * groups.max(blocks)));
    let worth_a_cut = in_groups(FEWEST_GROUPS).clamp(256 * m, 2048 * m);
    let fills_the_lanes = in_groups(1).max(48 * m);
    // Few states leave little time to fetch α, so shorter pieces suit them, until their number takes up memory.
    let longest = if m <= 4 && frames < 1 << 28 { LONGEST_PIECE / 2 } else { LONGEST_PIECE };
    in_groups(GROUPS).max(worth_a_cut.min(fills_the_lanes)).min(longest)
}

impl Plan {
    pub fn new(lengths: Vec<usize>, kernel: &Kernel, options: &PlanOptions) -> Result<Self> {
        ensure(options.lag > 0 && options.lag <= isize::MAX as usize / 2, "the lag must be positive")?;
        ensure(options.block_edges.is_sorted(), "the edges of blocks must rise")?;
        let (lag, phase_step) = (options.lag, options.phase_step.max(1));
        let blocks = options.block_edges.len() + 1;
        let mut plan = Self {
            lag,
            phase_step,
            segments: vec![],
            tasks: vec![],
            blocks,
            has_cuts: false,
            is_small: false,
            task_frames: 0,
            lengths,
        };
        let frames = plan.lengths.iter().sum::<usize>() * lag.div_ceil(phase_step).min(lag) / lag;
        plan.cut(
            options.piece_steps.unwrap_or_else(|| suitable_steps(frames, blocks, kernel)),
            &options.block_edges,
        );
        let worth_a_task = (1 << 18) / (kernel.states * kernel.width).max(16);
        let least_frames = (worth_a_task + 32 * options.table_rows).max(frames / MOST_TASKS);
        plan.deal(plan.order(options.local), kernel.lanes, least_frames);
        plan.is_small = plan.tasks.len() <= 1 && frames <= 4 * worth_a_task;
        plan.has_cuts = plan.segments.windows(2).any(|pair| pair[0].trajectory == pair[1].trajectory);
        plan.task_frames = frames / plan.tasks.len().max(1);
        Ok(plan)
    }

    /// The frames of a segment's piece, of which every `lag`th belongs to it.
    pub(super) fn frames(&self, segment: &Segment, phase: usize) -> Range<usize> {
        segment.frames.start + phase * self.phase_step..segment.frames.end
    }

    fn cut(&mut self, piece_steps: usize, block_edges: &[usize]) {
        let (lag, mut offset) = (self.lag, 0);
        for (trajectory, &length) in self.lengths.iter().enumerate().filter(|(_, length)| **length > 0) {
            // Cuts fall on whole steps, and leave at least one on each side, so every phase has every piece.
            let steps = length / lag;
            let inner = &block_edges[block_edges.partition_point(|&edge| edge <= offset)..];
            let edges =
                inner.iter().map(|edge| (edge - offset + lag / 2) / lag).take_while(|&step| step < steps);
            let mut from = 0;
            for to in edges.filter(|&step| step > 0).chain([steps.max(1)]) {
                if to == from {
                    continue;
                }
                let frame = |step: usize| if step >= steps { length } else { step * lag };
                let middle = offset + (from * lag + frame(to)) / 2;
                let block = block_edges.partition_point(|&edge| edge <= middle);
                let count = (to - from).div_ceil(piece_steps.max(1));
                let step_at = |index: usize| from + (to - from) * index / count;
                for index in 0..count {
                    let frames = step_at(index) * lag..frame(step_at(index + 1));
                    let phases = lag.min(length).div_ceil(self.phase_step);
                    self.segments.push(Segment { trajectory, frames, phases, block });
                }
                from = to;
            }
            offset += length;
        }
    }

    /// The segments block by block, longest first. If `local`, they are sorted only among their neighbours.
    fn order(&self, local: bool) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.segments.len()).collect();
        order.sort_by_key(|&index| {
            let Segment { block, frames, .. } = &self.segments[index];
            (*block, if local { index / NEIGHBOURS } else { 0 }, Reverse(frames.len()))
        });
        order
    }

    /// Fills each task with whole groups of lanes until it has `least_frames`.
    fn deal(&mut self, order: Vec<usize>, lanes: usize, least_frames: usize) {
        let (mut frames, mut pieces) = (0, 0);
        for index in order {
            let segment = &self.segments[index];
            let steps = segment.frames.len().div_ceil(self.lag);
            let mut phase = 0;
            while phase < segment.phases {
                let full = frames >= least_frames && pieces % lanes == 0;
                if full || self.tasks.last().is_none_or(|task| task.block != segment.block) {
                    self.tasks.push(Task { block: segment.block, pieces: vec![] });
                    (frames, pieces) = (0, 0);
                }
                let wanted = least_frames.saturating_sub(frames).div_ceil(steps).max(1);
                let taken = ((pieces + wanted).next_multiple_of(lanes) - pieces).min(segment.phases - phase);
                let last = self.tasks.len() - 1;
                self.tasks[last].pieces.push((index, phase..phase + taken));
                (phase, pieces, frames) = (phase + taken, pieces + taken, frames + taken * steps);
            }
        }
    }
}
