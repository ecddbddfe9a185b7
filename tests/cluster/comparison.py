"""A cluster's results against those of one machine."""

import warnings

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import pmmhmm


def with_warnings(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*arguments, **options)
    heard = [each for each in caught if issubclass(each.category, UserWarning)]
    return result, [(each.category, str(each.message)) for each in heard]


def assert_same_model(found, wanted):
    for name in ("transition_matrix", "stationary_distribution", "initial_distribution"):
        assert_allclose(getattr(found, name), getattr(wanted, name), rtol=0, atol=1e-10)
    if isinstance(wanted.outputs, pmmhmm.Gaussian):
        assert_allclose(found.outputs.means, wanted.outputs.means, rtol=0, atol=1e-10)
        assert_allclose(found.outputs.covariances, wanted.outputs.covariances, rtol=0, atol=1e-10)
    else:
        assert_array_equal(found.labels, wanted.labels)
        assert_allclose(found.output_probabilities, wanted.output_probabilities, rtol=0, atol=1e-10)
    assert_allclose(found.timescales, wanted.timescales, rtol=1e-10)
    assert_allclose(found.fit_info.history, wanted.fit_info.history, rtol=1e-10)
    assert (found.dt, found.time_unit) == (wanted.dt, wanted.time_unit)
    assert found.discretisation == wanted.discretisation


def assert_same_fit(client, remote, local, *arguments, **options):
    """Returns the warnings, which must be the same too."""
    found, heard = with_warnings(pmmhmm.fit, remote, *arguments, client=client, **options)
    wanted, expected = with_warnings(pmmhmm.fit, local, *arguments, **options)
    assert_same_model(found, wanted)
    assert heard == expected
    return [message for _, message in heard]


def assert_same_msm(client, remote, local, lag=7, **options):
    """The counts see every frame and every end of a trajectory, in far fewer exchanges than a fit."""
    found, heard = with_warnings(pmmhmm.fit_msm, remote, lag, client=client, **options)
    wanted, expected = with_warnings(pmmhmm.fit_msm, local, lag, **options)
    assert_array_equal(dense(found.counts), dense(wanted.counts))
    assert_array_equal(found.labels, wanted.labels)
    assert (found.dt, found.time_unit, heard) == (wanted.dt, wanted.time_unit, expected)
    assert found.discretisation == wanted.discretisation
    return [message for _, message in heard]


def dense(matrix):
    return matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix)


def left_on_workers(client):
    held = client.run(lambda dask_worker: [key for key in dask_worker.data if "pmmhmm" in str(key)])
    return [key for keys in held.values() for key in keys]
