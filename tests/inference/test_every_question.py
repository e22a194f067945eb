"""Every question of a model, under each design and assumption: ``over`` must agree with ``assuming``."""

import inspect
from functools import cache

import numpy as np
import pandas as pd
import pytest

import gbe
from gbe.inference.scales import estimate_column, scales_of
from gbe.models.base import SurvivalModel
from gbe.models.over import Over

pytestmark = pytest.mark.filterwarnings("ignore::gbe.errors.GBEWarning")
AT = {"arm": ["control", "treated"], "stage": "II", "site": "A", "age": 65}
ARGUMENTS = {
    "standardize": ("arm", [4]),
    "hazard_ratios": (),
    "subgroup_ratios": ("arm", "stage", "cancer"),
    "test_groups": ("arm", "cancer"),
    "test_proportional": ("cancer",),
    "ratio_curve": ("age", "cancer"),
    **dict.fromkeys(["summarize", "contrast"], (AT, [4], (), 4)),
    **dict.fromkeys(["bounds", "n_at_risk", "predict", "predict_interval"], (AT, [4])),
    **{f"predict_{name}": (AT, [4]) for name in ("survival_function", "cumulative_incidence")},
    "predict_cumulative_hazard_function": (AT, [4]),
}
OF_COHORT = list(ARGUMENTS)[:6]
# What is about ρ itself, or no question.
OTHERS = "assuming over sensitivity tipping_map rho_scale check_copula save completed cause_names last_time".split()  # noqa: SIM905
OTHERS += ["after_loss_", "best_and_worst", "test_rho", "rho_along"]
DESIGNS = ["plain", "clusters", "weights", "entry", "kernel", "n_init", "imputed", "groups", "learned", "classifier"]


@cache
def model_of(design):
    from sklearn.linear_model import LogisticRegression

    df, rng = gbe.simulated_registry(700, traced_share=0.4 * (design == "learned")), np.random.default_rng(0)
    X = df[["arm", "stage", "age"]].assign(site=rng.choice(["A", "B"], 700))
    codes = {"causes": ["cancer", "other"], "censored_values": ["alive"], "unknown_values": ["unknown"]}
    codes |= {"traced": df["traced"]} if design == "learned" else {}
    codes |= {"start": df["years"] * rng.random(700) * (rng.random(700) < 0.3)} if design == "entry" else {}
    y, indicator = gbe.outcome(df["years"], df["status"], **codes), gbe.Impute(0.3, network="linear")
    indicator = {
        "learned": gbe.Impute("learn", network="linear"),
        "classifier": gbe.Classifier(LogisticRegression(), 0.3),
        "n_init": gbe.Impute(0.3),
    }.get(design, indicator)
    options = {"kernel": {"bandwidth": 0.5, "guide": True}, "n_init": {"n_init": 2}}.get(design, {})
    model = gbe.CompetingRisks(indicator, random_state=0, **options)
    if design == "imputed":
        other = X.assign(site=X["site"].mask(rng.random(700) < 0.1, "A"))
        sets = pd.concat([X.assign(k=1), other.assign(k=2)], ignore_index=True)
        return gbe.MultiplyImputed(model, "k").fit(sets, pd.concat([y, y], ignore_index=True))
    given = {"clusters": {"cluster": np.arange(700) % 40}, "weights": {"sampling_weight": rng.uniform(1, 3, 700)}}
    return (gbe.ByGroup(model, "site") if design == "groups" else model).fit(X, y, **given.get(design, {}))


def test_every_question_is_among_those_that_are_tried():
    own = {name for name, each in inspect.getmembers(SurvivalModel) if not name.startswith("_")}
    own -= {*dir(gbe.GeneralizedBeran.__mro__[2]), *OTHERS}
    asked = {name for name in own if not name.endswith(("_over_rho", "_request")) and name in dir(model_of("plain"))}
    assert asked == set(ARGUMENTS) <= set(dir(Over(model_of("plain"), None)))


@pytest.mark.parametrize("design", DESIGNS)
def test_over_agrees_with_assuming(design):
    model = model_of(design)
    exact = model.assuming(rho=-0.2)
    for name in ARGUMENTS if design in ("plain", "groups", "imputed") else [*OF_COHORT, "summarize"]:
        rhos = [-0.6, -0.4, -0.2, 0.0, 0.2, 0.4, 0.6] if name in OF_COHORT else [0.5, -0.2]
        found, expected = (getattr(each, name)(*ARGUMENTS[name]) for each in (model.over(rho=rhos), exact))
        if not isinstance(found, pd.DataFrame):
            np.testing.assert_allclose(np.take(found, 0, axis=-3), expected, atol=1e-8, err_msg=name)
            continue
        assert [column for column in found if column != "rho"] == list(expected) and set(found["rho"]) == set(rhos)
        found = found[found["rho"] == -0.2].reset_index(drop=True)
        if name.startswith("test_"):
            np.testing.assert_allclose(np.sqrt(found["chi_square"]), np.sqrt(expected["chi_square"]), atol=0.1)
            continue
        columns = ["smallest" if name == "bounds" else estimate_column(found), "lower", "upper"]
        values = np.array([found[columns], expected[columns]], dtype=float)
        is_ratio = np.zeros(len(found), bool) if name == "bounds" else scales_of(expected).is_ratio
        values[:, is_ratio] = np.log(values[:, is_ratio])
        assert (np.isnan(values[0]) == np.isnan(values[1])).all(), name
        errors = expected[["std_error"]].to_numpy().clip(min=1e-9)  # a curve's reference has none
        assert np.nanmax(np.abs(values[0] - values[1]) / errors) < 0.1, name


def test_the_released_twins_and_across_rho_read_the_same_tables():
    model, rhos = model_of("plain"), [0, 0.3, 0.6]
    for name in OF_COHORT[:4]:
        table = getattr(model.over(rho=rhos), name)(*ARGUMENTS[name])
        twin = getattr(model, f"{name}_over_rho")(*ARGUMENTS[name], rhos=rhos)
        assert set(twin["assumed_rho"]) == {0.3} and "note" not in twin
        pd.testing.assert_frame_equal(twin.drop(columns="assumed_rho"), table[twin.columns.drop("assumed_rho")])
        pd.testing.assert_frame_equal(gbe.across_rho(table), gbe.across_rho(twin))
    across = gbe.across_rho(model.over(rho=rhos).contrast(*ARGUMENTS["contrast"]))
    assert (across["note"] != "").all() or across["tipping_rho"].notna().any()
    with pytest.raises(gbe.InputError, match="rhos is empty"):
        model.over(rho=[]).hazard_ratios()
