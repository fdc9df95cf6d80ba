"""Real exports, each against something that does not come from tanred's readers."""

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from tanred.arrays import dense
from tanred.formats.matrices.readers import variables_in

pytestmark = pytest.mark.data


@pytest.fixture
def export(data):
    def export(name, role):
        (variable,) = variables_in(data / "fe_exports" / name)
        assert variable.role == role
        return dense(variable.read([])), variable.labels and variable.labels()

    return export


def rigid_modes(K):
    assert_array_equal(K, K.T)
    values = np.linalg.eigvalsh(K) / abs(K).max()
    assert values[0] > -1e-11
    return (values < 1e-11).sum()


def test_abaqus_rotor(export):
    K, _ = export("abaqus/coordinate/rotorDiscTestSTIF1.mtx", "K")
    M, _ = export("abaqus/coordinate/rotorDiscTestMASS1.mtx", "M")
    assert K.shape == M.shape == (345, 345) and rigid_modes(K) == 6
    assert_array_equal(M, np.diag(np.repeat(M.diagonal()[::3], 3)))


def test_abaqus_beam_has_the_bending_stiffness_of_the_textbook(export):
    K, rows = export("abaqus/node_dof/model_STIF1.mtx", "K")
    M, mass_rows = export("abaqus/node_dof/model_MASS1.mtx", "M")
    assert rigid_modes(K) == 6
    shifts = ((rows[:, 1:] == [1, 2, 3]) & (rows[:, :1] > 0)).astype(float)
    masses = shifts.T @ M @ shifts
    assert_allclose(masses, masses[0, 0] * np.eye(3))
    assert_array_equal(rows, mass_rows)
    at = [rows.tolist().index(label) for label in ([1, 2], [1, 6], [2, 2], [2, 6])]
    L, EI = 3, 15000
    shape = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    assert_allclose(K[np.ix_(at, at)], EI / L**3 * shape * np.outer([1, L, 1, L], [1, L, 1, L]))


def test_calculix_block(export):
    K, rows = export("calculix/calculix.sti", "K")
    M, _ = export("calculix/calculix.mas", "M")
    assert rigid_modes(K) == 6 and np.linalg.matrix_rank(M, 1e-9 * M.max()) == 594
    shifts = (rows[:, 1:] == [1, 2, 3]).astype(float)
    assert abs(K @ shifts).max() < 1e-11 * K.max()
    masses = shifts.T @ M @ shifts
    assert_allclose(masses, masses[0, 0] * np.eye(3))


def test_ansys_cube_in_two_formats(data, export):
    name = "ansys/cube_three_formats/STIFF_ANSYS"
    (K, rows), (same, same_rows) = export(f"{name}.hb", "K"), export(f"{name}.mmf", "K")
    assert_array_equal(same, scipy.io.mmread(data / "fe_exports" / f"{name}.mmf").toarray())
    assert_allclose(K, same, rtol=1e-14)
    assert_array_equal(rows, same_rows)
    assert rigid_modes(K) == 6
    assert abs(K @ (rows[:, 1:] == [1, 2, 3])).max() < 1e-12 * K.max()


def test_ansys_beam_is_simply_supported(data):
    K, M, damping = (
        variables_in(data / "fe_exports/ansys/hbmat_beam" / f"{letter}Matrix.matrix")[0]
        for letter in "KMC"
    )
    assert (K.role, M.role, damping.role) == ("K", "M", "Damp")
    assert set(K.labels()[:, 1]) == {2, 6}
    K, M, damping = (dense(each.read([])) for each in (K, M, damping))
    squares = np.sort(np.linalg.eigvals(np.linalg.solve(K, M)).real)[::-1]
    assert_allclose(np.sqrt(squares[0] / squares[:3]), [1, 4, 9], rtol=2e-2)
    terms = np.column_stack([K.ravel() / K.max(), M.ravel() / M.max()])
    rayleigh = terms @ np.linalg.lstsq(terms, damping.ravel())[0]
    assert_allclose(rayleigh, damping.ravel(), atol=1e-9 * damping.max())


def test_nastran_punch_agrees_with_pyyeti(data):
    from pyyeti.nastran import bulk

    path = data / "fe_exports/nastran/dmig.pch"
    theirs, ours = bulk.rddmig(str(path)), variables_in(path)
    assert [each.role for each in ours] == ["K", "M", "Damp", None, None, None]
    assert [each.shape[1] for each in ours] == [15, 15, 15, 1, 2, 90]
    for variable in ours:
        frame, notes = theirs[variable.name.lower()], []
        rows = list(map(tuple, variable.labels().tolist()))
        columns = rows if variable.role else range(1, variable.shape[1] + 1)
        expected = np.zeros(variable.shape)
        places = [columns.index(each if variable.role else np.ravel(each)[0]) for each in frame]
        expected[np.ix_([rows.index(each) for each in frame.index], places)] = frame.to_numpy()
        assert_array_equal(dense(variable.read(notes)), expected)
        assert not notes
