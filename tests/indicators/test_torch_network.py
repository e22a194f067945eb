"""Any torch module as a network, and Lightning's settings for Adam."""

import subprocess
import sys
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pytorch_lightning.callbacks import EarlyStopping, ModelCheckpoint
from scipy.stats import norm
from sklearn.base import clone
from torch import nn
from torch.optim.lr_scheduler import ReduceLROnPlateau, StepLR

import gbe
from gbe.data.laws import Strong
from gbe.data.registry import Registry
from gbe.data.validation.folds import split
from gbe.errors import GBEWarning
from gbe.indicators.by_row import ByRow, row_keys
from gbe.indicators.checkpoints import write_checkpoints
from gbe.indicators.inputs import PlainInputs
from gbe.indicators.modules import EventModule
from gbe.indicators.networks import Architecture, Network
from gbe.splines.penalty import Penalty
from gbe.support.streams import Stream

pytestmark = pytest.mark.filterwarnings("ignore::gbe.errors.UnmatchedWarning")
SMALL = Strong(n=201).load(3)  # a batch of 100 leaves one row over
TIMES = [0.3, 0.6]


class Body(nn.Sequential):
    def __init__(self, width, hidden=8):
        super().__init__(nn.Linear(width, hidden), nn.BatchNorm1d(hidden), nn.GELU(), nn.Dropout(0.3))


class Watch(pl.Callback):
    def __init__(self, interrupt_at=None):
        self.seen, self.interrupt_at = [], interrupt_at

    def on_train_epoch_end(self, trainer, module):
        metrics = {key: float(value) for key, value in trainer.callback_metrics.items()}
        self.seen.append(metrics | {"lr": trainer.optimizers[0].param_groups[0]["lr"], "training": module.training})
        if len(self.seen) == self.interrupt_at:
            raise KeyboardInterrupt


def fit(network=None, seed=0, cohort=SMALL, rho=0.5, **training):
    settings = gbe.Training(**{"max_epochs": 4, "learning_rate": 0.02} | training)
    indicator = gbe.Impute(rho, network=network or gbe.TorchNetwork(Body), training=settings)
    kind = gbe.CompetingRisks if "cause" in cohort.y else gbe.GeneralizedBeran
    return kind(indicator, bandwidth=0.6, random_state=seed).fit(cohort.X, cohort.y)


@pytest.fixture(scope="module")
def fitted():
    return fit()


def test_it_is_seeded_and_leaves_the_global_generator_alone(fitted):
    torch.manual_seed(123)
    before = torch.get_rng_state()
    again = fit()
    again.indicator_.event_.network()
    assert torch.equal(before, torch.get_rng_state())
    np.testing.assert_array_equal(again.event_probability_, fitted.event_probability_)
    assert np.abs(fit(seed=1).event_probability_ - fitted.event_probability_).max() > 0.01


def test_every_layer_is_trained_and_then_asked_in_eval_mode(fitted):
    event, rows = fitted.indicator_.event_, fitted.rows_
    start = EventModule(event.architecture, [event.shape()], event.seed, "gaussian", 0.5).networks[0]
    for name, weights in start.named_parameters():
        assert np.abs(event.weights[name] - weights.detach().numpy()).max() > 1e-3, name
    # By hand: BatchNorm with its running statistics, and no dropout.
    w = {name.removeprefix("body."): values for name, values in event.weights.items()}
    hidden = event.inputs.matrix(rows) @ w["0.weight"].T + w["0.bias"]
    hidden = (hidden - w["1.running_mean"]) / np.sqrt(w["1.running_var"] + 1e-5) * w["1.weight"] + w["1.bias"]
    expected = w["theta"][0] + (hidden * norm.cdf(hidden)) @ w["theta"][1:]
    np.testing.assert_allclose(event.index(rows), expected, atol=1e-5)
    rebuilt = event.network()(torch.tensor(event.inputs.matrix(rows)[:3])).detach()
    np.testing.assert_allclose(rebuilt, expected[:3], atol=1e-5)


