"""Running a Lightning trainer quietly, and leaving the process as it was."""

import copy
import hashlib
import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import Checkpoint, ProgressBar
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from gbe.errors import ConvergenceWarning, InputError
from gbe.indicators.callbacks import BestWeights, LiveLogger, Resumable, callbacks_for
from gbe.indicators.likelihood import Batch, Schedule, seeded_torch
from gbe.indicators.modules import IndexModule
from gbe.indicators.settings import Training
from gbe.splines.penalty import Penalty
from gbe.support import progress
from gbe.support.logs import silenced
from gbe.support.threads import shared_by_threads
from gbe.support.unsaved import as_text
from gbe.support.warning import muted, warn

_quiet_loggers = shared_by_threads(lambda: silenced("pytorch_lightning", "lightning_fabric", below=logging.ERROR))


class _Batches:
    """All rows at once, or shuffled with our own generator: a DataLoader would draw from the global one."""

    def __init__(self, batch: Batch, size: int | None, module: IndexModule) -> None:
        self.batch, self.module = batch, module
        self.generator, self.drawn = torch.Generator().manual_seed(module.seed + 1), 0
        self.starts = [0] if size is None else list(range(0, len(batch), size))
        self.shuffles = size is not None
        if len(self.starts) > 1 and self.starts[-1] == len(batch) - 1 and _has_batch_norm(module):
            self.starts.pop()  # it cannot normalise a single row, which joins the batch before

    def __len__(self) -> int:
        return len(self.starts)

    def __iter__(self) -> Iterator[Batch]:
        if not self.shuffles:
            yield self.batch
            return
        # Epoch k takes draw k + 2, as seeded results have always done. A resumed fit first repeats the earlier draws.
        while self.drawn < self.module.current_epoch + 2:
            self.order, self.drawn = torch.randperm(len(self.batch), generator=self.generator), self.drawn + 1
        for rows in self.order.tensor_split(self.starts[1:]):
            yield self.batch[rows]


def _has_batch_norm(module: IndexModule) -> bool:
    return any(isinstance(each, torch.nn.modules.batchnorm._BatchNorm) for each in module.modules())


class _Progress(pl.Callback):
    def __init__(self, advance: progress.Advance) -> None:
        self.advance = advance

    def on_train_epoch_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        self.advance()


@contextmanager
def _contained() -> Iterator[None]:
    in_main = threading.current_thread() is threading.main_thread()
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM) if in_main}
    with muted(module=r"(pytorch_lightning|lightning_fabric)\."), _quiet_loggers():
        try:
            yield
        finally:
            for number, handler in handlers.items():
                if handler is not None:
                    signal.signal(number, handler)


def _new_trainer(settings: Training, **options: Any) -> pl.Trainer:
    plugins: list[Any] = [LightningEnvironment()]  # or, under Slurm, Lightning takes over the job
    devices = list(settings.devices) if isinstance(settings.devices, list | tuple) else settings.devices
    hardware: dict[str, Any] = {
        "accelerator": settings.accelerator,
        "devices": devices,
        "precision": settings.precision,
    }
    try:
        trainer = pl.Trainer(max_epochs=int(settings.max_epochs), plugins=plugins, **hardware, **options)
    except (MisconfigurationException, ValueError, TypeError) as error:
        shown = ", ".join(f"trainer.{key}={value}" for key, value in hardware.items() if value not in (1, None))
        raise InputError(f"{shown} cannot be used here: {error}") from None
    if trainer.num_devices > 1:
        raise InputError(
            f"trainer.devices={settings.devices} would spread one network over {trainer.num_devices} processes, each "
            "of which runs the whole study. Give one device, and run a sweep's jobs side by side instead."
        )
    return trainer


@lru_cache(maxsize=8)
def _unused_trainer(max_epochs: int, accelerator: str, devices: Any) -> pl.Trainer:
    """To be copied. A new one searches every installed package for plug-ins, which takes a tenth of a small fit."""
    return _new_trainer(Training(max_epochs=max_epochs, accelerator=accelerator, devices=devices), barebones=True)


