"""Files and settings as registries and trials have them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gbe
from gbe.data.file import FileCohort

CAUSES = {"causes": ["cancer", "other"], "censored_values": ["alive"], "unknown_values": ["unknown"]}
QUICK = ("report=false", "sensitivity=false", "network=linear", "output_dir=out", "overwrite=true")


@pytest.fixture
def registry():
    df = gbe.simulated_registry(300).astype({"status": str})
    df["dx"] = pd.Timestamp("2005-01-01") + pd.to_timedelta(np.arange(300) * 4, "D")
    df["end"] = df["dx"] + pd.to_timedelta(np.ceil(df["years"] * 365.25), "D")
    return df.assign(closed=np.where(df.index % 2, "2011-12-31", "2013-06-30"), limit=3 + df.index % 2)


def loaded(table, folder, **keys):
    table.to_csv(folder / "c.csv", index=False)
    return FileCohort(path=str(folder / "c.csv"), event="status", unit="years", **(CAUSES | keys)).load(0)


def statuses(cohort):
    return cohort.y["cause"].astype(object).fillna(cohort.y["event"].map({0: "alive"})).fillna("unknown").tolist()


@pytest.mark.parametrize("limit", ["2011-12-31", "31 Dec 2011", "Dec 31, 2011", "closed"])
@pytest.mark.filterwarnings("ignore::gbe.errors.DataWarning")
def test_survivors_with_a_code_are_censored_at_a_date_or_at_a_column_of_them(registry, tmp_path, limit):
    last = pd.to_datetime(registry["closed"] if limit == "closed" else "2011-12-31")
    cohort = loaded(registry, tmp_path, entry="dx", exit="end", censor_at=limit)
    assert statuses(cohort) == registry["status"].where(registry["end"] <= last, "alive").tolist()
    np.testing.assert_allclose(cohort.y["time"], (registry["end"].clip(upper=last) - registry["dx"]).dt.days / 365.25)


def test_a_column_of_limits_in_time_and_a_limit_with_its_unit(registry, tmp_path):
    for limit, last in (("limit", registry["limit"]), ("36 months", 3)):
        cohort = loaded(registry, tmp_path, time="years", censor_at=limit)
        assert statuses(cohort) == registry["status"].where(registry["years"] <= last, "alive").tolist()
    with pytest.raises(gbe.InputError, match="'closed' has no date in"):
        blank = registry.assign(closed=registry["closed"].mask(registry.index == 4))
        loaded(blank, tmp_path, entry="dx", exit="end", censor_at="closed")


def test_a_stated_encoding_wins_over_a_guess(tmp_path):
    (tmp_path / "c.csv").write_bytes("time,event\n1,1\n2,0\n".encode("utf-32-le"))
    assert gbe.read_table(tmp_path / "c.csv", encoding="utf-32-le").to_dict("list") == {"time": [1, 2], "event": [1, 0]}


def test_a_stray_mark_in_a_level_gets_a_warning(registry, tmp_path):
    with pytest.warns(gbe.errors.DataWarning, match="'treated' and 'treated.'"):
        arm = registry["arm"].astype(str).mask(registry.index < 3, "treated.")
        loaded(registry.assign(arm=arm), tmp_path, time="years", covariates=["arm"])


def test_weights_groups_and_positions_in_a_stack_of_imputations(registry, tmp_path):
    rng = np.random.default_rng(0)
    sets = [registry.assign(**{".imp": k, ".id": registry.index, "w": rng.uniform(1, 3, 300)}) for k in range(3)]
    sets[0]["arm"] = sets[0]["arm"].mask(registry.index % 7 == 0)
    keys = {"time": "years", "imputation": ".imp", "by": "arm", "sampling_weight": "w"}
    assert len(loaded(pd.concat(sets), tmp_path, **keys).completed) == 2
    stack = pd.concat(sets[1:], ignore_index=True)
    one = gbe.CompetingRisks(gbe.Impute(0.5, network="linear", selection_only=[2]), 9.0, random_state=0)
    y = gbe.outcome(stack["years"], stack["status"], **CAUSES)
    model = gbe.MultiplyImputed(one, ".imp").fit(
        stack[[".imp", ".id", "age", "marker", "arm"]], y, sampling_weight=stack["w"]
    )
    pooled, *each = (own.hazard_ratios("cancer") for own in (model, *model.models_.values()))
    logs, errors = (np.array([own[name] for own in each]) for name in ("hazard_ratio", "std_error"))
    assert pooled["covariate"].tolist() == ["marker", "arm"]
    np.testing.assert_allclose(pooled["std_error"] ** 2, (errors**2).mean(0) + 1.5 * np.log(logs).var(0, ddof=1))


def test_a_study_with_question_marks_units_counts_and_matched_sets(registry, gbe_cli):
    table = registry.replace({"status": {"unknown": "???"}}).assign(days=registry["years"] * 365.25, n=3)
    pd.concat(
        [
            table.assign(arm=arm, days=table["days"].sample(frac=1, random_state=k).to_numpy())
            for k, arm in enumerate("AB")
        ]
    ).assign(pair=lambda rows: "p" + rows.index.astype(str)).to_csv("c.csv", index=False)
    Path("study.yaml").write_text("""defaults: [config, override /data: file, _self_]
data: {path: c.csv, time: days, unit: days, event: status, causes: [cancer, other], censored_values: [alive],
       unknown_values: ["???"], covariates: [arm, pair], weight: n}
predict: {times: [4 years], horizon: 4 years, alive_at: 6 months, cox: {strata: pair}}
""")
    said = gbe_cli("train", "study.yaml", *QUICK).out
    assert "1800 subjects in 600 rows" in said and "taken for matched sets" in said
    assert (
        json.loads(Path("out/summary.json").read_text())["subjects"]["n_unknown"]
        == 6 * (table["status"] == "???").sum()
    )
    assert set(pd.read_csv("out/summaries.csv").query("statistic == 'time_lost'")["at"]) == {1461}
    assert pd.read_csv("out/hazard_ratios.csv")["n"][0] < 900  # from the landmark
    for mistake, message in {
        "data.unknown_values=???": "data.unknown_values is ???",
        f"predict.at={{{','.join(f'x{k}:[0,1,2,3,4,5,6,7,8,9]' for k in range(8))}}}": "100,000,000 profiles",
    }.items():
        assert message in gbe_cli("train", "study.yaml", *QUICK, mistake, status=1).err
