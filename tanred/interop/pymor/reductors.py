"""Reductors in pyMOR's manner: `Reductor(fom, mu=None).reduce(...)`, `V`, `W`, `reconstruct`."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from inspect import signature
from numbers import Integral, Real
from typing import Any

import numpy as np
from pymor.core.base import BasicObject
from pymor.models.iosys import SecondOrderModel
from pymor.vectorarrays.block import BlockVectorArray

from tanred.arrays import Array, dense, largest_gain
from tanred.errors import InputError
from tanred.interop.pymor.bounds import truncation_bounds
from tanred.interop.pymor.models import lincomb, parameter_values, pymor_model
from tanred.interop.pymor.parametric import Family
from tanred.interop.pymor.routes import interpolate_model, reduce_model
from tanred.models.box import Box
from tanred.reduction.goal import Reason, Stop
from tanred.reduction.reduction import reduce
from tanred.reduction.result import Result
from tanred.reduction.workspace import Workspace

OPTIONS = set(signature(reduce).parameters) - {
    "model",
    "tol",
    "order",
    "method",
    "second_order",
    "bases",
}
# A first reduction to this relative error finds the peak gain, which an absolute one refers to.
COARSE = 0.02
SHAPING = ("band", "solver", "groups", "passive")


def _warn_unless_converged(result: Result, stacklevel: int) -> None:
    if not result.report.converged:
        warnings.warn(
            f"the reduction did not converge: {result.report.stop_reason}; the relative "
            f"error is about {result.report.error_estimate:.1e}",
            RuntimeWarning,
            stacklevel=stacklevel,
        )


class _Reductor(BasicObject):
    """What all reductors share: the full model, the bases, and the building of pyMOR's result."""

    def __init__(self, fom: Any, mu: Any = None, *, parameters: Any = None) -> None:
        self.fom, self._given = fom, (mu, parameters)
        self._family = family = Family.given(fom, mu, parameters)
        self.mu = family.mu_at(Box(family.ranges).centre) if family else parameter_values(fom, mu)
        self.V: Any = None
        self.W: Any = None
        self.result: Any = None
        self._workspace = Workspace()

    def reconstruct(self, u: Any) -> Any:
        """Map states of the last reduced model to states of the full one.

        Nothing limits their error: the tolerance holds for the outputs.

        Parameters
        ----------
        u : VectorArray
            States of the reduced model, as from its `solve`.

        Returns
        -------
        VectorArray
            The full states or, for a second-order model, the displacements.

        Examples
        --------
        >>> import numpy as np
        >>> from pymor.models.iosys import LTIModel
        >>> from tanred.interop.pymor import AdaptiveReductor
        >>> A, B = -np.diag(np.arange(1.0, 21)), np.ones((20, 1))
        >>> reductor = AdaptiveReductor(LTIModel.from_matrices(A, B, B.T))
        >>> rom = reductor.reduce(4)
        >>> reductor.reconstruct(rom.solution_space.ones()).dim
        20
        """
        if self.V is None:
            raise InputError("there is no basis yet; call reduce first")
        if u.dim != len(self.V):
            raise InputError(
                f"the vectors have {u.dim} entries, but the last reduced model has order "
                f"{len(self.V)}; give states of that model"
            )
        return self.V.lincomb(u.to_numpy())

    def _reduced(self, options: dict[str, Any], **goal: Any) -> Result:
        if unknown := sorted(set(options) - OPTIONS):
            raise InputError(
                f"{type(self).__name__} has no option {unknown[0]}; leave it out, or choose from "
                f"{', '.join(sorted(OPTIONS))}"
            )
        mu, parameters = self._given
        return reduce_model(self.fom, mu, options | goal, parameters, self._workspace)

    def _rom(self, result: Any, model: Any) -> Any:
        self.result, self.V, self.W = (
            result,
            self._vectors(result.V),
            self._vectors(result.Z).conj(),
        )
        if isinstance(result, Result):
            for note in result.report.notes:
                self.logger.info(note)
            _warn_unless_converged(result, stacklevel=4)
        layout = self._family.translator.layout if self._family else None
        return pymor_model(
            model, layout, name=f"{self.fom.name}_reduced", **self._simulation(model)
        )

    def _vectors(self, basis: Any) -> Any:
        """Of a second-order model in first-order form, only the displacements."""
        space = self.fom.solution_space
        if isinstance(basis, np.ndarray):
            return space.from_numpy(basis[: space.dim])
        return (
            basis.blocks[0] if isinstance(basis, BlockVectorArray) and basis not in space else basis
        )

    def _simulation(self, model: Any) -> dict[str, Any]:
        """What `rom.solve` needs, with the initial state projected."""
        fom = self.fom
        if getattr(fom, "T", None) is None:
            return {}
        settings = {name: getattr(fom, name) for name in ("T", "time_stepper", "num_values")}
        if getattr(fom.time_stepper, "solver", None):
            # It was chosen for the large sparse matrices, and may not take dense ones.
            settings["time_stepper"] = fom.time_stepper.with_(solver=None)
        if not (family := self._family):
            start = self.W.inner(fom.E.apply(fom.initial_data.as_range_array(self.mu), mu=self.mu))
            return settings | {"initial_data": np.linalg.lstsq(dense(model.E), start)[0]}
        # One projection, that in the middle of the ranges, serves every value.
        E, terms = self.W.inner(fom.E.apply(self.V, mu=self.mu)), []
        for text, state in family.matrices(fom.initial_data, "the initial data"):
            start = self.W.inner(fom.E.apply(fom.solution_space.from_numpy(state), mu=self.mu))
            terms.append((text, np.linalg.lstsq(E, start)[0]))
        return settings | {"initial_data": lincomb(terms, family.translator.layout, "")}

    def _to_goal(
        self, r: Any, tol: Any, rtol: Any, options: dict[str, Any], **form: bool
    ) -> Result:
        runs = []
        if tol is not None:
            if rtol is not None or not isinstance(tol, Real) or not 0 < float(tol) < np.inf:
                raise InputError("give a positive absolute tol or a relative rtol, not both")
            if self._family:
                raise InputError("over ranges the tolerance is relative at each value; give rtol")
            if options.get("relative_to", "peak") != "peak":
                raise InputError(
                    "an absolute tol is relative to nothing; with relative_to give rtol"
                )
            # With the same space as the reduction proper, the coarse one is only its first part.
            shared = {name: options[name] for name in SHAPING if name in options}
            runs.append(coarse := self._reduced(shared, tol=COARSE, **form))
            peak = (1 + 2 * COARSE) * largest_gain(coarse._curves.reference).max()
            rtol = float(tol) / max(float(peak), 2 * float(tol))
        if rtol is None:
            return self._reduced(options, order=r, **form)
        result = self._reduced(options, tol=rtol, **form)
        if r is not None and result.report.order > r:
            runs.append(result)
            result = self._reduced(options, order=r, **form)
            if result.report.error_estimate > rtol:
                result.report._end_for(Reason(Stop.ORDER_LIMIT, r))
        result.report.factorizations += sum(run.report.factorizations for run in runs)
        result.report.solves += sum(run.report.solves for run in runs)
        return result


