//! The transfer matrix of a piece, M = Π Mₜ, which carries p forward and w backward across it.
//!
//! Following all m rows costs m times a vector. But a chain forgets: the product over a few dozen steps
//! mostly has rank one to rounding, and then so has M. Its column comes from the first steps and its row
//! from the last, and the middle is never read. The rank is checked, and a piece that does not forget is
//! multiplied out.

use std::f64::consts::LN_2;

use ndarray::{Array2, Axis};

use super::Pass;
use super::algebra::{Algebra, add};
use super::vector::{Aligned, Forward, Kernel, MOST_LANES, Rescaling};
use crate::data::Run;
use crate::error::Result;
use crate::outputs::Emitter;

/// Rows that agree this well, entry by entry, are one row to rounding.
const SAME_ROW: f64 = 1e-13;
const STEPS_BETWEEN_CHECKS: usize = 32;

/// ln M, up to a constant.
pub(super) enum Transfer {
    RankOne { column: Box<[f64]>, row: Box<[f64]> },
    Full(Box<Array2<f64>>),
}

impl Transfer {
    /// Sets `after` to ln pM, or to ln Mw if `reversed`, up to a constant.
    pub fn carry(&self, algebra: Algebra, reversed: bool, before: &[f64], after: &mut [f64]) {
        match self {
            Self::RankOne { column, row } => {
                let (near, far) = if reversed { (row, column) } else { (column, row) };
                let weight = algebra.dot(before, near);
                after.iter_mut().zip(far).for_each(|(after, log)| *after = log + weight);
            }
            Self::Full(matrix) => {
                let lines = matrix.lanes(Axis(usize::from(reversed)));
                after.iter_mut().zip(lines).for_each(|(after, line)| *after = algebra.dot(before, line));
            }
        }
    }
}

/// The logarithms of a product of the first steps of a run.
enum Product {
    /// Of all its steps.
    Whole(Array2<f64>),
    /// Of so many that it has rank one.
    Column(Vec<f64>),
}

impl Product {
    fn into_column(self) -> Vec<f64> {
        match self {
            Self::Whole(logs) => {
                logs.outer_iter().map(|row| Algebra::Best.total(row.iter().copied())).collect()
            }
            Self::Column(column) => column,
        }
    }
}

pub(super) struct Multiplier<'a> {
    pass: &'a Pass<'a>,
    algebra: Algebra,
    emitter: Box<dyn Emitter + 'a>,
    /// The rows of the products so far, by row and then lane, and the powers of two taken out of them.
    rows: Aligned,
    exponents: Vec<[i64; MOST_LANES]>,
    alphas: Aligned,
}

impl<'a> Multiplier<'a> {
    pub fn new(pass: &'a Pass<'a>, algebra: Algebra) -> Self {
        let kernel = pass.chain.kernel;
        Self {
            pass,
            algebra,
            emitter: pass.outputs.emitter(),
            rows: Aligned::zeros(kernel.states * kernel.step_size()),
            exponents: vec![[0; MOST_LANES]; kernel.states],
            alphas: Aligned::zeros(STEPS_BETWEEN_CHECKS * kernel.step_size()),
        }
    }

    /// For up to one run in each lane.
    pub fn transfers(&mut self, runs: &[Run]) -> Result<Vec<Transfer>> {
        let (chain, algebra) = (self.pass.chain, self.algebra);
        let heads = self.products(runs, false)?;
        // Read backward with Tᵀ, the steps multiply to the transpose of T diag(e) ⋯ T diag(e).
        let forgetful = runs.iter().zip(&heads).filter(|(_, head)| matches!(head, Product::Column(_)));
        let mut tails =
            self.products(&forgetful.map(|(run, _)| run.reversed()).collect::<Vec<_>>(), true)?.into_iter();
        let transfer = |head| match head {
            Product::Whole(logs) => Transfer::Full(Box::new(logs)),
            Product::Column(column) => {
                let (last, mut row) =
                    (tails.next().map(Product::into_column).unwrap_or_default(), column.clone());
                algebra.product_into(&last, chain.forward.logs.as_slice().unwrap_or_default(), &mut row);
                Transfer::RankOne { column: column.into(), row: row.into() }
            }
        };
        Ok(heads.into_iter().map(transfer).collect())
    }

    /// The first diag(e) only scales rows, so it comes last: a zero in it would look like underflow.
    fn products(&mut self, runs: &[Run], reversed: bool) -> Result<Vec<Product>> {
        let Kernel { states, matrices, .. } = self.pass.chain.kernel;
        let rests: Vec<Run> = runs.iter().map(|run| run.part(usize::from(!matrices)..run.len())).collect();
        let (on_vectors, mut first) = (self.vector_products(&rests, reversed)?, vec![0.0; states]);
        let complete = |((run, rest), product): ((&Run, Run), Option<Product>)| {
            let mut product = product.map_or_else(|| self.log_space_product(rest, reversed), Ok)?;
            if !matrices {
                self.pass.outputs.log_emissions(run.part(0..1), &mut first);
                Algebra::Best.normalise(&mut first);
            }
            match &mut product {
                Product::Whole(logs) => {
                    logs.outer_iter_mut().zip(&first).for_each(|(mut row, &log)| row += log)
                }
                Product::Column(column) => add(column, &first),
            }
            Ok(product)
        };
        runs.iter().zip(rests).zip(on_vectors).map(complete).collect()
    }

