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
    """Convert a model or a result to a pyMOR model.

    E is kept, even if it is singular. Parameters stay parameters, and k_0, k_1, ... become one
    vector k.

    Parameters
    ----------
    model : System, SecondOrderSystem, TermSystem or result
        Of a result, the `second_order` model is taken if there is one, and else its `model`.

    Returns
    -------
    LTIModel or SecondOrderModel
        The latter for a second-order model.

    Raises
    ------
    InputError
        If pyMOR is not installed, or a coefficient in s has no state-space form.

    Warns
    -----
    RuntimeWarning
        If the result did not converge.

    Examples
    --------
    >>> import tanred
    >>> fom = tanred.to_pymor(tanred.System([[-2.0]], [1.0], [1.0]))
    >>> type(fom).__name__, fom.order
    ('LTIModel', 1)
    """
    from tanred.interop.pymor.models import pymor_model

    return pymor_model(_model_of(model, parametric=True))


def to_control(model: Any) -> Any:
    """Convert a model or a result to a system of python-control.

    E is eliminated, as by `to_scipy`.

    Parameters
    ----------
    model : System, SecondOrderSystem, TermSystem or result
        A real model with at most 2,000 states, and with no parameters left.

    Returns
    -------
    control.StateSpace
        It has the names of the inputs and outputs, with _ in place of each dot.

    Raises
    ------
    InputError
        If python-control is not installed, or the model is complex or has no form without E.

    Warns
    -----
    RuntimeWarning
        If the result did not converge.

    Examples
    --------
    >>> import tanred
    >>> tanred.to_control(tanred.System([[-2.0]], [1.0], [1.0], E=[[4.0]])).A
    array([[-0.5]])
    """
    control, model = require("control"), _model_of(model)
    system = _without_E(model)
    if not system._is_real():
        raise InputError("python-control has no complex systems; use to_scipy or to_pymor")
    names = {"inputs": model.input_names, "outputs": model.output_names}
    # python-control reserves the dot for the signals of subsystems.
    labels = {side: [n.replace(".", "_") for n in given] for side, given in names.items() if given}
    return control.StateSpace(
        system.A, system.B, system.C, system.D, system.dt, remove_useless_states=False, **labels
    )


def to_scipy(model: Any) -> Any:
    """Convert a model or a result to a system of `scipy.signal`.

    E is eliminated. If it is invertible, the states keep their meaning. If it is singular, the
    algebraic equations are solved, which removes states and may change D.

    Parameters
    ----------
    model : System, SecondOrderSystem, TermSystem or result
        A model with at most 2,000 states, and with no parameters left.

    Returns
    -------
    scipy.signal.StateSpace
        Discrete if the model has a time step.

    Raises
    ------
    InputError
        If the model has no form without E, as when its response grows with frequency.

    Warns
    -----
    RuntimeWarning
        If the result did not converge.

    Examples
    --------
    >>> import tanred
    >>> tanred.to_scipy(tanred.System([[-2.0]], [1.0], [1.0], E=[[4.0]])).A
    array([[-0.5]])
    """
    from scipy.signal import StateSpace

    system = _without_E(_model_of(model))
    step = {"dt": system.dt} if system.dt else {}
    return StateSpace(system.A, system.B, system.C, system.D, **step)


def _model_of(given: Any, parametric: bool = False) -> Any:
    """The model to convert. It may keep parameters only if the target is `parametric`."""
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
    # The converted model has no report, so this is the last chance to tell of a failure.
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
