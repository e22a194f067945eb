"""What a program written against a release may use."""

import inspect
from functools import reduce
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from hydra import compose, initialize_config_dir
from hydra.utils import get_object
from matplotlib.figure import Figure
from omegaconf import OmegaConf

import gbe
from gbe.data.paper_laws import PublishedWeibull
from gbe.experiment.config import CONFIG_DIR


def test_every_module_imports_and_the_public_ones_have_all_their_names(frozen):
    names = frozen("names")
    for path, defined in names["modules"].items():
        module = import_module(path)
        assert path not in names["public"] or [name for name in defined if not hasattr(module, name)] == []
    assert import_module("gbe.estimator").GeneralizedBeran is gbe.GeneralizedBeran is gbe.estimator.GeneralizedBeran
    assert import_module("gbe.grouped").ByGroup is gbe.ByGroup and import_module("gbe.estimator").load is gbe.load


def test_arguments_keep_their_names_places_and_defaults(frozen):
    for path, old in frozen("names")["signatures"].items():
        module, _, name = path.partition(":")
        new = inspect.signature(reduce(getattr, name.split("."), import_module(module))).parameters
        for place, (argument, kind, default) in enumerate(old):
            assert argument in new or kind.startswith("VAR"), path
            if kind == "POSITIONAL_OR_KEYWORD":
                assert (list(new).index(argument), new[argument].kind.name) == (place, kind), path
            assert default in (None, repr(getattr(new.get(argument), "default", None))), path
        added = [each for each in new.values() if each.name not in [argument for argument, *_ in old]]
        assert all(each.default is not each.empty or each.kind.name.startswith("VAR") for each in added), path


def leaves(node, prefix=""):
    if not isinstance(node, dict):
        return {prefix[:-1]: node}
    return {path: leaf for key, value in node.items() for path, leaf in leaves(value, f"{prefix}{key}.").items()}


def test_every_choice_key_and_target_keeps_its_meaning(frozen):
    with initialize_config_dir(str(CONFIG_DIR), version_base="1.3"):
        for choice, config in frozen("configs").items():
            old = leaves(config)
            named = f"estimator={config['estimator']['name']}"  # a real cohort's default has become impute
            new = leaves(OmegaConf.to_container(compose("config", [choice, named]), resolve=True))
            assert {key: new.get(key, "absent") for key in old} == old, choice
            assert all(callable(get_object(target)) for key, target in old.items() if key.endswith("_target_"))
    assert callable(get_object("gbe.experiment.sweep.SweepCallback"))


@pytest.mark.filterwarnings("ignore::gbe.errors.IdentificationWarning")
def test_a_program_that_uses_every_documented_name(tmp_path):
    cohort = PublishedWeibull(n=500).load(seed=0)
    cohort.X.join(cohort.y).to_csv(tmp_path / "cohort.csv", index=False)
    table = gbe.read_table(tmp_path / "cohort.csv")
    y = gbe.outcome(table["time"], table["event"], certain=table["certain"], observed=table["event"].notna())
    assert list(y) == ["time", "event", "certain"]
    assert gbe.follow_up(["2020-01-01"], ["2020-01-15"], "weeks").tolist() == [2]
    indicator = gbe.MNAR("learn", "frank", "linear", ["z"], False, gbe.Training(), None)
    model = gbe.GeneralizedBeran(indicator, "auto", None, "linear", "minmax", 0, "auto", 1, False)
    X, at, times = table[["x1", "x2", "x3", "z"]], {"x1": [0.3, 0.6], "x2": [0.5] * 2, "x3": [0.5] * 2}, [0.5, 1.0]
    survival = model.fit(X, y, None).predict_survival_function(at, times)

    np.testing.assert_array_equal(model.predict(at, times), survival)
    np.testing.assert_array_equal(model.curves_at(at).survival(np.array(times)), survival)
    np.testing.assert_allclose(model.predict_cumulative_hazard_function(at, times), -np.log(survival))
    for options in ({"level": 0.9}, {"simultaneous": True}, {"method": "plugin"}):
        lower, upper = model.predict_interval(at, times, **options)
        assert ((lower < survival) & (survival < upper)).all()
    assert model.n_at_risk(at, times).shape == (2, 2) and -0.25 < model.score(X, y) < 0
    for ask in (model.summarize, model.contrast):
        found = ask(at, times=times, quantiles=[0.25], horizon=1.0, level=0.9)
        assert list(found)[:7] == ["profile", "statistic", "at", "estimate", "lower", "upper", "note"]
        assert set(found.statistic) == {"survival", "cumulative_hazard", "quantile", "restricted_mean"}
    result = model.sensitivity(at, times=times, rhos=[-0.5, 0.5])
    assert result.survival.shape == (2, *result.lower.shape) == (len(result.rhos), *result.upper.shape)
    assert result.tipping_point(1.0, profile=0, level=0.99) is None
    assert list(result.to_frame()) == ["profile", "assumption", "rho", "time", "survival"]

    learned = model.indicator_
    assert learned.rho_interval_[0] <= learned.rho_ <= learned.rho_interval_[1] and learned.copula_ == "frank"
    assert learned.rho_identified_ in (True, False) and len(learned.profile_.rho) > 10
    assert len(learned.event_.inputs.matrix(model.rows_.without_selection_only())) == len(model.event_probability_)
    assert (model.n_features_in_, model.n_dropped_, len(model.bandwidth_), len(model.members_)) == (4, 0, 3, 1)
    assert list(model.feature_names_in_) == list(X)
    one = {name: values[0] for name, values in at.items()}
    arguments = {"curves": (model, at), "sensitivity": (model, one), "comparison": ({"ours": model}, one)}
    for name in ("curves", "sensitivity", "comparison", "missingness", "calibration", "bandwidth", "rho_profile"):
        assert getattr(gbe.plot, name)(*arguments.get(name, (model,)), ax=Figure().subplots()).lines
    with pytest.raises(gbe.InputError) as refusal:
        model.predict({"x1": 0.3})
    assert isinstance(refusal.value, ValueError)


@pytest.mark.parametrize("key", ["seeds", "reports", "tracking.experiment_note", "predict.standardise"])
def test_a_key_of_ones_own_may_resemble_a_setting(gbe_cli, key):
    said = gbe_cli("train", "data.n=60", "estimator=oracle", "report=false", "intervals=false", f"+{key}=3").out
    assert f"Warning    {key} is not a setting, and nothing read it. Did you mean" in said


@pytest.mark.parametrize("choice", ["~estimator.indicator.keep_observed", "estimator=mnar"])
def test_a_file_still_runs_with_the_papers_estimator(gbe_cli, tmp_path, choice):
    cohort = PublishedWeibull(n=120).load(seed=0)
    complete = choice == "estimator=mnar"
    cohort.y.dropna(subset=["event"] * complete + ["time"]).to_csv("cohort.csv")
    keys = ["data=file", "data.path=cohort.csv", "data.time=time", "data.event=event", "network=linear"]
    gbe_cli("train", *keys, choice, "intervals=false", "sensitivity=false", "output_dir=out")
    assert gbe.load("out").indicator.keep_observed is False and (tmp_path / "out/checkpoints/event.ckpt").exists()
    assert complete or {"mar", "mnar"} <= set(gbe.read_table("out/comparison.csv").estimator)


def test_the_modules_keep_the_settings_of_their_schedule_and_the_citation_its_version():
    from gbe.indicators.modules import IndexModule

    assert (IndexModule.tuning_steps, IndexModule.thrifty) == (7, False)
    assert f"\nversion: {gbe.__version__}\n" in (Path(__file__).parents[2] / "CITATION.cff").read_text()
