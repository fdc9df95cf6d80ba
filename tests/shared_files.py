"""Small models in files of many kinds, sound and faulty, to be read on one rank and on several."""

import gzip

import numpy as np
import scipy.io
from scipy import sparse
from test_files_petsc import as_dense, as_sparse, as_vector

import tanred
from tanred.arrays import dense

STATES = 61


def market(matrix, symmetry="general", field="real"):
    """The lines of a coordinate file, with the entries in a random order."""
    entries = sparse.coo_array(matrix)
    spell = {"real": "{0:.16e}", "complex": "{0.real:.16e} {0.imag:.16e}", "pattern": ""}[field]
    lines = [
        f"{entries.row[at] + 1} {entries.col[at] + 1} {spell.format(entries.data[at])}"
        for at in np.random.default_rng(0).permutation(entries.nnz)
    ]
    banner = f"%%MatrixMarket matrix coordinate {field} {symmetry}"
    return [banner, "% größer", "", "{} {} {}".format(*entries.shape, entries.nnz), *lines]


def array(values, symmetry="general", shape=(STATES, STATES)):
    banner = f"%%MatrixMarket matrix array real {symmetry}"
    return [banner, "{} {}".format(*shape), *(f"{value:.16e}" for value in values)]


def text(lines, end="\n", encoding="utf-8"):
    return (end.join(lines) + end).encode(encoding)


def specimens():
    """For each name: the role of a file, its content, and its matrix or words of its error."""
    random = np.random.default_rng(1)
    A = random.integers(-9, 9, (STATES, STATES)) * (random.random((STATES, STATES)) < 0.6) / 4
    np.fill_diagonal(A, -1)
    L, strict, lines = np.tril(A), np.tril(A, -1), market(A)
    S, H = L + strict.T, L + strict.T + 1j * (strict - strict.T)
    mixed = np.where(np.add(*np.indices(A.shape)) % 2, L, L.T)
    corner, unequal, spoilt = L.copy(), S.copy(), A.copy()
    corner[0, -1], unequal[50, 3], spoilt[50, 3] = 1, 77, np.nan
    twice = sparse.coo_array(L)
    twice = sparse.coo_array((np.tile(twice.data, 2), np.tile(twice.coords, 2)), shape=A.shape)
    commented = [each for line in lines for each in (line, "% é", "")]

    def changed(changes, end="\n"):
        return text([changes.get(number, line) for number, line in enumerate(lines, 1)], end)

    def announcing(count):
        return changed({4: f"{STATES} {STATES} {count}"})

    square = {
        "general": (text(lines), A),
        "crlf": (text(commented, "\r\n", "utf-8-sig") + b"\x1a", A),
        "cr": (text(commented, "\r", "latin-1"), A),
        "utf-16": (text(market(L), encoding="utf-16"), L),
        "gzip": (gzip.compress(text(market(L))), L),
        "no last line end": (text(lines)[:-1], A),
        "lower": (text(market(L)), L),
        "upper": (text(market(L.T)), L.T),
        "lower but for one entry": (text(market(corner)), corner),
        "diagonal": (text(market(np.eye(STATES))), np.eye(STATES)),
        "empty rows": (
            text(market(A * (np.arange(STATES) < 45)[:, None])),
            A * (np.arange(STATES) < 45)[:, None],
        ),
        "table": (text([" ".join(map(str, row)) for row in L]), L),
        "empty": (text(market(0 * A)), 0 * A),
        "repeats": (text(market(twice)), 2 * L),
        "symmetric repeats": (text(market(twice, "symmetric")), 2 * S),
        "pattern": (text(market(L, "symmetric", "pattern")), S != 0),
        "symmetric upper": (text(market(L.T, "symmetric")), S),
        "symmetric mixed": (text(market(mixed, "symmetric")), S),
        "symmetric whole": (text(market(S, "symmetric")), S),
        "skew": (text(market(strict, "skew-symmetric")), strict - strict.T),
        "hermitian": (text(market(np.tril(H), "hermitian", "complex")), H),
        "hermitian whole": (text(market(H, "hermitian", "complex")), H),
        "array": (text(array(L.T.ravel())), L),
        "symmetric array": (text(array(A.T[np.triu_indices(STATES)], "symmetric")), S),
        "skew array": (
            text(array(A.T[np.triu_indices(STATES, 1)], "skew-symmetric")),
            strict - strict.T,
        ),
        "petsc": (as_sparse(A), A),
        "petsc dense": (as_dense(A), A),
        "petsc saturated": (as_sparse(A)[:12] + b"\x7f\xff\xff\xff" + as_sparse(A)[16:], A),
        "petsc damaged": (as_sparse(A)[:200] + b"\0\0\0\0" + as_sparse(A)[204:], "damaged"),
        "petsc nan": (as_sparse(spoilt), "row 51, column 4"),
        "unequal images": (text(market(unequal, "symmetric")), "row 51, column 4"),
        "skew diagonal": (text(market(L, "skew-symmetric")), "row 1, column 1"),
        "comma": (changed({2000: "1 1 1,5"}, "\r\n"), "line 2000: '1 1 1,5'"),
        "outside": (changed({1300: "62 1 1"}, "\r"), "line 1300: '62 1 1'"),
        "too many": (announcing(1500), "line 1505:"),
        "one too many": (announcing(len(lines) - 5), f"line {len(lines)}:"),
        "too few": (announcing(3000), f"holds {len(lines) - 4:,} of the 3,000"),
        "cut in a number": (text(lines)[:-6], f"line {len(lines)}:"),
    }
    found = {name: ("A", *each) for name, each in square.items()}
    return found | {
        "B vector": ("B", as_vector(A[0]), A[:1].T),
        "B entries": ("B", b"61 2 1.5\n", 1.5 * np.outer(np.arange(STATES) == 60, [0, 1])),
        "C table": ("C", text([",".join(map(str, row)) for row in A[:2]]), A[:2]),
        "B short": ("B", as_vector(A[0, 1:]), "needs 61 rows"),
        "B array": ("B", text(array(A.ravel()[: 40 * STATES], shape=(STATES, 40))), A[:40].T),
        "C vector": ("C", as_vector(A[0]), A[:1]),
        "C sparse": ("C", as_sparse(A[:5]), A[:5]),
        "C dense": ("C", as_dense(A[:5]), A[:5]),
        "C market": ("C", text(market(A[:40])), A[:40]),
        "C skew": ("C", text(market(strict, "skew-symmetric")), strict - strict.T),
        "C transposed": ("C", as_sparse(A[:, :5]), "transpose it"),
    }, A


