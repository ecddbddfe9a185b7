//! One pass that checks the labels and counts them.

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::{Codebook, Run, Series, shares, stretches};
use crate::cancel::Cancel;
use crate::error::{Error, Result};

const LARGEST_DENSE: i64 = 1 << 20;

#[derive(Default)]
struct Histogram {
    /// Counts of −1, 0, 1, …
    dense: Vec<u64>,
    large: FxHashMap<i64, u64>,
    first_bad_index: Option<usize>,
}

impl Histogram {
    fn add(&mut self, run: Run) {
        // A table that cannot grow meanwhile stays in registers, which is several times quicker.
        let (known, dense, mut all_known) = (self.dense.len(), &mut self.dense[..], true);
        run.for_each_label(|_, label| match dense.get_mut(label.wrapping_add(1) as usize) {
            Some(count) => *count += 1,
            None => all_known = false,
        });
        if !all_known {
            run.for_each_label(|index, label| {
                if label.wrapping_add(1) as usize >= known {
                    self.add_unusual(index, label);
                }
            });
        }
    }

    #[cold]
    fn add_unusual(&mut self, index: usize, label: i64) {
        if label < -1 {
            self.first_bad_index.get_or_insert(index);
        } else if label < LARGEST_DENSE {
            let slot = (label + 1) as usize;
            self.dense.resize(self.dense.len().max(slot + 1), 0);
            self.dense[slot] += 1;
        } else {
            *self.large.entry(label).or_default() += 1;
        }
    }
}

/// Whether every frame is one of the codebook's labels. It is several times quicker than counting them.
pub fn has_only(codebook: &Codebook, data: &[Series], cancel: &Cancel) -> Result<bool> {
    let (frames, missing) = (data.iter().map(Series::frames).sum(), codebook.labels() as u32);
    let check = |share| {
        let mut codes = vec![];
        stretches(data, share).all(|(trajectory, frames)| {
            codebook.encode(Run::new(data, trajectory, frames, 1), &mut codes);
            !codes.contains(&missing) && cancel.check().is_ok()
        })
    };
    let holds = shares(0..frames, 1 << 16).into_par_iter().all(check);
    cancel.check().map(|()| holds)
}

/// The distinct labels in rising order, each with its count. The error names the first bad frame.
pub fn scan_labels(data: &[Series], most_labels: usize, cancel: &Cancel) -> Result<Vec<(i64, u64)>> {
    let frames = data.iter().map(Series::frames).sum();
    let scan = |share| {
        let mut histogram = Histogram::default();
        for (trajectory, frames) in stretches(data, share) {
            cancel.check()?;
            let run = Run::new(data, trajectory, frames, 1);
            histogram.add(run);
            if let Some(index) = histogram.first_bad_index {
                return Err(Error::BadLabel { trajectory, frame: run.frame(index) });
            }
            if histogram.large.len() > most_labels {
                return Err(Error::TooManyLabels(most_labels));
            }
        }
        Ok(histogram)
    };
    let histograms: Vec<_> = shares(0..frames, 1 << 16).into_par_iter().map(scan).collect();
    let mut totals = FxHashMap::<i64, u64>::default();
    for histogram in histograms {
        let Histogram { dense, large, .. } = histogram?;
        for (label, count) in (-1..).zip(dense).skip(1).filter(|&(_, count)| count > 0).chain(large) {
            *totals.entry(label).or_default() += count;
        }
        if totals.len() > most_labels {
            return Err(Error::TooManyLabels(most_labels));
        }
    }
    let mut totals: Vec<_> = totals.into_iter().collect();
    totals.sort_unstable();
    Ok(totals)
}
