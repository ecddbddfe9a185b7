//! The exact distributions at the cuts between pieces, from the pieces' transfer matrices.

use std::collections::BTreeMap;
use std::ops::Range;

use ndarray::{Array2, Array3, ArrayView1, Axis};
use rayon::prelude::*;

use super::algebra::{Algebra, add};
use super::sampling::Chooser;
use super::transfer::{Multiplier, Transfer};
use super::{Goal, Pass};
use crate::error::{Result, ensure};

/// For a trajectory that is a stretch of a longer one: what lies before and after each of its sequences.
///
/// Both arrays have a row for each phase, in logarithms as in a piece. A row of NaN says that the sequence
/// starts or ends here.
pub struct OpenEnds {
    pub entries: Array2<f64>,
    pub exits: Array2<f64>,
}

/// Entries and exits by piece. Segments of trajectories that are neither cut nor open have none.
pub(super) struct Boundaries {
    first_piece: Vec<Option<usize>>,
    ends: Vec<[Option<Vec<f64>>; 2]>,
}

impl Boundaries {
    pub fn new(pass: &Pass, goal: Goal, open: &BTreeMap<usize, OpenEnds>) -> Result<Self> {
        let (plan, chain) = (pass.plan, pass.chain);
        let mut first_piece = vec![None; plan.segments.len()];
        let (mut sequences, mut pieces) = (vec![], 0);
        for segments in trajectory_segments(pass) {
            let first = &plan.segments[segments.start];
            let ends = open.get(&first.trajectory);
            if segments.len() == 1 && ends.is_none() {
                continue;
            }
            let shape = (plan.lag.min(plan.lengths[first.trajectory]), chain.states());
            ensure(
                ends.is_none_or(|e| e.entries.dim() == shape && e.exits.dim() == shape),
                "open ends need a row a phase",
            )?;
            for segment in segments.clone() {
                first_piece[segment] = Some(pieces);
                pieces += first.phases;
            }
            sequences.extend((0..first.phases).map(|phase| (segments.clone(), phase, ends)));
        }

        let mut ends = vec![[None, None]; pieces];
        let solved = sequences.par_iter().map(|(segments, phase, open)| {
            let given = |ends: &Array2<f64>| known(ends.row(phase * plan.phase_step));
            let (entry, exit) = open.map_or((None, None), |open| (given(&open.entries), given(&open.exits)));
            solve_sequence(pass, goal, segments.clone(), *phase, entry, exit)
        });
        for ((segments, phase, _), solved) in sequences.iter().zip(solved.collect::<Result<Vec<_>>>()?) {
            for (first, solved) in first_piece[segments.clone()].iter().flatten().zip(solved) {
                ends[first + phase] = solved;
            }
        }
        Ok(Self { first_piece, ends })
    }

    /// The entry and the exit of a piece.
    pub fn of(&self, segment: usize, phase: usize) -> [Option<&[f64]>; 2] {
        self.first_piece[segment]
            .map_or([None, None], |first| self.ends[first + phase].each_ref().map(Option::as_deref))
    }
}

/// The logarithm of the transfer matrix, up to a constant, of each sequence of one trajectory.
pub(super) fn sequence_transfers(pass: &Pass, trajectory: usize) -> Result<Array3<f64>> {
    let (all, states) = (&pass.plan.segments, pass.chain.states());
    let segments = all.partition_point(|s| s.trajectory < trajectory)
        ..all.partition_point(|s| s.trajectory <= trajectory);
    ensure(!segments.is_empty(), "an open trajectory needs frames")?;
    let phases = 0..all[segments.start].phases;
    let by_phase = phases
        .into_par_iter()
        .map(|phase| transfers(pass, Algebra::Sum, segments.clone(), phase, true, true));
    let by_phase = by_phase.collect::<Result<Vec<_>>>()?;
    let mut matrices = Array3::zeros((by_phase.len(), states, states));
    for (mut matrix, transfers) in matrices.axis_iter_mut(Axis(0)).zip(by_phase) {
        let mut rows: Vec<Vec<f64>> = (0..states).map(|state| certain(state, states)).collect();
        for transfer in transfers {
            rows.iter_mut().for_each(|row| *row = transfer.forward(Algebra::Sum, row));
            let highest = rows.iter().flatten().copied().fold(f64::MIN, f64::max);
            rows.iter_mut().flatten().for_each(|log| *log -= highest);
        }
        matrix.indexed_iter_mut().for_each(|((i, j), log)| *log = rows[i][j]);
    }
    Ok(matrices)
}

fn trajectory_segments<'a>(pass: &'a Pass) -> impl Iterator<Item = Range<usize>> + 'a {
    let mut end = 0;
    pass.plan.segments.chunk_by(|a, b| a.trajectory == b.trajectory).map(move |segments| {
        end += segments.len();
        end - segments.len()..end
    })
}

fn known(logs: ArrayView1<f64>) -> Option<Vec<f64>> {
    (!logs[0].is_nan()).then(|| normalised(logs.to_vec()))
}

fn normalised(mut logs: Vec<f64>) -> Vec<f64> {
    Algebra::Sum.normalise(&mut logs);
    logs
}

fn certain(state: usize, states: usize) -> Vec<f64> {
    (0..states).map(|other| if other == state { 0.0 } else { f64::NEG_INFINITY }).collect()
}

fn transfers(
    pass: &Pass,
    algebra: Algebra,
    segments: Range<usize>,
    phase: usize,
    first_column: bool,
    last_row: bool,
) -> Result<Vec<Transfer>> {
    let Range { start, end } = segments;
    let transfer = |multiplier: &mut Multiplier, segment: usize| {
        multiplier.transfer(
            pass.run(segment, phase),
            first_column || segment > start,
            last_row || segment + 1 < end,
        )
    };
    segments.into_par_iter().map_init(|| Multiplier::new(pass, algebra), transfer).collect()
}

/// The entry and exit of each piece of one sequence.
fn solve_sequence(
    pass: &Pass,
    goal: Goal,
    segments: Range<usize>,
    phase: usize,
    entry: Option<Vec<f64>>,
    exit: Option<Vec<f64>>,
) -> Result<Vec<[Option<Vec<f64>>; 2]>> {
    let (states, last, algebra) = (pass.chain.states(), segments.len() - 1, goal.algebra());
    let transfers = transfers(pass, algebra, segments.clone(), phase, false, false)?;
    let mut ends = vec![[None, None]; segments.len()];
    (ends[0][0], ends[last][1]) = (entry, exit);
    let flat = vec![0.0; states];
    for piece in (0..last).rev() {
        ends[piece][1] = Some(normalised(
            transfers[piece + 1].backward(algebra, ends[piece + 1][1].as_ref().unwrap_or(&flat)),
        ));
    }
    // Draws at the cuts have streams apart from those within the pieces.
    let at_cuts = if let Goal::Sample { seed } = goal { Goal::Sample { seed: !seed } } else { goal };
    for piece in 0..last {
        let mut entry = normalised(
            transfers[piece].forward(algebra, ends[piece][0].as_ref().unwrap_or(&pass.chain.log_initial)),
        );
        if let Some(mut chooser) = Chooser::new(at_cuts, pass.run(segments.start + piece, phase)) {
            // Once the state at each cut is chosen, the pieces' paths are independent.
            add(&mut entry, ends[piece][1].as_ref().unwrap_or(&flat));
            entry = certain(chooser.among_logs(&mut entry), states);
            ends[piece][1] = Some(entry.clone());
        }
        ends[piece + 1][0] = Some(entry);
    }
    Ok(ends)
}
