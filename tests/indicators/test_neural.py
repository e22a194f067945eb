import logging
import os
import random

import numpy as np
import pytest
import statsmodels.api as sm
import torch
from scipy.stats import norm

import gbe
from gbe.data.laws import Strong
from gbe.data.paper_laws import PaperWeibull, PublishedWeibull
from gbe.errors import ConvergenceWarning, IdentificationWarning
from gbe.experiment.fitting import mise
from gbe.indicators.checkpoints import write_checkpoints
from gbe.indicators.modules import EventModule, SelectionModule
from gbe.indicators.networks import CompactNetwork


def fit(indicator, X, y, seed=0):
    return gbe.GeneralizedBeran(indicator, bandwidth=0.5, random_state=seed).fit(X, y)


def test_linear_mar_is_the_probit(cohort):
    design, known = sm.add_constant(cohort.X.assign(time=cohort.y.time)), cohort.y.event.notna()
    expected = sm.Probit(cohort.y.event[known], design[known]).fit(disp=0).predict(design)
    np.testing.assert_allclose(fit(gbe.MAR("linear"), cohort.X, cohort.y).event_probability_, expected, atol=1e-5)


def test_learned_rho_matches_sample_selection(reference):
    data, table = reference("selection_linear.csv"), reference("selection_linear_fit.csv")
    expected = table.set_index(["equation", "term"]).estimate
    indicator = gbe.MNAR("learn", network="linear", selection_only=["z"])
    model = fit(indicator, data[["x1", "z", "x2"]], gbe.outcome(data.time, data.event))
    index = data.assign(intercept=1)[expected["event"].index] @ expected["event"]
    np.testing.assert_allclose(model.event_probability_, norm.cdf(index), atol=1e-4)
    learned = model.indicator_
    assert learned.rho_ == pytest.approx(expected["copula", "rho"], abs=1e-4)
    assert -len(data) * learned.profile_.losses[-1] == pytest.approx(expected["fit", "log_likelihood"], abs=1e-3)
    assert np.ptp(learned.rho_interval_) == pytest.approx(2 * 1.96 * 0.075024, rel=0.03)
    assert learned.rho_identified_ and len(model.bandwidth_) == 2


@pytest.mark.parametrize(
    ("name", "rho"), [("gaussian", 0.7), ("frank", -0.7), ("clayton", 0.7), ("gumbel", -0.7), ("joe", 0.7)]
)
def test_recovers_the_true_probabilities_where_mar_cannot(name, rho):
    cohort = Strong(n=6000, rho=rho, copula=name).load(1)
    errors = [
        np.abs(fit(model, cohort.X, cohort.y).event_probability_ - cohort.truth.event_probability).mean()
        for model in (gbe.MNAR(rho, name), gbe.MAR())
    ]
    assert errors[0] < 0.04 and errors[1] > 0.12


@pytest.mark.parametrize("seed", [44, 78])
def test_tuning_does_not_run_away_where_few_censorings_are_recorded(seed):
    cohort = PublishedWeibull(scenario=6, rho=0.75, n=3000).load(seed)
    model = fit(gbe.MNAR(0.75, selection_only=["z"]), cohort.X, cohort.y, seed)
    losses = model.indicator_.event_.losses
    assert losses.max() < losses[0] + 0.02
    assert np.abs(model.event_probability_ - cohort.truth.event_probability).mean() < 0.12


def test_mnar_halves_the_error_of_mar_and_complete_case():
    cohort = PublishedWeibull(scenario=6, rho=0.75).load(0)
    mnar = gbe.GeneralizedBeran(gbe.MNAR(0.75, selection_only=["z"]), random_state=0).fit(cohort.X, cohort.y)
    for other in (gbe.MAR(), gbe.CompleteCase()):
        model = gbe.GeneralizedBeran(other, random_state=0).fit(cohort.X.drop(columns="z"), cohort.y)
        assert mise(mnar, cohort) < 0.5 * mise(model, cohort)


def test_mnar_at_zero_is_mar_and_keep_observed_changes_only_known_rows(cohort):
    mar, mnar, kept = (
        fit(indicator, cohort.X, cohort.y).event_probability_
        for indicator in (gbe.MAR(), gbe.MNAR(0), gbe.MNAR(0, keep_observed=True))
    )
    np.testing.assert_array_equal(mar, mnar)
    np.testing.assert_allclose(kept, cohort.y.event.where(cohort.y.event.notna(), mnar), rtol=1e-14)


@pytest.mark.filterwarnings("ignore:.*list it in lost_values")  # without its early censorings, the cohort looks so
@pytest.mark.parametrize("indicator", [gbe.MNAR(0.4), gbe.MAR(), gbe.IPW()])
def test_certain_rows_keep_their_status_and_enter_no_fit(cohort, indicator):
    certain = ((cohort.y.event == 0) & (cohort.y.time < 1)).to_numpy()
    model = gbe.GeneralizedBeran(indicator, bandwidth=0.5, scale=None, random_state=0)
    marked = model.fit(cohort.X, cohort.y.assign(certain=certain)).event_probability_
    assert (marked[certain] == 0).all()
    np.testing.assert_allclose(marked[~certain], model.fit(cohort.X[~certain], cohort.y[~certain]).event_probability_)


