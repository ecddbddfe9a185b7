//! Borrowed trajectories, and what can be counted on them without a model.

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyUntypedArray};
use pyo3::prelude::*;
use rayon::prelude::*;

use super::arrays::Borrowed;
use super::workers;
use crate::counts::PairCounter;
use crate::data::{self, Series, linked_sets, scan_labels};
use crate::error::Result;

type Vector<'py, T> = Bound<'py, PyArray1<T>>;
type SparseRows<'py> = (Vector<'py, f64>, Vector<'py, i32>, Vector<'py, i64>);

#[pyclass(frozen)]
pub(super) struct Codebook(pub data::Codebook);

#[pymethods]
impl Codebook {
    #[new]
    fn new(labels: PyReadonlyArray1<i64>) -> PyResult<Self> {
        Ok(Self(data::Codebook::new(&labels.as_array().to_vec())?))
    }
}

#[pyclass(frozen)]
pub(super) struct Dataset {
    arrays: Borrowed,
    pub threads: usize,
}

impl Dataset {
    pub fn series(&self) -> &[Series<'_>] {
        self.arrays.series()
    }
}

#[pymethods]
impl Dataset {
    #[new]
    fn new(arrays: Vec<Bound<PyUntypedArray>>, threads: usize) -> PyResult<Self> {
        Ok(Self { arrays: Borrowed::new(arrays)?, threads })
    }

    fn scan_labels<'py>(
        &self,
        py: Python<'py>,
        most_labels: usize,
    ) -> PyResult<(Vector<'py, i64>, Vector<'py, i64>)> {
        let totals =
            workers::run(py, self.threads, |cancel| scan_labels(self.series(), most_labels, cancel))?;
        let (labels, counts): (Vec<_>, Vec<_>) =
            totals.into_iter().map(|(label, count)| (label, count as i64)).unzip();
        Ok((labels.into_pyarray(py), counts.into_pyarray(py)))
    }

    fn linked_sets<'py>(&self, py: Python<'py>, codebook: &Codebook) -> PyResult<Vector<'py, i64>> {
        let sets = workers::run(py, self.threads, |cancel| linked_sets(self.series(), &codebook.0, cancel))?;
        Ok(PyArray1::from_iter(py, sets.into_iter().map(|leader| leader as i64)))
    }

    fn count_pairs<'py>(
        &self,
        py: Python<'py>,
        codebook: &Codebook,
        lag: usize,
        every: usize,
        edges: Vec<usize>,
    ) -> PyResult<Vec<SparseRows<'py>>> {
        let matrices = workers::run(py, self.threads, |cancel| {
            let counter = PairCounter { data: self.series(), codebook: &codebook.0, lag, every, cancel };
            edges.par_windows(2).map(|block| counter.count(block[0]..block[1])).collect::<Result<Vec<_>>>()
        })?;
        let arrays = matrices
            .into_iter()
            .map(|m| (m.counts.into_pyarray(py), m.columns.into_pyarray(py), m.row_starts.into_pyarray(py)));
        Ok(arrays.collect())
    }
}
