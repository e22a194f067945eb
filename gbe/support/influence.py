"""How some estimates depend on the rows' weights, to first order. Estimates lie on the last axis."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gbe.support.typing import Array

OfRows = Callable[[Array], Array]  # from sorted row numbers to those rows × estimates


@dataclass(frozen=True)
class Influence:
    """Through one step of a fit. The steps' influences add up."""

    rows: Array  # whether each row has any
    of_rows: OfRows  # dθ/dwᵢ, of rows that have
    shift: Array | float = 0.0  # how far the estimates move when the step's penalties are relaxed
    prior_root: Array | None = None  # its squares add up to the variance that the relaxed prior leaves

    @classmethod
    def penalised(cls, rows: Array, of_rows: OfRows, adjoint: Array, precision: Array, imbalance: Array) -> "Influence":
        """Of coefficients that solve Σ wᵢsᵢ = Λβ, with information H and an estimate's gradient g in them.

        ``adjoint`` is b = (H + Λ)⁻ᵀg, ``precision`` the diagonal of Λ, and ``imbalance`` Σ wᵢsᵢ − Λβ at the fit.
        A row's influence through them is sᵢᵀb.
        """
        prior_root = np.sqrt(precision)[:, None] * adjoint
        return cls(rows, of_rows, imbalance @ adjoint, prior_root)

    def among(self, chosen: Array) -> "Influence":
        """The same, where its rows are the ``chosen`` ones of a larger cohort."""
        rows, place = chosen.copy(), np.cumsum(chosen) - 1
        rows[chosen] = self.rows
        return Influence(rows, lambda some: self.of_rows(place[some]), self.shift, self.prior_root)
