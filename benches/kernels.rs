//! `cargo bench`: the kernels alone, on random labels. Throughput is in frames.

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use ndarray::{Array1, Array2, Array3, Axis, array};
use pmmhmm::cancel::Cancel;
use pmmhmm::counts::PairCounter;
use pmmhmm::data::{Codebook, Element, Series, Shape, Sink};
use pmmhmm::inference::{Chain, Goal, InstructionSet, Kernel, Pass, Plan, PlanOptions};
use pmmhmm::outputs::{Discrete, Gaussian, Outputs, Steps};
use pmmhmm::reversible::reversible_dense;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

const FRAMES: usize = 1 << 20;
const LABELS: usize = 100;

fn stochastic(rows: usize, columns: usize, rng: &mut Xoshiro256PlusPlus) -> Array2<f64> {
    let weights = Array2::from_shape_simple_fn((rows, columns), || rng.random::<f64>().powi(4) + 1e-6);
    &weights / &weights.sum_axis(Axis(1)).insert_axis(Axis(1))
}

fn kernels(criterion: &mut Criterion) {
    let rng = &mut Xoshiro256PlusPlus::seed_from_u64(0);
    let frames: Vec<u8> = (0..FRAMES).map(|_| rng.random_range(0..LABELS as u8)).collect();
    let shape = Shape::contiguous(Element::U8, FRAMES, 1);
    let (data, cancel) = ([Series::new(&frames, shape).unwrap()], Cancel::default());
    let codebook = Codebook::new(&(0..LABELS as i64).collect::<Vec<_>>()).unwrap();
    let mut group = criterion.benchmark_group("passes");
    group.throughput(Throughput::Elements(FRAMES as u64)).sample_size(10);
    for (states, lag) in [(2, 10), (3, 1), (3, 35), (6, 5), (16, 10)] {
        let (transitions, initial) =
            (stochastic(states, states, rng), Array1::from_elem(states, 1.0 / states as f64));
        let probabilities = stochastic(states, LABELS, rng);
        let matrices = Array3::from_shape_fn((LABELS + 1, states, states), |(label, from, to)| {
            probabilities.get([from, label]).unwrap_or(&1.0) * transitions[[from, to]]
        });
        let shown = Array3::zeros(matrices.dim());
        let means = Array2::from_shape_fn((states, 1), |(state, _)| (state * LABELS / states) as f64);
        let (whitening, bounds) = (Array3::from_elem((states, 1, 1), 0.1), array![[-1e3, 1e3]]);
        for (rank, (name, instruction_set)) in InstructionSet::available().into_iter().enumerate() {
            let kernel = Kernel::new(instruction_set, states);
            let plan =
                Plan::new(vec![FRAMES], &kernel, &PlanOptions { lag, ..PlanOptions::default() }).unwrap();
            let chain = Chain::new(kernel, transitions.view(), initial.view()).unwrap();
            let discrete = Discrete::new(kernel, probabilities.view(), &codebook).unwrap();
            let gaussian = Gaussian::new(kernel, means.view(), whitening.view(), bounds.view()).unwrap();
            let with_matrices = kernel.with_matrices().unwrap();
            let still = Chain::still(with_matrices, initial.view()).unwrap();
            let steps = Steps::new(with_matrices, matrices.view(), shown.view(), &codebook).unwrap();
            let models: [(_, _, &dyn Outputs); 3] =
                [("discrete", &chain, &discrete), ("gaussian", &chain, &gaussian), ("steps", &still, &steps)];
            for (kind, chain, outputs) in models {
                let pass = Pass::new(&data, &plan, chain, outputs, &cancel).unwrap();
                let case = format!("{kind}/m={states}/lag={lag}");
                group.bench_function(format!("e-step/{case}/{name}"), |b| {
                    b.iter(|| pass.statistics(Goal::Expectation))
                });
                if rank == 0 {
                    let mut path = vec![0; FRAMES];
                    let sinks = &mut [Sink::new(&mut path, shape).unwrap()];
                    group.bench_function(format!("viterbi/{case}"), |b| b.iter(|| pass.viterbi(sinks)));
                }
            }
        }
    }
    let counter = PairCounter { data: &data, codebook: &codebook, lag: 10, every: 1, cancel: &cancel };
    group.bench_function("counts", |b| b.iter(|| counter.count(&[0, FRAMES])));
    group.finish();
    let (counts, first_states) = (stochastic(16, 16, rng), Array1::zeros(16));
    criterion.bench_function("reversible/m=16", |b| {
        b.iter(|| reversible_dense(counts.view(), first_states.view()))
    });
}

criterion_group! {
    name = benches;
    config = Criterion::default()
        .warm_up_time(std::time::Duration::from_millis(200))
        .measurement_time(std::time::Duration::from_secs(1));
    targets = kernels
}
criterion_main!(benches);
