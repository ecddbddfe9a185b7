//! The loops for two frames a step: α = p ∘ eₐ, and then p = αK with the matrix of the second frame.
//!
//! `transitions` and `transposed` hold a matrix for each row of `emissions`, and `pairs` gains α ⊗ w in the same
//! layout. Only the first frames have an α, so half of `alphas` is used.

#![allow(clippy::needless_range_loop)] // Indices of constant range are what keeps the arrays in registers.

use fearless_simd::f64x4;
use fearless_simd::prelude::*;

use super::matrices::Matrices;
use super::small::{OneRow, Small, VECTORS as LANES};
use super::{Backward, Doubles, Forward, Kernel, rows, with_simd};
use crate::data::Lookahead;

const WIDTH: usize = 4;

impl Kernel {
    pub(crate) fn can_double(&self) -> bool {
        (self.width, self.lanes, self.matrices) == (WIDTH, LANES, false)
    }

    /// # Safety
    /// As for [`Kernel::forward`].
    pub(crate) unsafe fn forward_doubled(&self, arguments: Forward) {
        let Forward { transitions, offsets, emissions, predicted, alphas, .. } = &arguments;
        self.check_doubled(offsets, emissions, transitions);
        self.check_lengths(offsets, predicted, alphas);
        // SAFETY: the lengths were checked, and the caller vouches for the offsets.
        with_simd!(self.instruction_set, simd => simd.vectorize(#[inline(always)] || unsafe {
            if self.states == 3 { forward::<_, 3>(simd, arguments) } else { forward::<_, 4>(simd, arguments) }
        }))
    }

    /// # Safety
    /// As for [`Kernel::backward`].
    pub(crate) unsafe fn backward_doubled(&self, arguments: Backward) {
        let Backward { transposed, offsets, emissions, alphas, future, weights, pairs, .. } = &arguments;
        self.check_doubled(offsets, emissions, transposed);
        self.check_doubled(offsets, weights, pairs);
        self.check_lengths(offsets, future, alphas);
        // SAFETY: the lengths were checked, and the caller vouches for the offsets.
        with_simd!(self.instruction_set, simd => simd.vectorize(#[inline(always)] || unsafe {
            if self.states == 3 { backward::<_, 3>(simd, arguments) } else { backward::<_, 4>(simd, arguments) }
        }))
    }

    fn check_doubled(&self, offsets: &[u32], table: &[f64], matrices: &[f64]) {
        debug_assert!(self.has_rows(offsets, table));
        assert!(self.can_double() && offsets.len().is_multiple_of(2 * LANES));
        assert!(matrices.len() == table.len() * self.states);
    }
}

/// # Safety
/// Each offset must start a row of `emissions`, and M times that a matrix of `transitions`.
#[inline(always)]
unsafe fn forward<S: Simd, const M: usize>(simd: S, arguments: Forward) {
    let Forward { transitions, offsets, emissions, predicted, alphas, rescalings, mut upcoming, .. } =
        arguments;
    let mut carried: [f64x4<S>; LANES] = rows(simd, predicted);
    for (offsets, alphas) in
        offsets.as_chunks::<{ 2 * LANES }>().0.iter().zip(alphas.chunks_exact_mut(LANES * WIDTH))
    {
        (0..2).for_each(|_| upcoming.iter_mut().for_each(Lookahead::fetch_next));
        for lane in 0..LANES {
            // SAFETY: the caller's promise.
            unsafe {
                let alpha = carried[lane] * f64x4::read(simd, emissions.as_ptr().add(offsets[lane] as usize));
                alpha.store_slice(&mut alphas[lane * WIDTH..][..WIDTH]);
                let matrix = transitions.as_ptr().add(M * offsets[LANES + lane] as usize);
                [carried[lane]] = Matrices::<_, M, 1, LANES>::row_times::<S, false>(simd, [alpha], matrix);
            }
        }
    }
    Small::<OneRow<f64x4<S>>, M>::rescale(simd, carried, predicted, rescalings);
}

/// # Safety
/// As for [`forward`], and the same of `weights` and `pairs`.
#[inline(always)]
unsafe fn backward<S: Simd, const M: usize>(simd: S, arguments: Backward) {
    let Backward { transposed, offsets, emissions, alphas, future, weights, pairs, .. } = arguments;
    let mut carried: [f64x4<S>; LANES] = rows(simd, future);
    for (offsets, alphas) in
        offsets.as_chunks::<{ 2 * LANES }>().0.iter().zip(alphas.chunks_exact(LANES * WIDTH)).rev()
    {
        for lane in 0..LANES {
            let (first, second) = (offsets[lane] as usize, M * offsets[LANES + lane] as usize);
            let alpha = f64x4::from_slice(simd, &alphas[lane * WIDTH..][..WIDTH]);
            // SAFETY: the caller's promise.
            unsafe {
                let (sums, weights) = (pairs.as_mut_ptr().add(second), weights.as_mut_ptr().add(first));
                let [beta] = Matrices::<_, M, 1, LANES>::times_column::<S, false>(
                    simd,
                    transposed.as_ptr().add(second),
                    [carried[lane]],
                    #[inline(always)]
                    |place, _, met| {
                        alpha.mul_add(met, f64x4::read(simd, sums.add(place))).write(sums.add(place))
                    },
                );
                carried[lane] = beta * f64x4::read(simd, emissions.as_ptr().add(first));
                alpha.mul_add(beta, f64x4::read(simd, weights)).write(weights);
            }
        }
    }
    for lane in 0..LANES {
        carried[lane].store_slice(&mut future[lane * WIDTH..][..WIDTH]);
    }
}
