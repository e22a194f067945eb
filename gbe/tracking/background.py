"""Where tracking calls run: here, or in a second process that loads MLflow while this one fits."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

from gbe.support.garbage import collect_rarely

Submit = Callable[..., Future[Any]]


def in_process(function: Callable[..., Any], *arguments: Any) -> Future[Any]:
    future: Future[Any] = Future()
    try:
        future.set_result(function(*arguments))
    except Exception as error:
        future.set_exception(error)
    return future


def _prepare() -> None:
    collect_rarely()
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # it must live to mark the run as interrupted

    def follow_parent() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


@contextmanager
def tracking_process() -> Iterator[Submit]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _prepare) as pool:
        before = signal.signal(signal.SIGINT, signal.SIG_IGN)  # inherited, so that Ctrl-C spares the child
        try:
            pool.submit(os.getpid)
        finally:
            signal.signal(signal.SIGINT, before)
        yield pool.submit
