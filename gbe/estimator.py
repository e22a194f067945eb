"""The estimator that joins the two stages."""

import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from gbe import checks, progress
from gbe.beran.product_limit import PRODUCTS
from gbe.beran.smoother import fit_smoother
from gbe.data import covariates as columns
from gbe.data.cells import as_list
from gbe.data.outcome import check_outcome, check_weights
from gbe.data.rows import Rows
from gbe.errors import DataWarning, InputError
from gbe.indicators.base import AsGiven, Indicator
from gbe.inference.predictions import Predictions
from gbe.member import Member, stream
from gbe.storage import archive
from gbe.typing import Array
from gbe.work import serial_blas

WIDEST = 100.0  # reported for a covariate that the kernel ignores, in ranges of that covariate
FEW_EVENTS = 10
MODEL_FILE = "model.gbe"


class GeneralizedBeran(Predictions, BaseEstimator):
    """Survival curves S(t | x) from a kernel-weighted product-limit estimator on event probabilities.

    Parameters
    ----------
    indicator
        How unknown statuses become probabilities: ``MNAR``, ``MAR``, ``IPW`` or ``CompleteCase``.
        None takes the statuses as given, and refuses unknown ones.
    bandwidth
        ``"auto"`` chooses one for each covariate. A number, or one for each covariate, is used as it is.
    bandwidth_grid
        Candidates for one common bandwidth, chosen by the paper's criterion.
    product
        ``"linear"``, exact under ties, or the paper's ``"power"``.
    scale
        ``"minmax"`` maps covariates to [0, 1] before bandwidths apply; None leaves them alone.
    random_state
        Seeds the networks, any sampling of rows, and the intervals.
    guide
        Whether a semiparametric fit of the hazard ratios guides the kernel. ``"auto"`` means yes with
        ``bandwidth="auto"`` and no grid, and otherwise the plain estimator.
    n_init
        Average the curves over this many network initialisations.
    drop_missing
        Drop rows with a missing covariate, with a warning that counts them, instead of refusing.

    Attributes
    ----------
    bandwidth_
        One for each covariate of the kernel. 100 ranges means that it is left to the guide.
    event_probability_
        P in input order; NaN for rows that were left out.
    indicator_
        The fitted indicator model, of the first initialisation.
    n_dropped_
        Rows dropped for a missing covariate.
    """

    def __init__(
        self,
        indicator: Indicator | None = None,
        bandwidth: float | str | Sequence[float] = "auto",
        bandwidth_grid: Sequence[float] | None = None,
        product: str = "linear",
        scale: str | None = "minmax",
        random_state: Any = None,
        guide: bool | str = "auto",
        n_init: int = 1,
        drop_missing: bool = False,
    ) -> None:
        self.indicator = indicator
        self.bandwidth = bandwidth
        self.bandwidth_grid = bandwidth_grid
        self.product = product
        self.scale = scale
        self.random_state = random_state
        self.guide = guide
        self.n_init = n_init
        self.drop_missing = drop_missing

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "GeneralizedBeran":
        """``X`` is a table, or None for the marginal curve. A weight counts as that many equal rows."""
        checks.one_of(self.product, "product", PRODUCTS)
        checks.one_of(self.scale, "scale", ("minmax", None))
        checks.one_of(self.guide, "guide", ("auto", True, False))
        indicator = AsGiven() if self.indicator is None else self.indicator
        if not isinstance(indicator, Indicator):
            raise InputError(f"indicator must be a model such as gbe.MNAR(rho=0.5), not {indicator!r}.")
        count = checks.whole(self.n_init, "n_init", 1) if indicator.depends_on_seed else 1

        table, y, weight, kept, dropped = self._complete_rows(X, y, sample_weight)
        covariates = columns.describe(table, as_list(getattr(indicator, "selection_only", ())), bool(self.scale))
        rows, position = _as_rows(table, y, weight, covariates, bool(self.scale)).merged()
        _check_statuses(rows)
        seed, seconds = _seed(self.random_state), {"indicator": 0.0, "smoothing": 0.0}
        with serial_blas():
            seeds = progress.track(range(seed, seed + count), "Fits")
            members = [self._fit_member(clone(indicator), rows, seed, seconds) for seed in seeds]

        self.covariates_, self.rows_, self.members_, self.seconds_ = covariates, rows, members, seconds
        self.n_features_in_, self.n_dropped_ = len(covariates), dropped
        if hasattr(X, "columns") or isinstance(X, pd.Series | dict):
            self.feature_names_in_ = np.array([covariate.name for covariate in covariates], dtype=object)
        elif hasattr(self, "feature_names_in_"):  # from an earlier fit
            del self.feature_names_in_
        probability = np.full(len(rows.time), np.nan)
        probability[members[0].used] = sum(member.smoother.probability for member in members) / count
        self.event_probability_ = np.full(len(kept), np.nan)
        self.event_probability_[kept] = probability[position]
        return self

    @property
    def indicator_(self) -> Indicator:
        return self.members_[0].indicator

    @property
    def bandwidth_(self) -> Array:
        first = self.members_[0].smoother
        found = np.median([member.smoother.bandwidth for member in self.members_], axis=0)
        if not first.warps:
            return found
        span = np.where(first.levels > 0, 1.0, np.ptp(first.x, axis=0))
        return np.minimum(found, WIDEST) * np.where(span > 0, span, 1.0)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Minus the integrated Brier score, weighted for censoring and for unknown statuses.

        It is proper if censoring is independent given X and the indicator model is right. It can
        compare bandwidths, but not values of ρ: those fit held-out rows equally well.
        """
        from gbe.inference.score import brier_score

        self._require_fit()
        table, y, weight, *_ = self._complete_rows(X, y, sample_weight)
        if hasattr(X, "columns") and hasattr(self, "feature_names_in_"):
            table = columns.by_name(table, [covariate.name for covariate in self.covariates_])
        elif table.shape[1] != len(self.covariates_):
            raise InputError(f"X has {table.shape[1]} columns, but the model was fitted on {len(self.covariates_)}.")
        rows = _as_rows(table, y, weight, self.covariates_, bool(self.scale)).merged()[0]
        with serial_blas():
            return -brier_score(self.members_, self.rows_, rows)

    def save(self, path: str | Path) -> None:
        """Write one file, atomically. It holds the training rows: protect it as you do the data."""
        self._require_fit()
        save_model(self, path)

    def _complete_rows(
        self, X: Any, y: Any, sample_weight: Any
    ) -> tuple[pd.DataFrame, pd.DataFrame, Array, Array, int]:
        table = columns.as_table(X, len(y) if hasattr(y, "__len__") else 0)
        indexed = table if isinstance(X, pd.Series | pd.DataFrame | dict) else range(len(table))
        y = check_outcome(y, X=indexed, sample_weight=sample_weight)
        weight = check_weights(sample_weight, len(y))
        kept = weight > 0
        gaps, note = columns.incomplete_rows(
            table if kept.all() else table[kept], self.drop_missing, "drop_missing=True"
        )
        if note:
            warnings.warn(note, DataWarning, stacklevel=3)
            kept[kept] = ~gaps
        if not kept.all():
            table, y, weight = table[kept], y[kept], weight[kept]
        return table, y, weight, kept, int(gaps.sum())

    def _fit_member(self, indicator: Indicator, rows: Rows, seed: int, seconds: dict[str, float]) -> Member:
        bandwidth, grid = self._bandwidths(int((~rows.selection_only).sum()))
        guided = (bandwidth is None and grid is None) if self.guide == "auto" else bool(self.guide)
        start = time.perf_counter()
        probability = indicator.fit(rows, seed).event_probability(rows)
        middle, used = time.perf_counter(), ~np.isnan(probability)
        kernel_rows = rows.take(used).without_selection_only()
        smoother = fit_smoother(kernel_rows, probability[used], bandwidth, grid, self.product, guided, stream(seed, 2))
        seconds["indicator"] += middle - start
        seconds["smoothing"] += time.perf_counter() - middle
        return Member(indicator, smoother, used, seed)

    def _bandwidths(self, d: int) -> tuple[Array | None, Array | None]:
        def positive(values: Any, name: str, alternative: str = "") -> Array:
            return np.array([checks.between(value, name, 0, np.inf, alternative) for value in as_list(values)])

        automatic = isinstance(self.bandwidth, str) and self.bandwidth == "auto"
        if self.bandwidth_grid is not None:
            if not automatic or not as_list(self.bandwidth_grid):
                raise InputError('bandwidth_grid needs at least one value, and bandwidth left at "auto".')
            return None, np.unique(positive(self.bandwidth_grid, "Each value of bandwidth_grid"))
        if automatic:
            return None, None
        bandwidth = positive(self.bandwidth, "bandwidth", ', or "auto"')
        if len(bandwidth) not in (1, d):
            raise InputError(f'bandwidth must be "auto", a number, or one for each of the {d} covariates.')
        return np.broadcast_to(bandwidth, d), None


def _as_rows(
    table: pd.DataFrame, y: pd.DataFrame, weight: Array, covariates: Sequence[columns.Covariate], scale: bool
) -> Rows:
    time = y["time"].to_numpy()
    return Rows(
        time,
        y["event"].to_numpy(),
        y["certain"].to_numpy(),
        weight,
        columns.encode(table, covariates),
        np.array([len(covariate.levels) for covariate in covariates], dtype=int),
        np.array([covariate.selection_only for covariate in covariates], dtype=bool),
        (float(time.max()) or 1.0) if scale else 1.0,
    )


def _check_statuses(rows: Rows) -> None:
    known = rows.known
    if not known.all() and not (known & ~rows.certain).any():
        among = " among the rows not marked certain" if rows.certain.any() else ""
        raise InputError(
            f"There is no known status{among}, so nothing tells events from censorings. "
            "Check the status column, and event_values, censored_values and unknown_values."
        )
    if (events := np.nansum(rows.weight * rows.status)) < FEW_EVENTS and rows.x.shape[1]:
        message = f"Only {events:.3g} events are recorded, too few to show how covariates matter. Read the intervals."
        warnings.warn(message, DataWarning, stacklevel=3)


def _seed(random_state: Any) -> int:
    if random_state is None or isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes((random_state or np.random.default_rng()).bytes(4))
    return checks.whole(random_state, "random_state", 0)


def save_model(model: Any, path: str | Path) -> None:
    target = Path(path).expanduser()
    archive.write(target / MODEL_FILE if target.is_dir() else target, model)


def load(path: str | Path) -> Any:
    """Open a saved model: a file, a run's ``model`` folder, or the run's folder. No code in it is run."""
    given = Path(path).expanduser()
    found = [file for file in (given, given / MODEL_FILE, given / "model" / MODEL_FILE) if file.is_file()]
    if not found:
        raise InputError(f"There is no saved model at {given}. Give the file that save wrote, or a run's folder.")
    model = archive.read(found[0])
    if not hasattr(model, "predict_survival_function"):
        raise InputError(f"{found[0]} is not a gbe model. Give the file that save wrote.")
    return model
