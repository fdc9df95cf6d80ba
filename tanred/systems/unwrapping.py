"""The model in whatever a user hands over: a model of any kind, or any result."""

from typing import Any

from tanred.errors import InputError
from tanred.models.model import Model
from tanred.systems.first_order import System
from tanred.systems.second_order import SecondOrderSystem
from tanred.systems.term_system import TermSystem


def unwrapped(given: Any) -> Any:
    """The model that a result holds; anything else is left as it is."""
    held = getattr(given, "model", None)
    return held if isinstance(held, Model) else given


def any_model_in(given: Any, refusal: str) -> System | SecondOrderSystem | TermSystem:
    """A model, or a result's. The `refusal` of anything else has {} for the name of its type."""
    model = unwrapped(given)
    if not isinstance(model, System | SecondOrderSystem | TermSystem):
        raise InputError(refusal.format(type(given).__name__))
    return (model._ordinary() or model) if isinstance(model, TermSystem) else model


def model_in(given: Any, refusal: str) -> System | SecondOrderSystem:
    """The same for work that needs constant matrices."""
    model = any_model_in(given, refusal)
    return model._require_ordinary("this") if isinstance(model, TermSystem) else model


def first_order(model: System | SecondOrderSystem) -> System:
    return model if isinstance(model, System) else model.first_order()
