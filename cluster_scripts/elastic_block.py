#!/usr/bin/env python3
"""Writes a 3-D elastic model as PETSc binary files: elastic_block.py UNKNOWNS FOLDER.

A steel block of 1 x 0.5 x 0.3 m in trilinear hexahedra, clamped at x = 0, with a force at one free
corner and two displacements at another. Its nodes go to FOLDER/nodes.txt, and FOLDER/model.toml
names all files. About 20 modes lie below 5,600 Hz.

Under mpirun each rank builds and writes its own planes of nodes, a few at a time.
"""

import os
import sys
from functools import reduce
from pathlib import Path

import numpy as np
from scipy import sparse

SIZES, YOUNG, POISSON, DENSITY = (1.0, 0.5, 0.3), 210e9, 0.3, 7850.0
ROWS_AT_ONCE, MATRIX_CODE = 50_000, 1211216
MODEL_FILE = """\
nodes = "nodes.txt"

[matrices]
K = "K.petsc"
M = "M.petsc"

[inputs]
push = {{ "row:{0}" = 1, "row:{1}" = 1, "row:{2}" = 1 }}

[outputs]
sideways = "row:{3}"
upward = "row:{4}"
"""


def line(cells, length, held):
    """The coordinates of the free nodes, and the integrals of products of their shape functions.

    Entry (a, b) has the a-th derivative on the left and the b-th on the right.
    """
    ends, one, h = np.ones(cells + 1), np.ones(cells), length / cells
    ends[[0, -1]] = 0.5
    edges = np.zeros(cells + 1)
    edges[[0, -1]] = -1, 1
    bands = {
        (0, 0): [one * h / 6, ends * 4 * h / 6, one * h / 6],
        (1, 1): [-one / h, 2 * ends / h, -one / h],
        (1, 0): [one / 2, edges / 2, -one / 2],
        (0, 1): [-one / 2, edges / 2, one / 2],
    }
    return np.linspace(0, length, cells + 1)[held:], {
        key: sparse.diags_array(each, offsets=[-1, 0, 1], format="csr")[held:, held:]
        for key, each in bands.items()
    }


class Block:
    def __init__(self, cells, sizes=SIZES, poisson=POISSON, clamped=True):
        lines = [line(cells[k], sizes[k], int(clamped and k == 0)) for k in range(3)]
        self.places, self._integrals = zip(*lines, strict=True)
        self.shape = [len(each) for each in self.places]
        self.order = 3 * int(np.prod(self.shape))
        self._shear = YOUNG / (2 + 2 * poisson)
        self._lame = 2 * self._shear * poisson / (1 - 2 * poisson)

    def nodes(self, planes=slice(None)):
        grids = np.meshgrid(self.places[0][planes], *self.places[1:], indexing="ij")
        return np.stack(grids, -1).reshape(-1, 3)

    def _product(self, left, right, weights, planes):
        """The integrals of two derivatives over the block, times 3 x 3 weights."""
        x, y, z = (self._integrals[k][int(k == left), int(k == right)] for k in range(3))
        factors = x[planes], y, z, sparse.coo_array(weights)
        return reduce(lambda a, b: sparse.kron(a, b, "coo"), factors).tocsr()

    def stiffness(self, planes=slice(None)):
        unit, total = np.eye(3), 0
        for i, j in np.ndindex(3, 3):
            pair = np.outer(unit[i], unit[j])
            weights = self._lame * pair + self._shear * (pair.T + unit * (i == j))
            total = total + self._product(i, j, weights, planes)
        return total

    def mass(self, planes=slice(None)):
        return self._product(None, None, DENSITY * np.eye(3), planes)


def block_of(unknowns):
    """A block of nearly cubic cells that has at least this many unknowns."""
    cells = np.ones(3, int)
    while 3 * cells[0] * (cells[1] + 1) * (cells[2] + 1) < unknowns:
        cells[np.argmax(np.divide(SIZES, cells))] += 1
    return Block(cells)


def write_matrix(path, build, block, comm):
    """Write in two passes. The first counts the entries, which gives each rank its file offset."""
    rank, size = (comm.rank, comm.size) if comm else (0, 1)
    plane = block.order // block.shape[0]
    first, last = (block.shape[0] * k // size for k in (rank, rank + 1))
    step = max(ROWS_AT_ONCE // plane, 1)
    slabs = [slice(at, min(at + step, last)) for at in range(first, last, step)]
    own = sum(build(slab).nnz for slab in slabs)
    if not rank:
        path.write_bytes(b"")
    counts = comm.allgather(own) if comm else [own]
    before, entries = sum(counts[:rank]), sum(counts)
    index = np.dtype(">i4" if entries < 2**31 else ">i8")
    with path.open("r+b") as file:

        def put(offset, values, dtype):
            file.seek(offset)
            file.write(np.asarray(values, dtype).tobytes())

        if not rank:
            put(0, [MATRIX_CODE, block.order, block.order, entries], index)
        for slab in slabs:
            rows = build(slab)
            put((4 + slab.start * plane) * index.itemsize, np.diff(rows.indptr), index)
            put((4 + block.order + before) * index.itemsize, rows.indices, index)
            put((4 + block.order + entries) * index.itemsize + 8 * before, rows.data, ">f8")
            before += rows.nnz


def write(block, folder, comm=None):
    folder.mkdir(parents=True, exist_ok=True)
    write_matrix(folder / "K.petsc", block.stiffness, block, comm)
    write_matrix(folder / "M.petsc", block.mass, block, comm)
    if comm and comm.rank:
        return
    with (folder / "nodes.txt").open("w") as file:
        for at in range(block.shape[0]):
            np.savetxt(file, block.nodes(slice(at, at + 1)), "%.9g")
    last, other = block.order, block.order - block.order // block.shape[0]
    rows = last - 2, last - 1, last, other + 2, other + 3
    (folder / "model.toml").write_text(MODEL_FILE.format(*rows))


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    world = None
    if os.environ.keys() & {"OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PMIX_RANK"}:
        from mpi4py import MPI

        world = MPI.COMM_WORLD
    write(block_of(float(sys.argv[1])), Path(sys.argv[2]), world)
