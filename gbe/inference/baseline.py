"""The table that describes a cohort: its subjects, their covariates, and their follow-up."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from gbe.beran.risk_sets import RiskSets
from gbe.data.validation.covariates import Covariate
from gbe.data.validation.gaps import MISSING
from gbe.inference.comparison import Comparison
from gbe.inference.estimands import quantile_time
from gbe.inference.fit import Fitted
from gbe.messages import FEWEST_ALIKE
from gbe.support.typing import Array


def baseline(model: Fitted, comparison: Comparison | None, causes: Sequence[str]) -> pd.DataFrame:
    """Describe the ``cohort``, each compared ``group``, the cases by their ``recording``, and subjects by ``loss``.

    Nobody is weighted. The ``statistic`` of a row is ``subjects``, ``level``, ``number``, ``cause``, ``unknown``,
    ``lost``, ``follow_up`` or ``time``, which is that of the cases, or else of loss.
    """
    rows = model.rows_
    splits: dict[str, Mapping[Any, Array]] = {"cohort": {None: np.ones(len(rows.time), dtype=bool)}}
    if comparison is not None and comparison.has_groups:
        members = rows.for_curves().x[:, comparison.column] == comparison.values[:, None]
        splits["group"] = dict(zip(comparison.labels, members, strict=True))
    if not rows.known.all():
        splits["recording"] = {"recorded": rows.known & ~rows.certain, "unknown": ~rows.known}
    if rows.lost.any():
        splits["loss"] = {"lost": rows.lost, "others": ~rows.lost}
    records = [
        (split, group, *record)
        for split, groups in splits.items()
        for group, member in groups.items()
        for record in _described(model, rows.subjects * member, causes, split)
    ]
    names = ["split", "group", "statistic", "covariate", "value", "n", "first_quartile", "median", "third_quartile"]
    table = pd.DataFrame([record + (np.nan,) * (len(names) - len(record)) for record in records], columns=names)
    table.loc[table["n"] < FEWEST_ALIKE, names[-3:]] = np.nan  # the quartiles of so few would be their own values
    return table


def _described(model: Fitted, subjects: Array, causes: Sequence[str], split: str) -> Iterator[tuple[Any, ...]]:
    rows, names, of_cases = model.rows_, [each.name for each in model.covariates_], split == "recording"
    yield "subjects", None, None, subjects.sum()
    for covariate, values in zip(model.covariates_, rows.x.T, strict=True):
        if covariate.gaps_of is None and (of_cases or not covariate.auxiliary):
            gaps = (
                np.zeros(len(values))
                if covariate.fill is None
                else rows.x[:, names.index(f"{covariate.name} {MISSING}")]
            )
            yield from _of_covariate(covariate, values, subjects * (1 - gaps))
            if covariate.fill is not None:
                yield "level", covariate.name, MISSING, subjects @ gaps
    if split == "loss":
        return
    if of_cases:
        yield "time", None, None, subjects.sum(), *_quartiles(rows.time, subjects)
        return
    for name, recorded in zip(causes, rows.recorded(), strict=True):
        yield "cause", None, name, subjects @ recorded
    yield "unknown", None, None, subjects @ ~rows.known
    if rows.lost.any():
        yield "lost", None, None, subjects @ rows.lost
        yield "time", None, None, subjects @ rows.lost, *_quartiles(rows.time, subjects * rows.lost)
    yield "follow_up", None, None, subjects.sum(), *_follow_up(model, subjects)


def _of_covariate(covariate: Covariate, values: Array, subjects: Array) -> Iterator[tuple[Any, ...]]:
    if covariate.levels or len(np.unique(values)) == 2:
        codes = np.arange(len(covariate.levels)) if covariate.levels else np.unique(values)
        for code, label in zip(codes, covariate.decode(codes).tolist(), strict=True):
            yield "level", covariate.name, label if covariate.levels else f"{label:.12g}", subjects @ (values == code)
    else:
        quartiles = covariate.decode(_quartiles(values, subjects))
        yield "number", covariate.name, None, subjects.sum(), *(float(f"{each:.4g}") for each in quartiles)


def _quartiles(values: Array, subjects: Array) -> Array:
    """The quartiles of some subjects' values. One that falls between two values is their middle."""
    if not subjects.any():
        return np.full(3, np.nan)
    order = np.argsort(values)
    left = 1 - np.cumsum(subjects[order]) / subjects.sum()
    return _quartiles_of_curve(values[order], left)


def _follow_up(model: Fitted, subjects: Array) -> Array:
    """Quartiles of follow-up since entry, by the reverse Kaplan–Meier method, in which a censoring is the event."""
    rows, fit = model.rows_, model.fits_[0]
    time = (rows.time if rows.start is None else rows.time - rows.start)[fit.used]
    order = np.argsort(time)
    censored = 1 - fit.probabilities.sum(axis=0).clip(max=1) if rows.cause is None else rows.cause[fit.used] == 0
    sets, subjects = RiskSets(time[order]), subjects[fit.used][order]
    followed = np.cumprod(1 - sets.ending(subjects * censored[order]) / sets.at_risk(subjects).clip(min=1e-300))
    return _quartiles_of_curve(sets.times, followed)


def _quartiles_of_curve(times: Array, survival: Array) -> Array:
    return np.array([quantile_time(times, survival, share) for share in (0.25, 0.5, 0.75)])


def balance(model: Fitted, comparison: Comparison) -> pd.DataFrame:
    """Each covariate's absolute standardised difference between the groups: the largest of any two. Nobody is weighted.

    It is √(δᵀS⁻¹δ), where δ is the difference in means and S the mean of the two covariances, of a number or of the
    indicators of a factor's levels. A number's gaps are left out.
    """
    rows, names = model.rows_, [each.name for each in model.covariates_]
    members = rows.for_curves().x[:, comparison.column] == comparison.values[:, None]
    records = []
    for covariate, values in zip(model.covariates_, rows.x.T, strict=True):
        if covariate.gaps_of is not None or covariate.auxiliary or covariate.name == comparison.covariate.name:
            continue
        gaps = 0 if covariate.fill is None else rows.x[:, names.index(f"{covariate.name} {MISSING}")]
        is_factor = bool(covariate.levels) or len(np.unique(values)) == 2
        x = 1.0 * (values == np.unique(values)[:, None]) if is_factor else values[None]
        counts = [own for member in members if (own := rows.subjects * member * (1 - gaps)).sum() > 1]
        moments = [_moments(x, own, is_factor) for own in counts]
        distances = [_distance(*pair) for pair in combinations(moments, 2)]
        records.append((covariate.name, max(distances, default=np.nan)))
    return pd.DataFrame(records, columns=["covariate", "difference"])


def _moments(x: Array, subjects: Array, is_factor: bool) -> tuple[Array, Array]:
    """A share's variance is p(1 − p), and a number's has n − 1 below it."""
    mean = x @ subjects / subjects.sum()
    centred = x - mean[:, None]
    return mean, (centred * subjects) @ centred.T / (subjects.sum() - (not is_factor))


def _distance(one: tuple[Array, Array], other: tuple[Array, Array]) -> float:
    gap, covariance = one[0] - other[0], (one[1] + other[1]) / 2
    solved = np.linalg.pinv(covariance, 1e-10, hermitian=True) @ gap
    if not np.allclose(covariance @ solved, gap, atol=1e-8):  # the groups do not overlap at all
        return np.inf
    return float(np.sqrt(max(0.0, gap @ solved)))
