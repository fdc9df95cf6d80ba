"""Shortcuts that save factorizations and solves must leave the result as true as before."""

import numpy as np
import pytest
import scipy.linalg
from scipy import sparse
from specimens import (
    SWEEP,
    gain,
    line_matrices,
    plate,
    response,
    structure_response,
    true_error,
)

import tanred
from tanred.estimate import sampled


@pytest.fixture
def dear(monkeypatch):
    """Small models count as dear to factor, as 3-D meshes do."""
    monkeypatch.setattr(sampled, "COSTLY_FACTORIZATION", 0)


def test_iteration_confirms_in_the_place_of_factorizations(dear, monkeypatch):
    model = plate(wind=40)
    confirmed = tanred.reduce(model, tol=1e-4)
    monkeypatch.setattr(sampled, "NEARLY_DONE", 0)
    factored = tanred.reduce(model, tol=1e-4)
    assert confirmed.report.converged
    assert confirmed.report.factorizations < factored.report.factorizations
    assert true_error(model, confirmed.model, SWEEP) <= 1.02 * confirmed.report.error_estimate


def test_a_wrong_prediction_confirms_nothing(dear, monkeypatch):
    monkeypatch.setattr(sampled, "NEARLY_DONE", np.inf)
    model = plate(wind=40)
    result = tanred.reduce(model, tol=1e-8)
    assert result.report.converged
    assert true_error(model, result.model, SWEEP) <= 1e-8


@pytest.mark.parametrize("frequency", [3.0, 300.0, 3e4])
def test_a_resonance_beside_a_smooth_model_is_found(dear, frequency):
    smooth = plate(wind=40)
    width = 1e-3 * frequency
    weight = np.sqrt(1e-2 * gain(response(smooth, [0j])) * width)
    model = tanred.System(
        sparse.block_diag([smooth.A, [[-width, frequency], [-frequency, -width]]]),
        np.vstack([smooth.B, weight * np.eye(2)]),
        np.hstack([smooth.C, weight * np.eye(3, 2)]),
        E=sparse.block_diag([smooth.E, np.eye(2)]),
    )
    result = tanred.reduce(model, tol=1e-4)
    assert true_error(model, result.model, [*SWEEP, frequency]) <= 1e-4


@pytest.mark.parametrize("wind", [0, 20])
def test_mixes_of_many_ports_miss_no_port(wind):
    model = plate(26, wind, inputs=40, outputs=2)
    result = tanred.reduce(model, tol=1e-4)
    assert result.report.converged
    assert true_error(model, result.model, SWEEP) <= 1e-4


def test_modes_that_crowd_at_the_low_end_take_few_solves():
    """A beam's frequencies grow as squares, so from mid-band its lowest ones look alike."""
    stiffness = line_matrices(600)[1]
    M, K = sparse.eye_array(600), (stiffness @ stiffness).tocsr()
    modes = np.sqrt(scipy.linalg.eigvalsh(K.toarray())[:20])
    B = np.eye(600)[:, [37, 251]]
    model = tanred.SecondOrderSystem(M, K, B, C=B.T, Damp=1e-3 * modes[0] * M)
    result = tanred.reduce(model, tol=1e-3, band=(modes[0] / 2, 1.02 * modes[-1]))
    exact = structure_response(model, 1j * modes)
    assert gain(exact - result.model.frequency_response(modes)) <= 1e-3 * gain(exact)
    assert result.report.intermediate_order <= 3 * len(modes)
