"""Reduction over a box of parameters, held against dense solves at other values."""

import itertools

import numpy as np
import pytest
from launching import TANRED, launch
from scipy import sparse
from scipy.io import savemat

import tanred
from tanred.reduction import parametric

SIZE, SEEN = 400, [0, 100, 300]
ENDS = np.eye(SIZE)[:, [0, -1]]


def links(weights):
    """The stiffness of a chain with these links, held at neither end."""
    difference = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(SIZE - 1, SIZE))
    return sparse.csc_array(
        difference.T @ sparse.diags_array(weights * np.ones(SIZE - 1)) @ difference
    )


def at_node(node):
    return sparse.csc_array(([1.0], ([node], [node])), shape=(SIZE, SIZE))


def cooled_rod():
    A = [(-1, links(1e3)), ("-left", at_node(0)), ("-right", at_node(SIZE - 1))]
    B = np.eye(SIZE)[:, [100]]
    ranges = {"left": (1, 1e9), "right": (1, 1e9)}
    return tanred.TermSystem(A=A, B=B, C=np.eye(SIZE)[SEEN], parameters=ranges)


def layered_rod(layers=10):
    layer = np.arange(SIZE - 1) * layers // (SIZE - 1)
    A = [(-1, at_node(0)), *((f"-k{k}", links(layer == k)) for k in range(layers))]
    ranges = {f"k{k}": (0.5, 2) for k in range(layers)}
    return tanred.TermSystem(A=A, B=ENDS[:, 1:], C=ENDS[:, 1:].T, parameters=ranges)


def flow():
    upwind = sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(SIZE, SIZE))
    A = [(-1, links(500.0) + at_node(0)), ("-speed", upwind)]
    C = [("1 + speed^2", ENDS[:, 1:].T)]
    return tanred.TermSystem(A=A, B=np.eye(SIZE)[:, [200]], C=C, parameters={"speed": (0, 2)})


def bar(damping):
    K = [("E", links(1e6) + 1e6 * at_node(0))]
    ranges = {"E": (1, 2), "c": (1, 100)}
    M, B = sparse.eye_array(SIZE), ENDS[:, 1:]
    if "s" in damping:
        K.append((damping, at_node(SIZE - 1)))
        return tanred.TermSystem(M=M, K=K, Damp=M, B=B, C=B.T, parameters=ranges)
    Damp = [(1, M), (damping, at_node(SIZE - 1))]
    return tanred.TermSystem(M=M, K=K, Damp=Damp, B=B, C=B.T, parameters=ranges)


def values_to_try(ranges):
    random, (lo, hi) = np.random.default_rng(7), np.transpose([*ranges.values()])
    corners = np.array([*itertools.product((0, 1), repeat=len(lo))])
    places = [*random.permutation(corners)[:4], *random.random((4, len(lo)))]
    for place in places:
        inside = lo * (hi / lo) ** place if lo.all() else lo + place * (hi - lo)
        yield dict(zip(ranges, np.clip(inside, lo, hi), strict=True))


def true_error(model, small, frequencies):
    errors = []
    for values in values_to_try(model.parameters):
        full, reduced = (each.at(values).transfer(1j * frequencies) for each in (model, small))
        gaps, gains = (np.linalg.norm(each, 2, (1, 2)) for each in (full - reduced, full))
        errors.append(gaps.max() / gains.max())
    return max(errors)


WIDE = np.append(0, np.geomspace(1e-6, 1e4, 40))
NARROW = np.linspace(1, 40, 120)
CASES = {
    "film coefficients over nine decades": (cooled_rod, None, WIDE),
    "ten conductivities": (layered_rod, None, WIDE),
    "a flow, which also scales the output": (flow, None, WIDE),
    "a structure with a dashpot": (lambda: bar("c"), (1, 40), NARROW),
    "a parameter together with s": (lambda: bar("c * sqrt(s)"), (1, 40), NARROW),
}


