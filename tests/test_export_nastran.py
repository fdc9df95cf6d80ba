"""Superelements through `tanred export`."""

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_array_equal
from pyyeti.nastran import op4

import tanred
from tanred import InputError, SecondOrderSystem
from tanred.cli import main


def test_a_superelement_goes_to_nastran_and_nothing_else_does(tmp_path):
    K = 2 * np.eye(12) - np.eye(12, k=1) - np.eye(12, k=-1)
    part = SecondOrderSystem(np.eye(12), K, np.eye(12, 1))
    result = tanred.reduce(part, interface=["row:1", "row:12"], band=(0, 0.5), tol=1e-3)
    tanred.save(tmp_path / "part.mat", result)
    words = ["export", tmp_path / "part.mat", "-o", tmp_path / "part.op4", "--name", "rod"]
    assert CliRunner().invoke(main, [*map(str, words)]).exit_code == 0
    assert_array_equal(op4.read(str(tmp_path / "part.op4"))["krod"], result.second_order.K)
    with pytest.raises(InputError, match=r"a\.pch: .*--interface"):
        tanred.export(tmp_path / "a.pch", part)
