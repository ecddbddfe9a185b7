"""Model files of format version 2, with what they gave when they were written. Never write them anew."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pmmhmm

FOLDER = Path(__file__).parent / "version_2"
RESULTS = json.loads((FOLDER / "results.json").read_text())
DATA = dict(np.load(FOLDER / "data.npz"))


@pytest.mark.parametrize("name", RESULTS)
def test_a_file_opens_whole_and_prepares_raw_data_as_it_did(name):
    path, expected = FOLDER / f"{name}.pmmhmm", RESULTS[name]
    with np.load(path) as file:
        assert json.loads(file["model.json"])["format_version"] == 2
    model = pmmhmm.load_model(path)
    assert (list(model.state_names), model.time_unit) == (expected["state_names"], expected["time_unit"])
    assert_allclose(model.timescales, expected["timescales"], rtol=1e-9)
    if (data := DATA.get(expected["data"])) is None:
        pytest.importorskip("mdtraj")
        data = FOLDER / expected["data"]
    assert_allclose(model.log_likelihood(data), expected["log_likelihood"], rtol=1e-3)
