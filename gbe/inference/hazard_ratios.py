"""Cause-specific and subdistribution hazard ratios, from an unpenalised Cox model on the event probabilities."""

import copy
import itertools
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gbe.beran.entry import first_sound_time
from gbe.beran.sample import Sample
from gbe.data.validation import cells
from gbe.data.validation.covariates import MOST_GROUPS
from gbe.data.validation.design import FEW_CLUSTERS, ONE_CLUSTER, cluster_notes
from gbe.data.validation.rows import Rows
from gbe.errors import InputError
from gbe.indicators.ipw import IPW
from gbe.inference import cox
from gbe.inference.after_loss import LossRule
from gbe.inference.cox_terms import Columns, CoxChoices, Terms
from gbe.inference.estimands import Target
from gbe.inference.fit import Fitted, TwoStageFit
from gbe.inference.group_curves import recorded_events
from gbe.inference.intervals import SIGNIFICANCE, Reference
from gbe.inference.lost_cox import Continued, Followed
from gbe.inference.stratification import Strata
from gbe.inference.variance import Covariances, Derivative
from gbe.inference.wald import Wald
from gbe.splines.penalty import invert
from gbe.support.batches import chunks
from gbe.support.influence import Influence
from gbe.support.threads import serial_blas
from gbe.support.typing import Array
from gbe.support.warning import warn

# A change with time is flagged below this p-value, or below Bonferroni's level over a cause's terms if that is lower.
# Higher flags sound ratios more often.
_CLEAR = 0.01
FEW_EVENTS = 5  # recorded, in a level or its reference: below this, a normal interval is too rough to pass unsaid
_TIES_MATTER = (0.5, 0.05)  # Efron's rule is noted if it moves a log ratio by these shares of its error and of itself
_CENSORING_MATTERS = 0.5  # standard errors by which a covariate's own censoring weights must move its ratio
TIES_NOTE, FOLLOW_UP_NOTE = "many ties: Efron's rule differs", "unequal follow-up"
COUNTS = ("n", "events", "n_reference", "events_reference")
PERIOD = ("period_start", "period_end")
Cause = int | None  # counted from 0; None is any


def why_no_subdistribution(strata: Strata, groups: Iterable[Array], alive_at: float | None) -> str:
    """Empty if Fine and Gray's risk sets can be formed, in the cohort and in each of these sets of its rows."""
    model = strata.model
    if model.rows_.cause is None:
        return "there is only one kind of event, so it is the same as the cause-specific analysis"
    if isinstance(model.fits_[0].indicator, IPW):
        return "IPW does not say who failed of another cause. Fit gbe.Impute()"
    if strata.are_tiny:
        return "matched sets are too small to show how their subjects are censored. Give them as cluster, not as strata"
    rows = model.rows_.take(model.fits_[0].used)
    parts = () if rows.start is None else (rows, *(rows.take(member) for member in groups if member.any()))
    if any((first_sound_time(part) or 0) > (alive_at or 0) for part in parts):
        return f"it is about the risk from time {alive_at or 0:g}, and delayed entry leaves too few at risk then"
    return ""


def competing_with(probabilities: Array, cause: int) -> Array:
    return np.delete(probabilities, cause, axis=0).sum(axis=0)


def _of_cause(probabilities: Array, cause: Cause) -> Array:
    return probabilities.sum(axis=0) if cause is None else probabilities[cause]


