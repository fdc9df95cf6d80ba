"""Brings matrices whose rows carry labels into one order."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from tanred.arrays import Array, as_matrix
from tanred.errors import InputError
from tanred.formats.matrices.labels import read_labels
from tanred.formats.models.port_words import direction_name
from tanred.formats.roles import SQUARE
from tanred.formats.variable import Variable

ABSENT, REPEATED = -1, -2


def model_labels(variables: dict[str, Variable], mapping: Path | None) -> Array | None:
    """The node and direction of each row of a model, if anything tells them."""
    square = [variables[role] for role in SQUARE if role in variables]
    if not square:
        return None
    leading = square[0]
    if mapping is None:
        labelled = (each.labels() for each in square if each.labels and each.shape == leading.shape)
        return next(labelled, None)
    labels = read_labels(mapping)
    if (len(labels),) != leading.shape[:1]:
        raise InputError(
            f"{mapping} labels {len(labels)} rows, but {leading} has {(*leading.shape, 1)[0]}; "
            "name the mapping file of the same export"
        )
    if leading.labels and not np.array_equal(leading.labels(), labels):
        raise InputError(
            f"{mapping} differs from the labels that come with {leading}; leave it out, or remove "
            "the wrong mapping file from beside the matrix"
        )
    return labels


def aligned(variables: dict[str, Variable], labels: Array, notes: list[str]) -> dict[str, Variable]:
    """The variables with their rows and columns in the order of `labels`."""
    moved = {}
    square = [variables[role] for role in SQUARE if role in variables]
    for role, variable in variables.items():
        if role not in (*SQUARE, "B"):
            continue
        terms = [
            (coefficient, _reordered(part, role, labels, square[0], notes))
            for coefficient, part in variable.summands
        ]
        if tuple(terms) != variable.summands:
            moved[role] = Variable.sum_of(terms) if variable.terms else terms[0][1]
    parts = [part for each in square for part in each.parts]
    bare = [each for each in parts if not each.labels]
    if bare and moved.keys() & SQUARE:
        raise InputError(
            f"{bare[0]} has no row labels, and the other matrices differ in their order of rows; "
            "export it with its own mapping file"
        )
    if bare and len(bare) < len(parts):
        names = " and ".join(map(str, bare))
        notes.append(f"The rows of {names} have no labels, and are taken in the others' order.")
    return variables | moved


def _reordered(
    variable: Variable, role: str, labels: Array, leading: Variable, notes: list[str]
) -> Variable:
    """The variable with its rows in the order of `labels`; rows that it lacks are zero."""
    if not variable.labels or np.array_equal(own := variable.labels(), labels):
        return variable
    rows = rows_of(own, labels)
    if (rows == REPEATED).any() or (np.bincount(rows[rows >= 0]) > 1).any():
        raise InputError(
            f"the labels of {variable} differ from those of {leading}, and some stand for "
            "several rows, so they cannot be matched; export both in the same order"
        )
    if (rows == ABSENT).any():
        node, direction = own[np.argmin(rows)]
        raise InputError(
            f"{variable} has a row for {node}:{direction_name(direction)} and {leading} has "
            "none; export both from the same model, with the same constraints"
        )
    absent = len(labels) - len(rows)
    notes.append(
        f"The rows of {variable} are matched to those of {leading} by node and direction"
        + (f"; it lacks {absent} of them, which are taken as zero." if absent else ".")
    )
    shape = (len(labels), variable.shape[1] if role == "B" else len(labels))
    read = partial(_read_reordered, variable, role, rows, shape)
    return replace(variable, shape=shape, read=read, read_share=None, labels=None)


def rows_of(wanted: Array, labels: Array) -> Array:
    """The row of `labels` that equals each row of `wanted`, or else ABSENT or REPEATED."""
    _, nodes = np.unique(np.concatenate([labels[:, 0], wanted[:, 0]]), return_inverse=True)
    kinds, directions = np.unique(np.concatenate([labels[:, 1], wanted[:, 1]]), return_inverse=True)
    distinct, keys = np.unique(nodes * len(kinds) + directions, return_inverse=True)
    rows = np.full(len(distinct), ABSENT)
    rows[keys[: len(labels)]] = np.arange(len(labels))
    rows[np.bincount(keys[: len(labels)], minlength=len(distinct)) > 1] = REPEATED
    return rows[keys[len(labels) :]]


def _read_reordered(
    variable: Variable, role: str, rows: Array, shape: tuple[int, int], notes: list[str]
) -> Any:
    entries = sparse.coo_array(as_matrix(variable.read(notes), role))
    columns = entries.col if role == "B" else rows[entries.col]
    return sparse.csr_array((entries.data, (rows[entries.row], columns)), shape=shape)
