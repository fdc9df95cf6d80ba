"""A folder from which a reduction resumes, on any number of ranks.

Each round of points adds one file of new basis vectors for each rank. `state.npz` lists them and is
replaced last, so a run killed at any moment leaves the folder as it was after some whole round.
"""

import hashlib
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy import sparse

from tanred.arrays import Array
from tanred.atomic import check_writable, replacing, replacing_own
from tanred.errors import InputError
from tanred.estimate.history import History
from tanred.krylov.projection import Projection
from tanred.models.axis import Axis
from tanred.models.model import Model
from tanred.parallel import signals

VERSION = 1
# Stored vectors rejoin the basis in blocks of this many.
RESTORE_WIDTH = 32


def fingerprint(model: Model) -> Array:
    """A checksum of each matrix that does not depend on how the rows are split."""
    rows, sums = model._rows, []
    outputs = [term.T for term in model._output_terms()]
    for matrix in (*model._terms(), *model._input_terms(), *outputs):
        entries = sparse.coo_array(matrix)
        place = (entries.row.astype(np.uint64) + np.uint64(rows.start)) * np.uint64(2**32 + 15)
        total = np.zeros(1, np.uint64)
        for salt, part in enumerate((entries.data.real, entries.data.imag)):
            key = _scrambled(place + entries.col.astype(np.uint64) + np.uint64(salt << 63))
            total += _scrambled(key ^ np.array(part).view(np.uint64))[part != 0].sum()
        sums.append(total[0])
    sizes = np.array([rows.total, *model.D.shape], np.uint64)
    settings = np.append(model.D.astype(complex) + 0, model.dt).view(np.uint64)
    return np.concatenate([rows.ranks.sum(np.array(sums)), sizes, settings, _form_digest(model)])


def short_name(model: Model) -> str:
    return hashlib.sha256(fingerprint(model).tobytes()).hexdigest()[:12]


def _form_digest(model: Model) -> Array:
    """A hash of the coefficients and parameter ranges; empty for a model with constant matrices."""
    if model._form.is_plain:
        return np.zeros(0, np.uint64)
    texts = [[each and each.text for each in side.factors] for side in model._form._sums]
    direct = [term.tolist() for term in model._feedthrough_terms()]
    digest = hashlib.sha256(repr((texts, dict(model.parameters), direct)).encode()).digest()
    return np.frombuffer(digest, np.uint64)


def _scrambled(bits: Array) -> Array:
    for _ in range(2):
        bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
    return bits ^ (bits >> np.uint64(29))


