//! Sparse matrices of transition counts at a lag.

use std::ops::Range;

use rayon::prelude::*;

use crate::cancel::Cancel;
use crate::data::{Codebook, Run, Series, shares, stretches};
use crate::error::{Result, ensure};

/// Cells and their counts in rising order. The cell of a pair is `from << 32 | to`.
type Cells = Vec<(u64, u64)>;

const LARGEST_DENSE_TABLE: usize = 2049 * 2049;
/// Few labels repeat so often that additions to one count would wait on each other, so they have four tables.
const LARGEST_COPIED_TABLE: usize = 2048;
const PAIRS_PER_SORT: usize = 1 << 18;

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
    /// For each block between two `edges`, the pairs that start in it. Edges are frames of all trajectories laid
    /// end to end.
    pub fn count(&self, edges: &[usize]) -> Result<Vec<SparseCounts>> {
        ensure(self.lag > 0 && self.every > 0, "the lag and the spacing must be positive")?;
        // Each share has a table to clear and to read, so a block is shared out only if blocks are few.
        let least_share = (edges.last().unwrap_or(&0) / rayon::current_num_threads()).max(1 << 16);
        let table = (self.codebook.labels() + 1).pow(2);
        let count_share = |share: Range<usize>| {
            let dense = table <= LARGEST_DENSE_TABLE.min(16 * share.len() / self.every);
            if dense { self.tabulate(share, table) } else { self.sort(share) }
        };
        let count_block = |block: &[usize]| {
            let by_share = shares(block[0]..block[1], least_share).into_par_iter().map(count_share);
            Ok(self.compress(by_share.try_reduce(Cells::new, |a, b| Ok(merge(a, b)))?))
        };
        edges.par_windows(2).map(count_block).collect()
    }

    fn compress(&self, mut cells: Cells) -> SparseCounts {
        let n = self.codebook.labels() as u32;
        cells.retain(|&(cell, _)| (cell >> 32) < n.into() && (cell as u32) < n);
        let mut row_starts = vec![0; n as usize + 1];
        (1..).zip(&cells).for_each(|(end, (cell, _))| row_starts[(cell >> 32) as usize + 1] = end);
        (0..n as usize).for_each(|row| row_starts[row + 1] = row_starts[row + 1].max(row_starts[row]));
        let (columns, counts) = cells.iter().map(|&(cell, count)| (cell as i32, count as f64)).unzip();
        SparseCounts { row_starts, columns, counts }
    }

    /// Visits the codes of the first and the second frames of pairs, a stretch at a time.
    fn for_each_stretch(&self, share: Range<usize>, mut visit: impl FnMut(&[u32], &[u32])) -> Result<()> {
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
            visit(&sources[..targets.len()], targets);
        }
        Ok(())
    }

    fn tabulate(&self, share: Range<usize>, size: usize) -> Result<Cells> {
        const WITHOUT_OVERFLOW: usize = u32::MAX as usize;
        let (row, mut cells) = (self.codebook.labels() + 1, Cells::new());
        let copies = if size <= LARGEST_COPIED_TABLE { 4 } else { 1 };
        let starts: [usize; 4] = std::array::from_fn(|index| index % copies * size);
        for start in share.clone().step_by(WITHOUT_OVERFLOW) {
            let mut table = vec![0_u32; copies * size];
            self.for_each_stretch(start..share.end.min(start + WITHOUT_OVERFLOW), |sources, targets| {
                add_pairs(&mut table, starts, row, sources, targets)
            })?;
            let (table, others) = table.split_at_mut(size);
            others
                .chunks_exact(size)
                .for_each(|other| table.iter_mut().zip(other).for_each(|(sum, count)| *sum += count));
            cells = merge(cells, occupied(table, row));
        }
        Ok(cells)
    }

    fn sort(&self, share: Range<usize>) -> Result<Cells> {
        let codes = self.codebook.labels() + 1;
        let absorb = |cells: &mut Cells, pending: &mut Vec<u64>| {
            let sorted = sorted_by_code(&sorted_by_code(pending, codes, 0), codes, 32);
            let batch = sorted.chunk_by(|a, b| a == b).map(|same| (same[0], same.len() as u64)).collect();
            *cells = merge(std::mem::take(cells), batch);
            pending.clear();
        };
        let (mut cells, mut pending) = (Cells::new(), vec![]);
        self.for_each_stretch(share, |sources, targets| {
            pending.extend(
                sources.iter().zip(targets).map(|(&from, &to)| u64::from(from) << 32 | u64::from(to)),
            );
            // Batches grow with the matrix, so that merging stays linear in the frames.
            if pending.len() >= PAIRS_PER_SORT.max(cells.len()).max(codes) {
                absorb(&mut cells, &mut pending);
            }
        })?;
        absorb(&mut cells, &mut pending);
        Ok(cells)
    }
}

/// Pairs go in turn to the tables that begin at `starts`. Out of line, its arguments stay in registers.
#[inline(never)]
fn add_pairs(tables: &mut [u32], starts: [usize; 4], row: usize, sources: &[u32], targets: &[u32]) {
    let mut add = |sources: &[u32], targets: &[u32]| {
        for ((&from, &to), start) in sources.iter().zip(targets).zip(starts) {
            tables[start + from as usize * row + to as usize] += 1;
        }
    };
    let (sources, targets) = (sources.as_chunks::<4>(), targets.as_chunks::<4>());
    sources.0.iter().zip(targets.0).for_each(|(sources, targets)| add(sources, targets));
    add(sources.1, targets.1);
}

/// The cells of a square table that are not zero.
fn occupied(table: &[u32], row: usize) -> Cells {
    const CHUNK: usize = 16;
    let mut cells = vec![(0, 0); table.iter().filter(|&&count| count > 0).count() + 1];
    let mut next = 0;
    for (from, counts) in (0_u64..).zip(table.chunks_exact(row)) {
        for (first, counts) in (from << 32..).step_by(CHUNK).zip(counts.chunks(CHUNK)) {
            if counts.iter().fold(0, |any, count| any | count) > 0 {
                // Zeros are written too, and overwritten, which is cheaper than a branch that is hard to foresee.
                for (cell, &count) in (first..).zip(counts) {
                    cells[next] = (cell, count.into());
                    next += usize::from(count > 0);
                }
            }
        }
    }
    cells.truncate(next);
    cells
}

/// A stable counting sort by the code that starts at bit `shift`.
fn sorted_by_code(cells: &[u64], codes: usize, shift: u32) -> Vec<u64> {
    let (code, mut places) = (|cell: u64| (cell >> shift) as u32 as usize, vec![0; codes + 1]);
    cells.iter().for_each(|&cell| places[code(cell) + 1] += 1);
    (0..codes).for_each(|code| places[code + 1] += places[code]);
    let mut sorted = vec![0; cells.len()];
    for &cell in cells {
        sorted[places[code(cell)]] = cell;
        places[code(cell)] += 1;
    }
    sorted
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
