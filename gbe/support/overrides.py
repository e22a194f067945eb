"""Overrides as text, such as ``data.rho=0.5``, and the names made of them."""

import itertools
import re


def override_key(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def shortened(override: str) -> str:
    """A number that a sweeper drew is shown to three digits."""
    key, mark, value = override.partition("=")
    return f"{key}={float(value):.3g}" if re.fullmatch(r"-?\d+\.\d{10,}(e-?\d+)?", value) else f"{key}{mark}{value}"


def expand(axes: list[list[str]]) -> list[tuple[str, ...]]:
    """Each job's overrides, from each key's."""
    return list(itertools.product(*axes))


def slug(name: str) -> str:
    """Safe as the name of a folder."""
    return re.sub(r"[^A-Za-z0-9._]+", "-", name)[:100].strip("-.")


def as_literal(text: str) -> str:
    """As a config must spell it, so that it is never taken for an interpolation."""
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
