"""Under MPI each rank reads its share of a file, and holds nothing of the whole model's size."""

import sys
import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from launching import TESTS, launch, run_script
from scipy import sparse

import tanred
from tanred.formats.models.sharing import decide_on_headers
from tanred.formats.parsing import spans
from tanred.formats.variable import Variable
from tanred.models import shares
from tanred.parallel.ranks import Ranks, Rows


class OneOfMany(Ranks):
    """A rank whose peers have nothing to add, and want nothing."""

    def __init__(self, rank, size):
        self.rank, self.size, self.comm = rank, size, "stand-in"

    def gather(self, value):
        return [value if rank == self.rank else type(value)() for rank in range(self.size)]

    def exchange(self, parcels):
        return [parcels[self.rank]]


@pytest.mark.cluster
@pytest.mark.parametrize("ranks", [2, 3])
def test_matrices_notes_and_errors_are_those_of_a_serial_run(tmp_path, ranks):
    run_script(
        ranks,
        f"""
        import pathlib, shared_files
        from tanred.models import shares
        shares.PIECE = 500
        folder = pathlib.Path({str(tmp_path)!r})
        cases = comm.bcast(None if comm.rank else shared_files.write_all(folder))
        shared_files.compare(cases, comm)
        """,
    )


@pytest.mark.parametrize("end", [b"\n", b"\r\n", b"\r"])
@pytest.mark.parametrize("size", [1, 2, 7, 300])
def test_spans_are_even_runs_of_whole_lines(tmp_path, monkeypatch, end, size):
    monkeypatch.setattr(spans, "TAIL_BYTES", 0)
    monkeypatch.setattr(spans, "_SEARCH_BYTES", 3)
    lines = [b"x" * (number % 7) + end for number in range(40)]
    (path := tmp_path / "lines").write_bytes(b"".join(lines))
    runs = [spans.own_bytes(path, 2, OneOfMany(rank, size)) for rank in range(size)]
    ends = np.cumsum([*map(len, lines)])
    assert (runs[0][0], runs[-1][1]) == (ends[1], ends[-1])
    assert all(first[1] == second[0] for first, second in pairwise(runs))
    assert all(stop in ends and 0 <= stop - start <= ends[-1] / size + 9 for start, stop in runs)


def test_labels_are_not_broadcast():
    labels, sent = np.ones((10_000, 2), int), []
    term = Variable(TESTS, "K", (10_000, 10_000), labels.copy, labels=labels.copy, role="K")
    first, second = OneOfMany(0, 2), OneOfMany(1, 2)
    first.decide = lambda decision: sent.append(decision()) or sent[0]
    second.decide = lambda decision: sent[0]
    whole = Variable.sum_of([("2", term)])
    assert decide_on_headers(first, lambda: whole) is whole
    (header,) = decide_on_headers(second, None).parts
    assert (header.name, header.shape, header.role) == ("K", term.shape, "K")
    assert len(sent[0]) < 2000


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.csc_array, np.asfortranarray])
def test_a_whole_matrix_is_sent_out_without_a_copy(monkeypatch, form):
    monkeypatch.setattr(shares, "PIECE", 5000)
    values = np.random.default_rng(0).random((600, 600))
    matrix, rows = form(values), Rows.even(OneOfMany(99, 100), 600)
    tracemalloc.start()
    own = shares.route(matrix, rows, axis=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 3
    assert np.array_equal(own.toarray()[594:], values[594:])


def load_the_last_share(folder):
    """The last 1e5 of 1e8 rows, with room for less than a byte for each row of the model."""
    import resource

    from tanred.formats.models import loading
    from tanred.formats.models.additions import Additions
    from tanred.formats.models.sources import select
    from tanred.solvers.pattern import Pattern

    total, count = 10**8, 10**5
    start, ranks = total - count, OneOfMany(999, 1000)
    # The rows of the other ranks are holes in the files, which take no space.
    with open(f"{folder}/A.petsc", "wb") as file:
        np.array([1211216, total, total, 2**31 - 1], ">i4").tofile(file)
        file.seek(4 * start, 1)
        np.concatenate([np.ones(count), np.arange(start, total)]).astype(">i4").tofile(file)
        np.full(count, -2, ">f8").tofile(file)
    for name in "BC":
        with open(f"{folder}/{name}.petsc", "wb") as file:
            np.array([1211214, total], ">i4").tofile(file)
            file.seek(8 * start, 1)
            np.arange(count).astype(">f8").tofile(file)
    with open(f"{folder}/mass", "w") as file:
        file.write(f"%%MatrixMarket matrix coordinate real symmetric\n{total} {total} 1\n")
        file.write(f"{total} {total - 1} 5\n")
    shares.MpiRanks = lambda comm: ranks
    tanred.System(-1, 1), tanred.TermSystem(A=-1, B=1)  # These load the libraries.
    with open("/proc/self/statm") as file:
        cap = int(file.read().split()[0]) * resource.getpagesize() + 80 * 10**6
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))

    model = tanred.load(folder, comm=ranks.comm)
    assert (model.A + 2 * model.E).count_nonzero() == 0
    assert np.array_equal(model.B[:, 0], np.arange(count))
    assert np.array_equal(model.C, model.B.T)
    assert np.array_equal(Pattern(model._terms(), model._rows).columns, np.arange(start, total))
    del model
    selection = select([f"A={folder}/A.petsc", f"E={folder}/mass"], Additions.of())
    model = loading.read_model(selection, ranks, probe=True)
    assert model.E.indices.tolist() == [total - 1, total - 2]
    assert model.B.sum() == model.C.sum() == count
    summed = tanred.TermSystem(
        **{role: shares.Share(getattr(model, role), model._rows) for role in "AB"}
    )
    assert [term.matrix.nnz for term in summed.terms if term.role == "E"] == [count]


@pytest.mark.cluster
def test_a_share_of_1e8_rows_is_loaded_under_a_memory_cap(tmp_path):
    code = f"import test_cluster_reading as tests; tests.load_the_last_share({str(tmp_path)!r})"
    run = launch(0, sys.executable, "-c", code)
    assert run.returncode == 0, run.stderr


@pytest.mark.cluster
def test_the_cube_is_the_same_from_any_number_of_ranks(tmp_path):
    script = TESTS.parent / "cluster_scripts" / "heat_cube.py"
    for ranks in (0, 3):
        run = launch(ranks, sys.executable, script, 125, tmp_path / str(ranks))
        assert run.returncode == 0, run.stderr
    alone, together = ({p.name: p.read_bytes() for p in (tmp_path / n).iterdir()} for n in "03")
    assert sorted(alone) == ["A.petsc", "B.petsc", "C.petsc", "E.petsc"]
    assert alone == together
    # The temperature x is zero on the held face, and both integrals of it are exact.
    model, x = tanred.load(tmp_path / "3"), np.repeat(np.arange(1, 6) / 5, 25)
    assert (x @ model.E @ x, x @ model.A @ x) == pytest.approx((1 / 3, -1))
