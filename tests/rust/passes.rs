//! Every kind of outputs against the plain twins, on every instruction set.

use std::f64::consts::TAU;

use ndarray::{Array1, Array2, Array3, Axis, array, s};
use pmmhmm::cancel::Cancel;
use pmmhmm::data::{Codebook, Element, Shape, Sink};
use pmmhmm::error::Error;
use pmmhmm::inference::{Chain, Goal, InstructionSet, Kernel, Pass, Plan, PlanOptions};
use pmmhmm::outputs::{Discrete, Gaussian, Outputs, Steps, family};
use proptest::prelude::*;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::plain::{Expected, by_enumeration, by_recursion};
use crate::{seeded, series};

/// Frames run from 0 to this, which as a label is unknown and so is missing.
const LABELS: usize = 3;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Kind {
    Discrete,
    Gaussian,
    VonMises,
    Steps,
}

const KINDS: [Kind; 4] = [Kind::Discrete, Kind::Gaussian, Kind::VonMises, Kind::Steps];

struct Model {
    kind: Kind,
    transitions: Array2<f64>,
    initial: Array1<f64>,
    /// A row for each state, from which each kind takes its parameters.
    table: Array2<f64>,
    matrices: Array3<f64>,
    shown: Array3<u8>,
}

impl Model {
    /// A share of the probabilities are `rare`: exact zeros, or tiny.
    fn random(kind: Kind, m: usize, rare: f64, rng: &mut Xoshiro256PlusPlus) -> Self {
        let mut stochastic = |rows: usize, columns: usize| {
            let mut matrix = Array2::from_shape_simple_fn((rows, columns), || match rng.random_bool(rare) {
                true => [0.0, 1e-30][rng.random_range(0..2)],
                false => rng.random_range(0.01..1.0),
            });
            (0..rows).for_each(|row| matrix[[row, row % columns]] += 0.1);
            &matrix / &matrix.sum_axis(Axis(1)).insert_axis(Axis(1))
        };
        let shape = (LABELS + 1, m, m);
        Self {
            kind,
            transitions: stochastic(m, m),
            initial: stochastic(1, m).remove_axis(Axis(0)),
            table: stochastic(m, LABELS),
            matrices: stochastic(LABELS + 1, m * m).into_shape_with_order(shape).unwrap(),
            shown: Array3::from_shape_fn(shape, |(_, from, _)| from as u8),
        }
    }

    fn parts<'a>(
        &'a self,
        kernel: Kernel,
        codebook: &'a Codebook,
    ) -> Result<(Kernel, Chain, Box<dyn Outputs + 'a>), Error> {
        if self.kind == Kind::Steps {
            let kernel = kernel.with_matrices()?;
            let steps = Steps::new(kernel, self.matrices.view(), self.shown.view(), codebook)?;
            return Ok((kernel, Chain::still(kernel, self.initial.view())?, Box::new(steps)));
        }
        let outputs: Box<dyn Outputs> = match self.kind {
            Kind::Gaussian => {
                let whitening = (self.table.slice(s![.., 1..2]).to_owned() + 1.0).insert_axis(Axis(2));
                Box::new(Gaussian::new(
                    kernel,
                    self.table.slice(s![.., ..1]),
                    whitening.view(),
                    array![[-9.0, 9.0]].view(),
                )?)
            }
            Kind::VonMises => family("von_mises", kernel, self.table.view(), &[1.0])?,
            _ => Box::new(Discrete::new(kernel, self.table.view(), codebook)?),
        };
        Ok((kernel, Chain::new(kernel, self.transitions.view(), self.initial.view())?, outputs))
    }

    /// A frame's density in a state, and what it adds to that state's sums.
    fn density_and_terms(&self, frame: u8, state: usize) -> (f64, [f64; 3]) {
        let (row, x) = (self.table.row(state), f64::from(frame));
        let (deviation, precision) = (x - row[0], row[1] + 1.0);
        match self.kind {
            Kind::Gaussian => {
                let density = precision / TAU.sqrt() * (-0.5 * (deviation * precision).powi(2)).exp();
                (density, [1.0, deviation, deviation * deviation])
            }
            Kind::VonMises => ((row[0] * x.cos() + row[1] * x.sin() + row[2]).exp(), [1.0, x.cos(), x.sin()]),
            _ => (
                *row.get(usize::from(frame)).unwrap_or(&1.0),
                [0, 1, 2].map(|label| f64::from(label == frame)),
            ),
        }
    }

    fn steps(&self, frames: &[u8]) -> Vec<Array2<f64>> {
        let m = self.initial.len();
        let entry = |t: usize, from: usize, to: usize| match self.kind {
            Kind::Steps => self.matrices[[frames[t].into(), from, to]],
            // No transition follows the last frame.
            _ if t + 1 == frames.len() => self.density_and_terms(frames[t], from).0 * f64::from(from == to),
            _ => self.density_and_terms(frames[t], from).0 * self.transitions[[from, to]],
        };
        (0..frames.len()).map(|t| Array2::from_shape_fn((m, m), |(from, to)| entry(t, from, to))).collect()
    }

    fn output_sums(&self, frames: &[u8], pairs: &Array3<f64>) -> Vec<f64> {
        let m = self.initial.len();
        let mut sums = vec![0.0; if self.kind == Kind::Steps { self.matrices.len() } else { 3 * m }];
        for ((t, from, to), weight) in pairs.indexed_iter() {
            if self.kind == Kind::Steps {
                sums[(usize::from(frames[t]) * m + from) * m + to] += weight;
            } else {
                let terms = self.density_and_terms(frames[t], from).1;
                sums[3 * from..].iter_mut().zip(terms).for_each(|(sum, term)| *sum += weight * term);
            }
        }
        sums
    }
}

