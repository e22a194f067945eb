import numpy as np
import pytest
from lifelines import CoxPHFitter

import gbe
from gbe.beran import guide_terms
from gbe.data.simulation import laws
from gbe.experiment.fitting import mise
from gbe.indicators import two_step


def test_information_is_the_derivative_of_the_expected_statistic(model):
    smoother = model.fits_[0].smoother
    likelihood, beta, weight = smoother.likelihood, smoother.guide.coefficients, smoother.sample.weight
    shifts = 1e-6 * np.eye(len(beta))
    numeric = [(likelihood.fitted(beta + h, weight) - likelihood.fitted(beta - h, weight)) / 2e-6 for h in shifts]
    np.testing.assert_allclose(likelihood.information(beta, weight), numeric, atol=1e-4)


def test_agrees_with_cox_where_hazards_are_proportional(profiles):
    cohort = laws.Strong(n=4000, missing=0).load(1)
    cox = CoxPHFitter().fit(cohort.X.join(cohort.y[["time", "event"]]), "time", "event")
    ours = gbe.GeneralizedBeran().fit(cohort.X, cohort.y).predict(profiles, [0.3, 0.8, 1.5])
    np.testing.assert_allclose(ours, cox.predict_survival_function(profiles, [0.3, 0.8, 1.5]).T, atol=0.025)


@pytest.mark.parametrize(
    "law", [laws.Strong, *(each for each in laws.Strong.__subclasses__() if "dependence" not in vars(each))]
)
def test_half_the_statuses_beat_plain_beran_on_all_of_them(law):
    cohort = law().load(5)
    model = gbe.GeneralizedBeran(gbe.MNAR(rho=0.5), random_state=5).fit(cohort.X, cohort.y)
    plain = gbe.GeneralizedBeran(bandwidth=0.3 if law.dimension == 3 else 0.8)
    assert mise(model, cohort) < 0.7 * mise(plain.fit(cohort.X, gbe.outcome(cohort.y.time, cohort.full_status)), cohort)
    curves = model.predict(cohort.truth.profiles, cohort.truth.times)
    assert (np.diff(curves) <= 0).all() and curves.min() >= 0 and curves.max() <= 1


def test_tuning_on_a_sample_still_fits_all_rows(monkeypatch):
    cohort = laws.Strong(n=5000).load(0)
    model = gbe.GeneralizedBeran(gbe.MNAR(rho=0.5), random_state=0)
    whole = model.fit(cohort.X, cohort.y).predict(cohort.truth.profiles, [0.5, 1])
    for module in (guide_terms, two_step):
        monkeypatch.setattr(module, "TUNING_ROWS", 1000)
    sampled = model.fit(cohort.X, cohort.y).predict(cohort.truth.profiles, [0.5, 1])
    assert 0 < np.abs(whole - sampled).mean() < 0.012
