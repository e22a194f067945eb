"""Features used together, held to what must not change and to slow, obvious fits."""

import threading
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import gbe
from gbe.errors import DataWarning, LateEntryWarning
from gbe.support.warning import collected

CAUSES = ["cancer", "heart", "accident"]
FEATURES = ["three", "certain", "entry", "counts", "sampling", "clusters", "traced", "rho_by", "groups", "gaps"]
designs = given(st.sets(st.sampled_from(FEATURES), min_size=3), st.integers(0, 10_000))


def cohort(features, seed, unknown=0.0, n=160):
    rng, names = np.random.default_rng(seed), CAUSES[: 2 + ("three" in features)]
    table = pd.DataFrame({"arm": rng.choice(["A", "B"], n), "z": rng.normal(size=n).round(2)})
    latent = rng.exponential(12 * np.exp(0.5 * (table.arm == "B").to_numpy())[:, None], (n, len(names)))
    end = rng.uniform(4, 12, n)
    table["t"] = np.ceil(4 * np.minimum(latent.min(axis=1), end)) / 4
    code = np.where(latent.min(axis=1) > end, "alive", np.array(names)[latent.argmin(axis=1)])
    may_be_lost = np.isin(code, CAUSES[:2] if "certain" in features else CAUSES) & (rng.random(n) < unknown)
    table["traced"] = may_be_lost & (rng.random(n) < 0.3) & ("traced" in features)
    table["code"] = np.where(may_be_lost & ~table.traced, "unknown", code)
    table["start"] = np.floor(4 * table.t * rng.random(n) * (rng.random(n) < 0.4)) / 4 * ("entry" in features)
    table["count"] = rng.integers(1, 4, n) if "counts" in features else 1
    table["w"] = rng.uniform(1, 3, n) if "sampling" in features else 1.0
    table["z"] = table.z.mask((rng.random(n) < 0.15) & ("gaps" in features))
    return table.assign(site=rng.integers(25, size=n), sex=rng.choice(["f", "m"], n)), names


def fitted(table, names, features, columns=("arm", "z"), convert=lambda X: X):
    certain = ["accident"] * ("certain" in features and "three" in features)
    codes = {"causes": names, "censored_values": "alive", "unknown_values": "unknown", "certain_values": certain}
    y = gbe.outcome(table.t, table.code, **codes, start=table.start, traced=table.traced)
    rho = {"rho": {"A": 0.5, "*": -0.2}, "rho_by": "arm"} if "rho_by" in features and columns else {"rho": 0.3}
    model = gbe.CompetingRisks(gbe.Impute(network="linear", **rho), random_state=0, keep_missing=True)
    design = {"sample_weight": table["count"], "sampling_weight": table.w if "sampling" in features else None}
    design["cluster"] = table.site if "clusters" in features else None
    if "groups" in features:
        model, columns = gbe.ByGroup(model, "sex"), (*columns, "sex")
    return model.fit(convert(table[list(columns)]), y, **design)


def aalen_johansen(table, cause, until):
    weight, alive, risk = table["count"] * table.w, 1.0, 0.0
    for time in sorted(set(table.t[table.t <= until])):
        at_risk, ending = weight[(table.start < time) & (table.t >= time)].sum(), table.t == time
        risk += alive * weight[ending & (table.code == cause)].sum() / at_risk
        alive *= 1 - weight[ending & (table.code != "alive")].sum() / at_risk
    return risk


def cox(table, x, cause):
    weight, time, start = (table["count"] * table.w).to_numpy(), table.t.to_numpy(), table.start.to_numpy()
    events, at_risk = weight * (table.code == cause).to_numpy(), (start < time[:, None]) & (time >= time[:, None])
    loss = lambda beta: -events @ (x @ beta - np.log(at_risk @ (weight * np.exp(x @ beta))))  # noqa: E731
    return np.exp(minimize(loss, np.zeros(x.shape[1]), tol=1e-9).x)