@pytest.mark.parametrize(("build", "band", "frequencies"), CASES.values(), ids=CASES)
@pytest.mark.sweep(5)
def test_the_tolerance_holds_over_the_box(build, band, frequencies):
    model = build()
    result = tanred.reduce(model, tol=1e-3, band=band)
    report = result.report
    assert report.converged
    assert true_error(model, result.model, frequencies) <= 1e-3
    assert report.order <= 60
    assert report.factorizations < 100
    assert report.worst_value.keys() == model.parameters.keys() == result.model.parameters.keys()


def test_a_definite_model_stays_stable_at_every_value():
    small = tanred.reduce(cooled_rod(), order=8).model
    assert small.order == 8
    assert all(small.at(at).poles().real.max() < 0 for at in values_to_try(small.parameters))


@pytest.mark.thorough
def test_a_model_that_is_unstable_in_a_part_of_the_box_is_not_converged():
    A = [(-1, links(1e3) + at_node(0)), ("gain", sparse.eye_array(SIZE))]
    model = tanred.TermSystem(A=A, B=ENDS[:, 1:], C=ENDS.T, parameters={"gain": (-1, 0.1)})
    result = tanred.reduce(model, tol=1e-3, band=(1, 100))
    assert not result.report.converged
    assert "unstable" in result.report.stop_reason
    assert "gain = " in result.report.stop_reason


def test_the_full_model_overrules_an_estimate_that_sees_nothing(monkeypatch):
    monkeypatch.setattr(parametric.BoxEstimator, "error", 0.0)
    monkeypatch.setattr(parametric, "ATTEMPTS", 0)
    model = cooled_rod()
    result = tanred.reduce(model, tol=1e-8)
    assert true_error(model, result.model, WIDE) > 1e-8
    assert not result.report.converged


@pytest.mark.thorough
def test_a_checkpoint_keeps_the_shifts_with_their_values(tmp_path):
    model = cooled_rod()
    first = tanred.reduce(model, tol=1e-2, checkpoint=tmp_path)
    second = tanred.reduce(model, tol=1e-4, checkpoint=tmp_path)
    assert first.report.converged
    assert second.report.converged
    assert any("resumed" in note.lower() for note in second.report.notes)
    assert true_error(model, second.model, WIDE) <= 1e-4


@pytest.mark.cluster
@pytest.mark.parametrize(("ranks", "groups"), [(2, "1"), (3, "2")])
def test_ranks_and_groups_reduce_a_model_file(tmp_path, ranks, groups):
    model = cooled_rod()
    matrices = {"links": links(1e3), "left": at_node(0), "right": at_node(SIZE - 1)}
    savemat(tmp_path / "m.mat", matrices | {"B": np.eye(SIZE)[:, [100]], "C": np.eye(SIZE)[SEEN]})
    (tmp_path / "m.toml").write_text(
        "[parameters]\nleft = [1, 1e9]\nright = [1, 1e9]\n"
        '[matrices]\nB = "m.mat:B"\nC = "m.mat:C"\n'
        '[matrices.A]\n"m.mat:links" = -1\n"m.mat:left" = "-left"\n"m.mat:right" = "-right"\n'
    )
    words = ["reduce", tmp_path / "m.toml", "-o", tmp_path / "rom.mat", "--tol", "1e-3"]
    run = launch(ranks, *TANRED, *words, "--groups", groups)
    assert run.returncode == 0, run.stderr
    assert true_error(model, tanred.load(tmp_path / "rom.mat"), WIDE) <= 1e-3


def test_a_singular_model_is_refused_with_the_cause():
    K = [("k", links(1.0)), ("sqrt(s)", links(1.0))]
    B = ENDS[:, :1] - ENDS[:, 1:]
    model = tanred.TermSystem(M=links(1.0), K=K, B=B, parameters={"k": (1, 2)})
    with pytest.raises(tanred.InputError, match="singular at every frequency"):
        tanred.reduce(model, band=(1, 2))
