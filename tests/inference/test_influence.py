"""Each row's influence is the derivative of a refit, with the terms and penalties held."""

import copy
from dataclasses import replace

import numpy as np
import pytest

import gbe
from gbe.beran.sample import Sample
from gbe.data.registry import Registry
from gbe.data.simulation.dropout import Dropout
from gbe.indicators import linearised
from gbe.indicators.causes import StageOne
from gbe.indicators.likelihood import (
    FisherScoring,
    Likelihood,
    Rho,
    RhoFunction,
    event_cells,
    joint_cells,
    probit_cells,
)
from gbe.indicators.networks import Compact
from gbe.indicators.two_step import joint_batch, make_batch, weights_of
from gbe.indicators.varying_rho import VaryingRho
from gbe.inference import averaging, variance
from gbe.inference.averaging import Adjusted, Unadjusted
from gbe.inference.comparison import Comparison
from gbe.inference.cox_terms import CoxChoices
from gbe.inference.fit import Fitted
from gbe.inference.group_tests import GroupTests, _Score
from gbe.inference.hazard_ratios import HazardRatios
from gbe.inference.risks import Population, Risks
from gbe.splines.penalty import Penalty

pytestmark = pytest.mark.filterwarnings("ignore::gbe.errors.GBEWarning")
TIMES, SPLINES = np.array([2.0, 6.0]), Compact(units=0)


@pytest.fixture(autouse=True)
def penalties_held(monkeypatch):
    monkeypatch.setattr(Penalty, "relaxed", lambda self, *_: self)
    monkeypatch.setattr(linearised, "_RHO_SPREAD", Penalty.flat(1))
    monkeypatch.setattr(averaging, "_KNOTS", 100)


def solve(fitted, cells, batch, rho=None):
    varies, networks = isinstance(rho, VaryingRho), [each.network() for each in fitted]
    networks += [RhoFunction(rho.theta) if varies else Rho(rho or 0.0)] * (rho is not None)
    own = ([rho.penalty] if varies else []) + [Penalty.flat(1)] * (rho is not None)
    penalty = Penalty.joined([each.penalty for each in fitted] + own)
    likelihood = Likelihood(networks, cells)
    scoring = FisherScoring(likelihood, batch, penalty)
    for _ in range(60):
        now = scoring.likelihood.evaluate(batch)
        step, gain = penalty.newton_step(now.information, now.score, likelihood.theta)
        likelihood.theta = likelihood.theta + step
        if gain < 1e-17:
            break
    solved = [replace(each, weights=weights_of(own)) for each, own in zip(fitted, networks, strict=False)]
    return solved, likelihood.theta[-len(rho.theta) :] if varies else likelihood.theta[-1]


def networks_again(indicator, rows):
    """Each likelihood is maximised to the last digits, in the order in which it was at first."""
    if getattr(indicator, "event_", None) is None:
        return indicator
    new, rows = copy.copy(indicator), rows.take(~rows.certain)
    if (function := new.varying_) is not None:
        batch = joint_batch(
            rows, new.event_.inputs, new.selection_.inputs, True, rows.traced_share(), function.variables
        )
        both, theta = solve([new.event_, new.selection_], joint_cells(new._copula(), None), batch, function)
        new.event_, new.selection_ = both
        new.profile_ = replace(new.profile_, varying=replace(function, theta=theta))
        return new
    if new.profile_ is not None:
        batch = joint_batch(rows, new.event_.inputs, new.selection_.inputs, True, rows.traced_share())
        both, rho = solve([new.event_, new.selection_], joint_cells(new._copula(), None), batch, new.rho_)
        (new.event_, new.selection_), new.rho_, new.trained_rho_ = both, rho, rho
        return new
    rows, index = rows.before_tracing(), None
    known = rows.take(rows.known)
    if new.selection_ is not None:
        batch = make_batch([new.selection_.inputs.matrix(rows)], [rows.known, ~rows.known], rows.weight)
        (new.selection_,), _ = solve([new.selection_], probit_cells, batch)
        index = new.selection_.index(known)
    batch = make_batch([new.event_.inputs.matrix(known)], [known.status, 1 - known.status], known.weight, index)
    (new.event_,), _ = solve([new.event_], event_cells(new._copula(), new.trained_rho_), batch)
    return new


