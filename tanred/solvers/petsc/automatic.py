"""What `auto` takes under MPI: MUMPS if its factor fits in memory, else multigrid if that suits."""

import numpy as np

from tanred.launcher import import_petsc
from tanred.solvers.fill import predicted_entries
from tanred.solvers.memory import OutOfMemoryError, free_memory, in_words
from tanred.solvers.pattern import Pattern
from tanred.solvers.petsc.direct import PetscDirect
from tanred.solvers.petsc.iterative import PetscIterative
from tanred.solvers.protocol import Solver, Structure

# With the fronts and buffers, MUMPS needs about this many times the memory of the factor alone.
WORKSPACE = 1.5
# The factor may take this share of the free memory; the rest is left for the bases.
USABLE = 0.8
# Bytes on rank 0 for each entry: its two indices, the graph, and the ordering's copy of that.
GRAPH_BYTES = 20
LARGEST_GRAPH = 2**31 - 1
UNSUITED_CURE = (
    "multigrid is not known to suit this model, so use more nodes, keep the factor on disk with "
    "the PETSc option -mat_mumps_icntl_22 1, or try the solver petsc-iterative with a "
    "preconditioner of your own; a structure can use multigrid if it has node coordinates"
)


def choose_by_memory(
    structure: Structure, pattern: Pattern, accuracy: float, suits_multigrid: bool
) -> tuple[Solver, str]:
    """The solver, and a sentence that says why."""
    PETSc, rows = import_petsc(), pattern.rows
    given = PETSc.Options().getAll()
    if any(name.startswith(("mat_mumps_", "pc_type", "pc_factor_")) for name in given):
        return PetscDirect(structure, rows), "The PETSc options ask for a direct solver."
    share, limit = free_memory(rows.ranks)
    room = USABLE * share * rows.ranks.size
    # A real build solves at a complex point with four times the entries.
    real_build = np.dtype(PETSc.ScalarType).kind != "c"
    entry = WORKSPACE * (32 if real_build else 16) * (1 if structure.symmetric else 2)
    if entry * rows.total**2 / 2 <= room:  # even a full factor fits
        return PetscDirect(structure, rows), ""
    needed = entry * predicted_entries(pattern, structure.symmetric)
    links = rows.ranks.sum(len(pattern.columns)) - rows.total
    facts = (
        f"a factor at a complex point is predicted to need {in_words(needed)}, and "
        f"{rows.ranks.size} rank(s) have {in_words(room)} for it within {limit}"
    )
    # The other ranks of its node wait while rank 0 orders, so it may take their memory.
    graph = links * (4 if real_build else 1)
    on_first, _ = free_memory(rows.ranks, first_alone=True)
    orderable = graph <= LARGEST_GRAPH and GRAPH_BYTES * graph <= on_first
    if not orderable:
        facts += f", but its graph of {graph:,} entries is too large to order on one rank"
    if orderable and needed <= room:
        return PetscDirect(structure, rows), f"The direct solver was chosen: {facts}."
    if suits_multigrid:
        return PetscIterative(structure, rows, accuracy), f"Multigrid was chosen: {facts}."
    if links > LARGEST_GRAPH or GRAPH_BYTES * links > on_first:
        raise OutOfMemoryError.of(facts, UNSUITED_CURE)
    # The prediction is too rough to refuse on. With a cap, MUMPS refuses after its exact analysis.
    solver = PetscDirect(structure, rows, share, UNSUITED_CURE)
    return solver, f"The direct solver was chosen, since multigrid may not suit the model: {facts}."
