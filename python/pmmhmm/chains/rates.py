"""A chain in continuous time: rates on a scheme, seen in frames that may average over time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from pmmhmm._types import Floats, Integers
from pmmhmm.chains.base import Chain
from pmmhmm.chains.cell_series import series_for
from pmmhmm.chains.exponentials import Exponentials
from pmmhmm.chains.frame_matrices import FASTEST_RATE, LEAST_WILD_SHARE, FrameMatrices, Mechanism
from pmmhmm.chains.scheme import MAX_SCHEME_STATES, Scheme
from pmmhmm.errors import InputError
from pmmhmm.inference.decoding import simulate_states
from pmmhmm.inference.parameters import StepParameters
from pmmhmm.outputs.base import Outputs, Rule
from pmmhmm.outputs.discrete import Discrete


class RateChain(Chain):
    """Attributes
    ----------
    scheme : Scheme
    exposure : float
        The share of a frame that the detector averages over.
    exposure_is_fitted : bool
    wild_share : float
        The share of the frames that belong to no level, such as spikes.
    """

    _NAME = "rates"

    scheme: Scheme
    exposure_is_fitted: bool
    wild_share: float
    _jump_rates: Floats

    def __init__(
        self,
        scheme: Scheme,
        rates: Floats,
        exposure: float = 0.0,
        wild_share: float = LEAST_WILD_SHARE,
        exposure_is_fitted: bool = False,
    ) -> None:
        """`rates` are per frame. Those off the scheme are dropped."""
        self._set(scheme=scheme, _jump_rates=np.where(scheme.links, rates, 0.0), exposure=float(exposure))
        self._set(wild_share=float(wild_share), exposure_is_fitted=bool(exposure_is_fitted))
        transitions = Exponentials(self.rates[None]).values[0].clip(0.0)
        self._set(transitions=transitions / transitions.sum(axis=1, keepdims=True))

    @property
    def rates(self) -> Floats:
        return self._jump_rates - np.diag(self._jump_rates.sum(axis=1))

    @property
    def state_names(self) -> tuple[str, ...]:
        return self.scheme.states

    @property
    def state_levels(self) -> tuple[str, ...]:
        return tuple(self.scheme.level_names[level] for level in self.scheme.level_of)

    def _mechanism(self, outputs: Outputs, rule: Rule, initial: Floats) -> Mechanism:
        means, widths = series_for(rule).levels_of(outputs)
        return Mechanism(self._jump_rates, means, widths, self.exposure, self.wild_share, initial)

    def _table(self, outputs: Outputs, rule: Rule, initial: Any = None) -> FrameMatrices:
        return FrameMatrices(self._mechanism(outputs, rule, initial), series_for(rule))

    def _check(self, outputs: Outputs, rule: Rule) -> None:
        series_for(rule).levels_of(outputs)

    def _seen(self, outputs: Outputs, rule: Rule) -> Outputs:
        probabilities = self._step_probabilities(outputs, rule).sum(axis=2).T
        return Discrete(probabilities / probabilities.sum(axis=1, keepdims=True))

    def _parameters(self, outputs: Outputs, rule: Rule, initial: Floats) -> StepParameters:
        return self._table(outputs, rule, initial).parameters(decoding=True)

    def _step_probabilities(self, outputs: Outputs, rule: Rule) -> Floats:
        return self._table(outputs, rule).matrices[:-1]

    def _simulate(
        self, outputs: Outputs, rule: Rule, start: Floats, length: int, lag: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """A frame's state is that in the middle of its exposure."""
        # Chances to jump come at one rate in all states, and the slower states let most of them pass.
        pace = max(float(self._jump_rates.sum(axis=1).max()), 1 / length)
        times = np.concatenate([[0.0], np.sort(rng.uniform(0, length, rng.poisson(pace * length))), [length]])
        chances = (np.eye(len(start)) + self.rates / pace).clip(0.0)
        path, frames = simulate_states(chances, start, len(times) - 1, rng), np.arange(length)
        states = path[np.searchsorted(times, frames + self.exposure / 2, "right") - 1]

        def averaged(values: Floats) -> Floats:
            if self.exposure < 1e-4:
                return values[states]
            area = np.concatenate([[0.0], np.cumsum(np.diff(times) * (values - values.min())[path])])
            exposed = np.interp(frames + self.exposure, times, area) - np.interp(frames, times, area)
            return values.min() + exposed / self.exposure

        series = series_for(rule)
        means, widths = series.levels_of(outputs)
        return states, series.emit(averaged(means), np.sqrt(averaged(widths**2)), rng)

    def _of_states(self, states: Integers) -> RateChain:
        kept = np.ix_(states, states)
        scheme = Scheme._of([self.scheme.states[state] for state in states], self.scheme.links[kept])
        return RateChain(
            scheme, self._jump_rates[kept], self.exposure, self.wild_share, self.exposure_is_fitted
        )

    def _to_arrays(self) -> dict[str, np.ndarray]:
        settings = {name: np.asarray(getattr(self, name)) for name in _SETTINGS}
        states, links = np.array(self.scheme.states), self.scheme.links
        return {"states": states, "links": links, "rates": self._jump_rates, **settings}

    @classmethod
    def _from_arrays(cls, transitions: Floats, arrays: Mapping[str, np.ndarray]) -> RateChain:
        states, links, rates = arrays["states"], arrays["links"].astype(bool), arrays["rates"].astype(float)
        exposure, wild_share, is_fitted = (arrays[name].item() for name in _SETTINGS)
        sized = links.shape == rates.shape == transitions.shape == 2 * states.shape
        if not sized or len(states) > MAX_SCHEME_STATES or not ((rates >= 0) & (rates <= FASTEST_RATE)).all():
            raise InputError("the rates do not go with the scheme")
        if not (0 <= exposure <= 1 and 0 < wild_share < 1):
            raise InputError("the exposure or the share of wild frames is not between 0 and 1")
        return cls(Scheme._of(list(map(str, states)), links), rates, exposure, wild_share, is_fitted)

    def _notes(self) -> list[str]:
        notes = [f"Scheme: {self.scheme}"]
        if self.exposure or self.exposure_is_fitted:
            notes.append(f"Exposure: {self.exposure:.0%} of a frame{' (fitted)' * self.exposure_is_fitted}")
        return notes

    def _record(self) -> Mapping[str, Any]:
        return {"scheme": str(self.scheme), "exposure": self.exposure, "wild_share": self.wild_share}


_SETTINGS = ("exposure", "wild_share", "exposure_is_fitted")
