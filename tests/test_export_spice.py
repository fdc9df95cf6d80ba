"""Netlists, as ngspice simulates them."""

import os
import re
import runpy
import subprocess
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanred
from tanred import InputError, SecondOrderSystem, System
from tanred.formats.writers.export import export

draw = np.random.default_rng(0).standard_normal
MODELS = {
    "E": System(np.diag([-1, -3]), [1, 1], [1, 1], E=np.diag([2, 4])),
    "singular E": System(-np.eye(2), [1, 1], [1, 1], E=np.diag([1, 0])),
    "improper": System(np.eye(3), [0, 0, -1], [1, 3, 2], E=np.eye(3, k=1)),
    "several ports": System(
        draw((9, 9)) - 4 * np.eye(9), draw((9, 7)), draw((2, 9)), draw((2, 7)), E=np.tri(9)
    ),
    "triple pole": System(np.eye(3, k=1) - np.eye(3), [0, 0, 1], [1, 0, 0]),
    "odd units": System(np.diag([-1e-2, -1e9]), [1e-20, 1e12], [1e3, 1e-19]),
    "free structure": SecondOrderSystem(np.eye(2), [[3, -3], [-3, 3]], [1, 0]),
    "no states": System(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), 2),
}


def ngspice(folder, bench, probes, sweep):
    """The angular frequencies and, in a column each, the probed voltages."""
    control = [".control", "set numdgt=15", f"ac {sweep}", f"wrdata out {' '.join(probes)}", "quit"]
    deck = ["bench", ".include rom.cir", *bench, *control, ".endc", ".end", ""]
    (folder / "bench.cir").write_text("\n".join(deck))
    program = Path(os.environ["TANRED_PROGRAMS"], "ngspice")
    done = subprocess.run(
        [program, "-n", "-b", "bench.cir"], cwd=folder, capture_output=True, text=True, timeout=60
    )
    assert not re.search("warning|error|singular", done.stdout + done.stderr, re.I), done.stderr
    table = np.loadtxt(folder / "out", ndmin=2)
    return 2 * np.pi * table[:, 0], table[:, 1::3] + 1j * table[:, 2::3]


def signal_response(folder, shape, sweep="dec 5 1e-2 1e2"):
    """One copy of the subcircuit for each input."""
    outputs, inputs = shape
    bench = ["V1 one 0 dc 0 ac 1"]
    for copy in range(inputs):
        pins = ["one" if k == copy else "0" for k in range(inputs)]
        pins += [f"o{k}_{copy}" for k in range(outputs)]
        bench.append(f"X{copy} {' '.join(pins)} 0 rom")
    probes = [f"v(o{k}_{copy})" for k in range(outputs) for copy in range(inputs)]
    omega, values = ngspice(folder, bench, probes, sweep)
    return omega, values.reshape(-1, *shape)


def scattering(folder, ohms, sweep):
    """S as a network analyser measures it, with ports of these impedances."""
    ports, bench = range(len(ohms)), ["V1 one 0 dc 0 ac 2"]
    for copy in ports:
        bench += [f"R{k}_{copy} {'one' if k == copy else 0} p{k}_{copy} {ohms[k]}" for k in ports]
        bench.append(f"X{copy} {' '.join(f'p{k}_{copy}' for k in ports)} 0 rom")
    omega, volts = ngspice(folder, bench, [f"v(p{k}_{c})" for k in ports for c in ports], sweep)
    roots = np.sqrt(ohms)
    return omega, (volts.reshape(len(omega), len(ohms), -1) - np.eye(len(ohms))) * roots / roots[
        :, None
    ]


@pytest.mark.programs
def test_a_delay_and_a_fractional_law(tmp_path):
    model = tanred.TermSystem(A=[("exp(-1.5 * s) - 2 - sqrt(s)", [[1.0]])], B=[1.0])
    export(tmp_path / "rom.cir", model, band=(1e-2, 1e2), tol=1e-5, relative_to="point")
    omega, values = signal_response(tmp_path, (1, 1), "dec 50 0.002 15")
    s = 1j * omega
    assert_allclose(values.ravel(), 1 / (s + 2 + np.sqrt(s) - np.exp(-1.5 * s)), rtol=1e-5)


@pytest.mark.programs
@pytest.mark.parametrize("name", MODELS)
def test_signal_ports(tmp_path, name):
    export(tmp_path / "rom.cir", MODELS[name])
    omega, values = signal_response(tmp_path, MODELS[name].D.shape)
    assert_allclose(values, MODELS[name].transfer(1j * omega), rtol=1e-8)


