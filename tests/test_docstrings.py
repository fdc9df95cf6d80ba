"""What `help` shows for a public name is complete. The examples themselves run as doctests."""

import dataclasses
import doctest
import inspect
import re

import pytest

import tanred
import tanred.interop.pymor
from tanred.reduction.interpolation import Interpolation
from tanred.reduction.result import Report, Result
from tanred.reduction.verification import Verification
from tanred.systems.simulation import Trajectory

MODULES = (tanred, tanred.interop.pymor)
# Users get these from functions, and never build them.
RESULTS = (Result, Report, Interpolation, Verification, Trajectory)


def own_methods(kind):
    """The public methods of a class, without those that it inherits from another library."""
    return {
        f"{kind.__name__}.{name}": method
        for name, method in inspect.getmembers(kind, inspect.isfunction)
        if not name.startswith("_") and method.__module__.startswith("tanred.")
    }


EXPORTED = {name: getattr(module, name) for module in MODULES for name in module.__all__}
PUBLIC = EXPORTED | {"Result.lift": Result.lift}
for kind in filter(inspect.isclass, EXPORTED.values()):
    PUBLIC |= own_methods(kind)


def sections(thing):
    """The text under each heading of a docstring in the NumPy convention."""
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(thing) or "", flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries(thing, heading):
    """The names that a section describes, as in `a, b : type` above an indented text."""
    heads = re.findall(r"^(\S.*)\n +\S", sections(thing).get(heading, ""), flags=re.MULTILINE)
    return {name.strip(" *") for head in heads for name in head.split(" : ")[0].split(",")}


def has_example(thing):
    return bool(doctest.DocTestParser().get_examples(sections(thing).get("Examples", "")))


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example_and_describes_its_signature(name):
    thing = PUBLIC[name]
    assert has_example(thing)
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return
    signature = inspect.signature(thing.__init__ if inspect.isclass(thing) else thing)
    parameters, described = set(signature.parameters) - {"self"}, entries(thing, "Parameters")
    keywords = {p.name for p in signature.parameters.values() if p.kind is p.VAR_KEYWORD}
    assert parameters <= described
    # The entries may spell out what **options takes; otherwise a spare one is stale.
    assert keywords or described <= parameters
    if inspect.isfunction(thing) and signature.return_annotation is not None:
        assert entries(thing, "Returns")


@pytest.mark.parametrize("kind", RESULTS)
def test_a_result_describes_its_fields(kind):
    fields = {field.name for field in dataclasses.fields(kind) if not field.name.startswith("_")}
    assert fields <= entries(kind, "Attributes")


@pytest.mark.parametrize("module", MODULES)
def test_a_public_module_has_an_example(module):
    assert has_example(module)
