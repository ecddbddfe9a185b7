import json
from types import SimpleNamespace

import numpy as np
import pytest

from pmmhmm import systems
from pmmhmm.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """`run(*arguments)` in an empty folder. With --json, `json` is the output, which must be strict."""
    monkeypatch.chdir(tmp_path)

    def refuse(constant):
        raise ValueError(f"{constant} is not JSON")

    def run(*arguments):
        code = main(list(map(str, arguments)))
        out, err = capsys.readouterr()
        parsed = json.loads(out, parse_constant=refuse) if "--json" in arguments and not code else None
        return SimpleNamespace(code=code, out=out, err=err, json=parsed)

    return run


@pytest.fixture
def labels(tmp_path, workload):
    """The frames of labels.npy."""
    frames = workload("short_trace").trajectories[0]
    np.save(tmp_path / "labels.npy", frames)
    return frames


@pytest.fixture
def force(tmp_path):
    """The force in force.csv, beside a time and another column."""
    values = systems.force_trace(length=5000).trajectories[0].round(4)
    rows = (f"{2 * frame},{value},{frame % 3}\n" for frame, value in enumerate(values))
    (tmp_path / "force.csv").write_text("time (ms),force (pN),trap\n" + "".join(rows))
    return values
