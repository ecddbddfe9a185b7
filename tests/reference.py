"""Plain twins of the kernel: the sum over all paths, and forward-backward in logarithms."""

import itertools
from types import SimpleNamespace

import numpy as np
from scipy import stats

from pmmhmm import Gaussian


def logs(values):
    with np.errstate(divide="ignore"):
        return np.log(np.asarray(values, dtype=np.longdouble))


def log_sum(values, axis=None):
    top = np.max(values, axis=axis, keepdims=True)
    top = np.where(np.isfinite(top), top, 0)
    return np.squeeze(logs(np.exp(values - top).sum(axis=axis, keepdims=True)) + top, axis=axis)


def log_emissions(outputs, frames):
    if isinstance(outputs, Gaussian):
        points = np.reshape(frames, (len(frames), outputs.means.shape[1]))
        seen = ((points >= outputs.bounds[:, 0]) & (points <= outputs.bounds[:, 1])).all(axis=1)
        result = np.zeros((len(points), len(outputs.means)))
        for state, (mean, covariance) in enumerate(zip(outputs.means, outputs.covariances, strict=True)):
            result[seen, state] = stats.multivariate_normal(mean, covariance).logpdf(points[seen])
        return result
    table = logs(np.column_stack([outputs.probabilities, np.ones(len(outputs.probabilities))]))
    return table[:, np.where(np.asarray(frames) < 0, -1, np.searchsorted(outputs.labels, frames))].T


def path_score(parameters, emissions, path):
    path = np.asarray(path)
    steps = logs(parameters.transitions)[path[:-1], path[1:]].sum()
    return logs(parameters.initial)[path[0]] + steps + emissions[np.arange(len(path)), path].sum()


def by_enumeration(parameters, emissions):
    """(log-likelihood, posteriors, transition counts, score of the best path) of one sequence."""
    length, m = emissions.shape
    paths = np.array(list(itertools.product(range(m), repeat=length)))
    scores = np.array([path_score(parameters, emissions, path) for path in paths])
    total = log_sum(scores)
    posteriors, counts = np.zeros((length, m)), np.zeros((m, m))
    for path, weight in zip(paths, np.exp(scores - total).astype(float), strict=True):
        posteriors[np.arange(length), path] += weight
        np.add.at(counts, (path[:-1], path[1:]), weight)
    return total, posteriors, counts, scores.max()


def by_recursion(parameters, emissions):
    """The same as `by_enumeration`, for long sequences."""
    matrix, (length, m) = logs(parameters.transitions), emissions.shape
    alpha, beta = np.zeros((2, length, m), dtype=np.longdouble)
    alpha[0] = best = logs(parameters.initial) + emissions[0]
    for t in range(1, length):
        alpha[t] = np.logaddexp.reduce(alpha[t - 1][:, None] + matrix, axis=0) + emissions[t]
        beta[-t - 1] = np.logaddexp.reduce(matrix + emissions[-t] + beta[-t], axis=1)
        best = (best[:, None] + matrix).max(axis=0) + emissions[t]
    total = log_sum(alpha[-1])
    pairs = alpha[:-1, :, None] + matrix + (emissions + beta)[1:, None, :] - total
    return (
        total,
        np.exp(alpha + beta - total).astype(float),
        np.exp(pairs.astype(float)).sum(axis=0),
        best.max(),
    )


def expected(parameters, trajectories, lag, method=by_recursion):
    m = parameters.n_states
    result = SimpleNamespace(
        log_likelihood=0.0,
        transitions=np.zeros((m, m)),
        first_states=np.zeros(m),
        posteriors=[],
        best_score=0.0,
    )
    for frames in trajectories:
        emissions = log_emissions(parameters.outputs, frames)
        result.posteriors.append(np.zeros((len(frames), m)))
        for phase in range(min(lag, len(frames))):
            total, posteriors, counts, best = method(parameters, emissions[phase::lag])
            result.log_likelihood += float(total)
            result.posteriors[-1][phase::lag] = posteriors
            result.transitions += counts
            result.first_states += posteriors[0]
            result.best_score += float(best)
    result.outputs = _output_sums(
        parameters.outputs, np.concatenate(trajectories), np.concatenate(result.posteriors)
    )
    return result


def _output_sums(outputs, frames, posteriors):
    if not isinstance(outputs, Gaussian):
        return posteriors.T @ (frames[:, None] == outputs.labels)
    points = frames.reshape(len(frames), -1)
    seen = ((points >= outputs.bounds[:, 0]) & (points <= outputs.bounds[:, 1])).all(axis=1)
    rows = []
    for weights, mean in zip(posteriors[seen].T, outputs.means, strict=True):
        deviations = points[seen] - mean
        rows.append(
            [weights.sum(), *(weights @ deviations), *((weights * deviations.T) @ deviations).ravel()]
        )
    return np.array(rows)
