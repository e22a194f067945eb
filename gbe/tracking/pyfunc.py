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


def describe_model(folder: Path, times: list[float]) -> None:
    """Write the MLmodel file directly: MLflow's own writer spends seconds on imports and requirements."""
    parameter = {"name": "times", "type": "double", "default": [float(time) for time in times], "shape": [-1]}
    flavour = {
        "loader_module": __name__,
        "data": "model.gbe",
        "python_version": platform.python_version(),
        "env": {"virtualenv": "python_env.yaml"},
    }
    files = {
        "MLmodel": {
            "flavors": {"python_function": flavour},
            "signature": {"inputs": None, "outputs": None, "params": json.dumps([parameter])},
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
        """One row a profile, one column a time."""
        survival = self.model.predict_survival_function(model_input, params["times"])
        index = model_input.index if isinstance(model_input, pd.DataFrame) else None
        return pd.DataFrame(survival, index=index, columns=list(params["times"]))


def _load_pyfunc(path: str) -> _Predictor:
    return _Predictor(load(path))
