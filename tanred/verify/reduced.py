"""The reduced model under test, in the quickest decomposition that is true to its matrices."""

from dataclasses import replace

import numpy as np

from tanred.arrays import dense
from tanred.dense.decomposed import Decomposed, Scales
from tanred.dense.kinds import decomposed
from tanred.dense.normal_modes import ModalModel, Modes
from tanred.dense.sums import Sums
from tanred.models.axis import Axis
from tanred.models.terms import Form
from tanred.solvers.traits import Traits
from tanred.systems.first_order import System
from tanred.systems.term_system import TermSystem

# Up to this many states, a Schur form takes a fraction of a second.
MANY_STATES = 400
# The modes must reproduce each term to this share of its largest entry.
FAITHFUL = 1e-10


def decompose(rom: System | TermSystem, full: Traits, axis: Axis, scales: Scales) -> Decomposed:
    """Decompose in normal modes if it is a large structure damped like the full model."""
    sums, scales = Sums.of(rom), replace(scales, far=np.inf)
    if rom._state_count > MANY_STATES or "s" in sums.form.names:
        structure = second_order_form(rom) if isinstance(rom, System) else sums
        if structure and (modal := _in_modes(structure, full, axis, scales)):
            return modal
    return decomposed(sums, axis, scales)


def second_order_form(rom: System) -> Sums | None:
    """The second-order form of a first-order model with the states [x, v]; None if it has none."""
    if rom.order % 2 or rom.dt:
        return None
    A, E, x, v = dense(rom.A), dense(rom.E), slice(rom.order // 2), slice(rom.order // 2, None)
    speeds = A[x, v].diagonal()
    kinematics = E[x, x] - np.eye(len(speeds)), A[x, v] - np.diag(speeds)
    if any(block.any() for block in (*kinematics, A[x, x], E[x, v], E[v, x], rom.B[x])):
        return None
    terms, outputs = [-A[v, x] * speeds, -A[v, v], E[v, v]], [rom.C[:, x] * speeds, rom.C[:, v]]
    return Sums(Form.of_degree(2), terms, [rom.B[v]], [each.T for each in outputs], [rom.D])


def _in_modes(sums: Sums, full: Traits, axis: Axis, scales: Scales) -> ModalModel | None:
    if not full.proportional or sums.form.pencil != full.form.pencil:
        return None
    if not (modes := Modes.of(sums, full.proportional, scales)):
        return None
    modes = replace(modes, damping_ratio=full.damping_ratio)
    for given, found in zip(sums.terms, modes.sums().terms, strict=True):
        turned = modes.shapes.T @ given @ modes.shapes
        if not np.abs(turned - found).max() <= FAITHFUL * np.abs(turned).max():
            return None
    if modes.local.size and sums.form.is_plain and not full.hysteretic:
        # With dashpots the modal poles are approximate, so stability needs semidefinite damping.
        losses = np.linalg.eigvalsh(modes.sums().terms[1])
        if losses[0] < -FAITHFUL * losses[-1]:
            return None
    return ModalModel(modes, axis, scales, sums)
