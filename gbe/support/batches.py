"""Taking rows in chunks, or a sample of them."""

import numpy as np

from gbe.support.typing import Array


def chunks(n: int, size: int = 4096) -> list[slice]:
    """Row ranges whose temporaries stay in cache."""
    return [slice(start, min(n, start + size)) for start in range(0, n, size)]


def blocks(n: int, width: int, values: int = 1_000_000) -> list[slice]:
    """The same, for rows that each hold ``width`` values."""
    return chunks(n, max(1, values // max(1, width)))


def even_chunks(n: int, size: int = 4096) -> list[slice]:
    """The same, of one length and even in number, so that threads finish together."""
    count = -(-n // size)
    return chunks(n, -(-n // (count + count % 2))) if count > 1 else chunks(n, size)


def evenly_spaced(n: int, most: int, offset: float = 0.5) -> Array:
    """At most ``most`` of n rows. Rows are sorted by time, so all times are represented."""
    return np.arange(n) if n <= most else ((np.arange(most) + offset) * (n / most)).astype(np.intp)
