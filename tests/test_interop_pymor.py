"""pyMOR's models and reductors. pyMOR's own transfer functions are the reference."""

import runpy
import sys
from pathlib import Path

import launching
import numpy as np
import pytest
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.bindings.scipy import ScipySpSolveSolver
from pymor.models.examples import msd_example
from pymor.models.iosys import LTIModel, PHLTIModel, SecondOrderModel
from pymor.operators.constructions import LowRankOperator
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.functionals import ProjectionParameterFunctional
from pymor.reductors.basic import LTIPGReductor
from pymor.solvers.interface import Solver
from pymor.vectorarrays.list import NumpyListVectorSpace
from scipy import sparse
from scipy.sparse.linalg import splu

import tanred
from tanred import InputError, SolverError
from tanred.interop.pymor import (
    AdaptiveReductor,
    DirectSolver,
    InterpolationReductor,
    IRKAReductor,
    SecondOrderReductor,
)

N = 240
AXIS = 1j * np.geomspace(1e-3, 1e4, 30)


def rod(drift=0.0):
    A = sparse.diags([1 + drift, -2.002, 1 - drift], [-1, 0, 1], (N, N), "csc") * 50
    E = sparse.diags(np.linspace(1, 3, N), format="csc")
    B, C = np.eye(N)[:, [20, 60]], np.eye(N)[[25, 50, 70]]
    return 1e3 * B, A, C, E


def lti(drift=0.0, **settings):
    B, A, C, E = rod(drift)
    return LTIModel.from_matrices(A, B, C, E=E, **settings)


def structure(damping=3.0):
    B, A, C, E = rod()
    return SecondOrderModel.from_matrices(E, damping * (E - A), -A, B, C, 0.1 * C[::-1])


def responses(model, points, mu=None):
    function = getattr(model, "transfer_function", model)
    return np.array([function.eval_tf(s, mu=mu) for s in points])


def error(fom, rom, points=AXIS, mu=None, relative=True):
    exact = responses(fom, points, mu)
    gap, peak = (
        np.linalg.norm(x, 2, (1, 2)).max() for x in (exact - responses(rom, points), exact)
    )
    return gap / peak if relative else gap


class Opaque(Operator):
    """A matrix that can only be applied, to lists of vectors."""

    linear = True

    def __init__(self, hidden, solver=None, name=None):
        self.hidden, self.solver, self.name = hidden, solver, name
        self.range, self.source = (
            NumpyListVectorSpace(N) if size == N else NumpyMatrixOperator(np.eye(size)).source
            for size in hidden.shape
        )

    def apply(self, U, mu=None):
        return self.range.from_numpy(self.hidden @ U.to_numpy())

    def apply_adjoint(self, V, mu=None):
        return self.source.from_numpy(self.hidden.conj().T @ V.to_numpy())


class OpaqueSolver(Solver):
    def __init__(self, fault=0.0):
        self.fault = fault

    def _solve(self, operator, V, mu, initial_guess, trans="N"):
        pairs = zip(operator.coefficients, operator.operators, strict=True)
        matrix = sum(factor * term.hidden for factor, term in pairs).astype(complex)
        solution = splu(matrix.tocsc()).solve(V.to_numpy().astype(complex), trans)
        return V.space.from_numpy(solution * (1 + self.fault)), {}

    def _solve_adjoint(self, operator, U, mu, initial_guess):
        return self._solve(operator, U, mu, initial_guess, "H")


def opaque(fom, fault=0.0):
    if isinstance(fom, SecondOrderModel):
        roles = ("M", "E", "K", "B", "Cp", "Cv")
        return SecondOrderModel(*(Opaque(getattr(fom, role).matrix) for role in roles))
    operators = {role: Opaque(getattr(fom, role).matrix) for role in "ABCE"}
    solver = OpaqueSolver(fault)
    return LTIModel(**operators, sampling_time=fom.sampling_time, shifted_system_solver=solver)


