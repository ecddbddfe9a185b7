"""The commands give what the Python functions give."""

from pathlib import Path

import numpy as np
import pytest

import pmmhmm
from pmmhmm import systems
from pmmhmm.cli import reporting
from pmmhmm.toy_peptide import peptide_and_ligand

FIT = ("fit", "labels.npy", "--states", 2, "--lag", 5)


def test_fit_prints_a_table_or_one_json_object(run, labels):
    expected = pmmhmm.fit(pmmhmm.Trajectories(labels, "10 ns"), 2, 5)
    shown = run(*FIT, "--dt", "10 ns")
    assert (shown.code, shown.out, shown.err) == (0, f"{expected}\n", "")
    result = run("fit", "labels.npy", "--states", 2, "--lag", "0.05 us", "--dt", "10 ns", "--json").json
    assert (result["time_unit"], result["lag"], result["converged"]) == ("ns", 5, True)
    for name in ("timescales", "stationary_distribution", "lifetimes", "rate_matrix"):
        assert result[name] == getattr(expected, name).tolist()


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (["--bins", 20, "--start", "equilibrium"], {"bins": 20, "start": "equilibrium"}),
        (["--bins", "-inf,12.7,13.5,inf"], {"bins": [-np.inf, 12.7, 13.5, np.inf]}),
        (["--bins", "auto", "--restarts", 2, "--seed", 3], {"bins": "auto", "restarts": 2, "seed": 3}),
        (["--outputs", "gaussian", "--no-reversible"], {"outputs": "gaussian", "reversible": False}),
        (
            ["--bins", 9, "--populations", "0.3,0.1,0.6"],
            {"bins": 9, "stationary_distribution": [0.3, 0.1, 0.6]},
        ),
    ],
)
def test_options_reach_the_fit(run, force, flags, options):
    result = run("fit", "force.csv", "--column", "force", "--states", 3, "--lag", 1, "--json", *flags).json
    assert result["timescales"] == pytest.approx(2 * pmmhmm.fit(force, 3, 1, **options).timescales, rel=1e-9)
    assert (result["time_unit"], result["signal_unit"]) == ("ms", "pN")


def test_pickles_and_datasets_need_their_flags(run, labels):
    np.save("ragged.npy", np.array([labels[:900], labels[900:]], dtype=object))
    np.savez("both.npz", states=labels, other=labels[:5])
    for name, flags in (("ragged.npy", ["--allow-pickle"]), ("both.npz", ["--dataset", "states"])):
        assert flags[0] in run("fit", name, *FIT[2:]).err
        assert run("fit", name, *FIT[2:], *flags).code == 0


def test_an_unconverged_fit_says_so_and_can_go_on(run, labels):
    stopped = run(*FIT, "--max-iter", 1, "--checkpoint", "state", "-o", "model")
    assert (stopped.code, "NOT converged" in stopped.out) == (0, True)
    assert stopped.err.startswith("pmmhmm: warning: The fit did not converge")
    quiet = run(*FIT, "--max-iter", 1, "--quiet", "--json")
    assert (quiet.err, quiet.json["converged"], len(quiet.json["warnings"])) == ("", False, 1)
    whole = run(*FIT, "--json").json["timescales"]
    assert run(*FIT, "--checkpoint", "state", "--json").json["timescales"] == whole
    assert run(*FIT, "--init", "model", "--json").json["timescales"] == pytest.approx(whole, rel=1e-2)


def test_json_has_null_for_what_is_not_finite(run, labels):
    assert run("fit", "labels.npy", "--states", 1, "--lag", 1, "--json").json["lifetimes"] == [None]


def test_fit_on_local_workers(run, labels):
    pytest.importorskip("distributed")
    on_cluster = run(*FIT, "--dt", "2 ps", "--scheduler", 1, "--json")
    assert on_cluster.json["timescales"] == pytest.approx(
        run(*FIT, "--dt", "2 ps", "--json").json["timescales"]
    )


