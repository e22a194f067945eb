"""Python's garbage collector, in processes that the command owns."""

import atexit
import gc
from functools import cache

_OBJECTS_BETWEEN_SCANS = 500_000  # higher starts faster (benchmark `startup`), and holds cycles longer


@cache
def collect_rarely() -> None:
    """Torch, Lightning and MLflow make a million lasting objects, and scanning them costs seconds."""
    gc.set_threshold(_OBJECTS_BETWEEN_SCANS)
    atexit.register(gc.freeze)
