//! What one pass tells of a signal's range. No result depends on how the frames are shared out.

use std::ops::Range;

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::{Run, Series, shares, stretches};
use crate::cancel::Cancel;
use crate::error::{Result, ensure};

/// Folds the stretches of each thread's share into a copy of `empty`, with a buffer for values.
fn fold_shares<T: Clone + Send + Sync>(
    data: &[Series],
    cancel: &Cancel,
    empty: T,
    add: impl Fn(&mut T, usize, Range<usize>, &mut Vec<f64>) + Sync,
) -> Result<Vec<T>> {
    let fold = |share| {
        let (mut total, mut values) = (empty.clone(), vec![]);
        for (trajectory, frames) in stretches(data, share) {
            cancel.check()?;
            add(&mut total, trajectory, frames, &mut values);
        }
        Ok(total)
    };
    shares(0..data.iter().map(Series::frames).sum(), 1 << 16).into_par_iter().map(fold).collect()
}

fn read(run: Run, column: usize, values: &mut Vec<f64>) {
    values.resize(run.len(), 0.0);
    run.copy_values(column, values, 1);
}

fn check_columns(data: &[Series], columns: usize) -> Result<()> {
    ensure(data.iter().all(|series| series.columns() == columns), "the data has other columns than expected")
}

/// The count, range and histogram of the finite values of one column.
#[derive(Debug, Clone, PartialEq)]
pub struct Summary {
    pub count: u64,
    pub low: f64,
    pub high: f64,
    /// A cell is a value's bits, made to sort as the values do, without the last `dropped_bits`.
    pub cells: FxHashMap<i64, u64>,
    pub dropped_bits: u32,
}

impl Summary {
    /// It drops as few bits as leave at most `most_cells` cells. With zero, there is no histogram.
    pub fn new(data: &[Series], most_cells: usize, cancel: &Cancel) -> Result<Self> {
        check_columns(data, 1)?;
        ensure(most_cells != 1, "a histogram needs a cell for each sign")?;
        let (low, high, cells) = (f64::INFINITY, f64::NEG_INFINITY, FxHashMap::default());
        let mut total = Self { count: 0, low, high, cells, dropped_bits: 0 };
        let add = |summary: &mut Self, trajectory, frames, values: &mut Vec<f64>| {
            read(Run::new(data, trajectory, frames, 1), 0, values);
            summary.add(values, most_cells);
        };
        for mut part in fold_shares(data, cancel, total.clone(), add)? {
            let bits = total.dropped_bits.max(part.dropped_bits);
            total.drop_bits(bits);
            part.drop_bits(bits);
            part.cells.into_iter().for_each(|(cell, count)| *total.cells.entry(cell).or_default() += count);
            (total.low, total.high) = (total.low.min(part.low), total.high.max(part.high));
            total.count += part.count;
        }
        total.coarsen(most_cells);
        Ok(total)
    }

    fn add(&mut self, values: &[f64], most_cells: usize) {
        let (mut low, mut high, mut count) = (self.low, self.high, values.len() as u64);
        for &value in values.iter().filter(|&&value| !(self.low <= value && value <= self.high)) {
            if value.is_finite() {
                (low, high) = (low.min(value), high.max(value));
            } else {
                count -= 1;
            }
        }
        (self.low, self.high, self.count) = (low, high, self.count + count);
        if most_cells == 0 {
            return;
        }
        for bits in values.iter().filter(|value| value.is_finite()).map(|value| value.to_bits() as i64) {
            *self.cells.entry((bits ^ ((bits >> 63) & i64::MAX)) >> self.dropped_bits).or_default() += 1;
        }
        if self.cells.len() > 2 * most_cells {
            self.coarsen(most_cells);
        }
    }

    fn coarsen(&mut self, most_cells: usize) {
        if self.cells.len() <= most_cells {
            return;
        }
        let mut cells: Vec<i64> = self.cells.keys().copied().collect();
        cells.sort_unstable();
        // Neighbours stay apart for as long as the highest bit in which they differ is kept.
        let mut differences: Vec<u64> = cells.windows(2).map(|pair| (pair[0] ^ pair[1]) as u64).collect();
        let largest_closed = *differences.select_nth_unstable(cells.len() - 1 - most_cells).1;
        self.drop_bits(self.dropped_bits + largest_closed.ilog2() + 1);
    }

    fn drop_bits(&mut self, bits: u32) {
        for (cell, count) in std::mem::take(&mut self.cells) {
            *self.cells.entry(cell >> (bits - self.dropped_bits)).or_default() += count;
        }
        self.dropped_bits = bits;
    }
}

/// For each column: the lowest value, the lowest and the highest that are held, and the highest.
///
/// A finite level is held if `held_frames` frames in a row of one trajectory all lie at it or beyond.
pub fn extremes(
    data: &[Series],
    columns: usize,
    held_frames: usize,
    cancel: &Cancel,
) -> Result<Vec<[f64; 4]>> {
    check_columns(data, columns)?;
    ensure(held_frames > 0, "a level is held for a frame at least")?;
    let add = |columns: &mut Vec<[f64; 4]>, trajectory, frames: Range<usize>, values: &mut Vec<f64>| {
        let run = Run::new(data, trajectory, frames.start..frames.end.saturating_add(held_frames - 1), 1);
        for (column, extremes) in columns.iter_mut().enumerate() {
            read(run, column, values);
            let [mut lowest, mut low, mut high, mut highest] = *extremes;
            for (index, &value) in values.iter().enumerate() {
                // Only a frame beyond a level that is held can start a further one.
                if value < low || value > high {
                    (lowest, highest) = (lowest.min(value), highest.max(value));
                    let window = values[index..]
                        .get(..held_frames)
                        .filter(|window| !window.iter().any(|x| x.is_nan()));
                    let level = |inner: fn(f64, f64) -> f64| {
                        window?.iter().copied().reduce(inner).filter(|x| x.is_finite())
                    };
                    low = level(f64::max).map_or(low, |level| level.min(low));
                    high = level(f64::min).map_or(high, |level| level.max(high));
                }
            }
            *extremes = [lowest, low, high, highest];
        }
    };
    let mut all = vec![[f64::INFINITY, f64::INFINITY, f64::NEG_INFINITY, f64::NEG_INFINITY]; columns];
    for part in fold_shares(data, cancel, all.clone(), add)? {
        for (a, b) in all.iter_mut().zip(part) {
            *a = [a[0].min(b[0]), a[1].min(b[1]), a[2].max(b[2]), a[3].max(b[3])];
        }
    }
    Ok(all)
}

/// The frames with a value that is infinite, or outside its column's (low, high).
pub fn count_outside(data: &[Series], bounds: &[[f64; 2]], cancel: &Cancel) -> Result<usize> {
    check_columns(data, bounds.len())?;
    let add = |(count, outside): &mut (usize, Vec<bool>),
               trajectory,
               frames: Range<usize>,
               values: &mut Vec<f64>| {
        outside.clear();
        outside.resize(frames.len(), false);
        for (column, [low, high]) in bounds.iter().enumerate() {
            let (low, high) = (low.max(f64::MIN), high.min(f64::MAX));
            read(Run::new(data, trajectory, frames.clone(), 1), column, values);
            outside
                .iter_mut()
                .zip(&*values)
                .for_each(|(is_out, &value)| *is_out |= (value < low) | (value > high));
        }
        *count += outside.iter().filter(|&&is_out| is_out).count();
    };
    Ok(fold_shares(data, cancel, (0, vec![]), add)?.into_iter().map(|(count, _)| count).sum())
}
