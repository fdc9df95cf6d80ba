"""The errors that users are meant to read."""


class InputError(ValueError):
    """A model, file or option is wrong, or an optional package is missing.

    The message names the cause and what to do about it. This is a `ValueError`.

    Examples
    --------
    >>> import tanred
    >>> try:
    ...     tanred.System([[1.0, 2.0]], [1.0])
    ... except tanred.InputError as problem:
    ...     print(problem)
    A is 1 x 2; it must be square
    """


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
    """A linear or singular value solver gave no answer that can be trusted.

    The input may be sound, so another `solver` is worth a try. This is a `RuntimeError`.

    Examples
    --------
    >>> import tanred
    >>> model = tanred.System([[-1.0]], [1.0], [1.0])
    >>> try:
    ...     result = tanred.reduce(model)
    ... except tanred.SolverError:
    ...     result = tanred.reduce(model, solver="superlu")
    >>> result.report.converged
    True
    """


class Suspended(Exception):
    """A signal asked the run to end, and its checkpoint holds all the work so far."""


# An error that only some MPI ranks met gets a note that starts with these words.
ORIGIN = "on rank"
# Under MPI these are raised on every rank at once.
SHARED_ERRORS = (InputError, SolverError, Suspended)
