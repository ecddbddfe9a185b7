//! Seeded property tests of the crate alone, against the sum over all paths and plain tallies.

mod passes;
mod plain;

use std::collections::BTreeMap;

use ndarray::{Array1, Array2, Axis};
use pmmhmm::cancel::Cancel;
use pmmhmm::counts::PairCounter;
use pmmhmm::data::{Codebook, Element, Series, Shape};
use pmmhmm::error::Error;
use pmmhmm::reversible::{Pair, reversible_dense, reversible_sparse};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

fn counts() -> impl Strategy<Value = Array2<f64>> {
    let square = |m: usize| {
        let exponents = prop::collection::vec(-6.0..4.0, m * m);
        exponents.prop_map(move |e| Array2::from_shape_vec((m, m), e).unwrap().mapv(|e| 10_f64.powf(e)))
    };
    (2..8_usize).prop_flat_map(square)
}

fn series(frames: &[u8]) -> [Series<'_>; 1] {
    [Series::new(frames, Shape::contiguous(Element::U8, frames.len(), 1)).unwrap()]
}

proptest! {
    #![proptest_config(seeded(48))]

    /// Few labels are counted in copies of a table, more in one table, and many by sorting.
    #[test]
    fn counts_equal_a_tally(labels in prop::sample::select(vec![3_u8, 50, 200]), frames in prop::collection::vec(any::<u8>(), 0..900), lag in 1..9_usize, every in 1..3_usize) {
        // The last label is unknown to the codebook, and so is missing.
        let frames: Vec<u8> = frames.iter().map(|frame| frame % (labels + 1)).collect();
        let (data, codebook) = (series(&frames), Codebook::new(&Vec::from_iter(0..labels.into()))?);
        let edges = [0, frames.len() / 3, frames.len()];
        let matrices = PairCounter { data: &data, codebook: &codebook, lag, every, cancel: &Cancel::default() }.count(&edges)?;
        for (matrix, block) in matrices.iter().zip(edges.windows(2)) {
            let mut tally = BTreeMap::new();
            for first in (block[0]..block[1]).filter(|first| first % every == 0 && first + lag < frames.len()) {
                *tally.entry((frames[first], frames[first + lag])).or_insert(0.0) += 1.0;
            }
            tally.retain(|&(from, to), _| from < labels && to < labels);
            let rows = (0..labels).zip(matrix.row_starts.windows(2));
            let entries = rows.flat_map(|(from, row)| (row[0]..row[1]).map(move |entry| (from, entry as usize)));
            let stored = entries.map(|(from, entry)| ((from, matrix.columns[entry] as u8), matrix.counts[entry]));
            prop_assert_eq!(Vec::from_iter(stored), Vec::from_iter(tally));
        }
    }

    #[test]
    fn both_reversible_estimators_meet_the_optimality_condition(counts in counts()) {
        let (m, leaving) = (counts.nrows(), counts.sum_axis(Axis(1)));
        let flux = reversible_dense(counts.view(), Array1::zeros(m).view())?;
        let multipliers = &leaving / &flux.sum_axis(Axis(1));
        let upper = counts.indexed_iter().filter(|((low, high), _)| low < high);
        let pairs: Vec<_> = upper.map(|((low, high), &up)| Pair { low, high, up, down: counts[[high, low]] }).collect();
        let sparse = reversible_sparse(m, &pairs, &Cancel::default())?;
        prop_assert!(sparse.converged);
        for Pair { low, high, up, down } in pairs {
            prop_assert!(((multipliers[low] + multipliers[high]) * flux[[low, high]] / (up + down) - 1.0).abs() < 1e-9);
            let difference = sparse.log_multipliers[low] - sparse.log_multipliers[high];
            prop_assert!((difference - (multipliers[low] / multipliers[high]).ln()).abs() < 1e-8);
        }
    }
}

#[test]
fn cancelled_work_stops() {
    let (frames, codebook, cancel) = ([0; 100], Codebook::new(&[0]).unwrap(), Cancel::default());
    cancel.request();
    let counter =
        PairCounter { data: &series(&frames), codebook: &codebook, lag: 1, every: 1, cancel: &cancel };
    assert_eq!(counter.count(&[0, 100]), Err(Error::Cancelled));
}

#[test]
fn a_shape_whose_extent_would_wrap_round_is_refused() {
    let plain = Shape::contiguous(Element::U8, 1, 1);
    for (frames, frame_stride) in [(5, 1 << 62), (3, isize::MIN), (usize::MAX, 0)] {
        assert!(Series::new(&[0], Shape { frames, frame_stride, ..plain }).is_err());
    }
}
