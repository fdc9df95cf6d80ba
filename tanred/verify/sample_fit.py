"""Does a Lagrange–Sylvester model of the full model's samples, with no projection, agree?"""

import numpy as np

from tanred.arrays import largest_gain
from tanred.dense.small import SmallModel
from tanred.errors import InputError, SolverError
from tanred.identify.response.fit import fit
from tanred.verify.evidence import Evidence, Stage

# A fit this far from the fresh projection, in tolerances, has too few samples to judge by.
USABLE = 10
DOMINANT_POLES = 5


def check(evidence: Evidence) -> Stage:
    reference, small, tolerance = evidence.reference, evidence.small, evidence.tolerance
    frequencies, axis = evidence.frequencies, reference.axis
    if axis.tilt or not len(frequencies) or not reference.real:
        return Stage.skip("it needs samples of a real, damped model on the axis")
    try:
        fitted = fit(frequencies, evidence.values, tol=tolerance / 4, dt=axis.dt).model
    except (InputError, SolverError) as problem:
        return Stage.skip(f"the samples give no model: {problem}")
    other = SmallModel.of(fitted, axis, small.scales)
    grid = reference.grid_with(small, other)
    grid = grid[(frequencies[0] <= grid) & (grid <= frequencies[-1])]
    doubt = largest_gain(other(grid) - reference(grid)) / evidence.peak + evidence.reference_error
    if (trusted := doubt <= USABLE * tolerance).mean() < 0.5:
        return Stage.skip(f"{len(frequencies)} samples are too few for a model of this accuracy")
    grid, doubt = grid[trusted], doubt[trusted]
    gaps = largest_gain(other(grid) - small(grid)) / evidence.peak
    worst = int((gaps - doubt).argmax())
    detail = (
        f"order {fitted.order} from samples against {evidence.rom.order}; dominant poles differ by "
        f"{_pole_shift(other, small):.1e}; responses by {gaps[worst]:.2e}"
    )
    return Stage.judge(
        gaps[worst] <= tolerance + doubt[worst], detail, gaps[worst], float(grid[worst])
    )


def _pole_shift(fitted: SmallModel, small: SmallModel) -> float:
    """The largest relative distance from a dominant pole of the fit to the reduced model's."""
    axis, part = fitted.axis, fitted.parts[0]
    if not part.order or not small.poles.size:
        return 0.0
    A, right, left = part.standard()
    poles, modes = np.linalg.eig(A)
    residues = np.linalg.norm(fitted.C @ right @ modes, axis=0)
    residues *= np.linalg.norm(np.linalg.pinv(modes) @ left @ fitted.B, axis=1)
    rates = axis.rates(poles)
    nearest = 1j * np.clip(np.abs(rates.imag), axis.lo, axis.hi)
    peaks = residues / np.maximum(np.abs(rates.real + 1j * np.abs(rates.imag) - nearest), 1e-300)
    dominant = rates[np.argsort(-peaks)[:DOMINANT_POLES]]
    distances = np.abs(dominant[:, None] - axis.rates(small.poles)).min(axis=1)
    return float((distances / np.maximum(np.abs(dominant), 1e-300)).max())
