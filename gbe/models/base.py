"""The questions that every fitted model answers."""

from __future__ import annotations

import inspect
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from gbe.data.validation import limits
from gbe.data.validation.accepted import ByLevel, Code, Codes, Table, Times
from gbe.data.validation.causes import ANY_CAUSE
from gbe.errors import InputError
from gbe.indicators.assumption import LEARN, Assumption
from gbe.inference import summaries
from gbe.inference.after_loss import AfterLoss
from gbe.inference.asking import Asked
from gbe.inference.assumptions import rhos_to_try
from gbe.inference.bounds import bounds
from gbe.inference.curve_errors import plugin_interval
from gbe.inference.estimands import SummedHazardAt, Target
from gbe.inference.fit import Fitted
from gbe.inference.grouped_curves import AnyCurves
from gbe.inference.intervals import Reference
from gbe.inference.loss_grids import extremes_of_loss, loss_apart, ratios_to_try
from gbe.inference.pooling import pooled
from gbe.inference.rho_scale import rho_scale
from gbe.inference.sensitivity import AnySensitivity, analyse, curves_over_rho
from gbe.inference.tables import interval_table, long_table, pooled_over
from gbe.inference.tracing import copula_check
from gbe.inference.varying_rho import RhoAlong, RhoTests
from gbe.models.inputs import Subjects, asked_times
from gbe.models.over import Over, OverLoss, fits_of, released_twin
from gbe.models.overview import overview
from gbe.models.regressions import Regressions
from gbe.models.schema import MODEL_FILE, model_schema
from gbe.storage import archive
from gbe.support import checks
from gbe.support.docstrings import documented
from gbe.support.typing import Array
from gbe.support.warning import collected

_STATED_AFTER_LOSS = "stated_after_loss_"  # a fitted attribute, and so saved, that only ``assuming`` sets


