//! Random states.

use ndarray::{ArrayView1, ArrayView2};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::cancel::Cancel;
use crate::data::Run;
use crate::error::{Result, ensure};

pub(super) type Rng = Xoshiro256PlusPlus;

/// A stream for each piece, so that draws do not depend on which thread makes them.
pub(super) fn piece_rng(seed: u64, run: Run) -> Rng {
    let mix = |seed: u64, part: usize| Rng::seed_from_u64(seed).random::<u64>() ^ part as u64;
    Rng::seed_from_u64(mix(mix(seed, run.trajectory()), run.frame(0)))
}

/// An index drawn in proportion to `weights`, of which one at least is positive.
#[inline]
pub(super) fn draw(weights: impl Iterator<Item = f64> + Clone, rng: &mut Rng) -> usize {
    // The threshold is above zero and at most the total, so a weight of zero is never drawn.
    let threshold = (1.0 - rng.random::<f64>()) * weights.clone().fold(0.0, |sum, weight| sum + weight);
    let mut sum = 0.0;
    weights.fold(0, |index, weight| {
        sum += weight;
        index + usize::from(sum < threshold)
    })
}

/// `logs` must be normalised.
pub(super) fn draw_from_logs(logs: &[f64], rng: &mut Rng) -> usize {
    draw(logs.iter().map(|log| log.exp()), rng)
}

/// Fills `path` with a path of the Markov chain.
pub fn simulate_states(
    transitions: ArrayView2<f64>,
    start: ArrayView1<f64>,
    seed: u64,
    path: &mut [i32],
    cancel: &Cancel,
) -> Result<()> {
    ensure(
        !start.is_empty() && transitions.dim() == (start.len(), start.len()),
        "the chain's shapes disagree",
    )?;
    let cumulate = |row: ArrayView1<f64>| {
        let running = row.iter().scan(0.0, |sum, p| {
            *sum += p;
            Some(*sum)
        });
        running.collect::<Vec<f64>>()
    };
    let rows: Vec<_> = transitions.rows().into_iter().chain([start]).map(cumulate).collect();
    let (mut rng, mut state) = (Rng::seed_from_u64(seed), start.len());
    for stretch in path.chunks_mut(1 << 16) {
        cancel.check()?;
        for entry in stretch {
            let threshold = (1.0 - rng.random::<f64>()) * rows[state][start.len() - 1];
            state = rows[state].partition_point(|&sum| sum < threshold);
            *entry = state as i32;
        }
    }
    Ok(())
}
