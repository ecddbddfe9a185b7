import numpy as np
import pytest


def _jump_process(rates, levels, frames, exposure, rng):
    """Gillespie's algorithm from state 0: each frame's averaged level, and the state at its start."""
    rates = np.asarray(rates, float)
    exits, times, path, state = rates.sum(axis=1), [0.0], [], 0
    thresholds = rates.cumsum(axis=1)
    while times[-1] < frames:
        path.append(state)
        times.append(times[-1] + (rng.exponential(1 / exits[state]) if exits[state] else frames))
        state = thresholds[state].searchsorted(rng.random() * exits[state])
    starts, values = np.arange(frames), np.asarray(levels, float)[path]
    states = np.array(path)[np.searchsorted(times, starts, "right") - 1]
    if not exposure:
        return np.asarray(levels, float)[states], states
    area = np.r_[0.0, np.cumsum(np.diff(times) * values)]
    return (np.interp(starts + exposure, times, area) - np.interp(starts, times, area)) / exposure, states


@pytest.fixture(scope="session")
def record():
    """`record(rates, levels, ...)`: a trace of a jump process, with normal noise or as photon counts."""

    def simulate(rates, levels, frames=20_000, noise=0.08, exposure=0.0, photons=None, seed=0, states=False):
        rng = np.random.default_rng(seed)
        signal, path = _jump_process(rates, levels, frames, exposure, rng)
        if photons is None:
            seen = signal + rng.normal(0, noise, frames)
        else:
            seen = rng.poisson(photons * np.c_[1 - signal, signal]).astype(float)
        return (seen, path) if states else seen

    return simulate
