"""A user's own copula or network is used as it is given, in a fit and after saving."""

import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest
import torch

import gbe
from gbe.copulas import Clayton, Copula, Gaussian
from gbe.indicators.checkpoints import write_checkpoints
from gbe.indicators.modules import EventModule
from gbe.indicators.networks import Linear
from gbe.splines.penalty import Penalty

TIMES = [0.3, 0.8]


class Damped(Gaussian):
    """Sets no name, and keeps its argument in another form."""

    def __init__(self, factor):
        self.scaled = lambda rho: factor * rho

    def log_cells(self, event_index, selection_index, rho):
        return super().log_cells(event_index, selection_index, self.scaled(rho))


class Wrapped(Copula):
    name = "wrapped"

    def __init__(self, inner=None, factor=1.0):
        self.inner, self.factor = inner or Clayton(), factor

    def log_cells(self, event_index, selection_index, rho):
        return self.inner.log_cells(event_index, selection_index, self.factor * rho)


@dataclass(frozen=True)
class Ridge(Linear):
    variance: float = 1e8

    def penalty(self, inputs):
        return Penalty.of([(1 + len(inputs.centre), self.variance)])


class Stiff(Linear):
    def __init__(self, variance):
        self.variance = variance

    penalty = Ridge.penalty


def changed_later():
    copula = Wrapped(Gaussian())
    copula.factor = 0.5
    return copula


def fit(cohort, *settings, **more):
    return gbe.GeneralizedBeran(gbe.MNAR(*settings, **more), bandwidth=0.6, random_state=0).fit(cohort.X, cohort.y)


def answers(model, profiles, rho):
    varied = model.sensitivity(profiles, TIMES, [rho]).survival[0]
    return [model.predict(profiles, TIMES), *model.predict_interval(profiles, TIMES), varied]


@pytest.mark.parametrize("copula", [Damped(0.5), Wrapped(Damped(factor=0.25), 2), changed_later()])
def test_a_copula_that_halves_rho_is_the_gaussian_at_half(cohort, profiles, tmp_path, copula):
    model, expected = fit(cohort, 0.8, copula, "linear"), fit(cohort, 0.4, "gaussian", "linear")
    model.save(tmp_path / "model.gbe")
    for each in (model, gbe.load(tmp_path / "model.gbe")):
        np.testing.assert_allclose(answers(each, profiles, -0.6), answers(expected, profiles, -0.3), atol=1e-6)
    write_checkpoints(model.indicator_, tmp_path)
    module = EventModule.load_from_checkpoint(tmp_path / "event.ckpt", weights_only=True)
    assert module.hparams["copula"] == copula.description()


@pytest.mark.filterwarnings("ignore::gbe.errors.IdentificationWarning")
def test_a_learned_rho_uses_the_copula_too(reference):
    data = reference("selection_linear.csv")
    indicator = gbe.MNAR("learn", Damped(-1), "linear", ["z"])
    model = gbe.GeneralizedBeran(indicator, bandwidth=1).fit(
        data[["x1", "z", "x2"]], gbe.outcome(data.time, data.event)
    )
    expected = reference("selection_linear_fit.csv").set_index("term").estimate["rho"]
    assert model.indicator_.rho_ == pytest.approx(-expected, abs=1e-3)


@pytest.mark.parametrize("network", [Ridge(1e-12), Stiff(1e-12)])
def test_a_network_held_at_zero_gives_even_odds(cohort, profiles, tmp_path, network):
    model = fit(cohort, 0.5, network=network)
    np.testing.assert_allclose(model.event_probability_, 0.5, atol=1e-6)
    model.save(tmp_path / "model.gbe")
    loaded = gbe.load(tmp_path / "model.gbe")
    np.testing.assert_allclose(answers(loaded, profiles, 0.1), answers(model, profiles, 0.1))
    np.testing.assert_allclose(loaded.fit(cohort.X, cohort.y).event_probability_, 0.5, atol=1e-6)


def test_no_fit_of_an_own_class_comes_from_the_cache(cohort, tmp_path, monkeypatch):
    before = fit(cohort, 0.8, Damped(0.5), "linear", memory=tmp_path).event_probability_
    monkeypatch.setattr(Damped, "log_cells", Gaussian.log_cells)  # as if its file had been edited
    after = fit(cohort, 0.8, Damped(0.5), "linear", memory=tmp_path).event_probability_
    np.testing.assert_allclose(after, fit(cohort, 0.8, network="linear").event_probability_)
    assert np.abs(after - before).max() > 0.05


def test_without_its_class_a_model_gives_curves_and_never_the_parents_intervals(cohort, tmp_path):
    fit(cohort, 0.8, Damped(0.5), "linear").save(tmp_path / "model.gbe")
    script = """
import sys, gbe
model = gbe.load("model.gbe")
print(model.predict([0.5] * 3, [0.5]).shape, "torch" in sys.modules)
model.predict_interval([0.5] * 3, [0.5])
"""
    ran = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert ran.stdout == "(1, 1) False\n" and "Unknown copula 'Damped'" in ran.stderr and "import its" in ran.stderr


def test_what_cannot_be_described_is_refused_when_saved(cohort, tmp_path):
    with pytest.raises(gbe.InputError, match="Damped cannot be saved: it was given a Tensor"):
        fit(cohort, 0.8, Damped(torch.tensor(0.5)), "linear").save(tmp_path / "model.gbe")
    with pytest.raises(TypeError):
        Clayton(theta=2)
