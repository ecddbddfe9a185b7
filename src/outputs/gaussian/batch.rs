//! Eight frames at a time: between a vector for each state, and the kernel's row for each frame.

use fearless_simd::prelude::*;
use fearless_simd::{f64x4, f64x8};

pub(super) const FRAMES: usize = 8;
pub(super) type Batch = [f64; FRAMES];

/// `by_state` has as many vectors as a row is wide: two, or a multiple of four.
#[inline(always)]
pub(super) fn to_rows<S: Simd>(simd: S, by_state: &[Batch], rows: &mut [f64]) {
    let width = by_state.len();
    if let [a, b] = *by_state {
        let (low, high) = f64x8::load_array(simd, a).interleave(f64x8::load_array(simd, b));
        low.store_slice(&mut rows[..FRAMES]);
        high.store_slice(&mut rows[FRAMES..]);
        return;
    }
    for (group, &[a, b, c, d]) in by_state.as_chunks::<4>().0.iter().enumerate() {
        let ac = f64x8::load_array(simd, a).interleave(f64x8::load_array(simd, c));
        let bd = f64x8::load_array(simd, b).interleave(f64x8::load_array(simd, d));
        let (early, late) = (ac.0.interleave(bd.0), ac.1.interleave(bd.1));
        for (pair, two_rows) in [early.0, early.1, late.0, late.1].into_iter().enumerate() {
            if width == 4 {
                two_rows.store_slice(&mut rows[pair * FRAMES..][..FRAMES]);
            } else {
                let (first, second) = two_rows.split();
                first.store_slice(&mut rows[2 * pair * width + 4 * group..][..4]);
                second.store_slice(&mut rows[(2 * pair + 1) * width + 4 * group..][..4]);
            }
        }
    }
}

/// The inverse of [`to_rows`].
#[inline(always)]
pub(super) fn from_rows<S: Simd>(simd: S, rows: &[f64], by_state: &mut [Batch]) {
    let width = by_state.len();
    if let [a, b] = by_state {
        let split =
            f64x8::from_slice(simd, &rows[..FRAMES]).deinterleave(f64x8::from_slice(simd, &rows[FRAMES..]));
        (*a, *b) = (split.0.to_array(), split.1.to_array());
        return;
    }
    for (group, states) in by_state.as_chunks_mut::<4>().0.iter_mut().enumerate() {
        let mut pairs = [f64x8::splat(simd, 0.0); 4];
        for (pair, two_rows) in pairs.iter_mut().enumerate() {
            *two_rows = if width == 4 {
                f64x8::from_slice(simd, &rows[pair * FRAMES..][..FRAMES])
            } else {
                let first = f64x4::from_slice(simd, &rows[2 * pair * width + 4 * group..][..4]);
                first.combine(f64x4::from_slice(simd, &rows[(2 * pair + 1) * width + 4 * group..][..4]))
            };
        }
        let (early, late) = (pairs[0].deinterleave(pairs[1]), pairs[2].deinterleave(pairs[3]));
        let ((a, c), (b, d)) = (early.0.deinterleave(late.0), early.1.deinterleave(late.1));
        *states = [a.to_array(), b.to_array(), c.to_array(), d.to_array()];
    }
}
