"""Whether the structure of the full model shows it to be passive."""

from tanred.dense.passivity import structure_fault
from tanred.errors import InputError
from tanred.krylov.space import Space


def missing_structure(space: Space) -> str | None:
    """Why the matrices, projected on the right basis, do not show passivity; None if they do."""
    traits = space.traits
    if traits.dt or not traits.real:
        return "it is not a real model in continuous time"
    if not (traits.congruent and traits.symmetric_terms[-1]):
        return f"{'E' if traits.degree == 1 else 'M'} is not symmetric"
    projected = space.projected(one_sided=True)
    return space.ranks.decide(lambda: structure_fault(*projected.polynomial))


def require_passive_structure(space: Space) -> None:
    if fault := missing_structure(space):
        raise InputError(
            f"the structure does not show a passive model: {fault}. Write it with the energy in E "
            "and the ports in B = Cᵀ, or reduce it without asking for passivity"
        )
