"""`reduce`, `interpolate` and `verify_rom` for the models of any library."""

import os
from collections.abc import Callable, Iterable, Mapping
from inspect import cleandoc
from typing import Any, TypeVar

from tanred.errors import InputError
from tanred.interop.incoming import as_model
from tanred.interop.libraries import comes_from
from tanred.reduction import interpolation, reduction, verification
from tanred.reduction.result import Result
from tanred.reduction.superelement.result import Superelement
from tanred.systems.unwrapping import unwrapped

Function = TypeVar("Function", bound=Callable[..., Any])
MODELS = """A model is tanred's own, a result that holds one, pyMOR's `LTIModel` or
`SecondOrderModel`, or a linear system of python-control or `scipy.signal`. `mu` gives the parameter
values of a parametric pyMOR model. `reduce` also takes their ranges, as `parameters`: a
`ParameterSpace`, or a dictionary of (low, high).

With `interface`, `reduce` makes a superelement of a structure, or of the files that hold one: those
nodes or rows stay physical coordinates of `result.second_order`, and `tol` limits the error of
their dynamic stiffness in the norm of K + ω²M. Name them as in [12, "20-30", "41:z", "row:5"], or
by a file of such words, or as "deck.inp:SET"."""


def _documented_by(core: Callable[..., Any]) -> Callable[[Function], Function]:
    def document(function: Function) -> Function:
        function.__doc__ = f"{cleandoc(core.__doc__ or '')}\n\n{MODELS}"
        return function

    return document


@_documented_by(reduction.reduce)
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
    """A small model Ĥ with max σ₁(H − Ĥ) ≤ `tol` · max σ₁(H), both maxima over the band."""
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
    return reduction.reduce(_without_parameters(model, mu), **options)


@_documented_by(interpolation.interpolate)
def interpolate(
    model: Any,
    *,
    right: Iterable[Any] = (),
    left: Iterable[Any] = (),
    solver: str = "auto",
    mu: Any = None,
) -> interpolation.Interpolation:
    """A small model with Ĥ u = H u at the `right` points and uᵀ Ĥ = uᵀ H at the `left` ones."""
    options = _options(locals())
    if comes_from(model, "pymor"):
        from tanred.interop.pymor.routes import interpolate_model

        return interpolate_model(model, mu, **options)
    return interpolation.interpolate(_without_parameters(model, mu), **options)


@_documented_by(verification.verify_rom)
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
    """Check any tool's reduced model `rom` against the full `model`."""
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
        return verification.verify_rom(_without_parameters(model, mu), as_model(rom), **options)
    from tanred.interop.pymor.routes import verifiable

    return verification.verify_rom(verifiable(model, mu), verifiable(rom, mu), **options)


def _superelement(model: Any, interface: Any, options: dict[str, Any]) -> Result:
    from tanred.formats.models.interface import InterfaceWords
    from tanred.formats.models.superelements import superelement

    words = InterfaceWords(interface)
    return superelement(_part(model), words, **options)


def _part(model: Any) -> Any:
    """Files are taken too, since `load` asks for ports, which a superelement does not need."""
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
    own = ("model", "rom", "mu", "parameters", "interface")
    return {name: value for name, value in arguments.items() if name not in own}


def _without_parameters(model: Any, mu: Any) -> Any:
    if mu is not None:
        raise InputError(
            "mu is given, but only a pyMOR model has parameters in that form; leave it out, "
            "and fix those of a TermSystem with its method at"
        )
    return as_model(unwrapped(model))
