"""What a user assumes of those lost to follow-up."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gbe.data.validation import cells
from gbe.data.validation.accepted import ByLevel, Code, Names
from gbe.data.validation.covariates import Covariate
from gbe.errors import InputError
from gbe.indicators.assumption import OTHER_LEVELS, Assumption
from gbe.inference.cox_terms import Columns
from gbe.support import checks
from gbe.support.typing import Array


@dataclass(frozen=True)
class AfterLoss:
    """The hazard of those lost to follow-up, after they left. Give it to ``model.assuming(after_loss=...)``.

    Parameters
    ----------
    ratio
        δ: their hazard over that of like subjects who are still followed. 1 is ordinary censoring. With ``by``, it may
        be a dict by level, such as ``{"treated": 3, "*": 1}``, in which ``"*"`` stands for the other levels.
    by
        The covariate whose levels ``ratio`` or ``jump_to`` names, such as ``"arm"``.
    causes
        The causes whose hazards δ multiplies, such as ``["cancer"]``. By default it multiplies all.
    jump_to
        A level, such as ``"control"``. All the lost then take the hazards of like subjects with that level, times δ.

    Examples
    --------
    >>> gbe.AfterLoss({"treated": 3, "*": 1}, by="arm")
    >>> gbe.AfterLoss(by="arm", jump_to="control")
    """

    ratio: ByLevel = 1
    by: str | None = None
    causes: Names = None
    jump_to: Code = None

    def __post_init__(self) -> None:
        if isinstance(self.ratio, Mapping) and (self.by is None or not self.ratio):
            raise InputError("For a ratio after loss by level, give each one's value, and name their covariate in by.")
        for each in self._values:
            checked_ratio(each)

    @classmethod
    def of(cls, given: Any) -> AfterLoss:
        """A number stands for one δ for all."""
        return given if isinstance(given, AfterLoss) else cls(given)

    @property
    def _values(self) -> list[Any]:
        return list(self.ratio.values()) if isinstance(self.ratio, Mapping) else [self.ratio]

    @property
    def is_censoring(self) -> bool:
        """Whether it says no more than that the lost are censored."""
        return self.jump_to is None and all(each == 1 for each in self._values)

    def within(self, group: Covariate, level: str) -> AfterLoss:
        """The assumption for one level's own model, in which that covariate does not vary."""
        if self.by is None or cells.folded(self.by) != cells.folded(group.name):
            return self
        if self.jump_to is not None:
            raise InputError(f"A jump needs one model of all groups. Make {group.name!r} a covariate, and not the by.")
        return AfterLoss(float(self.by_level(group, [level])[0]), causes=self.causes)

    def by_level(self, covariate: Covariate, labels: Sequence[str]) -> Array:
        return Assumption("The ratio after loss", self.ratio, self.by).by_level(covariate, labels)

    def rule(self, covariates: Sequence[Covariate], x: Array, causes: Sequence[str]) -> LossRule:
        """In a model's own codes. ``x`` is what its stage 2 reads, and ``causes`` is empty for one event."""
        multiplied = self._multiplied(causes)
        if self.by is None and self.jump_to is None:
            return LossRule(self, None, np.zeros(1), np.where(multiplied, float(self._values[0]), 1.0)[None], None)
        columns = Columns(covariates, x)
        column = self._column_of_level(columns) if self.by is None else columns.find(self.by, "The ratio after loss")
        covariate, codes, labels = columns.covariates[column], *levels_of(columns, column)
        ratios, jump_to = np.where(multiplied, self.by_level(covariate, labels)[:, None], 1.0), None
        if self.jump_to is not None:
            jump_to = float(codes[Covariate(covariate.name, labels).position_of(self.jump_to, "jump_to")])
        return LossRule(self, column, codes, ratios, jump_to)

    def _multiplied(self, causes: Sequence[str]) -> Array:
        keys, named = list(map(cells.label_key, causes or ["event"])), cells.as_list(self.causes)
        if strangers := [name for name in named if cells.label_key(name) not in (*keys, "all")]:
            have = f"Its causes are {cells.listing(map(repr, causes), 20)}" if causes else "It has one event"
            raise InputError(
                f"The assumption after loss names the cause {strangers[0]!r}, which the model lacks. {have}."
            )
        chosen = set(map(cells.label_key, named))
        return np.array([not chosen or bool(chosen & {key, "all"}) for key in keys])

    def _column_of_level(self, columns: Columns) -> int:
        key = cells.label_key(self.jump_to)
        found = [j for j, each in enumerate(columns.covariates) if key in map(cells.label_key, each.levels)]
        if len(found) != 1:
            raise InputError(f"Name the covariate of which jump_to={self.jump_to!r} is a level, in by.")
        return found[0]

    def with_ratio(self, ratio: float, among: Mapping[str, Any] | None) -> AfterLoss:
        """Another δ, for all or for some levels of one covariate. The others keep theirs."""
        if among is None:
            return replace(self, ratio=ratio)
        if not isinstance(among, Mapping) or len(among) != 1 or not cells.as_list(next(iter(among.values()))):
            raise InputError('among names one covariate and its level, as in {"arm": "treated"}.')
        ((name, levels),) = among.items()
        if self.by is not None and cells.folded(self.by) != cells.folded(name):
            raise InputError(f"The model's assumption after loss goes by {self.by!r}, so among must name that too.")
        own: Any = self.ratio if isinstance(self.ratio, Mapping) else {OTHER_LEVELS: self.ratio}
        changed: Any = dict.fromkeys(cells.as_list(levels), ratio)
        return replace(self, ratio={key: own[key] for key in own if key not in changed} | changed, by=name)


def checked_ratio(value: Any) -> float:
    return checks.between(value, "The hazard ratio after loss", 0, np.inf, ", where 1 is ordinary censoring")


def levels_of(columns: Columns, column: int) -> tuple[Array, tuple[str, ...]]:
    """The codes that a covariate takes, and their labels."""
    covariate = columns.covariates[column]
    labels = tuple(each if covariate.levels else f"{each:.12g}" for each in columns.groups(column))
    return np.arange(len(labels), dtype=float) if covariate.levels else np.unique(columns.x[:, column]), labels


@dataclass(frozen=True)
class LossRule:
    """An :class:`AfterLoss`, encoded."""

    stated: AfterLoss
    column: int | None  # of stage 2's covariates, by which it goes
    codes: Array  # of that column, sorted
    ratios: Array  # δ: those codes × causes
    jump_to: float | None

    def position(self, values: Array) -> Array:
        return np.searchsorted((self.codes[1:] + self.codes[:-1]) / 2, values)

    def of(self, x: Array) -> Array:
        """δ of each row or profile: those × causes."""
        return self.ratios[self.position(np.zeros(len(x)) if self.column is None else x[:, self.column])]

    def jumped(self, x: Array) -> Array:
        """The covariates whose hazards δ multiplies."""
        if self.jump_to is None:
            return x
        x = x.copy()
        x[:, self.column] = self.jump_to
        return x
