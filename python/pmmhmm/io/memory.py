"""How much a load may unpack."""

from __future__ import annotations

import contextlib
import os

from pmmhmm import limits
from pmmhmm.errors import LimitError


class Budget:
    """Bytes that may still be allocated: the documented limit, or this process's memory if that is less."""

    def __init__(self) -> None:
        self.total = min(limits.MAX_UNPACKED_BYTES, *_memory_caps())
        self.left = self.total

    def check(self, n_bytes: int, what: str) -> None:
        """Refuse `what` if its `n_bytes` do not fit in what is left."""
        if n_bytes > self.left:
            raise LimitError(
                f"{what} would bring the unpacked data to {(self.total - self.left + n_bytes) / 2**30:,.1f} "
                f"GiB or more, past the limit of {self.total / 2**30:,.1f} GiB here. Load less at a time, or "
                "convert the data to .npy files, which are mapped and have no such limit."
            )

    def spend(self, n_bytes: int, what: str) -> None:
        """Check, then count `n_bytes` as allocated."""
        self.check(n_bytes, what)
        self.left -= n_bytes


def _memory_caps() -> list[int]:
    caps = [2**63]
    with contextlib.suppress(ImportError, ValueError, OSError):  # Windows has neither
        import resource

        caps += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_DATA, resource.RLIMIT_AS)]
        caps.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    return [cap for cap in caps if cap > 0]
