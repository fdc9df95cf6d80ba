"""modelDescription.xml: the unit's variables, and what depends on what."""

from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from tanred.formats.writers.fmu.equations import Equations
from tanred.formats.writers.safe_text import one_line
from tanred.models.model import Model

LONGEST_NAME = 255
_ABILITIES = ("canGetAndSetFMUstate", "canSerializeFMUstate", "providesDirectionalDerivative")
_STEPPING = ("canHandleVariableCommunicationStepSize", "canInterpolateInputs")


@dataclass(frozen=True)
class Names:
    inputs: list[str]
    outputs: list[str]
    states: list[str]
    slopes: list[str]
    notes: list[str]


def variable_names(model: Model, equations: Equations) -> Names:
    """Make the names distinct, as FMI needs. Parameters have the first choice, then ports."""
    inputs = _port_names(model.input_names, equations.inputs, "u")
    outputs = _port_names(model.output_names, equations.outputs, "y")
    shared = set(inputs) & set(outputs)
    taken, reserved = set(equations.parameters), {*inputs, *outputs}

    def unique(wanted: str, *, is_own: bool = False) -> str:
        name, number = wanted, 1
        while name in taken or (name in reserved and not (is_own and name == wanted)):
            name = f"{wanted}_{(number := number + 1)}"
        taken.add(name)
        return name

    ins, outs = (
        [unique(name + end) if name in shared else unique(name, is_own=True) for name in names]
        for names, end in ((inputs, "_in"), (outputs, "_out"))
    )
    states = [unique(f"x{number + 1}") for number in range(equations.states)]
    changed = [new for old, new in zip(inputs + outputs, ins + outs, strict=True) if old != new]
    listed = ", ".join(changed[:6]) + ", ..." * (len(changed) > 6)
    notes = [f"An FMU needs distinct names, so some ports were renamed: {listed}."] * bool(changed)
    return Names(ins, outs, states, [unique(f"der({name})") for name in states], notes)


def _port_names(given: Any, count: int, letter: str) -> list[str]:
    names = given if len(given) == count else [""] * count
    return [one_line(name, LONGEST_NAME) or f"{letter}{k + 1}" for k, name in enumerate(names)]


def description(
    equations: Equations, names: Names, identifier: str, guid: str, about: str
) -> bytes:
    root = Element("fmiModelDescription", fmiVersion="2.0", modelName=identifier, guid=guid)
    root.attrib |= {"description": one_line(about, 2000), "generationTool": "tanred"}
    root.attrib |= {"variableNamingConvention": "flat", "numberOfEventIndicators": "0"}
    for interface, more in (("ModelExchange", ()), ("CoSimulation", _STEPPING)):
        flags = dict.fromkeys(_ABILITIES + more, "true")
        SubElement(root, interface, {"modelIdentifier": identifier, **flags})
    SubElement(SubElement(root, "LogCategories"), "Category", name="logStatusError")
    _add_variables(SubElement(root, "ModelVariables"), equations, names)
    _add_structure(SubElement(root, "ModelStructure"), equations)
    indent(root)
    text: bytes = tostring(root, encoding="UTF-8", xml_declaration=True)
    return text


def _add_variables(parent: Element, equations: Equations, names: Names) -> None:
    """In the order of the value references in unit.c."""

    def add(name: str, kind: dict[str, str], **numbers: float) -> None:
        variable = SubElement(parent, "ScalarVariable", name=name, valueReference=str(len(parent)))
        variable.attrib |= kind
        SubElement(variable, "Real", {key: repr(value) for key, value in numbers.items()})

    for name in names.states:
        add(name, {"causality": "local", "initial": "exact"}, start=0)
    for name in names.inputs:
        add(name, {"causality": "input"}, start=0)
    for index, name in enumerate(names.slopes, 1):
        add(name, {"causality": "local"}, derivative=index)
    for name in names.outputs:
        add(name, {"causality": "output"})
    for name, start in equations.defaults.items():
        low, high = equations.parameters[name]
        add(
            name, {"causality": "parameter", "variability": "fixed"}, start=start, min=low, max=high
        )


def _add_structure(parent: Element, equations: Equations) -> None:
    """Variables count from 1 here. One that lists no dependencies may depend on all."""
    n, first_slope = equations.states, equations.states + equations.inputs + 1
    first_output = first_slope + n
    outputs = SubElement(parent, "Outputs")
    initial = [Element("Unknown", index=str(first_slope + k)) for k in range(n)]
    if n:
        SubElement(parent, "Derivatives").extend(initial)
    first_parameter = first_output + equations.outputs
    parameters = range(first_parameter, first_parameter + len(equations.parameters))
    for index, row in enumerate(equations.feedthrough(), first_output):
        known = [*range(1, n + 1), *(n + 1 + np.flatnonzero(row))]
        outputs.append(_unknown(index, known))
        initial.append(_unknown(index, [*known, *parameters]))
    SubElement(parent, "InitialUnknowns").extend(initial)


def _unknown(index: int, dependencies: list[int]) -> Element:
    return Element("Unknown", index=str(index), dependencies=" ".join(map(str, dependencies)))
