"""What every data source hands to a run."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import pandas as pd

from gbe.support.typing import Array


@dataclass(frozen=True)
class Truth:
    """What only a simulation knows. No deployable estimator is given it."""

    survival: Callable[[pd.DataFrame, Array], Array]
    event_probability: Array
    profiles: pd.DataFrame  # where the MISE is taken
    times: Array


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


class Source(Protocol):
    """A choice of the ``data`` group."""

    simulated: bool

    def load(self, seed: int) -> Cohort: ...
