"""Block Hankel matrices, applied by FFT."""

from functools import cached_property

import numpy as np
import scipy.fft

from tanred.arrays import Array, size_of
from tanred.errors import InputError


class BlockHankel:
    """The matrix whose block (i, j) is `blocks[i + j]`; `blocks` is N x p x m."""

    def __init__(self, blocks: Array, block_rows: int, block_columns: int) -> None:
        blocks, needed = np.asarray(blocks), block_rows + block_columns - 1
        if blocks.ndim != 3 or min(block_rows, block_columns, blocks.size) < 1:
            raise InputError(f"blocks of size {size_of(blocks.shape)} make no Hankel matrix")
        if len(blocks) < needed:
            raise InputError(f"this Hankel matrix needs {needed} blocks, not {len(blocks)}")
        if not np.isfinite(blocks[:needed]).all():
            raise InputError("the blocks of a Hankel matrix must be finite")
        self.real = not np.iscomplexobj(blocks)
        self.dtype = np.dtype(float if self.real else complex)
        self.blocks: Array = blocks[:needed].astype(self.dtype)
        self.block_rows, self.block_columns = block_rows, block_columns
        self.shape = (block_rows * blocks.shape[1], block_columns * blocks.shape[2])
        self._length = scipy.fft.next_fast_len(needed, real=self.real)

    def __matmul__(self, vectors: Array) -> Array:
        return self._correlate(self._symbol, vectors, self.block_rows)

    def adjoint_times(self, vectors: Array) -> Array:
        transposed = self._symbol.swapaxes(0, 1)
        return self._correlate(transposed, vectors.conj(), self.block_columns).conj()

    def dense(self) -> Array:
        index = np.add.outer(np.arange(self.block_rows), np.arange(self.block_columns))
        return self.blocks[index].swapaxes(1, 2).reshape(self.shape)

    def frobenius_norm(self) -> float:
        rising = np.arange(1, len(self.blocks) + 1)
        copies = np.minimum(rising, rising[::-1]).clip(max=min(self.block_rows, self.block_columns))
        return length(self.blocks * np.sqrt(copies)[:, None, None])

    @cached_property
    def _symbol(self) -> Array:
        forward = scipy.fft.rfft if self.real else scipy.fft.fft
        return forward(np.ascontiguousarray(self.blocks.transpose(1, 2, 0)), self._length)

    def _correlate(self, symbol: Array, vectors: Array, count: int) -> Array:
        if self.real and np.iscomplexobj(vectors):
            real, imag = (self._correlate(symbol, x, count) for x in (vectors.real, vectors.imag))
            return real + 1j * imag
        fft = scipy.fft
        forward, back = (fft.rfft, fft.irfft) if self.real else (fft.fft, fft.ifft)
        width = symbol.shape[1]
        signals = vectors.T.reshape(-1, len(vectors) // width, width).swapaxes(1, 2)
        spectra = forward(signals.conj(), self._length)
        np.conjugate(spectra, out=spectra)
        mixed = symbol[:, 0] * spectra[:, None, 0]
        for port in range(1, width):
            mixed += symbol[:, port] * spectra[:, None, port]
        result = back(mixed, self._length, overwrite_x=True)[..., :count]
        return result.swapaxes(1, 2).reshape(*vectors.shape[1:], -1).T


class CenteredHankel(BlockHankel):
    """A block Hankel matrix less the mean of its block rows, so blind to a constant offset."""

    def __init__(self, blocks: Array, block_rows: int, block_columns: int) -> None:
        # A large offset would cost digits in the products.
        super().__init__(blocks - blocks.mean(axis=0), block_rows, block_columns)

    def __matmul__(self, vectors: Array) -> Array:
        return self._centered(super().__matmul__(vectors))

    def adjoint_times(self, vectors: Array) -> Array:
        return super().adjoint_times(self._centered(vectors))

    def dense(self) -> Array:
        return self._centered(super().dense())

    def frobenius_norm(self) -> float:
        whole = super().frobenius_norm()
        sums = super().adjoint_times(np.tile(np.eye(self.blocks.shape[1]), (self.block_rows, 1)))
        removed = length(sums) / self.block_rows**0.5 / (whole or 1)
        return whole * max(1 - removed**2, np.finfo(float).eps) ** 0.5

    def _centered(self, vectors: Array) -> Array:
        stacked = vectors.reshape(self.block_rows, -1)
        return (stacked - stacked.mean(axis=0)).reshape(vectors.shape)


def length(entries: Array) -> float:
    """The Euclidean norm of all entries, without overflow."""
    scale = np.abs(entries).max(initial=0)
    return float(scale * np.linalg.norm(entries / scale)) if scale else 0.0
