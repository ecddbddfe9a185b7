//! The sets of labels that trajectories link.

use rayon::prelude::*;

use super::{Codebook, Run, Series, shares, stretches};
use crate::cancel::Cancel;
use crate::disjoint_sets::DisjointSets;
use crate::error::Result;

/// For each label and then each trajectory, the lowest of them that it is linked to.
///
/// A trajectory is linked to every label in it.
pub fn linked_sets(data: &[Series], codebook: &Codebook, cancel: &Cancel) -> Result<Vec<usize>> {
    let (labels, frames) = (codebook.labels(), data.iter().map(Series::frames).sum());
    let members = labels + data.len();
    let link = |share| {
        let mut sets = DisjointSets::new(members);
        // Labels known to be in the set of label 0 need no second look, and soon that is all of them.
        let (mut settled, mut unsettled) = (vec![false; labels + 1], labels);
        settled[labels] = true;
        let mut codes = vec![];
        for (trajectory, frames) in stretches(data, share) {
            cancel.check()?;
            let run = Run::new(data, trajectory, frames, 1);
            // Once it is, any one label places a trajectory.
            let glance = if unsettled == 0 { run.len().min(8) } else { run.len() };
            for part in [0..glance, glance..run.len()] {
                codebook.encode(run.part(part), &mut codes);
                let Some(&first) = codes.iter().find(|&&code| (code as usize) < labels) else { continue };
                sets.join(first as usize, labels + trajectory);
                let mut with_first = sets.leader(labels + trajectory) == 0;
                if !(with_first && codes.iter().fold(true, |all, &code| all & settled[code as usize])) {
                    for code in codes.iter().map(|&code| code as usize) {
                        if !(with_first && settled[code]) && code < labels {
                            sets.join(code, labels + trajectory);
                            with_first = sets.leader(code) == 0;
                            unsettled -= usize::from(with_first && !settled[code]);
                            settled[code] = with_first;
                        }
                    }
                }
                break;
            }
        }
        Ok(sets)
    };
    let mut all = DisjointSets::new(members);
    for mut sets in shares(0..frames, 1 << 16).into_par_iter().map(link).collect::<Result<Vec<_>>>()? {
        (0..members).for_each(|member| _ = all.join(member, sets.leader(member)));
    }
    Ok((0..members).map(|member| all.leader(member)).collect())
}