class _CauseFit:
    """One cause's Cox model. Its values are the shown log ratios, then a score for each one's change with time."""

    model: cox.CoxModel
    kept: Array  # the terms that can be estimated
    identified: Array  # those of them that mean the same, whichever of some collinear ones is left out
    settled: Array  # of the kept, whether each is finite

    def __init__(self, start: cox.CoxModel, terms: Terms, near: "_CauseFit | None" = None) -> None:
        """A fit that is ``near``, at a neighbouring ρ, is a good place to start if all of it is finite."""
        if near is not None and near.settled.all() and _same_events(start, near.model):
            self.kept, self.identified = near.kept, near.identified
            start = start.keeping(self.kept).at(near.model.coefficients)
        else:
            self.kept = cox.estimable(information := start.information())
            self.identified, start = cox.identified(information, self.kept), start.keeping(self.kept)
        self.model, self.settled = cox.maximise(start)
        self.unit = terms.unit
        self.finite = (self.shown(self.settled) == 1) & self.identified[: len(self.unit)]
        self.coefficients = self.model.coefficients  # those that are shown, which an assumption after loss changes
        self.beside: Mapping[Cause, _CauseFit] = {}  # the other causes' models, which continue the lost too

    @property
    def log_ratio(self) -> Array:
        return np.where(self.finite, self.shown(self.coefficients) / self.unit, np.nan)

    @property
    def placing(self) -> Array:
        """From the kept terms to the shown ones."""
        return np.eye(len(self.unit), len(self.kept))[:, self.kept]

    def shown(self, values: Array) -> Array:
        """Turn a value for each kept term into one for each shown term, with NaN for those left out."""
        found = np.full(len(self.kept), np.nan)
        found[self.kept] = values
        return found[: len(self.unit)]

    @cached_property
    def _trend(self) -> Array:
        return np.nan_to_num(self.shown(np.sum([each.trend() for each in self.model.strata], axis=0)))

    @property
    def values(self) -> Array:
        return np.r_[self.log_ratio, self._trend]

    def on(self, start: cox.CoxModel) -> cox.CoxModel:
        """This fit, on the rows of another model."""
        return start.keeping(self.kept).at(self.model.coefficients)

    def derivative(self, start: cox.CoxModel, fine_gray: bool) -> tuple[Array, Array, Array | None]:
        """Of the values, in the weight, events and competing events of each row of a model: rows × values."""
        model, placing = self.on(start), self.placing
        covariance = invert(model.information()) if self.kept.any() else np.empty((0, 0))
        projection = np.sum([each.information(each.progress) for each in model.strata], axis=0) @ covariance
        to_ratio, to_trend = placing @ covariance / self.unit[:, None], placing @ projection

        def of(name: str) -> Array:
            def both(stratum: cox.Stratum) -> Array:
                constant, changing = getattr(stratum, name)(), getattr(stratum, name)(stratum.progress)
                return np.vstack([to_ratio @ constant, placing @ changing - to_trend @ constant])

            return model.for_rows(both, np.float32)  # the largest arrays of a run; only variances are read off them

        return of("residuals"), of("by_events"), of("by_competing") if fine_gray else None


def _same_events(one: cox.CoxModel, other: cox.CoxModel) -> bool:
    pairs = zip(one.strata, other.strata, strict=True)
    return all(((a.sample.probability > 0) == (b.sample.probability > 0)).all() for a, b in pairs)


