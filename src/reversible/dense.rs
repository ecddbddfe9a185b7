//! The m × m case of the M-step, with or without a start in equilibrium.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis};

use super::laplacian::eliminate;
use super::{MOST_NEWTON_STEPS, damping};
use crate::error::{Result, ensure};

/// The symmetric flux πᵢTᵢⱼ that maximises Σ Cᵢⱼ ln Tᵢⱼ + Σ gᵢ ln πᵢ, for first-state counts g.
///
/// Each row of `counts` must sum to more than its g. The first states act as one more node of the
/// graph, whose λ is fixed at 2 Σ g.
pub fn reversible_dense(counts: ArrayView2<f64>, first_states: ArrayView1<f64>) -> Result<Array2<f64>> {
    let m = counts.nrows();
    ensure(counts.is_square() && first_states.len() == m, "the counts must be square")?;
    ensure(
        counts.iter().chain(first_states).all(|c| c.is_finite() && *c >= 0.0),
        "counts must not be negative",
    )?;
    let excess = counts.sum_axis(Axis(1)) - first_states;
    ensure(excess.iter().all(|&c| c > 0.0), "every state needs transitions out of it")?;
    let symmetric = &counts + &counts.t();
    let ground = 2.0 * first_states.sum();
    let mut lambda: Array1<f64> = excess / symmetric.sum_axis(Axis(1)) * symmetric.sum();

    for _ in 0..MOST_NEWTON_STEPS {
        let mut weights = Array2::zeros((m + 1, m + 1));
        let mut flows = Array2::zeros((m + 1, m + 1));
        for i in 0..m {
            flows[[i, m]] = first_states[i];
            for j in 0..m {
                let share = 1.0 / (lambda[i] + lambda[j] + ground);
                let (own, other, grounded) = (lambda[i] * share, lambda[j] * share, ground * share);
                weights[[i, j]] = symmetric[[i, j]] * own * other;
                flows[[i, j]] = counts[[j, i]] * own - counts[[i, j]] * other;
                weights[[i, m]] += symmetric[[i, j]] * own * grounded;
                flows[[i, m]] -= counts[[i, j]] * grounded;
            }
        }
        let step = eliminate(weights, flows);
        let (low, high) = step.iter().fold((0.0, 0.0), |(low, high), &s| (s.min(low), s.max(high)));
        let share = damping(high - low);
        lambda.iter_mut().zip(step).for_each(|(lambda, step)| *lambda *= (share * step).exp());
        // Convergence is quadratic, so the error after this step is far below it.
        if high - low < 1e-8 {
            break;
        }
    }
    let flux = Array2::from_shape_fn((m, m), |(i, j)| symmetric[[i, j]] / (lambda[i] + lambda[j] + ground));
    let total = flux.sum();
    ensure(total.is_finite() && total > 0.0, "the counts span too many orders of magnitude")?;
    Ok(flux / total)
}
