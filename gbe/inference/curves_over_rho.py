"""The intervals of curves, and of their contrasts, at each ρ."""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np
import pandas as pd

from gbe.inference.assumptions import moved, plain_rho
from gbe.inference.curves import Curves
from gbe.inference.grouped_curves import AnyCurves
from gbe.inference.over_rho import over_rho
from gbe.inference.sensitivity import AnySensitivity
from gbe.inference.summaries import Summaries, request_for, summarize
from gbe.support.threads import serial_blas
from gbe.support.typing import Array


def curves_over_rho(
    each: Sequence[AnyCurves],
    results: Sequence[AnySensitivity],
    times: Array,
    level: float,
    own: Sequence[Summaries] = (),
) -> list[pd.DataFrame]:
    """For curves that differ only in their target, and their sensitivity analyses, which have these ``times``.

    Their ``own`` summaries at those times, if they are at hand, save resampling the assumed ρ.
    """
    first = each[0]
    request, followed = request_for(first, times, (), None, level), first.followed(times)

    @cache
    def limits_at(rho: float) -> list[Array]:
        if own and rho == plain_rho([fit for part in first.parts for fit in part.fits]):
            return [found.curve_limits() for found in own]

        def moved_part(part: Curves) -> Curves:
            return part.with_fits(moved(part.fits, part.rows, rho))

        with serial_blas():
            curves = first.with_parts(moved_part)
        summaries = summarize([curves.of(one.target) for one in each], request, curves_only=True)
        return [found.curve_limits() for found in summaries]

    names = _names(len(first), times, first.target.measure)

    def resampled(position: int, rho: float) -> pd.DataFrame:
        return pd.DataFrame(limits_at(rho)[position].reshape(3, -1).T, columns=["estimate", "lower", "upper"])

    found = []
    for position, result in enumerate(results):
        columns = [np.flatnonzero(result.times == time)[0] for time in times]
        curves = np.where(followed, getattr(result, result.measure)[..., columns], np.nan)
        tables = [names.assign(estimate=_compared(values).ravel()) for values in curves]
        found.append(over_rho(tables, result.rhos, result.assumed, partial(resampled, position)))
    return found


def _names(count: int, times: Array, measure: str) -> pd.DataFrame:
    profiles = np.r_[0:count, 1:count, 1:count]
    statistics = np.repeat([measure, "difference", "ratio"], [count, count - 1, count - 1])
    columns = {"profile": profiles.repeat(len(times)), "statistic": statistics.repeat(len(times))}
    return pd.DataFrame({**columns, "time": np.tile(times, len(profiles))})


def _compared(curves: Array) -> Array:
    return np.vstack([curves, curves[1:] - curves[0], curves[1:] / np.where(curves[0] > 0, curves[0], np.nan)])
