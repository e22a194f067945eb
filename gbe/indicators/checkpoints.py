"""Lightning checkpoints of the fitted networks."""

import io
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch

from gbe.copulas import get_copula
from gbe.indicators.networks import get_architecture
from gbe.indicators.neural_base import NeuralIndicator


def _as_tensors(optimizer: dict[str, Any]) -> dict[str, Any]:
    state = {k: {name: torch.tensor(each) for name, each in own.items()} for k, own in optimizer["state"]}
    return optimizer | {"state": state}


def write_checkpoints(indicator: NeuralIndicator, folder: Path, suffix: str = "") -> None:
    """``selection.ckpt`` and ``event.ckpt``, for ``SelectionModule`` and ``EventModule.load_from_checkpoint``.

    They are written from the final weights, which the joint step or a cache may have supplied.
    """
    steps: list[tuple[str, Any, dict[str, Any]]] = [
        ("selection", indicator.selection_, {}),
        (
            "event",
            indicator.event_,
            {"copula": get_copula(indicator.family_).description(), "rho": float(indicator.trained_rho_)},
        ),
    ]
    for name, fitted, extra in steps:
        if fitted is not None:
            folder.mkdir(exist_ok=True)
            checkpoint = {
                "pytorch-lightning_version": pl.__version__,
                "epoch": len(fitted.losses),
                "global_step": len(fitted.losses),
                "state_dict": {f"networks.0.{key}": torch.tensor(values) for key, values in fitted.weights.items()},
                "hyper_parameters": {
                    "network": get_architecture(fitted.architecture).description(),
                    "shapes": [fitted.shape()],
                    "seed": fitted.seed,
                    **extra,
                },
            }
            if fitted.optimizer is not None:
                checkpoint |= {"optimizer_states": [_as_tensors(fitted.optimizer)], "lr_schedulers": []}
            content = io.BytesIO()  # torch's own writer would report a full disk as an internal error
            torch.save(checkpoint, content)
            (folder / f"{name}{suffix}.ckpt").write_bytes(content.getvalue())
