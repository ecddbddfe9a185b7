//! The loops for up to four states, entirely in registers.
//!
//! The product with T runs along its cyclic diagonals: p = Σᵣ rotateᵣ(α) ∘ diagonalᵣ. That takes one shuffle
//! fewer than broadcasting each state, and works as well on a vector that holds the rows of two lanes.

#![allow(clippy::needless_range_loop)] // Indices of constant range are what keeps the arrays in registers.

use std::marker::PhantomData;

use fearless_simd::{Simd, SimdBase, SimdCombine, SimdFloat, SimdSplit};

use super::{Backward, Doubles, Forward, Kernel, Loops, Rescaling, join, rotated, rows};
use crate::data::Lookahead;

/// The vectors in flight, which is enough to hide their latency.
pub(super) const VECTORS: usize = 8;

pub(super) struct Small<P, const M: usize>(PhantomData<P>);

/// How rows lie in a vector.
///
/// # Safety
/// Both functions need `ROWS` offsets that each start a whole row of the table.
pub(super) trait Packing<S: Simd> {
    type Vector: SimdFloat<S, Element = f64>;
    const ROWS: usize;
    unsafe fn read(simd: S, table: *const f64, offsets: &[u32]) -> Self::Vector;
    unsafe fn add_product(simd: S, a: Self::Vector, b: Self::Vector, table: *mut f64, offsets: &[u32]);
}

pub(super) struct OneRow<Row>(PhantomData<Row>);
pub(super) struct TwoRows<Row>(PhantomData<Row>);

impl<S: Simd, Row: SimdFloat<S, Element = f64>> Packing<S> for OneRow<Row> {
    type Vector = Row;
    const ROWS: usize = 1;

    #[inline(always)]
    unsafe fn read(simd: S, table: *const f64, offsets: &[u32]) -> Row {
        // SAFETY: the caller's promise.
        unsafe { Row::read(simd, table.add(offsets[0] as usize)) }
    }

    #[inline(always)]
    unsafe fn add_product(simd: S, a: Row, b: Row, table: *mut f64, offsets: &[u32]) {
        // SAFETY: the caller's promise.
        unsafe { a.mul_add(b, Self::read(simd, table, offsets)).write(table.add(offsets[0] as usize)) }
    }
}

impl<S: Simd, Row, V> Packing<S> for TwoRows<Row>
where
    Row: SimdFloat<S, Element = f64> + SimdCombine<S, Combined = V>,
    V: SimdFloat<S, Element = f64> + SimdSplit<S, Split = Row>,
{
    type Vector = V;
    const ROWS: usize = 2;

    #[inline(always)]
    unsafe fn read(simd: S, table: *const f64, offsets: &[u32]) -> V {
        // SAFETY: the caller's promise.
        unsafe {
            Row::read(simd, table.add(offsets[0] as usize))
                .combine(Row::read(simd, table.add(offsets[1] as usize)))
        }
    }

    #[inline(always)]
    unsafe fn add_product(simd: S, a: V, b: V, table: *mut f64, offsets: &[u32]) {
        // One after the other, as the two may be the same row.
        let (first, second) = (a * b).split();
        for (offset, row) in [(offsets[0] as usize, first), (offsets[1] as usize, second)] {
            // SAFETY: the caller's promise.
            unsafe { (Row::read(simd, table.add(offset)) + row).write(table.add(offset)) }
        }
    }
}

impl<P, const M: usize> Small<P, M> {
    const WIDTH: usize = if M <= 2 { 2 } else { 4 };

    /// Stores the rows of all lanes in `predicted`, rescaled.
    #[inline(always)]
    pub fn rescale<S: Simd>(
        simd: S,
        carried: [P::Vector; VECTORS],
        predicted: &mut [f64],
        rescalings: &mut [Rescaling],
    ) where
        P: Packing<S>,
    {
        let size = P::Vector::LEN;
        for index in 0..VECTORS {
            let (mut smallest, mut largest) = (carried[index], carried[index]);
            for by in 1..M {
                let other = rotated::<S, _, M>(simd, carried[index], by);
                (smallest, largest) = (smallest.min(other), largest.max(other));
            }
            let factors = P::Vector::from_fn(simd, |entry| Rescaling::factor_for(largest[entry]));
            (carried[index] * factors).store_slice(&mut predicted[index * size..][..size]);
            for row in 0..P::ROWS {
                let first = row * Self::WIDTH;
                rescalings[index * P::ROWS + row] =
                    Rescaling { factor: factors[first], smallest: smallest[first] };
            }
        }
    }

