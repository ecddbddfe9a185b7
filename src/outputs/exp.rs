//! Powers of two, on vectors.

use fearless_simd::prelude::*;
use fearless_simd::{f64x8, u64x8};

/// The polynomial that meets 2ˣ at the 11 Chebyshev nodes of [−½, ½], where it is right to 4 × 10⁻¹⁶.
#[allow(clippy::approx_constant)] // The linear term is near ln 2, and differs from it on purpose.
const POLYNOMIAL: [f64; 11] = [
    1.0,
    0.69314718055995,
    0.24022650695910097,
    0.05550410866444772,
    0.009618129107606888,
    0.0013333558230164974,
    0.0001540353044173605,
    1.5252657260200837e-05,
    1.321544258792169e-06,
    1.0208690299958306e-07,
    7.072585949269223e-09,
];

/// 2ˣ for x ≤ 0. It is zero where doubles stop being normal.
#[inline(always)]
pub(super) fn exp2<S: Simd>(simd: S, x: f64x8<S>) -> f64x8<S> {
    // Adding this rounds to a whole number k, and leaves the exponent field of 2ᵏ in the low bits.
    const ROUNDER: f64 = 6_755_399_441_055_744.0 + 1023.0;
    let clamped = x.max(-1023.0);
    let rounded = clamped + ROUNDER;
    let rest = clamped - (rounded - ROUNDER);
    // Even and odd orders apart, for two short chains in place of a long one.
    let square = rest * rest;
    let (mut even, mut odd) =
        (square.mul_add(POLYNOMIAL[10], POLYNOMIAL[8]), f64x8::splat(simd, POLYNOMIAL[9]));
    for order in [6, 4, 2, 0] {
        even = even.mul_add(square, POLYNOMIAL[order]);
        odd = odd.mul_add(square, POLYNOMIAL[order + 1]);
    }
    let power: f64x8<S> = (rounded.bitcast::<u64x8<S>>() << 52).bitcast();
    odd.mul_add(rest, even) * power
}

#[cfg(test)]
mod tests {
    use fearless_simd::Fallback;

    use super::*;

    #[test]
    fn agrees_with_the_standard_library() {
        let simd = Fallback::new();
        for x in (0..100_000).map(|step| f64::from(step) * -0.010_21) {
            assert!((exp2(simd, f64x8::splat(simd, x))[0] / x.exp2() - 1.0).abs() < 1e-15, "{x}");
        }
        assert_eq!(exp2(simd, f64x8::splat(simd, -1e290))[0], 0.0);
    }
}
