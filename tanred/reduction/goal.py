"""What a reduction is asked for, and the reasons for which it ends."""

from dataclasses import dataclass
from enum import Enum
from numbers import Integral

import numpy as np

from tanred.errors import InputError

DEFAULT_TOLERANCE = 1e-4
# No relative error below this is aimed for or reported.
FLOOR = 1e-14


class Stop(Enum):
    """Why a reduction ended. Each value is the report's text, where `{}` takes a detail."""

    TOLERANCE_MET = "tolerance met"
    ORDER_REACHED = "order reached"
    NOISE_FLOOR = "rounding errors keep the error from falling further"
    STALLED = "further points no longer lower the error"
    SIZE_LIMIT = "the intermediate model reached its limit of {} states; narrow the band"
    SHIFT_LIMIT = "the limit of {} points was reached; narrow the band"
    TEST_FAILED = "no stable model passed the test at new points"
    ORDER_LIMIT = "the tolerance needs an order above r = {}"
    NOT_PASSIVE = "the result is not passive at {:g} rad/s"
    UNSTABLE = "the result has unstable poles that the model has not"
    UNSTABLE_AT = "the result is unstable at {}"
    NOT_PROVED = "the bound could not be brought to the tolerance"
    NOT_VERIFIED = "the verification failed: {}"
    UNVERIFIED = "the verification has not finished"
    NOT_OPTIMAL = "the iteration did not reach the H2 optimality conditions"
    STILL_MOVING = "the result still moved after {} refreshes"
    SERIES_GROWS = "the Markov parameters grow, so the model is unstable; use the adaptive method"
    SERIES_TOO_LONG = (
        "one point cannot cover the band: {} Markov parameters have not died out, for the poles "
        "are spread too widely or barely damped; use the adaptive method"
    )


@dataclass(frozen=True)
class Reason:
    """A `Stop` with the detail that its text needs."""

    stop: Stop
    detail: object = None

    @property
    def converged(self) -> bool:
        return self.stop in (Stop.TOLERANCE_MET, Stop.ORDER_REACHED)

    def __str__(self) -> str:
        return self.stop.value.format(self.detail)


@dataclass(frozen=True)
class Goal:
    """A relative error or an order, and the structure that the result must keep."""

    tolerance: float | None
    order: int | None
    passive: bool = False
    second_order: bool = False

    @classmethod
    def of(cls, tol: float | None, order: int | None, **structure: bool) -> "Goal":
        if order is None:
            return cls(checked_tolerance(tol), None, **structure)
        if tol is not None:
            raise InputError("give a tolerance or an order, not both")
        if not isinstance(order, Integral) or order < 1:
            raise InputError(f"the order is {order!r}; give a whole number of 1 or more")
        return cls(None, int(order), **structure)


def checked_tolerance(tol: float | None) -> float:
    if tol is None:
        return DEFAULT_TOLERANCE
    if not isinstance(tol, int | float | np.floating) or not 0 < tol < 1:
        raise InputError(f"the tolerance is {tol!r}; it is relative, so give one between 0 and 1")
    return float(tol)