def refit(model, weight):
    rows, fit = replace(model.rows_, weight=weight), model.fits_[0]
    indicator, others = networks_again(fit.indicator, rows), fit.other_causes
    steps = [networks_again(step, others.rows_of_step(rows, k + 2)[1]) for k, step in enumerate(others.steps)]
    others = replace(others, steps=tuple(steps))
    probabilities, smoothers = others.probabilities(rows, indicator, indicator.event_probability(rows)), []
    for smoother, probability in zip(fit.smoothers, probabilities, strict=True):
        sample, guide = Sample.of(rows.take(fit.used), probability[fit.used]), smoother.guide
        for _ in range(3 * (guide is not None)):
            guide = smoother.likelihood.maximise(guide, sample.events, sample.weight)
        smoothers.append(replace(smoother, sample=sample, guide=guide))
    fit = replace(fit, indicator=indicator, other_causes=others, smoother=smoothers[0], other_smoothers=smoothers[1:])
    return Fitted.holding(model.covariates_, rows, [fit])


DESIGNS = {
    "nothing unknown": ({"missing": 0}, None, {}),
    "impute, delayed entry": ({"delayed_entry": True}, gbe.Impute(0.6, network=SPLINES), {}),
    "three causes": ({"causes": 3, "n": 500}, gbe.Impute(-0.4, "frank", "linear"), {}),
    "a constant share": ({"causes": 3, "n": 90}, gbe.Impute(0.4, network="linear"), {}),
    "mnar, a kernel": ({}, gbe.MNAR(0.5, network="linear"), {"bandwidth": 0.9, "guide": True}),
    "mar, no guide": ({}, gbe.MAR(SPLINES), {"bandwidth": 1.5}),
    "rho by group": ({}, gbe.Impute({"control": 0.6, "*": -0.2}, network="linear", rho_by="arm"), {}),
    "learned rho": ({"traced_share": 0.5, "n": 400}, gbe.Impute("learn", network="linear"), {}),
    "varying rho": ({"traced_share": 0.7, "n": 500}, gbe.Impute("learn", network="linear", rho_by=["arm", "time"]), {}),
    "traced, assumed rho": ({"traced_share": 0.5}, gbe.Impute(0.3, network="linear"), {}),
    "ipw": ({"causes": 3}, gbe.IPW(0.8), {}),
    "complete cases": ({"causes": 3}, gbe.CompleteCase(), {}),
}


@pytest.mark.parametrize("design", DESIGNS)
def test_influences_are_finite_differences_of_refits(design):
    law, indicator, settings = DESIGNS[design]
    cohort, rng = Registry(**{"n": 150, "causes": 2, **law}).load(0), np.random.default_rng(0)
    y = cohort.y.assign(time=np.ceil(cohort.y["time"] * 4) / 4)  # ties; and so few times that no stretch joins two
    X = cohort.X[["stage", "arm"] if settings else ["age", "arm"]]
    fitted = gbe.CompetingRisks(indicator, random_state=0, **settings)
    fitted.fit(X, y, rng.integers(1, 3, len(y)), sampling_weight=rng.choice([1.0, 2.0], len(y)))
    targets = [fitted.target(cause, alive_at=0.6) for cause in [*fitted.causes_, "all"]]
    base = refit(fitted, fitted.rows_.weight)
    base = base.with_fits(lambda fit: fit.under(fit.probabilities))
    (fit,), weight = base.fits_, base.rows_.weight

    risks = Risks([Population(x[None]) for x in fit.smoother.sample.x[:2]], targets, TIMES, TIMES, 100)
    average = Adjusted(Comparison.of(base, "arm", None, None), TIMES, targets)
    subdistribution = design in ("three causes", "mnar, a kernel", "learned rho", "complete cases")
    choices = CoxChoices(model="fine_gray", censoring_by="arm") if subdistribution else CoxChoices()
    choices = replace(choices, alive_at=0.6, strata="stage" if settings and subdistribution else None)
    ratios = HazardRatios(base, {0: "", 1: ""}, choices)

    tests, first = GroupTests(base, "arm", {"": targets[0]}, None), targets[0]
    estimands = [risks, average, *(_Score(tests, first, gray, tests.contrasts[0]) for gray in {False, subdistribution})]

    def answers(model):
        log_ratios = np.log(ratios.table([model], None)["hazard_ratio"].to_numpy())
        return *(each.value(model.fits_[0]).ravel() for each in estimands), log_ratios

    derivatives = [each.derivative(fit) for each in estimands]
    derivatives.append(ratios.derivative(ratios.fits([fit], ratios.terms, {}), [fit]))
    direction, stage_one = (
        weight * rng.standard_normal(len(weight)),
        StageOne(base.rows_, fit.indicator, fit.other_causes),
    )
    more, less = (answers(refit(base, weight + step * direction)) for step in (1e-3, -1e-3))
    for derivative, high, low in zip(derivatives, more, less, strict=True):
        influences = variance.through_both_stages(derivative, fit, stage_one)
        by_row = variance.row_influences(influences, np.arange(len(weight)), derivative.value.size)
        if by_row.shape[1] > len(high):  # without the scores for a change with time
            by_row = by_row.reshape(len(weight), 2, 2, -1)[:, :, 0].reshape(len(weight), -1)
        error = np.linalg.norm(by_row * weight[:, None], axis=0) + 1e-6  # some have no event
        finite = np.isfinite(high)  # a rare cause's ratio may not be
        np.testing.assert_allclose(
            (direction @ by_row / error)[finite], ((high - low) / 2e-3 / error)[finite], atol=2e-3
        )


