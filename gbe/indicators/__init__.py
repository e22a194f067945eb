"""Stage 1: an event probability for every row. Torch and Lightning load only when a network is trained."""

from gbe.indicators.base import CompleteCase, Indicator
from gbe.indicators.classifier import Classifier
from gbe.indicators.impute import Impute
from gbe.indicators.ipw import IPW
from gbe.indicators.mar import MAR
from gbe.indicators.mnar import MNAR
from gbe.indicators.settings import Training

__all__ = ["IPW", "MAR", "MNAR", "Classifier", "CompleteCase", "Impute", "Indicator", "Training"]
