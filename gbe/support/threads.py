"""Using threads in ways that leave results alone."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from gbe.support.typing import Array

_ROWS_A_THREAD = 200  # with fewer, starting a thread costs more than it saves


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

    threads = min(numba.config.NUMBA_NUM_THREADS, len(rows) // _ROWS_A_THREAD)  # type: ignore[attr-defined]
    if threads <= 1:
        return kernel(rows)
    with ThreadPoolExecutor(threads) as pool:
        return np.concatenate(list(pool.map(kernel, np.array_split(rows, threads))))