@pytest.mark.parametrize("copula", ["gaussian", "clayton"])
def test_rho_is_not_identified_without_a_selection_only_covariate(copula):
    cohort = PaperWeibull(n=500).load(0)
    with pytest.warns(IdentificationWarning, match="no selection-only covariate.*sensitivity"):
        assert fit(gbe.MNAR("learn", copula), cohort.X, cohort.y).indicator_.rho_identified_ is False


def test_a_useless_selection_only_covariate_gives_a_flat_profile():
    rng = np.random.default_rng(0)
    y = gbe.outcome(rng.random(500), rng.choice([0, 1, np.nan], 500))
    with pytest.warns(IdentificationWarning, match="equally well"):
        fit(gbe.MNAR("learn", selection_only=[0]), rng.random((500, 2)), y)


def test_rho_at_the_boundary_is_not_identified():
    rng = np.random.default_rng(0)
    z, shared = rng.normal(size=(2, 2000))
    y = gbe.outcome(rng.random(2000), np.where(shared < 1.5 * z, shared < 0, np.nan))
    with pytest.warns(IdentificationWarning, match="edge"):
        fit(gbe.MNAR("learn", network="linear", selection_only=[0]), z[:, None], y)


def test_compact_jacobian_is_autograds():
    network = CompactNetwork(6, 3, 4, generator := torch.Generator().manual_seed(0))
    network.theta.data.normal_(generator=generator)
    inputs = torch.randn(5, 6, dtype=torch.float64, generator=generator)
    expected = torch.stack([torch.autograd.grad(network(inputs)[row], network.theta)[0] for row in range(5)])
    torch.testing.assert_close(network.linearise(inputs)[1], expected)


@pytest.mark.filterwarnings("ignore::gbe.errors.IdentificationWarning")
@pytest.mark.parametrize(
    ("network", "rho", "joint"), [("paper", 0.5, True), ("paper", "learn", False), ("compact", "learn", True)]
)
def test_adam_trains_and_checkpoints_load(tmp_path, cohort, profiles, network, rho, joint):
    model = fit(gbe.MNAR(rho, network=network, training=gbe.Training("adam", 8, joint=joint)), cohort.X, cohort.y)
    fitted = model.indicator_
    assert len(fitted.event_.losses) == 8 and fitted.event_.losses[-1] < fitted.event_.losses[0]
    assert rho == 0.5 or fitted.rho_ != 0
    lower, upper = model.predict_interval(profiles, [0.5])
    assert ((upper - lower > 0.03) & (upper - lower < 0.8)).all()
    write_checkpoints(fitted, tmp_path)
    for name, kind, step in (("event", EventModule, fitted.event_), ("selection", SelectionModule, fitted.selection_)):
        module = kind.load_from_checkpoint(tmp_path / f"{name}.ckpt", weights_only=True)
        np.testing.assert_allclose(
            module(torch.tensor(step.inputs.matrix(model.rows_))).detach(), step.index(model.rows_), atol=1e-6
        )


def test_stopping_early_is_said(cohort):
    with pytest.warns(ConvergenceWarning, match="max_epochs"):
        fit(gbe.MAR(training=gbe.Training(max_epochs=2)), cohort.X, cohort.y)


@pytest.mark.parametrize("indicator", [gbe.MNAR(0.5), gbe.MAR("paper", training=gbe.Training(max_epochs=1))])
def test_a_fit_leaves_the_process_alone(cohort, tmp_path, monkeypatch, capfd, indicator):
    def state():
        levels = [logging.getLogger(name).level for name in (None, "pytorch_lightning")]
        numpy = np.random.get_state()[1].tolist()  # noqa: NPY002
        return (
            random.getstate(),
            numpy,
            torch.get_rng_state().tolist(),
            torch.get_num_threads(),
            levels,
            list(logging.root.handlers),
            os.environ.get("PL_GLOBAL_SEED"),
        )

    monkeypatch.chdir(tmp_path)
    before = state()
    with torch.no_grad():
        fit(indicator, cohort.X, cohort.y, seed=None)
    assert state() == before and not list(tmp_path.iterdir()) and tuple(capfd.readouterr()) == ("", "")


def test_memory_shares_the_steps_and_changes_nothing(cohort, model, tmp_path):
    for indicator in (gbe.MNAR(0.5, keep_observed=True), gbe.MNAR(0.2), gbe.MNAR(0.5)):
        cached = fit(indicator.set_params(memory=tmp_path), cohort.X, cohort.y)
    assert len(list(tmp_path.iterdir())) == 3  # one ℓ, and an h for each ρ
    np.testing.assert_array_equal(cached.event_probability_, model.event_probability_)
