"""Fits in other processes and threads, under limits, and when they are interrupted."""

import signal
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from pmmhmm import FormatError, InputError, fit, systems
from pmmhmm.estimation import em

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs fork, signals or resource limits")
DATA = systems.hmm_workload(3, 12, [60_000, 9_000], 4, 80.0, 0).trajectories


def run_script(folder, source, *arguments):
    (folder / "script.py").write_text(textwrap.dedent(source))
    command = [sys.executable, "script.py", *arguments]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr
    return result


def test_two_python_threads_at_once():
    with ThreadPoolExecutor(2) as pool:
        models = list(pool.map(lambda _: fit(DATA, 3, 4), range(6)))
    for model in models:
        assert_array_equal(model.transition_matrix, fit(DATA, 3, 4).transition_matrix)


@pytest.mark.parametrize("method", [pytest.param("fork", marks=posix_only), "spawn"])
def test_workers_after_the_parent_has_fitted_in_a_silent_script(tmp_path, method):
    source = """
        import functools, multiprocessing, sys
        import pmmhmm

        data = pmmhmm.systems.hmm_workload(3, 12, [60_000, 9_000], 4, 80.0, 0).trajectories
        own = pmmhmm.fit(data, 3, 4)  # with no guard
        if __name__ == "__main__":
            with multiprocessing.get_context(sys.argv[1]).Pool(2) as pool:
                models = pool.map(functools.partial(pmmhmm.fit, data, 3), [4, 4])
                scan = pool.apply(pmmhmm.implied_timescales, (data, 3, [2, 4]))
            assert all((model.transition_matrix == own.transition_matrix).all() for model in models)
            assert abs(scan.hmm[1] / own.timescales - 1).max() < 0.01
    """
    assert run_script(tmp_path, source, method).stderr == ""


def test_in_a_notebook_a_long_fit_shows_its_bar(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "ipykernel", object())
    monkeypatch.setattr("pmmhmm._progress._DELAY_SECONDS", 0)
    shown = fit(DATA, 3, 4)
    assert "fit:" in capsys.readouterr().err
    assert_array_equal(fit(DATA, 3, 4, progress=False).transition_matrix, shown.transition_matrix)
    assert capsys.readouterr().err == ""


@posix_only
def test_ctrl_c_ends_a_pass_that_would_take_minutes(tmp_path):
    source = """
        import os, signal, threading
        import numpy as np, pmmhmm

        model = pmmhmm.HMM(np.full((256, 256), 1 / 256), np.full((256, 2), 0.5), lag=1000)
        endless = np.broadcast_to(np.int8(1), 300_000_000)
        threading.Timer(3, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            model.log_likelihood(endless)
        except KeyboardInterrupt:
            print("stopped", model.log_likelihood([0, 1]))
    """
    assert run_script(tmp_path, source).stdout.startswith("stopped -1.386")


def interrupt_at(monkeypatch, iteration):
    evaluate, calls = em.evaluate, iter(range(10**6))

    def interrupted(*arguments):
        if next(calls) == iteration:
            raise KeyboardInterrupt
        return evaluate(*arguments)

    monkeypatch.setattr(em, "evaluate", interrupted)


def test_an_interrupt_leaves_the_last_model(monkeypatch):
    whole = fit(DATA, 3, 4)
    interrupt_at(monkeypatch, 4)
    with pytest.raises(KeyboardInterrupt) as caught:
        fit(DATA, 3, 4)
    assert not caught.value.model.fit_info.converged
    assert_array_equal(caught.value.model.fit_info.history, whole.fit_info.history[:3])


@posix_only
@pytest.mark.parametrize("outputs", ["discrete", "gaussian"])
def test_a_killed_fit_resumes_to_the_same_bits(tmp_path, outputs):
    data = DATA[0] + (np.random.default_rng(0).random(len(DATA[0])) if outputs == "gaussian" else 0)
    np.save(tmp_path / "data.npy", data)
    source = """
        import os, signal, sys
        import pmmhmm
        from pmmhmm.estimation.checkpoint import Checkpoint

        def save_and_die(self, em, restarts):
            self.save(em, restarts)
            if len(em.history) == 3:
                os.kill(os.getpid(), signal.SIGKILL)

        Checkpoint.save_if_due = save_and_die
        pmmhmm.fit("data.npy", 3, 4, outputs=sys.argv[1], tol=1e-7, checkpoint="state")
    """
    killed = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(source), outputs], cwd=tmp_path, timeout=120
    )
    assert killed.returncode == -signal.SIGKILL
    assert len(np.load(tmp_path / "state")["history"]) == 3
    resumed, whole = (
        fit(data, 3, 4, outputs=outputs, tol=1e-7, checkpoint=path) for path in (tmp_path / "state", None)
    )
    assert_array_equal(resumed.fit_info.history, whole.fit_info.history)
    assert_array_equal(resumed.transition_matrix, whole.transition_matrix)


def test_a_checkpoint_of_something_else_is_refused_and_kept(tmp_path):
    path = tmp_path / "state"
    fit(DATA, 3, 4, checkpoint=path)
    saved = path.read_bytes()
    for data, lag in ((DATA, 5), ([frames[::-1] for frames in DATA], 4)):
        with pytest.raises(InputError, match="other data or settings"):
            fit(data, 3, lag, checkpoint=path)
    assert path.read_bytes() == saved
    path.write_text("my thesis")
    with pytest.raises(FormatError, match="not a checkpoint"):
        fit(DATA, 3, 4, checkpoint=path)
    assert path.read_text() == "my thesis"


@posix_only
def test_more_mapped_files_than_may_be_open(tmp_path):
    parts = np.split(DATA[0], 300)
    for index, part in enumerate(parts):
        np.save(tmp_path / f"run_{index}.npy", part.astype([">u2", "i1", "i8"][index % 3]))
    source = """
        import resource, pmmhmm
        resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64))
        print(pmmhmm.fit(pmmhmm.load("run_*.npy"), 3, 4).transition_matrix.tobytes().hex())
    """
    assert run_script(tmp_path, source).stdout.strip() == fit(parts, 3, 4).transition_matrix.tobytes().hex()
