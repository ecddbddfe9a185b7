//! A piece in logarithms: some fifty times slower than the vector loops, and immune to underflow.

use super::algebra::{Algebra, add};
use super::sampling::Chooser;
use super::{Goal, Pass, Piece, Statistics};
use crate::data::Run;
use crate::error::Result;

/// Adds one piece to `statistics`, or decodes it.
pub(super) fn run_piece(pass: &Pass, goal: Goal, piece: Piece, statistics: &mut Statistics) -> Result<()> {
    let (chain, algebra, len) = (pass.chain, goal.algebra(), piece.run.len());
    let (m, cells) = (chain.states(), chain.kernel.cells());
    // No transition follows the last frame of a sequence, unless the frame is that transition.
    let moves = |frame: usize| frame + 1 < len || piece.exit.is_some() || chain.kernel.matrices;
    // A frame's row holds its emissions, and later the posteriors that replace them.
    let mut rows = vec![0.0; len * cells];
    pass.outputs.log_emissions(piece.run, &mut rows);
    let mut step = vec![0.0; m * m];
    let mut predicted = vec![0.0; (len + 1) * m];
    predicted[..m].copy_from_slice(piece.entry.unwrap_or(&chain.log_initial));
    for (frame, row) in rows.chunks_exact_mut(cells).enumerate() {
        pass.cancel.check()?;
        statistics.log_likelihood += Algebra::Best.normalise(row);
        chain.log_step(row, moves(frame).then_some(&chain.forward), &mut step);
        let (before, after) = predicted[frame * m..][..2 * m].split_at_mut(m);
        algebra.product_into(before, &step, after);
        statistics.log_likelihood += algebra.normalise(after);
    }
    let mut future = piece.exit.map_or(vec![0.0; m], <[f64]>::to_vec);
    if algebra.dot(&future, &predicted[len * m..]) == f64::NEG_INFINITY {
        statistics.log_likelihood = f64::NEG_INFINITY;
        return Ok(());
    }
    if goal == Goal::Likelihood {
        return Ok(());
    }

    // A chosen path gives posteriors that are certain.
    let (mut chooser, mut path) = (Chooser::new(goal, piece.run), vec![0; len + 1]);
    if let Some(chooser) = &mut chooser {
        add(&mut future, &predicted[len * m..]);
        path[len] = chooser.among_logs(&mut future) as u32;
    }
    for (frame, row) in rows.chunks_exact_mut(cells).enumerate().rev() {
        pass.cancel.check()?;
        chain.log_step(row, moves(frame).then_some(&chain.forward), &mut step);
        let before = &predicted[frame * m..][..m];
        if let Some(chooser) = &mut chooser {
            let to = path[frame + 1] as usize;
            (0..m).for_each(|from| future[from] = before[from] + step[from * m + to]);
            let from = chooser.among_logs(&mut future);
            path[frame] = from as u32;
            if goal == Goal::BestPath {
                continue;
            }
            step.fill(0.0);
            step[from * m + to] = 1.0;
        } else {
            step_back(before, &mut step, &mut future);
        }
        if moves(frame) {
            add(&mut statistics.transitions, &step);
        }
        if frame == 0 && piece.entry.is_none() {
            let by_state = statistics.first_states.iter_mut().zip(step.chunks_exact(m));
            by_state.for_each(|(sum, pairs)| *sum += pairs.iter().sum::<f64>());
        }
        row.iter_mut()
            .zip(step.chunks_exact(m * m / cells))
            .for_each(|(cell, pairs)| *cell = pairs.iter().sum());
    }
    match goal {
        Goal::BestPath => pass.write_path(piece.run, &path, 1),
        Goal::Posteriors => pass.write_posteriors(piece.run, &rows, cells),
        _ => pass.outputs.add_posteriors(piece.run, &rows, &mut statistics.outputs),
    }
    Ok(())
}

/// The weight of the best path from each state through a run that ends its sequence.
pub(super) fn best_future(pass: &Pass, run: Run, future: &mut [f64]) {
    let (chain, m, cells) = (pass.chain, pass.chain.states(), pass.chain.kernel.cells());
    let (mut rows, mut step) = (vec![0.0; run.len() * cells], vec![0.0; m * m]);
    pass.outputs.log_emissions(run, &mut rows);
    future.fill(0.0);
    for (frame, row) in rows.chunks_exact(cells).enumerate().rev() {
        chain.log_step(row, (frame + 1 < run.len()).then_some(&chain.forward), &mut step);
        step.chunks_exact_mut(m).for_each(|row| add(row, future));
        future
            .iter_mut()
            .zip(step.chunks_exact(m))
            .for_each(|(best, row)| *best = Algebra::Best.total(row.iter().copied()));
        Algebra::Best.normalise(future);
    }
}

/// Moves `future` back across a step, whose logarithms become the posteriors of its pairs of states.
fn step_back(before: &[f64], step: &mut [f64], future: &mut [f64]) {
    let m = before.len();
    step.chunks_exact_mut(m).for_each(|row| add(row, future));
    for ((row, future), &before) in step.chunks_exact_mut(m).zip(&mut *future).zip(before) {
        *future = Algebra::Sum.total(row.iter().copied());
        row.iter_mut().for_each(|log| *log += before);
    }
    Algebra::Best.normalise(future);
    Algebra::Best.normalise(step);
    step.iter_mut().for_each(|log| *log = log.exp());
    let total: f64 = step.iter().sum();
    step.iter_mut().for_each(|weight| *weight /= total);
}
