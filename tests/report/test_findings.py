"""Each number in the findings is the cell that it names, whichever features a study crosses."""

import re

import numpy as np
import pandas as pd
import pytest

import gbe
from gbe.report.documents import contents, notebook
from gbe.report.questions.adjusted import AdjustedRisks
from gbe.report.sentences.methods import methods
from gbe.report.sentences.opening import findings
from gbe.report.tabular.cohort_tables import cohort_tables
from gbe.report.tabular.paper_tables import risk_table
from gbe.report.tabular.rho_table import sensitivity_table

pytestmark = pytest.mark.filterwarnings("ignore::gbe.errors.GBEWarning")
NUMBER, L = r"([+−]?[\d,]+\.?\d*)", np.linspace
CAUSES = {"causes": ["cancer", "other"], "censored_values": ["alive"], "unknown_values": ["unknown"]}


@pytest.fixture
def results_of(monkeypatch, tmp_path):
    """What the page would be written from."""
    found = []
    monkeypatch.setattr(notebook, "render", lambda publication: found.append(publication.results()) or "")
    monkeypatch.setattr(AdjustedRisks, "ask_rest", lambda *_: {})
    return lambda model, **options: gbe.write_report(model, tmp_path / "page.html", **options) and found[-1]


def numbers(pattern, text):
    found = re.search(pattern.replace("#", NUMBER), text)
    assert found, (pattern, text)
    return [float(each.replace("−", "-").replace(",", "").rstrip(".")) for each in found.groups()]


def crossed(seed):
    """Each feature is a bit of a number that the seed draws."""
    rng = np.random.default_rng(seed)
    names = ["causes", "unknown", "min_count", "landmark", "weights", "adjusted", "short", "coded", "days"]
    has, n = dict(zip(names, rng.random(len(names)) < 0.5, strict=True)), 260
    arm = rng.integers(0, 2 if has["coded"] else rng.integers(2, 5), n)
    failure, end = (
        rng.exponential(6 / (1 + 0.5 * arm)),
        np.where(has["short"] & (arm == 1), 3, 9) * rng.uniform(0.7, 1, n),
    )
    status = np.where(failure < end, rng.choice(["cancer", "other"], n, p=[0.75, 0.25]), "alive")
    status = np.where(has["unknown"] & (failure < end) & (rng.random(n) < 0.3), "unknown", status)
    X = pd.DataFrame({"arm": arm if has["coded"] else np.array(list("ABCD"))[arm], "sex": rng.choice(["F", "M"], n)})
    time, weight = np.minimum(failure, end) * (365.25 if has["days"] else 1), rng.integers(1, 2 + 3 * has["weights"], n)
    codes = CAUSES if has["causes"] else {"event_values": ["cancer"], "unknown_values": ["unknown"]}
    codes = {"censored_values": ["alive", "other"]} | codes
    model = (gbe.CompetingRisks if has["causes"] else gbe.GeneralizedBeran)(
        gbe.Impute(0.3, network="linear"), random_state=0
    )
    model.fit(X if has["adjusted"] else X[["arm"]], y := gbe.outcome(time, status, **codes), weight)
    return has, model, y, weight, status


