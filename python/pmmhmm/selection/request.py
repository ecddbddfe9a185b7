"""What the user has fixed of a model. The rest is chosen from the data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from pmmhmm.data.arrays import whole_number
from pmmhmm.errors import InputError
from pmmhmm.estimation.settings import Settings
from pmmhmm.limits import MAX_STATES
from pmmhmm.outputs.families import family_named

CORRECTIONS = ("bleaching", "drift", "own_levels")
_COLOUR_FACTORS = ("gamma", "leakage", "direct")


@dataclass(frozen=True)
class Request:
    """None leaves a choice to the data. `analyze` describes the options."""

    n_states: int | None = None
    lag: Any = None
    outputs: Any = None
    bins: Any = None
    period: Any = None
    n_clusters: int | None = None
    n_components: int | None = None
    scheme: Any = None
    exposure: Any = None
    fret: bool | None = None
    gamma: float | None = None
    leakage: float | None = None
    direct: float | None = None
    bleaching: bool | None = None
    drift: bool | None = None
    own_levels: bool | None = None
    set_aside: Any = None
    start: Any = "free"
    reversible: bool | None = None
    restarts: int = 0
    tol: float = 1e-3
    max_iter: int = 1000
    max_states: int = 20
    seed: Any = 0

    def __post_init__(self) -> None:
        """A wrong option must stop the run now, and not turn up as a failed step in the report."""
        states = 2 if self.n_states is None else self.n_states
        Settings(states, self.start, tol=self.tol, max_iter=self.max_iter, restarts=self.restarts)
        whole_number(self.max_states, "max_states", 2, MAX_STATES)
        if self.outputs is not None:
            family_named(self.outputs)
        if sum([self.fits_signal, self.bins is not None, self.wants_clusters]) > 1:
            raise InputError(
                "Bins, clusters and outputs on the signal exclude each other. Choose one of them."
            )
        if self.wants_rates and (
            self.lag not in (None, 1, "1") or self.bins is not None or self.wants_clusters
        ):
            raise InputError(
                "A scheme or an exposure is fitted to the signal itself, at a lag of one frame. Leave out "
                "the lag, the bins and the clusters, or else the scheme and the exposure."
            )
        if self.colour_factors() and (self.fret is False or self.wants_counts):
            raise InputError("gamma, leakage and direct correct an efficiency, and none is fitted here.")

    @property
    def wants_clusters(self) -> bool:
        return self.n_clusters is not None or self.n_components is not None

    @property
    def wants_rates(self) -> bool:
        return self.scheme is not None or self.exposure is not None

    @property
    def wants_fret(self) -> bool:
        return bool(self.fret or self.colour_factors())

    @property
    def wants_counts(self) -> bool:
        """Whether two colours are to be fitted as they are."""
        return bool(self.outputs == "photons")

    @property
    def wants_signal(self) -> bool:
        """Whether an option says that the values are measurements, and no labels."""
        treated = self.wants_clusters or self.wants_rates or self.wants_fret or self.fits_signal
        return treated or self.bins is not None or self.period is not None or any(self.corrections().values())

    @property
    def fits_signal(self) -> bool:
        """Whether the outputs that are asked for describe the signal itself."""
        return self.outputs not in (None, "discrete")

    @property
    def is_literal(self) -> bool:
        """Whether the user has named a model at a lag. Then nothing is done to the data unasked."""
        named = self.outputs is not None or self.bins is not None or self.lag is not None
        return (named or self.wants_clusters) and not self.wants_rates

    def options_of_a_lag(self) -> list[str]:
        """The names of the options that were given and that only a model at a lag takes."""
        names = ("start", "restarts", "tol", "max_iter", "max_states")
        return [name for name in names if getattr(self, name) != getattr(Request, name)]

    def colour_factors(self) -> dict[str, float]:
        """The options of `fret` that were given."""
        return {name: value for name in _COLOUR_FACTORS if (value := getattr(self, name)) is not None}

    def corrections(self) -> dict[str, bool | None]:
        """The options of `correct`."""
        unasked = False if self.is_literal else None
        return {name: unasked if (value := getattr(self, name)) is None else value for name in CORRECTIONS}

    def fitting(self) -> dict[str, Any]:
        """The options of every fit at a lag."""
        options = {name: getattr(self, name) for name in ("start", "tol", "max_iter")}
        return options | {"reversible": self.reversible is None or bool(self.reversible)}
