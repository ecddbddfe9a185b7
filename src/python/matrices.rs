//! Functions of matrices alone.

use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArray1};
use pyo3::prelude::*;

use super::{without_panic, workers};
use crate::error::ensure;
use crate::inference;
use crate::reversible::{Pair, reversible_dense, reversible_sparse};

#[pyfunction]
pub(super) fn reversible_flux<'py>(
    py: Python<'py>,
    counts: PyReadonlyArray2<f64>,
    first_states: PyReadonlyArray1<f64>,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let (counts, first_states) = (counts.as_array(), first_states.as_array());
    Ok(without_panic(|| Ok(py.detach(|| reversible_dense(counts, first_states))?))?.into_pyarray(py))
}

/// `ends` has a row (low, high) for each pair, and `counts` a row (up, down).
#[pyfunction]
pub(super) fn reversible_multipliers<'py>(
    py: Python<'py>,
    labels: usize,
    ends: PyReadonlyArray2<i64>,
    counts: PyReadonlyArray2<f64>,
    threads: usize,
) -> PyResult<(Bound<'py, PyArray1<f64>>, bool)> {
    let (ends, counts) = (ends.as_array(), counts.as_array());
    let estimate = workers::run(py, threads, |cancel| {
        ensure(ends.dim() == counts.dim() && ends.ncols() == 2, "pairs need two ends and two counts")?;
        let pair = |index| {
            let [low, high] = [0, 1].map(|side| ends[[index, side]] as usize);
            Pair { low, high, up: counts[[index, 0]], down: counts[[index, 1]] }
        };
        reversible_sparse(labels, &(0..ends.nrows()).map(pair).collect::<Vec<_>>(), cancel)
    })?;
    Ok((estimate.log_multipliers.into_pyarray(py), estimate.converged))
}

#[pyfunction]
pub(super) fn simulate_states(
    py: Python,
    transitions: PyReadonlyArray2<f64>,
    start: PyReadonlyArray1<f64>,
    seed: u64,
    mut path: PyReadwriteArray1<i32>,
) -> PyResult<()> {
    let (transitions, start, path) = (transitions.as_array(), start.as_array(), path.as_slice_mut()?);
    workers::run(py, 1, |cancel| inference::simulate_states(transitions, start, seed, path, cancel))
}
