"""Missing not at random: a copula joins the status to its being recorded."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy.special import ndtr

from gbe.data.validation.accepted import ByLevel, Names
from gbe.data.validation.cells import as_list
from gbe.data.validation.covariates import Covariate
from gbe.data.validation.rows import Rows
from gbe.errors import IdentificationWarning
from gbe.indicators.assumption import Assumption, Dependence, GroupValues, groups_of, key_of, of_each_row
from gbe.indicators.fitted import RhoProfile
from gbe.indicators.neural_base import NeuralIndicator
from gbe.indicators.settings import Training
from gbe.indicators.varying_rho import RhoVariable, VaryingRho
from gbe.support.docstrings import documented
from gbe.support.typing import Array
from gbe.support.warning import warn

if TYPE_CHECKING:
    from torch import Tensor

    from gbe.copulas import Copula
    from gbe.indicators.networks import Architecture
    from gbe.indicators.scale import Observed


class CopulaIndicator(NeuralIndicator):
    """A model with a ρ, which is assumed or learned, and can be varied afterwards."""

    rho: ByLevel | str
    copula: str | Copula
    unknown_share: ByLevel | None = None
    odds_ratio: ByLevel | None = None
    rho_by: Names = None

    moved_to_: Dependence | None = None  # the ρ in use, unless it is as trained

    @property
    def assumption(self) -> Assumption:
        return Assumption.checked(self.rho, self.unknown_share, self.odds_ratio, self.rho_by)

    def fit(self, rows: Rows, seed: int) -> Self:
        """An assumption that is not plain is then met by :meth:`assuming`."""
        rho, self.moved_to_ = self.assumption.rho_to_train, None
        self._fit_networks(rows, seed, rho)
        if rho is None and self.profile_ is None:
            reason = "no status is unknown, so ρ has no bearing on these curves"
            self.profile_ = RhoProfile(np.empty(0), np.empty(0), (-1.0, 1.0), reason, np.empty(0))
        if self.profile_ is not None and self.profile_.doubt:
            warn(
                f"The data cannot tell ρ: {self.profile_.doubt}. Do not rely on the learned value. Assume one "
                "instead, and read the sensitivity analysis (sensitivity=true, or model.sensitivity).",
                IdentificationWarning,
            )
        return self

    @property
    def rho_identified_(self) -> bool | None:
        return None if self.profile_ is None or self.is_moved else not self.profile_.doubt

    @property
    def rho_interval_(self) -> tuple[float, float] | None:
        return None if self.profile_ is None or self.is_moved else self.profile_.interval

    @property
    def rho_by_level_(self) -> dict[str, float] | None:
        return rho.by_label() if isinstance(rho := self.dependence, GroupValues | VaryingRho) else None

    @property
    def is_moved(self) -> bool:
        return self.moved_to_ is not None

    @property
    def dependence(self) -> Dependence:
        return (self.varying_ or self.rho_) if self.moved_to_ is None else self.moved_to_

    def varying_with(self, variables: tuple[RhoVariable, ...], rows: Rows, seed: int) -> Self:
        """Internal. A copy in which the one learned ρ has become a function of these."""
        from gbe.indicators.learn_rho import fit_varying
        from gbe.indicators.likelihood import seeded_torch, serial_torch
        from gbe.indicators.networks import get_architecture
        from gbe.indicators.two_step import TwoStepTrainer

        trainer, fitted = (
            TwoStepTrainer(get_architecture(self.network), self.training or Training(), seed),
            copy.copy(self),
        )
        with serial_torch(), seeded_torch(0):
            found = fit_varying(trainer, rows.take(~rows.certain), self._copula(), self._trained(), variables)
        fitted.event_, fitted.selection_, fitted.profile_ = found.event, found.selection, found.profile
        fitted.rho_ = fitted.trained_rho_ = found.rho
        return fitted

    def _fit_networks(self, rows: Rows, seed: int, rho: float | None) -> None:
        from gbe.copulas import get_copula

        self._fit(rows, seed, get_copula(self.copula), rho)

    def assuming(self, assumption: Assumption, covariates: Sequence[Covariate], rows: Rows) -> Self:
        """A copy under another assumption, with no refit."""

        def solved(value: float, members: Array, whose: str = "") -> float:
            if assumption.scale == "rho":
                return value
            unknown = members & ~rows.known
            return self.observed(rows.take(unknown)).solve(assumption.scale, value, whose) if unknown.any() else 0.0

        if assumption.by is None:
            return self.at(solved(assumption.value, ~rows.known), rows)
        groups = groups_of(assumption.by, covariates, rows)
        stated, position = assumption.by_level(covariates[groups.column], groups.labels), groups.position(rows)
        names = [f" for {groups.covariate} = {label}" for label in groups.labels]
        values = [solved(value, position == k, names[k]) for k, value in enumerate(stated)]
        return self.at(replace(groups, values=np.array(values)), rows)

    def at(self, rho: Dependence, rows: Rows) -> Self:
        """A copy at another ρ, with no refit. Where ρ differs by row, ``rho_`` is its mean over the unknown rows."""
        moved = copy.copy(self)
        if isinstance(rho, GroupValues | VaryingRho):
            weight = rows.weight if rows.known.all() else rows.weight * ~rows.known
            moved.moved_to_, moved.rho_ = rho, float(np.average(of_each_row(rho, rows), weights=weight))
        else:
            as_trained = rho == self.trained_rho_ and self.profile_ is None
            moved.moved_to_, moved.rho_ = None if as_trained else float(rho), float(rho)
        return moved

    def _as_assumed(self, rows: Rows, *indices: Tensor) -> tuple[Tensor, ...]:
        if self.moved_to_ is None or self.selection_ is None:
            return indices
        event, selection, trained = indices
        if isinstance(self.moved_to_, VaryingRho):  # it was learned, so its error moves with it
            rho = (trained.atanh() + self.moved_to_.shift).tanh()
        else:
            rho = event.new_tensor(of_each_row(self.moved_to_, rows))
        return self._copula().moved_event_index(event, selection, trained, rho), selection, rho

    def observed(self, rows: Rows) -> Observed:
        from gbe.indicators.likelihood import serial_torch
        from gbe.indicators.scale import Observed

        copula, (index, selection, rho) = self._copula(), self._indices(rows)
        with serial_torch():
            return Observed(copula, selection, copula.recorded_log_odds(index, selection, rho), index, rows.weight)

    def probabilities_over(self, rows: Rows, rhos: Sequence[float]) -> Iterator[Array]:
        """P at other values of ρ, with no refit: q and m stay, and p solves C(p, q) = m·q."""
        return map(AtAnyRho(self, rows), as_list(rhos))

    def under_each(self, rows: Rows, rhos: Sequence[Dependence]) -> Array:
        """The P of a few rows of unknown status, in one solve: values of ρ × rows."""
        count = len(rows.time)
        each = np.concatenate([np.broadcast_to(of_each_row(rho, rows), count) for rho in rhos])
        repeated = self.observed(rows).take(np.tile(np.arange(count), len(rhos)))
        return ndtr(repeated.along([each], self._probit)).reshape(len(rhos), count)

    def refitted(self, rows: Rows, seed: int) -> Self:
        """Internal. A ρ that was solved for, or moved, is taken as given."""
        refit = super().refitted(rows, seed)
        if self.varying_ is not None and refit.selection_ is not None and rows.traced_share():
            refit = refit.varying_with(self.varying_.variables, rows, seed)
        return refit.at(self.dependence, rows) if self.is_moved else refit


class AtAnyRho:
    """Gives the rows' P under any ρ. It solves for each row and value once, as many questions ask for the same ones."""

    def __init__(self, indicator: CopulaIndicator, rows: Rows) -> None:
        self.indicator, self.rows, self.replaced = indicator, rows, indicator._replaced(rows)
        self.own, self.solved = rows.take(self.replaced), dict[Hashable, Array]()
        has_rho = indicator.event_ is not None and indicator.selection_ is not None and self.replaced.any()
        self.observed = indicator.observed(self.own) if has_rho else None

    def __call__(self, rho: Dependence) -> Array:
        if self.observed is None:
            return self.indicator.event_probability(self.rows)
        values, found = np.broadcast_to(of_each_row(rho, self.own), self.own.time.shape), np.empty(len(self.own.time))
        if isinstance(rho, VaryingRho):
            if (key := key_of(rho)) not in self.solved:
                self.solved[key] = ndtr(self.observed.along([values], self.indicator._probit)[0])
            found = self.solved[key]
        for value in () if isinstance(rho, VaryingRho) else np.unique(values).tolist():
            known, asked = self.solved.setdefault(value, np.full(len(values), np.nan)), values == value
            if (new := asked & np.isnan(known)).any():
                known[new] = ndtr(self.observed.take(new).along([value], self.indicator._probit)[0])
            found[asked] = known[asked]
        probability = self.rows.status.copy()
        probability[self.replaced] = found
        return probability