    /// T Π Mₜ for each run, or `None` where underflow may have mattered.
    fn vector_products(&mut self, runs: &[Run], reversed: bool) -> Result<Vec<Option<Product>>> {
        let (kernel, matrix) = (self.pass.chain.kernel, self.pass.chain.matrix(reversed));
        let (width, step_size) = (kernel.width, kernel.step_size());
        for (rows, row) in self.rows.chunks_exact_mut(step_size).zip(matrix.padded.chunks_exact(width)) {
            rows.chunks_exact_mut(width).for_each(|copy| copy.copy_from_slice(row));
        }
        self.exponents.fill([0; MOST_LANES]);
        let mut products: Vec<_> = runs.iter().map(|_| None).collect();
        let (mut pending, mut done, mut parts): (Vec<usize>, _, _) = ((0..runs.len()).collect(), 0, vec![]);
        loop {
            pending.retain(|&lane| {
                products[lane] = self.finished_product(lane, done, runs[lane].len());
                products[lane].is_none()
            });
            let Some(shortest) = pending.iter().map(|&lane| runs[lane].len()).min() else {
                return Ok(products);
            };
            self.pass.cancel.check()?;
            let steps = STEPS_BETWEEN_CHECKS.min(shortest - done);
            parts.clear();
            parts.extend(runs.iter().map(|run| run.part(done..done + steps)));
            done += steps;
            self.emitter.start_group(steps);
            self.emitter.load(&parts, 0..steps, &mut [0.0; MOST_LANES]);
            let (offsets, emissions) = self.emitter.emissions();
            let mut rescalings = [Rescaling::default(); MOST_LANES];
            for (row, (predicted, exponents)) in
                self.rows.chunks_exact_mut(step_size).zip(&mut self.exponents).enumerate()
            {
                let arguments = Forward {
                    algebra: self.algebra,
                    reversed,
                    transitions: &matrix.padded,
                    offsets: &offsets[..steps * kernel.lanes],
                    emissions,
                    predicted,
                    alphas: &mut self.alphas[..steps * step_size],
                    rescalings: &mut rescalings,
                    upcoming: [2 * row, 2 * row + 1].map(|lane| runs[lane % runs.len()].lookahead(done)),
                };
                // SAFETY: an emitter's offsets start whole rows.
                unsafe { kernel.forward(arguments) };
                exponents
                    .iter_mut()
                    .zip(rescalings)
                    .for_each(|(exponent, rescaling)| *exponent += rescaling.exponent());
                pending.retain(|&lane| rescalings[lane].is_trusted());
            }
        }
    }

    /// A lane's product, if it is whole or has rank one after `done` of its `steps`.
    fn finished_product(&self, lane: usize, done: usize, steps: usize) -> Option<Product> {
        let Kernel { states, width, lanes, .. } = self.pass.chain.kernel;
        let row = |index: usize| &self.rows[(index * lanes + lane) * width..][..states];
        let is_multiple = |index: usize| {
            let ratio = row(index)[0] / row(0)[0];
            row(0).iter().zip(row(index)).all(|(a, b)| (a * ratio - b).abs() <= SAME_ROW * b)
        };
        if done < steps && (done == 0 || !(1..states).all(is_multiple)) {
            return None;
        }
        let highest = self.exponents.iter().map(|exponents| exponents[lane]).max().unwrap_or(0);
        let entry =
            |(i, j): (usize, usize)| row(i)[j].ln() + (self.exponents[i][lane] - highest) as f64 * LN_2;
        Some(if done == steps {
            Product::Whole(Array2::from_shape_fn((states, states), entry))
        } else {
            Product::Column((0..states).map(|i| entry((i, 0))).collect())
        })
    }

    fn log_space_product(&self, run: Run, reversed: bool) -> Result<Product> {
        let (chain, algebra, states) = (self.pass.chain, self.algebra, self.pass.chain.states());
        let matrix = chain.matrix(reversed);
        let mut rows: Vec<Vec<f64>> = matrix.logs.rows().into_iter().map(|row| row.to_vec()).collect();
        let (mut scales, mut next) = (vec![0.0; states], vec![0.0; states]);
        let size = chain.kernel.cells();
        let (mut span, mut logs) = (vec![0.0; STEPS_BETWEEN_CHECKS * size], vec![0.0; states * states]);
        for step in 0..run.len() {
            if step % STEPS_BETWEEN_CHECKS == 0 {
                self.pass.cancel.check()?;
                let part = run.part(step..step + STEPS_BETWEEN_CHECKS);
                self.pass.outputs.log_emissions(part, &mut span[..part.len() * size]);
            }
            let cells = &mut span[step % STEPS_BETWEEN_CHECKS * size..][..size];
            Algebra::Best.normalise(cells);
            chain.log_step(cells, Some(matrix), &mut logs);
            if reversed && chain.kernel.matrices {
                (0..states).for_each(|i| (0..i).for_each(|j| logs.swap(i * states + j, j * states + i)));
            }
            for (row, scale) in rows.iter_mut().zip(&mut scales) {
                algebra.product_into(row, &logs, &mut next);
                std::mem::swap(row, &mut next);
                *scale += Algebra::Best.normalise(row);
            }
            Algebra::Best.normalise(&mut scales);
            let mut possible =
                rows.iter().zip(&scales).filter(|(_, scale)| scale.is_finite()).map(|(row, _)| row);
            let first = possible.next().map_or(&[][..], Vec::as_slice);
            let is_same =
                |row: &Vec<f64>| first.iter().zip(row).all(|(a, b)| a == b || (a - b).abs() <= SAME_ROW);
            if step + 1 < run.len() && possible.all(is_same) {
                return Ok(Product::Column(scales));
            }
        }
        Ok(Product::Whole(Array2::from_shape_fn((states, states), |(i, j)| rows[i][j] + scales[i])))
    }
}
