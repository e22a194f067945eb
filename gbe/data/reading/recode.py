"""``data.recode``: levels merged, numbers and dates cut, and logarithms. A rule is data, and is never evaluated."""

import datetime
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbe.data.validation import cells, labels
from gbe.data.validation.accounting import has_value
from gbe.data.validation.declared import Declared
from gbe.data.validation.levels import as_levels, finite_numbers
from gbe.errors import InputError
from gbe.support.typing import Array

_REST = "rest"
_BASES = {"2": 2.0, "10": 10.0, "e": np.e}
ReadDates = Callable[[pd.Series], Array]  # as the study reads its others
_FORMS = (
    'data.recode gives each column its new levels, as in {stage: {early: ["I", "II"], late: rest}}, '
    "or its cuts, as in {age: {cuts: [50, 65]}}, or a logarithm's base, as in {marker: {log: 2}}."
)


@dataclass(frozen=True)
class Merge:
    """New levels, in their order, each with the values that it takes. Any others keep their own name."""

    source: str
    levels: Mapping[str, list[Any]]

    def applied(self, values: pd.Series, read_dates: ReadDates) -> pd.Series:
        named = np.full(len(values), None, dtype=object)
        for level, wanted in self.levels.items():
            if wanted != [_REST]:
                rows = has_value(values, wanted, categorical=False, setting="data.recode")
                if (twice := rows & pd.notna(named)).any():
                    raise InputError(
                        f"data.recode puts {cells.rows_of(values, twice)} of {self.source!r} in both "
                        f"{named[twice][0]!r} and {level!r}. Keep each value in one."
                    )
                named[rows] = level
        others = Declared.of(values).labelled(values, [])[left := pd.isna(named)]
        takers = [level for level, wanted in self.levels.items() if wanted == [_REST]]
        if takers:
            named[np.flatnonzero(left)[cells.distinct(others)[0] >= 0]] = takers[0]
            order = list(self.levels)
        else:
            kept = as_levels(others)
            named[left], order = kept.astype(object), list(dict.fromkeys([*self.levels, *kept.cat.categories]))
        return pd.Series(pd.Categorical(named, order, ordered=True), values.index)


@dataclass(frozen=True)
class Bands:
    """Each band holds its lower cut, and not its upper one."""

    source: str
    cuts: Array  # numbers or dates
    names: list[str]

    def applied(self, values: pd.Series, read_dates: ReadDates) -> pd.Series:
        numbers = read_dates(values) if self.cuts.dtype.kind == "M" else finite_numbers(values)
        codes = np.where(np.isnan(numbers), -1, np.searchsorted(self.cuts, numbers, side="right"))
        return pd.Series(pd.Categorical.from_codes(codes, self.names, ordered=True), values.index)


@dataclass(frozen=True)
class Logarithm:
    source: str
    base: str

    def applied(self, values: pd.Series, read_dates: ReadDates) -> pd.Series:
        numbers = finite_numbers(values)
        if (numbers <= 0).any():
            raise InputError(
                f"{cells.title(values)} is not above 0 in {cells.rows_of(values, numbers <= 0)}, so it has no "
                "logarithm. List a code for a gap in data.missing_values, or cut the column into bands."
            )
        return pd.Series(np.log(numbers) / np.log(_BASES[self.base]), values.index)


Rule = Merge | Bands | Logarithm


def rules(recode: Any) -> dict[str, Rule]:
    """By the column that each one gives."""
    if recode is not None and not isinstance(recode, Mapping):
        raise InputError(_FORMS)
    return {str(name): _rule(str(name), rule) for name, rule in (recode or {}).items()}


def _rule(name: str, rule: Any) -> Rule:
    rule = {"cuts": rule} if isinstance(rule, list) else rule
    if not isinstance(rule, Mapping) or not rule:
        raise InputError(_FORMS)
    if "cuts" in rule:
        return _bands(name, rule)
    if "log" in rule and set(rule) <= {"log", "from"} and not isinstance(rule["log"], list):  # else it is a level
        if str(rule["log"]) not in _BASES:
            raise InputError(f"The logarithm of {name!r} needs its base: log is 2, 10 or e, not {rule['log']!r}.")
        return Logarithm(str(rule.get("from", name)), str(rule["log"]))
    levels = {labels.spelling(level): cells.as_list(wanted) for level, wanted in rule.items()}
    if not all(levels.values()) or any(map(pd.api.types.is_list_like, itertools.chain(*levels.values()))):
        raise InputError(_FORMS)
    if any(isinstance(level, bool) for level in rule):
        raise InputError(f"A new level of {name!r} in data.recode is true or false. Put quotes around yes and no.")
    if list(levels.values()).count([_REST]) > 1:
        raise InputError(f'In data.recode, only one level of {name!r} can take the "rest".')
    return Merge(name, levels)


def _bands(name: str, rule: Mapping[str, Any]) -> Bands:
    if unknown := set(rule) - {"cuts", "labels", "from"}:
        raise InputError(f"The bands of {name!r} take cuts, labels and from, but not {cells.listing(unknown)}.")
    if (cuts := _cuts(cells.as_list(rule["cuts"]))) is None or not len(cuts) or (cuts[1:] <= cuts[:-1]).any():
        raise InputError(
            f"The cuts of {name!r} must be rising numbers, or dates as 2010-01-31, not {rule['cuts']!r}. {_FORMS}"
        )
    shown = [str(cut) if cuts.dtype.kind == "M" else f"{cut:.12g}" for cut in cuts]
    names = [f"<{shown[0]}", *(f"{low} to <{high}" for low, high in itertools.pairwise(shown)), f"≥{shown[-1]}"]
    given = list(map(labels.spelling, cells.as_list(rule.get("labels")))) or names
    if len(set(given)) != len(names) or len(given) != len(names):
        raise InputError(f"The {len(cuts)} cuts of {name!r} make {len(names)} bands. Give as many different labels.")
    return Bands(str(rule.get("from", name)), cuts, given)


def _cuts(given: list[Any]) -> Array | None:
    if all(type(cut) in (int, float) and np.isfinite(cut) for cut in given):
        return np.array(given, dtype=float)
    if any(type(cut) in (int, float) for cut in given):
        return None
    try:
        return np.array([datetime.date.fromisoformat(str(cut)) for cut in given], dtype="datetime64[D]")
    except ValueError:
        return None
