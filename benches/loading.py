"""Times `pmmhmm.load` beside `numpy.loadtxt` on the same text files.

Usage: python benches/loading.py [--rows 10000000] [--only labels]
"""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from pmmhmm import load
from timing import best_of

# Name: header, the format of a row, and what numpy.loadtxt must be told.
FILES = {
    "labels": ("", "{label}\n", {}),
    "signal": ("", "{value:.4f}\n", {}),
    "csv": ("time (s),force (pN)\n", "{time:.3f},{value:.4f}\n", {"delimiter": ",", "skiprows": 1}),
    "xvg": ('@ xaxis label "Time (ps)"\n', "{time:12.3f} {value:10.4f}\n", {"skiprows": 1}),
}


def write(path: Path, header: str, row: str, n_rows: int) -> None:
    rng = np.random.default_rng(0)
    values, labels = rng.normal(13, 1, 1000).tolist(), rng.integers(100, size=1000).tolist()
    # A thousand rows are formatted once; only the whole seconds differ from block to block.
    block = "".join(
        row.format(time=77777 + index / 1000, value=values[index], label=labels[index])
        for index in range(1000)
    )
    with path.open("w") as file:
        file.write(header)
        file.writelines(block.replace("77777.", f"{second}.") for second in range(n_rows // 1000))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10**7)
    parser.add_argument("--only", choices=FILES)
    arguments = parser.parse_args()
    print(f"{arguments.rows:,} rows")
    print(f"{'file':8}{'load (s)':>10}{'loadtxt (s)':>13}{'ratio':>8}{'against a tenth of the rows':>30}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data")
        for name in [arguments.only] if arguments.only else FILES:
            header, row, options = FILES[name]
            write(path, header, row, arguments.rows // 10)
            tenth = best_of(2, partial(load, path))
            write(path, header, row, arguments.rows)
            ours = best_of(2, partial(load, path))
            theirs = best_of(2, partial(np.loadtxt, path, **options))
            print(f"{name:8}{ours:10.2f}{theirs:13.2f}{ours / theirs:8.2f}{ours / tenth:30.1f}")


if __name__ == "__main__":
    main()
