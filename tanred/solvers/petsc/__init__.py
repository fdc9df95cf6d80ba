"""PETSc: a direct and an iterative solver, for serial and MPI runs."""
