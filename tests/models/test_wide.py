"""Many covariates: lean terms, the quick kernel sums and refits, and threads."""

import gc
import tracemalloc

import numpy as np
import pytest
from sklearn.base import clone

import gbe
from gbe.benchmarks.registries import covariates_of, one_cause, two_causes, wide_registry
from gbe.beran import guide_likelihood
from gbe.beran.bandwidth import EventsBySpan, _Deviance
from gbe.beran.following import maximum
from gbe.beran.kernel import kernel_weights
from gbe.beran.sample import Sample
from gbe.indicators.checkpoints import write_checkpoints
from gbe.indicators.modules import EventModule
from gbe.splines import precision


def test_the_strongest_of_many_covariates_get_all_their_terms(tmp_path, monkeypatch):
    table, found = wide_registry(2500, 14), []
    X = covariates_of(table).iloc[:, ::-1]  # the strongest last
    for threads in ("1", "3"):
        monkeypatch.setenv("NUMBA_NUM_THREADS", threads)
        model = gbe.GeneralizedBeran(gbe.Impute(0.3), random_state=0).fit(X, one_cause(table, certain=False))
        found.append(model.predict(X[:3], [1000]))
    np.testing.assert_array_equal(*found)
    lean = model.fits_[0].smoother.guide.basis.lean
    assert len(lean) == 9 and 13 not in lean and model.indicator_.event_.inputs.fixed_units
    model.save(tmp_path / "wide.gbe")
    loaded = gbe.load(tmp_path / "wide.gbe")
    np.testing.assert_allclose(loaded.sensitivity(X[:3], [1000], [0.3]).survival[0], found[0], atol=1e-5)
    write_checkpoints(model.indicator_, tmp_path)
    assert EventModule.load_from_checkpoint(tmp_path / "event.ckpt").networks[0].curved == 0


@pytest.mark.parametrize(("column", "bandwidth"), [(0, 0.06), (0, 1.6), (1, 0.7), (1, 1.6)])
def test_sums_along_one_covariate_are_the_kernels(column, bandwidth):
    rng, levels = np.random.default_rng(0), np.array([0, 3])
    x, values = np.column_stack([rng.random(200).round(2), rng.integers(0, 3, 200)]), rng.random((4, 200))
    sample = Sample(np.arange(200.0), np.ones(200), np.ones(200), x, levels)
    deviance = _Deviance(sample, EventsBySpan(values[:2], values[2:]), np.zeros(1), rng)
    expected = kernel_weights(x, x, levels, np.where(np.arange(2) == column, bandwidth, np.inf)) @ values.T
    np.testing.assert_allclose(deviance._sums_along(column, bandwidth), expected, rtol=1e-5)


@pytest.mark.parametrize("above", [0.5, 0.8])
def test_steps_on_old_information_reach_each_maximum(model, above):
    smoother = model.fits_[0].smoother
    sample, likelihood = smoother.sample, smoother.likelihood
    for change in (0.9, 0.6, 0.02, 9.0):
        other = sample.changed(probability=sample.probability * np.where(sample.x[:, 0] > above, change, 1.0))
        events, found = other.events, maximum(likelihood, other, likelihood.information_at_fit)
        best = likelihood.maximise(likelihood.maximise(smoother.guide, events, sample.weight), events, sample.weight)
        np.testing.assert_allclose(found, best.coefficients, atol=5e-3)


def test_single_precision_leaves_the_curves_and_intervals(cohort, model, profiles, monkeypatch):
    limits = model.predict_interval(profiles, [0.5, 1])
    monkeypatch.setattr(precision, "_DOUBLE_PRODUCTS", 0)
    monkeypatch.setattr(guide_likelihood, "_DOUBLE_VALUES", 0)
    halved = clone(model).fit(cohort.X, cohort.y)
    assert halved.fits_[0].smoother.likelihood.matrix.dtype == np.float32
    np.testing.assert_allclose(halved.predict(profiles, [0.5, 1]), model.predict(profiles, [0.5, 1]), atol=1e-5)
    np.testing.assert_allclose(halved.predict_interval(profiles, [0.5, 1]), limits, atol=1e-4)


def test_no_large_array_waits_for_a_collection(model):
    """The command collects rarely, so whatever a cycle holds counts towards its peak."""
    table = wide_registry(12_000, 3)
    gc.disable()
    tracemalloc.start()
    try:
        fitted = gbe.CompetingRisks(gbe.Impute(0.5), random_state=0).fit(covariates_of(table), two_causes(table))
        fitted.standardize("x2", [900])
        del fitted
        left = tracemalloc.get_traced_memory()[0]
        gc.collect()
        assert left - tracemalloc.get_traced_memory()[0] < 3e6
    finally:
        tracemalloc.stop()
        gc.enable()
