"""Sizes past which input is refused, before anything is allocated for it."""

MAX_STATES = 256
MAX_LABELS = 1_000_000
MAX_COLUMNS = 10_000
MAX_GAUSSIAN_DIMENSIONS = 64
MAX_LINE_BYTES = 1 << 28
MAX_UNPACKED_BYTES = 1 << 34
MAX_THREADS = 4096
