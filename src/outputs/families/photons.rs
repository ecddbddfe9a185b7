//! Donor and acceptor counts, binomial given their sum. They need not be whole.
//!
//! A state's parameters are ln(1 − E) and ln E, for its efficiency E. The statistics are the two counts.

use std::sync::LazyLock;

use super::{Family, Sizes};
use crate::error::{Result, ensure};

static LOG_FACTORIALS: LazyLock<Vec<f64>> =
    LazyLock::new(|| (0..4096).map(|count| libm::lgamma(f64::from(count) + 1.0)).collect());

pub(super) struct Photons {
    log_factorials: &'static [f64],
}

impl Photons {
    fn log_factorial(&self, count: f64) -> f64 {
        match self.log_factorials.get(count as u32 as usize) {
            Some(&log) if f64::from(count as u32) == count => log,
            _ => libm::lgamma(count + 1.0),
        }
    }
}

impl Family for Photons {
    fn new(constants: &[f64]) -> Result<Self> {
        ensure(constants.is_empty(), "photons take no constants")?;
        Ok(Self { log_factorials: &LOG_FACTORIALS })
    }

    fn sizes(&self) -> Sizes {
        Sizes { columns: 2, statistics: 2, parameters: 2 }
    }

    fn statistics(&self, frame: &[f64], statistics: &mut [f64]) -> Option<f64> {
        let (donor, acceptor) = (frame[0], frame[1]);
        (statistics[0], statistics[1]) = (donor, acceptor);
        (donor >= 0.0 && acceptor >= 0.0).then(|| {
            self.log_factorial(donor + acceptor) - self.log_factorial(donor) - self.log_factorial(acceptor)
        })
    }

    fn log_density(&self, parameters: &[f64], statistics: &[f64]) -> f64 {
        // No photons are certain in a channel of probability zero.
        let term = |channel: usize| {
            if statistics[channel] > 0.0 { statistics[channel] * parameters[channel] } else { 0.0 }
        };
        term(0) + term(1)
    }
}
