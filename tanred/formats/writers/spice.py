"""A SPICE subcircuit of R, C, L and linear sources."""

from collections.abc import Iterable, Iterator

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.formats.writers.safe_text import comment, identifier, port_names
from tanred.formats.writers.spice_states import circuit_states
from tanred.formats.writers.terminals import Ports
from tanred.systems.first_order import System

MAX_ELEMENTS = 10**6
# Simulators need a DC path from every node. This one is negligible beside couplings of 1 S.
LEAK_OHM = 1e12

_MEANINGS = {
    "signal": "Inputs and outputs are voltages against ref. The inputs draw no current.",
    "Z": "Impedance model: each port lies between its pin and ref.",
    "Y": "Admittance model: each port lies between its pin and ref.",
    "S": "Scattering model: each port lies between its pin and ref.",
}


def netlist(model: System, ports: Ports, name: str) -> Iterator[str]:
    if model.dt:
        raise InputError(
            f"SPICE cannot hold a discrete model (dt = {model.dt:g}); export it as Matrix Market"
        )
    if not model._is_real():
        raise InputError("SPICE cannot hold a complex model; export it as Matrix Market")
    separated = model._separated()
    rates, A, B, C = circuit_states(separated)
    if (count := sum(map(np.count_nonzero, (A, B, C, *separated.polynomial)))) > MAX_ELEMENTS:
        raise InputError(
            f"the netlist would have {count:,} elements, above the limit of {MAX_ELEMENTS:,}; "
            "reduce the model further"
        )
    input_names, output_names = port_names(model)
    signal = ports.kind == "signal"
    inputs = _pins("in" if signal else "p", input_names)
    outputs = _pins("out", output_names) if signal else inputs
    pins = dict(zip(inputs, input_names, strict=True))
    pins |= zip(outputs, output_names, strict=True) if signal else ()
    yield f"* {name}: a linear model with {len(A)} states, written by tanred"
    yield f"* {_MEANINGS[ports.kind]}"
    for index, (pin, label) in enumerate(pins.items()):
        ohm = f", reference {ports.references[index]:g} ohm" if ports.kind == "S" else ""
        yield f"* Pin {index + 1}, {pin}{ohm}: {comment(label)}"
    nodes = [*pins, "ref"]
    for start in range(0, len(nodes), 6):
        yield " ".join(["+" if start else f".subckt {name}", *nodes[start : start + 6]])

    states = [f"x{index + 1}" for index in range(len(A))]
    drives = inputs if ports.kind in ("signal", "Y") else [f"u{k + 1}" for k in range(len(inputs))]
    yield from _states(states, drives, rates, A, B)
    unit = float(np.exp(np.log(rates).mean())) if len(rates) else _corner(separated.polynomial)
    sources, gains = states + drives, [C, separated.polynomial[0]]
    for power, coefficient in enumerate(separated.polynomial[1:], 1):
        slopes = [f"d{power}_{index + 1}" for index in range(len(drives))]
        for slope, source in zip(slopes, sources[-len(drives) :], strict=True):
            yield from _feed(slope, [source], [1.0])
            yield _element(f"L{slope} {slope} ref", 1 / unit)
        sources, gains = sources + slopes, [*gains, coefficient * unit**power]
    for index, row in enumerate(np.hstack(gains)):
        total, scale = f"y{index + 1}", np.abs(row).max() or 1.0
        yield from _feed(total, sources, row / scale)
        yield _element(f"R{total} {total} ref", 1.0)
        yield from _terminal(ports, index, outputs[index], scale)
    yield f".ends {name}"


def _pins(prefix: str, names: list[str]) -> list[str]:
    return [
        f"{prefix}{number}" + ("" if name == str(number) else f"_{identifier(name)}".rstrip("_"))
        for number, name in enumerate(names, 1)
    ]


def _states(
    states: list[str], drives: list[str], rates: Array, A: Array, B: Array
) -> Iterator[str]:
    for index, (state, row) in enumerate(zip(states, np.hstack([A, B]), strict=True)):
        yield _element(f"C{state} {state} ref", 1 / rates[index])
        ohm = LEAK_OHM
        if row[index] < -1 / LEAK_OHM:
            ohm, row[index] = -1 / row[index], 0
        yield _element(f"R{state} {state} ref", ohm)
        yield from _feed(state, states + drives, row)


def _corner(polynomial: list[Array]) -> float:
    """The frequency at which the highest power catches up with the constant."""
    ratio = np.abs(polynomial[0]).max() / (np.abs(polynomial[-1]).max() or 1.0)
    return float(ratio ** (1 / max(1, len(polynomial) - 1))) or 1.0


def _terminal(ports: Ports, index: int, pin: str, scale: float) -> Iterator[str]:
    """Tie a pin to its output, `scale` times the node y, and to its input, the node u."""
    u, y, inner = (f"{letter}{index + 1}" for letter in "uyw")
    if ports.kind == "signal":
        yield _element(f"E{y} {pin} ref {y} ref", scale)
    elif ports.kind == "Y":
        yield _element(f"G{y} {pin} ref {y} ref", scale)
    elif ports.kind == "Z":
        yield f"V{u} {pin} {inner} 0"
        yield _element(f"E{y} {inner} ref {y} ref", scale)
        yield f"F{u} ref {u} V{u} 1"
        yield _element(f"R{u} {u} ref", 1.0)
    else:
        # With the waves u and y: v = R i + 2 √R y, and u = v / √R − y.
        ohm = ports.references[index]
        yield _element(f"R{inner} {pin} {inner}", ohm)
        yield _element(f"E{y} {inner} ref {y} ref", 2 * np.sqrt(ohm) * scale)
        yield from _feed(u, [pin, y], [1 / np.sqrt(ohm), -scale])
        yield _element(f"R{u} {u} ref", 1.0)


def _feed(node: str, sources: list[str], gains: Iterable[float]) -> Iterator[str]:
    """Currents into a node, in proportion to the voltages of others."""
    for source, gain in zip(sources, gains, strict=True):
        if gain:
            yield _element(f"G{node}_{source} ref {node} {source} ref", gain)


def _element(head: str, value: float) -> str:
    return f"{head} {value:.16g}"
