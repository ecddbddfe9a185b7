"""The families that the kernel has as scalar functions, against SciPy's densities."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import reference
from pmmhmm import InputError, Trajectories, _core
from pmmhmm.inference.frames import Frames
from pmmhmm.inference.passes import Passes


def angles(m, rng):
    """(name, parameters, constants), frames, and each frame's log-densities and statistics."""
    scales = np.array([np.pi / 180, 1])
    means, kappas = rng.uniform(-3, 3, (m, 2)), rng.uniform(0.1, 9, (m, 2))
    factor = -np.log(2 * np.pi * special.i0(kappas)).sum(axis=1)
    parameters = np.column_stack([kappas * np.cos(means), kappas * np.sin(means), factor])
    frames = rng.uniform(-7, 7, (700, 2)) / scales
    frames[[3, 4, 650], [0, 1, 1]] = np.nan, np.inf, -np.inf
    radians = np.where(np.isfinite(frames), frames * scales, np.nan)
    densities = stats.vonmises.logpdf(radians[:, None], kappas, means).sum(axis=2)
    return ("von_mises", parameters, scales), frames, densities, np.hstack([np.cos(radians), np.sin(radians)])


def photons(m, rng):
    efficiencies = np.r_[0.0, rng.random(m - 1)] if m > 1 else np.array([0.4])
    frames = rng.poisson(2, (700, 2)).astype(float)
    frames[[3, 4, 5, 650]] = [np.nan, 1], [-1, 4], [2.5, 0.25], [5_000, 3_000]
    donor, acceptor = np.where(frames < 0, np.nan, frames).T[..., None]
    ways = -np.log(donor + acceptor + 1) - special.betaln(donor + 1, acceptor + 1)
    densities = ways + special.xlog1py(donor, -efficiencies) + special.xlogy(acceptor, efficiencies)
    assert_allclose(
        densities[6:], stats.binom.logpmf(acceptor, donor + acceptor, efficiencies)[6:], atol=1e-9
    )
    parameters = reference.logs(np.column_stack([1 - efficiencies, efficiencies])).astype(float)
    return ("photons", parameters, np.empty(0)), frames, densities, frames


def chain_with(family, transitions):
    name, parameters, constants = family
    initial = np.full(len(transitions), 1 / len(transitions))
    model = _core.Model.family(name, transitions, initial, parameters, constants)
    return SimpleNamespace(transitions=transitions, initial=initial, kernel=lambda frames: model)


@pytest.mark.parametrize("case", [angles, photons])
@pytest.mark.parametrize(("m", "mixing"), [(1, 1), (2, 0.1), (3, 0.1), (3, 0), (6, 0.1), (11, 0.1)])
def test_a_family_equals_its_plain_twin(monkeypatch, case, m, mixing):
    rng = np.random.default_rng(m)
    family, frames, densities, statistics = case(m, rng)
    seen = ~np.isnan(densities).any(axis=1)
    densities[~seen] = 0
    chain = chain_with(family, mixing * rng.dirichlet(np.ones(m), m) + (1 - mixing) * np.eye(m))
    total, posteriors, counts, best = reference.by_recursion(chain, densities)
    sums = posteriors[seen].T @ np.column_stack([np.ones(len(frames)), statistics])[seen]
    for instruction_set in _core.instruction_sets():
        monkeypatch.setenv("PMMHMM_SIMD", instruction_set)
        for piece_steps in (45, 10**6):
            passes = Passes(Frames(Trajectories([frames])), m, 1, piece_steps=piece_steps)
            found, path = passes.statistics(chain), np.empty(len(frames), int)
            assert found.log_likelihood == pytest.approx(float(total), rel=1e-11)
            assert_allclose(found.transitions, counts, rtol=1e-9, atol=1e-9)
            assert_allclose(found.outputs, sums, rtol=1e-9, atol=1e-9)
            passes.write_viterbi(chain, [path])
            assert reference.path_score(chain, densities, path) == pytest.approx(best, rel=1e-12)


@pytest.mark.parametrize(
    ("name", "parameters", "cause"),
    [("poisson", [[0, 0]], "no family"), ("photons", [[0]], "shape"), ("photons", [[0, np.nan]], "numbers")],
)
def test_bad_families_are_refused(name, parameters, cause):
    chain = chain_with((name, np.array(parameters, float), np.empty(0)), np.eye(1))
    with pytest.raises(InputError, match=cause):
        Passes(Frames(Trajectories([np.ones((5, 2))])), 1, 1).statistics(chain)
