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
    def __init__(self, fom: Any, mu: Any = None, *, parameters: Any = None) -> None:
        """With ranges in `parameters`, the reduced model is parametric; `mu` fixes the rest."""
        self.fom, self._given = fom, (mu, parameters)
        self._family = family = Family.given(fom, mu, parameters)
        self.mu = family.mu_at(Box(family.ranges).centre) if family else parameter_values(fom, mu)
        self.V: Any = None
        self.W: Any = None
        self.result: Any = None
        self._workspace = Workspace()

    def reconstruct(self, u: Any) -> Any:
        """The full states, or displacements, of the reduced vectors `u`."""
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
    """tanred's adaptive method, in place of `BTReductor`. `result.report` tells how it went."""

    def reduce(
        self,
        r: int | None = None,
        tol: float | None = None,
        *,
        rtol: float | None = None,
        **options: Any,
    ) -> Any:
        """An `LTIModel` of order `r`, or with max σ₁(H − Ĥ) ≤ `tol` and an order of at most `r`.

        `tol` is absolute, as in pyMOR. `rtol` is relative to the peak gain, as `tanred.reduce`'s
        `tol`, and faster. Other options, such as `band`, are those of `tanred.reduce`.
        """
        result = self._to_goal(r, tol, rtol, options)
        return self._rom(result, result.model)

    def error_bounds(self, *, rtol: float = 1e-8, solver: Any = "auto") -> Array:
        """Limits on the absolute error max σ₁(H − Ĥ) of `reduce(r)`, as `BTReductor` gives them.

        They come from a reduction to `rtol`, whose work later calls of `reduce` reuse. Each is
        twice the sum of that model's Hankel singular values beyond the r-th, plus its own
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
            Entry r − 1 is for order r. The last one also serves every higher order.
        """
        if self._family:
            raise InputError("error bounds hold at one value of the parameters; give it as mu")
        result = self._reduced({"solver": solver}, tol=rtol)
        _warn_unless_converged(result, stacklevel=3)
        return truncation_bounds(result)


class SecondOrderReductor(_Reductor):
    """The adaptive method for symmetric M and K, in place of `SOBTReductor` and its kin."""

    def reduce(
        self,
        r: int | None = None,
        tol: float | None = None,
        *,
        rtol: float | None = None,
        **options: Any,
    ) -> Any:
        """A `SecondOrderModel` with `r` degrees of freedom; all else as for `AdaptiveReductor`."""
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
    """A locally H2-optimal model, in place of pyMOR's reductor of the same name."""

    def reduce(self, r: int, **options: Any) -> Any:
        """An `LTIModel` of order `r`. tanred chooses the start, and when to stop."""
        result = self._reduced(options, order=r, method="irka")
        return self._rom(result, result.model)


class InterpolationReductor(_Reductor):
    """Tangential interpolation, in place of `LTIBHIReductor`."""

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
        """An `LTIModel` that matches H b[i], c[i]ᵀ H and c[i]ᵀ H' b[i] at each `sigma[i]`.

        Without `b` or `c`, every input or output is matched. `right` and `left` add conditions
        in the forms of `tanred.interpolate`.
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
