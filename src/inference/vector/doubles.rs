//! What all the loops do with vectors of doubles.

use fearless_simd::{Simd, SimdFloat};

/// A vector of doubles, loaded and stored without bounds checks.
pub(super) trait Doubles<S: Simd>: SimdFloat<S, Element = f64> {
    /// # Safety
    /// A whole vector must be readable at `source`.
    #[inline(always)]
    unsafe fn read(simd: S, source: *const f64) -> Self {
        // SAFETY: the caller's promise.
        Self::from_slice(simd, unsafe {
            std::hint::assert_unchecked(!source.is_null());
            std::slice::from_raw_parts(source, Self::LEN)
        })
    }

    /// # Safety
    /// A whole vector must be writable at `target`.
    #[inline(always)]
    unsafe fn write(self, target: *mut f64) {
        // SAFETY: the caller's promise.
        self.store_slice(unsafe {
            std::hint::assert_unchecked(!target.is_null());
            std::slice::from_raw_parts_mut(target, Self::LEN)
        });
    }
}

impl<S: Simd, V: SimdFloat<S, Element = f64>> Doubles<S> for V {}

/// The paths of weight a × b join `others`: they add to them, or the best goes on.
#[inline(always)]
pub(super) fn join<S: Simd, V: Doubles<S>, const BEST: bool>(a: V, b: V, others: V) -> V {
    if BEST { (a * b).max(others) } else { a.mul_add(b, others) }
}

#[inline(always)]
pub(super) fn rows<S: Simd, V: Doubles<S>, const COUNT: usize>(simd: S, values: &[f64]) -> [V; COUNT] {
    let mut rows = [V::splat(simd, 0.0); COUNT];
    for (index, row) in rows.iter_mut().enumerate() {
        *row = V::from_slice(simd, &values[index * V::LEN..][..V::LEN]);
    }
    rows
}

/// Entry i of each row of M states becomes its entry i + `by`, cyclically. It is one shuffle.
#[inline(always)]
pub(super) fn rotated<S: Simd, V: Doubles<S>, const M: usize>(simd: S, vector: V, by: usize) -> V {
    V::from_fn(simd, |index| match index % if M <= 2 { 2 } else { 4 } {
        state if state < M => vector[index - state + (state + by) % M],
        _ => vector[index],
    })
}
