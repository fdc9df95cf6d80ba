"""FMUs, validated and simulated by FMPy."""

import os
import re
import runpy
import struct
import sys
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pytest
from click.testing import CliRunner
from fmpy.fmi1 import FMICallException
from fmpy.fmi2 import FMU2Model, FMU2Slave
from fmpy.validation import validate_fmu
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import tanred
from tanred import InputError, SecondOrderSystem, System, TermSystem
from tanred.cli import main
from tanred.formats.writers.fmu import binaries

ALL_PLATFORMS = dict(binaries.PLATFORMS)
ONE = [[1.0]]
CHAIN = 2 * np.eye(3) - np.eye(3, k=1) - np.eye(3, k=-1)
TURN = np.linalg.qr(np.random.default_rng(1).standard_normal((3, 3)))[0]
MASSLESS = TURN @ np.diag([1.0, 2, 0]) @ TURN.T
PORTS = {"B": [[1, 0], [0, 0], [0.5, 1]], "C": [[1, 0, 0], [0, 1, 2]]}
COOLED = TermSystem(
    A=[("-h", ONE), ("-g", ONE)], B=[1.0], C=[1.0], parameters={"h": (1, 100), "g": (0, 2)}
)


@pytest.fixture(autouse=True)
def only_this_platform(monkeypatch):
    monkeypatch.setattr(binaries, "PLATFORMS", {fmpy.platform: ALL_PLATFORMS[fmpy.platform]})


def exported(folder, model, **options):
    path = folder / "unit.fmu"
    tanred.export(path, model, **options)
    assert validate_fmu(str(path)) == []
    return path


def variables(path, causality):
    return [v for v in fmpy.read_model_description(path).modelVariables if v.causality == causality]


def references(path, causality):
    return [variable.valueReference for variable in variables(path, causality)]


def instance(path, kind=FMU2Slave):
    described = fmpy.read_model_description(path)
    if not (folder := path.parent / "a b%20é").exists():
        fmpy.extract(path, folder)
    unit = kind(guid=described.guid, unzipDirectory=folder, modelIdentifier=described.modelName)
    unit.instantiate()
    return unit


def started(unit):
    unit.setupExperiment()
    unit.enterInitializationMode()
    unit.exitInitializationMode()
    return unit


def assert_close(found, wanted, tol=1e-8):
    assert_allclose(found, wanted, rtol=0, atol=tol * np.abs(wanted).max())


def assert_simulates(path, model, stop, **values):
    """Steps of different sizes on all inputs, through both interfaces."""
    inputs, outputs = ([v.name for v in variables(path, kind)] for kind in ("input", "output"))
    jump = np.arange(1.0, len(inputs) + 1)
    for interface in ("CoSimulation", "ModelExchange"):
        run = fmpy.simulate_fmu(
            path,
            validate=False,
            fmi_type=interface,
            stop_time=stop,
            output_interval=stop / 20,
            start_values=values | dict(zip(inputs, jump, strict=True)),
            relative_tolerance=1e-12,
        )
        wanted = model.simulate(run["time"], jump).outputs
        assert len(run) == 21
        assert_close(np.column_stack([run[name] for name in outputs]), wanted)


@pytest.mark.parametrize(
    ("model", "stop"),
    [
        (System(-CHAIN, **PORTS, D=[[0, 1], [0, 0]], E=np.tri(3)), 5),
        (System(-CHAIN, **PORTS, E=MASSLESS), 5),
        (SecondOrderSystem(np.eye(3), 1e10 * CHAIN, **PORTS, damping_ratio=0.05), 2e-4),
        (System([[0, 1], [0, 0]], [0, 1], [1, 0]), 3),
        (System(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), [[3]]), 1),
    ],
    ids=["full E", "singular E", "tiny displacements", "free mass", "no states"],
)
def test_both_interfaces_follow_simulate(tmp_path, model, stop):
    assert_simulates(exported(tmp_path, model), model, stop)