@settings(max_examples=8)
@designs
def test_with_nothing_unknown_they_are_aalen_johansen_and_cox(features, seed):
    table, names = cohort(features, seed, n=300)
    with collected():
        marginal, model = fitted(table, names, features, ()), fitted(table, names, features)
        own = table[table.sex == "f"] if "groups" in features else table
        for cause in names:
            found = marginal.predict({"sex": "f"} if "groups" in features else None, [5], cause=cause)
            assert found.item() == pytest.approx(aalen_johansen(own, cause, 5))
        risks = model.standardize("arm", [5], cause="cancer").query("statistic == 'unadjusted_risk'").estimate[:2]
    assert risks.tolist() == pytest.approx([aalen_johansen(own[own.arm == arm], "cancer", 5) for arm in "AB"])
    x = np.column_stack([own.arm == "B", own.z.fillna(0), *[own.z.isna()] * ("gaps" in features)])
    ratios = model.hazard_ratios("cancer").hazard_ratio.to_numpy()
    assert ratios[:2] == pytest.approx(cox(own, x, "cancer")[:2], rel=1e-3)


def answers(model, reference, compared, time):
    adjusted = model.standardize("arm", [time], values=[reference, compared], cause="cancer")
    ratios = model.hazard_ratios("cancer", reference={"arm": reference}).rename(columns={"hazard_ratio": "estimate"})
    rows = pd.concat([adjusted[~adjusted.statistic.str.contains("time_lost")], ratios[ratios.covariate == "arm"]])
    return rows[["estimate", "lower", "upper", "std_error"]].to_numpy()


@settings(max_examples=5)
@designs
def test_what_must_not_change_a_result(features, seed):
    table, names = cohort(features, seed, unknown=0.35, n=240)
    with collected():
        model = fitted(table, names, features)
        expected = answers(model, "A", "B", 5)
        # Other row order, labels, unit of time, scale of the weights and kind of table, all at once.
        other = table.sample(frac=1, random_state=0).reset_index(drop=True)
        other = other.assign(arm=other.arm.replace("B", "b 2"), t=other.t * 12, start=other.start * 12)
        other = other.assign(site=other.site.map("centre {}".format), w=other.w * 7)
        same = answers(fitted(other, names, features, convert=pl.from_pandas), "A", "b 2", 60)
        turned = answers(model, "B", "A", 5)
        later = table.assign(t=table.t + 40, start=table.start + 40)
        moved = answers(fitted(later, names, features), "A", "B", 45)
    np.testing.assert_allclose(same, expected, rtol=2e-3, atol=2e-4)
    np.testing.assert_allclose(moved, expected, rtol=2e-2, atol=2e-3)
    np.testing.assert_allclose(turned[[1, 0]], expected[:2], atol=1e-6)
    np.testing.assert_allclose(-turned[2, [0, 2, 1]], expected[2, :3], atol=1e-6)
    np.testing.assert_allclose(1 / turned[-1, [0, 2, 1]], expected[-1, :3], rtol=1e-5)


@pytest.mark.parametrize("order", [[0, 1, 2], [0, 2, 1], [2, 0, 1]])
@pytest.mark.parametrize("indicator", [gbe.Impute(0.4, network="linear"), gbe.MAR("linear"), gbe.IPW()])
def test_a_certain_cause_takes_no_unknown_death(order, indicator):
    table, _ = cohort({"three", "certain"}, 0, unknown=0.5, n=600)
    codes = {"censored_values": "alive", "unknown_values": "unknown", "certain_values": "accident"}
    model = gbe.CompetingRisks(indicator, random_state=0)
    model.fit(None, gbe.outcome(table.t, table.code, causes=[CAUSES[k] for k in order], **codes))
    assert model.cause_probabilities_[:, order.index(2)] == pytest.approx(1.0 * (table.code == "accident"))
    if isinstance(indicator, gbe.Impute):
        bounds = model.bounds(None, [5], cause="accident").iloc[0]
        assert [bounds.smallest, bounds.largest] == pytest.approx([aalen_johansen(table, "accident", 5)] * 2)


