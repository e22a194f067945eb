"""How the curves depend on the assumed ρ."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from gbe.data.cells import as_list, listing
from gbe.errors import InputError
from gbe.indicators.impute import Impute
from gbe.indicators.mnar import CopulaIndicator
from gbe.inference.curves import Curves
from gbe.inference.estimands import SurvivalAt, evaluate
from gbe.inference.grouped_curves import AnyCurves
from gbe.support import checks, progress
from gbe.support.threads import serial_blas
from gbe.support.typing import Array

DEFAULT_RHOS = np.arange(-9, 10) / 10


@dataclass(frozen=True)
class Sensitivity:
    """``survival`` is ρ × profiles × times. ``lower`` counts all unknown statuses as events, ``upper`` none."""

    rhos: Array
    times: Array
    survival: Array
    lower: Array
    upper: Array
    assumed: float

    def tipping_point(
        self, time: float, profile: int = 0, level: float | None = None, versus: int | None = None
    ) -> float | None:
        """The ρ nearest the assumed one at which a conclusion about S(``time``) changes, or None.

        Give ``level`` for where a profile's survival crosses it, or ``versus`` for where its difference
        from that other profile changes sign. Profiles are counted from 0.
        """
        if (level is None) == (versus is None):
            raise InputError("Give either level or versus, to say which conclusion may tip.")
        matches = np.flatnonzero(np.isclose(self.times, time, rtol=1e-9, atol=0))
        if not len(matches):
            raise InputError(f"Time {time:g} was not analysed. Add it to times, or use one of: {listing(self.times)}.")
        values, last = self.survival[:, :, matches[0]], self.survival.shape[1] - 1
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
        """One row for each assumption, profile and time. The bounds have no ``rho``."""
        curves = np.concatenate([self.survival, [self.lower, self.upper]])
        case, profile, time = np.indices(curves.shape).reshape(3, -1)
        names = np.array(["rho"] * len(self.rhos) + ["all_events", "all_censored"])
        return pd.DataFrame(
            {
                "profile": profile,
                "assumption": names[case],
                "rho": np.r_[self.rhos, np.nan, np.nan][case],
                "time": self.times[time],
                "survival": curves.ravel(),
            }
        )


def analyse(curves: AnyCurves, times: Array, rhos: Sequence[float] | None) -> Sensitivity:
    """Bandwidths and penalties stay as fitted, so that only the assumption changes."""
    indicators: list[Any] = [fit.indicator for part in curves.parts for fit in part.fits]
    if not isinstance(indicators[0], CopulaIndicator):
        raise InputError("A sensitivity analysis varies ρ, so it needs gbe.Impute(...) or gbe.MNAR(...). ρ = 0 is MAR.")
    fitted = [indicator.rho_ for indicator in indicators]
    assumed = float(np.mean(fitted) if np.ptp(fitted) else fitted[0])  # a mean of equal values may round
    chosen = [*DEFAULT_RHOS, assumed] if rhos is None else as_list(rhos)
    if not chosen:
        raise InputError("rhos is empty. Give at least one value, or leave it out.")
    values = np.unique([checks.between(rho, "Each ρ of a sensitivity analysis", -1, 1) for rho in chosen])
    with serial_blas():
        found = curves.join([_under_each_assumption(part, times, values.tolist()) for part in curves.parts], axis=1)
    extremes = found[-2:]
    if isinstance(indicators[0], Impute):
        # Each of its curves fills in the unknown statuses in some way, so bounds on all such ways must hold it.
        # A guide lets one group's events raise another's curve, so the two plain fillings need not.
        extremes = np.concatenate([found, [curves.survival(times)]])
    lower, upper = extremes.min(axis=0), extremes.max(axis=0)
    return Sensitivity(values, times, found[:-2], lower=lower, upper=upper, assumed=assumed)


def _under_each_assumption(curves: Curves, times: Array, rhos: list[float]) -> Array:
    """Survival at each ρ, then with every unknown status an event, then with none."""
    total = np.zeros((len(rhos) + 2, len(curves), len(times)))
    for fit in progress.track(curves.fits, "Sensitivity"):
        assert isinstance(fit.indicator, CopulaIndicator)
        at_profiles = fit.smoother.at(curves.profiles)
        filled = (np.nan_to_num(curves.rows.status, nan=fill) for fill in (1.0, 0.0))
        for k, probability in enumerate(chain(fit.indicator.probabilities_over(curves.rows, rhos), filled)):
            total[k] += evaluate(SurvivalAt(times), at_profiles.hazards(fit.smoother.refit(probability)))
    return total / len(curves.fits)