def test_a_saved_model_needs_no_code_and_imports_none(tmp_path, monkeypatch, profiles):
    source = "import torch\nclass Net(torch.nn.Linear):\n    def __init__(s, w, k): super().__init__(w, k)\n"
    (tmp_path / "own_body.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    model = fit(gbe.TorchNetwork(partial(__import__("own_body").Net, k=3)), scheduler=partial(StepLR, step_size=2))
    model.save(tmp_path / "model.gbe")
    other = Strong(n=50).load(9)
    assert gbe.load(tmp_path / "model.gbe").score(other.X, other.y) == model.score(other.X, other.y)
    script = f"""
import sys, numpy, gbe
from gbe.data.laws import Strong
model, other = gbe.load("model.gbe"), Strong(n=50).load(9)
at = {profiles.to_dict("list")}
numpy.save("found.npy", [*model.predict_interval(at, {TIMES}), model.assuming(rho=0.1).predict(at, {TIMES})])
try:
    model.score(other.X, other.y)
except gbe.InputError as error:
    print(error, "own_body" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "Import own_body.Net first" in done.stdout and done.stdout.endswith("False\n")
    expected = [*model.predict_interval(profiles, TIMES), model.assuming(rho=0.1).predict(profiles, TIMES)]
    np.testing.assert_allclose(np.load(tmp_path / "found.npy"), expected, atol=1e-9)
    with pytest.raises(gbe.InputError, match=r"trainer.scheduler is the text 'StepLR\(step_size=2\)'"):
        clone(gbe.load(tmp_path / "model.gbe")).fit(SMALL.X, SMALL.y)


@pytest.mark.filterwarnings("ignore::gbe.errors.GBEWarning")
def test_it_serves_three_causes_and_a_learned_rho(tmp_path):
    cohort = Registry(n=500, traced_share=0.4).load(1)
    model = fit(gbe.TorchNetwork(lambda width: Body(width)), cohort=cohort, rho="learn", weight_decay=0.01)
    low, high = model.indicator_.rho_interval_
    assert low < model.indicator_.rho_ < high and np.all(np.diff(model.indicator_.profile_.losses) <= 0)
    model.save(tmp_path / "model.gbe")
    asked = [each.standardize("arm", [3])[["lower", "upper"]] for each in (model, gbe.load(tmp_path / "model.gbe"))]
    np.testing.assert_allclose(*asked, atol=1e-9)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (nn.Linear(4, 2), "needs a class or a function"),
        ("my_net.MLP", "_partial_"),
        (lambda width: nn.Linear(width + 1, 2), "failed on a table of 4 columns"),
        (lambda width: nn.LSTM(width, 2), "one tensor of rows × features"),
    ],
)
def test_a_body_that_cannot_work_is_refused(body, message):
    with pytest.raises(gbe.InputError, match=message):
        fit(gbe.TorchNetwork(body))


class Layered(Network):
    def __init__(self, width, fault):
        super().__init__()
        self.body = nn.Linear(width, 3).double().requires_grad_(fault != "forward")
        if fault != "theta":
            self.theta = nn.Parameter(torch.zeros(4, dtype=torch.float64))
        self.shift = 1.0 if fault == "forward" else 0.0

    def features(self, inputs):
        return self.body(inputs).tanh()

    def forward(self, inputs):
        return super().forward(inputs) + self.shift


@dataclass(frozen=True)
class WithLayers(Architecture):
    fault: str = ""

    def inputs(self, rows, event):
        return PlainInputs.standardised(rows)

    def build(self, shape, generator):
        return Layered(shape["width"], self.fault)

    def penalty(self, inputs):
        return Penalty.flat(5 if self.fault == "penalty" else 4)


def test_an_architecture_with_layers_is_trained_by_adam_or_refused():
    short, long = (fit(WithLayers(), max_epochs=epochs).indicator_.event_.weights for epochs in (1, 3))
    assert np.abs(short["body.weight"] - long["body.weight"]).max() > 0.01
    with pytest.raises(gbe.InputError, match=r"outside theta, such as body\.weight.*optimizer=adam"):
        fit(WithLayers(), optimizer="scoring")
    for fault, message in {"theta": "named theta", "penalty": "for 5 parameters", "forward": "different"}.items():
        with pytest.raises(gbe.InputError, match=message):
            fit(WithLayers(fault))


def test_early_stopping_keeps_the_weights_of_the_lowest_held_out_loss():
    model = fit(max_epochs=200, learning_rate=0.1, validation_share=0.25, patience=3)
    selection, rows = model.indicator_.selection_, model.rows_
    curve = selection.curves["val_loss"]
    assert len(curve) == curve.argmin() + 4 < 200
    held_out = split(rows, np.array([0.75, 0.25]), Stream.FOLDS.generator(selection.seed), "")[1]
    by_hand = -held_out @ norm.logcdf(np.where(rows.known, 1, -1) * selection.index(rows)) / held_out.sum()
    assert held_out.sum() == 50 and by_hand == pytest.approx(curve.min(), abs=1e-5)
    own = fit(max_epochs=200, learning_rate=0.1, validation_share=0.25, callbacks=[EarlyStopping("val_loss")])
    np.testing.assert_array_equal(own.event_probability_, model.event_probability_)


def test_callbacks_see_each_epoch_with_its_losses_and_scheduled_rate(tmp_path):
    watch, saver = Watch(), ModelCheckpoint(tmp_path, monitor="val_loss")
    scheduler = partial(StepLR, step_size=2, gamma=0.5)
    model = fit(validation_share=0.2, scheduler=scheduler, callbacks={"watch": watch, "saver": saver})
    assert [each["lr"] for each in watch.seen] == [0.02, 0.02, 0.01, 0.01] * 2
    assert all(each["training"] for each in watch.seen)
    for name in ("train_loss", "val_loss"):
        curves = np.r_[model.indicator_.selection_.curves[name], model.indicator_.event_.curves[name]]
        assert [each[name] for each in watch.seen] == pytest.approx(curves, rel=1e-6)
    assert len([torch.load(path, weights_only=True) for path in tmp_path.glob("*.ckpt")]) == 2


def test_weight_decay_is_part_of_the_loss_that_is_logged():
    free, decayed = (fit("linear", optimizer="adam", max_epochs=30, weight_decay=w).indicator_.event_ for w in (0, 2))
    theta = decayed.weights["theta"]
    assert np.linalg.norm(theta) < 0.5 * np.linalg.norm(free.weights["theta"])
    assert decayed.curves["train_loss"][-1] - decayed.losses[-1] == pytest.approx(theta @ theta, rel=0.3)


def test_scorings_logged_loss_is_the_penalised_one_and_never_rises(model):
    for network in (model.indicator_.selection_, model.indicator_.event_):
        assert np.all(np.diff(network.curves["train_loss"]) <= 0)
    event, subjects = model.indicator_.event_, model.rows_.known.sum()
    penalised = event.losses[-1] + event.penalty.cost(event.weights["theta"]) / subjects
    assert event.curves["train_loss"][-1] == pytest.approx(penalised, abs=1e-4)


@pytest.mark.parametrize("stop", [3, 8])  # within ℓ, and within h
def test_an_interrupted_fit_goes_on_to_the_same_result(tmp_path, stop):
    settings = {"max_epochs": 6, "learning_rate": 0.2, "validation_share": 0.2, "patience": 4}
    settings["scheduler"] = partial(ReduceLROnPlateau, patience=0, factor=0.7)
    whole = fit(**settings, callbacks=[unbroken := Watch()])
    with pytest.raises(KeyboardInterrupt):
        fit(**settings, callbacks=[Watch(stop)], checkpoint_dir=tmp_path)
    resumed = fit(**settings, callbacks=[rest := Watch()], checkpoint_dir=tmp_path)
    assert rest.seen == unbroken.seen[stop - 1 :] and len({each["lr"] for each in unbroken.seen}) > 1
    np.testing.assert_array_equal(resumed.event_probability_, whole.event_probability_)
    np.testing.assert_equal(resumed.indicator_.event_.curves, whole.indicator_.event_.curves)
    fit(**settings, seed=1, callbacks=[other := Watch()], checkpoint_dir=tmp_path)
    assert len(other.seen) > 9 and len(list(tmp_path.glob("*.ckpt"))) == 4


def test_a_fit_that_stopped_early_is_not_taken_up_again(tmp_path):
    settings = {"max_epochs": 99, "learning_rate": 0.2, "validation_share": 0.2, "patience": 1}
    first, again = (fit(**settings, callbacks=[watch := Watch()], checkpoint_dir=tmp_path) for _ in range(2))
    assert not watch.seen
    np.testing.assert_array_equal(first.event_probability_, again.event_probability_)
    next(tmp_path.glob("selection-*")).write_bytes(b"cut short")
    with pytest.raises(gbe.InputError, match="Delete it"):
        fit(**settings, callbacks=[Watch()], checkpoint_dir=tmp_path)


def test_a_runs_checkpoint_holds_the_network_and_its_optimiser(fitted, tmp_path):
    write_checkpoints(fitted.indicator_, tmp_path)
    module, event = EventModule.load_from_checkpoint(tmp_path / "event.ckpt"), fitted.indicator_.event_
    index = module(torch.tensor(event.inputs.matrix(fitted.rows_))).detach()
    np.testing.assert_allclose(index, event.index(fitted.rows_), atol=1e-5)
    adam = torch.optim.Adam(module.parameters())
    adam.load_state_dict(torch.load(tmp_path / "event.ckpt", weights_only=True)["optimizer_states"][0])
    assert adam.state[module.networks[0].theta]["step"] == 4 * max(1, (fitted.rows_.known.sum() + 98) // 100)


@pytest.mark.parametrize("network", ["paper", gbe.TorchNetwork(lambda width: nn.Linear(width, 3))])
def test_precision_is_passed_on(network):
    plain, double, mixed = (fit(network, max_epochs=2, precision=each) for each in (None, "64-true", "bf16-mixed"))
    assert {each.dtype for each in double.indicator_.event_.weights.values()} == {np.dtype("float64")}
    assert 0 < np.abs(mixed.event_probability_ - plain.event_probability_).max() < 0.2
    assert next(double.indicator_.event_.network().parameters()).dtype == torch.float64


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"patience": 3}, "needs trainer.validation_share"),
        ({"validation_share": 1}, "strictly between"),
        ({"validation_share": 0.001}, "too few"),
        ({"weight_decay": -1}, "weight_decay"),
        ({"devices": 2}, "over 2 processes"),
        ({"precision": "16-true"}, "too coarse"),
        ({"precision": "high"}, "trainer.precision=high cannot be used"),
        ({"scheduler": lambda optimizer: None}, "torch scheduler"),
        ({"callbacks": [object()]}, "no pytorch_lightning.Callback"),
        ({"learning_rate": 1e30}, "Lower trainer.learning_rate"),
    ],
)
def test_a_setting_that_cannot_apply_is_refused(settings, message):
    with pytest.raises(gbe.InputError, match=message):
        fit(**settings)


def test_scoring_says_which_settings_it_did_not_use():
    with pytest.warns(GBEWarning, match=r"Not used: trainer.learning_rate, trainer.callbacks\. .*optimizer=adam"):
        fit("linear", max_epochs=50, callbacks=[Watch()])


def test_a_cache_never_stands_in_for_a_users_callback(tmp_path):
    training = gbe.Training(max_epochs=1, optimizer="adam", callbacks=[watch := Watch()])
    for _ in range(2):
        indicator = gbe.Impute(network="linear", training=training, memory=tmp_path)
        gbe.GeneralizedBeran(indicator, bandwidth=1, random_state=0).fit(SMALL.X, SMALL.y)
    assert len(watch.seen) == 4


@given(arrays(float, st.tuples(st.integers(1, 30), st.integers(1, 3)), elements=st.sampled_from([-1, -0.0, 0.0, 2.5])))
def test_a_table_finds_each_row_it_was_given_and_no_other(inputs):
    table = ByRow.of(inputs, values := inputs @ [1, 10, 100][: inputs.shape[1]])
    np.testing.assert_array_equal(table.find(inputs[::-1]), values[::-1])
    assert table.find(np.vstack([inputs, inputs[:1] + 0.25])) is None


def test_the_keys_that_saved_models_hold_never_change():
    assert row_keys(np.zeros((1, 1)))[0] == 0xE220A8397B1DCDAF  # SplitMix64's first output, from the seed 0