def test_inputs_with_derivatives_are_linear_within_a_step(tmp_path):
    model, draw = System(-CHAIN, **PORTS, D=np.eye(2)), np.random.default_rng(0)
    times, inputs = np.cumsum(draw.random(12)), draw.standard_normal((12, 2))
    path = exported(tmp_path, model)
    unit, u, found = started(instance(path)), references(path, "input"), []
    for k, length in enumerate(np.diff(times)):
        unit.setReal(u, inputs[k])
        unit.setRealInputDerivatives(u, [1, 1], (inputs[k + 1] - inputs[k]) / length)
        unit.doStep(times[k], length)
        found.append(unit.getReal(references(path, "output")))
    assert_close(found, model.simulate(times, inputs).outputs[1:], 1e-12)


def test_steps_of_any_length_are_exact_for_a_stiff_model(tmp_path):
    rates = np.array([1e-3, 1, 1e6, 1e12])
    path = exported(tmp_path, System(-np.diag(rates), rates, np.eye(4)))
    unit, time = started(instance(path)), 0.0
    unit.setReal(references(path, "input"), [1])
    for length in [1e-13, 1e-7, 0, 0.3, 1e-7, 0.3, 0.3 + 1e-8, 2, 500, 1e-7, 1e9]:
        unit.doStep(time, length)
        time += length
        assert_allclose(unit.getReal(references(path, "output")), -np.expm1(-rates * time), 1e-12)


@pytest.mark.parametrize(
    "roles",
    [
        {
            "E": [("1 + a^2 / sqrt(b)", np.tri(3))],
            "A": [("-exp(a) * (2 + cos(b))", CHAIN), ("sin(a) - log(b) - 1", np.eye(3))],
            "B": [("1 / b", PORTS["B"])],
            "C": [("-a", PORTS["C"])],
            "D": [("a - b", np.eye(2))],
        },
        {"E": [("b", MASSLESS)], "K": [(1, CHAIN), ("a", np.eye(3))], **PORTS},
        {
            "M": [("b", np.eye(3))],
            "K": [("(1 + a * s / 10) * b^2", CHAIN), ("(s * a)^2 - s", -0.1 * np.eye(3))],
            "Cv": [("a", np.ones((2, 3)))],
            **PORTS,
        },
        {"M": [("b", MASSLESS)], "K": CHAIN, "Damp": [("a", MASSLESS)], **PORTS},
        {"M": MASSLESS, "K": [("b", CHAIN)], "Damp": [("a", CHAIN)], "Cv": PORTS["C"], **PORTS},
    ],
    ids=["every operation", "singular E", "s in coefficients", "massless", "massless and damped"],
)
def test_parameters_stay_free(tmp_path, roles):
    model = TermSystem(**roles, parameters={"a": (0.1, 1), "b": (1, 30)})
    path = exported(tmp_path, model)
    assert_simulates(path, model.at(a=0.7, b=2), 3, a=0.7, b=2)


def test_the_command_fixes_some_parameters_of_a_result(tmp_path):
    n = 40
    rod = sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n))
    terms = [("k", rod), ("-h", sparse.eye_array(n))]
    model = TermSystem(A=terms, B=np.eye(n, 1), parameters={"k": (1, 2), "h": (0.01, 1)})
    result = tanred.reduce(model, tol=1e-3)
    tanred.save(tmp_path / "rom.mat", result)
    words = ["export", tmp_path / "rom.mat", "-o", path := tmp_path / "2 a.fmu", "--set", "k=1.5"]
    assert CliRunner().invoke(main, [*map(str, words)]).exit_code == 0
    (h,) = variables(path, "parameter")
    assert (h.name, *map(float, (h.min, h.start, h.max))) == ("h", 0.01, 0.1, 1)
    assert fmpy.read_model_description(path).modelName == "rom_2_a"
    assert_simulates(path, result.model.at(k=1.5, h=1), 10, h=1)


