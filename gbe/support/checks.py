"""Checks of single settings, shared by the library and the command."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from gbe.errors import InputError


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def between(value: Any, name: str, low: float, high: float, alternative: str = "") -> float:
    if not (_is_number(value) and low < value < high):
        raise InputError(f"{name} must be a number strictly between {low:g} and {high:g}{alternative}, not {value!r}.")
    return float(value)


def whole(value: Any, name: str, low: int, high: float = float("inf")) -> int:
    if not (_is_number(value) and low <= value <= high and (isinstance(value, Integral) or value % 1 == 0)):
        span = f"of at least {low}" if high == float("inf") else f"from {low} to {high:,}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def one_of(value: Any, name: str, choices: Collection[Any]) -> None:
    value = value.item() if type(value).__module__ == "numpy" and not value.ndim else value
    if not any(type(value) is type(choice) and value == choice for choice in choices):
        raise InputError(f"{name} must be one of {', '.join(map(str, choices))}, not {value!r}.")
