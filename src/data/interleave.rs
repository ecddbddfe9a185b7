//! Interleaving runs of 32-bit labels on vectors, in the two layouts that long trajectories have.

use fearless_simd::prelude::*;
use fearless_simd::{u8x32, u8x64, u32x8, u32x16};

use super::Run;

const STEPS: usize = 16;
const GROUP: usize = 8;

/// Sets `labels[step * runs.len() + lane]`, for as many steps as `labels` holds, as `Run::copy_labels` would.
///
/// Returns false, with `labels` in any state, if the runs do not lie so that this is faster.
#[inline(always)]
pub(crate) fn interleave_labels<S: Simd>(simd: S, runs: &[Run], from: usize, labels: &mut [u32]) -> bool {
    let (lanes, steps) = (runs.len(), labels.len() / runs.len());
    if !lanes.is_multiple_of(GROUP)
        || !steps.is_multiple_of(STEPS)
        || runs.iter().any(|run| run.len() < from + steps)
    {
        return false;
    }
    for (group, runs) in runs.as_chunks::<GROUP>().0.iter().enumerate() {
        let Some((first, step)) = runs[0].words(from) else { return false };
        let mut words = [first; GROUP];
        for (words, run) in words.iter_mut().zip(runs) {
            match run.words(from) {
                Some((own, own_step)) if own_step == step => *words = own,
                _ => return false,
            }
        }
        let labels = &mut labels[group * GROUP..];
        if step == 1 {
            transpose(simd, words, steps, labels, lanes);
        } else if step >= GROUP
            && (1..GROUP)
                .all(|lane| first.get(4 * lane..).is_some_and(|rest| std::ptr::eq(rest, words[lane])))
        {
            // Neighbouring phases lie side by side already.
            for (row, bytes) in labels.chunks_mut(lanes).zip(first.chunks(4 * step)) {
                u8x32::from_slice(simd, &bytes[..4 * GROUP])
                    .bitcast::<u32x8<S>>()
                    .store_slice(&mut row[..GROUP]);
            }
        } else {
            return false;
        }
    }
    true
}

/// Three perfect shuffles turn eight vectors of one lane each into eight of two steps each.
#[inline(always)]
fn transpose<S: Simd>(simd: S, words: [&[u8]; GROUP], steps: usize, labels: &mut [u32], lanes: usize) {
    for first in (0..steps).step_by(STEPS) {
        let mut vectors = [u32x16::splat(simd, 0); GROUP];
        for (vector, bytes) in vectors.iter_mut().zip(words) {
            *vector = u8x64::from_slice(simd, &bytes[4 * first..][..4 * STEPS]).bitcast();
        }
        for _ in 0..GROUP.ilog2() {
            let before = vectors;
            for index in 0..GROUP / 2 {
                (vectors[2 * index], vectors[2 * index + 1]) =
                    before[index].interleave(before[index + GROUP / 2]);
            }
        }
        for (pair, vector) in vectors.into_iter().enumerate() {
            let (early, late) = vector.split();
            let labels = &mut labels[(first + 2 * pair) * lanes..][..lanes + GROUP];
            early.store_slice(&mut labels[..GROUP]);
            late.store_slice(&mut labels[lanes..]);
        }
    }
}
