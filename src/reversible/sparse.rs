//! The n × n case of the Markov state model, which is never made dense.

use rayon::prelude::*;

use super::laplacian::{Edge, solve};
use super::{MOST_NEWTON_STEPS, damping};
use crate::cancel::Cancel;
use crate::error::{Result, ensure};

/// The counts between two labels `low < high`: `up` from low to high, and `down` back.
#[derive(Debug, Clone, Copy)]
pub struct Pair {
    pub low: usize,
    pub high: usize,
    pub up: f64,
    pub down: f64,
}

pub struct SparseEstimate {
    /// u = ln λ. Then Tᵢⱼ ∝ Sᵢⱼσᵢⱼ, and πᵢ ∝ Σⱼ Sᵢⱼσᵢⱼ / λᵢ.
    pub log_multipliers: Vec<f64>,
    pub converged: bool,
}

/// The optimum for strongly connected counts. The diagonal does not bear on the multipliers.
pub fn reversible_sparse(labels: usize, pairs: &[Pair], cancel: &Cancel) -> Result<SparseEstimate> {
    let valid =
        |pair: &Pair| pair.low < pair.high && pair.high < labels && pair.up >= 0.0 && pair.down >= 0.0;
    ensure(pairs.iter().all(valid), "pairs must lie above the diagonal, with counts that are not negative")?;
    let mut u = vec![0.0_f64; labels];
    let mut previous_change = f64::INFINITY;
    for _ in 0..MOST_NEWTON_STEPS {
        cancel.check()?;
        let edges: Vec<Edge> = pairs.par_iter().with_min_len(1 << 12).map(|pair| edge(pair, &u)).collect();
        let balanced = is_balanced(labels, pairs, &edges);
        let step = solve(labels, &edges, cancel)?;
        let change = pairs.iter().map(|pair| (step[pair.low] - step[pair.high]).abs()).fold(0.0, f64::max);
        // Sets that barely touch look balanced at every node long before their weights are right,
        // so the steps go on while they shrink.
        if balanced && (change < 1e-12 || (change < 0.1 && change > 0.5 * previous_change)) {
            return Ok(SparseEstimate { log_multipliers: u, converged: true });
        }
        let share = damping(change);
        u.iter_mut().zip(step).for_each(|(u, step)| *u += share * step);
        previous_change = change;
    }
    Ok(SparseEstimate { log_multipliers: u, converged: false })
}

fn edge(&Pair { low, high, up, down }: &Pair, u: &[f64]) -> Edge {
    let ratio = (u[high] - u[low]).clamp(-600.0, 600.0).exp();
    let (of_low, of_high) = (1.0 / (1.0 + ratio), ratio / (1.0 + ratio));
    Edge { low, high, weight: (up + down) * of_low * of_high, flow: down * of_low - up * of_high }
}

/// The optimality condition: no node's net flow is more than rounding beside its counts.
fn is_balanced(labels: usize, pairs: &[Pair], edges: &[Edge]) -> bool {
    let (mut net, mut counts) = (vec![0.0_f64; labels], vec![0.0; labels]);
    for (pair, edge) in pairs.iter().zip(edges) {
        net[edge.low] += edge.flow;
        net[edge.high] -= edge.flow;
        counts[edge.low] += pair.up;
        counts[edge.high] += pair.down;
    }
    net.iter().zip(counts).all(|(net, counts)| net.abs() <= 1e-10 * counts)
}
