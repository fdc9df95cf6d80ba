"""`load`: reads the selected files and builds the model."""

from typing import Any

import numpy as np

from tanred.arrays import as_matrix, dense
from tanred.errors import InputError, MatrixError
from tanred.formats.blame import blaming
from tanred.formats.models.additions import Additions
from tanred.formats.models.assembly import Assembly, assemble
from tanred.formats.models.completeness import completeness_notes
from tanred.formats.models.kinds import Kind
from tanred.formats.models.placing import port_matrix, refuse_fixed
from tanred.formats.models.port_words import PortWords
from tanred.formats.models.sharing import decide_on_headers, read_shared, read_small
from tanred.formats.models.sources import Selection, Source, select
from tanred.formats.models.summing import Sum, summed_model
from tanred.formats.nodes import located_rows
from tanred.formats.roles import SQUARE
from tanred.formats.rom import restore_port_names
from tanred.formats.variable import Variable
from tanred.models.model import Model
from tanred.models.shares import Share, ranks_of
from tanred.parallel.ranks import Ranks, Rows
from tanred.systems.first_order import System
from tanred.systems.second_order import SecondOrderSystem


def load(
    *sources: Source,
    input_at: PortWords | None = None,
    output_at: PortWords | None = None,
    mapping: Source | None = None,
    nodes: Source | None = None,
    dt: float | None = None,
    rayleigh: tuple[float, float] | None = None,
    damping_ratio: float | None = None,
    loss_factor: float | None = None,
    comm: Any = None,
) -> Any:
    """Read a model from matrix files, a finite-element export, a model file or a result.

    Parameters
    ----------
    *sources : str or path
        Files, a folder, or a TOML model file. The names of files and variables tell which matrix
        is which. Where they do not, write ``"ROLE=FILE"`` or ``"ROLE=FILE:VARIABLE"``, with one of
        the roles E, A, B, C, D, M, K, Damp and Cv.
    input_at : str, list of str, or dict, optional
        Inputs in place of B. Each is a node and a direction, as in ``"1042:z"``, or a row counted
        from 1, as in ``"row:12"``, and may have a name: ``"push=1042:z"``. A dict gives names to
        weighted places, as in ``{"twist": {"10:z": 1, "11:z": -1}}``.
    output_at : str, list of str, or dict, optional
        Outputs in place of C, written like the inputs. ``"77:z:velocity"`` is a velocity of a
        structure. Without outputs and without C, the outputs are at the inputs.
    mapping : str or path, optional
        The file that gives each row's node and direction, if it is not beside the matrices.
    nodes : str or path, optional
        An .inp deck or a table with a structure's node coordinates, for the solver
        ``"petsc-iterative"``.
    dt : float, optional
        The time step of a discrete model, or 0 for a continuous one. It overrides a time step in
        the files.
    rayleigh : (float, float), optional
        ``(a, b)`` damps a structure with a M + b K.
    damping_ratio : float, optional
        Damps every mode of a structure by this fraction of critical damping.
    loss_factor : float, optional
        η, for K (1 + iη) in place of K. The model then holds for positive frequencies only.
    comm : mpi4py.MPI.Comm, optional
        For a distributed run. Every rank calls `load` and gets its own rows.

    Returns
    -------
    System, SecondOrderSystem or TermSystem
        A `TermSystem` if there are parameters, sums of terms or a loss factor; otherwise a
        `SecondOrderSystem` for a structure, and a `System` for the rest. Its ``notes`` say what was
        assumed.

    Raises
    ------
    InputError
        If a file cannot be read or is ambiguous, or the files do not make one whole model.

    Examples
    --------
    >>> import numpy as np
    >>> import scipy.io
    >>> import tanred
    >>> scipy.io.mmwrite("K.mtx", np.array([[2.0, -1.0], [-1.0, 1.0]]))
    >>> scipy.io.mmwrite("M.mtx", np.eye(2))
    >>> model = tanred.load("K.mtx", "M.mtx", input_at="tip=row:2", damping_ratio=0.02)
    >>> type(model).__name__, model.input_names
    ('SecondOrderSystem', ('tip',))
    """
    ranks = ranks_of(comm)
    additions = Additions.of(
        input_at=input_at,
        output_at=output_at,
        mapping=mapping,
        nodes=nodes,
        dt=dt,
        rayleigh=rayleigh,
        damping_ratio=damping_ratio,
        loss_factor=loss_factor,
    )
    return read_model(decide_on_headers(ranks, lambda: select(sources, additions)), ranks)