class HazardRatios:
    """The ratios of one Cox model, in a form that can be asked over ρ. ``causes`` maps positions to names."""

    def __init__(self, model: Fitted, causes: Mapping[Any, str], choices: CoxChoices) -> None:
        strata = Strata.of(model.with_fits(lambda fit: fit.without_guide()), choices.strata)  # Cox's model needs none
        if strata.by_cluster and model.by_refits:
            raise InputError('With the clusters as strata, errors need method="delta".')
        if choices.period and model.fits_[0].after_loss:
            raise InputError("Ratios by period take the lost as censored. Ask them with no assumption after loss.")
        self.models, used = [strata.model], model.fits_[0].used
        self.rows: Rows = strata.model.rows_.take(used)
        self.strata = strata
        self.choices = choices = replace(choices, strata=strata.covariates)
        self.causes, self.fine_gray = causes, choices.model == "fine_gray"
        self.last: dict[Cause, _CauseFit] = {}  # from which the next fit, under another assumption, starts
        self.terms = replace(
            Terms.of(model.covariates_, model.fits_[0].smoother.sample, choices), strata=strata.numbers
        )
        notes = [cluster_notes(model.rows_.take(used), sides) for sides in self.terms.sides]
        self.in_one_cluster = np.array([ONE_CLUSTER in each for each in notes])
        self.in_few_clusters = np.array([FEW_CLUSTERS in each for each in notes])
        if self.fine_gray and (reason := why_no_subdistribution(strata, strata.members(), choices.alive_at)):
            raise InputError(f"Fine and Gray's model cannot be used: {reason}. Cause-specific ratios still hold.")
        self.followed_unequally = self._unequal_follow_up(model) if self.fine_gray else False

    def table(self, models: Sequence[Fitted], level: float | None) -> pd.DataFrame:
        (model,) = models
        fits = self.fitted(model)
        names = pd.concat([self.terms.names.assign(cause=name) for name in self.causes.values()], ignore_index=True)
        keys = ["cause", *self.terms.names.columns.drop(["reference", "per"])]
        period = dict(zip(PERIOD, self.choices.period or (), strict=False))
        table = names[keys].assign(**period, hazard_ratio=_ratios(fits))
        if level is None:
            return table
        count, values, counts = len(self.terms.names), _values(fits), self.counts
        found = self.covariances(model, fits, slice(count))
        (log_ratio, trend), (robust, trend_error) = (np.hsplit(v[0], 2) for v in (values, np.sqrt(found.variance)))
        few = np.minimum(counts["events"], counts["events_reference"]) < FEW_EVENTS
        finite = np.array([fit.finite for fit in fits.values()], dtype=bool)
        floor = self._model_errors(fits, self.derivative(fits, model.fits_)) * few if few.any() else 0.0
        error = np.where(finite & ~self.in_one_cluster, np.maximum(robust, floor), np.nan)

        reference = Reference.of(self.rows)
        with np.errstate(over="ignore"):
            lower, upper = (np.exp(log_ratio + sign * reference.critical_value(level) * error) for sign in (-1, 1))
        changing = reference.p_value(trend, trend_error) < min(_CLEAR, SIGNIFICANCE / max(1, count))
        identified = np.array([fit.identified[:count] for fit in fits.values()], dtype=bool)
        notes = {"too few events": ~finite & few, "collinear": ~identified, "no finite estimate": ~finite}
        notes |= {
            ONE_CLUSTER: self.in_one_cluster,
            FOLLOW_UP_NOTE: self.followed_unequally,
            "few events": few,
            FEW_CLUSTERS: self.in_few_clusters,
        }
        changing &= finite & ~few & ~self.in_one_cluster
        columns = {"lower": lower, "upper": upper, "std_error": error, "changes_with_time": changing}
        columns["note"] = np.select(list(notes.values()), list(notes), self._tie_notes(fits, error))
        table = table.assign(**{name: values.ravel() for name, values in columns.items()})
        table = table.assign(reference=names["reference"], p_value=reference.p_value(log_ratio, error).ravel())
        scale = error / np.maximum(robust, 1e-150)
        covariances = found.within[0] * scale[:, :, None] * scale[:, None, :]
        tests = [_joint_tests(self.terms.names, *each, reference) for each in zip(log_ratio, covariances, strict=True)]
        table = table.join(pd.concat(tests, ignore_index=True)).assign(per=names["per"].astype(float))
        return table.assign(**{name: values.ravel() for name, values in counts.items()})

    def fitted(self, model: Fitted) -> dict[Cause, _CauseFit]:
        with serial_blas():
            self.last = self.fits(model.fits_, self.terms, self.last)
        return self.last

    def covariances(self, model: Fitted, fits: Mapping[Cause, _CauseFit], band: slice) -> Covariances:
        is_own = len(model.fits_) == 1 and not model.by_refits
        return Covariances(model, _Coefficients(self, fits if is_own else {}), _values(fits), band)

    def fits(
        self, fits: Sequence[TwoStageFit], terms: Terms, near: Mapping[Cause, _CauseFit]
    ) -> dict[Cause, _CauseFit]:
        causes = self._with_rivals(fits[0])
        near = {k: own for fit in near.values() for k, own in fit.beside.items()} | dict(near)
        found = {k: _CauseFit(start, terms, near.get(k)) for k, start in self._starts(fits, terms, causes).items()}
        plain = {k: copy.copy(fit) for k, fit in found.items()}  # fits that held each other would never be freed
        for k in self.causes if fits[0].after_loss else ():
            rivals = {each: found[each] for each in causes if (each is None) == (k is None)}
            second = self._continued(fits, terms, rivals).model(k or 0)
            found[k].coefficients = cox.maximise(second)[0].coefficients
            found[k].beside = {each: fit for each, fit in plain.items() if each in rivals and each != k}
        return {k: found[k] for k in self.causes}

    def _with_rivals(self, fit: TwoStageFit) -> list[Cause]:
        """The lost may fail of any cause, so to continue them takes a model of each."""
        if fit.after_loss is None or set(self.causes) == {None}:
            return list(self.causes)
        return [*range(len(fit.smoothers)), *(k for k in self.causes if k is None)]

    def _continued(self, fits: Sequence[TwoStageFit], terms: Terms, causes: Mapping[Cause, _CauseFit]) -> Continued:
        fit, (loss, rule) = fits[0], (fits[0].loss, fits[0].after_loss)
        assert loss is not None and rule is not None
        x_after, deltas = terms.x, rule.of(fit.smoother.sample.x)
        if rule.jump_to is not None:
            whole = fit if fit.kept is None else self.models[0].fits_[0]
            x_after = self._jumped(whole, rule, terms)
        if reason := self._why_not_continued(rule, None in causes):
            raise InputError(f"Hazard ratios cannot be given under this assumption after loss: {reason}.")
        probabilities, starts = (
            np.mean([each.probabilities for each in fits], axis=0),
            self._starts(fits, terms, causes),
        )
        followed = [
            Followed(own.on(starts[k]), _of_cause(probabilities, k), fit.own_rows(x_after)[own.kept])
            for k, own in sorted(causes.items(), key=lambda item: item[0] or 0)
        ]
        return Continued(followed, loss.planned_end, deltas[:, : len(followed)], self.choices.alive_at)

    def _jumped(self, fit: TwoStageFit, rule: LossRule, terms: Terms) -> Array:
        """The terms, with the lost at the reference's level."""
        assert fit.loss is not None
        sample = fit.smoother.sample
        x = np.where(np.isnan(fit.loss.planned_end)[:, None], sample.x, rule.jumped(sample.x))
        found = Terms.of(self.models[0].covariates_, sample.changed(x=x), self.choices).on_scale_of(terms)
        if (x != sample.x).any() and np.allclose(found, terms.x):
            raise InputError(
                "For a jump after loss, its covariate must have a ratio in the Cox model, and be no stratum."
            )
        return found

    def _why_not_continued(self, rule: LossRule, of_any: bool) -> str:
        if self.fine_gray:
            return "Fine and Gray's weights take the lost as censored. Use cause-specific ratios, or adjusted risks"
        if self.choices.ties == "efron":
            return 'expected events have no order for Efron\'s rule to average over. Use ties="breslow"'
        if self.strata.are_sets:
            return "a matched set is too small to show how its lost would have fared. Give the sets as cluster"
        if of_any and np.ptp(rule.ratios, axis=1).any():
            return "δ differs by cause, which a model of any cause cannot tell apart. Ask about each cause"
        return ""

    def _starts(
        self, fits: Sequence[TwoStageFit], terms: Terms, causes: Iterable[Cause] | None = None
    ) -> dict[Cause, cox.CoxModel]:
        fit, efron, found = fits[0], self.choices.ties == "efron", {}
        probabilities = np.mean([each.probabilities for each in fits], axis=0) * self._counted(fit)
        x, strata, censoring = (v if v is None else fit.own_rows(v) for v in (terms.x, terms.strata, terms.censoring))
        assert x is not None
        for k in causes or self.causes:
            sample: Sample = fit.smoother.sample.changed(probability=_of_cause(probabilities, k))
            competing = competing_with(probabilities, k) if self.fine_gray and k is not None else None
            found[k] = cox.CoxModel.of(sample, x, strata, efron=efron, competing=competing, observed_by=censoring)
        return found

    def _counted(self, fit: TwoStageFit) -> Array:
        return self.choices.counted(fit.smoother.sample)

    def _unequal_follow_up(self, model: Fitted) -> Array:
        """The ratios that censoring weights by their own covariate would move, by one step from 1: causes × terms."""
        columns, terms = Columns(model.covariates_, model.fits_[0].smoother.sample.x), self.terms
        given, starts = columns.find_all(self.choices.censoring_by, "censoring_by"), self._starts(model.fits_, terms)
        covariances = [np.linalg.pinv(start.information(), hermitian=True) for start in starts.values()]
        names, moved = terms.names["covariate"].to_numpy(), np.zeros((len(starts), len(terms.names)), dtype=bool)
        for name in dict.fromkeys(names):
            if (j := columns.find(name, "covariates")) in given or len(columns.covariates[j].levels) > MOST_GROUPS:
                continue
            with suppress(InputError):  # delayed entry may leave a level too few for weights of its own
                others = self._starts(model.fits_, replace(terms, censoring=columns.bands([*given, j])))
                for own, k, covariance in zip(moved, starts, covariances, strict=True):
                    step = covariance @ (others[k].score() - starts[k].score())
                    own |= (np.abs(step) > _CENSORING_MATTERS * np.sqrt(covariance.diagonal()))[: len(own)] & (
                        names == name
                    )
        if moved.any():
            warn(
                f"Follow-up differs by {cells.listing(dict.fromkeys(names[moved.any(axis=0)]))}, which biases Fine and "
                "Gray's ratios. Name it in censoring_by (predict.cox.censoring_by)."
            )
        return moved

    def derivative(self, fits: Mapping[Cause, _CauseFit], on: Sequence[TwoStageFit]) -> Derivative:
        """The values, and their derivatives on the rows of some fits: one profile × causes × values."""
        parts = [fits[k].derivative(start, self.fine_gray) for k, start in self._starts(on, self.terms).items()]
        (by_weight, by_events, by_competing), counted = zip(*parts, strict=True), self._counted(on[0])

        continued = {}
        for (k, fit), of_weight in zip(fits.items(), by_weight, strict=True) if on[0].after_loss else ():
            placing, both = fit.placing / fit.unit[:, None], self._continued(on, self.terms, {k: fit, **fit.beside})
            of_weight[:, : len(placing)], continued[k] = both.derivative(k or 0, fit.coefficients, placing, counted)

        def of_events(cause: int, rows: Array) -> Array:
            found = []
            for k, own, other in zip(fits, by_events, by_competing, strict=True):
                is_own = k in (None, cause)
                found.append(counted[rows, None] * (own[rows] * is_own if is_own or other is None else other[rows]))
                if k in continued:  # the scores of a change with time stay those of the observed data
                    found[-1][:, : len(fits[k].unit)] = continued[k][0 if k is None else cause][rows]
            return np.hstack(found)

        everyone = np.ones(len(by_weight[0]), dtype=bool)
        influence = Influence(everyone, lambda rows: np.hstack([own[rows] for own in by_weight]))
        return Derivative(_values(fits), [influence], of_events)

    @cached_property
    def counts(self) -> dict[str, Array]:
        """Count the subjects and the recorded events on each side of each ratio: causes × terms."""
        subjects = self.rows.subjects.clip(min=1)
        counted = self._counted(self.models[0].fits_[0])
        recorded, found = [subjects * counted * recorded_events(self.rows, Target(cause=k)) for k in self.causes], []
        for side, each in itertools.product((0, 1), ([subjects] * len(recorded), recorded)):
            found.append(np.array([[own @ sides[side] for sides in self.terms.sides] for own in each]))
        return dict(zip(COUNTS, found, strict=True))

    def _model_errors(self, fits: Mapping[Cause, _CauseFit], derivative: Derivative) -> Array:
        """The errors √Σ wᵢ²Pᵢ·(dθ/d(wᵢPᵢ))² that the log ratios would have if events were Poisson counts.

        With few events the sandwich is too small, as they pull the fit their way.
        """
        squares, variances = self.rows.weight**2 / self.rows.subjects.clip(min=1), []
        for place, (k, fit) in enumerate(fits.items()):
            events = squares * fit.model.for_rows(lambda stratum: stratum.sample.probability[None])[:, 0]
            parts = (events[part] @ derivative.by_events(k or 0, np.r_[part]) ** 2 for part in chunks(len(squares)))
            variances.append(np.reshape(sum(parts), (len(fits), 2, -1))[place, 0])
        return np.sqrt(variances)

    def _tie_notes(self, fits: Mapping[Cause, _CauseFit], error: Array) -> Array:
        """Breslow's rule shrinks a ratio where many events are tied. One step of Efron's from there shows how far."""
        notes = np.full(error.shape, "", dtype=object)
        for own, fit, errors in zip(notes, fits.values(), error, strict=True) if self.choices.ties == "breslow" else ():
            efron = cox.CoxModel(tuple(replace(each, ties=cox.Ties.of(each.sample)) for each in fit.model.strata))
            if fit.kept.any() and any(each.ties is not None for each in efron.strata):
                step = np.abs(fit.shown(invert(efron.information()) @ efron.score()) / fit.unit)
                own[(step > _TIES_MATTER[0] * errors) & (step > _TIES_MATTER[1] * np.abs(fit.log_ratio))] = TIES_NOTE
        return notes


