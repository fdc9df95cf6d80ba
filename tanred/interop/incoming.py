"""Other libraries' systems as tanred's models."""

from typing import Any

import numpy as np

from tanred.errors import InputError
from tanred.interop.libraries import comes_from
from tanred.systems.first_order import System


def as_model(system: Any) -> Any:
    """The model of a python-control or SciPy system; anything else is left as it is."""
    if comes_from(system, "control"):
        return _from_control(system)
    if comes_from(system, "scipy.signal"):
        return _from_scipy(system)
    return system


def _from_control(system: Any) -> System:
    import control

    from tanred.interop.rational import from_fractions

    if isinstance(system, control.StateSpace):
        model = System(system.A, system.B, system.C, system.D, dt=_time_step(system))
    elif isinstance(system, control.TransferFunction):
        rows = zip(system.num, system.den, strict=True)
        model = from_fractions([list(zip(*row, strict=True)) for row in rows], _time_step(system))
    else:
        raise InputError(
            f"a {type(system).__name__} is not a linear model; give a StateSpace or a "
            "TransferFunction: linearize a nonlinear system, or use tanred.fit on frequency data"
        )
    model.input_names, model.output_names = tuple(system.input_labels), tuple(system.output_labels)
    return _with_step_noted(model, system)


def _from_scipy(system: Any) -> System:
    from scipy import signal

    from tanred.interop.rational import from_fractions, from_roots

    if isinstance(system, signal.StateSpace):
        model = System(system.A, system.B, system.C, system.D, dt=_time_step(system))
    elif isinstance(system, signal.TransferFunction):
        entries = [[(numerator, system.den)] for numerator in np.atleast_2d(system.num)]
        model = from_fractions(entries, _time_step(system))
    elif isinstance(system, signal.ZerosPolesGain) and np.ndim(system.zeros) == 1:
        model = from_roots(system.zeros, system.poles, system.gain, _time_step(system))
    else:
        raise InputError(
            f"this {type(system).__name__} cannot be read; give a StateSpace, a TransferFunction "
            "or a ZerosPolesGain with one output"
        )
    return _with_step_noted(model, system)


def _time_step(system: Any) -> float:
    """Both libraries mark a continuous system by None or 0, and an unknown step by True."""
    return float(system.dt or 0)


def _with_step_noted(model: System, system: Any) -> System:
    if system.dt is True:
        model.notes += ("The system is discrete with no stated time step, so dt is taken as 1.",)
    return model
