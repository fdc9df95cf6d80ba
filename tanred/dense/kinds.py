"""Which decomposition a small model gets."""

from tanred.dense.decomposed import Decomposed, Scales
from tanred.dense.normal_modes import ModalModel, Modes
from tanred.dense.small import SmallModel
from tanred.dense.sums import Sums
from tanred.dense.swept import SweptModel
from tanred.models.axis import Axis
from tanred.solvers.proportional import Proportional

# Up to this size a Schur form is quick, and unlike the modes it gives every pole exactly.
SCHUR_UP_TO = 100


def decomposed(
    sums: Sums, axis: Axis, scales: Scales, mix: Proportional | None = None
) -> Decomposed:
    """Choose the decomposition. `mix` is given for a structure whose terms combine K and M."""
    rational = "s" not in sums.form.names
    if mix and sums.size > SCHUR_UP_TO * rational and (modes := Modes.of(sums, mix, scales)):
        model = ModalModel(modes, axis, scales, sums)
        if not (rational and model.unstable.any()):
            return model
    return (
        SmallModel(*sums.polynomial, axis, scales, sums)
        if rational
        else SweptModel(sums, axis, scales)
    )
