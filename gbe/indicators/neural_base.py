"""What the indicator models that train networks share."""

import copy
from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy.special import ndtr

from gbe.data.validation.rows import Rows
from gbe.errors import InputError
from gbe.indicators.assumption import key_of
from gbe.indicators.base import Indicator, Linearisation, Resampler
from gbe.indicators.fitted import FittedIndices, FittedNetwork, RhoProfile
from gbe.indicators.memory import fit_cache
from gbe.indicators.settings import Training
from gbe.indicators.varying_rho import VaryingRho
from gbe.support import live
from gbe.support.choices import Description
from gbe.support.influence import Influence, OfRows
from gbe.support.typing import Array
from gbe.support.warning import warn

if TYPE_CHECKING:
    from torch import Tensor

    from gbe.copulas import Copula
    from gbe.indicators.linearised import LinearisedNetworks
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
    profile_: RhoProfile | None = None
    family_: "Copula | Description"  # a description, once read from a file
    copula_: str  # its name
    rho_: float  # in use
    trained_rho_: float  # under which h was fitted

    def set_params(self, **params: Any) -> Self:
        """``training__max_epochs`` and the like change a copy, since one ``Training`` may serve many models."""
        if any(key.startswith("training__") for key in params):
            params["training"] = replace(params.get("training", self.training) or Training())
        return super().set_params(**params)

    def _fit(self, rows: Rows, seed: int, copula: "Copula | None", rho: float | None) -> None:
        """With no ``copula`` there is no ℓ. With no ``rho`` it is learned."""
        from gbe.copulas import Gaussian
        from gbe.indicators.learn_rho import fit_jointly
        from gbe.indicators.likelihood import seeded_torch, serial_torch
        from gbe.indicators.networks import get_architecture
        from gbe.indicators.two_step import TwoStepTrainer

        architecture, rows, cache = get_architecture(self.network), self._modelled(rows), fit_cache(self.memory)
        self.event_ = self.selection_ = self.profile_ = None
        self.family_ = Gaussian() if copula is None else copula
        self.rho_ = self.trained_rho_ = rho or 0.0
        self.copula_ = Gaussian.catalogue.name_of(self.family_)
        if not len(rows.time):
            return
        first = rows.before_tracing()
        with serial_torch(), seeded_torch(0):  # each network seeds itself; this leaves the generator as it was
            trainer = TwoStepTrainer.checked(architecture, self.training or Training(), seed, rows)
            if copula is None or first.known.all():
                self.event_, _ = cache.call(trainer.fit_event, rows, None, Gaussian(), 0.0)
                return
            if not first.known.any():
                raise InputError("Every known status is a traced one, so there is no ρ. Use gbe.MAR() (estimator=mar).")
            self.selection_ = selection = cache.call(trainer.fit_selection, first)
            # Scoring chooses h's penalties at ρ = 0, and leaves the search for ρ to the profile.
            by_profile = rows.traced_share() or (not trainer.adam and trainer.settings.joint)
            start = 0.0 if rho is None and by_profile else rho
            self.event_, self.rho_ = cache.call(trainer.fit_event, first, selection.index(rows), copula, start)
            if rho is None:
                joint = cache.call(fit_jointly, trainer, rows, copula, FittedIndices(self.event_, selection, self.rho_))
                self.event_, self.selection_ = joint.event, joint.selection
                self.rho_, self.profile_ = joint.rho, joint.profile
        self.trained_rho_ = self.rho_

    @property
    def varying_(self) -> VaryingRho | None:
        """ρ as it was trained, if that is a function."""
        return None if self.profile_ is None else self.profile_.varying

    @staticmethod
    def _modelled(rows: Rows) -> Rows:
        """Those whose status could have been unknown."""
        own = rows.take(~rows.certain)
        if not own.known.all() and rows.only_possible_status() is None and np.ptp(own.status[own.known]) == 0:
            warn("All recorded statuses are alike, so the unknown ones are taken to be like them. See the bounds.")
        return own

    def _copula(self) -> "Copula":
        from gbe.copulas import get_copula

        return get_copula(self.family_)

    @property
    def replaces_recorded(self) -> bool:
        return not self.keep_observed

    def _replaced(self, rows: Rows) -> Array:
        """The rows whose P comes from the networks. The others keep their status."""
        return ~(rows.certain if self.replaces_recorded else rows.known)

    def _probit(self, event_index: "Tensor", selection_index: "Tensor", rho: "Tensor") -> "Tensor":
        """Φ⁻¹(P) of the rows whose status is replaced, from h, ℓ and ρ."""
        return event_index

    def _indices(self, rows: Rows) -> tuple["Tensor", "Tensor", "Tensor"]:
        """h, ℓ and ρ, as they were trained. With no ℓ, ρ is 0 in effect."""
        import torch

        assert self.event_ is not None
        event = torch.tensor(self.event_.index(rows.without_selection_only()))
        if self.selection_ is None:
            return event, torch.zeros_like(event), event.new_zeros(())
        rho = self.trained_rho_ if self.varying_ is None else self.varying_.of(rows)
        return event, torch.tensor(self.selection_.index(rows)), event.new_tensor(rho)

    @property
    def is_moved(self) -> bool:
        """Whether it assumes another ρ than the one under which it was trained."""
        return False

    def _as_assumed(self, rows: Rows, *indices: "Tensor") -> tuple["Tensor", ...]:
        """Move the trained h, ℓ and ρ to those of the assumption in use."""
        return indices

    def event_probability(self, rows: Rows) -> Array:
        return self._with_modelled(rows, self._replaced(rows))

    def _with_modelled(self, rows: Rows, chosen: Array) -> Array:
        """The chosen rows get their P from the networks. The others keep their status."""
        probability = rows.status.copy()
        if self.event_ is not None and chosen.any():
            from gbe.indicators.likelihood import serial_torch

            own = rows.take(chosen)
            with serial_torch():
                probability[chosen] = ndtr(self._probit(*self._as_assumed(own, *self._indices(own))).numpy())
        return probability

    def refitted(self, rows: Rows, seed: int) -> Self:
        """Internal. A copy, trained anew on other rows under the same assumption."""
        refit = copy.copy(self)
        refit.memory, refit.training = None, self.training and replace(self.training, checkpoint_dir=None)
        with live.listening(None):
            return refit.fit(rows, seed)

    def resampler(self, rows: Rows) -> Resampler:
        return self.redrawing(rows, self._replaced(rows))

    def redrawing(self, rows: Rows, chosen: Array) -> Resampler:
        """As :meth:`resampler`, where the networks give the P of the chosen rows."""

        def resample(weights: Array, rng: np.random.Generator) -> Array:
            refits = (self.refitted(replace(rows, weight=each), int(rng.integers(2**31))) for each in weights)
            return np.array([refit._with_modelled(rows, chosen) for refit in refits])

        return resample

    def linearised(self, rows: Rows) -> Linearisation | None:
        """Internal. Passes a gradient in P back through the networks' score equations, or None if P is fixed."""
        replaced, modelled = self._replaced(rows), ~rows.certain
        if self.event_ is None or not replaced.any():
            return None
        networks, numbers = self.linearised_networks(rows.take(modelled)), np.flatnonzero(modelled)
        varying, own = np.flatnonzero(replaced[modelled]), rows.take(replaced)
        slopes: dict[Hashable, Array] = {}

        def influence(assumed: Any, by_probability: OfRows) -> Influence:
            if (key := key_of(getattr(assumed, "moved_to_", None))) not in slopes:  # many questions share each ρ
                slopes[key] = networks.slopes(varying, lambda *each: assumed._probit(*assumed._as_assumed(own, *each)))
            return networks.influence(varying, slopes[key], lambda some: by_probability(numbers[some])).among(modelled)

        return influence

    def linearised_networks(self, rows: Rows) -> "LinearisedNetworks":
        """Internal. ``rows`` are those that are not certain."""
        from gbe.indicators.linearised import LinearisedNetworks

        return LinearisedNetworks(rows, self._trained(), self._copula())

    def _trained(self) -> FittedIndices:
        assert self.event_ is not None
        return FittedIndices(self.event_, self.selection_, self.trained_rho_, self.profile_)

    def recorded(self, rows: Rows) -> tuple[Array, Array]:
        """The two things that the data can check: q = P(ξ = 1), and m = P(δ = 1 | ξ = 1)."""
        event, selection, rho = self._indices(rows)
        if self.selection_ is None:
            return np.full(len(event), np.nan), ndtr(event.numpy())
        return ndtr(selection.numpy()), self._copula().recorded_log_odds(event, selection, rho).sigmoid().numpy()

    def unknown_probability(self, rows: Rows) -> Array:
        """P(δ = 1 | ξ = 0, T, X), which is what an unknown status is worth in a score."""
        return ndtr(self._copula().unknown_event_index(*self._as_assumed(rows, *self._indices(rows))).numpy())
