"""What the plots draw, read back from their artists and pixels."""

import io

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch, StepPatch
from scipy import stats

import pmmhmm
from pmmhmm import HMM, MSM, Gaussian, InputError, plot, systems

pytestmark = pytest.mark.filterwarnings("ignore::pmmhmm.PmmhmmWarning")

TWO = [[0.99, 0.01], [0.03, 0.97]]
PLOTS = {
    "outputs": lambda s, ax: plot.outputs(s.model, s.data, ax=ax),
    "trace": lambda s, ax: plot.trace(s.model, s.data, ax=ax),
    "network": lambda s, ax: plot.network(s.model, ax=ax),
    "flux": lambda s, ax: plot.flux(s.model.reactive_flux(0, 1), ax=ax),
    "eigenvectors": lambda s, ax: plot.eigenvectors(s.model, s.places, ax=ax),
    "free_energies": lambda s, ax: plot.free_energies(s.model, s.places, ax=ax),
    "fingerprint": lambda s, ax: plot.fingerprint(s.model.fingerprint(s.model.labels), ax=ax),
    "dwell_times": lambda s, ax: plot.dwell_times(s.model, s.data, ax=ax),
    "convergence": lambda s, ax: plot.convergence(s.model, ax=ax),
    "implied_timescales": lambda s, ax: plot.implied_timescales(s.scan, ax=ax),
    "chapman_kolmogorov": lambda s, ax: plot.chapman_kolmogorov(s.test, ax=ax),
}
WITH_TIMES = (
    "trace",
    "network",
    "flux",
    "fingerprint",
    "dwell_times",
    "implied_timescales",
    "chapman_kolmogorov",
)


class Study:
    def __init__(self, n_states):
        system = systems.hmm_workload(n_states, 5 * n_states, [30_000], dwell=60.0)
        self.data = pmmhmm.Trajectories(system.trajectories, "2 ns")
        self.scan = pmmhmm.implied_timescales(self.data, n_states, [4, 1], intervals=n_states == 2, seed=0)
        self.model = self.scan.models[1]
        self.test = pmmhmm.chapman_kolmogorov(self.model, self.data)
        self.places = np.random.default_rng(0).normal(size=(len(self.model.labels), 2))


@pytest.fixture(scope="module")
def small():
    return Study(2)


@pytest.fixture(scope="module")
def large():
    return Study(12)


@pytest.fixture
def ax():
    return Figure().subplots()


def lines_of(ax, state):
    return [line for line in ax.lines if to_hex(line.get_color()) == plot.state_colour(state)]


def texts_of(ax):
    return [text.get_text() for text in ax.texts]


@pytest.mark.parametrize("size", ["small", "large"])
@pytest.mark.parametrize("name", PLOTS)
def test_draws_into_the_given_axes_with_units(name, size, ax, request):
    assert PLOTS[name](request.getfixturevalue(size), ax) is ax
    ax.figure.savefig(io.BytesIO(), format="png", dpi=30)
    assert "ns)" in ax.get_xlabel() if name in WITH_TIMES else ax.get_xlabel()


def test_makes_a_figure_without_axes(small):
    assert len(plot.chapman_kolmogorov(small.test).figure.axes) == 3
    assert plot.chapman_kolmogorov(small.test, panel="norm").lines
    assert plot.network(small.model).patches
    pyplot.close("all")


def test_colours_stay_apart_without_red_or_green_cones():
    # Machado, Oliveira and Fernandes 2009, on linear RGB.
    protan = [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]]
    deutan = [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]]
    linear = np.array([to_rgb(plot.state_colour(state)) for state in range(12)]) ** 2.2
    for vision in (np.eye(3), protan, deutan):
        seen = (linear @ np.transpose(vision)).clip(0, 1) ** (1 / 2.2)
        distances = np.linalg.norm(seen[:, None] - seen, axis=2) + np.eye(12)
        assert distances[:4, :4].min() > 0.2
        assert distances.min() > 0.1
    assert len({plot.state_colour(state) for state in range(256)}) == 256


def test_a_state_has_one_colour_everywhere(large, ax):
    expected = {plot.state_colour(state) for state in range(12)}
    discs = [patch for patch in plot.network(large.model, ax).patches if isinstance(patch, Circle)]
    numbers = {tuple(text.get_position()): text.get_text() for text in ax.texts}
    assert all(to_hex(disc.get_fc()) == plot.state_colour(int(numbers[disc.center])) for disc in discs)
    for draw in (plot.trace, plot.dwell_times):
        drawn = draw(large.model, large.data, ax=Figure().subplots())
        assert {to_hex(line.get_color()) for line in drawn.lines} == expected