def test_a_case_cohort_keeps_its_effects():
    rng, n = np.random.default_rng(2), 100_000
    arm, z = rng.random(n) < 0.5, rng.normal(size=n)
    death = rng.exponential(1000 / np.exp(0.7 * z - arm))
    chance = np.where(death < 5, 1, 0.01)
    kept = rng.random(n) < chance
    X, y = {"arm": arm[kept], "z": z[kept]}, gbe.outcome(death[kept].clip(max=5), death[kept] < 5)
    model = gbe.GeneralizedBeran(random_state=0).fit(X, y, sampling_weight=1 / chance[kept])
    assert 1 - model.predict({"arm": False, "z": 2.0}, [4.9]).item() == pytest.approx(0.0197, rel=0.25)
    ratio = model.standardize("arm", [4.9]).query("statistic == 'ratio'").iloc[0]
    assert ratio.std_error == pytest.approx(model.hazard_ratios().std_error[0], rel=0.4) and ratio.upper < 0.6


def test_late_entry_is_checked_in_each_group():
    rng = np.random.default_rng(0)
    late, death = rng.random(2000) < 0.5, rng.exponential(5, 2000)
    table = pd.DataFrame({"arm": np.where(late, "B", "A"), "t": death, "start": late * (2 + rng.random(2000))})
    table = table.query("t > start")
    y = gbe.outcome(table.t.clip(upper=8), table.t < 8, start=table.start)
    model = gbe.GeneralizedBeran().fit(table[["arm"]], y)
    with pytest.warns(LateEntryWarning, match=r"with arm = B are tiny.*alive_at=2\.0"):
        notes = model.standardize("arm", [5]).note[:4]
    assert notes.tolist() == ["", "late entry", "late entry", "late entry"]
    with pytest.warns(LateEntryWarning, match="arm = B"):
        model.contrast({"arm": ["A", "B"]}, [5])
    sound = model.standardize("arm", [5], alive_at=2.5)
    assert sound.estimate[7 + 2] == pytest.approx(0, abs=0.1) and not sound.note.any()

    model.fit(pd.DataFrame({"dose": 10 * (table.arm == "B")}), y)
    with pytest.warns(LateEntryWarning, match="with dose = 10 are tiny"):
        model.standardize("dose", [5])
    with pytest.warns(LateEntryWarning, match="with dose = 10 are tiny"):
        model.contrast({"dose": [0, 10]}, [5])


def test_a_ratio_that_is_not_identified_says_so():
    rng = np.random.default_rng(0)
    site, time = rng.choice(["s1", "s2", "s3", "s4"], 400), rng.exponential(size=400)
    model = gbe.GeneralizedBeran().fit({"arm": site < "s3", "site": site}, gbe.outcome(time, time > 0))
    table = model.hazard_ratios()
    assert table.note.tolist() == ["collinear", "", "collinear", "collinear"]
    assert table.hazard_ratio.notna().tolist() == [False, True, False, False]


def test_a_group_with_no_event_may_have_no_risk():
    time = np.r_[np.random.default_rng(0).exponential(10, 100), np.full(100, 99.0)]
    model = gbe.GeneralizedBeran().fit({"arm": ["A"] * 100 + ["B"] * 100}, gbe.outcome(time.clip(max=5), time < 5))
    rows = model.standardize("arm", [5]).query("value == 'B' and statistic in ('risk', 'ratio', 'time_lost')")
    assert rows.lower.tolist() == [0] * 3 and rows.note.tolist() == ["no events"] * 3 and rows.upper.iloc[1] < 1
    ratio = model.standardize("arm", [5], "B").query("statistic == 'ratio'").iloc[0]
    assert (ratio.upper, ratio.note) == (np.inf, "no events") and ratio.lower > 1


def test_fits_in_threads_leave_warnings_as_they_were():
    table, _ = cohort({}, 0, unknown=0.3)
    y = gbe.outcome(table.t, table.code.map({"cancer": 1, "heart": 0, "alive": 0}))

    def fit():
        with collected():
            gbe.ByGroup(gbe.GeneralizedBeran(gbe.MAR("linear")), "arm").fit(table[["arm", "z"]], y)

    fit()  # imports add filters of their own
    before, threads = (
        (list(warnings.filters), warnings._showwarnmsg_impl),
        [threading.Thread(target=fit) for _ in range(3)],
    )
    for action in (threading.Thread.start, threading.Thread.join):
        list(map(action, threads))
    assert (warnings.filters, warnings._showwarnmsg_impl) == before
    with pytest.raises(DataWarning):
        gbe.GeneralizedBeran().fit(None, gbe.outcome([1, 2], [1, 1]), [0.5, 1])
