"""The Cox model that an analyst chooses, as columns."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gbe.beran.sample import Sample
from gbe.data.validation import cells, limits
from gbe.data.validation.covariates import MOST_GROUPS, Covariate
from gbe.errors import InputError
from gbe.inference.estimands import after_landmark
from gbe.support import checks
from gbe.support.typing import Array

_KNOT_SHARES = (0.05, 0.275, 0.5, 0.725, 0.95)  # of a restricted cubic spline; the usual five


@dataclass(frozen=True, kw_only=True)
class CoxChoices:
    """The arguments of ``hazard_ratios``."""

    reference: Mapping[str, Any] | None = None
    covariates: Any = None
    strata: Any = None
    per: Mapping[str, float] | None = None
    smooth: Any = None
    ties: str = "breslow"
    model: str = "cause_specific"
    censoring_by: Any = None
    alive_at: float | None = None
    within: tuple[str, str] | None = None  # a covariate, and the one in each of whose levels it has its own ratio
    period: tuple[float, float] | None = None  # only the events after its start, and up to its end, count
    curve: tuple[str, tuple[float, ...]] | None = None  # a number and its knots. Only its spline's terms are shown

    def __post_init__(self) -> None:
        checks.one_of(self.ties, "ties", ("breslow", "efron"))
        checks.one_of(self.model, "model", ("cause_specific", "fine_gray"))
        if cells.as_list(self.censoring_by) and self.model != "fine_gray":
            raise InputError('censoring_by belongs to model="fine_gray". A cause-specific ratio needs no such weights.')
        for name, example in (("reference", '{"stage": "II"}'), ("per", '{"age": 10}')):
            if not isinstance(getattr(self, name) or {}, Mapping):
                raise InputError(f"{name} gives a value by covariate, as in {example}.")
        if self.period and self.model == "fine_gray":
            raise InputError("periods belong to cause-specific ratios. Leave model as cause_specific for them.")

    def by_period(self, cuts: Any, last_time: float) -> list["CoxChoices"]:
        """One for each period that these cuts make of follow-up. With no cuts, there is only this one."""
        if not (cuts := cells.as_list(cuts)):
            return [self]
        start, are_times = (
            self.alive_at or 0.0,
            all(isinstance(cut, Real) and not isinstance(cut, bool) for cut in cuts),
        )
        if not are_times or not (np.diff(cuts) > 0).all() or not cuts[0] >= start:
            raise InputError(f"periods are rising times from {start:g} on, at which follow-up is cut, not {cuts!r}.")
        ends = [start, *(float(cut) for cut in cuts if cut > start), *[np.inf] * bool(cuts[-1] < last_time)]
        return [replace(self, period=each) for each in pairwise(ends)]

    def at_risk(self, sample: Sample) -> Array:
        """The rows that are at risk at some time that counts."""
        start, end = self.period or (0.0, np.inf)
        later = after_landmark(sample.time, start or self.alive_at)
        return later if sample.start is None else later & (sample.start < end)

    def counted(self, sample: Sample) -> Array:
        """The rows whose events count. One that left earlier is in no later risk set, so only its event must go."""
        return self.at_risk(sample) & ~after_landmark(sample.time, self.period[1] if self.period else np.inf)


class Columns:
    """A model's covariates, found by name."""

    def __init__(self, covariates: Sequence[Covariate], x: Array) -> None:
        self.all, self.x = list(covariates), x
        self.covariates = [each for each in covariates if each.in_curves]
        if not self.covariates:
            raise InputError("This compares covariates, and the model has none. Fit it with some.")

    def find(self, name: Any, setting: str) -> int:
        if any(cells.folded(name) == cells.folded(each.name) for each in self.all if not each.in_curves):
            raise InputError(f"{setting} names {name!r}, which only the models of the unknown statuses may read.")
        return cells.find_column([each.name for each in self.covariates], name, f"the model, where {setting} looks")

    def find_all(self, names: Any, setting: str) -> list[int]:
        return list(dict.fromkeys(self.find(name, setting) for name in cells.as_list(names)))

    def with_gaps(self, columns: Sequence[int]) -> list[int]:
        """These columns, followed by the indicator of each one's kept gaps."""
        names = [self.covariates[j].name for j in columns]
        marks = [j for j, each in enumerate(self.covariates) if each.gaps_of in names]
        return list(dict.fromkeys([*columns, *marks]))

    def groups(self, j: int, most: int = MOST_GROUPS) -> dict[Any, Array]:
        """The rows of each level, or of each value of a number that has few."""
        covariate, values = self.covariates[j], self.x[:, j]
        if covariate.levels:
            return {level: values == k for k, level in enumerate(covariate.levels)}
        if len(distinct := np.unique(values)) > most or covariate.fill is not None:
            kind = "a number with gaps" if covariate.fill is not None else "a measurement"
            raise InputError(f"{covariate.name!r} is {kind}, so it forms no groups. Cut it into bands (data.recode).")
        return {float(f"{covariate.decode(code):.12g}"): values == code for code in distinct}

    def strata(self, names: Any) -> Array | None:
        """Number each row's stratum, which is its combination of these covariates. None if there are none."""
        if not (chosen := self.find_all(names, "strata")):
            return None
        for j in chosen:
            values = self.covariates[j].decode(self.x[:, j])
            if self.covariates[j].fill is not None or (values.dtype == float and not _are_whole(values)):
                self.groups(j, limits.LEVELS)  # any number of whole numbers may be the labels of matched sets
        return np.unique(self.x[:, chosen], axis=0, return_inverse=True)[1].ravel()

    def bands(self, columns: Sequence[int]) -> Array | None:
        """The same for censoring, in which a measurement counts by its quartiles."""
        x = self.x[:, columns]
        for values, j in zip(x.T, columns, strict=True):
            if not self.covariates[j].levels and len(np.unique(values)) > MOST_GROUPS:
                values[:] = np.searchsorted(np.quantile(values, [0.25, 0.5, 0.75]), values)
        return np.unique(x, axis=0, return_inverse=True)[1].ravel() if len(columns) else None


