"""The body of a ``TorchNetwork``: how it is built, and how a file names it."""

import copy
import json
from collections.abc import Iterator
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from gbe.errors import InputError
from gbe.support.unsaved import as_text


def run_body(body: nn.Module, inputs: Tensor) -> Tensor:
    """Its features, rows × features, from inputs of the type that it computes in."""
    dtype = next((each.dtype for each in body.parameters() if each.is_floating_point()), torch.float32)
    return body(inputs.to(dtype)).reshape(len(inputs), -1)


def built(body: Any, width: int) -> tuple[nn.Module, int]:
    """A new module, and how many features it gives."""
    name, make = as_text(body), _found(body) if isinstance(body, dict) else body
    try:
        module = copy.deepcopy(make(width))  # or a function that returns one module would share it between h and ℓ
        with torch.no_grad():
            return module, run_body(module.eval(), torch.zeros(2, width)).shape[1]
    except (TypeError, AttributeError, RuntimeError, ValueError) as error:
        raise InputError(
            f"The network {name} failed on a table of {width} columns ({type(error).__name__}: {error}). body(width) "
            "must give an nn.Module that takes rows × width, and returns one tensor of rows × features."
        ) from error


def described(body: Any) -> dict[str, Any]:
    """Its class and arguments, if it is a module's class with plain ones. Else only its name can be kept."""
    if isinstance(body, dict):
        return body
    kind, args, kwargs = (body.func, body.args, body.keywords) if isinstance(body, partial) else (body, (), {})
    description = {"text": as_text(body)}
    if not (isinstance(kind, type) and issubclass(kind, nn.Module)):
        return description
    try:
        return description | {"class": _full_name(kind), **json.loads(json.dumps({"args": args, "kwargs": kwargs}))}
    except TypeError:
        return description


def _full_name(kind: type) -> str:
    return f"{kind.__module__}.{kind.__qualname__}"


def _subclasses(kind: type[nn.Module]) -> Iterator[type[nn.Module]]:
    for each in kind.__subclasses__():
        yield each
        yield from _subclasses(each)


def _found(description: dict[str, Any]) -> Any:
    """Only among the modules that the program has imported itself: a file never causes an import."""
    name = description.get("class")
    matches = [kind for kind in _subclasses(nn.Module) if _full_name(kind) == name]
    if not matches:
        remedy = f"Import {name} first" if name else "A file can name only a class with plain arguments: fit it again"
        raise InputError(
            f"This needs the code of the network {description['text']}, which a file does not hold. {remedy}. "
            "Curves, intervals and sensitivity analyses need no code."
        )
    return partial(matches[-1], *description["args"], **description["kwargs"])
