import numpy as np
import pytest
import scipy.linalg
from scipy import sparse
from specimens import (
    SWEEP,
    is_stable,
    ladder,
    plate,
    plate_matrices,
    point_ports,
    response,
    true_error,
)

import tanred

SIZES = {"small": 10, "large": 30}
sizes = pytest.mark.parametrize("size", SIZES.values(), ids=SIZES)


def reduced(model, frequencies=SWEEP, tol=1e-5, **options):
    result = tanred.reduce(model, tol=tol, **options)
    assert result.report.converged, result.report.stop_reason
    assert true_error(model, result.model, frequencies) <= tol
    return result


@sizes
def test_index_1_keeps_its_constant_part(size):
    model = ladder(10 * size)
    rom = reduced(model).model
    assert np.array_equal(rom.E, np.eye(rom.order))
    assert np.allclose(rom.D, -1 / model.A[0, 0], rtol=1e-5)
    assert is_stable(rom)


@sizes
def test_improper_needs_a_band_and_keeps_its_slope(size):
    model = ladder(10 * size, source="voltage")
    with pytest.raises(tanred.InputError, match=r"improper.*give a finite band"):
        tanred.reduce(model)
    result = reduced(model, np.geomspace(0.01, 100, 60), band=(0.01, 100))
    assert np.linalg.matrix_rank(result.model.E) < result.model.order
    assert np.allclose(result.model.transfer(1e8j) / 1e8j, model.E[0, 0], rtol=1e-3)
    assert "singular E" in result.report.notes[-1]


@sizes
@pytest.mark.parametrize("sees_pressure", [False, True])
def test_index_2_flow(size, sees_pressure):
    flow, count = plate(size, wind=20), size**2 // 5
    G = sparse.eye_array(size**2, count, k=-1) - sparse.eye_array(size**2, count, k=-size - 3) / 2
    A = sparse.block_array([[flow.A, G], [G.T, None]])
    E = sparse.block_diag([flow.E, sparse.csr_array((count, count))])
    C = np.hstack([flow.C, sees_pressure * np.eye(3, count, k=count - 4)])
    rom = reduced(tanred.System(A, np.vstack([flow.B, np.zeros((count, 2))]), C, E=E)).model
    assert is_stable(rom)
    assert sees_pressure or np.abs(rom.D).max() < 1e-12


@pytest.mark.parametrize("size", [60, 400])
def test_index_3_mechanics(size):
    K = sparse.diags_array([-1.0, 2.5, -1], offsets=[-1, 0, 1], shape=(size, size))
    one, G = sparse.eye_array(size), sparse.csr_array(np.eye(1, size) - np.eye(1, size, k=size - 1))
    A = sparse.block_array([[None, one, None], [-K, -0.3 * K, -G.T], [G, None, None]])
    E = sparse.block_diag([one, 3 * one, [[0]]])
    model = tanred.System(A, np.eye(2 * size + 1, 1, k=-size), np.eye(2, 2 * size + 1, k=1), E=E)
    assert is_stable(reduced(model, np.geomspace(1e-3, 1e3, 90)).model)


@sizes
@pytest.mark.parametrize("wind", [0, 5])
def test_true_unstable_poles_stay_and_none_is_gained(size, wind):
    stable = plate(size, wind)
    model = tanred.System(stable.A + 85 * stable.E, stable.B, stable.C, E=stable.E)
    poles = scipy.linalg.eigvals(np.linalg.solve(model.E.toarray(), model.A.toarray()))
    result = reduced(model)
    kept = result.model.poles()
    assert result.report.unstable_poles == 3
    assert np.allclose(kept[kept.real > 0], np.sort(poles[poles.real > 0]), rtol=1e-6)


def test_a_large_stiffness_given_as_A_is_still_reduced():
    stable = plate()
    result = reduced(tanred.System(-stable.A, stable.B, stable.C, E=stable.E))
    assert result.report.unstable_poles == result.model.order < 25


