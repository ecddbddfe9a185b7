//! Buffers that start on a cache line, so that no vector straddles two.

use std::ops::{Deref, DerefMut};

const LINE: usize = 8;

#[derive(Default)]
pub(crate) struct Aligned {
    storage: Vec<f64>,
    start: usize,
    len: usize,
}

impl Aligned {
    pub fn zeros(len: usize) -> Self {
        let storage = vec![0.0; len + LINE];
        let start = storage.as_ptr().addr().wrapping_neg() / size_of::<f64>() % LINE;
        Self { storage, start, len }
    }

    /// The first `len` entries, which hold what was left there, or zeros if the buffer had to grow.
    pub fn at_least(&mut self, len: usize) -> &mut [f64] {
        if len > self.len {
            *self = Self::zeros(len);
        }
        &mut self[..len]
    }
}

impl Deref for Aligned {
    type Target = [f64];

    #[inline]
    fn deref(&self) -> &[f64] {
        &self.storage[self.start..self.start + self.len]
    }
}

impl DerefMut for Aligned {
    #[inline]
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut self.storage[self.start..self.start + self.len]
    }
}
