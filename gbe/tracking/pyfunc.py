"""The saved model as an MLflow ``python_function``. Stored runs name this module, so its path must stay."""

import json
import platform
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from gbe.models.loading import load
from gbe.support.version import __version__

# What loading a model and predicting from it import.
_NEEDED = ("mlflow", "numpy", "pandas", "pyyaml", "scikit-learn", "scipy", "threadpoolctl")
_FROM_THE_START = -1.0  # stands for no alive_at, since MLflow's defaults cannot be null


def _own_requirement() -> str:
    """Never the bare name: an installer would fetch whatever a public index has under it."""
    try:
        origin = json.loads(metadata.distribution("gbe").read_text("direct_url.json") or "{}")
    except metadata.PackageNotFoundError:
        origin = {}
    if "url" not in origin:
        return f"# Also install gbe {__version__} or later, from its repository."
    if version_control := origin.get("vcs_info"):
        return f"gbe @ {version_control['vcs']}+{origin['url']}@{version_control['commit_id']}"
    return f"gbe @ {origin['url']}"


@cache
def _requirements() -> str:
    # A local label, as in 2.1+cpu, is on no index.
    pinned = [f"{name}=={metadata.version(name).partition('+')[0]}" for name in _NEEDED]
    return "\n".join([*pinned, _own_requirement(), ""])


def describe_model(folder: Path, times: list[float], cause: str | None = None, alive_at: float | None = None) -> None:
    """Write the MLmodel file directly: MLflow's own writer spends seconds on imports and requirements."""
    parameters: list[Any] = [{"name": "times", "type": "double", "default": list(map(float, times)), "shape": [-1]}]
    if cause is not None:
        parameters.append({"name": "cause", "type": "string", "default": cause, "shape": None})
    since = _FROM_THE_START if alive_at is None else float(alive_at)
    parameters.append({"name": "alive_at", "type": "double", "default": since, "shape": None})
    flavour = {
        "loader_module": __name__,
        "data": "model.gbe",
        "python_version": platform.python_version(),
        "env": {"virtualenv": "python_env.yaml"},
    }
    files = {
        "MLmodel": {
            "flavors": {"python_function": flavour},
            "signature": {"inputs": None, "outputs": None, "params": json.dumps(parameters)},
        },
        "python_env.yaml": {"python": platform.python_version(), "dependencies": ["-r requirements.txt"]},
    }
    for name, content in files.items():
        (folder / name).write_text(yaml.safe_dump(content), encoding="utf-8")
    (folder / "requirements.txt").write_text(_requirements(), encoding="utf-8")


class _Predictor:
    def __init__(self, model: Any) -> None:
        self.model = model

    def predict(self, model_input: Any, params: dict[str, Any]) -> pd.DataFrame:
        """Survival, or a cause's incidence: one row a profile, one column a time."""
        since = params.get("alive_at", _FROM_THE_START)
        asked = {"cause": params.get("cause"), "alive_at": None if since == _FROM_THE_START else since}
        curves = self.model.predict(model_input, params["times"], **asked)
        index = model_input.index if isinstance(model_input, pd.DataFrame) else None
        return pd.DataFrame(curves, index=index, columns=list(params["times"]))


def _load_pyfunc(path: str) -> _Predictor:
    return _Predictor(load(path))
