//! The exact distributions at the cuts between pieces, from the pieces' transfer matrices.

use std::collections::BTreeMap;

use ndarray::{Array2, Array3, ArrayView1};

use super::algebra::{Algebra, add};
use super::logspace::best_future;
use super::sampling::Chooser;
use super::transfer::{Multiplier, Transfer};
use super::{Goal, Pass};
use crate::data::Run;
use crate::error::{Result, ensure};

/// For a trajectory that is a stretch of a longer one: what lies before and after each of its sequences.
///
/// Both arrays have a row for each phase, in logarithms as in a piece. A row of NaN says that the sequence
/// starts or ends here.
pub struct OpenEnds {
    pub entries: Array2<f64>,
    pub exits: Array2<f64>,
}

/// The entries and exits of the pieces of trajectories that are cut or open.
pub(super) struct Boundaries {
    states: usize,
    /// For each segment with any: where its pieces are, as (the first, the distance between its phases).
    places: Vec<Option<(usize, usize)>>,
    /// The entry and the exit of each piece, sequence by sequence. NaN stands for none.
    logs: Vec<f64>,
}

impl Boundaries {
    pub fn new(pass: &Pass, goal: Goal, open: &BTreeMap<usize, OpenEnds>) -> Result<Self> {
        let (plan, states) = (pass.plan, pass.chain.states());
        if open.is_empty() && !plan.has_cuts {
            return Ok(Self { states, places: vec![], logs: vec![] });
        }
        let mut places = vec![None; plan.segments.len()];
        let (mut trajectories, mut pieces, mut start) = (vec![], 0, 0);
        for own in plan.segments.chunk_by(|a, b| a.trajectory == b.trajectory) {
            let (segments, ends) = (start..start + own.len(), open.get(&own[0].trajectory));
            start = segments.end;
            if own.len() == 1 && ends.is_none() {
                continue;
            }
            let shape = (plan.lag.min(plan.lengths[own[0].trajectory]), states);
            ensure(
                ends.is_none_or(|e| e.entries.dim() == shape && e.exits.dim() == shape),
                "open ends need a row a phase",
            )?;
            (pieces..)
                .zip(&mut places[segments.clone()])
                .for_each(|(first, place)| *place = Some((first, own.len())));
            trajectories.push((segments, pieces, own[0].phases, ends));
            pieces += own.len() * own[0].phases;
        }

        let transfers =
            transfers(pass, goal.algebra(), trajectories.iter().flat_map(|(segments, ..)| segments.clone()))?;
        let mut logs = vec![f64::NAN; pieces * 2 * states];
        let (mut rest, mut sequences) = (&mut logs[..], vec![]);
        for (segments, first, phases, ends) in trajectories {
            for phase in 0..phases {
                let own = rest.split_off_mut(..segments.len() * 2 * states).unwrap_or_default();
                if let Some(OpenEnds { entries, exits }) = ends {
                    let last = own.len() - states;
                    copy_known(entries.row(phase * plan.phase_step), &mut own[..states]);
                    copy_known(exits.row(phase * plan.phase_step), &mut own[last..]);
                }
                sequences.push((own, segments.clone(), phase, &transfers[first + phase..], phases));
            }
        }
        pass.map(
            sequences,
            || (),
            |(), (own, segments, phase, transfers, phases)| {
                let piece =
                    |index: usize| (pass.run(segments.start + index, phase), &transfers[index * phases]);
                solve_sequence(pass, goal, piece, own);
            },
        );
        Ok(Self { states, places, logs })
    }

    /// The entry and the exit of a piece.
    pub fn of(&self, segment: usize, phase: usize) -> [Option<&[f64]>; 2] {
        let Some(&Some((first, distance))) = self.places.get(segment) else { return [None, None] };
        [0, 1].map(|side| {
            known(&self.logs[(2 * (first + phase * distance) + side) * self.states..][..self.states])
        })
    }
}

