"""A real cohort whose statuses we delete, so that the complete data remain to compare with."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gbe.data.cohort import Cohort
from gbe.data.simulation.deletion import centred_index, data_stream, delete_statuses
from gbe.data.validation import cells, covariates
from gbe.data.validation.levels import typed
from gbe.data.validation.outcome import plain_outcome
from gbe.data.validation.tracing import check_share, recovered
from gbe.errors import InputError
from gbe.support import checks


@dataclass(kw_only=True)
class GBSG2:
    """The German Breast Cancer Study Group 2 trial, as lifelines ships it: 686 women, recurrence-free days."""

    rho: float = 0.5
    missing: float = 0.3
    copula: str = "gaussian"
    covariates: Any = ("age", "tsize")
    traced_share: float = 0.0

    simulated: ClassVar[bool] = False

    def __post_init__(self) -> None:
        checks.between(self.rho, "data.rho", -1, 1)
        check_share(self.traced_share)

    def load(self, seed: int) -> Cohort:
        from sklearn.linear_model import LogisticRegression
        from sklearn.preprocessing import SplineTransformer

        try:
            from lifelines.datasets import load_gbsg2
        except ImportError:
            raise InputError(
                "data=gbsg2 needs lifelines: `pip install lifelines`, or gbe's `datasets` extra."
            ) from None
        table = load_gbsg2()
        time, event = table.pop("time").to_numpy(dtype=float), table.pop("cens").to_numpy(dtype=bool)
        X = covariates.by_name(table, [str(name) for name in cells.as_list(self.covariates)], "gbsg2")
        X = X.assign(**{name: typed(values) for name, values in X.items()})

        # The copula needs P(δ = 1 | T, X), which only a fit to the complete data can give.
        numbers = X.select_dtypes("number").rank(pct=True).to_numpy()
        levels = [
            values.cat.codes.to_numpy()[:, None] == np.arange(len(values.cat.categories))
            for _, values in X.select_dtypes("category").items()
        ]
        design = np.hstack([SplineTransformer().fit_transform(time[:, None]), numbers, *levels])
        weight = np.full(len(event), 100.0)  # makes the default penalty slight, in any version of scikit-learn
        probability = LogisticRegression(max_iter=1000).fit(design, event, weight).predict_proba(design)[:, 1]
        index = centred_index(-0.3 * (time - time.mean()) / time.std(), self.missing)
        status = delete_statuses(event, probability, index, self.copula, self.rho, data_stream(seed).random(len(time)))
        note = f"Statuses were deleted through a {self.copula} copula with ρ = {self.rho:g}."
        status, traced = recovered(status, event, self.traced_share, seed)
        y = plain_outcome(time, status, traced=traced)
        return Cohort(X=X, y=y, time_label="days", notes=(note,), full_status=event.astype(float))
