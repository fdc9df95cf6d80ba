"""Several goals through one pyMOR reductor. The solver's own calls count the factorizations."""

import copy
import gc
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import specimens
from pymor.models.iosys import LTIModel
from pymor.solvers.default import DefaultSolver
from scipy import sparse

import tanred
from tanred.interop.pymor import AdaptiveReductor, SecondOrderReductor
from tanred.interop.pymor.space import OperatorSpace
from tanred.krylov.rational import KrylovSpace
from tanred.reduction.verdict import RESONANCES
from tanred.solvers.superlu import SuperLU

TOLERANCES = [1e-2, 1e-3, 1e-4, 1e-5, 1e-6]
BAND = (0, 0.3)


@pytest.fixture
def factored(monkeypatch):
    """The solver of each sparse factorization so far."""
    calls, factor = [], SuperLU.factor

    def counted(self, *arguments, **options):
        calls.append(self)
        return factor(self, *arguments, **options)

    monkeypatch.setattr(SuperLU, "factor", counted)
    return calls


def membrane():
    plate = specimens.plate(20)
    K, M = plate.A / -abs(plate.A).max(), sparse.eye_array(plate.order)
    return tanred.SecondOrderSystem(M, K, plate.B, plate.C, Damp=0.02 * M + 0.05 * K)


@cache
def case(name):
    """A model, frequencies, and its response there from plain solves."""
    if name == "membrane":
        model, frequencies = membrane(), np.linspace(*BAND, 100)
        return model, frequencies, specimens.structure_response(model, 1j * frequencies)
    if name == "ladder":
        model, frequencies = specimens.ladder(), np.geomspace(1e-3, 1e2, 100)
    else:
        model, frequencies = specimens.plate(24, wind=20.0 * (name == "wind")), specimens.SWEEP
    return model, frequencies, specimens.response(model, 1j * frequencies)


def gap(name, rom, relative=True):
    _, frequencies, exact = case(name)
    values = np.array([rom.transfer_function.eval_tf(1j * w) for w in frequencies])
    return specimens.gain(exact - values) / (specimens.gain(exact) if relative else 1)


def sweep(name, goals, factored):
    """The factorizations of each call. Every result and every report is checked on the way."""
    kind, options = AdaptiveReductor, {"solver": "superlu"}
    if name == "membrane":
        kind, options = SecondOrderReductor, options | {"band": BAND}
    reductor, counts = kind(tanred.to_pymor(case(name)[0])), []
    for goal in goals:
        factored.clear()
        rom, report = reductor.reduce(**goal, **options), reductor.result.report
        assert report.converged
        assert report.factorizations == len(factored)
        assert gap(name, rom) <= goal.get("rtol", 1.05 * report.error_estimate)
        assert gap(name, rom, relative=False) <= goal.get("tol", np.inf)
        assert rom.order == len(reductor.V) == goal.get("r", rom.order)
        counts.append(len(factored))
    return counts


@pytest.mark.parametrize("name", ["heat", "wind", "ladder", "membrane"])
@pytest.mark.parametrize(
    "goals", [[{"rtol": each} for each in TOLERANCES], [{"r": r} for r in (4, 6, 10, 14)]]
)
@pytest.mark.sweep(3)
def test_a_sweep_costs_what_its_tightest_goal_does(name, goals, factored):
    alone, *later = sweep(name, goals[::-1], factored)
    assert alone > 0 == sum(later)
    counts = sweep(name, goals, factored)
    # Iteration fails on the ladder, so each larger basis is tested with factorizations: at the
    # worst frequency and at the sharpest resonances.
    retests = (1 + RESONANCES) * np.count_nonzero(counts[1:]) if name == "ladder" else 1
    assert sum(counts) <= alone + retests


def test_many_small_tightenings_do_not_swell_the_basis():
    fom = tanred.to_pymor(specimens.plate(40))
    swept, alone = AdaptiveReductor(fom), AdaptiveReductor(fom)
    for rtol in np.geomspace(1e-2, 1e-7, 10):
        swept.reduce(rtol=rtol)
    alone.reduce(rtol=1e-7)
    assert swept.result.report.intermediate_order <= 1.5 * alone.result.report.intermediate_order


def test_orders_and_both_tolerances_mix(factored):
    peak = specimens.gain(case("wind")[2])
    goals = [{"r": 5}, {"tol": 1e-7 * peak}, {"rtol": 1e-3}, {"r": 9}, {"tol": 1e-2 * peak}]
    counts = sweep("wind", goals, factored)
    assert sum(counts[2:]) == 0
    assert sum(counts) <= sum(sweep("wind", goals[1:2], factored)) + 1


