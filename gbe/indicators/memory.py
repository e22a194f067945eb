"""Reusing fitted networks between estimators that share a step, such as ``mnar`` and ``mnar_observed``."""

from pathlib import Path

from gbe.beran.guide import Guide
from gbe.indicators.by_row import ByRow
from gbe.indicators.fitted import FittedIndices, FittedNetwork, RhoProfile
from gbe.indicators.inputs import PlainInputs, SplineInputs
from gbe.indicators.varying_rho import RhoScores, RhoVariable, VaryingRho
from gbe.splines.basis import Basis, Interaction, Term
from gbe.splines.expansion import Expansion, Warp
from gbe.splines.penalty import Penalty, Prior
from gbe.storage.cache import Cache
from gbe.storage.schema import Schema

NETWORK_PARTS = (
    FittedNetwork,
    ByRow,
    RhoProfile,
    VaryingRho,
    RhoVariable,
    RhoScores,
    PlainInputs,
    SplineInputs,
    Guide,
    Basis,
    Expansion,
    Warp,
    Penalty,
    Prior,
    Term,
    Interaction,
)


def fit_cache(folder: str | Path | None) -> Cache:
    return Cache(folder, Schema.unversioned(FittedIndices, *NETWORK_PARTS))