@pytest.mark.parametrize("seed", range(14))
def test_each_number_is_the_cell_that_it_names(seed, results_of):
    has, model, y, weight, status = crossed(seed)
    year = 365.25 if has["days"] else 1
    at, alive_at = 5 * year, year if has["landmark"] else None
    options = {"unit": "days", "time_unit": "years"} if has["days"] else {"unit": "years"}
    options |= {"min_count": 20 if has["min_count"] else None, "rho_range": [0, 0.6]}
    results = results_of(model, standardize="arm", times=[2 * year, at], alive_at=alive_at, **options)
    risks, compared, unknown = findings(results)
    near = {"abs": 0.11 if has["min_count"] else 0.051}  # a table with a minimum count has three digits
    assert "5 years" in risks and ("free of any event at 1 year" in risks) == has["landmark"]
    assert not re.search(r"nan|−0\.0\b|None", " ".join([risks, compared, unknown, methods(results)[0]]))

    # The cohort's curve is Aalen and Johansen's, on the event probabilities.
    first = model.event_probability_
    failed, free, risk = (status != "alive") * 1.0 if has["causes"] else first, 1.0, 0.0
    for time in np.sort(y["time"][(y["time"] > (alive_at or 0)) & (y["time"] <= at)]):
        ending = weight * (y["time"] == time).to_numpy() / weight[y["time"] >= time].sum()
        risk, free = risk + free * (ending @ first), free * (1 - ending @ failed)
    if "withheld" not in risks.partition(";")[0]:
        shown = numbers(r"was #% \(95% interval #% to #%", risks)
        assert (
            shown[0] == pytest.approx(100 * (risk if has["causes"] else free), **near)
            and shown[1] < shown[0] < shown[2]
        )
    if "were free" in risks:
        assert numbers("#% were free", risks) == pytest.approx([100 * free], abs=0.16)

    table = model.standardize("arm", [at], cause=results.causes[0], alive_at=alive_at)
    table["value"] = [f"{value:g}" if has["coded"] else value for value in table["value"]]
    cells, prefix = 100 * table.set_index(["statistic", "value"])[["estimate", "lower", "upper"]], "unadjusted_"
    prefix *= not has["adjusted"]
    if named := re.search(r"arm = (\w) and \S+ with (\w):", compared):
        expected = [*(cells.loc[(f"{prefix}risk", each), "estimate"] for each in named.groups())]
        expected += cells.loc[(f"{prefix}difference", named[2])].tolist()
        assert numbers(r"was #% with.* and #% with.* # points \(# to #", compared) == pytest.approx(expected, **near)
        assert ("may be chance" in compared) == (expected[3] <= 0 <= expected[4])
    assert named or "withheld" in compared or "past follow-up" in compared
    assert ("past follow-up" in compared) == (has["short"] and not has["min_count"])

    if not has["unknown"]:
        assert unknown.endswith("nothing was imputed.") and "imputation" not in methods(results)[0]
    elif not has["min_count"]:
        total = weight[status != "alive"].sum() if has["causes"] else weight.sum()
        assert numbers("of # of # ", unknown) == [weight[status == "unknown"].sum(), total]
        share = model.rho_scale([0.3])["unknown_share"][0]
        assert numbers("assumed to be #, which makes #%", unknown) == pytest.approx([0.3, 100 * share], abs=0.51)
        if named:
            ends = [model.assuming(rho).standardize("arm", [at], alive_at=alive_at) for rho in L(0, 0.6, 7)]
            row = table.index[(table["statistic"] == f"{prefix}difference") & (table["value"] == named[2])][0]
            moved = [100 * each["estimate"][row] for each in ends]
            assert numbers("difference between # and # points", unknown) == pytest.approx(
                [min(moved), max(moved)], abs=0.3
            )


def counted(rows, **options):
    d = pd.DataFrame(rows, columns=["arm", "t", "s"])
    model = gbe.CompetingRisks(gbe.Impute(network="linear", **options), random_state=0)
    return model.fit(d[["arm"]] if d["arm"].nunique() > 1 else None, gbe.outcome(d["t"], d["s"], **CAUSES))


def arm(name, n, **times):
    rows = [(name, time, cause) for cause, each in times.items() for time in each]
    return rows + [(name, 8.0, "alive")] * (n - len(rows))


def test_a_held_step_is_never_given_as_the_risk(results_of):
    cancer = [*L(0.1, 0.9, 4), *L(1.1, 2.9, 11), *L(3.2, 4.9, 9), *L(5.5, 7.5, 12)]
    model = counted(arm("A", 100, cancer=cancer, other=[*L(0.5, 4.5, 10), *L(5.2, 7, 12)]))
    results = results_of(model, times=[1, 3, 5], unit="years", min_count=11)
    assert re.fullmatch(r"By 5 years.* was 24\.0% .*“other” is withheld \(too few to show\)\.", findings(results)[0])
    rows = {label: [value for value, _ in cells] for label, cells in risk_table(results).rows}
    assert rows == {"cancer": ["22/99", *["too few to show"] * 2, "24.0%"], "other": ["–/99", *["too few to show"] * 3]}


def test_no_hidden_count_follows_from_the_cohorts_risk_less_a_groups(results_of):
    rows = arm("A", 113, cancer=L(0.2, 4.6, 27), other=L(0.3, 4.5, 13))
    model = counted(rows + arm("B", 64, cancer=[1.1, 2.2], other=L(0.4, 4.4, 8)))
    results = results_of(model, standardize="arm", times=[5], unit="years", min_count=5)
    assert findings(results)[:2] == [
        "By 5 years, the risk of “cancer” is withheld (too few to show); that of “other” was 11.9%.",
        "With B, the difference from A is withheld (too few to show).",
    ]
    own = results.rows("group_curves", cause="cancer").query("~withheld and time > 1.1")
    assert not own.duplicated("time").any()  # the cohort's curve never steps with A's, once B has had an event


def test_a_ratio_that_cannot_be_estimated_is_not_no_link(results_of):
    model = counted(arm("A", 210, cancer=L(0.2, 4.8, 60), other=L(0.3, 4.7, 30)) + arm("B", 150, other=L(0.3, 4.7, 30)))
    assert findings(results_of(model, times=[5]))[1] == (
        "The hazard ratio for arm = B cannot be estimated (too few events): 0 of 150 had the event, against 60 of 210 "
        "with A."
    )


