import warnings

import pytest

from pmmhmm import PmmhmmWarning, load


@pytest.fixture(autouse=True)
def unexpected_warnings_fail():
    with warnings.catch_warnings():
        warnings.simplefilter("error", PmmhmmWarning)
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("error", UserWarning)
        yield


@pytest.fixture
def read(tmp_path):
    """`read(content, ...)` loads text or bytes from a file whose name says nothing."""

    def read(content, *args, **options):
        path = tmp_path / "file"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load(path, *args, **options)

    return read