@sizes
def test_insulated_body_keeps_its_pole_at_zero(size):
    held = plate(size)
    A = held.A - sparse.diags_array(held.A.sum(axis=1))
    model = tanred.System(A, held.B, held.C, E=held.E)
    poles = reduced(model, np.geomspace(0.1, 1e4, 50), band=(0.1, 1e4)).model.poles()
    assert poles[-1] == 0
    with pytest.raises(tanred.InputError, match="starts above 0"):
        tanred.reduce(model)


@sizes
@pytest.mark.parametrize("band", [None, (1, 30)])
def test_discrete_time(size, band):
    flow, dt = plate(size, wind=20), 0.01
    model = tanred.System(
        flow.E + dt / 4 * flow.A, flow.B, flow.C, E=flow.E - 3 * dt / 4 * flow.A, dt=dt
    )
    rom = reduced(model, np.linspace(*(band or (0, np.pi / dt)), 80), band=band).model
    assert rom.dt == dt
    assert is_stable(rom)


@sizes
@pytest.mark.parametrize("band", [None, (-300, 20)])
def test_complex_matrices(size, band):
    flow = plate(size, wind=20)
    model = tanred.System((1 + 0.7j) * flow.A - 90j * flow.E, (1 - 2j) * flow.B, flow.C, E=flow.E)
    frequencies = np.linspace(*band, 60) if band else np.concatenate([-SWEEP, SWEEP])
    assert is_stable(reduced(model, frequencies, band=band).model)


@sizes
@pytest.mark.parametrize("wind", [0, 20])
@pytest.mark.parametrize("penalty", [1e20, 1e36])
def test_penalties_for_fixed_values(size, wind, penalty):
    free = plate(size, wind)
    A = free.A - sparse.diags_array(penalty * (np.arange(size**2) % 17 == 0))
    assert reduced(tanred.System(A, free.B, free.C, E=free.E)).model.order < 30


@pytest.mark.thorough
def test_many_ports():
    E, K = plate_matrices(40)
    smooth = sparse.linalg.splu(K.tocsc()).solve(point_ports(1600, 200, 0))
    model = tanred.System(-K, E @ smooth[:, :100], (E @ smooth[:, 100:]).T, E=E)
    result = reduced(model, SWEEP[::4], tol=1e-3)
    assert result.report.intermediate_order < 400  # two steps of block Krylov


@sizes
def test_lossless_circuit_is_measured_beside_the_axis(size):
    model = ladder(10 * size, source="none", loss=0)
    result = tanred.reduce(model, band=(0.02, 0.1))
    points = (1j + 1e-3) * np.linspace(0.02, 0.1, 400)
    exact = response(model, points)
    assert result.report.converged
    assert np.abs(exact - response(result.model, points)).max() <= 1e-4 * np.abs(exact).max()
    assert (result.model.poles().real < 1e-10).all()
    assert "undamped" in result.report.notes[-1]


@sizes
@pytest.mark.parametrize(("source", "band"), [("current", None), ("voltage", (0.01, 10))])
def test_passive_circuit_stays_passive(size, source, band):
    frequencies = np.geomspace(*band, 60) if band else SWEEP
    rom = reduced(ladder(10 * size, source, 0.2), frequencies, 1e-3, band=band, passive=True).model
    assert is_stable(rom)
    assert response(rom, 1j * np.geomspace(1e-4, 1e4, 2000)).real.min() >= 0


def test_passivity_is_refused_where_the_structure_does_not_show_it():
    with pytest.raises(tanred.InputError, match="not collocated"):
        tanred.reduce(plate(inputs=2, outputs=2), passive=True)


@pytest.mark.parametrize("slow", [1e-6, 1e-9, 1e-13])
@pytest.mark.parametrize("count", [150, 800])
def test_a_slow_weakly_coupled_mode_is_found_or_the_run_says_not_converged(count, slow):
    rates, ports = (
        np.append(np.geomspace(1, 1e3, count), slow),
        np.append(np.ones(count), slow**0.5),
    )
    model = tanred.System(sparse.diags_array(-rates), ports, ports)
    result = tanred.reduce(model, tol=1e-3)
    assert result.report.converged or slow < 1e-12
    assert not result.report.converged or true_error(model, result.model, SWEEP) <= 1e-3
