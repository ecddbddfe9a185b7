//! Vectors and matrices in logarithms, with paths either summed or compared.

/// Terms this far below the largest do not change a sum of doubles.
const NEGLIGIBLE: f64 = -40.0;

/// What becomes of paths that meet in a state.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Algebra {
    Sum,
    /// The likeliest goes on alone.
    Best,
}

impl Algebra {
    #[inline]
    pub fn total(self, logs: impl Iterator<Item = f64> + Clone) -> f64 {
        let largest = logs.clone().fold(f64::NEG_INFINITY, |most, log| if log > most { log } else { most });
        if self == Self::Best || largest == f64::NEG_INFINITY {
            return largest;
        }
        let terms = logs.map(|log| log - largest).filter(|&log| log > NEGLIGIBLE);
        largest + terms.map(|log| if log == 0.0 { 1.0 } else { log.exp() }).sum::<f64>().ln()
    }

    pub fn dot<'a>(self, a: &[f64], b: impl IntoIterator<Item = &'a f64, IntoIter: Clone>) -> f64 {
        self.total(a.iter().zip(b).map(|(a, b)| a + b))
    }

    /// Shifts `logs` to a total of 1, and returns the shift. All −∞ stays so.
    pub fn normalise(self, logs: &mut [f64]) -> f64 {
        let total = self.total(logs.iter().copied());
        if total > f64::NEG_INFINITY {
            logs.iter_mut().for_each(|log| *log -= total);
        }
        total
    }

    /// The product of a row vector and a square matrix that lies by rows.
    pub fn product_into(self, row: &[f64], matrix: &[f64], product: &mut [f64]) {
        for (to, entry) in product.iter_mut().enumerate() {
            *entry =
                self.total(row.iter().enumerate().map(|(from, log)| log + matrix[from * row.len() + to]));
        }
    }
}

pub(super) fn add(sums: &mut [f64], terms: &[f64]) {
    sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
}
