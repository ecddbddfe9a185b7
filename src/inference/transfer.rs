//! The transfer matrix of a piece, M = Π Mₜ, which carries p forward and w backward across it.
//!
//! Following all m rows costs m times a vector. But a chain forgets: the product over a few dozen steps
//! mostly has rank one to rounding, and then so has M. Its column comes from the first steps and its row
//! from the last, and the middle is never read. The rank is checked, and a piece that does not forget is
//! multiplied out.

use std::f64::consts::LN_2;

use ndarray::{Array2, ArrayView2, Axis};

use super::Pass;
use super::algebra::Algebra;
use super::lockstep::intervals;
use super::vector::{Aligned, Forward, Kernel, MOST_LANES, Rescaling};
use crate::data::Run;
use crate::error::Result;
use crate::outputs::Emitter;

/// Rows that agree this well, entry by entry, are one row to rounding.
const SAME_ROW: f64 = 1e-13;
const STEPS_BETWEEN_CHECKS: usize = 32;

/// ln M, up to a constant.
pub(super) enum Transfer {
    RankOne { column: Vec<f64>, row: Vec<f64> },
    Full(Array2<f64>),
}

impl Transfer {
    /// ln pM, up to a constant.
    pub fn forward(&self, algebra: Algebra, entry: &[f64]) -> Vec<f64> {
        match self {
            Self::RankOne { column, row } => through_rank_one(algebra, entry, column, row),
            Self::Full(matrix) => algebra.product(entry, matrix.view()),
        }
    }

    /// ln Mw, up to a constant.
    pub fn backward(&self, algebra: Algebra, exit: &[f64]) -> Vec<f64> {
        match self {
            Self::RankOne { column, row } => through_rank_one(algebra, exit, row, column),
            Self::Full(matrix) => algebra.product(exit, matrix.t()),
        }
    }
}

fn through_rank_one(algebra: Algebra, vector: &[f64], near: &[f64], far: &[f64]) -> Vec<f64> {
    let weight = algebra.dot(vector, near);
    far.iter().map(|log| log + weight).collect()
}

/// A product of the first steps of a run.
struct Product {
    logs: Array2<f64>,
    /// Whether it has all steps. If not, it has rank one.
    whole: bool,
}

pub(super) struct Multiplier<'a> {
    pass: &'a Pass<'a>,
    algebra: Algebra,
    emitter: Box<dyn Emitter + 'a>,
    rows: Aligned,
    alphas: Aligned,
    offsets: Vec<u32>,
}

impl<'a> Multiplier<'a> {
    pub fn new(pass: &'a Pass<'a>, algebra: Algebra) -> Self {
        let Kernel { states, width, lanes, .. } = pass.chain.kernel;
        let rows = Aligned::zeros(states.next_multiple_of(lanes) * width);
        Self {
            pass,
            algebra,
            emitter: pass.outputs.emitter(),
            rows,
            alphas: Aligned::zeros(STEPS_BETWEEN_CHECKS * lanes * width),
            offsets: vec![],
        }
    }

    /// The side that is not wanted, at a sequence's start or end, may be left flat.
    pub fn transfer(&mut self, run: Run, wants_column: bool, wants_row: bool) -> Result<Transfer> {
        let (chain, algebra) = (self.pass.chain, self.algebra);
        let row_sums = |logs: ArrayView2<f64>| {
            logs.rows().into_iter().map(|row| algebra.total(row.iter().copied())).collect()
        };
        let (mut column, mut row): (Vec<f64>, Vec<f64>) =
            (vec![0.0; chain.states()], vec![0.0; chain.states()]);
        if wants_column {
            let head = self.product(run, false, true)?;
            if head.whole {
                return Ok(Transfer::Full(head.logs));
            }
            column = row_sums(head.logs.view());
        }
        if wants_row {
            // Read backward with Tᵀ, the steps multiply to the transpose of T diag(e) ⋯ T diag(e).
            let tail = self.product(run.reversed(), true, true)?;
            if tail.whole {
                return Ok(Transfer::Full(self.product(run, false, false)?.logs));
            }
            row = algebra.product(&row_sums(tail.logs.view()), chain.forward.logs.view());
        }
        Ok(Transfer::RankOne { column, row })
    }

    /// The first diag(e) only scales rows, so it comes last: a zero in it would look like underflow.
    fn product(&mut self, run: Run, reversed: bool, may_stop: bool) -> Result<Product> {
        let Kernel { states, matrices, .. } = self.pass.chain.kernel;
        let rest = run.part(usize::from(!matrices)..run.len());
        let mut product = match self.vector_product(rest, reversed, may_stop)? {
            Some(product) => product,
            None => self.log_space_product(rest, reversed, may_stop)?,
        };
        if matrices {
            return Ok(product);
        }
        let mut first = vec![0.0; states];
        self.pass.outputs.log_emissions(run.part(0..1), &mut first);
        product.logs.axis_iter_mut(Axis(0)).zip(first).for_each(|(mut row, emission)| row += emission);
        Ok(product)
    }