def _are_whole(values: Array) -> bool:
    return bool(np.abs(values - values.round()).max() < 1e-6)


@dataclass(frozen=True)
class _Term:
    values: Array
    unit: float = 1.0  # what the ratio is per, on the scale of the values
    name: dict[str, Any] | None = None  # None for one that is only adjusted for
    sides: tuple[Array, Array] | None = None  # the rows that it compares, and those that they are compared with


@dataclass(frozen=True)
class Terms:
    """A Cox model's columns: one for each number, and each level but the reference. Those with a ratio come first."""

    names: pd.DataFrame  # of those shown: covariate, value, reference and per; perhaps by and subgroup
    x: Array  # all terms × rows, standardised
    unit: Array  # of ``x``, in that of each shown ratio
    sides: list[tuple[Array, Array]]
    strata: Array | None
    censoring: Array | None  # each row's group, in Fine and Gray's weights
    scaling: Array  # the mean and the spread of each term, by which ``x`` is standardised

    @classmethod
    def of(cls, covariates: Sequence[Covariate], sample: Sample, choices: CoxChoices) -> "Terms":
        columns = Columns(covariates, sample.x)
        terms = sorted(_terms(columns, sample, choices), key=lambda term: term.name is None)
        x = np.empty((len(terms), len(sample.time)))
        spreads = np.array([float(np.std(term.values)) if np.ptp(term.values * 1.0) else 1.0 for term in terms])
        scaling = np.array([[term.values.mean() for term in terms], spreads])
        for row, term, mean, spread in zip(x, terms, *scaling, strict=True):
            row[:] = (term.values - mean) / spread
        shown = [term for term in terms if term.name is not None]
        keys = ["covariate", "value", *["by", "subgroup"] * bool(choices.within), "reference", "per"]
        names = pd.DataFrame([term.name for term in shown], columns=keys, dtype=object)
        unit = spreads[: len(shown)] / [term.unit for term in shown]
        later = choices.at_risk(sample)
        sides = [(term.sides[0] & later, term.sides[1] & later) for term in shown if term.sides]
        censoring = columns.bands(columns.find_all(choices.censoring_by, "censoring_by"))
        return cls(names, x, unit, sides, columns.strata(choices.strata), censoring, scaling)

    def on_scale_of(self, other: "Terms") -> Array:
        """``x``, standardised as the same terms are among other rows."""
        (mean, spread), (new_mean, new_spread) = self.scaling[..., None], other.scaling[..., None]
        return (self.x * spread + mean - new_mean) / new_spread


