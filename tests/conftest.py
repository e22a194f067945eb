import gc
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

import gbe
from gbe.data.laws import Strong

pytest_plugins = ["commands"]
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ.pop("MLFLOW_TRACKING_URI", None)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # the libraries' objects are many, and would be scanned again and again


@pytest.fixture(scope="session")
def reference():
    return lambda name: pd.read_csv(Path(__file__).parent / "reference" / name)


@pytest.fixture(scope="session")
def cohort():
    return Strong(n=600).load(0)


@pytest.fixture(scope="session")
def model(cohort):
    return gbe.GeneralizedBeran(gbe.MNAR(rho=0.5), random_state=0).fit(cohort.X, cohort.y)


@pytest.fixture(scope="session")
def profiles():
    return pd.DataFrame({"x1": [0.3, 0.7], "x2": [0.6, 0.4], "x3": [0.5, 0.5]})


@pytest.fixture(scope="session")
def registry():
    """A simulated export: whole months, causes of death, and covariates of each kind."""
    rng, n = np.random.default_rng(1), 300
    age, arm = rng.integers(50, 85, n), rng.choice(["placebo", "=1+1 $x$ ${y} <b>"], n)
    cancer = rng.exponential(60 * np.exp(-(age - 65) / 20))
    other, end = rng.exponential(90, n), 60
    status = np.where(np.minimum(cancer, other) > end, "alive", np.where(cancer < other, "cancer", "other"))
    status = np.where((status != "alive") & (rng.random(n) < 0.2), "unknown", status)
    months = np.minimum(np.minimum(cancer, other), end).round()
    site = rng.choice(["Lyon", "Zürich"], n)
    return pd.DataFrame({"months": months, "status": status, "âge (ans)": age, "arm": arm, "site": site})