    /// T Π Mₜ with the rows in the lanes, or `None` if underflow may have mattered.
    fn vector_product(&mut self, run: Run, reversed: bool, may_stop: bool) -> Result<Option<Product>> {
        let matrix = if reversed { &self.pass.chain.backward } else { &self.pass.chain.forward };
        let kernel = self.pass.chain.kernel;
        let Kernel { states, width, lanes, .. } = kernel;
        self.rows[..states * width].copy_from_slice(&matrix.padded);
        let mut exponents = vec![0_i64; states];
        let mut whole = true;
        for span in intervals(0..run.len(), STEPS_BETWEEN_CHECKS) {
            self.pass.cancel.check()?;
            // The span is dealt over the lanes, so that no emission is computed twice.
            let share = STEPS_BETWEEN_CHECKS / lanes;
            let parts: Vec<Run> = intervals(span.clone(), share).map(|steps| run.part(steps)).collect();
            self.emitter.start_group(share);
            self.emitter.load(&parts, 0..share, &mut [0.0; MOST_LANES]);
            let (offsets, emissions) = self.emitter.emissions();
            self.offsets.resize(span.len() * lanes, 0);
            let in_order = (0..lanes).flat_map(|lane| offsets[lane..].iter().step_by(lanes));
            self.offsets.chunks_exact_mut(lanes).zip(in_order).for_each(|(all, &offset)| all.fill(offset));
            let mut rescalings = [Rescaling::default(); MOST_LANES];
            for (predicted, exponents) in
                self.rows.chunks_exact_mut(lanes * width).zip(exponents.chunks_mut(lanes))
            {
                let arguments = Forward {
                    algebra: self.algebra,
                    reversed,
                    transitions: &matrix.padded,
                    offsets: &self.offsets,
                    emissions,
                    predicted,
                    alphas: &mut self.alphas[..self.offsets.len() * width],
                    rescalings: &mut rescalings,
                    upcoming: [run.lookahead(span.end); 2],
                };
                // SAFETY: the offsets are an emitter's, which start whole rows.
                unsafe { kernel.forward(arguments) };
                for (exponent, rescaling) in exponents.iter_mut().zip(rescalings) {
                    if !rescaling.is_trusted() {
                        return Ok(None);
                    }
                    *exponent += rescaling.exponent();
                }
            }
            let first = &self.rows[..states];
            let is_multiple = |row: &[f64]| {
                let ratio = row[0] / first[0];
                first.iter().zip(row).all(|(a, b)| (a * ratio - b).abs() <= SAME_ROW * b)
            };
            if may_stop && span.end < run.len() && self.rows.chunks_exact(width).take(states).all(is_multiple)
            {
                whole = false;
                break;
            }
        }
        let highest = exponents.iter().copied().max().unwrap_or(0);
        let entry =
            |(i, j): (usize, usize)| self.rows[i * width + j].ln() + (exponents[i] - highest) as f64 * LN_2;
        Ok(Some(Product { logs: Array2::from_shape_fn((states, states), entry), whole }))
    }

    fn log_space_product(&self, run: Run, reversed: bool, may_stop: bool) -> Result<Product> {
        let (chain, algebra, states) = (self.pass.chain, self.algebra, self.pass.chain.states());
        let matrix = if reversed { &chain.backward } else { &chain.forward };
        let mut rows: Vec<Vec<f64>> = matrix.logs.rows().into_iter().map(|row| row.to_vec()).collect();
        let (mut scales, mut next) = (vec![0.0; states], vec![0.0; states]);
        let (mut cells, mut logs) = (vec![0.0; chain.kernel.cells()], vec![0.0; states * states]);
        let mut whole = true;
        for step in 0..run.len() {
            self.pass.cancel.check()?;
            self.pass.outputs.log_emissions(run.part(step..step + 1), &mut cells);
            Algebra::Best.normalise(&mut cells);
            for ((from, to), log) in matrix.logs.indexed_iter() {
                logs[from * states + to] = match (chain.kernel.matrices, reversed) {
                    (false, _) => cells[from] + log,
                    (true, false) => cells[from * states + to],
                    (true, true) => cells[to * states + from],
                };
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
            if may_stop && step + 1 < run.len() && possible.all(is_same) {
                whole = false;
                break;
            }
        }
        Ok(Product { logs: Array2::from_shape_fn((states, states), |(i, j)| rows[i][j] + scales[i]), whole })
    }
}
