"""Reductors in pyMOR's manner: `Reductor(fom, mu=None).reduce(...)`, `V`, `W`, `reconstruct`."""

from collections.abc import Iterable
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from pymor.models.iosys import SecondOrderModel

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.interop.pymor.base_reductor import Reductor, warn_unless_converged
from tanred.interop.pymor.bounds import truncation_bounds
from tanred.interop.pymor.routes import interpolate_model
from tanred.reduction.result import Result


class AdaptiveReductor(Reductor):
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
        result = self._reduced_to(r, tol, rtol, options)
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
        warn_unless_converged(result, stacklevel=3)
        return truncation_bounds(result)


class SecondOrderReductor(Reductor):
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
        result = self._reduced_to(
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


class IRKAReductor(Reductor):
    """The iterative rational Krylov algorithm, in place of pyMOR's reductor of the same name.

    It seeks a model of a given order whose H2 error is a local minimum.

    Parameters
    ----------
    fom, mu
        As for `AdaptiveReductor`.
    parameters : None
        IRKA works at one value of the parameters, so `reduce` refuses ranges.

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


class InterpolationReductor(Reductor):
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