class AdaptiveReductor(_Reductor):
    """tanred's adaptive method, in place of pyMOR's `BTReductor`.

    Later calls of `reduce` reuse the basis and the last factorization of earlier ones, so a sweep
    over orders costs little more than its most accurate model.

    Parameters
    ----------
    fom : LTIModel or SecondOrderModel
        The full model.
    mu : dict or Mu, optional
        The values of the parameters that have no range.
    parameters : dict or ParameterSpace, optional
        The range (low, high) of each parameter that the reduced model is to keep.

    Attributes
    ----------
    V, W : VectorArray
        The right and left bases of the last reduction, or None before the first.
    result : Result
        What `tanred.reduce` would have returned; `result.report` tells how the reduction went.

    Examples
    --------
    >>> import numpy as np
    >>> from pymor.models.iosys import LTIModel
    >>> from tanred.interop.pymor import AdaptiveReductor
    >>> A, B = -np.diag(np.arange(1.0, 21)), np.ones((20, 1))
    >>> reductor = AdaptiveReductor(LTIModel.from_matrices(A, B, B.T))
    >>> rom = reductor.reduce(rtol=1e-3)
    >>> reductor.result.report.converged
    True
    """

    def reduce(
        self,
        r: int | None = None,
        tol: float | None = None,
        *,
        rtol: float | None = None,
        **options: Any,
    ) -> Any:
        """Reduce the model to an order or a tolerance.

        Parameters
        ----------
        r : int, optional
            The order or, with a tolerance, the largest order allowed.
        tol : float, optional
            The absolute error max σ₁(H − Ĥ) allowed, as in pyMOR. A coarse first reduction finds
            the peak gain for it.
        rtol : float, optional
            The error relative to the peak gain, like the `tol` of `tanred.reduce`. It needs no
            first reduction. Without `r`, `tol` and `rtol`, it is 1e-4.
        **options
            `band`, `relative_to`, `certify`, `passive`, `verify`, `solver`, `groups`, `checkpoint`
            and `progress`, as for `tanred.reduce`.

        Returns
        -------
        LTIModel
            The reduced model.

        Warns
        -----
        RuntimeWarning
            If the tolerance is missed. The model is then the best one found.

        Examples
        --------
        >>> import numpy as np
        >>> from pymor.models.iosys import LTIModel
        >>> from tanred.interop.pymor import AdaptiveReductor
        >>> A, B = -np.diag(np.arange(1.0, 21)), np.ones((20, 1))
        >>> reductor = AdaptiveReductor(LTIModel.from_matrices(A, B, B.T))
        >>> [reductor.reduce(r).order for r in (4, 2)]
        [4, 2]
        """
        result = self._to_goal(r, tol, rtol, options)
        return self._rom(result, result.model)

    def error_bounds(self, *, rtol: float = 1e-8, solver: Any = "auto") -> Array:
        """Estimate a limit on the absolute error of `reduce(r)` for each r, as `BTReductor` does.

        The limits come from a reduction to `rtol`, whose work later calls of `reduce` reuse. Each
        is twice the sum of that model's Hankel singular values beyond the r-th, plus its own
        estimated error. They are thus as certain as that estimate, and no proof.

        Parameters
        ----------
        rtol : float
            How far the limits reach down, relative to the peak gain.
        solver : str or pyMOR solver
            As for `reduce`.

        Returns
        -------
        ndarray
            Entry r − 1 limits max σ₁(H − Ĥ) at order r. The last also serves every higher order.

        Raises
        ------
        InputError
            If the model has a pole that does not decay, or the reductor has ranges of parameters.

        Examples
        --------
        >>> import numpy as np
        >>> from pymor.models.iosys import LTIModel
        >>> from tanred.interop.pymor import AdaptiveReductor
        >>> A, B = -np.diag(np.arange(1.0, 21)), np.ones((20, 1))
        >>> bounds = AdaptiveReductor(LTIModel.from_matrices(A, B, B.T)).error_bounds()
        >>> int(np.argmax(bounds < 1e-2)) + 1  # The lowest order with an error below 0.01.
        3
        """
        if self._family:
            raise InputError("error bounds hold at one value of the parameters; give it as mu")
        result = self._reduced({"solver": solver}, tol=rtol)
        _warn_unless_converged(result, stacklevel=3)
        return truncation_bounds(result)


