"""The estimator that joins the two stages."""

from __future__ import annotations

import copy
import time
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from gbe.beran import support
from gbe.beran.entry import warn_if_thin
from gbe.beran.fitting import Smoothing, fit_smoother
from gbe.beran.product_limit import PRODUCTS
from gbe.beran.sample import Sample
from gbe.beran.smoother import Smoother
from gbe.data.validation import covariates as columns
from gbe.data.validation import signs
from gbe.data.validation.accepted import Column, Seed, Table
from gbe.data.validation.cells import as_list
from gbe.data.validation.design import check_cluster_count, check_whole_counts
from gbe.data.validation.gaps import MISSING
from gbe.data.validation.outcome import status_name
from gbe.data.validation.rows import Rows
from gbe.errors import ExtrapolationWarning, InputError
from gbe.indicators.assumption import Assumption
from gbe.indicators.base import AsGiven, Indicator
from gbe.indicators.causes import OtherCauses
from gbe.indicators.mnar import CopulaIndicator
from gbe.indicators.neural_base import NeuralIndicator
from gbe.inference.after_loss import AfterLoss
from gbe.inference.assumptions import moved
from gbe.inference.curves import Curves
from gbe.inference.fit import Fitted, TwoStageFit
from gbe.inference.loss_grids import under_loss
from gbe.inference.lost import Loss
from gbe.inference.score import brier_score, scored_times
from gbe.inference.tracing import warn_if_contradicted
from gbe.inference.unmatched import warn_if_unmatched
from gbe.inference.varying_rho import learned_further, warn_if_varying
from gbe.messages import private
from gbe.models.base import SurvivalModel
from gbe.models.inputs import Subjects, naming_its_columns
from gbe.support import checks, progress
from gbe.support.docstrings import documented
from gbe.support.streams import Stream
from gbe.support.threads import serial_blas, side_by_side
from gbe.support.typing import Array
from gbe.support.warning import warn

WIDEST = 100.0  # reported for a covariate that the kernel ignores, in ranges of that covariate
FEW_EVENTS = 10  # a warning comes below this, the usual minimum for one covariate; higher would nag small studies


