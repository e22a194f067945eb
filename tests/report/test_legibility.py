"""Every figure, at each width, with awkward labels and counts, and under a user's own matplotlibrc."""

from pathlib import Path
from xml.dom.minidom import parse

import matplotlib
import numpy as np
import pandas as pd
import pytest
import yaml
from legibility import faults
from matplotlib.figure import Figure
from sklearn.base import clone

import gbe
from gbe.report.charts import layout, lettering, panels
from gbe.report.charts.group_figures import risks_by_group
from gbe.report.charts.rho_figures import tracing_figure
from gbe.report.studies.boxplots import boxplots
from gbe.report.studies.performance import with_outcomes
from gbe.report.studies.zip_plot import zip_plot

pytestmark = pytest.mark.filterwarnings("ignore:Glyph", "ignore::gbe.errors.GBEWarning")
LONG = "Adjuvant chemotherapy with levamisole and fluorouracil, given by the usual schedule, for {} weeks"
RC = {"figure.autolayout": True, "font.size": 19, "savefig.bbox": "tight", "axes.labelpad": 30, "text.usetex": False}
RC |= {"axes.formatter.limits": (0, 0), "legend.fontsize": 20, "xtick.major.pad": 25, "figure.dpi": 50}
CASES = {
    "long labels": ([LONG.format(weeks) for weeks in (12, 24, 36)], 1, {}),
    "six arms, large counts": (list("ABCDEF"), 4000, RC),
    "other scripts": (["対照群", "Лечение $2^x$", "θεραπεία\x02", "W" * 200 + "a" + "W" * 200], 1, {}),
}


def cohort(arms, n=420):
    df, rng = gbe.simulated_registry(n, traced_share=0.3), np.random.default_rng(0)
    return df.assign(arm=rng.choice(arms, n), days=np.ceil(df["years"] * 365.25))


@pytest.mark.parametrize("case", CASES)
def test_every_figure_of_a_page_and_an_export(case, gbe_cli, monkeypatch):
    arms, weight, rc = CASES[case]
    cohort(arms).assign(n=weight).to_csv("c.csv", index=False)
    data = {"path": "c.csv", "time": "days", "unit": "days", "event": "status", "causes": ["cancer", "other"]}
    data |= {"censored_values": ["alive"], "unknown_values": ["unknown"], "covariates": ["arm", "stage"], "weight": "n"}
    display = {"labels": {"arm": LONG.format(1), "stage": LONG.format(2)}, "causes": {"cancer": LONG.format(3)}}
    study = {"defaults": ["config", {"override /data": "file"}, "_self_"], "data": data}
    study |= {"predict": {"standardize": "arm", "times": [1826], "subgroups": ["stage"], "rhos": [-0.5, 0, 0.5]}}
    study["predict"] |= {"crude": True, "periods": [365]} if "long" in case else {}
    Path("study.yaml").write_text(yaml.safe_dump(study | {"display": display} if "long" in case else study))
    found, save = {}, panels.save

    def checking(figure, target, kind="png", dpi=0):
        if figure not in found:
            with layout.own_style():
                found[figure] = faults(figure)
        if kind == "svg":
            save(figure, target, kind)

    monkeypatch.setattr(panels, "save", checking)
    with matplotlib.rc_context(rc):
        gbe_cli("train", "study.yaml", "network=linear", "output_dir=out")
        gbe_cli("export", "out")
    assert len(found) >= 25 and [fault for each in found.values() for fault in each] == []
    assert {round(25.4 * figure.get_figwidth()) for figure in found} == {85, 170}
    assert all(parse(str(path)) for path in Path("out/manuscript").glob("*.svg"))


