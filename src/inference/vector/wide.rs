//! The loops for any number of states, as matrix products in tiles that fill the registers.

#![allow(clippy::needless_range_loop)] // Indices of constant range are what keeps the arrays in registers.

use std::marker::PhantomData;

use fearless_simd::Simd;

use super::{Backward, Doubles, Forward, Kernel, Loops, Rescaling, join};
use crate::data::{Lookahead, fetch};

/// A tile has ROWS of the lanes. A WIDTH that is known saves the arithmetic on addresses, and a bound on the
/// STATES lets a tile hold all their pairs. Zero stands for any.
pub(super) struct Wide<V, const LANES: usize, const ROWS: usize, const WIDTH: usize, const STATES: usize>(
    PhantomData<V>,
);

/// The left factor of a product: entry (row, k) is at `start + row * row_stride + k * depth_stride`.
#[derive(Clone, Copy)]
struct Scalars {
    start: *const f64,
    row_stride: usize,
    depth_stride: usize,
}

/// ROWS × COLUMNS vectors of the product of `left` and `depth` rows of `right`, which lie `width` apart.
///
/// # Safety
/// All those entries must be readable.
#[inline(always)]
unsafe fn tile<S: Simd, V: Doubles<S>, const ROWS: usize, const COLUMNS: usize, const BEST: bool>(
    simd: S,
    left: Scalars,
    right: *const f64,
    width: usize,
    depth: usize,
) -> [[V; COLUMNS]; ROWS] {
    let mut sums = [[V::splat(simd, 0.0); COLUMNS]; ROWS];
    for k in 0..depth {
        let mut vectors = [V::splat(simd, 0.0); COLUMNS];
        for column in 0..COLUMNS {
            // SAFETY: the caller's promise.
            vectors[column] = unsafe { V::read(simd, right.add(k * width + column * V::LEN)) };
        }
        for row in 0..ROWS {
            // SAFETY: the caller's promise.
            let scalar =
                V::splat(simd, unsafe { *left.start.add(row * left.row_stride + k * left.depth_stride) });
            for column in 0..COLUMNS {
                sums[row][column] = join::<S, V, BEST>(vectors[column], scalar, sums[row][column]);
            }
        }
    }
    sums
}

/// Rows of more than eight states outgrow the nearest cache, and are asked for this early.
const STEPS_AHEAD: usize = 2;

#[inline(always)]
fn fetch_rows(table: *const f64, offsets: &[u32], width: usize) {
    for &offset in offsets {
        (0..width).step_by(8).for_each(|column| fetch(table.wrapping_add(offset as usize + column)));
    }
}

/// Runs `$body` on each vector `$value` of a product, at (`$row`, `$column`), in tiles of `$tile` of its `$rows`.
macro_rules! for_each_product {
    ($simd:ident, $best:expr, $rows:expr, $tile:expr, $left:ident, $right:expr, $width:ident, $depth:expr,
     |$row:ident, $column:ident, $value:ident| $body:block) => {
        for first in (0..$rows).step_by($tile) {
            let (left, mut done) = (Scalars { start: $left.start.add(first * $left.row_stride), ..$left }, 0);
            macro_rules! columns {
                ($count:literal) => {{
                    let sums = tile::<S, V, { $tile }, $count, { $best }>(
                        $simd,
                        left,
                        $right.add(done),
                        $width,
                        $depth,
                    );
                    for row in 0..$tile {
                        for index in 0..$count {
                            let ($row, $column, $value) =
                                (first + row, done + index * V::LEN, sums[row][index]);
                            $body
                        }
                    }
                    done += $count * V::LEN;
                }};
            }
            while done < $width {
                // A row has at least two vectors, and tiles of one would leave the multipliers waiting.
                // Eight rows of three crowd the registers, so they serve only to make the rest even.
                let vectors = ($width - done) / V::LEN;
                if vectors == 2 || vectors == 4 || ($tile == 8 && vectors % 2 == 0) {
                    columns!(2)
                } else {
                    columns!(3)
                }
            }
        }
    };
}