def test_binned_outputs_are_densities_in_the_unit_of_the_signal(ax):
    force = systems.force_trace(length=20_000).trajectories[0]
    data = pmmhmm.Trajectories(force, columns=["force"], signal_unit="pN")
    edges = [force.min(), 12.0, 12.3, 12.5, 12.9, 13.2, 13.6, 14.0, force.max()]
    plot.outputs(pmmhmm.fit(data, 3, 1, bins=edges), data, ax)
    steps = {patch.get_label(): patch.get_data() for patch in ax.patches if isinstance(patch, StepPatch)}
    np.testing.assert_allclose(steps["data"].values, np.histogram(force, edges, density=True)[0])
    assert steps["sum"].values @ np.diff(edges) == pytest.approx(1)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("force (pN)", "probability density (1/pN)")


def test_gaussian_outputs_are_weighted_by_population(ax):
    model = HMM(TWO, Gaussian([[0, 5], [3, 9]], [[1, 0.5], [1, 2]]))
    plot.outputs(model, model.simulate(500, seed=0).observations, ax, column=1)
    x, y = lines_of(ax, 1)[0].get_data()
    np.testing.assert_allclose(y, 0.25 * stats.norm.pdf(x, 9, 2))


@pytest.mark.parametrize("labels", [[10**12, 5, 77], [3, 1, 2]])
def test_any_labels_and_missing_frames(labels, ax):
    model = HMM(TWO, [[0.8, 0.2, 0.0], [0.0, 0.1, 0.9]], labels=labels)
    data = model.simulate(5000, seed=0).observations.copy()
    data[100:900] = -1
    plot.outputs(model, data, ax)
    for frames in (data, np.where(data < 0, np.nan, data)):
        drawn = plot.trace(model, frames, ax=Figure().subplots())
        times = np.concatenate([line.get_xdata() for line in drawn.lines])
        assert not ((times > 110) & (times < 890)).any()
        assert -1 < drawn.get_ylim()[0] < drawn.get_ylim()[1] < 4


def test_a_visit_of_one_frame_in_millions_is_seen(ax):
    data = np.zeros(3_000_000, np.int8)
    data[1_234_567] = 1
    plot.trace(HMM(TWO, np.eye(2)), data, ax=ax).get_legend().remove()
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[..., :3] / 255
    columns = np.nonzero(np.abs(pixels - to_rgb(plot.state_colour(1))).max(axis=2) < 0.1)[1]
    assert columns.mean() == pytest.approx(ax.transData.transform((1_234_567, 1))[0], abs=2)
    assert sum(len(line.get_xdata()) for line in ax.lines) < 10_000


def test_a_window_of_a_trace_shows_its_frames_by_state(ax):
    model = HMM(TWO, Gaussian([0, 4], 1), dt="2 ms")
    data = [model.simulate(length, seed=length).observations for length in (50, 3000)]
    plot.trace(model, data, 1, ax, window=("1 s", 3000), unit="s")
    frames = 500 + np.flatnonzero(model.viterbi(data)[1][500:1501] == 1)
    np.testing.assert_allclose(lines_of(ax, 1)[0].get_data(), [frames * 0.002, data[1][frames]])


def test_the_network_states_rates_and_populations(ax):
    plot.network(HMM(TWO, np.eye(2), dt="1 ms"), ax, unit="s")
    total = -np.log(0.96) * 1000
    assert {"75.0%", "25.0%", f"{total / 4:.2g}", f"{3 * total / 4:.2g}"} <= set(texts_of(ax))
    assert sum(isinstance(patch, FancyArrowPatch) for patch in ax.patches) == 2


def test_flux_shares_and_committors(ax):
    model = MSM([[0.8, 0.1, 0.1], [0.1, 0.8, 0.1], [0.1, 0.1, 0.8]])
    plot.flux(model.reactive_flux(0, 2), ax)
    assert sorted(text for text in texts_of(ax) if "%" in text) == ["33%", "33%", "67%"]
    np.testing.assert_allclose([p.center[0] for p in ax.patches if isinstance(p, Circle)], [0, 0.5, 1])


def test_dwell_times_are_the_kaplan_meier_curve(ax):
    model = MSM(TWO)
    data = [model.simulate(300, seed=seed).observations for seed in range(20)]
    visits = model.dwell_times(data)
    own = visits.states == 0
    reference = stats.ecdf(stats.CensoredData.right_censored(visits.durations[own], visits.censored[own]))
    times, surviving = lines_of(plot.dwell_times(model, data, ax), 0)[0].get_data()
    np.testing.assert_allclose(surviving[:-1], reference.sf.evaluate(times)[:-1])


