import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve


@pytest.mark.thorough
def test_the_example_agrees_with_direct_solves(tmp_path):
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "damped_panel.py"))
    responses = example["main"](tmp_path / "panel.png")
    assert (tmp_path / "panel.png").read_bytes().startswith(b"\x89PNG")
    M, K, K_patch, force, sensor = example["panel"]()
    for values, has_patch in zip(responses.values(), (False, True), strict=True):
        for index in (*range(0, len(values), 200), abs(values).argmax(), abs(values).argmin()):
            s = 2j * np.pi * example["HERTZ"][index]
            law = 0.05 * (1 + 30 * (1e-4 * s) ** 0.6) / (1 + (1e-4 * s) ** 0.6)
            matrix = s * s * M + (1 + 0.002j) * K + has_patch * law * K_patch
            assert abs(values[index] / (sensor @ spsolve(matrix.tocsc(), force)) - 1) <= 1e-3
    bare, treated = (abs(values).max() for values in responses.values())
    assert treated < bare / 2
