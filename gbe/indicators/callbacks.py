"""What a fit by Adam adds to Lightning's loop. Each callback's state goes into a checkpoint, so a fit can go on."""

import copy
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import Checkpoint, EarlyStopping
from pytorch_lightning.loggers import Logger
from torch.optim.lr_scheduler import LRScheduler, ReduceLROnPlateau

from gbe.errors import InputError
from gbe.indicators.settings import Training
from gbe.storage.atomic import replacing
from gbe.support import live
from gbe.support.unsaved import refuse_text


class LiveLogger(Logger):
    """Passes on all that the module and the user's callbacks log."""

    name, version = "gbe", ""

    def __init__(self, step: str, epoch: Callable[[], int]) -> None:
        super().__init__()
        self.record, self.epoch = live.recorder(step), epoch

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        self.record({name: float(value) for name, value in metrics.items() if name != "epoch"}, self.epoch())

    def log_hyperparams(self, params: Any, *args: Any, **kwargs: Any) -> None:
        """The run has logged its config already."""


class Scheduling(pl.Callback):
    """Lightning steps a plateau scheduler after the epoch's checkpoint is saved, which would then lack that step."""

    def __init__(self, make: Callable[..., Any]) -> None:
        refuse_text(make, "trainer.scheduler", "partial(StepLR, step_size=10)")
        self.make, self.resumed = make, dict[str, Any]()

    def on_fit_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        made = self.make(trainer.optimizers[0]) if callable(self.make) else None
        if not isinstance(made, LRScheduler):
            raise InputError(
                "trainer.scheduler must be a function from the optimiser to a torch scheduler, such as "
                "partial(StepLR, step_size=10). In a config, give it `_partial_: true`."
            )
        self.scheduler = made
        if self.resumed:
            made.load_state_dict(self.resumed)

    def on_train_epoch_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        if isinstance(self.scheduler, ReduceLROnPlateau):
            self.scheduler.step(trainer.callback_metrics.get("val_loss", trainer.callback_metrics["train_loss"]))
        else:
            self.scheduler.step()

    def state_dict(self) -> dict[str, Any]:
        return self.scheduler.state_dict()

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.resumed = state_dict


class BestWeights(pl.Callback):
    """Keeps the weights and the optimiser of the epoch at which early stopping's metric was best."""

    def __init__(self, stopping: EarlyStopping) -> None:
        self.monitor, self.sign = stopping.monitor, 1 if stopping.mode == "min" else -1
        self.best: dict[str, Any] = {}

    def on_train_epoch_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        value = self.sign * float(trainer.callback_metrics.get(self.monitor, torch.nan))
        if value < self.best.get("value", torch.inf):
            state = {"weights": pl_module.state_dict(), "optimizer": trainer.optimizers[0].state_dict()}
            self.best = {"value": value, **copy.deepcopy(state)}

    def restore(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        if self.best:
            pl_module.load_state_dict(self.best["weights"])
            trainer.optimizers[0].load_state_dict(self.best["optimizer"])

    def state_dict(self) -> dict[str, Any]:
        return self.best

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.best = state_dict


class Resumable(Checkpoint):
    """Saves after every epoch, whole or not at all. Lightning runs a ``Checkpoint`` after all other callbacks."""

    def __init__(self, path: Path) -> None:
        self.path, self.stopped = path, False

    def on_fit_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        trainer.should_stop = self.stopped

    def on_train_epoch_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        self.stopped = trainer.should_stop
        with replacing(self.path) as scratch:
            trainer.save_checkpoint(scratch)

    def state_dict(self) -> dict[str, Any]:
        return {"stopped": self.stopped}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.stopped = state_dict["stopped"]


def callbacks_for(settings: Training) -> list[pl.Callback]:
    """Those of one network: the user's, and the ones that the settings stand for."""
    given: Any = settings.callbacks or []
    if not isinstance(given, list | tuple):
        given = given.values() if isinstance(given, Mapping) else [given]
    callbacks = [_own(each) for each in given if each is not None]
    if settings.patience is not None:
        callbacks.append(EarlyStopping("val_loss", patience=int(settings.patience)))
    stopping = [each for each in callbacks if isinstance(each, EarlyStopping)]
    if not settings.validation_share and any(getattr(each, "monitor", None) == "val_loss" for each in callbacks):
        raise InputError("trainer.patience, like any watch on val_loss, needs trainer.validation_share, such as 0.2.")
    if stopping:
        callbacks.append(BestWeights(stopping[0]))
    if settings.scheduler is not None:
        callbacks.append(Scheduling(settings.scheduler))
    return callbacks


def _own(callback: Any) -> pl.Callback:
    """One with a state, such as a best score, would carry it from ℓ over to h."""
    refuse_text(callback, "A callback", "EarlyStopping('val_loss')")
    if not isinstance(callback, pl.Callback):
        raise InputError(
            f"trainer.callbacks holds a {type(callback).__module__}.{type(callback).__name__}, which is no "
            "pytorch_lightning.Callback. Import callbacks from pytorch_lightning, and in a config give each a _target_."
        )
    return copy.deepcopy(callback) if callback.state_dict() else callback
