"""The bases V and Z in one file, to which every rank writes its own rows."""

import hashlib
import io
import re
import struct
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from tanred.arrays import Array, dense
from tanred.atomic import replacing
from tanred.errors import InputError
from tanred.formats.matrices.readers import variables_in
from tanred.models.model import Model
from tanred.parallel.ranks import Rows
from tanred.systems.term_system import TermSystem
from tanred.systems.unwrapping import any_model_in, first_order

SUFFIXES = (".mat", ".h5", ".hdf5")
MATLAB_BYTES = 2**31 - 128  # for one variable
_MATRIX, _INT8, _INT32, _UINT32, _DOUBLE, _DOUBLE_CLASS, _COMPLEX = 14, 1, 5, 6, 9, 6, 0x800


def check_suffix(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: the name of a basis file must end in {', '.join(SUFFIXES)}")


def fingerprint(small: Model) -> str:
    """A hash of the model's matrices, which saving and loading do not change."""
    digest, stored = hashlib.sha256(), any_model_in(small, "{} is no model")
    small = stored if isinstance(stored, TermSystem) else first_order(stored)
    for matrix in (*small._terms(), *small._input_terms(), *small._output_terms()):
        digest.update((dense(matrix).astype("<c16") + 0).tobytes())  # The sum turns -0 into 0.
    return digest.hexdigest()[:32]


def read_basis(path: Path) -> tuple[Array, str]:
    """V, and the fingerprint of its result if the file has one."""
    import h5py

    check_suffix(path)
    if path.suffix.lower() == ".mat" or not path.is_file():
        for variable in variables_in(path):
            if variable.name == "V":
                with path.open("rb") as file:
                    stamp = re.search(rb"for result ([0-9a-f]{32})", file.read(116))
                return dense(variable.read([])), stamp[1].decode() if stamp else ""
    else:
        try:
            with h5py.File(path, "r") as file:
                if isinstance(file.get("V"), h5py.Dataset):
                    return file["V"][()], str(file.attrs.get("result", ""))
        except OSError:
            raise InputError(f"{path} is cut off, or no HDF5 file; copy it again") from None
    raise InputError(f"{path} holds no V; give the file that tanred reduce --basis wrote")


def save_bases(path: Path, bases: dict[str, Array], rows: Rows, small: Model | None = None) -> Path:
    """Write atomically. Returns the path, which gains .h5 if the bases are too large for MATLAB.

    With the result's `small` model, the file names the result that it belongs to.
    """
    ranks = rows.ranks
    if any(rows.total * basis.shape[1] * basis.itemsize > MATLAB_BYTES for basis in bases.values()):
        path = path.with_name(f"{path.name}.h5") if path.suffix.lower() == ".mat" else path
    matlab = path.suffix.lower() == ".mat"
    with ExitStack() as stack:

        def lay_out() -> tuple[Path, dict[str, list[int]]]:
            draft = stack.enter_context(replacing(path))
            stamp = fingerprint(small) if small else ""
            write = _lay_out_matlab if matlab else _lay_out_hdf5
            return draft, write(draft, bases, rows.total, stamp)

        draft, offsets = ranks.decide(lay_out)
        ranks.together(lambda: _fill(draft, bases, offsets, rows, matlab))
        ranks.decide(stack.close)
    return path


def _fill(
    draft: Path, bases: dict[str, Array], offsets: dict[str, list[int]], rows: Rows, matlab: bool
) -> None:
    with draft.open("rb+") as file:
        for name, basis in bases.items():
            if not basis.size:
                continue
            if not matlab:
                file.seek(offsets[name][0] + rows.start * basis[0].nbytes)
                file.write(np.ascontiguousarray(basis).data)
                continue
            for offset, part in zip(offsets[name], (basis.real, basis.imag), strict=False):
                for column, values in enumerate(part.T):
                    file.seek(offset + 8 * (column * rows.total + rows.start))
                    file.write(values.astype("<f8").tobytes())


def _lay_out_hdf5(
    draft: Path, bases: dict[str, Array], total: int, stamp: str
) -> dict[str, list[int]]:
    import h5py

    # HDF5 crashes at exit after a write of its own has failed, so it writes to memory only.
    offsets, layout = {}, _SparseFile()
    with h5py.File(layout, "w") as file:
        if stamp:
            file.attrs["result"] = stamp
        for name, basis in bases.items():
            dataset = file.create_dataset(
                name, (total, basis.shape[1]), basis.dtype, fill_time="never"
            )
            if dataset.size:
                dataset[-1, -1] = 0  # makes HDF5 set the space aside
            offsets[name] = [dataset.id.get_offset()]
    with draft.open("wb") as disk:
        for start, piece in layout.pieces:
            disk.seek(start)
            disk.write(piece)
        disk.truncate(layout.size)
    return offsets


class _SparseFile(io.RawIOBase):
    """A file in memory, whose gaps take no space."""

    def __init__(self) -> None:
        self.pieces: list[tuple[int, bytes]] = []
        self.size = self._at = 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = offset + (0, self._at, self.size)[whence]
        return self._at

    def truncate(self, size: int | None = None) -> int:
        self.size = self._at if size is None else size
        return self.size

    def write(self, data: Any) -> int:
        self.pieces.append((self._at, piece := bytes(data)))
        self._at += len(piece)
        self.size = max(self.size, self._at)
        return len(piece)

    def readinto(self, buffer: Any) -> int:
        found = bytearray(len(buffer))
        for start, piece in self.pieces:
            lo, hi = max(start, self._at), min(start + len(piece), self._at + len(found))
            if lo < hi:
                found[lo - self._at : hi - self._at] = piece[lo - start : hi - start]
        memoryview(buffer).cast("B")[:] = found
        self._at += len(found)
        return len(found)


def _lay_out_matlab(
    draft: Path, bases: dict[str, Array], total: int, stamp: str
) -> dict[str, list[int]]:
    offsets: dict[str, list[int]] = {name: [] for name in bases}
    with draft.open("wb") as file:
        title = "MATLAB 5.0 MAT-file, bases from tanred" + f" for result {stamp}" * bool(stamp)
        file.write(title.encode().ljust(116) + bytes(8) + b"\0\1IM")
        for name, basis in bases.items():
            parts, size = 1 + np.iscomplexobj(basis), 8 * total * basis.shape[1]
            head = struct.pack("<4I", _UINT32, 8, _DOUBLE_CLASS | _COMPLEX * (parts - 1), 0)
            head += struct.pack("<2I2i", _INT32, 8, total, basis.shape[1])
            head += struct.pack("<2I8s", _INT8, len(name), name.encode())
            file.write(struct.pack("<2I", _MATRIX, len(head) + parts * (8 + size)) + head)
            for _ in range(parts):
                file.write(struct.pack("<2I", _DOUBLE, size))
                offsets[name].append(file.tell())
                file.seek(size, 1)
        file.truncate()
    return offsets
