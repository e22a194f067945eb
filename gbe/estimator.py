"""A released import path."""

from gbe.models.base import *  # noqa: F403
from gbe.models.generalized_beran import *  # noqa: F403
from gbe.models.loading import *  # noqa: F403

from gbe.loading import load as load  # isort: skip
