"""The indicator models that train networks."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy.special import ndtr

from gbe.data.cells import as_list
from gbe.data.rows import Rows
from gbe.errors import DataWarning, IdentificationWarning
from gbe.indicators.base import Indicator, Resampler
from gbe.indicators.fitted import FittedIndices, FittedNetwork, RhoProfile
from gbe.indicators.memory import fit_cache
from gbe.indicators.settings import Training
from gbe.support import checks
from gbe.support.choices import Description
from gbe.support.typing import Array

if TYPE_CHECKING:
    from gbe.copulas import Copula
    from gbe.indicators.networks import Architecture


class NeuralIndicator(Indicator):
    """P = Φ(h(T, X)). Rows marked certain keep their status, and no likelihood sees them."""

    depends_on_seed = True
    network: "str | Architecture"
    training: Training | None
    memory: str | Path | None
    keep_observed: bool

    event_: FittedNetwork | None  # h; None if every status is certain
    selection_: FittedNetwork | None  # ℓ; None if there is nothing for it to model
    profile_: RhoProfile | None
    family_: "Copula | Description"  # a description, once read from a file
    copula_: str  # its name
    rho_: float

    def set_params(self, **params: Any) -> Self:
        """``training__max_epochs`` and the like change a copy, since one ``Training`` may serve many models."""
        if any(key.startswith("training__") for key in params):
            params["training"] = replace(params.get("training", self.training) or Training())
        return super().set_params(**params)

    def _fit(self, rows: Rows, seed: int, copula: "Copula | None", rho: float | None) -> None:
        """With no ``copula`` there is no ℓ. With no ``rho`` it is learned."""
        from gbe.copulas import Gaussian
        from gbe.indicators.learn_rho import fit_jointly
        from gbe.indicators.likelihood import serial_torch
        from gbe.indicators.networks import get_architecture
        from gbe.indicators.two_step import TwoStepTrainer

        trainer = TwoStepTrainer(get_architecture(self.network), self.training or Training(), seed)
        rows, cache = rows.take(~rows.certain), fit_cache(self.memory)
        self.event_ = self.selection_ = self.profile_ = None
        self.family_, self.rho_ = Gaussian() if copula is None else copula, rho or 0.0
        self.copula_ = Gaussian.catalogue.name_of(self.family_)
        if not len(rows.time):
            return
        if not rows.known.all() and np.ptp(rows.status[rows.known]) == 0:
            message = "All recorded statuses are alike, so the unknown ones are taken to be like them. See the bounds."
            warnings.warn(message, DataWarning, stacklevel=4)
        with serial_torch():
            if copula is None or rows.known.all():
                self.event_, _ = cache.call(trainer.fit_event, rows, None, Gaussian(), 0.0)
                return
            self.selection_ = selection = cache.call(trainer.fit_selection, rows)
            # Scoring chooses h's penalties at ρ = 0, and leaves the search for ρ to the profile.
            start = 0.0 if rho is None and not trainer.adam and trainer.settings.joint else rho
            self.event_, self.rho_ = cache.call(trainer.fit_event, rows, selection.index(rows), copula, start)
            if rho is None:
                joint = cache.call(fit_jointly, trainer, rows, copula, FittedIndices(self.event_, selection, self.rho_))
                self.event_, self.selection_ = joint.event, joint.selection
                self.rho_, self.profile_ = joint.rho, joint.profile

    def event_probability(self, rows: Rows) -> Array:
        if self.event_ is None:
            return rows.status
        return self._with_kept(rows, ndtr(self.event_.index(rows.without_selection_only())))

    def _with_kept(self, rows: Rows, probability: Array) -> Array:
        return np.where(rows.known if self.keep_observed else rows.certain, rows.status, probability)

    def resampler(self, rows: Rows) -> Resampler:
        from gbe.copulas import get_copula
        from gbe.indicators.one_step import OneStep

        if self.event_ is None:
            return super().resampler(rows)
        modelled = ~rows.certain
        fitted = FittedIndices(self.event_, self.selection_, self.rho_, self.profile_)
        refit = OneStep(rows.take(modelled), fitted, get_copula(self.family_))

        def resample(weights: Array, rng: np.random.Generator) -> Array:
            probability = np.zeros(weights.shape)
            probability[:, modelled] = refit(weights[:, modelled], rng)
            return self._with_kept(rows, probability)

        return resample

    def recorded(self, rows: Rows) -> tuple[Array, Array]:
        """The two things that the data can check: q = P(ξ = 1), and m = P(δ = 1 | ξ = 1)."""
        import torch

        from gbe.copulas import get_copula

        assert self.event_ is not None
        event = self.event_.index(rows.without_selection_only())
        if self.selection_ is None:
            return np.full(len(event), np.nan), ndtr(event)
        selection = self.selection_.index(rows)
        odds = get_copula(self.family_).recorded_log_odds(*map(torch.tensor, (event, selection, np.array(self.rho_))))
        return ndtr(selection), odds.sigmoid().numpy()

    def unknown_probability(self, rows: Rows) -> Array:
        """P(δ = 1 | ξ = 0, T, X), which is what an unknown status is worth in a score."""
        assert self.event_ is not None
        p = ndtr(self.event_.index(rows.without_selection_only()))
        if self.selection_ is None:
            return p
        q, m = self.recorded(rows)
        return np.where(q < 1 - 1e-9, (p - m * q) / np.maximum(1 - q, 1e-9), p).clip(0, 1)


class MAR(NeuralIndicator):
    """Missing at random: h is a probit fit to the known rows. Parameters are as in :class:`MNAR`."""

    def __init__(
        self,
        network: "str | Architecture" = "compact",
        selection_only: Sequence[Any] = (),
        keep_observed: bool = False,
        training: Training | None = None,
        memory: str | Path | None = None,
    ) -> None:
        self.network = network
        self.selection_only = selection_only
        self.keep_observed = keep_observed
        self.training = training
        self.memory = memory

    def fit(self, rows: Rows, seed: int) -> "MAR":
        self._fit(rows, seed, None, 0.0)
        return self


class MNAR(NeuralIndicator):
    """Missing not at random: a copula joins the status to its being recorded.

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

    def fit(self, rows: Rows, seed: int) -> "MNAR":
        from gbe.copulas import get_copula

        rho = None if self.rho == "learn" else checks.between(self.rho, "rho", -1, 1, ', or "learn"')
        self._fit(rows, seed, get_copula(self.copula), rho)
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

    def probabilities_over(self, rows: Rows, rhos: Sequence[float]) -> Iterator[Array]:
        """P at other values of ρ, with no refit: q and m stay, and p solves C(p, q) = m·q."""
        import torch

        from gbe.copulas import get_copula
        from gbe.indicators.likelihood import serial_torch

        if self.event_ is None or self.selection_ is None:
            yield from [self.event_probability(rows)] * len(rhos)
            return
        copula = get_copula(self.family_)
        index = torch.tensor(self.event_.index(rows.without_selection_only()))
        selection = torch.tensor(self.selection_.index(rows))
        with serial_torch():
            odds = copula.recorded_log_odds(index, selection, index.new_tensor(self.rho_))
        for rho in as_list(rhos):
            with serial_torch():
                index = copula.solve_event_index(odds, selection, index.new_tensor(rho), index)
            yield self._with_kept(rows, ndtr(index.numpy()))
