"""Whether all trajectories follow the same rates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammainc, gammaincc

from pmmhmm._types import Floats, Integers
from pmmhmm.errors import InputError
from pmmhmm.kinetics.frozen import Frozen
from pmmhmm.models.hmm import HMM
from pmmhmm.validation.jump_counts import JumpCounts, count_jumps, owners_by_name, seen_part
from pmmhmm.validation.verdict import Doubt

_FALSE_ALARMS = 0.005  # the chance that any trajectory of clean data is called an outlier
_STUCK_SPEED = 0.01  # noise makes even a stuck molecule seem to jump now and then
_DIFFERENT = 1.5  # the least ratio of rates that sets trajectories apart
_MOST_GROUPS = 3
_FEWEST_JUMPS = 2.0  # in a typical trajectory, to look for groups
_MATTERS = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class TrajectoryComparison(Frozen):
    """How each trajectory's rates compare with those of the others. Each array has an entry per trajectory.

    Attributes
    ----------
    follows : ndarray of bool
        Whether it follows the common rates, which are those of the largest group that moves.
    stuck : ndarray of bool
        Whether it never moves, though it was watched for long enough.
    jumps : ndarray
        How often its most likely path changes level.
    speeds : ndarray
        Its rates as a multiple of the common ones, or NaN if it is too short to tell.
    p_values : ndarray
        The chance that a trajectory with the common rates looks as unusual.
    groups : tuple of ndarray
        The indices of the trajectories that share their rates: the common group first, the stuck ones last.
        An outlier that is like no other is in none.
    group_speeds : ndarray
        The rates of each group as a multiple of the common ones.
    """

    follows: np.ndarray
    stuck: np.ndarray
    jumps: Integers
    speeds: Floats
    p_values: Floats
    groups: tuple[Integers, ...]
    group_speeds: Floats

    @property
    def passed(self) -> bool:
        """Whether all trajectories follow the common rates."""
        return bool(self.follows.all())

    @property
    def summary(self) -> str:
        """The result in words."""
        return self._told("trajectories")

    def __repr__(self) -> str:
        return f"<TrajectoryComparison: {self.summary}>"

    def _told(self, things: str) -> str:
        n, said = len(self.follows), []
        for group, speed in zip(self.groups[1:], self.group_speeds[1:], strict=True):
            one = len(group) == 1
            if self.stuck[group].all():
                what = "never moves" if one else "never move"
            elif 1 / _DIFFERENT < speed < _DIFFERENT:
                what = f"{'spends its' if one else 'spend their'} time on other levels than the rest"
            else:
                what = f"{'is' if one else 'are'} {max(speed, 1 / speed):.1f} times "
                what += f"{'faster' if speed > 1 else 'slower'} than the rest"
            said.append(f"{len(group):,} of {n:,} {things}{_place(group, n)} {what}")
        if outliers := n - sum(map(len, self.groups)):
            said.append(f"{outliers:,} of {n:,} {things} {'has' if outliers == 1 else 'have'} unusual rates")
        return ("; ".join(said) or f"The rates agree between the {things}") + "."


def compare_trajectories(model: HMM, data: Any, *, threads: int | None = None) -> TrajectoryComparison:
    """Find the trajectories that are stuck, or that follow other rates than the rest.

    Each trajectory's jumps out of each level are counted, and compared with what its time there should give.
    Trajectories are set apart only if chance cannot explain the difference and it is at least 1.5-fold.

    Parameters
    ----------
    model : HMM
        Fitted to all the trajectories, or to some of them.
    data : Trajectories or list of arrays
    threads : int, optional

    Returns
    -------
    TrajectoryComparison

    Examples
    --------
    >>> model = HMM([[0.9, 0.1], [0.1, 0.9]], [[0.95, 0.05], [0.05, 0.95]])
    >>> data = [model.simulate(500, seed).observations for seed in range(9)] + [np.zeros(500, int)]
    >>> compare_trajectories(model, data).summary
    '1 of 10 trajectories never moves.'
    """
    if not isinstance(model, HMM):
        raise InputError(
            f"Trajectories are compared under an HMM, not {type(model).__name__}. Use pmmhmm.fit."
        )
    seen = model._observations(data)
    return _compared(count_jumps(model, seen, np.arange(len(seen)), threads))


def check_molecules(model: HMM, data: Any, threads: int | None = None) -> Doubt | None:
    """A doubt if the trajectories disagree by enough to move the common rates."""
    seen = seen_part(model, data)
    owners = owners_by_name(seen)
    if not owners[-1]:
        return None
    counts = count_jumps(model, seen, owners, threads)
    found = _compared(counts)
    observed, expected = counts.observed.sum(axis=1), counts.expected.sum(axis=1)
    common, pooled = (_factors(observed[rows], expected[rows]) for rows in (found.follows, slice(None)))
    shift = float(np.abs(pooled / common - 1).max())
    if found.passed or shift < _MATTERS:
        return None
    return Doubt(
        found._told("molecules" if model.scheme else "trajectories"),
        f"Their numbers of jumps differ beyond chance, and pooling them moves a rate by {shift:.0%}.",
        "Fit each group by itself, as data[group]; pmmhmm.compare_trajectories(model, data).groups has them.",
    )


def _compared(counts: JumpCounts) -> TrajectoryComparison:
    dispersion, jumps = counts.dispersion(), counts.observed.sum(axis=(1, 2))
    observed, expected = (each.sum(axis=1) / dispersion for each in (counts.observed, counts.expected))
    labels = _grouped(observed, expected)
    paces = np.bincount(labels, observed.sum(axis=1)) / (np.bincount(labels, expected.sum(axis=1)) + 1)
    motionless = np.bincount(labels, jumps == 0) > 0.5 * np.bincount(labels)
    stuck = (paces < np.where(motionless, 0.1, _STUCK_SPEED) * paces.max())[labels]
    by_size = np.argsort(-np.bincount(labels[~stuck], 1 + 1e-6 * expected[~stuck].sum(axis=1), 1))
    common = (labels == by_size[0]) & ~stuck
    expected = expected * _factors(observed[common], expected[common])
    p_values, ratios = _p_values(observed, expected)
    outlying = common & (p_values < _FALSE_ALARMS / len(labels)) & (ratios > _DIFFERENT)
    stuck |= outlying & (jumps <= 2) & (jumps < 0.1 * dispersion * expected.sum(axis=1))
    follows = common & ~outlying
    others = [(labels == label) & ~stuck for label in by_size[1:]]
    groups = (np.flatnonzero(follows), *(np.flatnonzero(rows) for rows in (*others, stuck) if rows.any()))
    totals = observed.sum(axis=1), expected.sum(axis=1)
    speeds = totals[0] / np.where(totals[1] > 0.5, totals[1], np.nan)
    group_speeds = np.array([totals[0][group].sum() / (totals[1][group].sum() + 1e-12) for group in groups])
    return TrajectoryComparison(
        follows, stuck, jumps.astype(np.int64), speeds, p_values, groups, group_speeds
    )


def _factors(observed: Floats, expected: Floats) -> Floats:
    """What the model's rates out of each level must be multiplied by, to suit these trajectories."""
    return (observed.sum(axis=0) + 1) / (expected.sum(axis=0) + 1)


