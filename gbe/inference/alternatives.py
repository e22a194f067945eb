"""The usual treatments of unknown statuses, with all else as the model has it."""

import itertools
from collections.abc import Sequence

import numpy as np

from gbe.data.rows import Rows
from gbe.indicators.mnar import CopulaIndicator
from gbe.inference.assumptions import at_each_rho, filled
from gbe.inference.curves import Curves
from gbe.inference.fit import TwoStageFit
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
        for (number, fit), name in itertools.product(enumerate(curves.fits), names):
            if (assumed := _treated(fit, curves.rows, name)) is not None:
                weight = curves.rows.weight * curves.rows.known if name == "complete_case" else None
                found.setdefault(name, []).append(curves.survival_under(number, [assumed], times, weight)[0])
    return {name: np.mean(each, axis=0) for name, each in found.items()}


def _treated(fit: TwoStageFit, rows: Rows, name: str) -> Array | None:
    if name != "impute_mar":
        return filled(rows, {"complete_case": None, "as_censored": None, "as_first_cause": 0}[name])
    if not isinstance(fit.indicator, CopulaIndicator) or fit.indicator.dependence == 0:
        return None
    (assumed,) = at_each_rho(fit, rows, [0.0])
    return assumed
