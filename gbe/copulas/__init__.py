"""Copulas that join the event status to its being recorded."""

from gbe.copulas.base import Copula, get_copula
from gbe.copulas.bivariate_normal import log_bivariate_normal_cdf
from gbe.copulas.clayton import Clayton
from gbe.copulas.frank import Frank
from gbe.copulas.gaussian import Gaussian
from gbe.copulas.gumbel import Gumbel
from gbe.copulas.joe import Joe

__all__ = [
    "Clayton",
    "Copula",
    "Frank",
    "Gaussian",
    "Gumbel",
    "Joe",
    "get_copula",
    "log_bivariate_normal_cdf",
]
