//! The vector loops, and the choice among them at run time.
//!
//! A vector holds the states of one sequence, so no loop gathers or scatters. Several sequences, the
//! *lanes*, advance together to hide the latency of each. Buffers are laid out as [step][lane][state].

mod aligned;
mod doubled;
mod doubles;
mod instruction_set;
mod matrices;
mod narrow;
mod recycled;
mod rescaling;
mod small;
mod wide;

use fearless_simd::{Simd, f64x2, f64x4, f64x8};

pub(crate) use aligned::Aligned;
use doubles::{Doubles, join, rotated, rows};
pub use instruction_set::InstructionSet;
pub(crate) use instruction_set::with_simd;
use matrices::Matrices;
use narrow::Narrow;
pub(crate) use recycled::Recycled;
pub(crate) use rescaling::{LEAST_TRUSTED, Rescaling};
use small::{OneRow, Small, TwoRows};
use wide::Wide;

use super::Algebra;
use crate::data::Lookahead;
use crate::error::{Result, ensure};

pub(crate) const MOST_LANES: usize = 16;

/// The loops for one number of states on one instruction set.
#[derive(Clone, Copy)]
pub struct Kernel {
    pub(crate) instruction_set: InstructionSet,
    pub(crate) states: usize,
    /// The length of a row: the states, padded with zeros to whole vectors.
    pub(crate) width: usize,
    pub(crate) lanes: usize,
    /// Whether a frame brings a whole matrix M, and not the emissions e of M = diag(e) T.
    pub(crate) matrices: bool,
}

/// The arguments of forward steps: αₜ = pₜ ∘ eₜ and pₜ₊₁ = αₜT. With matrices, αₜ = pₜ and pₜ₊₁ = pₜMₜ.
pub(crate) struct Forward<'a> {
    pub algebra: Algebra,
    /// Whether the steps run against time. Then `transitions` is Tᵀ, and matrices act as their transposes.
    pub reversed: bool,
    pub transitions: &'a [f64],
    /// Where eₜ starts in `emissions`, by step and lane.
    pub offsets: &'a [u32],
    pub emissions: &'a [f64],
    /// p of each lane, advanced in place and then rescaled.
    pub predicted: &'a mut [f64],
    pub alphas: &'a mut [f64],
    /// Gets an entry for each lane.
    pub rescalings: &'a mut [Rescaling],
    /// Frames to fetch meanwhile, one of each at every step.
    pub upcoming: [Lookahead; 2],
}

/// The arguments of backward steps, last first: βₜ = Twₜ₊₁, γₜ = αₜ ∘ βₜ and wₜ = eₜ ∘ βₜ.
pub(crate) struct Backward<'a> {
    /// Whether nothing is summed. Then `weights` is laid out as `alphas`, and gets γₜ, or wₜ₊₁ with matrices.
    pub records: bool,
    pub transposed: &'a [f64],
    pub offsets: &'a [u32],
    pub emissions: &'a [f64],
    pub alphas: &'a [f64],
    /// w of each lane, moved back in place.
    pub future: &'a mut [f64],
    /// γₜ is added here, at the offset of eₜ. With matrices, pₜ ⊗ wₜ₊₁ is, and `pairs` is left alone.
    pub weights: &'a mut [f64],
    /// Row j gains Σₜ wₜ₊₁(j) αₜ; it has `width` rows.
    pub pairs: &'a mut [f64],
    /// Room for a span and one step.
    pub scratch: &'a mut [f64],
}

/// # Safety
/// Both functions need arguments that pass the checks of the [`Kernel`] function of the same name.
trait Loops<S: Simd> {
    unsafe fn forward<const BEST: bool>(simd: S, kernel: &Kernel, arguments: Forward);
    unsafe fn backward<const RECORD: bool>(simd: S, kernel: &Kernel, arguments: Backward);
}

