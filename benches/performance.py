"""Everything in docs/performance.md, with its plots. It takes about 15 minutes; run nothing beside it.

python benches/performance.py
"""

from __future__ import annotations

from pathlib import Path

import against_peers
import scale
import sweep

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"

if __name__ == "__main__":
    against_peers.main([])
    sweep.main(["--plot", str(IMAGES / "sweep.png")])
    scale.main(["--plot", str(IMAGES / "scale.png")])
