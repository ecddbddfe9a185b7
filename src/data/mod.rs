//! Trajectories as users hold them: any number type, byte order and stride, read in place.

mod bins;
mod codebook;
mod interleave;
mod lookahead;
mod scan;
mod series;
mod sets;
mod sink;
mod summary;

use std::ops::Range;

pub use bins::{BinCounts, Bins};
pub use codebook::Codebook;
pub(crate) use interleave::interleave_labels;
pub(crate) use lookahead::{Lookahead, fetch};
pub use scan::{has_only, scan_labels};
pub use series::{Element, Run, Series, Shape};
pub use sets::linked_sets;
pub use sink::Sink;
pub(crate) use sink::Value;
pub use summary::{Summary, count_outside, extremes};

/// The frames `range` of all trajectories laid end to end, as (trajectory, its own frames) of bounded length.
pub(crate) fn stretches<'a>(
    data: &'a [Series],
    range: Range<usize>,
) -> impl Iterator<Item = (usize, Range<usize>)> + 'a {
    const LONGEST: usize = 1 << 13;
    let mut offset = 0;
    data.iter().enumerate().flat_map(move |(trajectory, series)| {
        let start = range.start.saturating_sub(offset);
        let end = range.end.saturating_sub(offset).min(series.frames());
        offset += series.frames();
        (start..end).step_by(LONGEST).map(move |first| (trajectory, first..end.min(first + LONGEST)))
    })
}

/// `range` in one share for each thread. Only for integer sums, which do not depend on the grouping.
pub(crate) fn shares(range: Range<usize>, least: usize) -> Vec<Range<usize>> {
    let size = range.len().div_ceil(rayon::current_num_threads()).max(least);
    range.clone().step_by(size).map(|start| start..range.end.min(start + size)).collect()
}
