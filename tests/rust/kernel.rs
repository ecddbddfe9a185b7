//! Seeded property tests of the crate alone, against the sum over all paths and plain tallies.

use ndarray::{Array1, Array2, Axis};
use pmmhmm::cancel::Cancel;
use pmmhmm::counts::PairCounter;
use pmmhmm::data::{Codebook, Element, Series, Shape, Sink};
use pmmhmm::error::Error;
use pmmhmm::inference::{Chain, Goal, InstructionSet, Kernel, Pass, Plan, PlanOptions};
use pmmhmm::outputs::Discrete;
use pmmhmm::reversible::{Pair, reversible_dense, reversible_sparse};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const LABELS: usize = 3;

#[derive(Debug)]
struct Model {
    transitions: Array2<f64>,
    initial: Array1<f64>,
    outputs: Array2<f64>,
}

/// Rows with exact zeros and tiny entries among ordinary ones.
fn stochastic(rows: usize, columns: usize) -> impl Strategy<Value = Array2<f64>> {
    let entry = prop_oneof![6 => 0.01..1.0, 1 => Just(0.0), 1 => Just(1e-30)];
    prop::collection::vec(entry, rows * columns).prop_map(move |values| {
        let mut matrix = Array2::from_shape_vec((rows, columns), values).unwrap();
        (0..rows).for_each(|row| matrix[[row, row % columns]] += 0.1);
        &matrix / &matrix.sum_axis(Axis(1)).insert_axis(Axis(1))
    })
}

fn model() -> impl Strategy<Value = Model> {
    (1..=9_usize).prop_flat_map(|m| (stochastic(m, m), stochastic(1, m), stochastic(m, LABELS))).prop_map(
        |(transitions, initial, outputs)| Model { transitions, initial: initial.row(0).to_owned(), outputs },
    )
}

fn counts() -> impl Strategy<Value = Array2<f64>> {
    let square = |m: usize| {
        let exponents = prop::collection::vec(-6.0..4.0, m * m);
        exponents.prop_map(move |e| Array2::from_shape_vec((m, m), e).unwrap().mapv(|e| 10_f64.powf(e)))
    };
    (2..8_usize).prop_flat_map(square)
}

/// The label `LABELS` is unknown to the codebook, and so is missing.
fn series(frames: &[u8]) -> [Series<'_>; 1] {
    [Series::new(frames, Shape::contiguous(Element::U8, frames.len(), 1)).unwrap()]
}

fn probability(model: &Model, frames: &[u8], path: &[usize]) -> f64 {
    let steps: f64 = path.windows(2).map(|step| model.transitions[[step[0], step[1]]]).product();
    let seen =
        frames.iter().zip(path).filter_map(|(&label, &state)| model.outputs.get([state, label.into()]));
    model.initial[path[0]] * steps * seen.product::<f64>()
}

fn all_paths(states: usize, length: usize) -> impl Iterator<Item = Vec<usize>> {
    (0..states.pow(length as u32))
        .map(move |code| (0..length).map(|t| code / states.pow(t as u32) % states).collect())
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn passes_equal_the_sum_over_all_paths(model in model(), frames in prop::collection::vec(0..=LABELS as u8, 1..6), piece_steps in 1..7_usize) {
        let m = model.initial.len();
        let (mut total, mut best, mut pairs) = (0.0, 0.0_f64, vec![0.0; m * m]);
        for path in all_paths(m, frames.len()) {
            let weight = probability(&model, &frames, &path);
            (total, best) = (total + weight, best.max(weight));
            path.windows(2).for_each(|step| pairs[step[0] * m + step[1]] += weight);
        }
        let (data, codebook, cancel) = (series(&frames), Codebook::new(&[0, 1, 2])?, Cancel::default());
        for (_, instruction_set) in InstructionSet::available() {
            let kernel = Kernel::new(instruction_set, m);
            let options = PlanOptions { lag: 1, piece_steps: Some(piece_steps), ..PlanOptions::default() };
            let plan = Plan::new(vec![frames.len()], &kernel, &options)?;
            let chain = Chain::new(kernel, model.transitions.view(), model.initial.view())?;
            let outputs = Discrete::new(kernel, model.outputs.view(), &codebook)?;
            let pass = Pass::new(&data, &plan, &chain, &outputs, &cancel)?;
            let statistics = pass.statistics(Goal::Expectation)?;
            let mut path = vec![0; frames.len()];
            let decoded = pass.viterbi(&mut [Sink::new(&mut path, Shape::contiguous(Element::U8, frames.len(), 1))?]);
            if total == 0.0 {
                prop_assert_eq!((statistics.log_likelihood, decoded), (f64::NEG_INFINITY, Err(Error::Impossible)));
                continue;
            }
            prop_assert!((statistics.log_likelihood - total.ln()).abs() < 1e-11);
            prop_assert!(statistics.transitions.iter().zip(&pairs).all(|(count, sum)| (count - sum / total).abs() < 1e-11));
            let path: Vec<usize> = path.into_iter().map(usize::from).collect();
            prop_assert!((probability(&model, &frames, &path) / best - 1.0).abs() < 1e-11);
        }
    }

    #[test]
    fn counts_equal_a_tally(frames in prop::collection::vec(0..=LABELS as u8, 0..200), lag in 1..9_usize) {
        let (data, codebook, cancel) = (series(&frames), Codebook::new(&[0, 1, 2])?, Cancel::default());
        let matrix = PairCounter { data: &data, codebook: &codebook, lag, every: 1, cancel: &cancel }.count(0..frames.len())?;
        for (from, to) in (0..LABELS).flat_map(|from| (0..LABELS).map(move |to| (from, to))) {
            let mut row = matrix.row_starts[from] as usize..matrix.row_starts[from + 1] as usize;
            let stored = row.find(|&entry| matrix.columns[entry] == to as i32).map_or(0.0, |entry| matrix.counts[entry]);
            let tally = frames.windows(lag + 1).filter(|pair| (pair[0], pair[lag]) == (from as u8, to as u8)).count();
            prop_assert_eq!(stored, tally as f64);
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
    assert_eq!(counter.count(0..100), Err(Error::Cancelled));
}