macro_rules! run_loops {
    ($kernel:ident, $function:ident ::<$variant:literal>, $arguments:ident) => {{
        macro_rules! on {
            ($simd:ident, $loops:ty) => {
                $simd.vectorize(
                    #[inline(always)]
                    // SAFETY: the lengths were checked, and the caller vouches for the offsets.
                    || unsafe { <$loops>::$function::<$variant>($simd, $kernel, $arguments) },
                )
            };
        }
        match $kernel.instruction_set {
            any if $kernel.matrices => with_simd!(any, simd => match $kernel.states {
                1 => on!(simd, Matrices<f64x2<_>, 1, 1, 8>),
                2 => on!(simd, Matrices<f64x2<_>, 2, 1, 8>),
                3 => on!(simd, Matrices<f64x4<_>, 3, 1, 8>),
                4 => on!(simd, Matrices<f64x4<_>, 4, 1, 8>),
                5..=8 => on!(simd, Matrices<f64x4<_>, 4, 2, 4>),
                9..=12 => on!(simd, Matrices<f64x4<_>, 4, 3, 4>),
                _ => on!(simd, Matrices<f64x4<_>, 4, 4, 4>),
            }),
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx512(simd) if $kernel.states > 4 => match $kernel.states {
                5 => on!(simd, Narrow<f64x8<_>, 5>),
                6 => on!(simd, Narrow<f64x8<_>, 6>),
                7 => on!(simd, Narrow<f64x8<_>, 7>),
                8 => on!(simd, Narrow<f64x8<_>, 8>),
                9..=16 => on!(simd, Wide<f64x8<_>, 8, 8, 16, 0>),
                _ => on!(simd, Wide<f64x8<_>, 8, 8, 0, 0>),
            },
            other => with_simd!(other, simd => match $kernel.states {
                1 => on!(simd, Small<OneRow<f64x2<_>>, 1>),
                2 => on!(simd, Small<TwoRows<f64x2<_>>, 2>),
                3 => on!(simd, Small<OneRow<f64x4<_>>, 3>),
                4 => on!(simd, Small<OneRow<f64x4<_>>, 4>),
                5..=6 => on!(simd, Wide<f64x4<_>, 8, 4, 8, 6>),
                7..=8 => on!(simd, Wide<f64x4<_>, 8, 4, 8, 8>),
                9..=12 => on!(simd, Wide<f64x4<_>, 4, 4, 12, 0>),
                13..=16 => on!(simd, Wide<f64x4<_>, 4, 4, 16, 0>),
                _ => on!(simd, Wide<f64x4<_>, 4, 4, 0, 0>),
            }),
        }
    }};
}

impl Kernel {
    pub fn new(instruction_set: InstructionSet, states: usize) -> Self {
        let (vector, lanes) = match states {
            0..=1 => (2, small::VECTORS),
            2 => (2, 2 * small::VECTORS),
            3..=4 => (4, small::VECTORS),
            _ if instruction_set.has_eight_doubles() => (8, narrow::LANES),
            5..=8 => (4, 8),
            _ => (4, 4),
        };
        Self {
            instruction_set,
            states,
            width: states.max(1).next_multiple_of(vector),
            lanes,
            matrices: false,
        }
    }

    /// The loops for as many states, where each frame brings a matrix.
    pub fn with_matrices(self) -> Result<Self> {
        let states = self.states;
        ensure(
            (1..=matrices::MOST_STATES).contains(&states),
            "a matrix for each label takes 1 to 16 states",
        )?;
        let width = states.next_multiple_of(if states <= 2 { 2 } else { 4 });
        Ok(Self { width, lanes: if states <= 4 { 8 } else { 4 }, matrices: true, ..self })
    }

    /// The numbers that a frame brings: one for each state, or for each pair of states.
    pub(crate) fn cells(&self) -> usize {
        if self.matrices { self.states * self.states } else { self.states }
    }

    /// The length of those numbers in a table of emissions.
    pub(crate) fn row_size(&self) -> usize {
        match self.states {
            _ if !self.matrices => self.width,
            ..=4 => self.states * self.width,
            _ => self.width * self.width,
        }
    }

    /// The length of one step's rows.
    pub(crate) fn step_size(&self) -> usize {
        self.lanes * self.width
    }

    /// Runs up to a span of steps.
    ///
    /// # Safety
    /// Every offset must start a whole row of `emissions`.
    pub(crate) unsafe fn forward(&self, arguments: Forward) {
        let Forward { transitions, offsets, emissions, predicted, alphas, .. } = &arguments;
        debug_assert!(self.has_rows(offsets, emissions));
        assert!(transitions.len() == self.states * self.width);
        self.check_lengths(offsets, predicted, alphas);
        match arguments.algebra {
            Algebra::Sum => run_loops!(self, forward::<false>, arguments),
            Algebra::Best => run_loops!(self, forward::<true>, arguments),
        }
    }

    /// Runs up to a span of steps.
    ///
    /// # Safety
    /// Every offset must start a whole row of `emissions`, and of `weights` unless it records.
    pub(crate) unsafe fn backward(&self, arguments: Backward) {
        let Backward { records, transposed, offsets, emissions, alphas, future, weights, pairs, scratch } =
            &arguments;
        debug_assert!(self.has_rows(offsets, emissions) && (*records || self.has_rows(offsets, weights)));
        assert!(!records || weights.len() == alphas.len());
        assert!(transposed.len() == self.states * self.width);
        self.check_lengths(offsets, future, alphas);
        assert!(pairs.len() == self.width * self.width && scratch.len() >= alphas.len() + future.len());
        if *records {
            run_loops!(self, backward::<true>, arguments)
        } else {
            run_loops!(self, backward::<false>, arguments)
        }
    }

    fn has_rows(&self, offsets: &[u32], table: &[f64]) -> bool {
        let size = self.row_size();
        offsets
            .iter()
            .all(|&offset| (offset as usize).is_multiple_of(size) && offset as usize + size <= table.len())
    }

    fn check_lengths(&self, offsets: &[u32], carried: &[f64], alphas: &[f64]) {
        assert!(carried.len() == self.step_size());
        assert!(!offsets.is_empty() && offsets.len() & (self.lanes - 1) == 0);
        assert!(alphas.len() == offsets.len() * self.width);
    }
}
