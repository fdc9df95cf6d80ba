"""`reduce`, `interpolate` and `verify_rom` for the models of any library."""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from tanred.errors import InputError
from tanred.interop.incoming import as_model
from tanred.interop.libraries import comes_from
from tanred.reduction import interpolation, reduction, verification
from tanred.reduction.result import Result
from tanred.reduction.superelement.result import Superelement
from tanred.systems.unwrapping import unwrapped


def reduce(
    model: Any,
    *,
    tol: float | None = None,
    order: int | None = None,
    band: tuple[float, float] | None = None,
    relative_to: str = "peak",
    method: str = "adaptive",
    certify: bool = False,
    passive: bool = False,
    second_order: bool = False,
    verify: bool = False,
    bases: bool = True,
    solver: str = "auto",
    groups: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Callable[[str], None] | None = None,
    mu: Any = None,
    parameters: Any = None,
    interface: Any = None,
) -> Result:
    """Reduce a large model to a small one whose response is within a tolerance.

    By default the small model Ĥ meets max σ₁(H − Ĥ) ≤ `tol` · max σ₁(H), where H is the transfer
    function, σ₁ the largest singular value, and both maxima are over the band.

    A tolerance that is out of reach raises nothing: `report.converged` is then false, and the
    model is the best one found.

    Parameters
    ----------
    model : System, SecondOrderSystem or TermSystem
        The full model. A result that holds one, pyMOR's `LTIModel` or `SecondOrderModel`, and a
        linear system of python-control or `scipy.signal` are taken too. With `interface` it is a
        structure, or the path or list of paths of the files that hold one.
    tol : float, optional
        The relative error allowed. It is 1e-4 if neither it nor `order` is given.
    order : int, optional
        The number of states, in place of a tolerance.
    band : (float, float), optional
        The lowest and highest frequency that matter, in rad/s. By default all do.
    relative_to : {"peak", "pair", "point"}
        What the error is divided by: the peak gain, as above; the peak of each pair of an output
        and an input; or the gain σ₁(H) at each frequency.
    method : {"adaptive", "irka", "hankel"}
        "adaptive" adds shifts where the error is largest, "irka" seeks an H2-optimal model, and
        "hankel" factors only once.
    certify : bool
        Go on until a proved error bound meets `tol`. The model must be symmetric and definite.
    passive : bool
        Keep a passive model passive.
    second_order : bool
        Keep symmetric definite M, Damp and K, and return them in `result.second_order`.
    verify : bool
        End with the checks of `verify_rom`, whose outcome is `report.verification`.
    bases : bool
        If false, `result.V` and `result.Z` are left out, which saves their time and memory.
    solver : {"auto", "pardiso", "rslab", "superlu", "dense", "petsc", "petsc-iterative"}
        The linear solver. A pyMOR model also takes a pyMOR solver.
    groups : int, optional
        How many shifts are factored at once, each by a thread or by a share of the MPI ranks.
    checkpoint : path, optional
        A folder in which the work is saved after each shift, and from which a later call resumes.
    progress : callable, optional
        Called with a line of text after each shift.
    mu : dict or pyMOR Mu, optional
        The parameter values of a parametric pyMOR model.
    parameters : dict or pyMOR ParameterSpace, optional
        The range (low, high) of each parameter of a pyMOR model that the result is to keep.
        A `TermSystem` has its own ranges.
    interface : list, str or path, optional
        Make a superelement: these nodes or rows stay physical coordinates of
        `result.second_order`, and `tol` limits the error of their dynamic stiffness in the norm
        of K + ω²M, over a `band` with a finite top. Name them as in
        ``[12, "20-30", "41:z", "row:5"]``, by a file of such words, or as ``"deck.inp:SET"``.

    Returns
    -------
    Result
        The small `model`, the `report`, and the bases `V` and `Z`. `lift` turns a small state
        into a full one.

    Raises
    ------
    InputError
        If the model or an option is wrong, or the options do not suit the model.
    SolverError
        If a linear solver gives no answer that can be trusted.

    See Also
    --------
    interpolate : Match the response at points of your own choice.
    verify_rom : Check a reduced model against the full one.

    Examples
    --------
    >>> import numpy as np
    >>> import tanred
    >>> model = tanred.System(-np.diag(np.arange(1.0, 51)), np.ones(50), np.ones(50))
    >>> result = tanred.reduce(model, tol=1e-3)
    >>> result.report.converged, result.model.order < 10
    (True, True)
    >>> np.allclose(result.model.transfer(0), model.transfer(0), rtol=1e-3)
    True
    >>> tanred.reduce(model, order=2, band=(0, 10)).model
    System(order=2, inputs=1, outputs=1)
    """
    options = _options(locals())
    if interface is not None:
        if mu is not None or parameters is not None:
            raise InputError("a superelement has no parameters; fix them in the model first")
        return _superelement(model, interface, options)
    if comes_from(model, "pymor"):
        from tanred.interop.pymor.routes import reduce_model

        return reduce_model(model, mu, options, parameters)
    if parameters is not None:
        raise InputError(
            "parameters is for a pyMOR model, and a TermSystem has its own ranges; leave it out"
        )
    return reduction.reduce(_native_model(model, mu), **options)


