//! Passes of a model over a dataset.

use std::collections::BTreeMap;

use numpy::{IntoPyArray, PyArray1, PyArray3, PyReadonlyArray2, PyUntypedArray};
use pyo3::prelude::*;

use super::arrays::sink;
use super::dataset::Dataset;
use super::model::Model;
use super::{without_panic, workers};
use crate::cancel::Cancel;
use crate::data::Series;
use crate::error::Result;
use crate::inference::{Goal, InstructionSet, Kernel, OpenEnds, Pass, Plan, PlanOptions, Statistics};

type Floats<'py> = Bound<'py, PyArray1<f64>>;
type Sums<'py> = (f64, Floats<'py>, Floats<'py>, Floats<'py>);
type Ends<'py> = BTreeMap<usize, (PyReadonlyArray2<'py, f64>, PyReadonlyArray2<'py, f64>)>;

#[pyfunction]
pub(super) fn instruction_sets() -> Vec<&'static str> {
    InstructionSet::available().into_iter().map(|(name, _)| name).collect()
}

/// A dataset with a plan for one lag and one number of states.
#[pyclass(frozen)]
pub(super) struct Passes {
    dataset: Py<Dataset>,
    kernel: Kernel,
    plan: Plan,
}

impl Passes {
    fn run<T: Send>(
        &self,
        py: Python,
        model: &Model,
        work: impl FnOnce(Pass) -> Result<T> + Send,
    ) -> PyResult<T> {
        let dataset = self.dataset.get();
        let work = |cancel: &Cancel| {
            let (chain, outputs) = model.parts(self.kernel)?;
            work(Pass::new(dataset.series(), &self.plan, &chain, &*outputs, cancel)?)
        };
        if self.plan.is_small {
            return without_panic(|| Ok(py.detach(|| work(&Cancel::default()))?));
        }
        workers::run(py, dataset.threads, work)
    }
}

#[pymethods]
impl Passes {
    #[new]
    #[pyo3(signature = (dataset, states, lag, *, phase_step, block_edges, table_rows, piece_steps, local = false, instruction_set))]
    #[allow(clippy::too_many_arguments)] // They are keywords in Python.
    fn new(
        dataset: Py<Dataset>,
        states: usize,
        lag: usize,
        phase_step: usize,
        block_edges: Vec<usize>,
        table_rows: usize,
        piece_steps: Option<usize>,
        local: bool,
        instruction_set: Option<&str>,
    ) -> PyResult<Self> {
        let kernel = Kernel::new(InstructionSet::choose(instruction_set)?, states);
        let lengths = dataset.get().series().iter().map(Series::frames).collect();
        let options = PlanOptions { lag, phase_step, block_edges, table_rows, piece_steps, local };
        let plan = without_panic(|| Ok(Plan::new(lengths, &kernel, &options)?))?;
        Ok(Self { dataset, kernel, plan })
    }

    fn log_likelihood(&self, py: Python, model: &Model) -> PyResult<f64> {
        Ok(self.run(py, model, |pass| pass.statistics(Goal::Likelihood))?.log_likelihood)
    }

    fn expect<'py>(
        &self,
        py: Python<'py>,
        model: &Model,
        ends: Ends,
        weights: Vec<f64>,
    ) -> PyResult<Sums<'py>> {
        let ends = open_ends(ends);
        Ok(sums(
            py,
            self.run(py, model, |pass| pass.weighted_statistics(Goal::Expectation, &ends, Some(&weights)))?,
        ))
    }

    #[pyo3(signature = (model, ends, onto = None))]
    fn expect_by_block<'py>(
        &self,
        py: Python<'py>,
        model: &Model,
        ends: Ends,
        onto: Option<PyReadonlyArray2<f64>>,
    ) -> PyResult<Vec<Sums<'py>>> {
        let (ends, onto) = (open_ends(ends), onto.as_ref().map(|onto| onto.as_array()));
        let blocks = self.run(py, model, |pass| pass.block_statistics(&ends, onto))?;
        Ok(blocks.into_iter().map(|statistics| sums(py, statistics)).collect())
    }

    #[pyo3(signature = (model, seed, ends = Ends::new()))]
    fn sample<'py>(&self, py: Python<'py>, model: &Model, seed: u64, ends: Ends) -> PyResult<Sums<'py>> {
        let (goal, ends) = (Goal::Sample { seed }, open_ends(ends));
        Ok(sums(py, self.run(py, model, |pass| pass.weighted_statistics(goal, &ends, None))?))
    }

    fn transfers<'py>(
        &self,
        py: Python<'py>,
        model: &Model,
        trajectory: usize,
    ) -> PyResult<Bound<'py, PyArray3<f64>>> {
        Ok(self.run(py, model, |pass| pass.transfers(trajectory))?.into_pyarray(py))
    }

    fn posteriors(&self, py: Python, model: &Model, out: Vec<Bound<PyUntypedArray>>) -> PyResult<()> {
        let mut sinks = out.iter().map(sink).collect::<Result<Vec<_>>>()?;
        self.run(py, model, |pass| pass.posteriors(&mut sinks))
    }

    fn viterbi(&self, py: Python, model: &Model, out: Vec<Bound<PyUntypedArray>>) -> PyResult<()> {
        let mut sinks = out.iter().map(sink).collect::<Result<Vec<_>>>()?;
        self.run(py, model, |pass| pass.viterbi(&mut sinks))
    }
}

fn open_ends(ends: Ends) -> BTreeMap<usize, OpenEnds> {
    let own = |array: PyReadonlyArray2<f64>| array.as_array().to_owned();
    ends.into_iter()
        .map(|(trajectory, (entries, exits))| {
            (trajectory, OpenEnds { entries: own(entries), exits: own(exits) })
        })
        .collect()
}

fn sums(py: Python<'_>, statistics: Statistics) -> Sums<'_> {
    let Statistics { log_likelihood, transitions, first_states, outputs } = statistics;
    (log_likelihood, transitions.into_pyarray(py), first_states.into_pyarray(py), outputs.into_pyarray(py))
}
