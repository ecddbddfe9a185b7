"""Whether counts show a driven cycle, which no reversible model can hold."""

from __future__ import annotations

import numpy as np
from scipy import sparse, special

from pmmhmm.errors import ModelWarning, collect_warnings, warn
from pmmhmm.estimation.reversible import reversible_matrix
from pmmhmm.kinetics.matrices import Matrix, dense, row_sums

MOST_LABELS_TESTED = 300  # the HMM and the direct PMM do not test the counts of more labels than this
_FALSE_ALARMS = 1e-4
_DENSE_LABELS = 300


def is_driven(counts: Matrix, lag: float) -> bool:
    """A likelihood-ratio test of the reversible matrix against the free one.

    Relaxation from a start out of equilibrium passes it, as a reversible matrix explains that.
    """
    upper = _paired_counts(counts)
    cycles = len(upper) - (counts.shape[0] - 1)
    if cycles < 1:
        return False
    # The lagged sequences see each jump up to `lag` times. The second term allows for cells with few counts.
    threshold = lag * (special.chdtri(cycles, _FALSE_ALARMS) + len(upper) / 2)
    mean = (upper.real + upper.imag) / 2
    if 2 * sum(special.xlogy(side, side / mean).sum() for side in (upper.real, upper.imag)) < threshold:
        return False  # symmetric counts already explain it, and the best reversible matrix does better
    counts = sparse.csr_array(counts)
    linked = sparse.csr_array(counts + 1e-9 * counts.T + 1e-9 * sparse.identity(counts.shape[0]))
    with collect_warnings():
        transitions = sparse.coo_array(reversible_matrix(linked)[0])
    observed = np.asarray(linked[transitions.row, transitions.col]).ravel()
    expected = row_sums(linked)[transitions.row] * transitions.data
    return bool(2 * special.kl_div(observed, np.maximum(expected, 1e-300)).sum() > threshold)


def _paired_counts(counts: Matrix) -> np.ndarray:
    """Cᵢⱼ + i Cⱼᵢ for each pair i < j with a count."""
    if counts.shape[0] <= _DENSE_LABELS:
        both = np.triu(dense(counts), 1) + 1j * np.triu(dense(counts).T, 1)
        return both[both != 0]
    pairs = sparse.coo_array(counts + 1j * counts.T)
    return pairs.data[pairs.row < pairs.col]


def times_seen(counts: Matrix, lag: int) -> float:
    """How often whole counts hold each event: `lag` times, or more where the data repeats itself.

    A cycle through a few states is one pattern in the net flows, while repeats enlarge all patterns alike.
    """
    table = dense(counts)
    flows = (table - table.T) / np.sqrt(table + table.T).clip(1.0)
    others = np.count_nonzero(table + table.T) - 9 * len(table)  # the largest pattern takes up that many
    scatter = (
        (np.linalg.svd(flows, compute_uv=False)[2:] ** 2).sum() / others if others > 4 * len(table) else 0
    )
    return float(max(lag * np.gcd.reduce(table.astype(np.int64), axis=None), scatter))


def warn_if_driven(counts: Matrix, lag: float) -> bool:
    driven = is_driven(counts, lag)
    if driven:
        warn(
            "The data breaks detailed balance: it runs round a cycle more often one way than the other. "
            "The reversible model averages that out; for a driven system, use reversible=False.",
            ModelWarning,
        )
    return driven
