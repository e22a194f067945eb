"""What a user assumes of the unknown statuses: on which scale, and for whom."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gbe.data.validation import cells
from gbe.data.validation.covariates import MOST_GROUPS, Covariate
from gbe.data.validation.rows import Rows
from gbe.errors import InputError
from gbe.indicators.varying_rho import VaryingRho, check_traced, variables_of
from gbe.support import checks
from gbe.support.typing import Array

LEARN = "learn"
OTHER_LEVELS = "*"
_SPANS = {"rho": (-1.0, 1.0), "unknown_share": (0.0, 1.0), "odds_ratio": (0.0, np.inf)}


@dataclass(frozen=True)
class GroupValues:
    """A number for each value of one covariate."""

    covariate: str
    column: int  # of the rows' ``x``
    labels: tuple[str, ...]
    codes: Array  # the encoded values, sorted
    values: Array

    def position(self, rows: Rows) -> Array:
        return np.searchsorted((self.codes[1:] + self.codes[:-1]) / 2, rows.x[:, self.column])

    def by_label(self) -> dict[str, float]:
        return dict(zip(self.labels, self.values.tolist(), strict=True))


Dependence = float | GroupValues | VaryingRho  # ρ: for all, by group, or as it was learned to vary


def of_each_row(rho: Dependence, rows: Rows) -> Array:
    """The ρ of each row, or one number if all rows share it."""
    if isinstance(rho, VaryingRho):
        return rho.of(rows)
    return rho.values[rho.position(rows)] if isinstance(rho, GroupValues) else np.array(rho, dtype=float)


def key_of(rho: Dependence | None) -> Hashable:
    if isinstance(rho, VaryingRho):
        return "shifted", rho.shift
    return (rho.column, *rho.values) if isinstance(rho, GroupValues) else rho


def groups_of(name: Any, covariates: Sequence[Covariate], rows: Rows) -> GroupValues:
    """The groups that a covariate forms, each with a value of 0 for the caller to replace."""
    column = cells.find_column([each.name for each in covariates], name, "the covariates, where rho_by looks for it")
    covariate, codes = covariates[column], np.unique(rows.x[:, column])
    if not covariate.levels and len(codes) > MOST_GROUPS:
        raise InputError(f"{covariate.name!r} is a measurement, so it forms no groups for ρ. Cut it into levels.")
    labels = [value if covariate.levels else f"{value:.12g}" for value in covariate.decode(codes).tolist()]
    return GroupValues(covariate.name, column, tuple(labels), codes, np.zeros(len(codes)))


@dataclass(frozen=True)
class Assumption:
    scale: str  # rho, unknown_share or odds_ratio
    value: Any  # a number, "learn", or a number for each level of ``by``
    by: Any = None

    @classmethod
    def checked(cls, rho: Any, unknown_share: Any = None, odds_ratio: Any = None, rho_by: Any = None) -> "Assumption":
        """A ``rho`` of 0 or None gives way to the other two."""
        given = {"unknown_share": unknown_share, "odds_ratio": odds_ratio}
        given = {scale: value for scale, value in given.items() if value is not None}
        if not given or rho not in (0, None):
            given["rho"] = rho
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} are ways to say one thing. Give only one.")
        ((scale, value),) = given.items()
        if isinstance(value, Mapping):
            if rho_by is None or not value:
                raise InputError(f"For {scale} by level, give each one's value, and name their covariate in rho_by.")
            value = {key: checks.between(each, f"{scale} of {key!r}", *_SPANS[scale]) for key, each in value.items()}
        elif scale != "rho" or value != LEARN:
            value = checks.between(value, scale, *_SPANS[scale], ', or "learn"' * (scale == "rho"))
        names = cells.as_list(rho_by)
        if value == LEARN:
            return cls(scale, value, rho_by if names else None)
        if len(names) > 1:
            raise InputError('An assumed ρ goes by one covariate. Name one in rho_by, or set rho="learn".')
        return cls(scale, value, next(iter(names), None))

    @property
    def varies(self) -> bool:
        """Whether ρ is to be learned as a function."""
        return self.value == LEARN and self.by is not None

    @property
    def is_plain(self) -> bool:
        """Whether the networks can be trained under it, with nothing left to solve."""
        return self.scale == "rho" and (self.by is None or self.varies)

    @property
    def rho_to_train(self) -> float | None:
        """The ρ under which the networks are trained, or None if it is to be learned."""
        if self.scale != "rho":
            return 0.0
        if isinstance(self.value, Mapping):
            return float(np.mean(list(self.value.values())))
        return None if self.value == LEARN else self.value

    def as_parameters(self) -> dict[str, Any]:
        return {"rho": 0.0, "unknown_share": None, "odds_ratio": None, self.scale: self.value, "rho_by": self.by}

    def within(self, group: Covariate, level: str) -> "Assumption":
        """The assumption for one level's own model, in which that covariate does not vary."""
        if self.varies:
            others = [name for name in cells.as_list(self.by) if cells.folded(name) != cells.folded(group.name)]
            return Assumption(self.scale, LEARN, others or None)
        if self.by is None or cells.folded(self.by) != cells.folded(group.name):
            return self
        return Assumption(self.scale, float(self.by_level(group, [level])[0]))

    def check_levels(self, covariates: Sequence[Covariate], rows: Rows) -> None:
        if self.varies:
            check_traced(rows)
            variables_of(self.by, covariates, rows)
        elif self.by is not None:
            groups = groups_of(self.by, covariates, rows)
            self.by_level(covariates[groups.column], groups.labels)

    def by_level(self, covariate: Covariate, labels: Sequence[str]) -> Array:
        """The value stated for each of a covariate's ``labels``."""
        if not isinstance(self.value, Mapping):
            return np.full(len(labels), self.value)
        levels, found = Covariate(covariate.name, covariate.levels or tuple(labels)), {}
        for key, value in self.value.items():
            if key != OTHER_LEVELS:
                found[levels.levels[levels.position_of(key, self.scale)]] = value
        if OTHER_LEVELS not in self.value and (absent := [label for label in labels if label not in found]):
            raise InputError(
                f"{self.scale} has no value for {covariate.name} = {cells.listing(absent)}. Give one for each level, "
                f"or one under {OTHER_LEVELS!r} for the others."
            )
        return np.array([found.get(label, self.value.get(OTHER_LEVELS)) for label in labels])
