//! Interleaving runs of whole-number labels on vectors, in the two layouts that trajectories have.

use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd::{u32x8, u32x16};

use super::series::short_label;
use super::{Element, Run};

const STEPS: usize = 16;
const GROUP: usize = 8;

/// Sets `labels[step * lanes + lane]` for these steps of the runs, as `Run::copy_labels` would, and to `u32::MAX`
/// where a lane has no frame.
///
/// Returns false, with `labels` in any state, if the runs do not lie so that this is faster.
#[inline(always)]
pub(crate) fn interleave_labels<S: Simd>(
    simd: S,
    runs: &[Run],
    steps: Range<usize>,
    labels: &mut [u32],
) -> bool {
    let (element, lanes) = (runs[0].element(), labels.len() / steps.len());
    if lanes % GROUP != 0 || runs.len() + GROUP <= lanes || !runs.iter().all(|run| run.is_plain(element)) {
        return false;
    }
    for (group, runs) in runs.chunks(GROUP).enumerate() {
        let mut target = Target { labels: &mut labels[group * GROUP..], lanes, steps: steps.clone() };
        macro_rules! fill_from {
            ($type:ty) => {
                target.fill(
                    simd,
                    runs,
                    #[inline(always)]
                    |bytes| short_label(<$type>::from_ne_bytes(bytes).into()),
                )
            };
        }
        match element {
            Element::I8 => fill_from!(i8),
            Element::U8 => fill_from!(u8),
            Element::I16 => fill_from!(i16),
            Element::I32 | Element::U32 => fill_from!(u32),
            Element::I64 => fill_from!(i64),
            _ => return false,
        }
    }
    true
}

/// Where the labels of a group of lanes go.
struct Target<'a> {
    labels: &'a mut [u32],
    lanes: usize,
    steps: Range<usize>,
}

impl Target<'_> {
    #[inline(always)]
    fn fill<S: Simd, const SIZE: usize>(
        &mut self,
        simd: S,
        runs: &[Run],
        label: impl Fn([u8; SIZE]) -> u32 + Copy,
    ) {
        let is_whole =
            runs.len() == GROUP && runs.iter().all(|run| run.step() == 1 && run.len() >= self.steps.end);
        if is_whole && self.steps.len().is_multiple_of(STEPS) {
            return self.transpose(simd, runs, label);
        }
        // Neighbouring phases lie side by side already. Each cluster of them overwrites the lanes from its first on.
        let mut first = 0;
        for cluster in runs.chunk_by(|a, b| a.is_followed_by(b)) {
            self.overlay(simd, cluster[0], first, label);
            first += cluster.len();
        }
        for lane in 0..GROUP {
            let frames = runs.get(lane).map_or(0, |run| run.part(self.steps.clone()).len());
            (frames..self.steps.len()).for_each(|step| self.labels[step * self.lanes + lane] = u32::MAX);
        }
    }

    /// The lanes from `first` on get the frames of `run` and those that follow them in its trajectory.
    #[inline(always)]
    fn overlay<S: Simd, const SIZE: usize>(
        &mut self,
        simd: S,
        run: Run,
        first: usize,
        label: impl Fn([u8; SIZE]) -> u32,
    ) {
        let (all, run) = (run.all_bytes().as_chunks::<SIZE>().0, run.part(self.steps.clone()));
        let is_own = u32x8::from_fn(simd, |lane| lane as u32).simd_ge(first as u32);
        let (stride, lanes) = (run.step() as usize, self.lanes);
        // Near the trajectory's ends, a whole vector would reach beyond them.
        let (mut inner, is_inner) = (0..run.len(), |step| {
            (first..(all.len() + first + 1).saturating_sub(GROUP)).contains(&run.frame(step))
        });
        while let Some(step) = [inner.start, inner.end.wrapping_sub(1)]
            .into_iter()
            .find(|&step| !inner.is_empty() && !is_inner(step))
        {
            let row = &mut self.labels[step * lanes..][first..GROUP];
            row.iter_mut().zip(&all[run.frame(step)..]).for_each(|(entry, &bytes)| *entry = label(bytes));
            inner = if step == inner.start { step + 1..inner.end } else { inner.start..step };
        }
        let Some(last) = inner.len().checked_sub(1) else { return };
        let source = all[run.frame(inner.start) - first..][..last * stride + GROUP].as_ptr();
        let target = self.labels[inner.start * lanes..][..last * lanes + GROUP].as_mut_ptr();
        for step in 0..inner.len() {
            // SAFETY: both slices reach a whole group beyond the start of the last step.
            let (frames, row) = unsafe {
                (
                    &*source.add(step * stride).cast::<[[u8; SIZE]; GROUP]>(),
                    &mut *target.add(step * lanes).cast::<[u32; GROUP]>(),
                )
            };
            let labels = u32x8::from_fn(
                simd,
                #[inline(always)]
                |lane| label(frames[lane]),
            );
            *row = if first == 0 { labels } else { is_own.select(labels, u32x8::load_array(simd, *row)) }
                .to_array();
        }
    }

    /// Three perfect shuffles turn eight vectors of one lane each into eight of two steps each.
    #[inline(always)]
    fn transpose<S: Simd, const SIZE: usize>(
        &mut self,
        simd: S,
        runs: &[Run],
        label: impl Fn([u8; SIZE]) -> u32,
    ) {
        let frames: [&[[u8; SIZE]]; GROUP] = std::array::from_fn(|lane| {
            &runs[lane].all_bytes().as_chunks().0[runs[lane].frame(self.steps.start)..][..self.steps.len()]
        });
        for first in (0..self.steps.len()).step_by(STEPS) {
            let mut vectors = [u32x16::splat(simd, 0); GROUP];
            for (vector, frames) in vectors.iter_mut().zip(frames) {
                let frames = &frames[first..first + STEPS];
                *vector = u32x16::from_fn(
                    simd,
                    #[inline(always)]
                    |step| label(frames[step]),
                );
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
                let labels = &mut self.labels[(first + 2 * pair) * self.lanes..][..self.lanes + GROUP];
                early.store_slice(&mut labels[..GROUP]);
                late.store_slice(&mut labels[self.lanes..]);
            }
        }
    }
}
