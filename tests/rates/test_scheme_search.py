import numpy as np
import pytest
from scipy.signal import lfilter

import pmmhmm
from pmmhmm.selection import scheme_search
from pmmhmm.selection.scheme_search import choose_scheme, fit_levels

pytestmark = pytest.mark.filterwarnings("error")

TWO = [[0, 0.06], [0.09, 0]]
ROW = [[0, 0.04, 0], [0.06, 0, 0.03], [0, 0.05, 0]]
BURSTS = [[0, 0.01, 0], [0.04, 0, 0.2], [0, 0.15, 0]]


def search(signal, outputs="gaussian", reversible=None, **options):
    return choose_scheme(
        signal, fit_levels(signal, outputs=outputs, **options), reversible=reversible, **options
    )


@pytest.mark.parametrize("exposure", [0.0, 0.5, 1.0])
def test_two_plain_levels_stay_two_states(record, exposure):
    choice = search(record(3 * np.array(TWO), [0.3, 0.7], noise=0.05, exposure=exposure))
    assert (str(choice.model.scheme), choice.rivals, choice.doubts) == ("A <-> B", (), ())
    assert choice.model.exposure == pytest.approx(exposure, abs=0.07 * (exposure == 0.5))
    assert set(choice.reasons) == {"levels", "exposure", "states", "links", "balance"}


def test_a_dropped_link_has_a_bound(record):
    choice = search(record(ROW, [0.2, 0.5, 0.8], exposure=1.0))
    assert str(choice.model.scheme) == "A <-> B <-> C"
    assert np.argwhere(np.isfinite(choice.bounds)).tolist() == [[0, 2], [2, 0]]
    assert 1e-4 < choice.bounds[0, 2] < 5e-3
    assert [trial.scheme for trial in choice.tried] == ["A <-> B <-> C", "A <-> B <-> C <-> A"]


def test_a_driven_cycle_is_found(record):
    model = search(record([[0, 0.1, 0.02], [0.02, 0, 0.1], [0.1, 0.02, 0]], [0.1, 0.5, 0.9])).model
    assert model.scheme.links.sum() == 6 and not model.reversible


def test_equivalent_schemes_are_rivals(record):
    choice = search(record(BURSTS, [0, 0, 1], 40_000, noise=0.2))
    assert [str(model.scheme) for model in (choice.model, *choice.rivals)] == [
        "A1 <-> A2 <-> B",
        "A1 <-> B <-> A2",
    ]
    np.testing.assert_allclose(choice.model.rate_matrix.clip(0), BURSTS, rtol=0.3)
    assert "timescales" in choice.agreement


def test_a_level_without_a_peak_is_found(record):
    first = fit_levels(record(ROW, [0.3, 0.42, 0.8], 40_000, noise=0.07))
    np.testing.assert_allclose(first.model.outputs.means, [0.3, 0.42, 0.8], atol=0.01)


def test_few_photons(record):
    model = search(record(np.array(TWO) / 4, [0.3, 0.7], photons=4), "photons").model
    np.testing.assert_allclose(model.outputs.efficiencies, [0.3, 0.7], atol=0.02)


def test_diffusion_in_one_well_has_no_levels():
    assert fit_levels(lfilter([1], [1, -0.95], np.random.default_rng(0).normal(size=30_000))) is None


def test_what_is_given_is_kept(record):
    signal = record(BURSTS, [0, 0, 1], noise=0.2)
    assert search(signal, n_states=2, exposure=0.1).model.n_states == 2
    assert search(signal, n_states=3).model.state_levels == ("A", "A", "B")
    assert search(signal, scheme="C1 <-> C2 <-> O").model.state_names == ("C1", "C2", "O")
    with pytest.warns(pmmhmm.ModelWarning):
        assert search(signal, n_states=4).model.n_states == 4


def test_a_search_that_runs_out_says_so(record, monkeypatch):
    monkeypatch.setattr(scheme_search, "_SCHEME_WORK", 0)
    (doubt,) = search(record(BURSTS, [0, 0, 1], noise=0.2)).doubts
    assert "limit" in doubt.cause
