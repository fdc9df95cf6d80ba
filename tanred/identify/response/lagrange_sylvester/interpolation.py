"""A minimal real model from values and derivatives at any nodes.

After H. Akçay and S. Türkay, "A subspace-based method for solving Lagrange–Sylvester interpolation
problems", SIAM J. Matrix Anal. Appl. 29 (2007).
"""

from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np

from tanred.errors import InputError
from tanred.identify.response.constraints import add_cost, checked_constraints
from tanred.identify.response.lagrange_sylvester import order as search
from tanred.identify.response.lagrange_sylvester.candidate import Candidate
from tanred.identify.response.lagrange_sylvester.data import Data, checked_data
from tanred.identify.response.lagrange_sylvester.series import Series
from tanred.identify.response.lagrange_sylvester.subspace import InterpolationSubspace
from tanred.identify.result import Comparison, Identified
from tanred.systems.first_order import System

DEFAULT_TOL = 1e-10
# A model explains noisy data if its RMS misfit is within this many standard deviations.
_DEVIATIONS = 2


def lagrange_sylvester(
    nodes: Any,
    values: Any,
    *,
    derivatives: Any = None,
    dt: float = 0.0,
    order: int | None = None,
    tol: float | None = None,
    noise: Any = None,
    dc_gain: Any = None,
    relative_degree: int | None = None,
    constraints: Iterable[Any] = (),
    block_rows: int | None = None,
    shift: float | None = None,
    powers: bool = False,
) -> Identified:
    """Find a minimal real model from values and derivatives anywhere in the complex plane.

    The model is G(x) = D + C (xI - A)⁻¹ B, where x is s, or z in discrete time. Stability is
    reported, not enforced. For a noisy frequency response, prefer `fit`.

    Parameters
    ----------
    nodes : array_like
        A value of x for each row of `values`; it may be complex or infinite. Repeat a node for each
        of its derivatives. Conjugate nodes need not be given.
    values : array_like
        Rows x outputs x inputs, rows x outputs, or a vector.
    derivatives : array_like of int, optional
        Which derivative of G each row is; 0 by default. A node needs all from 0 to its highest. At
        infinity, derivative j is the coefficient of x⁻ʲ.
    dt : float, default 0
        The time step of a discrete model, or 0 for a continuous one.
    order : int, optional
        The number of states, at most 100. By default the singular values give the lowest order
        within `tol` or `noise`.
    tol : float, optional
        The largest misfit, relative to the peak of the data. The default is 1e-10.
    noise : float or array_like, optional
        Instead of `tol`: the standard deviation of the values, as one number, one for each row, or
        rows x outputs. It weights the data, and the RMS misfit must be within two deviations.
    dc_gain : float or array_like, optional
        The response at 0 Hz, as outputs x inputs, which the model meets exactly.
    relative_degree : int, optional
        Makes the response fall at least as fast as this power of 1/s, or of 1/z.
    constraints : iterable of (node, derivative, value), optional
        Further conditions that the model meets exactly.
    block_rows : int, optional
        The number of basis functions, q in the paper of Akçay and Türkay. By default it is chosen.
    shift : float, optional
        The positive λ of the map (λ + s) / (λ - s) to the unit circle. By default it is chosen.
    powers : bool, default False
        Whether to use the paper's basis 1, z, z², ..., which suits low orders only, in place of an
        orthonormal one.

    Returns
    -------
    Identified
        Has ``model``, ``singular_values``, the dict ``report``, and the paper's triangular factor
        as ``extras["R22"]``. A poor fit raises nothing, so check ``report["converged"]``.

    Raises
    ------
    InputError
        If the data or options are wrong, or the data are too few to determine the order.

    Examples
    --------
    G(s) = 1 / (s + 1) follows from G(0), G'(0), G(i) and the value at infinity:

    >>> import numpy as np
    >>> import tanred
    >>> nodes, values = [0, 0, 1j, np.inf], [1, -1, 0.5 - 0.5j, 0]
    >>> result = tanred.lagrange_sylvester(nodes, values, derivatives=[0, 1, 0, 0])
    >>> result.model.order, np.allclose(result.model.poles(), [-1])
    (1, True)
    """
    _check_options(dt, order, tol, noise, block_rows, shift)
    data = checked_data(nodes, values, derivatives, noise)
    exact = checked_constraints(data.values.shape[1:], dt, dc_gain, relative_degree, constraints)
    series = Series(data, discrete=dt > 0, scaled=not powers)

    def misfit_ratio(each: Candidate) -> float:
        """The misfit over the allowed one, so that 1 or less passes."""
        if noise is None:
            return each.error / (tol or DEFAULT_TOL)
        return each.weighted_rms / _DEVIATIONS

    found = []
    for size in search.basis_sizes(data, order, block_rows):
        subspace = InterpolationSubspace(series, size, powers=powers, shift=shift)
        if order:
            found.append(Candidate(series, subspace, order))
        elif lowest := search.lowest_candidate(series, subspace, tol or DEFAULT_TOL):
            found.append(lowest)
        if found and misfit_ratio(found[-1]) <= 1:
            break
    if not found:
        raise InputError(
            f"the singular values show no order up to {min(subspace.capacity, search.MAX_ORDER)}: "
            f"the total multiplicity, {data.multiplicity}, is too small to confirm one, or the "
            "data are noisy; give more nodes or derivatives, or order, a larger tol, or noise"
        )
    unconstrained = min(found, key=misfit_ratio)
    if (
        misfit_ratio(unconstrained) > 1
        and not block_rows
        and unconstrained.subspace.size > unconstrained.order + 1
    ):
        # Where the nodes are far from the poles, spare basis functions amplify rounding.
        least = InterpolationSubspace(series, unconstrained.order + 1, powers=powers, shift=shift)
        unconstrained = min(
            unconstrained, Candidate(series, least, unconstrained.order), key=misfit_ratio
        )
    best = (
        Candidate(series, unconstrained.subspace, unconstrained.order, exact)
        if exact
        else unconstrained
    )
    model = System(*best.matrices, dt=dt)
    judged = not order or tol is not None or noise is not None
    report = _report(data, best, model, misfit_ratio(best) <= 1 if judged else None)
    if exact:
        add_cost(report, unconstrained.error, unconstrained.rms)
    return _result(series, best, model, report)


