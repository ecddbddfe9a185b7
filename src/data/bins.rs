//! Bins along one coordinate, found for each frame as it is read.

use rayon::prelude::*;

use super::{Run, Series, shares, stretches};
use crate::cancel::Cancel;
use crate::error::{Result, ensure};

/// Enough that few frames fall in a cell of the grid that holds an edge.
const CELLS_PER_BIN: usize = 128;
const MOST_CELLS: usize = 1 << 19;
const UNSURE: u16 = u16::MAX;

/// The places of values that lie in no bin. They are numbered after the bins.
#[derive(Clone, Copy)]
enum Beyond {
    NotANumber,
    Infinite,
    /// Past an end that is closed.
    Outside,
    /// Past an open end by more than a quarter of all bins. They count in the end bins.
    FarBelow,
    FarAbove,
}

/// Bin i holds edges[i] ≤ x < edges[i + 1], and the last its upper edge too.
pub struct Bins {
    edges: Vec<f64>,
    periodic: bool,
    open_ends: [bool; 2],
    cells_per_unit: f64,
    /// The bin that holds all of each cell of an even grid, or `UNSURE`.
    grid: Vec<u16>,
}

/// How many frames each bin has, and how many the user must be told of.
#[derive(Debug, PartialEq)]
pub struct BinCounts {
    pub counts: Vec<u64>,
    pub infinite: u64,
    /// Missing, as they lie past a closed end.
    pub outside: u64,
    /// Counted in the bin at an open end, though far from it.
    pub far: u64,
}

impl Bins {
    /// Periodic bins wrap every value into their span. An open end takes the values beyond it.
    pub fn new(edges: Vec<f64>, periodic: bool, open_ends: [bool; 2]) -> Result<Self> {
        ensure((2..=65_001).contains(&edges.len()), "there must be 1 to 65,000 bins")?;
        let rise = edges.is_sorted_by(|a, b| a < b) && edges.iter().all(|edge| edge.is_finite());
        ensure(rise, "the edges of bins must be finite, and rise")?;
        let cells = (CELLS_PER_BIN * (edges.len() - 1)).min(MOST_CELLS);
        let cells_per_unit = cells as f64 / (edges[edges.len() - 1] - edges[0]);
        let mut bins = Self { edges, periodic, open_ends, cells_per_unit, grid: vec![UNSURE; cells + 3] };
        // A cell never falls as its value rises, whatever the rounding. So those between two edges' are sure.
        let cells: Vec<usize> = bins.edges.iter().copied().map(bins.cell_finder()).collect();
        for (bin, ends) in cells.windows(2).enumerate().filter(|(_, ends)| ends[0] < ends[1]) {
            bins.grid[ends[0] + 1..ends[1]].fill(bin as u16);
        }
        Ok(bins)
    }

    pub fn count(&self) -> usize {
        self.edges.len() - 1
    }

    /// The bin, if any, of each place that [`placer`](Self::placer) gives.
    pub(super) fn of_places(&self) -> impl Iterator<Item = Option<usize>> {
        (0..self.count()).map(Some).chain([None, None, None, Some(0), Some(self.count() - 1)])
    }

    /// From a value to its cell of the grid.
    #[inline(always)]
    fn cell_finder(&self) -> impl Fn(f64) -> usize + Copy + use<> {
        let (low, cells_per_unit, last) = (self.edges[0], self.cells_per_unit, (self.grid.len() - 1) as f64);
        move |value| {
            let cell = (value - low) * cells_per_unit + 1.0;
            // NaN fails the first comparison.
            let cell = if cell > 0.0 { cell } else { 0.0 };
            let cell = if cell < last { cell } else { last };
            // SAFETY: it was just clamped to a range that fits.
            unsafe { cell.to_int_unchecked::<i64>() as usize }
        }
    }

    /// From a value to its place: the bin that holds it, or a number after the bins that says why none does.
    #[inline(always)]
    pub(super) fn placer(&self) -> impl Fn(f64) -> usize + Copy {
        let (grid, cell) = (&self.grid[..], self.cell_finder());
        move |value| match grid[cell(value)] {
            UNSURE => self.search(value),
            bin => bin.into(),
        }
    }

    #[cold]
    fn search(&self, mut value: f64) -> usize {
        let (low, high) = (self.edges[0], self.edges[self.count()]);
        let beyond = |place: Beyond| self.count() + place as usize;
        if !value.is_finite() {
            return beyond(if value.is_nan() { Beyond::NotANumber } else { Beyond::Infinite });
        }
        if !self.periodic {
            let sides = [(low - value, Beyond::FarBelow), (value - high, Beyond::FarAbove)];
            for ((excess, far), is_open) in sides.into_iter().zip(self.open_ends) {
                if excess > if is_open { (high - low) / 4.0 } else { 0.0 } {
                    return beyond(if is_open { far } else { Beyond::Outside });
                }
            }
        } else if !(low..high).contains(&value) {
            value = low + (value - low).rem_euclid(high - low);
        }
        self.edges[1..self.count()].partition_point(|&edge| edge <= value)
    }

    /// Counts the frames. Unless `labels` is empty, it gets each frame's bin or −1, for all trajectories end to end.
    pub fn scan<T>(&self, data: &[Series], labels: &mut [T], cancel: &Cancel) -> Result<BinCounts>
    where
        T: Copy + Send + Sync + From<i8> + TryFrom<usize>,
    {
        let frames = data.iter().map(Series::frames).sum();
        ensure(data.iter().all(|series| series.columns() == 1), "bins need one value a frame")?;
        let fits = labels.len() == frames && T::try_from(self.count() - 1).is_ok();
        ensure(fits || labels.is_empty(), "the array for the labels is too small")?;
        let label = |bin: Option<usize>| bin.and_then(|bin| bin.try_into().ok()).unwrap_or(T::from(-1));
        let by_place: Vec<T> = self.of_places().map(label).collect();
        let shares = shares(0..frames, 1 << 16);
        let mut parts = labels.chunks_mut(shares.first().map_or(1, |share| share.len()));
        let work: Vec<_> =
            shares.into_iter().map(|share| (share, parts.next().unwrap_or_default())).collect();
        let scan = |(share, labels): (_, &mut [T])| {
            let (mut counts, mut places, mut labels) = (vec![0; by_place.len()], vec![], labels.iter_mut());
            for (trajectory, frames) in stretches(data, share) {
                cancel.check()?;
                self.find_places(Run::new(data, trajectory, frames, 1), &mut places);
                places.iter().for_each(|&place| counts[usize::from(place)] += 1);
                places
                    .iter()
                    .zip(&mut labels)
                    .for_each(|(&place, label)| *label = by_place[usize::from(place)]);
            }
            Ok(counts)
        };
        let mut counts = vec![0; by_place.len()];
        for part in work.into_par_iter().map(scan).collect::<Result<Vec<Vec<u64>>>>()? {
            counts.iter_mut().zip(part).for_each(|(count, term)| *count += term);
        }
        let beyond = counts.split_off(self.count());
        let [infinite, outside, below, above] =
            [Beyond::Infinite, Beyond::Outside, Beyond::FarBelow, Beyond::FarAbove]
                .map(|place| beyond[place as usize]);
        counts[0] += below;
        counts[self.count() - 1] += above;
        Ok(BinCounts { counts, infinite, outside, far: below + above })
    }

    fn find_places(&self, run: Run, places: &mut Vec<u16>) {
        places.resize(run.len(), 0);
        let (places, place) = (&mut places[..], self.placer());
        run.for_each_value(0, move |index, value| places[index] = place(value) as u16);
    }
}