@pytest.mark.parametrize("rc", [{}, RC, {"figure.constrained_layout.use": True}])
def test_every_figure_of_the_library(rc):
    df = cohort([LONG.format(weeks)[40:] for weeks in (12, 24, 36)], 300)
    codes = {"causes": ["cancer", "other"], "censored_values": ["alive"], "unknown_values": ["unknown"]}
    model = gbe.CompetingRisks(gbe.Impute("learn", network="linear"), random_state=0)
    X, y = df[["arm", "age"]], gbe.outcome(df["days"], df["status"], traced=df["traced"], **codes)
    model.fit(X, y)
    one = df[["arm", "age"]][:1]
    arguments = {
        "adjusted": ((model, "arm"), {"adjust": False, "rho_range": [0, 0.5], "alive_at": 200}),
        "curves": ((model, df[["arm", "age"]][:2]), {"at_risk": True}),
        "comparison": (({"ours": model}, one), {}),
        "sensitivity": ((model, one, [-0.5, 0.5]), {"at_risk": True}),
        "causes": ((model, one), {}),
        "subgroups": ((model, "age", "arm"), {}),
        "tipping_map": ((model, "arm", 1826, sorted(set(df["arm"]))[:2]), {}),
        "missingness": ((model, "arm"), {}),
        "rho_along": ((clone(model).set_params(indicator__rho_by="arm").fit(X, y), "arm"), {}),
    }
    for name in gbe.plot.__all__:
        given, options = arguments.get(name, ((model,), {}))
        with matplotlib.rc_context(rc):
            figure = getattr(gbe.plot, name)(*given, **options, ax=Figure().add_subplot()).figure
            assert faults(figure) == [], name


def test_the_figures_of_a_sweep_and_of_many_groups():
    rng = np.random.default_rng(0)
    keys = {"method": [LONG.format(k)[30:] for k in (1, 2, 3)], "scenario": [1, 2, 3, 4], "rho": [-0.75, 0, 0.75]}
    table = pd.MultiIndex.from_product([*keys.values(), range(5)], names=[*keys, "seed"]).to_frame(index=False)
    table = table.assign(data="weibull", estimator="impute", mise=rng.lognormal(-6, 1, len(table)), kind="risk")
    table = table.assign(truth=0.3, estimate=rng.normal(0.3, 0.03, len(table)), p_value=np.nan, level=0.95)
    table = table.assign(lower=table["estimate"] - 0.05, upper=table["estimate"] + 0.05)
    traced = table.assign(traced=100 * table["seed"], error=0.1, width=0.2).query("scenario == 1 and rho == 0")
    figures = [boxplots(table, LONG * 2), zip_plot(with_outcomes(table), ["rho"], LONG), tracing_figure(traced, [])]
    for count in (9, 36, 120):
        rows = table[:count].assign(value=[f"Region number {k}" for k in range(count)])
        figures.append(layout.grid([("", lambda ax, rows=rows: risks_by_group(ax, rows, LONG, False))], 1, 2.5))
    assert [fault for figure in figures for fault in faults(figure)] == []


def test_the_check_notices_each_kind_of_fault():
    ax = Figure(figsize=(3, 2)).add_subplot()
    ax.set_xticks([0.025, 0.075], ["2%", "8%"])
    ax.set_title("Far too long a title for so small a figure as this one")
    ax.text(0.5, 0.5, "on a curve")
    said = " ".join(faults(ax.figure))
    assert all(words in said for words in ("leaves the canvas", "covers", "where curves", "reads '2%'"))


def test_labels_that_differ_never_read_alike():
    labels = ["W" * 200 + middle + "W" * 200 for middle in "ab"] + [LONG.format(1), LONG.format(2)]
    assert len({lettering.wrapped(label, 60) for label in labels}) == 4
    assert lettering.wrapped(labels[2], 80).split() == labels[2].split()


def test_a_glyph_comes_from_any_installed_font_or_gets_a_warning(tmp_path, recwarn):
    def save(label):
        figure = layout.grid([(label, lambda ax: None)], 1, 1)
        panels.save(figure, tmp_path / "figure.png")
        return figure.axes[0].findobj(lambda each: getattr(each, "get_text", str)() == label)[0].get_fontfamily()

    assert len(save("\U0001d49c")) == 2 and not recwarn  # which matplotlib's STIX fonts have, and DejaVu has not
    with pytest.warns(gbe.errors.DataWarning, match="No installed font.*Install one"):
        save("\U000e0fff")
