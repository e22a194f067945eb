"""How networks are trained."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from gbe.support import checks

RHO_LIMIT = 0.98  # of a learned ρ: nearer 1, the likelihood is too flat in h for scoring to settle


@dataclass(frozen=True)
class Training:
    """Settings of the Lightning trainer.

    Parameters
    ----------
    optimizer
        ``"scoring"`` takes one full-batch Fisher-scoring step an epoch, chooses the penalties from the
        data, and stops at convergence. ``"adam"`` runs all epochs on mini-batches. ``"auto"`` is
        scoring wherever the network is small enough for it.
    max_epochs, accelerator
        As in Lightning. Scoring needs float64, which Apple's ``mps`` lacks.
    batch_size, learning_rate
        For Adam.
    joint
        Whether a learned ρ ends on the joint likelihood. The paper stops with ℓ still frozen.

    Examples
    --------
    >>> gbe.Impute(training=gbe.Training(max_epochs=200))
    """

    optimizer: str = "auto"
    max_epochs: int = 100
    accelerator: str = "cpu"
    batch_size: int = 100
    learning_rate: float = 1e-3
    joint: bool = True

    def __post_init__(self) -> None:
        checks.one_of(self.optimizer, "trainer.optimizer", ("auto", "scoring", "adam"))
        checks.whole(self.max_epochs, "trainer.max_epochs", 1)
        checks.whole(self.batch_size, "trainer.batch_size", 1)
        checks.between(self.learning_rate, "trainer.learning_rate", 0, float("inf"))
        checks.one_of(self.joint, "trainer.joint", (True, False))

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return asdict(self)

    def set_params(self, **params: Any) -> "Training":
        """As in scikit-learn, which changes an object in place. The values are checked first."""
        for key in params:
            checks.one_of(key, "A parameter of Training", self.get_params())
        vars(self).update(vars(replace(self, **params)))
        return self
