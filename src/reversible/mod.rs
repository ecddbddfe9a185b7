//! The reversible transition matrix of highest likelihood.
//!
//! With S = C + Cᵀ, the optimal flux is xᵢⱼ = Sᵢⱼ / (λᵢ + λⱼ), and u = ln λ minimises the convex
//! ½ Σ Sᵢⱼ ln(λᵢ + λⱼ) − Σ cᵢuᵢ. Its Hessian is a graph Laplacian, and its gradient is the net flow
//! Cⱼᵢσᵢⱼ − Cᵢⱼσⱼᵢ out of each node, with σᵢⱼ = λᵢ / (λᵢ + λⱼ). Newton's method drives that to zero.
//! Any u gives a matrix in detailed balance, so stopping early costs likelihood alone.

mod dense;
mod laplacian;
mod sparse;

pub use dense::reversible_dense;
pub use sparse::{Pair, SparseEstimate, reversible_sparse};

const MOST_NEWTON_STEPS: usize = 500;

/// The share of a Newton step that is sure to lower the objective, given the largest change of a
/// difference uᵢ − uⱼ: along the step, the curvature grows by at most e to that change.
fn damping(change: f64) -> f64 {
    if change > 0.1 { change.ln_1p() / change } else { 1.0 }
}
