//! The exponential of a vector.

use std::f64::consts::LOG2_E;

use fearless_simd::prelude::*;
use fearless_simd::{f64x8, u64x8};

/// e^x for x ≤ 0, to a few units in the last place. Below e⁻⁷⁰⁰ it is zero, which spares us subnormals.
#[inline(always)]
pub(super) fn exp<S: Simd>(simd: S, x: f64x8<S>) -> f64x8<S> {
    const LOWEST: f64 = -700.0;
    // Adding this rounds to a whole number k, and leaves the exponent field of 2ᵏ in the low bits.
    const ROUNDER: f64 = 6_755_399_441_055_744.0 + 1023.0;
    // ln 2 in two parts, of which the first times k is exact.
    const LN_2_HIGH: f64 = 0.693_147_180_369_123_8;
    const LN_2_LOW: f64 = 1.908_214_929_270_587_7e-10;
    const TAYLOR: [f64; 13] = {
        let mut terms = [1.0; 13];
        let mut order = 1;
        while order < terms.len() {
            terms[order] = terms[order - 1] / order as f64;
            order += 1;
        }
        terms
    };
    let clamped = x.max(LOWEST);
    let rounded = clamped.mul_add(LOG2_E, ROUNDER);
    let k = rounded - ROUNDER;
    let rest = k.mul_add(-LN_2_LOW, k.mul_add(-LN_2_HIGH, clamped));
    // Even and odd orders apart, for two short chains in place of a long one.
    let square = rest * rest;
    let (mut even, mut odd) = (square.mul_add(TAYLOR[12], TAYLOR[10]), f64x8::splat(simd, TAYLOR[11]));
    for order in [8, 6, 4, 2, 0] {
        even = even.mul_add(square, TAYLOR[order]);
        odd = odd.mul_add(square, TAYLOR[order + 1]);
    }
    let power: f64x8<S> = (rounded.bitcast::<u64x8<S>>() << 52).bitcast();
    x.simd_lt(LOWEST).select(f64x8::splat(simd, 0.0), odd.mul_add(rest, even) * power)
}
