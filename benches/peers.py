"""The peers on our workloads. Each runs in a process of its own, under a time and memory limit."""

from __future__ import annotations

import multiprocessing
import resource
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from pmmhmm import HMM
from pmmhmm.systems import Workload
from timing import best_of

MEMORY_LIMIT = 14 << 30


def isolated(seconds: float, function: Callable[..., Any], *arguments: Any) -> Any:
    """The result, or None if the peer runs out of time or memory."""
    with multiprocessing.get_context("spawn").Pool(1, _limit_memory) as pool:
        try:
            return pool.apply_async(function, arguments).get(seconds)
        except (multiprocessing.TimeoutError, MemoryError, RuntimeError) as error:
            print(f"({function.__name__} gave up: {type(error).__name__})")
            return None


def _limit_memory() -> None:
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_LIMIT, MEMORY_LIMIT))
    warnings.simplefilter("ignore")


def _seconds_per_iteration(run: Callable[[int], object], work: int) -> float:
    """From the difference between two runs, which leaves out the set-up."""
    extra, repeats = (4, 2) if work < 10**8 else (1, 1)
    return (best_of(repeats, lambda: run(1 + extra)) - best_of(repeats, lambda: run(1))) / extra


def _work(workload: Workload) -> int:
    return sum(map(len, workload.trajectories)) * workload.n_states**2


def _sequences(workload: Workload) -> list[np.ndarray]:
    lag = workload.lag
    return [frames[phase::lag] for frames in workload.trajectories for phase in range(min(lag, len(frames)))]


def deeptime_iteration(workload: Workload, start: HMM) -> float:
    from deeptime.markov.hmm import MaximumLikelihoodHMM

    from pmmhmm import to_deeptime

    def run(iterations: int) -> None:
        estimator = MaximumLikelihoodHMM(
            to_deeptime(start), lagtime=workload.lag, maxit=iterations, accuracy=-np.inf
        )
        estimator.fit(list(workload.trajectories))

    return _seconds_per_iteration(run, _work(workload))


def hmmlearn_iteration(workload: Workload, start: HMM) -> float:
    from hmmlearn import hmm

    sequences = _sequences(workload)
    frames = np.concatenate(sequences)

    def run(iterations: int) -> None:
        options = {"n_iter": iterations, "tol": -np.inf, "init_params": "", "implementation": "scaling"}
        if frames.dtype.kind == "f":
            model = hmm.GaussianHMM(start.n_states, **options)
            model.means_, model.covars_ = start.outputs.means[:, None], start.outputs.stds[:, None] ** 2
        else:
            model = hmm.CategoricalHMM(start.n_states, n_features=len(start.labels), **options)
            model.emissionprob_ = start.output_probabilities
        model.startprob_, model.transmat_ = start.stationary_distribution, start.transition_matrix
        codes = frames if frames.dtype.kind == "f" else np.searchsorted(start.labels, frames)
        model.fit(codes[:, None], [len(sequence) for sequence in sequences])

    return _seconds_per_iteration(run, _work(workload))


def dynamax_iteration(workload: Workload, start: HMM) -> float | None:
    """The E-step alone, compiled beforehand, on as many frames as its one-hot counts leave room for."""
    import jax

    jax.config.update("jax_enable_x64", True)
    from dynamax.hidden_markov_model import CategoricalHMM

    sequences = _sequences(workload)
    lengths = [len(sequence) for sequence in sequences]
    if max(lengths) > min(lengths) + 1:
        return None  # it takes only sequences of one length
    batch = np.searchsorted(start.labels, np.stack([sequence[: min(lengths)] for sequence in sequences]))
    room = 10**8 // len(start.labels)
    batch = batch[: max(1, room // batch.shape[1]), :room, None]
    model = CategoricalHMM(start.n_states, 1, len(start.labels))
    parameters, _ = model.initialize(
        initial_probs=start.stationary_distribution,
        transition_matrix=start.transition_matrix,
        emission_probs=start.output_probabilities[:, None, :],
    )
    e_step = jax.jit(jax.vmap(model.e_step, in_axes=(None, 0)))
    jax.block_until_ready(e_step(parameters, batch))
    began = time.perf_counter()
    jax.block_until_ready(e_step(parameters, batch))
    return (time.perf_counter() - began) * sum(lengths) / batch.size


def deeptime_fit(workload: Workload, most_iterations: int) -> tuple[float, bool, HMM]:
    """With its defaults: the seconds, whether it converged within `most_iterations`, and the model."""
    from deeptime.markov import hmm

    from pmmhmm import from_deeptime

    trajectories = list(workload.trajectories)
    began = time.perf_counter()
    start = hmm.init.discrete.metastable_from_data(trajectories, workload.n_states, workload.lag)
    estimator = hmm.MaximumLikelihoodHMM(start, lagtime=workload.lag, maxit=most_iterations)
    model = estimator.fit(trajectories).fetch_model()
    return time.perf_counter() - began, len(model.likelihoods) < most_iterations, from_deeptime(model)
