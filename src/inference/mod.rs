//! Inference on the hidden chain.
//!
//! A [`Plan`] cuts the lagged sequences into pieces and deals them into tasks. `boundaries` finds the
//! exact distributions at the cuts, after which the pieces are independent: `lockstep` runs several at
//! once on the `vector` loops, and hands to `logspace` any piece where underflow could matter.
//!
//! A frame carries the state before it to the state after it by a matrix: diag(e) T, or one that the outputs
//! give whole. Sampling and Viterbi run the same steps forward, and then follow one path back.

mod algebra;
mod boundaries;
mod chain;
mod decoding;
mod doubled;
mod lockstep;
mod logspace;
mod pass;
mod plan;
mod sampling;
mod statistics;
mod transfer;
pub(crate) mod vector;

pub(crate) use algebra::Algebra;
pub use boundaries::OpenEnds;
pub use chain::Chain;
pub use pass::{Goal, Pass};
pub use plan::{Plan, PlanOptions};
pub use sampling::simulate_states;
pub use statistics::Statistics;
pub use vector::{InstructionSet, Kernel};

use crate::data::Run;

/// A stretch of one lagged sequence, with what the rest of the sequence says about its two ends.
#[derive(Clone, Copy)]
struct Piece<'a> {
    run: Run<'a>,
    /// ln P(first state | the past), or `None` where the sequence starts.
    entry: Option<&'a [f64]>,
    /// ln P(the future | the state after the last) up to a constant, or `None` where the sequence ends.
    exit: Option<&'a [f64]>,
}