@pytest.mark.programs
@pytest.mark.parametrize("kind", "ZYS")
def test_electrical_ports(tmp_path, kind):
    ohms, scale = np.array([50.0, 75.0]), {"Z": 60, "Y": 0.02, "S": 0.3}[kind]
    A, E = 1e9 * np.array([[-1, 4, 0], [-4, -1, 0], [0, 0, -1]]), np.diag([1, 2, 0])
    model = System(A, 1e9 * np.array([[1, 0], [1, 2], [1, 1]]), scale * np.eye(2, 3, 1), E=E)
    export(tmp_path / "rom.cir", model, ports=kind, reference=ohms)
    omega, measured = scattering(tmp_path, ohms, "dec 5 1e7 1e11")
    H, roots, one = model.transfer(1j * omega), np.diag(np.sqrt(ohms)), np.eye(2)
    if kind != "S":
        Y = roots @ (H if kind == "Y" else np.linalg.inv(H)) @ roots
        H = (one - Y) @ np.linalg.inv(one + Y)
    assert_allclose(measured, H, atol=1e-9)


@pytest.mark.programs
def test_the_netlist_is_portable(tmp_path):
    export(tmp_path / "rom.cir", System([[-1e9]], [1e9], [0.5], 0.1), ports="S")
    for line in (tmp_path / "rom.cir").read_text().splitlines():
        assert re.fullmatch(r"\*.*|\.subckt rom p1 ref|\.ends rom|[RCGE][\w ]+ [-+.\de]+", line)
    _, values = scattering(tmp_path, [50], f"lin 3 0 {1e9 / (2 * np.pi)}")
    assert_allclose(values[[0, -1], 0, 0], [0.6, 0.35 - 0.25j])


@pytest.mark.programs
@pytest.mark.data
@pytest.mark.parametrize(
    ("file", "hertz"), [("slicot/CDplayer.mat", (1e-2, 1e5)), ("slicot/MNA_4.mat", (1e3, 1e9))]
)
def test_reduced_benchmarks(tmp_path, data, file, hertz):
    result = tanred.reduce(tanred.load(data / file), band=tuple(2 * np.pi * np.array(hertz)))
    export(tmp_path / "rom.cir", result)
    omega, values = signal_response(tmp_path, result.model.D.shape, "dec 5 {} {}".format(*hertz))
    wanted = result.model.transfer(1j * omega)
    assert_allclose(values, wanted, atol=1e-8 * np.abs(wanted).max())


def test_values_are_near_one_whatever_the_units(tmp_path):
    export(tmp_path / "rom.cir", MODELS["odd units"])
    lines = (tmp_path / "rom.cir").read_text().splitlines()
    gains = [abs(float(line.split()[-1])) for line in lines if line[0] in "GR"]
    assert min(gains) > 0.05 and max(gains) < 2


def test_names_stay_text(tmp_path):
    model = System([[-1]], [[1, 1]], [1])
    model.input_names, model.output_names = ("a\n.include x\r\u2028.end", "Tür:z"), ("{b}\\\\",)
    export(tmp_path / "3 a\n.end.cir", model)
    lines = (tmp_path / "3 a\n.end.cir").read_text("ascii").splitlines()
    assert [line for line in lines if line[0] not in "*RCGE"] == [
        ".subckt rom_3_a_end in1_a_include_x_end in2_Tur_z out1_b ref",
        ".ends rom_3_a_end",
    ]
    assert "* Pin 2, in2_Tur_z: Tur:z" in lines and not set("{\\") & set("".join(lines))


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (System([[0.5]], [1], dt=0.01), {}, "discrete"),
        (System([[-1j]], [1]), {}, "complex"),
        (MODELS["several ports"], {"ports": "Z"}, "as many inputs"),
        (MODELS["E"], {"ports": "T"}, "choose one of"),
        (MODELS["E"], {"ports": "S", "reference": -50}, "above 0"),
        (MODELS["E"], {"reference": 50}, "no reference"),
        (MODELS["E"], {"name": "a\n.end"}, "cannot name"),
        (MODELS["E"], {"points": 3}, "no use for points"),
    ],
)
def test_a_refusal_keeps_the_old_file(tmp_path, model, options, cause):
    (path := tmp_path / "rom.cir").write_text("old")
    with pytest.raises(InputError, match=cause):
        export(path, model, **options)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.programs
def test_the_circuit_example(tmp_path):
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "circuit.py"))
    result, error = example["main"](tmp_path, Path(os.environ["TANRED_PROGRAMS"], "ngspice"))
    assert result.report.passive and result.report.converged and result.model.order < 60
    assert error < 1e-3
