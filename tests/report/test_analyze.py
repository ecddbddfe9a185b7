"""What `analyze` decides, states and writes."""

import csv
import html
import json
import pickle
import shlex
from pathlib import Path

import numpy as np
import pytest

import pmmhmm
from pmmhmm import InputError, ModelWarning, analyze, systems
from pmmhmm.cli import main
from pmmhmm.report import exports, steps
from pmmhmm.selection import choose

pytestmark = pytest.mark.filterwarnings("ignore::pmmhmm.PmmhmmWarning")

QUICK = {"n_states": 2, "lag": 2, "n_samples": 0}


@pytest.fixture(scope="module")
def hidden():
    return pmmhmm.HMM([[0.99, 0.01], [0.02, 0.98]], np.eye(2)).simulate(8000, seed=0).states


def noisy(hidden, scale=0.3, seed=1):
    return np.random.default_rng(seed).normal(hidden, scale)


def read_table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_finds_the_simulated_states_unaided(awkward):
    result, exact = awkward.analysis, systems.force_trace(length=1).timescales
    assert (result.model.n_states, result.passed, result.failures) == (3, True, ())
    low, high = result.uncertainty.interval("timescales")
    assert low[0] < exact[0] < high[0]
    assert np.array_equal(pmmhmm.load_model(awkward.folder / "model").timescales, result.model.timescales)


def test_the_page_has_its_parts_in_order_and_adds_no_path(awkward):
    page = awkward.page.read_text(encoding="utf-8")
    parts = [
        "verdict",
        "states",
        "rates",
        "decisions",
        "trace",
        "dwell_times",
        "sources",
        "command",
        "methods",
    ]
    places = [page.index(f'id="{part}"') for part in parts]
    assert places == sorted(places)
    assert f"{100 * awkward.analysis.model.stationary_distribution[0]:.1f}%" in page
    assert "<script" not in page
    for place in (str(awkward.folder), str(Path(pmmhmm.__file__).parent), "http:", "https:"):
        assert place not in page


def test_the_command_repeats_the_run(awkward, monkeypatch, capsys):
    monkeypatch.chdir(awkward.folder)
    before, words = awkward.page.read_bytes(), shlex.split(awkward.analysis.command)
    assert {awkward.name, awkward.column} <= set(words)
    assert main([*words[1:], "--json", "--threads", "1"]) == 0
    assert json.loads(capsys.readouterr().out)["timescales"] == awkward.analysis.model.timescales.tolist()
    assert awkward.page.read_bytes() == before


