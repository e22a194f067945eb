"""Opening a saved model, from a file or from MLflow."""

from pathlib import Path

from gbe.models import loading
from gbe.models.by_group import ByGroup
from gbe.models.generalized_beran import GeneralizedBeran
from gbe.models.multiply_imputed import MultiplyImputed


def load(path: str | Path) -> GeneralizedBeran | ByGroup | MultiplyImputed:
    """Open a saved model. No code in it is run.

    Parameters
    ----------
    path
        A file, a run's ``model`` folder, or the run's folder. Or an MLflow address: ``"runs:/RUN_ID"``,
        ``"models:/MODEL_ID"``, ``"models:/NAME/VERSION"`` or ``"models:/NAME@ALIAS"``. The store is that of
        ``MLFLOW_TRACKING_URI``, or else ``mlflow.db`` in the working folder.

    Returns
    -------
    model
        As it was saved.

    Examples
    --------
    >>> model.save("model.gbe")
    >>> gbe.load("model.gbe").predict(profiles, times=[5])
    """
    if isinstance(path, str) and path.startswith(("runs:/", "models:/")):
        from gbe.tracking.models import load_address

        return load_address(path)
    return loading.load(path)
