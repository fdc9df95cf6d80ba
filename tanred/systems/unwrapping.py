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
    """The given model or a result's, with constant matrices if its terms amount to those.

    Anything else raises InputError with the message `refusal`, whose {} gets the type's name.
    """
    model = unwrapped(given)
    if not isinstance(model, System | SecondOrderSystem | TermSystem):
        raise InputError(refusal.format(type(given).__name__))
    return (model._ordinary() or model) if isinstance(model, TermSystem) else model


def model_in(given: Any, refusal: str) -> System | SecondOrderSystem:
    """As `any_model_in`, for work that needs constant matrices."""
    model = any_model_in(given, refusal)
    return model._require_ordinary("this") if isinstance(model, TermSystem) else model


def first_order(model: System | SecondOrderSystem) -> System:
    return model if isinstance(model, System) else model.first_order()