def test_options_survive_in_the_command(hidden, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("-signal.npy", noisy(hidden))
    options = {"bins": np.array([-2, 0.2, 0.5, 3]), "dt": (2, "ms"), "reversible": False, "title": "-a b"}
    first = analyze(Path("-signal.npy"), start="equilibrium", **options, **QUICK)
    assert main([*shlex.split(first.command)[1:], "--json", "--figures=pdf", "--figure-format=pdf"]) == 0
    assert Path("pdf/lag_scan.pdf").read_bytes().startswith(b"%PDF")
    assert json.loads(capsys.readouterr().out)["log_likelihood"] == first.model.fit_info.log_likelihood


def test_tables_hold_the_numbers_and_no_formula(awkward):
    folder, model = awkward.folder / "csv", awkward.analysis.model
    assert {path.name for path in folder.iterdir()} == set(exports.TABLE_FILES)
    assert [
        float(row["lifetime (ms)"]) for row in read_table(folder / "states.csv")
    ] == model.lifetimes.tolist()
    for row in read_table(folder / "rates.csv"):
        assert float(row["rate (1/ms)"]) == model.rate_matrix[int(row["from"]), int(row["to"])]
    assert read_table(folder / "trajectories.csv")[0]["source"] == f"'{awkward.name}"


def test_figure_files(awkward):
    written = {path.name for path in (awkward.folder / "svg").iterdir()}
    assert {"trace.svg", "network.svg"} <= written <= set(exports.figure_files("svg"))
    assert awkward.column in html.unescape((awkward.folder / "svg/outputs.svg").read_text(encoding="utf-8"))


def test_the_result_pickles_and_shows_as_a_table(awkward):
    assert pickle.loads(pickle.dumps(awkward.analysis)).to_dict() == awkward.analysis.to_dict()
    assert "<table>" in awkward.analysis._repr_html_()
    assert "<script>" not in awkward.analysis._repr_html_()


@pytest.mark.parametrize(
    ("make", "kind", "words"),
    [
        (lambda s: s * 3.0, type(None), "taken as labels"),
        (lambda s: s.reshape(4, -1), type(None), "taken as labels"),
        (noisy, pmmhmm.Bins, "one measured signal"),
        (lambda s: noisy(s).reshape(4, -1), pmmhmm.Bins, "one measured signal"),
        (lambda s: np.round(100 * noisy(s)), pmmhmm.Bins, "one measured signal"),
        (lambda s: (180 * noisy(s, 0.15) + 180) % 360 - 180, pmmhmm.Bins, "taken as angles"),
        (lambda s: np.column_stack([noisy(s), noisy(0 * s, seed=2)]), pmmhmm.Clustering, "taken as features"),
    ],
)
def test_tells_labels_signals_and_features_apart(hidden, make, kind, words):
    result = analyze(make(hidden), **QUICK)
    assert isinstance(result.model.discretisation, kind)
    assert words in " ".join(result.decisions)
    assert result.model.timescales[0] == pytest.approx(-1 / np.log(0.97), rel=0.2)


def test_takes_the_only_continuous_signal_and_says_so(hidden, tmp_path):
    np.savez(tmp_path / "run.npz", path=hidden, distance_nm=noisy(hidden))
    result = analyze(tmp_path / "run.npz", **QUICK)
    assert 'the only continuous one is used: "distance' in result.decisions[0]
    assert result.model.signal_unit == "nm"
    np.savez(tmp_path / "paths.npz", one=hidden, other=hidden)
    with pytest.raises(InputError, match=r'"one".*"other"'):
        analyze(tmp_path / "paths.npz")


def test_a_failed_validation_comes_before_the_numbers():
    system = systems.hmm_workload(4, 20, [60_000], dwell=50.0)
    result = analyze(system.trajectories, **QUICK)
    page = result.html()
    assert result.passed is False
    assert page.index("Validation failed") < page.index('id="states"')


def test_a_state_that_is_never_left_spoils_the_verdict(hidden):
    result = analyze(np.append(hidden, [2] * 500), n_states=3, lag=1, n_samples=0)
    assert any("never left" in doubt.cause for doubt in result.doubts)
    assert not result.trusted


def test_failed_steps_are_reported_and_the_rest_stands(hidden, monkeypatch):
    def fail(*_, **__):
        raise np.linalg.LinAlgError("no <luck>")

    monkeypatch.setattr(steps, "bootstrap_prepared", fail)
    monkeypatch.setattr(choose, "chapman_kolmogorov_prepared", fail)
    monkeypatch.setattr(choose, "scan_around", fail)
    monkeypatch.setattr(pmmhmm.plot, "network", fail)
    with pytest.warns(ModelWarning, match="could not be done"):
        result = analyze(hidden, n_states=2, lag=1)
        page = result.html()
    assert [step for step, _ in result.failures] == ["Validation", "Lag scan", "Error bars"]
    assert not result.trusted
    assert page.count("could not be done") == 4
    assert all(
        part in page for part in ("Not validated", "no &lt;luck&gt;", 'id="rates"', 'id="dwell_times"')
    )


def test_noise_gets_a_report_that_says_so():
    result = analyze(np.random.default_rng(0).normal(size=5000), n_samples=20)
    page = result.html()
    assert (result.model.n_states, result.failures) == (1, ())
    assert "single state" in page
    assert "verdict trusted" not in page
    assert "could not be done" not in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"output": "absent/report.html"}, "folder does not exist"),
        ({"output": "states.csv"}, "one of the inputs"),
        ({"output": "link.html"}, "one of the inputs"),
        ({"tables": "."}, "one of the inputs"),
        ({"output": "."}, "a folder"),
        ({"output": "same", "model_file": "same"}, "two outputs"),
        ({"figures": "states.csv/figures"}, "a file is in the way"),
        ({"figures": "figures", "figure_format": "gif"}, "figure format"),
        ({"bins": 5, "outputs": "gaussian"}, "exclude each other"),
        ({"n_states": 0}, "at least 1"),
    ],
)
def test_mistakes_are_found_before_the_work(options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(steps, "read_data", None)
    Path("states.csv").write_text("0\n1\n")
    Path("link.html").hardlink_to("states.csv")
    with pytest.raises(InputError, match=message):
        analyze("states.csv", **options)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["link.html", "states.csv"]


def test_a_mapped_input_is_not_overwritten(hidden, tmp_path):
    np.save(tmp_path / "data.npy", hidden)
    with pytest.raises(InputError, match="one of the inputs"):
        analyze(pmmhmm.load(tmp_path / "data.npy"), tmp_path / "data.npy")


def test_bpti(shared_data):
    chosen = analyze(shared_data / "bpti.dtraj", dt="10 ns", n_samples=50)
    assert (chosen.model.n_states, chosen.passed, chosen.failures) == (3, True, ())
    assert chosen.model.timescales[0] == pytest.approx(43_600, rel=0.15)
    assert any("few times" in message for message in chosen.warnings)
    given = analyze(shared_data / "bpti.dtraj", dt="10 ns", n_states=3, lag="0.7 us", n_samples=0)
    np.testing.assert_allclose(given.model.timescales, [43_600, 21_900], rtol=0.02)


@pytest.mark.parametrize(
    ("options", "timescales", "tolerance"),
    [
        ({}, [29.0], 0.1),
        ({"n_states": 2, "lag": 1}, [28.9], 0.03),
        ({"n_states": 3, "lag": 1, "bins": 30}, [29.2, 3.33], 0.03),
        ({"n_states": 2, "lag": 1, "outputs": "gaussian"}, [22.2], 0.03),
    ],
)
def test_hairpin(shared_data, options, timescales, tolerance):
    result = analyze(shared_data / "p5ab_1khz.npz", dt="1 ms", n_samples=0, **options)
    assert result.failures == ()
    np.testing.assert_allclose(result.model.timescales[: len(timescales)], timescales, rtol=tolerance)