def _p_values(observed: Floats, expected: Floats) -> tuple[Floats, Floats]:
    """For each trajectory, the Poisson tail of its oddest count, and by what factor that count is off."""
    observed, expected = (np.column_stack([each, each.sum(axis=1)]) + 1e-9 for each in (observed, expected))
    tails = np.minimum(gammaincc(observed + 1, expected), gammainc(observed, expected))
    oddest = np.arange(len(tails)), tails.argmin(axis=1)
    ratios = observed[oddest] / expected[oddest]
    return np.minimum(2 * tails.shape[1] * tails[oddest], 1.0), np.maximum(ratios, 1 / ratios)


def _grouped(observed: Floats, expected: Floats) -> Integers:
    """Each trajectory's group in the best mixture of Poisson counts."""
    n, n_levels = observed.shape
    best, labels = -np.inf, np.zeros(n, np.int64)
    if n < 2 or np.median(expected.sum(axis=1)) < _FEWEST_JUMPS:
        return labels
    for n_groups in range(1, min(_MOST_GROUPS, n) + 1):
        for has_stuck in (False, True):
            for order in _orders(observed, expected)[: 1 if n_groups == 1 else None]:
                likelihood, factors, found = _mixture(observed, expected, order, n_groups, has_stuck)
                score = likelihood - (n_groups * (n_levels + 1) / 2 + has_stuck) * max(np.log(n), 4.0)
                ratios = np.abs(np.log(factors[:, None] / factors)).max(axis=2)
                apart = (ratios + np.eye(n_groups) > np.log(_DIFFERENT)).all()
                if score > best and apart and (found < n_groups).any():
                    best, labels = score, found
    return labels


def _orders(observed: Floats, expected: Floats) -> list[Integers]:
    """The trajectories by their speed, and by which level they leave most readily."""
    logs = np.log((observed + 1) / (expected + 1))
    return [np.argsort(logs.sum(axis=1)), np.argsort(logs[:, 0] - logs[:, -1])]


def _mixture(
    observed: Floats, expected: Floats, order: Integers, n_groups: int, has_stuck: bool
) -> tuple[float, Floats, Integers]:
    """The log-likelihood, the moving groups' factors on the rates, and each one's group; stuck is last."""
    shares = np.zeros((len(order), n_groups + 1))
    shares[order, np.arange(len(order)) * n_groups // len(order)] = 1.0
    shares[:, -1] = 0.1 * has_stuck
    likelihood = -np.inf
    for _ in range(40):
        factors = (shares.T @ observed + 0.5) / (shares.T @ expected + 0.5)
        factors[-1] = _STUCK_SPEED
        logs = observed @ np.log(factors).T - expected @ factors.T + np.log(shares.mean(axis=0) + 1e-300)
        logs[:, -1] -= 0.0 if has_stuck else np.inf
        highest = logs.max(axis=1, keepdims=True)
        shares = np.exp(logs - highest)
        totals = shares.sum(axis=1, keepdims=True)
        shares /= totals
        before, likelihood = likelihood, float((highest + np.log(totals)).sum())
        if likelihood - before < 0.02:
            break
    return likelihood, factors[:-1], shares.argmax(axis=1)


def _place(group: Integers, n: int) -> str:
    """Where a group lies in the data, if nearly all of it is at one end."""
    for where, inside in (("first", group < len(group)), ("last", group >= n - len(group))):
        if len(group) >= 5 and inside.mean() > max(0.85, 0.5 + len(group) / n / 2):
            return f", {'' if inside.all() else 'mostly '}the {where} {len(group):,},"
    return ""
