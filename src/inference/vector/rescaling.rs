//! Keeping the forward vectors near 1, and noticing where they underflow.

/// How a lane's p was rescaled after forward steps.
#[derive(Clone, Copy, Default)]
pub(crate) struct Rescaling {
    /// The power of two that p was multiplied by.
    pub factor: f64,
    /// The smallest entry of p before that.
    pub(super) smallest: f64,
}

pub(crate) const LEAST_TRUSTED: f64 = 1e-270;

impl Rescaling {
    /// Whether every entry of p was so large that no underflow in these steps can matter.
    ///
    /// T is stochastic and e ≤ 1, so what underflows never grows back: the absolute error stays
    /// below 10⁻³⁰⁰, and is negligible beside entries of at least [`LEAST_TRUSTED`].
    pub fn is_trusted(self) -> bool {
        self.smallest >= LEAST_TRUSTED
    }

    /// p was divided by two to this power.
    pub fn exponent(self) -> i64 {
        1023 - (self.factor.to_bits() >> 52) as i64
    }

    /// The power of two that brings `largest` into [1, 2). It is finite even for zero.
    #[inline(always)]
    pub(super) fn factor_for(largest: f64) -> f64 {
        f64::from_bits((2046 << 52) - (largest.to_bits() & (2047 << 52)))
    }

    /// Rescales rows of `states` entries, which lie `width` apart.
    #[inline(always)]
    pub(super) fn apply(predicted: &mut [f64], width: usize, states: usize, rescalings: &mut [Self]) {
        for (row, rescaling) in predicted.chunks_exact_mut(width).zip(rescalings) {
            *rescaling = Self::of(&row[..states]);
            row.iter_mut().for_each(|value| *value *= rescaling.factor);
        }
    }

    #[inline(always)]
    pub(super) fn of(row: &[f64]) -> Self {
        let (mut smallest, mut largest) = (row[0], row[0]);
        for &value in &row[1..] {
            smallest = if value < smallest { value } else { smallest };
            largest = if value > largest { value } else { largest };
        }
        Self { factor: Self::factor_for(largest), smallest }
    }
}
