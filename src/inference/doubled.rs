//! Two frames a step, where three or four states emit labels.
//!
//! Frames a and b make diag(eₐ) K, with K = T diag(e) T tabled for each label b. That costs the loops little
//! more than one frame. They sum α ⊗ w for each b, from which its counts are unfolded once a task.

use super::vector::{Aligned, Kernel};
use super::{Chain, Goal, Pass};
use crate::outputs::Rows;

/// Larger tables leave the nearest caches.
const MOST_ROWS: usize = 1024;
/// Unfolding a row costs about as much as these frames save.
const LEAST_FRAMES_A_ROW: usize = 64;

pub(super) struct Doubled {
    /// K for each row of the table of emissions, laid out by [`Kernel::entry`].
    pub matrices: Aligned,
}

impl Doubled {
    /// `None` where it cannot be used, or would not pay.
    pub fn new(pass: &Pass, goal: Goal) -> Option<Self> {
        let (Kernel { states, width, .. }, table) = (pass.chain.kernel, pass.outputs.table()?);
        let pays = table.len() / width <= MOST_ROWS.min(pass.plan.task_frames / LEAST_FRAMES_A_ROW);
        if !(pays && pass.chain.kernel.can_double() && matches!(goal, Goal::Likelihood | Goal::Expectation)) {
            return None;
        }
        let (mut matrices, paths) = (Aligned::zeros(table.len() * states), paths(pass.chain));
        for (matrix, emissions) in matrices.chunks_exact_mut(states * width).zip(table.chunks_exact(width)) {
            paths.iter().for_each(|path| matrix[path.entry] += path.weight * emissions[path.states[1]]);
        }
        Some(Self { matrices })
    }

    /// Adds the second frames of the loops' `sums` to the weights, and both steps to the m × m `transitions`.
    pub fn unfold(chain: &Chain, sums: &[f64], rows: Rows, transitions: &mut [f64]) {
        let Kernel { states, width, .. } = chain.kernel;
        for Path { states: [from, middle, to], entry, weight } in paths(chain) {
            let by_label = rows.weights.chunks_exact_mut(width).zip(rows.emissions.chunks_exact(width));
            let mut total = 0.0;
            for ((weights, emissions), sums) in by_label.zip(sums.chunks_exact(states * width)) {
                let count = weight * emissions[middle] * sums[entry];
                weights[middle] += count;
                total += count;
            }
            transitions[from * states + middle] += total;
            transitions[middle * states + to] += total;
        }
    }
}

/// Two transitions in a row.
struct Path {
    states: [usize; 3],
    /// Where in K it counts.
    entry: usize,
    weight: f64,
}

fn paths(chain: &Chain) -> Vec<Path> {
    let Kernel { states, width, .. } = chain.kernel;
    let path = |(from, middle, to)| Path {
        states: [from, middle, to],
        entry: chain.kernel.entry(from, to),
        weight: chain.forward.padded[from * width + middle] * chain.forward.padded[middle * width + to],
    };
    ndarray::indices((states, states, states)).into_iter().map(path).collect()
}