/// The logarithm of the transfer matrix, up to a constant, of each sequence of one trajectory.
pub(super) fn sequence_transfers(pass: &Pass, trajectory: usize) -> Result<Array3<f64>> {
    let (all, states) = (&pass.plan.segments, pass.chain.states());
    let segments = all.partition_point(|s| s.trajectory < trajectory)
        ..all.partition_point(|s| s.trajectory <= trajectory);
    ensure(!segments.is_empty(), "an open trajectory needs frames")?;
    let phases = all[segments.start].phases;
    let transfers = transfers(pass, Algebra::Sum, segments)?;
    let multiply = |(): &mut (), phase: usize| {
        let (mut matrix, mut next) = (vec![f64::NEG_INFINITY; states * states], vec![0.0; states * states]);
        matrix.iter_mut().step_by(states + 1).for_each(|log| *log = 0.0);
        for transfer in transfers[phase..].iter().step_by(phases) {
            for (row, next) in matrix.chunks_exact(states).zip(next.chunks_exact_mut(states)) {
                transfer.carry(Algebra::Sum, false, row, next);
            }
            std::mem::swap(&mut matrix, &mut next);
            Algebra::Best.normalise(&mut matrix);
        }
        matrix
    };
    let matrices = pass.map((0..phases).collect(), || (), multiply);
    Ok(Array3::from_shape_fn((phases, states, states), |(phase, i, j)| matrices[phase][i * states + j]))
}

fn known(logs: &[f64]) -> Option<&[f64]> {
    (!logs[0].is_nan()).then_some(logs)
}

fn copy_known(given: ArrayView1<f64>, logs: &mut [f64]) {
    if !given[0].is_nan() {
        logs.iter_mut().zip(given).for_each(|(log, &given)| *log = given);
        Algebra::Sum.normalise(logs);
    }
}

/// Of each piece of the segments, phase by phase within a segment.
fn transfers(pass: &Pass, algebra: Algebra, segments: impl Iterator<Item = usize>) -> Result<Vec<Transfer>> {
    let pieces = segments
        .flat_map(|segment| (0..pass.plan.segments[segment].phases).map(move |phase| (segment, phase)));
    let multiply = |multiplier: &mut Multiplier, pieces: &[(usize, usize)]| {
        multiplier
            .transfers(&pieces.iter().map(|&(segment, phase)| pass.run(segment, phase)).collect::<Vec<_>>())
    };
    let pieces: Vec<_> = pieces.collect();
    let groups = pass.map(
        pieces.chunks(pass.chain.kernel.lanes).collect(),
        || Multiplier::new(pass, algebra),
        multiply,
    );
    Ok(groups.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
}

/// Fills in the entries and exits of one sequence's pieces, of which the outer two are given.
fn solve_sequence<'a>(
    pass: &Pass,
    goal: Goal,
    piece: impl Fn(usize) -> (Run<'a>, &'a Transfer),
    logs: &mut [f64],
) {
    let (states, algebra) = (pass.chain.states(), goal.algebra());
    let (mut ends, flat): (Vec<_>, _) = (logs.chunks_exact_mut(states).collect(), vec![0.0; states]);
    let last = ends.len() / 2 - 1;
    for index in (0..last).rev() {
        let [_, exit, _, later, ..] = &mut ends[2 * index..] else { continue };
        match (piece(index + 1), known(later)) {
            // The product has a transition after the sequence's last frame. Those sum to 1, but their best is less.
            ((run, Transfer::Full(_)), None) if algebra == Algebra::Best => best_future(pass, run, exit),
            ((_, transfer), later) => transfer.carry(algebra, true, later.unwrap_or(&flat), exit),
        }
        Algebra::Best.normalise(exit);
    }
    // Draws at the cuts have streams apart from those within the pieces.
    let at_cuts = if let Goal::Sample { seed } = goal { Goal::Sample { seed: !seed } } else { goal };
    for index in 0..last {
        let ([earlier, exit, entry, ..], (run, transfer)) = (&mut ends[2 * index..], piece(index)) else {
            continue;
        };
        transfer.carry(algebra, false, known(earlier).unwrap_or(&pass.chain.log_initial), entry);
        algebra.normalise(entry);
        if let Some(mut chooser) = Chooser::new(at_cuts, run) {
            // Once the state at each cut is chosen, the pieces' paths are independent.
            add(entry, exit);
            let state = chooser.among_logs(entry);
            entry.fill(f64::NEG_INFINITY);
            entry[state] = 0.0;
            exit.copy_from_slice(entry);
        }
    }
}
