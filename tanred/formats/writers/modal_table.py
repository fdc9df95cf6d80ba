"""The modes of a small model as CSV."""

import re
from collections.abc import Iterator

import numpy as np
import scipy.linalg

from tanred.arrays import Array
from tanred.formats.writers.safe_text import port_names
from tanred.systems.first_order import System

MAX_CONDITION = 1e6  # A pole with a larger condition number is defective, and has no residue.
_SEPARATORS = re.compile('[,;"]')


def modal_table(model: System) -> Iterator[str]:
    """A row for each pole, or conjugate pair of a real model, the slowest first."""
    poles, seen, driven = _modes(model)
    paired = (poles.imag > 0) & model._is_real()
    with np.errstate(all="ignore"):
        rates = np.log(np.abs(poles)) / model.dt + 1j * np.angle(poles) / model.dt
        rates = rates if model.dt else poles
        sizes = [np.linalg.norm(each, axis=1) for each in (driven, seen)]
        residues = sizes[0] * sizes[1]
        static = (1 + paired) * residues / np.abs(poles - bool(model.dt))
        static[~np.isfinite(static)] = np.nan
        columns = {
            "frequency_hz": np.abs(rates) / (2 * np.pi),
            "damping_ratio": np.where(rates == 0, np.nan, -np.cos(np.angle(rates))).round(15),
            "participation": static / np.nansum(static),
            "peak_gain": residues / np.abs(1 - np.abs(poles) if model.dt else poles.real),
            "pole_real": poles.real,
            "pole_imag": poles.imag,
        } | ({"dt": np.full(len(poles), model.dt)} if model.dt else {})
        shares = np.hstack([np.abs(driven) / sizes[0][:, None], np.abs(seen) / sizes[1][:, None]])
    # With a prefix and no separators, a spreadsheet cannot run a name as a formula.
    ports = [
        f"{side} {_SEPARATORS.sub(' ', name)}"
        for side, names in zip(("input", "output"), port_names(model), strict=True)
        for name in names
    ]
    yield ",".join(["mode", *columns, *ports])
    table = np.column_stack([*columns.values(), shares])
    for number, row in enumerate(table[np.argsort(table[:, 0], kind="stable")], 1):
        yield ",".join([str(number), *("" if np.isnan(x) else f"{x + 0.0:.12g}" for x in row)])


def _modes(model: System) -> tuple[Array, Array, Array]:
    """The poles, and for each a row of output factors and a row of input factors."""
    separated = model._separated()
    if not len(separated.A):
        return np.empty(0, complex), separated.C.T, separated.B
    poles, left, right = scipy.linalg.eig(separated.A, left=True)
    with np.errstate(all="ignore"):
        # For repeated poles, as in a symmetric part, only the inverse gives matching left vectors.
        if np.linalg.cond(right) < MAX_CONDITION**2:
            dual = np.linalg.inv(right)
        else:
            dual = (left.conj() / np.einsum("ij,ij->j", left.conj(), right)).T
        dual[~(np.linalg.norm(dual, axis=1) < MAX_CONDITION)] = np.nan
    kept = (poles.imag >= 0) | (not model._is_real())
    return poles[kept], (separated.C @ right).T[kept], (dual @ separated.B)[kept]
