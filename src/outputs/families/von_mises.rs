//! Angles that are independent given the state, each with a von Mises distribution.
//!
//! The constants are the radians per unit of each column. A state's parameters are κ cos μ for each angle,
//! κ sin μ for each, and the logarithm of the normalising factor. The statistics are the cosines and the sines.

use super::{Family, Sizes};
use crate::error::{Result, ensure};

pub(super) struct VonMises {
    radians_per_unit: Vec<f64>,
}

impl Family for VonMises {
    fn new(constants: &[f64]) -> Result<Self> {
        ensure(
            !constants.is_empty() && constants.iter().all(|c| c.is_finite()),
            "each angle needs a period",
        )?;
        Ok(Self { radians_per_unit: constants.to_vec() })
    }

    fn sizes(&self) -> Sizes {
        let angles = self.radians_per_unit.len();
        Sizes { columns: angles, statistics: 2 * angles, parameters: 2 * angles + 1 }
    }

    fn statistics(&self, frame: &[f64], statistics: &mut [f64]) -> Option<f64> {
        let (cosines, sines) = statistics.split_at_mut(frame.len());
        for (column, (value, scale)) in frame.iter().zip(&self.radians_per_unit).enumerate() {
            (sines[column], cosines[column]) = (value * scale).sin_cos();
        }
        Some(0.0)
    }

    fn log_density(&self, parameters: &[f64], statistics: &[f64]) -> f64 {
        statistics.iter().zip(parameters).fold(parameters[statistics.len()], |sum, (a, b)| sum + a * b)
    }
}
