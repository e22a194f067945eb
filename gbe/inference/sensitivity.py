"""How the curves depend on the assumed ρ."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd

from gbe.data.validation.cells import listing
from gbe.errors import InputError
from gbe.indicators.impute import Impute
from gbe.inference.across_rho import across_rho, without_details
from gbe.inference.asking import Asked
from gbe.inference.assumptions import extremes
from gbe.inference.fit import Fitted, TwoStageFit
from gbe.inference.grids import Grid, along_rho, at_each_rho
from gbe.inference.grouped_curves import AnyCurves
from gbe.inference.statistics import Request
from gbe.inference.summaries import summarize
from gbe.support import checks
from gbe.support.threads import serial_blas
from gbe.support.typing import Array


class _OverRho:
    measure: ClassVar[str]  # the field that holds the curves
    bounds: ClassVar[tuple[str, str]]  # what the lower and the upper one assume

    rhos: Array
    times: Array
    lower: Array
    upper: Array
    assumed: float
    intervals: pd.DataFrame | None

    def across(self, low: float | None = None, high: float | None = None) -> pd.DataFrame:
        """:func:`gbe.across_rho` of the ``intervals``: one interval for a range of ρ, and where a contrast tips.

        Parameters
        ----------
        low, high
            The range of ρ; by default, all that was tried.

        Returns
        -------
        DataFrame
            As :func:`gbe.across_rho` gives it.

        Examples
        --------
        >>> model.sensitivity(profiles, [5], rhos=[0, 0.5], level=0.95).across()
        """
        return across_rho(self.intervals, low, high)

    def tipping_point(
        self, time: float, profile: int = 0, level: float | None = None, versus: int | None = None
    ) -> float | None:
        """The ρ nearest the assumed one at which an estimate tips. :meth:`across` follows its interval instead.

        Parameters
        ----------
        time
            One of those analysed.
        profile
            Counted from 0.
        level
            Give this for where the profile's curve crosses it.
        versus
            Or this for where its difference from that other profile changes sign.

        Returns
        -------
        float or None
            None if it does not tip at any ρ tried.

        Examples
        --------
        >>> model.sensitivity(profiles, [5]).tipping_point(5, profile=1, versus=0)
        """
        if (level is None) == (versus is None):
            raise InputError("Give either level or versus, to say which conclusion may tip.")
        matches = np.flatnonzero(np.isclose(self.times, time, rtol=1e-9, atol=0))
        if not len(matches):
            raise InputError(f"Time {time:g} was not analysed. Add it to times, or use one of: {listing(self.times)}.")
        values, last = getattr(self, self.measure)[:, :, matches[0]], len(self.lower) - 1
        other = (
            values[:, checks.whole(versus, "versus", 0, last)]
            if level is None
            else checks.between(level, "level", 0, 1)
        )
        gap = values[:, checks.whole(profile, "profile", 0, last)] - other
        rhos, gap = self.rhos[np.abs(gap) > 1e-12], gap[np.abs(gap) > 1e-12]
        k = np.flatnonzero(gap[:-1] * gap[1:] < 0)
        roots = rhos[k] + (rhos[k + 1] - rhos[k]) * gap[k] / (gap[k] - gap[k + 1])
        return float(roots[np.abs(roots - self.assumed).argmin()]) if len(roots) else None

    def to_frame(self) -> pd.DataFrame:
        """One row for each assumption, profile and time.

        Returns
        -------
        DataFrame
            ``profile``, ``assumption``, ``rho``, ``time``, and ``survival`` or ``incidence``. The bounds have no
            ``rho``.

        Examples
        --------
        >>> model.sensitivity(profiles, [5]).to_frame()
        """
        curves = np.concatenate([getattr(self, self.measure), [self.lower, self.upper]])
        case, profile, time = np.indices(curves.shape).reshape(3, -1)
        names = np.array(["rho"] * len(self.rhos) + list(self.bounds))
        return pd.DataFrame(
            {
                "profile": profile,
                "assumption": names[case],
                "rho": np.r_[self.rhos, np.nan, np.nan][case],
                "time": self.times[time],
                self.measure: curves.ravel(),
            }
        )


@dataclass(frozen=True)
class Sensitivity(_OverRho):
    """``survival`` is ρ × profiles × times. ``lower`` counts all unknown statuses as events, ``upper`` none."""

    rhos: Array
    times: Array
    survival: Array
    lower: Array
    upper: Array
    assumed: float
    intervals: pd.DataFrame | None = None  # at each ρ, of each curve and of its difference and ratio to the first

    measure = "survival"
    bounds = ("all_events", "all_censored")


@dataclass(frozen=True)
class IncidenceSensitivity(_OverRho):
    """``incidence`` is ρ × profiles × times. ``lower`` counts no unknown cause as this one, ``upper`` all."""

    rhos: Array
    times: Array
    incidence: Array
    lower: Array
    upper: Array
    assumed: float
    intervals: pd.DataFrame | None = None

    measure = "incidence"
    bounds = ("none_this_cause", "all_this_cause")


AnySensitivity = Sensitivity | IncidenceSensitivity


def analyse(
    sets: Sequence[Sequence[AnyCurves]], times: Array, rhos: Sequence[float] | None, blended: bool = False
) -> list[AnySensitivity]:
    """The curves at each ρ, and at the bounds, for each target. ``sets`` has every completed data set's, by target."""
    grid = (along_rho if blended else at_each_rho)([part.model for each in sets for part in each[0].parts], rhos)
    found = np.mean([_over_grid(each, times, grid) for each in sets], axis=0)
    results: list[AnySensitivity] = []
    for curves, survival in zip(sets[0], found.swapaxes(0, 1), strict=True):
        shown, kind = curves.target.shown(survival), IncidenceSensitivity if curves.target.as_risk else Sensitivity
        lower, upper = np.sort(shown[-2:], axis=0)
        results.append(kind(grid.points["rho"], times, shown[:-2], lower, upper, grid.assumed))
    return results


