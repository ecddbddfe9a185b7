//! Plain twins of the kernel, on one sequence that is given as a matrix for each frame.

use ndarray::{Array1, Array2, Array3, Axis, s};

pub struct Expected {
    pub log_likelihood: f64,
    /// The posterior of each frame's pair of states.
    pub pairs: Array3<f64>,
    /// The logarithm of the best path's probability.
    pub best: f64,
}

pub fn by_enumeration(initial: &Array1<f64>, steps: &[Array2<f64>]) -> Expected {
    let (m, frames) = (initial.len(), steps.len());
    let (mut total, mut best, mut pairs) = (0.0, 0.0_f64, Array3::zeros((frames, m, m)));
    for code in 0..m.pow(frames as u32 + 1) {
        let state = |edge: usize| code / m.pow(edge as u32) % m;
        let weight =
            (0..frames).fold(initial[state(0)], |weight, t| weight * steps[t][[state(t), state(t + 1)]]);
        (total, best) = (total + weight, best.max(weight));
        (0..frames).for_each(|t| pairs[[t, state(t), state(t + 1)]] += weight);
    }
    Expected { log_likelihood: total.ln(), pairs: pairs / total, best: best.ln() }
}

/// It rescales at every frame.
pub fn by_recursion(initial: &Array1<f64>, steps: &[Array2<f64>]) -> Expected {
    let (m, frames) = (initial.len(), steps.len());
    let (mut before, mut scores, mut log_likelihood) = (vec![initial.clone()], initial.mapv(f64::ln), 0.0);
    let largest = |a: &f64, b: &f64| a.max(*b);
    for (frame, step) in steps.iter().enumerate() {
        let after = before[frame].dot(step);
        log_likelihood += after.sum().ln();
        before.push(&after / after.sum());
        scores =
            (step.mapv(f64::ln) + scores.insert_axis(Axis(1))).fold_axis(Axis(0), f64::NEG_INFINITY, largest);
    }
    let (mut future, mut pairs) = (Array1::ones(m), Array3::zeros((frames, m, m)));
    for (frame, step) in steps.iter().enumerate().rev() {
        let joint = step * &future * before[frame].view().insert_axis(Axis(1));
        pairs.slice_mut(s![frame, .., ..]).assign(&(&joint / joint.sum()));
        future = step.dot(&future);
        future /= future.sum();
    }
    Expected { log_likelihood, pairs, best: scores.fold(f64::NEG_INFINITY, |a, &b| a.max(b)) }
}
