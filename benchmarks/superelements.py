"""Inner coordinates of a superelement, beside Craig and Bampton's at its best cut-off."""

from bisect import bisect_left

import numpy as np
import scipy.linalg
from structures import steel

import tanred

TOP = 2 * np.pi * 8000  # rad/s


def block(cells):
    """K and M of a free steel block, 0.5 m x 0.12 m x 0.08 m, and the rows of one end face."""
    basis, K, M = steel((0.5, 0.12, 0.08), cells)
    return K, M, np.sort(basis.get_dofs(lambda x: x[0] == 0).all())


def craig_bampton_errors(K, M, face):
    """The error as a function of the number of modes. It is largest at the top of the band."""
    K, M, inside = K.toarray(), M.toarray(), np.setdiff1d(np.arange(K.shape[0]), face)
    ii, ib, bb = np.ix_(inside, inside), np.ix_(inside, face), np.ix_(face, face)
    squares, modes = scipy.linalg.eigh(K[ii], M[ii])
    loads = TOP**2 * modes.T @ (M[ib] - M[ii] @ np.linalg.solve(K[ii], K[ib]))
    total = K + TOP**2 * M
    norm = total[bb] - total[ib].T @ np.linalg.solve(total[ii], total[ib])

    def error(count):
        if squares[count] <= TOP**2:
            return np.inf
        left_out = (loads[count:].T / (squares[count:] - TOP**2)) @ loads[count:]
        return scipy.linalg.eigvalsh(left_out, norm)[-1]

    return error, len(inside)


def rows(_work):
    K, M, face = block((12, 9, 9))
    model = tanred.SecondOrderSystem(M, K, np.eye(K.shape[0], 1))
    error, most = craig_bampton_errors(K, M, face)
    for tol in (1e-2, 1e-3, 1e-4, 1e-6):
        words = [f"row:{row + 1}" for row in face]
        report = tanred.reduce(model, interface=words, band=(0, TOP), tol=tol).report
        theirs = bisect_left(
            range(most), True, key=lambda n, e=report.error_estimate: error(n) <= e
        )
        yield (
            f"free block, {model.order:,} unknowns, {len(face)} at the interface, {tol:g}",
            f"error {report.error_estimate:.1e} with {report.inner} inner coordinates, "
            f"{report.modes_in_band} of them modes in the band; Craig-Bampton needs {theirs}",
        )
