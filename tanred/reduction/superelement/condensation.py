"""From a structure and its interface to a checked superelement."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
from scipy import sparse

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.models.model import Model
from tanred.parallel.meter import Meter, peak_memory_mb
from tanred.reduction.goal import FLOOR, Reason, Stop, checked_tolerance
from tanred.reduction.superelement.checks import (
    Comparison,
    refuse_options,
    spread,
    top_of,
    verify_superelement,
)
from tanred.reduction.superelement.part import Part, require_structure, symmetric
from tanred.reduction.superelement.result import (
    MEASURE,
    METHOD,
    Interface,
    Superelement,
    SuperelementReport,
)
from tanred.reduction.superelement.selection import Intermediate, select
from tanred.reduction.superelement.space import slow_modes, with_responses
from tanred.systems.second_order import SecondOrderSystem
from tanred.verify.evidence import FAILED

PLAN = "static shapes, the fixed-interface modes in the band, and the dominant residual vectors"
# These shares of the tolerance go to directions that the Krylov space drops, and to the selection.
DROPPED, SELECTED = 1e-4, 0.99
# Damping is of Rayleigh's kind if a sum of M and K matches each row to this share.
RAYLEIGH_MISFIT = 1e-9
# The other options of `reduce`, each with the value that means that it was not given.
UNUSED = {"order": None, "relative_to": "peak", "method": "adaptive", "certify": False}
UNUSED |= {"passive": False, "groups": None, "checkpoint": None}


def check_options(tol: float | None, band: tuple[float, float] | None, **others: Any) -> None:
    refuse_options(**{name: others.get(name, unset) != unset for name, unset in UNUSED.items()})
    checked_tolerance(tol)
    top_of(band)


def condense(
    model: Model,
    interface: Interface,
    *,
    tol: float | None = None,
    band: tuple[float, float] | None = None,
    solver: str = "auto",
    verify: bool = False,
    bases: bool = True,
    progress: Callable[[str], None] | None = None,
    **others: Any,
) -> Superelement:
    """Build a superelement and test it on the full model. The options are those of `reduce`."""
    check_options(tol, band, **others)
    tolerance, top, meter = checked_tolerance(tol), top_of(band), Meter()
    structure, tell = require_structure(model), progress or (lambda _: None)
    rayleigh, count = _rayleigh_factors(structure), len(interface.rows)
    with Part(structure, interface.rows, solver) as part:
        with meter.stage("space"):
            floor = DROPPED * max(tolerance, FLOOR)
            shapes, modes, intermediate = _intermediate(part, top, floor)
        tell(f"{count} static shapes and {modes.shape[1]} inner directions")
        with meter.stage("compress"):
            chosen = select(intermediate, top, SELECTED * max(tolerance, FLOOR))
            mixes, K, M = _matrices(intermediate, chosen.mixes, chosen.modes_in_band)
            units = np.append(part.units[interface.rows], np.ones(mixes.shape[1]))
            K, M = (each / np.outer(units, units) for each in (K, M))
            small = SecondOrderSystem(
                M, K, np.eye(len(K), count), np.eye(count, len(K)), rayleigh=rayleigh
            )
            small.input_names = small.output_names = interface.names
        tell(f"{mixes.shape[1]} of them kept; checking against the full model")
        with meter.stage("check"):
            points = [chosen.worst, top, *spread(top, 2, seed=0)]
            error = max(chosen.error, Comparison(part, small).largest_error(points)[0], FLOOR)
    V = Z = None
    if bases:
        # The bases are those of the first-order form, whose first states are the displacements and
        # whose last equations balance the forces.
        V, Z = (np.zeros((model.order, 2 * small.order)) for _ in range(2))
        basis = Z[:, small.order :]
        basis[:, :count], basis[part.inside, count:] = shapes, modes @ mixes
        basis *= part.units[:, None] / units
        V[:, : small.order] = basis / small._speeds()
    notes = [*model.notes, *_notes(band, rayleigh)]
    report = SuperelementReport(
        *(2 * small.order, False, "", error, None, tolerance, (0.0, top**0.5), METHOD),
        full_order=model.order,
        intermediate_order=count + modes.shape[1],
        unstable_poles=0,
        factorizations=part.work.factorizations,
        solves=part.work.solves,
        solver=part.solver.name,
        ranks=1,
        seconds=meter.seconds,
        stage_seconds=meter.stages,
        peak_memory_mb=peak_memory_mb(),
        notes=notes,
        relative_to=MEASURE,
        plan=PLAN,
        interface=count,
        inner=mixes.shape[1],
        modes_in_band=chosen.modes_in_band,
    )
    report._end_for(Reason(Stop.TOLERANCE_MET if error <= tolerance else Stop.NOISE_FLOOR))
    if verify:
        with meter.stage("verify"):
            found = verify_superelement(model, small, interface, tolerance, band, solver)
        report.verification, report.seconds = found, meter.seconds
        report.factorizations += found.factorizations
        if failed := [name for name, stage in found.stages.items() if stage.status == FAILED]:
            report._end_for(Reason(Stop.NOT_VERIFIED, ", ".join(failed)))
    return Superelement(small.first_order(), report, V, Z, None, small, interface=interface)


def _intermediate(part: Part, top: float, floor: float) -> tuple[Array, Array, Intermediate]:
    """The static shapes, the Ritz modes that span the inner response, and their model."""
    static = part.static_factor()
    shapes = part.shapes(static, 0.0)
    # One step of iterative refinement decouples the static shapes from the inside to full accuracy.
    shapes[part.inside] -= static.solve(part.stiffness_times(shapes)[part.inside])
    stiffness, inertia = symmetric(shapes.T @ part.stiffness_times(shapes)), part.M @ shapes
    mass, inertia = symmetric(shapes.T @ inertia), inertia[part.inside]
    slow = slow_modes(part, static, top)
    # The slow modes alone give the energy norm accurately enough to scale the loads.
    slow_mass = np.einsum("ij,ij->j", slow, part.inner_mass @ slow)
    motions = Intermediate(stiffness, mass, slow_mass, slow.T @ inertia).unit_motions(top)
    basis = with_responses(part, static, slow, top * inertia @ motions, top, floor)
    modal_mass, mixes = np.linalg.eigh(
        symmetric(basis.vectors.T @ (part.inner_mass @ basis.vectors))
    )
    modes = basis.vectors @ mixes[:, ::-1]
    return shapes, modes, Intermediate(stiffness, mass, modal_mass[::-1], modes.T @ inertia)


def _matrices(model: Intermediate, mixes: Array, modes: int) -> tuple[Array, Array, Array]:
    """Inner coordinates in which M is the identity and K diagonal, and the resulting K and M."""
    rest = mixes[:, modes:]
    masses, turn = np.linalg.eigh(symmetric((rest.T * model.modal_mass) @ rest))
    # A direction without mass has no inertia load either: it is rounding.
    masses, turn = masses[masses > 0][::-1], turn[:, masses > 0][:, ::-1]
    masses = np.append(model.modal_mass[:modes], masses)
    mixes = np.hstack([mixes[:, :modes], rest @ turn]) / np.sqrt(masses)
    coupling = mixes.T @ model.coupling
    M = np.block([[model.mass, coupling.T], [coupling, np.eye(len(masses))]])
    return mixes, scipy.linalg.block_diag(model.stiffness, np.diag(1 / masses)), M


def _rayleigh_factors(model: SecondOrderSystem) -> tuple[float, float] | None:
    """The Rayleigh factors of the damping, or None without damping.

    Any other damping is refused, since it would change the shapes and so void the error estimate.
    """
    cure = "leave it out and damp the assembly, or give Rayleigh factors"
    if model.damping_ratio:
        raise InputError(f"a damping ratio is for the modes of a whole structure; {cure}")
    M, K, Damp = (sparse.csr_array(each) for each in (model.M, model.K, model.Damp))
    if not Damp.count_nonzero():
        return None
    probe = np.random.default_rng(0).standard_normal(model.order)
    sizes = abs(Damp).sum(axis=1)
    sizes = np.where(sizes > 0, sizes, sizes[sizes > 0].min())
    terms, wanted = np.column_stack([M @ probe, K @ probe]) / sizes[:, None], Damp @ probe / sizes
    lengths = np.linalg.norm(terms, axis=0).clip(1e-300)
    factors = np.linalg.lstsq(terms / lengths, wanted, rcond=None)[0].clip(0) / lengths
    if np.abs(terms @ factors - wanted).max() > RAYLEIGH_MISFIT:
        raise InputError(f"a superelement holds no damping but a sum of M and K; {cure}")
    return float(factors[0]), float(factors[1])


def _notes(band: Any, rayleigh: tuple[float, float] | None) -> list[str]:
    notes = ["A superelement holds from 0 on, so the band starts there."] * bool(float(band[0]))
    return notes + ["The Rayleigh damping is kept; the error is that of M and K."] * bool(rayleigh)