def test_instances_resets_saved_states_and_ranges(tmp_path, capfd):
    path = exported(tmp_path, COOLED)
    u, y, (h, g) = (references(path, kind) for kind in ("input", "output", "parameter"))
    first, second = instance(path), instance(path)
    for value in (2.001, -1e-9, np.nan):
        with pytest.raises(FMICallException):
            first.setReal([g], [value])
        assert "g is outside its range, 0 to 2" in capfd.readouterr().out
    first.setReal([h, g], [1, 0])
    for unit in (first, second):
        started(unit).setReal(u, [1])
        unit.doStep(0, 0.1)
    assert_allclose(first.getReal(y) + second.getReal(y), -np.expm1([-0.1, -1.1]) / [1, 11])
    for call in (lambda: first.setReal([h], [2]), lambda: first.getReal([99])):
        with pytest.raises(FMICallException):
            call()

    saved = first.serializeFMUstate(first.getFMUstate())
    second.setFMUstate(second.deSerializeFMUstate(saved))
    second.doStep(0.1, 0.1)
    assert_allclose(second.getReal(y), -np.expm1(-0.2))
    first.reset()
    assert first.getReal([*u, *y, h, g]) == [0, 0, 10, 1]

    exchange = started(instance(path, FMU2Model))
    x, slope = references(path, "local")
    assert_allclose(exchange.getDirectionalDerivative([slope], [x], [2]), [-22])


def test_values_without_a_model_are_noted_and_stop_the_unit(tmp_path, capfd):
    model = TermSystem(E=[("c", ONE)], A=[[-1]], B=[("sqrt(c)", ONE)], parameters={"c": (-1, 3)})
    note = tanred.export(path := tmp_path / "a.fmu", model)[-1]
    assert "c = -1" in note
    for value, cause in ((0, "loses rank"), (-1, "not a finite real")):
        with pytest.raises(FMICallException):
            fmpy.simulate_fmu(path, start_values={"c": value})
        assert cause in capfd.readouterr().out


def test_names_stay_text_and_feedthrough_is_declared(tmp_path):
    model = TermSystem(
        A=[("-h", ONE)],
        B=np.ones((1, 5)),
        C=np.ones((3, 1)),
        D=np.eye(3, 5, 3),
        parameters={"h": (1, 2)},
    )
    model.input_names = ("tip", "h", '<a b="&amp;"/> 力', "x1", "two\nlines\x00")
    model.output_names = ("tip", "tip_in", "")
    path = exported(tmp_path, model)
    inputs = ["tip_in_2", "h_2", '<a b="&amp;"/> 力', "x1", "two lines"]
    assert [v.name for v in variables(path, "input")] == inputs
    outputs = fmpy.read_model_description(path).outputs
    assert [each.variable.name for each in outputs] == ["tip_out", "tip_in", "y3"]
    direct = [[v.name for v in each.dependencies if v.causality == "input"] for each in outputs]
    assert direct == [["x1"], ["two lines"], []]


def test_feedthrough_by_an_algebraic_equation_is_declared(tmp_path):
    model = TermSystem(
        E=np.diag([1, 0]), K=[("h", np.eye(2))], B=[1, 1], C=np.eye(2), parameters={"h": (1, 2)}
    )
    outputs = fmpy.read_model_description(exported(tmp_path, model)).outputs
    assert [[v.name for v in each.dependencies] for each in outputs] == [["x1"], ["x1", "u1"]]


def test_a_delay_gets_the_fitted_stand_in(tmp_path):
    model = TermSystem(A=[(-2, ONE), ("exp(-0.1 * s)", ONE)], B=[1.0], C=[1.0])
    tanred.export(tmp_path / "fit.mat", model, band=(0, 10))
    path = exported(tmp_path, model, band=(0, 10))
    assert "was fitted" in fmpy.read_model_description(path).description
    assert_simulates(path, tanred.load(tmp_path / "fit.mat"), 0.3)


