"""What a plan needs to know of a model, found once from its matrices."""

from dataclasses import dataclass

from tanred.models.box import Box
from tanred.models.terms import Form
from tanred.solvers.proportional import Proportional

NO_PARAMETERS = Box({})


@dataclass(frozen=True)
class Traits:
    order: int
    active: int  # the number of unknowns that can show in the response
    form: Form
    ports: tuple[int, int]  # outputs, inputs
    dt: float
    real: bool
    symmetric_terms: tuple[bool, ...]
    congruent: bool  # whether rows and columns have the same scaling, which keeps symmetry
    undamped: bool  # a symmetric structure with no damping matrix
    typical: float  # the frequency at which the first and the last term are of one size
    fastest: float  # about the largest finite pole
    solver: str
    algebraic: bool = False  # whether the leading term has zero rows or columns
    damping_ratio: float = 0.0
    accuracy: float = 0.0  # the relative residual of an iterative solver
    # A structure with a complex stiffness. Its poles come in mirrored pairs, so stability has no
    # meaning for it.
    hysteretic: bool = False
    mixed: bool = False  # whether the leading term is singular without zero rows or columns
    proportional: Proportional | None = None  # only for a structure
    box: Box = NO_PARAMETERS
    diffusive: bool = False  # first order, symmetric and, as far as its entries show, definite
    solver_reason: str = ""  # a sentence, if the choice was made from the memory

    @property
    def degree(self) -> int:
        return self.form.degree

    @property
    def keeps_terms(self) -> bool:
        """Whether the result must keep the model's terms, since it has no real state space."""
        return self.hysteretic or not self.form.is_plain

    @property
    def symmetric(self) -> bool:
        return all(self.symmetric_terms)