class SurvivalModel(BaseEstimator, Regressions):
    """``profiles`` is a table of covariates in the user's own units, matched by name; None if marginal.

    With ``alive_at``, an answer is about those who are still free of any event at that time. A model of several
    causes answers about the incidence of a ``cause``, where a model of one event answers about survival.
    """

    @abstractmethod
    def profile_table(self, profiles: Any) -> pd.DataFrame:
        """Internal. The columns of ``profiles`` that the model reads, under its own names."""

    @abstractmethod
    def curves_at(self, profiles: Any = None) -> AnyCurves:
        """Internal. Checks and encodes profiles once, for several questions."""

    @property
    def completed(self) -> list[Any]:
        """Internal. The model of each completed data set. Without multiple imputation, that is this one."""
        return [self]

    @abstractmethod
    def _saved_types(self) -> tuple[type, ...]:
        """The classes of model that its file holds."""

    @abstractmethod
    def _assuming(self, assumption: Assumption) -> Self: ...

    @abstractmethod
    def _after_loss(self, stated: AfterLoss) -> Self: ...

    @property
    def after_loss_(self) -> AfterLoss:
        """What the model assumes of those lost to follow-up."""
        check_is_fitted(self)
        return vars(self).get(_STATED_AFTER_LOSS, AfterLoss())

    def _check_any_lost(self) -> None:
        if not any(fit.loss for fit in fits_of(self)):
            raise InputError(
                "An assumption after loss needs subjects who were lost, and the model has none. List their codes in "
                "gbe.outcome(..., lost_values=[...]) (data.lost_values), and fit it again."
            )

    @documented
    def predict_survival_function(
        self, profiles: Table | None = None, times: Times | None = None, *, alive_at: float | None = None
    ) -> Array:
        """S(t | x), of all causes together. Past the end of follow-up, it keeps its last value.

        Returns
        -------
        ndarray
            Profiles × times.

        Examples
        --------
        >>> model.predict_survival_function(profiles, times=[2, 5])
        """
        sets, times = self._request(profiles, times, ANY_CAUSE if self.cause_names else None, alive_at)
        return _mean(curves.survival(times) for curves in sets)

    @documented
    def predict_cumulative_incidence(
        self,
        profiles: Table | None = None,
        times: Times | None = None,
        cause: str | None = None,
        *,
        alive_at: float | None = None,
    ) -> Array:
        """The chance of having failed of a cause, Fₖ(t | x).

        Returns
        -------
        ndarray
            Profiles × times.

        Examples
        --------
        >>> model.predict_cumulative_incidence(profiles, times=[2, 5], cause="cancer")
        """
        if not self.cause_names:
            raise InputError(
                "This model has one event. If other causes can prevent it, one minus its curve overstates the risk: "
                "fit gbe.CompetingRisks. If none can, the risk is 1 - predict_survival_function(...)."
            )
        return self.predict(profiles, times, cause=cause, alive_at=alive_at)

    @documented
    def predict(
        self,
        profiles: Table | None = None,
        times: Times | None = None,
        *,
        cause: str | None = None,
        alive_at: float | None = None,
    ) -> Array:
        """Survival, or the incidence of a cause, under the name that a ``Pipeline`` passes on.

        Returns
        -------
        ndarray
            Profiles × times.

        Examples
        --------
        >>> model.predict(profiles, times=[2, 5], alive_at=1)
        """
        sets, times = self._request(profiles, times, cause, alive_at)
        return _mean(curves.target.shown(curves.survival(times)) for curves in sets)

    @documented
    def predict_cumulative_hazard_function(
        self,
        profiles: Table | None = None,
        times: Times | None = None,
        *,
        cause: str | None = None,
        alive_at: float | None = None,
    ) -> Array:
        """−log S(t | x), which is infinite where S is 0. For a cause, the sum of its hazard increments.

        Returns
        -------
        ndarray
            Profiles × times.

        Examples
        --------
        >>> model.predict_cumulative_hazard_function(profiles, times=[2, 5], cause="other")
        """
        sets, times = self._request(profiles, times, cause, alive_at)
        if sets[0].target.as_risk:
            return _mean(curves.estimate(SummedHazardAt(times, curves.target)) for curves in sets)
        return summaries.cumulative_hazard(_mean(curves.survival(times) for curves in sets))

    @documented
    def predict_interval(
        self,
        profiles: Table | None = None,
        times: Times | None = None,
        level: float = 0.95,
        method: str = "bootstrap",
        simultaneous: bool = False,
        *,
        cause: str | None = None,
        alive_at: float | None = None,
    ) -> tuple[Array, Array]:
        """Lower and upper limits of :meth:`predict`. They take ρ as the model does.

        Parameters
        ----------
        method
            ``"delta"``, which the default also names, includes the error of stage 1 and allows for smoothing bias.
            ``"refit"`` takes standard errors from a slow bootstrap that fits both stages 200 times. ``"plugin"``, the
            paper's variance, leaves out stage 1 and the bias.
        simultaneous
            Whether they form a band that holds a whole curve.

        Returns
        -------
        tuple of ndarray
            The lower and the upper limits, each profiles × times.

        Examples
        --------
        >>> lower, upper = model.predict_interval(profiles, times=[2, 5])
        """
        checks.between(level, "level", 0, 1)
        checks.one_of(method, "method", ("delta", "bootstrap", "refit", "plugin"))
        if method == "plugin" and simultaneous:
            raise InputError('Simultaneous bands need method="delta".')
        sets, times = self._request(profiles, times, cause, alive_at)

        def limits_of(curves: AnyCurves) -> pd.DataFrame:
            if method != "plugin":
                return interval_table(_by(curves, method), times, level, simultaneous)
            lower, upper = curves.join([plugin_interval(part, times, level) for part in curves.parts], axis=1)
            return long_table(times, survival=curves.survival(times), lower=lower, upper=upper)

        table = pooled_over(sets, limits_of, level)
        lower, upper = (np.array(table[name]).reshape(len(sets[0]), len(times)) for name in ("lower", "upper"))
        return lower, upper

    @documented
    def n_at_risk(
        self, profiles: Table | None = None, times: Times | None = None, *, cause: str | None = None
    ) -> Array:
        """Subjects like each profile who are followed at each time. They are the same for every cause.

        Returns
        -------
        ndarray
            Profiles × times.

        Examples
        --------
        >>> model.n_at_risk(profiles, times=[0, 5])
        """
        sets, times = self._request(profiles, times, cause, None)
        return _mean(curves.at_risk(times) for curves in sets)

    @documented
    def summarize(
        self,
        profiles: Table | None = None,
        times: Times = (),
        quantiles: Sequence[float] = (0.5,),
        horizon: float | None = None,
        level: float = 0.95,
        *,
        cause: str | None = None,
        alive_at: float | None = None,
        method: str = "delta",
    ) -> pd.DataFrame:
        """Numbers read off each curve, with their intervals.

        Returns
        -------
        DataFrame
            ``profile`` (from 0), ``statistic``, ``at``, ``estimate``, ``lower``, ``upper``, ``note`` and ``std_error``.
            The statistics are ``survival``, ``cumulative_hazard``, ``quantile`` and ``restricted_mean``; for a cause,
            ``incidence``, ``quantile`` and ``time_lost``. What follow-up does not reach is NaN, and the note says so.

        Examples
        --------
        >>> model.summarize(profiles, times=[5], quantiles=[0.1], horizon=5)
        """
        sets, times = self._request(profiles, times, cause, alive_at)
        request = summaries.request_for(sets, times, quantiles, horizon, level)
        table = pooled_over(sets, lambda curves: summaries.summarize([_by(curves, method)], request)[0].table(), level)
        return summaries.with_own_quantiles(table, sets[0]) if len(sets) == 1 else table

    @documented
    def contrast(
        self,
        profiles: Table,
        times: Times = (),
        quantiles: Sequence[float] = (0.5,),
        horizon: float | None = None,
        level: float = 0.95,
        *,
        cause: str | None = None,
        alive_at: float | None = None,
        method: str = "delta",
    ) -> pd.DataFrame:
        """As :meth:`summarize`, for each later profile minus the first.

        Returns
        -------
        DataFrame
            ``profile``, ``statistic``, ``at``, ``estimate``, ``lower``, ``upper``, ``note`` and ``std_error``, as in
            :meth:`summarize`; and the ``p_value`` of no difference.

        Examples
        --------
        >>> model.contrast(profiles, times=[5])
        """
        sets, times = self._request(profiles, times, cause, alive_at)
        if len(sets[0]) < 2:
            raise InputError("A contrast needs at least two profiles. The first is the reference.")
        request = summaries.request_for(sets, times, quantiles, horizon, level)
        return pooled_over(sets, lambda each: summaries.summarize([_by(each, method)], request)[0].differences(), level)

    @documented
    def sensitivity(
        self,
        profiles: Table | None = None,
        times: Times | None = None,
        rhos: Sequence[float] | None = None,
        *,
        level: float | None = None,
        cause: str | None = None,
        alive_at: float | None = None,
    ) -> AnySensitivity:
        """The curves over a range of ρ, and the two bounds that assume nothing of the missingness.

        Parameters
        ----------
        level
            If given, the result also has intervals at each ρ.

        Returns
        -------
        Sensitivity or IncidenceSensitivity
            ``rhos``, ``times``, ``assumed``; ``survival`` or ``incidence``, ρ × profiles × times; and the bounds
            ``lower`` and ``upper``, profiles × times. With a level, ``intervals`` is a table of ``profile``,
            ``statistic``, ``time``, ``rho``, ``estimate``, ``lower``, ``upper``, ``assumed_rho``, ``std_error`` and
            ``p_value``.

        Examples
        --------
        >>> model.sensitivity(profiles, times=[5], rhos=[0, 0.5]).to_frame()
        """
        sets, times = self._request(profiles, times, cause, alive_at)
        alone = [[curves] for curves in sets]
        (result,) = analyse(alone, times, rhos)
        if level is None:
            return result
        return replace(result, intervals=curves_over_rho(alone, np.unique(times), rhos, level)[0])

    @documented
    def bounds(
        self,
        profiles: Table | None = None,
        times: Times | None = None,
        level: float = 0.95,
        *,
        cause: str | None = None,
        alive_at: float | None = None,
    ) -> pd.DataFrame:
        """What the data say if nothing is assumed of the unknown statuses.

        Returns
        -------
        DataFrame
            ``profile``, ``time``; ``smallest`` and ``largest``, the curve with all of them filled in one way and the
            other; ``lower`` and ``upper``, which add the sampling error; and the two curves' larger ``std_error``.

        Examples
        --------
        >>> model.bounds(profiles, times=[5])
        """
        sets, times = self._request(profiles, times, cause, alive_at)
        return pooled_over(sets, lambda curves: bounds(curves, times, checks.between(level, "level", 0, 1)), level)

    @documented
    def assuming(
        self,
        rho: ByLevel | None = None,
        *,
        unknown_share: ByLevel | None = None,
        odds_ratio: ByLevel | None = None,
        rho_by: str | None = None,
        after_loss: AfterLoss | float | None = None,
    ) -> Self:
        """A copy under another assumption: of the unknown statuses, of those lost to follow-up, or of both.

        No network is trained again, and bandwidths and penalties stay, so that only the assumption differs.

        Parameters
        ----------
        after_loss
            A :class:`gbe.AfterLoss`, or one hazard ratio for all the lost, such as 2. With 1, they count as censored.

        Returns
        -------
        model
            It answers all that this one does.

        Examples
        --------
        >>> model.assuming(unknown_share=0.6).predict(profiles, times=[5])
        """
        check_is_fitted(self)
        if rho == LEARN:
            raise InputError('To learn ρ, fit a model with rho="learn".')
        of_statuses = (rho, unknown_share, odds_ratio, rho_by)
        moves_rho = after_loss is None or any(each is not None for each in of_statuses)
        model = self._assuming(Assumption.checked(*of_statuses)) if moves_rho else self
        if after_loss is not None:
            if not (stated := AfterLoss.of(after_loss)).is_censoring:
                self._check_any_lost()
            model = model._after_loss(stated)
            setattr(model, _STATED_AFTER_LOSS, stated)
        return model

    @documented
    def over(
        self,
        *,
        rho: Sequence[float] | None = None,
        after_loss: Sequence[float] | None = None,
        among: Mapping[str, Codes] | None = None,
    ) -> Over:
        """The model at each of several values of ρ, or of δ, to be asked any of this one's questions.

        Beyond about five values, a table of the cohort is worked out at a few, and blended for the others. That keeps
        within a tenth of a standard error of :meth:`assuming`. With ``rho_by``, the groups keep their differences.

        Parameters
        ----------
        rho
            The values. By default they run from −0.9 to 0.9 in steps of 0.1, and include the model's own.
        after_loss
            Instead of ``rho``: values of δ, the hazard ratio after loss to follow-up, such as ``[1, 2, 4]``.
        among
            The level whose lost get those, such as ``{"arm": "treated"}``. The others keep the model's own δ.

        Returns
        -------
        Over
            Its tables have one more column, ``rho`` or ``after_loss``, and suit :func:`gbe.across_rho` or
            :func:`gbe.across_loss`. Its arrays have one more axis, of rising values. For tables of the cohort,
            ``level=None`` leaves out the intervals, which take most of the time.

        Examples
        --------
        >>> model.over(rho=[0, 0.25, 0.5]).hazard_ratios("cancer")
        """
        check_is_fitted(self)
        if after_loss is None and among is None:
            return Over(self, rho)
        if rho is not None or after_loss is None:
            raise InputError("Vary either rho, or after_loss with any among. To set the other, call assuming first.")
        self._check_any_lost()
        self.assuming(after_loss=self.after_loss_.with_ratio(ratios_to_try(after_loss)[-1], among))  # checks the names
        return OverLoss(self, None, after_loss, among)

    standardize_over_rho = released_twin(Regressions.standardize)
    hazard_ratios_over_rho = released_twin(Regressions.hazard_ratios)
    subgroup_ratios_over_rho = released_twin(Regressions.subgroup_ratios)
    test_groups_over_rho = released_twin(Regressions.test_groups)

    @documented
    def tipping_map(
        self,
        covariate: str,
        times: Times,
        reference: Code = None,
        *,
        rhos: Sequence[float] | None = None,
        values: Sequence[Code] | None = None,
        cause: str | Sequence[str] | None = None,
        level: float = 0.95,
        alive_at: float | None = None,
        after_loss: Sequence[float] | None = None,
    ) -> pd.DataFrame:
        """The adjusted differences and ratios when the reference group has one ρ, and everyone else another.

        Parameters
        ----------
        cause
            One name or a list; by default every cause.
        rhos
            Those that each side takes. By default −0.9 to 0.9 in steps of 0.3.
        after_loss
            Instead of ``rhos``: the values of δ that each side's lost take, such as ``[0.5, 1, 2, 4]``. The columns are
            then ``after_loss_reference`` and ``after_loss_others``.

        Returns
        -------
        DataFrame
            ``cause``, ``value``, ``statistic``, ``at``, ``rho_reference``, ``rho_others``, ``estimate``, ``lower``,
            ``upper``; ``clear``, which is whether the interval excludes no effect; ``std_error`` and ``p_value``.

        Examples
        --------
        >>> model.tipping_map("arm", times=[5], rhos=[0, 0.5])
        """
        checks.between(level, "level", 0, 1)
        asked = self._standardising(covariate, times, {"reference": reference, "values": values}, cause, alive_at)
        if after_loss is None:
            return self._tabulate(lambda sets: Asked(asked, sets, level).tipping_map(rhos))
        if rhos is not None:
            raise InputError("A map varies either rhos or after_loss. To set the other, call assuming first.")
        self._check_any_lost()

        def of_loss(own: Asked) -> pd.DataFrame:
            comparison = own.queries[0].comparison
            return own.mapped(loss_apart(own.models, self.after_loss_, after_loss, comparison, self.cause_names))

        return self._tabulate(lambda sets: of_loss(Asked(asked, sets, level)))

    @documented
    def best_and_worst(
        self,
        covariate: str,
        times: Times,
        reference: Code = None,
        *,
        cause: str | Sequence[str] | None = None,
        level: float = 0.95,
        alive_at: float | None = None,
    ) -> pd.DataFrame:
        """:meth:`standardize` in the two extreme cases of what became of those lost to follow-up.

        In the ``best`` case for the compared groups, their lost never fail, and the reference group's fail at once: at
        the next time of an event, of each cause as the followed do. The ``worst`` is the reverse.

        Parameters
        ----------
        cause
            One name or a list; by default every cause.

        Returns
        -------
        DataFrame
            The columns of :meth:`standardize`, with ``case``.

        Examples
        --------
        >>> model.best_and_worst("arm", times=[5])
        """
        checks.between(level, "level", 0, 1)
        self._check_any_lost()
        query = self._standardising(covariate, times, {"reference": reference, "values": None}, cause, alive_at)

        def in_both(asked: Asked) -> pd.DataFrame:
            return asked.over(extremes_of_loss(asked.queries[0].comparison, self.cause_names))

        return self._tabulate(lambda sets: in_both(Asked(query, sets, level)))

    @documented
    def rho_scale(self, rhos: Sequence[float] | None = None, *, by: str | None = None) -> pd.DataFrame:
        """What each ρ says of the unknown cases.

        Parameters
        ----------
        by
            A covariate, for each of whose levels the table is given.

        Returns
        -------
        DataFrame
            ``rho``; ``unknown_share`` and ``recorded_share``, the events (or the first cause) among the unknown and
            among the recorded cases that are not certain; ``odds_ratio``, of an event's being recorded over the rest's,
            among subjects who are alike; and ``crude_odds_ratio``, which follows from the two shares alone.

        Examples
        --------
        >>> model.rho_scale([0, 0.5], by="arm")
        """
        return self._tabulate(lambda sets: _mean_table(rho_scale(model, _shared(sets, rhos), by) for model in sets))

    @documented
    def check_copula(self) -> pd.DataFrame:
        """How well each family explains the traced rows. The model's own comes first. Of several completed data sets,
        it checks the first.

        Returns
        -------
        DataFrame
            ``copula``, its best ``rho``, its ``log_likelihood`` less the best family's, and the ``p_value`` of a test
            of its fit.

        Examples
        --------
        >>> model.check_copula()  # of a cohort with traced rows
        """
        return self._tabulate(lambda sets: copula_check(sets[0]))

    @documented
    def test_rho(self) -> pd.DataFrame:
        """Whether a ρ that was learned from traced rows varies: a score test along each variable, and along all.

        The variables are those of ``rho_by``, or with one ρ, time and every covariate.

        Returns
        -------
        DataFrame
            ``variable``, ``chi_square``, ``df`` and ``p_value``.

        Examples
        --------
        >>> model.test_rho()  # of a cohort with traced rows
        """
        return self._tabulate(lambda sets: Asked(RhoTests, sets, 0.95).table())

    @documented
    def rho_along(self, level: float = 0.95) -> pd.DataFrame:
        """A ρ that was learned with ``rho_by``, along each variable, for a subject who is typical in the others.

        Returns
        -------
        DataFrame
            ``variable``; its ``level``, or a number's ``position``, or the ``time``; ``statistic``, ``estimate``,
            ``lower``, ``upper`` and ``std_error``.

        Examples
        --------
        >>> gbe.CompetingRisks(gbe.Impute("learn", rho_by="arm")).fit(df[["arm"]], y).rho_along()
        """
        checks.between(level, "level", 0, 1)
        return self._tabulate(lambda sets: Asked(RhoAlong, sets, level).table())

    @documented
    def save(self, path: str | Path) -> None:
        """Write one file, atomically. It holds the training rows: protect it as you do the data.

        Parameters
        ----------
        path
            The file, or a folder for ``model.gbe``.

        Examples
        --------
        >>> model.save("model.gbe")
        """
        check_is_fitted(self)
        save_model(self, path)

    def __dir__(self) -> list[str]:
        """Completion leaves out what only the package calls. Those names are released, and still work."""

        def is_internal(name: str) -> bool:
            return (inspect.getdoc(getattr(type(self), name, None)) or "").startswith("Internal.")

        return [name for name in super().__dir__() if not is_internal(name)]

    @property
    def _repr_html_(self) -> Callable[[], str]:
        """Until it is fitted, scikit-learn's diagram."""
        return (lambda: overview(self)) if hasattr(self, "event_probability_") else super()._repr_html_

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        if not hasattr(self, "event_probability_"):
            return super()._repr_mimebundle_(**options)
        return {"text/plain": repr(self), "text/html": overview(self)}

    def _request(
        self, profiles: Any, times: Any, cause: str | None, alive_at: float | None
    ) -> tuple[list[AnyCurves], Array]:
        sets = curves_of_each(self, profiles, self.target(cause, alive_at))
        times = np.linspace(alive_at or 0, self.last_time, 101) if times is None else asked_times(times)
        limits.check(len(sets[0]) * len(times), limits.CURVE_POINTS, "points to predict", "Ask in parts.")
        for part in sets[0].parts:
            part.warn_if_groups_enter_late()
        return sets, times

    def _set_feature_names(self, subjects: Subjects) -> None:
        self.__dict__.pop(_STATED_AFTER_LOSS, None)  # a new fit takes the lost as censored
        if subjects.named:
            self.feature_names_in_ = np.array([str(name) for name in subjects.table.columns], dtype=object)
        elif hasattr(self, "feature_names_in_"):  # from an earlier fit
            del self.feature_names_in_


def curves_of_each(model: SurvivalModel, profiles: Any, target: Target) -> list[AnyCurves]:
    """Of each completed data set. Only the first may warn, as the others would say the same."""
    first, *others = model.completed
    sets = [first.curves_at(profiles)]
    with collected():
        sets += [each.curves_at(profiles) for each in others]
    return [curves.of(target) for curves in sets]


def _mean(arrays: Iterable[Array]) -> Array:
    first, *others = arrays
    return np.mean([first, *others], axis=0) if others else first


def _mean_table(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    return pooled(list(tables), Reference(), None)


def _shared(sets: Sequence[Fitted], rhos: Sequence[float] | None) -> list[float]:
    return rhos_to_try([fit for model in sets for fit in model.fits_], rhos)[0].tolist()


def _by(curves: AnyCurves, method: str) -> AnyCurves:
    return curves.with_models([part.model.by(method) for part in curves.parts])


def save_model(model: Any, path: str | Path) -> None:
    target = Path(path).expanduser()
    archive.write(target / MODEL_FILE if target.is_dir() else target, model, model_schema(*model._saved_types()))
