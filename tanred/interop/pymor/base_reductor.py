"""What all reductors share: running a reduction, and turning its result into pyMOR's objects."""

import warnings
from inspect import signature
from numbers import Real
from typing import Any

import numpy as np
from pymor.core.base import BasicObject
from pymor.vectorarrays.block import BlockVectorArray

from tanred.arrays import dense, largest_gain
from tanred.errors import InputError
from tanred.interop.pymor.models import lincomb, parameter_values, pymor_model
from tanred.interop.pymor.parametric import Family
from tanred.interop.pymor.routes import reduce_model
from tanred.models.box import Box
from tanred.reduction.goal import Reason, Stop
from tanred.reduction.reduction import reduce
from tanred.reduction.result import Result
from tanred.reduction.workspace import Workspace

# The options of `tanred.reduce` that a reductor passes on.
OPTIONS = set(signature(reduce).parameters) - {
    "model",
    "tol",
    "order",
    "method",
    "second_order",
    "bases",
}
# An absolute tolerance needs the peak gain, which a first reduction to this relative error finds.
COARSE_TOLERANCE = 0.02
# The options that decide whether one reduction can reuse the basis of another.
SPACE_OPTIONS = ("band", "solver", "groups", "passive")


def warn_unless_converged(result: Result, stacklevel: int) -> None:
    if not result.report.converged:
        warnings.warn(
            f"the reduction did not converge: {result.report.stop_reason}; the relative "
            f"error is about {result.report.error_estimate:.1e}",
            RuntimeWarning,
            stacklevel=stacklevel,
        )


class Reductor(BasicObject):
    """Holds the full model, the last result with its bases, and the work that calls can reuse."""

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
        """Keep the result and its bases, and return `model` as pyMOR's."""
        self.result, self.V, self.W = (
            result,
            self._vectors(result.V),
            self._vectors(result.Z).conj(),
        )
        if isinstance(result, Result):
            for note in result.report.notes:
                self.logger.info(note)
            warn_unless_converged(result, stacklevel=4)
        layout = self._family.translator.layout if self._family else None
        return pymor_model(
            model, layout, name=f"{self.fom.name}_reduced", **self._simulation(model)
        )

    def _vectors(self, basis: Any) -> Any:
        """A basis in the full model's space; of a first-order form, only the displacements."""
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
            # That solver was chosen for the large sparse matrices, and may not take dense ones.
            settings["time_stepper"] = fom.time_stepper.with_(solver=None)
        if not (family := self._family):
            start = self.W.inner(fom.E.apply(fom.initial_data.as_range_array(self.mu), mu=self.mu))
            return settings | {"initial_data": np.linalg.lstsq(dense(model.E), start)[0]}
        # The initial state is projected with E in the middle of the ranges, for all values.
        E, terms = self.W.inner(fom.E.apply(self.V, mu=self.mu)), []
        for text, state in family.matrices(fom.initial_data, "the initial data"):
            start = self.W.inner(fom.E.apply(fom.solution_space.from_numpy(state), mu=self.mu))
            terms.append((text, np.linalg.lstsq(E, start)[0]))
        return settings | {"initial_data": lincomb(terms, family.translator.layout, "")}

    def _reduced_to(
        self, r: Any, tol: Any, rtol: Any, options: dict[str, Any], **form: bool
    ) -> Result:
        """Reduce to an order `r`, an absolute `tol` or a relative `rtol`; `r` caps the others."""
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
            # With the same options, the main reduction goes on from the basis of the coarse one.
            shared = {name: options[name] for name in SPACE_OPTIONS if name in options}
            runs.append(coarse := self._reduced(shared, tol=COARSE_TOLERANCE, **form))
            peak = (1 + 2 * COARSE_TOLERANCE) * largest_gain(coarse._curves.reference).max()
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
