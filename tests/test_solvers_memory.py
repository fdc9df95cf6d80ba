"""Predicted factors, limits of memory, and what each back end says when it has too little."""

import resource
import subprocess
import sys
from functools import reduce

import numpy as np
import pymetis
import pytest
from scipy import sparse

from tanred.errors import SingularError, SolverError
from tanred.parallel.ranks import Ranks, Rows
from tanred.solvers import factor, memory, superlu
from tanred.solvers.fill import predicted_entries
from tanred.solvers.ordering import bisection, nested_dissection
from tanred.solvers.pardiso import handle
from tanred.solvers.pattern import Pattern
from tanred.solvers.protocol import Structure

GB = 2**30
SYMMETRIC = Structure(symmetric=True, full_diagonal=True)


def mesh(*sizes, join=sparse.kron):
    lines = (sparse.diags_array([-1.0, 4, -1], offsets=[-1, 0, 1], shape=(n, n)) for n in sizes)
    return sparse.csr_array(reduce(lambda a, b: join(a, b, format="csr"), lines))


def pattern_of(matrix):
    return Pattern([matrix], Rows.even(Ranks(), matrix.shape[0]))


def grounded(matrix):
    link = np.full((matrix.shape[0], 1), 1e-3)
    return sparse.block_array([[matrix, link], [link.T, np.ones((1, 1))]], format="csr")


@pytest.mark.parametrize(
    "build",
    [
        lambda: mesh(16, 16, 16),
        lambda: mesh(18, 18, 18, join=sparse.kronsum),
        lambda: mesh(90, 90),
        lambda: mesh(5, 5, 300),
        lambda: grounded(mesh(70, 70)),
        lambda: sparse.block_diag([mesh(14, 14, 14), sparse.eye_array(500)], format="csr"),
    ],
)
def test_the_prediction_is_near_a_real_factor_in_any_numbering(build):
    matrix = build()
    order = np.random.default_rng(0).permutation(matrix.shape[0])
    matrix = matrix[order][:, order]
    solver = superlu.SuperLU(SYMMETRIC)
    solver.factor(matrix, expect_definite=True)
    ratio = predicted_entries(pattern_of(matrix), True) / (solver.fill * matrix.shape[0])
    assert 0.4 < ratio < 2.5


def test_links_in_one_direction_fill_like_links_in_both():
    whole = mesh(14, 14, 14)
    upwind = predicted_entries(pattern_of(sparse.tril(whole, format="csr")), False)
    assert upwind == pytest.approx(predicted_entries(pattern_of(whole), True), rel=0.1)


class FourOnANode(Ranks):
    def gather(self, value):
        return [value] * 4


@pytest.mark.parametrize(
    ("files", "variables", "left", "limit"),
    [
        ({}, {}, 64, "node"),
        ({}, {"SLURM_MEM_PER_NODE": "12288"}, 8, "Slurm"),
        ({}, {"SLURM_MEM_PER_NODE": "0"}, 64, "node"),
        ({}, {"SLURM_MEM_PER_CPU": "2048", "SLURM_CPUS_ON_NODE": "4"}, 4, "Slurm"),
        (
            {
                "proc/self/cgroup": "0::/job/task",
                "sys/fs/cgroup/job/task/memory.max": "max",
                "sys/fs/cgroup/job/memory.max": 16 * GB,
                "sys/fs/cgroup/job/memory.current": 10 * GB,
                "sys/fs/cgroup/job/memory.stat": f"anon 1\ninactive_file {6 * GB}",
            },
            {},
            12,
            "cgroup",
        ),
        (
            {
                "proc/self/cgroup": "5:cpu:/\n4:memory:/hidden/by/the/container",
                "sys/fs/cgroup/memory/memory.limit_in_bytes": 8 * GB,
                "sys/fs/cgroup/memory/memory.usage_in_bytes": 5 * GB,
            },
            {},
            3,
            "cgroup",
        ),
    ],
)
def test_ranks_share_the_tightest_limit(tmp_path, monkeypatch, files, variables, left, limit):
    node = {"proc/meminfo": f"MemAvailable: {2**26} kB", "proc/self/status": f"VmRSS:\t{2**20} kB"}
    for name, text in (node | files).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(memory, "ROOT", tmp_path)
    monkeypatch.setattr(memory.os, "environ", variables)
    share, name = memory.free_memory(FourOnANode())
    assert share == left * GB / 4
    assert limit in name
    assert memory.free_memory(FourOnANode(), first_alone=True)[0] == left * GB


def test_a_real_limit_of_address_space_is_seen():
    code = (
        "from tanred.solvers.memory import *; import resource;"
        f"resource.setrlimit({resource.RLIMIT_AS}, (2**30, -1)); print(*free_memory(Ranks()))"
    )
    share, name = subprocess.check_output([sys.executable, "-c", code], text=True).split(" ", 1)
    assert float(share) < GB
    assert "ulimit" in name


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.mark.parametrize(
    "error", [MemoryError(), RuntimeError("SUPERLU_MALLOC fails for buf in intCalloc()")]
)
def test_superlu_short_of_memory_is_not_tried_again_with_pivoting(monkeypatch, error):
    monkeypatch.setattr(superlu, "splu", raising(error))
    matrix, work = mesh(5, 5), factor.Work()
    pattern, solver = pattern_of(matrix), superlu.SuperLU(SYMMETRIC)
    with pytest.raises(MemoryError, match=r"out of memory: SuperLU.*; use the solver pardiso"):
        factor.Factor(pattern, pattern.values_of(matrix), SYMMETRIC, solver, work).compute(True)
    assert work.factorizations == 1


def test_superlu_states_its_limit_of_size(monkeypatch):
    monkeypatch.setattr(superlu, "MOST_ENTRIES", 100)
    with pytest.raises(SolverError, match="more than 100 entries on any machine"):
        superlu.SuperLU(SYMMETRIC).factor(mesh(5, 5), True)


@pytest.mark.parametrize("order", [nested_dissection, bisection])
def test_metis_short_of_memory_is_called_that(monkeypatch, order):
    for name in ("nested_dissection", "part_graph"):
        monkeypatch.setattr(pymetis, name, raising(RuntimeError("Caught an unknown exception!")))
    with pytest.raises(MemoryError, match="out of memory: METIS"):
        order(mesh(5, 5))


def test_the_errors_of_the_pardiso_wheel_are_told_apart(monkeypatch):
    indefinite = sparse.csr_array([[1.0, 2], [0, 1]])
    with pytest.raises(SingularError):
        handle.WrappedHandle(handle.DEFINITE, {}).factor(indefinite)
    for words, kind in {
        "not enough memory": MemoryError,
        "input inconsistent": SolverError,
    }.items():
        monkeypatch.setattr("pymklpardiso.PardisoSolver", raising(RuntimeError(words)))
        with pytest.raises(kind):
            handle.WrappedHandle(handle.DEFINITE, {}).factor(indefinite)
