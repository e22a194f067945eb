"""Splitting work into threads, chunks and samples, in ways that leave results alone."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from gbe.typing import Array


@cache
def _pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it brings a second BLAS, which must be loaded to be found)

    return ThreadpoolController()


def serial_blas() -> AbstractContextManager[Any]:
    """Our matrices are small: threads would slow them, and make sums depend on the thread count."""
    return _pools().limit(limits=1, user_api="blas")


def map_rows(kernel: Callable[[Array], Array], rows: Array) -> Array:
    """Run a compiled kernel that releases the GIL over ``rows``, on ``NUMBA_NUM_THREADS`` threads.

    Unlike Numba's own pools, this is safe after a fork and under concurrent callers.
    """
    import numba

    threads = min(numba.config.NUMBA_NUM_THREADS, len(rows) // 200)  # type: ignore[attr-defined]
    if threads <= 1:
        return kernel(rows)
    with ThreadPoolExecutor(threads) as pool:
        return np.concatenate(list(pool.map(kernel, np.array_split(rows, threads))))


def chunks(n: int, size: int = 4096) -> list[slice]:
    """Row ranges whose temporaries stay in cache."""
    return [slice(start, min(n, start + size)) for start in range(0, n, size)]


def evenly_spaced(n: int, most: int, offset: float = 0.5) -> Array:
    """At most ``most`` of n rows. Rows are sorted by time, so all times are represented."""
    return np.arange(n) if n <= most else ((np.arange(most) + offset) * (n / most)).astype(np.intp)
