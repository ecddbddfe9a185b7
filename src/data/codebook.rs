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
        lowest: i64,
    },
    /// The code of `lowest + i`, and last the missing code.
    Table {
        lowest: i64,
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
        let lookup = if highest - lowest == labels.len() as i64 - 1 {
            Lookup::Consecutive { lowest }
        } else if highest - lowest < LARGEST_TABLE {
            let mut codes = vec![labels.len() as u32; (highest - lowest) as usize + 2];
            for (&label, code) in labels.iter().zip(0..) {
                codes[(label - lowest) as usize] = code;
            }
            Lookup::Table { lowest, codes }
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

    /// Visits (index in the run, code), where every code is at most `labels()`.
    #[inline(always)]
    pub fn for_each_code(&self, run: Run, mut visit: impl FnMut(usize, u32)) {
        let missing = self.labels as u32;
        match &self.lookup {
            &Lookup::Consecutive { lowest } => run.for_each_label(|index, label| {
                visit(index, (label.wrapping_sub(lowest) as u64).min(missing.into()) as u32);
            }),
            Lookup::Table { lowest, codes } => {
                let (lowest, codes) = (*lowest, &codes[..]);
                run.for_each_label(|index, label| {
                    visit(index, *codes.get(label.wrapping_sub(lowest) as usize).unwrap_or(&missing));
                });
            }
            Lookup::Hashed(codes) => {
                run.for_each_label(|index, label| visit(index, *codes.get(&label).unwrap_or(&missing)));
            }
            Lookup::Binned { bins, codes } => {
                let codes = &codes[..];
                run.for_each_value(0, |index, value| visit(index, codes[bins.place(value)]));
            }
        }
    }

    /// Writes `code + shift()` to every `stride`th entry of `codes`. A missing frame
    /// may get any value that is not that of a label, so the caller clamps, on vectors.
    pub(crate) fn copy_shifted_codes(&self, run: Run, codes: &mut [u32], stride: usize) {
        if self.shifted_codes_are_labels() {
            return run.copy_labels(codes, stride);
        }
        let first = strided_start(codes, run.len(), stride);
        // SAFETY: `codes` reaches the last index, as was just checked.
        self.for_each_code(run, |index, code| unsafe { first.add(index * stride).write(code) });
    }

    pub(crate) fn shifted_codes_are_labels(&self) -> bool {
        self.shift() > 0 || matches!(self.lookup, Lookup::Consecutive { lowest: 0 })
    }

    pub(crate) fn shift(&self) -> u32 {
        match self.lookup {
            Lookup::Consecutive { lowest } if lowest < 1 << 30 => lowest as u32,
            _ => 0,
        }
    }

    pub fn encode(&self, run: Run, codes: &mut Vec<u32>) {
        codes.resize(run.len(), 0);
        let codes = &mut codes[..];
        self.for_each_code(run, |index, code| codes[index] = code);
    }
}
