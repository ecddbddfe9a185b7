"""One model of each kind, and a comparison of everything that defines a model."""

import numpy as np
from numpy.testing import assert_equal
from scipy import sparse

from pmmhmm import HMM, MSM, TICA, Bins, Clustering, Gaussian
from pmmhmm.models.fit_info import FitInfo
from pmmhmm.preparation.discretisation import Discretisation

TRANSITIONS = np.array([[0.99, 0.01], [0.03, 0.97]])
OUTPUTS = np.array([[0.7, 0.25, 0.05], [0.1, 0.2, 0.7]])


def examples():
    fit = FitInfo(
        converged=False,
        iterations=3,
        log_likelihood=-120.5,
        history=[-np.inf, -125.0, -123.25],
        n_frames=400,
        start="equilibrium",
        transition_counts=[[297.0, 3.0], [3.0, 97.0]],
        restarts=(-120.5, -131.0),
        restarts_agree=False,
        warnings=("stopped at max_iter",),
    )
    projection = TICA(
        mean=np.zeros(2),
        components=np.array([[1.0], [-1.0]]),
        eigenvalues=np.array([0.5]),
        timescales=np.array([2.0]),
        lag=1,
        time_unit="ps",
        periods=(None, None),
        columns=("a", "b"),
    )
    return {
        "plain": HMM(TRANSITIONS, OUTPUTS, labels=[10**12, 4, 7]),
        "bins": HMM(
            TRANSITIONS,
            OUTPUTS,
            "0.5 ms",
            dt="0.1 ms",
            initial_distribution=[1, 0],
            discretisation=Bins([12.0, 13.0, 14.0, 15.0], name="force <µ>", unit="pN"),
            fit_info=fit,
        ),
        "clusters": HMM(
            TRANSITIONS, OUTPUTS, 2, dt="5 ps", discretisation=Clustering(projection, [[-1], [0], [1]])
        ),
        "gaussian": HMM(
            TRANSITIONS,
            Gaussian(
                [[0, 1], [2, 3]],
                covariances=[[[1, 0.5], [0.5, 2]], np.eye(2)],
                bounds=[[-9, 9], [-np.inf, 50]],
            ),
            dt=0.25,
            signal_name="intensity",
            signal_unit="counts",
        ),
        "msm": MSM(
            sparse.csr_array(TRANSITIONS),
            4,
            dt="1 us",
            labels=[3, 8],
            stationary_distribution=[0.75, 0.25],
            counts=sparse.csr_array([[297, 3], [3, 97]]),
        ),
        "dense_msm": MSM(TRANSITIONS),
    }


def contents(value):
    """Plain nested data, from a model or a result."""
    if sparse.issparse(value):
        return {"sparse": value.toarray()}
    if isinstance(value, Discretisation):
        return value._to_arrays()
    if type(value).__module__.startswith("pmmhmm"):
        parts = {name: contents(part) for name, part in vars(value).items() if not name.startswith("_cached")}
        return parts | {"type": type(value).__name__}
    return value


def assert_same(ours, theirs):
    assert_equal(contents(ours), contents(theirs))
