//! A model's parameters, copied from Python.

use ndarray::{Array1, Array2, Array3};
use numpy::{PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3};
use pyo3::prelude::*;

use super::dataset::Codebook;
use crate::error::Result;
use crate::inference::{Chain, Kernel};
use crate::outputs::{Discrete, Gaussian, Outputs, Steps, family};

enum OutputParameters {
    Discrete { probabilities: Array2<f64>, codebook: Py<Codebook> },
    Gaussian { means: Array2<f64>, whitening: Array3<f64>, bounds: Array2<f64> },
    Family { name: String, parameters: Array2<f64>, constants: Vec<f64> },
    Steps { matrices: Array3<f64>, shown: Array3<u8>, codebook: Py<Codebook> },
}

#[pyclass(frozen)]
pub(super) struct Model {
    /// `None` where the outputs make the transitions.
    transitions: Option<Array2<f64>>,
    initial: Array1<f64>,
    outputs: OutputParameters,
}

impl Model {
    fn new(
        transitions: Option<PyReadonlyArray2<f64>>,
        initial: PyReadonlyArray1<f64>,
        outputs: OutputParameters,
    ) -> Self {
        let transitions = transitions.map(|matrix| matrix.as_array().to_owned());
        Self { transitions, initial: initial.as_array().to_owned(), outputs }
    }

    pub fn parts(&self, kernel: Kernel) -> Result<(Chain, Box<dyn Outputs + '_>)> {
        let kernel = if self.transitions.is_some() { kernel } else { kernel.with_matrices()? };
        let chain = match &self.transitions {
            Some(transitions) => Chain::new(kernel, transitions.view(), self.initial.view())?,
            None => Chain::still(kernel, self.initial.view())?,
        };
        let outputs: Box<dyn Outputs> = match &self.outputs {
            OutputParameters::Discrete { probabilities, codebook } => {
                Box::new(Discrete::new(kernel, probabilities.view(), &codebook.get().0)?)
            }
            OutputParameters::Gaussian { means, whitening, bounds } => {
                Box::new(Gaussian::new(kernel, means.view(), whitening.view(), bounds.view())?)
            }
            OutputParameters::Family { name, parameters, constants } => {
                family(name, kernel, parameters.view(), constants)?
            }
            OutputParameters::Steps { matrices, shown, codebook } => {
                Box::new(Steps::new(kernel, matrices.view(), shown.view(), &codebook.get().0)?)
            }
        };
        Ok((chain, outputs))
    }
}

#[pymethods]
impl Model {
    #[staticmethod]
    fn discrete(
        transitions: PyReadonlyArray2<f64>,
        initial: PyReadonlyArray1<f64>,
        probabilities: PyReadonlyArray2<f64>,
        codebook: Py<Codebook>,
    ) -> Self {
        let probabilities = probabilities.as_array().to_owned();
        Self::new(Some(transitions), initial, OutputParameters::Discrete { probabilities, codebook })
    }

    #[staticmethod]
    fn gaussian(
        transitions: PyReadonlyArray2<f64>,
        initial: PyReadonlyArray1<f64>,
        means: PyReadonlyArray2<f64>,
        whitening: PyReadonlyArray3<f64>,
        bounds: PyReadonlyArray2<f64>,
    ) -> Self {
        let (means, bounds) = (means.as_array().to_owned(), bounds.as_array().to_owned());
        let whitening = whitening.as_array().to_owned();
        Self::new(Some(transitions), initial, OutputParameters::Gaussian { means, whitening, bounds })
    }

    #[staticmethod]
    fn family(
        name: String,
        transitions: PyReadonlyArray2<f64>,
        initial: PyReadonlyArray1<f64>,
        parameters: PyReadonlyArray2<f64>,
        constants: PyReadonlyArray1<f64>,
    ) -> Self {
        let (parameters, constants) = (parameters.as_array().to_owned(), constants.as_array().to_vec());
        Self::new(Some(transitions), initial, OutputParameters::Family { name, parameters, constants })
    }

    #[staticmethod]
    fn steps(
        matrices: PyReadonlyArray3<f64>,
        initial: PyReadonlyArray1<f64>,
        shown: PyReadonlyArray3<u8>,
        codebook: Py<Codebook>,
    ) -> Self {
        let matrices = matrices.as_array().as_standard_layout().into_owned();
        let shown = shown.as_array().as_standard_layout().into_owned();
        Self::new(None, initial, OutputParameters::Steps { matrices, shown, codebook })
    }
}
