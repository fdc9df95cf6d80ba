"""The small model, its basis, the full model and the labels, checked to belong together."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tanred.arrays import Array, dense
from tanred.errors import InputError
from tanred.formats.fields.modes import small_modes
from tanred.formats.fields.transient import Ordinary
from tanred.formats.matrices.labels import MAX_DIRECTION, read_labels
from tanred.formats.models.loading import load
from tanred.formats.rom import claims_of
from tanred.formats.writers.basis import fingerprint, read_basis
from tanred.reduction.result import Result
from tanred.systems.first_order import System
from tanred.systems.second_order import SecondOrderSystem
from tanred.systems.term_system import TermSystem, at_values
from tanred.systems.unwrapping import any_model_in

# Compression may fit the outputs anew, so those of the lifted states are only near to them.
OUTPUT_GAP = 0.5
_ADVICE = "give the basis that --basis wrote in the same run, and the model with the same ports"


@dataclass(frozen=True)
class Sources:
    small: Ordinary
    basis: Array
    full: Ordinary | None
    labels: Array
    band: tuple[float, float] | None
    notes: list[str]

    @property
    def is_structure(self) -> bool:
        """A result in first-order form is known as a structure by its displacement rows."""
        if self.full:
            return isinstance(self.full, SecondOrderSystem)
        return isinstance(self.small, SecondOrderSystem) or bool((self.labels[:, 1] == 1).any())


def gather(
    result: Any,
    basis: Any,
    model: Any,
    labels: Any,
    at: Mapping[str, float] | None,
    extrapolate: bool,
) -> Sources:
    band = result.report.band if isinstance(result, Result) else None
    notes = []
    if isinstance(result, str | os.PathLike):
        result, band = load(result), claims_of(os.fspath(result)).get("band")
        notes += result.notes
    elif isinstance(result, Result) and not result.report.converged:
        notes.append("The reduction did not converge.")
    stored = any_model_in(result, "write_fields takes a path, then a result or its file, not {}")
    V, is_own = _basis(result, stored, basis)
    small = _constant(at_values(stored, at, extrapolate))
    notes += [note for note in small.notes if note not in stored.notes]
    full = None
    if model is not None:
        given = any_model_in(model, "model must be the full model, as load returns it, not {}")
        given._require_whole()
        values = {name: value for name, value in (at or {}).items() if name in given.parameters}
        full = _constant(at_values(given, values, extrapolate))
        _check_against(full, small, V)
        if not is_own:
            _check_outputs(full, small, V, band)
            notes.append(
                "The basis does not name its result. A wrong one would show in the errors."
            )
    elif not is_own:
        notes.append(
            "The basis does not name its result, so only its size was checked; give the full model."
        )
    labels = _labels(getattr(model, "_labels", None) if labels is None else labels)
    if len(labels) != len(V):
        raise InputError(
            f"the labels name {len(labels):,} rows, but the basis has {len(V):,}; give those of "
            "the model that was reduced"
        )
    return Sources(small, V, full, labels, band, notes)


def _basis(result: Any, small: Any, given: Any) -> tuple[Array, bool]:
    """V, and whether it is known to be this result's."""
    name, stamp = "the basis", ""
    if given is None:
        if (given := getattr(result, "V", None)) is None:
            raise InputError(
                "fields need the basis: reduce with --basis FILE (bases=True), and give that file"
            )
        stamp = fingerprint(small)
    elif isinstance(given, str | os.PathLike):
        name, (given, stamp) = os.fspath(given), read_basis(Path(given).expanduser())
    V = np.asarray(given)
    if V.ndim != 2 or V.dtype.kind not in "iufc" or not np.isfinite(V).all():
        raise InputError(f"{name} is no matrix of finite numbers; {_ADVICE}")
    if isinstance(small, System) and 2 * V.shape[1] == small.order > 0:
        # A structure of constant terms is saved in first-order form: scaled displacements first.
        top = dense(small.A)[: V.shape[1]]
        if (speeds := top.diagonal(V.shape[1])).all() and np.count_nonzero(top) == len(top):
            V = np.hstack([V / speeds, 0 * V])
    if V.shape[1] != small.order:
        raise InputError(
            f"{name} does not belong to the result: it has {V.shape[1]} columns, and the result "
            f"{small.order} states; {_ADVICE}"
        )
    if stamp and stamp != fingerprint(small):
        raise InputError(f"{name} does not belong to the result, but to another one; {_ADVICE}")
    return V, bool(stamp)


