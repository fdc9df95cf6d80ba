#!/usr/bin/env python3
"""Writes a 3-D heat model as PETSc binary files: heat_cube.py STATES FOLDER.

A unit cube of trilinear elements, held at zero on one face, with three heaters and four sensors.
Under an MPI launcher each rank builds and writes only its own rows.
"""

import itertools
import sys
from pathlib import Path

import numpy as np
from scipy import sparse

from tanred.launcher import launched

HEATERS = [(0.25, 0.4, 0.75), (0.8, 0.55, 0.45), (0.55, 0.75, 0.2)]
SENSORS = [(0.25, 0.4, 0.75), (0.95, 0.85, 0.9), (0.65, 0.35, 0.4), (0.85, 0.15, 0.55)]
PIECE = 2**22  # numbers in one write


def line(nodes, held):
    """Coordinates, mass and stiffness of `nodes` free nodes on a unit line, after `held` fixed."""
    count = nodes + held
    ends = np.ones(count)
    ends[[0, -1]] = 0.5
    one, h = np.ones(count - 1), 1 / (count - 1)
    mass = sparse.diags_array([one, 4 * ends, one], offsets=[-1, 0, 1], format="csr") * h / 6
    stiffness = sparse.diags_array([-one, 2 * ends, -one], offsets=[-1, 0, 1], format="csr") / h
    return np.linspace(0, 1, count)[held:], mass[held:, held:], stiffness[held:, held:]


def product_rows(lines, start, stop):
    """Rows `start` to `stop` of the mass and stiffness of a tensor product of lines."""
    *others, (places, mass, stiffness) = lines
    if not others:
        return mass[start:stop], stiffness[start:stop]
    first, skipped = divmod(start, len(places))
    E, K = product_rows(others, first, -(-stop // len(places)))
    own = slice(skipped, skipped + stop - start)
    K = sparse.kron(K, mass, "csr") + sparse.kron(E, stiffness, "csr")
    return sparse.kron(E, mass, "csr")[own], K[own]


def heat_cube(states, dimensions=3, rank=0, ranks=1):
    """One rank's rows of each matrix. Those of C all go to rank 0."""
    nodes = int(np.ceil(states ** (1 / dimensions) - 1e-9))
    lines = [line(nodes, held=int(axis == 0)) for axis in range(dimensions)]
    axes, grid, total = [x for x, _, _ in lines], (nodes,) * dimensions, nodes**dimensions
    E, K = product_rows(lines, total * rank // ranks, total * (rank + 1) // ranks)

    def squared_distance(numbers, point):
        steps = np.unravel_index(numbers, grid)
        return sum((x[step] - at) ** 2 for x, step, at in zip(axes, steps, point, strict=False))

    def nearest(point):
        around = [sorted(abs(x - at).argsort()[:2]) for x, at in zip(axes, point, strict=False)]
        corners = np.array([np.ravel_multi_index(at, grid) for at in itertools.product(*around)])
        return corners[squared_distance(corners, point).argmin()]

    low, high = (E.indices.min(), E.indices.max() + 1) if E.nnz else (0, 0)
    heat = [np.exp(-squared_distance(np.arange(low, high), point) / 0.12**2) for point in HEATERS]
    B = E[:, low:high] @ np.column_stack(heat)
    at = [nearest(point) for point in SENSORS]
    C = sparse.csr_array((np.ones(len(at)), (range(len(at)), at)), shape=(len(at), total))
    return {"E": E, "A": -K, "B": B, "C": C[:0] if rank else C}


def write_petsc(matrices, folder, comm=None):
    """With an MPI communicator, the ranks' rows are written one below the other."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, matrix in matrices.items():
        # A write that is cut short leaves holes, which under the final name would pass for zeros.
        draft, rows = folder / f".{name}.draft", sparse.csr_array(matrix)
        (_write_together if comm else _write_alone)(draft, rows, comm)
        if not comm or comm.rank == 0:
            draft.replace(folder / f"{name}.petsc")
    return folder


def _write_alone(path, rows, _):
    with path.open("wb") as file:
        for offset, numbers in _pieces(rows, [(rows.shape[0], rows.nnz)], 0):
            file.seek(offset)
            numbers.tofile(file)


def _write_together(path, rows, comm):
    """Use MPI-IO, since a network file system may lose plain writes from several hosts."""
    from mpi4py import MPI

    sizes = comm.allgather((rows.shape[0], rows.nnz))
    file = MPI.File.Open(comm, str(path), MPI.MODE_WRONLY | MPI.MODE_CREATE)
    file.Set_size(0)
    comm.Barrier()
    for offset, numbers in _pieces(rows, sizes, comm.rank):
        file.Write_at(offset, numbers.view(np.uint8))
    file.Close()
    comm.Barrier()


def _pieces(rows, sizes, rank):
    """Yield a rank's file offsets and numbers, given each rank's counts of rows and entries."""
    height, entries = (sum(size[at] for size in sizes) for at in (0, 1))
    above, before = (sum(size[at] for size in sizes[:rank]) for at in (0, 1))
    index = np.dtype(">i4" if max(entries, height, rows.shape[1]) < 2**31 else ">i8")
    header = [] if rank else [1211216, height, rows.shape[1], entries]
    for indices_before, values_before, numbers, kind in [
        (0, 0, header, index),
        (4 + above, 0, np.diff(rows.indptr), index),
        (4 + height + before, 0, rows.indices, index),
        (4 + height + entries, before, rows.data, np.dtype(">f8")),
    ]:
        offset = indices_before * index.itemsize + values_before * 8
        for at in range(0, len(numbers), PIECE):
            yield offset + at * kind.itemsize, np.asarray(numbers[at : at + PIECE], kind)


def main(states, folder):
    if not launched():
        return write_petsc(heat_cube(states), folder)
    from mpi4py import MPI, run

    comm = MPI.COMM_WORLD
    try:
        return write_petsc(heat_cube(states, rank=comm.rank, ranks=comm.size), folder, comm)
    except BaseException:
        run.set_abort_status(1)  # Otherwise the other ranks would wait for this one for ever.
        raise


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(float(sys.argv[1]), Path(sys.argv[2]))