@pytest.mark.parametrize("other", [{"band": (0, 10)}, {"relative_to": "pair"}])
def test_another_band_or_measure_starts_anew(other, factored):
    fom = tanred.to_pymor(case("wind")[0])
    used, new = AdaptiveReductor(fom), AdaptiveReductor(fom)
    used.reduce(rtol=1e-6, solver="superlu", **other)
    for reductor in (used, new):
        reductor.reduce(rtol=1e-3, solver="superlu")
    assert used.result.report.factorizations == new.result.report.factorizations > 0
    assert np.array_equal(used.result.model.A, new.result.model.A)


def test_a_matrix_that_was_changed_in_place_is_noticed():
    model = case("heat")[0]
    fom = LTIModel.from_matrices(sparse.csc_matrix(model.A, copy=True), model.B, model.C, E=model.E)
    reductor = AdaptiveReductor(fom)
    reductor.reduce(rtol=1e-6)
    fom.A.matrix.data *= 2
    reductor.reduce(rtol=1e-3)
    changed = tanred.System(2 * model.A, model.B, model.C, E=model.E)
    assert specimens.true_error(changed, reductor.result.model, specimens.SWEEP) <= 1e-3


def test_changing_a_result_does_not_reach_the_next():
    reductor = AdaptiveReductor(tanred.to_pymor(case("wind")[0]))
    reductor.reduce(rtol=1e-6)
    for matrix in (*(getattr(reductor.result.model, name) for name in "ABCDE"), reductor.result.V):
        matrix += 1
    assert gap("wind", reductor.reduce(rtol=1e-5)) <= 1e-5


def test_kept_samples_can_refute_a_later_result(factored):
    reductor = AdaptiveReductor(tanred.to_pymor(case("ladder")[0]))
    reductor.reduce(rtol=1e-6)
    samples = reductor._workspace._loop.plan.kept._latest[1]
    samples[:] = [replace(each, values=1.5 * each.values) for each in samples]
    assert gap("ladder", reductor.reduce(rtol=1e-3)) <= 1e-3
    assert reductor.result.report.factorizations > 0


def test_a_goal_out_of_reach_is_counted_and_spoils_no_later_one(factored):
    reductor = AdaptiveReductor(tanred.to_pymor(case("heat")[0]))
    reductor.reduce(rtol=1e-3, solver="superlu")
    factored.clear()
    with pytest.warns(RuntimeWarning, match="did not converge"):
        reductor.reduce(rtol=1e-16, solver="superlu")
    assert reductor.result.report.factorizations == len(factored)
    assert gap("heat", reductor.reduce(rtol=1e-5, solver="superlu")) <= 1e-5


def test_an_interrupted_call_leaves_nothing_behind(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    reductor = AdaptiveReductor(tanred.to_pymor(case("wind")[0]))
    reductor.reduce(rtol=1e-2)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(KrylovSpace, "extend", interrupt)
        reductor.reduce(rtol=1e-9)
    assert gap("wind", reductor.reduce(rtol=1e-4)) <= 1e-4
    assert not any("earlier" in note for note in reductor.result.report.notes)


def test_the_factors_go_with_the_reductor_and_not_into_copies(factored, monkeypatch):
    reductor, released = AdaptiveReductor(tanred.to_pymor(case("heat")[0])), []
    reductor.reduce(rtol=1e-4, solver="superlu")
    (solver,) = set(factored)
    assert gap("heat", copy.deepcopy(reductor).reduce(rtol=1e-3)) <= 1e-3
    monkeypatch.setattr(solver, "release", lambda: released.append(True))
    del reductor
    gc.collect()
    assert released


def test_operators_without_matrices_are_swept_too(monkeypatch):
    shifts, factor = [], OperatorSpace.factor
    monkeypatch.setattr(OperatorSpace, "factor", lambda *both: shifts.append(factor(*both)))
    reductor, solver = AdaptiveReductor(tanred.to_pymor(case("heat")[0])), DefaultSolver()
    reductor.reduce(rtol=1e-4, solver=solver)
    first = reductor.result.report.factorizations
    assert gap("heat", reductor.reduce(rtol=1e-2, solver=solver)) <= 1e-2
    assert len(shifts) == first > 0
    reductor.reduce(rtol=1e-2, solver=solver, band=(0, 10))
    assert len(shifts) > first
