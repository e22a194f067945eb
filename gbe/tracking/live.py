"""Losses, sent to MLflow while a network is still being trained."""

import re
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

from gbe.support import live
from gbe.tracking.background import Submit
from gbe.tracking.store import client

LIVE = "training/"  # starts the name of each
_PAUSE = 2.0  # seconds between two sendings: each costs a transaction, or a request

Point = tuple[str, float, int, int]  # its name, value, time in milliseconds, and epoch


def _log(run_id: str, points: list[Point]) -> None:
    from mlflow.entities import Metric

    with client() as mlflow:
        mlflow.log_batch(run_id, metrics=[Metric(*point) for point in points])


class _Sender:
    """It never waits for MLflow, and gives up at the first failure. The run's own record holds the losses too."""

    def __init__(self, started: Future[str], submit: Submit) -> None:
        self.started, self.submit = started, submit
        self.last: Future[Any] = started
        self.waiting: list[Point] = []
        self.networks, self.sent_at = Counter[str](), time.monotonic()

    def recorder(self, step: str) -> live.Record:
        self.networks[step] += 1  # a later cause, a group or a restart trains another
        network = step if self.networks[step] == 1 else f"{step}_{self.networks[step]}"

        def record(metrics: dict[str, float], epoch: int) -> None:
            for name, value in metrics.items():
                key = f"{LIVE}{network}/{re.sub(r'[^A-Za-z0-9_-]+', '_', name)[:200]}"
                self.waiting.append((key, value, int(time.time() * 1000), epoch))
            if time.monotonic() - self.sent_at > _PAUSE and self.last.done():
                self.send()

        return record

    def send(self) -> None:
        points, self.waiting, self.sent_at = self.waiting, [], time.monotonic()
        if points and self.last.exception() is None:
            self.last = self.submit(_log, self.started.result(), points)


@contextmanager
def live_losses(started: Future[str], submit: Submit) -> Iterator[None]:
    """``started`` gives the run's id, once MLflow has it."""
    sender = _Sender(started, submit)
    try:
        with live.listening(sender.recorder):
            yield
    finally:
        sender.send()
