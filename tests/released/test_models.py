"""What a release saved must open whole."""

import itertools
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import gbe
from gbe.models.schema import FORMATS

MODELS = ["by_group", "ipw", "complete_case", "marginal", "unguided", "learned", "paper", "interactions", "risk_score"]
OF_CAUSES = ["designed", "traced", "stated_share", "weighted_causes"]
pytestmark = pytest.mark.filterwarnings("ignore::gbe.errors.ExtrapolationWarning")


def manifest(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("manifest.json"))


def record_types(value):
    if isinstance(value, dict):
        return ({value["type"]} if "fields" in value else set()) | record_types(list(value.values()))
    return set().union(*map(record_types, value)) if isinstance(value, list) else set()


def assert_alike(limits, released):
    """Limits are worked out when they are asked for, by today's rules."""
    widths = np.diff([limits, released], axis=1).reshape(2, -1)
    assert 0.7 < widths[0].sum() / widths[1].sum() < 1.5
    assert np.abs(np.mean(limits, axis=0) - np.mean(released, axis=0)).mean() < 0.2 * widths[1].mean()


def test_the_fixtures_hold_every_record_type(release):
    manifests = [manifest(path) for path in release.glob("*.gbe")]
    (version,) = {each["format_version"] for each in manifests}
    assert record_types(manifests) == set(FORMATS[version - 1].layouts)
    assert release.name == f"format{version}" and [len(each.layouts) for each in FORMATS[:3]] == [22, 31, 32]


@pytest.mark.parametrize("name", MODELS)
def test_a_model_answers_as_it_did_and_survives_being_saved_again(release, frozen, questions, tmp_path, name):
    times, expected = frozen("models")["times"], frozen("models")["models"][name]
    model, profiles = gbe.load(release / f"{name}.gbe"), pd.DataFrame(expected["profiles"])
    answers = questions(model, profiles, times)
    tolerance = {"sensitivity": 1e-4}  # it depends on where a solver stops
    for question, values in expected["answers"].items():
        if (release.name, name, question) == ("format1", "complete_case", "n_at_risk"):
            assert (np.array(answers[question]) < values).all()  # it counted the other site too
        elif question == "interval":
            assert_alike(answers[question], values)
        else:
            np.testing.assert_allclose(answers[question], values, atol=tolerance.get(question, 1e-10), err_msg=question)

    model.save(tmp_path / "again.gbe")
    np.testing.assert_equal(questions(gbe.load(tmp_path / "again.gbe"), profiles, times), answers)
    assert repr(clone(model)) == repr(model)


@pytest.mark.parametrize(("version", "name"), [*itertools.product((2, 3), OF_CAUSES), (3, "pooled")])
def test_a_model_of_causes_answers_as_it_did(comparisons, tmp_path, version, name):
    release = Path(__file__).parent / f"format{version}"
    expected = json.loads((release / "models.json").read_text())["models"][name]
    model, asked = gbe.load(release / f"{name}.gbe"), (pd.DataFrame(expected["profiles"]), expected["years"])
    answers = comparisons(model, *asked)
    tolerance = {"adjusted": 1e-3, "hazard_ratios": 1e-5}  # these depend on where a solver stops
    for question, values in expected["answers"].items():
        found, values = np.array(answers[question], dtype=float), np.array(values, dtype=float)
        if question.endswith("interval"):
            assert_alike(found, values)
        else:
            np.testing.assert_allclose(found, values, atol=tolerance.get(question, 1e-10), err_msg=question)
    model.save(tmp_path / "again.gbe")
    for question, values in comparisons(gbe.load(tmp_path / "again.gbe"), *asked).items():
        np.testing.assert_array_equal(values, answers[question])


@pytest.mark.parametrize("name", ["by_group", "learned", "paper", "interactions"])
def test_saved_networks_still_give_their_probabilities(release, name):
    model = gbe.load(release / f"{name}.gbe")
    for part in getattr(model, "models_", {"": model}).values():
        for fit in part.fits_:
            np.testing.assert_allclose(
                fit.indicator.event_probability(part.rows_), fit.smoother.sample.probability, atol=1e-6
            )


def test_the_papers_network_trains_to_the_same_numbers(release):
    model = gbe.load(release / "paper.gbe")
    (fit, *_), rows = model.fits_, model.rows_
    settings = fit.indicator.training
    assert settings.batch_size < len(rows.time)  # so that the order of the batches matters
    again = clone(fit.indicator).fit(rows, fit.seed)
    np.testing.assert_allclose(again.selection_.losses, fit.indicator.selection_.losses, rtol=1e-4)
    np.testing.assert_allclose(again.event_probability(rows), fit.smoother.sample.probability, atol=2e-4)
