//! Output models: what a hidden state emits, and the sums that re-estimate it.

mod discrete;
mod exp;
mod families;
mod gaussian;
mod labels;
mod steps;

use std::ops::Range;

pub use discrete::Discrete;
pub use families::family;
pub use gaussian::Gaussian;
pub(crate) use sealed::{Emitter, Rows};
pub use steps::Steps;

use crate::data::Run;
use crate::inference::Kernel;
use crate::inference::vector::Aligned;

/// A frame has a cell for each state, or for each pair of states if the kernel has matrices.
///
/// With a cell for each state, a missing frame has probability 1 in all, and adds nothing to the sums.
pub trait Outputs: Sync {
    fn kernel(&self) -> &Kernel;

    /// The columns of a frame.
    fn columns(&self) -> usize;

    /// The steps between rescalings, a power of two: few enough that ordinary emissions do not multiply to
    /// an underflow, and that a span's tables stay in the nearest cache.
    fn span(&self) -> usize;

    /// The length of the sums that the M-step needs.
    fn sums_len(&self) -> usize;

    /// Fills a row of cells, such as ln P(frame | state), for each frame of the run.
    fn log_emissions(&self, run: Run, logs: &mut [f64]);

    /// Adds the frames of the run, with the posteriors of their cells, to the sums.
    fn add_posteriors(&self, run: Run, posteriors: &[f64], sums: &mut [f64]);

    /// With matrices: for each frame of the run, the state that decoding reports for each cell.
    fn shown(&self, _run: Run) -> Option<Vec<&[u8]>> {
        None
    }

    /// The table of emissions that all emitters share, if there is one.
    fn table(&self) -> Option<&[f64]> {
        None
    }

    /// The same work in the layout of the vector loops, for one thread.
    fn emitter(&self) -> Box<dyn Emitter + '_>;
}

/// Only this crate makes emitters.
mod sealed {
    use super::{Range, Run};
    use crate::inference::vector::MOST_LANES;
    use crate::inference::{Goal, Statistics};

    /// # Safety
    /// The vector loops read and write at the offsets unchecked. So every offset that `emissions` and `rows`
    /// return must start a whole row, of the kernel that the outputs name, in each table returned with it.
    pub unsafe trait Emitter {
        /// Says that the next runs are new ones, which take `steps` steps. They are first loaded in order.
        fn start_group(&mut self, steps: usize);

        /// Makes `steps` of the runs current, one run a lane. Lanes are missing past their run's end.
        ///
        /// The first time, each lane's `log_scales` gains the logarithm of the factor that was divided out
        /// of its emissions to keep them at most 1.
        fn load(&mut self, runs: &[Run], steps: Range<usize>, log_scales: &mut [f64; MOST_LANES]);

        /// The offsets and the emissions of [`Rows`], for forward steps.
        fn emissions(&self) -> (&[u32], &[f64]);

        fn rows(&mut self) -> Rows<'_>;

        /// Takes up the weights that the backward pass left for the current steps.
        fn collect(&mut self, runs: &[Run], steps: Range<usize>);

        /// Adds everything collected to the statistics.
        fn finish(&mut self, goal: Goal, statistics: &mut Statistics);
    }

    /// The offsets are by step and lane.
    pub struct Rows<'a> {
        pub offsets: &'a [u32],
        pub emissions: &'a [f64],
        pub weights: &'a mut [f64],
    }
}

/// Tables with a row for each step and lane. Their user zeroes the weights as it collects them.
pub(crate) struct FrameRows {
    kernel: Kernel,
    steps: usize,
    offsets: Vec<u32>,
    emissions: Aligned,
    weights: Aligned,
}

impl FrameRows {
    pub fn new(kernel: &Kernel) -> Self {
        assert!(!kernel.matrices);
        Self {
            kernel: *kernel,
            steps: 0,
            offsets: vec![],
            emissions: Aligned::default(),
            weights: Aligned::default(),
        }
    }

    pub fn resize(&mut self, steps: usize) {
        let (lanes, size) = (self.kernel.lanes, self.kernel.width);
        assert!(u32::try_from(steps * lanes * size).is_ok());
        self.steps = steps;
        self.offsets.extend((self.offsets.len()..steps * lanes).map(|row| (row * size) as u32));
        self.emissions.at_least(steps * lanes * size);
    }

    pub fn emissions_mut(&mut self) -> &mut [f64] {
        &mut self.emissions
    }

    pub fn emissions(&self) -> (&[u32], &[f64]) {
        (&self.offsets[..self.steps * self.kernel.lanes], &self.emissions)
    }

    pub fn rows(&mut self) -> Rows<'_> {
        let size = self.steps * self.kernel.step_size();
        let offsets = &self.offsets[..self.steps * self.kernel.lanes];
        Rows { offsets, emissions: &self.emissions[..size], weights: self.weights.at_least(size) }
    }
}
