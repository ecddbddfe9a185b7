//! The loops for steps that each have a matrix of their own: pₜ₊₁ = pₜMₜ and wₜ = Mₜwₜ₊₁.
//!
//! A matrix lies in blocks of at most 4 × 4, and a block along its cyclic diagonals. Then one table serves
//! both directions, and neither needs more than shuffles within a vector.

#![allow(clippy::needless_range_loop)] // Indices of constant range are what keeps the arrays in registers.

use std::marker::PhantomData;

use fearless_simd::Simd;

use super::{Backward, Doubles, Forward, Kernel, Loops, Rescaling, join, rotated};
use crate::data::Lookahead;

pub(crate) const MOST_STATES: usize = 16;

/// A row is BLOCKS vectors, of SIDE states each.
pub(super) struct Matrices<V, const SIDE: usize, const BLOCKS: usize, const LANES: usize>(PhantomData<V>);

impl Kernel {
    /// Where the entry (from, to) lies in the row that holds a matrix.
    pub(crate) fn entry(&self, from: usize, to: usize) -> usize {
        let side = self.states.min(4);
        (to - to % 4 + (to % 4 + side - from % 4) % side) * self.width + from
    }

    /// The [`entry`](Self::entry) of each cell of a matrix, by rows.
    pub(crate) fn entries(&self) -> Vec<usize> {
        (0..self.states.pow(2)).map(|cell| self.entry(cell / self.states, cell % self.states)).collect()
    }
}

impl<V, const SIDE: usize, const BLOCKS: usize, const LANES: usize> Matrices<V, SIDE, BLOCKS, LANES> {
    #[inline(always)]
    fn load<S: Simd>(simd: S, values: &[f64]) -> [V; BLOCKS]
    where
        V: Doubles<S>,
    {
        super::rows(simd, values)
    }

    #[inline(always)]
    fn store<S: Simd>(row: [V; BLOCKS], values: &mut [f64])
    where
        V: Doubles<S>,
    {
        for block in 0..BLOCKS {
            row[block].store_slice(&mut values[block * V::LEN..][..V::LEN]);
        }
    }

    /// pM.
    ///
    /// # Safety
    /// A whole matrix must be readable.
    #[inline(always)]
    pub unsafe fn row_times<S: Simd, const BEST: bool>(
        simd: S,
        row: [V; BLOCKS],
        matrix: *const f64,
    ) -> [V; BLOCKS]
    where
        V: Doubles<S>,
    {
        let mut product = row;
        for to in 0..BLOCKS {
            let mut sums = [row[0]; SIDE];
            for by in (0..SIDE).rev() {
                for from in 0..BLOCKS {
                    // SAFETY: the caller's promise.
                    let diagonal =
                        unsafe { V::read(simd, matrix.add(((to * SIDE + by) * BLOCKS + from) * V::LEN)) };
                    sums[by] = match from {
                        0 if by == 0 && SIDE > 1 && BLOCKS == 1 => {
                            join::<S, V, BEST>(row[0], diagonal, product[to])
                        }
                        0 => row[0] * diagonal,
                        _ => join::<S, V, BEST>(row[from], diagonal, sums[by]),
                    };
                }
                let term = rotated::<S, V, SIDE>(simd, sums[by], SIDE - by);
                product[to] = if by == SIDE - 1 || (by == 0 && BLOCKS == 1) {
                    term
                } else if BEST {
                    product[to].max(term)
                } else {
                    product[to] + term
                };
            }
        }
        product
    }

    /// Mw. It visits each vector of the matrix as (its place, its block of rows, the entries of w that it meets).
    ///
    /// # Safety
    /// A whole matrix must be readable.
    #[inline(always)]
    pub unsafe fn times_column<S: Simd, const BEST: bool>(
        simd: S,
        matrix: *const f64,
        column: [V; BLOCKS],
        mut visit: impl FnMut(usize, usize, V),
    ) -> [V; BLOCKS]
    where
        V: Doubles<S>,
    {
        let mut product = column;
        for to in 0..BLOCKS {
            for by in 0..SIDE {
                let met = rotated::<S, V, SIDE>(simd, column[to], by);
                for from in 0..BLOCKS {
                    let place = ((to * SIDE + by) * BLOCKS + from) * V::LEN;
                    // SAFETY: the caller's promise.
                    let diagonal = unsafe { V::read(simd, matrix.add(place)) };
                    product[from] = if to + by == 0 {
                        diagonal * met
                    } else {
                        join::<S, V, BEST>(diagonal, met, product[from])
                    };
                    visit(place, from, met);
                }
            }
        }
        product
    }

