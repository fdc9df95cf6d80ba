"""tanred for pyMOR scripts: reductors, and a solver for pyMOR's own methods.

`AdaptiveReductor` takes the place of `BTReductor`, `SecondOrderReductor` that of `SOBTReductor`,
`IRKAReductor` that of pyMOR's own, and `InterpolationReductor` that of `LTIBHIReductor`.
`with_solver` and `DirectSolver` let pyMOR's own methods use tanred's sparse factorizations.

Examples
--------
>>> import numpy as np
>>> from pymor.models.iosys import LTIModel
>>> from tanred.interop.pymor import AdaptiveReductor
>>> A, B = -np.diag(np.arange(1.0, 21)), np.ones((20, 1))
>>> AdaptiveReductor(LTIModel.from_matrices(A, B, B.T)).reduce(4).order
4
"""

from tanred.interop.libraries import require

require("pymor")

from tanred.interop.pymor.reductors import (  # noqa: E402
    AdaptiveReductor,
    InterpolationReductor,
    IRKAReductor,
    SecondOrderReductor,
)
from tanred.interop.pymor.solver import DirectSolver, with_solver  # noqa: E402

__all__ = [
    "AdaptiveReductor",
    "DirectSolver",
    "IRKAReductor",
    "InterpolationReductor",
    "SecondOrderReductor",
    "with_solver",
]
