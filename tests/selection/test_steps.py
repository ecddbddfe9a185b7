"""Each step of the choice, by itself."""

from dataclasses import replace

import numpy as np
import pytest

import pmmhmm
from pmmhmm import InputError, Trajectories
from pmmhmm.selection.colours import combine_colours, find_colours
from pmmhmm.selection.corrections import apply_corrections
from pmmhmm.selection.data_kind import find_angles, tell_kind
from pmmhmm.selection.draft import Draft
from pmmhmm.selection.driven_cycles import without_balance
from pmmhmm.selection.labelling import choose_labels
from pmmhmm.selection.levels_or_lag import look_for_levels
from pmmhmm.selection.molecules import set_aside_as_asked, set_aside_stuck
from pmmhmm.selection.request import Request

pytestmark = pytest.mark.filterwarnings("ignore::pmmhmm.PmmhmmWarning")

CHAIN = pmmhmm.HMM([[0.95, 0.05], [0.07, 0.93]], np.eye(2))
PATHS = [CHAIN.simulate(400, seed=seed).states.astype(int) for seed in range(30)]
LEVELS = [0.3 + 0.4 * path for path in PATHS]


def noisy(traces=LEVELS, width=0.07, seed=0):
    rng = np.random.default_rng(seed)
    return [rng.normal(trace, width) for trace in traces]


def photons(count):
    rng = np.random.default_rng(0)
    return [rng.poisson(count * np.c_[1 - level, level]) for level in LEVELS]


def drafted(data, **options):
    return tell_kind(Draft.of(Trajectories(data), Request(**options)))


@pytest.mark.parametrize(
    ("data", "options", "kind"),
    [
        (PATHS, {}, "labels"),
        (PATHS, {"bins": 2}, "signal"),
        (PATHS, {"scheme": "auto"}, "signal"),
        ([path - 5 for path in PATHS], {}, "signal"),
        (noisy(), {}, "signal"),
        (np.array(noisy()), {}, "signal"),
        (photons(100), {}, "features"),
    ],
)
def test_the_kind_of_data(data, options, kind):
    assert drafted(data, **options).kind == kind


def test_angles_are_found_by_their_jumps_across_the_seam():
    wrapped = [(180 * trace + 180) % 360 - 180 for trace in noisy(PATHS)]
    assert find_angles(drafted(wrapped)).frames.periods == ((-180, 180),)
    assert find_angles(drafted(noisy())).frames.periods == (None,)


def test_colours_are_found_by_their_names_or_their_shared_light():
    together = [np.c_[first, second] for first, second in zip(noisy(), noisy(seed=1), strict=True)]
    assert find_colours(drafted(Trajectories(together, columns=["donor", "acceptor"]))).kind == "colours"
    assert find_colours(drafted(together)).kind == "features"
    assert find_colours(drafted(together, fret=True)).kind == "colours"
    for count in (6, 200):
        assert find_colours(drafted(photons(count))).kind == "colours"
    for options in ({"fret": False}, {"lag": 2}):
        assert find_colours(drafted(photons(200), **options)).kind == "features"
    assert find_colours(drafted(Trajectories(photons(200), signal_unit="nm"))).kind == "features"


def test_dim_colours_stay_counts_and_bright_ones_become_an_efficiency():
    assert combine_colours(find_colours(drafted(photons(6)))).outputs == "photons"
    donor, acceptor = photons(200)[0].T
    bright = combine_colours(find_colours(drafted(photons(200), gamma=2.0)))
    np.testing.assert_allclose(bright.frames[0], acceptor / (acceptor + 2 * donor), rtol=1e-6)