def _terms(columns: Columns, sample: Sample, choices: CoxChoices) -> Iterator[_Term]:
    strata, smooth = columns.find_all(choices.strata, "strata"), columns.find_all(choices.smooth, "smooth")
    named = columns.find_all(choices.covariates, "covariates")
    within = columns.find_all(choices.within, "subgroups")
    if both := [j for j in (*named, *smooth, *within[:1]) if j in strata]:
        raise InputError(f"{columns.covariates[both[0]].name!r} forms the strata, so it has no ratio. Use it once.")
    every = [j for j, each in enumerate(columns.covariates) if each.gaps_of is None and j not in strata]
    curve = columns.find_all(choices.curve[0], "ratio_curve") if choices.curve else []
    chosen = columns.with_gaps([*curve, *within[:1], *(every if choices.covariates is None else named), *smooth])
    if not curve and not set(chosen) - set(smooth):
        raise InputError(
            "No covariate is left to have a ratio. Name one in covariates that is not in strata or smooth."
        )
    references, per = _by_column(columns, choices, "reference"), _by_column(columns, choices, "per")
    if unused := [j for j in per if j not in chosen or j in smooth]:
        raise InputError(f"per names {columns.covariates[unused[0]].name!r}, which has no ratio in this model.")

    later = after_landmark(sample.time, choices.alive_at)

    def terms_of(j: int) -> list[_Term]:
        if j in smooth:
            return _spline(columns.covariates[j], sample.x[:, j], sample.weight * later)
        return _plain(columns.covariates[j], sample.x[:, j], references.get(j), per.get(j, 1.0))

    if choices.curve:
        covariate, everyone = columns.covariates[curve[0]], np.ones(len(later), dtype=bool)
        for values in spline_basis(covariate.decode(sample.x[:, curve[0]]), np.array(choices.curve[1])):
            yield _Term(values, 1.0, {"covariate": covariate.name}, (everyone, everyone))
        yield from (_Term(term.values) for j in chosen if j not in curve for term in terms_of(j))
        return
    if choices.within is None:
        yield from (term for j in chosen for term in terms_of(j))
        return
    if len(within) < 2 or within[0] in smooth:
        raise InputError("Subgroups need a covariate that has a ratio, and another one whose levels they are.")
    groups = columns.groups(within[1])
    if len(groups) < 2:
        raise InputError(f"{choices.within[1]!r} has only one level, so it forms no subgroups.")
    for level, member in groups.items():
        for term in terms_of(within[0]):
            assert term.name is not None and term.sides is not None
            name = term.name | {"by": columns.covariates[within[1]].name, "subgroup": level}
            yield _Term(term.values * member, term.unit, name, (term.sides[0] & member, term.sides[1] & member))
    yield from (_Term(member) for member in list(groups.values())[1:] if within[1] not in strata)
    yield from (_Term(term.values) for j in chosen if j not in within for term in terms_of(j))


def _by_column(columns: Columns, choices: CoxChoices, setting: str) -> dict[int, Any]:
    found = {}
    for name, value in (getattr(choices, setting) or {}).items():
        covariate = columns.covariates[j := columns.find(name, setting)]
        if setting == "reference" and not covariate.levels:
            raise InputError(f"{name!r} is a number, so its ratio is per unit, and it has no reference level.")
        if setting == "per" and covariate.levels:
            raise InputError(f"{name!r} has levels, so its ratios are not per any amount. Take it out of per.")
        if setting == "per":
            found[j] = checks.between(value, f"per of {name!r}", 0, np.inf)
        else:
            found[j] = int(covariate.encode(pd.Series([value], name=name, dtype=object))[0])
    return found


def _plain(covariate: Covariate, values: Array, reference: int | None, per: float) -> list[_Term]:
    name: dict[str, Any] = {"covariate": covariate.name, "value": None, "reference": None, "per": np.nan}
    if not covariate.levels:
        low, high = values == values.min(), values == values.max()
        everyone = np.ones(len(values), dtype=bool)
        sides = (high, low) if (low | high).all() else (everyone, everyone)
        return [_Term(values, per / covariate.span, name | {"per": per}, sides)]
    base = reference or 0
    return [
        _Term(
            values == k,
            1.0,
            name | {"value": level, "reference": covariate.levels[base]},
            (values == k, values == base),
        )
        for k, level in enumerate(covariate.levels)
        if k != base
    ]


def _spline(covariate: Covariate, values: Array, weight: Array) -> list[_Term]:
    if covariate.levels:
        raise InputError(f"{covariate.name!r} has levels, so it cannot be a spline. Take it out of smooth.")
    return [_Term(each) for each in spline_basis(values, knots_of(values, weight))]


def knots_of(values: Array, weight: Array) -> Array:
    return np.unique(np.quantile(values, _KNOT_SHARES, weights=weight, method="inverted_cdf"))


def spline_basis(values: Array, knots: Array) -> Array:
    """A restricted cubic spline, as terms × values: a line, and a term for each knot but the last two."""
    slopes = [
        ((values - knot).clip(min=0) ** 3 - (values - knots[-1]).clip(min=0) ** 3) / (knots[-1] - knot)
        for knot in knots[:-1]
    ]
    return np.array([values, *(each - slopes[-1] for each in slopes[:-1])])