def _report(data: Data, best: Candidate, model: System, met: bool | None) -> dict[str, Any]:
    poles, values = model.poles(), best.subspace.range.singular_values
    unstable = int(np.sum(abs(poles) >= 1 if model.dt else poles.real >= 0))
    goal = "tolerance" if data.noise is None else "noise level"
    remarks = {
        f"{unstable} of the {best.order} poles are unstable.": unstable,
        f"The misfit, {best.error:.2g}, is above the {goal}; the data may be too few, less "
        "accurate than that, or grow without bound towards infinity.": met is False,
        "The data are those of a lower order, so some poles are arbitrary; leave out order.": (
            values[best.order - 1] < 10 * search.ROUNDING * values[0]
        ),
    }
    return {
        "order": best.order,
        "converged": met is not False,
        "stop_reason": "order given" if met is None else goal if met else "no progress",
        "error_estimate": best.error,
        "rms_error": best.rms,
        **({} if data.noise is None else {"misfit_over_noise": best.weighted_rms}),
        "stable": not unstable,
        "total_multiplicity": data.multiplicity,
        "block_rows": best.subspace.size,
        "notes": [text for text, holds in remarks.items() if holds],
    }


def _result(series: Series, best: Candidate, model: System, report: dict[str, Any]) -> Identified:
    back, levels = np.argsort(series.data.given), series.levels[:, None, None]
    data, fitted = ((levels * each)[back] for each in (series.data.values, best.fitted))
    curves = Comparison(np.arange(1, len(back) + 1), data, fitted, "Sample", "Magnitude", True)
    observed = best.subspace.range
    return Identified(model, report, observed.singular_values, curves, {"R22": observed.triangle})


def _check_options(dt: Any, order: Any, tol: Any, noise: Any, block_rows: Any, shift: Any) -> None:
    if not (isinstance(dt, Real) and 0 <= float(dt) < np.inf):
        raise InputError(f"dt is {dt}; it must be the time step, or 0 for continuous time")
    if tol is not None and noise is not None:
        raise InputError("tol and noise are given together; give one")
    if tol is not None and not (isinstance(tol, Real) and 0 < float(tol) < 1):
        raise InputError(f"tol is {tol}; give a number between 0 and 1, such as 1e-6")
    limits = ("order", order, search.MAX_ORDER), ("block_rows", block_rows, search.MAX_SIZE)
    for name, size, most in limits:
        if size is not None and not (isinstance(size, Integral) and 1 <= int(size) <= most):
            raise InputError(f"{name} is {size}; give a whole number from 1 to {most}")
    if shift is not None and (dt or not (isinstance(shift, Real) and 0 < float(shift) < np.inf)):
        raise InputError(f"shift is {shift}; give a positive frequency, in continuous time only")
