//! Forward-backward in logarithms: some fifty times slower than the vector loops, and immune to underflow.

use ndarray::ArrayView2;

use super::sampling::{draw_from_logs, piece_rng};
use super::{Goal, Pass, Piece, Statistics};
use crate::error::Result;

/// Terms this far below the largest do not change a sum of doubles.
const NEGLIGIBLE: f64 = -40.0;

pub(super) fn log_sum(terms: impl Iterator<Item = f64> + Clone) -> f64 {
    let largest = terms.clone().fold(f64::NEG_INFINITY, f64::max);
    if largest == f64::NEG_INFINITY {
        return largest;
    }
    largest
        + terms
            .filter(|term| term - largest > NEGLIGIBLE)
            .map(|term| (term - largest).exp())
            .sum::<f64>()
            .ln()
}

/// Shifts `logs` to sum to 1, and returns the shift. All −∞ stays so.
pub(super) fn normalise(logs: &mut [f64]) -> f64 {
    let total = log_sum(logs.iter().copied());
    if total > f64::NEG_INFINITY {
        logs.iter_mut().for_each(|log| *log -= total);
    }
    total
}

/// The product of a row vector and a matrix.
pub(super) fn log_product(row: &[f64], matrix: ArrayView2<f64>) -> Vec<f64> {
    matrix.columns().into_iter().map(|column| log_sum(row.iter().zip(column).map(|(a, b)| a + b))).collect()
}

pub(super) fn add(sums: &mut [f64], terms: &[f64]) {
    sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
}

/// Adds one piece to `statistics`.
pub(super) fn run_piece(pass: &Pass, goal: Goal, piece: Piece, statistics: &mut Statistics) -> Result<()> {
    let (chain, m) = (pass.chain, pass.chain.states());
    let mut emissions = vec![0.0; piece.run.len() * m];
    pass.outputs.log_emissions(piece.run, &mut emissions);
    // Each row holds ln α, and later the posterior that replaces it.
    let mut rows = emissions.clone();
    let mut predicted = piece.entry.unwrap_or(&chain.log_initial).to_vec();
    for alpha in rows.chunks_exact_mut(m) {
        pass.cancel.check()?;
        add(alpha, &predicted);
        statistics.log_likelihood += normalise(alpha);
        predicted = log_product(alpha, chain.forward.logs.view());
    }
    add(&mut predicted, piece.exit.unwrap_or_default());
    if normalise(&mut predicted) == f64::NEG_INFINITY {
        statistics.log_likelihood = f64::NEG_INFINITY;
        return Ok(());
    }

    let mut rng = match goal {
        Goal::Likelihood => return Ok(()),
        Goal::Expectation => None,
        Goal::Sample { seed } => Some(piece_rng(seed, piece.run)),
    };
    let mut future = piece.exit.map(<[f64]>::to_vec);
    for (row, emission) in rows.chunks_exact_mut(m).zip(emissions.chunks_exact(m)).rev() {
        pass.cancel.check()?;
        let mut beta = future.as_ref().map_or(vec![0.0; m], |w| log_product(w, chain.backward.logs.view()));
        add(row, &beta);
        normalise(row);
        if let Some(rng) = &mut rng {
            // A drawn state is a posterior, and a future, that is certain.
            let state = draw_from_logs(row, rng);
            row.fill(f64::NEG_INFINITY);
            row[state] = 0.0;
        }
        if let Some(future) = &future {
            for ((i, j), log) in chain.forward.logs.indexed_iter().filter(|((i, _), _)| row[*i].is_finite()) {
                statistics.transitions[i * m + j] += (row[i] + (log + future[j] - beta[i])).exp();
            }
        }
        add(&mut beta, if rng.is_some() { row } else { emission });
        normalise(&mut beta);
        future = Some(beta);
        row.iter_mut().for_each(|value| *value = value.exp());
    }
    if piece.entry.is_none() {
        add(&mut statistics.first_states, &rows[..m]);
    }
    pass.outputs.add_posteriors(piece.run, &rows, &mut statistics.outputs);
    Ok(())
}
