"""What every data source hands to a run."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import pandas as pd

from gbe.data.validation.accounting import Accounting
from gbe.support.typing import Array

FLATTERED = (
    "The law is a fitted model, so it holds only the effects that this method can find. That flatters the method: "
    "errors on real cohorts are likely to be greater. Subjects are drawn independently, with no weights or clusters."
)


@dataclass(frozen=True)
class Truth:
    """What only a simulation knows. No deployable estimator is given it."""

    survival: Callable[[pd.DataFrame, Array], Array]
    event_probability: Array
    profiles: pd.DataFrame  # where the MISE is taken
    times: Array
    incidence: Callable[[pd.DataFrame, Array, int], Array] | None = None  # of a cause, counted from 0

    def free_of(self, cause: int | None, profiles: pd.DataFrame, times: Array, alive_at: float | None = None) -> Array:
        """One minus a cause's incidence. For None, survival."""

        def risk(times: Array) -> Array:
            if cause is None or self.incidence is None:
                return 1 - self.survival(profiles, times)
            return self.incidence(profiles, times, cause)

        if alive_at is None:
            return self.survival(profiles, times) if cause is None else 1 - risk(times)
        since = np.array([alive_at])
        return 1 - (risk(np.maximum(times, alive_at)) - risk(since)) / self.survival(profiles, since)


@dataclass(frozen=True)
class Demography:
    """What net survival needs of a cohort, beside its outcome."""

    setting: Any  # the life table, with any standard and period
    columns: pd.DataFrame  # its strata, and the dates
    born: str
    entry: str


@dataclass(frozen=True)
class Cohort:
    """Covariates ``X`` and outcome ``y`` (see :func:`gbe.outcome`), on one index."""

    X: pd.DataFrame  # selection-only columns included; may have no column
    y: pd.DataFrame
    selection_only: tuple[str, ...] = ()
    groups: pd.Series | None = None  # named after its column
    time_label: str = "time"
    notes: tuple[str, ...] = ()  # what was dropped, skipped or assumed, in plain words
    full_status: Array | None = None  # before deletion, where we deleted statuses ourselves
    truth: Truth | None = field(default=None, repr=False)
    design: dict[str, pd.Series] = field(default_factory=dict)  # the weights and clusters, as ``fit`` names them
    full_outcome: pd.DataFrame | None = None  # ``y`` before deletion, where it has causes
    treatment: str | None = None  # the covariate that a report compares, unless told another
    keep_missing: tuple[str, ...] = ()  # covariates whose gaps are kept
    accounting: Accounting | None = None  # of a file's rows
    codes: dict[str, dict[str, int]] = field(default_factory=dict)  # that went to each cause, with their counts
    auxiliary: tuple[str, ...] = ()  # columns of X
    completed: tuple["Cohort", ...] = ()  # of multiply imputed covariates: every data set, of which this is the first
    demography: Demography | None = None  # if there is a life table

    @property
    def curve_covariates(self) -> list[str]:
        return [name for name in self.X.columns if name not in (*self.selection_only, *self.auxiliary)]


class Source(Protocol):
    """A choice of the ``data`` group."""

    simulated: bool

    def load(self, seed: int) -> Cohort: ...


def holds_patients(source: Source) -> bool:
    """A simulated cohort does too, if its law says so: it may draw real subjects' covariates."""
    return getattr(source, "holds_patients", not source.simulated)
