"""The usual treatments of unknown statuses, with all else as the model has it."""

import numpy as np

from gbe.indicators.impute import Impute
from gbe.inference.curves import Curves
from gbe.inference.estimands import SurvivalAt, evaluate
from gbe.support.threads import serial_blas
from gbe.support.typing import Array


def alternatives(curves: Curves, times: Array) -> dict[str, Array]:
    """Survival with the unknown rows dropped and, unless the model does so itself, imputed as missing at random.

    Bandwidths, terms and penalties stay. Chosen anew, they could move a curve further than the statuses do.
    """
    rows = curves.rows
    found: dict[str, list[Array]] = {}
    with serial_blas():
        for fit in curves.fits:
            assert isinstance(fit.indicator, Impute)
            refits = {"complete_case": fit.smoother.refit(np.nan_to_num(rows.status), rows.weight * rows.known)}
            if fit.indicator.rho_:
                refits["impute_mar"] = fit.smoother.refit(*fit.indicator.probabilities_over(rows, [0.0]))
            at_profiles = fit.smoother.at(curves.profiles)
            for name, refit in refits.items():
                found.setdefault(name, []).append(evaluate(SurvivalAt(times), at_profiles.hazards(refit)))
    return {name: np.mean(each, axis=0) for name, each in found.items()}