    #[inline(always)]
    fn diagonals<S: Simd, V: Doubles<S>>(simd: S, matrix: &[f64]) -> [V; M] {
        let (matrix, mut diagonals) = (&matrix[..M * Self::WIDTH], [V::splat(simd, 0.0); M]);
        for by in 0..M {
            diagonals[by] = V::from_fn(simd, |index| match index % Self::WIDTH {
                state if state < M => matrix[(state + by) % M * Self::WIDTH + state],
                _ => 0.0,
            });
        }
        diagonals
    }
}

impl<S: Simd, P: Packing<S>, const M: usize> Loops<S> for Small<P, M> {
    #[inline(always)]
    unsafe fn forward<const BEST: bool>(simd: S, _: &Kernel, arguments: Forward) {
        let Forward { transitions, offsets, emissions, predicted, alphas, rescalings, mut upcoming, .. } =
            arguments;
        let size = P::Vector::LEN;
        let diagonals: [P::Vector; M] = Self::diagonals(simd, transitions);
        let mut carried: [P::Vector; VECTORS] = rows(simd, predicted);
        for (offsets, alphas) in
            offsets.chunks_exact(VECTORS * P::ROWS).zip(alphas.chunks_exact_mut(VECTORS * size))
        {
            upcoming.iter_mut().for_each(Lookahead::fetch_next);
            for index in 0..VECTORS {
                // SAFETY: each offset starts a row of `emissions`.
                let alpha = carried[index]
                    * unsafe { P::read(simd, emissions.as_ptr(), &offsets[index * P::ROWS..]) };
                alpha.store_slice(&mut alphas[index * size..][..size]);
                carried[index] = alpha * diagonals[0];
                for by in 1..M {
                    carried[index] = join::<S, _, BEST>(
                        rotated::<S, _, M>(simd, alpha, by),
                        diagonals[by],
                        carried[index],
                    );
                }
            }
        }
        Self::rescale(simd, carried, predicted, rescalings);
    }

    #[inline(always)]
    unsafe fn backward<const RECORD: bool>(simd: S, _: &Kernel, arguments: Backward) {
        let Backward { transposed, offsets, emissions, alphas, future, weights, pairs, .. } = arguments;
        let size = P::Vector::LEN;
        let diagonals: [P::Vector; M] = Self::diagonals(simd, transposed);
        let mut carried: [P::Vector; VECTORS] = rows(simd, future);
        let mut sums = [P::Vector::splat(simd, 0.0); M];
        for (step, (offsets, alphas)) in
            offsets.chunks_exact(VECTORS * P::ROWS).zip(alphas.chunks_exact(VECTORS * size)).enumerate().rev()
        {
            for index in 0..VECTORS {
                let (offsets, alpha) = (
                    &offsets[index * P::ROWS..],
                    P::Vector::from_slice(simd, &alphas[index * size..][..size]),
                );
                let mut beta = carried[index] * diagonals[0];
                sums[0] = alpha.mul_add(carried[index], sums[0]);
                for by in 1..M {
                    let next = rotated::<S, _, M>(simd, carried[index], by);
                    beta = next.mul_add(diagonals[by], beta);
                    sums[by] = alpha.mul_add(next, sums[by]);
                }
                // SAFETY: each offset starts a row of `emissions`, and `weights` is like that table or like `alphas`.
                unsafe {
                    carried[index] = beta * P::read(simd, emissions.as_ptr(), offsets);
                    if RECORD {
                        (alpha * beta).write(weights.as_mut_ptr().add((step * VECTORS + index) * size));
                    } else {
                        P::add_product(simd, alpha, beta, weights.as_mut_ptr(), offsets);
                    }
                }
            }
        }
        for index in 0..VECTORS {
            carried[index].store_slice(&mut future[index * size..][..size]);
        }
        if RECORD {
            return;
        }
        for by in 0..M {
            for (entry, sum) in
                sums[by].as_slice().iter().enumerate().filter(|(entry, _)| entry % Self::WIDTH < M)
            {
                let state = entry % Self::WIDTH;
                pairs[(state + by) % M * Self::WIDTH + state] += sum;
            }
        }
    }
}