fn assert_close<'a>(found: &[f64], wanted: impl IntoIterator<Item = &'a f64>, what: &str) {
    let wanted: Vec<f64> = wanted.into_iter().copied().collect();
    let agree = found.iter().zip(&wanted).all(|(a, b)| (a - b).abs() <= 1e-11 * (1.0 + b.abs()));
    assert!(agree && found.len() == wanted.len(), "{what}: {found:?} against {wanted:?}");
}

fn check(
    model: &Model,
    frames: &[u8],
    piece_steps: usize,
    twin: fn(&Array1<f64>, &[Array2<f64>]) -> Expected,
) -> Result<(), Error> {
    let (m, steps) = (model.initial.len(), model.steps(frames));
    let Expected { log_likelihood, pairs, best } = twin(&model.initial, &steps);
    let (data, codebook, cancel) = (series(frames), Codebook::new(&[0, 1, 2])?, Cancel::default());
    for (_, instruction_set) in InstructionSet::available() {
        let (kernel, chain, outputs) = model.parts(Kernel::new(instruction_set, m), &codebook)?;
        let options = PlanOptions { lag: 1, piece_steps: Some(piece_steps), ..PlanOptions::default() };
        let plan = Plan::new(vec![frames.len()], &kernel, &options)?;
        let pass = Pass::new(&data, &plan, &chain, &*outputs, &cancel)?;
        let statistics = pass.statistics(Goal::Expectation)?;
        let (mut path, mut bytes) = (vec![0; frames.len()], vec![0; frames.len() * m * 8]);
        let decoded =
            pass.viterbi(&mut [Sink::new(&mut path, Shape::contiguous(Element::U8, frames.len(), 1))?]);
        if log_likelihood == f64::NEG_INFINITY {
            assert_eq!((statistics.log_likelihood, decoded), (log_likelihood, Err(Error::Impossible)));
            continue;
        }
        let moves = frames.len() - usize::from(model.kind != Kind::Steps);
        assert_close(&[statistics.log_likelihood], &[log_likelihood], "log-likelihood");
        assert_close(
            &statistics.transitions,
            &pairs.slice(s![..moves, .., ..]).sum_axis(Axis(0)),
            "transitions",
        );
        assert_close(&statistics.first_states, &pairs.slice(s![0, .., ..]).sum_axis(Axis(1)), "first states");
        assert_close(&statistics.outputs, &model.output_sums(frames, &pairs), "outputs");

        pass.posteriors(&mut [Sink::new(&mut bytes, Shape::contiguous(Element::F64, frames.len(), m))?])?;
        let posteriors: Vec<f64> = bytes.as_chunks().0.iter().copied().map(f64::from_ne_bytes).collect();
        assert_close(&posteriors, &pairs.sum_axis(Axis(2)), "posteriors");

        let step = |t: usize| {
            let row = steps[t].row(path[t].into());
            path.get(t + 1).map_or(row.fold(0.0, |a, &b| b.max(a)), |&to| row[usize::from(to)]).ln()
        };
        let score = model.initial[usize::from(path[0])].ln() + (0..frames.len()).map(step).sum::<f64>();
        assert_close(&[score], &[best], "the best path");
    }
    Ok(())
}

proptest! {
    #![proptest_config(seeded(160))]

    #[test]
    fn passes_equal_the_sum_over_all_paths(kind in prop::sample::select(&KINDS), m in 1..=9_usize, seed: u64, frames in prop::collection::vec(0..=LABELS as u8, 1..5), piece_steps in 1..6_usize) {
        let model = Model::random(kind, m, 0.25, &mut Xoshiro256PlusPlus::seed_from_u64(seed));
        check(&model, &frames, piece_steps, by_enumeration)?;
    }
}

/// Their probability is far below the least double, and with few states and labels they take two frames a step.
#[test]
fn long_sequences_cross_rescalings_and_cuts() -> Result<(), Error> {
    let rng = &mut Xoshiro256PlusPlus::seed_from_u64(0);
    for (kind, m) in KINDS.into_iter().flat_map(|kind| [2, 3, 4, 6, 13].map(|m| (kind, m))) {
        let frames: Vec<u8> =
            (0..if m <= 4 { 2_300 } else { 300 }).map(|_| rng.random_range(0..=LABELS as u8)).collect();
        check(&Model::random(kind, m, 0.0, rng), &frames, 270, by_recursion)?;
    }
    Ok(())
}
