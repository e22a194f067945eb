"""Ratios and tests where the plain sandwich knows nothing, and from a landmark."""

import numpy as np
import pandas as pd
import pytest

import gbe
from gbe.inference import cox

pytestmark = pytest.mark.filterwarnings("ignore::gbe.errors.UnmatchedWarning")
CAUSES = {"causes": ["cancer", "other"], "censored_values": ["alive"], "unknown_values": ["unknown"]}


def plain(X, time, event, **design):
    return gbe.GeneralizedBeran(bandwidth=9.0).fit(X, gbe.outcome(time, event), **design)


def pairs(count):
    """With the numbers of pairs in which A, and B, is seen to fail first."""
    rng, arm = np.random.default_rng(7), np.tile(["A", "B"], count)
    failure, end = (
        rng.exponential(5 / np.exp(rng.normal(size=count).repeat(2) + 0.5 * (arm == "B"))),
        rng.uniform(2, 9, 2 * count),
    )
    time, event = np.minimum(failure, end), failure < end
    first = [(event[k::2] & (time[k::2] < time[1 - k :: 2])).sum() for k in (0, 1)]
    return pd.DataFrame({"arm": arm, "pair": np.arange(2 * count) // 2}), time, event, *first


@pytest.mark.parametrize(("count", "route"), [(60, "text"), (3000, "number"), (300, "text"), (300, "cluster")])
def test_matched_pairs_give_the_ratio_and_the_test_of_their_discordant_pairs(count, route, recwarn, tmp_path):
    X, time, event, a, b = pairs(count)
    X = X if route == "number" else X.assign(pair="p" + X["pair"].astype(str))
    model = plain(X[["arm"]], time, event, cluster=X["pair"]) if route == "cluster" else plain(X, time, event)
    assert any("taken for matched sets" in str(each.message) for each in recwarn) == ((count, route) == (300, "text"))
    model.save(tmp_path)
    row = gbe.load(tmp_path / "model.gbe").hazard_ratios(strata="pair").iloc[0]
    assert [row["hazard_ratio"], row["std_error"]] == pytest.approx([b / a, np.sqrt(1 / a + 1 / b)], rel=1e-5)
    assert model.test_groups("arm", strata="pair")["chi_square"][0] == pytest.approx((a - b) ** 2 / (a + b))


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_sets_laid_end_to_end_are_the_strata_one_by_one(ties, monkeypatch):
    df, rng = gbe.simulated_registry(400), np.random.default_rng(0)
    time = np.ceil(df["years"])
    y = gbe.outcome(time, df["status"], start=(time * rng.random(400)).astype(int) * (rng.random(400) < 0.3), **CAUSES)
    model = gbe.CompetingRisks(gbe.Impute(0.3, network="linear"), 9.0, random_state=0)
    model.fit(df[["arm", "age"]].assign(set=rng.integers(0, 90, 400)), y)
    together = model.hazard_ratios(strata="set", ties=ties)
    assert model.test_groups("arm", "cancer", "set")["note"][1].startswith("not done: matched sets")
    monkeypatch.setattr(cox, "are_sets", lambda *_: False)
    columns = ["hazard_ratio", "lower", "upper"]
    np.testing.assert_allclose(together[columns], model.hazard_ratios(strata="set", ties=ties)[columns], rtol=1e-5)


def test_a_landmark_gives_the_ratios_and_tests_of_those_who_reach_it():
    df = gbe.simulated_registry(500)
    df["status"] = df["status"].astype(str).replace("unknown", "other")
    whole, later = (
        gbe.CompetingRisks(bandwidth=9.0).fit(
            each[["arm", "age"]], gbe.outcome(each["years"], each["status"], **CAUSES)
        )
        for each in (df, df[df["years"] > 2])
    )
    for options in ({"smooth": "age", "ties": "efron"}, {"model": "fine_gray", "censoring_by": "arm"}):
        pd.testing.assert_frame_equal(
            whole.hazard_ratios(alive_at=2, **options), later.hazard_ratios(**options), rtol=1e-4
        )
    pd.testing.assert_frame_equal(whole.test_groups("arm", alive_at=2), later.test_groups("arm"))


def test_fine_and_gray_with_unequal_follow_up():
    rng, arm = np.random.default_rng(2), np.repeat(["old", "new"], 3000)
    own, other = rng.exponential(8, 6000), rng.exponential(3, 6000)
    end = np.where(arm == "new", rng.uniform(0.5, 4, 6000), rng.uniform(6, 12, 6000))
    status = np.where(end < np.minimum(own, other), 0, np.where(own < other, 1, 2))
    y = gbe.outcome(np.minimum(np.minimum(own, other), end), status, causes={"a": [1], "b": [2]})
    model, asked = (
        gbe.CompetingRisks(bandwidth=9.0).fit({"arm": arm}, y),
        {"model": "fine_gray", "reference": {"arm": "old"}},
    )
    with pytest.warns(gbe.errors.DataWarning, match="Follow-up differs by arm.*censoring_by"):
        assert model.hazard_ratios("a", **asked)["note"][0] == "unequal follow-up"
    row = model.hazard_ratios("a", censoring_by="arm", **asked).iloc[0]
    assert row["hazard_ratio"] == pytest.approx(1.026, abs=1e-3) and not row["note"]  # cmprsk::crr(cengroup = arm)
    with pytest.raises(gbe.InputError, match="belongs to"):
        model.hazard_ratios(censoring_by="arm")


@pytest.mark.parametrize(("carriers", "n"), [*((k, 200) for k in range(1, 9)), (2, 60_000)])
def test_an_infinite_ratio_has_no_estimate(carriers, n):
    rng = np.random.default_rng(0)
    time = np.r_[0.01 * np.arange(1, carriers + 1), 0.1 + rng.exponential(5, n - carriers)]
    X = pd.DataFrame({"gene": np.where(np.arange(n) < carriers, "mutant", "wild"), "age": rng.normal(size=n)})
    gene, age = plain(X, time, time < 6).hazard_ratios(reference={"gene": "wild"}).itertuples()
    assert np.isnan([gene.hazard_ratio, gene.upper, gene.p_value]).all() and gene.note and age.lower < age.upper < 2


def test_a_level_in_one_cluster_has_no_interval_and_one_in_few_a_note():
    centre, time = np.arange(1000) // 25, np.random.default_rng(0).exponential(5, 1000)
    X = pd.DataFrame({"arm": np.select([centre == 0, centre < 4], ["lone", "few"], "control")})
    with pytest.warns(gbe.errors.DataWarning, match="arm = lone lie in one cluster"):
        model = plain(X, time.clip(max=8), time < 8, cluster=centre)
    for table in (model.standardize("arm", [3]), model.hazard_ratios()):
        notes = table.groupby("value")["note"].unique().map(list).to_dict()
        assert notes | {"control": [""]} == {"control": [""], "few": ["few clusters"], "lone": ["one cluster"]}
        assert (table["lower"].isna() == (table["value"] == "lone")).all()
    assert model.test_groups("arm")["p_value"].isna().all()


def test_unknown_deaths_do_not_make_an_arm_with_no_event_look_safer():
    def ratio(unknown, reference):
        counts = {"A": {"cancer": 60, "other": 30, "unknown": unknown}, "B": {"other": 30, "unknown": unknown}}
        rows = [(arm, t, s) for arm, own in counts.items() for s, k in own.items() for t in np.linspace(0.2, 4.8, k)]
        d = pd.DataFrame(
            rows + [(arm, 6.0, "alive") for arm, own in counts.items() for _ in range(200 - sum(own.values()))]
        )
        model = gbe.CompetingRisks(gbe.Impute(), random_state=0).fit({"arm": d[0]}, gbe.outcome(d[1], d[2], **CAUSES))
        return model.standardize("arm", [5], reference, cause="cancer").query("statistic == 'unadjusted_ratio'").iloc[0]

    some, flipped = ratio(10, "A"), ratio(10, "B")
    assert some["lower"] == 0 and 0.85 * ratio(0, "A")["upper"] < some["upper"] == pytest.approx(1 / flipped["lower"])


@pytest.mark.filterwarnings("ignore:Only 2 events")
def test_the_log_rank_test_of_two_subjects():
    assert plain({"arm": ["a", "b"]}, [1, 2], [1, 1]).test_groups("arm")["chi_square"][0] == pytest.approx(1)


@pytest.mark.filterwarnings("ignore::gbe.errors.DataWarning")
def test_imputing_adds_no_degrees_of_freedom_to_few_clusters():
    rng, df = np.random.default_rng(1), gbe.simulated_registry(400)
    gap = rng.random(400) < 0.1
    stack = pd.concat([df.assign(age=df["age"].mask(gap, rng.permutation(df["age"])), imp=k) for k in range(1, 6)])
    model = gbe.MultiplyImputed(gbe.GeneralizedBeran(bandwidth=9.0), "imp")
    stack, site = stack.reset_index(drop=True), stack.index.to_numpy() % 4
    model.fit(stack[["imp", "age"]], gbe.outcome(stack["years"], stack["status"] != "alive"), cluster=site)
    pooled, *own = (np.log(each.hazard_ratios().eval("upper / lower")[0]) for each in (model, *model.models_.values()))
    assert pooled > np.sqrt(np.mean(np.square(own)))
