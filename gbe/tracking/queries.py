"""Finding experiments and runs. Each function takes an ``MlflowClient``."""

from collections.abc import Callable
from functools import partial
from typing import Any

from gbe.errors import InputError

_PAGE = 1000  # MLflow's own default; servers cap it


def _all_pages(fetch: Callable[..., Any]) -> list[Any]:
    found, token = [], None
    while True:
        page = fetch(max_results=_PAGE, page_token=token)
        found += page
        if not (token := page.token):
            return found


def search(mlflow: Any, experiments: list[str], condition: str) -> list[Any]:
    """All matching runs, newest first. Conditions hold only our own hexadecimal ids."""
    runs = []
    for start in range(0, len(experiments), _PAGE // 2):  # a database limits the length of a query
        runs += _all_pages(partial(mlflow.search_runs, experiments[start : start + _PAGE // 2], condition))
    return sorted(runs, key=lambda run: -run.info.start_time)


def all_experiments(mlflow: Any) -> list[str]:
    return [experiment.experiment_id for experiment in _all_pages(mlflow.search_experiments)]


def experiment_named(mlflow: Any, name: str) -> str:
    """Its id. It is created if need be."""
    if (found := mlflow.get_experiment_by_name(name)) is None:
        try:  # the tag tells the UI that these are training runs
            return mlflow.create_experiment(name, tags={"mlflow.experimentKind": "custom_model_development"})
        except Exception:  # another worker was first, on a server
            if (found := mlflow.get_experiment_by_name(name)) is None:
                raise
    if found.lifecycle_stage != "active":
        raise InputError(f"The MLflow experiment {name!r} is deleted. Restore it, or set another tracking.experiment.")
    return found.experiment_id


def or_none(get: Callable[[str], Any], identifier: str | None) -> Any:
    """``get`` is the client's ``get_run`` or ``get_experiment``. Either also finds what was deleted."""
    from mlflow.exceptions import MlflowException

    try:
        return None if identifier is None else get(identifier)
    except MlflowException as error:
        if error.error_code != "RESOURCE_DOES_NOT_EXIST":
            raise
        return None


def models_of_run(run: Any) -> list[str]:
    return [each.model_id for each in getattr(run.outputs, "model_outputs", ())]


def discard(mlflow: Any, run: Any) -> None:
    """Delete an unfinished run that is being redone. Its tag tells this from a user's deletion."""
    if run.info.status == "RUNNING":
        mlflow.set_terminated(run.info.run_id, "KILLED")
    for model_id in models_of_run(run):
        or_none(mlflow.delete_logged_model, model_id)
    mlflow.set_tag(run.info.run_id, "gbe.discarded", "true")
    mlflow.delete_run(run.info.run_id)


def deleted_by_user(run: Any) -> bool:
    return run.info.lifecycle_stage != "active" and "gbe.discarded" not in run.data.tags