def interpolate(
    model: Any,
    *,
    right: Iterable[Any] = (),
    left: Iterable[Any] = (),
    solver: str = "auto",
    mu: Any = None,
) -> interpolation.Interpolation:
    """Make a small model that matches the response at given points and directions.

    The small model has Ĥ(s) u = H(s) u at the `right` points and uᵀ Ĥ(s) = uᵀ H(s) at the `left`
    ones. Each distinct point costs one factorization. Nothing limits the error between the
    points, and the result need not be stable. A structure is interpolated in its first-order form.

    Parameters
    ----------
    model : System or SecondOrderSystem
        The full model, or any other that `reduce` takes and that has constant matrices.
    right, left : list
        The conditions on the inputs and on the outputs; at least one is needed. Each is a point
        s, a tuple (point, direction) or (point, direction, multiplicity), or a `Condition`.
        Without a direction, every input or output is matched. Repeated entries add their
        multiplicities, and for a real model the complex conjugates are implied.
    solver : str
        The linear solver, as for `reduce`.
    mu : dict or pyMOR Mu, optional
        The parameter values of a parametric pyMOR model.

    Returns
    -------
    Interpolation
        The small `model`, the bases `V` and `Z`, the count of `factorizations`, `notes`, and the
        matrices `loewner` and `shifted_loewner`.

    Raises
    ------
    InputError
        If a condition is malformed, a point is a pole, or the conditions cannot be met.

    Examples
    --------
    >>> import numpy as np
    >>> import tanred
    >>> model = tanred.System(-np.diag(np.arange(1.0, 51)), np.ones(50), np.ones(50))
    >>> small = tanred.interpolate(model, right=[0, 5j]).model
    >>> small.order  # The points are 0, 5j and -5j.
    3
    >>> np.allclose(small.transfer(5j), model.transfer(5j))
    True
    """
    options = _options(locals())
    if comes_from(model, "pymor"):
        from tanred.interop.pymor.routes import interpolate_model

        return interpolate_model(model, mu, **options)
    return interpolation.interpolate(_native_model(model, mu), **options)