@pytest.mark.parametrize("hide", [lambda fom: fom, opaque], ids=["matrices", "operators"])
class TestBothRoutes:
    @pytest.mark.parametrize("drift", [0, 0.05, 0.05 + 0.01j])
    def test_tolerance_and_bases(self, hide, drift):
        fom = lti(drift)
        reductor = AdaptiveReductor(hide(fom))
        rom = reductor.reduce(rtol=1e-4)
        points = np.append(AXIS, -AXIS) if np.iscomplex(drift) else AXIS
        assert rom.order < 40
        assert error(fom, rom, points) <= 1e-4
        assert rom.poles().real.max() < 0
        W, V = (fom.A.source.from_numpy(x.to_numpy()) for x in (reductor.W, reductor.V))
        assert error(rom, LTIPGReductor(fom, W, V).reduce(), points) <= 1e-6

    def test_discrete(self, hide):
        B, A, C, E = rod(0.05)
        fom = LTIModel.from_matrices(E + A / 5, B, C, E=E - A / 5, sampling_time=0.4)
        result = tanred.reduce(hide(fom), tol=1e-4)
        rom, states = tanred.to_pymor(result), np.eye(result.model.order)
        assert np.allclose(result.lift(states, rows=[25, 50, 70]).T, result.model.C)
        assert rom.sampling_time == 0.4
        assert error(fom, rom, np.exp(1j * np.geomspace(1e-4, np.pi, 50))) <= 1e-4

    def test_second_order(self, hide):
        fom = structure()
        options = {"solver": OpaqueSolver()} if hide is opaque else {}
        reductor = SecondOrderReductor(hide(fom))
        rom = reductor.reduce(rtol=1e-3, **options)
        assert isinstance(rom, SecondOrderModel)
        assert error(fom, rom) <= 1e-3
        V, W = reductor.V.to_numpy(), reductor.W.to_numpy()
        assert np.allclose(fom.Cp.matrix @ V, rom.Cp.matrix)
        assert np.allclose(W.T @ fom.M.matrix @ V, rom.M.matrix)
        assert reductor.reduce(6, **options).order == len(reductor.V) == 6

    def test_undamped(self, hide):
        fom, options = structure(0), {"solver": OpaqueSolver()} if hide is opaque else {}
        rom = tanred.to_pymor(tanred.reduce(hide(fom), tol=1e-3, band=(0.1, 0.5), **options))
        assert error(fom, rom, (1j + 1e-3) * np.linspace(0.1, 0.5, 100)) <= 1e-3

    def test_irka_interpolates_at_its_mirrored_poles(self, hide):
        B, A, C, E = rod()
        fom = LTIModel.from_matrices(A, B[:, :1], C[:1], E=E)
        rom = IRKAReductor(hide(fom)).reduce(4)
        assert rom.order == 4
        assert error(fom, rom, -rom.poles()) <= 1e-4

    def test_tangential_interpolation(self, hide):
        fom, sigma = lti(0.05), np.array([0.5, 1 + 2j, 1 - 2j])
        b = np.array([[1, 2], [1, 1j], [1, -1j]])
        c = np.array([[1, 0, 1], [2j, 1, 0], [-2j, 1, 0]])
        rom = InterpolationReductor(hide(fom)).reduce(sigma, b, c)
        gap = fom.transfer_function - rom.transfer_function
        assert rom.order == 3
        for s, right, left in zip(sigma, b, c, strict=True):
            assert abs(gap.eval_tf(s) @ right).max() < 1e-8
            assert abs(left @ gap.eval_tf(s)).max() < 1e-8
            assert abs(left @ gap.eval_dtf(s) @ right) < 1e-8

    def test_a_true_unstable_pole_stays(self, hide):
        B, A, C, E = rod(0.05)
        fom = LTIModel.from_matrices(
            A + sparse.csc_matrix(([30.0], ([22], [22])), A.shape), B, C, E=E
        )
        result = tanred.reduce(hide(fom), tol=1e-4)
        assert result.report.unstable_poles == 1
        assert error(fom, tanred.to_pymor(result)) <= 1e-4


def test_tol_is_absolute_and_r_a_limit():
    fom = lti()
    reductor = AdaptiveReductor(fom)
    assert 1e-3 < error(fom, reductor.reduce(50, 0.1), relative=False) <= 0.1
    with pytest.warns(RuntimeWarning, match="order above r = 3"):
        assert reductor.reduce(3, 0.1).order == 3


def test_simulation_and_reconstruction():
    start = np.linalg.solve(-rod()[1].toarray(), rod()[0][:, 0])
    fom = lti(T=5, initial_data=start, time_stepper=ImplicitEulerTimeStepper(20))
    reductor = AdaptiveReductor(fom)
    states = reductor.reduce(rtol=1e-8).solve(input=[0, 1])
    exact = fom.solve(input=[0, 1])
    assert (reductor.reconstruct(states) - exact).norm().max() < 1e-3 * exact.norm().max()


def test_parameters():
    plain = lti()
    fom = plain.with_(A=plain.A * ProjectionParameterFunctional("k") - plain.E)
    rom = tanred.to_pymor(tanred.reduce(fom, mu={"k": 3}))
    assert error(fom, rom, mu=3) <= 1e-4
    assert tanred.verify_rom(fom, rom, mu=3).passed
    assert not tanred.verify_rom(fom, rom, mu=2).passed
    for model, mu in ((fom, None), (fom, [1, 2]), (plain, 1)):
        with pytest.raises(InputError, match="parameters"):
            tanred.reduce(model, mu=mu)


def test_port_hamiltonian():
    J, R, G, P, S, N_, E, Q = msd_example(n=40).to_matrices()
    fom = PHLTIModel.from_matrices(J, R, G, P, S, N_, E, Q)
    assert error(fom, tanred.to_pymor(tanred.reduce(fom))) <= 1e-4
    result = tanred.reduce(fom.to_berlin_form(), tol=1e-3, passive=True)
    assert result.report.converged
    assert error(fom, tanred.to_pymor(result)) <= 1e-3