def _joint_tests(names: pd.DataFrame, log_ratio: Array, covariance: Array, reference: Reference) -> pd.DataFrame:
    """Wald tests for each row: that its covariate's ratios are all 1, and that all subgroups share their ratios."""

    def test(contrasts: Array) -> Wald:
        used = contrasts.any(axis=0)
        own = contrasts[:, used]
        return Wald(own @ log_ratio[used], own @ covariance[np.ix_(used, used)] @ own.T, reference)

    identity = np.eye(len(names))
    factor = names.groupby(list(names.columns.intersection(["covariate", "subgroup"])), sort=False).ngroup()
    tests = {number: test(identity[factor == number]) for number in factor.unique()}
    found = pd.DataFrame({"p_joint": [tests[number] for number in factor]}, dtype=object)
    if "subgroup" in names:  # one whose ratios cannot be estimated has no say
        groups = [
            identity[factor == k] for k in factor.unique() if np.isfinite(covariance.diagonal()[factor == k]).all()
        ]
        found["p_interaction"] = test(np.vstack([identity[:0], *(each - groups[0] for each in groups[1:])]))
    return found


@dataclass(frozen=True)
class _Coefficients:
    """The estimand behind :class:`HazardRatios`. ``known`` are its Cox models, if there is only one fit."""

    question: HazardRatios
    known: Mapping[Cause, _CauseFit]

    def value(self, fit: TwoStageFit) -> Array:
        if self.known:
            return _values(self.known)
        terms = Terms.of(self.question.models[0].covariates_, fit.smoother.sample, self.question.choices)
        return _values(self.question.fits([fit], terms, {}))

    def derivative(self, fit: TwoStageFit) -> Derivative:
        return self.question.derivative(self.known or self.question.fits([fit], self.question.terms, {}), [fit])


def _values(fits: Mapping[Cause, _CauseFit]) -> Array:
    return np.array([[fit.values for fit in fits.values()]])


def _ratios(fits: Mapping[Cause, _CauseFit]) -> Array:
    with np.errstate(over="ignore"):
        return np.exp(np.concatenate([fit.log_ratio for fit in fits.values()]))
