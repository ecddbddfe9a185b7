//! The loops for five to eight states in one 512-bit vector, with the transition matrix in registers.

#![allow(clippy::needless_range_loop)] // Indices of constant range are what keeps the arrays in registers.

use std::hint::black_box;
use std::marker::PhantomData;

use fearless_simd::Simd;

use super::{Backward, Doubles, Forward, Kernel, Loops, Rescaling, join, rows};
use crate::data::Lookahead;

pub(super) const LANES: usize = 8;

pub(super) struct Narrow<V, const M: usize>(PhantomData<V>);

impl<S: Simd, V: Doubles<S>, const M: usize> Loops<S> for Narrow<V, M> {
    #[inline(always)]
    unsafe fn forward<const BEST: bool>(simd: S, _: &Kernel, arguments: Forward) {
        let Forward { transitions, offsets, emissions, predicted, alphas, rescalings, mut upcoming, .. } =
            arguments;
        let matrix: [V; M] = rows(simd, transitions);
        let mut carried: [V; LANES] = rows(simd, predicted);
        let written = alphas.as_mut_ptr();
        // Hiding that the two pointers are one keeps the broadcasts as loads. As shuffles they would
        // all queue for one port.
        let read = black_box(written).cast_const();
        for (step, offsets) in offsets.as_chunks::<LANES>().0.iter().enumerate() {
            upcoming.iter_mut().for_each(Lookahead::fetch_next);
            for lane in 0..LANES {
                let row = (step * LANES + lane) * V::LEN;
                // SAFETY: `alphas` has a row for each offset, and each offset starts a row of `emissions`.
                unsafe {
                    let emission = V::read(simd, emissions.as_ptr().add(offsets[lane] as usize));
                    (carried[lane] * emission).write(written.add(row));
                    carried[lane] = matrix[0] * *read.add(row);
                    for state in 1..M {
                        carried[lane] = join::<S, V, BEST>(
                            matrix[state],
                            V::splat(simd, *read.add(row + state)),
                            carried[lane],
                        );
                    }
                }
            }
        }
        for lane in 0..LANES {
            rescalings[lane] = Rescaling::of(&carried[lane].as_slice()[..M]);
            (carried[lane] * rescalings[lane].factor).store_slice(&mut predicted[lane * V::LEN..][..V::LEN]);
        }
    }

    #[inline(always)]
    unsafe fn backward<const RECORD: bool>(simd: S, _: &Kernel, arguments: Backward) {
        let Backward { transposed, offsets, emissions, alphas, future, weights, pairs, .. } = arguments;
        let matrix: [V; M] = rows(simd, transposed);
        let mut sums: [V; M] = rows(simd, pairs);
        // As above: w stays in memory, to be broadcast by loads.
        let (future, weights) = (black_box(future.as_mut_ptr()), black_box(weights.as_mut_ptr()));
        for (step, offsets) in offsets.as_chunks::<LANES>().0.iter().enumerate().rev() {
            for lane in 0..LANES {
                let offset = offsets[lane] as usize;
                // SAFETY: `alphas` has a row for each offset and `future` one for each lane, and each
                // offset starts a row of `emissions`. `weights` is like the one or the other.
                unsafe {
                    let own = future.add(lane * V::LEN);
                    let alpha = V::read(simd, alphas.as_ptr().add((step * LANES + lane) * V::LEN));
                    let mut beta = alpha;
                    for state in 0..M {
                        let next = V::splat(simd, *own.add(state));
                        beta = if state == 0 { matrix[0] * next } else { matrix[state].mul_add(next, beta) };
                        if !RECORD {
                            sums[state] = alpha.mul_add(next, sums[state]);
                        }
                    }
                    (beta * V::read(simd, emissions.as_ptr().add(offset))).write(own);
                    if RECORD {
                        (alpha * beta).write(weights.add((step * LANES + lane) * V::LEN));
                    } else {
                        alpha.mul_add(beta, V::read(simd, weights.add(offset))).write(weights.add(offset));
                    }
                }
            }
        }
        for state in 0..M {
            sums[state].store_slice(&mut pairs[state * V::LEN..][..V::LEN]);
        }
    }
}
