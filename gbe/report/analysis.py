"""Asking a fitted model everything that a run reports."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbe.data.cohort import Cohort
from gbe.data.outcome import count_statuses
from gbe.inference import diagnostics
from gbe.inference.alternatives import alternatives
from gbe.inference.curves import Curves
from gbe.inference.defaults import curve_times, round_times, typical_profiles
from gbe.inference.sensitivity import Sensitivity, analyse
from gbe.inference.summaries import Summaries
from gbe.inference.tables import curve_table, followed, long_table, profile_labels
from gbe.models.generalized_beran import GeneralizedBeran
from gbe.report.tables import ReportTables
from gbe.support.typing import Array


def model_facts(model: GeneralizedBeran) -> dict[str, Any]:
    indicators: list[Any] = [fit.indicator for fit in model.fits_]
    names = [covariate.name for covariate in model.covariates_ if not covariate.selection_only]
    smoother, first = model.fits_[0].smoother, indicators[0]
    has_rho = hasattr(first, "rho_identified_")
    learned = has_rho and first.rho_identified_ is not None
    return {
        "rho": (float(np.mean([each.rho_ for each in indicators])) if learned else first.rho_) if has_rho else None,
        "rho_identified": all(each.rho_identified_ for each in indicators) if learned else None,
        "rho_interval": np.mean([each.rho_interval_ for each in indicators], axis=0).tolist() if learned else None,
        "covariates": names,
        "bandwidth": model.bandwidth_.tolist(),
        "in_kernel": np.isfinite(smoother.bandwidth).tolist(),
        "guided": smoother.guide is not None,
    }


@dataclass(frozen=True, kw_only=True)
class Analysis:
    cohort: Cohort
    predict: dict[str, Any]
    profiles: pd.DataFrame | None
    times: Array | None
    intervals: bool
    checks: bool
    with_alternatives: bool  # whether the model's own alternatives are overlaid, in place of other estimators

    def of(
        self,
        group: str,
        y: pd.DataFrame,
        model: GeneralizedBeran,
        others: dict[str, GeneralizedBeran],
        varied: GeneralizedBeran | None,
    ) -> ReportTables:
        """``others`` are overlaid, and ``varied`` is the model whose ρ is varied."""
        profiles = typical_profiles(model.covariates_, model.rows_) if self.profiles is None else self.profiles
        curves, truth = model.curves_at(profiles), self.cohort.truth
        end = float(curves.follow_up_end.min())
        times = self.times
        if times is None:
            times = curve_times(model.rows_.time[-1]) if truth is None else truth.times
        few = self.times is not None and len(times) <= 8
        landmarks = times if few else np.trim_zeros(round_times(0.9 * end, 5))
        ticks = round_times(float(curves.follow_up_end.max()), 8)
        fine = np.unique(np.r_[curve_times(curves.follow_up_end.max()), landmarks])

        level = self.predict["level"] if self.intervals else None
        every = np.union1d(times, fine)
        summaries = None
        if level is not None:  # first, as its draws serve the table too
            asked = self.predict["quantiles"], self.predict["horizon"], level
            summaries = Summaries(curves, landmarks, *asked, also_drawn=np.r_[every, curves.grid])
        table = curve_table(curves, every, level, bands=True)
        if truth is not None:
            table["truth"] = truth.survival(profiles, every).ravel()
        tables = ReportTables(
            group=group,
            facts=count_statuses(y) | model_facts(model),
            profiles=profiles,
            labels=profile_labels(profiles),
            curves=table[table["time"].isin(times)],
            drawn=followed(table[table["time"].isin(fine)], curves),
            landmarks=landmarks.tolist(),
            at_risk=long_table(ticks, n_at_risk=curves.at_risk(ticks)),
        )
        if summaries is not None:
            tables.summaries = summaries.table()
            tables.contrasts = summaries.differences() if len(profiles) > 1 else None
        if others:
            overlaid = []
            for name, other in others.items():
                at = curves if other is model else other.curves_at(profiles)
                overlaid.append(followed(long_table(fine, survival=at.survival(fine)), at).assign(estimator=name))
            tables.comparison = pd.concat(overlaid, ignore_index=True)
        elif self.with_alternatives and y["event"].isna().any():
            each = {"impute": curves.survival(fine), **alternatives(curves, fine)}
            overlaid = [followed(long_table(fine, survival=v), curves).assign(estimator=k) for k, v in each.items()]
            tables.comparison = pd.concat(overlaid, ignore_index=True)
        if varied is not None:
            coarse = np.union1d(
                round_times(fine[-1], 100), landmarks if self.times is None else np.r_[times, landmarks]
            )
            result = analyse(curves if varied is model else varied.curves_at(profiles), coarse, self.predict["rhos"])
            tables.sensitivity = followed(result.to_frame(), curves)
            tables.tipping = _tipping_points(result, landmarks, curves, self.predict["threshold"])
            tables.facts["sensitivity_rho"] = result.assumed
        tables.checks["rho_profile"] = diagnostics.rho_profile(model)
        if self.checks:
            tables.checks |= {
                "missingness": diagnostics.missingness(model, self.cohort.time_label),
                "calibration": diagnostics.calibration(model),
                "bandwidth": diagnostics.bandwidth_criterion(model),
            }
        return tables


def _tipping_points(result: Sensitivity, times: Array, curves: Curves, threshold: float) -> pd.DataFrame:
    records: list[tuple[Any, ...]] = []
    reached = curves.followed(times)
    for profile, k in zip(*np.nonzero(reached), strict=True):
        records.append((profile, times[k], threshold, None, result.tipping_point(times[k], profile, level=threshold)))
        if profile and reached[0, k]:
            records.append((profile, times[k], None, 0, result.tipping_point(times[k], profile, versus=0)))
    table = pd.DataFrame(records, columns=["profile", "time", "threshold", "versus", "tipping_rho"])
    return table.astype({"profile": int, "threshold": float, "versus": "Int64", "tipping_rho": float})
