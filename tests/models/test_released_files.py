"""Files that release 9dba7e9 wrote, with its results in `results.json`. Never write them anew."""

import importlib
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pmmhmm

FOLDER = Path(__file__).parent / "released"
RESULTS = json.loads((FOLDER / "results.json").read_text())
DATA = dict(np.load(FOLDER / "data.npz"))


@pytest.mark.parametrize("name", ["pmm", "output_prior", "clustered"])
def test_a_model_file_has_its_timescales(name):
    assert_allclose(pmmhmm.load_model(FOLDER / f"{name}.pmmhmm").timescales, RESULTS[name], rtol=1e-9)


def test_a_model_file_keeps_its_prior_and_its_clusters():
    assert pmmhmm.load_model(FOLDER / "output_prior.pmmhmm").fit_info.output_prior == 0.01
    clustered = pmmhmm.load_model(FOLDER / "clustered.pmmhmm")
    assert_allclose(clustered.log_likelihood(DATA["features"]), RESULTS["clustered_log_likelihood"])


@pytest.mark.parametrize(
    ("name", "column", "options"),
    [
        ("labels", "labels", {}),
        ("bins", "signal", {"bins": 8}),
        ("gaussian", "signal", {"outputs": "gaussian"}),
        ("columns", "features", {"outputs": "gaussian"}),
    ],
)
def test_a_fit_goes_on_from_a_checkpoint(name, column, options, tmp_path):
    path = shutil.copy(FOLDER / f"{name}.checkpoint", tmp_path)
    model = pmmhmm.fit(pmmhmm.Trajectories(DATA[column], dt="2 ms"), 2, 2, checkpoint=path, **options)
    assert model.fit_info.history[:2].tolist() == RESULTS[f"{name}_history"]
    assert_allclose(model.timescales, RESULTS[name], rtol=1e-3)


@pytest.mark.skipif(np.__version__ < "2", reason="the pickle is NumPy 2's")
def test_pickled_results_still_work(tmp_path):
    held = pickle.loads((FOLDER / "objects.pickle").read_bytes())
    assert all(repr(each) for each in held.values())
    for name, column in [("gaussian", "signal"), ("bins", "signal"), ("clustered", "features")]:
        model = held[name]
        assert_allclose(model.timescales, RESULTS[name], rtol=1e-9)
        assert_allclose(model.log_likelihood(DATA[column]), model.fit_info.log_likelihood)
    for name in ("gaussian", "bins", "clustered", "pmm", "msm"):
        held[name].save(tmp_path / name)
        assert_allclose(pmmhmm.load_model(tmp_path / name).timescales, held[name].timescales)
    assert len(held["bins"].viterbi(held["labelled"][:1])[0]) == 50
    assert held["uncertainty"].values("outputs.means").shape == (3, 2)


def test_public_names_are_still_in_the_modules_that_they_were_released_in():
    for module, name in map(str.split, (FOLDER / "homes.txt").read_text().splitlines()):
        assert getattr(importlib.import_module(module), name) is getattr(pmmhmm, name)
