"""The examples in docstrings write files, so each runs in a folder of its own."""

import pytest


@pytest.fixture(autouse=True)
def _doctest_folder(request):
    if not isinstance(request.node, pytest.DoctestItem):
        yield
        return
    import numpy as np  # Not earlier: tests/conftest.py limits the threads before NumPy loads.

    request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
    with np.printoptions(legacy=False, sign="-"):  # Tests that import pyyeti change these.
        yield
