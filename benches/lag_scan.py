"""Times a scan of ten lags on `tweezer`, the test and `suggest`, beside one fit by deeptime.

python benches/lag_scan.py
"""

import numpy as np

import peers
import pmmhmm
from timing import best_of, print_table

LAGS = np.geomspace(5, 200, 10).round().astype(int)
PEER_SECONDS, PEER_ITERATIONS = 300, 1000


def main() -> None:
    system = pmmhmm.systems.workload("tweezer")
    data = system.trajectories
    model = pmmhmm.fit(data, system.n_states, system.lag)
    ours = {
        "scan of ten lags": best_of(2, lambda: pmmhmm.implied_timescales(data, system.n_states, LAGS)),
        "Chapman-Kolmogorov test": best_of(2, lambda: pmmhmm.chapman_kolmogorov(model, data)),
        "direct PMM": best_of(2, lambda: pmmhmm.fit_pmm(data, system.n_states, system.lag)),
        "suggest": best_of(1, lambda: pmmhmm.suggest(data)),
    }
    fitted = peers.isolated(PEER_SECONDS, peers.deeptime_fit, system, PEER_ITERATIONS)
    peer = fitted[0] if fitted else np.nan
    rows = [
        [name, f"{seconds:.2f}", f"{seconds / peer:.3f}"]
        for name, seconds in (ours | {"one deeptime fit": peer}).items()
    ]
    print_table(["On tweezer", "Seconds", "In deeptime fits"], rows)


if __name__ == "__main__":
    main()
