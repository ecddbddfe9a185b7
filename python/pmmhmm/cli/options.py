"""The groups of options that commands share. The docstrings are their help."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from cyclopts import Group, Parameter

from pmmhmm.cli.exits import UsageError

Files = Annotated[list[str], Parameter(help="Data files, folders or globs.")]
Scheduler = Annotated[
    str | None, Parameter(help="Run on Dask: the address of a scheduler, or a count of local workers.")
]
Signed = Annotated[str | None, Parameter(allow_leading_hyphen=True)]


@Parameter(name="*", group=Group("Reading", sort_key=1))
@dataclass(frozen=True)
class Reading:
    """How to read the files.

    Parameters
    ----------
    dt
        The time between frames, such as "10 ns". By default that in the files.
    column
        The signal, by name or by index from 0. Repeat it for several, or give "all".
    dataset
        The arrays to read from .npz, HDF5 and MATLAB files, by name, group or glob.
    allow_pickle
        Read NumPy object arrays. They can run code, so only for files that you trust.
    delimiter
        The character between columns of text, where that is ambiguous.
    decimal
        The decimal mark of text, "." or ",".
    encoding
        The encoding of text, such as latin-1.
    """

    dt: Signed = None
    column: Annotated[list[str] | None, Parameter(allow_leading_hyphen=True)] = None
    dataset: list[str] | None = None
    allow_pickle: bool = False
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None


@Parameter(name="*", group=Group("Signal", sort_key=2))
@dataclass(frozen=True)
class Signal:
    """What to do with data that is not labels.

    Parameters
    ----------
    outputs
        What a state emits: a probability for each label, or a Gaussian signal.
    bins
        Cut one signal into bins: a count, "auto", or edges such as 0,0.4,0.6,1.
    period
        The range of a periodic signal, such as -180,180.
    clusters
        Group several features into so many clusters, by TICA and k-means.
    components
        The number of TICA components to cluster in.
    """

    outputs: Literal["discrete", "gaussian"] = "discrete"
    bins: Signed = None
    period: Signed = None
    clusters: int | None = None
    components: int | None = None

    def keywords(self) -> dict[str, Any]:
        """These options as `analyze` takes them."""
        bins: Any = self.bins
        if bins not in (None, "auto"):
            bins = int(bins) if bins.isdecimal() else numbers(bins, "--bins", 'a count, "auto" or edges')
        period = None if self.period is None else numbers(self.period, "--period", "its two ends")
        counts = {"n_clusters": self.clusters, "n_components": self.components}
        return {"outputs": self.outputs, "bins": bins, "period": period, **counts}


@Parameter(name="*", group=Group("Fitting", sort_key=3))
@dataclass(frozen=True)
class Fitting:
    """How to fit.

    Parameters
    ----------
    start
        Whether trajectories start from a distribution of their own, or from equilibrium.
    reversible
        Hold the model to detailed balance. Turn it off for a driven system.
    tol
        Stop when an iteration gains less than this in log-likelihood.
    max_iter
        The most iterations.
    """

    start: Literal["free", "equilibrium"] = "free"
    reversible: Annotated[bool, Parameter(negative=("--no-reversible", "--non-reversible"))] = True
    tol: float = 1e-3
    max_iter: int = 1000


@Parameter(name="*", group=Group("General", sort_key=4))
@dataclass(frozen=True)
class General:
    """What every command takes.

    Parameters
    ----------
    json
        Print the results as one JSON object, with times in its time_unit.
    quiet
        Show no progress and no warnings on standard error.
    threads
        The number of threads; all cores by default. The results do not depend on it.
    seed
        The seed of everything random.
    """

    json: bool = False
    quiet: Annotated[bool, Parameter(alias="-q")] = False
    threads: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if self.seed < 0 or (self.threads is not None and self.threads < 1):
            raise UsageError("--seed must be 0 or more, and --threads 1 or more.")

    def running(self) -> dict[str, Any]:
        """`threads` and `progress`, as the estimators take them."""
        return {"threads": self.threads, "progress": False if self.quiet else None}


def numbers(text: str, flag: str, meaning: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise UsageError(f"{flag} takes {meaning}, with commas between numbers; got {text!r}.") from None
