//! Sparse matrices of transition counts at a lag.

use std::ops::Range;

use rayon::prelude::*;

use crate::cancel::Cancel;
use crate::data::{Codebook, Run, Series, shares, stretches};
use crate::error::{Result, ensure};

/// Cells and their counts in rising order. The cell of a pair is `from * (labels + 1) + to`.
type Cells = Vec<(u64, u64)>;

const LARGEST_DENSE_TABLE: usize = 2049 * 2049;
const PAIRS_PER_SORT: usize = 1 << 20;

/// A matrix in compressed sparse rows.
#[derive(Debug, PartialEq)]
pub struct SparseCounts {
    pub row_starts: Vec<i64>,
    pub columns: Vec<i32>,
    pub counts: Vec<f64>,
}

/// Counts the pairs of frames `lag` apart. Pairs with a missing frame are left out.
pub struct PairCounter<'a> {
    pub data: &'a [Series<'a>],
    pub codebook: &'a Codebook,
    pub lag: usize,
    /// Only pairs that start at a multiple of this frame number are counted.
    pub every: usize,
    pub cancel: &'a Cancel,
}

impl PairCounter<'_> {
    /// The pairs that start within `frames` of all trajectories laid end to end.
    pub fn count(&self, frames: Range<usize>) -> Result<SparseCounts> {
        ensure(self.lag > 0 && self.every > 0, "the lag and the spacing must be positive")?;
        let n = self.codebook.labels();
        let table = (n + 1) * (n + 1);
        let cells = shares(frames, 1 << 16)
            .into_par_iter()
            .map(|share| {
                let dense = table <= LARGEST_DENSE_TABLE.min(16 * share.len() / self.every);
                if dense { self.tabulate(share, table) } else { self.sort(share) }
            })
            .try_reduce(Cells::new, |a, b| Ok(merge(a, b)))?;
        let mut matrix = SparseCounts { row_starts: vec![0; n + 1], columns: vec![], counts: vec![] };
        let (mut from, mut row_start) = (0, 0);
        for (cell, count) in cells {
            while cell > row_start + n as u64 {
                (from, row_start) = (from + 1, row_start + n as u64 + 1);
            }
            if from < n && cell - row_start < n as u64 {
                matrix.row_starts[from + 1] += 1;
                matrix.columns.push((cell - row_start) as i32);
                matrix.counts.push(count as f64);
            }
        }
        for row in 0..n {
            matrix.row_starts[row + 1] += matrix.row_starts[row];
        }
        Ok(matrix)
    }

    fn for_each_cell(&self, share: Range<usize>, mut visit: impl FnMut(u64)) -> Result<()> {
        let row = self.codebook.labels() as u64 + 1;
        let (mut sources, mut targets) = (vec![], vec![]);
        for (trajectory, frames) in stretches(self.data, share) {
            self.cancel.check()?;
            let first = frames.start.next_multiple_of(self.every);
            let run = |from: usize, to: usize| {
                Run::new(
                    self.data,
                    trajectory,
                    first.saturating_add(from)..frames.end.saturating_add(to),
                    self.every,
                )
            };
            // With a short lag, sources and targets are mostly the same frames, and are read once.
            let overlap = self.every == 1 && self.lag < frames.len();
            self.codebook.encode(run(0, if overlap { self.lag } else { 0 }), &mut sources);
            if !overlap {
                self.codebook.encode(run(self.lag, self.lag), &mut targets);
            }
            let targets = if overlap { &sources[self.lag..] } else { &targets[..] };
            for (&from, &to) in sources.iter().zip(targets) {
                visit(u64::from(from) * row + u64::from(to));
            }
        }
        Ok(())
    }

    fn tabulate(&self, share: Range<usize>, size: usize) -> Result<Cells> {
        const WITHOUT_OVERFLOW: usize = u32::MAX as usize;
        let mut cells = Cells::new();
        for start in share.clone().step_by(WITHOUT_OVERFLOW) {
            let mut table = vec![0u32; size];
            let counts = &mut table[..];
            self.for_each_cell(start..share.end.min(start + WITHOUT_OVERFLOW), |cell| {
                counts[cell as usize] += 1
            })?;
            let seen = (0..).zip(table).filter(|&(_, count)| count > 0);
            cells = merge(cells, seen.map(|(cell, count)| (cell, count.into())).collect());
        }
        Ok(cells)
    }

    fn sort(&self, share: Range<usize>) -> Result<Cells> {
        let absorb = |cells: &mut Cells, pending: &mut Vec<u64>| {
            pending.sort_unstable();
            let batch = pending.chunk_by(|a, b| a == b).map(|same| (same[0], same.len() as u64)).collect();
            *cells = merge(std::mem::take(cells), batch);
            pending.clear();
        };
        let (mut cells, mut pending) = (Cells::new(), vec![]);
        self.for_each_cell(share, |cell| {
            pending.push(cell);
            // Batches grow with the matrix, so that merging stays linear in the frames.
            if pending.len() >= PAIRS_PER_SORT.max(cells.len()) {
                absorb(&mut cells, &mut pending);
            }
        })?;
        absorb(&mut cells, &mut pending);
        Ok(cells)
    }
}

fn merge(left: Cells, right: Cells) -> Cells {
    if left.is_empty() || right.is_empty() {
        return if left.is_empty() { right } else { left };
    }
    let mut merged = Vec::with_capacity(left.len() + right.len());
    let (mut i, mut j) = (0, 0);
    while let (Some(&a), Some(&b)) = (left.get(i), right.get(j)) {
        let (take_a, take_b) = (a.0 <= b.0, b.0 <= a.0);
        merged.push((a.0.min(b.0), a.1 * u64::from(take_a) + b.1 * u64::from(take_b)));
        (i, j) = (i + usize::from(take_a), j + usize::from(take_b));
    }
    merged.extend(left[i..].iter().chain(&right[j..]));
    merged
}
