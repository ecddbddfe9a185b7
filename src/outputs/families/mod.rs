//! Outputs that are given by two scalar functions. A new family is one file here, and one line in [`family`].
//!
//! The sums of a state are its weight, and then the weighted statistics of its frames.

mod outputs;
mod photons;
mod von_mises;

use ndarray::ArrayView2;

use self::outputs::FamilyOutputs;
use super::Outputs;
use crate::error::{Error, Result};
use crate::inference::Kernel;

/// The outputs of a family by its name. `parameters` has a row for each state.
pub fn family(
    name: &str,
    kernel: Kernel,
    parameters: ArrayView2<f64>,
    constants: &[f64],
) -> Result<Box<dyn Outputs>> {
    let outputs = match name {
        "photons" => FamilyOutputs::<photons::Photons>::boxed,
        "von_mises" => FamilyOutputs::<von_mises::VonMises>::boxed,
        _ => return Err(Error::Invalid(format!("there is no family of outputs named {name:?}"))),
    };
    outputs(kernel, parameters, constants)
}

/// The lengths of a frame, of its statistics, and of a state's parameters.
#[derive(Clone, Copy)]
struct Sizes {
    columns: usize,
    statistics: usize,
    parameters: usize,
}

trait Family: Sync + Sized + 'static {
    /// `constants` are what all states share, and fitting leaves alone.
    fn new(constants: &[f64]) -> Result<Self>;

    fn sizes(&self) -> Sizes;

    /// Fills in the sufficient statistics of a frame of finite values, and returns the term of its log-density
    /// that is the same in every state. `None` says that the family has no such frame, so it counts as missing.
    fn statistics(&self, frame: &[f64], statistics: &mut [f64]) -> Option<f64>;

    /// The rest of the log-density, in a state with these parameters.
    fn log_density(&self, parameters: &[f64], statistics: &[f64]) -> f64;
}