class SecondOrderReductor(_Reductor):
    """The adaptive method for a structure, in place of pyMOR's `SOBTReductor` and its variants.

    The reduced model keeps symmetric mass, damping and stiffness matrices.

    Parameters
    ----------
    fom : SecondOrderModel
        The full model, in continuous time and with symmetric M and K.
    mu, parameters : optional
        As for `AdaptiveReductor`.

    Attributes
    ----------
    V, W, result
        As in `AdaptiveReductor`.

    Examples
    --------
    >>> import numpy as np
    >>> from pymor.models.iosys import SecondOrderModel
    >>> from tanred.interop.pymor import SecondOrderReductor
    >>> K, B = np.diag(np.arange(1.0, 21) ** 4), np.ones((20, 1))
    >>> fom = SecondOrderModel.from_matrices(np.eye(20), 0.1 * K, K, B, B.T)
    >>> type(SecondOrderReductor(fom).reduce(rtol=1e-2)).__name__
    'SecondOrderModel'
    """

    def reduce(
        self,
        r: int | None = None,
        tol: float | None = None,
        *,
        rtol: float | None = None,
        **options: Any,
    ) -> Any:
        """Reduce the structure to a number of degrees of freedom or a tolerance.

        Parameters
        ----------
        r : int, optional
            The number of degrees of freedom or, with a tolerance, the largest number allowed.
        tol, rtol, **options
            As for `AdaptiveReductor.reduce`.

        Returns
        -------
        SecondOrderModel
            The reduced model.

        Examples
        --------
        >>> import numpy as np
        >>> from pymor.models.iosys import SecondOrderModel
        >>> from tanred.interop.pymor import SecondOrderReductor
        >>> K, B = np.diag(np.arange(1.0, 21) ** 4), np.ones((20, 1))
        >>> fom = SecondOrderModel.from_matrices(np.eye(20), 0.1 * K, K, B, B.T)
        >>> SecondOrderReductor(fom).reduce(3).order
        3
        """
        if not isinstance(self.fom, SecondOrderModel) or self.fom.sampling_time:
            raise InputError("this needs a continuous-time SecondOrderModel; use AdaptiveReductor")
        result = self._to_goal(
            2 * int(r) if isinstance(r, Integral) and r > 0 else r,
            tol,
            rtol,
            options,
            second_order=True,
        )
        if self._family:
            return self._rom(result, result.model)
        rom = self._rom(result, result.second_order)
        # The result's own basis is that of the first-order form, with twice the states.
        coordinates = Result.lift(replace(result, V=np.eye(len(self.V))), np.eye(rom.order))
        self.V = self.V.lincomb(coordinates.T)
        self.W = self.V.copy()
        return rom


