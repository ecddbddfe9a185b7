//! The numerical core of pmmhmm. It works without Python; the `python` feature adds the bindings.
//!
//! Parallel functions run on the rayon pool that they are called in, and their results have the
//! same bits on any number of threads.

pub mod cancel;
pub mod counts;
pub mod data;
mod disjoint_sets;
pub mod error;
pub mod inference;
pub mod outputs;
pub mod reversible;

#[cfg(feature = "python")]
mod python;
