"""The model whose matrices are sums of terms, with coefficients in s and in parameters."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from tanred.arrays import Array, Matrix, as_feedthrough
from tanred.errors import InputError, MatrixError
from tanred.models.expression import Expression
from tanred.models.model import TRANSPOSE_NOTE, checked_time_step
from tanred.models.shares import Share, identity_share, is_petsc, port_share, rows_for, square_share
from tanred.models.terms import Coefficients, Form, Point, as_parameters
from tanred.models.values import checked_values, require_known, require_values
from tanred.systems.derivatives import derivatives
from tanred.systems.first_order import System
from tanred.systems.linear import LinearSystem
from tanred.systems.second_order import SecondOrderSystem
from tanred.systems.separation import Separated
from tanred.systems.simulation import Trajectory, numbers

# A role is the name of a matrix in the equation. These are the roles in each sum of a `Form`, with
# the power of s that the equation gives them.
PENCIL = {"A": 0, "K": 0, "E": 1, "Damp": 1, "M": 2}
INPUTS, OUTPUTS, FEEDTHROUGH = {"B": 0}, {"C": 0, "Cv": 1}, {"D": 0}
SUMS = (PENCIL, INPUTS, OUTPUTS, FEEDTHROUGH)
ROLES = tuple(role for roles in SUMS for role in roles)


class Term(NamedTuple):
    role: str
    coefficient: str
    matrix: Matrix


class TermSystem(LinearSystem):
    """A model whose matrices depend on parameters or on frequency, as sums Σ fᵢ(s, p) Xᵢ.

    Parameters
    ----------
    parameters : dict, optional
        The range (low, high) of each parameter, by name.
    dt : float
        The time step of a discrete first-order model, or 0 for continuous time.
    comm : MPI communicator, optional
        Split the rows of the model over these ranks.
    **roles : matrix or list of (coefficient, matrix)
        The matrices by name: E, A, B, C and D as in `System`; M, K, Damp, B, C, Cv and D as in
        `SecondOrderSystem`; or E, K, B, C and D for E x' + K x = B u, which is kept as A = -K.
        A coefficient is a number, or a formula as text. A formula may use s, pi, the parameters,
        ``+ - * / ^``, brackets, and sqrt, exp, log, sin and cos.

    Attributes
    ----------
    terms : list of (role, coefficient, matrix)
        Every term, with the defaults for E, C and D. Under MPI they hold this rank's rows.
    parameters : dict
        The range of each parameter.
    D : ndarray
        The constant part of the feedthrough.
    order, dt, notes, input_names, output_names
        As in `System` or `SecondOrderSystem`.

    Raises
    ------
    InputError
        If the roles make no model, the sizes do not fit together, or a formula cannot be read.

    Examples
    --------
    A body that is cooled through a film coefficient h, and a model with a delay of 0.1 s:

    >>> from tanred import TermSystem
    >>> cooled = TermSystem(A=[("-h", [[1.0]])], B=[1.0], C=[1.0], parameters={"h": (1, 10)})
    >>> cooled.at(h=4).transfer(0).real
    array([[0.25]])
    >>> delayed = TermSystem(A=[(-2, [[1.0]]), ("exp(-0.1 * s)", [[1.0]])], B=[1.0], C=[1.0])
    >>> delayed.transfer(0).real
    array([[1.]])
    """

    def __init__(
        self,
        *,
        parameters: Mapping[str, Sequence[float]] | None = None,
        dt: float = 0.0,
        comm: Any = None,
        **roles: Any,
    ) -> None:
        given = {role: _pairs(role, value) for role, value in roles.items() if value is not None}
        check_roles(set(given), dt)
        self.parameters, self.dt = as_parameters(parameters), float(dt)
        leading = "A" if "A" in given else "K"
        self._rows = rows = rows_for(given[leading][0][1], leading, comm)
        terms = []
        for role in (*PENCIL, *INPUTS, *OUTPUTS):
            for coefficient, value in given.get(role, []):
                if role in PENCIL:
                    matrix = square_share(value, role, rows, leading)
                else:
                    matrix = port_share(value, role, rows, axis=int(role in OUTPUTS))
                terms.append(Term(role, self._text(role, coefficient), matrix))
        if "M" not in given:
            terms = [Term("A", t.coefficient, -t.matrix) if t.role == "K" else t for t in terms]
        if not given.keys() & {"M", "E"}:
            identity = identity_share(rows)
            is_sparse = sparse.issparse(terms[0].matrix)
            terms.append(Term("E", "1", identity if is_sparse else identity.toarray()))
        if not given.keys() & OUTPUTS:
            self.notes += (TRANSPOSE_NOTE,)
            terms += [Term("C", t.coefficient, t.matrix.T.copy()) for t in terms if t.role == "B"]
        shape = _port_count(terms, OUTPUTS, axis=0), _port_count(terms, INPUTS, axis=1)
        for coefficient, value in given.get("D", [(1, None)]):
            terms.append(Term("D", self._text("D", coefficient), as_feedthrough(value, *shape)))
        self._set_terms(terms)

    def _text(self, role: str, coefficient: Any) -> str:
        try:
            return Expression.parse(coefficient, self.parameters).text
        except InputError as problem:
            raise InputError(f"{role}: {problem}") from None

    def _set_terms(self, terms: list[Term]) -> None:
        """Keep the terms in the order of the form, and work out all that follows from them."""
        self.terms = sorted(terms, key=lambda term: ROLES.index(term.role))
        self._form = Form(*map(self._coefficients, SUMS))
        self.D = np.zeros(self.terms[-1].matrix.shape)
        factors = self._form.feedthrough.factors
        for factor, matrix in zip(factors, self._feedthrough_terms(), strict=True):
            if factor is None or not factor.names:
                self.D = self.D + (1 if factor is None else factor(0)) * matrix

    def _coefficients(self, roles: dict[str, int]) -> Coefficients:
        terms = [term for term in self.terms if term.role in roles]
        factors = [
            None if term.coefficient == "1" else Expression.parse(term.coefficient, self.parameters)
            for term in terms
        ]
        return Coefficients(tuple(roles[term.role] for term in terms), tuple(factors))

    def _matrices(self, roles: dict[str, int]) -> list[Matrix]:
        return [_signed(term.role, term.matrix) for term in self.terms if term.role in roles]

    def _terms(self) -> list[Matrix]:
        return self._matrices(PENCIL)

    def _input_terms(self) -> list[Array]:
        return self._matrices(INPUTS)

    def _output_terms(self) -> list[Array]:
        return self._matrices(OUTPUTS)

    def _feedthrough_terms(self) -> list[Array]:
        return self._matrices(FEEDTHROUGH)

    def _with_matrices(
        self,
        terms: Sequence[Array],
        inputs: Sequence[Array],
        outputs: Sequence[Array],
        feedthrough: Sequence[Array],
    ) -> "TermSystem":
        """A serial model of the same form, from matrices as `_terms` and its like list them."""
        roles: dict[str, Any] = {}
        for term, matrix in zip(self.terms, [*terms, *inputs, *outputs, *feedthrough], strict=True):
            roles.setdefault(term.role, []).append((term.coefficient, _signed(term.role, matrix)))
        small = TermSystem(**roles, parameters=self.parameters, dt=self.dt)
        small.input_names, small.output_names = self.input_names, self.output_names
        return small

    def at(
        self,
        values: Mapping[str, float] | None = None,
        /,
        *,
        extrapolate: bool = False,
        **named: float,
    ) -> "TermSystem | System | SecondOrderSystem":
        """Fix some or all of the parameters.

        Parameters
        ----------
        values : dict, optional
            The values, by name.
        extrapolate : bool
            Allow a value outside its range. The model then gets a note.
        **named : float
            Values given by keyword.

        Returns
        -------
        System, SecondOrderSystem or TermSystem
            A `TermSystem` only if parameters are left, or if the sums do not amount to constant
            matrices with real coefficients.

        Raises
        ------
        InputError
            If a name is unknown, or a value lies outside its range without `extrapolate`.

        Examples
        --------
        >>> from tanred import TermSystem
        >>> cooled = TermSystem(A=[("-h", [[1.0]])], B=[1.0], C=[1.0], parameters={"h": (1, 10)})
        >>> cooled.at(h=4).A
        array([[-4.]])
        """
        known, notes = checked_values(self.parameters, values, named, extrapolate)
        fixed = self._bound(known)
        fixed.notes += notes
        return fixed._ordinary() or fixed

    def derivatives(
        self,
        s: Any,
        values: Mapping[str, float] | None = None,
        /,
        *,
        extrapolate: bool = False,
        **named: float,
    ) -> dict[str, Array]:
        """Compute the exact derivative of the transfer function by each parameter.

        Parameters
        ----------
        s : complex or array_like
            Values of the Laplace variable. Each costs one factorization.
        values, extrapolate, **named
            As for `at`. Every parameter needs a value.

        Returns
        -------
        dict
            An array for each parameter, by name, shaped as by `transfer`.

        Examples
        --------
        >>> from tanred import TermSystem
        >>> cooled = TermSystem(A=[("-h", [[1.0]])], B=[1.0], C=[1.0], parameters={"h": (1, 10)})
        >>> cooled.derivatives(0, h=4)["h"].real
        array([[-0.0625]])
        """
        self._require_whole()
        known, _ = checked_values(self.parameters, values, named, extrapolate)
        require_values([name for name in self.parameters if name not in known])
        points = numbers(s, "the points")
        found = list(derivatives(self, [Point(complex(each), known) for each in points.ravel()]))
        shape = points.shape + self.D.shape
        return {
            name: np.array([each[row] for each in found], complex).reshape(shape)
            for row, name in enumerate(self.parameters)
        }

    def _bound(self, values: Mapping[str, float]) -> "TermSystem":
        """The model with some of its parameters fixed. It shares the matrices."""
        require_known(self.parameters, values)
        fixed = copy.copy(self)
        fixed.parameters = {name: r for name, r in self.parameters.items() if name not in values}
        fixed._set_terms(
            [
                Term(role, Expression.parse(text, self.parameters).bound(values).text, matrix)
                for role, text, matrix in self.terms
            ]
        )
        return fixed

    def _why_not_ordinary(self) -> str | None:
        """Why this is no "ordinary" model, which is a `System` or a `SecondOrderSystem`.

        None if its sums amount to one.
        """
        if self.parameters:
            return f"it has parameters ({', '.join(self.parameters)})"
        for roles in SUMS:
            for role, text, _ in (term for term in self.terms if term.role in roles):
                weights = Expression.parse(text).polynomial()
                if weights is None:
                    return f"the coefficient {text!r} of {role} is not a polynomial in s"
                if weights.imag.any():
                    return f"the coefficient {text!r} of {role} is complex"
                if roles[role] + len(weights) - 1 > self._highest_power(roles):
                    return f"the coefficient {text!r} of {role} has too high a power of s"
        return None

    def _highest_power(self, roles: dict[str, int]) -> int:
        """The highest power of s that an ordinary model can have in this sum.

        For the outputs this depends on the pencil, which must be known to be a polynomial.
        """
        if roles is PENCIL:
            return 1 if self.dt else 2
        return max(1, *self._by_power(PENCIL)) - 1 if roles is OUTPUTS else 0

    def _by_power(self, roles: dict[str, int]) -> dict[int, list[tuple[float, Term]]]:
        """The weights and the terms that make up the matrix of each power of s."""
        found: dict[int, list[tuple[float, Term]]] = {}
        for term in (term for term in self.terms if term.role in roles):
            weights = Expression.parse(term.coefficient).polynomial()
            assert weights is not None
            for power, weight in enumerate(weights.real, roles[term.role]):
                found.setdefault(power, []).append((_signed(term.role, float(weight)), term))
        return found

    def _expanded(self, roles: dict[str, int]) -> list[Share]:
        """The matrices of 1, s and s² in a polynomial sum."""
        by_power, first = self._by_power(roles), next(t for t in self.terms if t.role in roles)
        zero = sparse.csr_array if sparse.issparse(first.matrix) else np.zeros
        shares = []
        for power in range(3):
            parts = [weight * term.matrix for weight, term in by_power.get(power, []) if weight]
            shares.append(Share(sum(parts, zero(first.matrix.shape)), self._rows))
        return shares

    def _ordinary(self) -> System | SecondOrderSystem | None:
        """The equal model with constant matrices, if there is one."""
        if self._why_not_ordinary():
            return None
        (K, Damp, M), (B, *_), (C, Cv, _), (D, *_) = map(self._expanded, SUMS)
        model: System | SecondOrderSystem
        if 2 in self._by_power(PENCIL):
            model = SecondOrderSystem(M, K, B, C, D.matrix, Damp=Damp, Cv=Cv)
        else:
            model = System(Share(-K.matrix, self._rows), B, C, D.matrix, E=Damp, dt=self.dt)
        model.notes = self.notes
        model.input_names, model.output_names = self.input_names, self.output_names
        return model

    def _require_ordinary(self, task: str) -> System | SecondOrderSystem:
        model = self._ordinary()
        if model is None:
            raise InputError(
                f"{task} needs a model with constant matrices, but {self._why_not_ordinary()}"
            )
        return model

    def transfer(self, s: Any) -> Array:
        require_values(self.parameters)
        return super().transfer(s)

    def _has_states(self) -> bool:
        return not self._why_not_ordinary()

    def _separated(self) -> Separated:
        return self._require_ordinary("a response in time")._separated()

    def poles(self) -> Array:
        """Compute the poles, if the sums amount to a `System` or a `SecondOrderSystem`.

        Returns
        -------
        ndarray
            The finite poles, as from `System.poles`.

        Raises
        ------
        InputError
            If the model has parameters (fix them with `at`), or a coefficient such as a delay.

        Examples
        --------
        >>> from tanred import TermSystem
        >>> TermSystem(A=[(-2, [[1.0]]), (-3, [[1.0]])], B=[1.0], C=[1.0]).poles().real
        array([-5.])
        """
        return self._require_ordinary("finding the poles").poles()

    def simulate(self, times: Any, inputs: Any, **start: Any) -> Trajectory:
        """Compute the response in time, if the sums amount to a `System` or a `SecondOrderSystem`.

        Parameters
        ----------
        times, inputs : array_like
            As for `System.simulate`.
        **start : array_like
            `initial` and, for a structure, `velocity`.

        Returns
        -------
        Trajectory
            The `times`, and the `outputs` and `states` with a row for each time.

        Raises
        ------
        InputError
            If the model has parameters (fix them with `at`), or a coefficient such as a delay.

        Examples
        --------
        >>> from tanred import TermSystem
        >>> model = TermSystem(A=[(-2, [[1.0]]), (-3, [[1.0]])], B=[1.0], C=[1.0])
        >>> model.simulate([0, 10], 1.0).outputs[-1].round(3)
        array([0.2])
        """
        return self._require_ordinary("a response in time").simulate(times, inputs, **start)


def at_values(model: Any, values: Mapping[str, float] | None, extrapolate: bool = False) -> Any:
    """`TermSystem.at` for any model. Without values it is the model itself."""
    if values is None or (isinstance(values, Mapping) and not values):
        return model
    if not isinstance(model, TermSystem):
        checked_values({}, values, {}, extrapolate)
    return model.at(values, extrapolate=extrapolate)


def _signed(role: str, value: Any) -> Any:
    """The value with the sign that its role has in the pencil sE − A."""
    return -value if role == "A" else value


def _pairs(role: str, value: Any) -> list[tuple[Any, Any]]:
    """The (coefficient, matrix) pairs of a role. A lone matrix gets the coefficient 1.

    A list of rows of two numbers each is a matrix; any other list of pairs is a sum.
    """

    def is_term(item: Any) -> bool:
        if not isinstance(item, list | tuple) or len(item) != 2:
            return False
        return isinstance(item[0], str) or is_petsc(item[1]) or not np.isscalar(item[1])

    if not isinstance(value, list | tuple) or not any(map(is_term, value)):
        return [(1, value)]
    if not all(isinstance(item, list | tuple) and len(item) == 2 for item in value):
        raise MatrixError(f"{role} must be a matrix or a list of (coefficient, matrix) pairs", role)
    return [tuple(item) for item in value]


def check_roles(roles: set[str], dt: float) -> None:
    """Refuse a set of roles that makes none of the three kinds of model."""
    if unknown := sorted(roles.difference(ROLES)):
        raise InputError(f"{unknown[0]!r:.80} is not a role; the roles are {', '.join(ROLES)}")
    if roles & {"M", "Damp", "Cv"} or ("K" in roles and not roles & {"A", "E"}):
        needed, barred = ["M", "K", "B"], ["A", "E"]
    elif "A" in roles or "K" not in roles:
        needed, barred = ["A", "B"], ["K"]
    else:  # E x' + K x = B u
        needed, barred = ["B"], []
    kinds = "give A and B; M, K and B; or E, K and B"
    if mixed := [role for role in barred if role in roles]:
        raise InputError(f"{mixed[0]} belongs to another kind of model than the rest; {kinds}")
    if missing := [role for role in needed if role not in roles]:
        raise InputError(f"the model has no {missing[0]}; {kinds}")
    if checked_time_step(dt) and "K" in roles:
        raise InputError("a model with K is in continuous time; leave out dt")


def _port_count(terms: list[Term], roles: dict[str, int], axis: int) -> int:
    first, *others = (term for term in terms if term.role in roles)
    count: int = first.matrix.shape[axis]
    for role, _, matrix in others:
        if matrix.shape[axis] != count:
            raise MatrixError(
                f"a term of {first.role} has {count} {('rows', 'columns')[axis]} and one of {role} "
                f"{matrix.shape[axis]}; each needs one for each {('output', 'input')[axis]}",
                role,
            )
    return count
