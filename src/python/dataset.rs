//! Borrowed trajectories, and what can be counted on them without a model.

use ndarray::Array2;
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1, PyReadwriteArray1, PyUntypedArray};
use pyo3::prelude::*;

use super::arrays::Borrowed;
use super::workers;
use crate::counts::PairCounter;
use crate::data::{
    self, BinCounts, Bins, Series, Summary, count_outside, extremes, has_only, linked_sets, scan_labels,
};
use crate::error::Error;

type Vector<'py, T> = Bound<'py, PyArray1<T>>;
type SummaryFields<'py> = (u64, f64, f64, Vector<'py, i64>, Vector<'py, i64>, u32);
type SparseRows<'py> = (Vector<'py, f64>, Vector<'py, i32>, Vector<'py, i64>);

#[pyclass(frozen)]
pub(super) struct Codebook(pub data::Codebook);

#[pymethods]
impl Codebook {
    #[new]
    fn new(labels: PyReadonlyArray1<i64>) -> PyResult<Self> {
        Ok(Self(data::Codebook::new(&labels.as_array().to_vec())?))
    }

    #[staticmethod]
    fn binned(
        edges: PyReadonlyArray1<f64>,
        periodic: bool,
        open_ends: [bool; 2],
        labels: PyReadonlyArray1<i64>,
    ) -> PyResult<Self> {
        let bins = Bins::new(edges.as_array().to_vec(), periodic, open_ends)?;
        Ok(Self(data::Codebook::binned(bins, &labels.as_array().to_vec())?))
    }
}

#[derive(FromPyObject)]
enum LabelArray<'py> {
    Bytes(PyReadwriteArray1<'py, i8>),
    Shorts(PyReadwriteArray1<'py, i16>),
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

    fn has_only(&self, py: Python, codebook: &Codebook) -> PyResult<bool> {
        workers::run(py, self.threads, |cancel| has_only(&codebook.0, self.series(), cancel))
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

    #[pyo3(signature = (codebook, out = None))]
    fn scan_bins<'py>(
        &self,
        py: Python<'py>,
        codebook: &Codebook,
        out: Option<LabelArray>,
    ) -> PyResult<(Vector<'py, i64>, u64, u64, u64)> {
        let bins = codebook.0.bins().ok_or_else(|| Error::Invalid("the codebook has no bins".into()))?;
        let BinCounts { counts, infinite, outside, far } = match out {
            None => workers::run(py, self.threads, |cancel| bins.scan::<i8>(self.series(), &mut [], cancel)),
            Some(LabelArray::Bytes(mut out)) => {
                let out = out.as_slice_mut()?;
                workers::run(py, self.threads, |cancel| bins.scan(self.series(), out, cancel))
            }
            Some(LabelArray::Shorts(mut out)) => {
                let out = out.as_slice_mut()?;
                workers::run(py, self.threads, |cancel| bins.scan(self.series(), out, cancel))
            }
        }?;
        Ok((PyArray1::from_iter(py, counts.into_iter().map(|count| count as i64)), infinite, outside, far))
    }

    fn summarise<'py>(&self, py: Python<'py>, most_cells: usize) -> PyResult<SummaryFields<'py>> {
        let Summary { count, low, high, cells, dropped_bits } =
            workers::run(py, self.threads, |cancel| Summary::new(self.series(), most_cells, cancel))?;
        let mut cells: Vec<_> = cells.into_iter().map(|(cell, count)| (cell, count as i64)).collect();
        cells.sort_unstable();
        let (cells, counts): (Vec<_>, Vec<_>) = cells.into_iter().unzip();
        Ok((count, low, high, cells.into_pyarray(py), counts.into_pyarray(py), dropped_bits))
    }

    fn extremes<'py>(
        &self,
        py: Python<'py>,
        columns: usize,
        held_frames: usize,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let by_column =
            workers::run(py, self.threads, |cancel| extremes(self.series(), columns, held_frames, cancel))?;
        Ok(Array2::from(by_column).reversed_axes().into_pyarray(py))
    }

    fn count_outside(&self, py: Python, bounds: Vec<[f64; 2]>) -> PyResult<usize> {
        workers::run(py, self.threads, |cancel| count_outside(self.series(), &bounds, cancel))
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
            PairCounter { data: self.series(), codebook: &codebook.0, lag, every, cancel }.count(&edges)
        })?;
        let arrays = matrices
            .into_iter()
            .map(|m| (m.counts.into_pyarray(py), m.columns.into_pyarray(py), m.row_starts.into_pyarray(py)));
        Ok(arrays.collect())
    }
}
