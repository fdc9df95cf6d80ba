"""The response, poles and rounding noise of a `Physics`, by LAPACK, SuperLU and ARPACK alone."""

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import zgbsv
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, eigs, splu


def equilibration(sizes):
    """Row and column factors that bring the largest entry of each row and column to 1."""
    entries = sparse.coo_array(sizes)
    factors = [np.ones(count) for count in entries.shape]
    for _ in range(20):
        scaled = factors[0][entries.row] * np.abs(entries.data) * factors[1][entries.col]
        for side, places in zip(factors, entries.coords, strict=True):
            largest = np.zeros(len(side))
            np.maximum.at(largest, places, scaled)
            side /= np.sqrt(np.where(largest > 0, largest, 1))
    return factors


def sizes_at(terms, omega):
    return sum(omega**k * abs(term) for k, term in enumerate(terms))


def leveled(terms, omega):
    """The terms with the units taken out, and the row and column factors that did it."""
    rows, columns = equilibration(sizes_at(terms, omega))
    left, right = sparse.diags_array(rows), sparse.diags_array(columns)
    return [sparse.csr_array(left @ term @ right) for term in terms], rows, columns


class BandedResponse:
    """Frequencies to frequencies x outputs x inputs, by one banded solve each."""

    def __init__(self, model):
        terms, rows, columns = leveled(model.terms, model.slowest)
        pattern = sparse.csr_array(sizes_at(terms, 1))
        # A band is narrowest in the mesh's own order, unless fields or multipliers come apart.
        orders = np.arange(len(rows)), reverse_cuthill_mckee(pattern + pattern.T, True)
        widths = [np.abs(np.subtract(*pattern[o][:, o].nonzero())).max() for o in orders]
        order, self.width = orders[np.argmin(widths)], min(widths)
        self.bands = np.zeros((len(terms), len(order), 3 * self.width + 1), complex)
        for band, term in zip(self.bands, terms, strict=True):
            entries = sparse.find(term[order][:, order])
            band[entries[1], 2 * self.width + entries[0] - entries[1]] = entries[2]
        self.B = (rows[:, None] * model.B)[order].astype(complex)
        self.C, self.Cv = ((C * columns)[:, order].astype(complex) for C in (model.C, model.Cv))

    def __call__(self, frequencies):
        return np.array([self._at(1j * omega) for omega in frequencies])

    def _at(self, s):
        band = np.tensordot(s ** np.arange(len(self.bands)), self.bands, 1).T
        *_, states, singular = zgbsv(self.width, self.width, band, self.B, overwrite_ab=True)
        assert not singular
        return self.C @ states + s * (self.Cv @ states)


def lowest_poles(model, count):
    """The `count` poles of the resonant equations that are nearest to the slowest frequency."""
    part, unit = model.resonant, model.slowest
    terms, *_ = leveled([sparse.csr_array(term)[part, part] for term in model.terms], unit)
    terms = [unit**k * term for k, term in enumerate(terms)]
    n, factor = terms[0].shape[0], splu(sparse.csc_array(sum(terms)))
    # The shift-invert operator of the first-order form, at s = 1 in the new unit of time.
    upper = sparse.hstack([sum(terms[k:]) for k in range(1, len(terms))], format="csr")

    def apply(x):
        y = -factor.solve(upper @ x)
        return np.append(y, x[: len(x) - n] + y[: len(x) - n])

    size = upper.shape[1]
    operator = LinearOperator(
        (size, size), apply, dtype=np.result_type(*(term.dtype for term in terms))
    )
    start = np.random.default_rng(0).normal(size=size)
    return unit * (1 + 1 / eigs(operator, count, v0=start, tol=1e-7, return_eigenvectors=False))


def response_and_noise(model, omega):
    """The response by a sparse solve, and how far rounding each entry is likely to move it."""
    s, sizes = 1j * omega, sparse.csr_array(sizes_at(model.terms, omega))
    rows, columns = equilibration(sizes)
    matrix = sum(s**k * term for k, term in enumerate(model.terms))
    factor = splu(sparse.csc_array(sparse.diags_array(rows) @ matrix @ sparse.diags_array(columns)))
    C = model.C + s * model.Cv
    right = columns[:, None] * factor.solve(rows[:, None] * model.B + 0j)
    left = rows[:, None] * factor.solve((C * columns).T, "T")
    variance = np.abs(left.T) ** 2 @ (sizes.power(2) @ np.abs(right) ** 2)
    return C @ right, np.finfo(float).eps * np.sqrt(variance)