def write_all(folder):
    """The cases, as the sources of a model, a role, and its matrix or words of its error."""
    files, A = specimens()
    (folder / "square").write_bytes(as_sparse(A))
    (folder / "port").write_bytes(as_vector(A[1]))
    cases = []

    def add(role, source, expected):
        sources = {"A": folder / "square", "B": folder / "port", role: source}
        cases.append(([f"{key}={path}" for key, path in sources.items()], role, expected))

    for name, (role, content, expected) in files.items():
        (folder / name).write_bytes(content)
        add(role, folder / name, expected)
    small = (4 * A).astype(np.int8)
    scipy.io.savemat(folder / "whole.mat", {"csc": sparse.csc_array(A), "full": small})
    sparse.save_npz(folder / "csr.npz", sparse.csr_array(A))
    np.save(folder / "vector.npy", A[2])
    for role in "AC":
        add(role, f"{folder}/whole.mat:csc", A)
        add(role, f"{folder}/whole.mat:full", small)
        add(role, folder / "csr.npz", A)
    scipy.io.savemat(folder / "half.mat", {"A": np.triu(A), "Ts": 0.1})
    add("A", folder / "half.mat", np.triu(A))
    add("C", folder / "vector.npy", A[2:3])
    # An archive's note is made once, however often it is read.
    cases.append(([f"{role}={folder / 'gzip'}" for role in "ABC"], "A", np.tril(A)))
    return cases


def compare(cases, comm):
    """Each case gives its matrix or its error, and in the words of a serial run."""
    start, stop = (-(-STATES * rank // comm.size) for rank in (comm.rank, comm.rank + 1))
    for sources, role, expected in cases:
        serial, shared = outcome(sources, None), outcome(sources, comm)
        if isinstance(expected, str):
            assert expected in serial, (sources, serial)
            assert all(part in shared for part in serial.split(": ")), (serial, shared)
            continue
        assert not isinstance(shared, str), shared
        own = expected[:, start:stop] if role == "C" else expected[start:stop]
        assert np.array_equal(dense(getattr(serial, role)), expected), sources
        assert np.array_equal(dense(getattr(shared, role)), own), sources
        assert np.array_equal(dense(shared.E), np.eye(STATES)[start:stop])
        assert shared.notes == serial.notes, (shared.notes, serial.notes)


def outcome(sources, comm):
    try:
        return tanred.load(*sources, comm=comm)
    except tanred.InputError as problem:
        return str(problem)