def _constant(model: Any) -> Ordinary:
    """The model with constant matrices. A loss factor makes them complex."""
    if not isinstance(model, TermSystem):
        return model
    if model.parameters:
        raise InputError(f"fields need a value for {', '.join(model.parameters)}; use --set (at=)")
    form = model._form
    if "s" in form.names or form.degree < 2:
        return model._require_ordinary("a field")

    def matrix(role: str) -> Any:
        weights = [*form.pencil.at(1.0), *form.inputs.at(1.0), *form.outputs.at(1.0)]
        pairs = zip(weights, model.terms, strict=False)
        parts = [weight * term.matrix for weight, term in pairs if term.role == role]
        return sum(parts[1:], parts[0]) if parts else None

    roles = {role: matrix(role) for role in ("M", "K", "B", "C", "Damp", "Cv")}
    structure = SecondOrderSystem(**roles, D=model.D)
    structure.input_names, structure.notes = model.input_names, model.notes
    return structure


def _check_against(full: Ordinary, small: Ordinary, V: Array) -> None:
    if full.order != len(V):
        raise InputError(
            f"the basis does not belong to the model: it has {len(V):,} rows, and the model "
            f"{full.order:,}; {_ADVICE}"
        )
    if full.D.shape != small.D.shape or full.dt != small.dt:
        raise InputError(f"the model is {full!r}, but the result {small!r}; {_ADVICE}")
    names = [each.input_names for each in (full, small)]
    if all(names) and names[0] != names[1]:
        raise InputError(
            f"the inputs are {', '.join(names[0])} in the model, but {', '.join(names[1])} in the "
            f"result; {_ADVICE}"
        )


def _check_outputs(
    full: Ordinary, small: Ordinary, V: Array, band: tuple[float, float] | None
) -> None:
    """The lifted states must roughly give the result's own outputs, up to a constant."""
    lo, hi = band or (0, np.inf)
    poles = [abs(mode.pole) for mode, _ in small_modes(small, band, True)]
    if not (rates := np.clip([each for each in poles if each], lo, hi)).size:
        return
    rates = np.geomspace(max(lo, rates.min() / 3), min(hi, 3 * rates.max()), 8) * (0.05 + 1j)
    form, seen, own, gaps = full._form, [each @ V for each in full._output_terms()], [], []
    for s in np.exp(rates * small.dt) if small.dt else rates:
        states = np.linalg.solve(dense(small._form.pencil.sum(small._terms(), s)), small.B)
        own.append(small._form.outputs.sum(small._output_terms(), s) @ states)
        gaps.append(form.outputs.sum(seen, s) @ states - own[-1])
    if abs(gaps - np.mean(gaps, axis=0)).max() > OUTPUT_GAP * abs(np.array(own)).max():
        raise InputError(
            f"the basis does not belong to the result: it gives other outputs; {_ADVICE}"
        )


def _labels(given: Any) -> Array:
    if given is None:
        raise InputError(
            "the rows have no node labels; name their .dof or .mapping file (--mapping, labels=)"
        )
    if isinstance(given, str | os.PathLike):
        return read_labels(Path(given).expanduser())
    labels = np.asarray(given)
    if labels.shape[1:] != (2,) or labels.dtype.kind not in "iu":
        raise InputError("labels must be a file, or whole numbers: each row's node and direction")
    if labels.size and not 0 <= labels[:, 1].min() <= labels[:, 1].max() <= MAX_DIRECTION:
        raise InputError("the second column of the labels must hold directions, as 1 for x")
    return labels.astype(np.int64)
