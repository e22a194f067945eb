"""What inference reads of a fitted model."""

from dataclasses import dataclass
from typing import Protocol

from gbe.beran.smoother import Smoother
from gbe.data.covariates import Covariate
from gbe.data.rows import Rows
from gbe.indicators.base import Indicator
from gbe.support.typing import Array


@dataclass(frozen=True)
class TwoStageFit:
    """One pass through both stages. A model with ``n_init`` > 1 averages several."""

    indicator: Indicator
    smoother: Smoother
    used: Array  # the model's rows that the smoother holds
    seed: int


class FittedModel(Protocol):
    covariates_: tuple[Covariate, ...]
    rows_: Rows
    fits_: list[TwoStageFit]
