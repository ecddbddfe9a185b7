//! What a pass over the data sums up.

use ndarray::{ArrayView1, ArrayView2};

#[derive(Debug, Clone, PartialEq)]
pub struct Statistics {
    pub log_likelihood: f64,
    /// Hidden transition counts, m × m by rows.
    pub transitions: Vec<f64>,
    /// Counts of the states in which sequences start.
    pub first_states: Vec<f64>,
    /// The sums of the output model, in its own layout.
    pub outputs: Vec<f64>,
}

impl Statistics {
    pub(super) fn zeros(states: usize, output_sums: usize) -> Self {
        Self {
            log_likelihood: 0.0,
            transitions: vec![0.0; states * states],
            first_states: vec![0.0; states],
            outputs: vec![0.0; output_sums],
        }
    }

    pub(super) fn plus(mut self, other: &Self) -> Self {
        self.log_likelihood += other.log_likelihood;
        for (sums, terms) in [
            (&mut self.transitions, &other.transitions),
            (&mut self.first_states, &other.first_states),
            (&mut self.outputs, &other.outputs),
        ] {
            sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
        }
        self
    }

    pub(super) fn projected(self, onto: ArrayView2<f64>) -> Self {
        // A short block sees few of the labels.
        let seen: Vec<_> = self.outputs.iter().enumerate().filter(|(_, sum)| **sum != 0.0).collect();
        let product = |row: ArrayView1<f64>| seen.iter().map(|&(index, sum)| row[index] * sum).sum();
        Self { outputs: onto.rows().into_iter().map(product).collect(), ..self }
    }

    pub(super) fn times(mut self, weight: f64) -> Self {
        self.log_likelihood *= weight;
        for sums in [&mut self.transitions, &mut self.first_states, &mut self.outputs] {
            sums.iter_mut().for_each(|sum| *sum *= weight);
        }
        self
    }
}
