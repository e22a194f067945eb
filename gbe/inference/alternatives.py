"""The usual treatments of unknown statuses, with all else as the model has it."""

from collections.abc import Sequence

import numpy as np

from gbe.data.rows import Rows
from gbe.indicators.mnar import CopulaIndicator
from gbe.inference.assumptions import at_each_rho, filled
from gbe.inference.curves import Curves
from gbe.inference.estimands import SurvivalAt, evaluate
from gbe.inference.fit import Refits, TwoStageFit
from gbe.support.threads import serial_blas
from gbe.support.typing import Array


def alternatives(
    curves: Curves, times: Array, names: Sequence[str] = ("complete_case", "impute_mar")
) -> dict[str, Array]:
    """The curves under each of ``complete_case``, ``as_censored``, ``as_first_cause`` and ``impute_mar``.

    The last is left out if the model assumes it already. Bandwidths, terms and penalties stay. Chosen anew, they
    could move a curve further than the statuses do.
    """
    found: dict[str, list[Array]] = {}
    with serial_blas():
        for fit in curves.fits:
            at_profiles = fit.at(curves.profiles)
            for name in names:
                if (refits := _treated(fit, curves.rows, name)) is not None:
                    curve = evaluate(SurvivalAt(times, curves.target), at_profiles.hazards(refits))
                    found.setdefault(name, []).append(curve)
    return {name: np.mean(each, axis=0) for name, each in found.items()}


def _treated(fit: TwoStageFit, rows: Rows, name: str) -> Refits | None:
    if name == "impute_mar":
        differs = isinstance(fit.indicator, CopulaIndicator) and fit.indicator.dependence != 0
        return fit.refit(*at_each_rho(fit, rows, [0.0])) if differs else None
    if name == "complete_case":
        return fit.refit(filled(rows, None), rows.weight * rows.known)
    return fit.refit(filled(rows, {"as_censored": None, "as_first_cause": 0}[name]))
