"""Missing not at random: a copula joins the status to its being recorded."""

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy.special import ndtr

from gbe.data.cells import as_list
from gbe.data.rows import Rows
from gbe.errors import IdentificationWarning
from gbe.indicators.fitted import RhoProfile
from gbe.indicators.neural_base import NeuralIndicator
from gbe.indicators.settings import Training
from gbe.support import checks
from gbe.support.typing import Array

if TYPE_CHECKING:
    from gbe.copulas import Copula
    from gbe.indicators.networks import Architecture


class CopulaIndicator(NeuralIndicator):
    """A model with a ρ, which is assumed or learned, and can be varied afterwards."""

    rho: float | str
    copula: "str | Copula"

    def fit(self, rows: Rows, seed: int) -> Self:
        rho = None if self.rho == "learn" else checks.between(self.rho, "rho", -1, 1, ', or "learn"')
        self._fit_networks(rows, seed, rho)
        if rho is None and self.profile_ is None:
            doubt = "no status is unknown, so ρ has no bearing on these curves"
            self.profile_ = RhoProfile(np.empty(0), np.empty(0), (-1.0, 1.0), doubt, np.empty(0))
        if self.profile_ is not None and self.profile_.doubt:
            warnings.warn(
                f"The data cannot tell ρ: {self.profile_.doubt}. Do not rely on the learned value. Assume one "
                "instead, and read the sensitivity analysis (sensitivity=true, or model.sensitivity).",
                IdentificationWarning,
                stacklevel=3,
            )
        return self

    @property
    def rho_identified_(self) -> bool | None:
        return None if self.profile_ is None else not self.profile_.doubt

    @property
    def rho_interval_(self) -> tuple[float, float] | None:
        return None if self.profile_ is None else self.profile_.interval

    def _fit_networks(self, rows: Rows, seed: int, rho: float | None) -> None:
        from gbe.copulas import get_copula

        self._fit(rows, seed, get_copula(self.copula), rho)

    def probabilities_over(self, rows: Rows, rhos: Sequence[float]) -> Iterator[Array]:
        """P at other values of ρ, with no refit: q and m stay, and p solves C(p, q) = m·q."""
        if self.event_ is None or self.selection_ is None:
            yield from [self.event_probability(rows)] * len(rhos)
            return
        from gbe.indicators.likelihood import serial_torch

        copula, replaced = self._copula(), self._replaced(rows)
        index, selection, fitted_rho = self._indices(rows.take(replaced))
        with serial_torch():
            odds = copula.recorded_log_odds(index, selection, fitted_rho)
        for rho in map(index.new_tensor, as_list(rhos)):
            probability = rows.status.copy()
            with serial_torch():
                index = copula.solve_event_index(odds, selection, rho, index)
                probability[replaced] = ndtr(self._probit(index, selection, rho).numpy())
            yield probability


class MNAR(CopulaIndicator):
    """The paper's estimator: P = Φ(h) in place of every status, recorded or not. See also :class:`Impute`.

    Parameters
    ----------
    rho
        The assumed dependence (ρ) in (−1, 1), positive if events are recorded more often than
        censorings; or ``"learn"``, which needs a selection-only covariate to be trusted.
    copula
        ``"gaussian"``, ``"frank"``, ``"clayton"``, ``"gumbel"``, ``"joe"``, or a ``Copula``.
    network
        ``"compact"``, ``"paper"``, ``"linear"``, or an ``Architecture``.
    selection_only
        Columns of X (Z) that affect only whether a status is recorded. They stay out of h and the kernel.
    keep_observed
        Use the status itself where it is known.
    training
        A :class:`Training`.
    memory
        A folder in which fitted networks are kept, and reused for the same rows, settings and seed.

    Attributes
    ----------
    rho_
        The ρ in use.
    rho_identified_, rho_interval_, profile_
        For a learned ρ, the verdict, the 95% profile-likelihood interval and its curve; else None.
    """

    def __init__(  # noqa: PLR0917  (as released)
        self,
        rho: float | str = 0.0,
        copula: "str | Copula" = "gaussian",
        network: "str | Architecture" = "compact",
        selection_only: Sequence[Any] = (),
        keep_observed: bool = False,
        training: Training | None = None,
        memory: str | Path | None = None,
    ) -> None:
        self.rho = rho
        self.copula = copula
        self.network = network
        self.selection_only = selection_only
        self.keep_observed = keep_observed
        self.training = training
        self.memory = memory