def test_blocks_and_adjoints_go_to_the_sparse_core():
    plain = lti(0.05)
    dual = LTIModel(plain.A.H, plain.C.H, plain.B.H, E=plain.E.H)
    second = structure()
    for fom, same in ((plain * dual, None), (second.to_lti(), second)):
        reductor = AdaptiveReductor(fom)
        rom = reductor.reduce(rtol=1e-3)
        assert reductor.result.report.solver in ("pardiso", "rslab", "superlu")
        assert reductor.V in fom.solution_space
        same = same or plain.transfer_function * dual.transfer_function
        assert error(same, rom) <= 1e-3


def test_low_rank_terms_stay_sparse():
    plain, second = lti(), structure()
    vectors = plain.A.source.from_numpy(np.random.default_rng(0).uniform(size=(N, 2)))
    update = LowRankOperator(vectors, 100 * np.eye(2), vectors, inverted=True)
    for fom in (plain.with_(A=plain.A - update), second.with_(E=second.E + update)):
        result = tanred.reduce(fom, tol=1e-3)
        assert result.report.solver != "dense"
        assert result.report.full_order == N
        assert error(fom, tanred.to_pymor(result)) <= 1e-3


def test_operators_do_not_hide_a_missed_tolerance():
    fom = LTIModel.from_matrices(-np.diag(np.arange(1.0, 13)), np.ones((12, 1)), np.ones((1, 12)))
    with pytest.warns(RuntimeWarning, match="did not converge"):
        rom = AdaptiveReductor(fom).reduce(rtol=1e-20, solver=DirectSolver())
    assert error(fom, rom) < 1e-9


@pytest.mark.parametrize("seed", range(4))
def test_unstable_poles_that_only_the_projection_has_are_left_out(seed):
    random = np.random.default_rng(seed)
    A = np.triu(random.normal(size=(80, 80)), 1) - np.diag(np.linspace(1, 12, 80))  # stable
    fom = LTIModel.from_matrices(A, random.normal(size=(80, 1)), random.normal(size=(1, 80)))
    assert np.linalg.eigvalsh(A + A.T).max() > 0  # so a projection need not be stable
    result = tanred.reduce(fom, tol=1e-2, solver=DirectSolver())
    assert result.report.converged and result.report.intermediate_order < 80
    assert result.model.poles().real.max() < 0
    assert error(fom, tanred.to_pymor(result)) <= 1e-2


def test_operators_match_markov_parameters():
    B, A, C, E = rod(0.05)
    C = np.eye(N)[[21, 59]]  # next to the inputs, so that the second parameter is not zero
    small = tanred.interpolate(
        opaque(LTIModel.from_matrices(A, B, C, E=E)), right=[np.inf, 0], left=[np.inf]
    ).model
    exact = C @ splu(E).solve(A @ splu(E).solve(B))
    found = small.C @ np.linalg.solve(small.E, small.A) @ np.linalg.solve(small.E, small.B)
    assert np.allclose(found, exact, atol=1e-6)
    assert np.allclose(small.transfer(0), -C @ splu(A).solve(B))


def test_what_operators_cannot_do():
    fom = opaque(lti())
    with pytest.raises(InputError, match="certify needs matrices"):
        tanred.reduce(fom, certify=True)
    with pytest.raises(InputError, match="verify_rom needs matrices"):
        tanred.verify_rom(fom, lti())
    with pytest.raises(InputError, match="shifted_system_solver"):
        tanred.reduce(fom.with_(shifted_system_solver=None))
    with pytest.raises(SolverError, match="residual"):
        tanred.reduce(opaque(lti(), fault=1e-2))


def test_misuse_of_reductors():
    fom = lti()
    with pytest.raises(InputError, match="call reduce first"):
        AdaptiveReductor(fom).reconstruct(fom.solution_space.zeros())
    with pytest.raises(InputError, match="no option maxit"):
        IRKAReductor(fom).reduce(4, maxit=10)
    with pytest.raises(InputError, match="SecondOrderModel"):
        SecondOrderReductor(fom).reduce(4)
    with pytest.raises(InputError, match="LTIModel"):
        AdaptiveReductor(fom.transfer_function)


def test_example():
    found = runpy.run_path(Path(__file__).parents[1] / "examples" / "pymor_workflow.py")
    assert error(found["fom"], found["rom"], relative=False) <= found["TOLERANCE"]
    assert found["field_error"] < 1e-2


@pytest.mark.cluster
def test_every_rank_returns_from_a_conversion():
    script = (
        "import tanred; fom = tanred.to_pymor(tanred.System([[-1]], [1]));"
        "from mpi4py import MPI; assert MPI.COMM_WORLD.allreduce(fom.order) == 2"
    )
    run = launching.launch(2, sys.executable, "-c", script)
    assert run.returncode == 0, run.stderr


def test_the_reduced_model_drops_the_sparse_solver_of_the_time_stepper():
    A = sparse.diags([1.0, -2.1, 1.0], [-1, 0, 1], shape=(40, 40), format="csc")
    stepper, B = ImplicitEulerTimeStepper(10, solver=ScipySpSolveSolver()), np.eye(40, 1)
    fom = LTIModel.from_matrices(A, B, B.T, T=2, time_stepper=stepper)
    rom = AdaptiveReductor(fom).reduce(rtol=1e-7)
    assert np.allclose(rom.output(input=[1]), fom.output(input=[1]), atol=1e-5)
