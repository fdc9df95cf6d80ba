"""A superelement from the files of a part, or from a loaded one."""

import copy
from typing import Any

import numpy as np

from tanred.errors import InputError
from tanred.formats.models.interface import InterfaceWords
from tanred.formats.models.loading import read_model
from tanred.formats.models.sources import Selection
from tanred.models.model import Model
from tanred.parallel.ranks import Ranks
from tanred.reduction.superelement.condensation import condense
from tanred.reduction.superelement.part import require_structure
from tanred.reduction.superelement.result import Superelement


def read_part(selection: Selection) -> Model:
    """Read a part, which needs no ports. Without any, it gets one input that is zero."""
    has_inputs = bool(selection.additions.inputs) or "B" in selection.roles
    model = read_model(selection, Ranks(), probe=not has_inputs)
    if not has_inputs:
        model.B = np.zeros_like(model.B)
    return model


def superelement(model: Model, words: InterfaceWords, **options: Any) -> Superelement:
    """Reduce a structure to a superelement. Its ports must lie on the interface."""
    part = copy.copy(require_structure(model))
    interface, notes = words.find(part)
    inside = np.setdiff1d(np.arange(part.order), interface.rows)
    outputs = np.abs(part.C) + np.abs(part.Cv)
    for names, ports in ((part.input_names, part.B.T), (part.output_names, outputs)):
        for name, port in zip(names, ports, strict=False):
            if port[inside].any():
                raise InputError(
                    f"the port {name} lies inside, but a superelement is loaded and read at its "
                    "interface; add the port's nodes to the interface"
                )
    if part.B.any() or part.output_names:
        notes.append("The model's ports are replaced by the unknowns of the interface.")
    part.notes = (*part.notes, *notes)
    return condense(part, interface, **options)
