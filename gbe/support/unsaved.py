"""Users' objects, such as a scheduler or a classifier. They are code, so a saved model keeps only their names."""

import re
from functools import partial
from typing import Any

from gbe.errors import InputError


def as_text(value: Any) -> Any:
    """What stands for it in a file, the same in every process. A list or a dict keeps its shape."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, dict):
        return {key: as_text(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return tuple(map(as_text, value))
    if isinstance(value, partial):
        arguments = [*map(as_text, value.args), *(f"{key}={as_text(item)}" for key, item in value.keywords.items())]
        return f"{as_text(value.func)}({', '.join(map(str, arguments))})"
    return getattr(value, "__qualname__", None) or " ".join(re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value)).split())


def refuse_text(value: Any, setting: str, example: str) -> None:
    if isinstance(value, str):
        raise InputError(
            f"{setting} is the text {value!r}, where an object is needed, such as {example}. A saved model keeps only "
            "the name of such an object: to train a loaded one again, give it the object with set_params."
        )