def test_the_front_gives_the_assumption_as_stated_and_a_verdict_that_changes(results_of):
    rows = arm("A", 400, cancer=L(0.1, 7, 120), other=L(0.1, 7, 40), unknown=L(0.1, 7, 20))
    rows += arm("B", 400, cancer=L(0.1, 7, 30), other=L(0.1, 7, 30), unknown=L(0.1, 7, 120))
    model = counted(rows, unknown_share=0.35)
    results = results_of(model, standardize="arm", times=[5], unit="years", rho_range=[-0.9, 0.7])
    text = findings(results)[-1]
    assert "unknown cases that are “cancer” is 35%" in text and "is 35%" in methods(results)[0]
    first, gap, rho = numbers(r"“other” is clearly higher for ρ from # to 0.7 \(# points, .*? at ρ = #\)", text)
    own = [model.assuming(each).standardize("arm", [5], cause="other") for each in (first - 0.1, first, rho)]
    before, clear, largest = (each.query("statistic == 'unadjusted_difference'").iloc[0] for each in own)
    assert before["lower"] < 0 < clear["lower"] and gap == pytest.approx(100 * largest["estimate"], abs=0.06)
    table = sensitivity_table(results, contents.key_figures(results))
    assert (table.head[0], table.head[4]) == ("ρ = −0.9", "ρ = 0.7") and sum(
        "(assumed)" in each for each in table.head
    ) == 1
    assert [cells[0][0] for _, cells in risk_table(results).rows[1:3]] == ["85/400", "21/400"]  # by year 5


def test_levels_keep_their_order_and_a_number_with_two_values_has_levels(results_of):
    rng = np.random.default_rng(0)
    band = pd.Categorical(rng.choice(["<45", "45-74", "≥75"], 300), ["<45", "45-74", "≥75"], ordered=True)
    X = pd.DataFrame({"age": band, "smoker": np.arange(300) % 2, "urea": rng.choice([0.9, 1, 1.1], 300)})
    X["sex"] = rng.choice(["yes", "no"], 300)
    model = gbe.GeneralizedBeran(random_state=0).fit(X, gbe.outcome(rng.exponential(3, 300), rng.integers(0, 2, 300)))
    levels = {"smoker": {0: "Never", 1: "Ever"}, "sex": {True: "Male"}}
    results = results_of(model, standardize="age", reference="≥75", times=[2], levels=levels)
    (described,), (ratios,) = cohort_tables(results), contents.own_tables(results, "Hazard ratios")
    labels = [[label.strip() for label, _ in each.rows] for each in (risk_table(results), ratios)]
    assert described.head[1:] == labels[0][1:] == labels[1][1:4] == ["<45", "45-74", "≥75"]
    assert labels[1][4:] == ["smoker", "Never", "Ever", "urea, per unit", "sex", "no", "Male"]
    assert dict(described.rows)["urea"][0] == ("1.0", "0.9 to 1.1") and not results.summary["warnings"]
    with pytest.raises(gbe.InputError, match="'no', 'yes' would read alike"):
        results_of(model, levels={"sex": {"yes": "no"}})


def test_groups_that_each_learn_rho_are_each_named_and_gaps_are_told_of(results_of):
    rng, region = np.random.default_rng(0), np.tile(["N", "S"], 500)
    status = rng.choice(["cancer", "other", "alive"], 1000, p=[0.4, 0.4, 0.2])
    lost = (status != "alive") & (rng.random(1000) < np.where((status == "cancer") == (region == "N"), 0.1, 0.5))
    traced = lost & (rng.random(1000) < 0.5)
    y = gbe.outcome(rng.exponential(5, 1000), np.where(lost & ~traced, "unknown", status), traced=traced, **CAUSES)
    X = pd.DataFrame({"region": region, "urea": rng.normal(size=1000), "age": rng.normal(size=1000)})
    X.loc[:59, "urea"], X.loc[990:, "age"] = np.nan, np.nan
    each = gbe.CompetingRisks(gbe.Impute("learn", network="linear"), 9.0, keep_missing=["urea"], drop_missing=True)
    model = gbe.ByGroup(each, "region").fit(X, y)
    results, own = results_of(model, times=[5]), [part.indicator_.rho_ for part in model.models_.values()]
    for text in (findings(results)[-1], methods(results)[0]):
        assert numbers("estimated as # for N and # for S", text) == pytest.approx(own, abs=0.0051)
    assert "leaves out 10 rows" in findings(results)[1] and "values were missing (urea)" in methods(results)[0]
