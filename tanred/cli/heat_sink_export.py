"""The demo's heat sink in the form of an ANSYS export: Matrix Market files and a mapping file."""

from collections.abc import Callable
from pathlib import Path

from scipy import sparse
from scipy.io import mmwrite

from tanred.arrays import Matrix
from tanred.atomic import replacing
from tanred.cli.heat_sink import Assembly


def _write_matrix(path: Path, matrix: Matrix, meaning: str) -> None:
    """A square matrix is symmetric here, so only its lower triangle is stored."""
    symmetry = "symmetric" if matrix.shape[0] == matrix.shape[1] else "general"
    # Given a name instead of a file, mmwrite does not report a failed write.
    with replacing(path) as draft, draft.open("wb") as file:
        mmwrite(file, sparse.coo_array(matrix), comment=f" {meaning}", symmetry=symmetry)


def _write_mapping(path: Path, part: Assembly) -> None:
    """Nodes are numbered in the order of the rows, from 1."""
    rows = [f"{row:14}{row:14}    TEMP\n" for row in range(1, len(part.coordinates) + 1)]
    with replacing(path) as draft:
        draft.write_text(f"{'Matrix Eqn':>14}{'Node':>14}    DOF\n{''.join(rows)}")


FILES: dict[str, Callable[[Path, Assembly], None]] = {
    "KMatrix.mtx": lambda path, part: _write_matrix(path, part.conductivity, "Conductivity, W/K"),
    "KMatrix.mapping": _write_mapping,
    "CMatrix.mtx": lambda path, part: _write_matrix(path, part.capacity, "Capacity, J/K"),
    "CMatrix.mapping": _write_mapping,
    "film.mtx": lambda path, part: _write_matrix(path, part.film, "Convection for h = 1, m^2"),
    "film.mapping": _write_mapping,
    "loads.mtx": lambda path, part: _write_matrix(path, part.loads, "1 W on each chip"),
}