impl<S: Simd, V: Doubles<S>, const LANES: usize, const ROWS: usize, const WIDTH: usize, const STATES: usize>
    Loops<S> for Wide<V, LANES, ROWS, WIDTH, STATES>
{
    #[inline(always)]
    unsafe fn forward<const BEST: bool>(simd: S, kernel: &Kernel, arguments: Forward) {
        let Forward { transitions, offsets, emissions, predicted, alphas, rescalings, mut upcoming, .. } =
            arguments;
        let (states, width) = (kernel.states, if WIDTH == 0 { kernel.width } else { WIDTH });
        assert!(width >= 2 * V::LEN && width == kernel.width && kernel.lanes == LANES);
        assert!(STATES == 0 || (STATES - 1..=STATES).contains(&states));
        let (carried, emissions) = (predicted.as_mut_ptr(), emissions.as_ptr());
        let steps = offsets.as_chunks::<LANES>().0;
        // SAFETY: `alphas` has a row for each offset, `predicted` one for each lane and `transitions`
        // one for each state, and each offset starts a row of `emissions`.
        unsafe {
            let mut alphas = alphas.as_mut_ptr();
            for lane in 0..LANES {
                for column in (0..width).step_by(V::LEN) {
                    let emission = V::read(simd, emissions.add(steps[0][lane] as usize + column));
                    let at = lane * width + column;
                    (V::read(simd, carried.add(at)) * emission).write(alphas.add(at));
                }
            }
            for (step, offsets) in steps.iter().enumerate().skip(1) {
                if let Some(later) = steps.get(step + STEPS_AHEAD).filter(|_| WIDTH != 8) {
                    fetch_rows(emissions, later, width);
                }
                upcoming.iter_mut().for_each(Lookahead::fetch_next);
                let left = Scalars { start: alphas, row_stride: width, depth_stride: 1 };
                alphas = alphas.add(LANES * width);
                for_each_product!(
                    simd,
                    BEST,
                    LANES,
                    ROWS,
                    left,
                    transitions.as_ptr(),
                    width,
                    states,
                    |lane, column, p| {
                        let emission = V::read(simd, emissions.add(offsets[lane] as usize + column));
                        (p * emission).write(alphas.add(lane * width + column));
                    }
                );
            }
            let left = Scalars { start: alphas, row_stride: width, depth_stride: 1 };
            for_each_product!(
                simd,
                BEST,
                LANES,
                ROWS,
                left,
                transitions.as_ptr(),
                width,
                states,
                |lane, column, p| {
                    p.write(carried.add(lane * width + column));
                }
            );
        }
        Rescaling::apply(predicted, width, states, rescalings);
    }

    #[inline(always)]
    unsafe fn backward<const RECORD: bool>(simd: S, kernel: &Kernel, arguments: Backward) {
        let Backward { transposed, offsets, emissions, alphas, future, weights, pairs, scratch, .. } =
            arguments;
        let (states, width) = (kernel.states, if WIDTH == 0 { kernel.width } else { WIDTH });
        assert!(width >= 2 * V::LEN && width == kernel.width && kernel.lanes == LANES);
        assert!(STATES == 0 || (STATES - 1..=STATES).contains(&states));
        // Step t of `scratch` gets wₜ, and the step after the last has the w that came in.
        scratch[alphas.len()..][..future.len()].copy_from_slice(future);
        let (futures, weights, pairs) = (scratch.as_mut_ptr(), weights.as_mut_ptr(), pairs.as_mut_ptr());
        // SAFETY: as in `forward`; `scratch` has one more step than `alphas`, `weights` is like
        // `emissions` or like `alphas`, and `pairs` has `width` rows, which hold whole tiles.
        unsafe {
            let offsets_by_step = offsets.as_chunks::<LANES>().0;
            for (step, offsets) in offsets_by_step.iter().enumerate().rev() {
                let first = step * LANES * width;
                if let Some(earlier) = step.checked_sub(STEPS_AHEAD).filter(|_| WIDTH != 8) {
                    let earlier = &offsets_by_step[earlier];
                    fetch_rows(emissions.as_ptr(), earlier, width);
                    if !RECORD {
                        fetch_rows(weights, earlier, width);
                    }
                    for entry in (first..first + LANES * width).step_by(8) {
                        fetch(
                            alphas.as_ptr().wrapping_add(entry).wrapping_sub(2 * STEPS_AHEAD * LANES * width),
                        );
                    }
                }
                let left =
                    Scalars { start: futures.add(first + LANES * width), row_stride: width, depth_stride: 1 };
                for_each_product!(
                    simd,
                    false,
                    LANES,
                    ROWS,
                    left,
                    transposed.as_ptr(),
                    width,
                    states,
                    |lane, column, beta| {
                        let (own, label) = (first + lane * width + column, offsets[lane] as usize + column);
                        (beta * V::read(simd, emissions.as_ptr().add(label))).write(futures.add(own));
                        let alpha = V::read(simd, alphas.as_ptr().add(own));
                        if RECORD {
                            (alpha * beta).write(weights.add(own));
                        } else {
                            alpha.mul_add(beta, V::read(simd, weights.add(label))).write(weights.add(label));
                        }
                    }
                );
            }
            let left = Scalars { start: futures.add(LANES * width), row_stride: 1, depth_stride: width };
            macro_rules! add_pairs {
                ($tile:literal) => {
                    for_each_product!(
                        simd,
                        false,
                        states,
                        $tile,
                        left,
                        alphas.as_ptr(),
                        width,
                        offsets.len(),
                        |row, column, sum| {
                            let target = pairs.add(row * width + column);
                            (V::read(simd, target) + sum).write(target);
                        }
                    )
                };
            }
            match STATES {
                _ if RECORD => {}
                6 => add_pairs!(6),
                _ => add_pairs!(4),
            }
        }
        future.copy_from_slice(&scratch[..future.len()]);
    }
}
