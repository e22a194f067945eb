"""Deleting statuses through a copula, as simulations and the gbsg2 benchmark do."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from gbe.support import checks
from gbe.support.streams import Stream
from gbe.support.typing import Array


def centred_index(index: Array, missing: float) -> Array:
    """Shift a selection index so that the share ``missing`` of statuses is expected to be lost."""
    if missing == 0:
        return np.full_like(index, 30.0)
    checks.between(missing, "data.missing", 0, 1, ", or 0")
    return index + brentq(lambda shift: ndtr(-index - shift).mean() - missing, -50, 50)


def delete_statuses(
    event: Array, event_probability: Array, selection_index: Array, copula: str, rho: float | Array, uniform: Array
) -> Array:
    """The statuses, NaN where one goes unrecorded. ``uniform`` is one draw a row, and ``rho`` may differ by row."""
    import torch

    from gbe.copulas import get_copula

    rho = rho if isinstance(rho, np.ndarray) else checks.between(rho, "data.rho", -1, 1)
    recorded = get_copula(copula).recording_probability(
        torch.tensor(event),
        torch.tensor(event_probability),
        torch.tensor(selection_index),
        torch.tensor(rho, dtype=torch.float64),
    )
    return np.where(uniform < recorded.numpy(), event, np.nan)


def data_stream(seed: int) -> np.random.Generator:
    return Stream.DATA.generator(seed)
