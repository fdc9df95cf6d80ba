"""Builds a model from sums of terms, with the damping that the user adds."""

from typing import Any

from tanred.errors import InputError
from tanred.formats.models.additions import Additions
from tanred.models.expression import Expression
from tanred.models.model import Model
from tanred.models.shares import Share
from tanred.systems.second_order import SecondOrderSystem, check_damping
from tanred.systems.term_system import TermSystem

Sum = list[tuple[str, Any]]


def summed_model(
    sums: dict[str, Sum], additions: Additions, parameters: dict[str, Any], dt: float, comm: Any
) -> Model:
    """A `TermSystem`, or a `System` or `SecondOrderSystem` if the sums reduce to one."""
    sums, ratio, rayleigh = dict(sums), additions.damping_ratio, additions.rayleigh
    check_damping(sums.get("Damp"), rayleigh, ratio, additions.loss_factor)
    if rayleigh is not None and any(rayleigh):
        sums["Damp"] = _times(rayleigh[0], sums["M"]) + _times(rayleigh[1], sums["K"])
    if loss := additions.loss_factor:
        sums["K"] = _times(complex(1, loss), sums["K"])
    summed = TermSystem(**sums, parameters=parameters, dt=dt, comm=comm)
    if not ratio:
        return summed._ordinary() or summed
    return _with_modal_damping(summed, ratio)


def _times(factor: complex, terms: Sum) -> Sum:
    number = Expression.parse(factor).text
    return [
        (number if text == "1" else f"({number}) * ({text})", matrix)
        for text, matrix in terms
        if factor
    ]


def _with_modal_damping(summed: TermSystem, ratio: float) -> SecondOrderSystem:
    plain = summed._require_ordinary("a damping ratio")
    if not isinstance(plain, SecondOrderSystem) or "s" in summed._form.pencil.names:
        raise InputError("a damping ratio needs M and K that do not depend on s; leave it out")
    M, K, B, C, Cv = (
        Share(getattr(plain, role), plain._rows) for role in ("M", "K", "B", "C", "Cv")
    )
    model = SecondOrderSystem(M, K, B, C, plain.D, Cv=Cv, damping_ratio=ratio)
    model.notes = plain.notes
    return model
