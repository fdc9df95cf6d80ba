"""Reduce large sparse state-space models to a stated accuracy.

Build a `System`, `SecondOrderSystem` or `TermSystem` from matrices, or `load` one from files.
`reduce` returns a small model and a report on its error, and `verify_rom` checks any small model
against the full one. `save`, `export`, `write_fields`, `to_pymor`, `to_control` and `to_scipy`
pass the result on. `fit`, `realize` and `spectrum` make small models from measured data.

Frequencies are in rad/s. The names in `__all__` and in `tanred.interop.pymor` are public; all
other modules may change.

Examples
--------
The mean temperature of a rod that is heated evenly:

>>> import numpy as np
>>> import tanred
>>> from scipy import sparse
>>> A = 1e4 * sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(100, 100))
>>> result = tanred.reduce(tanred.System(A, np.ones(100), np.ones(100) / 100), tol=1e-3)
>>> result.report.converged, result.model.order < 10
(True, True)
>>> result.model.step_response([0.1, 0.2, 1.0]).shape
(3, 1, 1)
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tanred.api import interpolate as interpolate
    from tanred.api import reduce as reduce
    from tanred.api import verify_rom as verify_rom
    from tanred.errors import InputError as InputError
    from tanred.errors import SolverError as SolverError
    from tanred.formats.fields.writing import write_fields as write_fields
    from tanred.formats.models.loading import load as load
    from tanred.formats.rom import save as save
    from tanred.formats.writers.export import export as export
    from tanred.identify.covariance.extension import extend as extend
    from tanred.identify.impulse.realization import realize as realize
    from tanred.identify.response.fit import fit as fit
    from tanred.identify.response.lagrange_sylvester.interpolation import (
        lagrange_sylvester as lagrange_sylvester,
    )
    from tanred.identify.spectrum.estimation import spectrum as spectrum
    from tanred.identify.spectrum.estimation import spectrum_of_series as spectrum_of_series
    from tanred.interop.outgoing import to_control as to_control
    from tanred.interop.outgoing import to_pymor as to_pymor
    from tanred.interop.outgoing import to_scipy as to_scipy
    from tanred.krylov.conditions import Condition as Condition
    from tanred.systems.first_order import System as System
    from tanred.systems.second_order import SecondOrderSystem as SecondOrderSystem
    from tanred.systems.term_system import TermSystem as TermSystem

# Names load on first use, so that `tanred --help` does not wait for SciPy.
_HOMES = {
    "Condition": "krylov.conditions",
    "InputError": "errors",
    "SecondOrderSystem": "systems.second_order",
    "SolverError": "errors",
    "System": "systems.first_order",
    "TermSystem": "systems.term_system",
    "export": "formats.writers.export",
    "extend": "identify.covariance.extension",
    "fit": "identify.response.fit",
    "interpolate": "api",
    "lagrange_sylvester": "identify.response.lagrange_sylvester.interpolation",
    "load": "formats.models.loading",
    "realize": "identify.impulse.realization",
    "reduce": "api",
    "save": "formats.rom",
    "spectrum": "identify.spectrum.estimation",
    "spectrum_of_series": "identify.spectrum.estimation",
    "to_control": "interop.outgoing",
    "to_pymor": "interop.outgoing",
    "to_scipy": "interop.outgoing",
    "verify_rom": "api",
    "write_fields": "formats.fields.writing",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tanred' has no attribute {name!r}")
    return getattr(import_module(f"tanred.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