class Checkpoint:
    """Saves and restores the bases and the history of a reduction.

    As a context manager it catches the signals with which schedulers end a job.
    """

    def __init__(self, folder: Path, model: Model, axis: Axis, measure: str) -> None:
        self.folder, self._rows, self._measure = folder, model._rows, measure
        self._state = self.folder / "state.npz"
        self._identity = {"model": fingerprint(model), "band": np.array([axis.lo, axis.hi])}
        self._damping_ratio = model.damping_ratio
        self._pieces: list[tuple[int, int, int, int]] = []  # each file's ranges of columns and rows
        self._stack = ExitStack()
        self._stored = self._rows.ranks.decide(self._open)

    def _open(self) -> dict[str, Array] | None:
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"{self.folder} is a file; a checkpoint needs a folder")
        self.folder.mkdir(parents=True, exist_ok=True)
        check_writable(self._state)
        if not self._state.exists():
            return None
        with self._reading(), np.load(self._state) as file:
            stored = dict(file)
            version = int(stored["tanred_checkpoint"])
        if version > VERSION:
            raise InputError(
                f"{self.folder} has checkpoint version {version}, but this tanred reads up to "
                f"version {VERSION}; upgrade tanred"
            )
        for name, value in self._identity.items():
            if not np.array_equal(stored.get(name, []), value):
                raise InputError(
                    f"{self.folder} is the checkpoint of another {name}; name a new folder"
                )
        # Older checkpoints do not record the ratio, which is why it is not in the fingerprint.
        if (ratio := stored.get("damping_ratio", self._damping_ratio)) != self._damping_ratio:
            raise InputError(
                f"{self.folder} is the checkpoint of another model, with the damping ratio "
                f"{ratio:g}; name a new folder"
            )
        return stored

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as problem:
            raise InputError(
                f"the checkpoint {self.folder} is damaged ({problem}); restore it, or name a new "
                "folder"
            ) from None

    def _path(self, piece: tuple[int, int, int, int]) -> Path:
        return self.folder / "vectors-{}-{}-rows-{}-{}.npy".format(*piece)

    def save(self, history: History) -> None:
        rows, projection, pencil = self._rows, self._projection, self._projection.pencil
        done = max((piece[1] for piece in self._pieces), default=0)
        piece = (done, projection.size, rows.start, rows.stop)
        # Vectors are stored in the user's units and row order, which do not depend on the ranks.
        sides = [pencil.to_user(projection.V.vectors[:, done:])]
        if projection.two_sided:
            sides.append(pencil.to_user(projection.Z.vectors[:, done:], left=True))

        def write_vectors() -> None:
            with replacing_own(self._path(piece)) as draft:
                np.save(draft, np.array(sides))

        def write_state() -> None:
            arrays: dict[str, Any] = history.as_arrays() | self._identity
            arrays |= {"measure": self._measure, "damping_ratio": self._damping_ratio}
            with replacing(self._state) as draft:
                np.savez(draft, tanred_checkpoint=VERSION, pieces=self._pieces, **arrays)

        if projection.size > done:
            rows.ranks.together(write_vectors)
            self._pieces += rows.ranks.gather(piece)
        rows.ranks.decide(write_state)

    def restore(self, projection: Projection) -> History | None:
        """Fill an empty projection with the stored vectors; `save` then stores what it gains."""
        self._projection = projection
        if self._stored is None:
            return None
        pencil = projection.pencil
        self._pieces = [tuple(piece) for piece in self._stored["pieces"].tolist()]
        spans = sorted({piece[:2] for piece in self._pieces})
        for span in spans:
            sides = self._rows.ranks.together(lambda span=span: self._vectors(span))  # type: ignore[misc]
            right, left = pencil.from_user(sides[0]), pencil.from_user(sides[-1], left=True)
            for start in range(0, right.shape[1], RESTORE_WIDTH):
                columns = slice(start, start + RESTORE_WIDTH)
                projection.extend(
                    right[:, columns], left[:, columns if projection.two_sided else slice(0)]
                )
        if spans and projection.size != spans[-1][1]:
            self._pieces = []  # The files no longer match the basis, so the next save rewrites it.
        history = History.from_arrays(self._stored)
        if self._stored.get("measure", "peak") != self._measure:
            history.changes, history.envelope = (
                [],
                None,
            )  # The vectors stay valid; the errors do not.
        if pencil.undamped and "damping_ratio" not in self._stored:
            history.forget_errors()  # They may have been found with another damping ratio.
        return history

    def _vectors(self, span: tuple[int, ...]) -> Array:
        rows, parts = self._rows, list[Array]()
        pieces = [piece for piece in self._pieces if piece[:2] == span]
        own = [piece for piece in pieces if piece[2] < rows.stop and rows.start < piece[3]]
        with self._reading():
            # A rank without rows opens some file for the width and type of the vectors.
            for piece in own or [pieces[rows.ranks.rank % len(pieces)]]:
                stored = np.load(self._path(piece), mmap_mode="r")
                parts.append(
                    stored[:, max(rows.start - piece[2], 0) : max(rows.stop - piece[2], 0)]
                )
            return np.concatenate(parts, axis=1)

    def signalled(self) -> bool:
        """Whether any rank was asked to end. Collective."""
        return signals.arrived(self._rows.ranks)

    def __enter__(self) -> Self:
        self._stack.enter_context(signals.held())
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()