def test_corrections_are_applied_where_needed_and_allowed():
    clean = drafted(noisy())
    assert apply_corrections(clean).frames is clean.frames
    bleached = noisy([np.where(np.arange(400) < 250, level, 0) for level in LEVELS])
    corrected = apply_corrections(drafted(bleached))
    assert np.isnan(corrected.frames[0][260:]).all()
    assert "--no-bleaching" in corrected.decisions[0]
    for options in ({"bleaching": False}, {"lag": 1}, {"bins": 20}, {"outputs": "gaussian"}):
        assert not np.isnan(apply_corrections(drafted(bleached, **options)).frames[0]).any()
    assert np.isnan(apply_corrections(drafted(bleached, lag=1, bleaching=True)).frames[0]).any()


def test_only_levels_with_white_noise_get_rates():
    assert look_for_levels(drafted(noisy())).levels.model.outputs.means == pytest.approx([0.3, 0.7], abs=0.01)
    smooth = [np.convolve(noise, np.ones(8) / 1.5, "same") for noise in noisy(np.zeros((30, 400)))]
    coloured = list(np.add(LEVELS, smooth))
    assert look_for_levels(drafted(coloured)).levels is None
    assert look_for_levels(drafted(coloured, scheme="L <-> H")).levels is not None
    assert look_for_levels(drafted(noisy(np.zeros((30, 400))))).levels is None
    assert look_for_levels(drafted(noisy(), outputs="discrete")).levels is None


def test_molecules_that_never_move_are_set_aside():
    traces = noisy([np.full(400, 0.3) if index % 5 == 2 else level for index, level in enumerate(LEVELS)])
    draft = look_for_levels(drafted(traces))
    rest = set_aside_stuck(draft)
    assert (rest.set_aside, len(rest.frames), len(rest.data)) == ((2, 7, 12, 17, 22, 27), 24, 30)
    assert "6 of 30 molecules never move" in rest.decisions[-1]
    assert set_aside_stuck(replace(draft, request=Request(set_aside=False))).set_aside == ()
    assert set_aside_stuck(look_for_levels(drafted(noisy()))).set_aside == ()


def test_trajectories_are_set_aside_as_asked():
    draft = set_aside_as_asked(drafted(PATHS, set_aside=[1, 0]))
    assert draft.set_aside == (0, 1)
    assert np.array_equal(draft.frames[0], PATHS[2])
    for wrong in ([30], range(30), ["first"]):
        with pytest.raises(InputError, match="aside"):
            set_aside_as_asked(drafted(PATHS, set_aside=wrong))


def test_a_signal_is_binned_and_features_are_clustered():
    assert choose_labels(drafted(noisy(), bins=7)).bins.n_bins == 7
    assert choose_labels(drafted(photons(200), n_clusters=9)).frames.discretisation.n_clusters == 9
    assert choose_labels(drafted(noisy(), outputs="gaussian")).outputs == "gaussian"


def test_suggest_makes_the_choices_of_analyze():
    suggestion, analysis = pmmhmm.suggest(photons(200)), pmmhmm.analyze(photons(200), n_samples=0)
    assert suggestion.reasons == analysis.decisions[1:]  # the first is on the columns
    assert np.array_equal(suggestion.model.rate_matrix, analysis.model.rate_matrix)
    assert (suggestion.n_states, suggestion.lag, suggestion.reliable) == (2, 1, True)


def test_a_driven_signal_is_freed_of_detailed_balance():
    cycle = pmmhmm.HMM([[0.94, 0.05, 0.01], [0.01, 0.94, 0.05], [0.05, 0.01, 0.94]], np.eye(3))
    states = cycle.simulate(20_000, seed=0).states
    angle = Trajectories(noisy([120.0 * states + 60], 10), periods=(0, 360))
    model = pmmhmm.fit(angle, 3, 1, bins=18)
    assert without_balance(drafted(angle), model).request.reversible is False
    assert without_balance(drafted(angle, reversible=True), model) is None
    assert without_balance(drafted(noisy()), pmmhmm.fit(noisy(), 2, 1, bins=18)) is None
    assert pmmhmm.suggest(angle).model.transition_matrix == pytest.approx(cycle.transition_matrix, abs=0.01)
