"""Reduce a model whose PETSc matrices are spread over MPI ranks.

Run `mpirun -n 4 python examples/mpi_petsc.py`. The model is a square plate with cold edges, heated
evenly, with its mean temperature as output.
"""

import numpy as np
from petsc4py import PETSc

import tanred

SIDE = 60


def conduction():
    """The five-point Laplacian; each rank fills its own rows."""
    A = PETSc.Mat().createAIJ((SIDE**2, SIDE**2), nnz=(5, 4))
    for row in range(*A.getOwnershipRange()):
        i, j = divmod(row, SIDE)
        around = [(i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)]
        columns = [k * SIDE + l for k, l in around if 0 <= k < SIDE and 0 <= l < SIDE]
        A.setValues([row], [row, *columns], (SIDE + 1) ** 2 * np.r_[-4, np.ones(len(columns))])
    A.assemble()
    return A


def main():
    A = conduction()
    heating, mean = A.createVecs()
    heating.set(1)
    mean.set(1 / (SIDE + 1) ** 2)
    result = tanred.reduce(tanred.System(A, heating, mean), tol=1e-6)
    PETSc.Sys.Print(result.report)

    # Each rank lifts the small model's steady state to its own rows of the mesh.
    small, field = result.model, A.createVecRight()
    field.array = result.V @ np.linalg.solve(-small.A, small.B[:, 0])
    PETSc.Sys.Print(f"steady state: mean {mean.dot(field):.5f}, largest {field.max()[1]:.5f}")


if __name__ == "__main__":
    main()