def _fit(trainer: pl.Trainer, module: IndexModule, epochs: int | None, **arguments: Any) -> None:
    with progress.task("Epochs", epochs) as advance:
        trainer.callbacks.append(_Progress(advance))  # type: ignore[attr-defined]
        try:
            trainer.fit(module, **arguments)
        except SystemExit as stop:
            # Lightning turns SIGTERM into exit status 0, and Ctrl-C into 1.
            if isinstance(stop.__context__, KeyboardInterrupt):
                raise KeyboardInterrupt from None
            raise SystemExit(stop.code or 128 + signal.SIGTERM) from None


def _by_scoring(module: IndexModule, batch: Batch, settings: Training) -> None:
    devices = tuple(settings.devices) if isinstance(settings.devices, list) else settings.devices
    trainer = copy.deepcopy(_unused_trainer(settings.max_epochs, settings.accelerator, devices))
    _fit(trainer, module, None, train_dataloaders=_Batches(batch, None, module))


def _by_adam(module: IndexModule, batch: Batch, held_out: Batch | None, settings: Training) -> None:
    callbacks, saved = callbacks_for(settings), None
    if settings.checkpoint_dir is not None:
        path = Path(settings.checkpoint_dir) / f"{module.step_name}-{_digest(module, batch, settings)}.ckpt"
        callbacks.append(Resumable(path))
        saved = _resumable(path, settings)
    trainer = _new_trainer(
        settings,
        callbacks=list(callbacks),
        logger=LiveLogger(module.step_name, lambda: module.current_epoch),
        enable_checkpointing=any(isinstance(each, Checkpoint) for each in callbacks),
        enable_progress_bar=any(isinstance(each, ProgressBar) for each in callbacks),
        enable_model_summary=False,
        num_sanity_val_steps=0,
        inference_mode=False,
    )
    batches = {
        "train_dataloaders": _Batches(batch, int(settings.batch_size), module),
        "val_dataloaders": None if held_out is None else _Batches(held_out, None, module),
    }
    module.train()
    with seeded_torch(module.seed):
        _fit(trainer, module, settings.max_epochs, **batches, ckpt_path=saved, weights_only=True)
    module.eval()
    for callback in callbacks:
        if isinstance(callback, BestWeights):
            callback.restore(trainer, module)
    module.optimizer_state = trainer.optimizers[0].state_dict()


def _digest(module: IndexModule, batch: Batch, settings: Training) -> str:
    """Of all that decides a fit's course, so that no other fit takes up its checkpoint."""
    course = replace(settings, max_epochs=1, checkpoint_dir=None).get_params()
    digest = hashlib.sha256(f"{module}{as_text(dict(module.hparams))}{as_text(course)}".encode())
    for values in (*batch.inputs, batch.target, batch.weight, batch.selection_index, *module.parameters()):
        digest.update(values.detach().double().numpy().tobytes())
    return digest.hexdigest()[:16]


def _resumable(path: Path, settings: Training) -> Path | None:
    if not path.exists():
        return None
    try:
        epochs = len(torch.load(path, map_location="cpu", weights_only=True)["losses"])
    except Exception as error:  # torch raises a different type for each kind of damage
        raise InputError(f"{path} cannot be read ({type(error).__name__}). Delete it to train afresh.") from error
    if epochs > settings.max_epochs:
        raise InputError(f"{path} has had {epochs} epochs, more than trainer.max_epochs. Raise that, or delete it.")
    return path


def train(
    module: IndexModule,
    batch: Batch,
    penalty: Penalty,
    settings: Training,
    *,
    adam: bool,
    schedule: Schedule,
    held_out: Batch | None = None,
) -> None:
    """Fit ``module``, and use up ``batch``."""
    module.prepare(settings, penalty, adam=adam, subjects=float(batch.weight.sum()), tune=True, schedule=schedule)
    with _contained():
        if adam:
            _by_adam(module, batch, held_out, settings)
        else:
            _by_scoring(module, batch, settings)
    # The trainer and the module refer to each other, and would hold the rows until a collection.
    batch.inputs.clear()
    if module.scoring is None:
        return
    module.scoring.batch.inputs.clear()  # Lightning gave it a copy of the batch
    if not module.scoring.converged:
        message = f"A network had not converged after {settings.max_epochs} epochs. Raise trainer.max_epochs."
        warn(message, ConvergenceWarning)