def test_timescales(run, labels):
    arguments = ("timescales", "labels.npy", "--states", 2, "--dt", "1 ms")
    result = run(*arguments, "--lags", "1,5 ms", 10**6, "-o", "scan.svg", "--csv", "scan.csv", "--json")
    expected = pmmhmm.implied_timescales(labels, 2, [1, 5])
    assert result.json["hmm"] == [*expected.hmm.tolist(), [None]]
    assert "too long" in result.json["reasons"][2]
    assert "lag (ms)" in Path("scan.svg").read_text(encoding="utf-8")
    assert len(Path("scan.csv").read_text(encoding="utf-8").splitlines()) == 4
    assert "95% intervals" in run(*arguments, "--lags", 1, 2, "--intervals").out


def test_decode_to_every_format(run, labels):
    parts = [labels[:3000], labels[3000:5000]]
    np.savez("parts.npz", *parts)
    run(*FIT, "--save", "model", "--dt", "2 ns")
    model = pmmhmm.load_model("model")
    paths, joined = model.viterbi(parts), np.concatenate(model.viterbi(parts))
    for output in ("out.npy", "out.npz", "out.csv", "out.txt", "out/"):
        assert run("decode", "model", "parts.npz", "-o", output).code == 0
    assert np.array_equal(np.load("out.npy"), joined)
    assert np.array_equal(np.load("out.npz")["arr_1"], paths[1])
    assert np.array_equal(np.load("out/states_1.npy"), paths[1])
    assert np.array_equal(np.loadtxt("out.txt"), joined)
    table = np.loadtxt("out.csv", delimiter=",", skiprows=1)
    assert np.array_equal(table[:, 3], joined)
    assert table[3007, :3].tolist() == [1, 7, 14]
    assert run("decode", "model", "parts.npz").out == Path("out.txt").read_text()
    assert run("decode", "model", "parts.npz", "--json").json["states"] == [path.tolist() for path in paths]
    run("decode", "model", "parts.npz", "--posteriors", "-o", "p.txt")
    np.testing.assert_allclose(np.loadtxt("p.txt"), np.concatenate(model.posteriors(parts)), rtol=1e-5)


def test_decode_a_raw_signal(run, force):
    run("fit", "force.csv", "--column", 1, "--bins", 20, "--states", 3, "--lag", 1, "-o", "model")
    states = run("decode", "model", "force.csv", "--json").json["states"]
    assert states == [pmmhmm.load_model("model").viterbi(force)[0].tolist()]


def test_inspect_data_and_models(run, labels, force):
    signal = run("inspect", "force.csv", "--json").json
    assert (signal["dt"], signal["time_unit"], signal["columns"]) == (2, "ms", ["force"])
    assert (signal["values"], signal["maximum"]) == ("signal", [force.max()])
    assert run("inspect", "labels.npy", "--json").json["label_counts"] == np.bincount(labels).tolist()
    assert "10 distinct labels" in run("inspect", "labels.npy").out
    fitted = run(*FIT, "-o", "model.npz", "--json").json
    assert run("inspect", "model.npz", "--json").json["timescales"] == fitted["timescales"]
    assert "2 hidden states" in run("inspect", "model.npz").out
    pmmhmm.fit_msm(labels, 1).save("msm")
    pmmhmm.fit_pmm(labels, 2, 1).save("pmm")
    assert [run("inspect", name, "--json").json["kind"] for name in ("msm", "pmm")] == ["MSM", "PMM"]


def test_demo_compares_and_spares_the_users_files(run, monkeypatch):
    shorter = systems.double_well(-0.95, n_trajectories=50, length=20_000)
    monkeypatch.setitem(systems.WORKLOADS, "double_well_poor", lambda seed: shorter)
    Path("pmmhmm-demo.html").write_text("mine")
    assert run("demo", "-o", "pmmhmm-demo.html").code == 5
    shown = run("demo").out.splitlines()
    assert shown[2].split() == ["MSM", "HMM", "exact"]
    msm, hmm, exact = map(float, shown[3].split())
    assert (msm < exact / 50, hmm) == (True, pytest.approx(exact, rel=0.25))
    assert shown[-1] == "Report: pmmhmm-demo-2.html"
    assert reporting._is_ours_to_write("pmmhmm-demo-2.html")
    assert sorted(path.name for path in Path().iterdir()) == ["pmmhmm-demo-2.html", "pmmhmm-demo.html"]
    assert Path("pmmhmm-demo.html").read_text() == "mine"


