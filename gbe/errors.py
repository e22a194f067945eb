"""The errors and warnings that users are meant to read."""


class InputError(ValueError):
    """Data or settings that cannot be used. The message names the cause and the remedy."""


class StoreError(Exception):
    """The MLflow store could not be reached, or refused."""


class NotLogged(Exception):
    """A job's results are on disk, but not in MLflow."""


class GBEWarning(UserWarning):
    """Base class of every warning of this package."""


class DataWarning(GBEWarning):
    """The data are usable, but something about them limits the result."""


class ExtrapolationWarning(GBEWarning):
    """A profile lies where the cohort has no subjects."""


class IdentificationWarning(GBEWarning):
    """The data cannot tell the value of ρ."""


class ConvergenceWarning(GBEWarning):
    """A fit stopped before it reached its optimum."""