AFTER_LOSS = {
    "by arm, one cause": (gbe.AfterLoss({"treated": 4, "*": 0.5}, by="arm", causes="other"), None, None),
    "a jump, from a landmark": (gbe.AfterLoss(2, jump_to="control"), 1.6, None),
    "by another covariate, in strata": (gbe.AfterLoss({"I": 3, "*": 1}, by="stage"), 1.6, "stage"),
    "a jump in another covariate": (gbe.AfterLoss(jump_to="III"), None, None),
}


@pytest.mark.parametrize("case", AFTER_LOSS)
def test_influences_under_an_assumption_after_loss(case):
    (stated, alive_at, strata), rng = AFTER_LOSS[case], np.random.default_rng(0)
    cohort = Dropout(n=200, loss_rate=0.12).load(0)
    y = cohort.y.assign(time=np.ceil(cohort.y["time"] * 2) / 2, planned_end=cohort.y["planned_end"] + 0.5)
    fitted = gbe.CompetingRisks(gbe.Impute(0.5, network="linear"), bandwidth=2.0, guide=True, random_state=0)
    fitted = fitted.fit(cohort.X[["stage", "arm"]], y, rng.integers(1, 3, 200)).assuming(after_loss=stated)
    targets, loss = [fitted.target(cause, alive_at) for cause in [*fitted.causes_, "all"]], fitted.fits_[0].loss

    def again(weight):
        sample, guide = replace(loss.smoother.sample, weight=weight), loss.smoother.guide
        for _ in range(3):
            guide = loss.smoother.likelihood.maximise(guide, sample.events, weight)
        own = replace(loss, smoother=replace(loss.smoother, sample=sample, guide=guide))
        return refit(fitted, weight).with_fits(lambda fit: replace(fit, loss=own))

    base = again(weight := fitted.rows_.weight)
    (fit,), compared = base.fits_, Comparison.of(base, "arm", None, None)
    estimands = [Risks([Population(x[None]) for x in fit.smoother.sample.x[:2]], targets, TIMES, TIMES, 100)]
    estimands += [kind(compared, TIMES, targets) for kind in (Adjusted, Unadjusted)]
    causes = {0: "", 1: ""} | ({} if stated.causes else {None: ""})
    ratios = HazardRatios(base, causes, CoxChoices(alive_at=alive_at, strata=strata))

    def answers(model):
        log_ratios = np.log(ratios.table([model], None)["hazard_ratio"].to_numpy())
        return *(each.value(model.fits_[0]).ravel() for each in estimands), log_ratios

    derivatives = [each.derivative(fit) for each in estimands]
    derivatives.append(ratios.derivative(ratios.fits([fit], ratios.terms, {}), [fit]))
    direction = weight * rng.standard_normal(len(weight))
    more, less = (answers(again(weight + step * direction)) for step in (1e-3, -1e-3))
    for derivative, high, low in zip(derivatives, more, less, strict=True):
        influences = variance.through_both_stages(derivative, fit, base.stage_one[0])
        by_row = variance.row_influences(influences, np.arange(len(weight)), derivative.value.size)
        if by_row.shape[1] > len(high):
            by_row = by_row.reshape(len(weight), len(causes), 2, -1)[:, :, 0].reshape(len(weight), -1)
        error = np.linalg.norm(by_row * weight[:, None], axis=0) + 1e-6
        np.testing.assert_allclose(direction @ by_row / error, (high - low) / 2e-3 / error, atol=0.01)
