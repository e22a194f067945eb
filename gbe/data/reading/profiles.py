"""The profiles and times that a command is asked about."""

import itertools
import math
from typing import Any

import numpy as np
import pandas as pd

from gbe.data.cohort import Cohort
from gbe.data.reading.formats import read_table
from gbe.data.validation import cells, covariates, limits
from gbe.data.validation.times import check_times, in_unit
from gbe.errors import InputError
from gbe.support import checks
from gbe.support.typing import Array


def requested_profiles(at: Any, cohort: Cohort) -> pd.DataFrame | None:
    """``predict.at``: a list of profiles, a grid of values for each covariate, or a file of profiles."""
    names = cohort.curve_covariates
    if at is None:
        return None if cohort.truth is None else cohort.truth.profiles
    if isinstance(at, str):
        return covariates.by_name(read_table(at, names, **_options(cohort, names)), names).reset_index(drop=True)
    if isinstance(at, dict):
        count = math.prod(len(cells.as_list(values)) for values in at.values())
        limits.check(count, limits.INTERVAL_POINTS, "profiles in the grid of predict.at", "List those that you need.")
        at = [dict(zip(at, values, strict=True)) for values in itertools.product(*map(cells.as_list, at.values()))]
    rows = [row if isinstance(row, dict) else cells.as_list(row) for row in cells.as_list(at)]
    if len(names) > 1 and len(rows) == len(names) and not any(map(pd.api.types.is_list_like, cells.as_list(at))):
        rows = [at]
    if not rows or any(isinstance(row, list) and len(row) != len(names) for row in rows):
        raise InputError(f"Each profile of predict.at needs a value for each of: {cells.listing(names)}.")
    table = pd.DataFrame([row if isinstance(row, dict) else dict(zip(names, row, strict=True)) for row in rows])
    for name in table.columns:  # a misspelt extra name must not pass unnoticed
        cells.find_column(cohort.X.columns, name, "the covariates, where predict.at looks for it")
    return covariates.by_name(table, names, "predict.at")


def _described(cohort: Cohort, names: list[str]) -> tuple[covariates.Covariate, ...]:
    return covariates.describe(cohort.X[names], (), scale=False)


def _options(cohort: Cohort, names: list[str]) -> dict[str, Any]:
    return covariates.read_options(_described(cohort, names))


def check_requests(profiles: pd.DataFrame | None, compared: str | None, values: list[Any], cohort: Cohort) -> None:
    """Refuse, before any fit, a value that a covariate cannot have."""
    if cohort.truth is not None:
        return
    if profiles is not None:
        covariates.encode(profiles, _described(cohort, list(profiles.columns)))
    if compared is not None and values:
        _described(cohort, [compared])[0].encode(pd.Series(values, name=compared, dtype=object))


def requested_references(reference: Any, compared: str | None, cohort: Cohort) -> dict[str, Any]:
    """``predict.reference``, by covariate. A lone value is that of the ``compared`` one."""
    if not isinstance(reference, dict):
        reference = (
            {} if reference is None or compared is None else {compared: next(iter(cells.as_list(reference)), None)}
        )
    names, found = cohort.curve_covariates, {}
    for given, level in reference.items():
        name = names[cells.find_column(names, given, "the covariates, where predict.reference looks for it")]
        if name != compared and not _described(cohort, [name])[0].levels:
            raise InputError(f"{name!r} is a number, so it has no reference level. Take it out of predict.reference.")
        check_requests(None, name, [level], cohort)
        found[name] = level
    return found


def requested_times(times: Any, unit: str | None = None) -> Array | None:
    """Where the data's ``unit`` is known, a time may have one of its own, as in "5 years"."""
    if times is None:
        return None
    if not cells.as_list(times):
        raise InputError("predict.times is empty. Give at least one time, or leave it out.")
    given = [in_unit(time, unit) for time in cells.as_list(times)]
    return np.unique(check_times(pd.Series(given, name="predict.times", dtype=object)))


def with_plain_times(predict: dict[str, Any], unit: str) -> dict[str, Any]:
    """The same for the section's other times."""
    found = predict | {key: in_unit(predict.get(key), unit) for key in ("horizon", "alive_at")}
    found["periods"] = [in_unit(cut, unit) for cut in cells.as_list(predict.get("periods"))]
    if found["horizon"] is not None:
        checks.between(found["horizon"], "predict.horizon", 0, math.inf)
    if found["alive_at"] not in (None, 0):
        checks.between(found["alive_at"], "predict.alive_at", 0, math.inf)
    return found


def are_subjects(at: Any, profiles: pd.DataFrame | None, cohort: Cohort) -> bool:
    """Whether ``predict.at`` is a file of people: it has other columns, such as an id, or one of the cohort's rows."""
    if not isinstance(at, str) or profiles is None or not profiles.shape[1]:
        return False
    try:
        if read_table(at).shape[1] > profiles.shape[1]:
            return True
    except InputError:  # then it holds more than the covariates, which did read
        return True
    X, described = cohort.X[profiles.columns], _described(cohort, list(profiles.columns))
    known, asked = (pd.DataFrame(covariates.encode(table, described)).drop_duplicates() for table in (X, profiles))
    return not known.merge(asked).empty


def compared_covariate(standardize: Any, cohort: Cohort, in_full: bool) -> str | None:
    """The one to standardise over. A law's own treatment is compared unasked, in a run that does the rest too."""
    if standardize in (None, False):
        return cohort.treatment if in_full and standardize is None else None
    names = cohort.curve_covariates
    return names[cells.find_column(names, standardize, "the covariates, for predict.standardize")]