def test_bpti(run, shared_data):
    result = run("fit", shared_data / "bpti.dtraj", "--states", 3, "--lag", 70, "--dt", "10 ns", "--json")
    assert result.json["timescales"] == pytest.approx([43_600, 21_900], rel=0.02)
    assert result.err == ""


@pytest.fixture
def colours(tmp_path):
    """Files of donor and acceptor counts, and the states behind them."""
    rng, paths = np.random.default_rng(0), []
    for index in range(12):
        paths.append(pmmhmm.HMM([[0.95, 0.05], [0.1, 0.9]], np.eye(2)).simulate(600, index).states)
        counts = rng.poisson(150 * np.c_[0.7 - 0.4 * paths[-1], 0.3 + 0.4 * paths[-1]])
        np.savetxt(tmp_path / f"molecule{index}.csv", counts, "%d", ",", header="donor,acceptor", comments="")
    return paths


def test_fit_a_scheme_to_two_colours_and_decode_raw_files(run, colours):
    flags = ["--fret", "--gamma", 1.1, "--correct", "--scheme", "L <-> H", "--exposure", 0.2]
    result = run("fit", "*.csv", *flags, "-o", "model", "--json").json
    data = pmmhmm.correct(pmmhmm.fret(pmmhmm.load("*.csv", ["donor", "acceptor"]), gamma=1.1))
    assert (
        result["rate_matrix"] == pmmhmm.fit_rates(data, "L <-> H", exposure=0.2, seed=0).rate_matrix.tolist()
    )
    assert (result["state_names"], result["scheme"], result["exposure"]) == (["L", "H"], "L <-> H", 0.2)
    assert run("decode", "model", "molecule3.csv", "-o", "path.csv").code == 0
    names = np.loadtxt("path.csv", str, delimiter=",", skiprows=1)[:, 4]
    assert np.mean((names == "H") == colours[3]) > 0.99


def test_the_verdict_leads_and_strict_makes_it_the_exit_code(run, colours, monkeypatch):
    monkeypatch.setattr(pmmhmm.Analysis, "html", lambda _: "")
    whole = run("analyze", "*.csv", "--strict", "--set-aside", "0,2", "--no-drift", "--json")
    assert (whole.code, whole.json["trusted"], whole.json["set_aside"]) == (0, True, [0, 2])
    assert "--no-drift --set-aside 0,2" in whole.json["command"]
    brief = run("analyze", "molecule0.csv", "--samples", 0, "--strict")
    assert (brief.code, "too few events" in brief.out, "too few events" in brief.err) == (8, True, False)
    assert not brief.out.startswith("Trusted")
    assert run("analyze", "molecule0.csv", "--samples", 0).code == 0


def test_from_coordinates_to_structures_and_next_starts(run):
    mdtraj = pytest.importorskip("mdtraj")
    peptide_and_ligand(".", n_trajectories=2, length=600)
    reading = ["--topology", "peptide.pdb", "--features", "torsions,contacts", "--stride", 2]
    options = ["--states", 3, "--lag", 1, "--samples", 0, "--save", "model", "--structures", "states"]
    assert run("analyze", "run*.xtc", *reading, *options).code == 0
    assert mdtraj.load("states/state_2.pdb").n_frames == 100
    page = Path("report.html").read_text(encoding="utf-8")
    assert ('id="structures"' in page, 'id="contrasts"' in page, "could not" in page) == (True, True, False)
    assert list(map(len, run("decode", "model", "run*.xtc", "--json").json["states"])) == [300, 300]
    starts = run(
        "next-starts", "model", "run*.xtc", "-n", 2, *reading[:2], "--structures", "starts", "--json"
    ).json
    frame = mdtraj.load_frame(starts["sources"][1], starts["frames"][1], top="peptide.pdb")
    written = mdtraj.load(starts["structures"][1])
    np.testing.assert_allclose(mdtraj.compute_phi(written)[1], mdtraj.compute_phi(frame)[1], atol=0.01)