def test_values_lie_at_their_coordinates(ax):
    model = HMM(TWO, [[0.8, 0.2, 0.0], [0.0, 0.1, 0.9]], labels=[1, 2, 4])
    by_label = np.arange(10.0).reshape(5, 2)
    dots = plot.free_energies(model, by_label, ax).collections[0]
    found = dict(zip(map(tuple, dots.get_offsets().tolist()), dots.get_array(), strict=True))
    assert found == pytest.approx({(2, 3): 0, (4, 5): np.log(0.6 / 0.175), (8, 9): np.log(0.6 / 0.225)})
    x, y = plot.eigenvectors(model, [3, 2, 1], Figure().subplots()).lines[1].get_data()
    np.testing.assert_allclose([x, y], [[1, 2, 3], model.projected_left_eigenvectors[1, ::-1]])


def test_msms_and_pmms(small):
    msm, pmm = pmmhmm.fit_msm(small.data, 2), pmmhmm.fit_pmm(small.data, 2, 2)
    for model in (msm, pmm):
        assert plot.eigenvectors(model, small.places, Figure().subplots()).collections
        assert plot.free_energies(model, ax=Figure().subplots()).lines
    assert {str(label) for label in msm.labels} <= set(texts_of(plot.network(msm, Figure().subplots())))


def test_the_lag_scan_is_sorted_with_intervals_and_a_grey_region(small, ax):
    plot.implied_timescales(small.scan, ax, lag="8 ns", exact=[60.0])
    curves = {line.get_label(): line for line in ax.lines}
    np.testing.assert_allclose(curves["HMM"].get_data(), [[2, 8], small.scan.hmm[::-1, 0]])
    assert curves["chosen lag"].get_xdata()[0] == 8
    bars, grey = ax.collections
    np.testing.assert_allclose(
        bars.get_segments()[0][:, 1], [small.scan.hmm_low[1, 0], small.scan.hmm_high[1, 0]]
    )
    x, y = grey.get_paths()[0].vertices.T
    assert (y <= x).all()
    assert y.max() > ax.get_ylim()[0]


@pytest.mark.parametrize("is_noise", [False, True])
def test_a_suggestion_and_its_evidence(small, is_noise):
    data = np.random.default_rng(0).integers(5, size=5000) if is_noise else small.data
    suggestion, axes = pmmhmm.suggest(data), Figure().subplots(1, 5)
    assert plot.suggestion(suggestion, axes[0]) is axes[0]
    plot.implied_timescales(suggestion.scan, axes[1], lag=suggestion.lag_time)
    plot.chapman_kolmogorov(suggestion.test, axes[2:])
    axes[0].figure.savefig(io.BytesIO(), format="png", dpi=30)
    assert suggestion.n_states in axes[0].get_xticks()


@pytest.mark.parametrize("name", ["$x^$", r"$\alpha$ 50%"])
@pytest.mark.parametrize("draw", [plot.outputs, plot.trace])
def test_a_users_text_is_no_formula(draw, name, ax):
    model = HMM(TWO, Gaussian([0, 4], 1), signal_name=name, signal_unit="$_$")
    draw(model, model.simulate(100, seed=0).observations, ax=ax)
    svg = io.StringIO()
    with pyplot.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg, format="svg")
    assert f">{name} ($_$)<" in svg.getvalue()


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda s, ax: plot.trace(s.model, s.data, 3, ax), "trajectory"),
        (lambda s, ax: plot.trace(s.model, s.data, ax=ax, window=(5, 1)), "two rising times"),
        (lambda s, ax: plot.trace(s.model, s.data, ax=ax, unit="pN"), "cannot be drawn in"),
        (lambda s, ax: plot.eigenvectors(s.model, [1.0, 2.0], ax), "each of the 10 labels"),
        (lambda s, ax: plot.eigenvectors(s.model, ax=ax, process=2), "process"),
        (lambda s, ax: plot.free_energies(HMM(TWO, Gaussian([0, 1], 1)), ax=ax), "Gaussian"),
        (lambda s, ax: plot.convergence(MSM(TWO), ax), "no record"),
        (lambda s, ax: plot.flux(s.model, ax), "reactive_flux"),
        (lambda s, ax: plot.network(s.model, s.data), "one Matplotlib Axes"),
        (lambda s, ax: plot.chapman_kolmogorov(s.test, ax, panel="all"), "panel must be"),
    ],
)
def test_bad_input_is_explained(draw, message, small, ax):
    with pytest.raises(InputError, match=message):
        draw(small, ax)
