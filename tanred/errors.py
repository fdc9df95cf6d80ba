"""The errors that users are meant to read."""


class InputError(ValueError):
    """The model, a file or an option is wrong. The message names the cause and the cure."""


class MatrixError(InputError):
    """One matrix of a model is wrong; `role` lets a reader add the file that it came from."""

    def __init__(self, message: str, role: str = "") -> None:
        super().__init__(message)
        self.role = role


class SingularError(InputError):
    """The pencil is singular at a point, to working precision."""


class SingularPencilError(InputError):
    """The pencil is singular at every point."""


class SolverError(RuntimeError):
    """A linear or singular value solver gave no answer that can be trusted."""


class Suspended(Exception):
    """A signal asked the run to end, and its checkpoint holds all the work so far."""


# So begins the note on an error that only some ranks met.
ORIGIN = "on rank"
# Under MPI these are raised on every rank at once.
SHARED_ERRORS = (InputError, SolverError, Suspended)
