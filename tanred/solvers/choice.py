"""Which back end a model gets."""

from tanred.errors import InputError
from tanred.parallel.ranks import Rows
from tanred.solvers import rslab
from tanred.solvers.lapack import Lapack
from tanred.solvers.pardiso import solver as pardiso
from tanred.solvers.pattern import Pattern
from tanred.solvers.petsc.automatic import choose_by_memory
from tanred.solvers.petsc.direct import PetscDirect
from tanred.solvers.petsc.iterative import PetscIterative, asked_for_by_options
from tanred.solvers.protocol import Solver, Structure
from tanred.solvers.superlu import SuperLU

NAMES = ("auto", "dense", "superlu", "pardiso", "rslab", "petsc", "petsc-iterative")
# A matrix is treated as dense up to this order, or above this share of nonzero entries.
DENSE_ORDER = 200
DENSE_SHARE = 0.1


def choose_for_model(
    name: str, structure: Structure, pattern: Pattern, accuracy: float, diffusive: bool
) -> tuple[Solver, str]:
    """A solver and, if the available memory decided, a sentence that says why.

    Multigrid suits a `diffusive` model, and a structure whose rigid-body modes are known.
    """
    rows = pattern.rows
    if name == "auto" and rows.ranks.comm is not None and not asked_for_by_options():
        suited = diffusive or structure.geometry is not None
        return choose_by_memory(structure, pattern, accuracy, suited)
    entries = int(rows.ranks.sum(len(pattern.columns)))
    return choose_solver(name, structure, rows, entries, accuracy), ""


def choose_solver(
    name: str, structure: Structure, rows: Rows, entries: int, accuracy: float
) -> Solver:
    """The back end of that name. `entries` counts the nonzeros of all ranks."""
    if name not in NAMES:
        raise InputError(f"there is no solver {name!r}; choose one of {', '.join(NAMES)}")
    if name.startswith("petsc") or (name == "auto" and rows.ranks.comm is not None):
        if name == "petsc-iterative" or asked_for_by_options():
            return PetscIterative(structure, rows, accuracy)
        return PetscDirect(structure, rows)
    if rows.ranks.size > 1:
        raise InputError(f"the solver {name} runs on one rank only; under MPI use auto or petsc")
    if name == "auto":
        if rows.total <= DENSE_ORDER or entries > DENSE_SHARE * rows.total**2:
            name = "dense"
        else:
            name = "pardiso" if pardiso.available() else "rslab" if rslab.available() else "superlu"
    if name == "dense":
        return Lapack()
    if name == "superlu":
        return SuperLU(structure)
    if name == "rslab":
        if not rslab.installed():
            raise InputError(
                "rslab is not installed, is too old or does not load. "
                "Run `pip install --upgrade rslab`, or use solver auto"
            )
        return rslab.Rslab(structure)
    if not pardiso.available():
        raise InputError(
            "PARDISO is not installed or does not load. On x86-64 Linux or Windows run "
            "`pip install py-mkl-pardiso`; elsewhere use solver auto"
        )
    return pardiso.Pardiso(structure)
