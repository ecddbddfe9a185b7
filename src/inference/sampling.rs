//! Choosing states: at random, or the likeliest.

use ndarray::{ArrayView1, ArrayView2};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::{Algebra, Goal};
use crate::cancel::Cancel;
use crate::data::Run;
use crate::error::{Result, ensure};

type Rng = Xoshiro256PlusPlus;

/// How a piece picks the states of one path.
pub(super) enum Chooser {
    Draw(Rng),
    Best,
}

impl Chooser {
    /// `None` if the goal is no path. Each piece has its own stream, so draws do not depend on the threads.
    pub fn new(goal: Goal, run: Run) -> Option<Self> {
        let mix = |seed: u64, part: usize| Rng::seed_from_u64(seed).random::<u64>() ^ part as u64;
        match goal {
            Goal::Sample { seed } => {
                Some(Self::Draw(Rng::seed_from_u64(mix(mix(seed, run.trajectory()), run.frame(0)))))
            }
            Goal::BestPath => Some(Self::Best),
            _ => None,
        }
    }

    /// An index of `weights`, of which one at least is positive.
    #[inline]
    pub fn among(&mut self, weights: impl Iterator<Item = f64> + Clone) -> usize {
        let Self::Draw(rng) = self else { return highest(weights) };
        // The threshold is above zero and at most the total, so a weight of zero is never drawn.
        let threshold = (1.0 - rng.random::<f64>()) * weights.clone().fold(0.0, |sum, weight| sum + weight);
        let mut sum = 0.0;
        weights.fold(0, |index, weight| {
            sum += weight;
            index + usize::from(sum < threshold)
        })
    }

    pub fn among_logs(&mut self, logs: &mut [f64]) -> usize {
        if let Self::Draw(_) = self {
            Algebra::Best.normalise(logs);
            logs.iter_mut().for_each(|log| *log = log.exp());
        }
        self.among(logs.iter().copied())
    }
}

/// The index of the first of the largest values.
#[inline(always)]
pub(super) fn highest(mut values: impl Iterator<Item = f64>) -> usize {
    let mut best = (0, values.next().unwrap_or_default());
    for (index, value) in (1..).zip(values) {
        best = (
            std::hint::select_unpredictable(value > best.1, index, best.0),
            if value > best.1 { value } else { best.1 },
        );
    }
    best.0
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
