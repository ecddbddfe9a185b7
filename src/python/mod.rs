//! The extension module `pmmhmm._core`. Its types are in `python/pmmhmm/_core.pyi`.

mod arrays;
mod dataset;
mod matrices;
mod model;
mod passes;
mod workers;

use pyo3::exceptions::{PyKeyboardInterrupt, PyRuntimeError};
use pyo3::prelude::*;

use crate::error::Error;

pyo3::import_exception!(pmmhmm.errors, InputError);
pyo3::import_exception!(pmmhmm.errors, LimitError);
pyo3::create_exception!(
    pmmhmm._core,
    BadLabel,
    InputError,
    "Its arguments are the trajectory and the frame."
);

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        match error {
            Error::BadLabel { trajectory, frame } => BadLabel::new_err((trajectory, frame)),
            Error::TooManyLabels(_) => LimitError::new_err(error.to_string()),
            Error::Impossible | Error::Invalid(_) => InputError::new_err(error.to_string()),
            Error::Cancelled => PyKeyboardInterrupt::new_err(()),
        }
    }
}

/// Turns a panic, which would be our bug, into an ordinary exception.
fn without_panic<T>(work: impl FnOnce() -> PyResult<T>) -> PyResult<T> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let cause =
            panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Err(PyRuntimeError::new_err(format!(
            "a bug in pmmhmm's kernel; please report it: {}",
            cause.unwrap_or_default()
        )))
    })
}

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("BadLabel", module.py().get_type::<BadLabel>())?;
    module.add_class::<dataset::Dataset>()?;
    module.add_class::<dataset::Codebook>()?;
    module.add_class::<model::Model>()?;
    module.add_class::<passes::Passes>()?;
    module.add_function(wrap_pyfunction!(passes::instruction_sets, module)?)?;
    module.add_function(wrap_pyfunction!(arrays::map_file, module)?)?;
    module.add_function(wrap_pyfunction!(matrices::reversible_flux, module)?)?;
    module.add_function(wrap_pyfunction!(matrices::reversible_multipliers, module)?)?;
    module.add_function(wrap_pyfunction!(matrices::simulate_states, module)?)
}