def _over_grid(each: Sequence[AnyCurves], times: Array, grid: Grid) -> Array:
    """At each point, and then at the two bounds: those × targets × profiles × times."""
    models = [part.model for part in each[0].parts]

    def survival(models: Sequence[Fitted]) -> Array:
        return np.array([curves.with_models(models).survival(times) for curves in each])

    def fillings(model: Fitted) -> Iterator[Fitted]:
        for probabilities in extremes(model.rows_):
            yield model.with_fits(partial(TwoStageFit.on_own_clock, probabilities=probabilities))

    # Some of a blend's weights are negative, so it need not fall as its curves do.
    varied, order = grid.estimates.of(models, survival).clip(0, 1), np.argsort(times)
    varied[..., order] = np.minimum.accumulate(varied[..., order], axis=-1)
    with serial_blas():
        bounding = [survival(own) for own in zip(*map(fillings, models), strict=True)]
    if isinstance(models[0].fits_[0].indicator, Impute):
        # Each of its curves fills in the unknown statuses in some way, so bounds on all such ways must hold it.
        # A guide lets one group's events raise another's curve, so the plain fillings need not.
        bounding += [*varied, survival(models)]
    return np.concatenate([varied, [np.min(bounding, axis=0), np.max(bounding, axis=0)]])


class ComparedCurves:
    """The curves at some times, and their differences and ratios to the first. They differ only in their target."""

    def __init__(self, each: Sequence[AnyCurves], times: Array) -> None:
        self.each, self.times, self.models = each, times, [part.model for part in each[0].parts]

    def table(self, models: Sequence[Fitted], level: float | None) -> pd.DataFrame:
        """A target's position is its ``cause``."""
        if level is None:
            found = []
            for curves in self.each:
                shown = curves.target.shown(curves.with_models(models).survival(self.times))
                found += [shown, shown[1:] - shown[0], shown[1:] / np.where(shown[0] > 0, shown[0], np.nan)]
            return pd.DataFrame({"estimate": np.concatenate(found).ravel()})
        request = Request(self.times, np.empty(0), None, checks.between(level, "level", 0, 1))
        summaries = summarize([curves.with_models(models) for curves in self.each], request)
        tables = dict(enumerate(each.compared_curves() for each in summaries))
        return pd.concat(tables, names=["cause", None]).reset_index(level=0).reset_index(drop=True)


def curves_over_rho(
    sets: Sequence[Sequence[AnyCurves]], times: Array, rhos: Sequence[float] | None, level: float
) -> list[pd.DataFrame]:
    """A table for each target."""
    table = without_details(Asked(partial(ComparedCurves, times=times), sets, level).along(rhos))
    return [rows.drop(columns="cause").reset_index(drop=True) for _, rows in table.groupby("cause")]
