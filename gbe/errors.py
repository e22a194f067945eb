"""The errors and warnings that users are meant to read."""

import errno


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


class LateEntryWarning(DataWarning):
    """Delayed entry leaves few or none at risk at first."""


class ExtrapolationWarning(GBEWarning):
    """A profile lies where the cohort has no subjects."""


class IdentificationWarning(GBEWarning):
    """The data cannot tell the value of ρ."""


class UnmatchedWarning(IdentificationWarning):
    """Some unknown statuses have no comparable recorded ones to be imputed from."""


class ConvergenceWarning(GBEWarning):
    """A fit stopped before it reached its optimum."""


def explained(error: BaseException) -> str:
    """One line for the user. Our own errors have it already; a full disk gets its remedy."""
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"The disk is full ({error.strerror}). Free some space, or work in another folder, and run it again."
    if isinstance(error, InputError | StoreError | NotLogged | OSError):
        return str(error)
    return f"{type(error).__name__}: {error}"