    /// # Safety
    /// As for [`Loops::forward`].
    #[inline(always)]
    unsafe fn advance<S: Simd, const BEST: bool, const REVERSED: bool>(
        simd: S,
        kernel: &Kernel,
        arguments: Forward,
    ) where
        V: Doubles<S>,
    {
        let Forward { offsets, emissions, predicted, alphas, rescalings, mut upcoming, .. } = arguments;
        let width = BLOCKS * V::LEN;
        let mut carried = [[V::splat(simd, 0.0); BLOCKS]; LANES];
        for lane in 0..LANES {
            carried[lane] = Self::load(simd, &predicted[lane * width..]);
        }
        for (offsets, alphas) in
            offsets.as_chunks::<LANES>().0.iter().zip(alphas.chunks_exact_mut(LANES * width))
        {
            upcoming.iter_mut().for_each(Lookahead::fetch_next);
            for lane in 0..LANES {
                Self::store(carried[lane], &mut alphas[lane * width..]);
                // SAFETY: each offset starts a matrix of `emissions`.
                carried[lane] = unsafe {
                    let matrix = emissions.as_ptr().add(offsets[lane] as usize);
                    if REVERSED {
                        Self::times_column::<S, BEST>(
                            simd,
                            matrix,
                            carried[lane],
                            #[inline(always)]
                            |_, _, _| {},
                        )
                    } else {
                        Self::row_times::<S, BEST>(simd, carried[lane], matrix)
                    }
                };
            }
        }
        for lane in 0..LANES {
            Self::store(carried[lane], &mut predicted[lane * width..]);
        }
        Rescaling::apply(predicted, width, if BLOCKS == 1 { SIDE } else { kernel.states }, rescalings);
    }
}

impl<S: Simd, V: Doubles<S>, const SIDE: usize, const BLOCKS: usize, const LANES: usize> Loops<S>
    for Matrices<V, SIDE, BLOCKS, LANES>
{
    #[inline(always)]
    unsafe fn forward<const BEST: bool>(simd: S, kernel: &Kernel, arguments: Forward) {
        assert!(kernel.width == BLOCKS * V::LEN && kernel.lanes == LANES);
        // SAFETY: the caller's promise.
        unsafe {
            if arguments.reversed {
                Self::advance::<S, BEST, true>(simd, kernel, arguments);
            } else {
                Self::advance::<S, BEST, false>(simd, kernel, arguments);
            }
        }
    }

    #[inline(always)]
    unsafe fn backward<const RECORD: bool>(simd: S, kernel: &Kernel, arguments: Backward) {
        let Backward { offsets, emissions, alphas, future, weights, .. } = arguments;
        let width = BLOCKS * V::LEN;
        assert!(kernel.width == width && kernel.lanes == LANES);
        let mut carried = [[V::splat(simd, 0.0); BLOCKS]; LANES];
        for lane in 0..LANES {
            carried[lane] = Self::load(simd, &future[lane * width..]);
        }
        let steps = offsets.as_chunks::<LANES>().0.iter().zip(alphas.chunks_exact(LANES * width));
        for (step, (offsets, alphas)) in steps.enumerate().rev() {
            for lane in 0..LANES {
                let (offset, before) = (offsets[lane] as usize, Self::load(simd, &alphas[lane * width..]));
                if RECORD {
                    Self::store(carried[lane], &mut weights[(step * LANES + lane) * width..]);
                }
                // SAFETY: each offset starts a matrix of `emissions`, and of `weights` unless they record.
                carried[lane] = unsafe {
                    Self::times_column::<S, false>(
                        simd,
                        emissions.as_ptr().add(offset),
                        carried[lane],
                        #[inline(always)]
                        |place, from, met| {
                            if !RECORD {
                                let sum = weights.as_mut_ptr().add(offset + place);
                                before[from].mul_add(met, V::read(simd, sum)).write(sum);
                            }
                        },
                    )
                };
            }
        }
        for lane in 0..LANES {
            Self::store(carried[lane], &mut future[lane * width..]);
        }
    }
}
