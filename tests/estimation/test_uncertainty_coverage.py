"""A quick version of benches/coverage.py."""

import numpy as np
import pytest

from pmmhmm import HMM, fit, systems, uncertainty

TRUTH = HMM([[0.98, 0.02], [0.04, 0.96]], systems.random_hmm(2, 4)[1])


def simulate(seed, lengths):
    rng = np.random.default_rng(seed)
    return [TRUTH.simulate(length, rng).observations for length in lengths]


def kinetics(model):
    return np.array([np.log(model.timescales[0]), model.stationary_distribution.max()])


@pytest.mark.parametrize(("lag", "lengths"), [(1, [2000] * 4), (6, [8000])])
def test_intervals_hold_the_truth_and_match_the_spread_of_the_estimates(lag, lengths):
    data = [simulate(seed, lengths) for seed in range(200)]
    models = [fit(each, 2, lag, threads=1) for each in data]
    called_for = 2 * 1.96 * np.std([kinetics(model) for model in models], axis=0, ddof=1)
    for method, repeats, fewest_held in (("bootstrap", 40, 34), ("bayes", 20, 17)):
        intervals = [
            uncertainty(models[seed], data[seed], method, 100, seed, threads=1).interval(kinetics)
            for seed in range(repeats)
        ]
        low, high = np.swapaxes(intervals, 0, 1)
        assert (((low < kinetics(TRUTH)) & (kinetics(TRUTH) < high)).sum(axis=0) >= fewest_held).all()
        widths = (high - low).mean(axis=0) / called_for
        assert ((widths > 0.8) & (widths < 1.3)).all()