@documented
class MNAR(CopulaIndicator):
    """The paper's estimator: P = Φ(h) in place of every status, recorded or not. See also :class:`Impute`.

    Attributes
    ----------
    rho_
        The ρ in use. With ``rho_by`` it is the mean over the unknown cases, and ``rho_by_level_`` has each level's.
    rho_identified_, rho_interval_, profile_
        For a learned ρ, the verdict, the 95% profile-likelihood interval and its curve; else None. If it varies,
        the interval is that of its mean, and the curve that of one ρ.

    Examples
    --------
    >>> gbe.GeneralizedBeran(gbe.MNAR(rho=0.5, copula="frank"))
    """

    def __init__(  # noqa: PLR0917  (as released)
        self,
        rho: ByLevel | str = 0.0,
        copula: str | Copula = "gaussian",
        network: str | Architecture = "compact",
        selection_only: Sequence[str | int] = (),
        keep_observed: bool = False,
        training: Training | None = None,
        memory: str | Path | None = None,
        *,
        unknown_share: ByLevel | None = None,
        odds_ratio: ByLevel | None = None,
        rho_by: Names = None,
        auxiliary: Sequence[str | int] = (),
    ) -> None:
        self.rho = rho
        self.copula = copula
        self.network = network
        self.selection_only = selection_only
        self.keep_observed = keep_observed
        self.training = training
        self.memory = memory
        self.unknown_share = unknown_share
        self.odds_ratio = odds_ratio
        self.rho_by = rho_by
        self.auxiliary = auxiliary
