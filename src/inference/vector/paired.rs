//! The loops for M states that fit half a vector, so that each vector advances two lanes.

#![allow(clippy::needless_range_loop)] // Indices of constant range are what keeps the arrays in registers.

use std::marker::PhantomData;

use fearless_simd::{Simd, SimdCombine, SimdFloat, SimdSplit};

use super::narrow::rows;
use super::{Backward, Doubles, Forward, Kernel, Loops, MOST_LANES as LANES, Rescaling};
use crate::data::Lookahead;

const PAIRS: usize = LANES / 2;

pub(super) struct Paired<Half, const M: usize>(PhantomData<Half>);

/// Each half filled with its own entry for `state`. This compiles to one shuffle.
#[inline(always)]
fn spread<S: Simd, V: Doubles<S>>(simd: S, vector: V, state: usize) -> V {
    V::from_fn(simd, |index| vector[index / (V::LEN / 2) * (V::LEN / 2) + state])
}

/// # Safety
/// Both offsets must start a whole row of `table`.
#[inline(always)]
unsafe fn read_pair<S: Simd, H: Doubles<S> + SimdCombine<S>>(
    simd: S,
    table: *const f64,
    offsets: &[u32],
) -> H::Combined {
    // SAFETY: the caller's promise.
    unsafe {
        H::read(simd, table.add(offsets[0] as usize)).combine(H::read(simd, table.add(offsets[1] as usize)))
    }
}

#[inline(always)]
fn doubled_rows<S: Simd, H: Doubles<S> + SimdCombine<S>, const M: usize>(
    simd: S,
    values: &[f64],
) -> [H::Combined; M] {
    let halves: [H; M] = rows(simd, values);
    let mut doubled = [halves[0].combine(halves[0]); M];
    for state in 1..M {
        doubled[state] = halves[state].combine(halves[state]);
    }
    doubled
}

impl<S: Simd, H, V, const M: usize> Loops<S> for Paired<H, M>
where
    H: SimdFloat<S, Element = f64> + SimdCombine<S, Combined = V>,
    V: SimdFloat<S, Element = f64> + SimdSplit<S, Split = H>,
{
    #[inline(always)]
    unsafe fn forward(simd: S, _: &Kernel, arguments: Forward) -> [Rescaling; LANES] {
        let Forward { transitions, offsets, emissions, predicted, alphas, mut upcoming } = arguments;
        let matrix = doubled_rows::<S, H, M>(simd, transitions);
        let mut carried: [V; PAIRS] = rows(simd, predicted);
        for (step, offsets) in offsets.as_chunks::<LANES>().0.iter().enumerate() {
            upcoming.iter_mut().for_each(Lookahead::fetch_next);
            for pair in 0..PAIRS {
                // SAFETY: each offset starts a row of `emissions`.
                let alpha = carried[pair]
                    * unsafe { read_pair::<S, H>(simd, emissions.as_ptr(), &offsets[2 * pair..]) };
                // SAFETY: `alphas` has a row for each offset.
                unsafe { alpha.write(alphas.as_mut_ptr().add((step * PAIRS + pair) * V::LEN)) };
                carried[pair] = matrix[0] * spread(simd, alpha, 0);
                for state in 1..M {
                    carried[pair] = matrix[state].mul_add(spread(simd, alpha, state), carried[pair]);
                }
            }
        }
        let mut rescalings = [Rescaling::default(); LANES];
        for pair in 0..PAIRS {
            let (first, second) = carried[pair].split();
            for (lane, row) in [(2 * pair, first), (2 * pair + 1, second)] {
                rescalings[lane] = Rescaling::of(&row.as_slice()[..M]);
                (row * rescalings[lane].factor()).store_slice(&mut predicted[lane * H::LEN..][..H::LEN]);
            }
        }
        rescalings
    }

    #[inline(always)]
    unsafe fn backward(simd: S, _: &Kernel, arguments: Backward) {
        let Backward { transposed, offsets, emissions, alphas, future, weights, pairs, .. } = arguments;
        let matrix = doubled_rows::<S, H, M>(simd, transposed);
        let mut carried: [V; PAIRS] = rows(simd, future);
        let mut sums = [V::splat(simd, 0.0); M];
        for (step, offsets) in offsets.as_chunks::<LANES>().0.iter().enumerate().rev() {
            for pair in 0..PAIRS {
                // SAFETY: `alphas` has a row for each offset, and each offset starts a row of `emissions`
                // and of `weights`.
                unsafe {
                    let alpha = V::read(simd, alphas.as_ptr().add((step * PAIRS + pair) * V::LEN));
                    let mut beta = alpha;
                    for state in 0..M {
                        let next = spread(simd, carried[pair], state);
                        beta = if state == 0 { matrix[0] * next } else { matrix[state].mul_add(next, beta) };
                        sums[state] = alpha.mul_add(next, sums[state]);
                    }
                    carried[pair] = beta * read_pair::<S, H>(simd, emissions.as_ptr(), &offsets[2 * pair..]);
                    // One after the other, as the two may be the same row.
                    let (first, second) = (alpha * beta).split();
                    for (offset, gamma) in [(offsets[2 * pair], first), (offsets[2 * pair + 1], second)] {
                        let target = weights.as_mut_ptr().add(offset as usize);
                        (H::read(simd, target) + gamma).write(target);
                    }
                }
            }
        }
        for pair in 0..PAIRS {
            carried[pair].store_slice(&mut future[pair * V::LEN..][..V::LEN]);
        }
        for state in 0..M {
            let (row, (first, second)) = (&mut pairs[state * H::LEN..][..H::LEN], sums[state].split());
            (H::from_slice(simd, row) + first + second).store_slice(row);
        }
    }
}
