//! From users' labels, or the bins of a signal, to the codes 0..n. Every other value, −1 included, gets the code n: missing.

use rustc_hash::FxHashMap;

use super::series::strided_start;
use super::{Bins, Run};
use crate::error::{Result, ensure};

pub struct Codebook {
    labels: usize,
    lookup: Lookup,
}

enum Lookup {
    /// The labels are `lowest..lowest + n`.
    Consecutive {
        lowest: u32,
    },
    /// The code of `lowest + i`, and last the missing code.
    Table {
        lowest: u32,
        codes: Vec<u32>,
    },
    Hashed(FxHashMap<i64, u32>),
    /// The frames are a signal. The codes are by the bins' places.
    Binned {
        bins: Bins,
        codes: Vec<u32>,
    },
}

const LARGEST_TABLE: i64 = 1 << 22;

impl Codebook {
    pub fn new(labels: &[i64]) -> Result<Self> {
        ensure(labels.is_sorted_by(|a, b| a < b), "labels must rise strictly")?;
        let (lowest, highest) = (labels.first().map_or(0, |&l| l), labels.last().map_or(-1, |&l| l));
        ensure(lowest >= 0 && labels.len() < 1 << 30, "labels must be few enough, and not negative")?;
        let is_short = highest < 1 << 31;
        let lookup = if is_short && highest - lowest == labels.len() as i64 - 1 {
            Lookup::Consecutive { lowest: lowest as u32 }
        } else if is_short && highest - lowest < LARGEST_TABLE {
            let mut codes = vec![labels.len() as u32; (highest - lowest) as usize + 2];
            for (&label, code) in labels.iter().zip(0..) {
                codes[(label - lowest) as usize] = code;
            }
            Lookup::Table { lowest: lowest as u32, codes }
        } else {
            Lookup::Hashed(labels.iter().copied().zip(0..).collect())
        };
        Ok(Self { labels: labels.len(), lookup })
    }

    /// For a signal, whose labels are its bins. Those that are not among the rising `labels` are missing.
    pub fn binned(bins: Bins, labels: &[i64]) -> Result<Self> {
        ensure(labels.is_sorted_by(|a, b| a < b), "labels must rise strictly")?;
        let code = |bin: Option<usize>| labels.binary_search(&(bin? as i64)).ok();
        let codes = bins.of_places().map(|bin| code(bin).unwrap_or(labels.len()) as u32).collect();
        Ok(Self { labels: labels.len(), lookup: Lookup::Binned { bins, codes } })
    }

    pub fn bins(&self) -> Option<&Bins> {
        if let Lookup::Binned { bins, .. } = &self.lookup { Some(bins) } else { None }
    }

    pub fn labels(&self) -> usize {
        self.labels
    }

    /// Writes `code + shift()` to every `stride`th entry of `codes`. A missing frame
    /// may get any value that is not that of a label, so the caller clamps, on vectors.
    pub(crate) fn copy_shifted_codes(&self, run: Run, codes: &mut [u32], stride: usize) {
        let (first, missing) = (strided_start(codes, run.len(), stride), self.labels as u32);
        // SAFETY: `codes` reaches the last index, as was just checked.
        let write = move |index: usize, code: u32| unsafe { first.add(index * stride).write(code) };
        match &self.lookup {
            Lookup::Consecutive { .. } => run.copy_labels(codes, stride),
            Lookup::Table { lowest, codes: table } => {
                run.copy_labels(codes, stride);
                let (lowest, table) = (*lowest, &table[..]);
                for code in codes.iter_mut().step_by(stride).take(run.len()) {
                    *code = table[(code.wrapping_sub(lowest) as usize).min(table.len() - 1)];
                }
            }
            Lookup::Hashed(table) => {
                run.for_each_label(|index, label| write(index, *table.get(&label).unwrap_or(&missing)))
            }
            Lookup::Binned { bins, codes } => {
                let (codes, place) = (&codes[..], bins.placer());
                run.for_each_value(0, move |index, value| write(index, codes[place(value)]));
            }
        }
    }

    pub(crate) fn shifted_codes_are_labels(&self) -> bool {
        matches!(self.lookup, Lookup::Consecutive { .. })
    }

    pub(crate) fn shift(&self) -> u32 {
        if let Lookup::Consecutive { lowest } = self.lookup { lowest } else { 0 }
    }

    /// Every code is at most `labels()`.
    pub fn encode(&self, run: Run, codes: &mut Vec<u32>) {
        codes.resize(run.len(), 0);
        self.copy_shifted_codes(run, codes, 1);
        let (shift, missing) = (self.shift(), self.labels as u32);
        codes.iter_mut().for_each(|code| *code = code.wrapping_sub(shift).min(missing));
    }
}
