import numpy as np
import pytest

from pmmhmm import systems
from pmmhmm.preparation.levels import find_levels, noise_width


def signal(levels, rate=0.05, noise=0.1, exposure=0.0):
    rates = rate * (np.eye(len(levels), k=1) + np.eye(len(levels), k=-1))
    return systems.ion_channel(
        rates, levels, length=40_000, dt=1.0, noise=noise, exposure=exposure
    ).trajectories[0]


@pytest.mark.parametrize("levels", [(0, 1), (0, 0.22), (0, 0.25, 1), tuple(0.5 * np.arange(8))])
def test_levels_are_found_down_to_about_two_widths_apart(levels):
    np.testing.assert_allclose(find_levels([signal(levels)]).means, levels, atol=0.04)


def test_averaged_frames_rounding_spikes_and_gaps_make_no_level():
    values = np.round(10 * signal((0, 1), rate=0.3, exposure=1.0)) / 10
    values[::9000], values[5:500], values[600] = 1e6, np.nan, np.inf
    np.testing.assert_allclose(find_levels([values]).means, (0, 1), atol=0.06)


def test_heavy_tails_make_no_level():
    assert len(find_levels([np.random.default_rng(0).standard_t(3, 50_000)])) == 1


@pytest.mark.parametrize("n", [1, 2, 5])
def test_any_number_of_levels_can_be_asked_for(n):
    found = find_levels([signal((0, 1, 2))], n)
    assert len(found) == n and (np.diff(found.means) > 0).all() and found.weights.sum() == pytest.approx(1)


@pytest.mark.parametrize("rate", [0.001, 0.3])
def test_jumps_hardly_add_to_the_noise(rate):
    assert noise_width(signal((0, 0.5, 1), rate)) == pytest.approx(0.1, rel=0.12)


def test_the_rarest_of_six_levels_is_found(shared_data):
    file = np.load(shared_data / "ion_channels_5.npz")
    true = np.bincount(file["open_channels"], file["current"]) / np.bincount(file["open_channels"])
    np.testing.assert_allclose(find_levels([file["current"]]).means, true, atol=0.07)
