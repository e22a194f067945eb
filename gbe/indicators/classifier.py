"""Any scikit-learn classifier as stage 1. docs/method.md derives its share of the variance."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr, ndtri
from sklearn.base import BaseEstimator

from gbe.data.validation.accepted import ByLevel
from gbe.data.validation.folds import split
from gbe.data.validation.rows import Rows
from gbe.errors import InputError
from gbe.indicators.base import Linearisation
from gbe.indicators.cross_fitting import CrossFitted
from gbe.indicators.impute import Impute
from gbe.support import checks
from gbe.support.batches import even_chunks
from gbe.support.docstrings import documented
from gbe.support.influence import Influence, OfRows
from gbe.support.streams import Stream
from gbe.support.threads import summed_in_threads
from gbe.support.typing import Array
from gbe.support.unsaved import refuse_text

if TYPE_CHECKING:
    from torch import Tensor

    from gbe.copulas import Copula


@documented
class Classifier(Impute):
    """As :class:`Impute`, with a classifier in place of both networks.

    One copy learns whether a status is recorded, and one whether a recorded status is an event. The copula then
    gives the unknown ones. With three or more causes, the later ones share the rest by the compact network.

    Parameters
    ----------
    estimator
        A scikit-learn classifier with ``predict_proba``. It reads the standardised time and covariates. Its
        probabilities are taken at their word, so it should be well calibrated.
    rho
        The assumed dependence in (−1, 1), positive if events are recorded more often than the rest.
    folds
        Each subject, or cluster, is predicted by a copy that was fitted to the other folds.

    Examples
    --------
    >>> from sklearn.linear_model import LogisticRegression
    >>> gbe.GeneralizedBeran(gbe.Classifier(LogisticRegression(), rho=0.5))
    """

    network, training, memory = "compact", None, None  # of the later causes
    event_: Any  # each a ``CrossFitted``
    selection_: Any

    def __init__(
        self,
        estimator: BaseEstimator,
        rho: ByLevel = 0.0,
        copula: str | Copula = "gaussian",
        selection_only: Sequence[str | int] = (),
        *,
        folds: int = 5,
        unknown_share: ByLevel | None = None,
        odds_ratio: ByLevel | None = None,
        rho_by: str | None = None,
        auxiliary: Sequence[str | int] = (),
    ) -> None:
        self.estimator = estimator
        self.rho = rho
        self.copula = copula
        self.selection_only = selection_only
        self.folds = folds
        self.unknown_share = unknown_share
        self.odds_ratio = odds_ratio
        self.rho_by = rho_by
        self.auxiliary = auxiliary

    def _fit_networks(self, rows: Rows, seed: int, rho: float | None) -> None:
        """q and m do not depend on ρ. They are the indices at ρ = 0, which are then moved to the ρ assumed."""
        from gbe.copulas import Copula, get_copula

        refuse_text(self.estimator, "The estimator of Classifier", "LogisticRegression()")
        if isinstance(self.estimator, type) or not hasattr(self.estimator, "predict_proba"):
            raise InputError(
                f"Classifier needs a scikit-learn classifier with predict_proba, such as LogisticRegression(), not "
                f"{self.estimator!r}. CalibratedClassifierCV gives one to any other."
            )
        if rho is None:
            raise InputError("A classifier cannot learn ρ, since it fits every ρ equally well. Use gbe.Impute for it.")
        count = checks.whole(self.folds, "folds", 2)
        self.family_ = get_copula(self.copula)
        self.copula_ = Copula.catalogue.name_of(self.family_)
        self.event_ = self.selection_ = self.profile_ = None
        self.trained_rho_, self.rho_, self.moved_to_ = 0.0, rho, rho or None
        if rows.known.all():
            return
        first = self._modelled(rows).before_tracing()
        folds = split(first, np.full(count, 1 / count), Stream.FOLDS.generator(seed), f"folds={count}")
        self.selection_ = CrossFitted.fit(
            self.estimator, first, 1.0 * first.known, folds, Stream.FOLDS.integer(seed, 0)
        )
        self.event_ = CrossFitted.fit(self.estimator, first, first.status, folds, Stream.FOLDS.integer(seed, 1))

    def _indices(self, rows: Rows) -> tuple[Tensor, Tensor, Tensor]:
        """Unless ρ is 0, what affects the recording tells of a recorded status too. So both read every column."""
        import torch

        event, selection = (torch.tensor(each.index(rows)) for each in (self.event_, self.selection_))
        return event, selection, event.new_zeros(())

    def linearised(self, rows: Rows) -> Linearisation | None:
        """Internal. Row i's influence is gᵢ·(1 − q)·[∂u/∂m·ξ(δ − m)/q + ∂u/∂q·(ξ − q)], where gᵢ = dθ/dPᵢ."""
        if self.event_ is None:
            return None
        modelled, own = ~rows.certain, rows.take(~rows.certain)
        numbers, first, n = np.flatnonzero(modelled), own.before_tracing(), max(own.subjects.sum(), 20.0)
        least = 5 / (np.sqrt(n) * np.log(n))  # a wrong q or m near 0 would swamp the sum; this falls with n
        m, q = (ndtr(each.index(own)) for each in (self.event_, self.selection_))
        residuals = np.array([np.nan_to_num(first.status - m) / q.clip(min=least), first.known - q])
        imputed_share = (1 - q) * (1 - own.traced_share())

        def influence(assumed: Any, by_probability: OfRows) -> Influence:
            slopes = assumed._slopes(own, m.clip(least, 1 - least), q.clip(least, 1 - least))
            factor = imputed_share * (slopes * residuals).sum(axis=0)
            shift = summed_in_threads(
                lambda part: factor[part] @ by_probability(numbers[part]), even_chunks(len(m), 1024)
            )
            of_subject = factor / own.weight  # a row's gradient is that of all its subjects
            found = Influence(
                np.ones(len(m), bool), lambda some: of_subject[some, None] * by_probability(numbers[some]), shift
            )
            return found.among(modelled)

        return influence

    def _slopes(self, rows: Rows, m: Array, q: Array) -> Array:
        """∂u/∂m and ∂u/∂q of u = P(δ = 1 | ξ = 0), under the ρ in use."""
        import torch

        from gbe.indicators.likelihood import serial_torch

        at = ndtri([m, q])
        with serial_torch():
            indices = [torch.tensor(each, requires_grad=True) for each in at]
            unknown = torch.special.ndtr(self._probit(*self._as_assumed(rows, *indices, indices[0].new_zeros(()))))
            by_index = torch.stack(torch.autograd.grad(unknown.sum(), indices, materialize_grads=True)).numpy()
        return by_index * np.sqrt(2 * np.pi) * np.exp(at**2 / 2)  # over φ
