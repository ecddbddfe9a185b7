import numpy as np
import pytest

import pmmhmm


@pytest.mark.parametrize("outputs", ["gaussian", "photons"])
def test_rates_and_their_errors_are_those_of_one_machine(client, outputs):
    rng = np.random.default_rng(0)
    level = 0.3 + 0.4 * np.repeat(np.arange(1200) % 2, rng.geometric(0.06, 1200))
    seen = rng.normal(level, 0.1) if outputs == "gaussian" else rng.poisson(9 * np.c_[1 - level, level])
    data = [seen[:500], seen[500:]]
    local, remote = (
        pmmhmm.fit_rates(data, 2, exposure=0.2, outputs=outputs, client=each) for each in (None, client)
    )
    np.testing.assert_allclose(remote.rate_matrix, local.rate_matrix, rtol=1e-3)
    here, there = (pmmhmm.uncertainty(local, data, seed=0, client=each) for each in (None, client))
    np.testing.assert_allclose(there.interval("rate_matrix"), here.interval("rate_matrix"), rtol=0.02)
