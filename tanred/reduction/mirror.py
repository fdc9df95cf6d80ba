"""Models whose every pole is unstable, such as a stiffness matrix given as A.

A result keeps all unstable poles, so it would be as large as the model. The mirror image H(−s) is
stable, so that is reduced and mirrored back.
"""

import copy
from dataclasses import replace

import numpy as np

from tanred.models.model import Model
from tanred.reduction.result import Result
from tanred.systems.first_order import System

NOTE = "Every pole is unstable. If A is a stiffness matrix, its sign may be wrong."


def looks_antistable(model: Model) -> bool:
    """Whether the model is real, and each diagonal entry of A has the sign of that of E."""
    if not isinstance(model, System) or model.dt:
        return False
    start = model._rows.start
    signs = np.sign(model.A.diagonal(start).real) * np.sign(model.E.diagonal(start).real)
    return not model._rows.ranks.max(int(not (model._is_real() and (signs > 0).all())))


def mirrored(model: Model) -> System:
    """The model with the response H(−s)."""
    assert isinstance(model, System)
    image = copy.copy(model)
    image.A, image.B = -model.A, -model.B
    return image


def mirrored_back(result: Result) -> Result:
    curves, report = result._curves, result.report
    return replace(
        result,
        model=mirrored(result.model),
        report=replace(report, unstable_poles=report.order, notes=[*report.notes, NOTE]),
        _curves=replace(curves, reference=curves.reference.conj(), reduced=curves.reduced.conj()),
    )