class IRKAReductor(_Reductor):
    """The iterative rational Krylov algorithm, in place of pyMOR's reductor of the same name.

    It seeks a model of a given order whose H2 error is a local minimum.

    Parameters
    ----------
    fom, mu, parameters
        As for `AdaptiveReductor`.

    Attributes
    ----------
    V, W, result
        As in `AdaptiveReductor`.

    Examples
    --------
    >>> import numpy as np
    >>> from pymor.models.iosys import LTIModel
    >>> from tanred.interop.pymor import IRKAReductor
    >>> A, B = -np.diag(np.arange(1.0, 21)), np.ones((20, 1))
    >>> reductor = IRKAReductor(LTIModel.from_matrices(A, B, B.T))
    >>> rom = reductor.reduce(2)
    >>> reductor.result.report.method
    'irka'
    """

    def reduce(self, r: int, **options: Any) -> Any:
        """Reduce the model to an order. tanred chooses the first shifts, and when to stop.

        Parameters
        ----------
        r : int
            The order.
        **options
            As for `AdaptiveReductor.reduce`, as far as `tanred.reduce` takes them with IRKA.

        Returns
        -------
        LTIModel
            The reduced model.

        Warns
        -----
        RuntimeWarning
            If the iteration does not converge.

        Examples
        --------
        >>> import numpy as np
        >>> from pymor.models.iosys import LTIModel
        >>> from tanred.interop.pymor import IRKAReductor
        >>> A, B = -np.diag(np.arange(1.0, 21)), np.ones((20, 1))
        >>> IRKAReductor(LTIModel.from_matrices(A, B, B.T)).reduce(2).order
        2
        """
        result = self._reduced(options, order=r, method="irka")
        return self._rom(result, result.model)


class InterpolationReductor(_Reductor):
    """Tangential interpolation at given points, in place of pyMOR's `LTIBHIReductor`.

    Parameters
    ----------
    fom, mu
        As for `AdaptiveReductor`.
    parameters : None
        Interpolation is at one value of the parameters, so `reduce` refuses ranges.

    Attributes
    ----------
    V, W : VectorArray
        The right and left bases of the last reduction, or None before the first.
    result : Interpolation
        What `tanred.interpolate` would have returned.

    Examples
    --------
    >>> import numpy as np
    >>> from pymor.models.iosys import LTIModel
    >>> from tanred.interop.pymor import InterpolationReductor
    >>> A, B = -np.diag(np.arange(1.0, 21)), np.ones((20, 1))
    >>> InterpolationReductor(LTIModel.from_matrices(A, B, B.T)).reduce([1.0, 10.0]).order
    2
    """

    def reduce(
        self,
        sigma: Any = (),
        b: Any = None,
        c: Any = None,
        *,
        right: Iterable[Any] = (),
        left: Iterable[Any] = (),
        solver: Any = "auto",
    ) -> Any:
        """Make a model that matches H b[i], c[i]ᵀ H and c[i]ᵀ H' b[i] at each point `sigma[i]`.

        Parameters
        ----------
        sigma : array_like
            The points. For a real model their complex conjugates are implied.
        b, c : array_like, optional
            The input and the output direction, with a row for each point. By default every input
            or output is matched.
        right, left : list, optional
            Further conditions, written as for `tanred.interpolate`.
        solver : str or pyMOR solver
            The linear solver, as for `tanred.reduce`.

        Returns
        -------
        LTIModel
            The reduced model, which need not be stable.

        Examples
        --------
        >>> import numpy as np
        >>> from pymor.models.iosys import LTIModel
        >>> from tanred.interop.pymor import InterpolationReductor
        >>> A, B = -np.diag(np.arange(1.0, 21)), np.ones((20, 1))
        >>> fom = LTIModel.from_matrices(A, B, B.T)
        >>> rom = InterpolationReductor(fom).reduce([2j])
        >>> np.allclose(rom.transfer_function.eval_tf(2j), fom.transfer_function.eval_tf(2j))
        True
        """
        if self._family:
            raise InputError("interpolation is at one value of the parameters; give it as mu")
        sides = []
        for name, rows, more in (("b", b, right), ("c", c, left)):
            rows = [None] * len(sigma) if rows is None else rows
            if len(rows) != len(sigma):
                raise InputError(
                    f"{name} has {len(rows)} rows; give one for each of the {len(sigma)} points"
                )
            sides.append([*zip(sigma, rows, strict=True), *more])
        result = interpolate_model(self.fom, self.mu, right=sides[0], left=sides[1], solver=solver)
        return self._rom(result, result.model)
