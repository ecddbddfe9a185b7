import importlib.util
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from pmmhmm import HMM, MSM, InputError, systems


@pytest.fixture(scope="module")
def reference(shared_data):
    """The script that defines the benchmark workloads."""
    path = shared_data.parent / "workloads.py"
    if not path.is_file():
        pytest.skip("../shared/workloads.py is absent")
    spec = importlib.util.spec_from_file_location("reference_workloads", path)
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "dont_write_bytecode", True)  # the folder is not ours
        spec.loader.exec_module(module)
    yield module
    del sys.modules[spec.name]


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        ("tweezer", 0),
        ("ensemble", 0),
        ("double_well_poor", 0),
        ("three_wells_y", 0),
        ("off_equilibrium", 2),
        ("short_trace", 5),
    ],
)
def test_workloads_equal_the_reference(reference, workload, name, seed):
    ours, theirs = workload(name, seed), reference.WORKLOADS[name](seed)
    assert (ours.n_states, ours.lag) == (theirs.n_states, theirs.lag)
    assert_allclose(ours.timescales, theirs.timescales, rtol=1e-8)
    assert all(np.array_equal(a, b) for a, b in zip(ours.trajectories, theirs.trajectories, strict=True))


def test_grid_diffusion_samples_the_boltzmann_distribution():
    energy = systems.double_well_energy()[1]
    model = MSM(systems.grid_diffusion(energy))
    assert_allclose(model.stationary_distribution, special.softmax(-energy), rtol=1e-10)
    assert_allclose(systems.double_well(length=10).timescales, model.timescales[:1], rtol=1e-8)
    assert round(model.timescales[0]) == 4239


def test_three_wells_have_their_timescales():
    wells = systems.three_wells(n_trajectories=2, length=10)
    assert wells.timescales.round().tolist() == [5367, 2349]
    assert [len(path) for path in wells.trajectories] == [10, 10]


def test_a_random_hmm_is_reversible_and_is_the_one_behind_its_workload():
    model = HMM(*systems.random_hmm(4, 12, seed=3))
    assert model.reversible
    assert_allclose(systems.hmm_workload(4, 12, [10], seed=3).timescales, model.timescales, rtol=1e-10)


def test_the_force_trace_decays_with_its_slowest_timescale():
    trace = systems.force_trace(length=1_000_000)
    force = trace.trajectories[0] - trace.trajectories[0].mean()
    early, late = (np.mean(force[:-lag] * force[lag:]) for lag in (60, 160))
    assert 100 / np.log(early / late) == pytest.approx(trace.timescales[0], rel=0.1)
    assert_allclose(
        systems.force_trace(1, length=50).trajectories, systems.force_trace(1, length=50).trajectories
    )


def test_bad_arguments():
    with pytest.raises(InputError, match="tweezer"):
        systems.workload("tweezers")
    with pytest.raises(InputError, match="less than a frame"):
        systems.random_hmm(3, 10, dwell=0.5)
    with pytest.raises(InputError, match="axis"):
        systems.three_wells(2)
