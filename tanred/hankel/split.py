"""A block Hankel product with its vectors, storage and FFTs split over ranks.

With one strip of rows and one of columns for each rank, the matrix is a Hankel matrix of Hankel
tiles. Each rank transforms its own piece of a vector, and then combines all pieces on its share of
the frequencies.
"""

import numpy as np
import scipy.fft

from tanred.arrays import Array
from tanred.hankel.operator import BlockHankel
from tanred.parallel.ranks import Ranks, Rows


class SplitHankel:
    """Takes and gives this rank's piece of one vector."""

    def __init__(self, operator: BlockHankel, ranks: Ranks) -> None:
        self._ranks, self._real = ranks, operator.real
        blocks, counts = operator.blocks, (operator.block_rows, operator.block_columns)
        strip = -(-max(counts) // ranks.size)
        first, last = strip * ranks.rank, strip * (ranks.rank + 1)
        self.rows, self.columns = (
            Rows(ranks, count * width, min(first, count) * width, min(last, count) * width)
            for count, width in zip(counts, blocks.shape[1:], strict=True)
        )
        self._length = scipy.fft.next_fast_len(2 * strip - 1, real=self._real)
        fft = scipy.fft
        self._forward, self._back = (fft.rfft, fft.irfft) if self._real else (fft.fft, fft.ifft)
        tiles = []
        for start in (first, first + strip * ranks.size):
            tile = np.zeros((self._length, *blocks.shape[1:]), blocks.dtype)
            samples = blocks[start : start + 2 * strip - 1]
            tile[: len(samples)] = samples
            tiles.append(self._by_frequency(self._forward(tile, axis=0)))
        self._symbol = fft.fft(np.concatenate(tiles), axis=0)

    def times(self, piece: Array) -> Array:
        return self._correlate(self._symbol, piece, self.rows.count)

    def adjoint_times(self, piece: Array) -> Array:
        return self._correlate(self._symbol.swapaxes(2, 3), piece.conj(), self.columns.count).conj()

    def _by_frequency(self, spectrum: Array) -> Array:
        return np.array(self._ranks.exchange(np.array_split(spectrum, self._ranks.size)))

    def _correlate(self, symbol: Array, piece: Array, count: int) -> Array:
        if self._real and np.iscomplexobj(piece):
            real, imag = (self._correlate(symbol, x, count) for x in (piece.real, piece.imag))
            return real + 1j * imag
        signal = np.zeros((self._length, symbol.shape[3]), piece.dtype)
        signal.ravel()[: len(piece)] = piece.conj()
        spectra = self._by_frequency(self._forward(signal, axis=0))
        spectra = scipy.fft.fft(spectra, len(symbol), axis=0).conj()
        mixed = scipy.fft.ifft(np.einsum("tfpm,tfm->tfp", symbol, spectra), axis=0)
        own = np.concatenate(self._ranks.exchange(list(mixed[: self._ranks.size])))
        return self._back(own, self._length, axis=0).ravel()[:count]
