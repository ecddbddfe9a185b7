"""Rates and idealisations of public data, against the settings of the simulators that made it."""

import numpy as np
import pytest

import pmmhmm
from pmmhmm.selection.scheme_search import choose_scheme, fit_levels

pytestmark = pytest.mark.filterwarnings("ignore::pmmhmm.PmmhmmWarning")

LEVEL_1 = [[0, 0.15], [0.22, 0]]
LEVEL_2 = [[0, 0.30, 0.38], [0.05, 0, 0.37], [0.45, 0.10, 0]]
LEVEL_3 = [[0, 0.68, 0, 0], [0.25, 0, 0.08, 0], [0, 0.053, 0, 0.018], [0, 0, 0.032, 0]]


def efficiency(path, dt):
    file = np.load(path)
    values = file["fret"] if "fret" in file else np.c_[file["donor"], file["acceptor"]].astype(float)
    data = pmmhmm.Trajectories(np.split(values, np.cumsum(file["lengths"])[:-1]), dt=dt)
    return pmmhmm.correct(data if "fret" in file else pmmhmm.fret(data))


@pytest.mark.parametrize(
    ("name", "dt", "scheme", "rates", "target"),
    [
        ("kinsoft_level1", "0.2 s", "L <-> H", LEVEL_1, 0.04),
        ("kinsoft_level2", "0.1 s", 3, LEVEL_2, 0.07),
        ("kinsoft_level2_colours", "0.1 s", 3, LEVEL_2, 0.07),
        ("kinsoft_level3_colours", "0.2 s", "H1 <-> L1 <-> L2 <-> H2", LEVEL_3, 0.15),
    ],
)
def test_kinsoft_rates(shared_data, name, dt, scheme, rates, target):
    model, true = (
        pmmhmm.fit_rates(efficiency(shared_data / f"{name}.npz", dt), scheme, exposure=1.0),
        np.array(rates),
    )
    assert np.abs(model.rate_matrix[true > 0] / true[true > 0] - 1).mean() < target


def test_the_search_finds_the_scheme_of_level_3(shared_data):
    data = efficiency(shared_data / "kinsoft_level3_colours.npz", "0.2 s")
    assert str(choose_scheme(data, fit_levels(data)).model.scheme) == "B1 <-> A1 <-> A2 <-> B2"


@pytest.mark.parametrize(
    ("name", "levels", "target"),
    [("ion_channel", 2, 0.99), ("ion_channels_5", 6, 0.967), ("ion_channels_5_drift", 6, 0.96)],
)
def test_open_channels_are_counted(shared_data, name, levels, target):
    file = np.load(shared_data / f"{name}.npz")
    current, true = file["current"].astype(float), file["open_channels"]
    found = pmmhmm.fit_rates(pmmhmm.correct(current), levels).viterbi(current)[0]
    scores = [
        2 * np.sum((found == k) & (true == k)) / (np.sum(found == k) + np.sum(true == k))
        for k in range(levels)
    ]
    assert np.mean(scores) > target
