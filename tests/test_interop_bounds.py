"""`error_bounds` against pyMOR's balanced truncation, and against the errors that it limits."""

import os
import runpy
from pathlib import Path

import numpy as np
import pytest
import specimens
from pymor.reductors.bt import BTReductor
from scipy import sparse

import tanred
from tanred.interop.pymor import AdaptiveReductor

EXAMPLES = Path(__file__).parents[1] / "examples"


def largest_error(fom, rom, frequencies):
    gaps = fom.transfer_function.freq_resp(frequencies)
    gaps -= rom.transfer_function.freq_resp(frequencies)
    return np.linalg.norm(gaps, 2, axis=(1, 2)).max()


@pytest.mark.parametrize("dt", [0, 1e-3])
def test_the_bounds_are_those_of_balanced_truncation(dt):
    plate = specimens.plate(9, wind=5)
    A, E = (plate.E, plate.E - dt * plate.A) if dt else (plate.A, plate.E)
    fom = tanred.to_pymor(tanred.System(A, plate.B, plate.C, E=E, dt=dt))
    ours, theirs = AdaptiveReductor(fom).error_bounds(), BTReductor(fom).error_bounds()
    count = int((theirs > 1e-5 * theirs[0]).sum())
    assert count > 5
    assert np.allclose(ours[:count], theirs[:count], rtol=0.02)


def test_each_order_stays_within_its_bound():
    fom = tanred.to_pymor(specimens.plate(24, wind=5))
    reductor, frequencies = AdaptiveReductor(fom), np.r_[0, np.geomspace(0.1, 1e6, 25)]
    bounds = reductor.error_bounds()
    for order in (1, 4, 10, len(bounds)):
        error = largest_error(fom, reductor.reduce(order), frequencies)
        assert bounds[order - 1] / 30 < error <= bounds[order - 1]


@pytest.mark.parametrize("pole", [0.0, 1.0])
def test_a_pole_that_lasts_has_no_bound(pole):
    model = tanred.System(sparse.diags_array([pole, -1, -2]), np.ones((3, 1)), np.ones((1, 3)))
    with pytest.raises(tanred.InputError, match=r"decay|finite band|band"):
        AdaptiveReductor(tanred.to_pymor(model)).error_bounds()


@pytest.mark.programs
def test_the_example_meets_its_bound(tmp_path):
    main = runpy.run_path(str(EXAMPLES / "pymor_bounds.py"))["main"]
    fom, rom, bound = main(tmp_path, Path(os.environ["TANRED_PROGRAMS"]) / "ccx")
    assert largest_error(fom, rom, np.r_[0, np.geomspace(1e-4, 1e3, 20)]) <= bound <= 0.01
