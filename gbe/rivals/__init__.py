"""Other methods, to compare ours with in a sweep. Any class with ``fit`` and ``predict`` can join them."""

from gbe.rivals.cox import Cox
from gbe.rivals.forest import Forest

__all__ = ["Cox", "Forest"]