FREE = {"B": [0, 1], "C": [1, 0], "parameters": {"h": (1, 2)}}


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (System([[0.5]], [1], [1], dt=0.1), {}, "discrete"),
        (System([[-1 + 1j]], [1], [1]), {}, "complex"),
        (System(np.eye(2), [0, 1], [1, 0], E=np.eye(2, k=1)), {}, "improper"),
        (TermSystem(A=[("h", np.eye(2))], E=np.eye(2, k=1), **FREE), {}, "improper.*--set"),
        (TermSystem(A=[("-h - sqrt(s)", np.eye(2))], **FREE), {}, "no state-space form.*--set"),
        (TermSystem(A=[("-h + 1j", np.eye(2))], **FREE), {}, "complex.*--set"),
        (System(-sparse.eye_array(1001), np.ones(1001)), {}, "limit of 1,000"),
        (System([[-1]], np.ones((1, 501))), {}, "limit of 500"),
        (COOLED, {"at": {"h": 0}}, "outside its range"),
        (COOLED, {"name": "a/b"}, "cannot name an FMU"),
        (COOLED, {"tol": 0.1}, "no use for tol"),
    ],
)
def test_refusals_name_the_cause(tmp_path, model, options, cause):
    with pytest.raises(InputError, match=cause):
        tanred.export(tmp_path / "a.fmu", model, **options)
    assert not list(tmp_path.iterdir())


def test_a_missing_compiler_gives_the_install_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "ziglang", None)
    with pytest.raises(InputError, match=r"pip install 'tanred\[fmu\]'"):
        tanred.export(tmp_path / "a.fmu", COOLED)


def windows_exports(library):
    (header,) = struct.unpack_from("<I", library, 0x3C)
    machine, count, optional = struct.unpack_from("<2H12xH", library, header + 4)
    assert machine == 0x8664
    table = header + 24 + optional
    sections = [struct.unpack_from("<12xI4xI", library, table + 40 * k) for k in range(count)]

    def at(address):
        start, offset = max(section for section in sections if section[0] <= address)
        return address - start + offset

    (exports,) = struct.unpack_from("<I", library, header + 136)
    count, names = struct.unpack_from("<I4xI", library, at(exports) + 24)
    addresses = struct.unpack_from(f"<{count}I", library, at(names))
    return {library[at(each) :].partition(b"\0")[0].decode() for each in addresses}


def macos_exports(library):
    (count,), offset, commands = struct.unpack_from("<I", library, 16), 32, {}
    for _ in range(count):
        kind, size = struct.unpack_from("<2I", library, offset)
        commands[kind], offset = offset, offset + size
    symbols, count, texts = struct.unpack_from("<3I", library, commands[2] + 8)
    entries = [struct.unpack_from("<IB", library, symbols + 16 * k) for k in range(count)]
    defined = (texts + start + 1 for start, kind in entries if kind == 0x0F)
    return {library[start:].partition(b"\0")[0].decode() for start in defined}


def test_the_other_platforms_export_every_function(tmp_path, monkeypatch):
    monkeypatch.setattr(binaries, "PLATFORMS", ALL_PLATFORMS)
    header = (Path(fmpy.__file__).parent / "c-code" / "fmi2Functions.h").read_text()
    wanted = set(re.findall(r"FMI2_Export +\w+ +(fmi2\w+);", header))
    assert len(wanted) == 44
    with zipfile.ZipFile(exported(tmp_path, COOLED, name="cooled")) as archive:
        assert archive.read("binaries/linux64/cooled.so").startswith(b"\x7fELF")
        assert windows_exports(archive.read("binaries/win64/cooled.dll")) == wanted
        universal = archive.read("binaries/darwin64/cooled.dylib")
    assert struct.unpack_from(">2I", universal) == (0xCAFEBABE, 2)
    slices = [struct.unpack_from(">I4x2I", universal, 8 + 20 * k) for k in range(2)]
    assert_array_equal([each[0] for each in slices], [0x01000007, 0x0100000C])
    for _, start, size in slices:
        assert macos_exports(universal[start : start + size]) >= wanted


@pytest.mark.programs
def test_the_bracket_from_calculix_settles_at_its_static_deflection(tmp_path):
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "fmu.py"))
    found, own, static = example["main"](tmp_path, Path(os.environ["TANRED_PROGRAMS"]) / "ccx")
    assert_close(found, own)
    assert_allclose(found[-1], static, rtol=5e-3)
    assert found.max() > 1.5 * static
