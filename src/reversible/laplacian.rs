//! Newton steps: the potentials δ with Σⱼ wᵢⱼ(δᵢ − δⱼ) = −Σⱼ flowᵢⱼ at every node.

use ndarray::Array2;
use rayon::prelude::*;

use crate::cancel::Cancel;
use crate::disjoint_sets::DisjointSets;
use crate::error::Result;

/// Solves a dense system from the upper triangles. The last node of each connected set stays at zero.
///
/// Flows stay on their edges, so a weak link keeps its precision beside strong ones.
pub(super) fn eliminate(mut weights: Array2<f64>, mut flows: Array2<f64>) -> Vec<f64> {
    let n = weights.nrows();
    let mut degrees = vec![0.0; n];
    for k in 0..n {
        degrees[k] = (k + 1..n).map(|j| weights[[k, j]]).sum();
        if degrees[k] == 0.0 {
            continue;
        }
        for i in k + 1..n {
            let (share, flow) = (weights[[k, i]] / degrees[k], flows[[k, i]] / degrees[k]);
            if share == 0.0 && flow == 0.0 {
                continue;
            }
            for j in i + 1..n {
                weights[[i, j]] += share * weights[[k, j]];
                flows[[i, j]] += share * flows[[k, j]] - flow * weights[[k, j]];
            }
        }
    }
    let mut step = vec![0.0; n];
    for k in (0..n).rev().filter(|&k| degrees[k] > 0.0) {
        step[k] = (k + 1..n).map(|j| weights[[k, j]] * step[j] - flows[[k, j]]).sum::<f64>() / degrees[k];
    }
    step
}

#[derive(Clone, Copy)]
pub(super) struct Edge {
    pub low: usize,
    pub high: usize,
    pub weight: f64,
    pub flow: f64,
}

/// Solves the system of a connected graph, exactly if it is small and else by conjugate gradients.
pub(super) fn solve(nodes: usize, edges: &[Edge], cancel: &Cancel) -> Result<Vec<f64>> {
    const LARGEST_DENSE: usize = 256;
    const ITERATIONS_WITHOUT_TREE: usize = 150;
    if nodes <= LARGEST_DENSE {
        let (mut weights, mut flows) = (Array2::zeros((nodes, nodes)), Array2::zeros((nodes, nodes)));
        for edge in edges {
            (weights[[edge.low, edge.high]], flows[[edge.low, edge.high]]) = (edge.weight, edge.flow);
        }
        return Ok(eliminate(weights, flows));
    }
    let diagonal = Preconditioner::new(nodes, edges, &[]);
    if let (step, true) = conjugate_gradients(edges, &diagonal, ITERATIONS_WITHOUT_TREE, cancel)? {
        return Ok(step);
    }
    let tree = Preconditioner::new(nodes, edges, &heaviest_tree(nodes, edges));
    Ok(conjugate_gradients(edges, &tree, 10 * nodes, cancel)?.0)
}

fn conjugate_gradients(
    edges: &[Edge],
    preconditioner: &Preconditioner,
    most_iterations: usize,
    cancel: &Cancel,
) -> Result<(Vec<f64>, bool)> {
    let nodes = preconditioner.pivots.len();
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let mut residual = vec![0.0; nodes];
    scatter(edges, &mut residual, |edge| -edge.flow);
    let mut step = vec![0.0; nodes];
    let mut direction = preconditioner.apply(&residual);
    let mut energy = dot(&residual, &direction);
    let enough = 1e-16 * energy;
    let mut image = vec![0.0; nodes];
    for _ in 0..most_iterations {
        cancel.check()?;
        scatter(edges, &mut image, |edge| edge.weight * (direction[edge.low] - direction[edge.high]));
        let curvature = dot(&direction, &image);
        if energy <= enough || curvature <= 0.0 {
            return Ok((step, true));
        }
        for node in 0..nodes {
            step[node] += energy / curvature * direction[node];
            residual[node] -= energy / curvature * image[node];
        }
        let smoothed = preconditioner.apply(&residual);
        let previous = std::mem::replace(&mut energy, dot(&residual, &smoothed));
        direction.iter_mut().zip(smoothed).for_each(|(d, s)| *d = s + energy / previous * *d);
    }
    Ok((step, false))
}

/// Sets `net` to the net outflow of each node.
fn scatter(edges: &[Edge], net: &mut [f64], flow: impl Fn(&Edge) -> f64) {
    net.fill(0.0);
    for edge in edges {
        let flow = flow(edge);
        net[edge.low] += flow;
        net[edge.high] -= flow;
    }
}

/// The Laplacian's diagonal with the edges of a tree, factorised. It is exact on a chain.
struct Preconditioner {
    /// (child, parent, weight), leaves first.
    links: Vec<(usize, usize, f64)>,
    pivots: Vec<f64>,
    /// The node held at zero, which makes the system definite.
    root: usize,
}

impl Preconditioner {
    fn new(nodes: usize, edges: &[Edge], tree: &[usize]) -> Self {
        let mut in_tree = vec![false; edges.len()];
        tree.iter().for_each(|&index| in_tree[index] = true);
        let (mut pivots, mut degrees) = (vec![0.0; nodes], vec![0.0; nodes]);
        let mut neighbours = vec![vec![]; nodes];
        for (edge, in_tree) in edges.iter().zip(in_tree) {
            for (node, other) in [(edge.low, edge.high), (edge.high, edge.low)] {
                degrees[node] += edge.weight;
                if in_tree {
                    neighbours[node].push((other, edge.weight))
                } else {
                    pivots[node] += edge.weight
                }
            }
        }
        let root = (0..nodes).max_by(|&a, &b| f64::total_cmp(&degrees[a], &degrees[b])).unwrap_or(0);
        let (mut links, mut pending) = (vec![], vec![(root, root)]);
        while let Some((node, parent)) = pending.pop() {
            for &(child, weight) in neighbours[node].iter().filter(|(child, _)| *child != parent) {
                links.push((child, node, weight));
                pending.push((child, node));
            }
        }
        links.reverse();
        for &(child, parent, weight) in &links {
            pivots[parent] += weight * pivots[child] / (weight + pivots[child]);
            pivots[child] += weight;
        }
        Self { links, pivots, root }
    }

    fn apply(&self, residual: &[f64]) -> Vec<f64> {
        let mut solution = residual.to_vec();
        for &(child, parent, weight) in &self.links {
            solution[parent] += weight / self.pivots[child] * solution[child];
        }
        solution.iter_mut().zip(&self.pivots).for_each(|(value, pivot)| *value /= pivot);
        solution[self.root] = 0.0;
        for &(child, parent, weight) in self.links.iter().rev() {
            solution[child] += weight / self.pivots[child] * solution[parent];
        }
        solution
    }
}

/// The indices of the edges of a maximum spanning tree (Kruskal).
fn heaviest_tree(nodes: usize, edges: &[Edge]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..edges.len()).collect();
    order.par_sort_by(|&a, &b| edges[b].weight.total_cmp(&edges[a].weight));
    let mut sets = DisjointSets::new(nodes);
    order.retain(|&index| sets.join(edges[index].low, edges[index].high));
    order
}