def verify_rom(
    model: Any,
    rom: Any,
    *,
    tol: float | None = None,
    band: tuple[float, float] | None = None,
    relative_to: str = "peak",
    right: Iterable[Any] = (),
    left: Iterable[Any] = (),
    passive: bool = False,
    at: Mapping[str, float] | None = None,
    extrapolate: bool = False,
    solver: str = "auto",
    groups: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Callable[[str], None] | None = None,
    mu: Any = None,
) -> verification.Verification:
    """Check a reduced model, made by any tool, against the full model.

    The check builds its own projection of the full model, so it also finds resonances that the
    reduced model lacks. A failed check raises nothing: read `passed`.

    Parameters
    ----------
    model : System, SecondOrderSystem or TermSystem
        The full model, or any other that `reduce` takes and that has matrices.
    rom : System, SecondOrderSystem, TermSystem or Result
        The reduced model, in the same forms, with at most 5,000 states. For the result of a
        superelement, the dynamic stiffness of its interface is checked.
    tol : float, optional
        The relative error allowed. It is 1e-4 by default, and a superelement's own for that.
    band : (float, float), optional
        The frequencies to check, in rad/s. By default all are, or a superelement's own band.
    relative_to : {"peak", "pair", "point"}
        What the error is divided by, as for `reduce`.
    right, left : list, optional
        Interpolation conditions that `rom` is said to meet, written as for `interpolate`.
    passive : bool
        Require `rom` to be exactly passive, at all frequencies.
    at : dict, optional
        Values that fix parameters. The others are tried at corners of their ranges and at random
        values.
    extrapolate : bool
        Allow values in `at` that lie outside their ranges.
    solver, groups, progress : optional
        As for `reduce`.
    checkpoint : path, optional
        As for `reduce`. It may be the reduction's folder; no vectors are taken from that run.
    mu : dict or pyMOR Mu, optional
        The parameter values of a parametric pyMOR model.

    Returns
    -------
    Verification
        `passed` is true unless one of the `stages` failed. It prints as a table of the stages.

    Raises
    ------
    InputError
        If the models differ in their inputs, outputs or time step, or an option is wrong.

    Examples
    --------
    >>> import numpy as np
    >>> import tanred
    >>> model = tanred.System(np.diag([-1.0, -1000.0]), [1.0, 1.0], [1.0, 1.0])
    >>> slow_mode = tanred.System([[-1.0]], [1.0], [1.0])
    >>> tanred.verify_rom(model, slow_mode, tol=1e-2).passed
    True
    >>> tanred.verify_rom(model, slow_mode, tol=1e-4).stages["error"].status
    'failed'
    """
    options = _options(locals())
    if isinstance(rom, Superelement):
        from tanred.reduction.superelement.checks import refuse_options, verify_superelement

        refuse_options(
            right=list(right), left=list(left), passive=passive, at=at, mu=mu is not None
        )
        refuse_options(relative_to=relative_to != "peak", groups=groups, checkpoint=checkpoint)
        assert rom.second_order
        tol, band = rom.report.tolerance if tol is None else tol, band or rom.report.band
        return verify_superelement(_part(model), rom.second_order, rom.interface, tol, band, solver)
    model, rom = unwrapped(model), unwrapped(rom)
    if not (comes_from(model, "pymor") or comes_from(rom, "pymor")):
        return verification.verify_rom(_native_model(model, mu), as_model(rom), **options)
    from tanred.interop.pymor.routes import verifiable

    return verification.verify_rom(verifiable(model, mu), verifiable(rom, mu), **options)


def _superelement(model: Any, interface: Any, options: dict[str, Any]) -> Result:
    from tanred.formats.models.interface import InterfaceWords
    from tanred.formats.models.superelements import superelement

    words = InterfaceWords(interface)
    return superelement(_part(model), words, **options)


def _part(model: Any) -> Any:
    """The structure for a superelement. Files are read here, since `load` would ask for ports."""
    from tanred.formats.models.additions import Additions
    from tanred.formats.models.sources import select
    from tanred.formats.models.superelements import read_part

    sources = [model] if isinstance(model, str | os.PathLike) else model
    if isinstance(sources, list | tuple):
        return read_part(select(sources, Additions()))
    if comes_from(model, "pymor"):
        raise InputError("a superelement needs a tanred.SecondOrderSystem; make one of M and K")
    return as_model(unwrapped(model))


def _options(arguments: dict[str, Any]) -> dict[str, Any]:
    """The arguments of a public function that are passed on as they are."""
    own = ("model", "rom", "mu", "parameters", "interface")
    return {name: value for name, value in arguments.items() if name not in own}


def _native_model(model: Any, mu: Any) -> Any:
    """tanred's form of a model or result that is not pyMOR's, and so takes no `mu`."""
    if mu is not None:
        raise InputError(
            "mu is given, but only a pyMOR model has parameters in that form; leave it out, "
            "and fix those of a TermSystem with its method at"
        )
    return as_model(unwrapped(model))
