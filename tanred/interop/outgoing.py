"""tanred's models and results as other libraries' systems."""

import warnings
from typing import Any

from tanred.errors import InputError
from tanred.interop.libraries import require
from tanred.models.values import require_values
from tanred.systems.first_order import System
from tanred.systems.second_order import SecondOrderSystem
from tanred.systems.term_system import TermSystem
from tanred.systems.unwrapping import any_model_in, first_order


def to_pymor(model: Any) -> Any:
    """A model, or a result's model, as pyMOR's `LTIModel`. E stays, even if it is singular.

    A second-order model, or a result that kept that form, gives a `SecondOrderModel`. Parameters
    stay parameters; k_0, k_1, ... become one vector k.
    """
    from tanred.interop.pymor.models import pymor_model

    return pymor_model(_model_of(model, parametric=True))


def to_control(model: Any) -> Any:
    """A model, or a result's model, as python-control's `StateSpace`, with its signal names.

    E is eliminated; a model that has no form without E is refused.
    """
    control, model = require("control"), _model_of(model)
    system = _without_E(model)
    if not system._is_real():
        raise InputError("python-control has no complex systems; use to_scipy or to_pymor")
    names = {"inputs": model.input_names, "outputs": model.output_names}
    # python-control keeps the dot for the signals of subsystems.
    labels = {side: [n.replace(".", "_") for n in given] for side, given in names.items() if given}
    return control.StateSpace(
        system.A, system.B, system.C, system.D, system.dt, remove_useless_states=False, **labels
    )


def to_scipy(model: Any) -> Any:
    """A model, or a result's model, as `scipy.signal.StateSpace`.

    E is eliminated; a model that has no form without E is refused.
    """
    from scipy.signal import StateSpace

    system = _without_E(_model_of(model))
    step = {"dt": system.dt} if system.dt else {}
    return StateSpace(system.A, system.B, system.C, system.D, **step)


def _model_of(given: Any, parametric: bool = False) -> Any:
    model = any_model_in(
        getattr(given, "second_order", None) or given,
        "a {} cannot be converted; give a tanred.System, a tanred.SecondOrderSystem or a result "
        "that holds one",
    )
    if not parametric:
        require_values(model.parameters)
    if isinstance(model, TermSystem) and not model.parameters:
        raise InputError(
            f"the model has no state-space form, since {model._why_not_ordinary()}; "
            'tanred.export("model.mat", ...) fits one, which tanred.load opens'
        )
    model._require_whole()
    report: Any = getattr(given, "report", None)
    # The report is left behind here, so its verdict must not be.
    if not getattr(report, "converged", True):
        message = f"this result did not converge: {report.stop_reason}"
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return model


def _without_E(given: System | SecondOrderSystem) -> System:
    """The same response with E = I. Algebraic equations are solved, and their states removed."""
    model = first_order(given)
    parts = model._separated()
    if len(parts.polynomial) > 1:
        raise InputError(
            "E is singular and the response grows with frequency, which has no form without E; "
            "tanred.to_pymor keeps E"
        )
    if len(parts.A) < model.order:
        return System(parts.A, parts.B, parts.C, parts.polynomial[0], dt=model.dt)
    # The states stay the same, so that the result's basis V still applies.
    A, B = parts.right @ parts.A @ parts.left, parts.right @ parts.B
    return System(A, B, model.C, model.D, dt=model.dt)