def read_model(selection: Selection, ranks: Ranks, *, probe: bool = False) -> Model:
    """Read the selected matrices and build the model. All ranks call this.

    With `probe`, the model need not have inputs yet: missing ports are replaced by vectors of ones.
    """
    assembly = decide_on_headers(ranks, lambda: assemble(selection, needs_inputs=not probe))
    notes, variables = assembly.notes, assembly.variables
    try:
        step = _time_step(selection.roles.get("dt"), selection.additions.dt, ranks, notes)
        rows = Rows.even(ranks, assembly.order)
        sums = {
            role: [(text, read_shared(part, role, rows, notes)) for text, part in each.summands]
            for role, each in variables.items()
        }
        if probe:
            stand_ins = "B" if "Cv" in sums else "BC"
            shapes = {"B": (rows.count, 1), "C": (1, rows.count)}
            sums = {role: [("1", Share(np.ones(shapes[role]), rows))] for role in stand_ins} | sums
            sums.pop("D", None)
        sums |= {role: [("1", matrix)] for role, matrix in _ports(assembly).items()}
        model = _model(selection, assembly, sums, step, ranks)
    except MatrixError as problem:
        role = "K" if problem.role == "A" and "A" not in variables else problem.role
        origin = (selection.roles | variables).get(role)
        paths = dict.fromkeys(str(part.path) for part in origin.parts) if origin else ()
        raise MatrixError(f"{' or '.join(paths) or selection.label}: {problem}", role) from None
    model._labels = assembly.labels
    if nodes := selection.additions.nodes:
        if assembly.kind is not Kind.STRUCTURE:
            raise InputError(f"{selection.label}: only a model with M and K takes nodes")
        model._located = located_rows(nodes, selection.labels, model._rows)
    if placed := assembly.inputs + assembly.outputs:
        with blaming(selection.label):
            refuse_fixed(model, placed)
    inputs, outputs = selection.additions.ports
    if not outputs and not variables.keys() & {"C", "Cv"}:
        outputs = inputs
    model.input_names = tuple(port.name for port in inputs)
    model.output_names = tuple(port.name for port in outputs)
    if selection.is_result:
        restore_port_names(model, variables)
    else:
        square = [
            (part, matrix)
            for role in SQUARE
            if role in variables
            for part, (_, matrix) in zip(variables[role].parts, sums[role], strict=True)
        ]
        integrates = not probe and not variables.keys() & {"E", "K"}
        notes += completeness_notes(square, model._input_terms() if integrates else [], rows)
    model.notes = (*model.notes, *notes, *assembly.closing_notes)
    return model


def _ports(assembly: Assembly) -> dict[str, Any]:
    matrices = {}
    if assembly.inputs:
        matrices["B"] = port_matrix(assembly.inputs, assembly.order).T
    if assembly.outputs:
        matrices["C"] = port_matrix(assembly.outputs, assembly.order)
    if any(place.velocity for _, place, _ in assembly.outputs):
        matrices["Cv"] = port_matrix(assembly.outputs, assembly.order, velocity=True)
    return matrices


def _model(
    selection: Selection, assembly: Assembly, sums: dict[str, Sum], step: float, ranks: Ranks
) -> Model:
    kind, additions = assembly.kind, selection.additions
    if step and kind is not Kind.FIRST_ORDER:
        raise InputError(f"{selection.label}: a model with K cannot have a time step")
    if additions.loss_factor or any(each.terms for each in assembly.variables.values()):
        return summed_model(sums, additions, assembly.parameters, step, ranks.comm)
    matrices = {role: matrix for role, [(_, matrix)] in sums.items()}
    if kind is Kind.FIRST_ORDER:
        return System(**matrices, dt=step, comm=ranks.comm)
    if kind is Kind.DIFFUSION:
        model = System(matrices.pop("K"), **matrices, comm=ranks.comm)
        model.A = -model.A  # Negate after conversion, since K may be unsigned integers.
        return model
    return SecondOrderSystem(
        **matrices,
        rayleigh=additions.rayleigh,
        damping_ratio=additions.damping_ratio,
        comm=ranks.comm,
    )


def _time_step(
    variable: Variable | None, dt: float | None, ranks: Ranks, notes: list[str]
) -> float:
    """The time step, or 0. The option `dt` overrides the file's; MATLAB's Ts = -1 means 1."""
    if variable is None:
        return dt or 0.0
    if dt is not None:
        notes.append(f"dt is taken as {dt:g}, as asked, and not from {variable.path}.")
        return dt
    stored: Any = dense(as_matrix(read_small(variable, ranks, notes), "dt"))
    if stored.size == 1 and stored.item() == -1 and not variable.name.endswith("dt"):
        notes.append(f"{variable} is -1, so the model is taken as discrete, with a time step of 1.")
        return 1.0
    if stored.size != 1 or stored.dtype.kind == "c" or stored.item() < 0:
        raise MatrixError("dt must be one number, the time step or 0; or override it (--dt)", "dt")
    if stored.item():
        notes.append(
            f"{variable.path} gives {variable.name or 'dt'} = {stored.item():g}, so the model is "
            "taken as discrete in time; pass a dt of 0 if it is continuous."
        )
    return stored.item()
