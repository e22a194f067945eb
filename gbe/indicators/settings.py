"""How networks are trained."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from pathlib import Path
from typing import Any

from gbe.errors import InputError
from gbe.support import checks

RHO_LIMIT = 0.98  # of a learned ρ: nearer 1, the likelihood is too flat in h for scoring to settle


@dataclass(frozen=True, repr=False)
class Training:
    """Settings of the Lightning trainer.

    Scoring reads ``max_epochs``, ``accelerator``, ``devices`` and ``joint``. The rest are for Adam, and a fit by
    scoring warns of any that was set.

    Parameters
    ----------
    optimizer
        ``"scoring"`` takes one full-batch Fisher-scoring step an epoch, chooses the penalties from the
        data, and stops at convergence. ``"adam"`` runs on mini-batches. ``"auto"`` is scoring wherever
        the network is small enough for it.
    max_epochs, accelerator
        As in Lightning. Scoring needs float64, which Apple's ``mps`` lacks.
    batch_size, learning_rate
        Those of Adam's steps.
    joint
        Whether a learned ρ ends on the joint likelihood. The paper stops with ℓ still frozen.
    validation_share
        The share of subjects, or of clusters, that each network holds out, such as 0.2. Their negative
        log-likelihood per subject is logged each epoch as ``val_loss``.
    patience
        Stop once ``val_loss`` has not fallen for this many epochs, and keep the best weights.
    weight_decay
        Adam's L2 penalty on every weight, such as 0.001.
    scheduler
        A function from the optimiser to a torch scheduler, such as ``partial(StepLR, step_size=10)``. It is stepped
        once an epoch; ``ReduceLROnPlateau`` watches ``val_loss``, or else ``train_loss``.
    callbacks
        Lightning callbacks, as a list or a dict. One that has a ``state_dict`` is copied for each network.
    devices, precision
        As in Lightning, for one device: ``devices=[1]`` is the second GPU.
    checkpoint_dir
        A folder in which each network is saved after every epoch, with its optimiser. The same fit, started again,
        goes on from there to the same result.

    Examples
    --------
    >>> gbe.Impute(network="paper", training=gbe.Training(max_epochs=500, validation_share=0.2, patience=10))
    """

    optimizer: str = "auto"
    max_epochs: int = 100
    accelerator: str = "cpu"
    batch_size: int = 100
    learning_rate: float = 1e-3
    joint: bool = True
    _: KW_ONLY
    validation_share: float = 0.0
    patience: int | None = None
    weight_decay: float = 0.0
    scheduler: Callable[..., object] | None = None
    callbacks: Sequence[object] | Mapping[str, object] | None = None
    devices: int | str | Sequence[int] = 1
    precision: int | str | None = None
    checkpoint_dir: str | Path | None = None

    def __post_init__(self) -> None:
        checks.one_of(self.optimizer, "trainer.optimizer", ("auto", "scoring", "adam"))
        checks.whole(self.max_epochs, "trainer.max_epochs", 1)
        checks.whole(self.batch_size, "trainer.batch_size", 1)
        checks.between(self.learning_rate, "trainer.learning_rate", 0, float("inf"))
        checks.one_of(self.joint, "trainer.joint", (True, False))
        if self.validation_share != 0:
            checks.between(self.validation_share, "trainer.validation_share", 0, 1, ", or 0")
        if self.weight_decay != 0:
            checks.between(self.weight_decay, "trainer.weight_decay", 0, float("inf"), ", or 0")
        if self.patience is not None:
            checks.whole(self.patience, "trainer.patience", 1)
        if str(self.precision) in ("16-true", "bf16-true"):
            raise InputError(f"trainer.precision={self.precision} is too coarse for the likelihood. Use bf16-mixed.")

    def __repr__(self) -> str:
        shown = [each.name for each in fields(self) if not each.kw_only or getattr(self, each.name) != each.default]
        return f"Training({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    def __sklearn_clone__(self) -> "Training":
        """Keeps the user's own callbacks, so that they can read afterwards what these have seen."""
        return replace(self)

    def set_for_adam(self) -> list[str]:
        """The settings that were given, and that only Adam reads."""
        shared = ("optimizer", "max_epochs", "accelerator", "devices", "joint")
        given = {each.name: each.default for each in fields(self) if each.name not in shared}
        return [name for name, default in given.items() if getattr(self, name) not in (default, [], (), {})]

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def set_params(self, **params: Any) -> "Training":
        """As in scikit-learn, which changes an object in place. The values are checked first."""
        for key in params:
            checks.one_of(key, "A parameter of Training", self.get_params())
        vars(self).update(vars(replace(self, **params)))
        return self
