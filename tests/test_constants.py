"""docs/constants.md lists every constant of the statistical packages once, with its present value."""

import ast
import re
from dataclasses import astuple, is_dataclass
from importlib import import_module
from pathlib import Path

import numpy as np

from gbe.splines.penalty import Penalty

ROOT = Path(__file__).parents[1]
PACKAGES = ("splines", "beran", "indicators", "inference")


def constants():
    found = {}
    for path in sorted(path for package in PACKAGES for path in (ROOT / "gbe" / package).glob("*.py")):
        for statement in ast.parse(path.read_text(encoding="utf-8")).body:
            for node in ast.walk(statement) if isinstance(statement, ast.Assign | ast.AnnAssign) else ():
                if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store) and node.id.isupper():
                    module = import_module(f"gbe.{path.parent.name}.{path.stem}")
                    found[f"{path.stem}.{node.id}"] = getattr(module, node.id)
    return found


def shown(value):
    if isinstance(value, Penalty):
        return shown(value.variance)
    if is_dataclass(value):
        return shown(astuple(value))
    if isinstance(value, dict):
        return "; ".join(f"{getattr(key, 'name', key)}: {shown(each)}" for key, each in value.items())
    if isinstance(value, tuple | np.ndarray):
        parts = list(map(shown, value))
        return ", ".join(parts if len(parts) <= 12 else [*parts[:5], "…", parts[-1]])
    if value is None or hasattr(value, "name"):
        return getattr(value, "name", "all")
    return f"{value:,}" if isinstance(value, int) else f"{value:.4g}"


def is_numeric(value):
    """Names, labels and valid ranges are no choice of method."""
    if isinstance(value, tuple):
        return any(map(is_numeric, value))
    return isinstance(value, int | float | np.ndarray | Penalty)


def test_the_page_has_every_constant_once_with_its_value():
    page, actual = (ROOT / "docs/constants.md").read_text(encoding="utf-8"), constants()
    rows = re.findall(r"(?m)^\| `(\w+\.[A-Z_0-9]+)` \| (.+?) \|", page)
    assert sorted(rows) == sorted((name, shown(actual[name])) for name in dict(rows))
    assert [name for name, value in actual.items() if is_numeric(value) and name not in dict(rows)] == []
