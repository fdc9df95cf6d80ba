"""Factorizations at several points at once, one for each thread or group of ranks."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from tanred.arrays import Array
from tanred.errors import SHARED_ERRORS, InputError
from tanred.parallel.mpi import MpiRanks
from tanred.parallel.ranks import Rows
from tanred.parallel.threads import each
from tanred.solvers.factor import Factor
from tanred.solvers.pattern import Pattern
from tanred.solvers.pencil import Pencil


class _Summary(NamedTuple):
    """What every rank must know of one factorization."""

    point: complex
    real: bool
    fill: float
    definite: bool | None


class FactorPool:
    """Factors `width` points at once. This base class factors one, on all ranks.

    `solve` takes and returns a list with a block for each point.
    """

    width = 1

    def __init__(self, pencil: Pencil) -> None:
        self.pencil = pencil
        self.points: list[complex] = []
        self.real: list[bool] = []
        self.fill = 0.0
        self.definite: bool | None = None
        self._factor: Factor | None = None

    def factor(self, points: list[complex], first: bool = False) -> None:
        """The `first` points are checked for a singular pencil, and may move off a pole."""
        self._factor = None
        point, self._factor = _factor_at(self.pencil, points[0], first)
        self._record([_summary(point, self._factor)])

    def _record(self, summaries: list[_Summary]) -> None:
        """`fill` and `definite` are those of the point nearest to 0."""
        self.points = [summary.point for summary in summaries]
        self.real = [summary.real for summary in summaries]
        lowest = min(summaries, key=lambda summary: abs(summary.point))
        self.fill, self.definite = lowest.fill, lowest.definite

    def solve(self, blocks: list[Array], transposed: bool = False) -> list[Array]:
        assert self._factor
        return [self._factor.solve(blocks[0], transposed)]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._factor = None


def _factor_at(pencil: Pencil, point: complex, first: bool) -> tuple[complex, Factor]:
    return pencil.first_factor(point) if first else (point, pencil.factor(point))


def _summary(point: complex, factor: Factor) -> _Summary:
    return _Summary(point, factor.real, factor.solver.fill, factor.solver.definite)


class Threads(FactorPool):
    """One thread and one solver for each point."""

    def __init__(self, pencil: Pencil, width: int) -> None:
        super().__init__(pencil)
        self.width, self._factors = width, list[Factor]()
        self._copies = [pencil.copy_on(pencil.pattern, pencil.terms) for _ in range(width - 1)]

    def _count_work(self) -> None:
        for work in (other.work for other in self._copies):
            self.pencil.work.factorizations += work.factorizations
            self.pencil.work.solves += work.solves
            work.factorizations = work.solves = 0

    def factor(self, points: list[complex], first: bool = False) -> None:
        self._factors, pencils = [], [self.pencil, *self._copies][: len(points)]
        found = each(partial(_factor_at, first=first), pencils, points)
        self._factors = [factor for _, factor in found]
        self._record([_summary(*pair) for pair in found])
        self._count_work()

    def solve(self, blocks: list[Array], transposed: bool = False) -> list[Array]:
        solve = partial(Factor.solve, transposed=transposed)
        solutions = each(solve, self._factors[: len(blocks)], blocks)
        self._count_work()
        return solutions

    def __exit__(self, *details: Any) -> None:
        self._factors = []
        for other in self._copies:
            other.__exit__(*details)


class Groups(FactorPool):
    """One group of ranks for each point. Each holds a copy of the pencil, split over its ranks."""

    def __init__(self, pencil: Pencil, width: int) -> None:
        super().__init__(pencil)
        self.width, self._world = width, pencil.rows.ranks
        self._group = self._world.rank * width // self._world.size
        ranks = MpiRanks(self._world.comm.Split(self._group))
        self._rows = Rows.even(ranks, pencil.rows.total)
        self._spans = self._world.gather((self._group, self._rows.start, self._rows.stop))
        self._starts = pencil.rows.starts()
        matrices = [
            sparse.vstack(self._spread([pencil.pattern.matrix(term)] * width), format="csr")
            for term in pencil.terms
        ]
        pattern = Pattern(matrices, self._rows)
        self._own = pencil.copy_on(pattern, [pattern.values_of(matrix) for matrix in matrices])

    def _spread(self, blocks: list[Any]) -> list[Any]:
        """Send each block's rows to the ranks of its group; return the pieces that arrive."""
        start = self.pencil.rows.start
        parcels = [
            blocks[group][max(lo - start, 0) : max(hi - start, 0)] if group < len(blocks) else None
            for group, lo, hi in self._spans
        ]
        return self._world.exchange(parcels)

    def _in_groups(self, work: Callable[[], Any], count: int) -> Any:
        """Run in the first `count` groups, and count their work as the pencil's."""
        result = self._world.together(work if self._group < count else lambda: None)
        done, leads = self._own.work, self._rows.ranks.rank == 0
        totals = self._world.sum(np.array([done.factorizations, done.solves]) * leads)
        self.pencil.work.factorizations += int(totals[0])
        self.pencil.work.solves += int(totals[1])
        done.factorizations = done.solves = 0
        return result

    def factor(self, points: list[complex], first: bool = False) -> None:
        def work() -> Any:
            point, self._factor = _factor_at(self._own, points[self._group], first)
            return _summary(point, self._factor)

        self._factor = None
        by_group = dict(self._world.gather((self._group, self._in_groups(work, len(points)))))
        self._record([by_group[group] for group in range(len(points))])

    def solve(self, blocks: list[Array], transposed: bool = False) -> list[Array]:
        pieces = self._spread(blocks)

        def work() -> Array:
            assert self._factor
            return self._factor.solve(np.vstack(pieces), transposed)

        solution = self._in_groups(work, len(blocks))
        cuts = np.clip(self._starts[1:-1] - self._rows.start, 0, self._rows.count)
        parcels: list[Any] = (
            [None] * self._world.size if solution is None else np.split(solution, cuts)
        )
        arrived = list(zip(self._spans, self._world.exchange(parcels), strict=True))
        return [
            np.vstack([piece for span, piece in arrived if span[0] == group])
            for group in range(len(blocks))
        ]

    def __exit__(self, *details: Any) -> None:
        self._own.__exit__(*details)
        if details[0] is None or issubclass(details[0], SHARED_ERRORS):  # This is collective too.
            self._rows.ranks.comm.Free()


def pool_for(pencil: Pencil, groups: int | None, threads: int) -> FactorPool:
    groups = 1 if groups is None else groups
    size = threads if pencil.rows.ranks.comm is None else pencil.rows.ranks.size
    if not isinstance(groups, int) or not 1 <= groups <= size:
        raise InputError(
            f"{groups!r} groups cannot be made of {size} rank(s) or thread(s); give 1 to {size}"
        )
    if groups == 1:
        return FactorPool(pencil)
    if pencil.rows.ranks.size > 1:
        return Groups(pencil, groups)
    if pencil.solver.name.startswith("petsc"):
        raise InputError("PETSc factors several points at once only under MPI; leave out groups")
    return Threads(pencil, groups)