@documented
class GeneralizedBeran(SurvivalModel):
    """Survival curves S(t | x) from a kernel-weighted product-limit estimator on event probabilities.

    Parameters
    ----------
    indicator
        How unknown statuses become probabilities: ``Impute``, ``MNAR``, ``MAR``, ``IPW`` or ``CompleteCase``.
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
        Seeds the networks, any sampling of rows, and the bootstrap of ``method="refit"``.
    guide
        Whether a semiparametric fit of the hazard ratios guides the kernel. ``"auto"`` means yes with
        ``bandwidth="auto"`` and no grid, and otherwise the plain estimator.
    n_init
        Average the curves over this many network initialisations.
    drop_missing
        Drop rows with a missing covariate, with a warning that counts them, instead of refusing.
    keep_missing
        True, or the names of covariates, whose gaps are kept: as the level ``(missing)``, or at the median with an
        indicator. That assumes the gap did not depend on the outcome, and leaves those rows unadjusted for it.

    Attributes
    ----------
    bandwidth_
        One for each covariate of the kernel. 100 ranges means that it is left to the guide.
    event_probability_
        P in input order; NaN for rows that were left out.
    indicator_
        The fitted indicator model, of the first initialisation.
    n_dropped_
        Rows dropped for a missing covariate or time.

    Examples
    --------
    >>> died = gbe.outcome(df["years"], df["status"] != "alive")
    >>> gbe.GeneralizedBeran().fit(df[["arm"]], died).predict_survival_function(profiles, times=[5])
    """

    def __init__(  # noqa: PLR0917  (as released)
        self,
        indicator: Indicator | None = None,
        bandwidth: float | str | Sequence[float] = "auto",
        bandwidth_grid: Sequence[float] | None = None,
        product: str = "linear",
        scale: str | None = "minmax",
        random_state: Seed = None,
        guide: bool | str = "auto",
        n_init: int = 1,
        drop_missing: bool = False,
        keep_missing: bool | Sequence[str] = False,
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
        self.keep_missing = keep_missing

    @documented
    def fit(
        self,
        X: Table | None,
        y: pd.DataFrame,
        sample_weight: Column | None = None,
        *,
        sampling_weight: Column | None = None,
        cluster: Column | None = None,
    ) -> Self:
        """Fit both stages.

        Returns
        -------
        model
            Itself.

        Examples
        --------
        >>> gbe.CompetingRisks(gbe.Impute(0.5)).fit(df[["arm"]], y)
        """
        return self.fit_subjects(Subjects.checked(X, y, sample_weight, sampling_weight, cluster))

    def fit_subjects(self, subjects: Subjects) -> Self:
        """Internal. As ``fit``, on inputs that are checked already."""
        self.check_settings()
        indicator = AsGiven() if self.indicator is None else self.indicator
        if not isinstance(indicator, Indicator):
            raise InputError(f"indicator must be a model such as gbe.MNAR(rho=0.5), not {indicator!r}.")

        if (matched := subjects.with_sets_as_clusters()) is not subjects:
            subjects, indicator = matched, naming_its_columns(indicator, list(subjects.table.columns))
        auxiliary = as_list(getattr(indicator, "auxiliary", ()))
        subjects = subjects.with_auxiliary_filled(auxiliary)
        kept, dropped = subjects.usable(self.drop_missing, self.keep_missing)
        subjects, apart = subjects.take(kept), as_list(getattr(indicator, "selection_only", ()))
        subjects.refuse_outcome_as_covariate(auxiliary)
        check_whole_counts(subjects.weight)
        covariates = columns.describe(subjects.table, apart, bool(self.scale), auxiliary)
        rows, position = self._rows_of(subjects, covariates).merged()
        _check_statuses(rows, status_name(subjects.y))
        signs.check_repeats(rows, position)
        self._check_events(subjects, rows)
        check_cluster_count(rows, covariates)
        warn_if_thin(rows)
        if isinstance(indicator, CopulaIndicator):
            indicator.assumption.check_levels(covariates, rows)
        count = checks.whole(self.n_init, "n_init", 1) if indicator.is_random(rows) else 1
        seed, seconds = seed_of(self.random_state), {"indicator": 0.0, "smoothing": 0.0}
        with serial_blas():
            seeds = progress.track(range(seed, seed + count), "Fits")
            fits = [self._fit_stages(clone(indicator), covariates, rows, seed, seconds) for seed in seeds]

        self.covariates_, self.rows_, self.fits_, self.seconds_ = covariates, rows, fits, seconds
        self.n_features_in_, self.n_dropped_ = len(columns.given(covariates)), dropped
        self._set_feature_names(subjects)
        self._keep_cause_names(subjects)
        self.row_position_: Array | None = np.full(len(kept), -1)  # of each input row among the distinct ones
        self.row_position_[kept] = position
        self._keep_probabilities(self._probabilities_as_given())
        if isinstance(indicator, NeuralIndicator):
            warn_if_unmatched(rows, covariates, self.cause_names)
        if isinstance(fits[0].indicator, CopulaIndicator):
            warn_if_contradicted(fits[0].indicator, rows)
            warn_if_varying(Fitted.of(self))
        return self

    def check_settings(self) -> None:
        """Internal. Checks those settings that need no data."""
        checks.one_of(self.product, "product", PRODUCTS)
        checks.one_of(self.scale, "scale", ("minmax", None))
        checks.one_of(self.guide, "guide", ("auto", True, False))
        self._bandwidths(len(as_list(self.bandwidth)))

    @property
    def indicator_(self) -> Indicator:
        check_is_fitted(self)
        return self.fits_[0].indicator

    @property
    def bandwidth_(self) -> Array:
        check_is_fitted(self)
        first = self.fits_[0].smoother
        found = np.median([fit.smoother.bandwidth for fit in self.fits_], axis=0)
        if not first.warps:
            return found
        span = np.where(first.sample.levels > 0, 1.0, np.ptp(first.sample.x, axis=0))
        return np.minimum(found, WIDEST) * np.where(span > 0, span, 1.0)

    @property
    def members_(self) -> list[TwoStageFit]:
        """The released name of ``fits_``."""
        return self.fits_

    @property
    def last_time(self) -> float:
        check_is_fitted(self)
        return float(self.fits_[0].smoother.jump_times[-1])

    def profile_table(self, profiles: Any) -> pd.DataFrame:
        """Internal. The columns of ``profiles`` that the model reads, under its own names."""
        check_is_fitted(self)
        return columns.select(profiles, self.covariates_, hasattr(self, "feature_names_in_"))

    def curves_at(self, profiles: Any = None) -> Curves:
        """Internal. Checks and encodes profiles once, for several questions."""
        table = self.profile_table(profiles)
        covariates = [covariate for covariate in self.covariates_ if covariate.in_curves]
        encoded = columns.encode(table, covariates)
        if covariates:
            self._warn_if_unsupported(table, encoded)
        return Curves(Fitted.of(self), encoded, self.target())

    @documented
    def score(
        self, X: Table | None, y: pd.DataFrame, sample_weight: Column | None = None, *, cause: str | None = None
    ) -> float:
        """Minus the integrated Brier score, weighted for censoring and for unknown statuses.

        It is proper if censoring is independent given X and the indicator model is right. It can
        compare bandwidths, but not values of ρ: those fit held-out rows equally well. With delayed entry, a
        subject's curve is judged from their own entry.

        Returns
        -------
        float
            Higher is better.

        Examples
        --------
        >>> model.score(df[["arm", "stage"]], y)
        """
        check_is_fitted(self)
        rows = self.rows_to_score(Subjects.checked(X, y, sample_weight))
        return -brier_score(self, rows, scored_times([rows]), self.target(cause))

    def rows_to_score(self, subjects: Subjects) -> Rows:
        """Internal. Other subjects, encoded as the training rows are."""
        names = [covariate.name for covariate in columns.given(self.covariates_)]
        subjects = subjects.with_columns(names, by_name=hasattr(self, "feature_names_in_") or not names)
        subjects = subjects.with_auxiliary_filled(
            [each.name for each in columns.given(self.covariates_) if each.auxiliary]
        )
        kept_gaps = [each.name for each in self.covariates_ if each.fill is not None or MISSING in each.levels]
        kept, _ = subjects.usable(self.drop_missing, kept_gaps)
        return self._rows_of(subjects.take(kept), self.covariates_).merged()[0]

    def _tabulate(self, ask: Callable[[list[Fitted]], pd.DataFrame]) -> pd.DataFrame:
        check_is_fitted(self)
        return ask([Fitted.of(self)])

    def _rows_of(self, subjects: Subjects, covariates: tuple[columns.Covariate, ...]) -> Rows:
        return subjects.rows(covariates, bool(self.scale))

    def _check_events(self, subjects: Subjects, rows: Rows) -> None:
        if (events := np.nansum(rows.subjects * rows.status)) < FEW_EVENTS and rows.x.shape[1]:
            warn(f"Only {events:.3g} events are recorded, too few to show how covariates matter. Read the intervals.")

    def _keep_cause_names(self, subjects: Subjects) -> None:
        """One event has none."""

    def _keep_probabilities(self, probabilities: Array) -> None:
        self.event_probability_ = probabilities[0]

    def _probabilities_as_given(self) -> Array:
        """Causes × the input's rows. Format 1 does not say where those went."""
        if self.row_position_ is None:
            return np.full((1, len(self.event_probability_)), np.nan)
        merged = np.full((self.rows_.cause_count, len(self.rows_.time) + 1), np.nan)  # the last is for rows left out
        merged[:, :-1][:, self.fits_[0].used] = sum(fit.probabilities for fit in self.fits_) / len(self.fits_)
        return merged[:, self.row_position_]

    def _assuming(self, assumption: Assumption) -> Self:
        model, rows = copy.copy(self), self.rows_
        with serial_blas():
            model.fits_ = moved(
                Fitted.of(self), lambda own: own.assuming(assumption, self.covariates_, rows).dependence
            ).fits_
        model.indicator = clone(self.indicator).set_params(**assumption.as_parameters())
        model._keep_probabilities(model._probabilities_as_given())
        return model

    def _after_loss(self, stated: AfterLoss) -> Self:
        model = copy.copy(self)
        model.fits_ = under_loss(Fitted.of(self), stated, self.cause_names).fits_
        return model

    def _saved_types(self) -> tuple[type, ...]:
        return (GeneralizedBeran,)

    def _fit_stages(
        self,
        indicator: Indicator,
        covariates: Sequence[columns.Covariate],
        rows: Rows,
        seed: int,
        seconds: dict[str, float],
    ) -> TwoStageFit:
        bandwidth, grid = self._bandwidths(int(rows.in_curves.sum()))
        guided = (bandwidth is None and grid is None) if self.guide == "auto" else bool(self.guide)
        settings = Smoothing(bandwidth=bandwidth, grid=grid, product=self.product, guided=guided)
        start = time.perf_counter()
        indicator = indicator.fit(rows, seed)
        if isinstance(indicator, CopulaIndicator) and not indicator.assumption.is_plain:
            indicator = indicator.assuming(indicator.assumption, covariates, rows)
        elif isinstance(indicator, CopulaIndicator):
            indicator = learned_further(indicator, covariates, rows, seed)
        probability = indicator.event_probability(rows)
        other_causes = OtherCauses.fit(rows, indicator, seed)
        by_cause = other_causes.probabilities(rows, indicator, probability)
        middle, used = time.perf_counter(), ~np.isnan(probability)
        sample = Sample.of(own := rows.take(used).for_curves(), probability[used])

        def smoother_of(cause: Array) -> Smoother:
            return fit_smoother(sample.changed(probability=cause[used]), settings, Stream.BANDWIDTH.generator(seed))

        with progress.task("Smoothing", None):
            first, *others = side_by_side(smoother_of, list(by_cause))
            loss = Loss.fit(own)
        seconds["indicator"] += middle - start
        seconds["smoothing"] += time.perf_counter() - middle
        return TwoStageFit(indicator, first, used, seed, other_causes, tuple(others), loss=loss)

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

    def _warn_if_unsupported(self, table: pd.DataFrame, encoded: Array) -> None:
        smoother = self.fits_[0].smoother
        empty, far = support.unsupported(smoother, encoded)
        marginal = empty & (smoother.guide is None)
        for where, problem in (
            (marginal, "no neighbours within the bandwidth, so the curve given is the whole cohort's"),
            ((far | empty) & ~marginal, "no close neighbours in the cohort, so the curve is an extrapolation"),
        ):
            if where.any():
                described = (
                    ", ".join(f"{k}={v}" for k, v in row.items()) for row in table[where][:3].to_dict("records")
                )
                warn(
                    f"{where.sum()} of {len(where)} profiles have {problem}: {private('; '.join(described))}. "
                    "Check their units, or choose profiles nearer the data.",
                    ExtrapolationWarning,
                )


def _check_statuses(rows: Rows, name: str) -> None:
    known = rows.known
    if not known.all() and not (known & ~rows.certain).any():
        among = " among the rows not marked certain" if rows.certain.any() else ""
        raise InputError(
            f"There is no known status in {name!r}{among}, so nothing tells events from censorings. "
            "Check that column, and event_values, censored_values and unknown_values."
        )


def seed_of(random_state: Any) -> int:
    if random_state is None or isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes((random_state or np.random.default_rng()).bytes(4))
    return checks.whole(random_state, "random_state", 0)
