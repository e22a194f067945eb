import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import gbe
from gbe.report.charts import panels
from gbe.report.studies import study


def axes():
    return Figure().subplots()


def test_curves_are_drawn_as_predicted_and_stop_with_follow_up(model, profiles):
    ax = gbe.plot.curves(model, profiles, ax=axes())
    for k, line in enumerate(ax.lines):
        time, survival = line.get_data()
        np.testing.assert_allclose(survival, model.predict(profiles, time)[k])
        assert model.n_at_risk(profiles, time[-1:])[k] > 0
    assert ax.get_legend().texts[0].get_text() == "x1 = 0.3, x2 = 0.6"


def test_each_figure_draws_its_table(model, profiles):
    assert len(gbe.plot.sensitivity(model, profiles[:1], [-0.5, 0, 0.5], ax=axes()).lines) == 3
    assert len(gbe.plot.comparison({"one": model, "two": model}, profiles[:1], ax=axes()).lines) == 2
    assert gbe.plot.missingness(model, "x1", ax=axes()).lines[0].get_ydata().mean() == pytest.approx(0.5, abs=0.05)
    predicted, observed = gbe.plot.calibration(model, ax=axes()).lines[1].get_data()
    assert np.abs(predicted - observed).mean() < 0.06
    assert gbe.plot.bandwidth(model, ax=axes()).get_xlabel() == "Bandwidth"
    with pytest.raises(gbe.InputError, match="not learned"):
        gbe.plot.rho_profile(model, ax=axes())


def test_labels_stay_text_in_figures(cohort):
    X = pd.DataFrame({"_arm": np.resize([r"$\bad$", "${y}"], 600)})
    ax = gbe.plot.curves(gbe.GeneralizedBeran(gbe.CompleteCase()).fit(X, cohort.y), level=None, ax=axes())
    panels.save(ax.figure, svg := io.BytesIO(), "svg")
    assert rb"_arm = $\bad$" in svg.getvalue() and b"_arm = ${y}" in svg.getvalue()


def test_monte_carlo_error_of_a_median():
    values = np.random.default_rng(0).normal(size=(200, 100))
    assert np.mean([study.median_error(row) for row in values]) == pytest.approx(np.sqrt(np.pi / 200), rel=0.08)


def test_pairs_are_matched_by_seed():
    rows = [("a", 0, 1.0), ("a", 1, 8.0), ("a", 2, 5.0), ("b", 1, 1.0), ("b", 0, 2.0)]
    table = study.paired(pd.DataFrame(rows, columns=["method", "seed", "mise"]).assign(data="law"), ["data"])
    assert table[["pairs", "ratio", "share_better"]].iloc[0].tolist() == pytest.approx([2, 2, 0.5])


def test_labels_stay_text_in_latex():
    rows = pd.DataFrame({"data": "[a]*", "rho": 0.5, "estimator": "mar", "method": "<b>|c_%", "mise": [1.0, 2.0]})
    table = study.latex(study.summarise(rows, ["data", "rho"]), ["data", "rho"])
    assert r"\textless{}b\textgreater{}\textbar{}c\_\%" in table and "\n{[}a]{*} & 0.5" in table
