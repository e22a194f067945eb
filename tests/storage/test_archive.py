import json
import zipfile
from dataclasses import make_dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import gbe
from gbe.copulas import Frank
from gbe.data.reading.csv_output import write_csv
from gbe.indicators.networks import Compact
from gbe.models.schema import FORMATS
from gbe.storage import archive
from gbe.storage.schema import Format, Layout, Schema, Stored

REFERENCE = Path(__file__).parents[1] / "reference"


@pytest.mark.parametrize(
    "settings",
    [
        {"indicator": gbe.MNAR(0.3, Frank(), Compact(4), selection_only=pd.Index(["x3"])), "n_init": 2},
        {"indicator": gbe.IPW(), "bandwidth_grid": np.array([0.3, 0.5]), "random_state": np.random.default_rng(0)},
        {"indicator": gbe.MAR("paper", training=gbe.Training(max_epochs=1))},
        {"indicator": gbe.CompleteCase()},
        {"indicator": gbe.Impute(-0.3, "joe")},
    ],
)
def test_a_loaded_model_is_the_saved_one(tmp_path, cohort, profiles, settings):
    model = gbe.GeneralizedBeran(**settings).fit(cohort.X, cohort.y)
    model.save(tmp_path / "model")
    loaded = gbe.load(tmp_path / "model")
    np.testing.assert_array_equal(loaded.predict(profiles), model.predict(profiles))
    np.testing.assert_array_equal(loaded.predict_interval(profiles, [0.5]), model.predict_interval(profiles, [0.5]))
    np.testing.assert_array_equal(loaded.event_probability_, model.event_probability_)
    assert len(clone(loaded).fit(cohort.X, cohort.y).bandwidth_) == len(model.bandwidth_)


def test_format_1_still_opens_whole():
    model, expected = gbe.load(REFERENCE / "format1.gbe"), json.loads((REFERENCE / "format1.json").read_text())
    at, times = expected["profiles"], expected["times"]
    np.testing.assert_allclose(model.predict(at, times), expected["survival"], atol=1e-10)
    np.testing.assert_allclose(model.predict_interval(at, times), expected["interval"], atol=0.06)  # by today's rules
    np.testing.assert_allclose(model.sensitivity(at, times, [0.0]).survival[0], expected["at_rho_0"], atol=1e-4)
    np.testing.assert_allclose(
        model.indicator_.event_probability(model.rows_), model.fits_[0].smoother.sample.probability
    )
    assert model.indicator_.rho_ == expected["rho"]


def rewritten(source, target, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == "manifest.json" else old.read(name))
    return target


def test_damaged_foreign_and_newer_files_are_refused(tmp_path):
    source, path = REFERENCE / "format1.gbe", tmp_path / "model.gbe"
    data = source.read_bytes()
    for damaged in (b"", data[:-40], data[:400] + bytes([data[400] ^ 1]) + data[401:]):
        path.write_bytes(damaged)
        with pytest.raises(gbe.InputError, match="damaged"):
            gbe.load(path)
    with pytest.raises(gbe.InputError, match="not a gbe model"):
        gbe.load(rewritten(source, path, lambda text: text.replace(b'"Rows"', b'"os.system"')))
    with pytest.raises(gbe.InputError, match=r"format 99 .* Upgrade"):
        gbe.load(rewritten(source, path, lambda text: text.replace(b'"format_version": 1', b'"format_version": 99')))
    with pytest.raises(gbe.InputError, match="no saved model"):
        gbe.load(tmp_path / "absent")


def test_a_failed_save_leaves_the_earlier_file(tmp_path, model, cohort):
    class Custom(gbe.CompleteCase):
        pass

    model.save(path := tmp_path / "model.gbe")
    before = path.read_bytes()
    with pytest.raises(gbe.InputError, match="cannot be saved"):
        gbe.GeneralizedBeran(Custom()).fit(None, cohort.y).save(path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_text_that_looks_like_a_formula_is_marked_and_read_back(tmp_path):
    table = pd.DataFrame({"=name": ["=1+1", "@x", "-ve", "plain"], "value": [-1.5, 2, 3, 4]})
    write_csv(table, path := tmp_path / "table.csv")
    assert path.read_text().splitlines()[:2] == ["'=name,value", "'=1+1,-1.5"]
    assert gbe.read_table(path).to_dict("list") == table.to_dict("list")


def test_the_schema_names_all_that_a_fit_leaves(model, cohort):
    grouped = gbe.ByGroup(gbe.GeneralizedBeran(gbe.IPW(), bandwidth=0.5), "site")
    grouped.fit(cohort.X.assign(site="a"), cohort.y)
    mar = gbe.GeneralizedBeran(gbe.MAR("linear")).fit(None, cohort.y)
    for each in (model, model.indicator_, mar.indicator_, grouped, grouped.indicator_["a"]):
        fitted = {name for name in vars(each) if name.endswith("_")} - {"feature_names_in_"}
        assert fitted == set(FORMATS[-1].layouts[type(each).__name__].fitted)


def test_a_new_field_needs_a_new_format_and_old_files_migrate(tmp_path):
    before, after = make_dataclass("Point", ["x"]), make_dataclass("Point", ["x", "y"])
    first = Format({"Point": Layout.of("x")})
    second = Format({"Point": Layout.of("x y")}, lambda old: Stored("Point", old.fields | {"y": 0}))
    archive.write(path := tmp_path / "points", [before(before(1))], Schema([first], {"Point": before}))
    with pytest.raises(ValueError, match="Point differs from its schema in y"):
        archive.write(path, after(1, 2), Schema([first], {"Point": after}))
    assert archive.read(path, Schema([first, second], {"Point": after})) == [after(after(1, 0), 0)]


def test_a_file_that_breaks_its_schema_is_refused(tmp_path):
    for old, new in ((b'"time_scale"', b'"scale"'), (b'"rows_"', b'"__class__"'), (b'"Member"', b'"TwoStageFit"')):
        changed = rewritten(REFERENCE / "format1.gbe", tmp_path / "model", partial(replaced, old=old, new=new))
        with pytest.raises(gbe.InputError, match="damaged"):
            gbe.load(changed)


def replaced(text, old, new):
    return text.replace(old, new)
