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
    topology
        The .pdb, .gro, .psf or .prmtop file that goes with coordinate files.
    features
        What to compute from coordinates: torsions (the default), sidechains, distances or contacts. Put commas between several.
    between
        Two selections of atoms, such as "protein" "resname LIG", for the contacts between them.
    stride
        Read only every so many frames of coordinates.
    """  # noqa: E501 - the help is wrapped to the terminal

    dt: Signed = None
    column: Annotated[list[str] | None, Parameter(allow_leading_hyphen=True)] = None
    dataset: list[str] | None = None
    allow_pickle: bool = False
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    topology: str | None = None
    features: list[str] | None = None
    between: tuple[str, str] | None = None
    stride: int | None = None

    def keywords(self) -> dict[str, Any]:
        """Those options that were given, as `load` takes them."""
        features = self.features and [name.strip() for text in self.features for name in text.split(",")]
        return given(vars(self) | {"features": features})


@Parameter(name="*", group=Group("Signal", sort_key=2))
@dataclass(frozen=True)
class Signal:
    """What to do with data that is not labels.

    Parameters
    ----------
    outputs
        What a state emits: discrete for a probability of each label, or a family such as gaussian, von_mises or photons.
    bins
        Cut one signal into bins: a count, "auto", or edges such as 0,0.4,0.6,1.
    period
        The range of a periodic signal, such as -180,180.
    clusters
        Group several features into so many clusters, by TICA and k-means.
    components
        The number of TICA components to cluster in.
    """  # noqa: E501

    outputs: str | None = None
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


@Parameter(name="*", group=Group("Corrections", sort_key=3))
@dataclass(frozen=True)
class Corrections:
    """What to do to a recording of single molecules before the fit.

    Parameters
    ----------
    fret
        Take two columns as a donor and an acceptor, and fit their efficiency.
    gamma
        The acceptor's brightness over the donor's.
    leakage
        The share of the donor's light that reaches the acceptor's channel.
    direct
        The direct excitation of the acceptor.
    bleaching
        Count the frames after bleaching, and those of blinks, as missing.
    drift
        Subtract a baseline that drifts.
    own_levels
        Bring each molecule's levels onto the common ones.
    """

    fret: Annotated[bool | None, Parameter(negative="--no-fret")] = None
    gamma: float | None = None
    leakage: float | None = None
    direct: float | None = None
    bleaching: Annotated[bool | None, Parameter(negative="--no-bleaching")] = None
    drift: Annotated[bool | None, Parameter(negative="--no-drift")] = None
    own_levels: Annotated[bool | None, Parameter(negative="--no-own-levels")] = None


@Parameter(name="*", group=Group("Rates on a scheme", sort_key=4))
@dataclass(frozen=True)
class Rates:
    """Fitting rates directly, at a lag of one frame.

    Parameters
    ----------
    scheme
        The states and their links, such as "C1 <-> C2 <-> O", or a number of states that are all linked. With analyze, auto finds it.
    exposure
        The share of a frame over which the detector averages, from 0 to 1, or fit.
    """  # noqa: E501

    scheme: str | None = None
    exposure: str | None = None

    def keywords(self) -> dict[str, Any]:
        """These options as `analyze` takes them."""
        scheme: Any = int(self.scheme) if self.scheme and self.scheme.isdecimal() else self.scheme
        exposure: Any = self.exposure
        if exposure not in (None, "fit"):
            try:
                exposure = float(exposure)
            except ValueError:
                raise UsageError(f"--exposure takes a share from 0 to 1, or fit; got {exposure!r}.") from None
        return {"scheme": scheme, "exposure": exposure}


@Parameter(name="*", group=Group("Fitting", sort_key=5))
@dataclass(frozen=True)
class Fitting:
    """How to fit.

    Parameters
    ----------
    start
        Whether trajectories start from a distribution of their own, or from equilibrium.
    reversible
        Hold the model to detailed balance. Turn it off for a driven system. By default a scheme is tested for it, and a model at a lag holds it.
    tol
        Stop when an iteration gains less than this in log-likelihood.
    max_iter
        The most iterations.
    """  # noqa: E501

    start: Literal["free", "equilibrium"] = "free"
    reversible: Annotated[bool | None, Parameter(negative=("--no-reversible", "--non-reversible"))] = None
    tol: float = 1e-3
    max_iter: int = 1000


@Parameter(name="*", group=Group("General", sort_key=6))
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


def given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def trajectories_named(text: str | None) -> bool | list[int] | None:
    """The value of --set-aside, as `analyze` takes it."""
    if text is None or text in ("auto", "none"):
        return None if text is None else text == "auto"
    if not all(part.strip().isdecimal() for part in text.split(",")):
        raise UsageError(
            f"--set-aside takes auto, none, or numbers of trajectories such as 0,7; got {text!r}."
        )
    return [int(part) for part in text.split(",")]


def numbers(text: str, flag: str, meaning: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise UsageError(f"{flag} takes {meaning}, with commas between numbers; got {text!r}.") from None
