"""The usual treatments of unknown statuses, with all else as the model has it."""

from collections.abc import Sequence

from gbe.indicators.mnar import CopulaIndicator
from gbe.inference.assumptions import filled, moved
from gbe.inference.curves import Curves
from gbe.inference.fit import Fitted
from gbe.support.threads import serial_blas
from gbe.support.typing import Array


def alternatives(
    curves: Curves, times: Array, names: Sequence[str] = ("complete_case", "impute_mar")
) -> dict[str, Array]:
    """The curves under each of ``complete_case``, ``as_censored``, ``as_first_cause`` and ``impute_mar``.

    The last is left out if the model assumes it already. Bandwidths, terms and penalties stay. Chosen anew, they
    could move a curve further than the statuses do.
    """
    with serial_blas():
        models = {name: _treated(curves.model, name) for name in names}
    return {name: curves.with_models([own]).survival(times) for name, own in models.items() if own is not None}


def _treated(model: Fitted, name: str) -> Fitted | None:
    rows, indicator = model.rows_, model.fits_[0].indicator
    if name == "impute_mar":
        is_other = isinstance(indicator, CopulaIndicator) and indicator.dependence != 0
        return moved(model, lambda _: 0.0) if is_other else None
    weight = rows.weight * rows.known if name == "complete_case" else None
    probabilities = filled(rows, 0 if name == "as_first_cause" else None)
    return model.with_fits(lambda fit: fit.on_own_clock(probabilities, weight))
