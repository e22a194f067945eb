"""Life tables as they come, and net survival."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from legibility import faults

import gbe
from gbe.commands.export import read_results
from gbe.errors import GBEWarning
from gbe.report.charts import layout
from gbe.report.documents.contents import own_figures, own_tables
from gbe.report.sentences.methods import methods

TIMES = [365, 1826, 2922]
CODES = {"causes": ["cancer", "other"], "censored_values": ["alive"], "unknown_values": ["unknown"]}


@pytest.fixture(scope="module")
def data(reference):
    return reference("net.csv")


@pytest.fixture(scope="module")
def rates(reference):
    return reference("life_table.csv")


def fit(data, table, **design):
    y = gbe.outcome(gbe.follow_up(data.diagnosed, data.last_seen, "days"), data.status, **CODES)
    table = table if isinstance(table, gbe.LifeTable) else gbe.LifeTable(table)
    return gbe.NetSurvival(table, "born", "diagnosed", "days").fit(data, y, **design)


@pytest.fixture(scope="module")
def net(data, rates):
    return fit(data, rates)


def test_it_agrees_with_relsurv_and_popepi(net, reference):
    options = {"net_survival_icss1": {"standard": "icss1"}, "net_survival_period_2015": {"period": (2015, 2019)}}
    for (quantity, subset, _), rows in reference("net_values.csv").groupby(["quantity", "subset", "source"]):
        if quantity == "expected_deaths":
            assert net.deaths().loc[0, ["observed", "expected"]].tolist() == pytest.approx(
                [1074, rows.estimate.item()], rel=2e-4
            )
            continue
        table = net.summarize(TIMES, by=None if subset == "all" else "stage", **options.get(quantity, {}))
        table = table[
            (table.group == subset) & (table.statistic == ("net_survival" if quantity in options else quantity))
        ]
        np.testing.assert_allclose(table.estimate, rows.estimate, atol=1e-3)
        if quantity != "crude_population":  # theirs leaves out that of survival
            np.testing.assert_allclose(table.std_error, rows.std_error, rtol=0.12)
            np.testing.assert_allclose(table.upper - table.lower, 3.92 * table.std_error, rtol=0.01)


def test_the_expected_deaths_against_a_loop_over_days(data, rates):
    by_cell, expected = rates.set_index(["sex", "year", "age"]).rate.to_dict(), 0.0
    for row in data.head(40).itertuples():
        born, day, last = map(datetime.date.fromisoformat, (row.born, row.diagnosed, row.last_seen))
        while day < last:
            age = day.year - born.year - ((day.month, day.day) < (born.month, born.day))
            expected, day = expected + by_cell[row.sex, day.year, min(age, 99)] / 365.2425, day + datetime.timedelta(1)
    assert fit(data.head(40), rates).deaths().expected.item() == pytest.approx(expected, rel=5e-4)


@pytest.mark.parametrize("options", [{}, {"period": (2013, 2019), "standard": {0: 1, 68: 2}}])
def test_errors_are_those_of_numerical_derivatives(data, rates, options):
    rows, rng = data.head(90), np.random.default_rng(0)
    weight, cluster = rng.uniform(0.5, 2, 90), np.arange(90) % 15

    def tables(weight):
        own = fit(rows, rates, sampling_weight=weight, cluster=cluster)
        found = [own.summarize([700], **options), own.contrast([700], "sex", **options), own.implied_share()]
        return pd.concat(found)[["estimate", "std_error"]].to_numpy()

    found = tables(weight)
    terms = [(tables(weight * (1 + 1e-6 * (cluster == k)))[:, 0] - found[:, 0]) / 1e-6 for k in range(15)]
    assert np.isfinite(found).all()
    np.testing.assert_allclose(found[:, 1], np.linalg.norm(terms, axis=0), rtol=1e-4)


def test_weights_are_repeats_and_order_does_not_matter(data, rates):
    rows, repeats = data.head(300), np.arange(300) % 3
    many = rows.loc[rows.index.repeat(repeats)].sample(frac=1, random_state=0).reset_index(drop=True)
    pd.testing.assert_frame_equal(
        fit(rows, rates, sample_weight=repeats).summarize(TIMES), fit(many, rates).summarize(TIMES)
    )


def test_with_one_rate_it_is_kaplan_meier_over_the_expected():
    X = pd.DataFrame({"born": ["1950-01-01"] * 4, "entry": "2010-01-01"})
    y = gbe.outcome([1, 2, 3, 4], [1, 0, 1, 0], start=[0, 0, 0, 1.5])
    table = gbe.NetSurvival(gbe.LifeTable({"age": [0], "rate": [0.1]}), unit="years").fit(X, y).summarize([3.5, 5])
    population = 0.1 * (1 + 2 * 2 / 3 + 0.5 / 3)
    np.testing.assert_allclose(table.estimate[::2], [np.exp(0.35) / 3, 2 / 3 - population, population], atol=1e-4)
    assert table.estimate[1::2].isna().all() and set(table.note[1::2]) == {"nobody at risk"}


def test_an_age_group_with_nobody_left_gets_a_note(data, rates):
    age = gbe.follow_up(data.born, data.diagnosed, "years")
    short = data[(age < 74.9) | (gbe.follow_up(data.diagnosed, data.last_seen, "days") < 1000)]
    table = fit(short, rates).summarize(TIMES[:2], standard="icss1").query("statistic == 'net_survival'")
    assert table.note.tolist() == ["", "nobody at risk aged 75+"] and table.estimate.isna().tolist() == [False, True]


def test_a_difference_takes_the_gravest_note_of_its_groups(data, rates):
    days, place = gbe.follow_up(data.diagnosed, data.last_seen, "days"), np.arange(len(data))
    site = np.select([place < 200, place < 400, days < 1000], ["lone", "pair", "brief"], "wide")
    cluster = np.select([site == "lone", site == "pair"], [100, 101 + place % 2], place % 40)
    net = fit(data.assign(site=site), rates, cluster=cluster)

    def compared(reference):
        table = net.contrast(TIMES[:2], "site", reference=reference).query("statistic == 'net_survival'")
        return table.set_index(["group", "at"])

    table = compared("lone").loc["brief"]
    assert table.note.tolist() == ["one cluster", "nobody at risk"]
    assert table.estimate.isna().tolist() == [False, True] and table[["lower", "p_value"]].isna().all(axis=None)
    table = compared("wide").loc["pair"]
    assert set(table.note) == {"few clusters"} and table.lower.notna().all()
    assert net.deaths("site").set_index("group").note.to_dict() == {
        "brief": "",
        "lone": "one cluster",
        "pair": "few clusters",
        "wide": "",
    }
    assert fit(data, rates, cluster=np.zeros(len(data))).implied_share().lower.isna().all()


def test_life_tables_as_they_come(data, rates, net, tmp_path):
    def expected(table, cohort=data):
        return fit(cohort, table).deaths().expected.item()

    plain, others = net.deaths().expected.item(), rates.drop(columns="rate")
    assert expected(others.assign(qx=1 - np.exp(-rates.rate), lx=1)) == pytest.approx(plain)
    assert expected(gbe.LifeTable(others.assign(prob=np.exp(-rates.rate)), kind="survival")) == pytest.approx(plain)
    assert expected(gbe.LifeTable(others.assign(rate=1e5 * rates.rate), per=1e5)) == pytest.approx(plain)
    assert expected(rates.assign(sex=rates.sex.str[0].str.upper()).rename(columns=str.title)) == pytest.approx(plain)
    with pytest.warns(GBEWarning, match="1 for male"):
        assert expected(rates, data.assign(sex=1 + (data.sex == "female"))) == pytest.approx(plain)
    regions = pd.concat([rates.assign(region="north"), rates.assign(region="south", rate=2 * rates.rate)])
    assert expected(regions, data.assign(Region="South")) == pytest.approx(2 * plain)
    wide = rates.pivot(index=["year", "age"], columns="sex", values="rate").reset_index()
    lines = [
        f"  {row.year}  {row.age}{'+' * (row.age == 99)}  {row.female}  {row.male}  ." for row in wide.itertuples()
    ]
    (path := tmp_path / "Mx_1x1.txt").write_text(
        "\n".join(["Nowhere, Death rates (period 1x1)", "", " Year Age Female Male Total", *lines])
    )
    assert expected(gbe.LifeTable.read(path)) == pytest.approx(plain)
    coarse = rates.assign(age=rates.age // 5 * 5, year=(rates.year - 3) // 5 * 5 + 3)
    coarse = coarse.groupby(["sex", "year", "age"], as_index=False).rate.mean()
    named = coarse.assign(
        age=[f"{age}-{age + 4}" if age < 95 else "95+" for age in coarse.age],
        year=[f"{y}-{y + 4}" for y in coarse.year],
    )
    assert expected(named) == pytest.approx(expected(coarse)) == pytest.approx(plain, rel=0.03)
    by_band = named.drop(columns="rate").assign(qx=np.where(coarse.age < 95, 1 - np.exp(-5 * coarse.rate), 1))
    held = coarse.assign(rate=coarse.rate.mask(coarse.age == 95).ffill())
    assert expected(gbe.LifeTable(by_band, over="band")) == pytest.approx(expected(held))
    with pytest.raises(gbe.InputError, match="over"):
        gbe.LifeTable(by_band)


def test_what_the_table_lacks_is_counted_and_named(data, rates):
    with pytest.warns(
        GBEWarning, match=f"ends in 2016.*carried forward for the {(data.last_seen > '2017-01-03').sum():,} "
    ):
        fit(data[~data.last_seen.between("2017-01-01", "2017-01-03")], rates[rates.year <= 2016])
    early = data[~data.diagnosed.between("2010-12-29", "2010-12-31") & (data.last_seen > "2011")]
    with pytest.raises(gbe.InputError, match=f"a year of {(early.diagnosed < '2011').sum():,} subjects, in .*row"):
        fit(early, rates[rates.year >= 2011])
    for table, cohort, message in [
        (rates.rename(columns={"rate": "prob"}), data, "Nothing says what"),
        (rates.assign(rate=1000 * rates.rate), data, "no population has"),
        (rates.assign(rate=rates.rate / 365), data, "no population has"),
        (pd.concat([rates, rates.head(1)]), data, "several rows"),
        (rates.assign(age=rates.age.astype(str).replace("5", "five")), data, "cannot be read"),
        (rates.assign(age=rates.age.mask(rates.index == 5)), data, r"cannot be read in row 5 \(blank\)"),
        (rates.assign(rate=rates.rate.mask(rates.age < 80)), data[data.born > "1950"][:1], "1 subject,.*blank rate"),
        (rates, data.drop(columns="sex"), "no such column"),
        (rates, data.assign(sex=1 * (data.sex == "male")), "2,000 subjects"),
        (rates, data.assign(born=data.last_seen), "no possible age"),
    ]:
        with pytest.raises(gbe.InputError, match=message):
            fit(cohort, table)


@pytest.fixture
def train(gbe_cli, data, rates):
    data.to_csv("c.csv", index=False)
    rates.to_csv("life.csv", index=False)
    keys = {"path": "c.csv", "entry": "diagnosed", "exit": "last_seen", "unit": "days", "event": "status", **CODES}
    keys |= {"covariates": ["stage"], "born": "born", "life_table": "life.csv"}
    predict = {"standardize": "stage", "times": [10, 1826], "rhos": [-0.5, 0, 0.5], "tipping_map": False}
    study = {"defaults": ["config", {"override /data": "file"}, "_self_"], "data": keys, "predict": predict}
    Path("study.yaml").write_text(yaml.safe_dump(study | {"display": {"time_unit": "years"}}))

    def run(*overrides):
        gbe_cli("train", "study.yaml", "network=linear", "output_dir=out", *overrides)
        return read_results(Path("out"))

    return run


def test_a_run_sets_the_life_table_beside_rho(train, net):
    results = train()
    tables = {each.caption: each for each in own_tables(results, "Net survival")}
    late = net.summarize([1826], by="stage").query("group == 'late'")
    gap = net.contrast([1826], "stage").estimate[0]
    assert [cell[0] for cell in tables["Net survival"].rows[-1][1]] == [
        *(f"{100 * each:.1f}%" for each in late.estimate),
        f"−{-100 * gap:.1f}",
    ]
    check, implied = tables["The deaths of unknown cause, by the life table"], 1 - (272.5948 - 176) / 244
    assert check.rows[0][1][0][0] == f"{100 * implied:.0f}%" and results.facts["rho"] == 0
    share, upper = results.facts["rho_scale"]["unknown_share"], net.implied_share().upper.item()
    assert share > upper + 0.01 and "disagree" in check.footnotes[0] and "too low" in check.footnotes[0]
    figures = list(own_figures(results, 0, "Net survival"))
    with layout.own_style():
        assert [faults(each.figure(layout.ONE_COLUMN)) for each in figures] == [[], []]
    assert "Pohar Perme M" in Path("out/report.html").read_text(encoding="utf-8")
    assert "standardised for age" not in methods(results)[0] and "period analysis" not in methods(results)[0]


def test_the_methods_name_the_standard_and_the_period(train):
    text, sources = methods(train("data.life_table={path:life.csv,standard:icss2,period:[2015,2019]}"))
    number = 1 + [each.split()[0] for each in sources].index("Corazziari")
    assert f"by International Cancer Survival Standard 2 [{number}]. It used only the follow-up in 2015 to 2019" in text


def test_it_obeys_a_minimum_count(train):
    table = train("display.min_count=30").rows("net_survival")
    shown = table[table.estimate.notna()]
    assert set(shown.statistic) == {"net_survival", "difference"} and len(shown) == 4 and shown["at"].min() > 4
    assert [each.name for each in Path("out").glob("net_*")] == ["net_survival.csv"]
    assert not (shown.events.dropna().astype(float) % 30).any()
